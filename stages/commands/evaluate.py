"""`firesite evaluate`: judge the user's own layout, fleet, file of calls or change to the roads."""

import json
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from pipeline.advice.outlook import fleet_in
from pipeline.errors import InputError
from pipeline.evaluation.comparison import Comparison
from pipeline.evaluation.layouts import CandidateLayout
from pipeline.evaluation.wording import comparison_text
from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.messages import log, warn
from pipeline.model.question.plan import Plan
from pipeline.network.candidates import sparse_road_note
from pipeline.replay.department import Department
from pipeline.replay.fleet import Unit
from pipeline.replay.metrics import StudyMetrics
from pipeline.replay.replaying import replay
from pipeline.replay.wording import replay_text
from pipeline.stored import Stored
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder, require
from stages.replay import log_check, todays_and_planned
from stages.study.load_department import load_department
from stages.study.load_entrants import compared as side_by_side
from stages.study.load_own import OwnLayout, asked_calls, own_fleet, own_layout
from stages.workflow.dvc_yaml import warn_of_other_code


def run(options: Namespace) -> None:
    """Print the comparison, and write its tables to data/processed/layouts/NAME."""
    of_roads = options.closed or options.added
    year = str(options.year or "")
    if not (subject := options.file or options.fleet or options.incidents or of_roads or year):
        raise InputError("Give a LAYOUT, --fleet, --incidents, --year, --closed or --added.")
    study = StudyFolder.here()
    paths, standard_min = study.paths, study.params.model.response_standard_min
    require(paths.plan)
    warn_of_other_code(study.params, Path())
    if of_roads:
        from stages.commands.evaluate_roads import evaluate_roads  # which loads matplotlib

        evaluate_roads(study, options)
        return
    can_replay = paths.behaviour.exists() and paths.calls.exists()
    if not can_replay and (options.fleet or options.incidents or year):
        raise InputError("This study has no replay yet. Run `firesite sync` and `dvc repro` first.")
    layout = own_layout(study, options.file, options.crs, may_be_empty=subject == year)
    # The figures with every truck free are of the study's own incidents, and know no fleet.
    compared = None if options.incidents or year else _compared(study, layout, subject)
    metrics: Stored | None = compared.metrics if compared else None
    tables, texts = dict(compared.tables if compared else {}), []

    name = "_".join(dict.fromkeys(filter(None, [Path(subject).stem, year])))
    with atomic(target := paths.processed / "layouts" / name) as folder:
        if can_replay:
            department = load_department(study, layout.sites_by_id)
            if options.scheduler:
                settings = department.settings.model_copy(update={"scheduler": options.scheduler})
                department = replace(department, settings=settings)
            fleets = todays_and_planned(study, department)
            if subject != year:
                fleets["layout"] = own_fleet(study, department, layout, options.fleet)
            if year:
                fleets["plan"] = _planned_in(study, department, options.year)
            replayed = replay(
                department, asked_calls(study, options.incidents, options.year), fleets
            )
            write_table(replayed.units_sent[list(fleets)[-1]], folder / "replay.parquet")
            summary, tables = replayed.summary, tables | replayed.tables
            metrics = StudyMetrics.of(compared.metrics, summary) if compared else summary
            if not year:
                log_check(summary)
            texts.append(replay_text(summary.replay))
        assert metrics is not None
        metrics.write(folder / "metrics.json")
        for stem, table in tables.items():
            write_spreadsheet(table.round(6), folder / f"{stem}.csv")
    if compared:
        interval = StudySummary.read(paths.study_summary).interval
        texts.append(comparison_text(compared.metrics, standard_min, interval))
    as_json = json.dumps(metrics.model_dump(exclude_unset=True), indent=2)
    print(as_json if options.json else "\n\n".join(texts))
    whose = "the plan's" if subject == year else "this layout's"
    log.info(f"The change is {whose} from today's. Details are in {target}")


def _planned_in(study: StudyFolder, department: Department, year: int) -> list[Unit]:
    if not (fleet := fleet_in(department, Plan.read(study.paths.processed), year)):
        raise InputError(f"The plan has no station yet in {year}. Choose a later year.")
    return fleet


def _compared(study: StudyFolder, layout: OwnLayout, subject: str) -> Comparison:
    study_data, params = layout.study_data, study.params
    own = CandidateLayout.of_sites(study_data.data, layout.site_ids, params.model, params.solver)
    sparse = sparse_road_note(layout.sites_by_id.loc[layout.site_ids])
    warn(subject, filter(None, [own.note, sparse]))
    return side_by_side(study, study_data, own)
