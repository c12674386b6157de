"""Suggest a new study's settings from the city's size and the length of its records."""

import geopandas as gpd
import numpy as np

from pipeline.reading.positions import median_position
from pipeline.reading.records import Records
from pipeline.reading.shapes import shapes_extent
from pipeline.study.area import area_around, check_extent, metric_crs, project
from pipeline.study.intervals import MIN_MONTHS, whole_month_count
from pipeline.study.settings import StudySettings

_KM2_PER_STATION = 8  # a guess: about what four minutes of driving covers
_TARGET_CELLS = 1400  # about the paper's size, which solves in seconds


def suggest_holdout(records: Records, study: StudySettings) -> int | None:
    """Return the months to hold out if the default would leave too few to plan from, or None."""
    months = whole_month_count(records.kept["time"], study)
    return months // 4 if MIN_MONTHS <= months < study.holdout_months + MIN_MONTHS else None


def suggest_params(
    records: Records, polygons: gpd.GeoSeries | None, with_count: bool = False
) -> dict[str, dict[str, int]]:
    """Suggest the cell size, the spacing of candidate sites and the months to hold out.

    Args:
        records: The incidents.
        polygons: The study area. Without it, an outline of the incidents is measured.
        with_count: Whether to suggest a number of stations too.

    Returns:
        The suggested params by section and key, such as `{"demand": {"cell_size_m": 500}, ...}`.
    """
    lon, lat = median_position(records.kept["lon"].to_numpy(), records.kept["lat"].to_numpy())
    crs = metric_crs("auto", (lon, lat, lon, lat))
    if polygons is None:
        project(records, crs)
        area_m2 = area_around(records.kept[["x", "y"]].to_numpy()).area
    else:
        check_extent(shapes_extent(polygons))
        area_m2 = polygons.to_crs(crs).area.sum()
    months = whole_month_count(records.kept["time"])
    cell_m = int(np.clip(round(np.sqrt(area_m2 / _TARGET_CELLS) / 50) * 50, 100, 10_000))
    return {
        # Shorter records are cut into weeks or days, of which the last quarter is held out.
        "study": {"holdout_months": min(12, months // 4)} if months >= MIN_MONTHS else {},
        "demand": {"cell_size_m": cell_m},
        "candidates": {"spacing_m": round(1.3 * cell_m / 50) * 50},
        "model": {"count": int(np.clip(area_m2 / 1e6 / _KM2_PER_STATION, 1, 100))}
        if with_count
        else {},
    }
