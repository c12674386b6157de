"""How much of a difference between two layouts is chance.

Two margins are found and the wider is taken. One draws whole months, and so allows for months that
differ. With few months and rare changes it can be far too narrow, so the other draws small batches
of incidents, and allows for changes too rare to have been seen.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pipeline.arrays import Floats, Ints
from pipeline.evaluation.metrics import Difference

_FEWEST_MONTHS = 3
_FEWEST_BATCHES = 60
_RESAMPLES = 2000
# As in Agresti and Coull's interval for a share: about 1.96 squared.
_UNSEEN_CHANGES = 4


@dataclass(frozen=True)
class Sample:
    """The visits that layouts are judged on. Each month is cut into equally many batches."""

    weight: Floats  # an incident's visits sum to one
    batch: Ints
    months: int
    batches_a_month: int

    @classmethod
    def of(cls, incident: Ints, weight: Floats, month: Ints, months: int) -> "Sample":
        """`incident` and `weight` have an entry a visit, and `month` (from 0) one an incident."""
        each = int(np.ceil(_FEWEST_BATCHES / months))
        batch = month * each + np.random.default_rng(0).integers(each, size=len(month))
        return cls(weight, batch[incident], months, each)

    @property
    def batches(self) -> int:
        """How many there are in all."""
        return self.months * self.batches_a_month

    def sums(self, values: Floats) -> Floats:
        """Each batch's weighted sum of a value that is given for each visit."""
        return np.bincount(self.batch, values * self.weight, self.batches).astype(float)


@dataclass(frozen=True)
class Measure:
    """A figure of one layout, in a form that can be resampled."""

    of_draws: Callable[[Floats], Floats]  # from draws x batches of counts, to a value a draw
    by_visit: Floats  # what each visit adds to it
    leverage: float  # how far it moves when one incident adds 1 more
    usual_change: float = 1.0  # in `by_visit`, when a station moves; the least that is allowed for

    def value(self, sample: Sample) -> float | None:
        """The figure itself; None if it is undefined."""
        return _finite(self.of_draws(np.ones((1, sample.batches)))[0])


def difference(new: Measure, old: Measure, sample: Sample, same_stations: bool) -> Difference:
    """new - old, with a 95% interval. Both layouts meet the same draws."""
    after, before = new.value(sample), old.value(sample)
    if after is None or before is None:
        return Difference(change=None, low=None, high=None)
    change = after - before
    if sample.months < _FEWEST_MONTHS:
        return Difference(change=change, low=None, high=None)
    by_month = _margin(new, old, sample.months, sample.batches_a_month)
    unseen = 0.0 if same_stations else _UNSEEN_CHANGES * _one_change(new, old, sample) ** 2
    margin = np.maximum(by_month, _margin(new, old, sample.batches, 1, unseen))
    return Difference(change=change, low=_finite(change - margin), high=_finite(change + margin))


def _margin(new: Measure, old: Measure, groups: int, batches: int, extra: float = 0.0) -> float:
    """Student's margin from drawing `groups` runs of `batches`, with `extra` variance added."""
    draws = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES)
    counts = np.repeat(draws.astype(float), batches, axis=1)
    changes = new.of_draws(counts) - old.of_draws(counts)
    changes = changes[np.isfinite(changes)]
    if len(changes) <= _RESAMPLES / 2:
        return np.nan
    variance = changes.var() * groups / (groups - 1) + extra
    return float(stdtrit(groups - 1, 0.975) * np.sqrt(variance))


def _one_change(new: Measure, old: Measure, sample: Sample) -> float:
    """How far the difference moves with one more incident on which the layouts differ."""
    gap = np.nan_to_num(new.by_visit - old.by_visit)
    differ = gap != 0
    seen = np.average(gap[differ] ** 2, weights=sample.weight[differ]) ** 0.5 if differ.any() else 0
    return float(max(seen, new.usual_change) * np.maximum(new.leverage, old.leverage))


def _finite(value: float) -> float | None:
    """A number for JSON, which has no NaN or infinity."""
    return float(value) if np.isfinite(value) else None
