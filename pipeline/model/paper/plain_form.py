"""The paper's constraints 11 to 15, and its plain form (equation 31) on the nearest Nc sites.

The constraints have one variable X for each pair, as the paper writes them. The plain form, the
decision rules and the cutting planes each add their own objective to them.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InfeasibleError, InputError
from pipeline.model.lagrangian.solver import whole_problem_bound
from pipeline.model.milp.backend import MilpResult, solve_program
from pipeline.model.milp.program import Program
from pipeline.model.milp.stations import StationVariables, add_stations
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.cost import CostObjective, Prices
from pipeline.model.question.plan import Solution
from pipeline.model.question.problem import Problem, without_unavoidable
from pipeline.model.question.rules import Rules, no_plan_error
from pipeline.model.question.settings import SolverSettings
from pipeline.model.question.tables import Tables

_MOST_PAIRS = 5_000  # for the decision rules and the cutting planes


@dataclass(frozen=True)
class PaperModel:
    """A MILP with the paper's constraints, and the indices of its variables.

    Attributes:
        program: The MILP.
        stations: The variables Z and N.
        calls: The variables X, one for each of the problem's pairs.
        served: The variables for the sum of each cell's X, shape (cells,).
        problem: The problem that it was built from.
        whole_calls: Whether X must be whole numbers.
    """

    program: Program
    stations: StationVariables
    calls: Ints
    served: Ints
    problem: Problem
    whole_calls: bool

    def solution(self, values: Floats, details: dict[str, float]) -> Solution:
        """Return the solution at a solver's point, rounded and cleared of its tolerances."""
        sites = values[self.stations.opened] > 0.5
        calls = np.maximum(values[self.calls], 0) * sites[self.problem.pair_site]
        if self.whole_calls:
            calls = np.rint(calls)
        else:
            # Put what the solver's tolerance left out of a cell on its cheapest station.
            cell = self.problem.pair_cell
            assigned = np.bincount(cell, calls, len(self.served))
            usable = np.flatnonzero(sites[self.problem.pair_site])
            cells, first = np.unique(cell[usable], return_index=True)
            calls[usable[first]] += np.clip(self.program.lower[self.served] - assigned, 0, 1e-5)[
                cells
            ]
        trucks = np.rint(values[self.stations.trucks])
        return Solution(sites, trucks, self.problem.pair_row[calls > 0], calls[calls > 0], details)


def paper_constraints(
    cost: CostObjective, problem: Problem, rules: Rules, progress: Progress, strengthen: bool = True
) -> PaperModel:
    """Return constraints 11 to 15 as a program that so far prices only stations and trucks.

    `strengthen` adds valid inequalities, which tighten the LP relaxation.
    """
    program, whole_calls, cells = Program(), cost.model.allocation == "whole", problem.cell_count
    program.constant = -progress.cost_scale.unavoidable
    calls = program.add_variables(len(problem.pair_site), integer=whole_calls)
    if not strengthen:
        rules = replace(rules, least_open=0, least_fleet=0)
    stations = add_stations(program, problem, rules, problem.pair_site, calls, 1.0)
    required, peak = cost.required_calls, cost.tables.demand.max
    served = program.add_variables(cells, lower=required)
    program.add_rows(
        cells, [(problem.pair_cell, calls, 1), (np.arange(cells), served, -1)], "==", 0
    )
    if strengthen:
        most = np.ceil(peak) if whole_calls else peak
        opened = stations.opened[problem.pair_site]
        program.add_elementwise_rows([(calls, 1), (opened, -most[problem.pair_cell])], "<=")
        program.add_rows(cells, [(problem.pair_cell, opened, 1)], ">=", required > 0)
    return PaperModel(program, stations, calls, served, problem, whole_calls)


def check_size(method: str, problem: Problem) -> None:
    """Raise InputError if the problem has so many pairs that the method would not finish."""
    if (pairs := len(problem.pair_site)) > _MOST_PAIRS:
        raise InputError(
            f"solver.method {method} holds up to {_MOST_PAIRS:,} pairs of cell and site, and this "
            f"question has {pairs:,}. Use method heuristic, which gives the same value at any "
            "size, or take fewer cells and sites."
        )


def require_values(result: MilpResult, rules: Rules) -> Floats:
    """Return the MILP solver's point, or raise the error that says why it has none."""
    if result.values is None:
        raise no_plan_error(rules, result.bound)
    return result.values


def nearest_pairs(problem: Problem, tables: Tables, neighbors: int) -> Bools:
    """Return whether each pair is among its cell's nearest `neighbors`, by mean time."""
    order = np.lexsort((tables.travel.mean[problem.pair_row], problem.pair_cell))
    keep = np.empty(len(order), dtype=bool)
    keep[order] = np.arange(len(order)) - problem.first_pair[problem.pair_cell] < neighbors
    return keep


def plain_model(
    cost: CostObjective, problem: Problem, rules: Rules, progress: Progress
) -> PaperModel:
    """Return equation 31 as a MILP on all of the problem's pairs.

    Args:
        cost: The objective, which gives the distribution of demand.
        problem: The objective's problem, perhaps with some pairs left out.
        rules: The sites and fleets that are allowed.
        progress: Its `cost_scale` must have the unit that `problem` is counted in.
    """
    paper = paper_constraints(cost, problem, rules, progress, strengthen=False)
    program, demand = paper.program, cost.demand
    program.cost[paper.calls] = problem.pair_cost
    above_mean = demand.points > cost.tables.demand.mean[:, None]
    cell, point = np.nonzero(above_mean & (demand.probabilities > 0))
    price = Prices.of(cost.model, progress.cost_scale.unit).missed_call
    missed = program.add_variables(len(cell), price * demand.probabilities[cell, point])
    program.add_elementwise_rows(
        [(missed, 1), (paper.served[cell], 1)], ">=", demand.points[cell, point]
    )
    return paper


def solve_plain(
    cost: CostObjective, problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Solution:
    """Solve one MILP on each cell's nearest sites, and then find a bound over all pairs.

    Returns:
        The solution. Its detail `reduced_bound` is the MILP's bound on the pairs that it saw, in
        the user's money.
    """
    keep = nearest_pairs(problem, cost.tables, solver.neighbors)
    paper = plain_model(cost, problem.with_pairs(keep), rules, progress)
    program = paper.program
    result = solve_program(program, solver.backend, progress, 0.99 * progress.asked_gap)
    if result.bound == np.inf and not keep.all():
        raise InfeasibleError(
            f"The plain form has no plan when each cell sees only its {solver.neighbors} nearest "
            "sites. Raise solver.neighbors, or set solver.plain to false."
        )
    values = require_values(result, rules)
    details = {"reduced_bound": progress.cost_scale.to_user(max(result.bound, 0.0))}
    # The MILP's bound holds only for the pairs that it saw.
    bound = result.bound
    if not keep.all():
        net, _ = without_unavoidable(problem, rules)
        bound = whole_problem_bound(net, rules, program.value(values), progress).value
    progress.update("plain form", bound=bound)
    return paper.solution(values, details)
