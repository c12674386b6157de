"""Build the directed, drivable, strongly connected network from ways."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pipeline.arrays import Floats, Ints, spans
from pipeline.errors import InputError
from pipeline.network.settings import NetworkSettings
from pipeline.network.ways import Ways
from pipeline.stored import Stored

# Nodes this close along every road keep the nearest node near the nearest point of road.
_NODE_SPACING_M = 100
# Routes may leave the area, but not by more than this.
_MARGIN_M = 5000
_EDGE_COLUMNS = ["road_class", "source_class", "name", "structure", "speed_kmh", "speed_imputed"]


@dataclass(frozen=True)
class Network:
    """The two layers of network.gpkg. An edge's `u` and `v` are rows of `nodes`."""

    nodes: gpd.GeoDataFrame
    edges: gpd.GeoDataFrame


class NetworkSummary(Stored):
    """network.json. The shares are of the length kept."""

    road_km: float
    disconnected_km: float
    imputed_speed_share: float
    one_way_share: float
    ways_dropped: dict[str, int]  # by reason
    notes: list[str]


def build_network(
    ways: Ways, area: shapely.Geometry, crs: pyproj.CRS, settings: NetworkSettings
) -> tuple[Network, NetworkSummary]:
    """The network, and an account of what was dropped and imputed."""
    surroundings = area.convex_hull.buffer(_MARGIN_M)
    close = _ways_touching(ways, surroundings)
    way, key, xy = _densified(ways.way[close], ways.key[close], ways.xy[close])
    if not len(way):
        raise InputError(
            "No drivable road lies in or near the study area. Check that inputs.roads is of the "
            "same city, and its `crs`."
        )
    edges = _pieces(way, key, xy)
    attributes = ways.attributes.iloc[edges["way"]].reset_index(drop=True)
    edges = pd.concat([edges, attributes], axis=1)
    edges["speed_imputed"] = edges["speed_kmh"].isna()
    edges["speed_kmh"] = edges["speed_kmh"].fillna(edges["road_class"].map(settings.speeds_kmh))
    back = edges[edges["backward"]].rename(columns={"u": "v", "v": "u"})
    back["geometry"] = shapely.reverse(back["geometry"].to_numpy())
    directed = pd.concat([edges[edges["forward"]], back])
    connected = _largest_strong_part(directed["u"].to_numpy(), directed["v"].to_numpy())
    kept = directed[directed["u"].isin(connected) & directed["v"].isin(connected)]
    if kept.empty:
        raise InputError(
            "The roads do not join up: no place can be both reached and left. Check the direction "
            "column, or set inputs.roads.crossings to join."
        )
    used = edges.loc[kept.index.unique()]
    metres, all_metres = used["length_m"], edges["length_m"].sum()
    disconnected_km, notes = (all_metres - metres.sum()) / 1000, list(ways.notes)
    if disconnected_km > 0.25 * metres.sum() / 1000:
        notes.append(
            f"{disconnected_km:,.0f} km of road do not join the rest; check one-way marks, and "
            "inputs.roads.crossings"
        )
    far = len(np.unique(ways.way[~close]))
    return _numbered(kept, crs), NetworkSummary(
        road_km=metres.sum() / 1000,
        disconnected_km=disconnected_km,
        imputed_speed_share=metres @ used["speed_imputed"] / metres.sum(),
        one_way_share=metres @ (used["forward"] ^ used["backward"]) / metres.sum(),
        ways_dropped=ways.dropped | ({"far from the study area": far} if far else {}),
        notes=notes,
    )


def _ways_touching(ways: Ways, region: shapely.Geometry) -> Any:
    low = pd.DataFrame(ways.xy).groupby(ways.way).min()
    high = pd.DataFrame(ways.xy).groupby(ways.way).max()
    boxes = np.nan_to_num(np.hstack([low, high]), posinf=1e12, neginf=-1e12)
    shapely.prepare(region)
    return np.isin(ways.way, low.index[shapely.intersects(region, shapely.box(*boxes.T))])


def _densified(way: Ints, key: Ints, xy: Floats) -> tuple[Ints, Ints, Floats]:
    """Add vertices along long segments, and number the keys from 0."""
    fresh = np.r_[True, (way[1:] != way[:-1]) | (key[1:] != key[:-1])][: len(way)]
    way, key, xy = way[fresh], pd.factorize(key[fresh])[0], xy[fresh]
    step = np.diff(xy, axis=0, append=xy[-1:]) * (np.diff(way, append=-1) == 0)[:, None]
    parts = np.maximum(np.ceil(np.hypot(*step.T) / _NODE_SPACING_M), 1).astype(np.int64)
    vertex, rank = np.repeat(np.arange(len(way)), parts), spans(np.zeros_like(parts), parts)
    keys = np.where(rank == 0, key[vertex], len(key) + np.arange(len(vertex)))
    return way[vertex], keys, xy[vertex] + step[vertex] * (rank / parts[vertex])[:, None]


def _pieces(way: Ints, key: Ints, xy: Floats) -> pd.DataFrame:
    """Cut ways at junctions, at their ends and at intervals."""
    first, last = np.diff(way, prepend=-1) != 0, np.diff(way, append=-1) != 0
    distance = np.cumsum(np.hypot(*np.diff(xy, axis=0, prepend=xy[:1]).T) * ~first)
    anchor = first | last | (np.bincount(key)[key] > 1)
    since_anchor = distance - np.maximum.accumulate(np.where(anchor, distance, 0))
    interval = np.diff((since_anchor + 0.01) // _NODE_SPACING_M, prepend=0) > 0
    nodes = np.flatnonzero(anchor | interval)
    start, end = nodes[:-1], nodes[1:]
    real = ~last[start] & (key[start] != key[end])
    start, end = start[real], end[real]
    counts = end - start + 1
    lines = shapely.linestrings(
        xy[spans(start, counts)], indices=np.repeat(np.arange(len(start)), counts)
    )
    length = distance[end] - distance[start]
    return pd.DataFrame(
        {"way": way[start], "u": key[start], "v": key[end], "length_m": length, "geometry": lines}
    )


def _largest_strong_part(u: Ints, v: Ints) -> Ints:
    size = max(u.max(initial=0), v.max(initial=0)) + 1
    graph = sparse.coo_array((np.ones(len(u)), (u, v)), (size, size))
    labels = connected_components(graph, connection="strong")[1]
    return np.flatnonzero(labels == np.bincount(labels).argmax())


def _numbered(edges: pd.DataFrame, crs: pyproj.CRS) -> Network:
    keys, first = np.unique(edges["u"], return_index=True)
    u, v = np.searchsorted(keys, edges["u"]), np.searchsorted(keys, edges["v"])
    street = ~edges["structure"] & ~edges["road_class"].isin(["motorway", "ramp"])
    links = np.unique(np.r_[u * len(keys) + v, v * len(keys) + u])
    nodes = {
        "node_id": np.arange(len(keys)),
        "roads": np.bincount(links // len(keys), minlength=len(keys)),
        "access": np.isin(np.arange(len(keys)), np.r_[u[street], v[street]]),
    }
    lines = edges["geometry"].to_numpy()
    table = edges[["length_m", *_EDGE_COLUMNS]].reset_index(drop=True)
    table.insert(0, "u", u)
    table.insert(1, "v", v)
    return Network(
        gpd.GeoDataFrame(nodes, geometry=shapely.get_point(lines[first], 0), crs=crs),
        gpd.GeoDataFrame(table, geometry=lines, crs=crs),
    )
