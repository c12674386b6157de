"""Give the 95% interval of a difference between two layouts, by resampling the incidents.

Two margins are found and the wider is taken. One resamples whole months, and so allows for months
that differ. With few months and rare changes it can be far too narrow, so the other resamples small
batches of incidents, and allows for changes too rare to have been seen.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import bdtr, stdtrit

from pipeline.arrays import Bools, Floats, Ints, percentile_from_counts
from pipeline.model.evaluation.metrics import Difference

SHARE_RANGE, TIME_RANGE = (0.0, 1.0), (0.0, np.inf)
_FEWEST_MONTHS = 3
_FEWEST_INCIDENTS = 10
_FEWEST_BATCHES = 60
_RESAMPLES = 2000
# As in Agresti and Coull's interval for a share: about 1.96 squared.
_UNSEEN_CHANGES = 4


@dataclass(frozen=True)
class Sample:
    """The visits that layouts are judged on, in batches that can be resampled.

    A visit is an incident in one period of the week. Each month has equally many batches.

    Attributes:
        weight: Each visit's weight, shape (visits,). The visits of an incident sum to one.
        batch: The number of each visit's batch, shape (visits,).
        months: The number of months, or of other blocks of days.
        batches_a_month: The number of batches in each of them.
    """

    weight: Floats
    batch: Ints
    months: int
    batches_a_month: int

    @classmethod
    def of(cls, incident: Ints, weight: Floats, month: Ints, months: int) -> "Sample":
        """Deal each month's incidents at random into its batches.

        Args:
            incident: The position of each visit's incident, shape (visits,).
            weight: Each visit's weight, shape (visits,).
            month: Each incident's month, counted from 0, shape (incidents,).
            months: The number of months.
        """
        batches_a_month = int(np.ceil(_FEWEST_BATCHES / months))
        batch = month * batches_a_month + np.random.default_rng(0).integers(
            batches_a_month, size=len(month)
        )
        return cls(weight, batch[incident], months, batches_a_month)

    @property
    def batches(self) -> int:
        """The number of batches in all."""
        return self.months * self.batches_a_month

    def sums(self, values: Floats) -> Floats:
        """Return each batch's weighted sum of a value per visit, shape (batches,)."""
        return np.bincount(self.batch, values * self.weight, self.batches).astype(float)


@dataclass(frozen=True)
class Statistic:
    """One figure of one layout, such as its mean time, in a form that can be resampled.

    Attributes:
        of_draws: Gives the figure in each resample, shape (resamples,), from the number of times
            that each batch is drawn, shape (resamples, batches).
        by_visit: What each visit adds to the figure.
        leverage: How far the figure moves when one incident adds 1 more.
        incidents: The number of incidents that the figure rests on.
        usual_change: The least change in `by_visit` that is allowed for when a station moves.
        possible: The lowest and highest value that the figure can take.
    """

    of_draws: Callable[[Floats], Floats]
    by_visit: Floats
    leverage: float
    incidents: float
    usual_change: float = 1.0
    possible: tuple[float, float] = TIME_RANGE

    def value(self, sample: Sample) -> float | None:
        """Return the figure on the whole sample, or None if it is undefined."""
        return _finite(self.of_draws(np.ones((1, sample.batches)))[0])


def mean_of(
    values: Floats,
    sample: Sample,
    possible: tuple[float, float] = TIME_RANGE,
    usual_change: float = 1.0,
) -> Statistic:
    """Return the weighted mean of a value per visit, leaving out NaN, as a measure."""
    total, count = sample.sums(np.nan_to_num(values)), sample.sums(1.0 * ~np.isnan(values))
    incidents = float(count.sum())
    return Statistic(
        ratio_of(total, count), values, 1 / max(incidents, 1), incidents, usual_change, possible
    )


def ratio_of(numerator: Floats, denominator: Floats) -> Callable[[Floats], Floats]:
    """Return `Statistic.of_draws` for a ratio of two sums by batch, each of shape (batches,)."""

    def of_draws(draws: Floats) -> Floats:
        counted = draws @ denominator
        return np.asarray(draws @ numerator / np.where(counted > 0, counted, np.nan))

    return of_draws


def percentile_of(values: Floats, cumulative: Floats, share: float) -> Callable[[Floats], Floats]:
    """Return `Statistic.of_draws` for a percentile.

    Args:
        values: The rising values at which the counts are given, shape (points,).
        cumulative: Each batch's weight at or below each value, shape (batches, points).
        share: The share to reach, from 0 to 1.
    """
    # A resample's percentile lies between those of its batches, so the other points can go.
    counted, last = cumulative[cumulative[:, -1] > 0], len(values) - 1
    reached_at = (counted >= share * counted[:, -1:]).argmax(axis=1)
    start, end = reached_at.min(initial=last) - 2, reached_at.max(initial=0) + 2
    kept = np.union1d(np.arange(start, end).clip(0, last), [0, last])
    values, cumulative = values[kept], cumulative[:, kept]
    return lambda draws: percentile_from_counts(values, draws @ cumulative, share)


def difference(new: Statistic, old: Statistic, sample: Sample, unchanged: bool) -> Difference:
    """Return `new` less `old`, with a 95% interval. Both meet the same resamples.

    Args:
        new: The figure after a change.
        old: The same figure before it.
        sample: The incidents on which both were measured.
        unchanged: Whether the change touches nothing that the figure depends on. The difference
            is then certain.

    Returns:
        The difference, in the figure's unit. Its interval stays within what the figure can reach,
        and is left out with under 3 months or 10 incidents.
    """
    after, before = new.value(sample), old.value(sample)
    if after is None or before is None:
        return Difference(change=None, low=None, high=None)
    change = after - before
    if unchanged and change == 0:
        return Difference(change=0.0, low=0.0, high=0.0)
    if sample.months < _FEWEST_MONTHS or old.incidents < _FEWEST_INCIDENTS:
        return Difference(change=change, low=None, high=None)
    by_month = _margin(new, old, sample.months, sample.batches_a_month)
    unseen = 0.0 if unchanged else _UNSEEN_CHANGES * _effect_of_one_incident(new, old, sample) ** 2
    margin = np.maximum(by_month, _margin(new, old, sample.batches, 1, unseen))
    low, high = np.clip([change - margin, change + margin], *np.subtract(new.possible, before))
    return Difference(change=change, low=_finite(low), high=_finite(high))


def _margin(new: Statistic, old: Statistic, groups: int, batches: int, extra: float = 0.0) -> float:
    """Return Student's margin from resampling `groups` runs of `batches`, plus `extra` variance."""
    counts = _resamples(groups, batches, _RESAMPLES)
    changes = new.of_draws(counts) - old.of_draws(counts)
    changes = changes[np.isfinite(changes)]
    if len(changes) <= _RESAMPLES / 2:
        return np.nan
    variance = changes.var() * groups / (groups - 1) + extra
    return float(stdtrit(groups - 1, 0.975) * np.sqrt(variance))


@lru_cache(maxsize=8)
def _resamples(groups: int, batches: int, count: int) -> Floats:
    """Return how often each batch is drawn, shape (count, groups x batches)."""
    draws = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), count)
    return np.repeat(draws.astype(float), batches, axis=1)


def _effect_of_one_incident(new: Statistic, old: Statistic, sample: Sample) -> float:
    """Return how far the difference moves with one more incident on which the layouts differ."""
    change = np.nan_to_num(new.by_visit - old.by_visit)
    differ = change != 0
    seen = (
        np.average(change[differ] ** 2, weights=sample.weight[differ]) ** 0.5 if differ.any() else 0
    )
    return float(max(seen, new.usual_change) * np.maximum(new.leverage, old.leverage))


def _finite(value: float) -> float | None:
    """Return the number for JSON, which has no NaN or infinity."""
    return float(value) if np.isfinite(value) else None


def differ_beyond_chance(recorded: Floats, modelled: Floats, calls: Floats) -> Bools:
    """Mark the groups whose recorded share is further from the model's than chance allows.

    Each has an exact binomial test. Benjamini and Hochberg's rule then keeps false marks to 5% of
    all marks, so that a table of many groups does not mark some by luck.

    Args:
        recorded: Each group's share in the records, or NaN. Every argument has shape (groups,).
        modelled: The model's share, or NaN.
        calls: The number of calls behind the recorded share.
    """
    tested = np.flatnonzero(np.isfinite(recorded + modelled) & (calls > 0))
    count, share = calls[tested].astype(int), modelled[tested].clip(0.005, 0.995)
    hits = np.rint(recorded[tested] * count)
    chance = 2 * np.minimum(bdtr(hits, count, share), bdtr(count - hits, count, 1 - share))
    ordered = np.sort(chance)
    passing = ordered[ordered <= 0.05 * np.arange(1, len(tested) + 1) / max(len(tested), 1)]
    differs = np.zeros(len(calls), dtype=bool)
    differs[tested] = chance <= passing.max(initial=-1)
    return differs
