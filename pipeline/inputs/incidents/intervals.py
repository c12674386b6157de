"""Divide the records into whole intervals, and hold the last ones out for evaluation.

An interval is a month, as in the paper, or a week or a day if the records are short. Elsewhere in
the code all three are called months. A gap is an interval that the records all but lack.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import pdtr

from pipeline.arrays import Bools
from pipeline.errors import InputError
from pipeline.inputs.records import UNPLANNED, Records
from pipeline.inputs.settings import StudySettings
from pipeline.messages import Fact, Note, listed

Interval = Literal["month", "week", "day"]

_MAX_GAP_SHARE = 0.15  # a gap has at most this share of the usual count
_FALSE_ALARM_RATE = 1e-3  # of finding a gap by chance, over all the intervals
# With fewer whole months or weeks, `auto` takes the next shorter interval.
MIN_MONTHS, _MIN_WEEKS = 4, 8
_SHORTEST_SILENCE = pd.Timedelta(days=28)  # between two exports; shorter ones show in the counts
_GAP = "in a gap of the records"
_QUIET_NIGHT = pd.Timedelta(hours=6)


@dataclass(frozen=True)
class Intervals:
    """A run of consecutive months, weeks or days, of which the first are for training.

    A calendar month is labelled as 2024-01, and any other interval by its first day.

    Attributes:
        interval: The length of each interval.
        edges: The intervals' bounds, one more than there are intervals.
        training_count: How many intervals come before the held-out ones, gaps included.
        gaps: The labels of the gaps that are left out of both training and evaluation.
    """

    interval: Interval
    edges: pd.DatetimeIndex
    training_count: int
    gaps: frozenset[str] = frozenset()

    @property
    def all(self) -> list[str]:
        """The labels of all the intervals in order, gaps included."""
        by_calendar = self.interval == "month" and (self.edges.day == 1).all()
        return list(self.edges[:-1].strftime("%Y-%m" if by_calendar else "%Y-%m-%d"))

    @property
    def training(self) -> list[str]:
        """The labels of the intervals that the plan is made from."""
        return [name for name in self.all[: self.training_count] if name not in self.gaps]

    @property
    def held_out(self) -> list[str]:
        """The labels of the intervals that the plan is judged on."""
        return [name for name in self.all[self.training_count :] if name not in self.gaps]

    @property
    def left_out_reasons(self) -> list[str]:
        """The reasons for rejecting a real call that is in no whole interval."""
        return [f"partial {self.interval}", _GAP]

    def holds(self, times: pd.Series) -> pd.Series:
        """Return whether each time lies in one of the intervals, and not in a gap."""
        usable = np.array([False, *(name not in self.gaps for name in self.all), False])
        return pd.Series(usable[self.edges.searchsorted(times, side="right")], times.index)

    def counts(self, times: pd.Series) -> pd.Series:
        """Count the times in each interval, indexed by the interval's label."""
        number = self.edges.searchsorted(times, side="right")
        return pd.Series(np.bincount(number, minlength=len(self.edges) + 1)[1:-1], self.all)

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with their interval's label as `month`, and with `held_out`.

        Each row's `time` must lie in one of the intervals.
        """
        number = self.edges.searchsorted(rows["time"], side="right") - 1
        labels = pd.Series(self.all, dtype=str).take(number).set_axis(rows.index)
        return rows.assign(month=labels, held_out=number >= self.training_count)


def keep_whole_intervals(records: Records, study: StudySettings) -> Intervals:
    """Choose the study's intervals, reject the incidents outside them, and label the rest.

    Args:
        records: The incidents, which are changed in place. The kept rows gain `month` and
            `held_out`, and gaps and short records are noted.
        study: The settings for the interval, the first and last month, the holdout and gaps.

    Returns:
        The chosen intervals.

    Raises:
        InputError: No whole interval is left for training, or none after study.holdout_from.
    """
    records.reject(stray_dates(records.kept["time"]), "date far from all others")
    rejected_times = records.rejected.loc[
        records.rejected["reason"].isin([*UNPLANNED, "no position"]), "time"
    ]
    # Rows that were left out for other reasons still show which days the export covers.
    times = pd.concat([records.kept["time"], rejected_times.dropna()])
    times = times[~stray_dates(times)]
    intervals = _choose_intervals(times, study)
    outside_reason, partial_reason = "outside the study's months", f"partial {intervals.interval}"
    records.reject(
        records.kept["time"] < intervals.edges[0],
        outside_reason if study.first_month else partial_reason,
    )
    records.reject(
        records.kept["time"] >= intervals.edges[-1],
        outside_reason if study.last_month else partial_reason,
    )
    intervals = _without_gaps(records, intervals, times, study.gaps == "skip")
    records.kept = intervals.labelled(records.kept)
    if intervals.interval != "month":
        records.notes.append(
            Fact(
                f"the study counts in {intervals.interval}s ({len(intervals.training)} to plan "
                "from "
                f"and {len(intervals.held_out)} held out), so demand, model.calls_per_truck and "
                f"model.horizon_months are by the {intervals.interval} too"
            )
        )
    lengths = pd.Series(np.diff(intervals.edges), intervals.all)
    if (span := lengths.drop(list(intervals.gaps)).sum()) < pd.Timedelta(days=28 * MIN_MONTHS):
        records.notes.append(
            f"the records cover only {span.days} days, which show "
            "no seasons and few rare calls; give a year or more before you move a station"
        )
    return intervals


def whole_month_count(times: pd.Series, study: StudySettings | None = None) -> int:
    """Count the whole months that some incidents' times cover, within the study's own if given."""
    times = times[~stray_dates(times)]
    return int((~_are_silent(_edges(times, "month", study or StudySettings()), times)).sum())


def in_the_studys_months(times: pd.Series, study: StudySettings) -> pd.Series:
    """Return whether each time is from study.first_month to last_month, where those are set."""
    months = times.dt.to_period("M")
    return months.between(study.first_month or months.min(), study.last_month or months.max())


def gap_warnings(records: Records) -> list[Note]:
    """Return the warning that a study of these incidents would give of gaps: one, or none."""
    times = pd.concat([records.kept["time"], records.unplaced_times()])
    times = times[~stray_dates(times)]
    edges = _edges(times, "month", StudySettings())
    if len(edges) < 3:
        return []
    if (gaps := _gaps_in(records, months := Intervals("month", edges, 0), times)).empty:
        return []
    return [gap_note(gaps, months.all, "month", skipped=True)]


def stray_dates(times: pd.Series) -> pd.Series:
    """Return whether each time is an outlier, such as the placeholder 1900-01-01.

    The times are split into clusters wherever over a year passes without one. Clusters at either
    end are outliers if they hold under 3% as many times as the largest.
    """
    days = np.unique(times.to_numpy().astype("datetime64[D]"))
    cluster_starts = days[1:][np.diff(days).astype(int) > 366]
    cluster = np.searchsorted(
        cluster_starts, times.to_numpy().astype("datetime64[D]"), side="right"
    )
    counts = np.bincount(cluster)
    large = np.flatnonzero(counts >= 0.03 * counts.max())
    return pd.Series((cluster < large[0]) | (cluster > large[-1]), index=times.index)


def find_gaps(placed: pd.Series, unplaced: pd.Series, season: pd.Index | None = None) -> pd.Series:
    """Find the intervals that have far too few incidents, or far too few with a position.

    Args:
        placed: The number of incidents with a position, by interval.
        unplaced: The number without one, by interval.
        season: A label that is the same for intervals at the same time of year, so that a quiet
            season is not taken for a gap.

    Returns:
        What each gap lacks, "data" or "positions", by interval. Other intervals are left out.
    """
    usual = pd.Series(
        placed[placed > 0].median() if (placed > 0).mean() > 0.5 else 0.0, placed.index
    )
    if season is not None:
        by_season = placed.groupby(season)
        usual = usual.mask(
            by_season.transform("size") > 1, np.minimum(usual, by_season.transform("max"))
        )
    empty = (placed <= _MAX_GAP_SHARE * usual) & (
        pdtr(placed, usual) < _FALSE_ALARM_RATE / len(placed)
    )
    unplaced_share = unplaced / (placed + unplaced)
    unlocated = (unplaced_share >= 0.7) & (unplaced >= 10) & (unplaced_share.median() < 0.35)
    missing = pd.Series(np.where(unlocated, "positions", "data"), placed.index)
    return missing[empty | unlocated]


def gap_note(gaps: pd.Series, labels: list[str], interval: str, skipped: bool) -> Note:
    """Return one warning that lists the result of `find_gaps`, and says how gaps are treated.

    `labels` are those of all the intervals in order, by which neighbouring gaps are named as one.
    """
    parts = []
    for missing, group in gaps.groupby(gaps):
        position = pd.Index(labels).get_indexer(group.index)
        runs = [
            run[0] if len(run) == 1 else f"the {len(run):,} {interval}s from {run[0]} to {run[-1]}"
            for run in np.split(group.index.to_numpy(), np.flatnonzero(np.diff(position) > 1) + 1)
        ]
        named = listed(runs if len(runs) <= 6 else [*runs[:6], f"{len(runs) - 6} more"])
        parts.append(f"{named} {'has' if len(group) == 1 else 'have'} next to no {missing}")
    cause = f"{'; '.join(parts)}. Such a {interval} is a gap in the records, not one with no fires"
    if skipped:
        return Note(f"{cause}, and is left out.", "`study.gaps: zero` would count it as it is.")
    return Note(f"{cause}, and counts as it is.")


def _are_silent(edges: pd.DatetimeIndex, times: pd.Series) -> Bools:
    """Return whether each interval reaches into a long silence, such as lies between two exports.

    A silence is four weeks or more with no call, which chance cannot explain.
    """
    moments = pd.DatetimeIndex(times.drop_duplicates().sort_values())
    waits = pd.Series(moments[1:] - moments[:-1])
    is_silent = np.zeros(max(len(edges) - 1, 0), dtype=bool)
    if (is_short := waits < _SHORTEST_SILENCE).mean() < 0.9 or is_short.all():
        return is_silent
    usual = waits[is_short].mean()
    # A call may come this long before an export's end, or after its start.
    margin = max(-np.log(0.02) * usual, _QUIET_NIGHT)
    for wait in np.flatnonzero(
        ~is_short & (waits > usual * np.log(len(waits) / _FALSE_ALARM_RATE))
    ):
        is_silent |= (edges[1:] > moments[wait] + margin) & (
            edges[:-1] < moments[wait + 1] - margin
        )
    return is_silent


def _gaps_in(records: Records, intervals: Intervals, times: pd.Series) -> pd.Series:
    season = intervals.edges[:-1].month if intervals.interval == "month" else None
    placed, unplaced = (
        intervals.counts(records.kept["time"]),
        intervals.counts(records.unplaced_times()),
    )
    is_silent = _are_silent(intervals.edges, times)
    if is_silent.all():
        return pd.Series(dtype=str)
    gaps = find_gaps(
        placed[~is_silent], unplaced[~is_silent], None if season is None else season[~is_silent]
    )
    return pd.concat([gaps, pd.Series("data", placed.index[is_silent])]).sort_index()


def _without_gaps(
    records: Records, intervals: Intervals, times: pd.Series, skip: bool
) -> Intervals:
    """Note any gaps among the faults, and if `skip`, reject the few incidents in them.

    Gaps are not skipped if that would remove all the training or all the held-out intervals.
    """
    if (gaps := _gaps_in(records, intervals, times)).empty:
        return intervals
    skipping_gaps = replace(intervals, gaps=frozenset(gaps.index))
    skip = (
        skip
        and bool(skipping_gaps.training)
        and bool(skipping_gaps.held_out or not intervals.held_out)
    )
    records.faults.append(gap_note(gaps, intervals.all, intervals.interval, skip))
    if skip:
        records.reject(~skipping_gaps.holds(records.kept["time"]), _GAP)
    return skipping_gaps if skip else intervals


def _choose_intervals(times: pd.Series, study: StudySettings) -> Intervals:
    """Return intervals of the length set, or for `auto` the longest that the records allow."""
    span = f"The incidents run from {times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}"
    lengths: list[Interval] = ["month", "week", "day"]
    for interval in lengths if study.interval == "auto" else [study.interval]:
        edges = _edges(times, interval, study)
        is_real = ~_are_silent(edges, times) | (study.gaps == "zero")
        count = _training_count(edges, interval, study, is_real)
        whole, training = int(is_real.sum()), int(is_real[: max(count, 0)].sum())
        usable = 0 < training < whole if study.holdout_from else training > 0
        enough = whole >= {"month": MIN_MONTHS, "week": _MIN_WEEKS, "day": 1}[interval]
        holdout_in_months = interval == "month" and not study.holdout_from
        if usable and (enough or (holdout_in_months and is_real.all()) or study.interval != "auto"):
            return Intervals(interval, edges, count)
        if holdout_in_months and (enough or study.interval == "month"):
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
    """Return the bounds of the whole intervals. One of them is `holdout_from`, if that is set."""
    anchor = pd.Timestamp(study.holdout_from) if study.holdout_from else None
    by_calendar = interval == "month" and (anchor is None or anchor.day == 1)
    start, end = _whole_months(times) if by_calendar else _whole_days(times)
    if study.first_month:
        bound = pd.Timestamp(study.first_month)
        start = bound if by_calendar else max(start, bound)
    if study.last_month:
        bound = pd.Timestamp(study.last_month) + pd.DateOffset(months=1)
        end = bound if by_calendar else min(end, bound)
    anchor = end if anchor is None else anchor
    if not start <= anchor <= end:
        return pd.DatetimeIndex([])
    days = {"month": 28, "week": 7, "day": 1}[interval]
    steps = range((start - anchor).days // days - 1, (end - anchor).days // days + 2)
    edges = pd.DatetimeIndex([anchor + pd.DateOffset(**{f"{interval}s": step}) for step in steps])
    return edges[(edges >= start) & (edges <= end)]


def _training_count(
    edges: pd.DatetimeIndex, interval: Interval, study: StudySettings, is_real: Bools
) -> int:
    """Return how many intervals come before the held-out ones. Silent ones count for no holdout."""
    if study.holdout_from:
        return int((edges < study.holdout_from).sum())
    real = np.flatnonzero(is_real)
    held_out = study.holdout_months
    if interval != "month" and held_out and len(real):
        held_out = int((edges[:-1] >= edges[-1] - pd.DateOffset(months=held_out)).sum())
        # Records too short for the months asked for give up their last quarter.
        held_out = held_out if held_out < len(real) else max(round(len(real) / 4), 1)
    if held_out >= len(real):
        return 0
    return int(real[-held_out]) if held_out else len(is_real)


def _whole_months(times: pd.Series) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the start of the first whole month and the end of the last.

    A month at either end is partial if it has more days without calls than chance would leave.
    """
    days = times.dt.normalize().drop_duplicates()
    first, last = days.min(), days.max()
    quiet_share = 1 - len(days) / ((last - first).days + 1)
    longest_silence = max(np.log(0.02) / np.log(max(quiet_share, 1e-9)), 0.5)
    start = first.to_period("M") + int(first.day - 1 > longest_silence)
    end = last.to_period("M") + int(last.days_in_month - last.day <= longest_silence)
    return start.start_time, end.start_time


def _whole_days(times: pd.Series) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the start of the first whole day and the end of the last.

    A day at either end is partial if it is without calls for longer than chance or the night would
    explain.
    """
    first, last, day = times.min(), times.max(), pd.Timedelta(days=1)
    start, end = first.normalize(), last.normalize() + day
    if (times == times.dt.normalize()).all():  # dates alone
        return start, end
    longest_silence = max(-np.log(0.02) * (last - first) / times.nunique(), _QUIET_NIGHT)
    return start + day * int(first - start > longest_silence), end - day * int(
        end - last > longest_silence
    )
