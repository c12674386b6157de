"""Measure the recorded workload, by the hour of the day and by unit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.inputs.names import POSTED, match_code
from pipeline.inputs.summary import StudySummary
from pipeline.replay.fleet import DAY_S, WEEKDAYS, Unit, name_codes, share_on_duty
from pipeline.service.response_times import (
    RecordedRuns,
)

_HOUR_S = 3600


@dataclass(frozen=True)
class WorkloadSpan:
    """The stretches of whole days that the workload is measured over, in order of time.

    Attributes:
        starts: The midnight at which each begins.
        ends: The midnight at which each ends.
    """

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex

    @classmethod
    def latest_year(cls, summary: StudySummary) -> Self:
        """Return the last year of a study's records, less any gaps in them."""
        intervals = summary.training_months + summary.held_out_months
        starts, ends = summary.starts(intervals), summary.ends(intervals)
        is_recent = starts > starts[-1] - pd.DateOffset(years=1)
        starts, ends = starts[is_recent], ends[is_recent]
        return cls(starts.difference(ends), ends.difference(starts))

    @property
    def start(self) -> pd.Timestamp:
        """The midnight at which the earliest stretch begins."""
        return self.starts[0]

    @property
    def days(self) -> float:
        """The days in all the stretches."""
        return self.days_since(self.start)

    def days_since(self, day: pd.Timestamp) -> float:
        """Return the days of the stretches from one midnight on."""
        starts = self.starts.where(self.starts > day, day)
        return float((self.ends - starts).days.to_numpy().clip(0).sum())


def workload_by_hour(runs: RecordedRuns, span: WorkloadSpan) -> pd.DataFrame | None:
    """Return the calls in each hour of the day, or None if the calls have only dates.

    With clear times it also has the calls at once, and with named units the utilisation of the
    types that the standard times.
    """
    recent, days = (runs.calls["time"] >= span.start).to_numpy(), span.days
    has_clock = runs.calls["has_clock"].to_numpy(bool) & recent
    if has_clock.sum() <= recent.sum() / 2:
        return None
    counts = np.bincount(runs.calls["time"].dt.hour[has_clock], minlength=24)
    table = pd.DataFrame({"hour": range(24), "calls_an_hour": counts / days})
    sent = _clip_to_span(span, runs, runs.sent[has_clock[runs.sent["call"]]]).dropna(subset="end_s")
    if len(sent):
        calls = sent.groupby("call").agg({"start_s": "min", "end_s": "max"}).to_numpy()
        table["mean_calls_at_once"] = _hours_by_hour_of_day(calls) / days
        table["two_or_more_calls"] = _hours_by_hour_of_day(_overlaps(calls)) / days
        units = [unit for unit in runs.fleet if unit.type in runs.standard.unit_types]
        counted = _one_at_a_time(sent[match_code(sent["unit"]).isin(name_codes(units))])
        if len(counted):
            on_duty = sum(
                _hours_by_hour_of_day(np.array([_shift_s(unit)])) * len(unit.days or WEEKDAYS) / 7
                for unit in units
            )
            busy = _hours_by_hour_of_day(counted[["start_s", "end_s"]].to_numpy())
            # A unit that is still on a call after its shift is on duty until it is free.
            table["utilisation"] = (busy / days / np.where(on_duty, on_duty, np.nan)).clip(max=1)
    return table.round(5)


def workload_by_unit(runs: RecordedRuns, span: WorkloadSpan) -> pd.DataFrame | None:
    """Return each unit's runs and hours on calls, the busiest first, or None if none is named."""
    fleet, sent = runs.fleet, runs_in_span(runs, span)
    groups = (sent["end_s"] - sent["start_s"]).groupby(match_code(sent["unit"]))
    if not fleet or not groups.ngroups:
        return None
    codes, names = name_codes(fleet), runs.station_names
    hours = codes.map(groups.sum(min_count=1)) / _HOUR_S
    # A new station's unit is on duty from the opening, or from its first run if that is earlier.
    first_runs = (
        runs.calls["time"].iloc[sent["call"]].groupby(match_code(sent["unit"]).to_numpy()).min()
    )
    opened = runs.opened.reindex([unit.site_id for unit in fleet]).fillna(span.start).to_numpy()
    since = np.fmin(opened, first_runs.dt.normalize().reindex(codes).to_numpy())
    days = np.array([span.days_since(pd.Timestamp(day)) or np.nan for day in since])
    hours_on_duty = 24 * days * np.array(list(map(share_on_duty, fleet)))
    table = pd.DataFrame(
        {
            "unit": [unit.name for unit in fleet],
            "type": [unit.type for unit in fleet],
            "station": ["posted" if u.site_id == POSTED else names.get(u.site_id) for u in fleet],
            "runs": codes.map(groups.size()).fillna(0).astype(int),
            "hours_on_calls": hours.round(1),
            "utilisation": (hours / hours_on_duty).clip(upper=1).round(5),
        }
    )
    return table.sort_values(["utilisation", "runs"], ascending=False, kind="stable")


def runs_in_span(runs: RecordedRuns, span: WorkloadSpan) -> pd.DataFrame:
    """Return the span's rows of `runs.sent`, cut so that no unit is on two calls at once."""
    recent = (runs.calls["time"] >= span.start).to_numpy()
    return _one_at_a_time(_clip_to_span(span, runs, runs.sent[recent[runs.sent["call"]]]))


def _clip_to_span(span: WorkloadSpan, runs: RecordedRuns, sent: pd.DataFrame) -> pd.DataFrame:
    """Cut each run off at the end of its call's stretch, since later hours are not counted."""
    times = runs.calls["time"]
    stretch = span.starts.searchsorted(times.iloc[sent["call"]], side="right") - 1
    last_s = (span.ends - times.min().normalize()).total_seconds().to_numpy()[stretch]
    return sent.assign(**{key: sent[key].clip(upper=last_s) for key in ("start_s", "end_s")})


def _one_at_a_time(sent: pd.DataFrame) -> pd.DataFrame:
    """End each run no later than its unit's next begins, as a unit is on one call at a time."""
    sent = sent.sort_values("start_s", kind="stable")
    next_start_s = sent.groupby(match_code(sent["unit"]))["start_s"].shift(-1)
    return sent.assign(end_s=sent["end_s"].mask(next_start_s < sent["end_s"], next_start_s))


def _shift_s(unit: Unit) -> tuple[float, float]:
    """Return a shift's start and end in seconds after midnight. The end may be on the next day."""
    start, end = unit.hours or (0, 24)
    return start * _HOUR_S, (end + 24 if end <= start else end) * _HOUR_S


def _hours_by_hour_of_day(spans: Floats) -> Floats:
    """Return the hours that some spans spend in each hour of the day, shape (24,).

    `spans` has a row of start and end for each, in seconds from some midnight.
    """
    days, clock = np.divmod(spans, DAY_S)
    cumulative = (days + (clock / _HOUR_S - hour).clip(0, 1) for hour in range(24))
    return np.array([np.diff(hours).sum() for hours in cumulative])


def _overlaps(spans: Floats) -> Floats:
    """Return the spans of time in which two or more of these are under way, shape (spans, 2)."""
    order = np.argsort(spans.T.ravel(), kind="stable")
    moments, under_way = spans.T.ravel()[order], np.where(order < len(spans), 1, -1).cumsum()
    return np.column_stack([moments[:-1], moments[1:]])[under_way[:-1] >= 2]
