"""Work out a study's advice, and its ranking of sites, from its files."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import geopandas as gpd
import pandas as pd

from pipeline.advice.advising import advise, spend_budget
from pipeline.advice.latest_demand import has_shifted, search_calls
from pipeline.advice.layouts import AdviceRequest, Solved, ask_the_solver, prove_bound
from pipeline.advice.limits import RiskLimits
from pipeline.advice.records import Advice, Outlook, Schedules, YearAhead
from pipeline.advice.site_ranking import best_sites, named_sites, rank_sites
from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.messages import Note, quiet_solver, report_progress
from pipeline.model.evaluation.study_data import area_shapes
from pipeline.replay.own_standards import find_emergencies
from pipeline.replay.replay import CallSample, Replay
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.summary import Option
from pipeline.study.department import load_department
from pipeline.study.evaluator import scenario_of_plan
from pipeline.study.files import StudyFiles
from pipeline.study.planning import questions_of, risk_limits_of
from pipeline.study.years_ahead import coming_years, load_forecast

_GAP = 0.003  # closing it further takes most of a solve's time, for hundredths of a point


def advice_request(files: StudyFiles) -> AdviceRequest:
    """Return what the study asks for. Further questions take the quickest method of solving."""
    params, solver = files.params, files.params.solver
    quicker = {
        "time_limit_s": min(solver.time_limit_s, params.choices.time_limit_s),
        "method": "stochastic" if solver.method == "stochastic" else "heuristic",
        "plain": False,
        "gap": max(solver.gap, _GAP),
    }
    routine = find_emergencies(files.log, params.records).routine_priorities
    return AdviceRequest(
        model=params.model,
        plan=files.plan,
        solver=solver.model_copy(update=quicker),
        choices=params.choices,
        staffing=params.staffing,
        looks_ahead=params.looks_ahead,
        people_weight=params.demand.people_weight,
        routine_priorities=[name for name in routine if name],
    )


def advise_study(
    files: StudyFiles, evaluator: Evaluator
) -> tuple[Advice, dict[str, Option], gpd.GeoSeries]:
    """Return the advice, every option by the name of its folder, and the districts' outlines.

    In a large city there is no memory for both the solver's tables and the replays' routes. So the
    solver is asked first.
    """
    department = evaluator.department
    risks = risk_limits_of(files, department)
    request, sample, shifted = _request_and_calls(files, evaluator)
    solved, schedules, areas = _ask_first(files, request, evaluator.context, risks, shifted)
    training = Replay(department, sample)
    files.forget()  # which gives back the memory of the solver's tables
    advice, options = advise(request, solved, evaluator, training)
    del training

    # Only now is it known how many buildings a budget buys.
    if advice.budget and any(change.opened is not None for change in advice.changes):
        bound = prove_bound(
            questions_of(copy(files), department, risks, shifted), request, advice.changes
        )
        advice = advice.model_copy(update={"bound": bound})
    if request.looks_ahead:
        outlook = Outlook(years=_years_ahead(files, evaluator), schedules=schedules)
        advice = advice.model_copy(update={"outlook": outlook})
    return advice, options, areas


def best_use(files: StudyFiles, evaluator: Evaluator) -> tuple[Scenario, list[Note]]:
    """Return what the advice would be for the study's budget, with the search's notes."""
    department = evaluator.department
    request, sample, shifted = _request_and_calls(files, evaluator)
    report_progress(0, "Finding the best places with every unit free")
    questions = questions_of(files, department, risk_limits_of(files, department), shifted)
    solved = ask_the_solver(questions, request, evaluator.context)
    return spend_budget(request, solved, evaluator, Replay(department, sample))


def _request_and_calls(
    files: StudyFiles, evaluator: Evaluator
) -> tuple[AdviceRequest, CallSample, DispatchLog | None]:
    """Return what the study asks for, and `_calls_for_the_search` as that allows."""
    request, (sample, shifted) = advice_request(files), _calls_for_the_search(files, evaluator)
    shifted = shifted if request.is_for_past_calls else None
    return replace(request, demand_has_shifted=shifted is not None), sample, shifted


def _calls_for_the_search(
    files: StudyFiles, evaluator: Evaluator
) -> tuple[CallSample, DispatchLog | None]:
    """Return the search's calls, and their log too if the solver's own demand is out of date."""
    sample = search_calls(files.training_log, evaluator.replay.sample, files.params.replay)
    return sample, sample.log if has_shifted(sample.log) else None


def _ask_first(
    files: StudyFiles,
    request: AdviceRequest,
    context: ScenarioContext,
    risks: RiskLimits | None,
    calls: DispatchLog | None,
) -> tuple[Solved, Schedules | None, gpd.GeoSeries]:
    """Return all that takes the model's tables: the layouts, the schedules and the outlines."""
    own = copy(files)  # which takes the solver's tables with it when it goes
    questions, schedules = questions_of(own, context.department, risks, calls), None
    if request.plan.phases:
        # The plan's rivals get what the plan was given, or they would have the advantage.
        trained = questions_of(own, load_department(own, training=True))
        question = trained.for_forecast(request.model, own.params.solver, load_forecast(own))
        with quiet_solver():
            schedules = question.compare_schedules(request.plan, request.choices.time_limit_s)
    areas = area_shapes(own.model_data, own.districts)
    for holder in (files, own):  # the two replays have the calls that the advice needs
        holder.forget("log")
    return ask_the_solver(questions, request, context), schedules, areas


def _years_ahead(files: StudyFiles, evaluator: Evaluator) -> list[YearAhead]:
    """Replay each coming year with the plan and with nothing done."""
    department = evaluator.department
    planned = {
        year: evaluator.apply(scenario_of_plan(files.plan, files, department, year)).deployment
        for year in load_forecast(files).summary.years
    }
    return coming_years(files, department).replay_all(planned)


def ranked_sites(
    files: StudyFiles, evaluator: Evaluator, names: Sequence[int | str], move: str | None, top: int
) -> tuple[pd.DataFrame, list[ScenarioResult]]:
    """Rank the named sites, or else the `top` best, as `Study.rank_sites` does."""
    if top < 1:
        raise InputError(f"The number of sites to rank must be 1 or more, not {top}.")
    site_ids = named_sites(names, files.sites_by_id)
    if not site_ids:
        department = evaluator.department
        shifted = _calls_for_the_search(files, evaluator)[1]
        questions = questions_of(files, department, risk_limits_of(files, department), shifted)
        site_ids = best_sites(questions, evaluator, files.params.model, move, top)
    return rank_sites(evaluator, site_ids, move)
