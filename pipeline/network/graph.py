"""Build the directed, drivable road network from ways, and snap points to it.

Ways are split into edges at junctions and about every 100 m. The edges fall into parts, which are
the strongly connected components: within a part, every node can reach every other. The largest is
the main part, numbered 0. Another is kept only if it looks like a real island or separate town.

Turn restrictions are built into the graph, so routing need know nothing of them. The road that a
restriction starts from is led to a copy of its junction, from which only the allowed roads leave.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from pydantic import SkipValidation
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints, concatenated_ranges
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs.roads.ways import NO_ROAD, Turn, Ways
from pipeline.messages import Fact
from pipeline.network.settings import NetworkSettings
from pipeline.stored import Stored

# Streets have a node about every 100 m, so a place further from any is on one that the layer lacks.
OFF_ROAD_M = 150
_DIRECTIONS = 8
_OPEN_ROAD_SHARE = 0.5  # a metre of open road takes about half as long as one to a door
# A part nearer than this to the main one is a gated yard or a drawing error, not an island.
_GAP_M = 100
# A layer that lacks small streets has wide gaps on dry land too, and calls far from any street.
# So a gap counts as water only at this many times the 90th percentile of calls' distance to one.
_GAP_TIMES_USUAL = 3
_SPARSE_M = 300  # a layer lacks the small streets if a tenth of the calls are further from a road
_ALWAYS_KEPT_M = 5000  # a part with this much road and a station is kept, however near
_MIN_PART_M = 150  # a part with less road than this is never kept
# A call or station this near the main network is as well served from there.
_SERVED_FROM_MAIN_M = 150
# Nodes this close along every road keep the nearest node near the nearest point of road.
_NODE_SPACING_M = 100
_RURAL_STRETCH_M = 600  # a town's streets have junctions closer together than this
# Routes may leave the area, but not by more than this.
_MARGIN_M = 5000
_EDGE_COLUMNS = ["road_class", "source_class", "name", "structure", "speed_kmh", "speed_imputed"]


def snap(xy: Floats, nodes: gpd.GeoDataFrame) -> pd.DataFrame:
    """Find the nearest street node to each point.

    Args:
        xy: The points, in the metres of the network's CRS, shape (points, 2).
        nodes: The network's nodes. Only those with `access` are considered.

    Returns:
        A row for each point, with its `node_id` and `road_m`, the straight distance in metres.

    Raises:
        InputError: No node has `access`.
    """
    streets = nodes[nodes["access"]]
    if streets.empty:
        raise InputError("The roads are all motorways, bridges or tunnels. Give the streets too.")
    distance, nearest = KDTree(coordinates(streets)).query(xy)
    return pd.DataFrame({"node_id": streets["node_id"].to_numpy()[nearest], "road_m": distance})


def exits(sites: gpd.GeoDataFrame, nodes: gpd.GeoDataFrame) -> pd.DataFrame:
    """Find the street nodes by which units leave each site.

    A site on a street has its own node. One that is off the layer's roads may reach any of those
    around it, so it has the nearest node in each of eight directions, up to twice as far away.

    Args:
        sites: Points with their nearest `node_id`.
        nodes: The network's nodes.

    Returns:
        A row for each exit, in order of `site` (a position in `sites`), with its `node_id` and
        `extra_m`, the metres by which it is further than the nearest. A neighbour's site, which
        has an `agency`, is also charged for the way to that nearest node, and any site for its
        `displaced_m`.
    """
    node_xy, site_xy, nearest = (
        coordinates(nodes),
        coordinates(sites),
        sites["node_id"].to_numpy(int),
    )
    road_m, part = np.hypot(*(node_xy[nearest] - site_xy).T), nodes["part"].to_numpy()
    found = [pd.DataFrame({"site": np.arange(len(sites)), "node_id": nearest, "extra_m": 0.0})]
    for site in np.flatnonzero(road_m > OFF_ROAD_M):
        east, north = (node_xy - site_xy[site]).T
        extra_m = np.hypot(east, north) - road_m[site]
        usable = nodes["access"].to_numpy() & (part == part[nearest[site]])
        near = np.flatnonzero(usable & (extra_m <= road_m[site]))
        direction = np.arctan2(north[near], east[near]) // (2 * np.pi / _DIRECTIONS)
        best = pd.Series(extra_m[near], near).groupby(direction).idxmin().to_numpy(int)
        found.append(pd.DataFrame({"site": site, "node_id": best, "extra_m": extra_m[best]}))
    rows = pd.concat(found).drop_duplicates(["site", "node_id"]).sort_values("site", kind="stable")
    if "agency" in sites:  # a neighbour may lie beyond the layer, and must first drive to it
        is_beyond = sites["agency"].gt("").to_numpy(bool) & (road_m > OFF_ROAD_M)
        rows["extra_m"] += (is_beyond * road_m * _OPEN_ROAD_SHARE)[rows["site"]]
    if "displaced_m" in sites:
        rows["extra_m"] += sites["displaced_m"].to_numpy()[rows["site"]]
    return rows


@dataclass(frozen=True)
class StationsAndCalls:
    """The stations and calls that decide which parts of the network are kept.

    Attributes:
        stations: The x and y of today's stations in metres, shape (stations, 2).
        calls: The x and y of the training calls in metres, shape (calls, 2).
    """

    stations: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    calls: Floats = field(default_factory=lambda: np.zeros((0, 2)))


@dataclass(frozen=True)
class Network:
    """The road network, as the two layers of network.gpkg.

    Attributes:
        nodes: Points with `node_id` (the row number), `roads` (the count of neighbouring nodes),
            `access` (whether a place may be snapped to it) and `part`.
        edges: Directed lines from node `u` to node `v`, with `length_m`, `road_class`,
            `source_class`, `name`, `structure` (a bridge or tunnel), `speed_kmh` and
            `speed_imputed`.
    """

    nodes: gpd.GeoDataFrame
    edges: gpd.GeoDataFrame


class NetworkSummary(Stored):
    """What was kept, dropped and assumed in building the network, stored as network.json.

    Attributes:
        road_km: The length of road kept. A two-way road counts once.
        disconnected_km: The length dropped because it is in no part that was kept.
        imputed_speed_share: The share of the kept length whose speed is assumed from its class.
        one_way_share: The share of the kept length that is one-way.
        ways_dropped: The number of ways dropped for each reason.
        notes: Warnings for the user.
        parts: The number of parts kept, not counting stations with no road.
        restricted_turns: The number of approaches to junctions that have a turn restriction.
        sparse_reach_m: How far from a street a place may be, if the layer lacks so many small
            streets that network.max_snap_m would shut out real ones. Otherwise it is 0.
    """

    road_km: float
    disconnected_km: float
    imputed_speed_share: float
    one_way_share: float
    ways_dropped: dict[str, int]
    notes: SkipValidation[list[str]]  # or a Fact would become a plain string, and a warning
    parts: int = 1
    restricted_turns: int = 0
    sparse_reach_m: float = 0.0


def build_network(
    ways: Ways,
    area: shapely.Geometry,
    crs: pyproj.CRS,
    settings: NetworkSettings,
    places: StationsAndCalls | None = None,
) -> tuple[Network, NetworkSummary]:
    """Build the road network of a study area.

    Args:
        ways: The roads, in `crs`. Those more than 5 km from the area's convex hull are dropped.
        area: The study area, in `crs`.
        crs: The study's CRS, in metres.
        settings: The assumed speeds, and the farthest that a station may be from a street.
        places: The stations and calls. Without them, only the main part is kept.

    Returns:
        The network, and a summary of what was dropped and assumed.

    Raises:
        InputError: No road is near the area, or the roads do not join up.
    """
    places, nearby = (
        places or StationsAndCalls(),
        _vertices_of_nearby_ways(ways, area.convex_hull.buffer(_MARGIN_M)),
    )
    if not nearby.any():
        raise InputError(
            "No drivable road lies in or near the study area. Check that inputs.roads is of the "
            "same city, and its `crs`."
        )
    edges, directed, restricted = build_edges(ways, nearby, settings)
    within_parts = directed[directed["part"] >= 0]
    if not (within_parts["part"] == 0).any():
        raise InputError(
            "The roads do not join up: no place can be both reached and left. Check the direction "
            "column, or set inputs.roads.crossings to join."
        )
    weak_part = parts_of(directed["u"].to_numpy(), directed["v"].to_numpy(), "weak")[
        within_parts["u"]
    ]
    linked_to_main = within_parts["part"].to_numpy()[
        weak_part == weak_part[within_parts["part"].argmin()]
    ]
    kept = within_parts[
        within_parts["part"].isin(
            _parts_to_keep(within_parts, np.unique(linked_to_main), places, area, ways.is_routable)
        )
    ]
    used, notes = edges.loc[kept.index.unique()], list(ways.notes)
    metres = used["length_m"]
    disconnected_km = (edges["length_m"].sum() - metres.sum()) / 1000
    if rural_km := metres[used["is_rural"]].sum() / 1000:
        notes.append(
            Fact(
                f"{rural_km:,.0f} km of local road are far between junctions, and are assumed to "
                f"be country roads at {settings.rural_speed_kmh:g} km/h (network.rural_speed_kmh)"
            )
        )
    if disconnected_km > 0.25 * metres.sum() / 1000:
        notes.append(
            f"{disconnected_km:,.0f} km of road do not join the rest; check one-way marks, and "
            "inputs.roads.crossings"
        )
    if (parts := kept["part"].nunique()) > 1:
        notes.append(
            Fact(
                f"the city is in {parts} parts that no road joins, and each is served on its own "
                "roads; the column `part` of the nodes shows them"
            )
        )
    if (reach_m := _sparse_reach_m(kept, places.calls)) > settings.max_snap_m:
        notes.append(
            Fact(
                "the layer seems to have main roads only, since many calls are far from any. So "
                f"stations and cells up to {reach_m:,.0f} m from a road are joined to it, and the "
                "replay also goes by straight lines where the records bear that out"
            )
        )
    max_snap_m = max(settings.max_snap_m, reach_m)
    kept = pd.concat([kept, _station_stubs(kept, area, places.stations, max_snap_m)])
    far_count = len(np.unique(ways.way[~nearby]))
    return _number_nodes(kept, restricted, crs), NetworkSummary(
        road_km=metres.sum() / 1000,
        disconnected_km=disconnected_km,
        imputed_speed_share=metres @ used["speed_imputed"] / metres.sum(),
        one_way_share=metres @ (used["forward"] ^ used["backward"]) / metres.sum(),
        ways_dropped=ways.dropped | ({"far from the study area": far_count} if far_count else {}),
        notes=notes,
        parts=parts,
        restricted_turns=len(restricted) // 2,
        sparse_reach_m=reach_m,
    )


def build_edges(
    ways: Ways, chosen: Bools, settings: NetworkSettings
) -> tuple[pd.DataFrame, pd.DataFrame, list[int]]:
    """Split ways into edges, give the edges directions, and find the part that each is in.

    Args:
        ways: The roads, in metres.
        chosen: Which vertices to use, shape (vertices,).
        settings: Gives the speeds of roads that have no limit of their own.

    Returns:
        The undirected edges; the directed edges, each with its undirected edge's index and its
        `part` (-1 if it links two parts); and each restricted junction followed by its copy.
    """
    numbers, keys = pd.factorize(ways.key[chosen])
    edges = _split_ways(*_densify(ways.way[chosen], numbers, ways.xy[chosen]))
    edges = pd.concat([edges, ways.attributes.iloc[edges["way"]].reset_index(drop=True)], axis=1)
    edges["speed_imputed"] = edges["speed_kmh"].isna()
    edges["is_rural"] = edges["speed_imputed"] & _is_rural(edges)
    assumed = (
        edges["road_class"]
        .map(settings.speeds_kmh)
        .mask(edges["is_rural"], settings.rural_speed_kmh)
    )
    edges["speed_kmh"] = edges["speed_kmh"].fillna(assumed)
    edges["street"] = ~edges["structure"] & ~edges["road_class"].isin(["motorway", "ramp"])
    back = edges[edges["backward"]].rename(columns={"u": "v", "v": "u"})
    back["geometry"] = shapely.reverse(back["geometry"].to_numpy())
    directed, restricted = pd.concat([edges[edges["forward"]], back]), list[int]()
    if ways.turns and len(directed):
        via = pd.Index(keys).get_indexer([turn.via for turn in ways.turns])
        turns = [turn._replace(via=node) for turn, node in zip(ways.turns, via, strict=True)]
        directed, restricted = _apply_turn_restrictions(directed, turns)
    u, v = directed["u"].to_numpy(), directed["v"].to_numpy()
    part = parts_of(u, v)
    return edges, directed.assign(part=np.where(part[u] == part[v], part[u], -1)), restricted


def _is_rural(edges: pd.DataFrame) -> Bools:
    """Return whether each edge may be a country road by its class, and is far between junctions."""
    if not (may_be := edges.get("may_be_rural", pd.Series(False)).eq(True)).any():
        return np.zeros(len(edges), dtype=bool)
    ends = edges[["u", "v"]].to_numpy().ravel()
    passing = np.flatnonzero(np.bincount(ends)[ends] == 2)
    one, other = (passing[np.argsort(ends[passing], kind="stable")] // 2).reshape(-1, 2).T
    links = sparse.coo_array((np.ones(len(one)), (one, other)), (len(edges),) * 2)
    stretch = connected_components(links, directed=False)[1]
    return np.asarray(
        may_be & (np.bincount(stretch, edges["length_m"])[stretch] > _RURAL_STRETCH_M)
    )


def parts_of(u: Ints, v: Ints, connection: Literal["strong", "weak"] = "strong") -> Ints:
    """Return the number of each node's connected component, shape (highest node + 1,).

    The edges run from `u` to `v`. In a strong component every node can reach every other; a weak
    one ignores direction. Components are numbered by their count of nodes, so 0 is the largest.
    A number that no edge uses is no node, and gets -1.
    """
    import networkx as nx  # here, since many stages load this module and build no network

    # Components of equal size are numbered as the search finds them, and the numbers are written
    # out. So fix the order of the search: nodes ascending, and their neighbours descending.
    graph, order = nx.DiGraph(), np.argsort(-v, kind="stable")
    graph.add_nodes_from(np.union1d(u, v).tolist())
    graph.add_edges_from(zip(u[order].tolist(), v[order].tolist(), strict=True))
    find = {"strong": nx.strongly_connected_components, "weak": nx.weakly_connected_components}
    part = np.full(max(graph, default=0) + 1, -1)
    for number, nodes in enumerate(sorted(find[connection](graph), key=len, reverse=True)):
        part[list(nodes)] = number
    return part


def on_roadless_land(points: Floats, area: shapely.Geometry, street_xy: Floats) -> Bools:
    """Find the points that lie on a piece of the area with no street, such as an islet.

    Args:
        points: The x and y to test in metres, shape (points, 2).
        area: The study area. If it is a single polygon, no point is on roadless land.
        street_xy: Points on the streets, shape (street points, 2).

    Returns:
        Whether each point is in a polygon with no street point within 100 m, shape (points,).
    """
    if len(polygons := shapely.get_parts(area)) < 2:
        return np.zeros(len(points), dtype=bool)
    served = shapely.STRtree(shapely.points(street_xy)).query(polygons, "dwithin", _GAP_M)[0]
    islets = shapely.multipolygons(np.delete(polygons, np.unique(served)))
    return np.asarray(shapely.intersects_xy(islets, *points.T))


def _vertices_of_nearby_ways(ways: Ways, region: shapely.Geometry) -> Any:
    """Return whether each vertex is on a way whose bounding box meets the region."""
    low = pd.DataFrame(ways.xy).groupby(ways.way).min()
    high = pd.DataFrame(ways.xy).groupby(ways.way).max()
    boxes = np.nan_to_num(np.hstack([low, high]), posinf=1e12, neginf=-1e12)
    shapely.prepare(region)
    return np.isin(ways.way, low.index[shapely.intersects(region, shapely.box(*boxes.T))])


def _densify(way: Ints, key: Ints, xy: Floats) -> tuple[Ints, Ints, Floats]:
    """Add vertices along long segments, and return the new `way`, `key` and `xy`.

    The keys must be numbered from 0, so that the added vertices can take higher ones.
    """
    distinct = np.r_[True, (way[1:] != way[:-1]) | (key[1:] != key[:-1])][: len(way)]
    way, key, xy = way[distinct], key[distinct], xy[distinct]
    step = np.diff(xy, axis=0, append=xy[-1:]) * (np.diff(way, append=-1) == 0)[:, None]
    divisions = np.maximum(np.ceil(np.hypot(*step.T) / _NODE_SPACING_M), 1).astype(np.int64)
    vertex, rank = (
        np.repeat(np.arange(len(way)), divisions),
        concatenated_ranges(np.zeros_like(divisions), divisions),
    )
    keys = np.where(rank == 0, key[vertex], len(key) + np.arange(len(vertex)))
    return way[vertex], keys, xy[vertex] + step[vertex] * (rank / divisions[vertex])[:, None]


def _split_ways(way: Ints, key: Ints, xy: Floats) -> pd.DataFrame:
    """Cut ways into undirected edges at junctions, at their ends and about every 100 m."""
    first, last = np.diff(way, prepend=-1) != 0, np.diff(way, append=-1) != 0
    distance = np.cumsum(np.hypot(*np.diff(xy, axis=0, prepend=xy[:1]).T) * ~first)
    anchor = first | last | (np.bincount(key)[key] > 1)
    since_anchor = distance - np.maximum.accumulate(np.where(anchor, distance, 0))
    interval = np.diff((since_anchor + 0.01) // _NODE_SPACING_M, prepend=0) > 0
    nodes = np.flatnonzero(anchor | interval)
    start, end = nodes[:-1], nodes[1:]
    is_edge = ~last[start] & (key[start] != key[end])
    start, end = start[is_edge], end[is_edge]
    counts = end - start + 1
    lines = shapely.linestrings(
        xy[concatenated_ranges(start, counts)], indices=np.repeat(np.arange(len(start)), counts)
    )
    length = distance[end] - distance[start]
    return pd.DataFrame(
        {"way": way[start], "u": key[start], "v": key[end], "length_m": length, "geometry": lines}
    )


def _apply_turn_restrictions(
    directed: pd.DataFrame, turns: list[Turn]
) -> tuple[pd.DataFrame, list[int]]:
    """Lead each restricted approach to a copy of its junction that has only the allowed exits.

    `directed` needs the columns u, v and osm_id. Returns the new edges, and a list of each
    restricted junction followed by its copy.
    """
    by_approach = defaultdict(list)
    for turn in turns:
        by_approach[turn.via, turn.from_id].append(turn)
    u, v, road = (directed[column].to_numpy().copy() for column in ("u", "v", "osm_id"))
    junctions = np.array([via for via, _ in by_approach], dtype=int)
    entering, leaving = (_rows_by_junction(ends, junctions) for ends in (v, u))
    copies, rows, starts = list[tuple[int, int]](), list[int](), list[int]()
    first_copy = int(max(u.max(), v.max())) + 1
    for (via, from_id), restrictions in by_approach.items():
        approach = [row for row in entering.get(via, []) if road[row] == from_id]
        exits = leaving.get(via, [])
        only = {turn.to_id for turn in restrictions if turn.only} & set(road[exits])
        banned = {turn.to_id for turn in restrictions if not turn.only}
        allowed = [
            row for row in exits if road[row] not in banned and (not only or road[row] in only)
        ]
        # With two approaches, the way runs through the junction, and the relation is ambiguous.
        if len(approach) == 1 and 0 < len(allowed) < len(exits):
            v[approach] = copy = first_copy + len(copies)
            copies.append((via, copy))
            rows += allowed
            starts += [copy] * len(allowed)
    redirected = directed.assign(v=v)
    restricted = [node for pair in copies for node in pair]
    return pd.concat(
        [redirected, redirected.iloc[rows].assign(u=np.array(starts, dtype=u.dtype))]
    ), restricted


def _rows_by_junction(ends: Ints, junctions: Ints) -> dict[int, list[int]]:
    """Return the rows of `ends` at which each junction appears."""
    rows = np.flatnonzero(np.isin(ends, junctions))
    return dict(pd.Series(rows).groupby(ends[rows]).agg(list))


def _parts_to_keep(
    edges: pd.DataFrame,
    linked_to_main: Ints,
    places: StationsAndCalls,
    area: shapely.Geometry,
    is_routable: bool,
) -> list[int]:
    """Return part 0, and each other part that is a real island or a separate town.

    An island has a station or calls, lies apart from the main part, and is not in `linked_to_main`,
    the parts that some road ties to the main one, if only in one direction. A town has a station
    and at least 5 km of road.
    """
    metres = edges[~edges.index.duplicated()].groupby("part")["length_m"].sum()
    streets = edges[edges["street"] & edges["part"].map(metres >= _MIN_PART_M)]
    part = streets["part"].to_numpy()
    if not (part == 0).any() or not part.any():
        return [0]
    xy = shapely.get_coordinates(shapely.get_point(streets["geometry"].to_numpy(), 0))
    all_streets, main_streets = KDTree(xy), KDTree(xy[part == 0])

    def nearest_parts(points: Floats) -> set[int]:
        """Return the parts nearest to those of the points that are far from the main part."""
        remote = points[main_streets.query(points)[0] > _SERVED_FROM_MAIN_M]
        return set(part[all_streets.query(remote)[1]])

    gaps = pd.Series(main_streets.query(xy)[0]).groupby(part).min()
    usual_m = np.quantile(all_streets.query(places.calls)[0], 0.9) if len(places.calls) else 0
    offshore = gaps.index.isin(part[on_roadless_land(xy, area, xy[part == 0])])
    apart = gaps.index[(gaps > _GAP_M) & (offshore | (gaps > _GAP_TIMES_USUAL * usual_m))]
    with_station = nearest_parts(places.stations)
    # Nobody builds a station in a drawing error, so a narrower gap is believed there.
    narrowest_m = _GAP_M if is_routable else max(_GAP_M, usual_m)
    islands = (with_station | nearest_parts(places.calls)) & set(apart)
    islands = (islands | with_station & set(gaps.index[gaps > narrowest_m])) - set(linked_to_main)
    return sorted(
        {0, *islands, *(number for number in with_station if metres[number] >= _ALWAYS_KEPT_M)}
    )


def _sparse_reach_m(edges: pd.DataFrame, calls: Floats) -> float:
    """Return how far real places lie from the roads of a sparse layer, or 0 for a full one."""
    streets = edges.loc[edges["street"], "geometry"].to_numpy()
    if not len(calls) or not len(streets):
        return 0.0
    metres = KDTree(shapely.get_coordinates(shapely.get_point(streets, 0))).query(calls)[0]
    usual_m = float(np.quantile(metres, 0.9))
    return min(round(_GAP_TIMES_USUAL * usual_m, -2), _MARGIN_M) if usual_m > _SPARSE_M else 0.0


def _station_stubs(
    edges: pd.DataFrame, area: shapely.Geometry, stations: Floats, max_snap_m: float
) -> pd.DataFrame | None:
    """Return a metre of road, as a part of its own, for each station that has no road near it."""
    streets = edges.loc[edges["street"], "geometry"].to_numpy()
    if not len(stations) or not len(streets):
        return None
    xy = shapely.get_coordinates(shapely.get_point(streets, 0))
    metres = KDTree(xy).query(stations)[0]
    stranded = on_roadless_land(stations, area, xy) & (metres > _NODE_SPACING_M)
    if not len(starts := stations[(metres > max_snap_m) | stranded]):
        return None
    number, ends = np.arange(len(starts)), np.stack([starts, starts + np.array([1, 0])], axis=1)
    u, v = (edges["u"].max() + 1 + 2 * number + side for side in (0, 1))
    stubs = {
        "u": np.r_[u, v],
        "v": np.r_[v, u],
        "part": np.tile(edges["part"].max() + 1 + number, 2),
        "geometry": shapely.linestrings(np.r_[ends, ends[:, ::-1]]),
    }
    road = {"road_class": "service", "source_class": NO_ROAD, "length_m": 1.0, "speed_kmh": 20.0}
    return pd.DataFrame(stubs | road).assign(structure=False, speed_imputed=True, street=True)


def _number_nodes(edges: pd.DataFrame, restricted: list[int], crs: pyproj.CRS) -> Network:
    """Number the nodes of the edges from 0, and return both as the network's layers."""
    keys, first = np.unique(edges["u"], return_index=True)
    u, v = np.searchsorted(keys, edges["u"]), np.searchsorted(keys, edges["v"])
    street = edges["street"].to_numpy()
    links = np.unique(np.r_[u * len(keys) + v, v * len(keys) + u])
    nodes = {
        "node_id": np.arange(len(keys)),
        "roads": np.bincount(links // len(keys), minlength=len(keys)),
        "access": np.isin(np.arange(len(keys)), np.r_[u[street], v[street]])
        & ~np.isin(keys, restricted),
        "part": np.unique(edges["part"].to_numpy()[first], return_inverse=True)[1],
    }
    lines = edges["geometry"].to_numpy()
    table = edges[["length_m", *_EDGE_COLUMNS]].reset_index(drop=True)
    table.insert(0, "u", u)
    table.insert(1, "v", v)
    return Network(
        gpd.GeoDataFrame(nodes, geometry=shapely.get_point(lines[first], 0), crs=crs),
        gpd.GeoDataFrame(table, geometry=lines, crs=crs),
    )
