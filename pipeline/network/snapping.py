"""Tie places to the network, never onto a motorway, ramp, bridge or tunnel."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Floats
from pipeline.errors import InputError


def coordinates(layer: gpd.GeoDataFrame) -> Floats:
    """Points, or the centres of cells."""
    return np.asarray(shapely.get_coordinates(shapely.centroid(layer.geometry.to_numpy())))


def snap(xy: Floats, nodes: gpd.GeoDataFrame) -> pd.DataFrame:
    """Each point's `node_id` and its straight distance from it, `road_m`."""
    streets = nodes[nodes["access"]]
    if streets.empty:
        raise InputError("The roads are all motorways, bridges or tunnels. Give the streets too.")
    distance, nearest = KDTree(coordinates(streets)).query(xy)
    return pd.DataFrame({"node_id": streets["node_id"].to_numpy()[nearest], "road_m": distance})
