"""Which months the records cover in full."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.reading.records import FILTERED, Records
from pipeline.study.settings import StudySettings


@dataclass(frozen=True)
class Months:
    """Consecutive months, written 2024-01."""

    training: list[str]
    held_out: list[str]

    @property
    def all(self) -> list[str]:
        """The training months and then the held-out ones."""
        return self.training + self.held_out


def month_labels(times: pd.Series) -> pd.Series:
    """Each time's month, written 2024-01."""
    months, position = np.unique(times.to_numpy().astype("datetime64[M]"), return_inverse=True)
    return pd.Series(months.astype(str), dtype=str).take(position).set_axis(times.index)


def keep_whole_months(records: Records, study: StudySettings) -> Months:
    """Reject incidents outside the study's months, and add `month` to the rest."""
    records.reject(_stray(records.kept["time"]), "date far from all others")
    dated = records.rejected.loc[records.rejected["reason"].isin([FILTERED, "no position"]), "time"]
    # Rows that were left out for other reasons still show which days the export covers.
    times = pd.concat([records.kept["time"], dated.dropna()])
    first, last = _whole_range(times[~_stray(times)])
    start = pd.Period(study.first_month, "M") if study.first_month else first
    end = pd.Period(study.last_month, "M") if study.last_month else last
    months = pd.period_range(start, end, freq="M").astype(str).tolist()
    if len(months) <= study.holdout_months:
        raise InputError(
            f"The incidents run from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}, which gives "
            f"{len(months)} whole months; study.holdout_months is {study.holdout_months}, leaving "
            "none to plan from. Lower study.holdout_months, or give more records."
        )
    records.kept["month"] = month_labels(records.kept["time"])
    asked, partial = "outside the study's months", "partial month"
    records.reject(records.kept["month"] < months[0], asked if study.first_month else partial)
    records.reject(records.kept["month"] > months[-1], asked if study.last_month else partial)
    split = len(months) - study.holdout_months
    return Months(months[:split], months[split:])


def _stray(times: pd.Series) -> pd.Series:
    """The few rows, such as 1900-01-01, that over a year of silence cuts off from the rest."""
    days = np.unique(times.to_numpy().astype("datetime64[D]"))
    breaks = days[1:][np.diff(days).astype(int) > 366]
    era = np.searchsorted(breaks, times.to_numpy().astype("datetime64[D]"), side="right")
    counts = np.bincount(era)
    solid = np.flatnonzero(counts >= 0.03 * counts.max())
    return pd.Series((era < solid[0]) | (era > solid[-1]), index=times.index)


def _whole_range(times: pd.Series) -> tuple[pd.Period, pd.Period]:
    """An end month is partial if its silent days are more than chance would leave."""
    days = times.dt.normalize().drop_duplicates()
    first, last = days.min(), days.max()
    quiet_share = 1 - len(days) / ((last - first).days + 1)
    longest = max(np.log(0.02) / np.log(max(quiet_share, 1e-9)), 0.5)
    return (
        first.to_period("M") + int(first.day - 1 > longest),
        last.to_period("M") - int(last.days_in_month - last.day > longest),
    )


def coverage_warnings(records: Records, months: Months) -> list[str]:
    """Signs that the records, rather than the fires, changed over time."""
    warnings = []
    lost = records.rejected[
        records.rejected["reason"].isin(["no position", "outside the study area"])
    ]
    lost_by_year = lost["time"].dt.year.value_counts()
    rows = lost_by_year.add(records.kept["time"].dt.year.value_counts(), fill_value=0).sort_index()
    rows = rows[rows >= 30]
    share = lost_by_year.reindex(rows.index, fill_value=0) / rows
    noise = np.sqrt((variance := share * (1 - share) / rows) + variance.shift())
    for year in share.index[share.diff().abs() > np.maximum(0.05, 3 * noise)]:
        warnings.append(
            f"the share of rejected rows jumps from {share.shift()[year]:.0%} to {share[year]:.0%} "
            f"in {int(year)}, so demand is not comparable across years (see the rejected layer; "
            "study.first_month and last_month choose the years)"
        )
    counts = records.kept["month"].value_counts().reindex(months.all, fill_value=0)
    if counts.median() >= 10 and (empty := counts.index[counts == 0]).size:
        warnings.append(
            f"{len(empty)} months (the first is {empty[0]}) have no incidents and count as zero; "
            "check that the export has no gap"
        )
    return warnings
