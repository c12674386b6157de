"""Branch and bound on sites, with the Lagrangian bound at each node."""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.model.lagrangian.bound import FINEST_GAP, Bound, tighten
from pipeline.model.lagrangian.core import SMALL_CORE, solve_core, starting_reach
from pipeline.model.lagrangian.incumbent import Incumbent
from pipeline.model.lagrangian.knapsack import Knapsacks
from pipeline.model.question.rules import Rules
from pipeline.model.question.settings import SolverSettings


class Tree:
    """Best-first branching on sites, down to cores small enough for the MILP solver."""

    def __init__(self, best: Incumbent, root: Bound, solver: SolverSettings) -> None:
        self.best, self.solver = best, solver
        self.floor = best.progress.enough  # no discarded branch holds a cheaper plan
        self.rules = tighten(Knapsacks(best.problem), best.rules, root, self.floor)
        self.problem = best.problem.with_sites(self.rules.may_open)
        self.knapsacks = Knapsacks(self.problem)
        self.order = itertools.count()
        self.nodes = [(root.value, next(self.order), self.rules, root.pay)]

    def explore(self, count: int) -> None:
        """Visit up to `count` nodes, lowest bound first."""
        progress = self.best.progress
        for _ in range(count):
            if not self.nodes or progress.finished:
                return
            value, number, rules, pay = heapq.heappop(self.nodes)
            self._visit(value, number, rules, pay)
            lowest = self.nodes[0][0] if self.nodes else np.inf
            progress.update("branching", bound=min(lowest, self.floor))

    def _visit(self, value: float, number: int, rules: Rules, pay: Floats) -> None:
        best, progress = self.best, self.best.progress
        bound = best.climb(self.knapsacks, rules, pay, progress.enough, iterations=400, patience=8)
        value = max(value, bound.value)
        if value < progress.enough:
            best.follow(bound, rules, search=number % 8 == 0)
        self.floor = min(self.floor, progress.enough)
        if value >= progress.enough:
            return
        rules = tighten(self.knapsacks, rules, bound, progress.enough)
        doubt = bound.openness * (1 - bound.openness) * rules.undecided
        # Branching on sites cannot close a gap that lies in the fleets or in the last digits.
        last_digits = value > progress.less_gap(progress.cost, FINEST_GAP)
        stuck = not doubt.any() or last_digits or not best.layout.feasible
        if stuck or number == 0:
            core = self.problem.with_sites(rules.may_open)
            reach = starting_reach(core, rules, bound.pay, self.solver.neighbors)
            if stuck or reach.sum() <= SMALL_CORE or not (doubt > 0.02).any():
                proven = solve_core(core, rules, reach, best, self.solver.backend)
                self.floor = min(self.floor, max(value, proven))
                return
        stake = np.abs(self.problem.station_cost - bound.site_values) + 1
        for child in split(rules, int(np.where(rules.undecided, doubt * stake, -1).argmax())):
            heapq.heappush(self.nodes, (value, next(self.order), child, bound.pay))


def split(rules: Rules, site: int) -> tuple[Rules, Rules]:
    """The plans that open a site, and those that do not."""
    only = np.arange(len(rules.must_open)) == site
    return (
        replace(rules, must_open=rules.must_open | only),
        replace(rules, may_open=rules.may_open & ~only),
    )
