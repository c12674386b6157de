"""The one routine that finds the nearest stations, for calls and grid cells alike."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints
from pipeline.geometry import coordinates

NO_STATION = -1


class NearestStations(NamedTuple):
    """The two stations nearest to each place. Every array has shape (places,).

    Attributes:
        station: The site id of the nearest station, or `NO_STATION` if there is none at all.
        first: The travel time from it. It is infinite where no station has a route.
        second: The travel time from the second nearest, or infinity.
    """

    station: Ints
    first: Floats
    second: Floats


def nearest_stations(times: Floats, site_ids: Ints) -> NearestStations:
    """Find the two nearest stations to each place. A tie goes to the station listed first.

    Args:
        times: Travel times in any one unit, shape (places, stations); infinite for no route.
        site_ids: The id of each station, shape (stations,).
    """
    if not len(site_ids):
        never = np.full(len(times), np.inf)
        return NearestStations(np.full(len(times), NO_STATION), never, never)
    others, places, column = times.copy(), np.arange(len(times)), times.argmin(axis=1)
    others[places, column] = np.inf
    first, second = times[places, column], others.min(axis=1)
    return NearestStations(np.asarray(site_ids)[column], first.astype(float), second.astype(float))


def nearest_in_line(stations: gpd.GeoDataFrame, calls: pd.DataFrame) -> Ints:
    """Return the site id of the nearest station to each call in a straight line, shape (calls,)."""
    return np.asarray(stations.index[KDTree(coordinates(stations)).query(calls[["x", "y"]])[1]])


def nearest_to_cells(
    pairs: pd.DataFrame, column: str, cell_ids: pd.Series, site_ids: Ints
) -> NearestStations:
    """Find the two nearest stations to each grid cell, from a table of travel times.

    Args:
        pairs: A row for each `cell_id` and `site_id` that has a route.
        column: The column of `pairs` that holds the travel time.
        cell_ids: The cells, in the order of the result.
        site_ids: The stations to choose among.
    """
    rows = pairs[pairs["site_id"].isin(site_ids)]
    matrix = rows.pivot(index="cell_id", columns="site_id", values=column)
    matrix = matrix.reindex(index=cell_ids, columns=site_ids).fillna(np.inf)
    return nearest_stations(matrix.to_numpy(float), site_ids)
