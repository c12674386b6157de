"""Names by which a person can find a site."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.gis.geometry import coordinates

_COMPASS = np.array(["N", "NE", "E", "SE", "S", "SW", "W", "NW"])


def site_names(
    sites: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, touching: pd.DataFrame
) -> pd.Series:
    """A site's own name, else its nearest two streets, else its way from the nearest station."""
    own = sites["name"].mask(
        sites["name"].str.fullmatch(r"\d+", na=False), "Station " + sites["name"]
    )
    names = own.fillna(_corners(sites, nodes, touching))
    number, existing = sites["site_id"].astype(str), sites["existing"].to_numpy(bool)
    names = names.mask(names.isna() & existing, "Station at site " + number)
    return names.fillna("Site " + number + _bearings(sites, names[existing]))


def _corners(sites: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame, touching: pd.DataFrame) -> pd.Series:
    on_ground = ~touching["structure"] & ~touching["road_class"].isin(["motorway", "ramp"])
    streets = touching.loc[on_ground.to_numpy(), ["node_id", "name"]].dropna().drop_duplicates()
    corners = pd.Series(index=sites.index, dtype=str)
    if streets.empty:
        return corners
    tree = KDTree(coordinates(nodes)[streets["node_id"]])
    distance, found = tree.query(coordinates(sites), k=12, distance_upper_bound=400)
    close = np.isfinite(distance)
    near = pd.DataFrame(
        {"site": np.nonzero(close)[0], "name": streets["name"].to_numpy()[found[close]]}
    )
    two = near.drop_duplicates().groupby("site").head(2)
    return corners.fillna(two.groupby("site")["name"].agg(" & ".join))


def _bearings(sites: gpd.GeoDataFrame, stations: pd.Series) -> pd.Series | str:
    if stations.empty:
        return ""
    xy = coordinates(sites)
    metres, nearest = KDTree(xy[stations.index]).query(xy)
    east, north = (xy - xy[stations.index][nearest]).T
    way = _COMPASS[np.rint(np.arctan2(east, north) / (np.pi / 4)).astype(int) % 8]
    km = pd.Series(metres / 1000).round(1).astype(str)
    return " (" + km + " km " + way + " of " + stations.to_numpy()[nearest] + ")"
