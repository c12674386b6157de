"""The one percentile routine, for recorded, replayed and travel-only times alike."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Floats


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
