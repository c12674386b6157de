"""The settings that give a study's name, CRS, time zone, months and input files."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pipeline.reading.settings import (
    AddressSource,
    CrsName,
    DistrictSource,
    GrowthSource,
    IncidentSource,
    PoiSource,
    PopulationSource,
    RiskSource,
    RoadSource,
    SiteSource,
    Source,
    StationSource,
    StudyZone,
)
from pipeline.settings import Settings

Month = Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]


def _as_day(value: object) -> str:
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError(f"give a date such as 2020-04-14, not {value}") from None


Day = Annotated[str, BeforeValidator(_as_day)]


class StudySettings(Settings):
    """The study as a whole."""

    name: str = "My city"
    """The title of maps and the report."""
    crs: CrsName = "auto"
    """A projected CRS in metres for all outputs; auto takes the local UTM zone."""
    timezone: StudyZone = "auto"
    """The zone of months and periods, such as America/New_York; auto takes that of the calls."""
    holdout_months: int = Field(12, ge=0)
    """The last months, kept from the model and used only to judge the plan."""
    holdout_from: Day | None = None
    """The first day held out, as 2020-04-14. It overrides holdout_months."""
    interval: Literal["auto", "month", "week", "day"] = "auto"
    """What demand is counted by: the paper's month. auto takes months wherever it can."""
    gaps: Literal["skip", "zero"] = "skip"
    """A month with next to no data or positions is left out, or counted as it is."""
    first_month: Month | None = None
    """The first month used, as 2015-01; null takes the first whole month in the records."""
    last_month: Month | None = None
    """The last month used; null takes the last whole month in the records."""


class Inputs(Settings):
    """The study's files."""

    incidents: IncidentSource
    """Incident records."""
    roads: RoadSource
    """The road network."""
    stations: StationSource | None = None
    """Today's stations, with any that have closed and any of the neighbours'."""
    boundary: Source | None = None
    """The study area; without it, an outline of the training incidents."""
    pois: list[PoiSource] = Field(default_factory=list)
    """Places that a new station must keep away from."""
    exclusions: list[Source] = Field(default_factory=list)
    """Polygons in which no new station may stand."""
    sites: SiteSource | None = None
    """Further sites on offer, such as parcels. With candidates.road_classes: [], the only ones."""
    districts: DistrictSource | None = None
    """Wards or neighbourhoods, for model.max_district_loss_min and the gains of each."""
    zones: DistrictSource | None = None
    """Named areas whose `standards` differ, such as urban and rural."""
    population: PopulationSource | None = None
    """Residents, for the people within each standard, and for zones by density."""
    risks: RiskSource | None = None
    """Places such as hospitals, which every scenario times and a plan keeps within their limits."""
    growth: GrowthSource | None = None
    """Planned developments: polygons or points, with added calls a month and a first year."""
    fleet: Source | None = None
    """Today's units: unit, type, station, crew and hours. Without it, inferred from the records."""
    addresses: AddressSource | None = None
    """Address points, for rows with no position. Without them, the roads' own ranges are used."""
    address_corrections: Source | None = None
    """Addresses that were not matched, each with its `correction` or its longitude and latitude."""
