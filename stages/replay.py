"""Replay the held-out calls through today's units and the plan's, and check against the records."""

from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.messages import announce, log
from pipeline.replay.fit.history import past_change_table, past_changes
from pipeline.replay.metrics import ReplaySummary
from pipeline.replay.summary import aid_table, aid_totals, summarise_replay
from pipeline.replay.wording import log_check, replay_text
from pipeline.scenarios.evaluation import summary_of
from pipeline.scenarios.output import write_result
from pipeline.study.analysis import Analysis
from pipeline.study.folder import StudyFolder

_VERDICTS = {
    "agrees": "matches",
    "within chance": "differs by no more than chance from",
    "disagrees": "does not match",
    "not checked": "could not be checked against",
}


def run(study: StudyFolder) -> None:
    """Write the replayed responses and figures, the checks, the aid, and the plan's scenario."""
    analysis = Analysis.of(study)
    paths, evaluator, today = analysis.paths, analysis.evaluator, analysis.department.today
    replay, plan = evaluator.replay, evaluator.apply(analysis.plan_scenario())
    deployments = {"today": today} if analysis.department.has_stations else {}
    deployments["plan"] = plan.deployment
    training = analysis.training_log if replay.sample.held_out else None
    report = summarise_replay(replay, deployments, training=training)
    changes = past_changes(analysis.department, analysis.log, analysis.all_stations)
    boundary = analysis.area.geometry.iloc[0] if analysis.params.inputs.boundary else None
    aid = aid_table(replay, deployments, boundary)
    summary = ReplaySummary(
        replay=report.summary.replay.model_copy(update={"aid": aid_totals(aid)}),
        validation=report.summary.validation.model_copy(update={"past_changes": changes}),
        planned_sites=analysis.planned_sites,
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
    log_check(summary)
    log.info(replay_text(summary.replay))
