"""The network's edges as plain arrays, and how long a truck takes on each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from pipeline.arrays import Columns, Floats, Ints
from pipeline.network.settings import ROAD_CLASSES
from pipeline.travel.settings import Period

ROAD_COLUMNS = {"u": "i8", "v": "i8", "length_m": "f8", "speed_kmh": "f8", "road_class": "U16"}
# Metres over km/h, times this, is minutes: 60 minutes an hour over 1,000 metres a kilometre.
_TO_MINUTES = 60 / 1000


@dataclass(frozen=True)
class Roads:
    """One entry a directed edge, from node `u` to node `v`."""

    u: Ints
    v: Ints
    length_m: Floats
    speed_kmh: Floats
    road_class: Ints  # a position in ROAD_CLASSES

    @classmethod
    def of(cls, edges: Columns) -> Self:
        """From the ROAD_COLUMNS of the layer `edges`."""
        u, v, length_m, speed_kmh, names = (np.asarray(edges[name]) for name in ROAD_COLUMNS)
        road_class = np.select([names == name for name in ROAD_CLASSES], range(len(ROAD_CLASSES)))
        return cls(u.astype(np.int64), v.astype(np.int64), length_m, speed_kmh, road_class)

    @property
    def free_flow_min(self) -> Floats:
        """Each edge's minutes at its full speed."""
        return np.asarray(_TO_MINUTES * self.length_m / self.speed_kmh)

    def fastest(self, weights: Floats) -> Ints:
        """Of each bundle of parallel edges, the one of least weight; in order of `u`, then `v`."""
        order, first, bundle = self._bundles
        least = np.minimum.reduceat(weights[order], first)
        best = np.flatnonzero(weights[order] == least[bundle])
        return order[best[np.diff(bundle[best], prepend=-1) > 0]]

    @cached_property
    def _bundles(self) -> tuple[Ints, Ints, Ints]:
        """The edges in order of their ends, where each bundle begins, and each edge's bundle."""
        ends = self.u << 32 | self.v
        order = np.argsort(ends, kind="stable")
        is_first = np.diff(ends[order], prepend=-1) > 0
        return order, np.flatnonzero(is_first), np.cumsum(is_first) - 1


@dataclass(frozen=True)
class Driving:
    """How trucks drive. The multipliers on speed come from calibration, and are 1 without it."""

    startup_min: float
    access_speed_kmh: float
    class_multipliers: dict[str, float] = field(default_factory=dict)
    period_multipliers: dict[str, float] = field(default_factory=dict)

    def edge_minutes(self, roads: Roads, name: str, period: Period) -> Floats:
        """Minutes to drive each edge in the period called `name`.

        Its speed is the road's, times the period's factor and the two fitted multipliers.
        """
        factors = [
            period.factor(road_class) * self.class_multipliers.get(road_class, 1)
            for road_class in ROAD_CLASSES
        ]
        speed_kmh = roads.speed_kmh * np.array(factors)[roads.road_class]
        minutes = _TO_MINUTES * roads.length_m / speed_kmh
        return np.asarray(minutes / self.period_multipliers.get(name, 1))

    def leg_minutes(self, places: Columns) -> Floats:
        """Minutes over the straight `road_m` from the nearest street to each call or cell."""
        return np.asarray(_TO_MINUTES * np.asarray(places["road_m"]) / self.access_speed_kmh)
