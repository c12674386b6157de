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

from pipeline.arrays import Bools, Floats
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.router import Routes
from pipeline.parallel import thread_map
from pipeline.replay.behaviour import FEWEST_TIMES, Behaviour, delay_groups
from pipeline.replay.calls import recorded_trips, with_wait_before_dispatch
from pipeline.replay.simulation import Simulation, needs_of
from pipeline.replay.standards import Trips, first_of_each_type, nth_arrivals

_FEWEST_CALLS, _FEWEST_LATER_ARRIVALS = 200, 15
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
    recorded = _arrival_table([record], calls)
    is_latest = _latest_calls(
        log.calls, recorded[recorded["kind"] == types.get_loc(behaviour.main_type)]
    )
    runs = range(min(_REQUESTS_A_ROUND // len(needs) + 1, 30))
    roster, units = simulation.roster(behaviour.fleet), np.bincount(simulation.call)

    def replay(simulation: Simulation, run: int) -> Trips:
        # No later run has such a number, so the tuning does not fit the replay's own noise.
        trips = simulation.send(simulation.draw(seed, 2**31 + run), roster)[1]
        return with_wait_before_dispatch(trips, simulation.behaviour, "dispatch")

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


def _arrival_table(runs: list[Trips], calls: Bools) -> pd.DataFrame:
    """Return a row for each arrival at the marked calls, with its kind and seconds from dispatch.

    `first` marks the first of its type at a call, and `second` the second of any type.
    """
    parts = []
    for trips in runs:
        arriving = trips.in_arrival_order(calls)
        columns = {
            "call": trips.call[arriving],
            "kind": trips.kind[arriving],
            "seconds": trips.on_clock("dispatch")[arriving],
            "first": np.isin(arriving, first_of_each_type(trips, arriving)),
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
    """Move each group's delay by the gap between its recorded and its replayed arrivals."""

    def by_group(table: pd.DataFrame) -> dict[str, pd.Series]:
        is_later = ~table["first"] | (table["kind"] != types.get_loc(behaviour.main_type))
        table = table[is_later & (table["units"] > 1)]
        unit_type = pd.Series(types[table["kind"]], table.index)
        groups = delay_groups(unit_type, ~table["first"].to_numpy(), table["units"].to_numpy())
        return dict(iter(table["seconds"].groupby(groups)))

    recorded, replayed = map(by_group, sides)
    # A type's own stretch already matches the bulk of its first arrivals.
    stretched = {f"first of few: {name}" for name in behaviour.laws}
    delays_s = dict(behaviour.later_delay_s)
    for group in sorted(recorded.keys() & replayed.keys() - stretched):
        if len(recorded[group]) < _FEWEST_LATER_ARRIVALS:
            continue
        observed, simulated = (np.quantile(t[group], _QUANTILES) for t in (recorded, replayed))
        gap_s, error_s = (observed - simulated).mean(), observed.std() / len(recorded[group]) ** 0.5
        if group in delays_s or gap_s > error_s:
            delays_s[group] = round(max(delays_s.get(group, 0) + float(gap_s), 0), 1)
    return behaviour.model_copy(update={"later_delay_s": delays_s})
