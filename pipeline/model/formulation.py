"""The steps before and after a solver: from tables to a formulation, and a solution to a plan."""

import logging

import numpy as np
import pandas as pd

from pipeline.errors import InfeasibleError
from pipeline.model.constrained_search import TierFormulation
from pipeline.model.lagrangian.layouts import price_layout
from pipeline.model.objectives import Objective, ServiceObjective, chance_late
from pipeline.model.plan import Plan, Solution
from pipeline.model.problem import Problem, scaling_unit
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules, out_of_reach_error, with_least_capacity
from pipeline.model.settings import ASSUMED_SCATTER, ModelSettings, SolverSettings
from pipeline.model.tables import Tables, check_late

_MORE_CAPACITY = "Raise model.max_trucks or model.calls_per_truck, or allow more stations"
log = logging.getLogger(__name__)
# The MILP solvers' own tolerances can leave this much of a gap that they have closed.
_SOLVER_PRECISION = 1e-7


def service_objective(
    tables: Tables, travel: pd.DataFrame, model: ModelSettings
) -> ServiceObjective:
    """Return the evaluator of the service objective that `model.objective` names.

    For on_time, the chance of being late comes from `model.scatter` if that is set, else from the
    column `late`, else from the assumed scatter.

    Args:
        tables: The checked inputs.
        travel: The travel table that `tables` was made from.
        model: The question.

    Raises:
        InputError: The column `late` is used, and holds a value that is not a chance.
    """
    if not model.objective_spec.needs_late_chance:
        return ServiceObjective(tables, model)
    if model.scatter is None and "late" in travel:
        return ServiceObjective(tables, model, check_late(travel))
    if model.scatter is None:
        log.info(f"Trips are assumed to scatter by {ASSUMED_SCATTER:.0%}. model.scatter sets this.")
    return ServiceObjective(tables, model, chance_late(tables.travel.mean, model))


def formulate(
    objective: Objective, tables: Tables, rules: Rules, solver: SolverSettings, finer: float = 1
) -> tuple[TierFormulation, Rules]:
    """Pose an objective as a scaled facility location problem, and check that it can be solved.

    The solver's unit is `finer` times smaller than usual, for an optimum that is near zero.

    Returns:
        The formulation, and `rules` with the fewest stations and trucks that the demand needs.

    Raises:
        InfeasibleError: No layout can reach or carry the demand.
    """
    unit = scaling_unit(objective.typical_price() / finer)
    problem = objective.problem(rules, unit)
    check_feasible(problem, rules, tables)
    rules = with_least_capacity(
        rules, problem.tier_size[problem.mandatory].sum(), problem.calls_per_truck
    )
    return TierFormulation(problem, unit, solver), rules


def check_feasible(problem: Problem, rules: Rules, tables: Tables) -> None:
    """Raise InfeasibleError, naming the place, if no layout can reach or carry the demand."""
    unreached = problem.mandatory & np.isinf(problem.cheapest_cost()[problem.tier_cell])
    if unreached.any():
        raise out_of_reach_error(tables, problem.tier_cell[unreached])
    needed = problem.tier_size[problem.mandatory].sum()
    largest_layout = rules.cheapest_layout(-rules.most_trucks.astype(float))
    capacity = rules.most_trucks[largest_layout].sum() * problem.calls_per_truck
    if needed > capacity + 1e-9:
        rounded = needed > tables.demand.mean.sum() + 1e-6
        raise InfeasibleError(
            f"Mean demand is {needed:,.6g} calls a {tables.interval}"
            f"{' once each cell is rounded up to whole calls' if rounded else ''}, but the "
            f"largest fleet allowed can take {capacity:,.0f}. {_MORE_CAPACITY}"
            f"{', or set model.allocation to fractional' if rounded else ''}."
        )
    unserved = price_layout(problem, rules.may_open, rules.most_trucks).flow.unserved
    if (short := problem.mandatory & (unserved > 1e-9)).any():
        cells = tables.cells_named(problem.tier_cell[short])
        raise InfeasibleError(
            f"The sites within reach of {cells} cannot take the mean "
            f"demand there, even when full: {unserved[short].sum():,.4g} calls a "
            f"{tables.interval} are left. {_MORE_CAPACITY}, or raise travel.cutoff_min."
        )


def status_and_bound(
    objective: float, solver: SolverSettings, progress: Progress
) -> tuple[str, float]:
    """Return the status and the lower bound of a plan whose value is `objective`.

    Both the value and the bound are in the user's unit.
    """
    bound = progress.cost_scale.to_user(progress.bound)
    # Only rounding is forgiven here: a bound that is truly too high must reach the audit.
    rounding_error = 1e-6 * progress.cost_scale.unit  # a typical price is 100 such units
    if objective - rounding_error <= bound <= objective * (1 + 1e-6) + rounding_error:
        bound = objective
    proven = objective - bound <= max(solver.gap, _SOLVER_PRECISION) * objective
    return "optimal" if proven else "time_limit", bound


def as_plan(
    solution: Solution,
    cost: dict[str, float],
    tables: Tables,
    solver: SolverSettings,
    progress: Progress,
) -> Plan:
    """Return a solution as a plan with ids, status and bound. It is not yet audited."""
    objective = sum(cost.values())
    status, bound = status_and_bound(objective, solver, progress)
    stations = {
        "site_id": tables.site_ids[solution.open],
        "trucks": solution.trucks[solution.open].astype(int),
        "existing": tables.existing[solution.open],
    }
    assignment = {
        "cell_id": tables.cell_ids[tables.pair_cell[solution.rows]],
        "site_id": tables.site_ids[tables.pair_site[solution.rows]],
        "calls": solution.calls,
    }
    return Plan(
        status=status,
        objective=objective,
        lower_bound=bound,
        cost=cost,
        stations=pd.DataFrame(stations),
        assignment=pd.DataFrame(assignment),
        method=solver.method,
        details=solution.details,
        seconds=progress.elapsed,
    )
