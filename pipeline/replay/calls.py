"""Prepare a dispatch log for the replay: order its calls, and settle the type of each unit."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog, read_unit_names, sort_by_time
from pipeline.messages import Note
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import Unit, match_code
from pipeline.settings import suggest_choice

_MOST_CALLS, _FEWEST_CALLS, _RECENT_DAYS = 30_000, 3000, 730
# A unit that is dispatched this long after a silent one is taken to go in its place.
_REPAGE_S = (45, 1200)
_SAME_PAGE_S = 30


def find_label(name: str, labels: Collection[str], what: str) -> str:
    """Return a type of unit, a priority or a type of call as the study spells it.

    Raises:
        InputError: It is not among `labels`. The message calls it `what`.
    """
    return _spellings(name, labels, what)[0]


def find_labels(
    names: list[str], labels: Collection[str], what: str, setting: str, notes: list[Note]
) -> list[str]:
    """Return every spelling that the study has of some names.

    A short export may lack a rare label, so a name that is not there only adds to `notes`.

    Raises:
        InputError: None of the names is there. The message begins with `setting`.
    """
    found, misses = [], []
    for name in names:
        try:
            found += _spellings(name, labels, what)
        except InputError as error:
            misses.append(f"{setting}: {error}")
            notes.append(Note(f"The study has no {what} '{name}'.", f"Check it in {setting}."))
    if misses and not found:
        raise InputError(misses[0])
    return list(dict.fromkeys(found))


def _spellings(name: str, labels: Collection[str], what: str) -> list[str]:
    known = pd.Series(sorted(filter(None, labels)), dtype=str)
    if known.empty:
        raise InputError(f"the records give no {what}. Name its column in inputs.incidents.")
    if (matches := match_code(known) == match_code(pd.Series([name], dtype=str))[0]).any():
        return list(known[matches])
    raise InputError(f"there is no {what} '{name}'. {suggest_choice(name, list(known))}")


def recent_calls(log: DispatchLog) -> DispatchLog:
    """Return the recent calls of a log, which are the ones to learn from, as practice changes.

    Args:
        log: A log from `sort_by_time`.

    Returns:
        The log of the last two years, lengthened or cut to between 3,000 and 30,000 calls if there
        are so many. Its `call` column is renumbered.
    """
    seconds = call_times_s(log.calls)
    recent = (seconds > seconds[-1] - _RECENT_DAYS * DAY_S).sum()
    calls = log.calls.tail(int(np.clip(recent, _FEWEST_CALLS, _MOST_CALLS)))
    dropped = len(log.calls) - len(calls)
    sent = log.sent[log.sent["call"] >= dropped].reset_index(drop=True)
    return DispatchLog(calls.reset_index(drop=True), sent.assign(call=sent["call"] - dropped))


def call_times_s(calls: pd.DataFrame) -> Floats:
    """Return each call's seconds from the midnight before the first call, shape (calls,)."""
    return np.asarray((calls["time"] - calls["time"].min().normalize()).dt.total_seconds())


def fold_unanswered(log: DispatchLog) -> DispatchLog:
    """Remove the pages that nobody answered, and time the units that went from the first page.

    A page is unanswered if its unit neither left nor arrived, no other of its type did, and a later
    one did. The call needed one unit and not two, and its wait began at the first page.

    Args:
        log: A log from `sort_by_time`.

    Returns:
        A log whose `sent` also has `lost_s`, the seconds lost before each unit's own page. The
        first such unit at a call has `silent_unit` and `silent_station`, which name the first that
        did not answer, and `repage_s`, the seconds from that page to the next.
    """
    sent = log.sent
    group = sent.groupby(["call", sent["unit_type"].fillna("")]).ngroup()
    went = sent[["en_route_s", "arrival_s", "travel_s"]].notna().any(axis=1)
    paged_s = sent["dispatch_s"]
    answered_s = paged_s.where(went).groupby(group).transform("min")
    silent = ~went & sent["called_off"].astype(bool) & (answered_s - paged_s).between(*_REPAGE_S)
    first_s = paged_s.where(silent).groupby(group).transform("min")
    stands_in = went & first_s.notna() & (paged_s <= answered_s + _SAME_PAGE_S)
    next_s = paged_s.where(paged_s > first_s + _SAME_PAGE_S).groupby(group).transform("min")
    is_first = stands_in & ~group.where(stands_in).duplicated()
    earliest = sent[["unit", "station"]].where(silent & (paged_s == first_s), axis=0)
    earliest = earliest.groupby(group).transform("first").where(is_first, axis=0)
    sent = sent.assign(
        dispatch_s=paged_s.mask(stands_in, first_s),
        lost_s=(paged_s - first_s).where(stands_in, 0),
        repage_s=(next_s - first_s).where(is_first),
        silent_unit=earliest["unit"],
        silent_station=earliest["station"],
    )
    fewer = np.bincount(sent.loc[silent, "call"], minlength=len(log.calls))
    calls = log.calls.assign(units=(log.calls["units"] - fewer).clip(lower=1))
    return DispatchLog(calls, sent[~silent].reset_index(drop=True))


def replay_log(log: DispatchLog, behaviour: Behaviour, seed: int, other_calls: bool) -> DispatchLog:
    """Return a log as the replay takes it: by `sort_by_time`, and folded as it was for the fit."""
    log = sort_by_time(log, seed, other_calls)
    return fold_unanswered(log) if behaviour.crews.records_pages else log


def kinds_of(names: pd.Series, types: pd.Index) -> Ints:
    """Return the position of each name in `types`, or -1. Each distinct one is looked up once."""
    position, distinct = pd.factorize(names, use_na_sentinel=False)
    return np.asarray(types.get_indexer(distinct).astype(np.int64)[position])


def stated_types(sent: pd.DataFrame) -> pd.Series:
    """Return the type of each unit that was sent, with each type spelled one way.

    If the file gives no types, they are read from names such as E12. The readings are used only if
    they cover 80% of the rows and make 10% of them engines. Otherwise every type is NaN.
    """
    if sent["unit_type"].notna().any():
        return sent.groupby(match_code(sent["unit_type"]))["unit_type"].transform("first")
    types = sent["unit"].map(read_unit_names(sent)["type"]).astype(str)
    is_convincing = types.notna().mean() >= 0.8 and (types == "engine").mean() >= 0.1
    return types.fillna("other") if is_convincing else pd.Series(index=sent.index, dtype=str)


def fleet_types(sent: pd.DataFrame, fleet: list[Unit]) -> pd.Series:
    """Return the type of each unit that was sent, as the fleet spells it.

    Args:
        sent: The log's units, with the columns unit and unit_type.
        fleet: The units to match against, first by name and then by type.

    Returns:
        A type for each row. It is NaN if neither the row nor the fleet gives one, and in every row
        if the fleet is empty.
    """
    if not fleet:
        return pd.Series(index=sent.index, dtype=str)
    # A long log repeats a few hundred units, so each is looked up once.
    unit_number = sent.groupby(["unit", "unit_type"], dropna=False, sort=False).ngroup().to_numpy()
    _, first_rows, runs = np.unique(unit_number, return_index=True, return_counts=True)
    distinct, stated = sent.iloc[first_rows], stated_types(sent).iloc[first_rows]
    units = pd.DataFrame({"name": [u.name for u in fleet], "type": [u.type for u in fleet]})
    by_name = match_code(distinct["unit"]).map(
        dict(zip(match_code(units["name"]), units["type"], strict=True))
    )
    by_type = match_code(stated).map(
        dict(zip(match_code(units["type"]), units["type"], strict=True))
    )
    # A fleet file may have its own word for a type; the units that both name show which.
    pairs = pd.DataFrame({"stated": stated, "type": by_name, "runs": runs})
    pairs = pairs.groupby(["stated", "type"], as_index=False)["runs"].sum()
    commonest = pairs.sort_values("runs", ascending=False, kind="stable").drop_duplicates("stated")
    renamed = stated.map(commonest.set_index("stated")["type"])
    types = by_name.astype(object).fillna(by_type).fillna(renamed)
    types = types.fillna(stated.where(distinct["unit_type"].notna())).astype(str)
    return types.iloc[unit_number].set_axis(sent.index)
