"""The core problem: a MILP on each tier's nearest sites, widened until it holds for all pairs.

A tier may also escape to "some farther site", at the cost of its cheapest pair left out and with no
need of a station. That only relaxes the problem, so the MILP's bound holds for all pairs, and a
solution in which nothing escapes is optimal for all pairs.
"""

import numpy as np

from pipeline.arrays import Floats, Ints, concatenated_ranges
from pipeline.model.lagrangian.layouts import PricedLayout, price_layout
from pipeline.model.lagrangian.local_search import Incumbent
from pipeline.model.milp import Program, StationVariables, add_stations, solve_program
from pipeline.model.problem import Problem
from pipeline.model.rules import Rules

# The MILP solver beats further branching on a core of at most this many columns.
SMALL_CORE = 5000


def pairs_below(problem: Problem, limit: Floats) -> Ints:
    """Return how many of each tier's pairs cost less than its `limit`, shape (tiers,).

    The binary searches of all tiers run together, as array operations.
    """
    first = problem.first_pair[problem.tier_cell]
    low, high = first, problem.first_pair[problem.tier_cell + 1]
    cost = np.append(problem.pair_cost, np.inf)
    while (active := low < high).any():
        middle = (low + high) // 2
        cheaper = active & (cost[middle] < limit)
        low, high = np.where(cheaper, middle + 1, low), np.where(cheaper, high, middle)
    return np.asarray(low - first)


def starting_pair_counts(
    problem: Problem, rules: Rules, multipliers: Floats, neighbors: int
) -> Ints:
    """Return how many of its cheapest pairs each tier starts with in the core, shape (tiers,).

    A tier has its nearest `neighbors`, and more where its Lagrangian multiplier exceeds their cost.
    """
    useful_counts = pairs_below(problem, problem.tier_price)
    if useful_counts.sum() <= SMALL_CORE:
        return useful_counts  # one MILP on all of them is quicker than a second on a few more
    # Sites beyond a tier's third certain station are left to the escape.
    certain = np.concatenate([[0], np.cumsum(rules.must_open[problem.pair_site])])
    first = problem.first_pair[problem.tier_cell]
    third = np.searchsorted(certain, certain[first] + 3) - first
    pair_counts = np.maximum(np.minimum(third, neighbors), pairs_below(problem, multipliers) + 1)
    return np.asarray(np.minimum(pair_counts, useful_counts))


def tier_program(
    problem: Problem, rules: Rules, pair_counts: Ints, escape_cost: Floats
) -> tuple[Program, StationVariables, Ints]:
    """Build the MILP of the facility location problem on some of each tier's pairs.

    The variables are shares of a tier and not calls, so that a tiny tier is not lost in a
    tolerance.

    Args:
        problem: The problem to state.
        rules: The sites and fleets that are allowed.
        pair_counts: How many of its cheapest pairs each tier may use, shape (tiers,).
        escape_cost: The cost of each call that uses none of them, shape (tiers,). Infinity forbids
            that.

    Returns:
        The program, its variables Z and N, and the variables for each tier's escaping share.
    """
    size, program = problem.tier_size, Program()
    tier = np.repeat(np.arange(len(size)), pair_counts)
    pair = concatenated_ranges(problem.first_pair[problem.tier_cell], pair_counts)
    site = problem.pair_site[pair]
    program.constant = problem.constant
    share = program.add_variables(len(pair), problem.pair_cost[pair] * size[tier], upper=1)
    possible = np.isfinite(escape_cost)
    escape = program.add_variables(
        len(size), np.where(possible, escape_cost, 0) * size, upper=possible
    )
    stations = add_stations(program, problem, rules, site, share, size[tier])
    program.add_rows(len(size), [(tier, share, 1), (np.arange(len(size)), escape, 1)], "==", 1)
    # A share needs a truck, which is more than an open site where stations may stand empty.
    can_serve = stations.opened.copy()
    if (may_be_empty := rules.may_open & (rules.least_trucks == 0)).any():
        can_serve[may_be_empty] = staffed = program.add_variables(
            may_be_empty.sum(), upper=1, integer=True
        )
        trucks, most = stations.trucks[may_be_empty], rules.most_trucks[may_be_empty]
        program.add_elementwise_rows([(staffed, 1), (stations.opened[may_be_empty], -1)], "<=")
        program.add_elementwise_rows([(staffed, 1), (trucks, -1)], "<=")
        program.add_elementwise_rows([(trucks, 1), (staffed, -most)], "<=")
    unsure = (~rules.must_open | may_be_empty)[site]
    program.add_elementwise_rows([(share[unsure], 1), (can_serve[site[unsure]], -1)], "<=")
    return program, stations, escape


class CoreProblem:
    """The MILP on each tier's cheapest `pair_counts` pairs, which grows where tiers escape."""

    def __init__(self, problem: Problem, rules: Rules, pair_counts: Ints) -> None:
        self.problem, self.rules, self._pair_counts = problem, rules, pair_counts
        self._useful_counts = pairs_below(problem, problem.tier_price)

    def program(self) -> tuple[Program, Ints]:
        """Build the MILP on the present pairs, and return it with its variables Z."""
        problem = self.problem
        next_pair = problem.first_pair[problem.tier_cell] + self._pair_counts
        farther = np.append(problem.pair_cost, np.inf)[next_pair]
        escape_cost = np.where(self._pair_counts < self._useful_counts, farther, problem.tier_price)
        program, self._stations, self._escape = tier_program(
            problem, self.rules, self._pair_counts, escape_cost
        )
        return program, self._stations.opened

    def price_point(self, values: Floats, full_problem: Problem) -> PricedLayout | None:
        """Price a point of the last program on `full_problem`; None if it breaks the rules."""
        sites, rules = values[self._stations.opened] > 0.5, self.rules
        if not rules.allows(sites):
            return None
        trucks = np.rint(values[self._stations.trucks]).clip(rules.least_trucks, rules.most_trucks)
        return price_layout(full_problem, sites, trucks.astype(np.int64))

    def widen(self, values: Floats) -> bool:
        """Give more pairs to the tiers that escaped at this point, and return whether any did."""
        escaped = (self._pair_counts < self._useful_counts) & (values[self._escape] > 1e-9)
        self._pair_counts = np.where(
            escaped, np.minimum(2 * self._pair_counts + 2, self._useful_counts), self._pair_counts
        )
        return bool(escaped.any())


def solve_core(
    problem: Problem, rules: Rules, pair_counts: Ints, best: Incumbent, backend: str
) -> float:
    """Offer better plans to `best`, and return a bound on every plan within `rules`."""
    progress, bound, core = best.progress, -np.inf, CoreProblem(problem, rules, pair_counts)
    while True:
        program, _ = core.program()
        result = solve_program(program, backend, progress, progress.asked_gap / 2, progress.cutoff)
        bound = max(bound, result.bound)
        if result.values is None:
            return bound
        if layout := core.price_point(result.values, best.problem):
            best.offer(layout, backend)
        if bound >= progress.cutoff or not result.finished or not core.widen(result.values):
            return bound
