"""Replay the fitted calls, and correct the fit until its arrivals are those of the records.

The parts are fitted one at a time, and their sum can be a few per cent off: a unit that is slow
tends to be called off, and where origins are unknown some delay of busy units is in the scatter.
A call's later units are slower still than their routes explain. Volunteers need time to crew a
second vehicle, and at a fire some units wait to be placed.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Bools, Floats, Ints
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import POSTED, match_code
from pipeline.network.router import Routes
from pipeline.parallel import thread_map
from pipeline.replay.behaviour import (
    FEWEST_TIMES,
    MANY_UNITS,
    Behaviour,
    Turn,
    turns_at_calls,
)
from pipeline.replay.calls import recorded_trips, with_wait_before_dispatch
from pipeline.replay.fleet import name_codes
from pipeline.replay.simulation import Simulation, needs_of
from pipeline.replay.standards import Trips, nth_arrivals

_FEWEST_CALLS, _FEWEST_LATER_ARRIVALS = 200, 8
_ROUNDS = 3
_REQUESTS_A_ROUND = 100_000
_QUANTILES = np.linspace(0.1, 0.95, 18)


def tune_travel_models(
    behaviour: Behaviour, log: DispatchLog, in_era: Bools, routes: Routes, seed: int
) -> Behaviour:
    """Return the behaviour with `stretch`, `later_pace` and `later_delay_s` tuned to the records.

    Args:
        behaviour: The behaviour as fitted so far.
        log: The calls, from `replay_log`. Those that the study plans for are matched if there are
            enough of them, and otherwise all are. First arrivals are matched at the latest, which
            are marked `held_out`, since a service changes.
        in_era: The calls that the behaviour's fleet answered, shape (calls,). No others count.
        routes: The routes from the stations to the calls.
        seed: The replay's seed.
    """
    if not any(model.trips for model in behaviour.laws.values()):
        return behaviour
    needs, site_ids = needs_of(log, behaviour), routes.site_ids[routes.site_ids >= 0].tolist()
    simulation = Simulation(log.calls, needs, routes, behaviour, site_ids)
    record, types = recorded_trips(log, behaviour, simulation.types), simulation.types
    timed = record.reached_calls(len(log.calls)) & in_era
    planned = timed & log.calls["planned"].to_numpy()
    calls = planned if planned.sum() >= _FEWEST_CALLS else timed
    homes = dict(
        zip(name_codes(behaviour.all_units), (u.site_id for u in behaviour.all_units), strict=True)
    )
    origins = match_code(log.sent["unit"]).map(homes).astype(float).fillna(POSTED).to_numpy(int)
    recorded = _arrival_table([(record, origins)], calls)
    is_latest = _latest_calls(
        log.calls, recorded[recorded["kind"] == types.get_loc(behaviour.main_type)]
    )
    runs = range(min(_REQUESTS_A_ROUND // len(needs) + 1, 30))
    roster, units = simulation.roster(behaviour.fleet), np.bincount(simulation.call)

    def replay(simulation: Simulation, run: int) -> tuple[Trips, Ints]:
        # No later run has such a number, so the tuning does not fit the replay's own noise.
        sent, trips = simulation.send(simulation.draw(seed, 2**31 + run), roster)
        trips = with_wait_before_dispatch(trips, simulation.behaviour, "dispatch")
        return trips, np.append(roster.site_ids, POSTED)[sent.unit]

    for number in range(_ROUNDS):
        if number:
            simulation = Simulation(log.calls, needs, routes, behaviour, site_ids)
        sides = [recorded, _arrival_table(thread_map(partial(replay, simulation), runs), calls)]
        behaviour = _with_first_arrivals_matched(behaviour, sides, is_latest, types)
        if behaviour.together == 1:  # the records time only the first and second arrivals
            behaviour = _with_second_arrivals_matched(behaviour, sides, types)
        else:
            for side in sides:
                side["units"] = units[side["call"]]
            behaviour = _with_later_arrivals_matched(behaviour, sides, types)
    return behaviour


def _latest_calls(calls: pd.DataFrame, arrivals: pd.DataFrame) -> Bools:
    """Mark the held-out calls, and earlier ones until there are enough arrivals. With none, all."""
    is_held_out = np.asarray(calls.get("held_out", np.zeros(len(calls))), dtype=bool)
    reached = arrivals["call"].unique()
    if not is_held_out.any() or len(reached) < _FEWEST_CALLS:
        return np.ones(len(calls), dtype=bool)
    return np.asarray(is_held_out | (np.arange(len(calls)) >= reached[-_FEWEST_CALLS]))


def _arrival_table(runs: list[tuple[Trips, Ints]], calls: Bools) -> pd.DataFrame:
    """Return a row for each arrival at the marked calls, with its kind and seconds from dispatch.

    Each run is its trips and their stations. `turn` is an arrival's `Turn`, `first` marks the first
    of its type at a call, and `second` the second of any type.
    """
    parts = []
    for trips, origins in runs:
        arriving = trips.in_arrival_order(calls)
        group = trips.call[arriving] * (trips.kind.max() + 1) + trips.kind[arriving]
        turn = turns_at_calls(group, origins[arriving], trips.arrival_s[arriving])
        columns = {
            "call": trips.call[arriving],
            "kind": trips.kind[arriving],
            "seconds": trips.on_clock("dispatch")[arriving],
            "turn": turn,
            "is_aid": origins[arriving] < POSTED,
            "first": turn == Turn.FIRST,
            "second": np.isin(arriving, nth_arrivals(trips, arriving, 2)),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True).loc[lambda rows: np.isfinite(rows["seconds"])]


def _log_ratios(sides: list[pd.DataFrame], arrival: str, kind: int, fewest: int) -> Floats | None:
    """Return the recorded quantiles over the replayed, as logarithms, or None if there are few."""
    recorded, replayed = (t.loc[t[arrival] & (t["kind"] == kind), "seconds"] for t in sides)
    if min(len(recorded), len(replayed)) < fewest:
        return None
    ratios = np.quantile(recorded, _QUANTILES) / np.quantile(replayed.clip(1), _QUANTILES)
    return np.asarray(np.log(ratios))


def _with_first_arrivals_matched(
    behaviour: Behaviour, sides: list[pd.DataFrame], is_latest: Bools, types: pd.Index
) -> Behaviour:
    """Stretch each type's times by one step. `sides` has the recorded and the replayed arrivals."""
    models, latest = dict(behaviour.laws), [side[is_latest[side["call"]]] for side in sides]
    for kind in np.flatnonzero(types.isin(models)).tolist():
        ratios = _log_ratios(latest, "first", kind, _FEWEST_CALLS)
        if ratios is None:
            ratios = _log_ratios(sides, "first", kind, _FEWEST_CALLS)
        if ratios is not None:
            model = models[types[kind]]
            stretch = model.stretch + np.polyfit(ndtri(_QUANTILES), ratios, 2)
            models[types[kind]] = model.model_copy(update={"stretch": stretch.round(4).tolist()})
    return behaviour.model_copy(update={"laws": models})


def _with_second_arrivals_matched(
    behaviour: Behaviour, sides: list[pd.DataFrame], types: pd.Index
) -> Behaviour:
    ratios = _log_ratios(sides, "second", types.get_loc(behaviour.main_type), FEWEST_TIMES)
    if ratios is None:
        return behaviour
    pace = round(float(np.clip(behaviour.later_pace * np.exp(np.median(ratios)), 1, 2)), 3)
    return behaviour.model_copy(update={"later_pace": pace})


def _with_later_arrivals_matched(
    behaviour: Behaviour, sides: list[pd.DataFrame], types: pd.Index
) -> Behaviour:
    """Move each delay by the gap between its recorded and its replayed arrivals."""

    def by_group(table: pd.DataFrame) -> dict[tuple[int, bool, int], pd.Series]:
        table = table[(table["units"] > 1) & ~table["is_aid"]].set_index("call")
        keys = [table["kind"], table["units"] >= MANY_UNITS, table["turn"]]
        return dict(iter(table["seconds"].groupby(keys)))

    recorded, replayed = map(by_group, sides)
    delays_s = np.array([behaviour.delays_s(name) for name in types])
    for group in sorted(recorded.keys() & replayed.keys()):
        # A unit with far to go is often called off, so only the same calls can be compared.
        modelled = replayed[group][replayed[group].index.isin(recorded[group].index)]
        seconds = recorded[group][recorded[group].index.isin(modelled.index)]
        kind, has_many, turn = group
        name = types[kind]
        # A type's own stretch already matches the bulk of its first arrivals.
        is_stretched = name == behaviour.main_type or (name in behaviour.laws and not has_many)
        if len(seconds) < _FEWEST_LATER_ARRIVALS or (is_stretched and turn == Turn.FIRST):
            continue
        observed = np.quantile(seconds, _QUANTILES)
        gap_s = (observed - np.quantile(modelled, _QUANTILES)).mean()
        delay_s = delays_s[kind, int(has_many), turn]
        if delay_s or gap_s > observed.std() / len(seconds) ** 0.5:
            delays_s[kind, int(has_many), turn] = max(delay_s + gap_s, 0)
    by_type = {
        name: own.round(1).tolist() for name, own in zip(types, delays_s, strict=True) if own.any()
    }
    return behaviour.model_copy(update={"later_delay_s": by_type})
