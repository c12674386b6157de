"""The settings of the road network, the candidate sites, the periods and the travel times."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pipeline.inputs.settings import ASSUMED_SPEEDS_KMH, RoadClass, Vehicle
from pipeline.settings import Settings, Url

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Factor = Annotated[float, Field(ge=0.05, le=3)]
Hour = Annotated[float, Field(ge=0, le=24)]
DAYS: list[Day] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class NetworkSettings(Settings):
    """How the road network is built: the `network` section of params.yaml."""

    speeds_kmh: dict[RoadClass, Annotated[float, Field(ge=1, le=200)]] = ASSUMED_SPEEDS_KMH
    """The speed of each class of road where a road has no sane limit of its own. Assumptions."""
    rural_speed_kmh: float = Field(65, ge=1, le=200)
    """The assumed speed of a country road, where a layer such as TIGER classes it as a street."""
    max_snap_m: float = Field(1000, gt=0)
    """A cell farther than this from a road is set aside; a station that far is kept as it is.
    On a layer of main roads alone, it is widened to suit the calls."""
    vehicle: Vehicle = Vehicle()
    """The truck that OSM's limits are read for. Assumptions; 0 ignores that kind of limit."""

    @field_validator("speeds_kmh")
    @classmethod
    def _fill_missing_classes(cls, speeds: dict[RoadClass, float]) -> dict[RoadClass, float]:
        return ASSUMED_SPEEDS_KMH | speeds


class CandidateSettings(Settings):
    """Where a new station could stand: the `candidates` section of params.yaml."""

    road_classes: list[str] = Field(default_factory=lambda: ["primary", "secondary", "tertiary"])
    """Classes of road, or values of a line layer's own class column; [] offers no corner."""
    station_buffer_m: float = Field(500, ge=0)
    """No new station within this many metres of today's."""
    spacing_m: float = Field(600, ge=0)
    """The least distance between two sites on offer."""


class Period(Settings):
    """A part of the week with its own traffic."""

    days: list[Day] = Field(DAYS, min_length=1)
    """Days of the week."""
    hours: list[tuple[Hour, Hour]] = Field([(0, 24)], min_length=1)
    """Spans of local time, as [[7, 9.5]]; [22, 6] is the day's first 6 and last 2 hours."""
    speed_factor: Factor = 0.85
    """The share of a road's speed that a truck makes good, junctions included. An assumption."""
    class_factors: dict[RoadClass, Factor] = Field(default_factory=dict)
    """The factor of each class of road that differs from speed_factor. Assumptions."""
    path: str | None = None
    """For provider table: this period's matrix."""
    base_url: Url | None = None
    """For provider osrm: this period's own server."""

    @field_validator("hours")
    @classmethod
    def _check_spans(cls, hours: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(start == end or (start, end) == (24, 0) for start, end in hours):
            raise ValueError("a span must end at another hour than it starts; all day is [0, 24]")
        return hours

    def factor(self, road_class: RoadClass) -> float:
        """Return the share of the free-flow speed that a truck averages on this class of road."""
        return self.class_factors.get(road_class, self.speed_factor)


def _default_period(
    days: list[Day], hours: list[tuple[float, float]], local_factor: float, main_factor: float
) -> Period:
    main_roads: tuple[RoadClass, ...] = ("motorway", "ramp", "trunk", "primary", "secondary")
    factors = dict.fromkeys(main_roads, main_factor) if main_factor != local_factor else {}
    return Period(days=days, hours=hours, speed_factor=local_factor, class_factors=factors)


_OFF_PEAK: list[tuple[float, float]] = [(0, 7), (10, 16), (19, 24)]
DEFAULT_PERIODS = {
    "weekday_morning": _default_period(DAYS[:5], [(7, 10)], 0.8, 0.7),
    "weekday_evening": _default_period(DAYS[:5], [(16, 19)], 0.78, 0.66),
    "weekday_offpeak": _default_period(DAYS[:5], _OFF_PEAK, 0.88, 0.88),
    "weekend_morning": _default_period(DAYS[5:], [(7, 10)], 0.9, 0.9),
    "weekend_evening": _default_period(DAYS[5:], [(16, 19)], 0.85, 0.8),
    "weekend_offpeak": _default_period(DAYS[5:], _OFF_PEAK, 0.92, 0.92),
}


class TableColumns(Settings):
    """The columns of the user's own matrices, where they are not found by name."""

    site: str | None = None
    """The origin, which holds a site_id."""
    cell: str | None = None
    """The destination, which holds a cell_id."""
    time: str | None = None
    """The travel time."""
    unit: Literal["auto", "seconds", "minutes", "hours"] = "auto"
    """The unit of that time; auto reads it from the column's name."""


class CalibrationSettings(Settings):
    """Fitting provider network to the arrival times in the records."""

    enabled: bool = True
    """Fit where the records allow it, and keep the fit only if it predicts better."""
    scatter: bool = False
    """Widen each pair's spread by the observed trip-to-trip scatter."""


class TravelSettings(Settings):
    """Travel times."""

    provider: Literal["network", "table", "osrm", "amap"] = "network"
    """network routes on the study's roads; table reads matrices; osrm and amap ask a service."""
    periods: dict[str, Period] = Field(DEFAULT_PERIODS, min_length=1)
    """The periods, by name. With any provider but network, each is a stage, travel@NAME."""
    cutoff_min: float | None = Field(None, gt=0)
    """Leave out pairs that take longer. This keeps a large study small."""
    missing: Literal["fill", "drop"] = "fill"
    """A pair that some periods lack is filled in from the others, or dropped."""
    startup_min: float = Field(0.65, ge=0)
    """For network: the fixed allowance for getting up to speed, as in the ISO formula."""
    access_speed_kmh: float = Field(25, gt=0)
    """For network: the speed over the straight leg from the road to a call. An assumption."""
    calibration: CalibrationSettings = CalibrationSettings()
    """Fitting to arrival times."""
    columns: TableColumns = TableColumns()
    """For table: the matrices' columns."""
    base_url: Url | None = None
    """For osrm and amap: the service's address. Only amap has a default."""
    requests_per_second: float = Field(3, gt=0)
    """For osrm and amap: the rate limit."""
    max_calls: int | None = Field(None, ge=1)
    """For osrm and amap: stop a period's stage after this many calls; the next run resumes."""
    edition: int = 1
    """For osrm and amap: answers are kept; change this number to ask afresh, as after a new map."""
    nearest_sites: int | None = Field(None, ge=1)
    """For osrm and amap: ask only for each cell's nearest sites, and 3 nearest stations."""
    outside_period: Literal["refuse", "wait", "allow"] = "refuse"
    """For amap, which gives live traffic: what to do outside a period's hours."""

    @field_validator("periods", mode="before")
    @classmethod
    def _expand_periods(cls, value: Any) -> Any:
        """Accept a list of names, check the names, and fill in the default periods' settings."""
        periods = (
            dict.fromkeys(value)
            if isinstance(value, list) and all(isinstance(name, str) for name in value)
            else value
        )
        if not isinstance(periods, dict):
            return periods
        for name in periods:
            # The name becomes a stage, a file and a word of a command.
            if not re.fullmatch("[a-z][a-z0-9_]*", str(name)) or name in ("cell_id", "site_id"):
                raise ValueError(
                    f"'{name}' cannot name a period; use a-z, 0-9 and _, as in am_peak"
                )
        # One of the six usual names needs only what differs.
        return {
            name: DEFAULT_PERIODS[name].model_dump() | (period or {})
            if name in DEFAULT_PERIODS and not isinstance(period, Period | str | list | int | float)
            else period
            for name, period in periods.items()
        }

    @model_validator(mode="after")
    def _check_provider_inputs(self) -> Self:
        for name, period in self.periods.items():
            if self.provider == "table" and not period.path:
                raise ValueError(f"provider table needs a matrix in periods.{name}.path")
            if self.provider == "osrm" and not (period.base_url or self.base_url):
                raise ValueError("provider osrm needs base_url, the address of your OSRM server")
        return self
