"""Linear decision rules (the paper's equations 21 to 28).

Each penalty is replaced by a rule r0 + r1 X + r2 v in its own random variable X and that
variable's deviation v >= |X - mean|. The rule's worst expectation is r0 + r1 mean + r2 mad.
"""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Ints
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

LinearTerms = list[tuple[Ints, ArrayLike]]


def solve_ldr(
    cost: CostObjective, problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Solution:
    """Solve one MILP in which each penalty is a linear decision rule.

    Returns:
        The solution. Its detail `method_value` is the method's objective in the user's money.
    """
    check_size("ldr", problem)
    paper = paper_constraints(cost, problem, rules, progress)
    program, calls, prices = (
        paper.program,
        paper.calls,
        Prices.of(cost.model, progress.cost_scale.unit),
    )
    travel, demand = cost.tables.travel.take(problem.pair_row), cost.tables.demand
    program.cost[calls] = prices.travel(travel.mean)

    q0, q1, q2 = _add_decision_rule(program, travel, prices.late_minute)
    late: LinearTerms = [(q0, 1), (calls, prices.standard_min)]
    _require_on_support(program, travel, late, [(q1, 1), (calls, -1)], q2)  # (22)
    _require_on_support(program, travel, [(q0, 1)], [(q1, 1)], q2)  # (23)
    o0, o1, o2 = _add_decision_rule(program, demand, prices.missed_call)
    _require_on_support(program, demand, [(o0, 1), (paper.served, 1)], [(o1, 1)], o2, -1)  # (24)
    _require_on_support(program, demand, [(o0, 1)], [(o1, 1)], o2)  # (25)

    result = solve_program(program, solver.backend, progress, progress.asked_gap / 2)
    values = require_values(result, rules)
    progress.update("ldr", bound=result.bound)
    return paper.solution(
        values, {"method_value": progress.cost_scale.to_user(program.value(values))}
    )


def _add_decision_rule(
    program: Program, statistics: AmbiguitySet, price: float
) -> tuple[Ints, Ints, Ints]:
    """Add and return the variables r0, r1 and r2, at `price` times their worst expectation."""
    count = len(statistics.mean)
    return (
        program.add_variables(count, price, lower=-np.inf),
        program.add_variables(count, price * statistics.mean, lower=-np.inf),
        program.add_variables(count, price * statistics.mad),
    )


def _require_on_support(
    program: Program,
    statistics: AmbiguitySet,
    a0: LinearTerms,
    a1: LinearTerms,
    a2: Ints,
    a1_shift: float = 0,
) -> None:
    """Require a0 + (a1 + a1_shift) X + a2 v >= 0 wherever min <= X <= max and v >= |X - mean|.

    By LP duality, that holds exactly when the four sides of the support have multipliers that
    reproduce a1 and a2 and whose value is at least -a0.
    """
    low, high, above, below = (program.add_variables(len(a2)) for _ in range(4))
    program.add_elementwise_rows(
        [*a1, (low, -1), (high, 1), (above, 1), (below, -1)], "==", -a1_shift
    )
    program.add_elementwise_rows([(a2, 1), (above, -1), (below, -1)], "==")
    sides = [
        (low, statistics.min),
        (high, -statistics.max),
        (above, -statistics.mean),
        (below, statistics.mean),
    ]
    program.add_elementwise_rows([*a0, *sides], ">=")
