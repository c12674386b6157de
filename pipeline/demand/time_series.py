"""Forecast a monthly series of calls, and test that against "the same as last year".

docs/methods/forecast.md gives the model.
"""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from pipeline.arrays import Floats, Ints

Method = Literal["last_year", "trend"]
METHODS: tuple[Method, ...] = ("last_year", "trend")
# These are standard deviations of the logarithm of the calls. Every mix of them is tried, and
# counts by how well it explains the series.
_LEVEL_A_YEAR, _GROWTH_A_YEAR, _MONTH_ALONE = (0.02, 0.05, 0.1), (0.015, 0.05), (0.03, 0.08, 0.2)
_SEASON = 0.1
_YEARS_TO_FADE = 8  # for a rate of growth to fall to about a third of itself
_LEAST_MONTHS_TESTED_FROM = 24
_MAX_YEARS_AHEAD, _MAX_ORIGINS = 3, 8


def same_as_last_year(series: Floats, months: int) -> Floats:
    """Repeat the last twelve months, or the mean of fewer. A gap takes the year before's month."""
    by_season = pd.Series(series).groupby(np.arange(len(series)) % 12).ffill()
    last_year = by_season.tail(12).fillna(np.nanmean(series[-12:])).to_numpy()
    return np.resize(last_year if len(series) >= 12 else last_year.mean(), months)


def trend_paths(series: Floats, months: int, count: int = 0) -> Floats:
    """Forecast a monthly series by its level, its season and a growth that fades.

    Args:
        series: The calls in each past month, with NaN in a gap.
        months: The number of months to forecast.
        count: The number of possible futures to simulate. The random seed is fixed.

    Returns:
        The calls in each month, shape (months, 1 + count). Column 0 is the point forecast.
    """
    known = np.flatnonzero(np.isfinite(series))
    calls, past = series[known], slice(len(known))
    ahead = slice(len(known), None)
    level, growth, season = _covariances(np.r_[known, len(series) + np.arange(months)])
    logs = np.log(calls + 0.5)
    by_chance = 1 / (pd.Series(calls).rolling(13, 1, center=True).mean().to_numpy() + 0.5)
    models, scores, means = [], [], []
    for of_level, of_growth, of_month in product(_LEVEL_A_YEAR, _GROWTH_A_YEAR, _MONTH_ALONE):
        # The 1 leaves the series' own height free.
        between = 1 + of_level**2 * level + of_growth**2 * growth + _SEASON**2 * season
        factor = cho_factor(between[past, past] + np.diag(by_chance + of_month**2))
        weights = cho_solve(factor, logs - logs.mean())
        scores.append(-(logs - logs.mean()) @ weights / 2 - np.log(np.diag(factor[0])).sum())
        means.append(between[:, past] @ weights)
        models.append((between, factor, of_month))
    shares = softmax(scores)
    mean = shares @ np.array(means)
    # The mean of the logarithms lies below the logarithm of the mean, so the sum is put right.
    middle = np.exp(mean[ahead]) * calls.sum() / np.exp(mean[past]).sum()
    noise = np.random.default_rng(0).standard_normal((months, count))
    drawn = np.searchsorted(shares.cumsum()[:-1], (np.arange(count) + 0.5) / max(count, 1))
    for number in np.unique(drawn):
        between, factor, of_month = models[number]
        left = between[ahead, ahead] - between[ahead, past] @ cho_solve(
            factor, between[past, ahead]
        )
        spread = np.linalg.cholesky(left + (of_month**2 + by_chance[-1]) * np.eye(months))
        shift = (means[number] - mean)[ahead] - (of_month**2 + by_chance[-1]) / 2
        noise[:, drawn == number] = shift[:, None] + spread @ noise[:, drawn == number]
    return np.asarray(middle[:, None] * np.exp(np.c_[np.zeros(months), noise]))


def _covariances(months: Ints) -> tuple[Floats, Floats, Floats]:
    """Return those of a wandering level, of the sum of a fading growth, and of the season."""
    first, second = np.ix_(months / 12, months / 12)
    earlier, fade = np.minimum(first, second), _YEARS_TO_FADE
    faded = np.exp(-first / fade) + np.exp(-second / fade) - np.exp(-abs(first - second) / fade)
    is_same_month = np.subtract.outer(months, months) % 12 == 0
    return earlier, 2 * fade * earlier + fade**2 * (faded - 1), 1.0 * is_same_month


@dataclass(frozen=True)
class Backtest:
    """Actual and forecast twelve-month totals, one for each forecast origin and year ahead.

    Months in a gap count towards neither.

    Attributes:
        actual: The recorded calls, shape (totals,).
        forecast: The calls that each method forecast, shape (totals,).
    """

    actual: Floats
    forecast: dict[Method, Floats]

    def error(self, method: Method) -> float | None:
        """Return the summed absolute errors as a share of the calls, or None if there are none."""
        calls = self.actual.sum()
        return round(abs(self.forecast[method] - self.actual).sum() / calls, 5) if calls else None


def origins(months: int) -> range:
    """Return the rolling origins for a series of `months`, each as the number of months before it.

    They are a year apart, or a quarter apart in short records, with the latest first.
    """
    step = 12 if months >= _LEAST_MONTHS_TESTED_FROM + 48 else 3
    return range(months - 12, _LEAST_MONTHS_TESTED_FROM - 1, -step)[:_MAX_ORIGINS]


def backtest(series: Floats, starts: range) -> Backtest:
    """Forecast up to three years by both methods from each of the origins in `starts`."""
    actual, forecast = list[float](), {method: list[float]() for method in METHODS}
    for origin in starts:
        earlier = series[:origin]
        later = series[origin : origin + 12 * min((len(series) - origin) // 12, _MAX_YEARS_AHEAD)]
        if np.isnan(earlier[-12:]).all():
            continue
        actual.extend(np.nansum(later.reshape(-1, 12), axis=1))
        made = (same_as_last_year(earlier, len(later)), trend_paths(earlier, len(later))[:, 0])
        for method, monthly in zip(METHODS, made, strict=True):
            forecast[method].extend((monthly * np.isfinite(later)).reshape(-1, 12).sum(axis=1))
    return Backtest(
        np.array(actual), {method: np.array(totals) for method, totals in forecast.items()}
    )


def sum_backtests(parts: list[Backtest]) -> Backtest:
    """Return the backtest of all kinds together, from each kind's backtest at the same origins."""
    forecast = {
        method: np.sum([part.forecast[method] for part in parts], axis=0) for method in METHODS
    }
    return Backtest(np.sum([part.actual for part in parts], axis=0), forecast)
