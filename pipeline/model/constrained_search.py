"""The search under limits on budget, time and districts, and the errors when they cannot hold.

It serves the objectives that are sums: cost, on_time, mean_time, coverage and backup. Limits often
do not bind, so the question is first solved without them. If they do bind, that solve's bound still
holds. A few more solves, each with a further site fixed, then find a good plan, and the MILP does
the rest.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InfeasibleError, SolverError
from pipeline.model.bisection import solve_worst_time
from pipeline.model.constraints import Limits
from pipeline.model.covering import Cover, cover_bound, cover_program, solve_cover
from pipeline.model.lagrangian.bound import fix_sites
from pipeline.model.lagrangian.core import CoreProblem, starting_pair_counts
from pipeline.model.lagrangian.solver import as_solution, solve_accelerated, whole_problem_bound
from pipeline.model.milp import Program, solve_program
from pipeline.model.objectives import ServiceObjective
from pipeline.model.plan import Solution
from pipeline.model.problem import CostScale, Problem, scaling_unit, without_unavoidable
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules
from pipeline.model.settings import SolverSettings

_MOST_REPAIRS = 25
_ALLOW_MORE = "allow more stations or moves"


class Formulation(Protocol):
    """An objective in a form that can be solved directly, or as a MILP with further rows.

    For the MILP, call `fix_variables`, then `program`, and then `read` and `widen`.

    Attributes:
        unit: The size of one unit of its costs, in the user's unit.
    """

    unit: float

    def solve(self, rules: Rules, progress: Progress) -> Solution:
        """Solve without limits, and leave the cost, the bound and their scale in `progress`."""

    def fix_variables(self, rules: Rules, counted_rules: Rules, progress: Progress) -> Rules:
        """Return the rules for the MILP, without the choices that cannot beat the best plan.

        `counted_rules` are the result of `Limits.budget_as_count`, on which the bound is computed.
        """

    def program(self) -> tuple[Program, Ints]:
        """Return a MILP relaxation of the problem, and its variables Z."""

    def read(self, values: Floats) -> tuple[Solution, float] | None:
        """Return the solution at a point of the program and its true cost; None if infeasible."""

    def widen(self, values: Floats) -> bool:
        """Tighten the relaxation where this point exploited it, and return whether it did."""


@dataclass
class TierFormulation:
    """The `Formulation` of cost, on_time and mean_time as a facility location problem."""

    problem: Problem
    unit: float
    solver: SolverSettings

    def solve(self, rules: Rules, progress: Progress) -> Solution:
        progress.cost_scale = CostScale(self.unit, without_unavoidable(self.problem, rules)[1])
        return solve_accelerated(self.problem, rules, self.solver, progress)

    def fix_variables(self, rules: Rules, counted_rules: Rules, progress: Progress) -> Rules:
        target = min(progress.cost, 2 * progress.bound + 1)
        bound = whole_problem_bound(self.problem, counted_rules, target, progress)
        if rules.total is not None or counted_rules.total is None:
            rules = fix_sites(counted_rules, bound, progress.cutoff)
        open_problem = self.problem.with_sites(rules.may_open)
        self._core = CoreProblem(
            open_problem,
            rules,
            starting_pair_counts(open_problem, rules, bound.multipliers, self.solver.neighbors),
        )
        return rules

    def program(self) -> tuple[Program, Ints]:
        return self._core.program()

    def read(self, values: Floats) -> tuple[Solution, float] | None:
        layout = self._core.price_point(values, self.problem)
        if layout is None or not layout.feasible:
            return None
        return as_solution(self.problem, layout), layout.cost

    def widen(self, values: Floats) -> bool:
        return self._core.widen(values)


class CoverFormulation:
    """The `Formulation` of coverage and backup as a maximal covering problem."""

    def __init__(self, service: ServiceObjective, backend: str) -> None:
        model, tables = service.model, service.tables
        self._service, self._backend = service, backend
        self.unit = scaling_unit(service.calls.sum() / max(np.count_nonzero(service.calls), 1))
        need = model.objective_spec.stations_for_cover
        cover = Cover.of(tables, model.response_standard_min, service.calls / self.unit, need)
        self._cover = replace(cover, site_cost=model.charge_a_move * ~tables.existing / self.unit)

    def solve(self, rules: Rules, progress: Progress) -> Solution:
        progress.cost_scale = CostScale(self.unit)
        return self._service.solution(solve_cover(self._cover, rules, self._backend, progress))

    def fix_variables(self, rules: Rules, counted_rules: Rules, progress: Progress) -> Rules:
        if rules.total is not None and np.isfinite(progress.cost):
            cover = self._cover.within(counted_rules)
            bound = cover_bound(cover, counted_rules, progress.cost, progress.cutoff, progress)
            rules = fix_sites(counted_rules, bound, progress.cutoff)
        self._rules = rules
        return rules

    def program(self) -> tuple[Program, Ints]:
        program, self._opened = cover_program(self._cover.within(self._rules), self._rules)
        return program, self._opened

    def read(self, values: Floats) -> tuple[Solution, float] | None:
        if not self._rules.allows(layout := values[self._opened] > 0.5):
            return None
        return self._service.solution(layout), self._cover.value(layout)

    def widen(self, values: Floats) -> bool:
        return False


def solve_with_limits(
    formulation: Formulation, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> Solution | None:
    """Return the best solution found that keeps the limits, or None if none was found.

    The lower bound is left in `progress`. It is infinite if no such solution exists.
    """
    progress.cost_scale, counted_rules = CostScale(formulation.unit), limits.budget_as_count(rules)
    best = _solve_by_repair(formulation, counted_rules, limits, progress)
    if best and progress.finished:
        return best
    floor, rules = progress.cutoff, formulation.fix_variables(rules, counted_rules, progress)
    while not progress.finished:
        program, opened = formulation.program()
        limits.add_rows(program, opened, rules)
        result = solve_program(program, backend, progress, progress.asked_gap / 2, progress.cutoff)
        progress.update(backend, bound=min(result.bound, floor))
        if result.values is None:
            break
        layout, reading = result.values[opened] > 0.5, formulation.read(result.values)
        if not (keeps_limits := limits.are_met_by(layout)):
            limits.add_cuts(layout)
        elif reading and reading[1] < progress.cost:
            best = reading[0]
            progress.update(backend, cost=reading[1])
        if not (formulation.widen(result.values) or not keeps_limits) or not result.finished:
            break
    return best


def check_limits(limits: Limits, rules: Rules) -> None:
    """Raise InfeasibleError if any one of the limits cannot be met even by itself."""
    tables, model = limits.tables, limits.model
    cheapest = rules.cheapest_layout(limits.price)
    if cheapest is not None and limits.overspends(cheapest):
        bought = np.flatnonzero(cheapest & rules.is_new)
        raise InfeasibleError(
            f"The {len(bought)} new stations that the question needs cost at least "
            f"{limits.price[bought].sum():,.10g} (the dearest is site "
            f"{tables.site_ids[bought[limits.price[bought].argmax()]]}), and model.budget is "
            f"{model.budget:,.10g}. Raise the budget, or lower model.count."
        )
    if len(far := limits.cells_too_far(rules.may_open)):
        minutes = tables.nearest(rules.may_open)[far[0]]
        nearest = (
            f"its nearest is {minutes:.2f} minutes away" if minutes < np.inf else "none reaches it"
        )
        raise InfeasibleError(
            f"No site that may open is within model.max_time_min, {model.max_time_min:g} minutes, "
            f"of {tables.cells_named(far)}; {nearest}. Raise the limit, or add a site there."
        )
    if len(missed := limits.risks_missed(rules.may_open)):
        raise InfeasibleError(
            f"No site that may open reaches {tables.risk_names[missed[0]]} in time. Raise its "
            "limit, or allow a site near it."
        )
    if limits.districts and len(limits.cells_in_worsened_districts(rules.may_open)):
        losses = limits.districts.losses(rules.may_open)
        raise InfeasibleError(
            "Even with every allowed site open, district "
            f"{limits.districts.names[losses.argmax()]} is {losses.max():.2f} minutes worse off "
            "than today. Raise model.max_district_loss_min, or allow a site there."
        )


def clashing_limits_error(
    limits: Limits, rules: Rules, backend: str, progress: Progress
) -> InfeasibleError:
    """Return the error for limits that are proven to clash.

    To name a place, it finds the layout with the least worst time within the budget, and reports
    the limit that this layout breaks.
    """
    tables, model = limits.tables, limits.model
    overrides = {"objective": "worst_time", "max_time_min": None, "max_district_loss_min": None}
    p_center_model = model.model_copy(update=overrides | {"move_cost": 0})
    if len(tables.risk_names):
        return InfeasibleError(
            "No allowed layout reaches all the risks "
            f"({', '.join(map(str, tables.risk_names[:5]))}) "
            f"in time and keeps the other limits. Raise some of the limits, or {_ALLOW_MORE}."
        )
    service, budget_only = ServiceObjective(tables, p_center_model), Limits(tables, p_center_model)
    layout = solve_worst_time(
        service, rules, budget_only, backend, progress.for_subproblem()
    ).layout
    within_budget = "" if model.budget is None else " within the budget"
    if layout is not None and len(far := limits.cells_too_far(layout)):
        return InfeasibleError(
            f"No allowed layout{within_budget} has every cell within model.max_time_min, "
            f"{model.max_time_min:g} minutes. The best found needs {service.value(layout):.2f}, "
            f"for {tables.cells_named(far)}. Raise the limit, or {_ALLOW_MORE}."
        )
    if layout is not None and limits.districts and len(limits.cells_in_worsened_districts(layout)):
        losses = limits.districts.losses(layout)
        both = "" if model.max_time_min is None else " and meets model.max_time_min"
        return InfeasibleError(
            f"No allowed layout{within_budget} spares every district{both}. One that serves the "
            f"furthest cell best leaves district {limits.districts.names[losses.argmax()]} "
            f"{losses.max():.2f} minutes worse off. Raise model.max_district_loss_min, or "
            f"{_ALLOW_MORE}."
        )
    return InfeasibleError(
        f"No layout{within_budget} both keeps the limits and serves the demand as the objective "
        "asks. Raise model.budget, model.max_time_min or model.max_district_loss_min, or "
        f"{_ALLOW_MORE}."
    )


def _solve_by_repair(
    formulation: Formulation, rules: Rules, limits: Limits, progress: Progress
) -> Solution | None:
    """Solve without limits, and again with one more site fixed each time, until they hold."""
    repair_progress = progress.for_subproblem(0.6)
    for attempt in range(_MOST_REPAIRS):
        part = repair_progress.for_subproblem(0.3 if attempt else 0.6)
        if attempt:
            part.asked_gap = max(part.asked_gap, 0.002)
        try:
            solution = formulation.solve(rules, part)
        except (InfeasibleError, SolverError):
            if not attempt:
                raise
            break
        cost, bound = (
            part.cost_scale.to_user(value) / formulation.unit for value in (part.cost, part.bound)
        )
        progress.update("no limits", bound=0 if attempt else bound)
        if limits.are_met_by(solution.open):
            progress.update("repair", cost=cost)
            return solution
        limits.add_cuts(solution.open)
        repaired_rules = _with_one_site_fixed(rules, limits, solution.open)
        if (
            repaired_rules is None
            or repaired_rules.cheapest_layout(limits.price) is None
            or repair_progress.out_of_time
        ):
            break
        rules = repaired_rules
    return _solve_with_todays_layout(formulation, rules, limits, progress)


def _solve_with_todays_layout(
    formulation: Formulation, rules: Rules, limits: Limits, progress: Progress
) -> Solution | None:
    """Return the solution that keeps today's stations, if the rules and limits allow it.

    It is a fallback for a relocation, since it makes no district worse and spends nothing.
    """
    today = ~rules.is_new
    if not rules.allows(today) or not limits.are_met_by(today):
        return None
    try:
        part = progress.for_subproblem(0.2)
        solution = formulation.solve(replace(rules, must_open=today, may_open=today), part)
    except (InfeasibleError, SolverError):
        return None
    progress.update("today", cost=part.cost_scale.to_user(part.cost) / formulation.unit)
    return solution


def _with_one_site_fixed(rules: Rules, limits: Limits, layout: Bools) -> Rules | None:
    """Return rules that steer away from the limit that `layout` breaks, or None if none can.

    Over the budget, its dearest new site is ruled out, with others that might replace it. Otherwise
    a site near a missed risk, or near the worst-served cell, is forced open.
    """
    sites = np.arange(len(layout))
    if limits.overspends(layout):
        bought = np.flatnonzero(layout & rules.undecided & rules.is_new)
        if not len(bought):
            return None
        dearest = bought[limits.price[bought].argmax()]
        ruled_out = (
            rules.is_new & ~layout if rules.total is None else limits.price >= limits.price[dearest]
        )
        return replace(
            rules, may_open=rules.may_open & ~((ruled_out | (sites == dearest)) & rules.undecided)
        )
    if len(missed := limits.risks_missed(layout)):
        reaches = limits.tables.reaches_risk[missed] & rules.undecided
        merit = reaches[0] * (reaches.sum(axis=0) + len(missed) * limits.tables.existing)
        site = int(merit.argmax()) if merit.any() else None
    elif len(far := limits.cells_too_far(layout)):
        site = _site_for_far_cells(far, limits, rules.undecided & ~layout)
    else:
        site = _nearest_site(
            limits.cells_in_worsened_districts(layout)[0],
            limits,
            rules.undecided & ~layout & ~rules.is_new,
        )
    return None if site is None else replace(rules, must_open=rules.must_open | (sites == site))


def _site_for_far_cells(far: Ints, limits: Limits, candidates: Bools) -> int | None:
    """Return a candidate within the time limit of the furthest cell, or None.

    One of today's stations is preferred, and then the site that reaches most of the `far` cells.
    """
    tables = limits.tables
    close = (tables.travel.mean <= (limits.model.max_time_min or 0)) & candidates[tables.pair_site]
    if not len(sites := tables.pair_site[close & (tables.pair_cell == far[0])]):
        return None
    reached = np.bincount(
        tables.pair_site[close & np.isin(tables.pair_cell, far)], minlength=len(candidates)
    )
    return int(sites[(reached + len(far) * tables.existing)[sites].argmax()])


def _nearest_site(cell: int, limits: Limits, candidates: Bools) -> int | None:
    """Return the candidate nearest to a cell, or None if none reaches it."""
    tables = limits.tables
    rows = np.flatnonzero((tables.pair_cell == cell) & candidates[tables.pair_site])
    return int(tables.pair_site[rows[tables.travel.mean[rows].argmin()]]) if len(rows) else None
