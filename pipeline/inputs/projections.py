"""Find the projected CRS of positions whose file does not name one."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pyproj
from pyproj.aoi import AreaOfInterest
from pyproj.database import CRSInfo, query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from pipeline.arrays import Bools, Floats, even_sample
from pipeline.inputs.ambiguity import Reading, ReadingQuestion

_LARGEST_DATUM_SHIFT, _LARGEST_ERROR_M = 3000, 150  # the latter allows for rounding to 100 m
_SAME_READING_M = 10  # the editions of one datum differ by less
_POINTS_TRIED, _MOST_READINGS = 300, 4
_SUPERSEDED = "WGS 72"  # which is so near WGS 84 that it fits as well, and so is put last


def crs_that_fits(x: Floats, y: Floats, lon: Floats, lat: Floats) -> str | None:
    """Return the projected CRS in which some points have this x and y, or None if none fits."""
    errors_m = {}
    for crs, _ in _used_at(float(np.median(lon)), float(np.median(lat))):
        with suppress(ProjError):
            # The projection alone is quick, and rules out nearly all.
            east, north = pyproj.Proj(crs)(lon, lat)
            if np.median(np.hypot(east - x, north - y)) < _LARGEST_DATUM_SHIFT:
                errors_m[crs] = round(_metres_apart(_in_degrees(x, y, crs), (lon, lat)))
    best = min(errors_m, key=lambda crs: (errors_m[crs], int(crs[5:])), default=None)
    return best if best and errors_m[best] <= _LARGEST_ERROR_M else None


def projection_question(
    x: Floats, y: Floats, middle: tuple[float, float], is_near: Callable[[Floats, Floats], Bools]
) -> ReadingQuestion | None:
    """Return a choice among the CRSs that put most points by the other layers, if any does.

    Args:
        x: The points' eastings, which may be NaN, shape (points,).
        y: Their northings.
        middle: The longitude and latitude of the middle of the study's other layers.
        is_near: Marks the longitudes and latitudes that lie among those layers.
    """
    known = np.flatnonzero(np.isfinite(x + y))
    rows = known[even_sample(_POINTS_TRIED, len(known))]
    x, y = x[rows], y[rows]
    alike: list[list[tuple[str, str, tuple[Floats, Floats]]]] = []
    for crs, info in _used_at(*middle):
        with suppress(ProjError), np.errstate(invalid="ignore"):
            if is_near(*pyproj.Proj(crs)(x, y, inverse=True)).mean() > 0.5:
                places = _in_degrees(x, y, crs)
                same = [g for g in alike if _metres_apart(g[0][2], places) < _SAME_READING_M]
                if not same:
                    alike.append([])
                (same or alike[-1:])[0].append((crs, info.name, places))
    # Of those that fit equally, a datum in use has several editions and an obsolete one has few.
    alike.sort(key=lambda group: (round(is_near(*group[0][2]).mean(), 1), len(group)), reverse=True)
    alike.sort(key=lambda group: _SUPERSEDED in group[0][1])
    choices = [group[0] for group in alike[:_MOST_READINGS]]
    readings: list[Reading] = []
    for crs, name, (lon, lat) in choices:
        leads_to = {"rows that lie among the other files": f"{is_near(lon, lat).mean():.0%}"}
        if readings:
            apart_m = _metres_apart(choices[0][2], (lon, lat))
            leads_to["distance from the first reading"] = f"{apart_m:,.0f} m"
        samples = [f"{x[n]:.10g}, {y[n]:.10g} is {lat[n]:.5f}, {lon[n]:.5f}" for n in range(len(x))]
        readings.append(Reading(f"they are in {name}", {"crs": crs}, samples[:2], leads_to))
    asks = (
        "The positions are not degrees. Which map projection are they in? The likeliest is first, "
        "but check it on a map or in the publisher's metadata."
    )
    return ReadingQuestion(asks, readings) if readings else None


def _used_at(lon: float, lat: float) -> Iterator[tuple[str, CRSInfo]]:
    """Yield the projected CRSs that are meant for a place, the lowest code first."""
    area = AreaOfInterest(lon, lat, lon, lat)
    known = query_crs_info("EPSG", PJType.PROJECTED_CRS, area, contains=True)
    known.sort(key=lambda info: (_SUPERSEDED in info.name, int(info.code)))
    yield from ((f"EPSG:{info.code}", info) for info in known)


def _in_degrees(x: Floats, y: Floats, crs: str) -> tuple[Floats, Floats]:
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return lon, lat


def _metres_apart(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> float:
    return float(np.median(pyproj.Geod(ellps="WGS84").inv(*one, *other)[2]))
