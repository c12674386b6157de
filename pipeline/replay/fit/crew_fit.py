"""Fit each station's turnout, crew and chance of no answer, in each part of the week.

Each figure is the department's mean, plus an effect of the station, one of the period and one of
the two together. The effects are empirical Bayes estimates: each is drawn toward zero by as much as
its records are few, and wholly if the groups differ by no more than chance.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, group_sums
from pipeline.replay.behaviour import FEWEST_TIMES
from pipeline.replay.crews import CrewPeriod, Crews, StationCrews, crew_periods, slots_at
from pipeline.replay.fleet import POSTED
from pipeline.replay.settings import Assumed

_PERIODS = len(CrewPeriod)
_DAY_HOURS = list(product(range(5, 10), range(15, 21)))
_BETTER_DAY = 12  # the gain in chi-squared for which the day's usual hours are changed
_PRIOR_AID_RUNS = 10  # the weight of the assumed delay of a neighbour, and of the neighbours' mean
_LEAST_ABSENCE, _STANDARD_ERRORS = 0.05, 3.5
_LEAST_TURNOUT = 0.1  # as a multiple of the mean
_REPAGE_VALUES = 20


class Observations(NamedTuple):
    """Recorded values of one figure, with an entry for each.

    Attributes:
        site_id: The station that it is of.
        slot: Its half hour of the week.
        value: The figure.
    """

    site_id: Ints
    slot: Ints
    value: Floats

    @classmethod
    def of(cls, trips: pd.DataFrame, site_id: pd.Series, value: pd.Series) -> "Observations":
        """Take the trips that have both a station and a value."""
        known = site_id.notna() & (site_id != POSTED) & value.notna()
        slots = slots_at(trips.loc[known, "time"])
        return cls(site_id[known].to_numpy(int), slots, value[known].to_numpy(float))

    def at(self, site_ids: pd.Index) -> "Observations":
        """Keep those of some stations."""
        return Observations._make(column[np.isin(self.site_id, site_ids)] for column in self)


@dataclass(frozen=True)
class PeriodTable:
    """One figure in each `CrewPeriod`.

    Attributes:
        usual: The department's mean, shape (periods,).
        by_station: Each station's, shape (stations, periods).
        counts: The observations behind those, in the same shape.
    """

    usual: Floats
    by_station: Floats
    counts: Floats


def shrunk_table(
    observed: Observations, site_ids: pd.Index, day_hours: tuple[int, int], default: float
) -> PeriodTable:
    """Estimate a figure at each station in each period. With few records it is `default`."""
    observed, shape = observed.at(site_ids), (len(site_ids), _PERIODS)
    station, period = site_ids.get_indexer(observed.site_id), crew_periods(day_hours)[observed.slot]
    cell = station * _PERIODS + period
    counts = np.bincount(cell, minlength=shape[0] * _PERIODS).reshape(shape).astype(float)
    if len(cell) < FEWEST_TIMES:
        return PeriodTable(np.full(_PERIODS, default), np.full(shape, default), counts)
    mean = observed.value.mean()
    of_period: Floats = np.zeros(_PERIODS)
    centred = observed.value - mean
    for _ in range(3):
        of_station = _shrunk_means(centred - of_period[period], station, shape[0])
        of_period = _shrunk_means(centred - of_station[station], period, _PERIODS)
    of_both = _shrunk_means(centred - of_station[station] - of_period[period], cell, counts.size)
    usual = mean + of_period
    return PeriodTable(usual, usual + of_station[:, None] + of_both.reshape(shape), counts)


def _shrunk_means(values: Floats, group: Ints, groups: int) -> Floats:
    """Return each group's mean, drawn toward zero as in a one-way random-effects model."""
    counts = np.bincount(group, minlength=groups)
    means = group_sums(group, values, groups) / counts.clip(1)
    present = int((counts > 0).sum())
    within = ((values - means[group]) ** 2).sum() / max(len(values) - present, 1)
    effective_count = max(len(values) - (counts**2).sum() / len(values), 1)
    between = max((counts @ means**2 - (present - 1) * within) / effective_count, 0)
    return np.asarray(means * counts * between / (counts * between + within + 1e-12))


def fit_crews(
    trips: pd.DataFrame,
    stations: pd.DataFrame,
    turnout: pd.Series,
    usual_s: float,
    assumed: Assumed,
) -> tuple[Crews, pd.Series]:
    """Fit the crews of all stations.

    Args:
        trips: The runs, from `with_origins`, with `is_main` for those of the main type.
        stations: All stations, indexed by site id, with `agency`.
        turnout: Each trip's turnout as a multiple of `usual_s`; NaN for one that does not count.
        usual_s: The department's mean turnout, in seconds.
        assumed: The delays to assume where the records show none.

    Returns:
        The crews, and whether each trip began while its first-due station was often absent. Such
        a trip says nothing of the run order.
    """
    own, aiding = (stations.index[(stations["agency"] == "") == is_own] for is_own in (True, False))
    turnouts, pages = Observations.of(trips, trips["origin"], turnout), _pages(trips)
    could_go = trips["is_main"] & trips["sole_choice"] & trips["due_free"] & trips["key"].notna()
    was_passed = (trips["origin"] != trips["first_due"]).where(could_go)
    passed = Observations.of(trips, trips["first_due"], was_passed)
    day_hours = _day_hours([series.at(own) for series in (turnouts, pages, passed)])

    usual_crew = trips.groupby("unit", dropna=False)["crew"].transform("median")
    people = Observations.of(
        trips, trips["origin"], trips["crew"] / usual_crew.where(usual_crew > 0)
    )
    turnout_table, crew_table = (shrunk_table(o, own, day_hours, 1) for o in (turnouts, people))
    page_table = shrunk_table(pages, own, day_hours, 0)
    absent, absences = _absence(passed, own, day_hours)
    no_answer = 1 - (1 - page_table.by_station.clip(0, 1)) * (1 - absent)
    weights = page_table.counts + 1e-9
    usual_no_answer = (
        page_table.usual + np.average(absent, 0, weights) if len(own) else page_table.usual
    )

    def crews(runs: Floats, turnout: Floats, no_answer: Floats, crew: Floats) -> StationCrews:
        return StationCrews(
            runs=runs.astype(int).tolist(),
            turnout=turnout.clip(_LEAST_TURNOUT).round(3).tolist(),
            no_answer=no_answer.clip(0, 0.99).round(3).tolist(),
            crew=crew.clip(0.001).round(3).tolist(),
        )

    tables = (page_table.counts, turnout_table.by_station, no_answer, crew_table.by_station)
    by_station = {int(site): crews(*rows) for site, *rows in zip(own, *tables, strict=True)}
    by_station |= _neighbours_crews(
        turnouts, aiding, turnout_table.usual, assumed.aid_delay_s / usual_s
    )
    # A station that is not even paged delays nobody.
    delays_s = np.r_[trips["repage_s"].dropna(), np.zeros(absences)]
    shares = (np.arange(_REPAGE_VALUES) + 0.5) / _REPAGE_VALUES
    fitted = Crews(
        day_hours=day_hours,
        usual=crews(
            page_table.counts.sum(0), turnout_table.usual, usual_no_answer, crew_table.usual
        ),
        by_station=by_station,
        repage_s=np.quantile(delays_s, shares).round().tolist()
        if len(delays_s)
        else [assumed.repage_s],
        records_pages=bool(trips["repage_s"].notna().any()),
    )
    station = own.get_indexer(trips["first_due"])
    period = crew_periods(day_hours)[slots_at(trips["time"])]
    is_absent = np.vstack([absent > 0, np.zeros(_PERIODS, bool)])[station, period]
    return fitted, trips["is_main"] & is_absent


def turnout_multiples(trips: pd.DataFrame, crews: Crews) -> Floats:
    """Return the fitted multiple of the mean turnout at each trip's origin, shape (trips,)."""
    table = np.array([*(c.turnout for c in crews.by_station.values()), StationCrews().turnout])
    station = pd.Index(list(crews.by_station), dtype=float).get_indexer(trips["origin"])
    return np.asarray(table[station, crew_periods(crews.day_hours)[slots_at(trips["time"])]])


def _pages(trips: pd.DataFrame) -> Observations:
    """Return each page to a station, as 1 if nobody answered and else 0."""
    answered = Observations.of(trips, trips["origin"], pd.Series(0.0, trips.index))
    silent = Observations.of(trips, trips["silent_site_id"], pd.Series(1.0, trips.index))
    return Observations._make(map(np.concatenate, zip(answered, silent, strict=True)))


def _day_hours(figures: list[Observations]) -> tuple[int, int]:
    """Return the hours of the day at which the figures change most, if clearly not the usual."""

    def chi_squared(day_hours: tuple[int, int]) -> float:
        total = 0.0
        for observed in figures:
            if len(observed.value) and (variance := observed.value.var()):
                cell = observed.site_id * _PERIODS + crew_periods(day_hours)[observed.slot]
                groups = pd.Series(observed.value).groupby(cell)
                total += (groups.sum() ** 2 / groups.size()).sum() / variance
        return total

    usual, best = Crews().day_hours, max(_DAY_HOURS, key=chi_squared)
    return best if chi_squared(best) > chi_squared(usual) + _BETTER_DAY else usual


def _absence(
    passed: Observations, site_ids: pd.Index, day_hours: tuple[int, int]
) -> tuple[Floats, int]:
    """Estimate how often a station has no crew and is not paged, from how often it is passed over.

    Some calls go to another station at all hours, for reasons that the run order covers. So only a
    clear excess over the station's best period counts.

    Returns:
        The chance at each station in each period, shape (stations, periods), and the number of
        training calls that it accounts for.
    """
    table = shrunk_table(passed, site_ids, day_hours, 0)
    shares, counts = table.by_station.clip(0, 0.99), table.counts.clip(1)
    best = np.where(counts >= FEWEST_TIMES / 2, shares, np.inf).argmin(axis=1, keepdims=True)
    least, least_count = (np.take_along_axis(values, best, 1) for values in (shares, counts))
    error = np.sqrt(shares * (1 - least) * (1 / counts + 1 / least_count))
    is_clear = shares - least > np.maximum(_LEAST_ABSENCE, _STANDARD_ERRORS * error)
    absent = is_clear * (shares - least) / (1 - least)
    return absent, round((absent * table.counts).sum())


def _neighbours_crews(
    turnouts: Observations, site_ids: pd.Index, usual: Floats, assumed_delay: float
) -> dict[int, StationCrews]:
    """Give each neighbour's station a delay, drawn toward the neighbours' mean.

    That mean is itself drawn toward `assumed_delay`. Delays are multiples of the mean turnout.
    """
    observed = turnouts.at(site_ids)
    station, delays = site_ids.get_indexer(observed.site_id), observed.value - 1
    counts = np.bincount(station, minlength=len(site_ids))
    mean = (delays.sum() + _PRIOR_AID_RUNS * assumed_delay) / (len(delays) + _PRIOR_AID_RUNS)
    totals = group_sums(station, delays, len(site_ids)) + _PRIOR_AID_RUNS * mean
    return {
        int(site_id): StationCrews(
            runs=[int(count), 0, 0, 0],
            turnout=(usual + delay).clip(_LEAST_TURNOUT).round(3).tolist(),
        )
        for site_id, count, delay in zip(
            site_ids, counts, totals / (counts + _PRIOR_AID_RUNS), strict=True
        )
    }
