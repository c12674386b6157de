"""Array types and the few array idioms that every subject needs."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Columns(Protocol):
    """Equally long columns by name: a data frame, or a dict of arrays."""

    def __getitem__(self, name: str, /) -> Any: ...


def spans(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate `range(start, start + length)` for each start and length."""
    offsets = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - offsets, lengths) + np.arange(lengths.sum()))


def at_most(count: int, length: int) -> slice:
    """An even sample of a sequence of this `length`: all of it, or no more than `count` items."""
    return slice(None, None, max(math.ceil(length / count), 1))


def group_sums(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups, which are numbered from 0."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def group_starts(groups: Ints, count: int) -> Ints:
    """Where each of `count` groups begins once `groups` is sorted, and where the last ends."""
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])
