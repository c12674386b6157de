"""Response times as histograms, which add up over runs and resample by group."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pipeline.arrays import Floats, Ints, group_sums
from pipeline.evaluation.intervals import Measure
from pipeline.replay.metrics import Response

# A bin holds the times up to its edge. The last is for calls that are never reached.
_EDGES = np.r_[np.arange(0, 900, 2), np.geomspace(900, 1e7, 250), np.inf]
_USUAL_CHANGE_S, _USUAL_CHANGE_IN_CHANCE = 60.0, 0.5


@dataclass(frozen=True)
class Additive:
    """A record of counts and sums."""

    def __add__(self, other: Self) -> Self:
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return type(self)(**sums)


@dataclass(frozen=True)
class Histogram(Additive):
    """A row for each group of calls."""

    counts: Floats  # groups x bins
    total_s: Floats
    on_time: Floats

    @classmethod
    def of(cls, seconds: Floats, group: Ints, groups: int, limit_s: float) -> Self:
        """`group` numbers each time's group from 0."""
        bins = np.searchsorted(_EDGES, seconds)
        counts = np.bincount(group * len(_EDGES) + bins, minlength=groups * len(_EDGES))
        return cls(
            counts.reshape(groups, len(_EDGES)).astype(float),
            group_sums(group, np.where(np.isfinite(seconds), seconds, 0), groups),
            group_sums(group, 1.0 * (seconds <= limit_s), groups),
        )

    def response(self, runs: int, group: int | slice = slice(None)) -> Response:
        """Of one group, or of all."""
        chosen = np.zeros((1, len(self.counts)))
        chosen[0, group] = 1
        figures = {key: measure.of_draws(chosen)[0] for key, measure in self.measures(runs).items()}
        return Response(
            calls=round(self.counts[group].sum() / runs, 1),
            **{key: round(v, 5) if np.isfinite(v) else None for key, v in figures.items()},
        )

    def quantiles(self, shares: Floats, group: int) -> Floats:
        """Of one group."""
        return _quantile(self.counts[group].cumsum()[None].repeat(len(shares), 0), shares[:, None])

    def measures(self, runs: int) -> dict[str, Measure]:
        """One for each figure of `Response`, with the groups as batches."""
        count, reached = self.counts.sum(axis=1), self.counts[:, :-1].sum(axis=1)
        # Runs are summed, so no call has a value of its own, and the usual change stands in.
        one_call, none = runs / max(count.sum(), 1), np.zeros(1)
        by_edge = self.counts.cumsum(axis=1)

        def ratio(top: Floats, bottom: Floats, usual: float) -> Measure:
            def of_draws(draws: Floats) -> Floats:
                return np.asarray(
                    draws @ top / np.where(draws @ bottom > 0, draws @ bottom, np.nan)
                )

            return Measure(of_draws, none, one_call, usual)

        def percentile(share: float) -> Measure:
            around = np.array([[share - 0.05], [share + 0.05]])
            below, above = _quantile(by_edge.sum(axis=0)[None].repeat(2, 0), around)
            return Measure(
                lambda draws: _quantile(draws @ by_edge, share),
                none,
                (above - below) / 0.1 * one_call,
                _USUAL_CHANGE_IN_CHANCE,
            )

        return {
            "on_time": ratio(self.on_time, count, _USUAL_CHANGE_IN_CHANCE),
            "median_s": percentile(0.5),
            "p90_s": percentile(0.9),
            "mean_s": ratio(self.total_s, reached, _USUAL_CHANGE_S),
        }


def _quantile(by_edge: Floats, share: Floats | float) -> Floats:
    """For each row of cumulative counts. NaN for no calls, or among those never reached."""
    wanted, rows = by_edge[:, -1:] * share, np.arange(len(by_edge))
    top = (by_edge >= wanted).argmax(axis=1).clip(1)
    below, above = by_edge[rows, top - 1], by_edge[rows, top]
    into = ((wanted[:, 0] - below) / np.maximum(above - below, 1e-9)).clip(0, 1)
    edges = np.r_[_EDGES[:-1], np.nan]
    seconds = edges[top - 1] + into * (edges[top] - edges[top - 1])
    return np.where(by_edge[:, -1] > 0, seconds, np.nan)
