"""Planned developments as land of the study."""

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.reading.growth import read_growth
from pipeline.reading.settings import GrowthSource

_POINT_RADIUS_M = 200  # the radius of a development that is given as a point
_POINTS_PER_POLYGON = 400
_MAX_DISTANCE_M = 30_000  # from the study area


def developments(source: GrowthSource, crs: pyproj.CRS) -> gpd.GeoDataFrame:
    """As `read_growth` gives them, each as a polygon in the study's CRS."""
    growth = read_growth(source).layer.to_crs(crs)
    shapes = growth.geometry.where(growth.area > 0, growth.buffer(_POINT_RADIUS_M))
    return growth.set_geometry(shapes)


def with_new_land(
    area: shapely.Geometry, growth: gpd.GeoDataFrame, cell_m: float
) -> shapely.Geometry:
    """The area, and enough land around each development outside it to hold a cell's centre."""
    if len(far := growth[~(growth.distance(area) <= _MAX_DISTANCE_M)]):
        raise InputError(
            f"inputs.growth: {far['name'].iloc[0]} is over {_MAX_DISTANCE_M // 1000} km from "
            "the study area. Check its position, and the file's `crs`."
        )
    outside = growth.geometry[~growth.within(area)]
    return shapely.union_all([area, *outside.buffer(0.75 * cell_m)])


def points_in(shape: shapely.Geometry) -> Floats:
    """Some hundreds of points, evenly over a polygon."""
    west, south, east, north = shape.bounds
    step = max(np.sqrt(shape.area / _POINTS_PER_POLYGON), max(east - west, north - south) / 2000)
    x, y = np.meshgrid(
        np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step)
    )
    inside = shapely.contains_xy(shape, x, y)
    if not inside.any():
        return np.asarray(shapely.get_coordinates(shape.representative_point()))
    return np.column_stack([x[inside], y[inside]])
