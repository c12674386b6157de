"""Find the CRS of a pair of columns, from the rows that also have a longitude and a latitude."""

import numpy as np
import pyproj
from pyproj.aoi import AreaOfInterest
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import ProjError

from pipeline.arrays import Floats

_LARGEST_DATUM_SHIFT, _LARGEST_ERROR_M = 3000, 150  # the latter allows for rounding to 100 m


def crs_that_fits(x: Floats, y: Floats, lon: Floats, lat: Floats) -> str | None:
    """Return the projected CRS in which some points have this x and y, or None if none fits."""
    middle = float(np.median(lon)), float(np.median(lat))
    area, errors_m = AreaOfInterest(*middle, *middle), {}
    for known in query_crs_info("EPSG", PJType.PROJECTED_CRS, area, contains=True):
        crs = f"EPSG:{known.code}"
        try:
            # The projection alone is quick, and rules out nearly all.
            east, north = pyproj.Proj(crs)(lon, lat)
            if np.median(np.hypot(east - x, north - y)) < _LARGEST_DATUM_SHIFT:
                found = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
                errors_m[crs] = round(
                    np.median(pyproj.Geod(ellps="WGS84").inv(*found, lon, lat)[2])
                )
        except ProjError:
            continue
    best = min(errors_m, key=lambda crs: (errors_m[crs], int(crs[5:])), default=None)
    return best if best and errors_m[best] <= _LARGEST_ERROR_M else None
