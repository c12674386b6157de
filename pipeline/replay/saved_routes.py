"""Save the driving times from today's stations to the calls, which most later stages need.

The file only saves time. Whatever it lacks, or has for other roads or speeds, is searched afresh.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.arrays import Floats, Ints
from pipeline.files import atomic, reading_stored
from pipeline.travel.roads import Roads


class PeriodRoutes(NamedTuple):
    """The driving times in one period.

    Attributes:
        digest: The `roads_digest` of the roads and speeds that they are for.
        ends: The road nodes of the calls, in rising order, shape (ends,).
        seconds: The time from each origin to each of them, shape (ends, origins).
    """

    digest: str
    ends: Ints
    seconds: NDArray[np.float32]


def roads_digest(roads: Roads, edge_minutes: Floats) -> str:
    """Return a digest of a network and the minutes to drive each of its edges."""
    parts = (array.tobytes() for array in (roads.u, roads.v, edge_minutes))
    return hashlib.sha256(b"".join(parts)).hexdigest()


@dataclass(frozen=True)
class SavedRoutes:
    """A file of driving times between road nodes. It need not exist."""

    path: Path

    def write(self, origins: Ints, periods: Mapping[str, PeriodRoutes]) -> None:
        """Save the times from some distinct nodes in each period, by the period's name."""
        arrays = {
            f"{name}.{key}": np.asarray(value)
            for name, routes in periods.items()
            for key, value in routes._asdict().items()
        }
        with atomic(self.path) as draft:
            np.savez(draft, allow_pickle=False, origins=origins, **arrays)

    def has_origins(self, origins: Ints) -> NDArray[np.bool_]:
        """Mark the nodes from which times are saved, shape (origins,)."""
        if not self.path.exists():
            return np.zeros(len(origins), dtype=bool)
        with reading_stored(self.path), np.load(self.path) as file:
            return np.isin(origins, file["origins"])

    def between(
        self, period: str, digest: str, origins: Ints, ends: Ints
    ) -> NDArray[np.float32] | None:
        """Return the seconds from some saved origins, shape (ends, origins), if all are there.

        Args:
            period: The period's name.
            digest: The `roads_digest` of the roads and speeds that are wanted.
            origins: Nodes that `has_origins` marks.
            ends: The nodes to reach.
        """
        with reading_stored(self.path), np.load(self.path) as file:
            if f"{period}.digest" not in file or file[f"{period}.digest"] != digest:
                return None
            rows = pd.Index(file[f"{period}.ends"]).get_indexer(ends)
            if (rows < 0).any():
                return None
            columns = pd.Index(file["origins"]).get_indexer(origins)
            return np.asarray(file[f"{period}.seconds"][rows].take(columns, axis=1))
