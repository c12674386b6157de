"""Fit how a type of unit turns out and travels, around the time of its route."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtri

from pipeline.arrays import Floats
from pipeline.replay.behaviour import Effects, TravelCurve, TravelTimeModel
from pipeline.replay.fit.area_effects import fit_area_effects
from pipeline.replay.settings import Assumed

_PAIRS_KEPT = 1000
_SHRINKAGE_TRIPS = 20  # a group with this many trips has its effect shrunk by half
_UNBOUNDED_S = 1e9
_STRAIGHT_SHARES = (0, 0.25, 0.5, 0.75, 0.9)  # below 1, so that a river always counts


def assumed_travel_model(assumed: Assumed, startup_s: float) -> TravelTimeModel:
    """Return the model for records that time too few trips.

    Its median is the route's time plus `startup_s` seconds, and its scatter is log-normal.
    """
    scores = ndtri((np.arange(_PAIRS_KEPT) + 0.5) / _PAIRS_KEPT)
    return TravelTimeModel(
        trips=0,
        curve=TravelCurve(
            fixed_s=max(startup_s, 1), root=0, slope=1, longest_s=_UNBOUNDED_S, usual_s=1, calming=0
        ),
        turnout_s=[assumed.turnout_s] * _PAIRS_KEPT,
        scatter=(assumed.scatter * scores).round(4).tolist(),
    )


def fit_travel_model(trips: pd.DataFrame) -> tuple[TravelTimeModel, Floats]:
    """Fit turnout and travel to recorded trips.

    Args:
        trips: A table with route_s, turnout_s, travel_s, hour, priority, call_type, call, x and y.

    Returns:
        The model, and the normal score of each trip's rank from quickest to slowest, shape
        (trips,).
    """
    route, observed = trips["route_s"].to_numpy(), np.log(trips["travel_s"].clip(1).to_numpy())
    terms, travel_effects = _terms(route), Effects()
    for _ in range(2):
        weights = _fit_median_curve(terms, observed - travel_effects.on(trips))
        travel_effects = _fit_effects(trips, observed - np.log(terms @ weights))
    typical = terms @ weights
    residual, usual = observed - np.log(typical) - travel_effects.on(trips), np.median(typical)
    # The curve is not fitted again: areas that took over its slope would understate every change.
    areas, of_areas = fit_area_effects(trips, residual)
    residual -= of_areas

    # Scatter is wider on short trips, where a slow start counts for more.
    log_length = np.log(typical / usual)
    log_deviation = np.log(np.abs(residual) + 0.02)
    centred = log_length - log_length.mean()
    calming = float(np.clip(-(centred @ log_deviation) / (centred @ centred + 1), 0, 1.2))
    scatter = residual * np.exp(calming * log_length)

    turnout_effects = _fit_effects(trips, trips["turnout_s"].to_numpy())
    turnout = trips["turnout_s"].to_numpy() - turnout_effects.on(trips)
    order = np.argsort(turnout + usual * np.exp(scatter), kind="stable")
    count = min(_PAIRS_KEPT, len(order))
    kept = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    fixed_s, root, slope = weights.round(4).tolist()
    model = TravelTimeModel(
        trips=len(trips),
        curve=TravelCurve(
            fixed_s=fixed_s,
            root=root,
            slope=slope,
            longest_s=round(max(float(np.quantile(route, 0.99)), 60), 1),
            usual_s=round(usual, 1),
            calming=round(calming, 3),
        ),
        turnout_effects=turnout_effects,
        travel_effects=travel_effects,
        turnout_s=turnout[kept].round(1).tolist(),
        scatter=scatter[kept].round(4).tolist(),
        areas=areas,
    )
    return model, ndtri((np.argsort(order) + 0.5) / len(order))


def choose_straight_share(trips: pd.DataFrame) -> float:
    """Return the weight of the straight line against the route that best predicts the trips.

    A layer that lacks streets gives routes with errors, and such errors flatten a fitted curve. The
    route alone is kept unless a blend is better by more than chance.

    Args:
        trips: A table with route_s, line_s (the straight line at the usual pace) and travel_s.
    """
    observed = np.log(trips["travel_s"].clip(1).to_numpy())

    def errors(share: float) -> Floats:
        seconds = ((1 - share) * trips["route_s"] + share * trips["line_s"]).to_numpy()
        return np.asarray(np.abs(observed - np.log(_fitted_medians(seconds, observed))))

    by_share = {share: errors(share) for share in _STRAIGHT_SHARES}
    best = min(by_share, key=lambda share: by_share[share].mean())
    gain = by_share[0] - by_share[best]
    return best if gain.mean() > 2 * gain.std() / np.sqrt(len(gain)) else 0.0


def seconds_over_curve(trips: pd.DataFrame, fitted_to: pd.DataFrame) -> pd.Series:
    """Return how much longer each trip took than is usual for its route, priority and call type.

    Args:
        trips: A table as `fit_travel_model` takes it.
        fitted_to: The trips that say what is usual, in the same form.
    """
    observed = np.log(fitted_to["travel_s"].clip(1).to_numpy())
    weights = _fit_median_curve(terms := _terms(fitted_to["route_s"].to_numpy()), observed)
    effects = _fit_effects(fitted_to, observed - np.log(terms @ weights))
    by_label = Effects(priority=effects.priority, call_type=effects.call_type).on(trips)
    return trips["travel_s"] - _terms(trips["route_s"].to_numpy()) @ weights * np.exp(by_label)


def _terms(route_s: Floats) -> Floats:
    """Return the curve's three terms for each route, shape (routes, 3)."""
    return np.column_stack([np.ones(len(route_s)), np.sqrt(route_s), route_s])


def _fitted_medians(route_s: Floats, log_seconds: Floats) -> Floats:
    terms = _terms(route_s)
    return np.asarray(terms @ _fit_median_curve(terms, log_seconds))


def _fit_median_curve(terms: Floats, log_seconds: Floats) -> Floats:
    """Return the weights of the curve's terms, by a robust fit to the log travel times.

    No weight is negative, so a longer route is never quicker.
    """
    solution = least_squares(
        lambda weights: np.log(terms @ weights) - log_seconds,
        [30.0, 3.0, 0.5],
        jac=lambda weights: terms / (terms @ weights)[:, None],
        bounds=([1, 0, 0], np.inf),
        loss="soft_l1",
        f_scale=0.1,
        x_scale=[30, 3, 0.5],
    )
    return np.asarray(solution.x)


def _fit_effects(trips: pd.DataFrame, values: Floats) -> Effects:
    """Fit the effects of priority, type of call and hour on `values`, in that order.

    Each is the median of what the earlier ones leave, shrunk toward zero where trips are few.
    """
    residual, hour = pd.Series(values - np.median(values)), trips["hour"].to_numpy()
    by_label = {}
    for key in ("priority", "call_type"):
        groups = residual.groupby(trips[key].to_numpy())
        effect = (groups.median() * groups.size() / (groups.size() + _SHRINKAGE_TRIPS)).round(3)
        residual -= effect.reindex(trips[key]).to_numpy()
        by_label[key] = effect.to_dict()
    by_hour = []
    for hour_of_day in range(24):
        near = residual[
            (hour - hour_of_day + 1) % 24 <= 2
        ]  # with the hour before and the hour after
        shrinkage = len(near) / (len(near) + _SHRINKAGE_TRIPS)
        by_hour.append(round(near.median() * shrinkage, 3) if len(near) else 0.0)
    return Effects(hour=by_hour, **by_label)
