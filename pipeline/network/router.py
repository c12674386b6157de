"""The seconds of driving from each station to each call, from any travel provider.

The times from today's stations are saved in a file, only to save time. Whatever it lacks, or has
for other roads or speeds, is searched afresh.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pipeline.arrays import Bools, Floats, Ints, row_blocks
from pipeline.files import atomic, reading_stored
from pipeline.geometry import coordinates
from pipeline.network.graph import OFF_ROAD_M, exits, snap
from pipeline.network.nearest import nearest_stations
from pipeline.network.periods import period_weights
from pipeline.network.rerouting import rerouted
from pipeline.network.routing import (
    EDGES_A_SECOND,
    DrivingModel,
    Roads,
    minutes_in_blocks,
    road_graph,
)
from pipeline.network.settings import TravelSettings
from pipeline.parallel import parallel_map, thread_map

Seconds = NDArray[np.float32]
_FEW_SITES = 12  # from so few, contracting the network first takes longer than it saves


class PeriodRoutes(NamedTuple):
    """The driving times in one period.

    Attributes:
        digest: The `roads_digest` of the roads and speeds that they are for.
        ends: The road nodes of the calls, in rising order, shape (ends,).
        seconds: The time from each origin to each of them, shape (ends, origins).
    """

    digest: str
    ends: Ints
    seconds: NDArray[np.float32]


def roads_digest(roads: Roads, edge_minutes: Floats) -> str:
    """Return a digest of a network and the minutes to drive each of its edges."""
    parts = (array.tobytes() for array in (roads.u, roads.v, edge_minutes))
    return hashlib.sha256(b"".join(parts)).hexdigest()


@dataclass(frozen=True)
class SavedRoutes:
    """A file of driving times between road nodes. It need not exist."""

    path: Path

    def write(self, origins: Ints, periods: Mapping[str, PeriodRoutes]) -> None:
        """Save the times from some distinct nodes in each period, by the period's name."""
        arrays = {
            f"{name}.{key}": np.asarray(value)
            for name, routes in periods.items()
            for key, value in routes._asdict().items()
        }
        with atomic(self.path) as draft:
            np.savez(draft, allow_pickle=False, origins=origins, **arrays)

    def has_origins(self, origins: Ints) -> NDArray[np.bool_]:
        """Mark the nodes from which times are saved, shape (origins,)."""
        if not self.path.exists():
            return np.zeros(len(origins), dtype=bool)
        with reading_stored(self.path), np.load(self.path) as file:
            return np.isin(origins, file["origins"])

    def between(
        self, period: str, digest: str, origins: Ints, ends: Ints
    ) -> NDArray[np.float32] | None:
        """Return the seconds from some saved origins, shape (ends, origins).

        They are NaN for an end that is not there, and None if they are for other roads.

        Args:
            period: The period's name.
            digest: The `roads_digest` of the roads and speeds that are wanted.
            origins: Nodes that `has_origins` marks.
            ends: The nodes to reach.
        """
        with reading_stored(self.path), np.load(self.path) as file:
            if f"{period}.digest" not in file or file[f"{period}.digest"] != digest:
                return None
            rows = pd.Index(file[f"{period}.ends"]).get_indexer(ends)
            columns = pd.Index(file["origins"]).get_indexer(origins)
            seconds = np.asarray(file[f"{period}.seconds"][rows].take(columns, axis=1))
        seconds[rows < 0] = np.nan
        return seconds


@dataclass(frozen=True)
class Routes:
    """The driving times from some sites to some calls.

    Calls at one road node or cell in one period share a place, which keeps the table small.

    Attributes:
        seconds: The times, shape (places, sites + 1). A posted unit stands wherever cover is
            wanted, so it takes the last column: the time from the nearest of today's stations.
        site_ids: The id of each site.
        place: Each call's place, shape (calls,).
        leg_s: The seconds from the street to each call's door, shape (calls,).
        place_xy: Each place's position in metres, shape (places, 2).
        site_xy: Each site's position in metres, shape (sites, 2).
        today: The columns of today's stations, or all columns if there are none today.
        detour_s: What a change to the roads adds to `seconds`, if the roads are changed.
    """

    seconds: Seconds
    site_ids: pd.Index
    place: Ints
    leg_s: Floats
    place_xy: Floats
    site_xy: Floats
    today: Ints
    detour_s: Seconds | None = None

    def straightened(self, share: float, seconds_a_metre: float) -> "Routes":
        """Return the routes with this share of each time replaced by that of the straight line.

        A detour counts in full, since a closed bridge is no fault of the road layer.
        """
        if not share or self.site_ids.empty:
            return self
        seconds = np.empty_like(self.seconds)

        def blend(rows: slice) -> None:
            line = seconds_a_metre * cdist(self.place_xy[rows], self.site_xy)
            if self.detour_s is not None:
                line = (line + self.detour_s[rows, :-1]).clip(0)
            route = self.seconds[rows, :-1]
            mixed = (1 - share) * route.clip(max=1e9) + share * line
            seconds[rows, :-1] = np.where(np.isfinite(route), mixed, np.inf)
            seconds[rows, -1] = seconds[rows][:, self.today].min(axis=1)

        thread_map(blend, row_blocks(*seconds.shape))
        return replace(self, seconds=seconds, leg_s=(1 - share) * self.leg_s)

    def with_detours(self, before: "Routes") -> "Routes":
        """Return these routes on changed roads, with their change from those on today's."""
        pairs, place = np.unique(self.place << 32 | before.place, return_inverse=True)
        seconds, old = self.seconds[pairs >> 32], before.seconds[pairs & 0xFFFFFFFF]
        with np.errstate(invalid="ignore"):
            detour_s = np.nan_to_num(seconds - old, posinf=0, neginf=0)
        place_xy = before.place_xy[pairs & 0xFFFFFFFF]
        return replace(self, seconds=seconds, place=place, place_xy=place_xy, detour_s=detour_s)

    def seconds_a_metre(self) -> float:
        """Return the usual seconds from the nearest station, for each metre of straight line."""
        metres = KDTree(self.site_xy[self.today]).query(self.place_xy)[0]
        seconds = self.seconds[self.place, -1].clip(max=1e9) + self.leg_s
        return float(np.median(seconds) / max(np.median(metres[self.place]), 1))

    def columns(self, site_ids: Ints) -> Ints:
        """Return the column of each site. An id that is no site's gets the posted units' column."""
        return np.asarray(self.site_ids.get_indexer(site_ids) % self.seconds.shape[1])

    def between(self, site_ids: Ints, calls: Ints) -> Floats:
        """Return the seconds from each site to the door of its call. The arguments broadcast."""
        on_road = self.seconds[self.place[calls], self.columns(site_ids)]
        return np.asarray(on_road + self.leg_s[calls])

    def nearest(self, site_ids: Ints) -> Ints:
        """Return the id of the nearest of these sites to each call, shape (calls,)."""
        columns = self.columns(site_ids)
        by_place = [
            nearest_stations(self.seconds[rows].take(columns, axis=1), site_ids).station
            for rows in row_blocks(*self.seconds.shape) or [slice(0)]
        ]
        return np.asarray(np.concatenate(by_place)[self.place])

    def of_calls(self, calls: Ints) -> "Routes":
        """Return the routes to the calls at these positions alone."""
        return replace(self, place=self.place[calls], leg_s=self.leg_s[calls])


@dataclass(frozen=True)
class Router:
    """Finds routes. Provider network reaches the call itself, and the others its grid cell.

    Attributes:
        travel: The travel settings, with the periods of the week.
        nodes: The road network's nodes.
        roads: Its edges.
        driving: The driving model.
        cells: The grid cells.
        pairs: The provider's minutes from site to cell, a column a period; None for network.
        saved: The times from today's stations, which an earlier stage may have found.
        unchanged: The router on today's roads, if this one is on changed roads.
        cutoff_min: Where a search from many other sites may stop. A longer time is then infinite.
    """

    travel: TravelSettings
    nodes: gpd.GeoDataFrame
    roads: Roads
    driving: DrivingModel
    cells: gpd.GeoDataFrame
    pairs: pd.DataFrame | None
    saved: SavedRoutes | None = field(default=None, kw_only=True)
    unchanged: "Router | None" = field(default=None, kw_only=True)
    cutoff_min: float | None = field(default=None, kw_only=True)
    _graphs: dict[str, sparse.csr_array] = field(default_factory=dict, init=False, repr=False)

    @property
    def startup_s(self) -> float:
        """The fixed seconds for getting up to speed, which `routes` leaves out."""
        return 60 * self.driving.startup_min if self.pairs is None else 0.0

    def on_roads(self, roads: Roads) -> "Router":
        """Return a router for a network with roads closed or added, and the same nodes."""
        in_use = self.nodes["node_id"].isin(np.r_[roads.u, roads.v])
        nodes = self.nodes.assign(access=self.nodes["access"] & in_use)
        return replace(self, nodes=nodes, roads=roads, unchanged=self.unchanged or self)

    def snap_to_streets(self, places: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """Return the places with the `node_id` and `road_m` of their nearest open street."""
        streets = snap(coordinates(places), self.nodes)
        return places.assign(**{key: column.to_numpy() for key, column in streets.items()})

    def off_closed_streets(self, places: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """Tie each place whose street is closed to the nearest open one, and leave the others.

        The result has `displaced_m`, the metres by which that street is further than its own. A
        station is charged for them, or a closure would carry its units toward some calls for free.
        """
        is_closed = ~self.nodes["access"].to_numpy()[places["node_id"].to_numpy(int)]
        moved = self.snap_to_streets(places)
        tied = {key: places[key].mask(is_closed, moved[key]) for key in ("node_id", "road_m")}
        return places.assign(**tied, displaced_m=(tied["road_m"] - places["road_m"]).clip(0))

    def routes(self, calls: pd.DataFrame, sites: gpd.GeoDataFrame) -> Routes:
        """Find the routes from every site to every call, each in the call's own period.

        Args:
            calls: A table with x, y and time.
            sites: A layer with site_id, node_id and existing.
        """
        periods, has_clock = list(self.travel.periods.values()), np.ones(len(calls), dtype=bool)
        period = period_weights(periods, calls["time"], has_clock).argmax(axis=1)
        return self._routes(calls[["x", "y"]].to_numpy(), period, sites, as_in_the_model=False)

    def travel_minutes(
        self, xy: Floats, period: Ints, sites: gpd.GeoDataFrame
    ) -> NDArray[np.float32]:
        """Return the travel times as the model counts them, in minutes, shape (places, sites).

        They include getting up to speed. A site leaves by its nearest street alone, and a time is
        infinite where the provider has no route.

        Args:
            xy: The places' positions in metres, shape (places, 2).
            period: The position of each one's period in `travel.periods`, shape (places,).
            sites: A layer with site_id, node_id and existing.
        """
        routes = self._routes(xy, period, sites, as_in_the_model=True)
        seconds = routes.seconds[routes.place, :-1]
        seconds += (routes.leg_s + self.startup_s)[:, None]
        return np.asarray(seconds / np.float32(60))

    def _routes(
        self, xy: Floats, period: Ints, sites: gpd.GeoDataFrame, as_in_the_model: bool
    ) -> Routes:
        periods = self.travel.periods
        if self.pairs is None:
            streets = snap(xy, self.nodes)
            end, leg_s = streets["node_id"].to_numpy(), 60 * self.driving.leg_minutes(streets)
            end_xy, off_road = coordinates(self.nodes)[end], streets["road_m"] > OFF_ROAD_M
            # An off-road call keeps its own position, roughly, for the straight line.
            end_xy[off_road] = (xy[off_road] / OFF_ROAD_M).round() * OFF_ROAD_M
            spot = np.zeros(len(xy), dtype=int)
            spot[off_road] = 1 + pd.factorize(end_xy[off_road] @ [1, 1j])[0]
        else:
            end, leg_s = KDTree(coordinates(self.cells)).query(xy)[1], np.zeros(len(xy))
            end_xy, spot = coordinates(self.cells)[end], np.zeros(len(xy), dtype=int)
        keys = period << 54 | spot << 28 | end
        _, first_call, place = np.unique(keys, return_index=True, return_inverse=True)
        place_period, place_end = period[first_call], end[first_call]
        seconds = np.zeros((len(first_call), len(sites) + 1), dtype=np.float32)
        if len(sites):
            rows = {name: np.flatnonzero(place_period == n) for n, name in enumerate(periods)}
            jobs = [(name, place_end[chosen]) for name, chosen in rows.items() if chosen.size]
            if self.pairs is None:
                site_exits = exits(sites, self.nodes)
                if as_in_the_model:
                    site_exits = site_exits.drop_duplicates("site")  # the nearest is listed first
                search = partial(self._by_road, site_exits)
                guess_s = self._search_seconds(len(jobs), (~self._is_saved(site_exits)).sum())
            else:
                search, guess_s = partial(self._by_cell, sites, not as_in_the_model), 0
            blocks = parallel_map(search, jobs, guess_s)
            for (name, _), block in zip(jobs, blocks, strict=True):
                seconds[rows[name], :-1] = block
        return _routes_from(seconds, sites, place, leg_s, end_xy[first_call])

    def save(self, calls: pd.DataFrame, stations: gpd.GeoDataFrame, file: SavedRoutes) -> None:
        """Find the times by road from some stations to some calls, and write them to a file.

        Args:
            calls: A table with x, y, time and has_clock. A call with a date alone is routed in each
                of that day's periods.
            stations: A layer with node_id.
            file: The file. It is left with no times unless the provider is network.
        """
        if self.pairs is not None or stations.empty:
            file.write(np.zeros(0, dtype=int), {})
            return
        periods, origins = self.travel.periods, exits(stations, self.nodes)[["node_id"]]
        origins = origins.drop_duplicates()
        shares = period_weights(
            list(periods.values()), calls["time"], calls["has_clock"].to_numpy(bool)
        )
        ends = snap(calls[["x", "y"]].to_numpy(), self.nodes)["node_id"].to_numpy()
        jobs = [(name, np.unique(ends[shares[:, n] > 0])) for n, name in enumerate(periods)]
        jobs = [(name, nodes) for name, nodes in jobs if nodes.size]
        guess_s = self._search_seconds(len(jobs), len(origins))
        blocks = parallel_map(partial(self._search, origins), jobs, guess_s)
        found = {
            name: PeriodRoutes(roads_digest(self.roads, self._edge_minutes(name)), nodes, block)
            for (name, nodes), block in zip(jobs, blocks, strict=True)
        }
        file.write(origins["node_id"].to_numpy(), found)

    def road_metres(self, stations: gpd.GeoDataFrame, xy: Floats) -> Floats:
        """Return the shortest way by road from any of some stations to each point, in metres.

        The straight legs between the street and either door count too.

        Args:
            stations: A layer with node_id and road_m.
            xy: The points, shape (points, 2).
        """
        streets = snap(xy, self.nodes)
        return np.asarray(self.metres_to_nodes(stations)[streets["node_id"]] + streets["road_m"])

    def metres_to_nodes(self, stations: gpd.GeoDataFrame) -> Floats:
        """Return the road metres from the nearest of some stations to each node, shape (nodes,)."""
        graph = road_graph(self.roads, self.roads.length_m).tocoo()
        source = max(len(self.nodes), graph.shape[0])  # an added road has nodes of its own
        legs_m = stations.groupby("node_id")["road_m"].min()
        # One more node, with an edge to each station's street, makes this a single search.
        starts = np.r_[graph.row, np.full(len(legs_m), source)]
        ends = np.r_[graph.col, legs_m.index]
        weights = np.r_[graph.data, legs_m + 1e-9]
        graph = sparse.csr_array((weights, (starts, ends.astype(int))), (source + 1, source + 1))
        return np.asarray(dijkstra(graph, indices=source)[: len(self.nodes)])

    def _by_road(self, site_exits: pd.DataFrame, job: tuple[str, Ints]) -> Floats:
        """Return one period's seconds to some nodes by the best exits, shape (nodes, sites)."""
        seconds: Floats = self._between_nodes(site_exits, job)
        if site_exits["site"].is_unique and not site_exits["extra_m"].any():
            return seconds
        seconds = seconds + 60 * self.driving.leg_minutes({"road_m": site_exits["extra_m"]})
        first_exits = np.flatnonzero(~site_exits["site"].duplicated())
        return np.asarray(np.minimum.reduceat(seconds, first_exits, axis=1))

    def _between_nodes(self, origins: pd.DataFrame, job: tuple[str, Ints]) -> Seconds:
        """Return one period's seconds from each `node_id` to some nodes, shape (nodes, origins)."""
        (name, nodes), is_saved = job, self._is_saved(origins)
        if self.saved is None or not is_saved.any():
            return self._search(origins, job)
        today, starts = self.unchanged or self, origins["node_id"].to_numpy()[is_saved]
        digest = roads_digest(today.roads, today._edge_minutes(name))
        saved = self.saved.between(name, digest, starts, nodes)
        if saved is not None and (self.unchanged or np.isnan(saved[:, 0]).any()):

            def search(some: Ints, ends: Ints) -> Seconds:
                return self._search(pd.DataFrame({"node_id": some}), (name, ends))

            saved = rerouted(saved, (today._graph(name), self._graph(name)), starts, nodes, search)
        if saved is None or is_saved.all():
            return self._search(origins, job) if saved is None else saved
        both = np.hstack([saved, self._search(origins[~is_saved], job)])
        return np.asarray(both.take(np.argsort(~is_saved, kind="stable").argsort(), axis=1))

    def _is_saved(self, origins: pd.DataFrame) -> Bools:
        nodes = origins["node_id"].to_numpy()
        return self.saved.has_origins(nodes) if self.saved else np.zeros(len(nodes), dtype=bool)

    def _edge_minutes(self, period: str) -> Floats:
        return self.driving.edge_minutes(self.roads, period, self.travel.periods[period])

    def _graph(self, period: str) -> sparse.csr_array:
        if period not in self._graphs:
            self._graphs[period] = road_graph(self.roads, self._edge_minutes(period))
        return self._graphs[period]

    def _search_seconds(self, periods: int, origins: int) -> float:
        """Return roughly the time that one core takes to search from so many origins."""
        return periods * len(self.roads.u) / EDGES_A_SECOND if origins > _FEW_SITES else 0

    def _search(self, origins: pd.DataFrame, job: tuple[str, Ints]) -> Seconds:
        """Search the roads for what `_between_nodes` returns."""
        name, nodes = job
        if len(origins) <= _FEW_SITES:
            minutes = dijkstra(self._graph(name), indices=origins["node_id"].to_numpy())[:, nodes]
            return np.asarray((60 * minutes).astype(np.float32).T)
        ends = {"node_id": nodes, "road_m": np.zeros(len(nodes))}
        seconds = np.empty((len(nodes), len(origins)), dtype=np.float32)
        weights = self._edge_minutes(name)
        blocks = minutes_in_blocks(
            self.roads, weights, self.driving, origins, ends, self.cutoff_min
        )
        for first, block in blocks:
            seconds[:, first : first + len(block)] = (60 * block - self.startup_s).clip(0).T
        return seconds

    def _by_cell(
        self, sites: gpd.GeoDataFrame, guess_missing: bool, job: tuple[str, Ints]
    ) -> Floats:
        """Return one period's seconds to some cells, shape (cells, sites)."""
        assert self.pairs is not None
        name, cells = job[0], self.cells.iloc[job[1]]
        rows = self.pairs[self.pairs["site_id"].isin(sites["site_id"])]
        table = rows.pivot(index="cell_id", columns="site_id", values=name)
        seconds = 60 * table.reindex(index=cells["cell_id"], columns=sites["site_id"]).to_numpy()
        if not guess_missing or not np.isnan(seconds).any():
            return np.where(np.isnan(seconds), np.inf, seconds)
        # A pair with no time is the last resort: it comes after every site that has one, at the
        # usual pace over the straight line.
        longest = 60 * self.pairs.groupby("cell_id")[name].max().reindex(cells["cell_id"]).fillna(0)
        known, metres = np.isfinite(seconds), cdist(coordinates(cells), coordinates(sites)) + 1
        pace = pd.DataFrame(seconds / metres).median()
        pace = pace.fillna(pace.median()).fillna(3.6 / self.driving.access_speed_kmh)
        guess = metres * pace.to_numpy()
        beyond = longest.to_numpy()[:, None] + 0.01 * guess
        beyond[:, sites["site_id"].to_numpy() < 0] = 0  # the provider was never asked for these
        return np.asarray(np.where(known, seconds, np.maximum(guess, beyond)))


class RouteCache:
    """The routes to one set of calls. Each site's are found once, and kept."""

    def __init__(self, router: Router, calls: pd.DataFrame) -> None:
        """Keep the routes that `router` finds to `calls`, a table with x, y and time."""
        self.router, self._calls = router, calls
        self._found: list[Routes] = []
        self._places: dict[tuple[int, bytes], tuple[int, int]] = {}  # in `_found`, and the column

    def routes(self, sites: gpd.GeoDataFrame) -> Routes:
        """Return the routes from these sites, as `Router.routes` would."""
        keys = list(zip(sites["site_id"], sites.geometry.to_wkb(), strict=True))
        missing = np.array([key not in self._places for key in keys], dtype=bool)
        if missing.any() or not self._found:
            self._found.append(self.router.routes(self._calls, sites[missing]))
            for column, position in enumerate(np.flatnonzero(missing)):
                self._places[keys[position]] = len(self._found) - 1, column
        first = self._found[0]
        table, column = np.array([self._places[key] for key in keys], int).reshape(-1, 2).T
        if not table.any() and np.array_equal(column, np.arange(len(first.site_ids))):
            return first
        seconds = np.empty((len(first.seconds), len(keys) + 1), dtype=np.float32)
        parts = [(self._found[n].seconds, np.flatnonzero(table == n)) for n in np.unique(table)]

        def gather(rows: slice) -> None:
            for found, positions in parts:
                seconds[rows, positions] = found[rows].take(column[positions], axis=1)

        thread_map(gather, row_blocks(*seconds.shape))
        return _routes_from(seconds, sites, first.place, first.leg_s, first.place_xy)


def _routes_from(
    seconds: Seconds, sites: gpd.GeoDataFrame, place: Ints, leg_s: Floats, place_xy: Floats
) -> Routes:
    """Return `Routes` for seconds of shape (places, sites + 1), and fill in their last column."""
    today = np.flatnonzero(sites["existing"] | ~sites["existing"].any())
    for rows in row_blocks(*seconds.shape):
        seconds[rows, -1] = seconds[rows].take(today, axis=1).min(axis=1) if len(sites) else 0
    site_ids = pd.Index(sites["site_id"])
    return Routes(seconds, site_ids, place, leg_s, place_xy, coordinates(sites), today)
