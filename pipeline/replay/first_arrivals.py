"""The first unit's figures alone, for many layouts: the same as a full replay's, and quicker."""

from functools import partial, reduce
from operator import add

from pipeline.evaluation.intervals import difference
from pipeline.evaluation.metrics import Difference
from pipeline.parallel import on_all_cores
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.calls import in_order
from pipeline.replay.department import Department
from pipeline.replay.fleet import Unit
from pipeline.replay.histogram import Histogram
from pipeline.replay.metrics import Response
from pipeline.replay.needs import needs_of
from pipeline.replay.replaying import trial_of
from pipeline.replay.runs import Trial
from pipeline.replay.standard import timed_arrivals

_REQUESTS_A_SECOND = 2_000_000
_JOBS = 8  # a fixed split, so that the sums do not depend on the number of cores


def first_arrivals(
    department: Department, log: DispatchLog, fleets: dict[str, list[Unit]], runs: int
) -> tuple[dict[str, Response], dict[str, Difference]]:
    """Each fleet's response, and the change in its share on time from that of `today`."""
    log = in_order(log, department.settings.seed, department.settings.other_calls)
    same_as = {name: next(k for k in fleets if fleets[k] == own) for name, own in fleets.items()}
    distinct = {name: fleets[name] for name in same_as.values()}
    trial, sample = trial_of(department, log, needs_of(log, department.behaviour), distinct, "")
    jobs = [range(first, runs, _JOBS) for first in range(min(_JOBS, runs))]
    seconds = runs * len(distinct) * len(trial.simulation.call) / _REQUESTS_A_SECOND
    parts = list(on_all_cores(partial(_spreads, trial), jobs, seconds))
    spreads = {name: reduce(add, (part[own] for part in parts)) for name, own in same_as.items()}
    shares = {name: spread.measures(runs)["on_time"] for name, spread in spreads.items()}
    changes = {
        name: difference(share, shares["today"], sample, same_as[name] == "today")
        for name, share in shares.items()
        if "today" in fleets and name != "today"
    }
    return {name: spread.response(runs) for name, spread in spreads.items()}, changes


def _spreads(trial: Trial, runs: range) -> dict[str, Histogram]:
    simulation, judging, settings = trial.simulation, trial.judging, trial.settings
    totals: dict[str, Histogram] = {}
    for run in runs:
        draws = simulation.draw(settings.seed, run, settings.queue).of_kinds(judging.counted)
        for name, roster in trial.rosters.items():
            _, trips = simulation.send(draws, roster)
            arriving = trips.as_they_arrive(judging.planned)
            first = timed_arrivals(trips, arriving, judging.counted, judging.standard)[0]
            batch = judging.batch[trips.call[first.trip]]
            spread = Histogram.of(first.seconds, batch, judging.batches, judging.standard.first_s)
            totals[name] = totals[name] + spread if name in totals else spread
    return totals
