"""The choice of which stations open in each phase.

The solvers' bounds are tight where the number of stations is fixed. So dummy sites are appended,
which cost nothing and serve nobody, and every layout is filled up to the same number with them.

With Z_jp for site j being open in phase p, and f_p that phase's objective for one year:

    min  sum_p years_p f_p(Z_p)
    s.t. Z_jp <= Z_j,p+1 for a new site, and Z_jp >= Z_j,p+1 for one of today's
         sum_{j new} station_cost_j Z_jp <= budget_1 + ... + budget_p
         and the question's rules in every phase

Solving the phases separately gives a lower bound. Keeping one phase's best layout and fitting the
others to it gives a schedule. The bound and the best such schedule rule out most sites, and one
MILP over all phases closes the gap.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Ints
from pipeline.errors import InfeasibleError, InputError, SolverError
from pipeline.model.audit import audit_phases
from pipeline.model.constrained_search import CoverFormulation, Formulation, solve_with_limits
from pipeline.model.constraints import Limits
from pipeline.model.formulation import as_plan, formulate, service_objective, status_and_bound
from pipeline.model.milp import Program, solve_program
from pipeline.model.objectives import CostObjective, PMedian, ServiceObjective
from pipeline.model.plan import Plan, PlanPhase, Solution
from pipeline.model.problem import CostScale
from pipeline.model.progress import Progress, proof_sentence
from pipeline.model.rules import Rules, no_plan_error, question_rules
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.tables import Tables, check_tables, check_yearly_demand
from pipeline.uncertainty import STATISTICS, AmbiguitySet

log = logging.getLogger(__name__)
_FINEST = 1e5  # times smaller than the usual unit, beyond which the prices get too large


class PhaseSolution(NamedTuple):
    """A phase's solution, and its value in the user's unit summed over the phase's years."""

    solution: Solution
    value: float


@dataclass(frozen=True)
class PhaseProblem:
    """The location problem of one phase. Its arrays of sites include the dummy sites.

    Attributes:
        years: The calendar years in which the phase's layout stands.
        objective: The objective for one mean year of the phase.
        formulation: That objective in the form that the solvers take.
        rules: They allow every layout that the budgets so far could have built.
        limits: The sum of the budgets so far.
        is_dummy: Whether each site is a dummy, shape (sites,).
        backend: The MILP solver, "cbc" or "highs".
    """

    years: range
    objective: CostObjective | ServiceObjective
    formulation: Formulation
    rules: Rules
    limits: Limits
    is_dummy: Bools
    backend: str

    @property
    def weight(self) -> float:
        """Return the factor from one year's cost in solver units to all years' in the user's."""
        return self.formulation.unit * len(self.years)

    def evaluate(self, solution: Solution) -> PhaseSolution:
        """Return a solution with its value over the phase's years, in the user's unit."""
        if isinstance(self.objective, ServiceObjective):
            solution = self.objective.solution(solution.open)
        return PhaseSolution(
            solution, len(self.years) * sum(self.objective.terms(solution).values())
        )

    def solve(self, rules: Rules, progress: Progress) -> tuple[PhaseSolution, float]:
        """Solve this phase alone, within `rules` and the time that `progress` allows.

        Returns:
            The best solution found and a lower bound, both over all the phase's years and in the
            user's unit.

        Raises:
            InfeasibleError: The rules and the budget allow no layout that serves the demand.
            SolverError: Time ran out before any layout was found.
        """
        counted_rules, solution = self.limits.budget_as_count(rules), None
        clash = (rules.must_open & ~rules.may_open).any() or self.limits.overspends(rules.must_open)
        if not clash and counted_rules.cheapest_layout(self.limits.price) is not None:
            solution = solve_with_limits(
                self.formulation, rules, self.limits, self.backend, progress
            )
            if solution is None and progress.bound < np.inf:
                raise no_plan_error(rules, progress.bound)
        if solution is None:
            raise InfeasibleError(
                "the budgets so far cannot pay for a layout that has the required sites and serves "
                "all demand. Raise them, or model.count."
            )
        return self.evaluate(solution), progress.bound * self.weight

    def rules_between(self, earlier: Bools | None, later: Bools | None) -> Rules:
        """Return this phase's rules, given the layouts of an earlier and a later phase.

        A new station stays open once it is built, and one of today's stays closed once it is
        closed. Either layout may be None.
        """
        rules = self.rules
        must, may, old = rules.must_open, rules.may_open, ~rules.is_new & ~self.is_dummy
        if earlier is not None:
            must, may = must | (earlier & rules.is_new), may & (earlier | ~old)
        if later is not None:
            must, may = must | (later & old), may & (later | ~rules.is_new)
        return replace(rules, must_open=must, may_open=may)

    def rules_fixed_to(self, layout: Bools) -> Rules:
        """Return rules that allow only this layout's real stations, filled up with dummies."""
        real = layout & ~self.is_dummy
        with_dummies = real | (
            self.is_dummy & (self.is_dummy.cumsum() <= (self.rules.total or 0) - real.sum())
        )
        return replace(self.rules, must_open=with_dummies, may_open=with_dummies)


def formulate_phases(
    tables: Tables,
    travel: pd.DataFrame,
    yearly: pd.DataFrame | None,
    model: ModelSettings,
    solver: SolverSettings,
    finer: float = 1,
) -> list[PhaseProblem]:
    """Return the problem of each of `model.phases`, in order.

    Args:
        tables: The checked inputs.
        travel: The travel table that `tables` was made from, for its optional column `late`.
        yearly: The demand by cell and year, or None if every year has that of `tables`.
        model: The question, with its phases.
        solver: The solver's settings.
        finer: How many times smaller than usual the solver's unit is.

    Raises:
        InputError: `yearly` or the column `late` is wrong.
        InfeasibleError: The rules clash, or no layout can reach or carry a phase's demand.
    """
    budgets = np.cumsum([phase.budget for phase in model.phases or ()])
    padded, rules = _with_dummy_sites(tables, model.model_copy(update={"budget": budgets[-1]}))
    is_dummy, phases = np.arange(len(rules.is_new)) >= len(tables.site_ids), []
    spec = model.objective_spec
    late = None if spec.is_cost else service_objective(tables, travel, model).late
    for years, budget in zip(model.phase_years, budgets, strict=True):
        # The last layout holds every move, so each is charged there, once.
        is_last = years == model.phase_years[-1]
        move_cost = model.move_cost / len(years) if is_last else 0.0
        changes = {"budget": float(budget), "move_cost": move_cost}
        phase_model = model.model_copy(update=changes)
        demand = _mean_year(check_yearly_demand(yearly, tables, years), model)
        phase_tables = replace(padded, demand=demand)
        limits = Limits(phase_tables, phase_model)
        phase_rules = replace(rules, must_open=rules.must_open & (is_last | ~rules.is_new))
        phase_rules = limits.budget_as_count(phase_rules)
        objective = (
            CostObjective.robust(phase_tables, phase_model)
            if spec.is_cost
            else ServiceObjective(phase_tables, phase_model, late)
        )
        formulation: Formulation
        if isinstance(objective, ServiceObjective) and spec.problem_class == "maximal_covering":
            formulation = CoverFormulation(objective, solver.backend)
        else:
            linear_objective = (
                PMedian(objective) if isinstance(objective, ServiceObjective) else objective
            )
            formulation, phase_rules = formulate(
                linear_objective, phase_tables, phase_rules, solver, finer
            )
        phases.append(
            PhaseProblem(
                years, objective, formulation, phase_rules, limits, is_dummy, solver.backend
            )
        )
    return phases


def _mean_year(years: list[AmbiguitySet], model: ModelSettings) -> AmbiguitySet:
    """Return the demand averaged over the years.

    For mean_time each year is first scaled to a total of one, so that its mean time counts alike
    however many calls it has.
    """
    is_mean = model.objective_spec.is_mean_over_calls
    scales = [(year.mean.sum() or 1) if is_mean else 1 for year in years]
    scaled = np.array([list(year.columns().values()) for year in years]) / np.c_[scales][:, :, None]
    return AmbiguitySet(**dict(zip(STATISTICS, scaled.mean(axis=0), strict=True)))


def _with_dummy_sites(tables: Tables, model: ModelSettings) -> tuple[Tables, Rules]:
    """Return the tables and rules with dummy sites appended, and a fixed number of stations."""
    rules = question_rules(tables, model.model_copy(update={"count": None}))
    today, count = tables.existing & rules.may_open, model.count
    most_new = Limits(tables, model).most_affordable(rules)
    if count is not None:
        most_new = min(most_new, count)
    total = rules.total or int(today.sum()) + most_new
    if model.question == "design" and count is not None:
        total = min(total, count)
    elif model.question == "design" and not model.objective_spec.is_cost:
        rules = replace(rules, must_open=rules.must_open | today)  # closing one gains nothing
    dummy_count = (
        0 if model.question == "relocate" else max(total - (rules.must_open & today).sum(), 0)
    )

    def padded(values: np.ndarray, dummy_value: float) -> np.ndarray:
        return np.pad(values, (0, dummy_count), constant_values=dummy_value)

    trucks = 0 if model.objective_spec.is_cost else 1
    return replace(
        tables,
        reaches_risk=np.pad(tables.reaches_risk, ((0, 0), (0, dummy_count))),
        site_ids=tables.site_ids.astype(object).append(pd.Index([None] * dummy_count)),
        existing=padded(tables.existing, True),
        required=padded(tables.required, False),
        forbidden=padded(tables.forbidden, False),
        station_cost=padded(tables.station_cost, 0),
        max_trucks=padded(tables.max_trucks, trucks),
    ), Rules(
        must_open=padded(rules.must_open, False),
        may_open=padded(rules.may_open, True),
        least_trucks=padded(rules.least_trucks, trucks),
        most_trucks=padded(rules.most_trucks, trucks),
        is_new=padded(rules.is_new, False),
        total=total,
        most_new=most_new,
    )


Schedule = list[PhaseSolution]


def solve_phases(
    sites: pd.DataFrame,
    demand: pd.DataFrame,
    travel: pd.DataFrame,
    yearly: pd.DataFrame | None,
    model: ModelSettings,
    solver: SolverSettings,
) -> Plan:
    """Return the audited plan for a model with phases. `solve` describes the arguments.

    The plan's stations and assignment are the last phase's, and its cost is of all the years.
    """
    if solver.method != "heuristic" or solver.plain:
        raise InputError("model.phases needs solver.method heuristic, with solver.plain false.")
    progress = Progress(solver.time_limit_s, solver.gap)
    tables = check_tables(sites, demand, travel)
    phases = formulate_phases(tables, travel, yearly, model, solver)
    schedule = best_schedule(phases, progress)
    size = schedule_value(schedule) / phases[0].weight
    if model.objective_spec.needs_late_chance and 0 < size < 1:
        # Hardly a call is late, so the solvers' tolerances would swamp the optimum.
        phases = formulate_phases(tables, travel, yearly, model, solver, min(10 / size, _FINEST))
        progress.cost, progress.bound = np.inf, 0.0
        schedule = best_schedule(phases, progress)
    schedule = _no_sooner_than_needed(phases, schedule)
    phase_plans, cost, real = [], dict[str, float](), slice(len(tables.site_ids))
    for phase, (solution, _) in zip(phases, schedule, strict=True):
        terms = phase.objective.terms(solution)
        cost |= {
            term: cost.get(term, 0) + len(phase.years) * value for term, value in terms.items()
        }
        terms.pop("moves", None)
        real_solution = replace(solution, open=solution.open[real], trucks=solution.trucks[real])
        phase_plans.append(
            replace(
                as_plan(real_solution, terms, tables, solver, Progress(0, 0)),
                minimises=model.objective,
            )
        )
    steps = _steps(phases, phase_plans, tables)
    opens = {site: step.year for step in steps for site in step.opens}
    objective = sum(cost.values())
    status, bound = status_and_bound(objective, solver, progress)
    plan = replace(
        phase_plans[-1],
        status=status,
        objective=objective,
        lower_bound=bound,
        cost=cost,
        stations=phase_plans[-1].stations.assign(
            opens=lambda table: table["site_id"].map(opens).astype("Int64")
        ),
        seconds=progress.elapsed,
        phases=tuple(steps),
    )
    audit_phases(plan, phase_plans, sites, demand, travel, yearly, model)
    built = ", ".join(f"{len(step.opens)} in {step.year}" for step in steps)
    log.info(
        f"The plan opens {built} ({model.objective} over the years: {plan.objective:,.2f}). "
        + proof_sentence(plan)
    )
    return plan


def schedule_value(schedule: Schedule) -> float:
    """Return a schedule's value over all its years, in the user's unit."""
    return sum(phase_solution.value for phase_solution in schedule)


def best_schedule(phases: list[PhaseProblem], progress: Progress) -> Schedule:
    """Return the best schedule found, as one solution for each phase.

    Args:
        phases: The problems from `formulate_phases`.
        progress: It gives the time limit and the gap, and receives the lower bound.

    Raises:
        InfeasibleError: No schedule serves the demand within the budgets.
        SolverError: Time ran out before any schedule was found.
    """
    unit = phases[0].weight
    progress.cost_scale = CostScale(unit)
    separate_optima, bounds = [], []
    for phase in phases:
        try:
            phase_solution, bound = phase.solve(
                phase.rules, _subproblem_progress(progress, 0.4 / len(phases))
            )
        except InfeasibleError as error:
            raise InfeasibleError(f"In {phase.years[0]}: {error}") from None
        separate_optima.append(phase_solution)
        bounds.append(bound)
    progress.update("phases apart", bound=sum(bounds) / unit)
    best: Schedule = []
    for anchor in reversed(range(len(phases))):
        with suppress(InfeasibleError, SolverError):
            if not best or not progress.finished:
                schedule = _schedule_around(anchor, phases, separate_optima, progress)
                best = schedule if schedule_value(schedule) / unit < progress.cost else best
                progress.update("one phase kept", cost=schedule_value(best) / unit)
    if not progress.finished:
        best = _solve_jointly(phases, bounds, progress) or best
    if best:
        return best
    if progress.bound < np.inf:
        raise no_plan_error(phases[-1].rules, progress.bound)
    raise InfeasibleError(
        "No schedule serves all demand in every phase and keeps what it builds. Raise the budgets."
    )


def greedy_schedule(phases: list[PhaseProblem], progress: Progress) -> Schedule:
    """Return the schedule that always builds the best next station, for comparison.

    Each phase builds for as long as its money lasts and a further station gains. The arguments and
    errors are those of `best_schedule`, but no bound is computed.
    """
    schedule, layout = Schedule(), ~phases[0].rules.is_new
    for phase in phases:
        current: PhaseSolution | None = None
        while True:
            rules, built = phase.rules_between(layout, None), (layout & phase.rules.is_new).sum()
            allowed = built if current is None else built + 1
            most_new = max(allowed, (rules.must_open & rules.is_new).sum())
            if most_new > rules.most_new:
                break
            phase_solution = _first_feasible(
                phase, replace(rules, most_new=int(most_new)), progress
            )
            if current and phase_solution.value >= current.value * (1 - 1e-9):
                break
            current, layout = phase_solution, phase_solution.solution.open
        assert current is not None
        schedule.append(current)
    return schedule


def _subproblem_progress(progress: Progress, share: float) -> Progress:
    """Return a `Progress` with a share of the time left and a quarter of the gap."""
    part = progress.for_subproblem(share)
    part.asked_gap /= 4
    return part


def _schedule_around(
    anchor: int, phases: list[PhaseProblem], separate_optima: Schedule, progress: Progress
) -> Schedule:
    """Return the schedule that keeps phase `anchor` at its optimum and fits the others to it."""
    schedule = list(separate_optima)
    for index in (*range(anchor - 1, -1, -1), *range(anchor + 1, len(phases))):
        if index < anchor:
            rules = phases[index].rules_between(None, schedule[index + 1].solution.open)
        else:
            rules = phases[index].rules_between(schedule[index - 1].solution.open, None)
        layout = separate_optima[index].solution.open
        if (rules.must_open & ~layout).any() or (layout & ~rules.may_open).any():
            schedule[index] = phases[index].solve(rules, _subproblem_progress(progress, 0.1))[0]
    return schedule


def _solve_jointly(phases: list[PhaseProblem], bounds: list[float], progress: Progress) -> Schedule:
    """Solve all phases as one MILP. Return a schedule that beats `progress`, or an empty one."""
    unit, floor, best = progress.cost_scale.unit, progress.cutoff, Schedule()
    rules = []
    for phase, bound in zip(phases, bounds, strict=True):
        # What this phase may cost at the most, in a schedule that is worth finding.
        phase_progress = Progress(0.1 * progress.remaining, 0, quiet=True)
        phase_progress.cost = (floor * unit - sum(bounds) + bound) / phase.weight * (1 + 1e-8)
        phase_progress.bound = bound / phase.weight
        rules.append(phase.formulation.fix_variables(phase.rules, phase.rules, phase_progress))
    while not progress.finished:
        program, parts = _joint_program(phases, rules, unit)
        gap, backend = progress.asked_gap / 2, phases[0].backend
        result = solve_program(program, backend, progress, gap, progress.cutoff)
        progress.update(backend, bound=min(result.bound, floor))
        if result.values is None:
            break
        points = list(zip(phases, (result.values[part] for part in parts), strict=True))
        readings = [(phase, phase.formulation.read(values)) for phase, values in points]
        schedule = [phase.evaluate(reading[0]) for phase, reading in readings if reading]
        if len(schedule) == len(phases) and schedule_value(schedule) / unit < progress.cost:
            best = schedule
            progress.update(backend, cost=schedule_value(best) / unit)
        widened = [phase.formulation.widen(values) for phase, values in points]
        if not any(widened) or not result.finished:
            break
    return best


def _joint_program(
    phases: list[PhaseProblem], rules: list[Rules], unit: float
) -> tuple[Program, list[slice]]:
    """Return the MILP over all phases, and the slice of its variables that each phase has."""
    program, parts, opened = Program(), [], list[Ints]()
    for phase, phase_rules in zip(phases, rules, strict=True):
        phase_program, sites = phase.formulation.program()
        # Dummy sites are all alike, so branching on them would gain nothing.
        phase_program.is_integer[sites[phase.is_dummy]] = False
        phase.limits.add_rows(phase_program, sites, phase_rules)
        parts.append(program.include(phase_program, phase.weight / unit))
        opened.append(sites + parts[-1].start)
    real = ~phases[0].is_dummy
    sign = np.where(phases[0].rules.is_new, 1, -1)[real]
    for earlier, later in pairwise(opened):
        program.add_elementwise_rows([(earlier[real], sign), (later[real], -sign)], "<=")
    return program, parts


def _first_feasible(phase: PhaseProblem, rules: Rules, progress: Progress) -> PhaseSolution:
    """Solve a phase within `rules`, allowing more new stations if so few cannot serve it."""
    for most_new in range(rules.most_new, phase.rules.most_new):
        with suppress(InfeasibleError):
            return phase.solve(
                replace(rules, most_new=most_new), _subproblem_progress(progress, 0.2)
            )[0]
    return phase.solve(
        replace(rules, most_new=phase.rules.most_new), _subproblem_progress(progress, 0.2)
    )[0]


def _steps(phases: list[PhaseProblem], phase_plans: list[Plan], tables: Tables) -> list[PlanPhase]:
    """Return what opens, closes and is spent in each phase."""
    steps, before, ids = list[PlanPhase](), tables.existing, tables.site_ids
    for phase, plan in zip(phases, phase_plans, strict=True):
        layout = np.asarray(ids.isin(plan.stations["site_id"]))
        step = PlanPhase(
            year=phase.years[0],
            until=phase.years[-1],
            opens=ids[layout & ~before].tolist(),
            closes=ids[before & ~layout].tolist(),
            stations=plan.stations["site_id"].tolist(),
            trucks=plan.stations["trucks"].tolist(),
            spent=float(phase.limits.price[: len(ids)] @ (layout & ~before)),
            objective=plan.objective,
        )
        steps.append(step)
        before = layout
    return steps


def _no_sooner_than_needed(phases: list[PhaseProblem], schedule: Schedule) -> Schedule:
    """Put off each opening or move for as long as it gains a service objective nothing."""
    postponed, before = [], ~phases[0].rules.is_new
    for phase, phase_solution in zip(phases, schedule, strict=True):
        if isinstance(service := phase.objective, ServiceObjective):
            phase_solution = phase.evaluate(
                service.solution(
                    _without_useless_openings(phase, service, phase_solution.solution.open, before)
                )
            )
        postponed.append(phase_solution)
        before = phase_solution.solution.open
    return postponed


def _without_useless_openings(
    phase: PhaseProblem, service: ServiceObjective, layout: Bools, before: Bools
) -> Bools:
    """Undo each opening or move since the layout `before` that does not improve this phase."""
    rules, value = phase.rules, service.value(layout)
    opened = np.flatnonzero(layout & ~before & rules.is_new & rules.undecided)
    closed = ~layout & ~rules.is_new & rules.may_open & (before | phase.is_dummy)
    for new, old in product(opened, np.flatnonzero(closed)):
        if layout[new] and not layout[old]:
            undone = layout.copy()
            undone[[new, old]] = False, True
            layout = undone if service.value(undone) <= value else layout
    return layout
