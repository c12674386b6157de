"""`firesite export-points` writes the origins and destinations of a travel-time matrix."""

from argparse import Namespace

from pipeline.files import write_table
from pipeline.geopackage import read_layer
from pipeline.messages import log
from pipeline.network.providers.table import labelled_points
from pipeline.study.folder import StudyFolder, require_outputs
from pipeline.study.freshness import Freshness


def run(options: Namespace) -> None:
    """Write origins.csv and destinations.csv, in WGS84."""
    study = StudyFolder.open()
    paths = study.paths
    Freshness(study).require("candidates", "grid")
    require_outputs(paths.candidates, paths.grid)
    for name, places, key in (
        ("origins", read_layer(paths.candidates, "sites"), "site_id"),
        ("destinations", read_layer(paths.grid, "cells"), "cell_id"),
    ):
        target = options.out / f"{name}.csv"
        write_table(labelled_points(places, key), target)
        log.info(f"Wrote {len(places):,} {name} to {target}")
    log.info("They are in WGS84. Use the column `name` as the id in your routing tool.")
