"""Mend a table of driving times after a few roads are closed or added, with few new searches."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pipeline.arrays import Bools, Ints

Seconds = NDArray[np.float32]
_MOST_JUNCTIONS = 16  # each takes two searches of the whole network
_ROUNDING_S = 0.01


def rerouted(
    seconds: Seconds,
    graphs: tuple[sparse.csr_array, sparse.csr_array],
    origins: Ints,
    ends: Ints,
    search: Callable[[Ints, Ints], Seconds],
) -> Seconds:
    """Return the times on the changed roads, shape (ends, origins). They equal a full search's.

    A trip is searched again only if it ran over a closed road. One that gains by a new road passes
    a junction of that road, and so is the sum of the times to and from there.

    Args:
        seconds: The times on today's roads, with NaN for any that is not known.
        graphs: Today's roads and the changed ones, as minutes between nodes.
        origins: The node of each column.
        ends: The node of each row.
        search: Finds the times on the changed roads, given some origins and some ends.
    """
    old, new = graphs
    size = max(old.shape[0], new.shape[0])
    old, new = (_with_size(graph, size) for graph in graphs)
    start, end = (old != new).nonzero()
    before, after = (
        np.ravel(graph[start, end]) if len(start) else np.zeros(0) for graph in (old, new)
    )
    is_closed = (before > 0) & ((after == 0) | (after > before))
    # Whatever drives over a new road gets onto it at one of today's nodes.
    heads = np.unique(end[is_closed])
    entries = np.unique(start[~is_closed & (start < graphs[0].shape[0])])
    if len(heads) + len(entries) > _MOST_JUNCTIONS:
        return search(origins, ends)
    seconds, is_unknown = seconds.copy(), np.isnan(seconds)
    tails = np.unique(start[is_closed])
    to_tail, from_head = _to(old, tails, origins), _from(old, heads, ends)
    for tail, head, minutes in zip(
        start[is_closed], end[is_closed], before[is_closed], strict=True
    ):
        to_head = to_tail[tails.searchsorted(tail)] + np.float32(60 * minutes - _ROUNDING_S)
        is_unknown |= np.add.outer(from_head[heads.searchsorted(head)], to_head) < seconds
    for onward, so_far in zip(_from(new, entries, ends), _to(new, entries, origins), strict=True):
        np.minimum(seconds, np.add.outer(onward, so_far), out=seconds)
    rows, columns = _fewest_searches(is_unknown)
    if len(columns):
        wanted = np.flatnonzero(is_unknown[:, columns].any(axis=1))
        seconds[np.ix_(wanted, columns)] = search(origins[columns], ends[wanted])
    if len(rows):
        seconds[rows] = _to(new, ends[rows], origins)
    return seconds


def _with_size(graph: sparse.csr_array, size: int) -> sparse.csr_array:
    graph = graph.copy()
    graph.resize((size, size))
    return graph


def _from(graph: sparse.csr_array, sources: Ints, targets: Ints) -> Seconds:
    """Return the seconds from each source to each target, shape (sources, targets)."""
    found = [dijkstra(graph, indices=source)[targets] for source in sources]
    return (60 * np.reshape(found, (len(sources), len(targets)))).astype(np.float32)


def _to(graph: sparse.csr_array, targets: Ints, sources: Ints) -> Seconds:
    """Return the seconds to each target from each source, shape (targets, sources)."""
    return _from(graph.T.tocsr() if len(targets) else graph, targets, sources)


def _fewest_searches(is_unknown: Bools) -> tuple[Ints, Ints]:
    """Return few rows and columns that together hold every marked entry."""
    order = np.argsort(-is_unknown.sum(axis=0), kind="stable")
    # A row is done once the columns are searched as far as its last marked one.
    needs = (is_unknown[:, order] * np.arange(1, len(order) + 1, dtype=np.int32)).max(axis=1)
    rows_left = len(needs) - np.bincount(needs, minlength=len(order) + 1).cumsum()
    count = int((np.arange(len(order) + 1) + 4 * rows_left).argmin())
    return np.flatnonzero(needs > count), order[:count]
