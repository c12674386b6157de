"""Set other objectives and numbers of changes beside the plan, and recommend one."""

import numpy as np
import pandas as pd

from pipeline.advice.alternatives import quiet_solver
from pipeline.advice.choices import Case, weigh_choices
from pipeline.advice.outlook import (
    first_step_sentence,
    gain_sentence,
    meets_standard,
    replay_years,
    standard_sentence,
)
from pipeline.advice.records import ChanceCurve, Choices, Outlook
from pipeline.advice.wording import choices_text
from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import log
from pipeline.model.question.plan import Plan
from pipeline.replay.metrics import ReplaySummary
from pipeline.replay.wording import check_sentence
from pipeline.study.model_data import layout_table
from pipeline.study_folder.folder import StudyFolder, require
from stages.study.load_department import load_department, load_sites
from stages.study.load_evidence import load_evidence
from stages.study.load_forecast import load_call_pool, load_forecast
from stages.study.load_occasions import held_out_calls, training_calls
from stages.study.load_questions import load_questions


def run(study: StudyFolder) -> None:
    """Write the figures, and each layout as a file that `firesite evaluate` takes."""
    paths, params, study_data = study.paths, study.params, load_evidence(study)
    require(paths.replay_metrics)
    department, replayed = (
        load_department(study, load_sites(study)),
        ReplaySummary.read(paths.replay_metrics),
    )
    case = Case(
        questions=load_questions(study, study_data.data, department),
        study_data=study_data,
        department=department,
        training=training_calls(study),
        held_out=held_out_calls(study).log,
        model=params.model,
        plan=Plan.read(paths.processed),
        runs=replayed.replay.runs,
        looks_ahead=params.looks_ahead,
    )
    choices = weigh_choices(case, params.solver, params.choices)
    outlook = _outlook(study, case) if params.looks_ahead else None
    with atomic(paths.choices) as folder:
        choices.write(folder / paths.choices_summary.name)
        if outlook:
            outlook.write(folder / paths.outlook.name)
        _chance_curve(case).write(folder / paths.chance_curve.name)
        write_spreadsheet(_table(choices), folder / "choices.csv")
        if choices.districts:
            write_spreadsheet(pd.DataFrame(map(dict, choices.districts)), folder / "districts.csv")
        for choice in choices.choices:
            sites = department.sites_by_id.loc[choice.site_ids]
            write_spreadsheet(layout_table(sites), folder / "layouts" / f"{choice.name}.csv")
    if replayed.validation.verdict == "disagrees":
        log.warning(check_sentence(replayed.validation, replayed.replay))
    log.info(choices_text(choices))
    if outlook:
        today = replayed.replay.today.first if replayed.replay.today else None
        meets = meets_standard(
            params.report.judged_on, params.model.target_share, department.standard.first_s
        )
        log.info(standard_sentence(outlook, meets, today))
    if outlook and outlook.schedules:
        log.info(gain_sentence(outlook.schedules, params.model.objective))
        log.info(first_step_sentence(outlook.schedules, department.sites_by_id["name"]))


def _outlook(study: StudyFolder, case: Case) -> Outlook:
    params, forecast, schedules = study.params, load_forecast(study), None
    if case.plan.phases:
        ahead = case.questions.ahead(params.model, params.solver, forecast)
        with quiet_solver():
            schedules = ahead.beside_others(case.plan, params.choices.time_limit_s)
    years = replay_years(case.department, load_call_pool(study, forecast), case.plan)
    return Outlook(years=years, schedules=schedules)


def _chance_curve(case: Case) -> ChanceCurve:
    questions, department, minutes = case.questions, case.department, np.arange(901) / 10
    timed = department.standard.unit_types
    staffed = [unit.site_id for unit in department.behaviour.fleet if unit.type in timed]
    return ChanceCurve(
        calls=questions.calls.round(7).tolist(),
        period_shares=list(questions.period_shares.values()),
        minutes=minutes.tolist(),
        late=questions.late(minutes).round(5).tolist(),
        unstaffed=np.setdiff1d(case.study_data.data.today, staffed).tolist(),
    )


def _table(choices: Choices) -> pd.DataFrame:
    table = pd.json_normalize(
        [own.model_dump(exclude={"site_ids"}) for own in choices.choices], sep="_"
    )
    table = table.drop(columns=["worth", "last_step", "change"], errors="ignore").round(5)
    return table.assign(recommended=table["name"] == choices.recommended)
