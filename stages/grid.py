"""Lay the demand cells over the area."""

from pipeline.demand.grid import make_grid
from pipeline.gis.geopackage import read_layer, write_geopackage
from pipeline.messages import log
from pipeline.study_folder.folder import StudyFolder
from pipeline.study_folder.prepared import PreparedStudy


def run(study: StudyFolder) -> None:
    """Write the demand cells, with a separate layer for those that are too far from a street."""
    area = read_layer(study.paths.study, "area").geometry.iloc[0]
    nodes = read_layer(study.paths.network, "nodes")
    size_m, max_snap_m = study.params.demand.cell_size_m, PreparedStudy.of(study).max_snap_m
    layers = make_grid(area, nodes, size_m, max_snap_m)
    write_geopackage(layers, study.paths.grid)
    log.info(
        f"{len(layers['cells']):,} cells of {size_m:g} m; {len(layers['unreached']):,} more are "
        f"over {max_snap_m:g} m from a street, or on land that has none, and are set aside"
    )
