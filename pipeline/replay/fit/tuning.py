"""Replay the training calls, and stretch each law until its first arrivals match theirs.

The parts are fitted one at a time, and their sum can be a few per cent off: a unit that is slow
tends to be called off, and where origins are unknown some delay of busy units is in the scatter.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Bools, Floats
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import FEWEST_TIMES, Behaviour
from pipeline.replay.needs import needs_of
from pipeline.replay.recorded import recorded_trips
from pipeline.replay.routes import Routes
from pipeline.replay.simulation import Simulation
from pipeline.replay.standard import Trips, first_of_each_type
from pipeline.replay.validation import as_recorded

_FEWEST_CALLS = 200
_ROUNDS = 3
_REQUESTS_A_ROUND = 100_000
_SHARES = np.linspace(0.1, 0.95, 18)


def tuned(behaviour: Behaviour, log: DispatchLog, routes: Routes, seed: int) -> Behaviour:
    """`log` holds the training calls. Those that the study plans for are matched, if enough."""
    if not any(law.trips for law in behaviour.laws.values()):
        return behaviour
    needs = needs_of(log, behaviour)
    simulation = Simulation(log.calls, needs, routes, behaviour)
    record, types = recorded_trips(log, behaviour, simulation.types), simulation.types
    timed = record.arrived(len(log.calls))
    planned = timed & log.calls["planned"].to_numpy()
    calls = planned if planned.sum() >= _FEWEST_CALLS else timed
    recorded, runs = _times([record], calls), range(min(_REQUESTS_A_ROUND // len(needs) + 1, 30))
    for _ in range(_ROUNDS):
        roster = simulation.roster(behaviour.fleet)
        # No later run has these numbers, so the tuning is not to the chance of the replay itself.
        made = (simulation.send(simulation.draw(seed, 2**31 + run), roster)[1] for run in runs)
        replayed = _times([as_recorded(own, behaviour, "dispatch") for own in made], calls)
        behaviour = _nearer(behaviour, recorded, replayed, types)
        simulation = Simulation(log.calls, needs, routes, behaviour)
    return behaviour


def _times(runs: list[Trips], calls: Bools) -> pd.DataFrame:
    """The kind and seconds of every arrival, and whether it was the first of its type."""
    parts = []
    for trips in runs:
        arriving = trips.as_they_arrive(calls)
        first = first_of_each_type(trips, arriving, "dispatch").trip
        own = {"kind": trips.kind[arriving], "seconds": trips.on_clock("dispatch")[arriving]}
        parts.append(pd.DataFrame(own | {"call": trips.call[arriving]}))
        parts[-1]["first"] = np.isin(arriving, first)
        parts[-1]["second"] = parts[-1].groupby("call").cumcount() == 1
    return pd.concat(parts).loc[lambda rows: np.isfinite(rows["seconds"])]


def _nearer(
    behaviour: Behaviour, recorded: pd.DataFrame, replayed: pd.DataFrame, types: pd.Index
) -> Behaviour:
    def gaps(rows: str, kind: int, fewest: int) -> Floats | None:
        real, made = (t.loc[t[rows] & (t["kind"] == kind), "seconds"] for t in (recorded, replayed))
        if min(len(real), len(made)) < fewest:
            return None
        return np.asarray(np.log(np.quantile(real, _SHARES) / np.quantile(made.clip(1), _SHARES)))

    laws, pace = dict(behaviour.laws), behaviour.later_pace
    for kind, name in enumerate(types):
        if name in laws and (gap := gaps("first", kind, _FEWEST_CALLS)) is not None:
            stretch = laws[name].stretch + np.polyfit(ndtri(_SHARES), gap, 2)
            laws[name] = laws[name].model_copy(update={"stretch": stretch.round(4).tolist()})
    second = gaps("second", types.get_loc(behaviour.main_type), FEWEST_TIMES)
    if behaviour.together == 1 and second is not None:
        pace = round(float(np.clip(pace * np.exp(np.median(second)), 1, 2)), 3)
    return behaviour.model_copy(update={"laws": laws, "later_pace": pace})
