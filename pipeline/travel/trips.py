"""Extract recorded trips from a station to an incident, and route them on the network."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints, even_sample
from pipeline.gis.geometry import coordinates
from pipeline.network.settings import ROAD_CLASSES
from pipeline.network.snapping import snap
from pipeline.parallel import parallel_map
from pipeline.reading.cells import as_code
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.reading.unit_names import own_prefix, read_unit_names
from pipeline.travel.periods import period_weights
from pipeline.travel.roads import DrivingModel, Roads
from pipeline.travel.routing import road_graph
from pipeline.travel.settings import Period
from pipeline.travel.summaries import MIN_TRIPS

_MAX_TRIPS = 8000
_FIRST_SEARCH_EDGES = 40  # the radius of the first search for a route, in average edges
_EDGES_A_SECOND = 100_000_000  # of the whole network, for searches that stay near their start
_PLAUSIBLE_MINUTES = (0.25, 45)
# A unit's home is the station nearest to over this share of its runs, if it has this many.
_HOME_SHARE, _MIN_RUNS = 0.5, 10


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
    trip, edge = _route_edges(trips, roads, weights, expected_cost)
    return trips.assign(free_flow_min=np.bincount(trip, weights[edge], len(trips)))


def station_based_runs(log: DispatchLog, stations: gpd.GeoDataFrame) -> gpd.GeoDataFrame | None:
    """Return the runs of the units that are housed at a station, for use in place of incidents.

    The first unit to arrive is often an ambulance from a street corner, whose time says nothing of
    the route from a station. A unit counts as housed at a station if that is the nearest one to
    over half of its training calls, of which it needs ten.

    Args:
        log: The study's calls and the units sent to them.
        stations: Today's stations.

    Returns:
        One point for each run to a planned call, as `recorded_trips` takes them, with `base` and
        `held_out`. None if the records name no units, or too few training runs have a time.
    """
    runs = log.sent.dropna(subset="unit").merge(log.calls, on="row")
    names = read_unit_names(log.sent)
    if ours := own_prefix(names):  # a neighbour's unit is from none of these stations
        runs = runs[runs["unit"].map(names["prefix"]).isin([ours, ""])]
    if stations.empty or runs.empty:
        return None
    runs["nearest"] = KDTree(coordinates(stations)).query(runs[["x", "y"]].to_numpy())[1]
    counts = runs[~runs["held_out"]].value_counts(["unit", "nearest"]).reset_index("nearest")
    total = counts["count"].groupby("unit").transform("sum")
    homes = counts.loc[(counts["count"] > _HOME_SHARE * total) & (total >= _MIN_RUNS), "nearest"]
    runs = runs[runs["unit"].isin(homes.index) & runs["planned"]]
    runs = runs.assign(
        response_s=runs["arrival_s"] - runs["dispatch_s"], base=runs["unit"].map(homes)
    )
    timed = runs[["response_s", "travel_s"]].notna().any(axis=1)
    if (timed & ~runs["held_out"]).sum() < MIN_TRIPS:
        return None
    columns = ["time", "has_clock", "held_out", "station", "base", "response_s", "travel_s"]
    points = gpd.points_from_xy(runs["x"], runs["y"], crs=stations.crs)
    return gpd.GeoDataFrame(pd.DataFrame(runs[columns]), geometry=points)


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
    trip, edge = _route_edges(trips, roads, roads.length_m)
    on_road = np.bincount(trip, roads.length_m[edge], len(trips))
    return np.asarray(on_road + trips["road_m"].to_numpy())


def _minutes_by_class(trips: pd.DataFrame, roads: Roads, job: tuple[Ints, Floats]) -> Floats:
    """Return one period's minutes on each class of road, shape (trips, road classes).

    `job` holds the positions of the period's trips, and its minutes on each edge.
    """
    rows, minutes = job
    result = np.zeros((len(trips), len(ROAD_CLASSES)))
    trip, edge = _route_edges(trips.iloc[rows], roads, minutes)
    np.add.at(result, (rows[trip], roads.road_class[edge]), minutes[edge])
    return result


def _route_edges(
    trips: pd.DataFrame, roads: Roads, weights: Floats, expected_cost: Floats | None = None
) -> tuple[Ints, Ints]:
    """Return the trip and the edge of every step of the cheapest routes, as two arrays.

    `expected_cost` is a rough total of `weights` for each route, which limits the first search.
    """
    graph, best = road_graph(roads, weights), roads.fastest(weights)
    ends, steps = trips["node_id"].to_numpy(), [np.empty((3, 0), dtype=np.int64)]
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
