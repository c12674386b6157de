"""Prepare a dispatch log for the replay, and read what became of each unit that was sent."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, percentile
from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog, sort_by_time
from pipeline.inputs.names import assumed_crew, match_code, stated_types
from pipeline.messages import Note
from pipeline.network.runs import call_times_s, recorded_runs
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.fleet import DAY_S, Unit, name_codes
from pipeline.replay.metrics import Response
from pipeline.replay.settings import Clock
from pipeline.replay.standards import NO_LIMIT_S, TimedArrivals, Trips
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


def with_wait_before_dispatch(trips: Trips, behaviour: Behaviour, clock: Clock) -> Trips:
    """Return replayed trips as a dispatch system would have recorded them.

    Such a system stamps the dispatch only once a unit is free, so the wait comes before it. This
    matters only on the dispatch clock, and where the records have times of dispatch.
    """
    if not behaviour.has_dispatch or clock != "dispatch":
        return trips
    return trips._replace(dispatch_s=trips.dispatch_s + trips.wait_s, wait_s=0 * trips.wait_s)


def recorded_trips(log: DispatchLog, behaviour: Behaviour, types: pd.Index) -> Trips:
    """Return the runs in the form of a replay's trips, so that both are timed alike.

    Kinds are positions in `types`. A unit with no usable time, or of another type, is treated as
    called off.
    """
    sent, fleet = log.sent, behaviour.all_units
    runs = recorded_runs(log, behaviour.usual_turnout_s)
    unit_type = fleet_types(sent, fleet).fillna(behaviour.main_type)
    names = name_codes(fleet)
    crews = dict(zip(names, (unit.crew for unit in fleet), strict=True))
    fleet_crew = match_code(sent["unit"]).astype("category").map(crews).astype(float)
    kind = kinds_of(unit_type, types)
    by_kind = np.array([*(assumed_crew(name, behaviour.usual_crew) for name in types), 0.0])
    default_crew = pd.Series(by_kind[kind], sent.index)
    return Trips(
        call=runs["call"].to_numpy(),
        kind=kind.clip(0),
        dispatch_s=runs["dispatch_s"].to_numpy(),
        wait_s=np.zeros(len(sent)),
        turnout_s=runs["turnout_s"].to_numpy(),
        travel_s=np.where(kind < 0, np.nan, runs["travel_s"]),
        crew=sent["crew"].fillna(fleet_crew).fillna(default_crew).to_numpy(float),
        is_split=(runs["has_arrival"] & ~runs["turnout_recorded"]).to_numpy(bool),
    )


def recorded_response(arrivals: TimedArrivals) -> Response:
    """Return the figures of some recorded arrivals. A force that fell short has no time."""
    if not len(seconds := arrivals.seconds):
        return Response(calls=0)
    complete, ranked = seconds[np.isfinite(seconds)], seconds.clip(max=NO_LIMIT_S)
    median_s, p90_s = (percentile(ranked, share) for share in (0.5, 0.9))
    longest_s = complete.max(initial=-1)
    return Response(
        calls=len(seconds),
        on_time=round(arrivals.on_time.mean(), 5),
        median_s=round(median_s, 1) if median_s <= longest_s else None,
        p90_s=round(p90_s, 1) if p90_s <= longest_s else None,
        mean_s=round(complete.mean(), 1) if len(complete) else None,
    )


def count_under_way(spans: Floats, times: Floats) -> Ints:
    """Count the spans that began before each time and have not ended, shape (times,).

    `spans` has a row of start and end for each, shape (spans, 2).
    """
    begun = np.searchsorted(np.sort(spans[:, 0]), times, side="left")
    return np.asarray(begun - np.searchsorted(np.sort(spans[:, 1]), times, side="right"))
