"""Turn a log with a row for each change of a unit's status into a row for each unit sent."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact, listed
from pipeline.reading import headers
from pipeline.reading.alarms import alarm_columns, read_alarms, with_stated_zone
from pipeline.reading.cells import as_code
from pipeline.reading.incident_columns import SAME_INCIDENT_S, choose_columns
from pipeline.reading.records import pick
from pipeline.reading.settings import IncidentSource
from pipeline.reading.spelling import meant
from pipeline.reading.table import Table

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
            columns += [column] * bool(is_varied and shares[events.notna()].sum() > 0.4)
    return columns


def _event(status: str, source: IncidentSource) -> str | None:
    own = {word.casefold(): event for word, event in (source.statuses or {}).items()}
    word = headers.normalize_header(status).replace(" ", "").removeprefix("unit")
    return own.get(status.casefold()) or _EVENTS.get(
        word if len(word) < 6 else meant(word, _EVENTS) or ""
    )
