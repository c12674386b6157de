"""Cut the records into the intervals that play the paper's months, and hold the last ones out."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import pdtr

from pipeline.errors import InputError
from pipeline.reading.records import FILTERED, Records
from pipeline.study.settings import StudySettings

_EMPTY_SHARE = 0.15  # of the usual count
_CHANCE = 1e-3  # of a false alarm, over all the months
Interval = Literal["month", "week", "day"]
# With fewer whole ones, `auto` takes the next shorter interval.
FEWEST_MONTHS, _FEWEST_WEEKS = 4, 8
_QUIET_NIGHT = pd.Timedelta(hours=6)


def find_gaps(placed: pd.Series, unplaced: pd.Series, season: pd.Index | None = None) -> pd.Series:
    """Why each is a gap, for those of the intervals that are. Both counts are by interval.

    `season` labels the intervals that are alike from year to year.
    """
    usual = pd.Series(
        placed[placed > 0].median() if (placed > 0).mean() > 0.5 else 0.0, placed.index
    )
    if season is not None:
        alike = placed.groupby(season)
        usual = usual.mask(alike.transform("size") > 1, np.minimum(usual, alike.transform("max")))
    empty = (placed <= _EMPTY_SHARE * usual) & (pdtr(placed, usual) < _CHANCE / len(placed))
    lost = unplaced / (placed + unplaced)
    unlocated = (lost >= 0.7) & (unplaced >= 10) & (lost.median() < 0.35)
    why = pd.Series(np.where(unlocated, "positions", "data"), placed.index)
    return why[empty | unlocated]


def gap_note(gaps: pd.Series, interval: str, skipped: bool) -> str:
    """One sentence for all the gaps."""
    parts = [
        f"{', '.join(own.index[:6])}{f' and {len(own) - 6} more' * (len(own) > 6)} "
        f"{'has' if len(own) == 1 else 'have'} next to no {why}"
        for why, own in gaps.groupby(gaps)
    ]
    fate = (
        "is left out (study.gaps: zero would count it as it is)" if skipped else "counts as it is"
    )
    return (
        f"{'; '.join(parts)}. Such a {interval} is a gap in the records, not one with no fires, "
        f"and {fate}"
    )


@dataclass(frozen=True)
class Intervals:
    """Consecutive intervals. A calendar month is written 2024-01, any other by its first day."""

    interval: Interval
    edges: pd.DatetimeIndex  # one more than there are intervals
    training_count: int
    gaps: frozenset[str] = frozenset()  # those that the records lack, and that count for nothing

    @property
    def all(self) -> list[str]:
        """The training intervals and then the held-out ones."""
        by_calendar = self.interval == "month" and (self.edges.day == 1).all()
        return list(self.edges[:-1].strftime("%Y-%m" if by_calendar else "%Y-%m-%d"))

    @property
    def training(self) -> list[str]:
        """Those that the plan is made from."""
        return [name for name in self.all[: self.training_count] if name not in self.gaps]

    @property
    def held_out(self) -> list[str]:
        """Those that it is judged on."""
        return [name for name in self.all[self.training_count :] if name not in self.gaps]

    def holds(self, times: pd.Series) -> pd.Series:
        """Which times lie in one of the intervals."""
        usable = np.array([False, *(name not in self.gaps for name in self.all), False])
        return pd.Series(usable[self.edges.searchsorted(times, side="right")], times.index)

    def counts(self, times: pd.Series) -> pd.Series:
        """By interval."""
        number = self.edges.searchsorted(times, side="right")
        return pd.Series(np.bincount(number, minlength=len(self.edges) + 1)[1:-1], self.all)

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows whose `time` the intervals hold, with their `month` and whether it is `held_out`."""
        number = self.edges.searchsorted(rows["time"], side="right") - 1
        labels = pd.Series(self.all, dtype=str).take(number).set_axis(rows.index)
        return rows.assign(month=labels, held_out=number >= self.training_count)


def keep_whole_intervals(records: Records, study: StudySettings) -> Intervals:
    """Reject incidents outside the study's intervals, and label the rest."""
    records.reject(stray_dates(records.kept["time"]), "date far from all others")
    dated = records.rejected.loc[records.rejected["reason"].isin([FILTERED, "no position"]), "time"]
    # Rows that were left out for other reasons still show which days the export covers.
    times = pd.concat([records.kept["time"], dated.dropna()])
    found = _choose(times[~stray_dates(times)], study)
    asked, partial = "outside the study's months", f"partial {found.interval}"
    records.reject(records.kept["time"] < found.edges[0], asked if study.first_month else partial)
    records.reject(records.kept["time"] >= found.edges[-1], asked if study.last_month else partial)
    found = _without_gaps(records, found, study.gaps == "skip")
    records.kept = found.labelled(records.kept)
    if found.interval != "month":
        records.notes.append(
            f"the study counts in {found.interval}s ({len(found.training)} to plan from and "
            f"{len(found.held_out)} held out), so demand, model.calls_per_truck and "
            f"model.horizon_months are by the {found.interval} too"
        )
    if found.edges[-1] - found.edges[0] < pd.Timedelta(days=28 * FEWEST_MONTHS):
        records.notes.append(
            f"the records cover only {(found.edges[-1] - found.edges[0]).days} days, which show "
            "no seasons and few rare calls; give a year or more before you move a station"
        )
    return found


def _gaps(records: Records, found: Intervals) -> pd.Series:
    season = found.edges[:-1].month if found.interval == "month" else None
    placed, unplaced = found.counts(records.kept["time"]), found.counts(records.unplaced_times())
    return find_gaps(placed, unplaced, season)


def _without_gaps(records: Records, found: Intervals, skip: bool) -> Intervals:
    """Note any gaps among the faults. If `skip`, also reject the few incidents in them."""
    if (gaps := _gaps(records, found)).empty:
        return found
    fewer = replace(found, gaps=frozenset(gaps.index))
    skip = skip and bool(fewer.training) and bool(fewer.held_out or not found.held_out)
    records.faults.append(gap_note(gaps, found.interval, skip))
    if skip:
        records.reject(~fewer.holds(records.kept["time"]), "in a gap of the records")
    return fewer if skip else found


def month_gaps(records: Records) -> list[str]:
    """The note that a study of these records would give, if any."""
    times = pd.concat([records.kept["time"], records.unplaced_times()])
    edges = _edges(times[~stray_dates(times)], "month", StudySettings())
    if len(edges) < 3 or (gaps := _gaps(records, Intervals("month", edges, 0))).empty:
        return []
    return [gap_note(gaps, "month", skipped=True)]


def stray_dates(times: pd.Series) -> pd.Series:
    """The few rows, such as 1900-01-01, that over a year of silence cuts off from the rest."""
    days = np.unique(times.to_numpy().astype("datetime64[D]"))
    breaks = days[1:][np.diff(days).astype(int) > 366]
    era = np.searchsorted(breaks, times.to_numpy().astype("datetime64[D]"), side="right")
    counts = np.bincount(era)
    solid = np.flatnonzero(counts >= 0.03 * counts.max())
    return pd.Series((era < solid[0]) | (era > solid[-1]), index=times.index)


def _choose(times: pd.Series, study: StudySettings) -> Intervals:
    span = f"The incidents run from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}"
    kinds: list[Interval] = ["month", "week", "day"]
    for interval in kinds if study.interval == "auto" else [study.interval]:
        edges = _edges(times, interval, study)
        whole, training = max(len(edges) - 1, 0), _training_count(edges, interval, study)
        usable = 0 < training < whole if study.holdout_from else training > 0
        enough = whole >= {"month": FEWEST_MONTHS, "week": _FEWEST_WEEKS, "day": 1}[interval]
        by_months_held = interval == "month" and not study.holdout_from
        if usable and (enough or by_months_held or study.interval != "auto"):
            return Intervals(interval, edges, training)
        if by_months_held and (enough or study.interval == "month"):
            raise InputError(
                f"{span}, which gives {whole} whole months; study.holdout_months is "
                f"{study.holdout_months}, leaving none to plan from. Lower study.holdout_months, "
                "or give more records."
            )
    if study.holdout_from:
        raise InputError(
            f"{span}, so study.holdout_from {study.holdout_from} does not leave a whole {interval} "
            "on each side. Choose a date between them, or a shorter study.interval."
        )
    raise InputError(
        f"{span}, which leaves no whole {interval} to plan from. Give more records, a shorter "
        "study.interval, or study.holdout_months: 0."
    )


def _edges(times: pd.Series, interval: Interval, study: StudySettings) -> pd.DatetimeIndex:
    """The bounds of the whole intervals. One of them is `holdout_from`, if that is given."""
    anchor = pd.Timestamp(study.holdout_from) if study.holdout_from else None
    by_calendar = interval == "month" and (anchor is None or anchor.day == 1)
    start, end = _whole_months(times) if by_calendar else _whole_days(times)
    if study.first_month:
        asked = pd.Timestamp(study.first_month)
        start = asked if by_calendar else max(start, asked)
    if study.last_month:
        asked = pd.Timestamp(study.last_month) + pd.DateOffset(months=1)
        end = asked if by_calendar else min(end, asked)
    anchor = end if anchor is None else anchor
    if not start <= anchor <= end:
        return pd.DatetimeIndex([])
    days = {"month": 28, "week": 7, "day": 1}[interval]
    steps = range((start - anchor).days // days - 1, (end - anchor).days // days + 2)
    edges = pd.DatetimeIndex([anchor + pd.DateOffset(**{f"{interval}s": n}) for n in steps])
    return edges[(edges >= start) & (edges <= end)]


def _training_count(edges: pd.DatetimeIndex, interval: Interval, study: StudySettings) -> int:
    whole = max(len(edges) - 1, 0)
    if study.holdout_from:
        return int((edges < study.holdout_from).sum())
    if interval == "month" or not study.holdout_months or not whole:
        return whole - study.holdout_months
    before = int((edges < edges[-1] - pd.DateOffset(months=study.holdout_months)).sum())
    # Records too short for the months asked for give up their last quarter.
    return before or whole - max(round(whole / 4), 1)


def _whole_months(times: pd.Series) -> tuple[pd.Timestamp, pd.Timestamp]:
    """An end month is partial if its silent days are more than chance would leave."""
    days = times.dt.normalize().drop_duplicates()
    first, last = days.min(), days.max()
    quiet_share = 1 - len(days) / ((last - first).days + 1)
    longest = max(np.log(0.02) / np.log(max(quiet_share, 1e-9)), 0.5)
    start = first.to_period("M") + int(first.day - 1 > longest)
    end = last.to_period("M") + int(last.days_in_month - last.day <= longest)
    return start.start_time, end.start_time


def _whole_days(times: pd.Series) -> tuple[pd.Timestamp, pd.Timestamp]:
    """An end day is partial if its silent hours are more than chance or the night would leave."""
    first, last, day = times.min(), times.max(), pd.Timedelta(days=1)
    start, end = first.normalize(), last.normalize() + day
    if (times == times.dt.normalize()).all():  # dates alone
        return start, end
    longest = max(-np.log(0.02) * (last - first) / times.nunique(), _QUIET_NIGHT)
    return start + day * int(first - start > longest), end - day * int(end - last > longest)
