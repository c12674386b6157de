"""The default solver of the facility location problem, which proves its plan.

It computes a Lagrangian bound, searches for plans, rules out the sites that cannot be in a better
one, and then branches or hands what is left to the MILP solver. Every step is counted in iterations
and seeded, so only the time limit can change the result.
"""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.model.lagrangian.bound import (
    FINEST_GAP,
    KnapsackRelaxation,
    LagrangianBound,
    fix_sites_and_fleets,
    raise_bound,
)
from pipeline.model.lagrangian.core import SMALL_CORE, solve_core, starting_pair_counts
from pipeline.model.lagrangian.layouts import PricedLayout, round_fleet
from pipeline.model.lagrangian.local_search import Incumbent, price_with_fractional_trucks
from pipeline.model.milp import covering_layout
from pipeline.model.plan import Solution, sum_by_row
from pipeline.model.problem import Problem, without_unavoidable
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules, no_plan_error
from pipeline.model.settings import SolverSettings

_NODES_PER_ROUND = 40
_NEIGHBOURHOOD_STATIONS = (4, 9)


def solve_accelerated(
    problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Solution:
    """Return the best solution found for a facility location problem.

    Args:
        problem: The problem, in solver units.
        rules: The sites and fleets that are allowed.
        solver: It gives the MILP solver and the neighbours that a core starts with.
        progress: It gives the time limit and the gap, and receives the cost and the bound, both
            without the unavoidable cost.

    Raises:
        InfeasibleError: No allowed layout serves the required demand.
        SolverError: Time ran out before any plan was found.
    """
    layout = _best_layout(without_unavoidable(problem, rules)[0], rules, solver, progress)
    if not layout.feasible:
        raise no_plan_error(rules, progress.bound)
    return as_solution(problem, layout)


def as_solution(problem: Problem, layout: PricedLayout) -> Solution:
    """Return a priced layout as a solution, with each pair's calls summed over the tiers."""
    rows, calls = sum_by_row(problem.pair_row[layout.flow.pair], layout.flow.calls)
    return Solution(layout.open, layout.trucks, rows, calls)


def whole_problem_bound(
    problem: Problem, rules: Rules, cost: float, progress: Progress
) -> LagrangianBound:
    """Return a Lagrangian bound over all pairs, for a plan of `cost` found on only some."""
    effort = {"iterations": 3000, "patience": 20}
    multipliers = _starting_multipliers(problem)
    return raise_bound(
        KnapsackRelaxation(problem),
        rules,
        multipliers,
        progress,
        target=cost,
        cutoff=cost,
        **effort,
    )


class BranchAndBound:
    """Best-first branching on sites, down to cores small enough for the MILP solver."""

    def __init__(self, best: Incumbent, root: LagrangianBound, solver: SolverSettings) -> None:
        self.best, self.solver = best, solver
        self.floor = best.progress.cutoff  # no discarded branch holds a cheaper plan
        self.rules = fix_sites_and_fleets(
            KnapsackRelaxation(best.problem), best.rules, root, self.floor
        )
        self.problem = best.problem.with_sites(self.rules.may_open)
        self.knapsacks = KnapsackRelaxation(self.problem)
        self.order = itertools.count()
        self.nodes = [(root.value, next(self.order), self.rules, root.multipliers)]

    def explore(self, count: int) -> None:
        """Visit up to `count` nodes, the lowest bound first."""
        progress = self.best.progress
        for _ in range(count):
            if not self.nodes or progress.finished:
                return
            value, number, rules, multipliers = heapq.heappop(self.nodes)
            self._visit(value, number, rules, multipliers)
            lowest = self.nodes[0][0] if self.nodes else np.inf
            progress.update("branching", bound=min(lowest, self.floor))

    def _visit(self, value: float, number: int, rules: Rules, multipliers: Floats) -> None:
        """Bound one node, and then discard it, solve its core, or branch on one of its sites."""
        best, progress = self.best, self.best.progress
        bound = best.raise_bound(
            self.knapsacks, rules, multipliers, progress.cutoff, iterations=400, patience=8
        )
        value = max(value, bound.value)
        if value < progress.cutoff:
            best.search_from_bound(bound, rules, search=number % 8 == 0)
        self.floor = min(self.floor, progress.cutoff)
        if value >= progress.cutoff:
            return
        rules = fix_sites_and_fleets(self.knapsacks, rules, bound, progress.cutoff)
        fractionality = bound.openness * (1 - bound.openness) * rules.undecided
        # Branching on sites cannot close a gap that lies in the fleets or in the last digits.
        last_digits = value > progress.bound_for_gap(progress.cost, FINEST_GAP)
        stuck = not fractionality.any() or last_digits or not best.layout.feasible
        if stuck or number == 0:
            core = self.problem.with_sites(rules.may_open)
            pair_counts = starting_pair_counts(
                core, rules, bound.multipliers, self.solver.neighbors
            )
            if stuck or pair_counts.sum() <= SMALL_CORE or not (fractionality > 0.02).any():
                proven = solve_core(core, rules, pair_counts, best, self.solver.backend)
                self.floor = min(self.floor, max(value, proven))
                return
        branching_weight = np.abs(self.problem.station_cost - bound.site_values) + 1
        for child in branch_on(
            rules, int(np.where(rules.undecided, fractionality * branching_weight, -1).argmax())
        ):
            heapq.heappush(self.nodes, (value, next(self.order), child, bound.multipliers))


def branch_on(rules: Rules, site: int) -> tuple[Rules, Rules]:
    """Return the rules with this site forced open, and the rules with it forced closed."""
    only = np.arange(len(rules.must_open)) == site
    return (
        replace(rules, must_open=rules.must_open | only),
        replace(rules, may_open=rules.may_open & ~only),
    )


def _best_layout(
    problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> PricedLayout:
    """Run all the steps and return the best layout, which is infeasible if no plan was found."""
    best = Incumbent(problem, rules, progress)
    if not best.layout.feasible:
        best.search_from(best.layout.open, rules)
    if not best.layout.feasible:
        if (sites := covering_layout(problem, rules, solver.backend, progress)) is None:
            return best.layout
        best.offer(
            round_fleet(problem, rules, price_with_fractional_trucks(problem, rules, sites)),
            "cover",
        )
        best.search_from(sites, rules)
    root = _root_bound(best)
    if progress.finished:
        return best.layout
    tree = BranchAndBound(best, root, solver)
    random, idle_rounds = np.random.default_rng(0), 0
    tree.explore(1)
    while tree.nodes and not progress.finished:
        before = progress.cost
        _replan_neighbourhoods(best, tree.rules, root, random)
        idle_rounds = idle_rounds + 1 if progress.cost >= before else 0
        tree.explore(_NODES_PER_ROUND * 2**idle_rounds)
    return best.layout


def _starting_multipliers(problem: Problem) -> Floats:
    """Return each tier's cheapest cost a call, at which no site makes a profit from it."""
    return np.minimum(problem.cheapest_cost()[problem.tier_cell], problem.finite_price)


def _root_bound(best: Incumbent) -> LagrangianBound:
    """Raise the bound in up to three ever longer rounds, and search for plans after each."""
    problem, progress = best.problem, best.progress
    multipliers = _starting_multipliers(problem)
    if best.layout.feasible:
        flow = best.layout.flow
        marginal_cost = problem.pair_cost[flow.pair] + flow.site_price[problem.pair_site[flow.pair]]
        multipliers[flow.tier] = np.minimum(marginal_cost, problem.finite_price[flow.tier])
    knapsacks = KnapsackRelaxation(problem)
    for iterations, patience in ((500, 10), (1500, 30), (3000, 60)):
        # Raise the bound past a loose asked gap: it is cheap, and the search gains from it.
        cutoff = max(progress.cutoff, progress.bound_for_gap(best.layout.score, FINEST_GAP))
        bound = best.raise_bound(
            knapsacks, best.rules, multipliers, cutoff, iterations=iterations, patience=patience
        )
        multipliers = bound.multipliers
        progress.update("bound", bound=bound.value)
        best.search_from_bound(bound, best.rules)
        if patience > 10 and progress.finished:
            break
    return bound


def _replan_neighbourhoods(
    best: Incumbent, rules: Rules, root: LagrangianBound, random: np.random.Generator
) -> None:
    """Free a few neighbouring stations at a time, and let the bound propose new places for them."""
    problem = best.problem
    stations = random.permutation(np.flatnonzero(best.layout.open & rules.undecided))
    # The stations that are least open in the relaxation come first.
    for centre in stations[np.argsort(root.openness[stations], kind="stable")]:
        if best.progress.finished or not best.layout.feasible:
            return
        freed = _neighbourhood(
            problem, best.layout.open, centre, int(random.integers(*_NEIGHBOURHOOD_STATIONS))
        )
        local_rules = replace(
            best.rules,
            must_open=best.rules.must_open | (best.layout.open & ~freed),
            may_open=best.layout.open | (rules.may_open & freed),
        )
        knapsacks = KnapsackRelaxation(problem.with_sites(local_rules.may_open))
        cutoff = best.progress.bound_for_gap(best.layout.score, FINEST_GAP)
        bound = best.raise_bound(
            knapsacks, local_rules, root.multipliers, cutoff, iterations=300, patience=8
        )
        if bound.value < cutoff:
            best.search_from_bound(bound, local_rules)


def _neighbourhood(problem: Problem, stations: Bools, centre: int, count: int) -> Bools:
    """Mark the `count` stations nearest to site `centre`, and the sites that lie among them."""
    centre_pairs = np.flatnonzero(problem.pair_site == centre)
    if not centre_pairs.size:
        return np.isin(np.arange(problem.site_count), centre)
    nearest_cell = problem.pair_cell[centre_pairs[problem.pair_cost[centre_pairs].argmin()]]
    near = problem.pair_site[
        problem.first_pair[nearest_cell] : problem.first_pair[nearest_cell + 1]
    ]
    within = np.cumsum(stations[near]) <= count
    return np.isin(np.arange(problem.site_count), near[within])
