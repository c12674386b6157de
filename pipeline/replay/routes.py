"""The seconds of driving from each station to each call, from any travel provider."""

from dataclasses import dataclass, replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pipeline.arrays import Floats, Ints
from pipeline.gis.geometry import coordinates
from pipeline.network.snapping import snap
from pipeline.parallel import on_all_cores
from pipeline.travel.periods import period_weights
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.routing import EDGES_A_SECOND, minutes_in_blocks
from pipeline.travel.settings import TravelSettings

_PLACES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Routes:
    """Calls at one node or cell in one period share a place, which keeps the table small."""

    # Places x (sites, and one more). A posted unit stands wherever cover is wanted, so it takes
    # the last column: the time from the nearest of today's stations, in every layout.
    seconds: NDArray[np.float32]
    site_ids: pd.Index
    place: Ints  # of each call
    leg_s: Floats  # of each call, from the street to the door
    place_xy: Floats
    site_xy: Floats
    today: Ints  # the columns of today's stations

    def straightened(self, share: float, seconds_a_metre: float) -> "Routes":
        """With this share of each time replaced by that of the straight line."""
        if not share or self.site_ids.empty:
            return self
        seconds = np.empty_like(self.seconds)
        for first in range(0, len(seconds), _PLACES_AT_ONCE):
            rows = slice(first, first + _PLACES_AT_ONCE)
            line = seconds_a_metre * cdist(self.place_xy[rows], self.site_xy)
            route = self.seconds[rows, :-1]
            mixed = (1 - share) * route.clip(max=1e9) + share * line
            seconds[rows, :-1] = np.where(np.isfinite(route), mixed, np.inf)
            seconds[rows, -1] = seconds[rows][:, self.today].min(axis=1)
        return replace(self, seconds=seconds)

    def seconds_a_metre(self) -> float:
        """The usual pace from the nearest station, over the straight line."""
        metres = KDTree(self.site_xy[self.today]).query(self.place_xy)[0]
        return float(np.median(self.seconds[:, -1].clip(max=1e9)) / max(np.median(metres), 1))

    def columns(self, site_ids: Ints) -> Ints:
        """Of these sites; the posted units' for an id that is no site's."""
        return np.asarray(self.site_ids.get_indexer(site_ids) % self.seconds.shape[1])

    def between(self, site_ids: Ints, calls: Ints) -> Floats:
        """The seconds from each site to its call. The two broadcast."""
        on_road = self.seconds[self.place[calls], self.columns(site_ids)]
        return np.asarray(on_road + self.leg_s[calls])

    def nearest(self, site_ids: Ints) -> Ints:
        """For each call, the id of the nearest of these sites."""
        by_place = site_ids[self.seconds[:, self.columns(site_ids)].argmin(axis=1)]
        return np.asarray(by_place[self.place])


@dataclass(frozen=True)
class Router:
    """Provider network routes to the call itself. The others answer only for its cell."""

    travel: TravelSettings
    nodes: gpd.GeoDataFrame
    roads: Roads
    driving: Driving
    cells: gpd.GeoDataFrame
    pairs: pd.DataFrame | None  # the provider's minutes, a column a period; None for network

    @property
    def startup_s(self) -> float:
        """The fixed allowance that `routes` leaves out."""
        return 60 * self.driving.startup_min if self.pairs is None else 0.0

    def routes(self, calls: pd.DataFrame, sites: gpd.GeoDataFrame) -> Routes:
        """For calls with x, y and time, from sites with site_id, node_id and existing."""
        xy, periods = calls[["x", "y"]].to_numpy(), self.travel.periods
        timed = np.ones(len(calls), dtype=bool)
        period = period_weights(list(periods.values()), calls["time"], timed).argmax(axis=1)
        if self.pairs is None:
            tied = snap(xy, self.nodes)
            end, leg_s = tied["node_id"].to_numpy(), 60 * self.driving.leg_minutes(tied)
        else:
            end, leg_s = KDTree(coordinates(self.cells)).query(xy)[1], np.zeros(len(xy))
        places, place = np.unique(period << 32 | end, return_inverse=True)
        seconds = np.zeros((len(places), len(sites) + 1), dtype=np.float32)
        today = np.flatnonzero(sites["existing"] | ~sites["existing"].any())
        if len(sites):
            rows = {name: np.flatnonzero(places >> 32 == n) for n, name in enumerate(periods)}
            jobs = [(name, places[own] & 0xFFFFFFFF) for name, own in rows.items() if own.size]
            search = self._by_road if self.pairs is None else self._by_cell
            guess = len(jobs) * len(self.roads.u) / EDGES_A_SECOND if self.pairs is None else 0
            found = on_all_cores(partial(search, sites), jobs, guess)
            for (name, _), block in zip(jobs, found, strict=True):
                seconds[rows[name], :-1] = block
            seconds[:, -1] = seconds[:, today].min(axis=1)
        ends = coordinates(self.nodes if self.pairs is None else self.cells)[places & 0xFFFFFFFF]
        site_ids = pd.Index(sites["site_id"])
        return Routes(seconds, site_ids, place, leg_s, ends, coordinates(sites), today)

    def _by_road(self, sites: gpd.GeoDataFrame, job: tuple[str, Ints]) -> Floats:
        name, nodes = job
        weights = self.driving.edge_minutes(self.roads, name, self.travel.periods[name])
        ends = {"node_id": nodes, "road_m": np.zeros(len(nodes))}
        blocks = minutes_in_blocks(self.roads, weights, self.driving, sites, ends)
        seconds = [(60 * block - self.startup_s).astype(np.float32) for _, block in blocks]
        return np.asarray(np.vstack(seconds).T.clip(0))

    def _by_cell(self, sites: gpd.GeoDataFrame, job: tuple[str, Ints]) -> Floats:
        """A pair with no time is the last resort, at the usual pace over the straight line."""
        assert self.pairs is not None
        name, cells = job[0], self.cells.iloc[job[1]]
        rows = self.pairs[self.pairs["site_id"].isin(sites["site_id"])]
        table = rows.pivot(index="cell_id", columns="site_id", values=name)
        seconds = 60 * table.reindex(index=cells["cell_id"], columns=sites["site_id"]).to_numpy()
        known, metres = np.isfinite(seconds), cdist(coordinates(cells), coordinates(sites)) + 1
        slow_pace = 3.6 / self.driving.access_speed_kmh
        guess = metres * (np.median((seconds / metres)[known]) if known.any() else slow_pace)
        longest = np.where(known, seconds, 0).max(axis=1, keepdims=True)
        return np.asarray(np.where(known, seconds, np.maximum(guess, longest + 0.01 * guess)))
