"""Forecast each kind's calls in each coming year, from its monthly history."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.forecast.methods import METHODS, Backtest, Method, backtest, origins, paths, summed
from pipeline.forecast.records import KindForecast
from pipeline.study.data_quality import kind_changes, volume_jumps
from pipeline.study.summary import StudySummary

DAYS_A_MONTH = 365.25 / 12
REST, ALL = "Other calls", "All calls"
_MOST_KINDS, _LEAST_SHARE, _LEAST_A_MONTH = 4, 0.05, 10
_PATHS = 400


@dataclass(frozen=True)
class History:
    """The calls that are planned for, or the others. `counts` is months x kinds, NaN in a gap."""

    counts: pd.DataFrame
    planned: bool
    since_break: bool

    def kind_of(self, calls: pd.DataFrame) -> pd.Series:
        """The column of `counts` that each call belongs in."""
        return _kind_of(calls, list(self.counts))


def _kind_of(calls: pd.DataFrame, kinds: list[str]) -> pd.Series:
    return calls["call_type"].where(calls["call_type"].isin(kinds[:-1]), kinds[-1])


def history_of(calls: pd.DataFrame, summary: StudySummary, planned: bool) -> History:
    """From training calls. Records that are counted by the week or day make one usual month."""
    if summary.interval != "month":
        days = len(summary.training_months) * summary.interval_days
        index = pd.PeriodIndex([summary.training_months[-1]], freq="M")
        return History(pd.DataFrame({ALL: len(calls) * DAYS_A_MONTH / days}, index), planned, False)
    whole, month = (
        pd.PeriodIndex(summary.training_months, freq="M"),
        calls["time"].dt.to_period("M"),
    )
    breaks = volume_jumps(calls["time"], calls["time"].iloc[:0]) + kind_changes(calls, "")
    start = max([whole[0] if planned else month.min(), *(own.month for own in breaks)])
    calls, month = calls[month >= start], month[month >= start]
    kinds = _lasting_kinds(calls, month)
    counts = pd.crosstab(month, _kind_of(calls, kinds))
    counts = counts.reindex(index=whole[whole >= start], columns=kinds, fill_value=0)
    counts = counts.reindex(pd.period_range(start, whole[-1], freq="M")).astype(float)
    return History(counts, planned, start > whole[0])


def _lasting_kinds(calls: pd.DataFrame, month: pd.Series) -> list[str]:
    """Common types that are in use throughout, which a renamed one is not; and last the rest."""
    years_ago = (month.astype("int64").max() - month.astype("int64")) // 12
    shares = pd.crosstab(years_ago, calls["call_type"].fillna(REST), normalize="index")
    counts = calls["call_type"].value_counts().drop([REST, ALL], errors="ignore")
    common = counts[counts >= max(_LEAST_SHARE * len(calls), _LEAST_A_MONTH * month.nunique())]
    kinds = [kind for kind in common.index if shares[kind].min() > shares[kind].max() / 3]
    kinds = kinds[:_MOST_KINDS]
    if kinds and np.isin(calls["call_type"].to_numpy(object, na_value=""), kinds).all():
        return kinds
    return [*kinds, REST if kinds else ALL]


@dataclass(frozen=True)
class Volumes:
    """`by_month` is the forecast of the total, from the month after the training data."""

    kinds: list[KindForecast]
    total: KindForecast
    by_month: pd.Series
    trials: int


def volumes(history: History, years: range) -> Volumes:
    """The years begin after the history's last month."""
    counts = history.counts
    months = pd.period_range(counts.index[-1] + 1, f"{years[-1]}-12", freq="M")
    starts = origins(len(counts))
    tried = {kind: backtest(own.to_numpy(), starts) for kind, own in counts.items()}
    found = {
        kind: paths(counts[kind].to_numpy(), own.chosen, len(months), _PATHS)
        for kind, own in tried.items()
    }

    def record(kind: str, method: Method | None, test: Backtest, monthly: Floats) -> KindForecast:
        yearly = pd.DataFrame(monthly).groupby(months.year).sum().loc[years].to_numpy()
        middle, (low, high) = yearly[:, 0], np.quantile(yearly[:, 1:], [0.1, 0.9], axis=1)
        ends = np.round([np.minimum(low, middle), middle, np.maximum(high, middle)], 1).tolist()
        return KindForecast(
            kind=kind,
            planned=history.planned,
            method=method,
            errors={name: test.error(name) for name in METHODS},
            calls={"low": ends[0], "middle": ends[1], "high": ends[2]},
        )

    # The kinds' paths share their random numbers, since what moves one tends to move the rest.
    whole, all_tried = np.sum(list(found.values()), axis=0), summed(list(tried.values()))
    return Volumes(
        kinds=[record(kind, own.chosen, own, found[kind]) for kind, own in tried.items()],
        total=record(ALL, None, all_tried, whole),
        by_month=pd.Series(whole[:, 0], months),
        trials=len(all_tried.actual),
    )
