"""Fit the driving model to the department's own recorded trips.

minutes = turnout + allowance + leg + sum over road classes of (default minutes / multiplier)

The allowance is `startup_min`, and the leg is the straight line from the street to the scene.
Turnout counts only in times that run from the alarm.

The fit is on the logarithm with a Cauchy loss, since records run from a second to hours. Each
multiplier is shrunk toward 1, so that a class or period with few trips keeps its default.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pipeline.arrays import Floats, Ints, even_sample
from pipeline.geometry import coordinates
from pipeline.inputs.cells import as_code
from pipeline.inputs.incidents.dispatch_log import (
    DispatchLog,
    own_prefix,
    read_unit_names,
    sort_by_time,
)
from pipeline.inputs.names import POSTED, UNTYPED, is_engine, stated_types
from pipeline.inputs.settings import ROAD_CLASSES
from pipeline.network.graph import snap
from pipeline.network.periods import period_weights
from pipeline.network.routing import DrivingModel, Roads, road_graph
from pipeline.network.runs import MISSING, home_stations, recorded_runs
from pipeline.network.settings import Period
from pipeline.network.summaries import MIN_TRIPS, CalibrationSummary
from pipeline.parallel import parallel_map

_MAX_TRIPS = 8000
_FIRST_SEARCH_EDGES = 40  # the radius of the first search for a route, in average edges
_EDGES_A_SECOND = 100_000_000  # of the whole network, for searches that stay near their start
_PLAUSIBLE_MINUTES = (0.25, 45)
_USUAL_SECONDS_A_METRE = 0.1
ASSUMED_TURNOUT_MIN = 80 / 60  # NFPA 1710
_LOSS_SCALE = 0.25  # the spread of a trip's log time at which the loss begins to level off
# The priors' standard deviations: of the three kinds of log multiplier, and of fixed minutes.
_PRIOR_OVERALL, _PRIOR_CLASS, _PRIOR_PERIOD, _PRIOR_MINUTES = 0.5, 0.15, 0.1, 0.5
_SCATTER_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
log = logging.getLogger(__name__)


def recorded_trips(
    incidents: gpd.GeoDataFrame,
    stations: gpd.GeoDataFrame,
    nodes: gpd.GeoDataFrame,
    roads: Roads,
    max_snap_m: float,
) -> pd.DataFrame:
    """Return the trips of the incidents that have a plausible recorded time.

    A trip starts at the station that its record names, or else at the nearest by road. Of over
    8,000 such incidents, an even sample is used.

    Args:
        incidents: Points with time, has_clock, station, response_s and travel_s. An optional column
            `base`, a position in `stations`, overrides the choice of station.
        stations: Today's stations, with id and name.
        nodes: The road network's nodes.
        roads: The road network's edges.
        max_snap_m: The farthest that an incident may be from a street node, in metres.

    Returns:
        A table with time, has_clock, the recorded minutes, includes_turnout, origin (the station's
        node), node_id (the scene's node), road_m from there to the scene, and the route's
        free_flow_min. With no usable trip it has no rows or columns.
    """
    minutes = incidents["travel_s"].fillna(incidents["response_s"]).astype(float) / 60
    timed = incidents.assign(minutes=minutes)[minutes.between(*_PLAUSIBLE_MINUTES)]
    if timed.empty or stations.empty:
        return pd.DataFrame()
    timed = timed.iloc[even_sample(_MAX_TRIPS, len(timed))].reset_index(drop=True)
    scenes, bases = snap(coordinates(timed), nodes), snap(coordinates(stations), nodes)
    free_flow = road_graph(roads, roads.length_m / roads.speed_kmh)
    _, _, nearest_base = dijkstra(
        free_flow, indices=bases["node_id"], min_only=True, return_predecessors=True
    )
    by_node = pd.Series(bases.index, index=bases["node_id"]).groupby(level=0).first()
    base = by_node.reindex(nearest_base[scenes["node_id"]], fill_value=0).to_numpy()
    labels = pd.concat(
        [as_code(stations[column].astype(str)) for column in ("id", "name")]
    ).dropna()
    by_label = pd.Series(labels.index, index=labels).groupby(level=0).first()
    named = as_code(timed["station"].astype(str)).map(by_label)
    usable = scenes["road_m"] <= max_snap_m
    if named.notna().mean() >= 0.5:
        # A name that matches no station is a neighbour's truck, from an unknown place.
        usable &= named.notna() | timed["station"].isna()
        base = named.fillna(pd.Series(base)).to_numpy(int)
    if "base" in timed:
        base = timed["base"].to_numpy(int)
    part = nodes["part"].to_numpy()
    usable &= part[scenes["node_id"]] == part[bases["node_id"].to_numpy()[base]]
    trips = timed[["time", "has_clock", "minutes"]].assign(
        includes_turnout=timed["travel_s"].isna(),
        origin=bases["node_id"].to_numpy()[base],
        node_id=scenes["node_id"],
        road_m=scenes["road_m"],
    )
    trips, weights = trips[usable].reset_index(drop=True), roads.free_flow_min
    if trips.empty:
        return pd.DataFrame()
    expected_cost = np.full(len(trips), _FIRST_SEARCH_EDGES * weights.mean())
    return trips.assign(free_flow_min=_route_costs(trips, roads, weights, expected_cost))


def runs_from_stations(
    log: DispatchLog, stations: gpd.GeoDataFrame, held_out: bool
) -> gpd.GeoDataFrame:
    """Return the runs to planned calls that tell of the drive from a station.

    They are each call's first arrival. But that is often an ambulance from a street corner, so
    where the records name the units and not their stations, the housed engines' runs are taken.

    Args:
        log: The study's calls and the units sent to them.
        stations: Today's stations, with id and name.
        held_out: Whether to take the held-out calls, or else the training ones. Homes are always
            found from the training calls.

    Returns:
        One point for each run, as `recorded_trips` takes them.
    """
    may_need_homes = log.sent["unit"].notna().any() and log.sent["station"].isna().all()
    if not may_need_homes:
        log = log.subset(log.calls[log.calls["planned"] & (log.calls["held_out"] == held_out)])
    log = sort_by_time(log, seed=0, other_calls=True)
    runs = recorded_runs(log, 60 * ASSUMED_TURNOUT_MIN)
    for key in ("has_clock", "planned", "held_out"):
        runs[key] = log.calls[key].to_numpy(bool)[runs["call"]]
    runs["response_s"] = runs["turnout_s"] + runs["travel_s"]
    by_arrival = (runs["dispatch_s"] + runs["response_s"]).sort_values(kind="stable").index
    chosen = runs.loc[by_arrival].drop_duplicates("call").sort_index()
    if may_need_homes and len(stations):
        homes = _engine_homes(log, runs[~runs["held_out"]], stations)
        housed = runs.assign(base=runs["unit"].map(homes)).dropna(subset=["base", "response_s"])
        if (housed["planned"] & ~housed["held_out"]).sum() >= MIN_TRIPS:
            chosen = housed
    chosen = chosen[chosen["planned"] & (chosen["held_out"] == held_out)]
    travel_s = chosen["travel_s"].where(chosen["turnout_recorded"] | ~chosen["has_arrival"])
    points = gpd.points_from_xy(chosen["x"], chosen["y"], crs=stations.crs)
    return gpd.GeoDataFrame(chosen.assign(travel_s=travel_s), geometry=points)


def _engine_homes(log: DispatchLog, runs: pd.DataFrame, stations: gpd.GeoDataFrame) -> pd.Series:
    """Return the position in `stations` of each of the department's housed engines, by name.

    If no type seems to be an engine, all types count. No speed is fitted yet, so the homes are
    found by the straight line.
    """
    names = read_unit_names(log.sent)
    runs = runs.assign(type=stated_types(log.sent).fillna(UNTYPED), site_id=np.nan)
    runs = runs.dropna(subset="unit")
    if ours := own_prefix(names):  # a neighbour's unit is from none of these stations
        runs = runs[runs["unit"].map(names["prefix"]).isin([ours, ""])]
    if engines := list(filter(is_engine, runs["type"].unique())):
        runs = runs[runs["type"].isin(engines)]
    stations = stations.reset_index(drop=True).assign(site_id=range(len(stations)), agency="")
    bases: dict[str, int] = {}
    for _, of_type in runs.groupby("type"):
        line_s = _USUAL_SECONDS_A_METRE * cdist(of_type[["x", "y"]], coordinates(stations))
        homes = home_stations(of_type, stations, line_s)
        is_housed = (homes["site_id"] != POSTED) & (homes["basis"] != MISSING)
        bases |= homes.loc[is_housed, "site_id"].to_dict()
    return pd.Series(bases, dtype=float)


def in_unchanged_areas(
    calls: gpd.GeoDataFrame, stations: gpd.GeoDataFrame, others: gpd.GeoDataFrame
) -> gpd.GeoDataFrame:
    """Leave out the calls whose nearest station had yet to open, or has closed since.

    Their trips began somewhere else than today's nearest station.

    Args:
        calls: Points with `time`.
        stations: Today's stations, with `opened`.
        others: The other stations, with `agency` and `closed`.
    """
    if stations.empty or calls.empty:
        return calls
    metres, nearest = KDTree(coordinates(stations)).query(coordinates(calls))
    times = calls["time"].to_numpy()
    changed = times < pd.to_datetime(stations["opened"]).to_numpy()[nearest]
    for former in others[others["agency"].isna()].itertuples():
        changed |= (times < former.closed) & (calls.distance(former.geometry).to_numpy() < metres)
    return calls[~changed]


def route_trips(
    trips: pd.DataFrame, roads: Roads, periods: dict[str, Period], driving: DrivingModel
) -> Floats:
    """Return each trip's minutes on its fastest route, shape (trips, periods, road classes).

    Each period is weighted by the trip's share in it, so a trip's entries sum to its time on the
    road.
    """
    weights = period_weights(list(periods.values()), trips["time"], trips["has_clock"].to_numpy())
    jobs = [
        (np.flatnonzero(weights[:, column]), driving.edge_minutes(roads, name, period))
        for column, (name, period) in enumerate(periods.items())
    ]
    seconds = len(jobs) * trips["origin"].nunique() * len(roads.u) / _EDGES_A_SECOND
    by_period = parallel_map(partial(_minutes_by_class, trips, roads), jobs, seconds)
    return np.asarray(np.stack(list(by_period), axis=1) * weights[:, :, None])


def route_metres(trips: pd.DataFrame, roads: Roads) -> Floats:
    """Return each trip's shortest distance in metres, shape (trips,).

    Args:
        trips: Trips from `recorded_trips`. The leg from the street to the scene counts too.
        roads: The road network.
    """
    return np.asarray(_route_costs(trips, roads, roads.length_m) + trips["road_m"].to_numpy())


def _minutes_by_class(trips: pd.DataFrame, roads: Roads, job: tuple[Ints, Floats]) -> Floats:
    """Return one period's minutes on each class of road, shape (trips, road classes).

    `job` holds the positions of the period's trips, and its minutes on each edge.
    """
    rows, minutes = job
    result = np.zeros((len(trips), len(ROAD_CLASSES)))
    trip, edge = _route_edges(trips.iloc[rows], roads, minutes)
    np.add.at(result, (rows[trip], roads.road_class[edge]), minutes[edge])
    return result


def _searches(
    trips: pd.DataFrame, roads: Roads, weights: Floats, expected_cost: Floats | None = None
) -> Iterator[tuple[int, Ints, Floats, Ints]]:
    """Yield each origin, the positions of its trips, and each node's cost and node before it.

    `expected_cost` is a rough total of `weights` for each route, which limits the first search.
    """
    graph, ends = road_graph(roads, weights), trips["node_id"].to_numpy()
    if expected_cost is None:
        cost_per_minute = 1.2 * weights.sum() / roads.free_flow_min.sum()
        expected_cost = cost_per_minute * trips["free_flow_min"].to_numpy() + weights.mean()
    for origin, rows in trips.groupby("origin").indices.items():
        # Trips are short, so search nearby first and not the whole of a large network.
        limit = expected_cost[rows].max()
        while True:
            cost, previous = dijkstra(graph, indices=origin, limit=limit, return_predecessors=True)
            if np.isfinite(cost[ends[rows]]).all():
                break
            limit *= 2
        yield origin, rows, cost, previous


def _route_costs(
    trips: pd.DataFrame, roads: Roads, weights: Floats, expected_cost: Floats | None = None
) -> Floats:
    """Return the total of `weights` on each trip's cheapest route, shape (trips,)."""
    totals, ends = np.zeros(len(trips)), trips["node_id"].to_numpy()
    for _, rows, cost, _ in _searches(trips, roads, weights, expected_cost):
        totals[rows] = cost[ends[rows]]
    return totals


def _route_edges(trips: pd.DataFrame, roads: Roads, weights: Floats) -> tuple[Ints, Ints]:
    """Return the trip and the edge of every step of the cheapest routes, as two arrays."""
    best, ends = roads.fastest(weights), trips["node_id"].to_numpy()
    steps = [np.empty((3, 0), dtype=np.int64)]
    for origin, rows, _, previous in _searches(trips, roads, weights):
        # Walk all routes back in step. One that has reached its origin stays there.
        previous[origin] = origin
        path = [ends[rows]]
        while (path[-1] != origin).any():
            path.append(previous[path[-1]])
        nodes = np.array(path)
        step, route = np.nonzero(nodes[:-1] != origin)
        steps.append(np.stack([rows[route], nodes[step + 1, route], nodes[step, route]]))
    trip, u, v = np.hstack(steps)
    return trip, best[np.searchsorted(roads.u[best] << 32 | roads.v[best], u << 32 | v)]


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
    shares = period_weights(list(periods.values()), trips["time"], trips["has_clock"].to_numpy())
    on_road = np.zeros(len(trips))
    for share, (name, period) in zip(shares.T, periods.items(), strict=True):
        rows, minutes = np.flatnonzero(share), fit.driving.edge_minutes(roads, name, period)
        on_road[rows] += share[rows] * _route_costs(trips.iloc[rows], roads, minutes)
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
