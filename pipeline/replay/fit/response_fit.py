"""Split the recorded responses into what the distance, the crew and the type of unit explain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, even_sample
from pipeline.replay.behaviour import FEWEST_TIMES, OTHER_TYPES, Distance, TravelTimeModel
from pipeline.replay.crews import Crews
from pipeline.replay.fit.crew_fit import fit_crews, turnout_multiples
from pipeline.replay.fit.posting import fit_posting, free_units
from pipeline.replay.fit.training_trips import records_first_arrivals_only
from pipeline.replay.fit.travel_time import (
    assumed_travel_model,
    choose_straight_share,
    fit_travel_model,
    seconds_over_curve,
)
from pipeline.replay.fleet import POSTED
from pipeline.replay.routes import Routes
from pipeline.replay.settings import Assumed

FEWEST_TRIPS_OF_A_TYPE = 150
_MOST_TRIPS_FOR_THE_BLEND = 8000
_OUTLIER_DEVIATIONS = 4  # in median absolute deviations, around the station's own median
# Where turnout is not recorded, the quickest crews are taken to be at most this far under the
# assumed turnout. Otherwise a career station in a volunteer town would get a turnout below zero.
_QUICKEST_UNDER_S = 20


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
        due_absent: Whether each trip began while its first-due station was often without a crew.
    """

    distance: Distance
    crews: Crews
    models: dict[str, TravelTimeModel]
    together: float
    has_turnout: bool
    usual_turnout_s: float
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
    if has_turnout := len(recorded) >= FEWEST_TIMES:
        usual_s, (crews, due_absent) = recorded.median(), _recorded_crews(trips, stations, assumed)
    else:
        usual_s, crews, due_absent = _unrecorded_crews(trips, stations, assumed)
    multiples = turnout_multiples(trips, crews)
    trips = _with_turnout(trips, usual_s, multiples)
    trips["turnout_s"] /= multiples

    for _, runs in trips[trips["origin"] == POSTED].groupby("type"):
        trips.loc[runs.index, "free"] = free_units(runs)
    default = assumed_travel_model(assumed, startup_s)
    models, together = _fit_travel_models(trips[timed & ~is_aid], first_only, default)
    return ResponseFit(distance, crews, models, together, has_turnout, usual_s, due_absent)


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
