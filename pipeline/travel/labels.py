"""Names for sites and cells in other people's software."""

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.gis.geometry import coordinates

LABEL = r"(?i)^(?P<kind>[SC]?)(?P<id>\d+)(?:\.0)?(?:_(?P<check>[0-9]{4}))?$"


def check_digits(places: gpd.GeoDataFrame) -> pd.Series:
    """Four digits of each position, which show up a matrix made for an earlier set of places."""
    x, y = np.rint(coordinates(places)).astype(np.int64).T
    return pd.Series((x * 7919 + y) % 9973, dtype=str).str.zfill(4)


def labelled_points(places: gpd.GeoDataFrame, key: str) -> pd.DataFrame:
    """`key` is site_id or cell_id; the names run S12_0457 and C345_8801."""
    ids, points = places[key].reset_index(drop=True), places.centroid.to_crs(4326)
    name = key[0].upper() + ids.astype(str) + "_" + check_digits(places)
    position = {"longitude": points.x.round(7).to_numpy(), "latitude": points.y.round(7).to_numpy()}
    return pd.DataFrame({"name": name, key: ids, **position})
