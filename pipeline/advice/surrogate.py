"""Quick estimates that guide the solver and the searches. None is ever shown as a result.

The engine decides which unit goes, as in any replay. Its trip is then not drawn: the call takes
the chance of being late on that unit's route, with any wait or slow turnout added to the route.
That is steady enough to rank fleets that differ by one unit.
"""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Bools, Floats
from pipeline.evaluation.intervals import SHARE_RANGE, difference, mean_of
from pipeline.evaluation.metrics import Difference
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import recent_calls, replay_log
from pipeline.replay.department import Department
from pipeline.replay.engine import median_trip_s
from pipeline.replay.fleet import Unit
from pipeline.replay.needs import needs_of
from pipeline.replay.replay import DAYS_A_YEAR, batches_of
from pipeline.replay.simulation import Draws, Simulation
from pipeline.replay.standard import Standard

_TRIPS, _ROUTES = 4000, 400  # the trips drawn for a lateness curve, and its points
_LONGEST_ROUTE = 8  # as a multiple of the first unit's limit
_REQUESTS, _MOST_RUNS = 30_000, 8
_FIRST_RUN = 2**30  # no replay's runs have such numbers


@dataclass(frozen=True)
class LatenessCurve:
    """The chance that a free unit is late, which rises with the time of its route.

    Attributes:
        route_s: Route times in seconds, shape (points,).
        chance: The chance of being late at each, shape (points,).
    """

    route_s: Floats
    chance: Floats

    @classmethod
    def of(
        cls, behaviour: Behaviour, standard: Standard, unit_type: str, calls: pd.DataFrame
    ) -> Self:
        """Make the curve from the fitted processing, turnout and scatter.

        Args:
            behaviour: The fitted behaviour.
            standard: What counts as on time.
            unit_type: The type of the unit.
            calls: Calls with the mix of times, priorities and types that the curve is for.
        """
        model, random = behaviour.travel_model(unit_type), np.random.default_rng(0)
        rows = calls.iloc[random.integers(len(calls), size=_TRIPS)]
        rows = rows.assign(hour=rows["time"].dt.hour).fillna({"call_type": "", "priority": ""})
        rank = (np.arange(_TRIPS) + 0.5) / _TRIPS
        pair, stretch = (rank * len(model.scatter)).astype(int), model.stretch_factor(ndtri(rank))
        before_travel_s = np.zeros(_TRIPS)
        if standard.clock != "travel":
            turnout_s = np.array(model.turnout_s)[pair] + model.turnout_effects.on(rows)
            before_travel_s += turnout_s.clip(0) * stretch
        if standard.clock == "call":
            values = behaviour.processing.values_for(rows)
            columns = random.integers(values.shape[1], size=_TRIPS)
            before_travel_s += values[np.arange(_TRIPS), columns]
        route_s = _LONGEST_ROUTE * standard.first_s * np.linspace(0, 1, _ROUTES) ** 2
        curve = model.curve
        typical = np.array([median_trip_s(np.array(curve.row), route) for route in route_s])[
            :, None
        ]
        scatter = np.array(model.scatter)[pair] * (typical / curve.usual_s) ** -curve.calming
        travel_s = typical * stretch * np.exp(model.travel_effects.on(rows) + scatter.clip(max=10))
        late = (before_travel_s + travel_s > standard.first_s).mean(axis=1)
        return cls(route_s, np.maximum.accumulate(late))

    def __call__(self, route_s: Floats) -> Floats:
        """Return the chance of being late on routes of these seconds, in their shape."""
        return np.asarray(np.interp(route_s, self.route_s, self.chance))


class TrainingRuns:
    """A few runs of the latest training calls, ready to be answered from any of some sites."""

    def __init__(self, department: Department, log: DispatchLog, sites: gpd.GeoDataFrame) -> None:
        """Draw the runs of `log`, and route them from `sites`, which include today's stations."""
        settings, behaviour = department.settings, department.behaviour
        log = recent_calls(replay_log(log, behaviour, settings.seed, settings.other_calls))
        self.department, self.calls = department, log.calls
        routes = department.router.routes(log.calls, sites)
        self.simulation = Simulation(log.calls, needs_of(log, behaviour), routes, behaviour)
        runs = range(int(np.clip(_REQUESTS // len(self.simulation.call), 1, _MOST_RUNS)))
        self.draws = [
            self.simulation.draw(settings.seed, _FIRST_RUN + run, settings.queue) for run in runs
        ]

    def surrogate(self, unit_types: list[str]) -> "SurrogateEvaluator":
        """Return the estimate for the first unit of these types, at the planned calls alone."""
        simulation, department = self.simulation, self.department
        kinds = simulation.types.isin(unit_types)
        needed = np.bincount(simulation.call[kinds[simulation.kind]], minlength=len(self.calls)) > 0
        judged = needed & self.calls["planned"].to_numpy(bool)
        typical_calls = self.calls[judged] if judged.any() else self.calls
        lateness = LatenessCurve.of(
            department.behaviour, department.standard, unit_types[0], typical_calls
        )
        draws = [run.of_kinds(kinds) for run in self.draws]
        counts_turnout = department.standard.clock != "travel"
        return SurrogateEvaluator(simulation, draws, unit_types, judged, lateness, counts_turnout)


@dataclass(frozen=True)
class SurrogateEvaluator:
    """Estimates a fleet's share on time on the training calls, for a search to go by.

    Attributes:
        simulation: The training calls.
        draws: A few runs of them.
        unit_types: The types that count as the first unit.
        judged: Whether each call counts, shape (calls,).
        lateness: The chance of being late by the route's time.
        counts_turnout: Whether the standard's clock includes turnout.
    """

    simulation: Simulation
    draws: list[Draws]
    unit_types: list[str]
    judged: Bools
    lateness: LatenessCurve
    counts_turnout: bool

    @property
    def calls_a_year(self) -> float:
        """The yearly rate of the training calls that count."""
        return float(self.judged.sum() * DAYS_A_YEAR / self.simulation.days)

    def chances(self, fleet: list[Unit]) -> Floats:
        """Return each call's chance of being on time, shape (calls,); NaN if it is not judged."""
        roster = self.simulation.roster([unit for unit in fleet if unit.type in self.unit_types])
        routes = roster.routes
        column, total = np.append(roster.arrays.column, 0), np.zeros(len(self.judged))
        for draws in self.draws:
            requests, (sent, _) = draws.requests, self.simulation.send(draws, roster)
            route_s = routes.seconds[requests.place, column[sent.unit]]
            route_s = route_s + routes.leg_s[requests.call]
            if self.counts_turnout:
                route_s += sent.turnout_s - requests.turnout_s
            soonest_s = np.full(len(total), np.inf)
            seconds = np.where(sent.unit < 0, np.inf, route_s + sent.wait_s)
            np.minimum.at(soonest_s, requests.call, seconds)
            soonest_s = soonest_s[self.judged]
            total[self.judged] += np.where(np.isfinite(soonest_s), 1 - self.lateness(soonest_s), 0)
        return np.where(self.judged, total / len(self.draws), np.nan)

    def share(self, fleet: list[Unit]) -> float:
        """Return the fleet's estimated share on time."""
        return self.mean(self.chances(fleet))

    def mean(self, chances: Floats) -> float:
        """Return the share on time from a result of `chances`. It is 0 if no call counts."""
        return float(chances[self.judged].mean()) if self.judged.any() else 0.0

    def change(self, new: Floats, old: Floats) -> Difference:
        """Return the change in the share on time between two results of `chances`."""
        batches = batches_of(self.simulation)
        after, before = (mean_of(side, batches, SHARE_RANGE, 0.1) for side in (new, old))
        return difference(after, before, batches, np.array_equal(new, old, equal_nan=True))
