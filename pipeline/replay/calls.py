"""The calls that are replayed, and the type of each unit that they were sent."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import Unit, code

_MOST_CALLS, _FEWEST_CALLS, _RECENT_DAYS = 30_000, 3000, 730
# How American departments begin a unit's name.
_TYPES_BY_NAME = {
    "engine": "e|en|eng|engine|p|pumper|q|quint",
    "ladder": "l|lad|ladder|t|tr|trk|truck|tl|tower",
    "ambulance": "m|med|medic|a|am|amb|ambulance|ra|ems",
    "chief": "b|bc|bat|batt|battalion|c|car|chief|dc",
    "rescue": "r|res|rescue|sq|squad",
}


def in_order(log: DispatchLog, seed: int, other_calls: bool) -> DispatchLog:
    """In order of time, with no blank label, and with each unit's `call`, a position in `calls`.

    A call with a date alone is given a time of day by chance.
    """
    calls = log.calls[log.calls["planned"] | other_calls]
    drawn = np.random.default_rng(seed).integers(int(DAY_S), size=len(calls))
    time = calls["time"] + pd.to_timedelta(drawn * ~calls["has_clock"].to_numpy(bool), unit="s")
    calls = calls.assign(time=time).fillna({"call_type": "", "priority": ""})
    log = log.subset(calls.sort_values("time", kind="stable"))
    call = pd.Index(log.calls["row"]).get_indexer(log.sent["row"])
    sent = log.sent.assign(call=call).sort_values("call", kind="stable", ignore_index=True)
    return DispatchLog(log.calls, sent)


def latest(log: DispatchLog) -> DispatchLog:
    """Of a log that is `in_order`. Practice changes, so these are the calls to learn from."""
    seconds = call_times_s(log.calls)
    recent = (seconds > seconds[-1] - _RECENT_DAYS * DAY_S).sum()
    calls = log.calls.tail(int(np.clip(recent, _FEWEST_CALLS, _MOST_CALLS)))
    dropped = len(log.calls) - len(calls)
    sent = log.sent[log.sent["call"] >= dropped].reset_index(drop=True)
    return DispatchLog(calls.reset_index(drop=True), sent.assign(call=sent["call"] - dropped))


def call_times_s(calls: pd.DataFrame) -> Floats:
    """Each call's time, from the midnight before the first."""
    return np.asarray((calls["time"] - calls["time"].min().normalize()).dt.total_seconds())


def stated_types(sent: pd.DataFrame) -> pd.Series:
    """The file's types, each spelled one way; without any, what the units' names clearly say."""
    if sent["unit_type"].notna().any():
        return sent.groupby(code(sent["unit_type"]))["unit_type"].transform("first")
    names = pd.Series(sent["unit"].dropna().unique(), dtype=str)
    guesses = pd.Series(index=names.index, dtype=str)
    for unit_type, prefixes in _TYPES_BY_NAME.items():
        guesses[names.str.fullmatch(rf"(?:{prefixes})[ _-]?\d+\w?", case=False)] = unit_type
    types = sent["unit"].map(dict(zip(names, guesses, strict=True))).astype(str)
    is_convincing = types.notna().mean() >= 0.8 and (types == "engine").mean() >= 0.2
    return types.fillna("other") if is_convincing else pd.Series(index=sent.index, dtype=str)


def fleet_types(sent: pd.DataFrame, fleet: list[Unit]) -> pd.Series:
    """Each row's type as the fleet spells it. Blank if neither the row nor the fleet has one."""
    if not fleet:
        return pd.Series(index=sent.index, dtype=str)
    units = pd.DataFrame({"name": [u.name for u in fleet], "type": [u.type for u in fleet]})
    stated = stated_types(sent)
    by_name = code(sent["unit"]).map(dict(zip(code(units["name"]), units["type"], strict=True)))
    by_type = code(stated).map(dict(zip(code(units["type"]), units["type"], strict=True)))
    # A fleet file may have its own word for a type; the units that both name show which.
    pairs = pd.DataFrame({"stated": stated, "type": by_name}).value_counts().reset_index()
    renamed = stated.map(pairs.drop_duplicates("stated").set_index("stated")["type"])
    types = by_name.astype(object).fillna(by_type).fillna(renamed)
    return types.fillna(stated.where(sent["unit_type"].notna())).astype(str)
