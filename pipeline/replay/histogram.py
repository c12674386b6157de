"""Response times as histograms, which add up over runs and can be resampled by group."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pipeline.arrays import Floats, Ints, group_sums
from pipeline.evaluation.intervals import SHARE_RANGE, Measure, ratio_of
from pipeline.percentiles import percentile_from_counts
from pipeline.replay.metrics import Response

# A bin holds the seconds up to its edge. The last is for calls that are never reached.
_EVEN_UP_TO_S, _EVEN_BIN_S = 900, 2
_EDGES = np.r_[
    np.arange(0, _EVEN_UP_TO_S, _EVEN_BIN_S), np.geomspace(_EVEN_UP_TO_S, 1e7, 250), np.inf
]
_USUAL_CHANGE_S, _USUAL_CHANGE_IN_CHANCE = 60.0, 0.5


@dataclass(frozen=True)
class Additive:
    """A record of counts and sums, which adds to another field by field."""

    def __add__(self, other: Self) -> Self:
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return type(self)(**sums)


@dataclass(frozen=True)
class Histogram(Additive):
    """The response times of several groups of calls, summed over runs.

    Attributes:
        counts: The number of times in each bin, shape (groups, bins).
        total_s: The sum of the times of the calls that were reached, shape (groups,).
        on_time: The number of times within the limit, shape (groups,).
    """

    counts: Floats
    total_s: Floats
    on_time: Floats

    @classmethod
    def of(cls, seconds: Floats, group: Ints, groups: int, limit_s: Floats | float) -> Self:
        """Count response times by group.

        Args:
            seconds: The times, infinite for a call that is never reached, shape (times,).
            group: The number of each time's group, from 0, shape (times,).
            groups: The number of groups.
            limit_s: The longest time that is on time, for all or for each.
        """
        bins = _bins(seconds)
        counts = np.bincount(group * len(_EDGES) + bins, minlength=groups * len(_EDGES))
        return cls(
            counts.reshape(groups, len(_EDGES)).astype(float),
            group_sums(group, np.where(np.isfinite(seconds), seconds, 0), groups),
            group_sums(group, 1.0 * (seconds <= limit_s), groups),
        )

    def response(self, runs: int, group: int | slice = slice(None)) -> Response:
        """Return the figures of one group, or of all together, for one of `runs` runs."""
        chosen = np.zeros((1, len(self.counts)))
        chosen[0, group] = 1
        figures = {key: measure.of_draws(chosen)[0] for key, measure in self.measures(runs).items()}
        return Response(
            calls=round(self.counts[group].sum() / runs, 1),
            **{key: round(v, 5) if np.isfinite(v) else None for key, v in figures.items()},
        )

    def percentiles(self, shares: Floats, group: int) -> Floats:
        """Return the seconds within which each share of one group's calls is reached."""
        cumulative = self.counts[group].cumsum()[None].repeat(len(shares), 0)
        return percentile_from_counts(_EDGES, cumulative, shares[:, None])

    def measures(self, runs: int) -> dict[str, Measure]:
        """Return a measure for each figure of `Response`, with the groups as its batches."""
        timed, reached = self.counts.sum(axis=1), self.counts[:, :-1].sum(axis=1)
        calls, cumulative = float(timed.sum() / runs), self.counts.cumsum(axis=1)
        # Runs are summed, so no call has a single value, and the usual change stands in for it.
        one_call, no_values = runs / max(timed.sum(), 1), np.zeros(1)

        def percentile_measure(share: float) -> Measure:
            around = np.array([[share - 0.05], [share + 0.05]])
            overall = cumulative.sum(axis=0)[None].repeat(2, 0)
            below, above = percentile_from_counts(_EDGES, overall, around)
            return Measure(
                lambda draws: percentile_from_counts(_EDGES, draws @ cumulative, share),
                no_values,
                (above - below) / 0.1 * one_call,
                calls,
                _USUAL_CHANGE_IN_CHANCE,
            )

        mean = ratio_of(self.total_s, reached)
        return {
            "on_time": share_measure(self.on_time, timed, runs),
            "median_s": percentile_measure(0.5),
            "p90_s": percentile_measure(0.9),
            "mean_s": Measure(mean, no_values, one_call, calls, _USUAL_CHANGE_S),
        }


def _bins(seconds: Floats) -> Ints:
    """Return the bin of each time. Most are among the even bins, and need no search."""
    is_even = seconds <= _EVEN_UP_TO_S
    bins: Ints = np.ceil(np.where(is_even, seconds, 0).clip(0) / _EVEN_BIN_S).astype(int)
    bins[~is_even] = np.searchsorted(_EDGES, seconds[~is_even])
    return bins


def share_measure(on_time: Floats, timed: Floats, runs: int) -> Measure:
    """Return the share on time as a measure, from each batch's counts summed over `runs` runs."""
    one_call, calls = runs / max(timed.sum(), 1), float(timed.sum() / runs)
    share = ratio_of(on_time, timed)
    return Measure(share, np.zeros(1), one_call, calls, _USUAL_CHANGE_IN_CHANCE, SHARE_RANGE)
