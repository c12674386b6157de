"""Read planned developments with the calls that each adds, and add their land to the study area."""

import re
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.headers import normalize_header
from pipeline.inputs.positions import WGS84
from pipeline.inputs.records import pick
from pipeline.inputs.settings import GrowthSource
from pipeline.inputs.shapes import shapes_or_points
from pipeline.inputs.tables import Table, errors_naming_file, open_table

_USUAL_NAMES = {
    "name": r"(\w+ )?name|development|project",
    "year": r"((first|start|from|opening|completion) )?(year|yr)|from|opens|start",
    "calls": r"((added|extra|new|monthly) )?(calls|incidents)( (a |per )?(m|mo|mon|month))?",
    "residents": r"((added|extra|new) )?(residents|population|people|pop)",
}
_POINT_RADIUS_M = 200  # the radius of a development that is given as a point
_POINTS_PER_POLYGON = 400
_MAX_DISTANCE_M = 30_000  # from the study area


class GrowthFile(NamedTuple):
    """The planned developments that were read from a file.

    Attributes:
        layer: A shape in WGS84 for each development, with its `name`, its first `year`, and either
            `calls` (added each month) or `share` (its residents as a share of the city's).
        rows: The number of rows in the file, including those that the filter leaves out.
        notes: What was assumed in reading, for the user.
    """

    layer: gpd.GeoDataFrame
    rows: int
    notes: list[str]


def read_growth(source: GrowthSource) -> GrowthFile:
    """Read planned developments, given as polygons or points.

    Args:
        source: The file, and the settings for reading it.

    Returns:
        The developments that the filter keeps.

    Raises:
        InputError: The file cannot be read, or any row that the filter keeps cannot be used.
    """
    with errors_naming_file(source.path):
        table = open_table(source, "Polygon")
        table.note_encoding(source)
        name = _find_column(table, source, "name")
        year, calls = _read_numbers(table, source, "year"), _read_numbers(table, source, "calls")
        residents = _read_numbers(table, source, "residents", whole=True)
        shapes, chosen = shapes_or_points(table, source), table.selected(source)
        faults = {
            "has more cells than the header. Quote any cell that holds a comma": table.overlong(),
            "has no position": shapes.isna() | shapes.is_empty,
            "has no first year, such as 2030. Give one, or name its column in `year`": ~(
                year.between(1900, 2200) & (year % 1 == 0)
            ),
            "has neither calls a month nor residents of 0 or more. Give one, or name its column "
            "in `calls` or `residents`": ~calls.fillna(residents).between(0, 1e7),
            "gives residents, so set `population` to the city's own, for its rate of calls": (
                calls.isna() & (source.population is None)
            ),
        }
        for problem, bad in faults.items():
            if (rows := np.flatnonzero(np.asarray(bad) & chosen)).size:
                raise InputError(f"row {rows[0] + 1} {problem}.")
        numbered = "Development " + pd.Series(table.frame.index + 1, table.frame.index).astype(str)
        columns = {
            "name": table.names(name).fillna(numbered) if name else numbered,
            "year": year,
            "calls": calls,
        }
        columns["share"] = residents / (source.population or np.nan)
        layer = gpd.GeoDataFrame(columns, geometry=shapes.make_valid().to_numpy(), crs=WGS84)
        kept = layer[chosen].astype({"year": int}).reset_index(drop=True)
        return GrowthFile(kept, len(layer), [*table.notes, *map(str, table.faults)])


def _find_column(table: Table, source: GrowthSource, key: str) -> str | None:
    guesses = [
        column
        for column in table.columns
        if re.fullmatch(_USUAL_NAMES[key], normalize_header(column))
    ]
    return pick(table, getattr(source, key), key, guesses)


def _read_numbers(table: Table, source: GrowthSource, key: str, whole: bool = False) -> pd.Series:
    """Return the numbers in the column for the setting `key`, or all NaN if there is none."""
    column = _find_column(table, source, key)
    return pd.Series(table.amounts(column, whole) if column else np.nan, table.frame.index)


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
