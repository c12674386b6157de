"""Build the drivable road network, and fit its speeds to the recorded arrival times."""

from dataclasses import asdict

from pipeline.columns import count_rows
from pipeline.files import write_json
from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer, write_geopackage
from pipeline.inputs.growth import read_developments
from pipeline.inputs.roads.sources import read_roads
from pipeline.messages import announce, left_out, log, plural, warn
from pipeline.network.edits import with_assumed_streets
from pipeline.network.graph import StationsAndCalls, build_network
from pipeline.network.routing import DrivingModel
from pipeline.network.summaries import CalibrationSummary
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the road graph, and then the model of driving on it."""
    _build(study)
    _calibrate(study)


def _build(study: StudyFolder) -> None:
    """Write the directed road graph and its summary.

    The graph has the main connected part, and any other part that has a station or calls.
    """
    area = read_layer(study.paths.study, "area")
    settings, incidents = study.params.network, read_layer(study.paths.study, "incidents")
    stations = read_layer(study.paths.study, "stations")
    places = StationsAndCalls(coordinates(stations), coordinates(incidents[~incidents["held_out"]]))
    ways = read_roads(study.params.inputs.roads, area.crs, settings.vehicle)
    network, summary = build_network(ways, area.geometry.iloc[0], area.crs, settings, places)
    if growth := study.params.inputs.growth:
        shapes = read_developments(growth, area.crs).geometry
        if (extended_ways := with_assumed_streets(ways, network.nodes, shapes)) is not ways:
            network, summary = build_network(
                extended_ways, area.geometry.iloc[0], area.crs, settings, places
            )
    write_geopackage({"nodes": network.nodes, "edges": network.edges}, study.paths.network)
    summary.write(study.paths.network_summary)
    announce(
        f"The network has {summary.road_km:,.0f} km of road, of which {summary.one_way_share:.0%} "
        f"is one-way. The speed is assumed on {summary.imputed_speed_share:.0%}, where none is "
        "given."
    )
    log.info(
        f"It has {plural(summary.restricted_turns, 'restricted turn')}, and leaves out "
        f"{summary.disconnected_km:,.1f} km that do not join the rest."
        + left_out(summary.ways_dropped, "road")
    )
    warn("inputs.roads", summary.notes)


def _calibrate(study: StudyFolder) -> None:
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
    from pipeline.study.files import StudyFiles

    prepared = StudyFiles.of(study)
    trips = prepared.recorded_trips(held_out=False)
    return calibrate(trips, prepared.roads, prepared.params.travel.periods, assumed)
