"""Snap points to the road network, never onto a motorway, ramp, bridge or tunnel."""

import geopandas as gpd
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates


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
