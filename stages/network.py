"""Build the drivable road network."""

from pipeline.gis.geometry import coordinates
from pipeline.gis.geopackage import read_layer, write_geopackage
from pipeline.messages import counted, log, warn
from pipeline.network.edits import with_assumed_streets
from pipeline.network.graph import StationsAndCalls, build_network
from pipeline.network.sources import read_roads
from pipeline.study.growth import read_developments
from pipeline.study_folder.folder import StudyFolder


def run(study: StudyFolder) -> None:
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
    turns = f"; {summary.restricted_turns:,} restricted turns" if summary.restricted_turns else ""
    log.info(
        f"{summary.road_km:,.0f} km of road, {summary.one_way_share:.0%} one-way, speed "
        f"imputed on {summary.imputed_speed_share:.0%}; {summary.disconnected_km:,.1f} km "
        f"not connected; ways dropped: {counted(summary.ways_dropped)}{turns}"
    )
    warn("roads", summary.notes)
