"""Size a type of unit for each hour of the week, and find the cheapest shifts that supply it.

docs/methods/watching.md gives the method.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammaln, xlogy

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED, is_ambulance
from pipeline.replay.calls import count_under_way
from pipeline.service.labels import DAY_NAMES, WEEK_HOURS
from pipeline.service.response_times import RecordedRuns
from pipeline.service.settings import ServiceSettings
from pipeline.service.workload import WorkloadSpan, runs_in_span
from pipeline.settings import suggest_choice

_STEP = pd.Timedelta(minutes=10)
_WEEKS_FOR_HALF_WEIGHT = 8  # on an hour's own mean, against that of its day and time of day
_LEAST_POSTED_LOAD = 0.5  # units busy on average, for a posted type to be sized unasked
_LEAST_CLEARED = 0.8  # the share of a type's runs that must have an end
_TIE_BREAK = 1e-4  # of the cheapest shift's cost, so that equal costs take fewer shifts
_MOST_SECONDS = 20


def chance_of_waiting(units: ArrayLike, load: ArrayLike, peakedness: float = 1) -> Floats:
    """Return the share of calls that find no unit free, by Erlang's delay formula.

    Args:
        units: The units on duty.
        load: The mean number that are busy.
        peakedness: The variance of that number over its mean. Calls that come in bursts, or need
            several units, raise it above 1, and are allowed for as Hayward does.
    """
    units, load = np.divide(units, peakedness), np.divide(load, peakedness)
    with np.errstate(divide="ignore", invalid="ignore"):
        lost = np.exp(xlogy(units, load) - load - gammaln(units + 1)) / gammaincc(units + 1, load)
        return np.where(units > load, units * lost / (units - load * (1 - lost)), 1.0)


def units_needed(load: Floats, reliability: float, peakedness: float = 1) -> Ints:
    """Return the fewest units at each load that leave one free for so large a share of calls."""
    units = np.floor(load).astype(int) + 1
    while (is_short := chance_of_waiting(units, load, peakedness) > 1 - reliability).any():
        units += is_short
    return np.asarray(units)


@dataclass(frozen=True)
class BusyCounts:
    """How many units of one type were busy, at ten-minute steps.

    Attributes:
        hour: The hour of the week of each step, from Monday's first.
        busy: The units that were on calls then.
    """

    hour: Ints
    busy: Ints

    @classmethod
    def of(cls, runs: RecordedRuns, span: WorkloadSpan, unit_type: str) -> Self | None:
        """Count them, or return None if the records lack a week, the times of day or the ends."""
        sent = runs_in_span(runs, span)
        sent = sent[sent["type"] == unit_type]
        is_known = sent["end_s"].notna() & runs.calls["has_clock"].to_numpy(bool)[sent["call"]]
        if sent.empty or is_known.mean() < _LEAST_CLEARED:
            return None
        # A run with no end kept its unit busy all the same, for as long as runs usually do.
        usual_s = (sent["end_s"] - sent["start_s"]).mean()
        spans = np.c_[sent["start_s"], sent["end_s"].fillna(sent["start_s"] + usual_s)]
        stretches = zip(span.starts, span.ends, strict=True)
        steps = [pd.date_range(start + _STEP / 2, end, freq=_STEP) for start, end in stretches]
        times = steps[0].append(steps[1:])
        hour = np.asarray(24 * times.day_of_week + times.hour)
        if len(np.unique(hour)) < WEEK_HOURS:
            return None
        seconds = (times - runs.calls["time"].min().normalize()).total_seconds().to_numpy()
        return cls(hour, count_under_way(spans, seconds))

    def by_hour(self, values: ArrayLike) -> Floats:
        """Return the mean of some value of each step, in each hour of the week, shape (168,)."""
        return np.asarray(np.bincount(self.hour, np.asarray(values)) / np.bincount(self.hour))

    def load(self) -> Floats:
        """Return the mean number busy in each hour, which a few weeks of records only suggest."""
        own = self.by_hour(self.busy).reshape(7, 24)
        pooled = np.outer(own.mean(axis=1), own.mean(axis=0)) / max(own.mean(), 1e-12)
        weeks = len(self.hour) * _STEP / pd.Timedelta(weeks=1)
        weight = weeks / (weeks + _WEEKS_FOR_HALF_WEIGHT)
        return np.asarray(weight * own + (1 - weight) * pooled).ravel()

    def peakedness(self) -> float:
        """Return the variance of the number busy about its load, over its mean; at least 1."""
        variance = np.mean((self.busy - self.load()[self.hour]) ** 2)
        return max(float(variance / max(self.busy.mean(), 1e-12)), 1.0)


def cheapest_shifts(needed: Ints, costs: dict[int, float], starts: list[int]) -> pd.DataFrame:
    """Return the cheapest weekly set of shifts that has enough units on duty in every hour.

    Args:
        needed: The units for each hour of the week, shape (168,).
        costs: The cost of a shift of each length in hours.
        starts: The hours of the day at which a shift may begin.

    Returns:
        A row for each shift in use: `starts`, `hours`, the number on each day, and their `cost`.
    """
    from scipy.optimize import LinearConstraint, milp  # most departments have no such type

    shifts = pd.MultiIndex.from_product(
        [sorted(set(starts)), sorted(costs), range(7)], names=["starts", "hours", "day"]
    ).to_frame(index=False)
    since = np.arange(WEEK_HOURS)[:, None] - (24 * shifts["day"] + shifts["starts"]).to_numpy()
    on_duty = since % WEEK_HOURS < shifts["hours"].to_numpy()
    cost = shifts["hours"].map(costs).to_numpy(float)
    found = milp(
        cost / cost.min() + _TIE_BREAK,
        constraints=LinearConstraint(on_duty.astype(float), lb=needed),
        integrality=np.ones(len(cost)),
        options={"mip_rel_gap": 0, "time_limit": _MOST_SECONDS},
    )
    if not found.success:
        raise InputError(
            f"The cheapest shifts were not proven within {_MOST_SECONDS} seconds. Give fewer "
            "service.shift_starts or service.shift_costs."
        )
    counts = shifts.assign(count=found.x.round().astype(int))
    table = counts.pivot(index=["starts", "hours"], columns="day", values="count")
    table = table.set_axis(DAY_NAMES, axis=1)[table.any(axis=1)].reset_index()
    return table.assign(cost=table[DAY_NAMES].sum(axis=1) * table["hours"].map(costs))


def hourly_tables(
    runs: RecordedRuns, span: WorkloadSpan, settings: ServiceSettings
) -> dict[str, pd.DataFrame]:
    """Return the tables `units_by_hour` and `shifts`, or neither if no type can be sized.

    The first has a row for each `type`, `day` and `hour`: the units that were `busy` on average,
    and `most_busy` at once; those `on_duty` and `needed`; the chance that those on duty leave
    `none_free`; and `recorded_short`, the share of the time in which all those needed were busy.

    Raises:
        InputError: The settings name a type of unit that the fleet lacks.
    """
    hours, shifts = [], []
    for name in _types_to_size(runs, settings):
        counts = BusyCounts.of(runs, span, name)
        is_asked_for = settings.unit_types or is_ambulance(name)
        if counts is None or (not is_asked_for and counts.busy.mean() < _LEAST_POSTED_LOAD):
            continue
        load, peakedness = counts.load(), counts.peakedness()
        needed = units_needed(load, settings.reliability, peakedness)
        slots = sum(runs.behaviour.on_duty(unit) for unit in runs.fleet if unit.type == name)
        on_duty = np.reshape(slots, (WEEK_HOURS, -1)).mean(axis=1)
        table = {
            "type": name,
            "day": np.repeat(DAY_NAMES, 24),
            "hour": np.tile(np.arange(24), 7),
            "busy": load,
            "most_busy": pd.Series(counts.busy).groupby(counts.hour).max(),
            "on_duty": on_duty,
            "needed": needed,
            "none_free": chance_of_waiting(on_duty, load, peakedness),
            "recorded_short": counts.by_hour(counts.busy >= needed[counts.hour]),
        }
        hours.append(pd.DataFrame(table).round(5))
        shifts.append(cheapest_shifts(needed, settings.shift_costs, settings.shift_starts))
        shifts[-1].insert(0, "type", name)
    if not hours:
        return {}
    return {"units_by_hour": pd.concat(hours), "shifts": pd.concat(shifts)}


def _types_to_size(runs: RecordedRuns, settings: ServiceSettings) -> list[str]:
    known = {unit.type.casefold(): unit.type for unit in runs.fleet}
    for name in settings.unit_types or ():
        if name.casefold() not in known:
            raise InputError(
                f"service.unit_types: the fleet has no type '{name}'. "
                f"{suggest_choice(name, list(known.values()))}"
            )
    usual = [u.type for u in runs.fleet if is_ambulance(u.type) or u.site_id == POSTED]
    return list(dict.fromkeys(known[name.casefold()] for name in settings.unit_types or usual))
