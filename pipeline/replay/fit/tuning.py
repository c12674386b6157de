"""Replay the training calls, and stretch each travel model until its first arrivals match theirs.

The parts are fitted one at a time, and their sum can be a few per cent off: a unit that is slow
tends to be called off, and where origins are unknown some delay of busy units is in the scatter.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Bools, Floats
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.arrivals import Trips, first_of_each_type
from pipeline.replay.behaviour import FEWEST_TIMES, Behaviour
from pipeline.replay.needs import needs_of
from pipeline.replay.recorded import recorded_trips
from pipeline.replay.routes import Routes
from pipeline.replay.simulation import Simulation
from pipeline.replay.validation import with_wait_before_dispatch

_FEWEST_CALLS = 200
_ROUNDS = 3
_REQUESTS_A_ROUND = 100_000
_QUANTILES = np.linspace(0.1, 0.95, 18)


def tune_travel_models(
    behaviour: Behaviour, log: DispatchLog, in_era: Bools, routes: Routes, seed: int
) -> Behaviour:
    """Return the behaviour with `stretch` and `later_pace` tuned to the recorded arrivals.

    Args:
        behaviour: The behaviour as fitted so far.
        log: The training calls, from `replay_log`. Those that the study plans for are matched if
            there are enough of them, and otherwise all are.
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
    recorded, runs = (
        _arrival_table([record], calls),
        range(min(_REQUESTS_A_ROUND // len(needs) + 1, 30)),
    )
    roster = simulation.roster(behaviour.fleet)
    for number in range(_ROUNDS):
        if number:
            simulation = Simulation(log.calls, needs, routes, behaviour, site_ids)
        # No later run has these numbers, so the tuning does not fit the replay's own noise.
        simulated = (simulation.send(simulation.draw(seed, 2**31 + run), roster)[1] for run in runs)
        replayed = _arrival_table(
            [with_wait_before_dispatch(trips, behaviour, "dispatch") for trips in simulated], calls
        )
        behaviour = _adjust_to_record(behaviour, recorded, replayed, types)
    return behaviour


def _arrival_table(runs: list[Trips], calls: Bools) -> pd.DataFrame:
    """Return a row for each arrival at the marked calls, with its kind and seconds from dispatch.

    `first` marks the first of its type at a call, and `second` the second of any type.
    """
    parts = []
    for trips in runs:
        arriving = trips.in_arrival_order(calls)
        first = first_of_each_type(trips, arriving)
        columns = {"kind": trips.kind[arriving], "seconds": trips.on_clock("dispatch")[arriving]}
        parts.append(pd.DataFrame(columns | {"call": trips.call[arriving]}))
        parts[-1]["first"] = np.isin(arriving, first)
        parts[-1]["second"] = parts[-1].groupby("call").cumcount() == 1
    return pd.concat(parts).loc[lambda rows: np.isfinite(rows["seconds"])]


def _adjust_to_record(
    behaviour: Behaviour, recorded: pd.DataFrame, replayed: pd.DataFrame, types: pd.Index
) -> Behaviour:
    """Return the behaviour after one step that moves the replayed quantiles to the recorded."""

    def log_ratios(arrival: str, kind: int, fewest: int) -> Floats | None:
        observed, simulated = (
            table.loc[table[arrival] & (table["kind"] == kind), "seconds"]
            for table in (recorded, replayed)
        )
        if min(len(observed), len(simulated)) < fewest:
            return None
        return np.asarray(
            np.log(np.quantile(observed, _QUANTILES) / np.quantile(simulated.clip(1), _QUANTILES))
        )

    models, pace = dict(behaviour.laws), behaviour.later_pace
    for kind, name in enumerate(types):
        if name in models and (log_ratio := log_ratios("first", kind, _FEWEST_CALLS)) is not None:
            stretch = models[name].stretch + np.polyfit(ndtri(_QUANTILES), log_ratio, 2)
            models[name] = models[name].model_copy(update={"stretch": stretch.round(4).tolist()})
    second = log_ratios("second", types.get_loc(behaviour.main_type), FEWEST_TIMES)
    if behaviour.together == 1 and second is not None:
        pace = round(float(np.clip(pace * np.exp(np.median(second)), 1, 2)), 3)
    return behaviour.model_copy(update={"laws": models, "later_pace": pace})
