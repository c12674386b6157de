"""The paper's plain form (equation 31 on each cell's nearest Nc sites), kept for comparison."""

import numpy as np

from pipeline.arrays import Bools
from pipeline.errors import InfeasibleError
from pipeline.model.ambiguity import Distribution
from pipeline.model.backend import solve_program
from pipeline.model.fast import whole_problem_bound
from pipeline.model.literal import literal_model, values_of
from pipeline.model.money import without_unavoidable
from pipeline.model.plan import Solution
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.tables import Tables


def nearest_pairs(problem: Problem, tables: Tables, neighbors: int) -> Bools:
    order = np.lexsort((tables.travel.mean[problem.pair_row], problem.pair_cell))
    keep = np.empty(len(order), dtype=bool)
    keep[order] = np.arange(len(order)) - problem.first_pair[problem.pair_cell] < neighbors
    return keep


def solve_plain(
    problem: Problem,
    rules: Rules,
    tables: Tables,
    demand: Distribution,
    model: ModelSettings,
    solver: SolverSettings,
    progress: Progress,
) -> Solution:
    keep = nearest_pairs(problem, tables, solver.neighbors)
    reduced = problem.with_pairs(keep)
    literal = literal_model(reduced, rules, tables, model, strengthen=False)
    program = literal.program
    program.cost[literal.calls] = reduced.pair_cost
    cell, point = np.nonzero((demand.points > tables.demand.mean[:, None]) & (demand.chances > 0))
    price = model.horizon_months * model.shortage_cost * demand.chances[cell, point]
    missed = program.variables(len(cell), price)
    program.rows_each([(missed, 1), (literal.served[cell], 1)], ">=", demand.points[cell, point])

    program.constant = -progress.money.unavoidable
    outcome = solve_program(program, solver.backend, progress, 0.99 * progress.asked_gap)
    if outcome.bound == np.inf and not keep.all():
        raise InfeasibleError(
            f"The plain form has no plan when each cell sees only its {solver.neighbors} nearest "
            "sites. Raise solver.neighbors, or set solver.plain to false."
        )
    values = values_of(outcome, rules)
    details = {"reduced_bound": progress.money.to_user(max(outcome.bound, 0.0))}
    # The MILP's bound speaks only of the pairs that it saw.
    bound = outcome.bound
    if not keep.all():
        net, _ = without_unavoidable(problem, rules)
        bound = whole_problem_bound(net, rules, program.value(values), progress)
    progress.update("plain form", bound=bound)
    return literal.solution(values, details)
