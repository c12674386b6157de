"""Linear decision rules (the paper's equations 21 to 28).

Each penalty is replaced by a rule r0 + r1 X + r2 v in its own random variable X and that
variable's deviation v >= |X - mean|. The rule's worst expectation is r0 + r1 mean + r2 mad.
"""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Ints
from pipeline.model.milp.backend import solve_program
from pipeline.model.milp.program import Program
from pipeline.model.paper.plain_form import paper_constraints, refuse_size, values_of
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.cost import Cost, Prices
from pipeline.model.question.plan import Solution
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules
from pipeline.model.question.settings import SolverSettings
from pipeline.uncertainty import AmbiguitySet

MOST_PAIRS = 5_000
Linear = list[tuple[Ints, ArrayLike]]


def solve_ldr(
    cost: Cost, problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Solution:
    """One MILP in which each penalty is a decision rule."""
    refuse_size("ldr", problem, MOST_PAIRS)
    paper = paper_constraints(cost, problem, rules, progress)
    program, calls, prices = paper.program, paper.calls, Prices.of(cost.model, progress.money.unit)
    travel, demand = cost.tables.travel.take(problem.pair_row), cost.tables.demand
    program.cost[calls] = prices.travel(travel.mean)

    q0, q1, q2 = _rule(program, travel, prices.late_minute)
    late: Linear = [(q0, 1), (calls, prices.standard_min)]
    _hold_on_support(program, travel, late, [(q1, 1), (calls, -1)], q2)  # (22)
    _hold_on_support(program, travel, [(q0, 1)], [(q1, 1)], q2)  # (23)
    o0, o1, o2 = _rule(program, demand, prices.missed_call)
    _hold_on_support(program, demand, [(o0, 1), (paper.served, 1)], [(o1, 1)], o2, -1)  # (24)
    _hold_on_support(program, demand, [(o0, 1)], [(o1, 1)], o2)  # (25)

    outcome = solve_program(program, solver.backend, progress, progress.asked_gap / 2)
    values = values_of(outcome, rules)
    progress.update("ldr", bound=outcome.bound)
    return paper.solution(values, {"method_value": progress.money.to_user(program.value(values))})


def _rule(program: Program, spread: AmbiguitySet, price: float) -> tuple[Ints, Ints, Ints]:
    count = len(spread.mean)
    return (
        program.variables(count, price, lower=-np.inf),
        program.variables(count, price * spread.mean, lower=-np.inf),
        program.variables(count, price * spread.mad),
    )


def _hold_on_support(
    program: Program, spread: AmbiguitySet, a0: Linear, a1: Linear, a2: Ints, a1_shift: float = 0
) -> None:
    """Require a0 + (a1 + a1_shift) X + a2 v >= 0 wherever min <= X <= max and v >= |X - mean|.

    By LP duality, that holds exactly when the four sides of the support have multipliers that
    reproduce a1 and a2 and whose value is at least -a0.
    """
    low, high, above, below = (program.variables(len(a2)) for _ in range(4))
    program.rows_each([*a1, (low, -1), (high, 1), (above, 1), (below, -1)], "==", -a1_shift)
    program.rows_each([(a2, 1), (above, -1), (below, -1)], "==")
    sides = [(low, spread.min), (high, -spread.max), (above, -spread.mean), (below, spread.mean)]
    program.rows_each([*a0, *sides], ">=")
