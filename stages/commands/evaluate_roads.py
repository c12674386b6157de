"""`firesite evaluate --closed FILE --added FILE`."""

import json
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.road_change import road_change, road_change_text
from pipeline.errors import InputError
from pipeline.files import atomic, write_spreadsheet
from pipeline.gis.geopackage import read_layer, write_geopackage
from pipeline.messages import log
from pipeline.network.edits import added_edges, closed_edges
from pipeline.network.graph import Network
from pipeline.network.sources import read_roads
from pipeline.reading.settings import RoadSource
from pipeline.reading.shapes import shapes_of
from pipeline.reading.table import about, open_table
from pipeline.replay.metrics import ReplaySummary
from pipeline.report.basemap import Basemap
from pipeline.report.canvas import house_style, write_png
from pipeline.report.maps import road_map
from pipeline.settings import parse_settings
from pipeline.study_folder.folder import StudyFolder, require
from pipeline.travel.roads import Roads
from stages.study.load_department import load_department
from stages.study.load_own import asked_calls, own_fleet, own_layout

_MOST_NAMED = 6


def evaluate_roads(study: StudyFolder, options: Namespace) -> None:
    """Replay one layout, today's unless another is given, before and after the change."""
    paths, provider = study.paths, study.params.travel.provider
    if provider != "network":
        raise InputError(
            f"Provider {provider} routes on roads of its own, which firesite cannot change. Set "
            "travel.provider to network and run `dvc repro` first."
        )
    require(paths.behaviour, paths.replay_metrics)
    network = Network(read_layer(paths.network, "nodes"), read_layer(paths.network, "edges"))
    edges, changed = _edited(study, network, options)
    layout = own_layout(study, options.file, options.crs)
    department = load_department(study, layout.sites_by_id)
    fleet = own_fleet(study, department, layout, options.fleet)
    calls = asked_calls(study, options.incidents, options.year)
    runs = ReplaySummary.read(paths.replay_metrics).replay.runs
    department = replace(department, settings=department.settings.model_copy(update={"runs": runs}))
    found = road_change(layout.study_data, department, Roads.of(edges), fleet, calls.log)

    files = filter(None, [options.file, options.fleet, options.closed, options.added, options.year])
    target = paths.processed / "layouts" / "_".join(Path(str(file)).stem for file in files)
    basemap = Basemap.of(read_layer(paths.study, "area").geometry.iloc[0], network.edges)
    with atomic(target) as folder, house_style():
        found.metrics.write(folder / "metrics.json")
        write_spreadsheet(found.areas.round(5), folder / "areas.csv")
        layers = {"cells": found.cells.replace([np.inf, -np.inf], np.nan), "roads": changed}
        write_geopackage(layers, folder / "road_change.gpkg")
        stations = layout.sites_by_id.loc[layout.site_ids]
        write_png(road_map(found.cells, changed, stations, basemap), folder / "map.png")
    as_json = json.dumps(found.metrics.model_dump(), indent=2)
    print(as_json if options.json else road_change_text(found))
    log.info(f"The map and the details are in {target}")


def _edited(
    study: StudyFolder, network: Network, options: Namespace
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """All the edges after the change, and those that it closes or adds."""
    edges, changed, settings = network.edges, [], study.params.network

    def source(path: str) -> RoadSource:
        return parse_settings(RoadSource, {"path": path, "crs": options.crs}, "The command")

    if options.closed:
        with about(options.closed):
            table = open_table(source(options.closed), "LineString")
            shapes = shapes_of(table, source(options.closed)).to_crs(edges.crs)
            closed = closed_edges(edges, shapes)
        changed.append(edges[closed].assign(change="closed"))
        edges = edges[~closed]
    if options.added:
        ways = read_roads(source(options.added), edges.crs, settings.vehicle)
        with about(options.added):
            changed.append(added_edges(network, ways, settings).assign(change="added"))
        speeds = ", ".join(f"{kmh:.0f}" for kmh in np.unique(changed[-1]["speed_kmh"].round()))
        log.info(f"Added roads are driven at {speeds} km/h. A column speed_kmh sets that.")
        edges = pd.concat([edges, changed[-1]], ignore_index=True)
    for own in changed:
        roads = own[~pd.DataFrame(np.sort(own[["u", "v"]], axis=1)).duplicated().to_numpy()]
        names = roads.groupby("name")["length_m"].sum().nlargest(_MOST_NAMED).index
        log.info(
            f"{own['change'].iloc[0].capitalize()} {roads['length_m'].sum():,.0f} m of road"
            + f": {', '.join(names)}" * bool(len(names))
        )
    return edges, pd.concat(changed, ignore_index=True)
