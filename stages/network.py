"""Build the drivable road network."""

from pipeline.gis.geopackage import read_layer, write_geopackage
from pipeline.network.graph import build_network
from pipeline.network.sources import read_roads
from stages.study.folder import Study
from stages.study.messages import counted, log, warn


def run(study: Study) -> None:
    """Write the directed roads of the largest connected part."""
    area = read_layer(study.paths.study, "area")
    ways = read_roads(study.params.inputs.roads, area.crs)
    network, summary = build_network(ways, area.geometry.iloc[0], area.crs, study.params.network)
    write_geopackage({"nodes": network.nodes, "edges": network.edges}, study.paths.network)
    summary.write(study.paths.network_summary)
    log.info(
        f"{summary.road_km:,.0f} km of road, {summary.one_way_share:.0%} one-way, speed "
        f"imputed on {summary.imputed_speed_share:.0%}; {summary.disconnected_km:,.1f} km "
        f"not connected; ways dropped: {counted(summary.ways_dropped)}"
    )
    warn("roads", summary.notes)
