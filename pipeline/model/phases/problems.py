"""Each phase as a location problem of its own, on the mean demand of its years.

The solvers' bounds are tight where the number of stations is fixed. So dummy sites are appended,
which cost nothing and serve nobody, and every layout is filled up to the same number with them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.errors import InfeasibleError
from pipeline.model.constrained_search import CoverFormulation, Formulation, solve_with_limits
from pipeline.model.constraints import Limits
from pipeline.model.formulation import formulate, service_objective
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.cost import CostObjective
from pipeline.model.question.objectives.service import PMedian, ServiceObjective
from pipeline.model.question.plan import Solution
from pipeline.model.question.rules import Rules, no_plan_error, question_rules
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.question.tables import Tables, check_yearly_demand
from pipeline.uncertainty import STATISTICS, AmbiguitySet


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
