"""How busy the units were, and when."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import POSTED, Unit, code
from pipeline.today.recorded_runs import RecordedRuns

_HOUR_S = 3600


class Span(NamedTuple):
    """The workload is of the calls from `start`, which cover so many days."""

    start: pd.Timestamp
    days: float


def by_hour(runs: RecordedRuns, span: Span) -> pd.DataFrame | None:
    """Calls an hour; with clear times, calls at once; with units, their utilisation.

    Utilisation is of the types that the standard times. None if the calls have only dates.
    """
    recent, days = (runs.calls["time"] >= span.start).to_numpy(), span.days
    clocked = runs.calls["has_clock"].to_numpy(bool) & recent
    if clocked.sum() <= recent.sum() / 2:
        return None
    counts = np.bincount(runs.calls["time"].dt.hour[clocked], minlength=24)
    table = pd.DataFrame({"hour": range(24), "calls_an_hour": counts / days})
    spans = runs.sent[clocked[runs.sent["call"]]].dropna(subset="end_s")
    if len(spans):
        calls = spans.groupby("call").agg({"start_s": "min", "end_s": "max"}).to_numpy()
        table["mean_calls_at_once"] = _hours_in_each(calls) / days
        table["two_or_more_calls"] = _hours_in_each(_overlaps(calls)) / days
        units = [unit for unit in runs.fleet if unit.type in runs.standard.unit_types]
        own = spans[code(spans["unit"]).isin(_codes(units))]
        if len(own):
            on_duty = _hours_in_each(np.array([_shift(unit) for unit in units]))
            busy = _hours_in_each(own[["start_s", "end_s"]].to_numpy())
            table["utilisation"] = busy / (days * np.where(on_duty > 0, on_duty, np.nan))
    return table.round(5)


def by_unit(runs: RecordedRuns, span: Span) -> pd.DataFrame | None:
    """Each unit's runs and hours on calls, the busiest first. None if the records name none."""
    recent, days = (runs.calls["time"] >= span.start).to_numpy(), span.days
    fleet, sent = runs.fleet, runs.sent[recent[runs.sent["call"]]]
    groups = (sent["end_s"] - sent["start_s"]).groupby(code(sent["unit"]))
    if not fleet or not groups.ngroups:
        return None
    codes, names = _codes(fleet), runs.station_names
    hours = codes.map(groups.sum(min_count=1)) / _HOUR_S
    on_duty = days * np.diff([_shift(unit) for unit in fleet])[:, 0] / _HOUR_S
    table = pd.DataFrame(
        {
            "unit": [unit.name for unit in fleet],
            "type": [unit.type for unit in fleet],
            "station": ["posted" if u.site_id == POSTED else names.get(u.site_id) for u in fleet],
            "runs": codes.map(groups.size()).fillna(0).astype(int),
            "hours_on_calls": hours.round(1),
            "utilisation": (hours / on_duty).round(5),
        }
    )
    return table.sort_values(["utilisation", "runs"], ascending=False, kind="stable")


def _codes(units: list[Unit]) -> pd.Series:
    return code(pd.Series([unit.name for unit in units], dtype=str))


def _shift(unit: Unit) -> tuple[float, float]:
    start, end = unit.hours or (0, 24)
    return start * _HOUR_S, (end + 24 * (end <= start)) * _HOUR_S


def _hours_in_each(spans: Floats) -> Floats:
    """For each hour of the day, the hours that these rows of start and end seconds spend in it."""
    days, clock = np.divmod(spans, DAY_S)
    so_far = (days + (clock / _HOUR_S - hour).clip(0, 1) for hour in range(24))
    return np.array([np.diff(own).sum() for own in so_far])


def _overlaps(spans: Floats) -> Floats:
    """The spans of time in which two or more of these are under way."""
    order = np.argsort(spans.T.ravel(), kind="stable")
    moments, under_way = spans.T.ravel()[order], np.where(order < len(spans), 1, -1).cumsum()
    return np.column_stack([moments[:-1], moments[1:]])[under_way[:-1] >= 2]
