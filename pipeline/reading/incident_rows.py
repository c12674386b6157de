"""Parse every row of one export of incidents, before rows are grouped into incidents."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading.addresses import Locate, address_columns, address_text
from pipeline.reading.alarms import alarm_columns, read_alarms, with_stated_zone
from pipeline.reading.cells import parse_numbers
from pipeline.reading.durations import SinceAlarm
from pipeline.reading.incident_columns import choose_columns, lists_units, same_calls
from pipeline.reading.positions import Box, read_positions
from pipeline.reading.records import Records, start_records
from pipeline.reading.responses import read_responses
from pipeline.reading.settings import COLUMN_KEYS, IncidentSource
from pipeline.reading.status_log import pivot_status_log
from pipeline.reading.table import Table
from pipeline.reading.unused import unused_columns

_BUSY_SHARE = 2e-4  # of one file's rows; far less than a pile holds of all the files'
_FEWEST_TO_REFUSE = 10  # a few calls may all have had no truck


def read_rows(
    table: Table, source: IncidentSource, zone: str, near: Box | None, locate: Locate | None
) -> Records:
    """Return each row's position, times and labels. The arguments are `read_incident_file`'s."""
    table, source = pivot_status_log(table, source, zone)
    positions = read_positions(table, source, near, locate)
    places = pd.Series(pd.factorize(positions.lon + 1j * positions.lat)[0]).replace(-1, np.nan)
    time_columns = alarm_columns(table, source, places)
    source = with_stated_zone(source, time_columns)
    alarms = read_alarms(table, time_columns, source, zone)
    reader = SinceAlarm(table, alarms, source, zone)
    calls = pd.DataFrame({"time": alarms.local, "lon": positions.lon, "lat": positions.lat})
    responses, timing = read_responses(reader, time_columns, same_calls(table, calls))
    response_columns = [name for key, name in timing.items() if key in COLUMN_KEYS]
    taken = {*time_columns, *response_columns, *positions.column_names}
    chosen = choose_columns(table, source, calls, taken)
    blank = pd.Series(index=table.frame.index, dtype=str)
    labels = {key: table.text(name) if name else blank for key, name in chosen.items()}
    # Rows are different units' if they name different units or, with no id, arrive apart.
    tells_units = labels["unit"] if chosen["unit"] else pd.Series(responses["response_s"])
    may_fold = source.id is None and (chosen["unit"] or not chosen["id"])
    if may_fold and not labels["id"].dropna().duplicated().any():
        ids = _ids_by_time_and_place(calls[alarms.has_clock], tells_units)
        if ids.notna().mean() >= 0.05:
            labels["id"], chosen["id"] = ids.fillna(labels["id"]), None
            table.notes.append(
                Fact("no id repeats, so rows with the same time and place are one incident")
            )
    counts = {
        "units": _read_unit_counts(table, chosen["units"]),
        "crew": parse_numbers(labels["crew"]),
    }
    if "dispatch" not in timing:  # then each unit goes at the time in its own row
        responses["dispatch_s"] = np.zeros(len(calls))
    columns = {"time": alarms.local, "has_clock": alarms.has_clock, **responses, **labels, **counts}
    columns["address"] = _addresses(table, source, places)
    records = start_records(table, source, positions, columns)
    detected = {
        "time": time_columns[0] if len(time_columns) == 1 else time_columns,
        "date_order": alarms.order,
        **chosen,
        **timing,
    }
    records.settings |= {key: value for key, value in detected.items() if value}
    records.unused, records.zone_marked = (
        unused_columns(table, records.settings.values()),
        alarms.marked,
    )
    records.settings |= table.read_as
    return records


def _ids_by_time_and_place(calls: pd.DataFrame, units: pd.Series) -> pd.Series:
    """Return an id for the rows at one time and place that differ in `units`, and NaN elsewhere."""
    calls = calls.dropna()
    calls = calls[calls["time"].duplicated(keep=False)]
    group = calls.groupby(["time", "lon", "lat"]).ngroup()
    shared = units[group.index].groupby(group).transform("nunique") > 1
    return ("at " + group[shared].astype(str)).reindex(units.index)


def _addresses(table: Table, source: IncidentSource, places: pd.Series) -> pd.Series:
    """Return the address of each row whose place is busy enough to be part of a pile, or NaN."""
    if not (columns := address_columns(table, source.address)):
        return pd.Series(index=table.frame.index, dtype=str)
    rows = np.flatnonzero(places.map(places.value_counts()) >= _BUSY_SHARE * len(places))
    lines = address_text(table.take(rows), columns)
    return lines.set_axis(table.frame.index[rows]).reindex(table.frame.index)


def _read_unit_counts(table: Table, column: str | None) -> Floats:
    """Return the number of units that each row says were sent, or NaN where it does not say.

    Raises:
        InputError: The column holds no counts, a fraction of a truck, or no truck at all.
    """
    if column is None:
        return np.full(len(table.frame), np.nan)
    text = table.text(column)
    if lists_units(table.sample(column)):
        return np.asarray(text.str.count(r"[^,;\s][^,;]*").replace(0, np.nan), float)
    units = parse_numbers(text.str.replace(" *[辆台대]$", "", regex=True))
    if np.isfinite(units).sum() < text.notna().sum() / 2:
        raise InputError(
            f"`units`: column {column} holds values such as '{text.dropna().iloc[0]}', not counts. "
            "If the file has one row a unit, remove `units` and name the incident number in `id`."
        )
    advice = "Name the column that counts trucks in `units`, or set `units: none` for one a row."
    if (is_fraction := units % 1 > 1e-6).any():
        row = is_fraction.argmax()
        raise InputError(
            f"{column} has {text.iloc[row]} in row {row + 1}, which is no whole number of trucks. "
            + advice
        )
    if np.isfinite(units).sum() >= _FEWEST_TO_REFUSE and not (units > 0).any():
        raise InputError(f"{column} says that no truck was sent to any call. {advice}")
    return np.where(units > 0, units, np.nan)
