"""Quick estimates that guide the solver and the searches. None is ever shown as a result.

The engine decides which unit goes, as in any replay. Its trip is then not drawn: the call takes
the chance of being late on that unit's route, with any wait or slow turnout added to the route.
That is steady enough to rank fleets that differ by one unit.
"""

from collections.abc import Sequence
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
from pipeline.replay.behaviour import Behaviour, TravelTimeModel
from pipeline.replay.calls import recent_calls, replay_log
from pipeline.replay.department import Department
from pipeline.replay.engine import median_trip_s
from pipeline.replay.fleet import Unit
from pipeline.replay.needs import needs_of
from pipeline.replay.replay import DAYS_A_YEAR, batches_of
from pipeline.replay.simulation import Draws, Simulation
from pipeline.replay.standards.matching import CallStandards
from pipeline.replay.standards.standard import Standard

_TRIPS, _ROUTES = 4000, 400  # the trips drawn for a lateness curve, and its points
_LONGEST_ROUTE = 8  # as a multiple of the first unit's limit
_REQUESTS, _MOST_RUNS = 30_000, 8
_FIRST_RUN = 2**30  # no replay's runs have such numbers


@dataclass(frozen=True)
class LatenessCurve:
    """The chance that a free unit is late, which rises with the time of its route.

    Attributes:
        route_s: Route times in seconds, shape (points,).
        typical_s: The median trip on each, shape (points,).
        chance: The chance of being late on each, by the position of a criterion for a first unit.
    """

    route_s: Floats
    typical_s: Floats
    chance: dict[int, Floats]

    @classmethod
    def of(
        cls, behaviour: Behaviour, standard: Standard, unit_type: str, calls: pd.DataFrame
    ) -> Self:
        """Make the curves from the fitted processing, turnout and scatter.

        Args:
            behaviour: The fitted behaviour.
            standard: What counts as on time.
            unit_type: The type of the unit.
            calls: Calls with the mix of times, priorities and types that the curves are for, and
                with the position of each one's `criterion`.
        """
        model = behaviour.travel_model(unit_type)
        longest_s = max(criterion.limit_s for criterion in standard.measuring("first"))
        route_s = _LONGEST_ROUTE * longest_s * np.linspace(0, 1, _ROUTES) ** 2
        typical_s = np.array([median_trip_s(np.array(model.curve.row), route) for route in route_s])
        chance = {}
        for number, criterion in enumerate(standard.criteria):
            if criterion.measure == "first":
                own = calls[calls["criterion"] == number]
                seconds = _drawn_responses(
                    behaviour, standard, model, own if len(own) else calls, typical_s
                )
                chance[number] = np.maximum.accumulate((seconds > criterion.limit_s).mean(axis=1))
        return cls(route_s, typical_s, chance)

    def at_pace(self, route_s: Floats, pace: Floats) -> Floats:
        """Return the routes that take as long in a usual area as these do at their areas' paces."""
        if (pace == 1).all():
            return route_s
        typical_s = self.typical_s + 1e-6 * self.route_s  # which rises even if the curve is flat
        return np.asarray(
            np.interp(pace * np.interp(route_s, self.route_s, typical_s), typical_s, self.route_s)
        )

    def __call__(self, route_s: Floats, shares: dict[int, Floats]) -> Floats:
        """Return the chance of being late on routes whose calls the criteria divide in `shares`."""
        parts = [
            share * np.interp(route_s, self.route_s, self.chance[n]) for n, share in shares.items()
        ]
        return np.asarray(np.sum(parts, axis=0))


def _drawn_responses(
    behaviour: Behaviour,
    standard: Standard,
    model: TravelTimeModel,
    calls: pd.DataFrame,
    typical_s: Floats,
) -> Floats:
    """Draw responses on the standard's clock for trips of these medians, shape (medians, trips)."""
    random = np.random.default_rng(0)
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
        before_travel_s += values[np.arange(_TRIPS), random.integers(values.shape[1], size=_TRIPS)]
    typical, curve = typical_s[:, None], model.curve
    scatter = np.array(model.scatter)[pair] * (typical / curve.usual_s) ** -curve.calming
    travel_s = typical * stretch * np.exp(model.travel_effects.on(rows) + scatter.clip(max=10))
    return np.asarray(before_travel_s + travel_s)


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

    def surrogate(self, unit_types: Sequence[str] = ()) -> "SurrogateEvaluator":
        """Return the estimate at the planned calls, for the standard's unit types or these."""
        simulation, department = self.simulation, self.department
        standards = department.standards_for(self.calls, simulation.types, unit_types)
        needing = simulation.call[standards.can_be_first(simulation.call, simulation.kind)]
        judged = np.isin(np.arange(len(self.calls)), needing) & self.calls["planned"].to_numpy(bool)
        calls = self.calls.assign(criterion=standards.criterion_of["first"])
        typical_calls, xy = calls[judged] if judged.any() else calls, calls[["x", "y"]].to_numpy()
        behaviour, kinds = (
            department.behaviour,
            simulation.types.isin(standards.standard.unit_types),
        )
        by_kind = {
            int(kind): (
                LatenessCurve.of(
                    behaviour, standards.standard, simulation.types[kind], typical_calls
                ),
                behaviour.travel_model(simulation.types[kind]).pace_at(xy),
            )
            for kind in np.flatnonzero(kinds)
        }
        draws = [run.of_kinds(kinds) for run in self.draws]
        return SurrogateEvaluator(simulation, draws, standards, judged, by_kind)


@dataclass(frozen=True)
class SurrogateEvaluator:
    """Estimates a fleet's share on time on the training calls, for a search to go by.

    Attributes:
        simulation: The training calls.
        draws: A few runs of them.
        standards: What counts as on time at each call.
        judged: Whether each call counts, shape (calls,).
        by_kind: For each kind of unit that counts, its chance of being late by the route's time,
            and its pace to each call.
    """

    simulation: Simulation
    draws: list[Draws]
    standards: CallStandards
    judged: Bools
    by_kind: dict[int, tuple[LatenessCurve, Floats]]

    @property
    def calls_a_year(self) -> float:
        """The yearly rate of the training calls that count."""
        return float(self.judged.sum() * DAYS_A_YEAR / self.simulation.days)

    def chances(self, fleet: list[Unit]) -> Floats:
        """Return each call's chance of being on time, shape (calls,); NaN if it is not judged."""
        standard, criterion = self.standards.standard, self.standards.criterion_of["first"]
        roster = self.simulation.roster(
            [unit for unit in fleet if unit.type in standard.unit_types]
        )
        routes, column, total = (
            roster.routes,
            np.append(roster.arrays.column, 0),
            np.zeros(len(self.judged)),
        )
        for draws in self.draws:
            requests, (sent, _) = draws.requests, self.simulation.send(draws, roster)
            route_s = (
                routes.seconds[requests.place, column[sent.unit]] + routes.leg_s[requests.call]
            )
            delay_s = sent.wait_s + (sent.turnout_s - requests.turnout_s) * (
                standard.clock != "travel"
            )
            counts = self.judged[requests.call] & (sent.unit >= 0) & np.isfinite(route_s)
            counts &= self.standards.can_be_first(requests.call, requests.kind)
            best = np.zeros(len(total))
            for kind, (lateness, pace) in self.by_kind.items():
                rows = np.flatnonzero(counts & (requests.kind == kind))
                call = requests.call[rows]
                seconds = lateness.at_pace(route_s[rows], pace[call]) + delay_s[rows]
                shares = {number: 1.0 * (criterion[call] == number) for number in lateness.chance}
                np.maximum.at(best, call, 1 - lateness(seconds, shares))
            total += best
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
