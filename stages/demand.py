"""Turn incidents into a demand surface for each month, and summarise each cell."""

from pipeline.demand.density import cell_districts, estimate_demand
from pipeline.demand.grid import people_by_place
from pipeline.demand.raster import write_surfaces
from pipeline.files import write_table
from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer, write_geopackage
from pipeline.inputs.summary import StudySummary, intervals_a_month
from pipeline.messages import announce, log
from pipeline.network.graph import snap
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder

_NOTABLE_SHARE = 0.01


def run(study: StudyFolder) -> None:
    """Write the surfaces as a table and a raster, and each cell's training statistics."""
    paths, settings = study.paths, study.params.demand
    study_summary = StudySummary.read(paths.study_summary)
    training, held_out = study_summary.training_months, study_summary.held_out_months
    cells, unreached = read_layer(paths.grid, "cells"), read_layer(paths.grid, "unreached")
    incidents = read_layer(paths.study, "incidents")
    if study.params.inputs.population:
        cells["people"] = people_by_place(StudyFiles.of(study).residents, coordinates(cells))
    parts = None
    if cells["part"].any():
        nodes = read_layer(paths.network, "nodes")
        parts = nodes["part"].to_numpy()[snap(coordinates(incidents), nodes)["node_id"]]
    demand = estimate_demand(incidents, cells, unreached, training, held_out, settings, parts)
    districts = cell_districts(cells, read_layer(paths.study, "districts"))
    write_geopackage(
        {"cells": demand.cells.assign(district=districts)}, paths.demand, study_summary.interval
    )
    write_table(demand.monthly, paths.demand_monthly)
    months, centres = training + held_out, coordinates(cells)
    write_surfaces(
        demand.surfaces, months, centres, settings.cell_size_m, cells.crs, paths.demand_raster
    )
    summary = demand.summary
    trucks_a_month = summary.trucks_a_month * intervals_a_month(study_summary.interval)
    summary.model_copy(update={"trucks_a_month": trucks_a_month}).write(paths.demand_summary)
    announce(
        f"The demand is {summary.trucks_a_month:,.1f} trucks sent a {study_summary.interval}. Each "
        f"call is spread over the cells by a {settings.kernel} kernel of {summary.bandwidth_m:g} m."
    )
    if weight := settings.people_weight:
        announce(
            f"{weight:.0%} of that demand is placed by where people live, and not by the calls."
        )
    unreached = (
        f"{summary.unreached_share:.2%} of demand lies in cells that no street reaches, and is "
        "carried by the nearest cells that one does."
    )
    if summary.unreached_share >= _NOTABLE_SHARE:
        log.warning(f"{unreached} Give fuller roads, or check the calls' positions there.")
    elif summary.unreached_share:
        log.info(unreached)
