"""Try mixes on the training calls, on the local cores or on the study's cluster."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pipeline.advice.estimate import Estimator, LaterArrivals
from pipeline.advice.harm import Districts, takes_an_engine
from pipeline.advice.limits import SearchLimits
from pipeline.advice.screen import Screen
from pipeline.advice.steps import (
    Arrangement,
    Arranger,
    Kind,
    Mix,
    Offer,
    Step,
    measures_in,
    mix_of,
    peak_hours,
)
from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED
from pipeline.parallel import parallel_map
from pipeline.replay.deployment import Deployment
from pipeline.replay.replay import Replay
from pipeline.replay.standards import Standard
from pipeline.scenarios.editor import apply_scenario
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario

_QUICK_REQUESTS, _CAREFUL_REQUESTS = 10_000, 60_000
_MOST_CHANCES_KEPT, _FEWEST_LADDER_CALLS = 50, 20
_REQUESTS_A_SECOND = 2_500_000
FEW_STEPS = 40  # with no more to choose from, all are tried and none is screened out
# The steps of one group that the limits rule out, unseen and by a trial, before it is given up.
_MOST_REFUSED, _MOST_UNSAFE = 40, 3
# In ranking cuts, the four shares on time count alike, but one on few calls counts for less.
_CALLS_FOR_HALF_WEIGHT, _WEIGHT_OF_WORST_DISTRICT = 50, 0.1
_BENEFIT_OF_DOUBT = 0.5  # standard errors
_CHARGE_FOR_A_LAST_UNIT = 5  # which outweighs the loss of all four measures and of a district


class Trial(NamedTuple):
    """A mix's estimate on the training calls.

    Attributes:
        by_day: Each day's part in its gain in the share on time, shape (days,). A cut's also has
            the changes in the later arrivals' shares.
        first_gain: Its gain in the first unit's share alone.
        missed: The study's own limits that it does not meet. The start meets none of those either.
        charge: What a cut is charged for its worst district, and for any last unit in reach.
        is_safe: Whether it keeps the offer's limits.
    """

    by_day: Floats
    first_gain: float
    missed: int
    charge: float
    is_safe: bool

    @property
    def gain(self) -> float:
        """The gain in the share on time over all the days. A cut's counts later arrivals too."""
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
        evaluator: Replays scenarios on the latest calls.
        arranger: The department at the start.
        site_ids: The sites on which a station may be built.
        districts: The districts, as the training calls lie in them.
        results: The quick estimate of each mix that was tried and keeps the limits.
    """

    def __init__(
        self,
        replay: Replay,
        evaluator: Evaluator,
        limits: SearchLimits,
        site_ids: Sequence[int] = (),
        start: Scenario | None = None,
        unit_types: Sequence[str] = (),
    ) -> None:
        """Prepare the estimates.

        Args:
            replay: The replay of the training calls.
            evaluator: Has the districts, and the measures on offer.
            limits: What every mix must keep.
            site_ids: The sites on which a station may be built.
            start: The scenario that the mixes follow, if not today's department.
            unit_types: The types that count as the first unit, if not the standard's.

        Raises:
            InputError: The starting scenario cannot be applied.
        """
        self.evaluator, context = evaluator, evaluator.context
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
        self._later: dict[tuple[Mix, int], LaterArrivals] = {}
        self._later_at_start: dict[int, Floats] = {}
        self._careful_chances: dict[Mix, Floats] = {}
        self._unsafe: set[Mix] = set()
        self.results: dict[Mix, Trial] = {}
        self.arranger = self._new_arranger(self._start)
        self._arrangers[()] = self.arranger
        stations = evaluator.station_areas(self.arranger.start.deployment.stations)
        self.districts = Districts(replay.routes.areas(evaluator.districts), stations)

    def afresh(self) -> Self:
        """Return the same estimates with no results yet, for a search under other limits."""
        trials = copy(self)
        trials.results, trials._unsafe = {}, set()
        return trials

    @property
    def estimator(self) -> Estimator:
        """The careful estimator, with no measure taken."""
        return self._estimator((), _CAREFUL_REQUESTS)

    @property
    def quick_estimator(self) -> Estimator:
        """The estimator behind `results`, with no measure taken."""
        return self._estimator((), _QUICK_REQUESTS)

    @property
    def times_ladders(self) -> bool:
        """Whether enough calls are sent a ladder to show what is lost with one."""
        return bool(self._later_arrivals((), _QUICK_REQUESTS).calls[1] >= _FEWEST_LADDER_CALLS)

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

    def arranged(self, mix: Mix) -> Arrangement | None:
        """Return the department after a mix's steps, or None if they cannot all be taken."""
        arranger = self._arranger(measures_in(mix))
        return arranger.arrange(mix) if arranger else None

    def chances(self, mix: Mix) -> Floats:
        """Return each call's careful chance of being on time under a mix, shape (calls,)."""
        if mix not in self._careful_chances:
            if len(self._careful_chances) >= _MOST_CHANCES_KEPT:
                self._careful_chances.clear()
            arrangement, estimator = (
                self.arranged(mix),
                self._estimator(measures_in(mix), _CAREFUL_REQUESTS),
            )
            assert arrangement is not None
            self._careful_chances[mix] = estimator.chances(arrangement.fleet)
        return self._careful_chances[mix]

    def later_changes(self, mix: Mix) -> Floats:
        """Return a mix's quick estimate of the change in each later arrival's share, shape (3,)."""
        arrangement, later = (
            self.arranged(mix),
            self._later_arrivals(measures_in(mix), _QUICK_REQUESTS),
        )
        assert arrangement is not None
        return np.asarray(
            (later.parts(arrangement.fleet) - self._later_parts(_QUICK_REQUESTS)).sum(axis=1)
        )

    def missed(self, mix: Mix) -> int:
        """Count the study's own limits that a mix does not meet."""
        arrangement = self.arranged(mix)
        assert arrangement is not None
        return int(self._limits.missed(arrangement, self.arranger).sum())

    def last_units_taken(self, mix: Mix) -> int:
        """Count the units that a mix takes, each the last of its kind in some district's reach."""
        now, standard = self.arranged(mix), self._context.department.standard
        assert now is not None
        return self.districts.last_units_taken(
            mix, now, self.arranger, self.quick_estimator, standard
        )

    def seems_safe(self, mix: Mix, offer: Offer) -> bool:
        """Return whether any mix, on offer or not, keeps the limits by the quick estimate."""
        arrangement, worker = self.arranged(mix), self._worker([mix], offer, _QUICK_REQUESTS)
        return arrangement is not None and worker.estimate(mix, arrangement).is_safe

    def run(self, mixes: Sequence[Mix], offer: Offer, careful: bool = False) -> dict[Mix, Trial]:
        """Return the estimate of each mix that keeps the limits. Quick ones are also kept."""
        worker = self._worker(mixes, offer, _CAREFUL_REQUESTS if careful else _QUICK_REQUESTS)
        seconds = worker.seconds(len(mixes))
        outcomes = parallel_map(
            worker.trial, mixes, seconds, self._scheduler, short_jobs_in_threads=True
        )
        trials = {
            m: trial for m, trial in zip(mixes, outcomes, strict=True) if trial and trial.is_safe
        }
        if not careful:
            self.results |= trials
        return trials

    def explore(self, requests: Sequence[Request], offer: Offer) -> list[list[Mix]]:
        """Try the likeliest steps for each request, and return the safe mixes that they lead to."""
        measures = [step for step in offer.prices if step.kind == Kind.MEASURE]
        with_one_more = [
            mix_of({*request.mix, step})
            for request in requests
            for step in measures
            if offer.cost(request.mix) + offer.prices[step] <= request.most
        ]
        mixes = [*(request.mix for request in requests), *with_one_more]
        worker = self._worker(mixes, offer, _QUICK_REQUESTS)
        known = dict.fromkeys(self._unsafe, False) | dict.fromkeys(self.results, True)
        worker = replace(worker, known=known, screen=self._screen)
        seconds = worker.seconds(sum(offer.groups * request.breadth + 2 for request in requests))
        outcomes = list(
            parallel_map(
                worker.explore, requests, seconds, self._scheduler, short_jobs_in_threads=True
            )
        )
        for outcome in outcomes:
            self.results |= {m: trial for m, trial in outcome.items() if trial and trial.is_safe}
            self._unsafe |= {m for m, trial in outcome.items() if trial and not trial.is_safe}
        return [[mix for mix in outcome if mix in self.results] for outcome in outcomes]

    @property
    def _scheduler(self) -> str | None:
        return self._replay.department.settings.scheduler

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self.quick_estimator, self.arranger.behaviour, self.districts.of_call)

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

    def _everywhere(self, measures: Mix) -> Deployment:
        """Return the department with some measures taken, and with a station on every site."""
        arranger = self._arranger(measures)
        assert arranger is not None
        deployment = arranger.start.deployment
        sites = self._context.department.sites_by_id.loc[self.site_ids]
        further = sites.drop(index=deployment.stations.index, errors="ignore")
        return replace(deployment, stations=pd.concat([deployment.stations, further]))

    def _estimator(self, measures: Mix, requests: int) -> Estimator:
        if (key := (measures, requests)) not in self._estimators:
            everywhere = self._everywhere(measures)
            self._estimators[key] = Estimator(self._replay, everywhere, self._unit_types, requests)
        return self._estimators[key]

    def _later_arrivals(self, measures: Mix, requests: int) -> LaterArrivals:
        if (key := (measures, requests)) not in self._later:
            everywhere = self._everywhere(measures)
            self._later[key] = LaterArrivals(self._replay, everywhere, requests)
        return self._later[key]

    def _chances_at_start(self, requests: int) -> Floats:
        if requests not in self._at_start:
            fleet = self.arranger.start.deployment.fleet
            self._at_start[requests] = self._estimator((), requests).chances(fleet)
        return self._at_start[requests]

    def _later_parts(self, requests: int) -> Floats:
        if requests not in self._later_at_start:
            fleet = self.arranger.start.deployment.fleet
            self._later_at_start[requests] = self._later_arrivals((), requests).parts(fleet)
        return self._later_at_start[requests]

    def _worker(self, mixes: Iterable[Mix], offer: Offer, requests: int) -> "_Worker":
        sides = {
            own: (arranger, self._estimator(own, requests))
            for own in dict.fromkeys([(), *map(measures_in, mixes)])
            if (arranger := self._arranger(own))
        }
        later: dict[Mix, LaterArrivals] = {}
        if offer.has_cuts:
            later = {own: self._later_arrivals(own, requests) for own in sides}
        elif offer.limits.other_loss_points is not None and requests == _QUICK_REQUESTS:
            later = {(): self._later_arrivals((), requests)}
        start = self.arranger.arrange(())
        assert start is not None
        return _Worker(
            by_measures=sides,
            later=later,
            offer=offer,
            limits=self._limits,
            districts=self.districts,
            standard=self._context.department.standard,
            chances_at_start=self._chances_at_start(requests),
            later_at_start=self._later_parts(requests) if later else np.zeros(0),
            missed_at_start=self._limits.missed(start, self.arranger),
        )


@dataclass(frozen=True)
class _Worker:
    """All that a worker process needs to try mixes.

    Attributes:
        by_measures: The department and its estimator, for each set of measures that may be met.
        later: The estimator of the later arrivals for those sets, as far as it is needed.
        offer: The steps on offer.
        limits: What every mix must keep.
        districts: The districts.
        standard: What counts as on time.
        chances_at_start: Each call's chance of being on time with no step taken, shape (calls,).
        later_at_start: Its parts in the later arrivals' shares, shape (3, calls).
        missed_at_start: The limits that are then missed.
        known: Whether each mix that needs no further trial is safe.
        screen: Ranks the steps.
    """

    by_measures: dict[Mix, tuple[Arranger, Estimator]]
    later: dict[Mix, LaterArrivals]
    offer: Offer
    limits: SearchLimits
    districts: Districts
    standard: Standard
    chances_at_start: Floats
    later_at_start: Floats
    missed_at_start: Bools
    known: Mapping[Mix, bool] = field(default_factory=dict)
    screen: Screen | None = None
    _safe_moves: dict[Mix, bool] = field(default_factory=dict, init=False)

    def seconds(self, trials: int) -> float:
        """Return roughly the time that one core takes for so many trials."""
        return trials * self.by_measures[()][1].requests / _REQUESTS_A_SECOND

    def trial(self, mix: Mix) -> Trial | None:
        """Return a mix's estimate, or None if it cannot be made or breaks the study's limits."""
        now = self._allowed(mix)
        return self.estimate(mix, now) if now else None

    def explore(self, request: Request) -> dict[Mix, Trial | None]:
        """Try a request's mix and the likeliest steps from it. A known mix has None."""
        outcomes: dict[Mix, Trial | None] = {}
        for mixes, wanted in [([request.mix], 1), *self._likeliest(request)]:
            found = Counter[bool]()
            for mix in mixes:
                if wanted is not None and (
                    found[True] >= wanted or found[False] >= wanted + _MOST_UNSAFE
                ):
                    break
                if mix in self.known:
                    outcomes[mix] = None
                    found[self.known[mix]] += 1
                elif trial := outcomes.get(mix) or self.trial(mix):
                    outcomes[mix] = trial
                    found[trial.is_safe] += 1
        return outcomes

    def estimate(self, mix: Mix, now: Arrangement) -> Trial:
        """Return the estimate of a mix, given the department that it leads to."""
        arranger, estimator = self.by_measures[measures_in(mix)]
        changes = estimator.chances(now.fleet) - self.chances_at_start
        gains, charge, moves = estimator.weight * changes, 0.0, self.offer.moves_in(mix)
        first_gain = float(gains.sum())
        if self.offer.cuts_in(mix):
            later, calls = self.later[measures_in(mix)], self.later[()].calls
            weights = calls / (calls + _CALLS_FOR_HALF_WEIGHT)
            gains = gains + weights @ (later.parts(now.fleet) - self.later_at_start)
            worst = self.districts.changes(estimator, changes).min(initial=0)
            charge = -_WEIGHT_OF_WORST_DISTRICT * worst
            charge += _CHARGE_FOR_A_LAST_UNIT * self._last_units_taken(mix, now)
        is_safe = self._keeps_limits(moves, *((now, changes) if moves == mix else ()))
        by_day = group_sums(estimator.day, gains, estimator.day[-1] + 1)
        return Trial(
            by_day, first_gain, int(self.limits.missed(now, arranger).sum()), charge, is_safe
        )

    def _keeps_limits(
        self, moves: Mix, now: Arrangement | None = None, changes: Floats | None = None
    ) -> bool:
        """Return whether some steps are safe by themselves, given what is known of them already."""
        limits, (arranger, estimator) = self.offer.limits, self.by_measures[()]
        if not any(step.takes_away for step in moves):
            return True
        if moves in self._safe_moves:
            return self._safe_moves[moves]
        now = now or arranger.arrange(moves)
        is_safe = now is not None and not (limits.keep_engines and takes_an_engine(now, arranger))
        if now and is_safe and limits.district_loss_points is not None:
            if changes is None:
                changes = estimator.chances(now.fleet) - self.chances_at_start
            worst = self.districts.changes(estimator, changes, with_margin=True).min(initial=0)
            is_safe = bool(100 * worst >= -limits.district_loss_points)
        if now and is_safe and limits.other_loss_points is not None and self.later:
            # These trips are drawn, so only a loss that is surely too large rules a mix out.
            parts = self.later[()].parts(now.fleet) - self.later_at_start
            at_best = parts.sum(axis=1) + _BENEFIT_OF_DOUBT * np.linalg.norm(parts, axis=1)
            is_safe = bool((100 * at_best >= -limits.other_loss_points).all())
        self._safe_moves[moves] = is_safe
        return is_safe

    def _last_units_taken(self, mix: Mix, now: Arrangement) -> int:
        if not self.offer.limits.keep_last_in_reach:
            return 0
        arranger, estimator = self.by_measures[()]
        return self.districts.last_units_taken(mix, now, arranger, estimator, self.standard)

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
        """Return the department after a mix, unless it breaks a limit that needs no estimate."""
        if (arranged := self._arranged(mix)) is None:
            return None
        arranger, now = arranged
        if not self.limits.allow(mix, now, arranger, self.offer.may_empty):
            return None
        moves = self.offer.moves_in(mix)
        if transfers := tuple(step for step in moves if step.name):
            start = self.by_measures[()][0]
            alone = start.arrange(moves) or now
            if self.offer.limits.keep_engines and takes_an_engine(alone, start):
                return None
            if self._last_units_taken(transfers, alone):
                return None
        return None if (self.limits.missed(now, arranger) & ~self.missed_at_start).any() else now

    def _likeliest(self, request: Request) -> Iterator[tuple[Iterable[Mix], int | None]]:
        """Yield lists of mixes with one more step, each with how many of its safe ones to try."""
        mix, offer, table = request.mix, self.offer, self.offer.table
        if (arranged := self._arranged(mix)) is None:
            return
        arranger, now = arranged

        def further(rows: Ints) -> Iterator[Mix]:
            return (mix_of([*mix, offer.steps[row]]) for row in rows)

        rows = self._possible(request, now)
        if len(rows) <= FEW_STEPS or self.screen is None:
            yield further(rows), None
            return
        gains = self.screen.gains(offer, rows, now, request.day_weights)
        rows = rows[np.argsort(-gains, kind="stable")]
        is_measure, group = table.kind[rows] == Kind.MEASURE, table.group[rows]
        yield further(rows[is_measure]), None
        # The screen knows nothing of the study's own limits, so while one is missed every favoured
        # step is tried.
        is_urgent = self.limits.missed(now, arranger).any()
        favoured = rows[table.is_favoured[rows] & ~is_measure]
        yield further(favoured if is_urgent else favoured[: request.breadth]), None
        for number in np.unique(group):
            yield further(rows[group == number][: request.breadth + _MOST_REFUSED]), request.breadth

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
