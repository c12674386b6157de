"""What one run of one layout comes to, in a form that adds up over runs."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.replay.engine import Dispatches
from pipeline.replay.histogram import Additive, Histogram
from pipeline.replay.metrics import LateCauses
from pipeline.replay.standard import Standard, TimedArrivals, Trips, timed_arrivals

QUICKER_TURNOUT_S = 30
MOST_AT_ONCE = 400


@dataclass(frozen=True)
class Judging:
    """Which calls are judged, and by what. The arrays but `counted` have an entry a call."""

    standard: Standard
    counted: Bools  # by type of unit: whether it can be the first or second
    planned: Bools
    batch: Ints
    batches: int
    time_s: Floats
    span_s: float


@dataclass(frozen=True)
class RunStatistics(Additive):
    """Each spread has a group for each batch of calls."""

    first: Histogram
    second: Histogram
    force: Histogram
    late: Floats  # by cause
    on_time_if_quicker: float
    calls_needing_one: float  # of the counted types
    first_due_busy: float
    queued: float
    never_sent: float
    unit_runs: Floats
    unit_busy_s: Floats
    seconds_at_once: Floats  # with 0, 1, 2... calls under way


def tally(sent: Dispatches, trips: Trips, units: int, judging: Judging) -> RunStatistics:
    """Response times are of the planned calls. Workload is of all."""
    standard = judging.standard
    arrivals = timed_arrivals(
        trips, trips.as_they_arrive(judging.planned), judging.counted, standard
    )
    first, second, force = (
        Histogram.of(own.seconds, judging.batch[trips.call[own.trip]], judging.batches, limit)
        for own, limit in zip(arrivals, standard.limits_s, strict=True)
    )
    quickest = arrivals[0]
    saved = np.minimum(trips.turnout_s[quickest.trip], QUICKER_TURNOUT_S) * (
        standard.clock != "travel"
    )
    asked = np.flatnonzero(judging.planned[trips.call] & judging.counted[trips.kind])
    asked_first = asked[np.unique(trips.call[asked], return_index=True)[1]]
    went = sent.unit >= 0
    return RunStatistics(
        first=first,
        second=second,
        force=force,
        late=_late_by_cause(quickest, sent, trips, standard),
        on_time_if_quicker=float((quickest.seconds - saved <= standard.first_s).sum()),
        calls_needing_one=len(asked_first),
        first_due_busy=float(sent.first_due_busy[asked_first].sum()),
        queued=float((sent.wait_s > 0).sum()),
        never_sent=float((~went).sum()),
        unit_runs=group_sums(sent.unit[went], np.ones(went.sum()), units),
        unit_busy_s=group_sums(sent.unit[went], sent.busy_s[went], units),
        seconds_at_once=_seconds_at_once(sent, trips, judging),
    )


def _late_by_cause(
    first: TimedArrivals, sent: Dispatches, trips: Trips, standard: Standard
) -> Floats:
    """The five overruns sum to the lateness, and the largest takes the call."""
    late = first.trip[first.seconds > standard.first_s]
    processing_s, turnout_s = standard.allowances_s
    typical, lost, travel = sent.typical_s[late], sent.lost_s[late], trips.travel_s[late]
    reached, clock = np.isfinite(travel), standard.clock
    overrun = {
        "processing": (trips.dispatch_s[late] - processing_s) * (clock == "call"),
        "turnout": (trips.turnout_s[late] - turnout_s) * (clock != "travel"),
        "busy_unit": np.where(reached, lost + sent.wait_s[late] * (clock != "travel"), np.inf),
        "distance": typical - lost - (standard.first_s - processing_s - turnout_s),
        "slow_trip": np.where(reached, travel - typical, 0),
    }
    cause = np.argmax([overrun[name] for name in LateCauses.model_fields], axis=0)
    return group_sums(cause, np.ones(len(late)), len(overrun))


def _seconds_at_once(sent: Dispatches, trips: Trips, judging: Judging) -> Floats:
    """A call is under way from its time until its last unit is free."""
    lasts = np.zeros(len(judging.time_s))
    np.maximum.at(lasts, trips.call, trips.dispatch_s + sent.wait_s + sent.busy_s)
    moments = np.r_[judging.time_s, np.minimum(judging.time_s + lasts, judging.span_s)]
    order = np.argsort(moments, kind="stable")
    under_way = np.r_[0, np.where(order < len(lasts), 1, -1).cumsum()].clip(0, MOST_AT_ONCE)
    lengths = np.diff(np.r_[0, moments[order], judging.span_s])
    return group_sums(under_way, lengths, MOST_AT_ONCE + 1)
