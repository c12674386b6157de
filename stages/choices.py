"""Set other objectives and numbers of changes beside the plan, and recommend one."""

from pathlib import Path

import pandas as pd

from pipeline.advice.choices import Advice, choices_table, weigh_choices
from pipeline.advice.outlook import (
    first_step_sentence,
    meets_standard,
    schedule_gain_sentence,
    standard_sentence,
)
from pipeline.advice.wording import choices_text, fewest_stations_sentence
from pipeline.evaluation.layouts import layout_table
from pipeline.evaluation.study_data import area_shapes
from pipeline.files import atomic, write_spreadsheet
from pipeline.gis.geopackage import write_geopackage
from pipeline.messages import log
from pipeline.replay.metrics import ReplaySummary
from pipeline.replay.wording import check_sentence
from pipeline.scenarios.output import result_layers, write_result
from pipeline.scenarios.wording import coverage_sentences, standard_lines
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.folder import StudyFolder, require_outputs
from pipeline.study_folder.outlook import compute_outlook


def run(study: StudyFolder) -> None:
    """Write the choices, and the recommended one's full results, and log the advice."""
    analysis = Analysis.of(study)
    paths, params = analysis.paths, analysis.params
    require_outputs(paths.replay_metrics)
    replayed = ReplaySummary.read(paths.replay_metrics)
    advice = weigh_choices(analysis.planned, params.solver, params.choices)
    outlook = compute_outlook(analysis) if params.looks_ahead else None
    with atomic(paths.choices) as choices_draft, atomic(paths.recommended) as draft:
        _write_choices(analysis, advice, choices_draft)
        if outlook:
            outlook.write(choices_draft / paths.outlook.name)
        today = analysis.department.today
        areas = area_shapes(analysis.model_data, analysis.districts)
        stored = write_result(advice.recommended, today, draft, paths.recommended)
        write_geopackage(
            result_layers(advice.recommended, analysis.coverage, areas), draft / "recommended.gpkg"
        )

    if replayed.validation.verdict == "disagrees":
        log.warning(check_sentence(replayed.validation, replayed.replay))
    log.info(choices_text(advice.choices, stored.summary))
    for line in (*standard_lines(stored), *coverage_sentences(stored)):
        log.info(f"  {line}")
    if params.model.objective_spec.chooses_station_count:
        log.warning(fewest_stations_sentence(params.model, replayed.replay.plan.first.on_time))
    if outlook:
        standard, today_replay = analysis.department.standard, replayed.replay.today
        target = standard.target_share or params.model.target_share
        meets = meets_standard(params.report.judged_on, target, standard.first_s)
        log.info(standard_sentence(outlook, meets, today_replay.first if today_replay else None))
    if outlook and outlook.schedules:
        log.info(schedule_gain_sentence(outlook.schedules, params.model.objective))
        log.info(first_step_sentence(outlook.schedules, analysis.sites_by_id["name"]))
    log.info(f"The recommended scenario, its stations and its fleet are in {paths.recommended}")


def _write_choices(analysis: Analysis, advice: Advice, folder: Path) -> None:
    """Write the choices' tables, and a layout file and a scenario file for each choice."""
    paths, choices = analysis.paths, advice.choices
    choices.write(folder / paths.choices_summary.name)
    analysis.questions.chance_curve(analysis.department).write(folder / paths.chance_curve.name)
    write_spreadsheet(choices_table(choices), folder / "choices.csv")
    if choices.districts:
        write_spreadsheet(pd.DataFrame(map(dict, choices.districts)), folder / "districts.csv")
    for choice in choices.choices:
        sites = analysis.sites_by_id.loc[choice.site_ids]
        write_spreadsheet(layout_table(sites), folder / "layouts" / f"{choice.name}.csv")
        advice.scenarios[choice.name].write(folder / "scenarios" / f"{choice.name}.yaml")
    for phase in analysis.plan.phases:
        analysis.plan_scenario(phase.year).write(folder / "scenarios" / f"phase_{phase.year}.yaml")
