"""Array type aliases, percentiles, and a few NumPy helpers that many packages share."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
_CELLS_A_BLOCK = 100_000


class Columns(Protocol):
    """A table of equally long columns, looked up by name: a data frame or a dict of arrays."""

    def __getitem__(self, name: str, /) -> Any: ...


def concatenated_ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return the concatenation of `range(start, start + length)` for each start and length.

    Args:
        starts: The first integer of each range, shape (ranges,).
        lengths: The length of each range, shape (ranges,).

    Returns:
        The integers of all the ranges, shape (sum of lengths,).
    """
    offsets = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - offsets, lengths) + np.arange(lengths.sum()))


def order_within_groups(groups: Ints, values: Floats) -> Ints:
    """Return the positions that sort by group, and then by value with NaN last. Ties stay in order.

    Where the groups are nearly in order already, this is several times quicker than `np.lexsort`.

    Args:
        groups: The group of each value, shape (values,).
        values: The numbers to sort, shape (values,).
    """
    keys = np.empty(len(groups), dtype=complex)  # which sort by their real parts first
    keys.real, keys.imag = groups, np.fmin(values, np.inf)
    return np.argsort(keys, kind="stable")


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Split a table's rows into blocks that are small enough to stay in the processor's cache."""
    size = max(_CELLS_A_BLOCK // max(columns, 1), 1)
    return [slice(first, first + size) for first in range(0, rows, size)]


def even_sample(count: int, length: int) -> slice:
    """Return a slice that takes an evenly spaced sample of a sequence.

    Args:
        count: The largest sample wanted. A sequence no longer than this is taken whole.
        length: The length of the sequence.
    """
    return slice(None, None, max(math.ceil(length / count), 1))


def group_sums(groups: Ints, values: Floats, count: int) -> Floats:
    """Sum values by group.

    Args:
        groups: The group of each value, numbered from 0, shape (values,).
        values: The numbers to sum, shape (values,).
        count: The number of groups.

    Returns:
        The sum of each group, 0.0 for an empty one, shape (count,).
    """
    return np.bincount(groups, values, count).astype(float, copy=False)


def group_starts(groups: Ints, count: int) -> Ints:
    """Return the offset at which each group begins once `groups` is sorted.

    Args:
        groups: The group of each element, numbered from 0, in any order.
        count: The number of groups.

    Returns:
        Offsets like a CSR matrix's row pointers, shape (count + 1,). The last is the end of the
        last group.
    """
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])


def percentile_from_counts(values: Floats, cumulative: Floats, share: Floats | float) -> Floats:
    """Read a percentile off each of several cumulative distributions.

    A distribution is a straight line between its points, so a value that is listed twice makes a
    step.

    Args:
        values: The rising values at which the counts are given, shape (points,). The last may be
            infinite.
        cumulative: The weight at or below each value, shape (distributions, points).
        share: The share to reach, from 0 to 1: one number, or shape (distributions, 1).

    Returns:
        The value at which each distribution reaches that share, shape (distributions,). It is NaN
        for a distribution with no weight, and where the value would be infinite.
    """
    wanted, rows = cumulative[:, -1:] * share, np.arange(len(cumulative))
    upper = (cumulative >= wanted - 1e-9).argmax(axis=1).clip(1)
    below, above = cumulative[rows, upper - 1], cumulative[rows, upper]
    fraction = ((wanted[:, 0] - below) / np.maximum(above - below, 1e-9)).clip(0, 1)
    finite = np.where(np.isfinite(values), values, np.nan)
    result = finite[upper - 1] + fraction * (finite[upper] - finite[upper - 1])
    return np.where(cumulative[:, -1] > 0, result, np.nan)


def percentile(values: ArrayLike, share: float) -> float:
    """Return a percentile of the values that are not NaN, as Excel's PERCENTILE gives it.

    Args:
        values: The observations, in any order.
        share: The share to reach, from 0 to 1.

    Returns:
        The percentile, or NaN if there is no observation.
    """
    observed = np.asarray(values, dtype=float)
    return np.nan if np.isnan(observed).all() else float(np.nanquantile(observed, share))


def begins_a_run(groups: Ints) -> Bools:
    """Mark the first of each run of equal `groups`, shape (elements,)."""
    begins = np.ones(len(groups), dtype=bool)
    begins[1:] = groups[1:] != groups[:-1]
    return begins


def turns_in_runs(groups: Ints) -> Ints:
    """Return each element's place in its run of equal `groups`, from 0, shape (elements,)."""
    position = np.arange(len(groups))
    return np.asarray(position - np.maximum.accumulate(position * begins_a_run(groups)))
