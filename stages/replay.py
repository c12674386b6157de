"""Replay the held-out calls through today's units and the plan's, and check against the records."""

from pathlib import Path

from pipeline.evaluation.layouts import CandidateLayout
from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.messages import log
from pipeline.model.question.plan import Plan
from pipeline.replay.department import Department
from pipeline.replay.fleet import Unit
from pipeline.replay.layouts import moved_fleet, new_unit
from pipeline.replay.metrics import ReplaySummary
from pipeline.replay.replaying import Replayed, replay
from pipeline.replay.wording import check_sentence, replay_text, warnings
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_department import load_department, load_sites
from stages.study.load_occasions import held_out_calls
from stages.study.load_replay import planned_sites


def run(study: StudyFolder) -> None:
    """Write the units sent, the figures and the check."""
    department = load_department(study, load_sites(study))
    result = replay(department, held_out_calls(study), todays_and_planned(study, department))
    with atomic(study.paths.replay) as folder:
        for name, table in result.units_sent.items():
            write_table(table, folder / f"{name}.parquet")
        write_tables(result, folder)
        summary = result.summary.model_copy(update={"planned_sites": planned_sites(study)})
        summary.write(folder / study.paths.replay_metrics.name)
    log_check(summary)
    log.info(replay_text(summary.replay))


def todays_and_planned(study: StudyFolder, department: Department) -> dict[str, list[Unit]]:
    """The fleets by name. A city with no stations has only the plan's own trucks."""
    behaviour, sites = department.behaviour, department.sites_by_id
    plan = Plan.read(study.paths.processed)
    if sites["existing"].any():
        planned = moved_fleet(
            behaviour.fleet, behaviour, sites, CandidateLayout.of_plan(plan).staffed
        )
        return {"today": behaviour.fleet, "plan": planned}
    return {
        "plan": [
            new_unit(behaviour, site_id, sites.loc[site_id, "name"], number + 1)
            for site_id, trucks in plan.stations[["site_id", "trucks"]].astype(int).to_numpy()
            for number in range(trucks)
        ]
    }


def write_tables(result: Replayed, folder: Path) -> None:
    """Each as a spreadsheet."""
    for name, table in result.tables.items():
        write_spreadsheet(table.round(5), folder / f"{name}.csv")


def log_check(summary: ReplaySummary) -> None:
    """Say how far the model can be trusted."""
    if summary.validation.verdict != "disagrees":
        log.info(check_sentence(summary.validation, summary.replay))
    for sentence in warnings(summary.validation, summary.replay):
        log.warning(sentence)
