"""Find when posted units are on duty, and how their trips depend on the number that are free.

No record gives a roster. A unit is taken to be on duty through a chain of runs with no long gap.
"""

import numpy as np
import pandas as pd

from pipeline.arrays import Ints
from pipeline.replay.behaviour import Posting
from pipeline.replay.calls import count_under_way
from pipeline.replay.fleet import DAY_S, WEEKDAYS

_SHORTEST_BREAK_S = 3 * 3600
_BREAK_IDLES = 6  # a unit on duty is idle for so many times the mean in one case of 400
_ALL_DAY_H = 21
_FEWEST_TRIPS = 300
_STANDARD_ERRORS = 3


def duty_spells(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the unit, start_s and end_s of each spell on duty, from one type's runs."""
    runs = runs.dropna(subset="unit").sort_values(["unit", "start_s"])
    idle_s = runs["start_s"] - runs.groupby("unit")["end_s"].shift()
    mean_idle_s = np.nan_to_num(idle_s.clip(0).median()) / np.log(2)
    begins = ~(idle_s <= max(_SHORTEST_BREAK_S, _BREAK_IDLES * mean_idle_s))
    spells = runs.groupby(begins.cumsum()).agg({"unit": "first", "start_s": "min", "end_s": "max"})
    return spells.assign(
        start_s=spells["start_s"] - mean_idle_s, end_s=spells["end_s"] + mean_idle_s
    )


def usual_shift(
    spells: pd.DataFrame, days: float, first_weekday: int
) -> tuple[tuple[float, float] | None, tuple[str, ...] | None]:
    """Return the weekly shift that is most like one unit's spells, and has as many hours.

    Args:
        spells: The unit's rows of `duty_spells`.
        days: The days that the records cover.
        first_weekday: The weekday on which the spells' seconds are zero. Monday is 0.

    Returns:
        The hours and the days, in the form of a unit's.
    """
    times_s = np.arange(spells["start_s"].min() // 3600, spells["end_s"].max() / 3600) * 3600 + 1800
    on_duty_s = times_s[count_under_way(spells[["start_s", "end_s"]].to_numpy(), times_s) > 0]
    by_hour = np.bincount((on_duty_s // 3600 % 24).astype(int), minlength=24)
    length = round(by_hour.sum() / by_hour.max())
    start = int(np.convolve(np.tile(by_hour, 2), np.ones(length), "valid")[:24].argmax())
    length = 24 if length >= _ALL_DAY_H else length
    start *= length < 24
    weekday = ((on_duty_s - 3600 * start) // DAY_S + first_weekday) % 7
    count = int(np.clip(round(7 * len(on_duty_s) / (days * length)), 1, 7))
    busiest = np.argsort(-np.bincount(weekday.astype(int), minlength=7), kind="stable")[:count]
    return (
        None if length == 24 else (start, (start + length) % 24 or 24),
        None if count == 7 else tuple(WEEKDAYS[day] for day in sorted(busiest)),
    )


def free_units(runs: pd.DataFrame) -> Ints:
    """Count the units that were free as each of one type's runs began, shape (runs,)."""
    spells, times = duty_spells(runs)[["start_s", "end_s"]].to_numpy(), runs["start_s"].to_numpy()
    busy = count_under_way(runs[["start_s", "end_s"]].to_numpy(), times)
    return np.asarray((count_under_way(spells, times) - busy).clip(1))


def fit_posting(trips: pd.DataFrame) -> Posting | None:
    """Regress the log travel time on the log number free, at like hours, routes and priorities.

    Args:
        trips: The timed trips of one posted type, with free, travel_s, route_s, hour and priority.

    Returns:
        The effect, or None unless trips are clearly shorter when more units are free.
    """
    if len(trips) < _FEWEST_TRIPS or trips["free"].nunique() < 3:
        return None
    log_s, log_free = np.log(trips["travel_s"].clip(1)), np.log(trips["free"].to_numpy(float))
    controls = pd.get_dummies(trips[["hour", "priority"]].astype(str), dtype=float)
    controls["route"] = np.log(trips["route_s"] + 30)
    both = np.c_[log_free, log_s.clip(*log_s.quantile([0.02, 0.98]))]
    free, seconds = (both - controls.to_numpy() @ np.linalg.lstsq(controls, both)[0]).T
    slope = free @ seconds / max(free @ free, 1e-9)
    error = np.std(seconds - slope * free) / np.sqrt(max(free @ free, 1e-9))
    if -slope < _STANDARD_ERRORS * error:
        return None
    return Posting(
        exponent=round(-slope, 3),
        error=round(error, 3),
        usual_free=round(np.exp(log_free.mean()), 2),
        most_free=float(trips["free"].quantile(0.99)),
    )
