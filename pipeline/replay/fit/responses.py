"""Split the recorded responses into what the distance, the crew and the type of unit explain.

Each figure is the department's mean, plus an effect of the station, one of the period and one of
the two together. The effects are empirical Bayes estimates: each is drawn toward zero by as much as
its records are few, and wholly if the groups differ by no more than chance.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, even_sample, group_sums
from pipeline.inputs.names import POSTED
from pipeline.network.router import Routes
from pipeline.replay.behaviour import (
    FEWEST_TIMES,
    OTHER_TYPES,
    CrewPeriod,
    Crews,
    Distance,
    StationCrews,
    TravelTimeModel,
    crew_periods,
    slots_at,
)
from pipeline.replay.fit.fleet_inference import free_units
from pipeline.replay.fit.tracing import records_first_arrivals_only
from pipeline.replay.fit.travel_time import (
    assumed_travel_model,
    choose_straight_share,
    fit_posting,
    fit_travel_model,
    seconds_over_curve,
)
from pipeline.replay.settings import Assumed

_PERIODS = len(CrewPeriod)
_DAY_HOURS = list(product(range(5, 10), range(15, 21)))
_BETTER_DAY = 12  # the gain in chi-squared for which the day's usual hours are changed
_PRIOR_AID_RUNS = 10  # the weight of the assumed delay of a neighbour, and of the neighbours' mean
_LEAST_ABSENCE, _STANDARD_ERRORS = 0.05, 3.5
_LEAST_TURNOUT = 0.1  # as a multiple of the mean
_REPAGE_VALUES = 20
FEWEST_TRIPS_OF_A_TYPE = 150
_MOST_TRIPS_FOR_THE_BLEND = 8000
_OUTLIER_DEVIATIONS = 4  # in median absolute deviations, around the station's own median
# Where turnout is not recorded, the quickest crews are taken to be at most this far under the
# assumed turnout. Otherwise a career station in a volunteer town would get a turnout below zero.
_QUICKEST_UNDER_S = 20
# The quickest and the slowest that a short trip is taken to be: its start in seconds, and then its
# metres a second in a straight line. The slowest is San Francisco's, as its crews record it.
_SHORT_TRIPS = ((10, 20), (60, 10))
_NEAR_M, _FEWEST_NEAR = (150, 400), 30  # nearer calls are often at the station itself
_UNBOUNDED_DOUBT_S = (-40.0, 100.0)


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


@dataclass(frozen=True)
class ResponseFit:
    """The fitted parts of a response.

    Attributes:
        distance: The blend of route and straight line.
        crews: The crews of each station.
        models: A model for each type with enough trips, and one under `OTHER_TYPES` for the rest.
        together: The correlation between the trips to one call.
        has_turnout: Whether the records split turnout from travel.
        usual_turnout_s: The median recorded turnout in seconds, or else the assumed one.
        turnout_doubt_s: How much less and how much more than that it may be.
        due_absent: Whether each trip began while its first-due station was often without a crew.
    """

    distance: Distance
    crews: Crews
    models: dict[str, TravelTimeModel]
    together: float
    has_turnout: bool
    usual_turnout_s: float
    turnout_doubt_s: tuple[float, float]
    due_absent: pd.Series


def fit_responses(
    trips: pd.DataFrame, stations: pd.DataFrame, routes: Routes, startup_s: float, assumed: Assumed
) -> ResponseFit:
    """Fit the blend of distances, then the crews, and then each type's times with those taken off.

    Args:
        trips: The runs, from `with_origins`, with `is_main` for those of the main type.
        stations: All stations, indexed by site id, with `agency`.
        routes: The routes from them to the calls.
        startup_s: The seconds to get up to speed, for records that time too few trips.
        assumed: What to assume where the records are silent.
    """
    # First arrivals are no fair sample of units, so then a call's trips are fully correlated.
    first_only = records_first_arrivals_only(trips)
    is_aid = trips["origin"].isin(stations.index[stations["agency"] != ""])
    timed = trips["route_s"].notna() & trips["travel_s"].notna() & trips["was_free"]
    timed &= ~trips["is_doubted"] & ~(first_only & trips.duplicated("call"))
    housed = timed & ~is_aid & (trips["origin"] != POSTED)
    typical = (
        housed & trips["is_main"] if (housed & trips["is_main"]).sum() >= FEWEST_TIMES else housed
    )
    trips = trips.assign(is_typical=typical, is_timed_aid=timed & is_aid)

    distance = Distance()
    if typical.sum() >= FEWEST_TIMES:
        distance, trips = _blend(trips, routes)
    recorded = trips.loc[trips["turnout_recorded"], "turnout_s"]
    has_turnout, doubt_s = len(recorded) >= FEWEST_TIMES, (0.0, 0.0)
    if has_turnout:
        usual_s, (crews, due_absent) = recorded.median(), _recorded_crews(trips, stations, assumed)
    else:
        usual_s, crews, due_absent = _unrecorded_crews(trips, stations, assumed)
        doubt_s = _turnout_doubt_s(trips, routes, usual_s, crews)
        # Without times of dispatch, the slow start of a response may be the dispatcher's.
        has_dispatch = (trips.groupby("call")["dispatch_s"].min() > 0).any()
        if shift_s := min(doubt_s[1], 0) or (max(doubt_s[0], 0) if has_dispatch else 0):
            bounded = assumed.model_copy(update={"turnout_s": assumed.turnout_s + shift_s})
            usual_s, crews, due_absent = _unrecorded_crews(trips, stations, bounded)
            doubt_s = _turnout_doubt_s(trips, routes, usual_s, crews)
        doubt_s = min(doubt_s[0], 0), max(doubt_s[1], 0)
    multiples = turnout_multiples(trips, crews)
    trips = _with_turnout(trips, usual_s, multiples)
    trips["turnout_s"] /= multiples

    for _, runs in trips[trips["origin"] == POSTED].groupby("type"):
        trips.loc[runs.index, "free"] = free_units(runs)
    default = assumed_travel_model(assumed, startup_s)
    models, together = _fit_travel_models(trips[timed & ~is_aid], first_only, default)
    return ResponseFit(distance, crews, models, together, has_turnout, usual_s, doubt_s, due_absent)


def _blend(trips: pd.DataFrame, routes: Routes) -> tuple[Distance, pd.DataFrame]:
    """Choose the blend of route and straight line, and return the trips with it as `route_s`."""
    pace = round(routes.seconds_a_metre(), 5)
    origin = trips["origin"].fillna(POSTED).to_numpy(int)
    line_s = routes.straightened(1, pace).between(origin, trips["call"].to_numpy())
    sample = trips.assign(line_s=line_s)[trips["is_typical"]]
    share = choose_straight_share(sample.iloc[even_sample(_MOST_TRIPS_FOR_THE_BLEND, len(sample))])
    blended = trips["route_s"] + share * (
        np.where(np.isfinite(line_s), line_s, 0) - trips["route_s"]
    )
    return Distance(straight_share=share, seconds_a_metre=pace), trips.assign(route_s=blended)


def _recorded_crews(
    trips: pd.DataFrame, stations: pd.DataFrame, assumed: Assumed
) -> tuple[Crews, pd.Series]:
    """Fit the crews to recorded turnouts."""
    counts = trips["turnout_recorded"] & (trips["is_typical"] | trips["is_timed_aid"])
    seconds = _without_outliers(trips["turnout_s"].where(counts), trips["origin"])
    mean_s = float(np.fmax(seconds[trips["is_typical"]].mean(), 1))
    return fit_crews(trips, stations, seconds / mean_s, mean_s, assumed)


def _unrecorded_crews(
    trips: pd.DataFrame, stations: pd.DataFrame, assumed: Assumed
) -> tuple[float, Crews, pd.Series]:
    """Fit the crews to the part of each response that its distance does not explain.

    The curve and the crews are fitted in turn, so that a station with far calls does not seem slow.

    Returns:
        The department's mean turnout in seconds, and the two results of `fit_crews`.
    """
    usual_s, typical = max(assumed.turnout_s, 1), trips["is_typical"] & trips["has_arrival"]
    if typical.sum() < FEWEST_TIMES:
        return assumed.turnout_s, *fit_crews(
            trips, stations, pd.Series(np.nan, trips.index), usual_s, assumed
        )
    counts = typical | (trips["is_timed_aid"] & trips["has_arrival"])
    multiples: Floats = np.ones(len(trips))
    for _ in range(3):
        split = _with_turnout(trips, usual_s, multiples)[counts]
        seconds = split["turnout_s"] + seconds_over_curve(split, split[typical[counts]])
        seconds = _without_outliers(seconds.reindex(trips.index), trips["origin"])
        seconds -= seconds[typical].mean()
        quickest_s = seconds[typical].groupby(trips["origin"]).transform("mean").quantile(0.1)
        usual_s = max(assumed.turnout_s + max(-quickest_s - _QUICKEST_UNDER_S, 0), 1)
        crews, due_absent = fit_crews(trips, stations, 1 + seconds / usual_s, usual_s, assumed)
        multiples = turnout_multiples(trips, crews)
    return round(usual_s, 1), crews, due_absent


def _turnout_doubt_s(
    trips: pd.DataFrame, routes: Routes, usual_s: float, crews: Crews
) -> tuple[float, float]:
    """Return the least and the most turnout that the records allow, each less the fitted one.

    A call close to a station is nearly all turnout, so the responses to such calls bound it.
    """
    trips = trips[trips["is_typical"] & trips["has_arrival"]]
    origins = routes.site_xy[routes.columns(trips["origin"].to_numpy(int))]
    metres = pd.Series(np.hypot(*(trips[["x", "y"]].to_numpy() - origins).T), trips.index)
    metres = metres[metres >= _NEAR_M[0]]
    if len(metres) < FEWEST_TIMES:
        return _UNBOUNDED_DOUBT_S
    metres = metres.nsmallest(max((metres <= _NEAR_M[1]).sum(), _FEWEST_NEAR))
    near = trips.loc[metres.index]
    fitted_s = usual_s * turnout_multiples(near, crews)
    travel_s = near["turnout_s"] + near["travel_s"] - fitted_s
    most, least = ((travel_s - start_s - metres / pace).median() for start_s, pace in _SHORT_TRIPS)
    return round(max(least, -usual_s), 1), round(max(most, -usual_s), 1)


def _without_outliers(seconds: pd.Series, origin: pd.Series) -> pd.Series:
    """Clip the seconds to a wide range around their station's median, against clock errors."""
    medians = seconds.groupby(origin).transform("median")
    deviations = (seconds - medians).abs()
    spread = np.fmax(deviations.groupby(origin).transform("quantile", 0.75), deviations.median())
    return seconds.clip(
        medians - _OUTLIER_DEVIATIONS * spread, medians + _OUTLIER_DEVIATIONS * spread
    )


def _with_turnout(trips: pd.DataFrame, usual_s: float, multiples: Floats) -> pd.DataFrame:
    """Split each response that has no recorded turnout at its station's own."""
    response = trips["turnout_s"] + trips["travel_s"]
    most = 1 - 0.5 / np.maximum(usual_s * multiples / Assumed().turnout_s, 1)
    turnout = np.minimum(usual_s * multiples, most * response)
    is_split = ~trips["turnout_recorded"] & trips["has_arrival"]
    return trips.assign(
        turnout_s=trips["turnout_s"].mask(is_split, turnout),
        travel_s=trips["travel_s"].mask(is_split, response - turnout),
    )


def _fit_travel_models(
    trips: pd.DataFrame, first_only: bool, default: TravelTimeModel
) -> tuple[dict[str, TravelTimeModel], float]:
    """Return a model for each type with enough trips, and the correlation within a call.

    The model under `OTHER_TYPES` pools the types. It is `default` if too few trips are timed.
    """
    if len(trips) < FEWEST_TIMES:
        return {OTHER_TYPES: default}, 0.5
    housed = trips[trips["origin"] != POSTED]
    models = {OTHER_TYPES: fit_travel_model(housed if len(housed) >= FEWEST_TIMES else trips)[0]}
    scores = pd.Series(np.nan, index=trips.index)
    for unit_type, of_type in trips.groupby("type"):
        if len(of_type) < FEWEST_TRIPS_OF_A_TYPE:
            continue
        is_posted = of_type["origin"] == POSTED
        if posting := fit_posting(of_type[is_posted]):
            slower = (
                of_type["free"].fillna(posting.usual_free) / posting.usual_free
            ) ** -posting.exponent
            of_type = of_type.assign(travel_s=of_type["travel_s"] / slower)
        model, scores[of_type.index] = fit_travel_model(of_type)
        models[unit_type] = model.model_copy(update={"posting": posting})
    previous = scores.groupby(trips["call"]).shift()
    if first_only or (scores * previous).count() < FEWEST_TIMES:
        return models, 1.0 if first_only else 0.5
    return models, round(float(np.clip(scores.corr(previous), 0, 0.95)), 3)
