"""Fit the driving model to the department's own arrival times.

    minutes = turnout + allowance + leg + sum over road classes of (default minutes / multiplier)

The allowance is `startup_min`, and the leg is the straight line from the street to the scene.
Turnout counts only in times that run from the alarm.

The fit is on the logarithm with a Cauchy loss, since records run from a second to hours. Each
multiplier is shrunk toward 1, so that a class or period with few trips keeps its default.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import least_squares

from pipeline.arrays import Floats
from pipeline.network.settings import ROAD_CLASSES
from pipeline.travel.roads import DrivingModel, Roads
from pipeline.travel.settings import Period
from pipeline.travel.summaries import MIN_TRIPS, CalibrationSummary
from pipeline.travel.trips import route_trips

log = logging.getLogger(__name__)

ASSUMED_TURNOUT_MIN = 80 / 60  # NFPA 1710
_LOSS_SCALE = 0.25  # the spread of a trip's log time at which the loss begins to level off
# The priors' standard deviations: of the three kinds of log multiplier, and of fixed minutes.
_PRIOR_OVERALL, _PRIOR_CLASS, _PRIOR_PERIOD, _PRIOR_MINUTES = 0.5, 0.15, 0.1, 0.5
_SCATTER_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class ResponseTimeModel:
    """A model that predicts recorded response times.

    Attributes:
        driving: The model of the drive itself.
        turnout_min: The minutes that a time from alarm to arrival holds besides travel.
    """

    driving: DrivingModel
    turnout_min: float


def calibrate(
    trips: pd.DataFrame, roads: Roads, periods: dict[str, Period], default: DrivingModel
) -> tuple[DrivingModel, CalibrationSummary]:
    """Fit speeds to recorded trips, and keep the fit only if it predicts better than the default.

    Args:
        trips: Trips from `recorded_trips`, of the training months only.
        roads: The road network.
        periods: The periods of the week, by name.
        default: The driving model with the assumed speeds.

    Returns:
        The driving model to use, and a summary of the fit. With too few trips, no fit is tried.
    """
    if len(trips) < MIN_TRIPS:
        return default, CalibrationSummary.of_too_few(len(trips))
    log.info(f"Fitting speeds to {len(trips):,} recorded trips.")
    # The last quarter of the training trips decides whether the fit is kept.
    trips = trips.sort_values("time", kind="stable")
    training, validation = trips.iloc[: len(trips) * 3 // 4], trips.iloc[len(trips) * 3 // 4 :]
    trial = _fit(training, roads, periods, default, routed_by=default)
    trial = _fit(
        training, roads, periods, default, routed_by=trial.driving
    )  # new speeds, new routes
    baseline = _baseline_fit(training, roads, periods, default)
    fitted_error, default_error = (
        np.abs(predict(fit, validation, roads, periods) - validation["minutes"].to_numpy())
        for fit in (trial, baseline)
    )
    gain = np.clip(default_error - fitted_error, -2, 2)
    better = bool(gain.mean() > 2 * gain.std() / np.sqrt(len(gain)))
    fit = _fit(trips, roads, periods, default, routed_by=trial.driving) if better else baseline
    return fit.driving, CalibrationSummary(
        fitted=better,
        trips=len(trips),
        reason=f"the fit predicts the last quarter of the training trips "
        f"{'better' if better else 'no better'} than the defaults",
        turnout_min=fit.turnout_min,
        default_turnout_min=baseline.turnout_min,
        scatter=_scatter(trips, predict(fit, trips, roads, periods)),
    )


def predict(
    fit: ResponseTimeModel, trips: pd.DataFrame, roads: Roads, periods: dict[str, Period]
) -> Floats:
    """Predict the time that each trip's record should show.

    Args:
        fit: The driving model and the turnout time.
        trips: Trips from `recorded_trips`.
        roads: The road network.
        periods: The periods of the week, by name.

    Returns:
        The minutes, shape (trips,). They include turnout where the recorded time does.
    """
    on_road = route_trips(trips, roads, periods, fit.driving).sum(axis=(1, 2))
    turnout = fit.turnout_min * trips["includes_turnout"].to_numpy()
    return np.asarray(on_road + fit.driving.startup_min + fit.driving.leg_minutes(trips) + turnout)


def _baseline_fit(
    trips: pd.DataFrame, roads: Roads, periods: dict[str, Period], default: DrivingModel
) -> ResponseTimeModel:
    """Return the default speeds with the turnout that suits them, as a fair baseline for a fit."""
    alarm_based = trips[trips["includes_turnout"]]
    if alarm_based.empty:
        return ResponseTimeModel(default, ASSUMED_TURNOUT_MIN)
    excess = alarm_based["minutes"] - predict(
        ResponseTimeModel(default, 0), alarm_based, roads, periods
    )
    return ResponseTimeModel(default, max(float(excess.median()), 0))


def _fit(
    trips: pd.DataFrame,
    roads: Roads,
    periods: dict[str, Period],
    default: DrivingModel,
    routed_by: DrivingModel,
) -> ResponseTimeModel:
    """Fit the allowance, turnout and speed multipliers, on the routes that `routed_by` takes."""
    classes, observed = len(ROAD_CLASSES), np.log(trips["minutes"].to_numpy())
    # Alarm-to-arrival times cannot tell the allowance from turnout. Unless enough trips time the
    # drive alone, the allowance keeps its default and the rest is put down to turnout.
    has_travel_times = (~trips["includes_turnout"]).sum() >= MIN_TRIPS / 2
    prior_sd = np.r_[
        _PRIOR_MINUTES if has_travel_times else 1e-4,
        3 * _PRIOR_MINUTES,
        _PRIOR_OVERALL,
        np.full(classes, _PRIOR_CLASS),
        np.full(len(periods), _PRIOR_PERIOD),
    ]

    def unpack(parameters: Floats) -> ResponseTimeModel:
        """Turn the optimiser's parameters into a model.

        They are the minutes added to the allowance and to turnout, and then the logarithms of the
        speed multipliers: one overall, one for each road class and one for each period.
        """
        by_class = np.exp(parameters[2] + parameters[3 : 3 + classes])
        by_period = np.exp(parameters[3 + classes :])
        driving = replace(
            default,
            startup_min=default.startup_min + (float(parameters[0]) if has_travel_times else 0),
            class_multipliers=dict(zip(ROAD_CLASSES, by_class.tolist(), strict=True)),
            period_multipliers=dict(zip(periods, by_period.tolist(), strict=True)),
        )
        return ResponseTimeModel(driving, ASSUMED_TURNOUT_MIN + float(parameters[1]))

    def multipliers(driving: DrivingModel) -> Floats:
        by_period = [driving.period_multipliers.get(name, 1) for name in periods]
        by_class = [driving.class_multipliers.get(name, 1) for name in ROAD_CLASSES]
        return np.outer(by_period, by_class).ravel()

    on_routes = route_trips(trips, roads, periods, routed_by).reshape(len(trips), -1)
    default_minutes = sparse.csr_array(on_routes * multipliers(routed_by))
    legs, alarm_based = default.leg_minutes(trips), trips["includes_turnout"].to_numpy()

    def residuals(parameters: Floats) -> Floats:
        fit = unpack(parameters)
        fixed = fit.driving.startup_min + legs + fit.turnout_min * alarm_based
        minutes = default_minutes @ (1 / multipliers(fit.driving)) + fixed
        error = (np.log(np.maximum(minutes, 1e-3)) - observed) / _LOSS_SCALE
        return np.asarray(
            np.r_[np.sign(error) * np.sqrt(2 * np.log1p(error**2)), parameters / prior_sd]
        )

    lower_bounds = np.r_[
        -default.startup_min - 1e-9, -ASSUMED_TURNOUT_MIN, np.full(len(prior_sd) - 2, -2.0)
    ]
    solution = least_squares(
        residuals, np.zeros(len(prior_sd)), bounds=(lower_bounds, np.inf), ftol=1e-7
    )
    return unpack(solution.x.round(5))


def _scatter(trips: pd.DataFrame, predicted: Floats) -> list[float]:
    """Return five equally likely ratios of recorded to predicted time, scaled to a mean of one."""
    travel_only = ~trips["includes_turnout"].to_numpy()
    selected = travel_only if travel_only.sum() >= MIN_TRIPS / 2 else np.ones_like(travel_only)
    quantiles = np.quantile(
        trips["minutes"].to_numpy()[selected] / predicted[selected], _SCATTER_QUANTILES
    )
    return [float(value) for value in quantiles / quantiles.mean()]
