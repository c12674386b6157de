"""Build the drivable road network."""

from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer, write_geopackage
from pipeline.inputs.growth import read_developments
from pipeline.inputs.roads.sources import read_roads
from pipeline.messages import announce, left_out, log, plural, warn
from pipeline.network.edits import with_assumed_streets
from pipeline.network.graph import StationsAndCalls, build_network
from pipeline.study.folder import StudyFolder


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
