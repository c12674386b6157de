"""Pool the grid's cells into areas from which no single call can be located."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints
from pipeline.geometry import coordinates

SMALLEST_SQUARE_M = 500
FEWEST_PLACES = 10
_SAME_PLACE_M = 25  # many calls to one address count as one place


@dataclass(frozen=True)
class PooledDemand:
    """A division of the cells into pools, each with calls at `FEWEST_PLACES` places or more.

    The study's own density will not do for a report: in a small town each call is a blob in it.

    Attributes:
        pool: Each cell's pool, shape (cells,). It is 0 for what is left over, which has too few
            calls to show.
        trucks: Each cell's even share of the trucks sent to its pool, shape (cells,).
    """

    pool: Ints
    trucks: Floats

    @classmethod
    def of(cls, centres: Floats, incidents: gpd.GeoDataFrame) -> Self:
        """Pool the cells by squares, and what is left of them by squares of twice the side, and on.

        Args:
            centres: The cells' centres in metres, shape (cells, 2).
            incidents: Points in the same CRS, with the `units` sent to each.
        """
        xy, cells = coordinates(incidents), len(centres)
        cell = KDTree(centres).query(xy)[1]
        first_at_place = np.unique(xy // _SAME_PLACE_M, axis=0, return_index=True)[1]
        places = np.bincount(cell[first_at_place], minlength=cells)
        pool, side_m = np.zeros(cells, dtype=int), SMALLEST_SQUARE_M
        offsets = centres - centres.min(axis=0)
        while not pool.all():
            left = np.flatnonzero(pool == 0)
            square = np.unique(offsets[left] // side_m, axis=0, return_inverse=True)[1].ravel()
            has_enough = np.bincount(square, places[left])[square] >= FEWEST_PLACES
            pool[left[has_enough]] = pool.max() + 1 + square[has_enough]
            if side_m > offsets.max():
                break
            side_m *= 2
        return cls(pool, _evened(np.bincount(cell, incidents["units"], cells), pool))

    def evened(self, values: Floats) -> Floats:
        """Return the mean of the values in each cell's pool, or 0 if in none, shape (cells,)."""
        return _evened(values, self.pool)


def _evened(values: Floats | Ints, pool: Ints) -> Floats:
    means = np.bincount(pool, values) / np.bincount(pool).clip(1)
    return np.where(pool > 0, means[pool], 0.0)
