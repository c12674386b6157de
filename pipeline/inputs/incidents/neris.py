"""Flatten NERIS incidents, which each hold a list of units, into a row for each unit.

NERIS is the National Emergency Response Information System of the United States.
"""

import json
from collections import defaultdict
from dataclasses import replace
from itertools import chain, filterfalse, permutations, product
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.cells import as_text
from pipeline.inputs.settings import IncidentSource
from pipeline.inputs.tables import AID_GIVEN, Table
from pipeline.messages import Fact

# The names that each field has in NERIS's API, and then in its schema.
_UNIT_LISTS = ("unit_responses", "dispatch_unit_response", "unit_response")
_NUMBERS = ("neris_id", "incident_neris_id")
_LINKED_IDS = ("unit_neris_id", "unit_id_linked")
_REPORTED_IDS = ("reported_unit_id", "unit_id_reported")
_UNIT_IDS = (*_LINKED_IDS, *_REPORTED_IDS)
_AID_LISTS = ("aids", "incident_aid", "aid")
_STATUSES = ("incident_status.status", "incident_status", "status")
_WITHDRAWN = ("DELETED", "REJECTED")
_MODES = ("response_mode", "unit_response_mode")
_ADDRESS = (
    "number",
    "street_prefix_modifier",
    "street_prefix_direction",
    "street_prefix",
    "street_preposition_type_separator",
    "street",
    "street_postfix",
    "street_postfix_direction",
    "street_postfix_modifier",
)
_TOWNS = ("incorporated_municipality", "postal_community")
_POINTS = ("point", "dispatch_point", "incident_point")
_CALL_TIMES = ("call_arrival", "dispatch_time_call_arrival", "call_answered", "call_create")
_UNIT_FIELDS = {
    "unit": (*_REPORTED_IDS, *_LINKED_IDS),
    "unit_type": ("unit_type", "type"),
    "crew": ("staffing", "unit_staffing_reported"),
    "dispatch": ("dispatch", "time_dispatch"),
    "en_route": ("enroute_to_scene", "time_enroute_to_scene"),
    "arrival": ("on_scene", "time_on_scene"),
    "clear": ("unit_clear", "time_unit_clear"),
}


def flatten_neris(table: Table, source: IncidentSource) -> tuple[Table, IncidentSource]:
    """Return a table with a row for each unit, and the settings that read it.

    For a file that is not from NERIS, the arguments are returned unchanged.
    """
    frame = table.frame
    lists = [c for c in _columns_named(frame, _UNIT_LISTS) if frame[c].map(_is_nested).any()]
    if not lists:
        return table, source
    listed = zip(*(frame[column] for column in lists), strict=True)
    unit_lists = [[_unit_list(cell, row) for cell in cells] for row, cells in enumerate(listed, 1)]
    names = _reported_names(unit_lists)
    responses = [_units_of(own_lists, names) for own_lists in unit_lists]
    was_unanswered = pd.Series(
        [bool(units) and all(map(_was_not_sent, units)) for units in responses]
    )
    # An incident with no unit has an empty one, so that it keeps a row.
    responses = [list(filterfalse(_was_not_sent, units)) or [{}] for units in responses]
    incident = np.repeat(np.arange(len(frame)), [len(units) for units in responses])
    units = pd.DataFrame(
        [unit for incident_units in responses for unit in incident_units],
        index=range(len(incident)),
    )

    call_fields = {
        "id": _coalesce(frame, _columns_named(frame, _NUMBERS)).fillna(pd.Series(frame.index + 1)),
        "time": _coalesce(frame, _columns_named(frame, _CALL_TIMES)),
        "call_type": _coalesce(frame, _columns_named(frame, ("incident_types",))).map(_main_type),
        "priority": pd.Series(map(_response_mode, responses), dtype=object),
        "address": _addresses(frame),
    }
    if table.geometry is None and not source.x:
        points = [
            column
            for column in frame
            if set(column.split(".")) & set(_POINTS) and not column.endswith("crs")
        ]
        shapes = frame[points].map(_as_wkt)
        call_fields["position"] = _coalesce(shapes, points)
    columns = {
        key: cells.take(incident).set_axis(units.index) for key, cells in call_fields.items()
    }
    columns |= {
        key: _coalesce(units, _columns_named(units, names)) for key, names in _UNIT_FIELDS.items()
    }
    columns = {key: as_text(cells) for key, cells in columns.items() if cells.notna().any()}

    flat = [
        column
        for column in frame
        if column not in lists and not frame[column].head(200).map(_is_nested).any()
    ]
    rows = frame[flat].take(incident).reset_index(drop=True)
    rows = rows.assign(**{f"neris_{key}": cells for key, cells in columns.items()})
    geometry = None if table.geometry is None else table.geometry.take(incident)
    note = Fact(f"these are {len(frame):,} NERIS incidents; the counts of rows are of their units")
    flattened = replace(
        table,
        frame=rows,
        geometry=None if geometry is None else geometry.reset_index(drop=True),
        notes=[*table.notes, note],
        file_rows=incident + 1,
        left_out=_reasons_left_out(frame, was_unanswered).take(incident).reset_index(drop=True),
    )
    detected = {key: f"neris_{key}" for key in columns} | {"timezone": "UTC", "units": "none"}
    unset = {key: value for key, value in detected.items() if getattr(source, key) is None}
    return flattened, source.model_copy(update=unset)


def _reasons_left_out(frame: pd.DataFrame, was_unanswered: pd.Series) -> pd.Series:
    """Return why each incident is not planned for, or NaN where it is."""
    aid_columns = _columns_named(frame, (*_AID_LISTS, "aid_direction"))
    gave_aid = frame[aid_columns].map(_says_aid_given).any(axis=1)
    status = _coalesce(frame, [column for column in _STATUSES if column in frame]).map(_status)
    reasons = pd.Series(AID_GIVEN, frame.index).where(gave_aid)
    # The department did not go, so it gave no aid. Its own unanswered call is still demand.
    reasons = reasons.mask(gave_aid & was_unanswered, "aid that could not be given")
    return reasons.mask(status.isin(_WITHDRAWN), "deleted or rejected in NERIS")


def _says_aid_given(cell: Any) -> bool:
    aid = _decode_json(cell)
    if isinstance(aid, list):
        return any(map(_says_aid_given, aid))
    return str(aid.get("aid_direction") if isinstance(aid, dict) else aid).upper() == "GIVEN"


def _status(cell: Any) -> str:
    status = _decode_json(cell)
    return str(status.get("status") if isinstance(status, dict) else status).strip().upper()


def _was_not_sent(unit: dict[str, Any]) -> bool:
    return str(unit.get("unable_to_dispatch")).lower() in ("true", "1")


def _response_mode(units: list[dict[str, Any]]) -> str | None:
    """Return a call's mode. It is NON_EMERGENT only if every unit that states one says so."""
    modes = {str(unit[key]).upper() for unit in units for key in _MODES if unit.get(key)}
    return "EMERGENT" if "EMERGENT" in modes else min(modes, default=None)


def _addresses(frame: pd.DataFrame) -> pd.Series:
    """Return each incident's address as one line, from the first of its locations that has one."""
    lines = pd.Series(index=frame.index, dtype=str)
    streets = [column for column in _columns_named(frame, ("street",)) if "location." in column]
    for place in (column.removesuffix("street") for column in streets):
        keys = (*_ADDRESS, *_TOWNS, "postal_code")
        parts = frame.reindex(columns=[place + key for key in keys]).set_axis(keys, axis=1)
        parts = pd.DataFrame({key: as_text(parts[key]) for key in keys})
        # NERIS writes a street's type of two words as COUNTY_ROAD.
        words = parts[list(_ADDRESS)].fillna("").agg(" ".join, axis=1).str.replace("_", " ")
        line = as_text(words.str.split().str.join(" "))
        for part in (parts[_TOWNS[0]].fillna(parts[_TOWNS[1]]), parts["postal_code"]):
            line += (", " + part).fillna("")
        lines = lines.fillna(line)
    return lines


def _columns_named(frame: pd.DataFrame, names: tuple[str, ...]) -> list[str]:
    """Return the columns with one of these names, even nested, as in dispatch.call_arrival."""
    return [column for name in names for column in frame if column.rpartition(".")[2] == name]


def _coalesce(frame: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Return each row's first value that is not missing among these columns."""
    cells = pd.Series(None, index=frame.index, dtype=object)
    for column in columns:
        cells = cells.where(cells.notna(), frame[column])
    return cells


def _is_nested(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("[", "{"))


def _decode_json(cell: Any) -> Any:
    """Return a cell of JSON as Python objects, or None if it is broken. Others are unchanged."""
    try:
        return json.loads(cell) if _is_nested(cell) else cell
    except (json.JSONDecodeError, RecursionError):
        return None


def _reported_names(unit_lists: list[list[list[dict[str, Any]]]]) -> dict[str, str]:
    """Return the department's name for each NERIS id of a unit, as far as the file shows it.

    One list may have names alone, and the other ids alone. A name and an id are then paired by how
    often they are listed on the same incident, and with the same times.
    """
    names: dict[str, str] = {}
    votes = defaultdict[tuple[str, str], float](float)
    for own_lists in unit_lists:
        ids = [
            [(_first(u, _LINKED_IDS), _first(u, _REPORTED_IDS), u) for u in units]
            for units in own_lists
        ]
        names |= {linked: name for linked, name, _ in chain(*ids) if linked and name}
        for one, other in permutations(ids, 2):
            for (linked, has_name, unit), (has_id, name, rival) in product(one, other):
                is_sent = not (_was_not_sent(unit) or _was_not_sent(rival))
                if linked and name and is_sent and not (has_name or has_id):
                    votes[linked, name] += _likeness(unit, rival) / max(len(one), len(other))
    taken = set(names.values())
    for linked, name in sorted(votes, key=lambda pair: -votes[pair]):
        if linked not in names and name not in taken:
            names[linked] = name
            taken.add(name)
    return names


def _first(unit: dict[str, Any], keys: tuple[str, ...]) -> str | None:
    return next((str(unit[key]) for key in keys if unit.get(key) is not None), None)


def _likeness(unit: dict[str, Any], other: dict[str, Any]) -> int:
    """Return 1, plus the number of times and crews on which two entries agree."""
    facts = [_UNIT_FIELDS[key] for key in ("crew", "dispatch", "en_route", "arrival", "clear")]
    pairs = [(_first(unit, keys), _first(other, keys)) for keys in facts]
    return 1 + sum(one == two for one, two in pairs if one)


def _units_of(own_lists: list[list[dict[str, Any]]], names: dict[str, str]) -> list[dict[str, Any]]:
    """Return an incident's units, each with what any of its lists says of it."""
    units: list[dict[str, Any]] = []
    for listed in own_lists:
        earlier = list(units)
        for unit in listed:
            stated = {key: value for key, value in unit.items() if value is not None}
            if name := _first(stated, _REPORTED_IDS) or names.get(
                _first(stated, _LINKED_IDS) or ""
            ):
                stated[_REPORTED_IDS[0]] = name
            ids = {str(stated[key]) for key in _UNIT_IDS if key in stated}
            same = [old for old in earlier if any(str(old.get(key)) in ids for key in _UNIT_IDS)]
            if same:
                same[0] |= stated | same[0]
            else:
                units.append(stated)
    return units


def _unit_list(cell: Any, row: int) -> list[dict[str, Any]]:
    if not _is_nested(cell):
        return []
    units = _decode_json(cell)
    if not isinstance(units, list) or not all(isinstance(unit, dict) for unit in units):
        raise InputError(f"the units of incident {row} are not a JSON list. Export it again.")
    return units


def _as_wkt(cell: Any) -> str | None:
    """Return a GeoJSON point as WKT. Text with digits is kept, and anything else is None."""
    point = _decode_json(cell)
    while isinstance(point, dict):
        point = _decode_json(point.get("geometry") or point.get("coordinates"))
    if isinstance(point, list) and len(point) > 1:
        return f"POINT ({point[0]} {point[1]})"
    return point if isinstance(point, str) and any(map(str.isdigit, point)) else None


def _main_type(cell: Any) -> str | None:
    """Return the first two levels of the primary incident type, such as FIRE||STRUCTURE_FIRE."""
    types = _decode_json(cell)
    listed = [kind for kind in types if isinstance(kind, dict)] if isinstance(types, list) else []
    if not listed:
        return None
    main = next((kind for kind in listed if kind.get("primary")), listed[0])
    return "||".join(str(main.get("type", "")).split("||")[:2])
