"""Judge the plan and today on the held-out calls, by a replay and by travel alone."""

from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.messages import announce
from pipeline.model.evaluation.comparison import with_accuracy
from pipeline.network.summaries import CalibrationSummary
from pipeline.replay.department import Department
from pipeline.replay.fit.history import past_change_table, past_changes
from pipeline.replay.metrics import ReplaySummary, StudyMetrics
from pipeline.replay.summary import aid_table, aid_totals, summarise_replay
from pipeline.report.text import log_details
from pipeline.report.topics.checks import log_check
from pipeline.report.topics.comparison import replay_blocks, travel_blocks
from pipeline.scenarios.evaluation import Evaluator, summary_of
from pipeline.scenarios.output import write_result
from pipeline.study.evaluator import load_evaluator, scenario_of_plan
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from pipeline.study.planning import compare_travel, planned_sites

# DVC's plots cannot read a byte-order mark, and these tables hold no user's text.
_PLOTTED = ("coverage", "monthly_cost")
_VERDICTS = {
    "agrees": "matches",
    "within chance": "differs by no more than chance from",
    "disagrees": "does not match",
    "not checked": "could not be checked against",
}


def run(study: StudyFolder) -> None:
    """Write the replay's results and the paper's, and metrics.json, which has both."""
    files = StudyFiles.of(study)
    evaluator = load_evaluator(files)
    _evaluate_travel(files, evaluator.department, _replay(files, evaluator))


def _evaluate_travel(files: StudyFiles, department: Department, replayed: ReplaySummary) -> None:
    """Write metrics.json and the tables behind it, and log the figures of travel alone."""
    paths, comparison = files.paths, compare_travel(files, department)
    calibration = CalibrationSummary.read(paths.calibration)
    if calibration.turnout_min is not None:
        trips = files.recorded_trips(held_out=files.model_data.has_held_out)
        comparison = with_accuracy(comparison, files.study_data, trips, calibration)
    with atomic(paths.evaluation) as draft:
        draft.mkdir()
        for name, table in comparison.tables.items():
            write_spreadsheet(table.round(6), draft / f"{name}.csv", bom=name not in _PLOTTED)
    StudyMetrics.of(comparison.metrics, replayed).write(paths.metrics)
    standard_min = files.params.model.response_standard_min
    announce(f"The figures of travel alone, and the paper's costs, are in {paths.metrics}.")
    log_details(*travel_blocks(comparison.metrics, standard_min))


def _replay(files: StudyFiles, evaluator: Evaluator) -> ReplaySummary:
    """Write the replayed responses and figures, the checks, the aid, and the plan's scenario."""
    paths, department, replay = files.paths, evaluator.department, evaluator.replay
    plan = evaluator.apply(scenario_of_plan(files.plan, files, department))
    deployments = {"today": department.today} if department.has_stations else {}
    deployments["plan"] = plan.deployment
    training = files.training_log if replay.sample.held_out else None
    report = summarise_replay(replay, deployments, training=training)
    changes = past_changes(department, files.log, files.all_stations)
    boundary = files.area.geometry.iloc[0] if files.params.inputs.boundary else None
    aid = aid_table(replay, deployments, boundary)
    summary = ReplaySummary(
        replay=report.summary.replay.model_copy(update={"aid": aid_totals(aid)}),
        validation=report.summary.validation.model_copy(update={"past_changes": changes}),
        planned_sites=planned_sites(files.plan),
    )
    tables = report.tables | {"aid": aid, "past_changes": past_change_table(changes)}
    with atomic(paths.replay) as draft:
        for name, deployment in deployments.items():
            write_table(replay.responses(deployment), draft / f"{name}.parquet")
        for name, table in tables.items():
            write_spreadsheet(table.round(5), draft / f"{name}.csv")
        summary.write(draft / paths.replay_metrics.name)
        result = evaluator.evaluate(plan)
        write_result(result, draft / paths.plan_result.name, paths.plan_result)
    verdict = _VERDICTS[summary.validation.verdict]
    calls = "held-out calls" if replay.sample.held_out else "calls"
    announce(
        f"Replayed {summary.replay.calls:,} {calls}, of which {summary_of(result).calls:,.0f} "
        f"count towards the share on time. The model {verdict} the records."
    )
    log_check(summary.validation, summary.replay)
    log_details(*replay_blocks(summary.replay))
    return summary
