"""The best plan so far, and the ways to better it from a bound's hints."""

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.model.lagrangian.bound import Bound, raise_bound
from pipeline.model.lagrangian.knapsack import Knapsacks
from pipeline.model.lagrangian.layouts import (
    Layout,
    improve_fleet,
    price_below,
    price_layout,
    round_fleet,
)
from pipeline.model.lagrangian.search import improve_layout, starting_layout
from pipeline.model.progress import Progress
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules


class Incumbent:
    """Its `layout` is infeasible until a plan is found. Each gain is reported to `progress`."""

    def __init__(self, problem: Problem, rules: Rules, progress: Progress) -> None:
        self.problem, self.rules, self.progress = problem, rules, progress
        self._tried: set[bytes] = set()
        # Today's sites first; every site, where the number of stations is free.
        first = rules.cheapest_layout(np.where(rules.is_new, -1.0, -2.0))
        assert first is not None  # question_rules has checked that some layout is allowed
        self.layout = round_fleet(problem, rules, starting_layout(problem, rules, first, progress))
        progress.update("first plan", cost=self.layout.cost)

    def offer(self, layout: Layout, step: str) -> None:
        """Keep `layout` if it is better. `step` names its source in the log."""
        if layout.beats(self.layout):
            self.layout = layout
            self.progress.update(step, cost=layout.cost)

    def climb(
        self, knapsacks: Knapsacks, rules: Rules, pay: Floats, enough: float, **effort: int
    ) -> Bound:
        """`raise_bound`, aiming at this plan's cost."""
        target = self.layout.score
        return raise_bound(
            knapsacks, rules, pay, self.progress, target=target, enough=enough, **effort
        )

    def search_from(self, sites: Bools, within: Rules) -> None:
        """Descend from these sites, unless that has been tried."""
        if self._is_new(sites):
            start = starting_layout(self.problem, within, sites, self.progress)
            relaxed = improve_layout(self.problem, within, start, self.progress)
            if relaxed.beats(self.layout):
                own = self.problem.with_sites(relaxed.open)
                self._polish(own, round_fleet(own, self.rules, relaxed), relaxed.score)

    def follow(self, bound: Bound, within: Rules, search: bool = True) -> None:
        """Round the bound's average layout and fleet to a plan, and search on from there."""
        sites = within.cheapest_layout(0.5 - bound.openness)
        if sites is None:
            return
        fleet = np.rint(bound.mean_trucks / np.maximum(bound.openness, 1e-9))
        trucks = np.clip(fleet, within.least_trucks, within.most_trucks).astype(np.int64)
        if self._is_new(np.where(sites, trucks, -1)):
            own = self.problem.with_sites(sites)
            ceiling = min(2 * self.layout.score - bound.value, 1.2 * bound.value)
            if layout := price_below(ceiling, own, sites, trucks):
                self._polish(own, layout, bound.value)
        if search:
            self.search_from(sites, within)

    def _polish(self, own: Problem, layout: Layout, floor: float) -> None:
        # Moving single trucks seldom wins back more than half of the way to the floor.
        if (layout.score + floor) / 2 < self.layout.score:
            layout = improve_fleet(own, self.rules, layout, self.progress)
        if layout.beats(self.layout):
            trucks = layout.trucks.astype(np.int64)
            self.offer(price_layout(self.problem, layout.open, trucks), "search")

    def _is_new(self, start: np.ndarray) -> bool:
        key = start.tobytes()
        new = key not in self._tried
        self._tried.add(key)
        return new
