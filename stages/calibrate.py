"""Fit driving speeds to the arrival times of the training months."""

from dataclasses import asdict

from pipeline.columns import count_rows
from pipeline.files import write_json
from pipeline.messages import announce
from pipeline.network.routing import DrivingModel
from pipeline.network.summaries import CalibrationSummary
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the driving model, which is the assumed one unless a fit does better."""
    paths, travel = study.paths, study.params.travel
    driving = DrivingModel(travel.startup_min, travel.access_speed_kmh)
    if not travel.calibration.enabled:
        summary = CalibrationSummary(fitted=False, trips=0, reason="calibration is turned off")
    elif not count_rows(paths.study, "incidents", having_any=["response_s", "travel_s"]):
        summary = CalibrationSummary.of_too_few(0)
    else:
        driving, summary = _fit(study, driving)
    write_json(asdict(driving), paths.driving)
    summary.write(paths.calibration)
    source = f"fitted to {summary.trips:,} recorded trips" if summary.fitted else "assumed"
    announce(f"The driving speeds are {source}, since {summary.reason}.")


def _fit(study: StudyFolder, assumed: DrivingModel) -> tuple[DrivingModel, CalibrationSummary]:
    """Fit the driving model to the recorded trips of the training months."""
    # Imported here, since many records have no arrival times and need none of it.
    from pipeline.network.calibration import calibrate
    from pipeline.study.files import PreparedStudy

    prepared = PreparedStudy.of(study)
    trips = prepared.recorded_trips(held_out=False)
    return calibrate(trips, prepared.roads, prepared.params.travel.periods, assumed)
