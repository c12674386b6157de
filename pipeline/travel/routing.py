"""Shortest travel times on the study's own network."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pipeline.arrays import Floats, Ints
from pipeline.network.settings import ROAD_CLASSES
from pipeline.travel.settings import Period

_DISTANCES_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Driving:
    """How trucks drive. The multipliers on speed come from calibration, and are 1 without it."""

    startup_min: float
    access_speed_kmh: float
    class_multipliers: dict[str, float] = field(default_factory=dict)
    period_multipliers: dict[str, float] = field(default_factory=dict)

    def edge_minutes(self, edges: pd.DataFrame, name: str, period: Period) -> Floats:
        factors = {c: period.factor(c) * self.class_multipliers.get(c, 1) for c in ROAD_CLASSES}
        speed = edges["speed_kmh"] * edges["road_class"].map(factors)
        return np.asarray(0.06 * edges["length_m"] / speed / self.period_multipliers.get(name, 1))

    def leg_minutes(self, places: pd.DataFrame) -> Floats:
        return np.asarray(0.06 * places["road_m"] / self.access_speed_kmh)


def fastest_edges(edges: pd.DataFrame, weights: Floats) -> Ints:
    """Of parallel edges only the best: a sparse matrix would add them up."""
    u, v = edges["u"].to_numpy(), edges["v"].to_numpy()
    order = np.lexsort((weights, v, u))
    return order[np.r_[True, (np.diff(u[order]) != 0) | (np.diff(v[order]) != 0)]]


def road_graph(edges: pd.DataFrame, weights: Floats) -> sparse.csr_array:
    best = fastest_edges(edges, weights)
    u, v = (edges[end].to_numpy(np.int32)[best] for end in "uv")
    size = int(max(u.max(), v.max())) + 1
    return sparse.csr_array((np.maximum(weights[best], 1e-12), (u, v)), shape=(size, size))


def minutes_in_blocks(
    graph: sparse.csr_array,
    driving: Driving,
    origins: pd.DataFrame,
    targets: pd.DataFrame,
    cutoff_min: float | None = None,
) -> Iterator[tuple[int, Floats]]:
    """(first origin, origins x targets) blocks of minutes. Both frames have `node_id`.

    A target pays for its `road_m`. An origin does not: generated sites stand on the road, and
    today's stations must be treated alike.
    """
    step = max(_DISTANCES_AT_ONCE // max(graph.shape[0], len(targets)), 1)
    limit = np.inf if cutoff_min is None else max(cutoff_min - driving.startup_min, 0)
    last_leg = driving.startup_min + driving.leg_minutes(targets)
    for start in range(0, len(origins), step):
        block = origins.iloc[start : start + step]
        on_road = dijkstra(graph, indices=block["node_id"].to_numpy(), limit=limit)
        yield start, on_road[:, targets["node_id"].to_numpy()] + last_leg
