"""Put a study's question to the solver, and set the plan beside today."""

from dataclasses import replace

import geopandas as gpd
import pandas as pd

from pipeline.advice.limits import RiskLimits, within_risks
from pipeline.advice.questions import ForecastQuestion, Questions, cost_plan
from pipeline.arrays import Ints
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import POSTED
from pipeline.messages import listed, log, warn
from pipeline.model.evaluation.comparison import Comparison, compare, with_accuracy
from pipeline.model.evaluation.costs import CandidateLayout
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.plan import Plan
from pipeline.network.summaries import CalibrationSummary
from pipeline.replay.behaviour import OTHER_TYPES
from pipeline.replay.department import Department
from pipeline.replay.standards import on_time_sentence
from pipeline.study.department import coverage_of, load_department
from pipeline.study.files import StudyFiles
from pipeline.study.years_ahead import load_forecast


def risk_limits_of(files: StudyFiles, department: Department) -> RiskLimits | None:
    """Return the risks' times from every site, or None if the study has no risks."""
    return RiskLimits.of(coverage_of(files, department)) if files.params.inputs.risks else None


def questions_of(
    files: StudyFiles,
    department: Department,
    risks: RiskLimits | None = None,
    calls: DispatchLog | None = None,
) -> Questions:
    """Return the tables as each objective takes them, for these calls or the training ones."""
    weight = files.params.demand.people_weight
    return Questions.of(
        files.model_data, department, calls or files.training_log, files.smooth, weight, risks
    )


def solve_question(files: StudyFiles) -> Plan:
    """Answer the study's question under any objective, within its risks and over its years."""
    model, solver = files.params.model, files.params.solver
    if model.objective_spec.is_cost and not files.params.inputs.risks:
        plan, risks = _solve_for_cost(files, None), None
    else:
        department = load_department(files, training=True)
        risks = risk_limits_of(files, department)
        if model.objective_spec.is_cost:
            plan = _solve_for_cost(files, risks)
        else:
            plan = _solve_for_service(files, department, risks)
    if risks:
        for sentence in risks.reasons(plan.stations["site_id"].to_numpy(), model, solver):
            log.warning(sentence)
    names = files.sites_by_id["name"]
    for phase in plan.phases:
        closures = f", and close {listed(names[phase.closes])}" if phase.closes else ""
        log.info(f"In {phase.year}, open {listed(names[phase.opens]) or 'nothing'}{closures}.")
    return plan


def _solve_for_cost(files: StudyFiles, risks: RiskLimits | None) -> Plan:
    """Answer the study's question under the paper's cost, for past or for forecast demand."""
    data, model, solver = files.model_data, files.params.model, files.params.solver
    if not files.params.looks_ahead:
        return cost_plan(data, model, solver, risks)
    question = ForecastQuestion.of_cost(data, model, solver, load_forecast(files))
    return within_risks(risks, model, solver, question.plan)


def _solve_for_service(files: StudyFiles, department: Department, risks: RiskLimits | None) -> Plan:
    """Answer it under a service objective. The trucks are today's, moved with their stations."""
    model, solver = files.params.model, files.params.solver
    if model.objective_spec.needs_late_chance and model.scatter is None:
        source = (
            "fitted to the records" if department.behaviour.laws[OTHER_TYPES].trips else "assumed"
        )
        log.info(f"{on_time_sentence(department.standard)} The scatter of trips is {source}.")
    questions = questions_of(files, department, risks)
    if files.params.looks_ahead:
        question = questions.for_forecast(model, solver, load_forecast(files))
        plan = within_risks(risks, model, solver, question.plan)
    else:
        plan = questions.plan(model, solver)
    site_ids = plan.stations["site_id"]
    units = _units_by_site(department, site_ids.to_numpy(), files.sites_by_id)
    trucks = site_ids.map(units).fillna(1).astype(int)
    return replace(plan, stations=plan.stations.assign(trucks=trucks))


def _units_by_site(department: Department, site_ids: Ints, sites: gpd.GeoDataFrame) -> pd.Series:
    """Count the units at each site of a layout, once today's have moved with their stations."""
    homes = pd.Series([unit.site_id for unit in department.today.fleet], dtype=int)
    counts = homes[homes != POSTED].value_counts()
    for opened, closed in pair_changes(sites, sites.index[sites["existing"]].to_numpy(), site_ids):
        if opened is not None:
            counts[opened] = 1 if closed is None else counts.get(closed, 0)
    return counts[counts.index.isin(site_ids) & (counts > 0)]


def compare_travel(files: StudyFiles, department: Department) -> Comparison:
    """Set today and the plan side by side, by travel alone and by the paper's cost."""
    data, model, solver = files.model_data, files.params.model, files.params.solver
    is_cost, layouts, goal = model.objective_spec.is_cost, {}, None
    if len(data.today):
        log.info("Finding the best fleet for today's stations.")
        layouts["today"] = CandidateLayout.of_sites(data, data.today, model, solver)
        warn("today's layout", filter(None, [layouts["today"].note]))
    layouts["plan"] = plan = CandidateLayout.of_plan(files.plan)
    if not is_cost or files.params.looks_ahead:  # then its cost is not of these months
        layouts["plan"] = CandidateLayout.of_sites(data, plan.site_ids, model, solver)
    if not is_cost:  # the paper's costs are still given, each layout's with its own best fleet
        goal = questions_of(files, department).service(model)
        for name, side in layouts.items():
            units = int(_units_by_site(department, side.staffed, data.sites_by_id).sum())
            layouts[name] = replace(side, units=units)
    comparison = compare(files.router, files.study_data, layouts, model, goal)
    calibration = CalibrationSummary.read(files.paths.calibration)
    if calibration.turnout_min is None:
        return comparison
    trips = files.recorded_trips(held_out=data.has_held_out)
    return with_accuracy(comparison, files.router, trips, calibration)
