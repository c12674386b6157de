"""Convert a layer's geometry to plain arrays."""

import geopandas as gpd
import numpy as np
import shapely

from pipeline.arrays import Floats


def coordinates(layer: gpd.GeoDataFrame) -> Floats:
    """Return the position of each feature of a layer.

    Args:
        layer: Points, or polygons such as cells, for which the centroid is taken.

    Returns:
        The x and y in the layer's CRS, shape (features, 2).
    """
    return np.asarray(shapely.get_coordinates(shapely.centroid(layer.geometry.to_numpy())))
