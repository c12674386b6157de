"""Assign moments to the periods of the week, such as the weekday morning peak."""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints
from pipeline.network.settings import DAYS, Period

_MINUTES_PER_DAY = 24 * 60


def week_minutes(period: Period) -> Bools:
    """Return whether each minute from Monday 00:00 is in the period, shape (10080,)."""
    hour = np.arange(_MINUTES_PER_DAY) / 60
    in_day = np.zeros(_MINUTES_PER_DAY, dtype=bool)
    for start, end in period.hours:
        after, before = hour >= start, hour < end
        in_day |= (after & before) if start < end else (after | before)
    return np.outer(np.isin(DAYS, period.days), in_day).ravel()


def period_weights(periods: list[Period], times: pd.Series, has_clock: Bools) -> Floats:
    """Return the share of each incident that belongs to each period.

    An incident belongs to the first period that holds its time. One that has only a date is shared
    among that day's periods by their hours. One that no period holds is shared equally among all.

    Args:
        periods: The periods, in order of precedence.
        times: The incidents' local times.
        has_clock: Whether each has a time of day as well as a date, shape (incidents,).

    Returns:
        The shares, shape (incidents, periods). Each row sums to one.
    """
    in_period = np.column_stack([week_minutes(period) for period in periods])
    first = in_period & (in_period.cumsum(axis=1) == 1)
    by_minute = np.where(in_period.any(axis=1, keepdims=True), first, 1 / len(periods))
    by_day = by_minute.reshape(7, _MINUTES_PER_DAY, -1).mean(axis=1)
    minute = _minute_of_week(times)
    return np.where(has_clock[:, None], by_minute[minute], by_day[minute // _MINUTES_PER_DAY])


def period_shares(periods: list[Period], incidents: pd.DataFrame) -> Floats:
    """Return the share of the training incidents that falls in each period, shape (periods,).

    Args:
        periods: The periods, in order of precedence.
        incidents: A table with `time`, `has_clock` and `held_out`.
    """
    training = incidents[~incidents["held_out"]]
    weights = period_weights(periods, training["time"], training["has_clock"].to_numpy(bool))
    return np.asarray(weights.mean(axis=0))


def next_start(period: Period, now: pd.Timestamp) -> pd.Timestamp | None:
    """Return the local time at which the period next begins, or None if `now` is in it."""
    ahead = np.roll(week_minutes(period), -_minute_of_week(pd.Series([now]))[0])
    return None if ahead[0] else now.floor("min") + pd.Timedelta(minutes=int(ahead.argmax()))


def _minute_of_week(times: pd.Series) -> Ints:
    return np.asarray(
        times.dt.day_of_week * _MINUTES_PER_DAY + times.dt.hour * 60 + times.dt.minute, dtype=int
    )
