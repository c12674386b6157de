"""Run one deployment many times, and count what happens in a form that adds up over runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TypeVar

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.parallel import map_anywhere
from pipeline.replay.arrivals import Trips
from pipeline.replay.deployment import Deployment
from pipeline.replay.engine import DAY_S, Dispatches
from pipeline.replay.histogram import Additive, Histogram
from pipeline.replay.metrics import LateCauses
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.simulation import Draws, Roster, Simulation
from pipeline.replay.standards.matching import CallStandards, LateCause, TimedArrivals
from pipeline.replay.standards.standard import ARRIVALS

Total = TypeVar("Total", bound=Additive)

MOST_AT_ONCE = 400  # calls under way
_JOBS = 8  # a fixed split, so that the sums do not depend on the number of cores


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

    def run(self, run: int) -> tuple[Draws, Dispatches, Trips]:
        """Draw and dispatch the run with this number."""
        draws = self.draws(run)
        return draws, *self.simulation.send(draws, self.roster)

    def draws(self, run: int) -> Draws:
        """Return the draws of the run with this number, under the deployment's practices."""
        settings, deployment = self.settings, self.deployment
        if self.drawn:
            draws = self.drawn[run]
        else:
            draws = self.simulation.draw(settings.seed, run, settings.queue)
        if deployment.call_factor != 1:
            factor = deployment.call_factor
            draws = self.simulation.with_call_factor(draws, factor, settings.seed, run)
        if deployment.processing_shift_s:
            draws = draws.with_processing(deployment.processing_shift_s)
        if not (needed := self.needed[draws.need]).all():
            draws = draws.take(needed)
        return draws

    def judged_in(self, draws: Draws) -> Bools:
        """Mark the calls of a run that count. Copies of calls only keep units busy."""
        copies = len(draws.call_time_s) - len(self.judged)
        return np.pad(self.judged, (0, copies)) if copies else self.judged

    def total(self, count: Callable[["Runner", range], Total], runs: int) -> Total:
        """Return the sum of `count` over all runs, on the local cores or the study's cluster."""
        jobs = [range(first, runs, _JOBS) for first in range(min(_JOBS, runs))]
        # The work is nearly all the engine's, so threads serve better than a pool at any length.
        return reduce(add, map_anywhere(count, self, jobs, 0, self.settings.scheduler))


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


def count_first_arrivals(runner: Runner, runs: range) -> FirstArrivals:
    """Time the first unit at each judged call, in these runs."""
    standards, calls_by_run, seconds_by_run = runner.standards, [], []
    for run in runs:
        draws, _, trips = runner.run(run)
        arriving = trips.in_arrival_order(runner.judged_in(draws))
        first = standards.arrivals("first", trips, arriving)
        calls_by_run.append(trips.call[first.trip])
        seconds_by_run.append(first.seconds)
    call, seconds = np.concatenate(calls_by_run), np.concatenate(seconds_by_run)
    limit_s = standards.limits_s[standards.criterion_of["first"][call]]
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
    """The calls that each criterion times, summed over runs, shape (criteria, batches).

    Attributes:
        timed: The calls that are timed.
        on_time: Those of them within the limit.
    """

    timed: Floats
    on_time: Floats


def count_criteria(runner: Runner, runs: range) -> CriterionCounts:
    """Time every criterion that is reported at the judged calls, in these runs."""
    standard = runner.standards.standard
    timed, on_time = np.zeros((2, len(standard.criteria), runner.batches))
    for run in runs:
        draws, _, trips = runner.run(run)
        arriving = trips.in_arrival_order(runner.judged_in(draws))
        for number in standard.reported:
            arrivals = runner.standards.by_criterion(number, trips, arriving)
            batch = runner.batch[trips.call[arrivals.trip]]
            timed[number] += np.bincount(batch, minlength=runner.batches)
            on_time[number] += group_sums(batch, 1.0 * arrivals.on_time, runner.batches)
    return CriterionCounts(timed, on_time)


@dataclass(frozen=True)
class RunStatistics(Additive):
    """The later arrivals and the workload, summed over runs.

    Attributes:
        second: The second unit's times, with a group for each batch of calls.
        force: The full force's times, likewise.
        late: The late calls, in the order of the fields of `LateCauses`.
        calls_needing_one: The judged calls that need a unit of the standard's types.
        first_due_busy: Those of them whose nearest such unit was on another call.
        requests: The units that all calls needed.
        queued: Those that were waited for.
        never_sent: Those that never came.
        unit_runs: Each unit's runs, shape (units,).
        unit_busy_s: Its seconds on calls, shape (units,).
        seconds_at_once: The seconds with 0, 1, 2 and more calls under way.
    """

    second: Histogram
    force: Histogram
    late: Floats
    calls_needing_one: float
    first_due_busy: float
    requests: float
    queued: float
    never_sent: float
    unit_runs: Floats
    unit_busy_s: Floats
    seconds_at_once: Floats


def count_statistics(runner: Runner, runs: range) -> RunStatistics:
    """Count these runs. Response times are of the judged calls, and the workload is of all."""
    return reduce(add, (_statistics_of_run(runner, run) for run in runs))


def _statistics_of_run(runner: Runner, run: int) -> RunStatistics:
    draws, sent, trips = runner.run(run)
    standards, judged = runner.standards, runner.judged_in(draws)
    arriving = trips.in_arrival_order(judged)
    first, second, force = (standards.arrivals(name, trips, arriving) for name in ARRIVALS)

    def histogram(arrivals: TimedArrivals) -> Histogram:
        batch = runner.batch[trips.call[arrivals.trip]]
        return Histogram.of(arrivals.seconds, batch, runner.batches, arrivals.limit_s)

    wanted = np.flatnonzero(judged[trips.call])
    wanted = wanted[standards.can_be_first(trips.call[wanted], trips.kind[wanted])]
    first_wanted = wanted[np.unique(trips.call[wanted], return_index=True)[1]]
    went, units = sent.unit >= 0, len(runner.roster.fleet)
    return RunStatistics(
        second=histogram(second),
        force=histogram(force),
        late=_late_by_cause(first, sent, trips, standards),
        calls_needing_one=len(first_wanted),
        first_due_busy=float(sent.first_due_busy[first_wanted].sum()),
        requests=len(went),
        queued=float((sent.wait_s > 0).sum()),
        never_sent=float((~went).sum()),
        unit_runs=group_sums(sent.unit[went], np.ones(went.sum()), units),
        unit_busy_s=group_sums(sent.unit[went], sent.busy_s[went], units),
        seconds_at_once=_seconds_at_once(draws, sent, trips, runner.simulation.days * DAY_S),
    )


def _late_by_cause(
    first: TimedArrivals, sent: Dispatches, trips: Trips, standards: CallStandards
) -> Floats:
    """Count the late calls by cause. A long trip is put down to its own largest overrun."""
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


def _seconds_at_once(draws: Draws, sent: Dispatches, trips: Trips, span_s: float) -> Floats:
    """Count the seconds by calls under way. A call lasts until its last unit is free."""
    lasts_s = np.zeros(len(draws.call_time_s))
    np.maximum.at(lasts_s, trips.call, trips.dispatch_s + sent.wait_s + sent.busy_s)
    occurs = ~np.isnan(draws.call_time_s)
    starts = draws.call_time_s[occurs]
    moments = np.r_[starts, np.minimum(starts + lasts_s[occurs], span_s)]
    order = np.argsort(moments, kind="stable")
    under_way = np.r_[0, np.where(order < len(starts), 1, -1).cumsum()].clip(0, MOST_AT_ONCE)
    return group_sums(under_way, np.diff(np.r_[0, moments[order], span_s]), MOST_AT_ONCE + 1)
