"""ISO's distances by road: the people, calls and streets near an engine, a ladder and a station."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats
from pipeline.coverage.settings import CoverageSettings
from pipeline.gis.geometry import METRES_A_MILE, coordinates
from pipeline.network.settings import ROAD_CLASSES
from pipeline.network.snapping import snap
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import is_ladder

_NO_FRONTAGE = [ROAD_CLASSES.index("motorway"), ROAD_CLASSES.index("ramp")]


class RoadDistances:
    """Measures the shortest way by road from a deployment's own stations. Neighbours' do not count.

    Args:
        department: Today's department.
        area: The study area, whose streets count. Motorways and ramps do not, and a two-way street
            counts once.
        points: The `people` and the `calls`, each as a table with x, y and `weight`.
        settings: The three distances.
    """

    def __init__(
        self,
        department: Department,
        area: shapely.Geometry,
        points: dict[str, pd.DataFrame],
        settings: CoverageSettings,
    ) -> None:
        self._department, self._settings = department, settings
        self._points = {name: table for name, table in points.items() if len(table)}
        roads, xy = department.router.roads, coordinates(department.router.nodes)
        shapely.prepare(area)
        counts = shapely.intersects_xy(area, *((xy[roads.u] + xy[roads.v]) / 2).T)
        edges = pd.DataFrame({"u": roads.u, "v": roads.v, "metres": roads.length_m})
        # A restricted turn copies its junction, so the ends are told apart by their positions.
        spot = pd.factorize(xy @ [1, 1j])[0]
        ends = np.sort(np.c_[spot[roads.u], spot[roads.v]], axis=1)
        edges["street"] = pd.MultiIndex.from_arrays([*ends.T, roads.length_m.round()]).factorize()[
            0
        ]
        self._edges = edges[counts & ~np.isin(roads.road_class, _NO_FRONTAGE)]
        self._tables: dict[Hashable, pd.DataFrame] = {}
        self._streets: dict[Hashable, pd.DataFrame] = {}  # of the points, on each set of roads

    def table(self, deployment: Deployment) -> pd.DataFrame:
        """Return a row of `within`, `miles`, `of`, `total` and `share` for each figure."""
        stations, limits, behaviour = (
            deployment.stations,
            self._settings,
            self._department.behaviour,
        )
        engines = [unit.site_id for unit in deployment.fleet if unit.type == behaviour.main_type]
        # Units that have no type are called trucks, and are no ladders.
        types = {u.type for u in behaviour.fleet if is_ladder(u.type)} - {behaviour.main_type}
        ladders = [unit.site_id for unit in deployment.fleet if unit.type in types]
        distances = [
            ("an engine", limits.engine_miles, engines),
            ("a ladder", limits.ladder_miles, ladders),
            ("any station", limits.station_miles, list(stations.index)),
        ]
        if not types:
            distances[1] = "any station", limits.ladder_miles, list(stations.index)
        places = dict(zip(stations.index, stations.geometry.to_wkb(), strict=True))
        key = deployment.roads_key, *(frozenset(map(places.get, ids)) for *_, ids in distances)
        if key not in self._tables:
            rows = [
                (words, miles, *share)
                for words, miles, site_ids in distances
                for share in self._shares(deployment, site_ids, miles * METRES_A_MILE)
            ]
            table = pd.DataFrame(rows, columns=["within", "miles", "of", "total", "share"])
            self._tables = dict(list(self._tables.items())[:1]) | {key: table}  # today's stays
        return self._tables[key]

    def _shares(
        self, deployment: Deployment, site_ids: list[int], limit_m: float
    ) -> list[tuple[str, float, float]]:
        """Return the name, the total and the share within the limit of each thing counted."""
        router, stations = self._department.router, deployment.stations
        stations = stations[stations.index.isin(site_ids)]
        if deployment.roads is not None:
            router = router.on_roads(deployment.roads)
            stations = router.off_closed_streets(stations)
        metres, shares = router.metres_to_nodes(stations), []
        for name, points in self._points.items():
            if (deployment.roads_key, name) not in self._streets:
                xy = points[["x", "y"]].to_numpy(float)
                self._streets[deployment.roads_key, name] = snap(xy, router.nodes)
            streets = self._streets[deployment.roads_key, name]
            is_near = metres[streets["node_id"]] + streets["road_m"].to_numpy() <= limit_m
            total = points["weight"].sum()
            shares.append((name, total, points["weight"][is_near].sum() / total))
        edges = self._edges
        reached: Floats = (limit_m - metres[edges["u"]]).clip(0, edges["metres"])
        # A two-way street is reached from both ends.
        by_direction = pd.Series(reached, edges.index).groupby([edges["street"], edges["u"]]).max()
        length_m = edges.groupby("street")["metres"].max()
        reached_m = np.minimum(by_direction.groupby("street").sum(), length_m).sum()
        total_m = length_m.sum()
        return [*shares, ("road miles", total_m / METRES_A_MILE, reached_m / (total_m or np.nan))]
