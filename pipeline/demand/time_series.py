"""Forecast a monthly series by three methods, and choose among them by a backtest."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.arrays import Floats

Method = Literal["last_year", "mean", "trend"]
METHODS: tuple[Method, ...] = ("last_year", "mean", "trend")
METHOD_WORDS: dict[Method, str] = {
    "last_year": "the same as last year",
    "mean": "the average of all past years",
    "trend": "a seasonal trend that levels off",
}
_MIN_MONTHS_FOR_TREND = 24
# The yearly standard deviation of the log level: that assumed with under four years of records,
# and the lowest that is ever used.
_ASSUMED_VOLATILITY, _MIN_VOLATILITY = 0.05, 0.02
_MAX_YEARS_AHEAD, _MAX_ORIGINS = 3, 8
_TREND_ERROR_RATIO = (
    0.9  # the trend is chosen if its error is under this share of the better simple one's
)


def forecast_paths(series: Floats, method: Method, months: int, count: int = 0) -> Floats:
    """Forecast a monthly series, and simulate paths that show the forecast's uncertainty.

    Args:
        series: The calls in each past month, with NaN in a gap.
        method: "last_year" repeats the last twelve months, "mean" repeats the mean of all months,
            and "trend" is exponential smoothing with seasons and a damped trend.
        months: The number of months to forecast.
        count: The number of paths to simulate. The random seed is fixed.

    Returns:
        The calls in each month, shape (months, 1 + count). Column 0 is the point forecast.
    """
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
    """Fill each gap from the same month of the adjacent years, or else from adjacent months."""
    months = pd.Series(series)
    by_season = months.groupby(months.index % 12)
    around = pd.concat([by_season.ffill(limit=1), by_season.bfill(limit=1)], axis=1).mean(axis=1)
    return np.asarray(around.interpolate(limit_direction="both"))


def _damped_trend_paths(series: Floats, months: int, noise: Floats) -> Floats:
    """Return an ETS model's paths, from standard normal `noise` of shape (months, count)."""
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
    """Estimate the standard deviation of a year's change in the log level, less Poisson noise.

    Yearly totals average the level, so their changes have only two thirds of its variance.
    """
    yearly_totals = _fill_gaps(series)[len(series) % 12 :].reshape(-1, 12).sum(axis=1).clip(1)
    if len(yearly_totals) < 4:
        return _ASSUMED_VOLATILITY
    excess_variance = np.mean(
        np.diff(np.log(yearly_totals)) ** 2 - 1 / yearly_totals[1:] - 1 / yearly_totals[:-1]
    )
    return float(np.sqrt(max(1.5 * excess_variance, _MIN_VOLATILITY**2)))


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

    @property
    def chosen(self) -> Method:
        """The better simple method, unless the trend's error is a tenth lower.

        It is "last_year" if the records are too short for a backtest.
        """
        errors = {method: self.error(method) or 0 for method in METHODS}
        simple = min(METHODS[:2], key=errors.__getitem__)
        return "trend" if errors["trend"] < _TREND_ERROR_RATIO * errors[simple] else simple


def origins(months: int) -> range:
    """Return the rolling origins for a series of `months`, each as the number of months before it.

    They are a year apart, or a quarter apart in short records, with the latest first.
    """
    step = 12 if months >= _MIN_MONTHS_FOR_TREND + 48 else 3
    return range(months - 12, _MIN_MONTHS_FOR_TREND - 1, -step)[:_MAX_ORIGINS]


def backtest(series: Floats, starts: range) -> Backtest:
    """Forecast up to three years by every method from each of the origins in `starts`."""
    actual, forecast = list[float](), {method: list[float]() for method in METHODS}
    for origin in starts:
        later = series[origin : origin + 12 * min((len(series) - origin) // 12, _MAX_YEARS_AHEAD)]
        actual.extend(np.nansum(later.reshape(-1, 12), axis=1))
        for method, totals in forecast.items():
            predicted = forecast_paths(series[:origin], method, len(later))[:, 0] * np.isfinite(
                later
            )
            totals.extend(predicted.reshape(-1, 12).sum(axis=1))
    return Backtest(
        np.array(actual), {method: np.array(totals) for method, totals in forecast.items()}
    )


def sum_backtests(parts: list[Backtest]) -> Backtest:
    """Return the backtest of all kinds together, from each kind's backtest at the same origins."""
    forecast = {
        method: np.sum([part.forecast[method] for part in parts], axis=0) for method in METHODS
    }
    return Backtest(np.sum([part.actual for part in parts], axis=0), forecast)
