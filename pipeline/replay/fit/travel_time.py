"""Fit how a type of unit turns out and travels, around the time of its route.

Hills, traffic and missing streets make some areas slow whichever station answers. A square's effect
is the mean residual of the trips in and around it, drawn toward zero where they are few. Effects
are kept only if they predict trips that were left out of their fit.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares
from scipy.special import ndtri

from pipeline.arrays import Floats, Ints
from pipeline.replay.behaviour import AreaEffects, Effects, Posting, TravelCurve, TravelTimeModel
from pipeline.replay.settings import Assumed

_SIDES_M = (250.0, 500.0, 1000.0)
_MOST_SQUARES = 1_000_000
_FOLDS = 5
_AREA_SHRINKAGE_TRIPS = 3  # a square with this many trips has its effect shrunk by half
_CLIP_DEVIATIONS = 2.2  # in median absolute deviations, so that no one trip sways a square
_STANDARD_ERRORS = 2.5  # above the usual 2, since the best of three sizes is tested
_SMALLEST_EFFECT = 0.005
_MARGIN = 4  # squares, past which a trip has no weight
_PAIRS_KEPT = 1000
_SHRINKAGE_TRIPS = 20  # a group with this many trips has its effect shrunk by half
_UNBOUNDED_S = 1e9
_STRAIGHT_SHARES = (0, 0.25, 0.5, 0.75, 0.9)  # below 1, so that a river always counts
_FEWEST_POSTED_TRIPS, _POSTING_ERRORS = 300, 3


def fit_area_effects(trips: pd.DataFrame, residual: Floats) -> tuple[AreaEffects | None, Floats]:
    """Fit the areas' effects, if they predict better than none by more than chance.

    The trips are cut into five stretches of time, and each is predicted from the other four.

    Args:
        trips: A table with call (which rises with time), x and y.
        residual: Each trip's log travel time less what the rest of the model gives, shape (trips,).

    Returns:
        The effects or None, and each trip's effect as the other stretches predict it. What that
        leaves is the true scatter, which the effects of all the trips would understate.
    """
    xy, call = trips[["x", "y"]].to_numpy(float), trips["call"].to_numpy()
    centred = residual - np.median(residual)
    bound = _CLIP_DEVIATIONS * np.median(np.abs(centred))
    clipped = centred.clip(-bound, bound) - centred.clip(-bound, bound).mean()
    fold = np.searchsorted(np.quantile(call, np.arange(1, _FOLDS) / _FOLDS), call)
    predicted = {}
    for side_m in _SIDES_M:
        if np.prod(np.ptp(xy, axis=0) / side_m + 1) <= _MOST_SQUARES:
            predicted[side_m] = np.zeros(len(xy))
            _, square, shape = _squares(xy, side_m)
            for left_out in (fold == number for number in np.unique(fold)):
                if not left_out.all():
                    effects = _smoothed(square[~left_out], clipped[~left_out], shape)
                    predicted[side_m][left_out] = effects[tuple(square[left_out].T)]
    if predicted:
        side_m = min(predicted, key=lambda side: np.abs(centred - predicted[side]).mean())
        gain = np.abs(centred) - np.abs(centred - predicted[side_m])
        by_call = np.bincount(call, gain - gain.mean())  # the trips to one call err together
        if gain.sum() > _STANDARD_ERRORS * np.sqrt(by_call @ by_call):
            error_saved = round(float(gain.sum() / np.abs(centred).sum()), 4)
            corner, square, shape = _squares(xy, side_m)
            effects = _smoothed(square, clipped, shape)
            columns, rows = (np.argwhere(effects) + corner).T.tolist()
            areas = AreaEffects(
                side_m=side_m,
                columns=columns,
                rows=rows,
                effects=effects[effects != 0].tolist(),
                error_saved=error_saved,
            )
            return areas, predicted[side_m]
    return None, np.zeros(len(xy))


def _squares(xy: Floats, side_m: float) -> tuple[Ints, Ints, Ints]:
    """Return the corner of a grid around some points, each one's square in it, and its shape."""
    square = (xy // side_m).astype(int)
    corner = square.min(axis=0) - _MARGIN
    return corner, square - corner, square.max(axis=0) - corner + _MARGIN + 1


def _smoothed(square: Ints, residual: Floats, shape: Ints) -> Floats:
    """Return each square's shrunken mean residual, with a Gaussian weight on its neighbours."""
    flat = np.ravel_multi_index(tuple(square.T), tuple(shape))
    totals = np.array([np.bincount(flat, weights, shape.prod()) for weights in (residual, None)])
    totals = totals.reshape(2, *shape)
    # The factor gives a trip a weight of 1 in its own square.
    sums, counts = 2 * np.pi * gaussian_filter(totals, (0, 1, 1), mode="constant")
    effect = sums / (counts + _AREA_SHRINKAGE_TRIPS)
    return np.where(np.abs(effect) >= _SMALLEST_EFFECT, effect.round(3), 0)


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
        slope_error=round(float(residual.std() / np.sqrt(centred @ centred + 1e-9)), 4),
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
    terms = _terms(fitted_to["route_s"].to_numpy())
    weights = _fit_median_curve(terms, observed)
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
        codes, labels = pd.factorize(trips[key], sort=True)
        groups = residual.groupby(codes)
        effect = (groups.median() * groups.size() / (groups.size() + _SHRINKAGE_TRIPS)).round(3)
        residual -= effect.to_numpy()[codes]
        by_label[key] = effect.set_axis(labels).to_dict()
    by_hour, of_hour = [], [residual.to_numpy()[hour == number] for number in range(24)]
    for hour_of_day in range(24):
        near = np.concatenate([of_hour[(hour_of_day + step) % 24] for step in (-1, 0, 1)])
        shrinkage = len(near) / (len(near) + _SHRINKAGE_TRIPS)
        by_hour.append(round(np.median(near) * shrinkage, 3) if len(near) else 0.0)
    return Effects(hour=by_hour, **by_label)


def fit_posting(trips: pd.DataFrame) -> Posting | None:
    """Regress the log travel time on the log number free, at like hours, routes and priorities.

    Args:
        trips: The timed trips of one posted type, with free, travel_s, route_s, hour and priority.

    Returns:
        The effect, or None unless trips are clearly shorter when more units are free.
    """
    if len(trips) < _FEWEST_POSTED_TRIPS or trips["free"].nunique() < 3:
        return None
    log_s, log_free = np.log(trips["travel_s"].clip(1)), np.log(trips["free"].to_numpy(float))
    controls = pd.get_dummies(trips[["hour", "priority"]].astype(str), dtype=float)
    controls["route"] = np.log(trips["route_s"] + 30)
    both = np.c_[log_free, log_s.clip(*log_s.quantile([0.02, 0.98]))]
    free, seconds = (both - controls.to_numpy() @ np.linalg.lstsq(controls, both)[0]).T
    slope = free @ seconds / max(free @ free, 1e-9)
    error = np.std(seconds - slope * free) / np.sqrt(max(free @ free, 1e-9))
    if -slope < _POSTING_ERRORS * error:
        return None
    return Posting(
        exponent=round(-slope, 3),
        error=round(error, 3),
        usual_free=round(np.exp(log_free.mean()), 2),
        most_free=float(trips["free"].quantile(0.99)),
    )
