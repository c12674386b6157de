"""Decide from OpenStreetMap's tags where a fire truck may drive, whatever file holds them.

Overture's road segments are translated into the same tags, so one set of rules serves both.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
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
_MOTOR_MODES = {"vehicle", "motor_vehicle", "truck", "hgv", "emergency"}
# Metres and tonnes in each of Overture's units.
_METRES = {"m": 1, "cm": 0.01, "ft": 0.3048, "in": 0.0254}
_TONNES = {"t": 1, "kg": 0.001, "lb": 0.000454, "st": 0.907, "lt": 1.016}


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
    reason[tags["route"] == "ferry"] = "ferry"
    return attributes, reason


def is_impassable(raw_tags: pd.DataFrame, vehicle: Vehicle) -> Bools:
    """Return whether each node, a row of `raw_tags`, is a barrier that stops a fire truck."""
    tags = _lower_case_tags(raw_tags, NODE_TAGS)
    opens = tags["emergency"].isin(_ALLOWED) | _access(tags).isin(_ALLOWED)
    opens |= tags["bollard"].isin(["removable", "foldable", "rising", "flexible"])
    shut = (tags["barrier"].isin(_FIXED_BARRIERS) & ~opens) | (tags["emergency"] == "no")
    return np.asarray(tags["barrier"].notna() & (shut | _too_small(tags, vehicle)))


def layer_tags(table: Table) -> tuple[pd.DataFrame, str] | None:
    """Return each row's OSM tags and the source's name, for an Overture or OpenStreetMap layer.

    Returns None for any other layer.
    """
    columns = {column.lower(): column for column in table.columns}
    if {"subtype", "class"} <= columns.keys() and (table.text(columns["subtype"]) == "road").any():
        rows = table.frame.rename(columns=str.lower).to_dict("records")
        try:
            return pd.DataFrame(map(_overture_tags, rows), index=table.frame.index), "Overture"
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"the layer looks like Overture's, but a rule in it is damaged ({error!r}). Export "
                "it again, or set `class_column: class` to read the classes alone."
            ) from None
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
    return tags, "OpenStreetMap"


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


def _decode_json(cell: Any) -> Any:
    """Return a nested Overture value: Parquet holds it as an object, other formats as JSON."""
    try:
        return json.loads(cell) if isinstance(cell, str) else cell
    except (ValueError, RecursionError):
        return None


def _as_list(cell: Any) -> list[Any]:
    return list(cell) if isinstance(cell := _decode_json(cell), list | np.ndarray) else []


def _as_rules(cell: Any) -> list[dict[str, Any]]:
    return [rule for rule in _as_list(cell) if isinstance(rule, dict)]


def _segment_share(rule: dict[str, Any]) -> float:
    """Return the share of its segment's length that an Overture rule covers."""
    start, end = _as_list(rule.get("between")) or (0, 1)
    return float(end - start)


def _overture_tags(row: dict[str, Any]) -> dict[str, str | None]:
    """Translate one Overture segment into OSM tags."""
    kind, names = row["class"] if row["subtype"] == "road" else None, _decode_json(row.get("names"))
    kind = "road" if kind == "unknown" else kind
    tags = {
        "highway": f"{kind}_link" if row.get("subclass") == "link" else kind,
        "service": row.get("subclass"),
        "name": names.get("primary") if isinstance(names, dict) else None,
        "route": "ferry" if row["subtype"] == "water" else None,
        "oneway": "no" if "access_restrictions" in row else None,
    }
    for rule in _as_rules(row.get("road_flags")):
        if {"is_bridge", "is_tunnel"} & set(_as_list(rule.get("values"))) and _segment_share(
            rule
        ) > 0.9:
            tags["bridge"] = "yes"
    for rule in sorted(_as_rules(row.get("speed_limits")), key=_segment_share):
        if limit := rule.get("max_speed"):
            tags["maxspeed"] = f"{limit['value']} {limit['unit']}"
    for rule in _as_rules(row.get("access_restrictions")):  # a later rule overrides an earlier
        tags |= _overture_access(rule)
    return tags


def _overture_access(rule: dict[str, Any]) -> dict[str, str]:
    """Translate one Overture access rule into OSM tags; none if it does not bind a fire truck."""
    when, denied = rule.get("when") or {}, rule.get("access_type") == "denied"
    modes = set(_as_list(when.get("mode")))
    if when.get("during") or (modes and not modes & _MOTOR_MODES):
        return {}
    if sizes := _as_rules(when.get("vehicle")):
        limits = {}
        for size in sizes if denied else []:
            scale = (_METRES | _TONNES).get(size.get("unit") or "m")
            if scale and size["comparison"].startswith("greater"):
                limits[f"max{size['dimension']}"] = f"{scale * size['value']:.2f}"
        return limits
    if modes and modes <= {"truck", "hgv"}:  # a ban on lorries does not bind a fire truck
        return {}
    if heading := when.get("heading"):
        if denied:
            return {"oneway": "yes" if heading == "backward" else "-1"}
        return {"oneway:emergency": "no"} if "emergency" in modes else {}
    return {"emergency" if "emergency" in modes else "access": "no" if denied else "yes"}
