"""Close or add roads for a scenario, and find how the travel time to each cell changes."""

from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.inputs.names import POSTED
from pipeline.inputs.settings import RoadSource
from pipeline.inputs.shapes import shapes_of
from pipeline.inputs.tables import errors_naming_file, open_table
from pipeline.messages import listed
from pipeline.network.edits import added_edges, closed_edges
from pipeline.network.graph import Network
from pipeline.network.nearest import nearest_stations
from pipeline.network.periods import period_shares
from pipeline.network.router import Router
from pipeline.network.routing import minutes_in_blocks
from pipeline.network.settings import NetworkSettings
from pipeline.replay.deployment import Deployment
from pipeline.settings import parse_settings

_MOST_NAMED = 6


def edit_roads(
    network: Network,
    closed: Path | None,
    added: Path | None,
    crs: str | None,
    settings: NetworkSettings,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Close some of a network's roads, and add others.

    Args:
        network: The network, with the shapes of its edges.
        closed: A file of lines along or across the roads to close, or of polygons over them.
        added: A file of roads to add, in any format of roads.
        crs: The CRS of those files, if they do not state it.
        settings: The study's road speeds and its vehicle.

    Returns:
        All the edges after the change, and those that it closes or adds, with `change`.
    """
    edges, changed = network.edges, []

    def source(path: Path) -> RoadSource:
        return parse_settings(RoadSource, {"path": str(path), "crs": crs}, "The road file")

    if closed:
        with errors_naming_file(str(closed)):
            table = open_table(source(closed), "LineString")
            is_closed = closed_edges(edges, shapes_of(table, source(closed)).to_crs(edges.crs))
        changed.append(edges[is_closed].assign(change="closed"))
        edges = edges[~is_closed]
    if added:
        from pipeline.inputs.roads.sources import read_roads  # few scenarios need the readers

        ways = read_roads(source(added), edges.crs, settings.vehicle)
        with errors_naming_file(str(added)):
            changed.append(added_edges(network, ways, settings).assign(change="added"))
        edges = pd.concat([edges, changed[-1]], ignore_index=True)
    return edges, pd.concat(changed, ignore_index=True)


def road_change_sentence(changed: gpd.GeoDataFrame) -> str:
    """Say how much road is closed and added, with its names and the speed of what is new."""
    parts = []
    for change, edges in changed.groupby("change", sort=False):
        roads = edges[~pd.DataFrame(np.sort(edges[["u", "v"]], axis=1)).duplicated().to_numpy()]
        names = roads.groupby("name")["length_m"].sum().nlargest(_MOST_NAMED).index
        words = (
            f"{'close' if change == 'closed' else 'add'} {roads['length_m'].sum():,.0f} m of road"
        )
        if len(names):
            words += f" ({', '.join(names)})"
        if change == "added":
            speeds = listed((f"{kmh:.0f}" for kmh in np.unique(edges["speed_kmh"].round())), "or")
            words += f", driven at {speeds} km/h unless a column speed_kmh says otherwise"
        parts.append(words)
    sentence = ", and ".join(parts)
    return sentence[0].upper() + sentence[1:]


def cell_time_changes(
    router: Router, deployment: Deployment, calls: pd.DataFrame
) -> gpd.GeoDataFrame:
    """Return the layer `cells` of road_change.gpkg. Its times are travel alone, in minutes.

    Args:
        router: The router on today's roads.
        deployment: The department on the changed roads.
        calls: The calls, by whose times the periods are weighted.
    """
    shares = period_shares(list(router.travel.periods.values()), calls.assign(held_out=False))
    old = _cell_minutes(router, replace(deployment, roads=None), shares)
    new = _cell_minutes(router, deployment, shares)
    with np.errstate(invalid="ignore"):
        first, second = new - old
    cells = router.cells[["cell_id", "geometry"]].assign(
        before_min=old[0], after_min=new[0], change_min=first, second_change_min=second
    )
    return cells.replace([np.inf, -np.inf], np.nan)


def _cell_minutes(router: Router, deployment: Deployment, shares: Floats) -> Floats:
    """Return the minutes from the nearest staffed station and the second, shape (2, cells)."""
    site_ids = np.setdiff1d([unit.site_id for unit in deployment.fleet], [POSTED])
    stations, cells = deployment.stations.loc[site_ids], router.cells
    displaced_min = np.zeros(len(stations))
    if deployment.roads is not None:
        router = router.on_roads(deployment.roads)
        stations, cells = router.off_closed_streets(stations), router.off_closed_streets(cells)
        displaced_min += router.driving.leg_minutes({"road_m": stations["displaced_m"]})
    total = np.zeros((2, len(cells)))
    for (name, period), share in zip(router.travel.periods.items(), shares, strict=True):
        if share:
            weights = router.driving.edge_minutes(router.roads, name, period)
            blocks = minutes_in_blocks(router.roads, weights, router.driving, stations, cells)
            minutes = np.vstack([block for _, block in blocks]).T + displaced_min
            nearest = nearest_stations(minutes, site_ids)
            total += share * np.array([nearest.first, nearest.second])
    return total
