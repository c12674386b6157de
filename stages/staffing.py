"""Search for how many units of each type should stand in each station."""

from pipeline.advice.staffing import advise_on_units, staffing_table
from pipeline.advice.wording import follows_plan, staffing_text
from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import announce, listed, log
from pipeline.model.evaluation.layouts import layout_table
from pipeline.replay.fleet_file import fleet_table
from pipeline.scenarios.output import SCENARIO_FILE
from pipeline.scenarios.scenario import Scenario
from pipeline.study.analysis import Analysis
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the advice on units, also as a scenario and as files for `firesite evaluate`."""
    analysis = Analysis.of(study)
    paths, settings = analysis.paths, analysis.params.staffing
    if settings.stations == "recommended" and analysis.recommended is None:
        log.warning("Nothing is recommended yet, so the plan's stations are staffed.")
        settings = settings.model_copy(update={"stations": "plan"})
    elif settings.stations == "plan" and analysis.choices and not follows_plan(analysis.choices):
        log.warning(
            "These are the plan's stations, which are not the recommended ones. To follow the "
            "recommendation, set staffing.stations to recommended."
        )
    scenario = analysis.plan_scenario() if settings.stations == "plan" else Scenario("Today")
    if settings.stations == "recommended" and analysis.recommended:
        scenario = analysis.recommended
    advice = advise_on_units(
        scenario, analysis.evaluator, analysis.training_log, analysis.limits, settings
    )
    with atomic(paths.staffing) as draft:
        if analysis.department.behaviour.fleet_source != "assumed":
            sites = analysis.sites_by_id.loc[advice.after.stations.index.sort_values()]
            write_spreadsheet(staffing_table(advice), draft / "staffing.csv")
            write_spreadsheet(fleet_table(advice.after.fleet, sites), draft / "fleet.csv")
            write_spreadsheet(layout_table(sites), draft / "layout.csv")
            analysis.as_saved(advice.scenario).write(draft / SCENARIO_FILE)
        summary = advice.summary.model_copy(update={"planned_sites": analysis.planned_sites})
        summary.write(draft / paths.staffing_summary.name)
    if summary.types:
        types = listed(advice.type for advice in summary.types)
        announce(f"The advice on where units of type {types} should stand is in {paths.staffing}.")
    else:
        announce("There is no advice on units, since the records say too little of them.")
    log.info(staffing_text(summary, analysis.department.standard))
