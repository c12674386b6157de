"""The replay: the one evaluator, which gives every published response time and share on time."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import POSTED
from pipeline.model.evaluation.intervals import Sample, difference
from pipeline.model.evaluation.metrics import Difference
from pipeline.parallel import thread_map
from pipeline.replay.calls import recorded_trips, replay_log
from pipeline.replay.counts import (
    Count,
    CriterionCounts,
    FirstArrivals,
    Runner,
    RunStatistics,
    Total,
    count_criteria,
    count_first_arrivals,
    count_statistics,
)
from pipeline.replay.department import Department, DeploymentRoutes
from pipeline.replay.deployment import Deployment, with_substitutions
from pipeline.replay.fleet import DAY_S
from pipeline.replay.simulation import Draws, Roster, Simulation, draw_needs, needs_of
from pipeline.replay.standards import CallStandards, TimedArrivals, Trips

DAYS_A_YEAR = 365.25
# With so many timed calls in all runs, chance moves a share on time by about 0.15 points.
_TIMED_CALLS_WANTED = 80_000
_FEWEST_RUNS, _MOST_RUNS = 4, 400
_MOST_REQUESTS = 30_000_000  # in all the runs of one deployment
_MOST_REQUESTS_KEPT = 2_000_000  # as draws, which take about 90 bytes each
_MOST_ROUTES_TO_COPY = 5_000_000
_MOST_RESULTS_KEPT, _MOST_CRITERIA_KEPT = 24, 10_000_000  # the latter in pairs with a call
_MOST_BLOCKS = 12  # of days, which the intervals resample as they do months
_RUNS_LISTED, _ROWS_LISTED = 10, 1_000_000


@dataclass(frozen=True)
class CallSample:
    """The calls to replay.

    Attributes:
        log: The calls and their units. Those marked `planned` are judged, and the others only keep
            units busy.
        after_training: Whether they are apart from the training calls, on which the advice is
            chosen. The fit may still have seen them.
        description: What they are, such as "the calls of the last 12 months".
        days: The days that they cover, if that is not all from the first call to the last.
        has_record: Whether their recorded times are real. A forecast's are not.
        tells_units: Whether the log says what each call was sent. If not, that is drawn.
        runs: The number of runs in place of `replay.runs: auto`, if it is fixed.
    """

    log: DispatchLog
    after_training: bool
    description: str = "the latest calls"
    days: float | None = None
    has_record: bool = True
    tells_units: bool = True
    runs: int | None = None


class Replay:
    """Answers one sample of calls with any deployment, always on the same random numbers.

    A deployment's figures depend on nothing else that is replayed, so they are the same in every
    stage, command and notebook. Routes, draws and results are kept for further deployments.

    Attributes:
        department: The department as it is today.
        sample: The calls.
        log: Their log, in order of time.
        needs: A row for each unit that they need.
        planned: Whether the study plans for each call, shape (calls,).
        routes: The routes to them.
    """

    def __init__(self, department: Department, sample: CallSample) -> None:
        """Prepare to replay `sample`. Nothing is routed or drawn until a figure is asked for."""
        settings, behaviour = department.settings, department.behaviour
        self.department, self.sample = department, sample
        self.log = replay_log(sample.log, behaviour, settings.seed, settings.other_calls)
        if sample.tells_units:
            self.needs = needs_of(self.log, behaviour)
        else:
            self.needs = draw_needs(self.log.calls, behaviour.packages, settings.seed)
        self.planned = self.log.calls["planned"].to_numpy(bool)
        self.routes = DeploymentRoutes(department, self.log.calls)
        self._drawn: dict[tuple[str, ...], list[Draws]] = {}
        self._further: dict[int, Draws] = {}
        self._latest_roster: dict[Hashable, Roster] = {}
        self._first_arrivals: dict[Hashable, FirstArrivals] = {}
        self._statistics: dict[Hashable, RunStatistics] = {}
        self._criterion_counts: dict[Hashable, CriterionCounts] = {}
        self._judged: dict[tuple[str, ...], Bools] = {}
        self._standards: dict[tuple[str, ...], CallStandards] = {}

    @cached_property
    def simulation(self) -> Simulation:
        """The calls with today's needs and today's roads."""
        return self._simulation_of(self.needs)

    def _simulation_of(self, needs: pd.DataFrame) -> Simulation:
        department = self.department
        routes, site_ids = self.routes.of(department.today), department.sites_by_id.index.tolist()
        return Simulation(self.log.calls, needs, routes, department.behaviour, site_ids)

    @cached_property
    def batches(self) -> Sample:
        """The calls in the batches that intervals resample."""
        return batches_of(self.simulation)

    @cached_property
    def runs(self) -> int:
        """The number of runs, which depends on the calls and the settings alone."""
        if (runs := self.department.settings.runs) != "auto":
            return runs
        wanted = np.ceil(_TIMED_CALLS_WANTED / max(self.judged().sum(), 1))
        affordable = min(wanted, _MOST_REQUESTS // len(self.needs))
        return self.sample.runs or int(np.clip(affordable, _FEWEST_RUNS, _MOST_RUNS))

    @property
    def years(self) -> float:
        """The time that the calls cover."""
        return (self.sample.days or self.simulation.days) / DAYS_A_YEAR

    @cached_property
    def first_due(self) -> Ints:
        """The id of today's nearest station to each call, shape (calls,)."""
        return self.routes.nearest(self.department.today)

    @cached_property
    def record(self) -> Trips:
        """What the records say became of each unit that was sent."""
        return recorded_trips(self.log, self.department.behaviour, self.simulation.types)

    def judged(self, unit_types: Sequence[str] = ()) -> Bools:
        """Mark the calls that count, shape (calls,). They are the same under every deployment.

        They are the planned calls that fit a standard for a first unit, and that today need a unit
        of its types, or of these.
        """
        if (key := tuple(unit_types)) not in self._judged:
            call, kind = self.simulation.call, self.simulation.kind
            calls = call[self.standards(unit_types).can_be_first(call, kind)]
            self._judged[key] = self.planned & (np.bincount(calls, minlength=len(self.planned)) > 0)
        return self._judged[key]

    def first_arrivals(
        self, deployment: Deployment, unit_types: Sequence[str] = (), judged: Bools | None = None
    ) -> FirstArrivals:
        """Replay a deployment, and time the first unit at each call.

        Args:
            deployment: The stations, units and practices.
            unit_types: The types that count as the first unit, if not the standard's.
            judged: The calls that count, shape (calls,), if not those of `judged`.
        """
        judged = self.judged(unit_types) if judged is None else judged
        key = self._first_arrivals_key(deployment, unit_types, judged)
        if key not in self._first_arrivals:  # a runner's route tables are slow to build
            runner = self.runner(deployment, unit_types, judged)
            simulation = runner.simulation
            types = simulation.types_answering_for(runner.standards.standard.unit_types)
            runner = replace(
                runner,
                needed=simulation.types.isin(types)[simulation.kind],
                drawn=self._draws(types) if simulation is self.simulation else None,
            )
            _forget_oldest(self._first_arrivals)
            self._first_arrivals[key] = runner.total(count_first_arrivals, self.runs)
        self._first_arrivals[key] = self._first_arrivals.pop(key)
        return self._first_arrivals[key]

    def statistics(self, deployment: Deployment, judged: Bools | None = None) -> RunStatistics:
        """Replay a deployment with all its types of unit, for the later arrivals and workload."""
        runner = self.drawn_runner(deployment, self.planned if judged is None else judged)
        if (key := _statistics_key(runner)) not in self._statistics:
            self._count_in_full(runner, [])
        return self._statistics[key]

    def count(self, runner: Runner, count: Count[Total]) -> Total:
        """Return some other count of a `drawn_runner`, and find its `statistics` on the way."""
        if _statistics_key(runner) in self._statistics:
            return runner.total(count, self.runs)
        total: Total = self._count_in_full(runner, [count])[0]
        return total

    def criterion_counts(self, deployment: Deployment) -> CriterionCounts:
        """Replay a deployment with all its units, and time the planned calls by each criterion.

        The same pass finds its `first_arrivals`.
        """
        counts, key = self._criterion_counts, deployment.key()
        if key not in counts:
            size = len(self.department.standard.criteria) * len(self.planned)
            runner = self._criteria_runner(deployment)
            totals = runner.totals([count_criteria, count_first_arrivals], self.runs)
            _forget_oldest(counts, int(np.clip(_MOST_CRITERIA_KEPT // size, 2, _MOST_RESULTS_KEPT)))
            counts[key] = totals[0]
            self._keep_first_arrivals(runner, totals[1])
        counts[key] = counts.pop(key)
        return counts[key]

    def change_on_time(
        self, after: Deployment, before: Deployment, unit_types: Sequence[str] = ()
    ) -> Difference:
        """Return the change in the first unit's share on time."""
        new, old = (
            self.first_arrivals(side, unit_types).by_batch.measures(self.runs)["on_time"]
            for side in (after, before)
        )
        types = self.standards(unit_types).standard.unit_types
        return difference(new, old, self.batches, after.key(types) == before.key(types))

    def recorded_arriving(self, calls: Bools) -> Ints:
        """Return the positions in `record` of the units that reached the marked calls, in order."""
        return self.record.in_arrival_order(calls & self.sample.has_record)

    @cached_property
    def recorded_by_criterion(self) -> list[TimedArrivals]:
        """The recorded arrivals that each criterion times, at the planned calls."""
        arriving, standards = self.recorded_arriving(self.planned), self.standards()
        numbers = range(len(standards.standard.criteria))
        return [standards.by_criterion(number, self.record, arriving) for number in numbers]

    def recorded_first(self, calls: Bools) -> TimedArrivals:
        """Return the recorded first unit at each of the marked calls that has one."""
        return self.standards().arrivals("first", self.record, self.recorded_arriving(calls))

    def responses(self, deployment: Deployment) -> pd.DataFrame:
        """Return a row for each unit sent to a planned call, in the first few runs.

        docs/reference/outputs.md lists the columns, which are those of replay/today.parquet.
        """
        runner = self.drawn_runner(deployment, self.planned)
        fleet, needs = runner.roster.fleet, with_substitutions(self.needs, deployment.substitutions)
        sites = pd.array([None if u.site_id == POSTED else u.site_id for u in fleet], "Int64")
        rows_a_run = max(self.planned[self.simulation.call].sum(), 1)

        def listed(run: int) -> pd.DataFrame:
            outcome = runner.run(run)
            draws, sent, trips = outcome.draws, outcome.sent, outcome.trips
            rows = np.flatnonzero(outcome.judged[trips.call] & (sent.unit >= 0))
            rows = rows[np.argsort(draws.need[rows])]
            table = {
                "row": self.log.calls["row"].to_numpy()[trips.call[rows]],
                "run": run,
                "unit_type": needs["spelled"].array[draws.need[rows]],
                "site_id": sites.take(sent.unit[rows]),
                "response_s": trips.on_clock("dispatch")[rows].round(1),
                "unit": pd.array([unit.name for unit in fleet], dtype=str).take(sent.unit[rows]),
                "processing_s": trips.dispatch_s[rows].round(1),
                "wait_s": sent.wait_s[rows].round(1),
                "travel_s": sent.travel_s[rows].round(1),
            }
            return pd.DataFrame(table)

        runs = min(self.runs, np.clip(_ROWS_LISTED // rows_a_run, 1, _RUNS_LISTED))
        return pd.concat(thread_map(listed, range(runs)), ignore_index=True)

    def runner(
        self, deployment: Deployment, unit_types: Sequence[str] = (), judged: Bools | None = None
    ) -> Runner:
        """Return what a worker needs to run a deployment. The arguments are `first_arrivals`'s."""
        simulation, standards = self.simulation, self.standards(unit_types)
        if deployment.substitutions:  # which may bring in a new type of unit
            simulation = self._simulation_of(
                with_substitutions(self.needs, deployment.substitutions)
            )
            standards = self.department.standards_for(self.log.calls, simulation.types, unit_types)
        return Runner(
            simulation=simulation,
            roster=self._roster(simulation, deployment),
            deployment=deployment,
            settings=self.department.settings,
            standards=standards,
            judged=self.judged(unit_types) if judged is None else judged,
            batch=self.batches.batch,
            batches=self.batches.batches,
            needed=np.ones(len(self.needs), dtype=bool),
        )

    def drawn_runner(self, deployment: Deployment, judged: Bools | None = None) -> Runner:
        """Return a `runner` for this replay's own runs, which shares their draws with others."""
        runner = self.runner(deployment, judged=judged)
        is_shared = runner.simulation is self.simulation
        return replace(runner, drawn=self._draws()) if is_shared else runner

    def standards(self, unit_types: Sequence[str] = ()) -> CallStandards:
        """Return what is on time at each call, perhaps with other types as the first unit."""
        if (key := self._other_first_types(unit_types)) not in self._standards:
            calls, types = self.log.calls, self.simulation.types
            self._standards[key] = self.department.standards_for(calls, types, key)
        return self._standards[key]

    def further_draws(self, run: int) -> Draws:
        """Return the draws of a run that is none of the replay's own. Some are kept."""
        if run in self._further:
            return self._further[run]
        settings = self.department.settings
        draws = self.simulation.draw(settings.seed, run, settings.queue)
        if len(self._further) * len(self.needs) < _MOST_REQUESTS_KEPT // 2:
            self._further[run] = draws
        return draws

    @property
    def is_large(self) -> bool:
        """Whether its routes take so much memory that a second process should not build its own."""
        return len(self.department.today.stations) * len(self.planned) > _MOST_ROUTES_TO_COPY

    def forget_latest_routes(self) -> None:
        """Free the route tables of the latest deployment. They are built again if needed."""
        self._latest_roster.clear()

    def _criteria_runner(self, deployment: Deployment) -> Runner:
        """Return a runner that does no more than the criteria need.

        No type waits for another. So a type that no criterion times is not dispatched, and one that
        is as it is today keeps today's trips.
        """
        if deployment.substitutions or deployment.call_factor != 1:
            return self.drawn_runner(deployment, self.planned)
        runner = self._timing_runner(deployment)
        today, types, kind = self.department.today, self.simulation.types, self.simulation.kind
        is_same = np.array([deployment.type_key(name) == today.type_key(name) for name in types])
        is_same &= ~types.isin(self.department.standard.unit_types)
        if (runner.needed & is_same[kind]).any() and self._todays_trips:
            timed_today, trips_by_run = self._todays_trips
            if timed_today[runner.timed].all():  # which larger crews could undo
                others = [trips.take(is_same[trips.kind]) for trips in trips_by_run]
                runner = replace(runner, needed=runner.needed & ~is_same[kind], other_trips=others)
        return self._with_draws(runner)

    def _timing_runner(self, deployment: Deployment) -> Runner:
        """Return a runner of the trips that a criterion could time, and of all of their types."""
        runner, simulation = self.runner(deployment, judged=self.planned), self.simulation
        call, kind = simulation.call, simulation.kind
        crew = np.fmax(simulation.largest_crews(runner.roster), runner.standards.usual_crew)
        timed = runner.standards.may_be_timed(call, kind, crew[kind]) & self.planned[call]
        return replace(runner, needed=np.isin(kind, kind[timed]), timed=timed)

    def _with_draws(self, runner: Runner) -> Runner:
        kinds = np.unique(self.simulation.kind[runner.needed])
        return replace(runner, drawn=self._draws(list(self.simulation.types[kinds])))

    @cached_property
    def _todays_trips(self) -> tuple[Bools, list[Trips]] | None:
        """The needs that could be timed today, and each run's trips for them, if those fit."""
        if not self.department.has_stations or self._draws() is None:
            return None
        runner = self._with_draws(self._timing_runner(self.department.today))
        assert runner.timed is not None
        return runner.timed, thread_map(lambda run: runner.run(run).trips, range(self.runs))

    def _count_in_full(self, runner: Runner, others: list[Count[Total]]) -> list[Total]:
        """Keep a runner's statistics and first arrivals, and return the totals of other counts."""
        counts: list[Count[Any]] = [count_statistics, count_first_arrivals, *others]
        statistics, first, *totals = runner.totals(counts, self.runs)
        _forget_oldest(self._statistics)
        self._statistics[_statistics_key(runner)] = statistics
        self._keep_first_arrivals(runner, first)
        return totals

    def _keep_first_arrivals(self, runner: Runner, first: FirstArrivals) -> None:
        judged = runner.judged
        if not runner.deployment.substitutions:  # then no call that this leaves out has a first
            judged = judged & self.judged()
        _forget_oldest(self._first_arrivals)
        self._first_arrivals[self._first_arrivals_key(runner.deployment, (), judged)] = first

    def _first_arrivals_key(
        self, deployment: Deployment, unit_types: Sequence[str], judged: Bools
    ) -> Hashable:
        types = self.standards(unit_types).standard.unit_types
        return deployment.key(types), self._other_first_types(unit_types), judged.tobytes()

    def _other_first_types(self, unit_types: Sequence[str]) -> tuple[str, ...]:
        """Return the types that count as the first unit, or none if they are the standard's own."""
        criteria = self.department.standard.measuring("first")
        is_usual = all(criterion.unit_types == list(unit_types) for criterion in criteria)
        return () if is_usual else tuple(unit_types)

    def _roster(self, simulation: Simulation, deployment: Deployment) -> Roster:
        """Put a deployment in the engine's form. Today's and the latest route tables are kept."""
        fleet, closest, today = deployment.fleet, deployment.closest_dispatch, self.department.today
        stations = deployment.stations
        new = stations.geometry[~stations.index.isin(today.stations.index)]
        if new.empty and deployment.roads is None and not closest:
            return simulation.roster(fleet, like=self._todays_roster)
        key = (*new.index, *new.to_wkb(), deployment.roads_key, closest)
        if key not in self._latest_roster:
            self._latest_roster.clear()
            routes = self.routes.of(deployment)
            self._latest_roster[key] = simulation.roster([], routes, closest)
        return simulation.roster(fleet, closest=closest, like=self._latest_roster[key])

    @cached_property
    def _todays_roster(self) -> Roster:
        return self.simulation.roster([])

    def _draws(self, unit_types: list[str] | None = None) -> list[Draws] | None:
        """Return every run's draws, for these types or all, or None if they would not fit."""
        simulation, settings = self.simulation, self.department.settings
        types = list(simulation.types) if unit_types is None else unit_types
        kinds = simulation.types.isin(types)
        requests = kinds[simulation.kind].sum() + len(self.planned) / 10
        if self.runs * requests > _MOST_REQUESTS_KEPT:
            return None
        if tuple(types) not in self._drawn:
            whole = None if kinds.all() else self._draws()

            def draw(run: int) -> Draws:
                draws = whole[run] if whole else simulation.draw(settings.seed, run, settings.queue)
                return draws if kinds.all() else draws.of_kinds(kinds)

            # Scenarios often alternate between two sets of types, so the latest is kept too.
            latest = None if self.is_large else next(reversed(self._drawn), None)
            self._drawn = {k: own for k, own in self._drawn.items() if own is whole or k == latest}
            self._drawn[tuple(types)] = thread_map(draw, range(self.runs))
        return self._drawn[tuple(types)]


def batches_of(simulation: Simulation) -> Sample:
    """Deal a simulation's calls into batches, within up to 12 blocks of days."""
    time_s: Floats = simulation.time_s
    blocks = min(simulation.days, _MOST_BLOCKS)
    block = (time_s * blocks // (simulation.days * DAY_S)).astype(int)
    return Sample.of(np.arange(len(time_s)), np.ones(len(time_s)), block, blocks)


def _statistics_key(runner: Runner) -> Hashable:
    names = tuple(unit.name for unit in runner.roster.fleet)
    return runner.deployment.key(), runner.judged.tobytes(), names


def _forget_oldest(results: dict[Hashable, Total], most: int = _MOST_RESULTS_KEPT) -> None:
    """Make room for one more result, so that a long search does not fill the memory."""
    if len(results) >= most:
        del results[next(iter(results))]
