"""Fit driving speeds to the arrival times of the training months."""

from dataclasses import asdict

from pipeline.files import write_json
from pipeline.gis.geopackage import read_layer
from pipeline.travel.calibration import calibrate
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.summaries import CalibrationSummary
from pipeline.travel.trips import recorded_trips
from stages.study.folder import Study
from stages.study.messages import log


def run(study: Study) -> None:
    paths, travel = study.paths, study.params.travel
    driving = Driving(travel.startup_min, travel.access_speed_kmh)
    summary = CalibrationSummary(fitted=False, trips=0, reason="calibration is turned off")
    if travel.calibration.enabled:
        incidents = read_layer(paths.study, "incidents")
        roads = Roads.of(read_layer(paths.network, "edges", geometry=False))
        trips = recorded_trips(
            incidents[~incidents["held_out"]],
            read_layer(paths.study, "stations"),
            read_layer(paths.network, "nodes"),
            roads,
            study.params.network.max_snap_m,
        )
        driving, summary = calibrate(trips, roads, travel.periods, driving)
    write_json(asdict(driving), paths.driving)
    summary.write(paths.calibration)
    log.info(f"{'Fitted' if summary.fitted else 'Assumed'} speeds: {summary.reason}")
