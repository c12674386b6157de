"""Translate Overture's road segments into OpenStreetMap's tags, so that one set of rules serves.

A rule may hold on only part of a segment, so a segment is cut wherever its tags change.
"""

import json
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.reading.table import Table

Tags = dict[str, str | None]
_RULES = ("subclass_rules", "road_flags", "speed_limits", "access_restrictions")
_MOTOR_MODES = {"vehicle", "motor_vehicle", "truck", "hgv", "emergency"}
_NOT_BUILT = {"is_abandoned": "abandoned", "is_under_construction": "construction"}
# Metres and tonnes in each of Overture's units.
_METRES = {"m": 1, "cm": 0.01, "ft": 0.3048, "in": 0.0254}
_TONNES = {"t": 1, "kg": 0.001, "lb": 0.000454, "st": 0.907, "lt": 1.016}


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
    for rule in rules["access_restrictions"]:  # a later rule overrides an earlier
        tags |= _access(rule)
    return tags


def _access(rule: dict[str, Any]) -> Tags:
    """Translate one access rule into OSM tags; none if it does not bind a fire truck."""
    when, denied = _when(rule), rule.get("access_type") == "denied"
    modes = set(_as_list(when.get("mode")))
    # A fire truck is no customer or through traffic, but may go where any such traffic may.
    is_for_some_purpose = bool(when.keys() & {"using", "recognized"})
    if "during" in when or (modes and not modes & _MOTOR_MODES) or (denied and is_for_some_purpose):
        return {}
    if sizes := _as_rules(when.get("vehicle")):
        limits: Tags = {}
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
    return list(cell) if isinstance(cell := _decode_json(cell), list | np.ndarray) else []


def _as_rules(cell: Any) -> list[dict[str, Any]]:
    return [rule for rule in _as_list(cell) if isinstance(rule, dict)]
