"""Run every layout many times on the same draws, on the local cores or a cluster."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from pipeline.parallel import on_all_cores, on_cluster
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.simulation import Roster, Simulation
from pipeline.replay.tally import Judging, RunStatistics, tally
from pipeline.replay.validation import CheckHistograms, Validator, as_recorded

_FIRST_RUNS, _MOST_RUNS = 10, 400
# `auto` runs until chance alone moves the share on time, and its change, by less than these.
_ERROR_IN_SHARE, _ERROR_IN_CHANGE = 0.001, 0.0005
_MOST_REQUESTS = 30_000_000  # in all the runs of one layout
_REQUESTS_A_SECOND = 700_000
_JOBS = 16  # a fixed split, so that the sums do not depend on the number of cores


@dataclass(frozen=True)
class Trial:
    """All that a worker needs. `checker` sets the layout named `checked` beside the record."""

    simulation: Simulation
    rosters: dict[str, Roster]
    judging: Judging
    settings: ReplaySettings
    checked: str | None
    checker: Validator


@dataclass(frozen=True)
class Outcome:
    """The sums over some runs, and each run's share on time in each layout."""

    tallies: dict[str, RunStatistics]
    views: CheckHistograms | None
    shares: list[list[float]]

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            {name: own + other.tallies[name] for name, own in self.tallies.items()},
            self.views + other.views if self.views and other.views else None,
            self.shares + other.shares,
        )

    @property
    def runs(self) -> int:
        """How many are summed."""
        return len(self.shares)


def run_all(trial: Trial) -> Outcome:
    """As many runs as the settings ask for."""
    if trial.settings.runs != "auto":
        return _run_shared(trial, range(trial.settings.runs))
    most = int(np.clip(_MOST_REQUESTS // len(trial.simulation.call), 4, _MOST_RUNS))
    outcome = _run_shared(trial, range(min(_FIRST_RUNS, most)))
    shares = np.array(outcome.shares)
    needed = max(
        shares.var(axis=0, ddof=1).max() / _ERROR_IN_SHARE**2,
        (shares - shares[:, :1]).var(axis=0, ddof=1).max() / _ERROR_IN_CHANGE**2,
    )
    more = range(outcome.runs, min(int(np.ceil(needed)), most))
    return outcome + _run_shared(trial, more) if more else outcome


def _run_shared(trial: Trial, runs: range) -> Outcome:
    jobs = [runs[first::_JOBS] for first in range(min(_JOBS, len(runs)))]
    if address := trial.settings.scheduler:
        finished = dict(on_cluster(_run_some, trial, jobs, address))
        return reduce(add, (finished[number] for number in range(len(jobs))))
    requests = len(runs) * len(trial.rosters) * len(trial.simulation.call)
    return reduce(add, on_all_cores(partial(_run_some, trial), jobs, requests / _REQUESTS_A_SECOND))


def _run_some(trial: Trial, runs: range) -> Outcome:
    return reduce(add, (_run_once(trial, run) for run in runs))


def _run_once(trial: Trial, run: int) -> Outcome:
    simulation, tallies, views = trial.simulation, {}, None
    draws = simulation.draw(trial.settings.seed, run, trial.settings.queue)
    for name, roster in trial.rosters.items():
        sent, trips = simulation.send(draws, roster)
        tallies[name] = tally(sent, trips, len(roster.fleet), trial.judging)
        if name == trial.checked:
            clock = trial.judging.standard.clock
            views = trial.checker.views(as_recorded(trips, simulation.behaviour, clock))
    shares = [own.first.on_time.sum() / max(own.first.counts.sum(), 1) for own in tallies.values()]
    return Outcome(tallies, views, [shares])
