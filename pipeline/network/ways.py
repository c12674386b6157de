"""Roads as every source hands them over, and what their tags mean."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.reading.cells import extract, parse_numbers

KMH_PER_MPH = 1.609344
NO_CLASS = "(no class)"
OSM_TAGS = (
    *("highway", "oneway", "maxspeed", "name", "ref", "bridge", "tunnel", "junction", "service"),
    *("access", "vehicle", "motor_vehicle", "motorcar", "emergency", "area"),
)
OSM_CLASSES = {
    **{name: name for name in ("motorway", "trunk", "primary", "secondary", "tertiary")},
    **{
        f"{name}_link": "ramp" for name in ("motorway", "trunk", "primary", "secondary", "tertiary")
    },
    **dict.fromkeys(("residential", "unclassified", "road"), "residential"),
    **dict.fromkeys(("service", "living_street", "busway"), "service"),
}
_NOT_THROUGH_ROADS = [
    "driveway",
    "parking_aisle",
    "drive-through",
    "drive_through",
    "abandoned_tram",
]


@dataclass
class Ways:
    """Lines as runs of vertices. Vertices with the same `key` are one place on the network."""

    # source_class, road_class, forward, backward, speed_kmh (NaN if unknown), name, structure
    attributes: pd.DataFrame
    way: Ints  # each vertex's row in `attributes`, in runs
    key: Ints
    xy: Floats
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def parse_speeds(text: pd.Series, mph: bool = False) -> Floats:
    """km/h from '50', '30 mph' or '50;60' (the first counts); NaN where missing or absurd."""
    parts = extract(text.str.lower(), r"^\W*?(?P<number>\d+(?:[.,]\d+)?)\s*(?P<unit>mph|km|knots|)")
    per_unit = {"mph": KMH_PER_MPH, "km": 1, "knots": 1.852, "": KMH_PER_MPH if mph else 1}
    speeds = parse_numbers(parts["number"]) * parts["unit"].map(per_unit).to_numpy(float)
    sane = (speeds >= 5) & (speeds <= 150) & ~text.str.startswith("-", na=False).to_numpy()
    return np.where(sane, speeds, np.nan)


def is_marked(text: pd.Series) -> pd.Series:
    """Whether a tag such as `bridge` is there and does not say no."""
    return text.notna() & ~text.str.lower().isin(["no", "n", "f", "false", "0"])


def osm_attributes(tags: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The attributes of OSM ways, and why each is not drivable (NaN for those that are)."""
    tags = tags.reindex(columns=list(OSM_TAGS)).astype(str)
    oneway = tags["oneway"].str.lower()
    implied = (tags["highway"] == "motorway") | tags["junction"].isin(["roundabout", "circular"])
    reverse = oneway.isin(["-1", "reverse"])
    attributes = pd.DataFrame(
        {
            "source_class": tags["highway"],
            "road_class": tags["highway"].map(OSM_CLASSES),
            "forward": ~reverse,
            "backward": ~(oneway.isin(["yes", "true", "1"]) | (implied & oneway.isna())),
            "speed_kmh": parse_speeds(tags["maxspeed"]),
            "name": tags["name"].fillna(tags["ref"]),
            "structure": is_marked(tags["bridge"]) | is_marked(tags["tunnel"]),
        }
    )
    # The most specific access tag decides. A fire truck may use a private road.
    access = tags["emergency"]
    for key in ("motorcar", "motor_vehicle", "vehicle", "access"):
        access = access.fillna(tags[key])
    reason = pd.Series(index=tags.index, dtype=str)
    reason[access == "no"] = "closed to vehicles"
    reason[tags["service"].isin(_NOT_THROUGH_ROADS)] = "driveway or parking aisle"
    reason[attributes["road_class"].isna() | (tags["area"] == "yes")] = "not a road for vehicles"
    return attributes, reason


def count_reasons(reason: pd.Series) -> dict[str, int]:
    """How many ways were dropped for each reason, commonest first."""
    return {why: int(count) for why, count in reason.value_counts().items()}
