"""Choose the study's CRS and area, and select the calls that lie in or near the area."""

from collections.abc import Collection

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError, check_limit
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.positions import WGS84, Box
from pipeline.inputs.records import Records
from pipeline.inputs.settings import datum_name

OUTSIDE = "outside the study area"
_SQUARE_M, _OUTLINE_MARGIN_M = 1000, 800  # the margin reaches past a square's corners
_ISOLATED_M = 5000  # a point with three neighbours this near is never an outlier
# A call just over the boundary still takes a unit away. One far off is another department's.
_CALL_MARGIN_M = 2000
_SIMPLIFY_TOLERANCE_M = 100


def metric_crs(asked: str, extent: Box) -> pyproj.CRS:
    """Return the study's CRS, which must measure true metres where the study lies.

    Args:
        asked: The setting study.crs. "auto" takes the UTM zone of the extent's centre.
        extent: The study's (west, south, east, north), in degrees.

    Raises:
        InputError: The CRS is not projected in metres, or distorts distances here by 5% or more.
    """
    lon, lat = (extent[0] + extent[2]) / 2, (extent[1] + extent[3]) / 2
    if asked == "auto":
        return pyproj.CRS((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)
    crs = pyproj.CRS(WGS84 if datum_name(asked) else asked)
    if not crs.is_projected or crs.axis_info[0].unit_name != "metre":
        raise InputError(
            f"study.crs {asked} is in {crs.axis_info[0].unit_name}, and the study works in metres. "
            "Set it to auto; an input's own CRS belongs under inputs."
        )
    scale = pyproj.Proj(crs).get_factors(lon, lat).parallel_scale
    if not abs(scale - 1) < 0.05:
        raise InputError(
            f"study.crs {asked} stretches distances {scale:.2f} times here. Set it to auto."
        )
    return crs


def check_extent(extent: Box) -> None:
    """Check that a bounding box is not far larger than a city or region.

    Args:
        extent: The box's (west, south, east, north), in degrees.

    Raises:
        InputError: Half of the box's area is past the size limit of a study area.
    """
    west, south, east, north = extent
    square_km = 111.2**2 * (east - west) * (north - south) * np.cos(np.radians(south + north) / 2)
    advice = "Give an inputs.boundary around one city or region."
    check_limit("square kilometres of study area", square_km / 2, advice)


def project(records: Records, crs: pyproj.CRS) -> None:
    """Add the columns `x` and `y`, in `crs`, to the kept rows of `records`, in place."""
    records.kept["x"], records.kept["y"] = _projected_xy(records.kept, crs)


def _projected_xy(rows: pd.DataFrame, crs: pyproj.CRS) -> tuple[Floats, Floats]:
    """Return the x and y in `crs` of rows that have `lon` and `lat`."""
    transformer = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)
    x, y = transformer.transform(rows["lon"].to_numpy(float), rows["lat"].to_numpy(float))
    return x, y


def as_points(rows: pd.DataFrame, columns: list[str], crs: pyproj.CRS) -> gpd.GeoDataFrame:
    """Turn a table into a layer of points.

    Args:
        rows: A table with `lon` and `lat` in WGS84. A row with no position gets no geometry.
        columns: The columns to keep.
        crs: The CRS of the layer.
    """
    x, y = _projected_xy(rows, crs)
    points = shapely.points(x, y)
    points[~np.isfinite(x + y)] = None
    return gpd.GeoDataFrame(rows[columns].reset_index(drop=True), geometry=points, crs=crs)


def within(rows: pd.DataFrame, area: shapely.Geometry) -> Bools:
    """Return whether each row lies in the area or on its edge, shape (rows,).

    Args:
        rows: A table with `x` and `y`.
        area: A polygon in the same CRS.
    """
    shapely.prepare(area)
    return np.asarray(shapely.intersects_xy(area, rows["x"].to_numpy(), rows["y"].to_numpy()))


def area_around(points: Floats) -> shapely.Geometry:
    """Return a buffered concave hull of points, shape (points, 2) in metres, less any outliers."""
    rounded = np.unique(np.round(points[np.isfinite(points).all(axis=1)] / 100), axis=0) * 100
    if len(rounded) > 20:
        third_nearest = KDTree(rounded).query(rounded, k=[4])[0][:, 0]
        rounded = rounded[third_nearest <= max(_ISOLATED_M, 10 * np.median(third_nearest))]
    # The outline is published, so it shows no more than which squares hold a call.
    squares = (np.unique(rounded // _SQUARE_M, axis=0) + 0.5) * _SQUARE_M
    return shapely.concave_hull(shapely.multipoints(squares), ratio=0.3).buffer(_OUTLINE_MARGIN_M)


def calls_near(
    log: DispatchLog,
    planned: pd.Series,
    area: shapely.Geometry,
    crs: pyproj.CRS,
    max_units: int,
    aid_given: Collection[int] = (),
) -> DispatchLog:
    """Select the calls that the study plans for, and any others within 2 km of the area.

    Args:
        log: All calls, with `lon` and `lat`, and the units sent to them.
        planned: The `row` numbers of the calls that the study plans for and is judged on.
        area: The study area, in `crs`.
        crs: The study's CRS.
        max_units: The most units that one call counts as.
        aid_given: The `row` numbers of the calls at which the department helped another. They
            take a unit away however far off they are, so they are moved to within the 2 km.

    Returns:
        The selected calls in order of time, with their units. The calls have `x` and `y` in place
        of `lon` and `lat`, and a boolean `planned`.
    """
    x, y = _projected_xy(log.calls, crs)
    calls = log.calls.drop(columns=["lon", "lat"]).assign(
        x=x,
        y=y,
        planned=log.calls["row"].isin(planned),
        units=log.calls["units"].round().clip(1, max_units).astype(int),
    )
    if not calls["planned"].all():
        # The exact buffer of a real boundary is slow.
        buffered = area.simplify(_SIMPLIFY_TOLERANCE_M).buffer(_CALL_MARGIN_M)
        is_near = calls["planned"] | within(calls, buffered)
        is_moved = ~is_near & calls["row"].isin(aid_given) & np.isfinite(x + y)
        ways = shapely.shortest_line(buffered, shapely.points(calls.loc[is_moved, ["x", "y"]]))
        calls.loc[is_moved, ["x", "y"]] = shapely.get_coordinates(shapely.get_point(ways, 0))
        calls = calls[is_near | is_moved]
    return log.subset(calls.sort_values(["time", "row"]))
