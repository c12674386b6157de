"""Recorded runs from a station to an incident, and their routes on the network."""

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from pipeline.arrays import Floats, Ints
from pipeline.gis.geometry import coordinates
from pipeline.network.settings import ROAD_CLASSES
from pipeline.network.snapping import snap
from pipeline.reading.cells import as_code
from pipeline.travel.periods import period_weights
from pipeline.travel.routing import Driving, fastest_edges, road_graph
from pipeline.travel.settings import Period

_MOST_TRIPS = 8000
_FIRST_SEARCH_EDGES = 50
_PLAUSIBLE_MIN = (0.25, 45)


def recorded_trips(
    incidents: gpd.GeoDataFrame,
    stations: gpd.GeoDataFrame,
    nodes: gpd.GeoDataFrame,
    edges: pd.DataFrame,
    max_snap_m: float,
) -> pd.DataFrame:
    """Incidents with a plausible time, from the station named or else the nearest by road."""
    minutes = incidents["travel_s"].fillna(incidents["response_s"]).astype(float) / 60
    timed = incidents.assign(minutes=minutes)[minutes.between(*_PLAUSIBLE_MIN)]
    if timed.empty or stations.empty:
        return pd.DataFrame()
    timed = timed.iloc[:: -(-len(timed) // _MOST_TRIPS)].reset_index(drop=True)
    scenes, bases = snap(coordinates(timed), nodes), snap(coordinates(stations), nodes)
    free_flow = road_graph(edges, (edges["length_m"] / edges["speed_kmh"]).to_numpy())
    source = dijkstra(free_flow, indices=bases["node_id"], min_only=True, return_predecessors=True)[
        2
    ]
    by_node = pd.Series(bases.index, index=bases["node_id"]).groupby(level=0).first()
    base = by_node[source[scenes["node_id"]]].to_numpy()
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
    trips = timed[["time", "has_clock", "minutes"]].assign(
        includes_turnout=timed["travel_s"].isna(),
        origin=bases["node_id"].to_numpy()[base],
        node_id=scenes["node_id"],
        road_m=scenes["road_m"],
    )
    return trips[usable].reset_index(drop=True)


def route_trips(
    trips: pd.DataFrame, edges: pd.DataFrame, periods: dict[str, Period], driving: Driving
) -> Floats:
    """Trips x periods x road classes: minutes on the fastest route, weighted by period."""
    weights = period_weights(list(periods.values()), trips["time"], trips["has_clock"].to_numpy())
    kind = pd.Index(ROAD_CLASSES).get_indexer(edges["road_class"])
    result = np.zeros((len(trips), len(periods), len(ROAD_CLASSES)))
    for column, (name, period) in enumerate(periods.items()):
        minutes = driving.edge_minutes(edges, name, period)
        rows = np.flatnonzero(weights[:, column])
        trip, edge = _route_edges(trips.iloc[rows], edges, minutes)
        np.add.at(result[:, column], (rows[trip], kind[edge]), minutes[edge])
    return np.asarray(result * weights[:, :, None])


def route_metres(trips: pd.DataFrame, edges: pd.DataFrame) -> Floats:
    lengths = edges["length_m"].to_numpy()
    trip, edge = _route_edges(trips, edges, lengths)
    return np.asarray(np.bincount(trip, lengths[edge], len(trips)) + trips["road_m"].to_numpy())


def _route_edges(trips: pd.DataFrame, edges: pd.DataFrame, weights: Floats) -> Ints:
    """(trip, edge) for every edge of every route."""
    graph, best = road_graph(edges, weights), fastest_edges(edges, weights)
    size, steps = graph.shape[0], [np.empty((3, 0), dtype=np.int64)]
    ends = trips["node_id"].to_numpy()
    first_limit = _FIRST_SEARCH_EDGES * weights.mean()
    for origin, rows in trips.groupby("origin").indices.items():
        # Trips are short, so search nearby first and not the whole of a large network.
        limit = first_limit
        while True:
            cost, previous = dijkstra(graph, indices=origin, limit=limit, return_predecessors=True)
            if np.isfinite(cost[ends[rows]]).all():
                break
            limit *= 2
        trip, node = rows, ends[rows]
        while (going := (before := previous[node]) >= 0).any():  # walk all routes back in step
            steps.append(np.stack([trip[going], before[going], node[going]]))
            trip, node = trip[going], before[going]
    trip, u, v = np.hstack(steps)
    keys = edges["u"].to_numpy(np.int64)[best] * size + edges["v"].to_numpy()[best]
    return np.stack([trip, best[np.searchsorted(keys, u * size + v)]])
