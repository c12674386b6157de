"""The paper's own methods: the plain form, cutting planes and linear decision rules.

The constraints have one variable X for each pair, as the paper writes them. The plain form, the
decision rules and the cutting planes each add their own objective to them.

The supports are products of one set a variable, so phi_1 and phi_2 split into one term a pair
and one a cell. The left sides of (18) and (19) are convex, so the most violated cut of each term
lies at a vertex of its lifted support. No worst-case probability is used.

Each penalty is replaced by a rule r0 + r1 X + r2 v in its own random variable X and that
variable's deviation v >= |X - mean|. The rule's worst expectation is r0 + r1 mean + r2 mad.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InfeasibleError, InputError
from pipeline.model.lagrangian.solver import whole_problem_bound
from pipeline.model.milp import MilpResult, Program, StationVariables, add_stations, solve_program
from pipeline.model.objectives import CallCosts, CostObjective
from pipeline.model.plan import Solution
from pipeline.model.problem import Problem, without_unavoidable
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules, no_plan_error
from pipeline.model.settings import SolverSettings
from pipeline.model.tables import Tables
from pipeline.uncertainty import AmbiguitySet

_MOST_PAIRS = 5_000  # for the decision rules and the cutting planes
LinearTerms = list[tuple[Ints, ArrayLike]]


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
    price = CallCosts.of(cost.model, progress.cost_scale.unit).missed_call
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
    program, prices = paper.program, CallCosts.of(cost.model, progress.cost_scale.unit)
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


def solve_ldr(
    cost: CostObjective, problem: Problem, rules: Rules, solver: SolverSettings, progress: Progress
) -> Solution:
    """Solve one MILP in which each penalty is a linear decision rule.

    Returns:
        The solution. Its detail `method_value` is the method's objective in the user's money.
    """
    check_size("ldr", problem)
    paper = paper_constraints(cost, problem, rules, progress)
    program = paper.program
    calls = paper.calls
    prices = CallCosts.of(cost.model, progress.cost_scale.unit)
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
