"""From three tables to an audited plan."""

import logging
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.model.feasibility import check_feasible
from pipeline.model.lagrangian.route import solve_accelerated
from pipeline.model.paper.cutting_plane import solve_cutting_plane
from pipeline.model.paper.decision_rules import solve_ldr
from pipeline.model.paper.plain_form import solve_plain
from pipeline.model.progress import Progress
from pipeline.model.question.audit import audit
from pipeline.model.question.money import Money, handy_unit, without_unavoidable
from pipeline.model.question.objectives.cost import Cost
from pipeline.model.question.objectives.interface import Objective
from pipeline.model.question.plan import Plan, Solution
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules, question_rules, with_needs
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.question.tables import (
    Tables,
    check_demand_samples,
    check_tables,
    check_travel_samples,
)
from pipeline.settings import parse_settings
from pipeline.uncertainty import Distribution

log = logging.getLogger(__name__)

# The MILP solvers' own tolerances can leave this much of a gap that they have closed.
_SOLVER_PRECISION = 1e-7
_PAPER_METHODS = {"ldr": solve_ldr, "cutting_plane": solve_cutting_plane}


def solve(
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    model: ModelSettings | Mapping[str, Any] | None = None,
    solver: SolverSettings | Mapping[str, Any] | None = None,
    *,
    demand_samples: pd.DataFrame | None = None,
    travel_samples: pd.DataFrame | None = None,
) -> Plan:
    """Choose stations, trucks and districts, and prove how close to the best they are.

    `sites` has site_id and, optionally, existing, station_cost, max_trucks and status. `demand`
    has cell_id, and `travel` cell_id and site_id; both have min, max, mean and mad. Method
    `stochastic` also needs `demand_samples` (cell_id, month, demand) and `travel_samples`
    (cell_id, site_id, period, minutes). Raises InputError, InfeasibleError or SolverError.
    """
    model = parse_settings(ModelSettings, model, "model")
    solver = parse_settings(SolverSettings, solver, "solver")
    progress = Progress(solver.time_limit_s, solver.gap)
    tables = check_tables(sites, demand, travel)
    samples = None
    if solver.method != "stochastic":
        objective = Cost.robust(tables, model)
    elif demand_samples is None or travel_samples is None:
        raise InputError(
            "Method stochastic needs two more tables: demand_samples (cell_id, month, demand) "
            "and travel_samples (cell_id, site_id, period, minutes)."
        )
    else:
        samples = (demand_samples, travel_samples)
        calls = Distribution.empirical(check_demand_samples(demand_samples, tables))
        minutes = Distribution.empirical(check_travel_samples(travel_samples, tables))
        objective = Cost(tables, model, calls, minutes)
    _warn_of_inflation(objective)
    problem, rules = _pose(objective, tables, model, progress)
    if solver.method in _PAPER_METHODS or solver.plain:
        method = _PAPER_METHODS.get(solver.method, solve_plain)
        solution = method(objective, problem, rules, solver, progress)
    else:
        solution = solve_accelerated(problem, rules, solver, progress)
    cost = objective.terms(solution)
    plan = _as_plan(solution, cost, tables, solver, progress)
    audit(plan, sites, demand, travel, model, samples)
    log.info(
        f"{plan.status}: {len(plan.stations)} stations, {plan.stations['trucks'].sum()} trucks, "
        f"cost {plan.objective:,.2f}, proven within {plan.gap:.4%} in {plan.seconds:.1f} s; "
        "audit passed"
    )
    return plan


def _warn_of_inflation(cost: Cost) -> None:
    real, rounded = cost.tables.demand.mean.sum(), cost.required_calls.sum()
    if rounded > real * 1.001:
        log.warning(
            f"allocation: whole rounds {real:,.1f} calls a month up to {rounded:,.0f} "
            f"({rounded / real:.2f} times as many), so the plan serves area rather than fires. "
            "allocation: fractional avoids this."
        )


def _pose(
    objective: Objective, tables: Tables, model: ModelSettings, progress: Progress
) -> tuple[Problem, Rules]:
    """The question as the solvers take it, in the money that this leaves in `progress`."""
    unit, rules = handy_unit(objective.typical_price()), question_rules(tables, model)
    problem = objective.problem(rules, unit)
    check_feasible(problem, rules, tables)
    rules = with_needs(rules, problem.tier_size[problem.mandatory].sum(), problem.calls_per_truck)
    progress.money = Money(unit, without_unavoidable(problem, rules)[1])
    return problem, rules


def _as_plan(
    solution: Solution,
    cost: dict[str, float],
    tables: Tables,
    solver: SolverSettings,
    progress: Progress,
) -> Plan:
    objective, bound = sum(cost.values()), progress.money.to_user(progress.bound)
    # Only rounding is forgiven here: a bound that is truly too high must reach the audit.
    dust = 1e-9 * progress.money.unit
    if objective - dust <= bound <= objective * (1 + 1e-6) + dust:
        bound = objective
    proven = objective - bound <= max(solver.gap, _SOLVER_PRECISION) * objective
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
        status="optimal" if proven else "time_limit",
        objective=objective,
        lower_bound=bound,
        cost=cost,
        stations=pd.DataFrame(stations),
        assignment=pd.DataFrame(assignment),
        method=solver.method,
        details=solution.details,
        seconds=progress.elapsed,
    )
