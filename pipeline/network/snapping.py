"""Snap points to the road network, never onto a motorway, ramp, bridge or tunnel."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates

# Streets have a node about every 100 m, so a place further from any is on one that the layer lacks.
OFF_ROAD_M = 150
_DIRECTIONS = 8
_OPEN_ROAD_SHARE = 0.5  # a metre of open road takes about half as long as one to a door


def snap(xy: Floats, nodes: gpd.GeoDataFrame) -> pd.DataFrame:
    """Find the nearest street node to each point.

    Args:
        xy: The points, in the metres of the network's CRS, shape (points, 2).
        nodes: The network's nodes. Only those with `access` are considered.

    Returns:
        A row for each point, with its `node_id` and `road_m`, the straight distance in metres.

    Raises:
        InputError: No node has `access`.
    """
    streets = nodes[nodes["access"]]
    if streets.empty:
        raise InputError("The roads are all motorways, bridges or tunnels. Give the streets too.")
    distance, nearest = KDTree(coordinates(streets)).query(xy)
    return pd.DataFrame({"node_id": streets["node_id"].to_numpy()[nearest], "road_m": distance})


def exits(sites: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame) -> pd.DataFrame:
    """Find the street nodes by which units leave each site.

    A site on a street has its own node. One that is off the layer's roads may reach any of those
    around it, so it has the nearest node in each of eight directions, up to twice as far away.

    Args:
        sites: Points with their nearest `node_id`.
        nodes: The network's nodes.

    Returns:
        A row for each exit, in order of `site` (a position in `sites`), with its `node_id` and
        `extra_m`, the metres by which it is further than the nearest. A neighbour's site, which
        has an `agency`, is also charged for the way to that nearest node, and any site for its
        `displaced_m`.
    """
    node_xy, site_xy, nearest = (
        coordinates(nodes),
        coordinates(sites),
        sites["node_id"].to_numpy(int),
    )
    road_m, part = np.hypot(*(node_xy[nearest] - site_xy).T), nodes["part"].to_numpy()
    found = [pd.DataFrame({"site": np.arange(len(sites)), "node_id": nearest, "extra_m": 0.0})]
    for site in np.flatnonzero(road_m > OFF_ROAD_M):
        east, north = (node_xy - site_xy[site]).T
        extra_m = np.hypot(east, north) - road_m[site]
        usable = nodes["access"].to_numpy() & (part == part[nearest[site]])
        near = np.flatnonzero(usable & (extra_m <= road_m[site]))
        direction = np.arctan2(north[near], east[near]) // (2 * np.pi / _DIRECTIONS)
        best = pd.Series(extra_m[near], near).groupby(direction).idxmin().to_numpy(int)
        found.append(pd.DataFrame({"site": site, "node_id": best, "extra_m": extra_m[best]}))
    rows = pd.concat(found).drop_duplicates(["site", "node_id"]).sort_values("site", kind="stable")
    if "agency" in sites:  # a neighbour may lie beyond the layer, and must first drive to it
        is_beyond = sites["agency"].gt("").to_numpy(bool) & (road_m > OFF_ROAD_M)
        rows["extra_m"] += (is_beyond * road_m * _OPEN_ROAD_SHARE)[rows["site"]]
    if "displaced_m" in sites:
        rows["extra_m"] += sites["displaced_m"].to_numpy()[rows["site"]]
    return rows
