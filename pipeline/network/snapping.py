"""Tie places to the network, never onto a motorway, ramp, bridge or tunnel."""

import geopandas as gpd
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates


def snap(xy: Floats, nodes: gpd.GeoDataFrame) -> pd.DataFrame:
    """Each point's `node_id` and its straight distance from it, `road_m`."""
    streets = nodes[nodes["access"]]
    if streets.empty:
        raise InputError("The roads are all motorways, bridges or tunnels. Give the streets too.")
    distance, nearest = KDTree(coordinates(streets)).query(xy)
    return pd.DataFrame({"node_id": streets["node_id"].to_numpy()[nearest], "road_m": distance})
