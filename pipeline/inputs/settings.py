"""The settings that name a study, say how each input is read, and say what is downloaded.

Only `path` is required. Most other keys override something that is otherwise detected.
"""

import codecs
import zoneinfo
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipeline.settings import Settings, Url, suggest_choice

CHINESE_DATUMS = ("gcj02", "bd09")
# The keys of `IncidentSource` that name columns, and those that say how their cells are written.
COLUMN_KEYS = (
    *("x", "y", "position", "address", "time", "id", "units", "kind", "call_type", "priority"),
    *("unit", "unit_type", "crew", "station", "second_station", "status"),
    *("dispatch", "en_route", "arrival", "clear", "travel_time", "second_arrival"),
)
FORM_KEYS = (
    *("crs", "date_order", "timezone", "ignore_zone_marks"),
    *("duration_unit", "arrival_from", "zero_is_blank"),
)
Direction = Literal["forward", "backward", "both", "closed"]
RoadClass = Literal[
    "motorway", "ramp", "trunk", "primary", "secondary", "tertiary", "residential", "service"
]
Month = Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]
OsmLayer = Literal["boundary", "roads", "stations", "pois"]
ROAD_CLASSES: tuple[RoadClass, ...] = get_args(RoadClass)
ASSUMED_SPEEDS_KMH: dict[RoadClass, float] = {
    "motorway": 90,
    "ramp": 50,
    "trunk": 70,
    "primary": 55,
    "secondary": 50,
    "tertiary": 45,
    "residential": 35,
    "service": 20,
}


def datum_name(crs: str | None) -> str | None:
    """Return "gcj02" or "bd09" if a CRS setting names one of these Chinese datums, else None."""
    name = (crs or "").lower().replace("-", "").replace("_", "")
    return name if name in CHINESE_DATUMS else None


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        guess = suggest_choice(name, sorted(zoneinfo.available_timezones())).partition(
            "The choices"
        )[0]
        raise ValueError(
            f"'{name}' is not a time zone. {guess}Use a name such as America/New_York."
        ) from None
    return name


def _known_zone_or_auto(name: str) -> str:
    return name if name == "auto" else _known_zone(name)


def _known_crs(name: str) -> str:
    if name == "auto" or datum_name(name):
        return name
    import pyproj

    name = f"EPSG:{name}" if name.isdigit() else name
    try:
        pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"'{name}' is not a CRS. Give a code such as EPSG:27700.") from None
    return name


def _known_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError(f"'{name}' is not an encoding. Try utf-8, cp1252, gbk or cp949.") from None
    return name


def _as_filter(raw: Any) -> Any:
    """Make each value of a `where` filter a list of text, with null as a blank."""
    if not isinstance(raw, dict):
        return raw
    lists = {key: value if isinstance(value, list) else [value] for key, value in raw.items()}
    return {
        key: ["" if entry is None else str(entry) for entry in values]
        for key, values in lists.items()
    }


def _as_dates(raw: Any) -> Any:
    """Make text of the stations and dates that YAML has read as numbers and dates."""
    return {str(key): str(day) for key, day in raw.items()} if isinstance(raw, dict) else raw


def _with_text_keys(raw: Any) -> Any:
    """Make text of the keys that YAML has read as numbers, or as true and false."""
    return {str(key): value for key, value in raw.items()} if isinstance(raw, dict) else raw


TextKeys = BeforeValidator(_with_text_keys)
StationDates = Annotated[str | dict[str, str], BeforeValidator(_as_dates)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
StudyZone = Annotated[str, AfterValidator(_known_zone_or_auto)]
CrsName = Annotated[str, AfterValidator(_known_crs)]
Filter = Annotated[dict[str, list[str]], BeforeValidator(_as_filter)]


class Source(Settings):
    """An input file and how to read it. A plain string is accepted as the path."""

    path: str = Field(min_length=1)
    """The file, from the study folder."""
    layer: str | None = None
    """The layer, sheet or zip member, where the file has several."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The text encoding, such as cp1252, gbk or cp949."""
    crs: CrsName | None = None
    """The CRS of the positions, such as EPSG:27700, or GCJ-02 or BD-09."""
    where: Filter | None = None
    """Keep only rows with one of these values, as {column: [values]}; null matches a blank."""
    where_not: Filter | None = None
    """Leave out rows with one of these values, as {column: [values]}."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, raw: Any) -> Any:
        is_path = isinstance(raw, str) or (isinstance(raw, list) and issubclass(cls, SeveralFiles))
        return {"path": raw} if is_path else raw

    @property
    def paths(self) -> list[str]:
        """The path, or each of them for an input that takes several."""
        return [self.path] if isinstance(self.path, str) else self.path

    def within(self, folder: Callable[[str], Path]) -> Self:
        """Return the same settings with each path as `folder` gives it, also those of any join."""
        moved = [str(folder(path)) for path in self.paths]
        update = {key: part.within(folder) for key, part in self if isinstance(part, Source)}
        return self.model_copy(update=update | {"path": moved if len(moved) > 1 else moved[0]})


class SeveralFiles(Source):
    """An input that may be in several files."""

    path: Annotated[str, Field(min_length=1)] | list[str] = Field(min_length=1)  # type: ignore[assignment]
    """A file, a folder, a pattern such as exports/*.csv, or a list of those."""


class JoinSource(SeveralFiles):
    """A second table of the same incidents, such as one with a row for each unit sent."""

    on: str | list[str] | dict[str, str] | None = None
    """The column or columns that both have, or {own: theirs}; null takes the incident number."""


class DistrictSource(Source):
    """A file of named areas."""

    name: str | None = None
    """The column of names. Rows that share one are one district."""


class PointSource(Source):
    """A file in which each row has a position."""

    x: str | None = None
    """The column of longitudes or eastings."""
    y: str | None = None
    """The column of latitudes or northings."""
    position: str | None = None
    """The one column that holds both, as "(lat, lon)" or WKT."""
    decimal_mark: Literal[".", ","] | None = None
    """The decimal mark of costs and counts, where no cell shows what 1,200 means."""

    @model_validator(mode="after")
    def _both_axes(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or `position` for one column that holds both")
        return self


class AddressedSource(PointSource):
    """A file in which a row may have an address in place of a position."""

    address: str | list[str] | None = None
    """The column of addresses or crossroads, or its parts in order, or `none` to match none."""


class AddressSource(AddressedSource):
    """A file of address points, each with its house number, street and position."""


class GrowthSource(PointSource):
    """A file of planned developments, as polygons or points."""

    name: str | None = None
    """The column that holds the name of each row's place."""
    year: str | None = None
    """The column with each one's first year."""
    calls: str | None = None
    """The column of added calls a month, of the kinds that are planned for."""
    residents: str | None = None
    """The column of added residents, for the rows that give no calls."""
    population: float | None = Field(None, gt=0)
    """The city's residents today, by which its calls give a rate for each."""


class PopulationSource(PointSource):
    """A file of residents, as polygons such as census tracts, or as points."""

    people: str | None = None
    """The column with the number of people."""
    by: list[str] | None = None
    """Columns by which service is compared, such as income; null takes all that could serve."""
    urban_density: float = Field(1000, gt=0)
    """Without inputs.zones, a place with more people a square mile than this is urban."""
    suburban_density: float = Field(500, gt=0)
    """One with at least this many is suburban, and one with fewer is rural."""

    @model_validator(mode="after")
    def _rising_densities(self) -> Self:
        if self.suburban_density > self.urban_density:
            raise ValueError(
                "suburban_density is above urban_density; lower the one or raise the other"
            )
        return self


class RiskSource(PointSource):
    """A file of places that must be reached in time, as points or polygons."""

    name: str | None = None
    """The column that holds the name of each row's place."""
    within_s: Annotated[float, Field(gt=0)] | str | None = None
    """The column of limits in seconds, or one limit for all. A blank takes the first standard's."""


class IncidentSource(SeveralFiles, AddressedSource):
    """A file of incident records, with a row for each incident or for each unit sent."""

    time: str | list[str] | None = None
    """The column of alarm times, or [date, clock], or [year, month, day, hour, minute]."""
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    """Whether 04/07/2020 has the day first (dmy) or the month first (mdy)."""
    timezone: TimeZone | None = None
    """The zone of times that carry no mark, where it is not the study's. Often UTC."""
    ignore_zone_marks: bool = False
    """Read times by the clock that they show, whatever their mark; for local times marked UTC."""
    hours_are_right: bool = False
    """Whether the times are right as they are read, though the fewest calls are not at night."""
    not_at: list[tuple[float, float]] | None = None
    """Points that stand for "unknown", as [[longitude, latitude]]. Rows there have no position."""
    real_at: list[tuple[float, float]] | None = None
    """Points that are real addresses however many calls they have, as [[longitude, latitude]]."""
    units: str | None = None
    """The column with the number of trucks sent, or `none` for one each."""
    id: str | None = None
    """The incident number that folds one row a unit into incidents, or `none` to fold nothing."""
    kind: str | None = None
    """The column with the kind of place or incident, for the report."""
    arrival: str | None = None
    """The column with the time of arrival, or the time from alarm to arrival."""
    en_route: str | None = None
    """The column with the time of leaving the station, or the time from alarm to leaving."""
    travel_time: str | None = None
    """The column with the time spent driving."""
    duration_unit: Literal["auto", "seconds", "minutes"] = "auto"
    """The unit of durations that are plain numbers."""
    arrival_from: Literal["auto", "alarm", "dispatch"] = "auto"
    """What a duration in `arrival` counts from. auto is the alarm, if you name the column."""
    zero_is_blank: bool | None = None
    """Whether a response of 0 s means that the unit never arrived; null goes by the values."""
    station: str | None = None
    """The column that names the responding station."""
    second_arrival: str | None = None
    """As `arrival`, for the second unit, in a file with a row an incident."""
    second_station: str | None = None
    """The column that names the second unit's station."""
    unit: str | None = None
    """The column with the unit's name, such as E12, in a file with a row for each unit."""
    unit_type: str | None = None
    """The column with the type of unit, such as engine or ambulance."""
    crew: str | None = None
    """The column with the number of people on the unit."""
    call_type: str | None = None
    """The column with the type of call, such as medical or structure fire."""
    priority: str | None = None
    """The column with the call's priority."""
    dispatch: str | None = None
    """The column with the time at which the unit was dispatched."""
    clear: str | None = None
    """The column with the time at which the unit was free again."""
    status: str | None = None
    """The column of statuses, in a log with a row for each change of a unit's status, or `none`."""
    statuses: dict[str, Literal["alarm", "dispatch", "en_route", "arrival", "clear"]] | None = None
    """The meaning of any status that is not recognised, as {'10-97': arrival}."""
    join: JoinSource | None = None
    """A file of the units that were sent, or of the incidents if `path` is of the units."""
    settled: bool = False
    """Whether to stop at a file that these keys do not describe. `firesite init` sets it."""
    other_layouts: list[dict[str, Any]] | None = None
    """The keys for each further system's files, as [{time: received, x: X, y: Y}]."""

    @model_validator(mode="after")
    def _valid_layouts(self) -> Self:
        for layout in self.other_layouts or []:
            if others := sorted(layout.keys() - {*COLUMN_KEYS, *FORM_KEYS}):
                raise ValueError(
                    f"`{others[0]}` cannot be in other_layouts, whose keys are: "
                    + ", ".join((*COLUMN_KEYS, *FORM_KEYS))
                )
            IncidentSource.model_validate({"path": self.path} | layout)
        return self


class SiteSource(AddressedSource):
    """A file of stations or of candidate sites."""

    name: str | None = None
    """The column that holds the name of each row's place."""
    id: str | None = None
    """The column with the number or code that incident records use for the station."""


class StationSource(SiteSource):
    """A file of stations: today's, closed ones and neighbours'."""

    agency: str | None = None
    """The column that says whose station it is, or `none`. Neighbours' are never moved."""
    own: list[str] | None = Field(None, min_length=1)
    """The agencies, or the letters that begin the codes, of the department's own stations."""
    opened: StationDates | None = None
    """The column of opening dates, or dates by station, as {WF4: 2015-07-01}."""
    closed: StationDates | None = None
    """The column of closing dates, or dates by station. A closed station is not today's."""
    in_service: Annotated[dict[str, bool], TextKeys] | None = None
    """Whether the stations of each doubtful status answer calls today, as {Seasonal: true}."""


class PoiSource(PointSource):
    """A file of crowded or hazardous places that a new station must keep away from."""

    buffer_m: float = Field(50, ge=0)
    """No new station within this many metres."""


class RoadSource(Source):
    """A file of roads: OSM .pbf or .osm, OSMnx GraphML, or any line layer."""

    class_column: str | None = None
    """A line layer's column of road classes."""
    classes: Annotated[dict[str, RoadClass | Literal["ignore"]], TextKeys] | None = None
    """The class of each value of that column, as {boulevard: primary, path: ignore}."""
    default_class: RoadClass | None = None
    """The class of the lines that have none, or one that is not known."""
    direction_column: str | None = None
    """A line layer's column of one-way marks."""
    directions: Annotated[dict[str, Direction], TextKeys] | None = None
    """The meaning of each mark, as {FT: forward, TF: backward, B: both}."""
    speed_column: str | None = None
    """A line layer's column of speed limits."""
    speed_unit: Literal["auto", "kmh", "mph"] = "auto"
    """The unit of plain speeds; auto goes by the column's name, the place and the values."""
    crossings: Literal["auto", "join", "separate"] = "auto"
    """Whether lines that cross with no shared vertex meet; auto joins them if most do so."""
    motorway_crossings: Literal["auto", "separate", "join"] = "auto"
    """Whether a street meets a motorway that it crosses; auto joins them if ramps are left out."""
    gap_m: float = Field(5, ge=0, le=50)
    """A street that ends this many metres short of another, or fewer, is joined to it."""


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


class SimulatedCity(Settings):
    """The size and seed of a simulated city."""

    seed: int = Field(1, ge=0)
    """The same seed gives the same city."""
    radius_km: float = Field(10.25, ge=2, le=40)
    """The city's rough radius."""
    months: int = Field(120, ge=1, le=600)
    """Months of incidents."""
    stations: int = Field(32, ge=1, le=1000)
    """Today's stations."""
    units: bool = False
    """Write a row for each unit sent, with clear times and two years of medical calls."""


class OsmDownload(Settings):
    """Which layers to download from OpenStreetMap, and for what place."""

    place: str = Field(min_length=1)
    """A name that Nominatim knows, such as "Pittsburgh, PA"."""
    layers: list[OsmLayer] = Field(["boundary", "roads", "stations", "pois"])
    """Which layers to fetch."""
    nominatim_url: Url | None = None
    """Another Nominatim server than OSMnx's default."""
    overpass_url: Url | None = None
    """Another Overpass server than OSMnx's default, without /interpreter."""


class IncidentDownload(Settings):
    """Where on the web to download the incidents from."""

    portal: Literal["url", "socrata", "arcgis", "ckan"] = "url"
    """A plain file, or the kind of open-data portal."""
    url: Url
    """The file; Socrata's .../resource/ID.json; an ArcGIS .../FeatureServer/0; or a CKAN site."""
    query: str | None = None
    """For socrata and arcgis: a filter in the portal's own language."""
    dataset: str | None = None
    """For ckan: the dataset's name."""
    resource: str | None = None
    """For ckan: the resource's name or id, where the dataset has several."""

    @property
    def filters_in_address(self) -> bool:
        """Whether this is an ArcGIS URL with a query string, which may filter the rows."""
        return self.portal == "arcgis" and "?" in self.url

    @model_validator(mode="after")
    def _check_portal_settings(self) -> Self:
        if self.portal == "ckan" and not (self.dataset or self.resource):
            raise ValueError("portal ckan needs `dataset`, the name in the dataset's address")
        if self.query and self.portal not in ("socrata", "arcgis"):
            raise ValueError("`query` is for socrata and arcgis; use inputs.incidents.where")
        return self


class AcquireSettings(Settings):
    """The inputs that firesite generates or downloads into data/raw/acquired."""

    simulate: SimulatedCity | None = None
    """Generate a simulated city."""
    osm: OsmDownload | None = None
    """Download from OpenStreetMap."""
    incidents: IncidentDownload | None = None
    """Download incidents."""
    edition: int = 1
    """Downloads are kept; change this number to fetch them again."""

    @model_validator(mode="after")
    def _real_or_simulated(self) -> Self:
        if self.simulate and (self.osm or self.incidents):
            raise ValueError("a simulated city takes no downloads; set simulate to null")
        return self

    def files(self) -> dict[str, str]:
        """Return the name of the file that is made for each input, by the input's key."""
        if self.simulate:
            return {
                "incidents": "incidents.csv",
                "roads": "roads.osm.pbf",
                "stations": "stations.csv",
                "boundary": "boundary.geojson",
                "pois": "pois.csv",
            }
        files: dict[str, str] = {
            layer: "roads.graphml" if layer == "roads" else f"{layer}.geojson"
            for layer in (self.osm.layers if self.osm else [])
        }
        if self.incidents:
            name = self.incidents.url.partition("?")[0].lower()
            kinds = (".zip", ".gz", ".gpkg", ".xlsx", ".xls", ".parquet", ".geojson", ".json")
            plain = self.incidents.portal == "url"
            suffix = next((kind for kind in kinds if plain and name.endswith(kind)), ".csv")
            files["incidents"] = f"incidents{suffix}"
        return files


class Vehicle(Settings):
    """The truck that OSM's limits are read for. Assumptions; 0 ignores that kind of limit."""

    height_m: float = Field(3, ge=0)
    """Lower roads, and those under 2.4 m wide, are left out."""
    weight_t: float = Field(12, ge=0)
    """Roads with a lower limit in tonnes are left out, unless they exempt some traffic."""
