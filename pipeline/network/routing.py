"""Model a truck's time on each road, and find the shortest travel times on the study's own roads.

`network_pairs` gives a period's times from sites to cells, and `minutes_in_blocks` the times
between any places. Both contract the graph before they run Dijkstra's search. Most nodes are bends,
dead ends and minor corners where no trip starts or ends. Such a node is removed, and each path
through it becomes one shortcut arc, as in a contraction hierarchy. The times between the remaining
nodes do not change.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pipeline.arrays import Bools, Columns, Floats, Ints, concatenated_ranges, group_starts
from pipeline.errors import check_limit
from pipeline.inputs.settings import ROAD_CLASSES
from pipeline.network.settings import Period, TravelSettings
from pipeline.parallel import parallel_map

ROAD_COLUMNS = {"u": "i8", "v": "i8", "length_m": "f8", "speed_kmh": "f8", "road_class": "U16"}
# Metres over km/h, times this, is minutes: 60 minutes an hour over 1,000 metres a kilometre.
_TO_MINUTES = 60 / 1000
EDGES_A_SECOND = 300_000  # the rough rate at which a network is contracted and searched
_ARCS_A_SECOND = 15_000_000  # the rough rate of Dijkstra's search alone
_DISTANCES_AT_ONCE = 500_000  # in one block of searches, to bound memory
# A node is not contracted if it would need more shortcuts than this, since they would outweigh it.
_MAX_SHORTCUTS = 36
# Contraction ends when a round would remove no more than this share of the remaining nodes.
_MIN_REMOVED_SHARE = 0.02
FEWER_PAIRS_ADVICE = (
    "Set or lower travel.cutoff_min, or raise demand.cell_size_m or candidates.spacing_m."
)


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


class Arcs(NamedTuple):
    """A directed graph's arcs, sorted by `start` and then `end`, with no two in parallel."""

    start: Ints
    end: Ints
    weight: Floats


class Pairs(NamedTuple):
    """The travel times of the usable pairs, sorted by cell and then by site.

    Attributes:
        cell_id: The destination, shape (pairs,).
        site_id: The origin, shape (pairs,).
        minutes: The travel time, shape (pairs,).
    """

    cell_id: Ints
    site_id: Ints
    minutes: Floats


def network_pairs(
    roads: Roads,
    driving: DrivingModel,
    sites: Columns,
    cells: Columns,
    travel: TravelSettings,
    name: str,
) -> Pairs:
    """Find the fastest time from each site to each cell in one period.

    Args:
        roads: The road network.
        driving: The driving model.
        sites: A table with site_id and node_id.
        cells: A table with cell_id, node_id and road_m.
        travel: The settings that hold the periods and the cut-off.
        name: The period's name.

    Returns:
        The pairs that have a route, within travel.cutoff_min if that is set.

    Raises:
        InputError: The number of pairs is past the size limit.
    """
    site_ids, cell_ids = np.asarray(sites["site_id"]), np.asarray(cells["cell_id"])
    if travel.cutoff_min is None:
        check_limit("pairs of cell and site", len(site_ids) * len(cell_ids), FEWER_PAIRS_ADVICE)
    weights, parts, count = driving.edge_minutes(roads, name, travel.periods[name]), [], 0
    for first, block in minutes_in_blocks(roads, weights, driving, sites, cells, travel.cutoff_min):
        site, cell = np.nonzero(block <= (travel.cutoff_min or np.finfo(float).max))
        parts.append((cell_ids[cell], site_ids[first + site], block[site, cell]))
        count = count + len(site)
        check_limit("pairs of cell and site", count, FEWER_PAIRS_ADVICE)
    cell_id, site_id, minutes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(cell_id << 32 | site_id, kind="stable")
    return Pairs(cell_id[order], site_id[order], minutes[order])


def minutes_in_blocks(
    roads: Roads,
    edge_minutes: Floats,
    driving: DrivingModel,
    origins: Columns,
    targets: Columns,
    cutoff_min: float | None = None,
) -> Iterator[tuple[int, Floats]]:
    """Yield the travel times from origins to targets, for a block of origins at a time.

    A time includes the start-up allowance and the leg from the street to the target. An origin has
    no such leg: generated sites stand on the road, and today's stations must be treated alike.

    Args:
        roads: The road network.
        edge_minutes: The minutes to drive each edge, shape (edges,).
        driving: The driving model, for the allowance and the leg.
        origins: A table with node_id.
        targets: A table with node_id and road_m.
        cutoff_min: If given, a time longer than this may be returned as infinite.

    Yields:
        The position of the block's first origin, and the minutes, shape (origins in the block,
        targets). They are infinite where there is no route.
    """
    starts, ends = np.asarray(origins["node_id"]), np.asarray(targets["node_id"])
    arcs, nodes = contract_graph(_fastest_arcs(roads, edge_minutes), np.r_[starts, ends])
    graph, (starts, ends) = _as_matrix(arcs, nodes.max() + 1), np.split(nodes, [len(starts)])
    limit = np.inf if cutoff_min is None else max(cutoff_min - driving.startup_min, 0)
    off_road = driving.startup_min + driving.leg_minutes(targets)
    if cutoff_min is None and 4 * len(ends) < len(starts):  # fewer searches, run backwards
        yield 0, _search(graph.T.tocsr(), starts, limit, ends).T + off_road
        return
    block_size = max(_DISTANCES_AT_ONCE // max(graph.shape[0], len(ends)), 1)
    block_starts = range(0, len(starts), block_size)
    blocks = parallel_map(
        partial(_search, graph, ends, limit),
        [starts[first : first + block_size] for first in block_starts],
        seconds=len(starts) * graph.nnz / _ARCS_A_SECOND,
    )
    for first, on_road in zip(block_starts, blocks, strict=True):
        yield first, on_road + off_road


def road_graph(roads: Roads, weights: Floats) -> sparse.csr_array:
    """Return the network as a sparse adjacency matrix, shape (nodes, nodes).

    Args:
        roads: The road network.
        weights: The cost of each edge, shape (edges,). Of parallel edges, the cheapest is kept.
    """
    return _as_matrix(_fastest_arcs(roads, weights))


def contract_graph(arcs: Arcs, needed: Ints) -> tuple[Arcs, Ints]:
    """Remove nodes from a graph without changing the distances between the `needed` nodes.

    Returns:
        The smaller graph, with its nodes renumbered, and the new numbers of the `needed` nodes.
    """
    node_count = int(max(arcs.start.max(initial=0), arcs.end.max(initial=0), needed.max())) + 1
    while True:
        removed = _nodes_to_remove(arcs, needed, node_count)
        if removed.sum() <= _MIN_REMOVED_SHARE * node_count:
            return arcs, needed
        new_id = np.cumsum(~removed) - 1
        start, end, weight = _arcs_with_shortcuts(arcs, removed)
        arcs, needed = cheapest_arcs(new_id[start], new_id[end], weight), new_id[needed]
        node_count = int(new_id[-1]) + 1


def cheapest_arcs(start: Ints, end: Ints, weight: Floats) -> Arcs:
    """Keep the cheapest of each bundle of parallel arcs, which a sparse matrix would add up."""
    key = start.astype(np.int64) << 32 | end
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    return Arcs(start[order[first]], end[order[first]], np.minimum.reduceat(weight[order], first))


def _nodes_to_remove(arcs: Arcs, needed: Ints, node_count: int) -> Bools:
    """Mark nodes that need few shortcuts, no two of them neighbours, shape (nodes,)."""
    shortcuts = np.bincount(arcs.start, minlength=node_count) * np.bincount(
        arcs.end, minlength=node_count
    )
    removed = shortcuts <= _MAX_SHORTCUTS
    removed[needed] = False
    # Ties fall at random, or only the ends of a long chain would go in each round.
    rank = shortcuts + np.random.default_rng(0).random(node_count)
    adjacent = removed[arcs.start] & removed[arcs.end]
    tail, head = arcs.start[adjacent], arcs.end[adjacent]
    removed[np.where(rank[tail] > rank[head], tail, head)] = False
    return np.asarray(removed)


def _arcs_with_shortcuts(arcs: Arcs, removed: Bools) -> tuple[Ints, Ints, Floats]:
    """Return the arcs that remain, and a shortcut for each path through a removed node."""
    start, end, weight = arcs
    first_out, entering = group_starts(start, len(removed)), np.flatnonzero(removed[end])
    out_degree = np.diff(first_out)[end[entering]]
    arc_in, arc_out = (
        np.repeat(entering, out_degree),
        concatenated_ranges(first_out[end[entering]], out_degree),
    )
    not_a_loop = start[arc_in] != end[arc_out]
    arc_in, arc_out, stays = (
        arc_in[not_a_loop],
        arc_out[not_a_loop],
        ~(removed[start] | removed[end]),
    )
    return (
        np.r_[start[stays], start[arc_in]],
        np.r_[end[stays], end[arc_out]],
        np.r_[weight[stays], weight[arc_in] + weight[arc_out]],
    )


def _search(graph: sparse.csr_array, ends: Ints, limit: float, starts: Ints) -> Floats:
    """Return the shortest distances up to `limit`, shape (starts, ends)."""
    return np.asarray(dijkstra(graph, indices=starts, limit=limit)[:, ends])


def _fastest_arcs(roads: Roads, weights: Floats) -> Arcs:
    best = roads.fastest(weights)
    return Arcs(roads.u[best], roads.v[best], weights[best])


def _as_matrix(arcs: Arcs, min_size: int = 0) -> sparse.csr_array:
    size = max(arcs.start.max(initial=0) + 1, arcs.end.max(initial=0) + 1, min_size)
    weights = np.maximum(arcs.weight, 1e-12)  # a zero would be no edge at all
    rows = group_starts(arcs.start, size).astype(np.int32)
    return sparse.csr_array((weights, arcs.end.astype(np.int32), rows), shape=(size, size))
