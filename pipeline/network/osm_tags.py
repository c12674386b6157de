"""Decide from OpenStreetMap's tags where a fire truck may drive, whatever file holds them."""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats
from pipeline.network.settings import Vehicle
from pipeline.network.ways import OSM_CLASSES, is_marked, parse_speeds
from pipeline.reading.cells import extract, parse_numbers
from pipeline.reading.table import Table

_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific first
_SIZES = ("maxheight", "maxheight:physical", "maxwidth", "maxwidth:physical", "maxweight")
WAY_TAGS = (
    *("highway", "oneway", "maxspeed", "name", "ref", "bridge", "tunnel", "junction", "service"),
    *("emergency", "area", "route", "oneway:emergency", "maxweight:emergency"),
    *("maxweight:conditional", *_ACCESS, *_SIZES),
)
NODE_TAGS = ("barrier", "bollard", "emergency", *_ACCESS, *_SIZES)
# Drivable only where they are marked for emergency vehicles.
FIRE_LANES = ("pedestrian", "footway", "cycleway", "path", "track", "bridleway")
_ALLOWED = ("yes", "designated", "official", "permissive", "destination", "private")
_NOT_THROUGH_ROADS = (
    "driveway",
    "parking_aisle",
    "drive-through",
    "drive_through",
    "abandoned_tram",
)
# A crew can open a gate or drop a chain, but not these.
_FIXED_BARRIERS = (
    *("block", "bollard", "jersey_barrier", "wall", "fence", "guard_rail", "planter", "log"),
    *("debris", "ditch", "cycle_barrier", "motorcycle_barrier", "stile", "turnstile", "hedge"),
    *("kissing_gate", "full-height_turnstile", "tank_trap", "retaining_wall"),
)
_TRUCK_WIDTH_M = 2.4
_OSM_IDS = {"other_tags", "osm_id", "osmid", "@id", "full_id"}


def way_attributes(raw_tags: pd.DataFrame, vehicle: Vehicle) -> tuple[pd.DataFrame, pd.Series]:
    """Return the columns of `Ways.attributes`, and why each way is not drivable (NaN if it is).

    `raw_tags` has a row for each way and a column for each tag. Where several reasons apply, the
    last one below is given.
    """
    tags, names = (
        _lower_case_tags(raw_tags, WAY_TAGS),
        raw_tags.reindex(columns=["name", "ref"]).astype(str),
    )
    for_emergencies = tags["emergency"].isin(_ALLOWED) | (tags["service"] == "emergency_access")
    fire_lane = for_emergencies & tags["highway"].isin(FIRE_LANES)
    oneway = tags["oneway:emergency"].fillna(tags["oneway"])
    implied = (tags["highway"] == "motorway") | tags["junction"].isin(["roundabout", "circular"])
    attributes = pd.DataFrame(
        {
            "source_class": tags["highway"],
            "road_class": tags["highway"].map(OSM_CLASSES).astype(str).mask(fire_lane, "service"),
            "forward": ~oneway.isin(["-1", "reverse"]),
            "backward": ~(oneway.isin(["yes", "true", "1"]) | (implied & oneway.isna())),
            "speed_kmh": parse_speeds(tags["maxspeed"]),
            "name": names["name"].fillna(names["ref"]),
            "structure": is_marked(tags["bridge"]) | is_marked(tags["tunnel"]),
        }
    )
    exempt = for_emergencies | (tags["maxweight:emergency"] == "none")
    exempt |= tags["maxweight:conditional"].str.contains(r"^no(?:ne)?\s*@", na=False)
    reason = pd.Series(index=tags.index, dtype=str)
    # Its direction at the moment of a call cannot be known.
    reason[oneway == "reversible"] = "reversible"
    reason[(_tonnes(tags["maxweight"]) < vehicle.weight_t) & ~exempt] = "weight limit"
    reason[_too_small(tags, vehicle)] = "too low or narrow"
    reason[_closed(tags) & ~for_emergencies] = "closed to vehicles"
    reason[tags["service"].isin(_NOT_THROUGH_ROADS) & ~for_emergencies] = (
        "driveway or parking aisle"
    )
    reason[attributes["road_class"].isna() | (tags["area"] == "yes")] = "not a road for vehicles"
    reason[tags["highway"].isin(["abandoned", "construction", "proposed"])] = (
        "abandoned or not built"
    )
    reason[tags["route"] == "ferry"] = "ferry"
    return attributes, reason


def is_impassable(raw_tags: pd.DataFrame, vehicle: Vehicle) -> Bools:
    """Return whether each node, a row of `raw_tags`, is a barrier that stops a fire truck."""
    tags = _lower_case_tags(raw_tags, NODE_TAGS)
    opens = tags["emergency"].isin(_ALLOWED) | _access(tags).isin(_ALLOWED)
    opens |= tags["bollard"].isin(["removable", "foldable", "rising", "flexible"])
    shut = (tags["barrier"].isin(_FIXED_BARRIERS) & ~opens) | (tags["emergency"] == "no")
    return np.asarray(tags["barrier"].notna() & (shut | _too_small(tags, vehicle)))


def layer_tags(table: Table) -> pd.DataFrame | None:
    """Return each row's tags, for a layer that was exported from OpenStreetMap, or else None."""
    columns = {column.lower(): column for column in table.columns}
    if "highway" not in columns or not _OSM_IDS & columns.keys():
        return None
    tags = pd.DataFrame(index=table.frame.index)
    for key in WAY_TAGS:
        column_name = columns.get(key) or columns.get(key.replace(":", "_"))
        tags[key] = table.text(column_name) if column_name else pd.Series(dtype=str)
        # Where OSMnx merged ways that differ, it lists their values.
        tags[key] = tags[key].str.replace(r"^\[['\"](.*?)['\"].*", r"\1", regex=True)
        if "other_tags" in columns:
            pattern = f'"{key}"\\s*(?:=>|:)\\s*"(?P<value>[^"]*)"'
            tags[key] = tags[key].fillna(
                extract(table.text(columns["other_tags"]), pattern)["value"]
            )
    return tags


def _lower_case_tags(tags: pd.DataFrame, keys: tuple[str, ...]) -> pd.DataFrame:
    return tags.reindex(columns=list(keys)).astype(str).apply(lambda column: column.str.lower())


def _access(tags: pd.DataFrame) -> pd.Series:
    """Return the value of the most specific access tag in each row."""
    access = tags[_ACCESS[0]]
    for key in _ACCESS[1:]:
        access = access.fillna(tags[key])
    return access


def _closed(tags: pd.DataFrame) -> pd.Series:
    """Return whether each way is closed to a fire truck, which may use a private road."""
    return (_access(tags) == "no") | (tags["emergency"] == "no")


def _too_small(tags: pd.DataFrame, vehicle: Vehicle) -> Bools:
    """Return whether each row's height or width limit is too small for the truck."""
    height, width = (
        _metres(tags[f"{key}:physical"].fillna(tags[key])) for key in ("maxheight", "maxwidth")
    )
    return np.asarray(
        (height < vehicle.height_m) | (width < _TRUCK_WIDTH_M * (vehicle.height_m > 0))
    )


def _metres(text: pd.Series) -> Floats:
    """Parse lengths such as 3.5, 3.5 m, 11 ft or 11'6" into metres, or NaN."""
    parts = extract(text, r"^(?P<size>\d+(?:[.,]\d+)?)\s*(?P<feet>'|ft|feet|)\s*(?P<inches>\d*)")
    size, inches = parse_numbers(parts["size"]), np.nan_to_num(parse_numbers(parts["inches"]))
    metres = np.where(parts["feet"] != "", 0.3048 * (size + inches / 12), size)
    return np.where(metres > 0, metres, np.nan)


def _tonnes(text: pd.Series) -> Floats:
    """Parse weights such as 7.5, 7.5 t, 5 st or 10000 lbs into tonnes, or NaN."""
    parts = extract(text, r"^(?P<size>\d+(?:[.,]\d+)?)\s*(?P<unit>st|lb|kg|)")
    scale = parts["unit"].map({"": 1, "st": 0.907, "lb": 0.000454, "kg": 0.001}).to_numpy(float)
    tonnes = parse_numbers(parts["size"]) * scale
    return np.where(tonnes > 0, tonnes, np.nan)
