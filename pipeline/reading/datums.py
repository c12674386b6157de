"""The shifted datums of Chinese maps, GCJ-02 and BD-09."""

import numpy as np
import prcoords

from pipeline.arrays import Floats

_CONVERSIONS = {
    ("gcj02", "wgs84"): prcoords.gcj_wgs_bored,
    ("bd09", "wgs84"): prcoords.bd_wgs_bored,
    ("wgs84", "gcj02"): prcoords.wgs_gcj,
}


def shift(lon: Floats, lat: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Degrees from gcj02 or bd09 to wgs84, or from wgs84 to gcj02. NaN stays NaN."""
    known = np.isfinite(lon) & np.isfinite(lat)
    points = lat[known] + 1j * lon[known]
    # The shift changes by under half a metre in 100 m, so a large file shares it among neighbours.
    anchors, position = np.unique(
        points.round(3) if len(points) > 50_000 else points, return_inverse=True
    )
    convert = _CONVERSIONS[source, target]
    moved = np.array([complex(*convert((p.real, p.imag), False)) for p in anchors.tolist()])
    result = np.full(len(lon), complex(np.nan, np.nan))
    result[known] = points + (moved - anchors)[position]
    return result.imag, result.real
