"""Find the best mix for each cost: greedy chains first, then a Pareto local search.

The result is the best found, and is not proven best. The work is counted in trials and never in
seconds, so a seed gives the same result on any number of cores.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
from tqdm import tqdm

from pipeline.advice.records import Firmness
from pipeline.advice.steps import Mix, Offer, Step, without_step
from pipeline.advice.trials import FEW_STEPS, Request, Trial, Trials
from pipeline.advice.vetting import Objection, objection_to
from pipeline.arrays import Floats
from pipeline.inputs.names import POSTED
from pipeline.messages import report_progress

_FINALISTS, _FEW_FINALISTS, _MOST_ON_FRONTIER = 8, 3, 10
_MOST_OBJECTIONS, _MOST_OBJECTIONS_WITH_FEW_STEPS = 6, 200
_TRIALS_AFTER_AN_OBJECTION = 15
_TRIALS_A_BREADTH = 80  # of the allowance, for each step of each group that a round tries
_MOST_DROPPED = 6  # of a mix's steps, in one round
_TRIALS_A_CHAIN, _MOST_CHAINS = 150, 8
_PATIENCE, _PATIENCE_WITH_FEW_STEPS = 2, 8  # rounds that bring nothing better
_RESAMPLES, _FEWEST_DAYS = 400, 5
_MOST_STEPS_TO_TARGET = 40
_NEARBY_M = 1000
_CHARGE_FOR_A_LIMIT = 100  # which outweighs any gain, and any charge for a cut
_RIVAL_SHARE, _MOST_RIVALS = 0.2, 5


@dataclass(frozen=True)
class Found:
    """The best mixes within the budget, by the careful estimate.

    Attributes:
        frontier: The mixes that no cheaper one equals, the cheapest first.
        ranked: The finalists, the best first. It is empty if no mix meets the budget.
        trials: The careful estimate of each.
    """

    frontier: list[Mix]
    ranked: list[Mix]
    trials: dict[Mix, Trial]


class LocalSearch:
    """A search among the mixes that one offer allows."""

    def __init__(self, trials: Trials, offer: Offer, seed: int) -> None:
        """Prepare to search. `seed` decides how the training days are resampled."""
        self.trials, self.offer, self._seed = trials, offer, seed
        self._whole_offer, self._careful = offer, dict[Mix, Trial]()
        self._costs: dict[Mix, float] = {}  # of every mix that this search has met, and may advise
        self._ruled_out: set[Mix] = set()

    @property
    def tried(self) -> int:
        """The number of mixes that were tried."""
        return len(self._costs) + len(self._ruled_out)

    def explore(self, most_trials: int, starts: Iterable[Mix] = (), resample: bool = False) -> None:
        """Search until about `most_trials` mixes are tried, or nothing better turns up.

        Args:
            most_trials: The allowance. The first greedy chain is finished whatever it takes.
            starts: Mixes to begin from, such as the solver's layouts.
            resample: Whether to run greedy chains on resampled days too, which `firmness` needs.
        """
        starts = [start for start in starts if all(step in self.offer.prices for step in start)]
        self._meet(self.trials.run(list(dict.fromkeys([(), *starts])), self.offer))
        chains = int(np.clip(most_trials // _TRIALS_A_CHAIN, 2, _MOST_CHAINS)) if resample else 0
        with tqdm(
            total=most_trials, desc="Searching", unit=" mixes", delay=3, leave=False, disable=None
        ) as bar:
            self._climb([None, *self._resampled_days(chains)], bar)
            self._improve(bar)

    def best(self) -> Mix | None:
        """Return the best mix tried that meets no objection, or None if none meets the budget."""
        most = _MOST_OBJECTIONS_WITH_FEW_STEPS if self._has_few_steps else _MOST_OBJECTIONS
        objections = 0
        while finalists := self._affordable()[:_FEW_FINALISTS]:
            if finalists == [()]:
                return ()
            careful = self._carefully(finalists)
            if not careful:
                continue
            mix = max(careful, key=lambda mix: self._score(mix, careful[mix]))
            if (objection := objection_to(mix, self.trials, self.offer)) is None:
                return mix
            objections += 1
            self._uphold(objection, mix, may_search_on=objections <= most)
        return None

    def run(self, most_trials: int, starts: Sequence[Mix] = (), resample: bool = False) -> Found:
        """Search as `explore` does, and value the best mix for each cost carefully."""
        self.explore(most_trials, starts, resample)
        if (best := self.best()) is None:
            return Found([], [], {})
        frontier = self._frontier(self._affordable())
        chosen = np.linspace(0, len(frontier) - 1, min(len(frontier), _MOST_ON_FRONTIER))
        finalists = [best, *(frontier[round(position)] for position in chosen)]
        if self.offer.budget < 0:
            finalists += self._affordable()[:_FINALISTS]
        careful = self._carefully(list(dict.fromkeys(finalists)))
        ranked = sorted(careful, key=lambda mix: -self._score(mix, careful[mix]))
        ranked = [
            mix for mix in ranked if mix == best or not objection_to(mix, self.trials, self.offer)
        ]
        return Found(self._frontier(ranked), ranked, careful)

    def loosened(self, *limits: str) -> "LocalSearch":
        """Return the same search with some of its safe limits lifted, and nothing tried yet."""
        offer = self._whole_offer
        offer = replace(offer, limits=offer.limits.without(*limits))
        return LocalSearch(self.trials.afresh(), offer, self._seed)

    def firmness(self, most: float | None = None) -> Counter[Mix]:
        """Count how often each mix is the best of those tried, when the days are resampled.

        Args:
            most: The most that a mix may cost, if not the budget.

        Returns:
            The counts, which are empty if there are too few days.
        """
        mixes, weights = self._affordable(most), self._resampled_days(_RESAMPLES)
        if not mixes or not weights:
            return Counter()
        trials = [self.trials.results[mix] for mix in mixes]
        charges = [
            trial.gain - self._score(o, trial) for o, trial in zip(mixes, trials, strict=True)
        ]
        scores = np.array(weights) @ np.array([trial.by_day for trial in trials]).T - charges
        return Counter(mixes[best] for best in scores.argmax(axis=1))

    def beyond_budget(self, start: Mix) -> Iterator[Mix]:
        """Yield up to 40 mixes, each with the further step that gains most for its price."""
        request = Request(start, 1, np.inf)
        for _ in range(_MOST_STEPS_TO_TARGET):
            mix = self._next(request, self.trials.explore([request], self.offer)[0])
            if mix is None:
                return
            yield mix
            request = request._replace(mix=mix)

    def _meet(self, mixes: Iterable[Mix]) -> None:
        self._costs |= {mix: self.offer.cost(mix) for mix in mixes if mix not in self._ruled_out}

    @property
    def _has_few_steps(self) -> bool:
        return len(self._whole_offer.prices) <= 2 * FEW_STEPS

    def _rule_out(self, mixes: Iterable[Mix]) -> None:
        self._ruled_out.update(mixes)
        self._costs = {mix: cost for mix, cost in self._costs.items() if mix not in self._ruled_out}

    def _carefully(self, mixes: list[Mix]) -> dict[Mix, Trial]:
        """Return the careful estimate of each mix, and rule out those that it finds unsafe."""
        untried = [mix for mix in mixes if mix not in self._careful]
        self._careful |= self.trials.run(untried, self.offer, careful=True)
        self._rule_out([mix for mix in mixes if mix not in self._careful])
        return {mix: self._careful[mix] for mix in mixes if mix in self._careful}

    def _uphold(self, objection: Objection, mix: Mix, may_search_on: bool) -> None:
        """Rule a mix out. Among many steps its like would fail too, so the blamed step goes.

        If that step does harm, so do all that take the same station or unit away.
        """
        self._rule_out([mix])
        self._meet(self.trials.run([without_step(mix, objection.step)], self.offer))
        if self._has_few_steps and may_search_on:
            return
        banned = {objection.step}
        if objection.limit != "clear_steps" and objection.step.takes_away:
            banned |= {step for step in self.offer.prices if step.source == objection.step.source}
        self._rule_out([other for other in self._costs if banned.intersection(other)])
        prices = {step: cost for step, cost in self.offer.prices.items() if step not in banned}
        step_gain = max(self.offer.step_gain, objection.gain)
        self.offer = replace(self.offer, prices=prices, step_gain=step_gain)
        if may_search_on and objection.limit != "clear_steps":
            with tqdm(total=self.tried + _TRIALS_AFTER_AN_OBJECTION, disable=True) as bar:
                self._improve(bar)

    def _try_from(self, requests: Sequence[Request], bar: tqdm) -> list[list[Mix]]:
        reached = self.trials.explore(requests, self.offer)
        self._meet(mix for mixes in reached for mix in mixes)
        bar.update(min(self.tried, bar.total) - bar.n)
        report_progress(min(self.tried / bar.total, 1), f"Tried {self.tried:,} mixes of changes")
        return reached

    def _score(self, mix: Mix, trial: Trial, day_weights: Floats | None = None) -> float:
        """Return the gain less what the steps must gain. One limit met outweighs any gain."""
        gain = trial.gain if day_weights is None else float(day_weights @ trial.by_day)
        return gain - self.offer.least_gain(mix) - trial.charge - _CHARGE_FOR_A_LIMIT * trial.missed

    def _best_first(self, mixes: Iterable[Mix]) -> list[Mix]:
        return sorted(mixes, key=lambda mix: -self._score(mix, self.trials.results[mix]))

    def _affordable(self, most: float | None = None) -> list[Mix]:
        most = self.offer.budget if most is None else most
        return self._best_first(mix for mix, cost in self._costs.items() if cost <= most)

    def _frontier(self, best_first: list[Mix]) -> list[Mix]:
        frontier: list[Mix] = []
        for mix in best_first:
            if not frontier or self._costs[mix] < self._costs[frontier[-1]]:
                frontier.append(mix)
        return frontier[::-1]

    def _resampled_days(self, count: int) -> list[Floats]:
        """Return how often each day counts, in so many draws of the days that have calls."""
        estimator = self.trials.quick_estimator
        has_calls = np.bincount(estimator.day, estimator.weight) > 0
        if (days := has_calls.sum()) < _FEWEST_DAYS:
            return []
        random = np.random.default_rng([self._seed, count])
        return list(random.multinomial(days, has_calls / days, count).astype(float))

    @property
    def _most(self) -> float:
        """The most that a mix may cost on the way. A saving is reached by degrees."""
        return max(self.offer.budget, 0)

    def _climb(self, day_weights: list[Floats | None], bar: tqdm) -> None:
        """Run a greedy chain for each weighting of the days, all in step."""
        requests = [
            Request((), 2 if weights is None else 1, self._most, weights) for weights in day_weights
        ]
        while requests:
            following = map(self._next, requests, self._try_from(requests, bar))
            requests = [
                request._replace(mix=mix)
                for request, mix in zip(requests, following, strict=True)
                if mix and (request.day_weights is None or self.tried < bar.total / 2)
            ]

    def _next(self, request: Request, reached: list[Mix]) -> Mix | None:
        """Return the mix that gains most for its price, or loses least for what it saves."""
        results, cost = self.trials.results, self.offer.cost(request.mix)
        score = self._score(request.mix, results[request.mix], request.day_weights)
        to_save, rates = cost - self.offer.budget if self.offer.budget < 0 else 0, {}
        for mix in reached:
            gain = self._score(mix, results[mix], request.day_weights) - score
            price = self.offer.cost(mix) - cost
            if to_save > 0 and price < 0:
                rates[mix] = gain / min(-price, to_save)
            elif to_save <= 0 and gain > 0:
                rates[mix] = gain / max(price, 1e-9)
        return max(rates, key=rates.__getitem__, default=None)

    def _improve(self, bar: tqdm) -> None:
        """Add, drop and swap one step in the mixes on the frontier, and then in the next best."""
        patience = _PATIENCE_WITH_FEW_STEPS if self._has_few_steps else _PATIENCE
        groups = max(self.offer.groups, 1)
        breadth = int(np.clip(bar.total // (_TRIALS_A_BREADTH * groups), 3, 9))
        done, asked, idle = set[Mix](), set[tuple[Mix, int]](), 0
        while self.tried < bar.total and idle < patience:
            affordable = self._affordable()
            stages = self._best_first(o for o, cost in self._costs.items() if cost <= self._most)
            frontier = [o for o in self._frontier(stages) if o not in done]
            runners_up = [mix for mix in affordable if mix not in done][:2]
            mixes = dict.fromkeys([*runners_up, *frontier[-1:], *frontier[:1]])
            wanted = [(mix, breadth) for mix in mixes]
            wanted += [(rest, breadth // 3) for mix in mixes for rest in self._without_one(mix)]
            wanted = [pair for pair in dict.fromkeys(wanted) if pair not in asked]
            if wanted:
                self._try_from([Request(*pair, self._most) for pair in wanted], bar)
            done, asked = done | set(mixes), asked | set(wanted)
            idle = 0 if frontier or self._affordable()[:1] != affordable[:1] else idle + 1

    def _without_one(self, mix: Mix) -> list[Mix]:
        """Return the mix less each of its steps, or less some of them if it has many."""
        random = np.random.default_rng([self._seed, self.tried])
        dropped = np.sort(random.permutation(len(mix))[:_MOST_DROPPED])
        return [mix[:position] + mix[position + 1 :] for position in dropped]


def firmness_of(
    advised: Mix, winners: Counter[Mix], trials: Trials, sites: gpd.GeoDataFrame
) -> list[Firmness]:
    """Return a row for each advised step, and then for its most frequent rivals.

    Args:
        advised: The advice.
        winners: How often each mix is the best, from `LocalSearch.firmness`.
        trials: Words the steps.
        sites: The study's sites, indexed by site id.
    """
    if not winners:
        return []
    counts, words = Counter[Step](), trials.descriptions(advised)
    for mix, count in winners.items():
        counts.update(dict.fromkeys(mix, count))
    rivals = [
        step
        for step, count in counts.most_common()
        if step not in advised and count >= _RIVAL_SHARE * winners.total()
    ]
    for step in rivals[:_MOST_RIVALS]:
        words[step] = trials.descriptions(next(o for o in winners if step in o))[step]

    def nearby(step: Step) -> float | None:
        if step.site == POSTED:
            return None
        near = set(sites.index[sites.distance(sites.geometry[step.site]) <= _NEARBY_M])
        hits = (count for o, count in winners.items() if any(s.site in near for s in o))
        return sum(hits) / winners.total()

    return [
        Firmness(
            change=text,
            site_id=None if step.site == POSTED else step.site,
            is_advised=step in advised,
            chosen=counts[step] / winners.total(),
            chosen_nearby=nearby(step),
        )
        for step, text in words.items()
    ]
