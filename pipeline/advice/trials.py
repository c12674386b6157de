"""Try mixes on the training calls, on the local cores or on the study's cluster.

Units are taken to be free independently of each other, as in the maximum expected covering model.
With c_u the chance on time from unit u and a_u the chance that it is available, a call's chance is

    the integral over x from 0 to 1 of  1 - prod_{u: c_u > x} (1 - a_u).

Cut into a few levels of x, the gain of moving any units to any site is one matrix product.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.advice.estimate import Estimator
from pipeline.advice.limits import SearchLimits
from pipeline.advice.steps import (
    Arrangement,
    Arranger,
    Kind,
    Mix,
    Offer,
    Step,
    StepTable,
    measures_in,
    mix_of,
    peak_hours,
)
from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED
from pipeline.parallel import parallel_map
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.fleet import DOWNTIME, NO_ANSWER, Unit, share_on_duty
from pipeline.replay.replay import Replay
from pipeline.scenarios.editor import ScenarioContext, apply_scenario
from pipeline.scenarios.scenario import Scenario

_MOST_CALLS, _LEVELS = 2500, 10
_MOST_AVAILABLE = 0.98  # so that any unit's factor can be divided out again
_PART_TIME_SHARE = 0.6  # of the calls, which come in the peak hours
_QUICK_REQUESTS, _CAREFUL_REQUESTS = 10_000, 80_000
_REQUESTS_A_SECOND = 2_500_000
FEW_STEPS = 40  # with no more to choose from, all are tried and none is screened out
_MOST_REFUSED = 40  # steps of one group that the limits rule out, before it is given up


class Screen:
    """Ranks steps roughly, on a sample of the training calls."""

    def __init__(self, estimator: Estimator, behaviour: Behaviour) -> None:
        """Take each site's chances and the units' load from `estimator`."""
        judged = np.flatnonzero(estimator.weight)
        calls = judged[np.linspace(0, len(judged) - 1, min(len(judged), _MOST_CALLS)).astype(int)]
        chances = estimator.free_chances(calls)
        levels = np.empty((*chances.shape, _LEVELS), dtype=np.float32)
        for level in range(_LEVELS):
            levels[..., level] = (_LEVELS * chances - level).clip(0, 1)
        self._reaches = levels.reshape(len(levels), -1)
        self._estimator, self._behaviour, self._calls = estimator, behaviour, calls
        self._free = float(np.clip(1 - estimator.share_found_busy(), 0.2, _MOST_AVAILABLE))

    def gains(
        self, offer: Offer, rows: Ints, now: Arrangement, day_weights: Floats | None
    ) -> Floats:
        """Return a guess of each step's gain, in no fixed unit, shape (rows,).

        Args:
            offer: The steps on offer.
            rows: The positions of those that name only what is there.
            now: The department from which each step is taken.
            day_weights: How often each day counts, or None for once.
        """
        estimator, steps = self._estimator, StepTable._make(column[rows] for column in offer.table)
        kind = steps.kind
        units = [
            unit
            for unit in (*now.fleet, *self._behaviour.neighbours)
            if unit.type in estimator.unit_types and unit.site_id != POSTED
        ]
        available = np.array(list(map(self._availability, units)), dtype=np.float32)
        columns = estimator.columns([unit.site_id for unit in units])
        fails = 1 - available[:, None] * self._reaches[columns]
        weight = estimator.weight[self._calls]
        if day_weights is not None:
            weight = weight * day_weights[estimator.day[self._calls]]
        missed = fails.prod(axis=0) * np.repeat(weight, _LEVELS).astype(np.float32)

        # Each row is for some units that leave their place: none, one, or a station's.
        at_site = defaultdict[int, tuple[int, ...]](tuple)
        for number, unit in enumerate(units):
            at_site[unit.site_id] += (number,)
        groups = list(dict.fromkeys([(), *((n,) for n in range(len(units))), *at_site.values()]))
        row_of = {group: row for row, group in enumerate(groups)}
        without = np.array([missed / fails[list(group)].prod(axis=0) for group in groups])
        strength = np.array([1 - (1 - available[list(group)]).prod() for group in groups])
        strength[0] = self._free * (1 - self._behaviour.usual_downtime)
        row_of_unit = {unit.name: number + 1 for number, unit in enumerate(units)}
        of_unit = np.array([row_of_unit.get(name, 0) for name in offer.names])[steps.name]
        stations, station = np.unique(steps.station, return_inverse=True)
        stands_at = [now.sites.get(key, POSTED) for key in stations.tolist()]
        of_station = np.array([row_of[at_site[key]] for key in stands_at])[station]
        row = np.where(np.isin(kind, (Kind.MOVE, Kind.CLOSE, Kind.STAFF)), of_station, of_unit)

        loss = (without.sum(axis=1) - missed.sum())[row]
        site = np.where(steps.site == POSTED, np.array(stands_at)[station], steps.site)
        arrives = (site != POSTED) & (kind != Kind.CLOSE)
        arrives &= (row > 0) | (kind != Kind.MOVE)
        regained = (without @ self._reaches.T)[row, estimator.columns(site.tolist())]
        gain = arrives * np.where(kind == Kind.STAFF, 1, strength[row]) * regained - loss
        return np.asarray(gain * np.where(steps.part_time, _PART_TIME_SHARE, 1))

    def _availability(self, unit: Unit) -> float:
        week = self._behaviour.week(unit)
        answers = ((1 - week[:, NO_ANSWER]) * (1 - week[:, DOWNTIME])).mean()
        return float(self._free * answers * share_on_duty(unit))


class Trial(NamedTuple):
    """A mix's estimate on the training calls.

    Attributes:
        by_day: Each day's part in its gain in the share on time, shape (days,).
        missed: The limits that it does not meet. The start meets none of those either.
    """

    by_day: Floats
    missed: int

    @property
    def gain(self) -> float:
        """The gain in the share on time."""
        return float(self.by_day.sum())


class Request(NamedTuple):
    """A request for the likeliest steps from one mix.

    Attributes:
        mix: The mix.
        breadth: How many steps of each group are tried.
        most: The most that the mix may cost with a step.
        day_weights: How often each training day counts in picking them, or None for once.
    """

    mix: Mix
    breadth: int
    most: float
    day_weights: Floats | None = None


class Trials:
    """Estimates mixes from one starting scenario, and keeps every result.

    Attributes:
        arranger: The department at the start.
        site_ids: The sites on which a station may be built.
        results: The quick estimate of each mix that was tried and keeps the limits.
    """

    def __init__(
        self,
        replay: Replay,
        context: ScenarioContext,
        limits: SearchLimits,
        site_ids: Sequence[int] = (),
        start: Scenario | None = None,
        unit_types: Sequence[str] = (),
    ) -> None:
        """Prepare the estimates.

        Args:
            replay: The replay of the training calls.
            context: What a scenario's names refer to, with the measures on offer.
            limits: What every mix must keep.
            site_ids: The sites on which a station may be built.
            start: The scenario that the mixes follow, if not today's department.
            unit_types: The types that count as the first unit, if not the standard's.

        Raises:
            InputError: The starting scenario cannot be applied.
        """
        self._replay, self._context, self._limits = replay, context, limits
        self.site_ids, self._start, self._unit_types = (
            list(site_ids),
            start or Scenario(),
            unit_types,
        )
        self._measures = {measure.name: measure.scenario for measure in context.costs.measures}
        self._arrangers: dict[Mix, Arranger | None] = {}
        self._estimators: dict[tuple[Mix, int], Estimator] = {}
        self._at_start: dict[int, Floats] = {}
        self.results: dict[Mix, Trial] = {}
        self.arranger = self._new_arranger(self._start)
        self._arrangers[()] = self.arranger

    @property
    def estimator(self) -> Estimator:
        """The careful estimator, with no measure taken."""
        return self._estimator((), _CAREFUL_REQUESTS)

    @property
    def quick_estimator(self) -> Estimator:
        """The estimator behind `results`, with no measure taken."""
        return self._estimator((), _QUICK_REQUESTS)

    def scenario(self, name: str, mix: Mix) -> Scenario:
        """Return the starting scenario followed by a mix's changes."""
        arranger = self._arranger(measures_in(mix))
        assert arranger is not None
        changes = arranger.changes(mix, self._context.department.sites_by_id["name"])
        return Scenario(name, [*self._with_measures(measures_in(mix)).changes, *changes])

    def descriptions(self, mix: Mix) -> dict[Step, str]:
        """Return each of a mix's steps in words. A measure goes by its name."""
        words = apply_scenario(self.scenario("", mix), self._context).descriptions
        measures = [step.name for step in measures_in(mix)]
        own = words[len(words) - len(mix) + len(measures) :]
        return dict(zip(mix, [*measures, *own], strict=True))

    def chances(self, mix: Mix) -> Floats:
        """Return each call's careful chance of being on time under a mix, shape (calls,)."""
        arranger = self._arranger(measures_in(mix))
        arrangement = arranger.arrange(mix) if arranger else None
        assert arrangement is not None
        return self._estimator(measures_in(mix), _CAREFUL_REQUESTS).chances(arrangement.fleet)

    def run(self, mixes: Sequence[Mix], offer: Offer, careful: bool = False) -> dict[Mix, Trial]:
        """Return the estimate of each mix that keeps the limits. Quick ones are also kept."""
        requests = _CAREFUL_REQUESTS if careful else _QUICK_REQUESTS
        worker = self._worker(map(measures_in, mixes), offer, requests)
        outcomes = parallel_map(
            worker.trial,
            mixes,
            worker.seconds(len(mixes)),
            self._scheduler,
            short_jobs_in_threads=True,
        )
        trials = {mix: trial for mix, trial in zip(mixes, outcomes, strict=True) if trial}
        if not careful:
            self.results |= trials
        return trials

    def explore(self, requests: Sequence[Request], offer: Offer) -> list[list[Mix]]:
        """Try the likeliest steps for each request, and return the mixes that they lead to."""
        measures = [step for step in offer.prices if step.kind == Kind.MEASURE]
        taken = [measures_in(request.mix) for request in requests]
        with_one_more = [
            mix_of({*own, step})
            for request, own in zip(requests, taken, strict=True)
            for step in measures
            if offer.cost(request.mix) + offer.prices[step] <= request.most
        ]
        worker = self._worker([*taken, *with_one_more], offer, _QUICK_REQUESTS)
        worker = replace(worker, known=set(self.results), screen=self._screen)
        groups = offer.groups
        seconds = worker.seconds(sum(groups * request.breadth + 2 for request in requests))
        outcomes = list(
            parallel_map(
                worker.explore, requests, seconds, self._scheduler, short_jobs_in_threads=True
            )
        )
        for outcome in outcomes:
            self.results |= {mix: trial for mix, trial in outcome.items() if trial}
        return list(map(list, outcomes))

    @property
    def _scheduler(self) -> str | None:
        return self._replay.department.settings.scheduler

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self.quick_estimator, self.arranger.behaviour)

    def _with_measures(self, measures: Mix) -> Scenario:
        changes = [change for step in measures for change in self._measures[step.name].changes]
        return Scenario(self._start.name, [*self._start.changes, *changes])

    def _new_arranger(self, scenario: Scenario) -> Arranger:
        department, replay = self._context.department, self._replay
        times = replay.log.calls["time"][replay.planned]
        start = apply_scenario(scenario, self._context)
        return Arranger(
            start, department.behaviour, department.standard.turnout_s, peak_hours(times)
        )

    def _arranger(self, measures: Mix) -> Arranger | None:
        """Return the department with some measures taken, or None if they clash."""
        if measures not in self._arrangers:
            try:
                self._arrangers[measures] = self._new_arranger(self._with_measures(measures))
            except InputError:
                self._arrangers[measures] = None
        return self._arrangers[measures]

    def _estimator(self, measures: Mix, requests: int) -> Estimator:
        if (measures, requests) not in self._estimators:
            arranger = self._arrangers[measures]
            assert arranger is not None
            deployment = arranger.start.deployment
            sites = self._context.department.sites_by_id.loc[self.site_ids]
            further = sites.drop(index=deployment.stations.index, errors="ignore")
            everywhere = replace(deployment, stations=pd.concat([deployment.stations, further]))
            estimator = Estimator(self._replay, everywhere, self._unit_types, requests)
            self._estimators[measures, requests] = estimator
        return self._estimators[measures, requests]

    def _chances_at_start(self, requests: int) -> Floats:
        if requests not in self._at_start:
            fleet = self.arranger.start.deployment.fleet
            self._at_start[requests] = self._estimator((), requests).chances(fleet)
        return self._at_start[requests]

    def _worker(self, measures: Iterable[Mix], offer: Offer, requests: int) -> "_Worker":
        sides = {
            own: (arranger, self._estimator(own, requests))
            for own in dict.fromkeys([(), *measures])
            if (arranger := self._arranger(own))
        }
        start = self.arranger.arrange(())
        assert start is not None
        missed = self._limits.missed(start, self.arranger)
        return _Worker(sides, offer, self._limits, self._chances_at_start(requests), missed)


@dataclass(frozen=True)
class _Worker:
    """All that a worker process needs to try mixes.

    Attributes:
        by_measures: The department and its estimator, for each set of measures that may be met.
        offer: The steps on offer.
        limits: What every mix must keep.
        chances_at_start: Each call's chance of being on time with no step taken, shape (calls,).
        missed_at_start: The limits that are then missed.
        known: The mixes that need no further trial.
        screen: Ranks the steps.
    """

    by_measures: dict[Mix, tuple[Arranger, Estimator]]
    offer: Offer
    limits: SearchLimits
    chances_at_start: Floats
    missed_at_start: Bools
    known: Collection[Mix] = ()
    screen: Screen | None = None

    def seconds(self, trials: int) -> float:
        """Return roughly the time that one core takes for so many trials."""
        return trials * self.by_measures[()][1].requests / _REQUESTS_A_SECOND

    def trial(self, mix: Mix) -> Trial | None:
        """Return a mix's estimate, or None if it cannot be made or breaks a limit."""
        now = self._allowed(mix)
        return self._trial(mix, now) if now else None

    def explore(self, request: Request) -> dict[Mix, Trial | None]:
        """Try a request's mix and the likeliest steps from it. A known mix has None."""
        now = self._allowed(request.mix)
        mixes = {request.mix: now} if now else {}
        mixes.update(self._likeliest(request))
        return {
            mix: None if mix in self.known else self._trial(mix, now) for mix, now in mixes.items()
        }

    def _trial(self, mix: Mix, now: Arrangement) -> Trial:
        arranger, estimator = self.by_measures[measures_in(mix)]
        gains = estimator.weight * (estimator.chances(now.fleet) - self.chances_at_start)
        return Trial(
            group_sums(estimator.day, gains, estimator.day[-1] + 1),
            int(self.limits.missed(now, arranger).sum()),
        )

    def _arranged(self, mix: Mix) -> tuple[Arranger, Arrangement] | None:
        """Return the department before and after a mix's steps, or None if they clash."""
        if (side := self.by_measures.get(measures_in(mix))) is None:
            return None
        arranger, start = side[0], self.by_measures[()][0]
        # A measure's price is for its units as it leaves them, so no step may change those again.
        if arranger is not start and arranger.touches(mix, arranger.changed_since(start)):
            return None
        now = arranger.arrange(mix)
        return (arranger, now) if now else None

    def _allowed(self, mix: Mix) -> Arrangement | None:
        if (arranged := self._arranged(mix)) is None:
            return None
        arranger, now = arranged
        if not self.limits.allow(mix, now, arranger, self.offer.may_empty):
            return None
        return None if (self.limits.missed(now, arranger) & ~self.missed_at_start).any() else now

    def _likeliest(self, request: Request) -> Iterator[tuple[Mix, Arrangement]]:
        """Yield the allowed mixes with one more step that are worth a trial."""
        mix, offer, table = request.mix, self.offer, self.offer.table
        if (arranged := self._arranged(mix)) is None:
            return
        arranger, now = arranged

        def allowed(rows: Ints) -> Iterator[tuple[Mix, Arrangement]]:
            for row in rows:
                further = mix_of([*mix, offer.steps[row]])
                if arrangement := self._allowed(further):
                    yield further, arrangement

        rows = self._possible(request, now)
        if len(rows) <= FEW_STEPS or self.screen is None:
            yield from allowed(rows)
            return
        gains = self.screen.gains(offer, rows, now, request.day_weights)
        rows = rows[np.argsort(-gains, kind="stable")]
        is_measure, group = table.kind[rows] == Kind.MEASURE, table.group[rows]
        yield from allowed(rows[is_measure])
        # The screen knows nothing of limits, so while one is missed every favoured step is tried.
        is_urgent = self.limits.missed(now, arranger).any()
        favoured = rows[table.is_favoured[rows] & ~is_measure]
        yield from islice(allowed(favoured), None if is_urgent else request.breadth)
        for number in np.unique(group):
            likeliest = rows[group == number][: request.breadth + _MOST_REFUSED]
            yield from islice(allowed(likeliest), request.breadth)

    def _possible(self, request: Request, now: Arrangement) -> Ints:
        """Return the positions of the steps that are affordable and name only what is there."""
        offer, table, cost = self.offer, self.offer.table, self.offer.cost(request.mix)
        named = {step.name for step in request.mix if step.name}
        moved = [station for station, site in now.sites.items() if station != site]
        is_possible = (
            (cost + table.price <= request.most + 1e-6)
            & ~np.array([name in named for name in offer.names], dtype=bool)[table.name]
            & ~np.isin(table.site, list(now.sites.values()))
            & (np.isin(table.station, [POSTED, *now.sites]) | (table.kind == Kind.OPEN))
            & ~(np.isin(table.station, moved) & (table.kind == Kind.MOVE))
        )
        if offer.budget < 0 and cost <= offer.budget:  # enough is saved
            is_possible &= table.price == 0
        return np.flatnonzero(is_possible)
