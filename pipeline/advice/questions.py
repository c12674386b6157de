"""Put a study's question to the solver, under any objective, for past or forecast demand."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from pipeline.advice.lateness import LatenessCurve
from pipeline.advice.limits import RiskLimits, within_risks
from pipeline.advice.records import GrowthTrial, Schedules
from pipeline.arrays import Bools, Floats, Ints
from pipeline.demand.forecast import DEVELOPMENT_MULTIPLIER, Forecast, GrowthScenario
from pipeline.demand.grid import blend_with_people
from pipeline.errors import InfeasibleError, SolverError
from pipeline.geometry import coordinates
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import POSTED
from pipeline.messages import log
from pipeline.model.evaluation.study_data import ModelData
from pipeline.model.formulation import service_objective
from pipeline.model.objectives import ServiceObjective, chance_late
from pipeline.model.phases import (
    PhaseProblem,
    best_schedule,
    formulate_phases,
    greedy_schedule,
    schedule_value,
)
from pipeline.model.plan import Plan
from pipeline.model.progress import Progress
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.model.tables import check_tables
from pipeline.network.periods import period_shares
from pipeline.network.travel_stats import PAIR
from pipeline.parallel import thread_map
from pipeline.replay.behaviour import Distance
from pipeline.replay.calls import fleet_types
from pipeline.replay.department import Department
from pipeline.replay.standards import CallStandards
from pipeline.uncertainty import STATISTICS

_REGRET_TOLERANCE = 0.005  # a first step that loses less than this share of the objective is right
_TRIAL_GAP = 0.001


@dataclass(frozen=True)
class ForecastQuestion:
    """A study's question, to be answered for forecast demand.

    Attributes:
        sites: The model's table of sites.
        demand: The past demand of each cell, with the columns `incidents` and `served`. The latter
            marks the cells that count.
        travel: The model's table of travel times.
        model: The question.
        solver: The solver's settings.
        forecast: The forecast, which gives the demand of each coming year.
    """

    sites: pd.DataFrame
    demand: pd.DataFrame
    travel: pd.DataFrame
    model: ModelSettings
    solver: SolverSettings
    forecast: Forecast

    @classmethod
    def of_cost(
        cls, data: ModelData, model: ModelSettings, solver: SolverSettings, forecast: Forecast
    ) -> Self:
        """Return the question under the paper's cost objective. Stranded cells do not count."""
        demand = data.placed_cells.assign(served=~data.cells["stranded"])
        return cls(data.sites, demand, data.travel, model, solver, forecast)

    def plan(self, risks: pd.DataFrame | None = None) -> Plan:
        """Solve the question, with any `risks`. Without phases, it is for the mean year."""
        yearly, demand = self.forecast.yearly_demand(self.demand), self.demand
        if not self.model.phases:
            means = yearly.groupby("cell_id", sort=False)[list(STATISTICS)].mean()
            demand = demand.assign(**{key: column.to_numpy() for key, column in means.items()})
        return solve(
            self.sites,
            demand,
            self.travel,
            self.model,
            self.solver,
            yearly_demand=yearly,
            risks=risks,
        )

    def compare_schedules(self, plan: Plan, time_limit_s: float) -> Schedules:
        """Compare a phased plan with the greedy schedule and with doing nothing.

        The plan's first phase is also tested under each growth.

        Args:
            plan: The answer to this question, which must have phases.
            time_limit_s: The most seconds for each schedule that is solved.
        """
        phases, greedy, nothing = self._phase_problems("middle"), None, None
        with suppress(InfeasibleError, SolverError):
            greedy = greedy_schedule(phases, self._progress(time_limit_s))
        with suppress(InfeasibleError, SolverError):
            today, progress = ~phases[0].rules.is_new, self._progress(time_limit_s)
            if (today & ~phases[0].is_dummy).any():
                nothing = schedule_value(
                    [
                        phase.solve(phase.rules_fixed_to(today), progress.for_subproblem(0.3))[0]
                        for phase in phases
                    ]
                )
        trials = []
        for growth in DEVELOPMENT_MULTIPLIER:
            with suppress(InfeasibleError, SolverError):
                trials.append(self._growth_trial(plan, growth, time_limit_s))
        return Schedules(
            planned=plan.objective,
            greedy=None if greedy is None else schedule_value(greedy),
            greedy_first=self._new_site_ids(greedy[0].solution.open) if greedy else [],
            nothing=nothing,
            trials=trials,
        )

    def _phase_problems(self, growth: GrowthScenario) -> list[PhaseProblem]:
        """Return the problem of each phase under one growth."""
        tables = check_tables(self.sites, self.demand, self.travel)
        yearly = self.forecast.yearly_demand(self.demand, growth)
        return formulate_phases(tables, self.travel, yearly, self.model, self.solver)

    def _progress(self, time_limit_s: float) -> Progress:
        return Progress(time_limit_s, max(self.solver.gap, _TRIAL_GAP), quiet=True)

    def _new_site_ids(self, layout: Bools) -> list[int]:
        """Return the ids of the layout's sites that have no station today."""
        new = layout[: len(self.sites)] & ~self.sites["existing"].to_numpy()
        return list(self.sites.loc[new, "site_id"].tolist())

    def _growth_trial(self, plan: Plan, growth: GrowthScenario, time_limit_s: float) -> GrowthTrial:
        """Find the best schedule under a growth, both with and without the plan's first phase."""
        step = plan.phases[0]
        if growth == "middle":
            return GrowthTrial(growth=growth, best_first=step.opens, regret=0, holds=True)
        phases = self._phase_problems(growth)
        best = best_schedule(phases, self._progress(time_limit_s))
        first = np.zeros(len(phases[0].is_dummy), dtype=bool)
        first[: len(self.sites)] = self.sites["site_id"].isin(step.stations)
        regret: float | None = 0.0
        if not np.array_equal(best[0].solution.open & ~phases[0].is_dummy, first):
            later = (replace(phase, rules=phase.rules_between(first, None)) for phase in phases[1:])
            with_first_fixed = [replace(phases[0], rules=phases[0].rules_fixed_to(first)), *later]
            regret = None
            with suppress(InfeasibleError):
                value = schedule_value(
                    best_schedule(with_first_fixed, self._progress(time_limit_s))
                )
                regret = round(max(1 - schedule_value(best) / value, 0), 5) if value else 0.0
        return GrowthTrial(
            growth=growth,
            best_first=step.opens if regret == 0 else self._new_site_ids(best[0].solution.open),
            regret=regret,
            holds=regret is not None and regret < _REGRET_TOLERANCE,
        )


def useful_pairs(sites: pd.DataFrame, travel: pd.DataFrame, model: ModelSettings) -> pd.DataFrame:
    """Return the travel table without the pairs that no answer to the question could use.

    After k moves, one of each cell's best k + 1 stations still stands. Where a cell counts only its
    best station, any site that is worse than all of those is no use to it.
    """
    moves = {"add": 0, "relocate": model.count}.get(model.question)
    spec = model.objective_spec
    if moves is None or spec.is_cost or spec.problem_class != "facility_location":
        return travel
    cell = travel["cell_id"].to_numpy()
    today = travel[travel["site_id"].isin(sites.loc[sites["existing"], "site_id"])]
    is_useful = np.zeros(len(travel), dtype=bool)
    for column in travel.columns.intersection(["mean", "late"]):  # the limits go by the minutes
        ranked = today[["cell_id", column]].sort_values(column).groupby("cell_id").nth(moves)
        worst = np.full(cell.max() + 1, np.inf)
        worst[ranked["cell_id"]] = ranked[column]
        is_useful |= travel[column].to_numpy() <= worst[cell]
    return travel[is_useful]


@dataclass(frozen=True)
class Questions:
    """A study's data, ready to be solved under any objective.

    The cost objective takes the model's tables as they are. The service objectives count a call
    once, however many trucks it is sent, and weigh the periods by their calls.

    Attributes:
        data: The model's tables.
        timed: The monthly calls in each cell that the standard times, shape (cells,), by the
            position of their criterion.
        period_shares: The share of those calls in each period, by the period's name.
        lateness: The fitted chance of being late.
        pace: The multiplier on the travel time to each cell, shape (cells,).
        distance: The blend of route and straight line for which those were fitted.
        startup_min: The part of each travel time that is for getting up to speed.
        risks: The risks that a plan must keep within their limits, if there are any.
    """

    data: ModelData
    timed: dict[int, Floats]
    period_shares: dict[str, float]
    lateness: LatenessCurve
    pace: Floats
    distance: Distance
    startup_min: float
    risks: RiskLimits | None

    @classmethod
    def of(
        cls,
        data: ModelData,
        department: Department,
        training: DispatchLog,
        smooth: Callable[[Floats, Floats, Ints, int], Floats],
        people_weight: float = 0.0,
        risks: RiskLimits | None = None,
    ) -> Self:
        """Take the calls, the periods' shares and the lateness from the planned training calls.

        Args:
            data: The model's tables.
            department: Today's department, with its standard.
            training: The training calls, perhaps each with a `weight`.
            smooth: Spreads points over the cells as demand is spread, given their positions,
                weights, groups and the number of groups.
            people_weight: The share of the demand that lies as the people do.
            risks: The risks that a plan must keep within their limits.
        """
        behaviour, standard, cells = department.behaviour, department.standard, data.cells
        planned = training.subset(training.calls[training.calls["planned"]])
        calls, monthly = _timed_calls(department, planned), cells["incidents"].to_numpy()
        numbers = [
            n for n, criterion in enumerate(standard.criteria) if criterion.measure == "first"
        ]
        in_cells = monthly[:, None]
        if len(calls) < len(planned.calls) or len(numbers) > 1 or "weight" in calls:
            each, total = (
                np.asarray(c.get("weight", np.ones(len(c)))) for c in (calls, planned.calls)
            )
            weights = each * monthly.sum() / total.sum()
            group = np.searchsorted(numbers, calls["criterion"])
            in_cells = smooth(calls[["x", "y"]].to_numpy(), weights, group, len(numbers))
            if people_weight:
                people = blend_with_people(in_cells.sum(axis=1, keepdims=True), cells, 1)
                mix = _criteria_by_zone(department, calls, coordinates(cells))[:, numbers]
                in_cells = (1 - people_weight) * in_cells + people_weight * people * mix
        periods, unit_type = department.router.travel.periods, standard.unit_types[0]
        return cls(
            data=data,
            timed=dict(zip(numbers, in_cells.T, strict=True)),
            period_shares=dict(
                zip(periods, period_shares(list(periods.values()), calls), strict=True)
            ),
            lateness=LatenessCurve.of(behaviour, standard, unit_type, calls),
            pace=behaviour.travel_model(unit_type).pace_at(coordinates(cells)),
            distance=behaviour.distance,
            startup_min=department.router.startup_s / 60,
            risks=risks,
        )

    @property
    def calls(self) -> Floats:
        """The monthly calls in each cell that the standard times, shape (cells,)."""
        return np.asarray(np.sum(list(self.timed.values()), axis=0))

    def plan(self, model: ModelSettings, solver: SolverSettings, all_pairs: bool = True) -> Plan:
        """Solve a question for past demand, within the risks' limits.

        Args:
            model: The question and its objective.
            solver: The solver's settings. A service objective always takes the heuristic method.
            all_pairs: Whether the solver and its audit see the pairs that `useful_pairs` drops too.
        """
        if model.objective_spec.is_cost:
            return cost_plan(self.data, model, solver, self.risks)
        solver = solver.model_copy(update={"method": "heuristic", "plain": False})
        fitted = model.model_copy(update={"scatter": None})  # `late` already allows for scatter
        sites, travel = self.data.sites, self._travel(model)
        travel = travel if all_pairs else useful_pairs(sites, travel, model)
        tables = sites, self._demand(model), travel
        return within_risks(
            self.risks, model, solver, lambda risks: solve(*tables, fitted, solver, risks=risks)
        )

    def for_forecast(
        self, model: ModelSettings, solver: SolverSettings, forecast: Forecast
    ) -> ForecastQuestion:
        """Return a question with the tables that its objective needs, for forecast demand."""
        if model.objective_spec.is_cost:
            return ForecastQuestion.of_cost(self.data, model, solver, forecast)
        solver = solver.model_copy(update={"method": "heuristic", "plain": False})
        fitted = model.model_copy(update={"scatter": None})
        return ForecastQuestion(
            self.data.sites, self._demand(model), self._travel(model), fitted, solver, forecast
        )

    def service(self, model: ModelSettings) -> ServiceObjective:
        """Return the service objective that `model` names, with which any layout can be valued."""
        travel, fitted = self._travel(model), model.model_copy(update={"scatter": None})
        return service_objective(
            check_tables(self.data.sites, self._demand(model), travel), travel, fitted
        )

    def _demand(self, model: ModelSettings) -> pd.DataFrame:
        """Return the demand table for a service objective.

        A stranded cell, which no station can reach, counts only if the question lets it go
        unserved.
        """
        cells = self.data.placed_cells
        optional = model.objective_spec.may_leave_cells_unserved and not model.limits_time
        served = optional | ~cells["stranded"].to_numpy()
        return cells.assign(**_point_statistics(self.calls * served), served=served)

    def _travel(self, model: ModelSettings) -> pd.DataFrame:
        """Return each pair's mean minutes over the periods, with its chance late if needed."""
        travel = self.data.periods[PAIR].assign(**_point_statistics(self._mean_minutes))
        if not model.objective_spec.needs_late_chance:
            return travel
        if model.scatter:
            return travel.assign(
                late=self._over_periods(partial(chance_late, model=model)).clip(0, 1)
            )
        return travel.assign(late=self.fitted_chance_late)

    def _over_periods(self, figure: Callable[[Floats], Floats]) -> Floats:
        """Return the mean of some figure of each pair's minutes, over the periods: (pairs,)."""
        minutes = {name: self.data.periods[name].to_numpy() for name in self.period_shares}
        parts = thread_map(
            lambda name: self.period_shares[name] * figure(minutes[name]), list(minutes)
        )
        return np.asarray(sum(parts))

    @cached_property
    def _mean_minutes(self) -> Floats:
        return self._over_periods(np.asarray)

    @cached_property
    def fitted_chance_late(self) -> Floats:
        """Each pair's chance of being late by the fitted behaviour, shape (pairs,)."""
        line_min = self._line_minutes() if self.distance.straight_share else 0
        cell = pd.Index(self.data.cells["cell_id"]).get_indexer(self.data.periods["cell_id"])
        calls, pace = self.calls, self.pace[cell]
        mix = {
            number: np.divide(
                part, calls, out=np.full(len(calls), 1 / len(self.timed)), where=calls > 0
            )[cell]
            for number, part in self.timed.items()
        }

        def chance(minutes: Floats) -> Floats:
            driven_min = minutes + self.distance.straight_share * (line_min - minutes)
            return self.lateness(60 * (driven_min - self.startup_min), mix, pace)

        return self._over_periods(chance).clip(0, 1)

    def _line_minutes(self) -> Floats:
        """Return each pair's minutes in a straight line at the usual pace, shape (pairs,)."""
        data = self.data
        cell, site = (
            coordinates(places)[pd.Index(places[key]).get_indexer(data.periods[key])]
            for places, key in ((data.cells, "cell_id"), (data.sites, "site_id"))
        )
        return np.asarray(
            self.startup_min + self.distance.seconds_a_metre * np.hypot(*(cell - site).T) / 60
        )


def cost_plan(
    data: ModelData, model: ModelSettings, solver: SolverSettings, risks: RiskLimits | None
) -> Plan:
    """Solve a question under the paper's cost, for past demand and within the risks' limits."""
    question = partial(solve, **data.tables(solver.method), model=model, solver=solver)
    return within_risks(risks, model, solver, lambda table: question(risks=table))


def _timed_calls(department: Department, planned: DispatchLog) -> pd.DataFrame:
    """Return the calls that tell where stations should stand, each with its `criterion`.

    They are those that a standard times and that were sent a unit of its types. A call that gets a
    posted ambulance alone says nothing of stations, unless the standards time no other units.
    """
    behaviour, calls = department.behaviour, planned.calls.fillna({"call_type": "", "priority": ""})
    kind, types = pd.factorize(
        fleet_types(planned.sent, behaviour.fleet).fillna(behaviour.main_type)
    )
    standards = department.standards_for(calls, types)
    call = pd.Index(calls["row"]).get_indexer(planned.sent["row"])
    counts = standards.can_be_first(call, kind)
    is_housed = types.isin([unit.type for unit in behaviour.fleet if unit.site_id != POSTED])[kind]
    timed = np.unique(call[counts & is_housed] if (counts & is_housed).any() else call[counts])
    if len(timed):
        return calls.assign(criterion=standards.criterion_of["first"]).iloc[timed]
    log.warning(
        f"No planned training call fits a standard and was sent a unit of type "
        f"{' or '.join(department.standard.unit_types).lower()}, so the solver places stations for "
        "all of them. Check inputs.incidents.where and standards."
    )
    return calls.assign(
        criterion=department.standard.criteria.index(department.standard.measuring("first")[0])
    )


def _criteria_by_zone(department: Department, calls: pd.DataFrame, xy: Floats) -> Floats:
    """Return each criterion's share of the calls, were they at each place: (places, criteria)."""
    standard, zones = department.standard, department.zones
    zone, names = pd.factorize(zones.at(xy) if zones else np.full(len(xy), "", dtype=object))
    shares = []
    for name in names:
        in_zone = CallStandards.of(standard, calls.assign(zone=name), pd.Index([]), np.zeros(0))
        counts = np.bincount(
            in_zone.criterion_of["first"] + 1, minlength=len(standard.criteria) + 1
        )
        shares.append(counts[1:] / len(calls))
    return np.asarray(np.array(shares)[zone])


def _point_statistics(values: Floats) -> dict[str, Floats | float]:
    """Return the min, max, mean and mad of values that do not vary."""
    return {"min": values, "max": values, "mean": values, "mad": 0.0}
