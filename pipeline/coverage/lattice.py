"""A fine lattice of places over the study area, and the outlines of those that are alike."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats, Ints

_PLACES, _FINEST_M = 10_000, 50


@dataclass(frozen=True)
class Lattice:
    """About 10,000 squares, which are finer than the demand cells in all but a vast area.

    Attributes:
        area: The study area.
        side_m: The side of a square, in metres.
        xy: The centres that lie in the area, shape (places, 2).
    """

    area: shapely.Geometry
    side_m: float
    xy: Floats

    @classmethod
    def over(cls, area: shapely.Geometry) -> Self:
        """Lay the lattice over an area."""
        side_m = float(max(round(np.sqrt(area.area / _PLACES), -1), _FINEST_M))
        west, south, east, north = np.array(area.bounds) // side_m
        x, y = np.meshgrid(np.arange(west, east + 1), np.arange(south, north + 1))
        xy = (np.c_[x.ravel(), y.ravel()] + 0.5) * side_m
        shapely.prepare(area)
        return cls(area, side_m, xy[shapely.intersects_xy(area, *xy.T)])

    def outlines(self, label: Ints) -> pd.Series:
        """Return the outline of the squares with each label, by label. One below 0 has none."""
        from rasterio import Affine, features  # which few stages need

        square = (self.xy // self.side_m).astype(int)
        corner = square.min(axis=0)
        raster = np.full((square.max(axis=0) - corner + 1)[::-1], -1, dtype=np.int32)
        raster[tuple((square - corner).T[::-1])] = label
        west, south = corner * self.side_m
        transform = Affine(self.side_m, 0, west, 0, self.side_m, south)
        pieces = list(features.shapes(raster, raster >= 0, transform=transform))
        polygons = pd.Series([shapely.geometry.shape(piece) for piece, _ in pieces], dtype=object)
        return polygons.groupby([int(value) for _, value in pieces]).agg(shapely.union_all)
