"""A smaller graph with the same travel times between the nodes that matter.

Most nodes are bends, dead ends and minor corners where no trip starts or ends. Such a node is
taken out, and each way through it becomes one arc, as in a contraction hierarchy.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_starts, spans

# A node stays if it has more ways through it than this, since they would outweigh it.
_MOST_WAYS_THROUGH = 36
# Rounds end when one would take out less than this share of the nodes that are left.
_LEAST_GAIN = 0.02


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
