"""Read planned developments as polygons, and add their land to the study area."""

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


def read_developments(source: GrowthSource, crs: pyproj.CRS) -> gpd.GeoDataFrame:
    """Read the planned developments as polygons. A point becomes a disc of radius 200 m.

    Args:
        source: The settings under inputs.growth.
        crs: The study's CRS.

    Returns:
        A layer in `crs` with each development's name, first year, and either its calls a month or
        its residents as a share of the city's.
    """
    growth = read_growth(source).layer.to_crs(crs)
    shapes = growth.geometry.where(growth.area > 0, growth.buffer(_POINT_RADIUS_M))
    return growth.set_geometry(shapes)


def with_new_land(
    area: shapely.Geometry, growth: gpd.GeoDataFrame, cell_m: float
) -> shapely.Geometry:
    """Return the area, extended by each development that is not wholly inside it.

    Each is buffered so that it holds the centre of at least one cell of side `cell_m` metres.

    Raises:
        InputError: A development is over 30 km from the area.
    """
    if len(far := growth[~(growth.distance(area) <= _MAX_DISTANCE_M)]):
        raise InputError(
            f"inputs.growth: {far['name'].iloc[0]} is over {_MAX_DISTANCE_M // 1000} km from "
            "the study area. Check its position, and the file's `crs`."
        )
    outside = growth.geometry[~growth.within(area)]
    return shapely.union_all([area, *outside.buffer(0.75 * cell_m)])


def points_in(shape: shapely.Geometry) -> Floats:
    """Return about 400 points on a regular grid over a polygon, shape (points, 2); at least one."""
    west, south, east, north = shape.bounds
    step = max(np.sqrt(shape.area / _POINTS_PER_POLYGON), max(east - west, north - south) / 2000)
    x, y = np.meshgrid(
        np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step)
    )
    inside = shapely.contains_xy(shape, x, y)
    if not inside.any():
        return np.asarray(shapely.get_coordinates(shape.representative_point()))
    return np.column_stack([x[inside], y[inside]])
