"""Write the monthly demand as a GeoTIFF whose pixels are the cells."""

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
    """Write a GeoTIFF with one band for each month. A pixel that is not a cell holds NaN.

    Args:
        monthly: The trucks sent, shape (cells, months).
        months: The label of each month, which names its band.
        centres: The x and y of the cells' centres in metres, shape (cells, 2).
        size: The side of a cell, in metres.
        crs: The study's CRS.
        path: The file to write.
    """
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
