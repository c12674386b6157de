"""Gather from a study's files what its advice is worked out from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pipeline.advice.estimate import training_replay
from pipeline.advice.limits import Limits, RiskLimits
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.questions import Questions
from pipeline.advice.records import Outlook
from pipeline.advice.site_ranking import best_sites, named_sites, rank_sites
from pipeline.errors import InputError
from pipeline.messages import quiet_solver
from pipeline.model.evaluation.study_data import StudyData
from pipeline.replay.department import Department
from pipeline.replay.own_standards import find_emergencies
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult
from pipeline.study.evaluator import scenario_of_plan
from pipeline.study.files import StudyFiles
from pipeline.study.planning import questions_of, risk_limits_of
from pipeline.study.years_ahead import coming_years, load_forecast


@dataclass(frozen=True)
class _Tables:
    """A study's largest tables, each of which is read when it is needed."""

    files: StudyFiles
    department: Department
    risks: RiskLimits | None

    @cached_property
    def questions(self) -> Questions:
        return questions_of(self.files, self.department, self.risks)

    @property
    def study_data(self) -> StudyData:
        return self.files.study_data

    def forget_tables(self) -> None:
        vars(self).pop("questions", None)
        self.files.forget("study_data", "model_data", "period_minutes", "log")


def planned_study(files: StudyFiles, evaluator: Evaluator) -> PlannedStudy:
    """Return the study with its plan, as the advice takes it."""
    params, model, solver = files.params, files.params.model, files.params.solver
    department = evaluator.department
    tables = _Tables(files, department, risk_limits_of(files, department))
    questions, times = tables.questions, None
    if model.limits_time:
        times = questions.service(model.model_copy(update={"objective": "mean_time"})).tables
    quicker = {
        "time_limit_s": min(solver.time_limit_s, params.choices.time_limit_s),
        "method": "stochastic" if solver.method == "stochastic" else "heuristic",
        "plain": False,
    }
    planned = PlannedStudy(
        tables,
        evaluator,
        training_replay(department, files.training_log),
        model,
        solver.model_copy(update=quicker),
        files.plan,
        params.looks_ahead,
        params.demand.people_weight,
        find_emergencies(files.log, params.records),
        Limits(files.sites_by_id, model, times, tables.risks),
    )
    files.forget("log")  # the two replays have the calls that the advice needs
    return planned


def compute_outlook(files: StudyFiles, study: PlannedStudy) -> Outlook:
    """Replay each coming year with the plan and with nothing done.

    For a plan with phases, it also compares the plan with other schedules.
    """
    params, forecast, schedules = files.params, load_forecast(files), None
    evaluator, department = study.evaluator, study.evaluator.department
    if files.plan.phases:
        question = study.questions.for_forecast(params.model, params.solver, forecast)
        with quiet_solver():
            schedules = question.compare_schedules(files.plan, params.choices.time_limit_s)
    planned = {
        year: evaluator.apply(scenario_of_plan(files.plan, files, department, year)).deployment
        for year in forecast.summary.years
    }
    return Outlook(years=coming_years(files, department).replay_all(planned), schedules=schedules)


def ranked_sites(
    files: StudyFiles, evaluator: Evaluator, names: Sequence[int | str], move: str | None, top: int
) -> tuple[pd.DataFrame, list[ScenarioResult]]:
    """Rank the named sites, or else the `top` best, as `Study.rank_sites` does."""
    if top < 1:
        raise InputError(f"The number of sites to rank must be 1 or more, not {top}.")
    site_ids = named_sites(names, files.sites_by_id)
    if not site_ids:
        department = evaluator.department
        questions = questions_of(files, department, risk_limits_of(files, department))
        site_ids = best_sites(questions, evaluator, files.params.model, move, top)
    return rank_sites(evaluator, site_ids, move)
