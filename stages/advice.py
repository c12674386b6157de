"""Weigh the options, recommend one, and say where its units should stand."""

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
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.staffing import advise_on_units, staffing_table
from pipeline.advice.wording import choices_text, fewest_stations_sentence, staffing_text
from pipeline.files import atomic, write_spreadsheet, write_text
from pipeline.geopackage import write_geopackage
from pipeline.messages import announce, listed, log, plural
from pipeline.model.evaluation.layouts import layout_table
from pipeline.model.evaluation.study_data import area_shapes
from pipeline.replay.department import Department
from pipeline.replay.fleet_file import fleet_table
from pipeline.replay.metrics import StudyMetrics
from pipeline.report.topics.scenarios import coverage_sentences, standard_lines
from pipeline.scenarios.evaluation import saved_scenario_of
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.output import as_option, result_layers, write_result
from pipeline.scenarios.scenario import Scenario, scenario_text
from pipeline.scenarios.summary import SCENARIO_FILE
from pipeline.study.advising import compute_outlook, planned_study
from pipeline.study.department import coverage_of
from pipeline.study.evaluator import load_evaluator, scenario_of_plan
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths, StudyFolder
from pipeline.study.planning import planned_sites

_NO_FRONTIER = "With costs.budget_a_year set, this folder has a scenario for each level of cost.\n"


def run(study: StudyFolder) -> None:
    """Write the options, the recommended one's full results, and the advice on units."""
    files = StudyFiles.of(study)
    planned = planned_study(files, load_evaluator(files))
    _choose(files, planned)
    _staff(files, planned)


def _choose(files: StudyFiles, planned: PlannedStudy) -> None:
    """Write the choices, and the recommended one's full results, and log the advice."""
    paths, params = files.paths, files.params
    department = planned.evaluator.department
    replayed = StudyMetrics.read(paths.metrics)
    # This comes first, since the advice ends by freeing the tables that it needs.
    areas = area_shapes(files.model_data, files.districts)
    advice = advise(planned, params.choices, params.staffing.least_gain_points / 100)
    outlook = compute_outlook(files, planned) if params.looks_ahead else None
    with (
        atomic(paths.choices) as choices_draft,
        atomic(paths.recommended) as draft,
        atomic(paths.frontier_scenarios) as frontier_draft,
    ):
        _write_choices(files, department, advice, choices_draft)
        _write_money(advice, choices_draft, frontier_draft, paths)
        if outlook:
            outlook.write(choices_draft / paths.outlook.name)
        stored = write_result(advice.recommended, draft, paths.recommended)
        write_geopackage(
            result_layers(advice.recommended, coverage_of(files, department), areas),
            draft / "recommended.gpkg",
        )
        write_spreadsheet(frontier_table(advice.money, Paths.frontier_scenarios), paths.frontier)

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
        standard, today_replay = department.standard, replayed.replay.today
        meets = meets_standard(params.report.judged_on, advice.money.target_share, standard.first_s)
        log.info(standard_sentence(outlook, meets, today_replay.first if today_replay else None))
    if outlook and outlook.schedules:
        log.info(schedule_gain_sentence(outlook.schedules, params.model.objective))
        log.info(first_step_sentence(outlook.schedules, files.sites_by_id["name"]))
    announce(
        f"Compared {plural(len(advice.choices.choices), 'layout')} and "
        f"{plural(len(advice.lever_results), 'single change')}. The advice is in "
        f"{paths.recommended}."
    )


def _write_choices(files: StudyFiles, department: Department, advice: Advice, folder: Path) -> None:
    """Write the choices' tables, and a layout file and a scenario file for each choice."""
    paths, choices = files.paths, advice.choices
    choices.write(folder / paths.choices_summary.name)
    write_spreadsheet(choices_table(choices), folder / "choices.csv")
    if choices.districts:
        write_spreadsheet(pd.DataFrame(map(dict, choices.districts)), folder / "districts.csv")
    for name, result in (advice.choice_results | advice.lever_results).items():
        draft = folder / paths.choice_results.name / name
        as_option(result, in_full=False).write(draft, paths.choice_results / name)
    for choice in choices.choices:
        sites = files.sites_by_id.loc[choice.site_ids]
        write_spreadsheet(layout_table(sites), folder / "layouts" / f"{choice.name}.csv")
        _write_scenario(
            saved_scenario_of(advice.choice_results[choice.name]),
            folder / paths.choice_scenarios.name / f"{choice.name}.yaml",
            paths.choice_scenarios,
        )
    for phase in files.plan.phases:
        file = folder / paths.choice_scenarios.name / f"phase_{phase.year}.yaml"
        scenario = scenario_of_plan(files.plan, files, department, phase.year)
        with_positions(scenario, department.sites_ever).write(file)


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


def _staff(files: StudyFiles, planned: PlannedStudy) -> None:
    """Write the advice on units, also as a scenario and as files for `firesite evaluate`."""
    paths, settings = files.paths, files.params.staffing
    department, scenario = planned.evaluator.department, Scenario("Today")
    if settings.stations == "plan":
        scenario = scenario_of_plan(files.plan, files, department)
    elif settings.stations == "recommended":
        scenario = Scenario.read(paths.recommended / SCENARIO_FILE)
    advice = advise_on_units(
        scenario, planned.evaluator, files.training_log, planned.limits, settings
    )
    with atomic(paths.staffing) as draft:
        if department.behaviour.fleet_source != "assumed":
            sites = files.sites_by_id.loc[advice.after.stations.index.sort_values()]
            write_spreadsheet(staffing_table(advice), draft / "staffing.csv")
            write_spreadsheet(fleet_table(advice.after.fleet, sites), draft / "fleet.csv")
            write_spreadsheet(layout_table(sites), draft / "layout.csv")
            with_positions(advice.scenario, department.sites_ever).write(draft / SCENARIO_FILE)
        summary = advice.summary.model_copy(update={"planned_sites": planned_sites(files.plan)})
        summary.write(draft / paths.staffing_summary.name)
    if summary.types:
        types = listed(advice.type for advice in summary.types)
        announce(f"The advice on where units of type {types} should stand is in {paths.staffing}.")
    else:
        announce("There is no advice on units, since the records say too little of them.")
    log.info(staffing_text(summary, department.standard))
