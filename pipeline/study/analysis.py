"""A study's fitted department, its plan and its evaluator, for stages, commands and notebooks."""

import ctypes
import hashlib
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.advice.estimate import training_replay
from pipeline.advice.limits import Limits, RiskLimits, within_risks
from pipeline.advice.outlook import ComingYears
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.questions import ForecastQuestion, Questions, cost_plan
from pipeline.advice.records import Choices
from pipeline.advice.site_ranking import best_sites, named_sites, rank_sites
from pipeline.arrays import Floats, Ints
from pipeline.demand.density import DemandSummary, kernel_density
from pipeline.demand.forecast import CallPool, Forecast, ForecastSummary
from pipeline.errors import InputError
from pipeline.files import read_table
from pipeline.geometry import coordinates
from pipeline.inputs.growth import read_developments
from pipeline.inputs.people import DENSITY_ZONES
from pipeline.messages import log, warn
from pipeline.model.evaluation.comparison import Comparison, compare
from pipeline.model.evaluation.layouts import CandidateLayout, pair_changes
from pipeline.model.evaluation.study_data import StudyData
from pipeline.model.plan import Plan
from pipeline.network.candidates import SiteNumbers
from pipeline.network.router import Router, SavedRoutes
from pipeline.replay.behaviour import BEHAVIOUR_FORMAT, Behaviour
from pipeline.replay.coverage import Coverage
from pipeline.replay.department import REMOTE, Department, Zones
from pipeline.replay.fit.fitting import FitResult
from pipeline.replay.fit.history import fit_with_openings
from pipeline.replay.fleet import POSTED, station_labels
from pipeline.replay.fleet_file import read_fleet
from pipeline.replay.metrics import ReplaySummary
from pipeline.replay.own_standards import StandardsReader, find_emergencies
from pipeline.replay.replay import Replay
from pipeline.replay.standards import Emergencies, OwnStandards
from pipeline.scenarios.conversion import LayoutFile, changes_scenario, plan_scenario, read_layout
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.output import SCENARIO_FILE
from pipeline.scenarios.scenario import Scenario
from pipeline.study.call_samples import held_out_calls, read_other_calls
from pipeline.study.files import PreparedStudy
from pipeline.study.folder import require_outputs

PLAN_NAME = "The plan"
_USUAL_YEARS, _MOST_YEARS = 10, 60  # of a forecast


@dataclass(frozen=True)
class Analysis(PreparedStudy):
    """A prepared study with all that is built on it. Each part is made when first needed."""

    @cached_property
    def router(self) -> Router:
        """The routes from stations to calls, by the study's travel provider."""
        travel = self.params.travel
        pairs = None if travel.provider == "network" else self.period_minutes
        nodes, saved = self.network.nodes, SavedRoutes(self.paths.station_routes)
        return Router(travel, nodes, self.roads, self.driving, self.grid_cells, pairs, saved=saved)

    def fit_behaviour(self) -> FitResult:
        """Fit the department's behaviour to the training calls, ignoring any that is saved."""
        settings, fleet = self.params.replay, None
        if source := self.params.inputs.fleet:
            standing = self.all_stations[self.all_stations["closed"].isna()]
            labels, agencies = station_labels(standing), standing["agency"]
            fleet = read_fleet(self.located(source), labels, settings.assumed.crew, agencies)
        return fit_with_openings(self.training_log, self.all_stations, self.router, settings, fleet)

    @cached_property
    def department(self) -> Department:
        """Today's department. It is fitted here only if the stage `behaviour` has yet to run."""
        path = self.paths.behaviour
        behaviour = Behaviour.read(path) if path.exists() else self.fit_behaviour().behaviour
        if behaviour.format_version > BEHAVIOUR_FORMAT:
            raise InputError(f"{path} is of a newer firesite. Upgrade, or run `dvc repro` again.")
        return self.department_of(behaviour)

    def department_of(self, behaviour: Behaviour) -> Department:
        """Return the department with this behaviour, and the study's sites and standard."""
        params, model = self.params, self.params.model
        own, zones = OwnStandards(target_share=model.target_share), None
        if params.standards:
            names = list(self.zones["name"])
            if params.inputs.population and not params.inputs.zones:
                names = list(DENSITY_ZONES)
            is_by_road = bool(names) and REMOTE not in map(str.casefold, names)
            names += [REMOTE] * is_by_road
            reader = StandardsReader(
                behaviour, self.log.calls, names, params.replay, model.target_share
            )
            criteria = tuple(reader.criteria(params.standards))
            own = OwnStandards(criteria, self.emergencies, tuple(reader.notes), model.target_share)
            if used := {zone for criterion in criteria for zone in criterion.zones or ()}:
                remote_miles = (
                    params.coverage.remote_miles if is_by_road and REMOTE in used else None
                )
                zones = Zones(self.zones, self.stations, self.router, remote_miles)
        travel_min = model.response_standard_min
        numbers = SiteNumbers.open(self.paths.site_numbers)
        return Department(
            behaviour, self.router, self.sites_by_id, params.replay, travel_min, own, zones, numbers
        )

    @cached_property
    def emergencies(self) -> Emergencies:
        """Which of the study's calls are emergencies."""
        return find_emergencies(self.log, self.params.records)

    @cached_property
    def coverage(self) -> Coverage:
        """The people, risks and roads that a deployment covers."""
        calls, area = self.log.calls, self.area.geometry.iloc[0]
        return Coverage(
            department=self.department,
            area=area,
            calls=calls[calls["planned"]],
            population=self.population,
            resident_points=self.residents,
            risks=self.risks,
            settings=self.params.coverage,
            max_snap_m=self.max_snap_m,
        )

    @cached_property
    def risk_limits(self) -> RiskLimits | None:
        """The risks' times from every site, or None if the study has no risks."""
        return RiskLimits.of(self.coverage) if self.params.inputs.risks else None

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator of scenarios on the held-out calls."""
        return self._evaluator_of(Replay(self.department, held_out_calls(self.log, self.summary)))

    def evaluator_on(self, incidents: Path | None = None, year: int | None = None) -> Evaluator:
        """Return the evaluator on another file's calls, or a coming year's, or the held-out ones.

        Raises:
            InputError: The file cannot be read, or the study has no forecast for that year.
        """
        if year is not None and (incidents or not self.params.looks_ahead):
            raise InputError(
                "A coming year replays the study's own forecast, so it takes no other incidents. "
                "The study needs model.until, model.phases or inputs.growth, and then `dvc repro`."
            )
        if incidents is None and year is None:
            return self.evaluator
        exists = incidents is not None and incidents.exists()
        key = (incidents.resolve(), incidents.stat().st_mtime_ns) if incidents and exists else year
        if key not in self._other_evaluators:
            if incidents:
                replay = Replay(self.department, read_other_calls(incidents, self))
            else:
                replay = self.coming_years.replay(year or 0)
            self._other_evaluators.clear()  # each holds its routes and draws
            self._other_evaluators[key] = self._evaluator_of(replay)
        return self._other_evaluators[key]

    @cached_property
    def _other_evaluators(self) -> dict[object, Evaluator]:
        return {}

    def _evaluator_of(self, replay: Replay) -> Evaluator:
        labels = self.log.calls[["priority", "call_type"]].drop_duplicates().fillna("")
        context = ScenarioContext(
            department=self.department,
            call_labels=pd.concat([labels, replay.log.calls[labels.columns].drop_duplicates()]),
            network=lambda: self.drawn_network,
            network_settings=self.params.network.model_copy(update={"max_snap_m": self.max_snap_m}),
            folder=self.root,
            costs=self.params.costs,
        )
        return Evaluator(replay, context, self.districts, self.coverage)

    def read_layout(self, path: Path | None, crs: str | None = None) -> LayoutFile:
        """Read a user's file of stations against this study's sites. None is today's."""
        return read_layout(
            path, crs, self.sites_by_id, self.router, self.max_snap_m, self.neighbour_stations
        )

    def smooth(self, xy: Floats, weights: Floats, groups: Ints, count: int) -> Floats:
        """Spread weighted points over the cells as demand is spread, shape (cells, groups)."""
        bandwidth_m = DemandSummary.read(self.paths.demand_summary).bandwidth_m
        centres, kernel = coordinates(self.demand_cells), self.params.demand.kernel
        return kernel_density(xy, weights, groups, count, centres, bandwidth_m, kernel)

    @cached_property
    def questions(self) -> Questions:
        """The study's tables as each objective takes them, from the training calls."""
        return Questions.of(
            self.model_data,
            self.department,
            self.training_log,
            self.smooth,
            self.params.demand.people_weight,
            self.risk_limits,
        )

    def solve(self) -> Plan:
        """Answer the study's own question, ignoring any saved plan.

        Under a service objective, the plan's trucks are today's units, moved with their stations.
        """
        data, model, solver = self.model_data, self.params.model, self.params.solver
        risks = self.risk_limits
        if model.objective_spec.is_cost:
            if self.params.looks_ahead:
                question = ForecastQuestion.of_cost(data, model, solver, self.forecast)
                return within_risks(risks, model, solver, question.plan)
            return cost_plan(data, model, solver, risks)
        if self.params.looks_ahead:
            question = self.questions.for_forecast(model, solver, self.forecast)
            plan = within_risks(risks, model, solver, question.plan)
        else:
            plan = self.questions.plan(model, solver)
        site_ids = plan.stations["site_id"]
        trucks = site_ids.map(self._units_by_site(site_ids.to_numpy())).fillna(1).astype(int)
        return replace(plan, stations=plan.stations.assign(trucks=trucks))

    def _units_by_site(self, site_ids: Ints, sites: gpd.GeoDataFrame | None = None) -> pd.Series:
        """Count the units at each site of a layout, once today's have moved with their stations."""
        homes = pd.Series([unit.site_id for unit in self.department.today.fleet], dtype=int)
        counts = homes[homes != POSTED].value_counts()
        sites = self.sites_by_id if sites is None else sites
        for opened, closed in pair_changes(sites, self.model_data.today, site_ids):
            if opened is not None:
                counts[opened] = 1 if closed is None else counts.get(closed, 0)
        return counts[counts.index.isin(site_ids) & (counts > 0)]

    @cached_property
    def plan(self) -> Plan:
        """The solver's saved answer to the question as it was put."""
        require_outputs(self.paths.plan)
        return Plan.read(self.paths.processed)

    @property
    def planned_sites(self) -> list[int]:
        """The ids of the plan's staffed stations, by which later results name their plan."""
        return sorted(map(int, CandidateLayout.of_plan(self.plan).staffed))

    def plan_scenario(self, year: int | None = None) -> Scenario:
        """Return the plan as a scenario: whole, or as far as its phases have come in a year."""
        name = PLAN_NAME if year is None else f"{PLAN_NAME} in {year}"
        return plan_scenario(name, self.department, self.plan, self.max_snap_m, year)

    def as_saved(self, scenario: Scenario) -> Scenario:
        """Return a scenario with its sites by position, as every file that is written has them."""
        return with_positions(scenario, self.department.sites_ever)

    @cached_property
    def limits(self) -> Limits:
        """What every option of a search must keep."""
        model, tables = self.params.model, None
        if model.limits_time:
            tables = self.questions.service(
                model.model_copy(update={"objective": "mean_time"})
            ).tables
        return Limits(self.sites_by_id, model, tables, self.risk_limits)

    @property
    def planned(self) -> PlannedStudy:
        """The study with its plan, as the choices take it."""
        params, solver = self.params, self.params.solver
        quicker = {
            "time_limit_s": min(solver.time_limit_s, params.choices.time_limit_s),
            "method": "stochastic" if solver.method == "stochastic" else "heuristic",
            "plain": False,
        }
        planned = PlannedStudy(
            self,
            self.evaluator,
            training_replay(self.department, self.training_log),
            params.model,
            solver.model_copy(update=quicker),
            self.plan,
            params.looks_ahead,
            params.demand.people_weight,
            self.emergencies,
            self.limits,
        )
        _ = self.questions  # or it would read the log again, and keep it
        self._forget("log")  # the two replays have the calls that the choices need
        return planned

    def forget_tables(self) -> None:
        """Free the memory of the largest tables. Each is read again if it is needed again."""
        self._forget("questions", "study_data", "model_data", "period_minutes", "log")

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)
        # Arrow and the C library would otherwise keep the freed memory for themselves.
        pa.default_memory_pool().release_unused()
        if platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)

    def rank_sites(
        self, names: Sequence[int | str], move: str | None, top: int
    ) -> tuple[pd.DataFrame, list[ScenarioResult]]:
        """Rank the named sites, or else the `top` best, as `Study.rank_sites` does."""
        if top < 1:
            raise InputError(f"The number of sites to rank must be 1 or more, not {top}.")
        site_ids = named_sites(names, self.sites_by_id)
        site_ids = site_ids or best_sites(
            self.questions, self.evaluator, self.params.model, move, top
        )
        return rank_sites(self.evaluator, site_ids, move)

    @cached_property
    def choices(self) -> Choices | None:
        """The saved choices, or None if they were not weighed for this plan."""
        path = self.paths.choices_summary
        choices = Choices.read(path) if path.exists() else None
        return choices if choices and choices.planned_sites == self.planned_sites else None

    @cached_property
    def recommended(self) -> Scenario | None:
        """The recommended scenario, or None if the choices were not weighed for this plan."""
        if (choices := self.choices) is None:
            return None
        if (path := self.paths.recommended / SCENARIO_FILE).exists():
            return Scenario.read(path)
        # Release 0.2.0 kept only the recommended layout's sites.
        site_ids = np.array(choices.named(choices.recommended).site_ids)
        changes = pair_changes(self.sites_by_id, self.stations.index.to_numpy(), site_ids)
        return changes_scenario("Recommended", self.department, changes)

    @cached_property
    def saved_replay(self) -> ReplaySummary | None:
        """The saved replay, or None if it is not of this plan: a stage run by hand may skip it."""
        path = self.paths.replay_metrics
        summary = ReplaySummary.read(path) if path.exists() else None
        return summary if summary and summary.planned_sites == self.planned_sites else None

    def compare_travel(
        self, study_data: StudyData | None = None, layout: CandidateLayout | None = None
    ) -> Comparison:
        """Set today, the plan and perhaps a layout side by side, by travel alone and by cost.

        Args:
            study_data: The study's data with the layout's new sites, if it has any.
            layout: A user's layout. The details are of it, or else of the plan.
        """
        study_data = study_data or self.study_data
        model, solver = self.params.model, self.params.solver
        data, is_cost, layouts = study_data.data, model.objective_spec.is_cost, {}
        if len(data.today):
            log.info("Finding the best fleet for today's stations.")
            layouts["today"] = CandidateLayout.of_sites(data, data.today, model, solver)
            warn("today's layout", filter(None, [layouts["today"].note]))
        layouts["plan"] = plan = CandidateLayout.of_plan(self.plan)
        if not is_cost or self.params.looks_ahead:  # then its cost is not of these months
            layouts["plan"] = CandidateLayout.of_sites(data, plan.site_ids, model, solver)
        if layout:
            layouts["layout"] = layout
        *_, subject = layouts
        if is_cost:
            return compare(study_data, layouts, subject, model)
        # The paper's costs are still given, each layout's with its own best fleet.
        for name, side in layouts.items():
            units = int(self._units_by_site(side.staffed, data.sites_by_id).sum())
            layouts[name] = replace(side, units=units)
        goal = replace(self.questions, data=data).service(model)
        return compare(study_data, layouts, subject, model, goal)

    @cached_property
    def forecast(self) -> Forecast:
        """The saved forecast. It is made here if the stage has yet to run on these settings."""
        path = self.paths.forecast_summary
        summary = ForecastSummary.read(path) if path.exists() else None
        if summary is None or summary.made_from != self._forecast_digest():
            return self.make_forecast()
        cells, years = read_table(self.paths.forecast_cells), len(summary.years)
        arrays = (cells[key].to_numpy().reshape(years, -1) for key in ("factor", "drift", "added"))
        return Forecast(summary, *arrays)

    def make_forecast(self) -> Forecast:
        """Compute the forecast, ignoring any saved one."""
        from pipeline.demand.forecasting import PastCalls, forecast  # few studies need it

        def smooth(xy: Floats, groups: Ints, count: int) -> Floats:
            return self.smooth(xy, np.ones(len(xy)), groups, count)

        past = PastCalls(self.log.calls, self.summary, self.demand_cells, smooth)
        return forecast(past, self._forecast_years(), self._developments, self._forecast_digest())

    @cached_property
    def coming_years(self) -> ComingYears:
        """The latest calls, held out or not, resampled to each year of the forecast."""
        growth, centres = self._developments, coordinates(self.demand_cells)
        shapes = gpd.GeoSeries([]) if growth is None else growth.geometry
        pool = CallPool.of(self.log, self.forecast, centres, shapes, self.params.replay.seed)
        return ComingYears(self.department, pool)

    @cached_property
    def _developments(self) -> gpd.GeoDataFrame | None:
        source = self.params.inputs.growth
        return read_developments(self.located(source), self.demand_cells.crs) if source else None

    def _forecast_years(self) -> range:
        """Return the years from the one after the records, or from the first phase if sooner."""
        summary, model = self.summary, self.params.model
        first = int((summary.training_months + summary.held_out_months)[-1][:4]) + 1
        last = model.until or first + _USUAL_YEARS - 1
        if model.phases:
            first, last = min(first, model.phases[0].year), model.phase_years[-1][-1]
        if last - first >= _MOST_YEARS:
            raise InputError(
                f"{last} is over {_MOST_YEARS} years after the records. Lower model.until."
            )
        return range(min(first, last), last + 1)

    def _forecast_digest(self) -> str:
        """Return a digest of all that the forecast is made from."""
        source = self.params.inputs.growth
        settings = [self._forecast_years(), source and source.model_dump(exclude={"path"})]
        digest = hashlib.sha256(repr(settings).encode())
        growth_file = [self.root / source.path] if source else []
        for path in (self.paths.calls, self.paths.demand, *growth_file):
            digest.update(path.read_bytes() if path.is_file() else b"")
        return digest.hexdigest()[:16]
