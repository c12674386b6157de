"""A replay that is quick and steady enough to search with.

The engine decides which unit goes, as in any replay. Its trip is then not drawn: the call takes
the chance of being late on that unit's route, with any wait added to the route.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.evaluation.intervals import Sample, difference
from pipeline.evaluation.metrics import Difference
from pipeline.evaluation.travel_matrix import mean_of
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.calls import in_order, latest
from pipeline.replay.department import Department, by_days
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import POSTED, Unit
from pipeline.replay.lateness import Lateness
from pipeline.replay.needs import needs_of
from pipeline.replay.simulation import Draws, Simulation

_REQUESTS, _MOST_RUNS = 30_000, 8
_OWN_RUNS = 2**30  # numbers that no replay's runs have
_FEWEST_PLANNED = 100


class Rehearsal:
    """The latest calls of a log, ready to be answered from any of these sites."""

    def __init__(self, department: Department, log: DispatchLog, sites: gpd.GeoDataFrame) -> None:
        settings, behaviour = department.settings, department.behaviour
        log = latest(in_order(log, settings.seed, settings.other_calls))
        self.department, self.calls = department, log.calls
        routes = department.router.routes(log.calls, sites)
        self.simulation = Simulation(log.calls, needs_of(log, behaviour), routes, behaviour)
        self.sample, span_s = by_days(self.simulation.time_s)
        self.years = span_s / (365.25 * DAY_S)
        runs = range(int(np.clip(_REQUESTS // len(self.simulation.call), 1, _MOST_RUNS)))
        self.draws = [
            self.simulation.draw(settings.seed, _OWN_RUNS + r, settings.queue) for r in runs
        ]

    def judge(self, types: list[str]) -> "Judge":
        """Of the first unit of these types: at the planned calls, or at all if those are few."""
        simulation, department = self.simulation, self.department
        kinds = simulation.types.isin(types)
        needed = np.bincount(simulation.call[kinds[simulation.kind]], minlength=len(self.calls)) > 0
        planned = needed & self.calls["planned"].to_numpy(bool)
        judged = planned if planned.sum() >= min(_FEWEST_PLANNED, needed.sum() / 2) else needed
        like = self.calls[judged] if judged.any() else self.calls
        lateness = Lateness.of(department.behaviour, department.standard, types[0], like)
        draws = [own.of_kinds(kinds) for own in self.draws]
        return Judge(simulation, draws, types, judged, lateness, self.sample, self.years)


@dataclass(frozen=True)
class Judge:
    """`judged` marks the calls that count. A chance has an entry a call, NaN for the others."""

    simulation: Simulation
    draws: list[Draws]
    types: list[str]
    judged: Bools
    lateness: Lateness
    sample: Sample
    years: float

    @property
    def calls_a_year(self) -> float:
        """Of those that count."""
        return float(self.judged.sum() / self.years)

    def chances(self, fleet: list[Unit]) -> Floats:
        """That each call's first unit is on time."""
        routes = self.simulation.routes
        roster = self.simulation.roster([unit for unit in fleet if unit.type in self.types])
        column, total = np.append(roster.arrays.column, 0), np.zeros(len(self.judged))
        for draws in self.draws:
            asked, (sent, _) = draws.requests, self.simulation.send(draws, roster)
            seconds = routes.seconds[asked.place, column[sent.unit]] + asked.leg_s + sent.wait_s
            soonest = np.full(len(total), np.inf)
            np.minimum.at(soonest, asked.call, np.where(sent.unit < 0, np.inf, seconds))
            total[self.judged] += self._on_time(soonest[self.judged])
        return np.where(self.judged, total / len(self.draws), np.nan)

    def _on_time(self, route_s: Floats) -> Floats:
        return np.where(np.isfinite(route_s), 1 - self.lateness(route_s), 0)

    def share(self, fleet: list[Unit]) -> float:
        """On time."""
        return float(self.chances(fleet)[self.judged].mean())

    def ceiling(self, site_ids: Ints, with_posted: bool) -> float:
        """The share on time if each of these stations always had a unit free."""
        sites = np.append(site_ids, [POSTED] * with_posted).astype(int)
        seconds = self.simulation.routes.between(sites, np.flatnonzero(self.judged)[:, None])
        return float(self._on_time(seconds.min(axis=1)).mean())

    def change(self, new: Floats, old: Floats) -> Difference:
        """In the share on time, between two results of `chances`."""
        after, before = (mean_of(own, self.sample, usual_change=0.1) for own in (new, old))
        return difference(after, before, self.sample, np.array_equal(new, old, equal_nan=True))
