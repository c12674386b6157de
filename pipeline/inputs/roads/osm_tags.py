"""Decide where a fire truck may drive, from OpenStreetMap's tags or from Overture's columns.

A rule may hold on only part of a segment, so a segment is cut wherever its tags change.
"""

import json
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.inputs.cells import extract, parse_numbers
from pipeline.inputs.roads.ways import OSM_CLASSES, is_marked, parse_speeds
from pipeline.inputs.settings import Vehicle
from pipeline.inputs.tables import Table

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
Tags = dict[str, str | None]
_RULES = ("subclass_rules", "road_flags", "speed_limits", "access_restrictions")
_MOTOR_MODES = {"vehicle", "motor_vehicle", "emergency"}
_LORRIES = {"truck", "hgv"}  # a ban on these does not bind a fire truck
_NOT_BUILT = {"is_abandoned": "abandoned", "is_under_construction": "construction"}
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


def overture_tags(table: Table) -> pd.DataFrame | None:
    """Return the tags of each stretch of road, or None if the layer is not Overture's.

    The index is the stretch's row in the table. `start` and `end` are its shares of the way along
    that row's line.
    """
    columns = {column.lower(): column for column in table.columns}
    if not {"subtype", "class"} <= columns.keys() or "road" not in set(
        table.text(columns["subtype"])
    ):
        return None
    rows = table.frame.rename(columns=str.lower).to_dict("records")
    try:
        stretches = [part | {"row": n} for n, row in enumerate(rows) for part in _stretches(row)]
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"the layer looks like Overture's, but a rule in it is damaged ({error!r}). Export "
            "it again, or set `class_column: class` to read the classes alone."
        ) from None
    return pd.DataFrame(stretches).set_index("row")


def _stretches(row: dict[str, Any]) -> Iterator[dict[str, Any]]:
    rules = {key: _as_rules(row.get(key)) for key in _RULES}
    cuts = sorted({0.0, 1.0, *(end for key in rules for rule in rules[key] for end in _span(rule))})

    def tags_of(span: tuple[float, float]) -> Tags:
        middle = sum(span) / 2
        return _tags(
            row, {k: [r for r in rules[k] if _span(r)[0] < middle < _span(r)[1]] for k in rules}
        )

    for tags, alike in groupby(pairwise(cuts), tags_of):
        spans = list(alike)
        yield {**tags, "start": spans[0][0], "end": spans[-1][1]}


def _tags(row: dict[str, Any], rules: dict[str, list[dict[str, Any]]]) -> Tags:
    """Return the tags of a stretch, from its segment and the rules that hold on it."""
    kind, names = row["class"] if row["subtype"] == "road" else None, _decode_json(row.get("names"))
    kind = "road" if kind == "unknown" else kind
    subclass = next((rule["value"] for rule in rules["subclass_rules"]), row.get("subclass"))
    flags = {flag for rule in rules["road_flags"] for flag in _as_list(rule.get("values"))}
    kind = f"{kind}_link" if subclass == "link" or "is_link" in flags else kind
    tags = {
        "highway": next((tag for flag, tag in _NOT_BUILT.items() if flag in flags), kind),
        "service": subclass if isinstance(subclass, str) else None,
        "name": names.get("primary") if isinstance(names, dict) else None,
        "route": "ferry" if row["subtype"] == "water" else None,
        "oneway": "no" if "access_restrictions" in row else None,
        "bridge": "yes" if {"is_bridge", "is_tunnel"} & flags else None,
    }
    # A limit for one direction is taken only if there is none for both.
    for rule in sorted(rules["speed_limits"], key=lambda rule: not _when(rule).get("heading")):
        when = _when(rule)
        is_for_all = (
            set(_as_list(when.get("mode"))) & {"vehicle", "motor_vehicle"} or "mode" not in when
        )
        if rule.get("max_speed") and is_for_all and when.keys() <= {"heading", "mode"}:
            tags["maxspeed"] = "{value} {unit}".format_map(rule["max_speed"])
    binding = list(filter(_binds_a_fire_truck, rules["access_restrictions"]))
    for rule in binding:
        tags |= _size_limits(rule)
    return tags | _overture_access([rule for rule in binding if "vehicle" not in _when(rule)])


def _modes(rule: dict[str, Any]) -> set[str]:
    return set(_as_list(_when(rule).get("mode")))


def _binds_a_fire_truck(rule: dict[str, Any]) -> bool:
    when, modes = _when(rule), _modes(rule)
    # A fire truck is no customer or through traffic, but may go where any such traffic may.
    is_for_some_purpose = bool(when.keys() & {"using", "recognized"})
    if "during" in when or (rule.get("access_type") == "denied" and is_for_some_purpose):
        return False
    return not modes or bool(modes & _MOTOR_MODES) or ("vehicle" in when and bool(modes & _LORRIES))


def _size_limits(rule: dict[str, Any]) -> Tags:
    """Return the limits that a rule sets. A weight limit for lorries alone is none of them."""
    limits: Tags = {}
    is_for_lorries = _modes(rule) and not _modes(rule) & _MOTOR_MODES
    for size in (
        _as_rules(_when(rule).get("vehicle")) if rule.get("access_type") == "denied" else []
    ):
        scale = (_METRES | _TONNES).get(size.get("unit") or "m")
        is_exempt = is_for_lorries and size["dimension"] == "weight"
        if scale and size["comparison"].startswith("greater") and not is_exempt:
            limits[f"max{size['dimension']}"] = f"{scale * size['value']:.2f}"
    return limits


def _overture_access(rules: list[dict[str, Any]]) -> Tags:
    """Translate access rules into OSM tags. One for emergencies, or else the last, holds."""
    is_open, banned, tags = {"forward": True, "backward": True}, set[str](), Tags()
    for rule in sorted(rules, key=lambda rule: "emergency" in _modes(rule)):
        heading, allows = _when(rule).get("heading"), rule.get("access_type") != "denied"
        if heading:
            is_open[heading] = allows
        if heading and not allows:
            banned.add(heading)
        elif not heading:  # leave to enter does not lift a one-way rule
            is_open = {way: allows and (is_open[way] or way not in banned) for way in is_open}
        if allows and not heading and "emergency" in _modes(rule):
            tags["emergency"] = "yes"
    if not any(is_open.values()):
        return {"access": "no"}
    if not all(is_open.values()):
        tags["oneway"] = "yes" if is_open["forward"] else "-1"
    return tags


def _when(rule: dict[str, Any]) -> dict[str, Any]:
    """Return a rule's conditions. Parquet lists those that are not set too, as None."""
    conditions = (rule.get("when") or {}).items()
    return {key: value for key, value in conditions if value is not None and len(value)}


def _span(rule: dict[str, Any]) -> tuple[float, float]:
    start, end = _as_list(rule.get("between")) or (0, 1)
    return min(max(float(start), 0), 1), min(max(float(end), 0), 1)


def _decode_json(cell: Any) -> Any:
    """Return a nested value: Parquet holds it as an object, and other formats as JSON."""
    try:
        return json.loads(cell) if isinstance(cell, str) else cell
    except (ValueError, RecursionError):
        return None


def _as_list(cell: Any) -> list[Any]:
    cell = _decode_json(cell)
    return list(cell) if isinstance(cell, list | np.ndarray) else []


def _as_rules(cell: Any) -> list[dict[str, Any]]:
    return [rule for rule in _as_list(cell) if isinstance(rule, dict)]
