"""Three forecasts of a monthly series, and the backtest that chooses among them."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.arrays import Floats

Method = Literal["last_year", "mean", "trend"]
METHODS: tuple[Method, ...] = ("last_year", "mean", "trend")
METHOD_WORDS = {
    "last_year": "the same as last year",
    "mean": "the all-history mean",
    "trend": "seasons and a damped trend",
}
_MIN_MONTHS_FOR_TREND = 24
# The yearly standard deviation of the log level: that assumed with under four years of records,
# and the lowest that is ever used.
_ASSUMED_VOLATILITY, _MIN_VOLATILITY = 0.05, 0.02
_MAX_YEARS_AHEAD, _MAX_ORIGINS = 3, 8
_TREND_ERROR_RATIO = (
    0.9  # the trend is chosen if its error is under this share of the better simple one's
)


def paths(series: Floats, method: Method, months: int, count: int = 0) -> Floats:
    """Months x (1 + count): the forecast, and then seeded paths that scatter as it may err."""
    random = np.random.default_rng(0)
    if method == "trend":
        return _damped_trend_paths(
            _fill_gaps(series), months, random.standard_normal((months, count))
        )
    last_year = _fill_gaps(series)[-12:] if method == "last_year" and len(series) >= 12 else None
    point_forecast = np.resize(np.nanmean(series) if last_year is None else last_year, months)
    steps = random.normal(0, _yearly_volatility(series) / np.sqrt(12), (months, count))
    steps[0] *= np.sqrt(5)  # the level has already wandered from last year's mean
    return np.asarray(
        point_forecast[:, None] * np.exp(np.c_[np.zeros(months), steps.cumsum(axis=0)])
    )


def _fill_gaps(series: Floats) -> Floats:
    """A gap takes its month's value in the years around it, or else in the months around it."""
    months = pd.Series(series)
    by_season = months.groupby(months.index % 12)
    around = pd.concat([by_season.ffill(limit=1), by_season.bfill(limit=1)], axis=1).mean(axis=1)
    return np.asarray(around.interpolate(limit_direction="both"))


def _damped_trend_paths(series: Floats, months: int, noise: Floats) -> Floats:
    # Imported here, since it takes seconds, and short records have no use for it.
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    scale = series.mean() or 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a poor fit loses the backtest
        fit = ETSModel(
            pd.Series(series / scale),
            trend="add",
            damped_trend=True,
            seasonal="add",
            seasonal_periods=12,
            initialization_method="heuristic",
        ).fit(disp=False)
        errors = np.sqrt(fit.mse) * np.c_[np.zeros(months), noise]
        simulated = fit.simulate(
            months, anchor="end", repetitions=errors.shape[1], random_errors=errors
        )
    return np.asarray(scale * np.asarray(simulated).reshape(months, -1).clip(0))


def _yearly_volatility(series: Floats) -> float:
    """How far the level wanders in a year. Totals, as means of it, vary two thirds as much."""
    yearly_totals = _fill_gaps(series)[len(series) % 12 :].reshape(-1, 12).sum(axis=1).clip(1)
    if len(yearly_totals) < 4:
        return _ASSUMED_VOLATILITY
    excess_variance = np.mean(
        np.diff(np.log(yearly_totals)) ** 2 - 1 / yearly_totals[1:] - 1 / yearly_totals[:-1]
    )
    return float(np.sqrt(max(1.5 * excess_variance, _MIN_VOLATILITY**2)))


@dataclass(frozen=True)
class Backtest:
    """Totals of twelve months, one for each origin and year ahead. Gaps count in neither side."""

    actual: Floats
    forecast: dict[Method, Floats]

    def error(self, method: Method) -> float | None:
        """The absolute errors, as a share of the calls."""
        calls = self.actual.sum()
        return round(abs(self.forecast[method] - self.actual).sum() / calls, 5) if calls else None

    @property
    def chosen(self) -> Method:
        """Last year's, if the records are too short to try any."""
        errors = {method: self.error(method) or 0 for method in METHODS}
        simple = min(METHODS[:2], key=errors.__getitem__)
        return "trend" if errors["trend"] < _TREND_ERROR_RATIO * errors[simple] else simple


def origins(months: int) -> range:
    """How many months each trial sees: a year apart, or a quarter in short records."""
    step = 12 if months >= _MIN_MONTHS_FOR_TREND + 48 else 3
    return range(months - 12, _MIN_MONTHS_FOR_TREND - 1, -step)[:_MAX_ORIGINS]


def backtest(series: Floats, starts: range) -> Backtest:
    """From each origin, up to three years ahead."""
    actual, forecast = list[float](), {method: list[float]() for method in METHODS}
    for origin in starts:
        later = series[origin : origin + 12 * min((len(series) - origin) // 12, _MAX_YEARS_AHEAD)]
        actual.extend(np.nansum(later.reshape(-1, 12), axis=1))
        for method, totals in forecast.items():
            predicted = paths(series[:origin], method, len(later))[:, 0] * np.isfinite(later)
            totals.extend(predicted.reshape(-1, 12).sum(axis=1))
    return Backtest(
        np.array(actual), {method: np.array(totals) for method, totals in forecast.items()}
    )


def sum_backtests(parts: list[Backtest]) -> Backtest:
    """Of all the kinds together."""
    forecast = {
        method: np.sum([part.forecast[method] for part in parts], axis=0) for method in METHODS
    }
    return Backtest(np.sum([part.actual for part in parts], axis=0), forecast)
