"""Run one deployment many times, and count what happens in a form that adds up over runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, Self, TypeVar

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_sums, percentile_from_counts
from pipeline.model.evaluation.intervals import SHARE_RANGE, Statistic, percentile_of, ratio_of
from pipeline.parallel import parallel_map
from pipeline.replay.deployment import Deployment
from pipeline.replay.engine import Dispatches
from pipeline.replay.fleet import DAY_S
from pipeline.replay.metrics import LateCauses, Response
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.simulation import Draws, Roster, Simulation
from pipeline.replay.standards import CallStandards, LateCause, TimedArrivals, Trips

# A bin holds the seconds up to its edge. The last is for calls that are never reached.
_EVEN_UP_TO_S, _EVEN_BIN_S = 900, 2
_EDGES = np.r_[
    np.arange(0, _EVEN_UP_TO_S, _EVEN_BIN_S), np.geomspace(_EVEN_UP_TO_S, 1e7, 250), np.inf
]
_USUAL_CHANGE_S, _USUAL_CHANGE_IN_CHANCE = 60.0, 0.5
MOST_AT_ONCE = 400  # calls under way
_JOBS = 8  # a fixed split, so that the sums do not depend on the number of cores
_REQUESTS_AT_ONCE = 200_000  # in the runs that a job holds, at about 250 bytes each


@dataclass(frozen=True)
class Additive:
    """A record of counts and sums, which adds to another field by field."""

    def __add__(self, other: Self) -> Self:
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return type(self)(**sums)


@dataclass(frozen=True)
class Histogram(Additive):
    """The response times of several groups of calls, summed over runs.

    Attributes:
        counts: The number of times in each bin, shape (groups, bins).
        total_s: The sum of the times of the calls that were reached, shape (groups,).
        on_time: The number of times within the limit, shape (groups,).
    """

    counts: Floats
    total_s: Floats
    on_time: Floats

    @classmethod
    def of(cls, seconds: Floats, group: Ints, groups: int, limit_s: Floats | float) -> Self:
        """Count response times by group.

        Args:
            seconds: The times, infinite for a call that is never reached, shape (times,).
            group: The number of each time's group, from 0, shape (times,).
            groups: The number of groups.
            limit_s: The longest time that is on time, for all or for each.
        """
        bins = _bins(seconds)
        counts = np.bincount(group * len(_EDGES) + bins, minlength=groups * len(_EDGES))
        return cls(
            counts.reshape(groups, len(_EDGES)).astype(float),
            group_sums(group, np.where(np.isfinite(seconds), seconds, 0), groups),
            group_sums(group, 1.0 * (seconds <= limit_s), groups),
        )

    def response(self, runs: int, group: int | slice = slice(None)) -> Response:
        """Return the figures of one group, or of all together, for one of `runs` runs."""
        chosen = np.zeros((1, len(self.counts)))
        chosen[0, group] = 1
        figures = {key: measure.of_draws(chosen)[0] for key, measure in self.measures(runs).items()}
        return Response(
            calls=round(self.counts[group].sum() / runs, 1),
            **{key: round(v, 5) if np.isfinite(v) else None for key, v in figures.items()},
        )

    def percentiles(self, shares: Floats, group: int) -> Floats:
        """Return the seconds within which each share of one group's calls is reached."""
        cumulative = self.counts[group].cumsum()[None].repeat(len(shares), 0)
        return percentile_from_counts(_EDGES, cumulative, shares[:, None])

    def measures(self, runs: int) -> dict[str, Statistic]:
        """Return a measure for each figure of `Response`, with the groups as its batches."""
        timed, reached = self.counts.sum(axis=1), self.counts[:, :-1].sum(axis=1)
        calls, cumulative = float(timed.sum() / runs), self.counts.cumsum(axis=1)
        # Runs are summed, so no call has a single value, and the usual change stands in for it.
        one_call, no_values = runs / max(timed.sum(), 1), np.zeros(1)

        def percentile_measure(share: float) -> Statistic:
            around = np.array([[share - 0.05], [share + 0.05]])
            overall = cumulative.sum(axis=0)[None].repeat(2, 0)
            below, above = percentile_from_counts(_EDGES, overall, around)
            return Statistic(
                percentile_of(_EDGES, cumulative, share),
                no_values,
                (above - below) / 0.1 * one_call,
                calls,
                _USUAL_CHANGE_IN_CHANCE,
            )

        mean = ratio_of(self.total_s, reached)
        return {
            "on_time": share_measure(self.on_time, timed, runs),
            "median_s": percentile_measure(0.5),
            "p90_s": percentile_measure(0.9),
            "mean_s": Statistic(mean, no_values, one_call, calls, _USUAL_CHANGE_S),
        }


def _bins(seconds: Floats) -> Ints:
    """Return the bin of each time. Most are among the even bins, and need no search."""
    is_even = seconds <= _EVEN_UP_TO_S
    bins: Ints = np.ceil(np.where(is_even, seconds, 0).clip(0) / _EVEN_BIN_S).astype(int)
    bins[~is_even] = np.searchsorted(_EDGES, seconds[~is_even])
    return bins


def share_measure(on_time: Floats, timed: Floats, runs: int) -> Statistic:
    """Return the share on time as a measure, from each batch's counts summed over `runs` runs."""
    one_call, calls = runs / max(timed.sum(), 1), float(timed.sum() / runs)
    share = ratio_of(on_time, timed)
    return Statistic(share, np.zeros(1), one_call, calls, _USUAL_CHANGE_IN_CHANCE, SHARE_RANGE)


Total = TypeVar("Total", bound=Additive)


@dataclass(frozen=True)
class Runner:
    """All that a worker needs to run one deployment.

    Attributes:
        simulation: The calls and the behaviour.
        roster: The deployment's units and routes.
        deployment: Its practices and its number of calls.
        settings: The replay's settings.
        standards: What counts as on time at each call.
        judged: Whether each call's response counts, shape (calls,).
        batch: Each call's batch in the intervals, shape (calls,).
        batches: The number of batches.
        needed: Whether each need is requested at all, shape (needs,).
        drawn: The draws of every run, if they are already made.
        timed: Whether each need's trip is kept, if not all are, shape (needs,). Then only the
            arrivals may be counted.
        other_trips: Each run's kept trips by the types that are not `needed`, if those are known.
    """

    simulation: Simulation
    roster: Roster
    deployment: Deployment
    settings: ReplaySettings
    standards: CallStandards
    judged: Bools
    batch: Ints
    batches: int
    needed: Bools
    drawn: list[Draws] | None = None
    timed: Bools | None = None
    other_trips: list[Trips] | None = None

    def run(self, run: int) -> "RunOutcome":
        """Draw and dispatch the run with this number."""
        draws = self.draws(run)
        copies = len(draws.call_time_s) - len(self.judged)
        judged = np.pad(self.judged, (0, copies)) if copies else self.judged
        sent, trips = self.simulation.send(draws, self.roster)
        if self.timed is not None and not (kept := self.timed[draws.need]).all():
            trips = trips.take(kept)
        if self.other_trips:
            trips = Trips.joined([trips, self.other_trips[run]])
        return RunOutcome(draws, sent, trips, judged, self.standards)

    def draws(self, run: int) -> Draws:
        """Return the draws of the run with this number, under the deployment's practices."""
        settings = self.settings
        if self.drawn:
            return self.under_practices(self.drawn[run], run)
        return self.under_practices(self.simulation.draw(settings.seed, run, settings.queue), run)

    def under_practices(self, draws: Draws, run: int) -> Draws:
        """Return a run's needed draws, with the deployment's number of calls and its processing."""
        settings, deployment = self.settings, self.deployment
        if deployment.call_factor != 1:
            factor = deployment.call_factor
            draws = self.simulation.with_call_factor(draws, factor, settings.seed, run)
        if deployment.processing_shift_s:
            draws = draws.with_processing(deployment.processing_shift_s)
        if not (needed := self.needed[draws.need]).all():
            draws = draws.take(needed)
        return draws

    def total(self, count: "Count[Total]", runs: int) -> Total:
        """Return the sum of `count` over all runs, on the local cores or the study's cluster."""
        total: Total = self.totals([count], runs)[0]
        return total

    def totals(self, counts: Sequence["Count[Any]"], runs: int) -> list[Any]:
        """Return the `total` of each of several counts, from one pass of the engine."""
        jobs = [range(first, runs, _JOBS) for first in range(min(_JOBS, runs))]
        # The work is nearly all the engine's, so threads serve better than a pool at any length.
        by_job = parallel_map(
            partial(_count_job, counts, self),
            jobs,
            0,
            self.settings.scheduler,
            short_jobs_in_threads=True,
        )
        return reduce(_add_each, by_job)


@dataclass(frozen=True)
class RunOutcome:
    """What happened in one run.

    Attributes:
        draws: What chance decided.
        sent: What the engine did with each request.
        trips: The same in the form of a record.
        judged: Whether each of the run's calls counts. Copies of calls only keep units busy.
        standards: What counts as on time at each call.
    """

    draws: Draws
    sent: Dispatches
    trips: Trips
    judged: Bools
    standards: CallStandards


@dataclass(frozen=True)
class Runs:
    """Several runs. Their arrivals are timed all at once, since many a run is only a few calls."""

    each: list[RunOutcome]

    @cached_property
    def trips(self) -> Trips:
        """The trips of all the runs, end to end. Each run has numbers of its own for its calls."""
        calls = len(self.each[0].judged)
        return Trips.joined(
            [run.trips._replace(call=run.trips.call + n * calls) for n, run in enumerate(self.each)]
        )

    @cached_property
    def standards(self) -> CallStandards:
        """What counts as on time at each of those calls."""
        return self.each[0].standards.repeated(len(self.each[0].judged), len(self.each))

    def arrivals(self, arrival: str) -> tuple[Ints, Floats, Floats]:
        """Return the call, the seconds and the limit of one of `ARRIVALS`, in every run."""
        return self._by_call(self.standards.arrivals(arrival, self.trips, self.arriving))

    def by_criterion(self, number: int) -> tuple[Ints, Floats, Floats]:
        """Return the same for all the calls that one criterion times."""
        return self._by_call(self.standards.by_criterion(number, self.trips, self.arriving))

    @cached_property
    def judged(self) -> Bools:
        """Whether each of those calls counts."""
        return np.tile(self.each[0].judged, len(self.each))

    @cached_property
    def arriving(self) -> Ints:
        """The positions of the trips to the judged calls, by call and then by arrival."""
        return self.trips.in_arrival_order(self.judged)

    def _by_call(self, timed: TimedArrivals) -> tuple[Ints, Floats, Floats]:
        call = self.trips.call[timed.trip] % len(self.each[0].judged)
        return call, timed.seconds, timed.limit_s


Count = Callable[[Runner, Runs], Total]


def _count_job(counts: Sequence[Count[Any]], runner: Runner, job: range) -> list[Any]:
    """Dispatch some runs, a few at a time, and return the sum of each count."""

    def count_part(part: range) -> list[Any]:
        runs = Runs(list(map(runner.run, part)))
        return [count(runner, runs) for count in counts]

    size = max(_REQUESTS_AT_ONCE // max(len(runner.needed), 1), 1)
    return reduce(_add_each, (count_part(job[at : at + size]) for at in range(0, len(job), size)))


def _add_each(these: list[Any], those: list[Any]) -> list[Any]:
    return list(map(add, these, those))


@dataclass(frozen=True)
class FirstArrivals(Additive):
    """The first unit's response, summed over runs. Every share on time comes from here.

    Attributes:
        by_batch: The times, with a group for each batch of calls.
        timed: The runs in which each call was timed, shape (calls,). A call is not timed if it is
            not judged, or if all its units of the standard's types are called off.
        on_time: The runs in which it was on time, shape (calls,).
        reached: The runs in which a unit came at all, shape (calls,).
        total_s: The sum of its times in those runs, shape (calls,).
    """

    by_batch: Histogram
    timed: Floats
    on_time: Floats
    reached: Floats
    total_s: Floats

    @property
    def share_on_time(self) -> float | None:
        """The share of the timed calls that are on time, or None if none is timed."""
        return float(self.on_time.sum() / self.timed.sum()) if self.timed.any() else None


def count_first_arrivals(runner: Runner, runs: Runs) -> FirstArrivals:
    """Time the first unit at each judged call, in these runs."""
    call, seconds, limit_s = runs.arrivals("first")
    reached, by_call = np.isfinite(seconds), partial(group_sums, call, count=len(runner.judged))
    return FirstArrivals(
        by_batch=Histogram.of(seconds, runner.batch[call], runner.batches, limit_s),
        timed=by_call(np.ones(len(call))),
        on_time=by_call(1.0 * (seconds <= limit_s)),
        reached=by_call(1.0 * reached),
        total_s=by_call(np.where(reached, seconds, 0)),
    )


@dataclass(frozen=True)
class CriterionCounts(Additive):
    """Each criterion's count of each call, summed over runs, shape (criteria, calls).

    Attributes:
        timed: The runs in which it times the call.
        on_time: Those of them within the limit.
    """

    timed: Floats
    on_time: Floats


def count_criteria(runner: Runner, runs: Runs) -> CriterionCounts:
    """Time every criterion at the judged calls, in these runs."""
    criteria, calls = runner.standards.standard.criteria, len(runner.judged)
    timed, on_time = np.zeros((2, len(criteria), calls), dtype=np.float32)
    for number in range(len(criteria)):
        call, seconds, limit_s = runs.by_criterion(number)
        timed[number] = np.bincount(call, minlength=calls)
        on_time[number] = np.bincount(call[seconds <= limit_s], minlength=calls)
    return CriterionCounts(timed, on_time)


@dataclass(frozen=True)
class RunStatistics(Additive):
    """The later arrivals and the workload, summed over runs.

    Attributes:
        second: The second unit's times, with a group for each batch of calls.
        ladder: The first ladder's times, likewise.
        force: The full force's.
        late: The late calls, in the order of the fields of `LateCauses`.
        calls_needing_one: The judged calls that need a unit of the standard's types.
        first_due_busy: Those of them whose nearest such unit was on another call.
        requests: The units of each kind that all calls needed, shape (kinds,).
        queued: Those that were waited for.
        wait_s: The sum of those waits, for the units that came.
        never_sent: Those that never came.
        unit_runs: Each unit's runs, shape (units,).
        unit_busy_s: Its seconds on calls, shape (units,).
        seconds_at_once: The seconds with 0, 1, 2 and more calls under way.
    """

    second: Histogram
    ladder: Histogram
    force: Histogram
    late: Floats
    calls_needing_one: float
    first_due_busy: float
    requests: Floats
    queued: Floats
    wait_s: Floats
    never_sent: Floats
    unit_runs: Floats
    unit_busy_s: Floats
    seconds_at_once: Floats


def count_statistics(runner: Runner, runs: Runs) -> RunStatistics:
    """Count these runs. Response times are of the judged calls, and the workload is of all."""

    def histogram(arrival: str) -> Histogram:
        call, seconds, limit_s = runs.arrivals(arrival)
        return Histogram.of(seconds, runner.batch[call], runner.batches, limit_s)

    sent = Dispatches._make(map(np.concatenate, zip(*(run.sent for run in runs.each), strict=True)))
    unit, wait_s, busy_s = sent.unit, sent.wait_s, sent.busy_s
    found_busy = sent.first_due_busy[_first_requests(runs)]
    went, units, span_s = unit >= 0, len(runner.roster.fleet), runner.simulation.days * DAY_S
    by_kind = partial(group_sums, runs.trips.kind, count=len(runner.simulation.types))
    return RunStatistics(
        second=histogram("second"),
        ladder=histogram("ladder"),
        force=histogram("force"),
        late=_late_by_cause(runs, sent),
        calls_needing_one=len(found_busy),
        first_due_busy=float(found_busy.sum()),
        requests=by_kind(np.ones(len(went))),
        queued=by_kind(1.0 * (wait_s > 0)),
        wait_s=by_kind(np.where(went, wait_s, 0)),
        never_sent=by_kind(1.0 * ~went),
        unit_runs=group_sums(unit[went], np.ones(went.sum()), units),
        unit_busy_s=group_sums(unit[went], busy_s[went], units),
        seconds_at_once=np.sum([_seconds_at_once(run, span_s) for run in runs.each], axis=0),
    )


def _first_requests(runs: Runs) -> Ints:
    """Return the position of each judged call's first request for a unit that could be first."""
    call, kind = runs.trips.call, runs.trips.kind
    wanted = np.flatnonzero(runs.judged[call] & runs.standards.can_be_first(call, kind))
    return wanted[np.unique(call[wanted], return_index=True)[1]]


def _late_by_cause(runs: Runs, sent: Dispatches) -> Floats:
    """Count the late calls by cause. A long trip is put down to its own largest overrun."""
    trips, standards = runs.trips, runs.standards
    first = standards.arrivals("first", trips, runs.arriving)
    first = first.take(~first.on_time)
    late, clock = first.trip, standards.standard.clock
    cause = standards.classify_late_calls(
        first.criterion, first.seconds, trips.dispatch_s[late], trips.turnout_s[late]
    )
    travel_limit_s = first.limit_s - standards.allowances_s(first.criterion).sum(axis=0)
    typical, lost, travel = sent.typical_s[late], sent.lost_s[late], trips.travel_s[late]
    reached, wait = np.isfinite(travel), sent.wait_s[late] * (clock != "travel")
    overruns = {
        "busy_unit": np.where(reached, lost + wait, np.inf),
        "distance": typical - lost - travel_limit_s,
        "slow_trip": np.where(reached, travel - typical, 0),
    }
    of_trip = np.argmax(list(overruns.values()), axis=0)[cause == LateCause.TRIP]
    counts = {
        "processing": (cause == LateCause.PROCESSING).sum(),
        "turnout": (cause == LateCause.TURNOUT).sum(),
        **dict(zip(overruns, np.bincount(of_trip, minlength=len(overruns)), strict=True)),
    }
    return np.array([counts[name] for name in LateCauses.model_fields], dtype=float)


def _seconds_at_once(run: RunOutcome, span_s: float) -> Floats:
    """Count the seconds by calls under way. A call lasts until its last unit is free."""
    draws, sent, trips = run.draws, run.sent, run.trips
    lasts_s = np.zeros(len(draws.call_time_s))
    np.maximum.at(lasts_s, trips.call, trips.dispatch_s + sent.wait_s + sent.busy_s)
    occurs = ~np.isnan(draws.call_time_s)
    starts = draws.call_time_s[occurs]
    moments = np.r_[starts, np.minimum(starts + lasts_s[occurs], span_s)]
    order = np.argsort(moments, kind="stable")
    under_way = np.r_[0, np.where(order < len(starts), 1, -1).cumsum()].clip(0, MOST_AT_ONCE)
    return group_sums(under_way, np.diff(np.r_[0, moments[order], span_s]), MOST_AT_ONCE + 1)
