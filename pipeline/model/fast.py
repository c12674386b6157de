"""The default route to a proven plan: bound, search, rule sites out, then solve what is left.

Every step is counted in iterations and seeded, so only the time limit can change the result.
"""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.model.bound import Bound, raise_bound, tighten
from pipeline.model.core import SMALL_CORE, solve_core, starting_reach
from pipeline.model.cover import covering_layout
from pipeline.model.incumbent import Incumbent
from pipeline.model.knapsack import Knapsacks
from pipeline.model.layouts import Layout, round_fleet
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules
from pipeline.model.search import relaxed_layout
from pipeline.model.settings import SolverSettings

_BRANCHES_A_ROUND = 40
_FINEST_GAP = 1e-5  # about as close as the volume algorithm gets
_DISTRICT_STATIONS = (4, 9)


def solve_fast(
    problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Layout:
    """The best layout found. Its bound is left in `progress`."""
    best = Incumbent(problem, rules, progress)
    if not best.layout.feasible:
        best.search_from(best.layout.open, rules)
    if not best.layout.feasible:
        if (sites := covering_layout(problem, rules, solver.backend, progress)) is None:
            return best.layout
        best.offer(round_fleet(problem, rules, relaxed_layout(problem, rules, sites)), "cover")
        best.search_from(sites, rules)
    root = _root_bound(best)
    if progress.finished:
        return best.layout
    tree = _Tree(best, root, solver)
    random, idle_rounds = np.random.default_rng(0), 0
    tree.explore(1)
    while tree.nodes and not progress.finished:
        before = progress.cost
        _replan_districts(best, tree.rules, root, random)
        idle_rounds = idle_rounds + 1 if progress.cost >= before else 0
        tree.explore(_BRANCHES_A_ROUND * 2**idle_rounds)
    return best.layout


def whole_problem_bound(problem: Problem, rules: Rules, cost: float, progress: Progress) -> float:
    """A bound over all pairs, for a plan of `cost` that was found on only some of them."""
    effort = {"iterations": 3000, "patience": 20}
    pay = _cheapest_pay(problem)
    return raise_bound(
        Knapsacks(problem), rules, pay, progress, target=cost, enough=cost, **effort
    ).value


def _cheapest_pay(problem: Problem) -> Floats:
    return np.minimum(problem.cheapest_cost()[problem.tier_cell], problem.finite_price)


def _climb(
    best: Incumbent, knapsacks: Knapsacks, rules: Rules, pay: Floats, enough: float, **effort: int
) -> Bound:
    return raise_bound(
        knapsacks, rules, pay, best.progress, target=best.layout.score, enough=enough, **effort
    )


def _root_bound(best: Incumbent) -> Bound:
    problem, progress = best.problem, best.progress
    pay = _cheapest_pay(problem)
    if best.layout.feasible:
        flow = best.layout.flow
        paid = problem.pair_cost[flow.pair] + flow.site_price[problem.pair_site[flow.pair]]
        pay[flow.tier] = np.minimum(paid, problem.finite_price[flow.tier])
    knapsacks = Knapsacks(problem)
    for iterations, patience in ((500, 10), (1500, 30), (3000, 60)):
        # Climb past a loose asked gap: it is cheap, and the search gains from it.
        enough = max(progress.enough, progress.less_gap(best.layout.score, _FINEST_GAP))
        bound = _climb(
            best, knapsacks, best.rules, pay, enough, iterations=iterations, patience=patience
        )
        pay = bound.pay
        progress.update("bound", bound=bound.value)
        best.follow(bound, best.rules)
        if patience > 10 and progress.finished:
            break
    return bound


def _replan_districts(
    best: Incumbent, rules: Rules, root: Bound, random: np.random.Generator
) -> None:
    """Free a few neighbouring stations at a time, and let the bound propose their places."""
    problem = best.problem
    stations = random.permutation(np.flatnonzero(best.layout.open & rules.undecided))
    # Those that the bound believes in least come first.
    for centre in stations[np.argsort(root.openness[stations], kind="stable")]:
        if best.progress.finished or not best.layout.feasible:
            return
        freed = _district(
            problem, best.layout.open, centre, int(random.integers(*_DISTRICT_STATIONS))
        )
        within = replace(
            best.rules,
            must_open=best.rules.must_open | (best.layout.open & ~freed),
            may_open=best.layout.open | (rules.may_open & freed),
        )
        knapsacks = Knapsacks(problem.with_sites(within.may_open))
        enough = best.progress.less_gap(best.layout.score, _FINEST_GAP)
        bound = _climb(best, knapsacks, within, root.pay, enough, iterations=300, patience=8)
        if bound.value < enough:
            best.follow(bound, within)


def _district(problem: Problem, stations: Bools, centre: int, count: int) -> Bools:
    """The `count` stations nearest to a site, and the sites within their districts."""
    own_pairs = np.flatnonzero(problem.pair_site == centre)
    if not own_pairs.size:
        return np.isin(np.arange(problem.site_count), centre)
    home = problem.pair_cell[own_pairs[problem.pair_cost[own_pairs].argmin()]]
    near = problem.pair_site[problem.first_pair[home] : problem.first_pair[home + 1]]
    within = np.cumsum(stations[near]) <= count
    return np.isin(np.arange(problem.site_count), near[within])


class _Tree:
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
        bound = _climb(
            best, self.knapsacks, rules, pay, progress.enough, iterations=400, patience=8
        )
        value = max(value, bound.value)
        if value < progress.enough:
            best.follow(bound, rules, search=number % 8 == 0)
        self.floor = min(self.floor, progress.enough)
        if value >= progress.enough:
            return
        rules = tighten(self.knapsacks, rules, bound, progress.enough)
        doubt = bound.openness * (1 - bound.openness) * rules.undecided
        # Branching on sites cannot close a gap that lies in the fleets or in the last digits.
        last_digits = value > progress.less_gap(progress.cost, _FINEST_GAP)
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
