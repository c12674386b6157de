"""Summary statistics of uncertain quantities, and the worst-case distribution that fits them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Bools, Floats, Ints

STATISTICS = ("min", "max", "mean", "mad")


@dataclass(frozen=True)
class Distribution:
    """Discrete distributions of several random variables, one in each row.

    Attributes:
        points: The values that each variable can take, shape (variables, points).
        probabilities: The probability of each value, in the same shape. Each row sums to 1.
    """

    points: Floats
    probabilities: Floats

    @classmethod
    def empirical(cls, samples: Floats) -> "Distribution":
        """Return the distributions that weigh each row's samples equally, ignoring NaN."""
        is_sampled = ~np.isnan(samples)
        return cls(np.nan_to_num(samples), is_sampled / is_sampled.sum(axis=1, keepdims=True))

    def take(self, rows: Ints) -> "Distribution":
        """Return the distributions of the variables in `rows`."""
        return Distribution(self.points[rows], self.probabilities[rows])

    def expectation(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return E[function(X)] for each variable X, shape (variables,)."""
        return np.asarray((function(self.points) * self.probabilities).sum(axis=1))

    def expected_excess(self, level: Floats | float) -> Floats:
        """Return E[max(X - level, 0)] for each variable X. `level` may differ by variable."""
        excess = np.maximum(self.points - np.reshape(level, (-1, 1)), 0)
        return np.asarray((excess * self.probabilities).sum(axis=1))


@dataclass(frozen=True)
class AmbiguitySet:
    """All distributions with a known range and mean, and a limit on their deviation.

    Each array has shape (variables,) and is in the variable's unit, such as minutes or calls a
    month.

    Attributes:
        min: The lowest possible value.
        max: The highest possible value.
        mean: The expected value.
        mad: The upper limit on the mean absolute deviation about the mean.
    """

    min: Floats
    max: Floats
    mean: Floats
    mad: Floats

    @classmethod
    def from_samples(cls, samples: Floats) -> "AmbiguitySet":
        """Return the statistics of `samples`, shape (variables, samples), ignoring NaN."""
        low, high = np.nanmin(samples, axis=1), np.nanmax(samples, axis=1)
        # Rounding can put the mean of equal numbers just outside their range.
        mean = np.clip(np.nanmean(samples, axis=1), low, high)
        return cls(low, high, mean, np.nanmean(np.abs(samples - mean[:, None]), axis=1))

    def columns(self) -> dict[str, Floats]:
        """Return the four statistics by name, for use as the columns of a table."""
        return {name: getattr(self, name) for name in STATISTICS}

    def take(self, rows: Ints | Bools) -> "AmbiguitySet":
        """Return the statistics of the variables that `rows` selects."""
        return AmbiguitySet(self.min[rows], self.max[rows], self.mean[rows], self.mad[rows])

    def worst_case(self) -> Distribution:
        """Return the three-point distribution that maximises E[f(X)] for every convex f.

        Its points are the minimum, the mean and the maximum. docs/methods/model.md has the proof.
        """
        below, above = self.mean - self.min, self.max - self.mean
        varies = (below > 0) & (above > 0)
        below, above = np.where(varies, below, 1), np.where(varies, above, 1)
        mad = np.minimum(self.mad, 2 * below * above / (below + above)) * varies
        p_min, p_max = mad / (2 * below), mad / (2 * above)
        return Distribution(
            np.column_stack([self.min, self.mean, self.max]),
            np.column_stack([p_min, np.maximum(1 - p_min - p_max, 0), p_max]),
        )
