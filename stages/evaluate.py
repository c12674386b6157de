"""Judge the plan and today's layout on the held-out months."""

from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import announce, log
from pipeline.model.evaluation.comparison import with_accuracy
from pipeline.model.evaluation.wording import comparison_text
from pipeline.network.summaries import CalibrationSummary
from pipeline.replay.metrics import StudyMetrics
from pipeline.replay.wording import mismatch_warning
from pipeline.study.analysis import Analysis
from pipeline.study.folder import StudyFolder

# DVC's plots cannot read a byte-order mark, and these tables hold no user's text.
_PLOTTED = ("coverage", "monthly_cost")


def run(study: StudyFolder) -> None:
    """Write metrics.json and the tables behind it, and log the figures of travel alone."""
    analysis = Analysis.of(study)
    paths, comparison = analysis.paths, analysis.compare_travel()
    calibration = CalibrationSummary.read(paths.calibration)
    if calibration.turnout_min is not None:
        trips = analysis.recorded_trips(held_out=analysis.model_data.has_held_out)
        comparison = with_accuracy(comparison, analysis.study_data, trips, calibration)
    with atomic(paths.evaluation) as draft:
        draft.mkdir()
        for name, table in comparison.tables.items():
            write_spreadsheet(table.round(6), draft / f"{name}.csv", bom=name not in _PLOTTED)
    StudyMetrics.of(comparison.metrics, replayed := analysis.saved_replay).write(paths.metrics)
    if replayed is None:
        log.warning(
            "This plan has not been replayed, so its times are not checked against the records. "
            "Run `firesite sync` and `dvc repro`."
        )
    elif replayed.validation.verdict == "disagrees":
        log.warning(mismatch_warning(replayed.validation, replayed.replay))
    standard_min = analysis.params.model.response_standard_min
    announce(f"The figures of travel alone, and the paper's costs, are in {paths.metrics}.")
    log.info(comparison_text(comparison.metrics, standard_min, analysis.summary.interval))
