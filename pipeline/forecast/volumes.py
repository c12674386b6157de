"""Forecast the city-wide calls of each kind in each coming year, from their monthly history."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.forecast.methods import (
    METHODS,
    Backtest,
    Method,
    backtest,
    forecast_paths,
    origins,
    sum_backtests,
)
from pipeline.forecast.records import KindForecast
from pipeline.study.data_quality import call_type_changes, volume_jumps
from pipeline.study.summary import StudySummary

DAYS_A_MONTH = 365.25 / 12
_OTHER_CALLS, _ALL_CALLS = "Other calls", "All calls"
# Up to this many call types are forecast apart, if each has this share and this many calls a month.
_MAX_KINDS, _MIN_SHARE, _MIN_CALLS_A_MONTH = 4, 0.05, 10
_SIMULATED_PATHS = 400


@dataclass(frozen=True)
class History:
    """The monthly counts of either the planned calls or the others.

    Attributes:
        counts: The calls, with a row for each month and a column for each kind; NaN in a gap.
        planned: Whether these are the calls that the study plans for.
        since_break: Whether earlier months were left out because the records changed.
    """

    counts: pd.DataFrame
    planned: bool
    since_break: bool

    def kind_of(self, calls: pd.DataFrame) -> pd.Series:
        """Return the name of the column of `counts` that each call belongs in."""
        return _kind_of(calls, list(self.counts))


@dataclass(frozen=True)
class Volumes:
    """The city-wide forecast of one `History`.

    Attributes:
        kinds: The yearly forecast of each kind.
        total: The yearly forecast of all kinds together.
        by_month: The point forecast of the total, from the month after the training data.
        trials: The number of yearly totals in the backtest.
    """

    kinds: list[KindForecast]
    total: KindForecast
    by_month: pd.Series
    trials: int


def monthly_history(calls: pd.DataFrame, summary: StudySummary, planned: bool) -> History:
    """Count calls by month and kind, from the last break in the records onward.

    A study that counts in weeks or days gets a single month, at its mean rate.

    Args:
        calls: Training calls with time and call_type, either all planned or all not.
        summary: The study's summary, for its training months.
        planned: Which of the two the calls are.
    """
    if summary.interval != "month":
        days = len(summary.training_months) * summary.interval_days
        index = pd.PeriodIndex([summary.training_months[-1]], freq="M")
        return History(
            pd.DataFrame({_ALL_CALLS: len(calls) * DAYS_A_MONTH / days}, index), planned, False
        )
    training_months = pd.PeriodIndex(summary.training_months, freq="M")
    month = calls["time"].dt.to_period("M")
    breaks = volume_jumps(calls["time"], calls["time"].iloc[:0]) + call_type_changes(calls, "")
    start = max(
        [training_months[0] if planned else month.min(), *(change.month for change in breaks)]
    )
    calls, month = calls[month >= start], month[month >= start]
    kinds = _choose_kinds(calls, month)
    counts = pd.crosstab(month, _kind_of(calls, kinds))
    counts = counts.reindex(
        index=training_months[training_months >= start], columns=kinds, fill_value=0
    )
    counts = counts.reindex(pd.period_range(start, training_months[-1], freq="M")).astype(float)
    return History(counts, planned, start > training_months[0])


def forecast_volumes(history: History, years: range) -> Volumes:
    """Forecast each kind of call by the method that its backtest chooses.

    Args:
        history: The monthly counts.
        years: The calendar years to forecast, which must begin after the history's last month.
    """
    counts = history.counts
    months = pd.period_range(counts.index[-1] + 1, f"{years[-1]}-12", freq="M")
    starts = origins(len(counts))
    backtests = {kind: backtest(series.to_numpy(), starts) for kind, series in counts.items()}
    kind_paths = {
        kind: forecast_paths(counts[kind].to_numpy(), test.chosen, len(months), _SIMULATED_PATHS)
        for kind, test in backtests.items()
    }

    def kind_forecast(
        kind: str, method: Method | None, test: Backtest, monthly: Floats
    ) -> KindForecast:
        yearly = pd.DataFrame(monthly).groupby(months.year).sum().loc[years].to_numpy()
        middle, (low, high) = yearly[:, 0], np.quantile(yearly[:, 1:], [0.1, 0.9], axis=1)
        scenarios = np.round(
            [np.minimum(low, middle), middle, np.maximum(high, middle)], 1
        ).tolist()
        return KindForecast(
            kind=kind,
            planned=history.planned,
            method=method,
            errors={name: test.error(name) for name in METHODS},
            calls={"low": scenarios[0], "middle": scenarios[1], "high": scenarios[2]},
        )

    # The kinds' paths share their random numbers, since what moves one tends to move the rest.
    total_paths, total_backtest = (
        np.sum(list(kind_paths.values()), axis=0),
        sum_backtests(list(backtests.values())),
    )
    return Volumes(
        kinds=[
            kind_forecast(kind, test.chosen, test, kind_paths[kind])
            for kind, test in backtests.items()
        ],
        total=kind_forecast(_ALL_CALLS, None, total_backtest, total_paths),
        by_month=pd.Series(total_paths[:, 0], months),
        trials=len(total_backtest.actual),
    )


def _kind_of(calls: pd.DataFrame, kinds: list[str]) -> pd.Series:
    return calls["call_type"].where(calls["call_type"].isin(kinds[:-1]), kinds[-1])


def _choose_kinds(calls: pd.DataFrame, month: pd.Series) -> list[str]:
    """Return the common call types that are in use throughout, and last a kind for any others.

    A type that was renamed is not in use throughout.
    """
    years_ago = (month.astype("int64").max() - month.astype("int64")) // 12
    shares = pd.crosstab(years_ago, calls["call_type"].fillna(_OTHER_CALLS), normalize="index")
    counts = calls["call_type"].value_counts().drop([_OTHER_CALLS, _ALL_CALLS], errors="ignore")
    common = counts[counts >= max(_MIN_SHARE * len(calls), _MIN_CALLS_A_MONTH * month.nunique())]
    kinds = [kind for kind in common.index if shares[kind].min() > shares[kind].max() / 3]
    kinds = kinds[:_MAX_KINDS]
    if kinds and np.isin(calls["call_type"].to_numpy(object, na_value=""), kinds).all():
        return kinds
    return [*kinds, _OTHER_CALLS if kinds else _ALL_CALLS]
