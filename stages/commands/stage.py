"""`firesite stage` runs one stage in the current study."""

import os
from argparse import Namespace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files import clear_abandoned_drafts
from pipeline.study.folder import Paths, StudyFolder, require_outputs
from pipeline.study.freshness import Freshness, MadeFrom
from stages.commands import import_for_good
from stages.workflow.dvc_yaml import check_pin, refresh_workflow
from stages.workflow.old_results import guarding_stage
from stages.workflow.stage_log import DvcRun, made_from_files, stage_log
from stages.workflow.stage_table import Stage, stage_table
from stages.workflow.stored_secrets import refuse_secrets
from stages.workflow.user_files import track_user_files


def run(options: Namespace) -> None:
    """Check the stage's pin and inputs, bring DVC's files up to date, and run the stage."""
    study, folder, name = StudyFolder.open(), Path.cwd(), options.name
    if options.period and name != "travel":
        raise InputError("Only the stage travel takes a period, as in `travel weekday_morning`.")
    refuse_secrets()
    if options.code:
        check_pin(options.code)
    dvc = DvcRun.find()
    if study.home == folder and (dvc is None or dvc.claim_first_stage()):
        refresh_workflow(study.params, folder)
        track_user_files(study.params, folder)
    # A stage or a period that is gone would leave its record here, but not in a clone.
    for stale in set(Paths.made_from.glob("*.json")) - set(made_from_files(study)):
        stale.unlink()
    for parent in (folder, Paths.calls.parent, Paths.report.parent, Paths.acquired.parent):
        clear_abandoned_drafts(parent)
    stages = stage_table(study.params, folder)
    if name in stages:
        require_outputs(*stages[name].reads)
    if name == "report" and (dvc is None or {"-s", "--single-item"} & set(dvc.arguments)):
        _require_current_results(study, stages)
    has_file = name in stages and name != "report"
    file = Paths.made_from_of(name, options.period) if has_file else None
    is_verbose = options.verbose or os.environ.get("FIRESITE_VERBOSE", "0") not in ("", "0")
    report_follows = dvc is not None and not dvc.has_targets_among(stages.keys() - {"report"})
    made_from = _made_from(study, stages[name], options.period) if has_file else None
    with (
        guarding_stage(study, stages, name, report_follows),
        stage_log(study, file, is_verbose, report_follows) as warnings,
    ):
        import_for_good(f"stages.{name}").run(study, *filter(None, [options.period]))
    if made_from and file:
        made_from.model_copy(update={"warnings": tuple(warnings)}).write(file)


def _require_current_results(study: StudyFolder, stages: dict[str, Stage]) -> None:
    """Stop a report that would set today's settings beside the figures of earlier ones."""
    Freshness(study).require(*(name for name in stages if name not in ("report", "travel")))


def _made_from(study: StudyFolder, stage: Stage, period: str | None) -> MadeFrom:
    """Return the record of the settings and files that a stage is about to read."""
    params = study.params
    values = {
        "${inputs.incidents.path}": params.inputs.incidents.path,
        "${inputs.roads.path}": params.inputs.roads.path,
        "${item}": params.travel.periods[period].path if period in params.travel.periods else None,
    }
    inputs = [str(values.get(path, path)) for path in stage.inputs]
    if stage.always_runs:
        inputs += [path for _, path in params.input_paths()]
    earlier = [path.as_posix() for path in stage.reads]
    outputs = [path.as_posix() for path in stage.outputs]
    keys, writes = (
        [text.replace("${key}", period or "") for text in texts]
        for texts in (stage.params or [], outputs)
    )
    return Freshness(study).record(keys, [*inputs, *earlier], writes)
