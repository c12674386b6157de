"""Test the model on the held-out calls, and judge the plan by a replay and by travel alone."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.messages import announce
from pipeline.parallel import in_background
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.fit.history import past_changes
from pipeline.replay.metrics import PastChange, StudyMetrics, Validation
from pipeline.replay.replay import Replay
from pipeline.replay.summary import ReplayReport, summarise_replay
from pipeline.replay.validation import explain_test, validate
from pipeline.report.content import log_details
from pipeline.report.topics.checks import log_check
from pipeline.report.topics.comparison import replay_blocks, travel_blocks
from pipeline.study.department import load_department
from pipeline.study.evaluator import load_evaluator, scenario_of_plan
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from pipeline.study.planning import compare_travel

# DVC's plots cannot read a byte-order mark, and these tables hold no user's text.
_PLOTTED = ("coverage", "monthly_cost")
_SECONDS_FOR_THE_TEST = 1
_Tests = tuple[Validation | None, list[PastChange]]
_VERDICTS = {
    "agrees": "matches the records",
    "within chance": "differs by no more than chance from the records",
    "disagrees": "does not match the records",
    "service changed": "has learned a change in the service from the latest records",
    "not checked": "could not be checked against the records",
}


def run(study: StudyFolder) -> None:
    """Write the replayed responses, metrics.json, and the tables behind the report's charts."""
    files, paths = StudyFiles.of(study), study.paths
    evaluator, as_trained = load_evaluator(files), load_department(files, training=True)
    department = evaluator.department
    plan = evaluator.apply(scenario_of_plan(files.plan, files, department)).deployment
    test = partial(_test_the_model, files, evaluator.replay, as_trained, plan)
    with in_background(test, 0 if evaluator.replay.is_large else _SECONDS_FOR_THE_TEST) as wait:
        travel = compare_travel(files, as_trained)
        files.forget("model_data", "study_data", "period_minutes")  # the replay needs the memory
        report = _replay(files, evaluator.replay, plan, wait)
    with atomic(paths.evaluation) as draft:
        draft.mkdir()
        for name, table in (report.tables | travel.tables).items():
            write_spreadsheet(table.round(6), draft / f"{name}.csv", bom=name not in _PLOTTED)
    StudyMetrics.of(travel.metrics, report.replay, report.validation).write(paths.metrics)
    announce(f"The figures of travel alone, and the paper's costs, are in {paths.metrics}.")
    log_details(*travel_blocks(travel.metrics, study.params.model.response_standard_min))


def _test_the_model(
    files: StudyFiles, replay: Replay, as_trained: Department, plan: Deployment
) -> _Tests:
    """Try the fit to the training calls on the latest ones, and earlier fits on past changes."""
    changes = past_changes(replay.department, files.log, files.all_stations)
    if not (replay.sample.after_training and replay.department.has_stations):
        return None, changes
    unseen = Replay(as_trained, replace(replay.sample, runs=max(replay.runs // 2, 1)))
    return validate(unseen, plan), changes


def _replay(
    files: StudyFiles, replay: Replay, plan: Deployment, tested: Callable[[], _Tests]
) -> ReplayReport:
    """Replay today and the plan, write their responses, and add the results of the tests."""
    paths, department = files.paths, replay.department
    deployments = {"today": department.today} if department.has_stations else {}
    deployments["plan"] = plan
    boundary = files.area.geometry.iloc[0] if files.params.inputs.boundary else None
    report = summarise_replay(replay, deployments, boundary)
    responses = {name: replay.responses(side) for name, side in deployments.items()}
    test, changes = tested()
    validation = report.validation
    if test and test.first:
        validation = explain_test(test, validation, replay, files.training_log)
    validation = validation.model_copy(update={"past_changes": changes})
    with atomic(paths.replay) as draft:
        for name, table in responses.items():
            write_table(table, draft / f"{name}.parquet")

    judged = (report.replay.today or report.replay.plan).first.calls
    announce(
        f"Replayed {report.replay.calls:,} calls, of which {judged:,.0f} count towards the share "
        f"on time. The model {_VERDICTS[validation.verdict]}."
    )
    log_check(validation, report.replay)
    log_details(*replay_blocks(report.replay))
    return replace(report, validation=validation)
