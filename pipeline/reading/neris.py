"""Flatten NERIS incidents, which each hold a list of units, into a row for each unit.

NERIS is the National Emergency Response Information System of the United States.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading.cells import as_text
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table

# The names that each field has in NERIS's API, and then in its schema.
_UNIT_LISTS = ("unit_responses", "dispatch_unit_response", "unit_response")
_NUMBERS = ("neris_id", "incident_neris_id")
_UNIT_IDS = ("unit_neris_id", "unit_id_linked", "reported_unit_id", "unit_id_reported")
_ADDRESS = (
    "number",
    "street_prefix_direction",
    "street",
    "street_postfix",
    "street_postfix_direction",
)
_POINTS = ("point", "dispatch_point", "incident_point")
_CALL_TIMES = ("call_arrival", "dispatch_time_call_arrival", "call_answered", "call_create")
_UNIT_FIELDS = {
    "unit": ("reported_unit_id", "unit_id_reported", "unit_neris_id", "unit_id_linked"),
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
    responses = [_units_of(cells, row) for row, cells in enumerate(listed, 1)]
    incident = np.repeat(np.arange(len(frame)), [len(units) for units in responses])
    units = pd.DataFrame(
        [unit for incident_units in responses for unit in incident_units],
        index=range(len(incident)),
    )

    call_fields = {
        "id": _coalesce(frame, _columns_named(frame, _NUMBERS)).fillna(pd.Series(frame.index + 1)),
        "time": _coalesce(frame, _columns_named(frame, _CALL_TIMES)),
        "call_type": _coalesce(frame, _columns_named(frame, ("incident_types",))).map(_main_type),
    }
    if table.geometry is None and not source.x:
        points = [
            column
            for column in frame
            if set(column.split(".")) & set(_POINTS) and not column.endswith("crs")
        ]
        shapes = frame[points].map(_as_wkt)
        call_fields["position"] = _coalesce(shapes, points)
    parts = [c for c in _columns_named(frame, _ADDRESS) if "location." in c]
    for place in dict.fromkeys(column.rpartition(".")[0] for column in parts):
        own = frame[[column for column in parts if column.rpartition(".")[0] == place]]
        words = [as_text(own[column]).fillna("") for column in own]
        line = as_text(words[0].str.cat(words[1:], sep=" ") if words[1:] else words[0])
        call_fields["address"] = call_fields.get("address", line).fillna(line)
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
    )
    detected = {key: f"neris_{key}" for key in columns} | {"timezone": "UTC", "units": "none"}
    unset = {key: value for key, value in detected.items() if getattr(source, key) is None}
    return flattened, source.model_copy(update=unset)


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
    is_json = isinstance(cell, str) and cell.lstrip().startswith(("[", "{"))
    return is_json or isinstance(cell, list | dict | np.ndarray)


def _decode_json(cell: Any) -> Any:
    """Return a nested cell as Python objects, or None if its JSON is broken.

    A CSV file or a map layer holds a list as JSON text.
    """
    if isinstance(cell, np.ndarray):
        return cell.tolist()
    try:
        return json.loads(cell) if isinstance(cell, str) and _is_nested(cell) else cell
    except (json.JSONDecodeError, RecursionError):
        return None


def _units_of(cells: tuple[Any, ...], row: int) -> list[dict[str, Any]]:
    """Return an incident's units, each with what any of its lists says of it.

    An incident that lists none has one empty unit, so that it keeps a row.
    """
    units: list[dict[str, Any]] = []
    for cell in cells:
        earlier = list(units)
        for unit in _unit_list(cell, row):
            stated = {key: value for key, value in unit.items() if value is not None}
            ids = {stated[key] for key in _UNIT_IDS if key in stated}
            same = next((old for old in earlier if ids & set(map(old.get, _UNIT_IDS))), None)
            if same is None:
                units.append(stated)
            else:
                same |= stated | same
    return units or [{}]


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
