"""Convert a layer's geometry to plain arrays, and find the polygon that holds a point."""

import geopandas as gpd
import numpy as np
import shapely

from pipeline.arrays import Floats, Ints

METRES_A_MILE = 1609.344


def coordinates(layer: gpd.GeoDataFrame) -> Floats:
    """Return the position of each feature of a layer.

    Args:
        layer: Points, or polygons such as cells, for which the centroid is taken.

    Returns:
        The x and y in the layer's CRS, shape (features, 2).
    """
    shapes = layer.geometry.to_numpy()
    are_points = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all()
    return np.asarray(shapely.get_coordinates(shapes if are_points else shapely.centroid(shapes)))


def containing(polygons: gpd.GeoSeries, xy: Floats) -> Ints:
    """Return the position of the first polygon that holds each point, or -1, shape (points,)."""
    polygon, point = shapely.STRtree(shapely.points(xy)).query(polygons.to_numpy(), "intersects")
    found = np.full(len(xy), -1)
    points, first = np.unique(point, return_index=True)
    found[points] = polygon[first]
    return found
