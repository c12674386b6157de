"""Parse every row of one export of incidents, before rows are grouped into incidents."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading.addresses import Locate
from pipeline.reading.alarms import read_alarms
from pipeline.reading.cells import parse_numbers
from pipeline.reading.durations import SinceAlarm
from pipeline.reading.incident_columns import choose_columns
from pipeline.reading.positions import Box, read_positions
from pipeline.reading.records import Records, start_records
from pipeline.reading.responses import read_responses
from pipeline.reading.settings import IncidentSource
from pipeline.reading.status_log import pivot_status_log
from pipeline.reading.table import Table
from pipeline.reading.unused import unused_columns

_SAME_POINT_DEGREES = 2e-5


def read_rows(
    table: Table, source: IncidentSource, zone: str, near: Box | None, locate: Locate | None
) -> Records:
    """Return each row's position, times and labels. The arguments are `read_incident_file`'s."""
    table, source = pivot_status_log(table, source, zone)
    positions = read_positions(table, source, near, locate)
    for lon, lat in source.not_at or []:
        at_placeholder = np.hypot(positions.lon - lon, positions.lat - lat) < _SAME_POINT_DEGREES
        if not at_placeholder.any():
            table.notes.append(
                f"no row is at [{lon}, {lat}] of `not_at`; the longitude comes first"
            )
        positions.lon[at_placeholder] = positions.lat[at_placeholder] = np.nan
    places = pd.Series(positions.lon + 1j * positions.lat)
    alarms, time_columns = read_alarms(table, source, zone, places)
    reader = SinceAlarm(table, alarms, source, zone)
    responses, response_columns = read_responses(reader, time_columns)
    calls = pd.DataFrame({"time": alarms.local, "lon": positions.lon, "lat": positions.lat})
    taken = {*time_columns, *response_columns.values(), *positions.column_names}
    chosen = choose_columns(table, source, calls, taken)
    blank = pd.Series(index=table.frame.index, dtype=str)
    labels = {key: table.text(name) if name else blank for key, name in chosen.items()}
    if source.id is None and chosen["unit"] and not labels["id"].dropna().duplicated().any():
        labels["id"] = _ids_by_time_and_place(table, calls[alarms.has_clock], labels)
    counts = {
        "units": _read_unit_counts(table, chosen["units"]),
        "crew": parse_numbers(labels["crew"]),
    }
    if "dispatch" not in response_columns:  # then each unit goes at the time in its own row
        responses["dispatch_s"] = np.zeros(len(calls))
    columns = {"time": alarms.local, "has_clock": alarms.has_clock, **responses, **labels, **counts}
    records = start_records(table, source, positions, columns)
    if alarms.marked and zone == "UTC":
        records.notes.append("the times carry a zone and are shown in UTC; set study.timezone")
    detected = {
        "time": time_columns[0] if len(time_columns) == 1 else time_columns,
        "date_order": alarms.order,
        **chosen,
        **response_columns,
    }
    records.settings |= {key: value for key, value in detected.items() if value}
    records.unused, records.zone_marked = (
        unused_columns(table, records.settings.values()),
        alarms.marked,
    )
    records.settings |= table.read_as
    return records


def _ids_by_time_and_place(
    table: Table, calls: pd.DataFrame, labels: dict[str, pd.Series]
) -> pd.Series:
    """Return ids that make one incident of different units' rows at the same time and place."""
    group = calls.dropna().groupby(["time", "lon", "lat"]).ngroup().reindex(table.frame.index)
    shared = labels["unit"].groupby(group).transform("nunique") > 1
    if shared.mean() < 0.05:
        return labels["id"]
    table.notes.append(Fact("no id repeats, so rows with the same time and place are one incident"))
    return ("at " + group.astype(str)).where(shared, labels["id"])


def _read_unit_counts(table: Table, column: str | None) -> Floats:
    """Return the number of units that each row says were sent, or NaN where it does not say."""
    if column is None:
        return np.full(len(table.frame), np.nan)
    text = table.text(column)
    units = parse_numbers(text.str.replace(" *[辆台대]$", "", regex=True))
    if np.isfinite(units).sum() < text.notna().sum() / 2:
        raise InputError(
            f"`units`: column {column} holds values such as '{text.dropna().iloc[0]}', not counts. "
            "If the file has one row a unit, remove `units` and name the incident number in `id`."
        )
    return np.where(units > 0, units, np.nan)
