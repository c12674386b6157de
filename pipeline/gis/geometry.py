"""Plain arrays from layers."""

import geopandas as gpd
import numpy as np
import shapely

from pipeline.arrays import Floats


def coordinates(layer: gpd.GeoDataFrame) -> Floats:
    """Rows x 2: the x and y of points, or of the centres of cells, in the layer's CRS."""
    return np.asarray(shapely.get_coordinates(shapely.centroid(layer.geometry.to_numpy())))
