"""Parse every row of one export of incidents, before the rows are grouped into incidents."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.addresses.columns import Locate, address_columns, address_text
from pipeline.inputs.cells import as_code, meant, parse_numbers
from pipeline.inputs.incidents.alarms import alarm_columns, read_alarms, with_stated_zone
from pipeline.inputs.incidents.columns import (
    SAME_INCIDENT_S,
    choose_columns,
    lists_units,
    same_calls,
)
from pipeline.inputs.incidents.durations import SinceAlarm
from pipeline.inputs.incidents.responses import read_responses
from pipeline.inputs.positions import Box, read_positions
from pipeline.inputs.records import Records, pick, start_records, unused_columns
from pipeline.inputs.settings import COLUMN_KEYS, IncidentSource
from pipeline.inputs.tables import Table
from pipeline.messages import Fact, listed

# The usual words and codes for each event, in lower case with no spaces or marks.
_STATUSES = {
    "alarm": "received callreceived created callcreated new initiated entered alarm",
    "dispatch": "dispatched dispatch disp dsp dp assigned mobilised mobilized paged toned notified "
    "alarmiert 调派",
    "en_route": "enroute enrt enr er responding resp mobile turnout ausgeruckt 出动",
    "arrival": "onscene onsc ons os arrived arrival arrive arr arv ar atscene onlocation "
    "arrivedonscene inattendance eingetroffen 到场",
    "clear": "available avail avl av clear cleared clr inservice backinservice inquarters "
    "returning cancelled canceled 归队",
}
_EVENTS = {word: event for event, words in _STATUSES.items() for word in words.split()}
_MOST_STATUSES = 60
_BUSY_SHARE = 2e-4  # of one file's rows; far less than a pile holds of all the files'
_FEWEST_TO_REFUSE = 10  # a few calls may all have had no truck


def pivot_status_log(
    table: Table, source: IncidentSource, zone: str
) -> tuple[Table, IncidentSource]:
    """Return a table with a row for each unit sent, and the settings that read it.

    For any other kind of file, the arguments are returned unchanged.
    """
    if (column := pick(table, source.status, "status", _status_columns(table, source))) is None:
        return table, source
    status, nowhere = table.text(column), pd.Series(np.nan, table.frame.index)
    event = status.map({value: _event(value, source) for value in status.dropna().unique()})
    time_columns = alarm_columns(table, source, nowhere)
    times = read_alarms(table, time_columns, with_stated_zone(source, time_columns), zone)
    calls = pd.DataFrame({"time": times.local, "lon": nowhere, "lat": nowhere})
    keys = source.model_copy(update=dict.fromkeys(["units", "station"], "none"))
    chosen = choose_columns(replace(table, notes=[]), keys, calls, {column, *time_columns})
    if chosen["id"] is None:
        raise InputError(
            f"{column} looks like a unit's changes of status, but no column numbers the incidents. "
            "Name that column in `id`, or set `status: none`."
        )
    unit = table.text(chosen["unit"]) if chosen["unit"] else pd.Series("", status.index)
    log = pd.DataFrame({"id": as_code(table.text(chosen["id"])), "unit": unit, "time": times.local})
    log = log.assign(event=event).sort_values(["id", "time"])
    is_new = (log["id"] != log["id"].shift()) | (
        log["time"].diff().dt.total_seconds() > SAME_INCIDENT_S
    )
    log["call"] = is_new.cumsum()
    # The call's own rows name no unit. They make a row only if no unit was sent.
    has_units = log.groupby("call")["unit"].transform("count") > 0
    log["sent"] = (
        log.groupby(["call", "unit"], dropna=False).ngroup().mask(has_units & log["unit"].isna())
    )
    firsts = log.dropna(subset="sent").sort_index().drop_duplicates("sent")

    # A detail such as the position may be in only one of a call's rows.
    details = table.frame.drop(columns=[column, *time_columns]).replace("", None)
    of_call = details.groupby(log["call"]).first().loc[firsts["call"]].set_axis(firsts.index)
    frame = details.loc[firsts.index].fillna(of_call)
    moments = {"time": firsts["call"].map(log.groupby("call")["time"].min())}
    # A unit may still be clearing its last call when this one is opened.
    sent_at = log["time"].where(log["event"] == "dispatch").groupby(log["sent"]).transform("min")
    for name in dict.fromkeys(event[event != "alarm"].dropna()):
        times_of_event = log["time"].where((log["event"] == name) & ~(log["time"] < sent_at))
        moments[name] = times_of_event.groupby(log["sent"]).transform("min")[firsts.index]
    frame = frame.assign(
        **{f"log_{key}": time.dt.strftime("%Y-%m-%d %H:%M:%S") for key, time in moments.items()}
    )
    notes: list[str] = [
        Fact(
            f"the {len(log):,} rows are changes of status in {column}, and make {len(frame):,} "
            "units sent"
        )
    ]
    if len(unknown := status[event.isna()].value_counts()):
        notes.append(
            f"the statuses {listed(unknown.index[:8])} are not used; `statuses: "
            f"{{{unknown.index[0]}: arrival}}` would say what one means"
        )
    pivoted = replace(table.take(firsts.index.to_numpy()), frame=frame.reset_index(drop=True))
    pivoted.notes += notes
    pivoted.read_as |= {
        "status": column,
        "time": time_columns if time_columns[1:] else time_columns[0],
    }
    if times.order:
        pivoted.read_as["date_order"] = times.order
    settings = {key: f"log_{key}" for key in moments} | {"id": chosen["id"], "timezone": None}
    return pivoted, source.model_copy(update=settings)


def _status_columns(table: Table, source: IncidentSource) -> list[str]:
    """Return the columns that hold several of a unit's statuses, in a file with no arrival time."""
    if source.status or source.arrival or any(map(headers.ARRIVAL, table.columns)):
        return []
    columns, excerpt = [], table.excerpt()
    for column in table.columns:
        shares = excerpt.text(column).value_counts(normalize=True)
        if 1 < len(shares) <= _MOST_STATUSES:
            events = pd.Series([_event(value, source) for value in shares.index], shares.index)
            is_varied = len(set(events) & {"dispatch", "en_route", "arrival"}) > 1
            if is_varied and shares[events.notna()].sum() > 0.4:
                columns.append(column)
    return columns


def _event(status: str, source: IncidentSource) -> str | None:
    own = {word.casefold(): event for word, event in (source.statuses or {}).items()}
    word = headers.normalize_header(status).replace(" ", "").removeprefix("unit")
    return own.get(status.casefold()) or _EVENTS.get(
        word if len(word) < 6 else meant(word, _EVENTS) or ""
    )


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
