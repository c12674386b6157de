"""Cutting planes on the dual form (the paper's equations 16 to 20).

The supports are products of one set a variable, so phi_1 and phi_2 split into one term a pair
and one a cell. The left sides of (18) and (19) are convex, so the most violated cut of each term
lies at a vertex of its lifted support. No worst-case probability is used.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Bools, Floats, Ints
from pipeline.model.milp.backend import solve_program
from pipeline.model.milp.program import Program
from pipeline.model.paper.plain_form import check_size, paper_constraints, require_values
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.cost import CostObjective, Prices
from pipeline.model.question.plan import Solution
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules
from pipeline.model.question.settings import SolverSettings
from pipeline.uncertainty import AmbiguitySet


def solve_cutting_plane(
    cost: CostObjective, problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Solution:
    """Solve the dual form, add the violated cuts, and solve again until there are none.

    Returns:
        The solution. Its details are `method_value`, the method's objective in the user's money,
        and `rounds`, the number of solves.
    """
    check_size("cutting_plane", problem)
    paper = paper_constraints(cost, problem, rules, progress)
    program, prices = paper.program, Prices.of(cost.model, progress.cost_scale.unit)
    travel, demand = cost.tables.travel.take(problem.pair_row), cost.tables.demand
    minutes = _vertices(travel)
    # (D - y)+ has two pieces, 0 and D - y, at each of the three vertices.
    calls = np.tile(_vertices(demand), 2)
    shortage_slope = np.ones_like(calls) * np.repeat([0, prices.missed_call], 3)
    families = [
        _RobustRows(program, travel, paper.calls, minutes, prices.trip(minutes), 0 * minutes),  # 18
        _RobustRows(
            program, demand, paper.served, calls, -shortage_slope, shortage_slope * calls
        ),  # 19
    ]
    # Most cuts are found on the LP relaxation, where a round is cheap.
    is_integer, program.is_integer = program.is_integer, np.zeros_like(program.is_integer)
    incumbent, rounds = None, 0
    while True:
        result = solve_program(program, solver.backend, progress, progress.asked_gap / 2)
        if result.values is None and incumbent is not None:
            break
        values, rounds = require_values(result, rules), rounds + 1
        progress.update("cutting planes", bound=result.bound)
        cuts = sum(family.add_violated(values) for family in families)
        if program.is_integer.any():
            incumbent = values
            if not cuts or not result.finished:
                break
        elif not cuts:
            program.is_integer = is_integer
    value = progress.cost_scale.to_user(program.value(incumbent))
    details = {"method_value": value, "rounds": float(rounds)}
    return paper.solution(incumbent, details)


@dataclass
class _RobustRows:
    """One family of robust constraints, whose rows are added as they are found violated.

    Each random variable X, with deviation v = |X - mean|, has dual variables phi, p and q. It has
    the cut `slope * decision + offset - p * X - q * v <= phi` for each vertex of its support and
    each linear piece of its cost.
    """

    program: Program
    statistics: AmbiguitySet
    decision: Ints
    point: Floats  # variables x cuts, as are slope and offset
    slope: Floats
    offset: Floats

    def __post_init__(self) -> None:
        count = len(self.decision)
        self.phi = self.program.add_variables(count, 1, lower=-np.inf)
        self.p = self.program.add_variables(count, self.statistics.mean, lower=-np.inf)
        self.q = self.program.add_variables(count, self.statistics.mad)
        self.deviation = np.abs(self.point - self.statistics.mean[:, None])
        self.added: Bools = np.zeros(self.point.shape, dtype=bool)
        self._add(np.arange(count), np.zeros(count, dtype=int))  # the nominal problem

    def add_violated(self, values: Floats) -> int:
        """Add the cuts that this point violates, and return how many they are."""
        violation = (
            self.slope * values[self.decision, None]
            + self.offset
            - self.point * values[self.p, None]
            - self.deviation * values[self.q, None]
            - values[self.phi, None]
        )
        rows, cuts = np.nonzero((violation > 1e-9) & ~self.added)
        self._add(rows, cuts)
        return len(rows)

    def _add(self, rows: Ints, cuts: Ints) -> None:
        self.added[rows, cuts] = True
        terms: list[tuple[Ints, ArrayLike]] = [
            (self.decision[rows], self.slope[rows, cuts]),
            (self.p[rows], -self.point[rows, cuts]),
            (self.q[rows], -self.deviation[rows, cuts]),
            (self.phi[rows], -1),
        ]
        self.program.add_elementwise_rows(terms, "<=", -self.offset[rows, cuts])


def _vertices(statistics: AmbiguitySet) -> Floats:
    """Return the value at each vertex of the lifted supports, shape (variables, 3)."""
    return np.column_stack([statistics.mean, statistics.min, statistics.max])
