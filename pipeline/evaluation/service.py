"""What a fire chief is judged on, and how much of a difference is noise."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from pipeline.arrays import Floats, Ints
from pipeline.evaluation.evidence import finite
from pipeline.evaluation.reach import Arrivals

# NFPA 1710: the first engine within 240 s of travel, the second within 360 s.
FIRST_ENGINE_MIN, SECOND_ENGINE_MIN = 4, 6
_RESAMPLES = 2000
Measure = Callable[[Floats], Floats]  # from how often each month is drawn, to a value a draw


def measures(
    arrivals: Arrivals, weight: Floats, month: Ints, months: int, standard: float
) -> dict[str, Measure]:
    def ratio(top: Floats, counted: Floats) -> Measure:
        sums = [np.bincount(month, values, months) for values in (top * counted, counted)]
        return lambda draws: _divide(draws @ sums[0], draws @ sums[1])

    first, reached = arrivals.first, np.isfinite(arrivals.first)
    return {
        "within_4_min": ratio(1.0 * (first <= FIRST_ENGINE_MIN), weight),
        "within_standard": ratio(1.0 * (first <= standard), weight),
        "mean_min": ratio(np.where(reached, first, 0), weight * reached),
        "p90_min": _ninetieth_percentile(first, weight, month, months),
        "second_within_6_min": ratio(1.0 * (arrivals.second <= SECOND_ENGINE_MIN), weight),
    }


def _divide(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def _ninetieth_percentile(minutes: Floats, weight: Floats, month: Ints, months: int) -> Measure:
    """The least time within which 90% are reached, to a hundredth of a minute."""
    levels, level = np.unique(np.round(minutes, 2), return_inverse=True)
    counts = np.zeros((months, len(levels)))
    np.add.at(counts, (month, level), weight)

    def measure(draws: Floats) -> Floats:
        reached = draws @ counts.cumsum(axis=1)
        found = levels[(reached >= 0.9 * reached[:, -1:] - 1e-9).argmax(axis=1)]
        return np.where(np.isfinite(found) & (reached[:, -1] > 0), found, np.nan)

    return measure


def value_of(measure: Measure, months: int) -> float | None:
    return finite(measure(np.ones((1, months)))[0])


def difference(new: Measure, old: Measure, months: int) -> dict[str, float | None]:
    """new - old, with a 95% interval from drawing whole months, the same ones for both."""
    once = np.ones((1, months))
    change = float((new(once) - old(once))[0])
    if months < 3:
        return {"change": finite(change), "low": None, "high": None}
    draws = np.random.default_rng(0).multinomial(months, np.full(months, 1 / months), _RESAMPLES)
    changes = new(draws.astype(float)) - old(draws.astype(float))
    changes = changes[np.isfinite(changes)]
    # With a dozen months plain percentiles are too narrow, so widen as Student's t does.
    spread = changes.std() if len(changes) > _RESAMPLES / 2 else np.nan
    margin = stdtrit(months - 1, 0.975) * spread * np.sqrt(months / (months - 1))
    return {
        "change": finite(change),
        "low": finite(change - margin),
        "high": finite(change + margin),
    }
