"""Weigh other layouts, the levers and any budget beside the plan, and recommend one scenario."""

from pathlib import Path

import pandas as pd

from pipeline.advice.advising import Advice, advise
from pipeline.advice.choices import choices_table
from pipeline.advice.money_records import Firmness
from pipeline.advice.money_wording import (
    cuts_table,
    firmness_sentence,
    frontier_table,
    levers_table,
    money_log,
)
from pipeline.advice.outlook import (
    first_step_sentence,
    meets_standard,
    schedule_gain_sentence,
    standard_sentence,
)
from pipeline.advice.wording import choices_text, fewest_stations_sentence
from pipeline.files import atomic, write_spreadsheet, write_text
from pipeline.geopackage import write_geopackage
from pipeline.messages import announce, log, plural
from pipeline.model.evaluation.layouts import layout_table
from pipeline.model.evaluation.study_data import area_shapes
from pipeline.replay.metrics import ReplaySummary
from pipeline.replay.wording import mismatch_warning
from pipeline.scenarios.evaluation import saved_scenario_of
from pipeline.scenarios.output import StoredResult, result_layers, write_result
from pipeline.scenarios.scenario import Scenario, scenario_text
from pipeline.scenarios.wording import coverage_sentences, standard_lines
from pipeline.study.analysis import Analysis
from pipeline.study.folder import Paths, StudyFolder, require_outputs
from pipeline.study.outlook import compute_outlook

_NO_FRONTIER = "With costs.budget_a_year set, this folder has a scenario for each level of cost.\n"


def run(study: StudyFolder) -> None:
    """Write the choices, and the recommended one's full results, and log the advice."""
    analysis = Analysis.of(study)
    paths, params = analysis.paths, analysis.params
    require_outputs(paths.replay_metrics)
    replayed = ReplaySummary.read(paths.replay_metrics)
    # This comes first, since the advice ends by freeing the tables that it needs.
    areas = area_shapes(analysis.model_data, analysis.districts)
    advice = advise(analysis.planned, params.choices, params.staffing.least_gain_points / 100)
    outlook = compute_outlook(analysis) if params.looks_ahead else None
    with (
        atomic(paths.choices) as choices_draft,
        atomic(paths.recommended) as draft,
        atomic(paths.frontier_scenarios) as frontier_draft,
    ):
        _write_choices(analysis, advice, choices_draft)
        _write_money(advice, choices_draft, frontier_draft, paths)
        if outlook:
            outlook.write(choices_draft / paths.outlook.name)
        stored = write_result(advice.recommended, draft, paths.recommended)
        write_geopackage(
            result_layers(advice.recommended, analysis.coverage, areas), draft / "recommended.gpkg"
        )
        write_spreadsheet(frontier_table(advice.money, Paths.frontier_scenarios), paths.frontier)

    if replayed.validation.verdict == "disagrees":
        log.warning(mismatch_warning(replayed.validation, replayed.replay))
    if text := money_log(advice.money):
        log.info(text)
    log.info(choices_text(advice.choices, stored.summary))
    lines = (*standard_lines(stored), *coverage_sentences(stored), firmness_sentence(advice.money))
    for line in filter(None, lines):
        log.info(f"  {line}")
    if params.model.objective_spec.chooses_station_count:
        on_time = replayed.replay.plan.first.on_time
        sentence = fewest_stations_sentence(params.model, on_time)
        if (on_time or 0) < params.model.target_share:
            log.warning(f"{sentence} For more stations, raise model.target_share.")
        else:
            log.info(sentence)
    if outlook:
        standard, today_replay = analysis.department.standard, replayed.replay.today
        meets = meets_standard(params.report.judged_on, advice.money.target_share, standard.first_s)
        log.info(standard_sentence(outlook, meets, today_replay.first if today_replay else None))
    if outlook and outlook.schedules:
        log.info(schedule_gain_sentence(outlook.schedules, params.model.objective))
        log.info(first_step_sentence(outlook.schedules, analysis.sites_by_id["name"]))
    announce(
        f"Compared {plural(len(advice.choices.choices), 'layout')} and "
        f"{plural(len(advice.lever_results), 'single change')}. The advice is in "
        f"{paths.recommended}."
    )


def _write_choices(analysis: Analysis, advice: Advice, folder: Path) -> None:
    """Write the choices' tables, and a layout file and a scenario file for each choice."""
    paths, choices = analysis.paths, advice.choices
    choices.write(folder / paths.choices_summary.name)
    write_spreadsheet(choices_table(choices), folder / "choices.csv")
    if choices.districts:
        write_spreadsheet(pd.DataFrame(map(dict, choices.districts)), folder / "districts.csv")
    for name, result in (advice.choice_results | advice.lever_results).items():
        draft = folder / paths.choice_results.name / name
        StoredResult.brief(result).write(draft, paths.choice_results / name)
    for choice in choices.choices:
        sites = analysis.sites_by_id.loc[choice.site_ids]
        write_spreadsheet(layout_table(sites), folder / "layouts" / f"{choice.name}.csv")
        _write_scenario(
            saved_scenario_of(advice.choice_results[choice.name]),
            folder / paths.choice_scenarios.name / f"{choice.name}.yaml",
            paths.choice_scenarios,
        )
    for phase in analysis.plan.phases:
        file = folder / paths.choice_scenarios.name / f"phase_{phase.year}.yaml"
        analysis.as_saved(analysis.plan_scenario(phase.year)).write(file)


def _write_money(advice: Advice, folder: Path, frontier_folder: Path, paths: Paths) -> None:
    """Write the levers, the cuts and the firmness, and a scenario file for each lever and point."""
    money = advice.money
    money.write(folder / paths.money_summary.name)
    write_spreadsheet(levers_table(money), folder / "levers.csv")
    firmness = pd.DataFrame(map(dict, money.firmness), columns=list(Firmness.model_fields))
    write_spreadsheet(firmness, folder / "firmness.csv")
    if money.budget and money.budget.cuts:
        write_spreadsheet(cuts_table(money.budget, Paths.frontier_scenarios), folder / "cuts.csv")
    for name, result in advice.lever_results.items():
        saved_scenario_of(result).write(folder / "levers" / f"{name}.yaml")
    if not advice.frontier_scenarios:  # DVC warns of an empty folder
        write_text(_NO_FRONTIER, frontier_folder / "README.txt")
    for name, scenario in advice.frontier_scenarios.items():
        _write_scenario(scenario, frontier_folder / name, paths.frontier_scenarios)


def _write_scenario(scenario: Scenario, draft: Path, final_folder: Path) -> None:
    """Write a scenario whose road files, if a measure has any, count from its final folder."""
    write_text(scenario_text(scenario, final_folder), draft)
