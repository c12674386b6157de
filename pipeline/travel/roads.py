"""Hold the road network as plain arrays, and model a truck's time on each edge."""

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
    """The road network's directed edges. Every array has shape (edges,).

    Attributes:
        u: The node at which each edge starts.
        v: The node at which it ends.
        length_m: Its length in metres.
        speed_kmh: Its free-flow speed in km/h.
        road_class: Its class, as a position in `ROAD_CLASSES`.
    """

    u: Ints
    v: Ints
    length_m: Floats
    speed_kmh: Floats
    road_class: Ints

    @classmethod
    def of(cls, edges: Columns) -> Self:
        """Build the arrays from the `ROAD_COLUMNS` of the network's layer `edges`."""
        u, v, length_m, speed_kmh, names = (np.asarray(edges[name]) for name in ROAD_COLUMNS)
        road_class = np.select([names == name for name in ROAD_CLASSES], range(len(ROAD_CLASSES)))
        return cls(u.astype(np.int64), v.astype(np.int64), length_m, speed_kmh, road_class)

    @property
    def free_flow_min(self) -> Floats:
        """The minutes to drive each edge at its free-flow speed, shape (edges,)."""
        return np.asarray(_TO_MINUTES * self.length_m / self.speed_kmh)

    def fastest(self, weights: Floats) -> Ints:
        """Choose the edge of least weight among each bundle of edges with the same two ends.

        Args:
            weights: The cost of each edge, such as its minutes, shape (edges,).

        Returns:
            The positions of the chosen edges, sorted by `u` and then `v`.
        """
        order, first, bundle = self._bundles
        least = np.minimum.reduceat(weights[order], first)
        best = np.flatnonzero(weights[order] == least[bundle])
        return order[best[np.diff(bundle[best], prepend=-1) > 0]]

    @cached_property
    def _bundles(self) -> tuple[Ints, Ints, Ints]:
        """The order that sorts edges by their ends, each bundle's start, and each edge's bundle."""
        ends = self.u << 32 | self.v
        order = np.argsort(ends, kind="stable")
        is_first = np.diff(ends[order], prepend=-1) > 0
        return order, np.flatnonzero(is_first), np.cumsum(is_first) - 1


@dataclass(frozen=True)
class DrivingModel:
    """A model of how long trucks take to drive.

    Attributes:
        startup_min: The fixed minutes that each trip takes to get up to speed.
        access_speed_kmh: The speed over the straight leg from the street to a call.
        class_multipliers: Calibration's multiplier on speed, by road class. The default is 1.
        period_multipliers: Calibration's multiplier on speed, by period name. The default is 1.
    """

    startup_min: float
    access_speed_kmh: float
    class_multipliers: dict[str, float] = field(default_factory=dict)
    period_multipliers: dict[str, float] = field(default_factory=dict)

    def edge_minutes(self, roads: Roads, name: str, period: Period) -> Floats:
        """Return the minutes to drive each edge in `period`, called `name`, shape (edges,).

        An edge's speed is the road's, times the period's factor and the two fitted multipliers.
        """
        factors = [
            period.factor(road_class) * self.class_multipliers.get(road_class, 1)
            for road_class in ROAD_CLASSES
        ]
        speed_kmh = roads.speed_kmh * np.array(factors)[roads.road_class]
        minutes = _TO_MINUTES * roads.length_m / speed_kmh
        return np.asarray(minutes / self.period_multipliers.get(name, 1))

    def leg_minutes(self, places: Columns) -> Floats:
        """Return the minutes from the nearest street to each place, shape (places,).

        Args:
            places: Calls or cells with `road_m`, their straight distance from the street in metres.
        """
        return np.asarray(_TO_MINUTES * np.asarray(places["road_m"]) / self.access_speed_kmh)
