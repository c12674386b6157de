"""Summaries of an uncertain quantity, and the worst distribution that fits them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Bools, Floats, Ints

STATISTICS = ("min", "max", "mean", "mad")


@dataclass(frozen=True)
class Distribution:
    """One discrete distribution a row: `points[k]` has probability `chances[k]`."""

    points: Floats
    probabilities: Floats

    @classmethod
    def empirical(cls, samples: Floats) -> "Distribution":
        """Equal weight on each sample of a row that is not NaN."""
        is_sampled = ~np.isnan(samples)
        return cls(np.nan_to_num(samples), is_sampled / is_sampled.sum(axis=1, keepdims=True))

    def take(self, rows: Ints) -> "Distribution":
        """The distributions of some rows."""
        return Distribution(self.points[rows], self.probabilities[rows])

    def expectation(self, function: Callable[[Floats], Floats]) -> Floats:
        """E[function(X)] for each row."""
        return np.asarray((function(self.points) * self.probabilities).sum(axis=1))

    def expected_excess(self, level: Floats | float) -> Floats:
        """E[(X - level)+] for each row."""
        excess = np.maximum(self.points - np.reshape(level, (-1, 1)), 0)
        return np.asarray((excess * self.probabilities).sum(axis=1))


@dataclass(frozen=True)
class AmbiguitySet:
    """Range, mean and mean absolute deviation about the mean, one entry a variable."""

    min: Floats
    max: Floats
    mean: Floats
    mad: Floats

    @classmethod
    def of(cls, samples: Floats) -> "AmbiguitySet":
        """Summarise each row, leaving out NaN."""
        low, high = np.nanmin(samples, axis=1), np.nanmax(samples, axis=1)
        # Rounding can put the mean of equal numbers just outside their range.
        mean = np.clip(np.nanmean(samples, axis=1), low, high)
        return cls(low, high, mean, np.nanmean(np.abs(samples - mean[:, None]), axis=1))

    def columns(self) -> dict[str, Floats]:
        """The four statistics by name, for a table."""
        return {name: getattr(self, name) for name in STATISTICS}

    def take(self, rows: Ints | Bools) -> "AmbiguitySet":
        """The statistics of some of the variables."""
        return AmbiguitySet(self.min[rows], self.max[rows], self.mean[rows], self.mad[rows])

    def worst_case(self) -> Distribution:
        """The three-point distribution that maximises the mean of every convex function."""
        below, above = self.mean - self.min, self.max - self.mean
        varies = (below > 0) & (above > 0)
        below, above = np.where(varies, below, 1), np.where(varies, above, 1)
        mad = np.minimum(self.mad, 2 * below * above / (below + above)) * varies
        p_min, p_max = mad / (2 * below), mad / (2 * above)
        return Distribution(
            np.column_stack([self.min, self.mean, self.max]),
            np.column_stack([p_min, np.maximum(1 - p_min - p_max, 0), p_max]),
        )
