"""Read polygon and line layers, in WGS84."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.positions import (
    WGS84,
    Box,
    check_crs_fits,
    extent_of,
    read_positions,
    to_wgs84,
    unwrap_longitudes,
)
from pipeline.inputs.settings import DistrictSource, PointSource, Source
from pipeline.inputs.tables import Table, errors_naming_file, open_table

_ZONE = re.compile(r"^(demand.?)?zone(.?(name|type))?$|^(class|category)$", re.IGNORECASE)
_DISTRICT = re.compile(
    "name|nom|hood|district|ward|borough|quartier|bezirk|barrio|名|区", re.IGNORECASE
)


def read_polygons(source: Source) -> gpd.GeoSeries:
    """Read a file of areas, such as a city's boundary.

    Args:
        source: The file, and the settings for reading it.

    Returns:
        The rows that the filter keeps, repaired and split into single polygons, in WGS84.

    Raises:
        InputError: The file cannot be read, has no polygon, or keeps a row with no geometry.
    """
    with errors_naming_file(source.path):
        return _polygons(open_table(source, "Polygon"), source).reset_index(drop=True)


def read_districts(
    source: DistrictSource, few_names: bool = False
) -> tuple[gpd.GeoDataFrame, str | None]:
    """Read a file of named areas, merging the rows that share a name.

    Args:
        source: The file, and the settings for reading it.
        few_names: Whether many rows are expected to share a name, as those of zones do.

    Returns:
        A layer in WGS84 with a row for each `name`, and the column that the names came from. If no
        column fits, that is None and the districts are numbered.

    Raises:
        InputError: The file cannot be read, has no polygon, or keeps a row with no geometry.
    """
    with errors_naming_file(source.path):
        table = open_table(source, "Polygon")
        polygons = _polygons(table, source)
        zones = list(filter(_ZONE.search, table.columns)) if few_names else []
        column = table.column(source.name, "name") if source.name else next(iter(zones), None)
        column = column or _name_column(table)
    numbered = pd.Series("District " + (table.frame.index + 1).astype(str), table.frame.index)
    names = table.names(column).fillna(numbered) if column else numbered
    polygon_names = names.reindex(polygons.index).fillna("Unnamed").to_numpy()
    named = gpd.GeoDataFrame({"name": polygon_names}, geometry=polygons.to_numpy(), crs=WGS84)
    return named.dissolve("name", as_index=False), column


def shapes_of(table: Table, source: Source) -> gpd.GeoSeries:
    """Read every row's geometry, from the layer itself or from a column of WKT.

    Args:
        table: The opened file.
        source: Its settings, whose `crs` overrides the file's.

    Returns:
        A shape in WGS84 for each row, or None where it has none. The filter is not applied.

    Raises:
        InputError: The file has no geometry, or its coordinates do not fit its CRS.
    """
    geometry = table.geometry
    if geometry is None:
        pattern = r"(?i)(MULTI)?(POLYGON|LINESTRING)"
        wkt = [
            column
            for column in table.columns
            if table.sample(column).str.match(pattern, na=False).any()
        ]
        if not wkt:
            raise InputError(
                "the file has no geometry. Give a GeoPackage, shapefile or GeoJSON, or a table "
                "with a column of WKT."
            )
        text = table.text(wkt[0]).to_numpy(object, na_value=None)
        geometry = gpd.GeoSeries(shapely.from_wkt(text, on_invalid="ignore"))
    declared = None if source.crs == "auto" else source.crs
    crs = declared or (geometry.crs.to_string() if geometry.crs else WGS84)
    x, y = shapely.get_coordinates(geometry.to_numpy()).T
    check_crs_fits(x, y, crs, "the geometry")

    def convert(points: Floats) -> Floats:
        converted = np.column_stack(to_wgs84(points[:, 0], points[:, 1], crs))
        if np.isnan(converted).any():
            raise InputError(
                f"some coordinates are impossible in {crs}. Check `crs`, and that x and y are not "
                "swapped."
            )
        return np.column_stack([unwrap_longitudes(converted[:, 0]), converted[:, 1]])

    return gpd.GeoSeries(shapely.transform(geometry.to_numpy(), convert), crs=WGS84)


def shapes_or_points(table: Table, source: PointSource, near: Box | None = None) -> gpd.GeoSeries:
    """Return each row's geometry or, if the file has none, a point from its coordinates.

    The shapes are in WGS84, and None where a row has no position. `near` is the study's extent.
    """
    has_outlines = any(
        table.sample(column).str.match("(?i)(MULTI)?POLYGON").any() for column in table.columns
    )
    if table.geometry is not None or has_outlines:
        return shapes_of(table, source)
    positions = read_positions(table, source, near)
    points = shapely.points(positions.lon, positions.lat)
    return gpd.GeoSeries(np.where(np.isfinite(positions.lon), points, None), crs=WGS84)


def shapes_extent(shapes: gpd.GeoSeries | gpd.GeoDataFrame) -> Box:
    """Return the west, south, east and north of some shapes, in WGS84 degrees.

    Args:
        shapes: Shapes in any CRS. If they straddle the antimeridian, the east is over 180.

    Raises:
        InputError: Every shape is missing or empty.
    """
    points = shapely.get_coordinates(shapes.to_crs(WGS84).geometry.to_numpy())
    if not len(points):
        raise InputError("no row has a geometry. Export the layer again.")
    return extent_of(*points.T)


def _polygons(table: Table, source: Source) -> gpd.GeoSeries:
    """Return the selected rows as valid single polygons, each indexed by its row."""
    shapes = shapes_of(table, source)[table.selected(source)]
    if (blank := (shapes.isna() | shapes.is_empty).to_numpy()).any():
        raise InputError(
            f"row {shapes.index[blank][0] + 1} has no usable geometry. Mend it, or leave it "
            "out with `where_not`."
        )
    parts = shapes.make_valid().explode().explode()
    polygons = parts[parts.geom_type == "Polygon"]
    if polygons.empty:  # a boundary that was drawn as a line
        polygons = parts[parts.geom_type == "LineString"].polygonize()
    if polygons.empty:
        raise InputError("the file holds no polygon. Give a layer of areas.")
    return polygons


def _name_column(table: Table) -> str | None:
    """Guess the column of district names, among those that tell most rows apart.

    Words are preferred to numbers, and then a header such as "name" or "ward" to any other.
    """
    cells = {column: table.names(column) for column in table.columns}
    scores = {
        column: (text.str.contains(r"[^\W\d]{2}").mean() > 0.5, bool(_DISTRICT.search(column)))
        for column, text in cells.items()
        if text.nunique() > len(text) / 2 and text.str.len().max() < 80
    }
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and any(scores[best]) else None
