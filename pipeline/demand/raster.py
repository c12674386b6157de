"""The monthly surfaces as a GeoTIFF whose pixels are the cells."""

from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.transform import Affine

from pipeline.arrays import Floats
from pipeline.files import atomic


def write_surfaces(
    monthly: Floats, months: list[str], centres: Floats, size: float, crs: pyproj.CRS, path: Path
) -> None:
    """`monthly` is cells x months, a band a month; `centres` and `size` are in metres."""
    west, north = centres[:, 0].min() - size / 2, centres[:, 1].max() + size / 2
    column = ((centres[:, 0] - west) // size).astype(int)
    row = ((north - centres[:, 1]) // size).astype(int)
    band = np.full((row.max() + 1, column.max() + 1), np.nan)
    profile = {
        "driver": "GTiff",
        "height": band.shape[0],
        "width": band.shape[1],
        "count": len(months),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": crs.to_wkt(),
        "transform": Affine(size, 0, west, 0, -size, north),
        "compress": "deflate",
        "interleave": "band",
    }
    with atomic(path) as draft, rasterio.open(draft, "w", **profile) as raster:
        for number, month in enumerate(months, 1):
            band[row, column] = monthly[:, number - 1]
            raster.write(band, number)
            raster.set_band_description(number, month)
            raster.set_band_unit(number, "trucks sent a cell")
