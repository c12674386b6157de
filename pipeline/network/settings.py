"""Settings for the road network and for the candidate sites along it."""

from typing import Annotated, get_args

from pydantic import Field, field_validator

from pipeline.reading.settings import RoadClass
from pipeline.settings import Settings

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


class Vehicle(Settings):
    """The truck that OSM's limits are read for. Assumptions; 0 ignores that kind of limit."""

    height_m: float = Field(3, ge=0)
    """Lower roads, and those under 2.4 m wide, are left out."""
    weight_t: float = Field(12, ge=0)
    """Roads with a lower limit in tonnes are left out, unless they exempt some traffic."""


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
