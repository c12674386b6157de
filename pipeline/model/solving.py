"""From three tables to an audited plan."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import group_sums
from pipeline.errors import InputError
from pipeline.model.ambiguity import Distribution
from pipeline.model.audit import audit
from pipeline.model.cutting_plane import solve_cutting_plane
from pipeline.model.fast import solve_fast
from pipeline.model.feasibility import check_feasible, no_layout
from pipeline.model.ldr import solve_ldr
from pipeline.model.literal import no_plan_in_time
from pipeline.model.money import Money, in_handy_unit, without_unavoidable
from pipeline.model.plain import solve_plain
from pipeline.model.plan import Plan, Solution, sum_by_row
from pipeline.model.problem import build_problem, required_calls
from pipeline.model.progress import Progress
from pipeline.model.rules import question_rules, with_needs
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.tables import Tables, check_demand_samples, check_tables, check_travel_samples
from pipeline.settings import parse_settings

log = logging.getLogger(__name__)

# The MILP solvers' own tolerances can leave this much of a gap that they have closed.
_SOLVER_PRECISION = 1e-7
_ROUNDING = 1e-13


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
        calls, minutes = tables.demand.worst_case(), tables.travel.worst_case()
    elif demand_samples is None or travel_samples is None:
        raise InputError(
            "Method stochastic needs two more tables: demand_samples (cell_id, month, demand) "
            "and travel_samples (cell_id, site_id, period, minutes)."
        )
    else:
        samples = (demand_samples, travel_samples)
        calls = Distribution.empirical(check_demand_samples(demand_samples, tables))
        minutes = Distribution.empirical(check_travel_samples(travel_samples, tables))
    _warn_of_inflation(tables, model)
    solution = _find_solution(tables, model, solver, calls, minutes, progress)
    cost = _cost_by_term(solution, tables, model, calls, minutes)
    plan = _as_plan(solution, cost, tables, solver, progress)
    audit(plan, sites, demand, travel, model, samples)
    log.info(
        f"{plan.status}: {len(plan.stations)} stations, {plan.stations['trucks'].sum()} trucks, "
        f"cost {plan.objective:,.2f}, proven within {plan.gap:.4%} in {plan.seconds:.1f} s; "
        "audit passed"
    )
    return plan


def _warn_of_inflation(tables: Tables, model: ModelSettings) -> None:
    real, rounded = tables.demand.mean.sum(), required_calls(tables.demand.mean, model).sum()
    if rounded > real * 1.001:
        log.warning(
            f"allocation: whole rounds {real:,.1f} calls a month up to {rounded:,.0f} "
            f"({rounded / real:.2f} times as many), so the plan serves area rather than fires. "
            "allocation: fractional avoids this."
        )


def _find_solution(
    tables: Tables,
    model: ModelSettings,
    solver: SolverSettings,
    calls: Distribution,
    minutes: Distribution,
    progress: Progress,
) -> Solution:
    tables, model, unit = in_handy_unit(tables, model)
    rules = question_rules(tables, model)
    problem = build_problem(tables, model, rules, calls, minutes)
    check_feasible(problem, rules, tables)
    rules = with_needs(rules, problem.tier_size[problem.mandatory].sum(), model.calls_per_truck)
    net, unavoidable = without_unavoidable(problem, rules)
    progress.money = Money(unit, unavoidable)
    if solver.method == "ldr":
        return solve_ldr(problem, rules, tables, model, solver.backend, progress)
    if solver.method == "cutting_plane":
        return solve_cutting_plane(problem, rules, tables, model, solver.backend, progress)
    if solver.plain:
        return solve_plain(problem, rules, tables, calls, model, solver, progress)
    layout = solve_fast(net, rules, solver, progress)
    if not layout.feasible:
        raise no_layout(rules) if progress.bound == np.inf else no_plan_in_time()
    rows, sent = sum_by_row(net.pair_row[layout.flow.pair], layout.flow.calls)
    return Solution(layout.open, layout.trucks, rows, sent)


def _cost_by_term(
    solution: Solution,
    tables: Tables,
    model: ModelSettings,
    demand: Distribution,
    travel: Distribution,
) -> dict[str, float]:
    used = Distribution(travel.points[solution.rows], travel.chances[solution.rows])
    served = group_sums(tables.pair_cell[solution.rows], solution.calls, len(tables.cell_ids))
    minutes = (solution.calls * used.expected_excess(0)).sum()
    late = (solution.calls * used.expected_excess(model.response_standard_min)).sum()
    missed = demand.expected_excess(served)
    # Tiers that add up to a cell's demand, but for rounding, leave no shortage.
    missed[missed <= _ROUNDING * served] = 0
    own_cost = tables.station_cost[solution.open]
    cost = {
        "stations": np.where(np.isnan(own_cost), model.station_cost, own_cost).sum(),
        "trucks": model.truck_cost * solution.trucks[solution.open].sum(),
        "travel": model.horizon_months * model.travel_cost * minutes,
        "overtime": model.horizon_months * model.overtime_cost * late,
        "shortage": model.horizon_months * model.shortage_cost * missed.sum(),
    }
    return {term: float(value) for term, value in cost.items()}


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
