"""Find the shortest travel times on the study's own roads.

A smaller graph with the same travel times between the nodes that matter.

Most nodes are bends, dead ends and minor corners where no trip starts or ends. Such a node is
taken out, and each way through it becomes one arc, as in a contraction hierarchy.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pipeline.arrays import Bools, Columns, Floats, Ints, group_starts, spans
from pipeline.parallel import on_all_cores
from pipeline.size_limits import check_limit
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.settings import TravelSettings

# A node stays if it has more ways through it than this, since they would outweigh it.
_MOST_WAYS_THROUGH = 36
# Rounds end when one would take out less than this share of the nodes that are left.
_LEAST_GAIN = 0.02
EDGES_A_SECOND = 300_000  # roughly, to contract the network and search it
_DISTANCES_AT_ONCE = 500_000
_ARCS_A_SECOND = 15_000_000  # roughly what Dijkstra's search gets through
FEWER_PAIRS = "Set or lower travel.cutoff_min, or raise demand.cell_size_m or candidates.spacing_m."


class Arcs(NamedTuple):
    """Sorted by `start` and then `end`, with at most one arc from a node to another."""

    start: Ints
    end: Ints
    weight: Floats


def cheapest_arcs(start: Ints, end: Ints, weight: Floats) -> Arcs:
    """The least of each bundle of parallel arcs: a sparse matrix would add them up."""
    key = start.astype(np.int64) << 32 | end
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    return Arcs(start[order[first]], end[order[first]], np.minimum.reduceat(weight[order], first))


def shortened(arcs: Arcs, needed: Ints) -> tuple[Arcs, Ints]:
    """The smaller graph with its nodes numbered anew, and the new numbers of the `needed` nodes."""
    count = int(max(arcs.start.max(initial=0), arcs.end.max(initial=0), needed.max())) + 1
    while True:
        leaving = _next_to_leave(arcs, needed, count)
        if leaving.sum() <= _LEAST_GAIN * count:
            return arcs, needed
        number = np.cumsum(~leaving) - 1
        start, end, weight = _bypassing(arcs, leaving)
        arcs, needed = cheapest_arcs(number[start], number[end], weight), number[needed]
        count = int(number[-1]) + 1


def _next_to_leave(arcs: Arcs, needed: Ints, count: int) -> Bools:
    """Nodes with few ways through them, no two of them neighbours."""
    ways = np.bincount(arcs.start, minlength=count) * np.bincount(arcs.end, minlength=count)
    leaving = ways <= _MOST_WAYS_THROUGH
    leaving[needed] = False
    # Ties fall at random, or only the ends of a long chain would go in each round.
    rank = ways + np.random.default_rng(0).random(count)
    clash = leaving[arcs.start] & leaving[arcs.end]
    one, other = arcs.start[clash], arcs.end[clash]
    leaving[np.where(rank[one] > rank[other], one, other)] = False
    return np.asarray(leaving)


def _bypassing(arcs: Arcs, leaving: Bools) -> tuple[Ints, Ints, Floats]:
    """The arcs that stay, and one for each way into a leaving node and out again."""
    start, end, weight = arcs
    first_out, entering = group_starts(start, len(leaving)), np.flatnonzero(leaving[end])
    exits = np.diff(first_out)[end[entering]]
    into, out = np.repeat(entering, exits), spans(first_out[end[entering]], exits)
    onward = start[into] != end[out]
    into, out, stays = into[onward], out[onward], ~(leaving[start] | leaving[end])
    return (
        np.r_[start[stays], start[into]],
        np.r_[end[stays], end[out]],
        np.r_[weight[stays], weight[into] + weight[out]],
    )


def road_graph(roads: Roads, weights: Floats) -> sparse.csr_array:
    """Nodes x nodes, with the weight of the fastest edge from each node to its neighbours."""
    return _as_matrix(_fastest_arcs(roads, weights))


def minutes_in_blocks(
    roads: Roads,
    edge_minutes: Floats,
    driving: Driving,
    origins: Columns,
    targets: Columns,
    cutoff_min: float | None = None,
) -> Iterator[tuple[int, Floats]]:
    """(first origin, origins x targets) blocks of minutes. Both tables have `node_id`.

    A target pays for its `road_m`. An origin does not: generated sites stand on the road, and
    today's stations must be treated alike. A time past `cutoff_min` may come back as infinite.
    """
    starts, ends = np.asarray(origins["node_id"]), np.asarray(targets["node_id"])
    arcs, nodes = shortened(_fastest_arcs(roads, edge_minutes), np.r_[starts, ends])
    graph, (starts, ends) = _as_matrix(arcs, nodes.max() + 1), np.split(nodes, [len(starts)])
    limit = np.inf if cutoff_min is None else max(cutoff_min - driving.startup_min, 0)
    off_road = driving.startup_min + driving.leg_minutes(targets)
    if cutoff_min is None and 4 * len(ends) < len(starts):  # fewer searches, against the traffic
        yield 0, _search(graph.T.tocsr(), starts, limit, ends).T + off_road
        return
    step = max(_DISTANCES_AT_ONCE // max(graph.shape[0], len(ends)), 1)
    firsts = range(0, len(starts), step)
    blocks = on_all_cores(
        partial(_search, graph, ends, limit),
        [starts[first : first + step] for first in firsts],
        seconds=len(starts) * graph.nnz / _ARCS_A_SECOND,
    )
    for first, on_road in zip(firsts, blocks, strict=True):
        yield first, on_road + off_road


def _search(graph: sparse.csr_array, ends: Ints, limit: float, starts: Ints) -> Floats:
    return np.asarray(dijkstra(graph, indices=starts, limit=limit)[:, ends])


def _fastest_arcs(roads: Roads, weights: Floats) -> Arcs:
    best = roads.fastest(weights)
    return Arcs(roads.u[best], roads.v[best], weights[best])


def _as_matrix(arcs: Arcs, least_size: int = 0) -> sparse.csr_array:
    size = max(arcs.start.max(initial=0) + 1, arcs.end.max(initial=0) + 1, least_size)
    weights = np.maximum(arcs.weight, 1e-12)  # a zero would be no edge at all
    rows = group_starts(arcs.start, size).astype(np.int32)
    return sparse.csr_array((weights, arcs.end.astype(np.int32), rows), shape=(size, size))


class Pairs(NamedTuple):
    """One entry a pair that can be used, in order of cell and then of site."""

    cell_id: Ints
    site_id: Ints
    minutes: Floats


def network_pairs(
    roads: Roads,
    driving: Driving,
    sites: Columns,
    cells: Columns,
    travel: TravelSettings,
    name: str,
) -> Pairs:
    """In period `name`. Sites need site_id and node_id; cells, cell_id, node_id and road_m."""
    site_ids, cell_ids = np.asarray(sites["site_id"]), np.asarray(cells["cell_id"])
    if travel.cutoff_min is None:
        check_limit("pairs of cell and site", len(site_ids) * len(cell_ids), FEWER_PAIRS)
    weights, parts, count = driving.edge_minutes(roads, name, travel.periods[name]), [], 0
    for first, block in minutes_in_blocks(roads, weights, driving, sites, cells, travel.cutoff_min):
        site, cell = np.nonzero(block <= (travel.cutoff_min or np.finfo(float).max))
        parts.append((cell_ids[cell], site_ids[first + site], block[site, cell]))
        check_limit("pairs of cell and site", count := count + len(site), FEWER_PAIRS)
    cell_id, site_id, minutes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(cell_id << 32 | site_id, kind="stable")
    return Pairs(cell_id[order], site_id[order], minutes[order])
