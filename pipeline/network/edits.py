"""Close roads, add roads, and assume streets on land that is yet to be built on."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs.roads.ways import Ways
from pipeline.network.graph import Network, build_edges, parts_of
from pipeline.network.settings import NetworkSettings

_ALONG_M = 15  # a drawn line this near a road may run along it
_COPIED_M = 0.5  # one this near was copied from it
_JOIN_M = 75  # how far a new road's end may be from a node; roads have one about every 100 m
_ASSUMED_CLASS = "(assumed)"
_BLOCK_M = 400  # the spacing of assumed streets


def closed_edges(edges: gpd.GeoDataFrame, shapes: gpd.GeoSeries) -> Bools:
    """Find the edges that the user's shapes close.

    A line closes the roads that it runs along or, if there are none, those that it crosses. A
    polygon closes every road that it touches.

    Args:
        edges: The network's edges.
        shapes: The closures, in the same CRS, indexed by their row in the file from 0.

    Returns:
        Whether each edge is closed, shape (edges,).

    Raises:
        InputError: Some shape closes no road.
    """
    parts, row = shapely.get_parts(shapes.to_numpy(), return_index=True)
    part, edge = edges.sindex.query(parts, "dwithin", distance=_ALONG_M)
    drawn, roads = parts[part], edges.geometry.to_numpy()[edge]
    along = np.zeros(len(part), dtype=bool)
    is_line = shapely.get_dimensions(drawn) == 1
    along[is_line] = _run_alongside(drawn[is_line], roads[is_line])
    # A line that was copied from the roads closes those alone, and none beside or beneath them.
    exact = along & shapely.contains(shapely.buffer(drawn, _COPIED_M), roads)
    along &= exact | ~np.isin(part, part[exact])
    closes = along | (shapely.intersects(drawn, roads) & ~np.isin(part, part[along]))
    if len(unmatched := np.setdiff1d(np.arange(len(shapes)), row[part[closes]])) == len(shapes):
        raise InputError(
            "no line runs along or across a road of the study. Check --crs, or draw it on the "
            "layer `edges` of network.gpkg."
        )
    if len(unmatched):
        raise InputError(
            f"row {shapes.index[unmatched[0]] + 1} runs along or across no road of the study. "
            "Move it onto the layer `edges` of network.gpkg, or remove it."
        )
    return np.isin(np.arange(len(edges)), edge[closes])


def added_edges(network: Network, ways: Ways, settings: NetworkSettings) -> gpd.GeoDataFrame:
    """Build the edges that add new roads to a network.

    Each end of a way is linked to the nearest existing node, if that is within 75 m.

    Args:
        network: The network as it is today.
        ways: The new roads, in the network's CRS.
        settings: Gives the speeds of roads that have no limit of their own.

    Returns:
        The directed edges of the new roads and their links. New nodes are numbered after the
        network's.

    Raises:
        InputError: Fewer than two ends are near the network.
    """
    _, new_edges, _ = build_edges(ways, np.ones(len(ways.way), dtype=bool), settings)
    first_new_node = len(network.nodes)
    new_edges = new_edges.assign(
        u=new_edges["u"] + first_new_node, v=new_edges["v"] + first_new_node
    )
    is_end = (np.diff(ways.way, prepend=-1) != 0) | (np.diff(ways.way, append=-1) != 0)
    end_nodes, end_vertex = np.unique(
        pd.factorize(ways.key)[0][is_end] + first_new_node, return_index=True
    )
    # The copies of a junction that turn restrictions make come after the junction itself.
    node_xy, node = np.unique(coordinates(network.nodes), axis=0, return_index=True)
    ends = ways.xy[is_end][end_vertex]
    metres, nearest = KDTree(node_xy).query(ends)
    if (joins := metres <= _JOIN_M).sum() < 2:
        raise InputError(
            f"{joins.sum()} ends of its lines lie within {_JOIN_M} m of a road of the study, and a "
            "new road needs two. Check --crs, or draw them onto the layer `edges` of network.gpkg."
        )
    links = pd.DataFrame(
        {
            "u": end_nodes,
            "v": node[nearest],
            "length_m": metres,
            "speed_kmh": new_edges["speed_kmh"].min(),
            "road_class": "residential",
            "geometry": shapely.linestrings(np.stack([ends, node_xy[nearest]], axis=1)),
        }
    )[joins]
    both_ways = [links, links.rename(columns={"u": "v", "v": "u"})]
    table = pd.concat([new_edges[[*links.columns, "name"]], *both_ways], ignore_index=True)
    return gpd.GeoDataFrame(table, crs=network.edges.crs)


def with_assumed_streets(ways: Ways, nodes: gpd.GeoDataFrame, shapes: gpd.GeoSeries) -> Ways:
    """Add a street grid wherever a planned development is far from today's streets.

    The streets are 400 m apart, and a straight road joins each grid to the nearest street.

    Args:
        ways: Today's roads, in metres.
        nodes: The nodes of the network that was built from `ways`.
        shapes: The developments, in the same CRS.

    Returns:
        New ways that include the assumed streets, or the same object if none are needed.
    """
    streets = KDTree(coordinates(nodes[nodes["access"]]))
    corners = np.unique(np.vstack([np.zeros((0, 2)), *map(_grid_corners, shapes)]), axis=0)
    corners = corners[streets.query(corners)[0] > _BLOCK_M]
    if not len(corners):
        return ways
    neighbours = KDTree(corners).query_pairs(1.01 * _BLOCK_M, output_type="ndarray")
    corner_ids = np.arange(len(corners))
    group = parts_of(
        np.r_[corner_ids, neighbours[:, 0]], np.r_[corner_ids, neighbours[:, 1]], "weak"
    )
    # Only a vertex of the ways can be joined to, and most nodes are one.
    on_street = np.flatnonzero(
        streets.query(np.nan_to_num(ways.xy), distance_upper_bound=0.01)[0] < 1
    )
    metres, nearest = KDTree(ways.xy[on_street]).query(corners)
    entrances = pd.Series(metres).groupby(group).idxmin().to_numpy()
    vertex = on_street[nearest[entrances]]
    keys = np.r_[ways.key.max() + 1 + corner_ids, ways.key[vertex]]
    ends = np.r_[neighbours, np.c_[entrances, len(corners) + np.arange(len(entrances))]].ravel()
    count = len(ends) // 2
    road = {
        "source_class": _ASSUMED_CLASS,
        "road_class": "tertiary",
        "forward": True,
        "backward": True,
    }
    added = pd.DataFrame(road | {"structure": False}, index=range(count))
    return replace(
        ways,
        attributes=pd.concat([ways.attributes, added], ignore_index=True),
        way=np.r_[ways.way, len(ways.attributes) + np.arange(count).repeat(2)],
        key=np.r_[ways.key, keys[ends]],
        xy=np.r_[ways.xy, np.r_[corners, ways.xy[vertex]][ends]],
        notes=[
            *ways.notes,
            f"streets {_BLOCK_M} m apart are assumed where a development has none, with a straight "
            "road to the nearest street; add the planned ones to inputs.roads to do better",
        ],
    )


def _run_alongside(drawn: np.ndarray, roads: np.ndarray) -> Bools:
    """Return whether each line follows its road for at least half of the shorter of the two."""
    start, end = (shapely.line_locate_point(drawn, shapely.get_point(roads, k)) for k in (0, -1))
    beside = shapely.length(shapely.intersection(roads, shapely.buffer(drawn, _ALONG_M)))
    shorter = np.minimum(shapely.length(drawn), shapely.length(roads))
    return np.asarray(np.minimum(abs(end - start), beside) >= shorter / 2)


def _grid_corners(shape: shapely.Geometry) -> Floats:
    """Return the corners of the assumed grid in and around a shape, shape (corners, 2).

    One grid covers the whole city, so that neighbouring developments join up.
    """
    near = shape.buffer(0.71 * _BLOCK_M)
    low, high = np.reshape(near.bounds, (2, 2)) // _BLOCK_M
    x, y = _BLOCK_M * np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1]
    inside = shapely.contains_xy(near, x, y)
    return np.column_stack([x[inside], y[inside]])
