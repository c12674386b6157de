"""The study's CRS and area, and the calls that lie in or near it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.reading.positions import WGS84, Box
from pipeline.reading.records import Records
from pipeline.reading.settings import datum_name
from pipeline.size_limits import check_limit

_OUTLINE_MARGIN_M = 400  # around the outline of the incidents
_ISOLATED_M = 5000  # a point with three neighbours this near is never an outlier
# A call just over the boundary still takes a unit away. One far off is another department's.
_CALL_MARGIN_M = 2000
_SIMPLIFY_TOLERANCE_M = 100


def metric_crs(asked: str, extent: Box) -> pyproj.CRS:
    """The CRS asked for, if it is in true metres here; for `auto`, the extent's UTM zone."""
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
    """Raise InputError for a box, in degrees, far larger than a city or region."""
    west, south, east, north = extent
    square_km = 111.2**2 * (east - west) * (north - south) * np.cos(np.radians(south + north) / 2)
    advice = "Give an inputs.boundary around one city or region."
    check_limit("square kilometres of study area", square_km / 2, advice)


def project(records: Records, crs: pyproj.CRS) -> None:
    """Add `x` and `y` in the study's CRS to the kept rows."""
    records.kept["x"], records.kept["y"] = _projected_xy(records.kept, crs)


def _projected_xy(rows: pd.DataFrame, crs: pyproj.CRS) -> tuple[Floats, Floats]:
    """The x and y of rows with `lon` and `lat`."""
    transformer = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True)
    x, y = transformer.transform(rows["lon"].to_numpy(float), rows["lat"].to_numpy(float))
    return x, y


def as_points(rows: pd.DataFrame, columns: list[str], crs: pyproj.CRS) -> gpd.GeoDataFrame:
    """Rows with `lon` and `lat` as a layer in `crs`. One with no position has no geometry."""
    x, y = _projected_xy(rows, crs)
    points = shapely.points(x, y)
    points[~np.isfinite(x + y)] = None
    return gpd.GeoDataFrame(rows[columns].reset_index(drop=True), geometry=points, crs=crs)


def within(rows: pd.DataFrame, area: shapely.Geometry) -> Bools:
    """Which rows have their `x` and `y` in the area or on its edge."""
    shapely.prepare(area)
    return np.asarray(shapely.intersects_xy(area, rows["x"].to_numpy(), rows["y"].to_numpy()))


def area_around(points: Floats) -> shapely.Geometry:
    """A loose outline of the points, leaving out strays far from any others."""
    rounded = np.unique(np.round(points[np.isfinite(points).all(axis=1)] / 100), axis=0) * 100
    if len(rounded) > 20:
        third_nearest = KDTree(rounded).query(rounded, k=[4])[0][:, 0]
        rounded = rounded[third_nearest <= max(_ISOLATED_M, 10 * np.median(third_nearest))]
    return shapely.concave_hull(shapely.multipoints(rounded), ratio=0.3).buffer(_OUTLINE_MARGIN_M)


def calls_near(
    log: DispatchLog, planned: pd.Series, area: shapely.Geometry, crs: pyproj.CRS, max_units: int
) -> DispatchLog:
    """The calls in or near the area, in order of time, with `x`, `y` and `planned`.

    `planned` holds the rows of those that the study plans for and is judged on.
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
        calls = calls[calls["planned"] | within(calls, buffered)]
    return log.only(calls.sort_values(["time", "row"]))
