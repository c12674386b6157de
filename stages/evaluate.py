"""Judge the plan and today's layout on the held-out months."""

from pipeline.evaluation.comparison import Comparison
from pipeline.evaluation.study_data import StudyData
from pipeline.evaluation.tables import median_errors, predictions
from pipeline.evaluation.wording import comparison_text
from pipeline.files import atomic, write_spreadsheet
from pipeline.gis.geopackage import read_layer
from pipeline.messages import log
from pipeline.replay.metrics import StudyMetrics
from pipeline.replay.wording import check_sentence
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder
from pipeline.travel.summaries import CalibrationSummary
from pipeline.travel.trips import recorded_trips
from stages.study.load_entrants import compared
from stages.study.load_evidence import load_evidence
from stages.study.load_replay import load_replay
from stages.study.load_runs import load_runs


def run(study: StudyFolder) -> None:
    """Write metrics.json and the tables behind it, and log the comparison."""
    study_data, model = load_evidence(study), study.params.model
    result = _with_accuracy(study, study_data, compared(study, study_data))
    with atomic(study.paths.evaluation) as folder:
        folder.mkdir()
        for name, table in result.tables.items():
            # DVC's plots cannot read a byte-order mark, and these two hold no user's text.
            write_spreadsheet(
                table.round(6),
                folder / f"{name}.csv",
                mark=name not in ("coverage", "monthly_cost"),
            )
    summary = load_replay(study)
    StudyMetrics.of(result.metrics, summary).write(study.paths.metrics)
    if summary and summary.validation.verdict == "disagrees":
        log.warning(check_sentence(summary.validation, summary.replay))
    interval = StudySummary.read(study.paths.study_summary).interval
    log.info(comparison_text(result.metrics, model.response_standard_min, interval))


def _with_accuracy(study: StudyFolder, study_data: StudyData, result: Comparison) -> Comparison:
    calibration, network = CalibrationSummary.read(study.paths.calibration), study_data.network
    if calibration.turnout_min is None:
        return result
    stations, snap = read_layer(study.paths.study, "stations"), study.params.network.max_snap_m
    runs = load_runs(study, study_data.incidents, stations)
    runs = runs[runs["held_out"] == study_data.data.has_held_out]
    trips = recorded_trips(runs, stations, network.nodes, study_data.roads, snap)
    if trips.empty:
        return result
    table = predictions(study_data, trips, calibration)
    metrics = result.metrics.model_copy(update={"arrival_error_min": median_errors(table)})
    return Comparison(metrics, result.tables | {"arrival_times": table})
