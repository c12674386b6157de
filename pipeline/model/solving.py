"""The model's way in: `solve` checks the tables, chooses a solver and audits the plan."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.errors import FiresiteError, InfeasibleError, InputError
from pipeline.model.audit import audit
from pipeline.model.bisection import solve_fewest_stations, solve_worst_time
from pipeline.model.constrained_search import (
    CoverFormulation,
    Formulation,
    check_limits,
    clashing_limits_error,
    solve_with_limits,
)
from pipeline.model.constraints import Limits
from pipeline.model.formulation import as_plan, formulate, service_objective
from pipeline.model.lagrangian.local_search import improve_layout, price_with_fractional_trucks
from pipeline.model.objectives import CostObjective, PMedian, ServiceObjective
from pipeline.model.paper_methods import solve_cutting_plane, solve_ldr, solve_plain
from pipeline.model.phases import solve_phases
from pipeline.model.plan import Plan, Solution
from pipeline.model.problem import CostScale, without_unavoidable
from pipeline.model.progress import Progress, proof_sentence
from pipeline.model.rules import Rules, no_plan_error, question_rules
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.tables import (
    Tables,
    check_demand_samples,
    check_tables,
    check_travel_samples,
)
from pipeline.settings import parse_settings
from pipeline.uncertainty import Distribution

_MOST_UNDO_TRIALS = 400
log = logging.getLogger(__name__)
_PAPER_METHODS = {"ldr": solve_ldr, "cutting_plane": solve_cutting_plane}
_BISECTIONS = {"p_center": solve_worst_time, "set_covering": solve_fewest_stations}
Samples = tuple[pd.DataFrame, pd.DataFrame]


def break_ties(
    layout: Bools, service: ServiceObjective, rules: Rules, limits: Limits, progress: Progress
) -> Bools:
    """Return a layout that is at least as good and more sensible.

    A relocation has its useless moves undone. For other questions, trips are shortened if the
    objective breaks ties by mean time and the limits still hold.
    """
    if service.model.question == "relocate":
        return _without_useless_moves(layout, service, rules, limits)
    if service.model.objective_spec.breaks_ties_by_mean_time:
        nearer = _with_shorter_trips(layout, service, rules, progress)
        return nearer if limits.are_met_by(nearer) else layout
    return layout


def _without_useless_moves(
    layout: Bools, service: ServiceObjective, rules: Rules, limits: Limits
) -> Bools:
    """Undo each move that does not improve the objective and that no limit needs."""
    opened = np.flatnonzero(layout & rules.is_new & rules.undecided)
    closed = np.flatnonzero(~layout & ~rules.is_new & rules.may_open)
    value = service.value(layout)
    for new, old in list(product(opened, closed))[:_MOST_UNDO_TRIALS]:
        if layout[new] and not layout[old]:
            undone = layout.copy()
            undone[[new, old]] = False, True
            if service.value(undone) <= value and limits.are_met_by(undone):
                layout = undone
    return layout


def _with_shorter_trips(
    layout: Bools, service: ServiceObjective, rules: Rules, progress: Progress
) -> Bools:
    """Lower the mean time of the cells that are covered, and keep each of them covered."""
    tables, model = service.tables, service.model
    uses_standard = model.objective_spec.stations_for_cover > 0
    radius = model.response_standard_min if uses_standard else service.value(layout)
    calls = service.calls * (tables.nearest(layout) <= radius)
    if progress.out_of_time or not calls.any():
        return layout
    covered = ServiceObjective(replace(tables, demand=replace(tables.demand, mean=calls)), model)
    fixed = replace(rules, total=int(layout.sum()))
    problem = PMedian(covered).problem(fixed)
    problem = problem.with_pairs(tables.travel.mean[problem.pair_row] <= radius)
    return improve_layout(
        problem, fixed, price_with_fractional_trucks(problem, fixed, layout), progress
    ).open


def solve(
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    model: ModelSettings | Mapping[str, Any] | None = None,
    solver: SolverSettings | Mapping[str, Any] | None = None,
    *,
    demand_samples: pd.DataFrame | None = None,
    travel_samples: pd.DataFrame | None = None,
    yearly_demand: pd.DataFrame | None = None,
    risks: pd.DataFrame | None = None,
) -> Plan:
    """Choose stations, trucks and assignments, and prove how close to the best they are.

    The service objectives (all but `cost`) use only the means of `demand` and `travel`.

    Args:
        sites: One row for each site, with site_id and, optionally, existing, station_cost,
            max_trucks and status (required, forbidden or blank).
        demand: One row for each cell, with cell_id and the min, max, mean and mad (mean absolute
            deviation) of its calls a month. A limit on districts also needs a column district.
        travel: One row for each pair of a cell and a site that can serve it, with cell_id, site_id
            and the min, max, mean and mad of its minutes. For on_time, an optional column late
            gives the chance of missing the standard.
        model: The question and its costs, as `ModelSettings` or a mapping of its fields.
        solver: The method and when it stops, as `SolverSettings` or a mapping of its fields.
        demand_samples: For method `stochastic`, the columns cell_id, month and demand.
        travel_samples: For method `stochastic`, the columns cell_id, site_id, period and minutes.
        yearly_demand: For `model.phases`, a table like `demand` with a further column year. It
            replaces `demand` where it has a row.
        risks: Places that must be reached. It has a row of name and site_id for each site that
            reaches one in time, and the plan opens at least one such site for each name.

    Returns:
        The best plan found within the time limit, audited, with a lower bound on all plans.

    Raises:
        InputError: A table or a setting is wrong.
        InfeasibleError: No plan answers the question.
        SolverError: Time ran out before any plan was found, a solver failed, or the plan failed its
            audit.
    """
    model = parse_settings(ModelSettings, model, "model")
    solver = parse_settings(SolverSettings, solver, "solver")
    has_risks = risks is not None and len(risks) > 0
    if has_risks and (why := why_risks_cannot_be_held(model, solver)):
        raise InputError(f"The risks cannot be held as limits, since {why}.")
    if model.phases:
        return solve_phases(sites, demand, travel, yearly_demand, model, solver)
    progress = Progress(solver.time_limit_s, solver.gap)
    tables = check_tables(sites, demand, travel, risks)
    rules, limits, samples = question_rules(tables, model), Limits(tables, model), None
    check_limits(limits, rules)
    if not model.objective_spec.is_cost:
        service = service_objective(tables, travel, model)
        solution = _solve_service(service, rules, limits, solver, progress)
        cost = service.terms(solution)
    else:
        if solver.method == "stochastic":
            samples = _require_samples(demand_samples, travel_samples)
        objective = _cost_objective(tables, model, samples)
        solution = _solve_cost(objective, rules, limits, solver, progress)
        cost = objective.terms(solution)
    plan = replace(as_plan(solution, cost, tables, solver, progress), minimises=model.objective)
    audit(plan, sites, demand, travel, model, samples, risks)
    is_cost = model.objective_spec.is_cost
    trucks = f" and {plan.stations['trucks'].sum()} trucks" if is_cost else ""
    figure = "cost" if is_cost else next(iter(cost)).replace("_", " ")
    log.info(
        f"The plan has {len(plan.stations)} stations{trucks} ({figure}: {plan.objective:,.2f}). "
        + proof_sentence(plan)
    )
    return plan


def why_risks_cannot_be_held(model: ModelSettings, solver: SolverSettings) -> str:
    """Return the reason why a question cannot take `risks`, or no text if it can."""
    is_cost = model.objective_spec.is_cost
    if model.phases:
        return "a plan in phases takes no limit on time"
    if is_cost and (solver.method in _PAPER_METHODS or solver.plain):
        return "the chosen method of solving takes no limit on time"
    if is_cost and not model.min_trucks:
        return "with a min_trucks of 0 an empty station would meet them"
    return ""


def _require_samples(demand: pd.DataFrame | None, travel: pd.DataFrame | None) -> Samples:
    if demand is None or travel is None:
        raise InputError(
            "Method stochastic needs two more tables: demand_samples (cell_id, month, demand) "
            "and travel_samples (cell_id, site_id, period, minutes)."
        )
    return demand, travel


def _cost_objective(tables: Tables, model: ModelSettings, samples: Samples | None) -> CostObjective:
    """Return the cost under the samples' distributions, or the worst case without samples."""
    if samples is None:
        return CostObjective.robust(tables, model)
    calls = Distribution.empirical(check_demand_samples(samples[0], tables))
    minutes = Distribution.empirical(check_travel_samples(samples[1], tables))
    return CostObjective(tables, model, calls, minutes)


def _solve_cost(
    objective: CostObjective,
    rules: Rules,
    limits: Limits,
    solver: SolverSettings,
    progress: Progress,
) -> Solution:
    """Minimise the paper's cost by the method that `solver` names."""
    _warn_of_rounding_up(objective)
    formulation, rules = formulate(objective, objective.tables, rules, solver)
    if solver.method not in _PAPER_METHODS and not solver.plain:
        return _minimise(formulation, rules, limits, solver, progress)
    if limits:
        raise InputError(
            "The paper's literal methods know no budget or limit on time. Set solver.method to "
            "heuristic and solver.plain to false, or remove the limits."
        )
    progress.cost_scale = CostScale(
        formulation.unit, without_unavoidable(formulation.problem, rules)[1]
    )
    method = _PAPER_METHODS.get(solver.method, solve_plain)
    return method(objective, formulation.problem, rules, solver, progress)


def _solve_service(
    service: ServiceObjective,
    rules: Rules,
    limits: Limits,
    solver: SolverSettings,
    progress: Progress,
) -> Solution:
    """Minimise a service objective with the solver for its problem class, and break ties."""
    spec = service.model.objective_spec
    if solver.method != "heuristic" or solver.plain:
        log.warning(
            f"solver.method and solver.plain are for objective cost, and {spec.name} ignores them."
        )
    if spec.problem_class in _BISECTIONS:
        result = _BISECTIONS[spec.problem_class](service, rules, limits, solver.backend, progress)
        progress.bound, layout = result.bound, result.layout
        if layout is None:
            raise _failure_error(service.model, rules, limits, solver, progress)
    elif spec.problem_class == "maximal_covering":
        layout = _minimise(
            CoverFormulation(service, solver.backend), rules, limits, solver, progress
        ).open
    else:
        formulation, solver_rules = formulate(PMedian(service), service.tables, rules, solver)
        layout = _minimise(formulation, solver_rules, limits, solver, progress).open
    return service.solution(break_ties(layout, service, rules, limits, progress))


def _minimise(
    formulation: Formulation,
    rules: Rules,
    limits: Limits,
    solver: SolverSettings,
    progress: Progress,
) -> Solution:
    """Solve a formulation, under the limits if there are any."""
    if not limits:
        return formulation.solve(rules, progress)
    if solution := solve_with_limits(formulation, rules, limits, solver.backend, progress):
        return solution
    raise _failure_error(limits.model, rules, limits, solver, progress)


def _failure_error(
    model: ModelSettings, rules: Rules, limits: Limits, solver: SolverSettings, progress: Progress
) -> FiresiteError:
    """Return the error that best explains why no plan was found."""
    if progress.bound < np.inf:
        return no_plan_error(rules, progress.bound)
    if limits:
        return clashing_limits_error(limits, rules, solver.backend, progress)
    if model.objective_spec.chooses_station_count:
        return InfeasibleError(
            f"A count of {model.count} is too few to have {model.target_share:.1%} of calls within "
            f"{model.response_standard_min:g} minutes. Set model.count to null."
        )
    return no_plan_error(rules, progress.bound)


def _warn_of_rounding_up(cost: CostObjective) -> None:
    """Warn if `allocation: whole` raises the total demand by more than 0.1%."""
    real, rounded = cost.tables.demand.mean.sum(), cost.required_calls.sum()
    if rounded > real * 1.001:
        log.warning(
            f"allocation: whole rounds {real:,.1f} calls a {cost.tables.interval} up to "
            f"{rounded:,.0f} ({rounded / real:.2f} times as many), so the plan serves area rather "
            "than fires. allocation: fractional avoids this."
        )
