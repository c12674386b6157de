"""Keep the routes to some calls or places from the stations of any deployment."""

from collections.abc import Hashable
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Ints
from pipeline.geometry import containing
from pipeline.model.evaluation.study_data import NO_DISTRICT
from pipeline.network.router import RouteCache, Routes
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.fit.eras import change_days, standing_in_eras


class DeploymentRoutes:
    """The routes to one table of calls or places, which has x, y and time."""

    def __init__(self, department: Department, calls: pd.DataFrame) -> None:
        self._department, self._calls = department, calls
        self._nearest_today: Ints | None = None
        self._caches: dict[Hashable, RouteCache] = {None: RouteCache(department.router, calls)}

    def of(self, deployment: Deployment) -> Routes:
        """Return the routes from the deployment's stations and from all others, on its roads."""
        today, stations = self._department.stations_and(()), deployment.stations
        sites = pd.concat([today, stations[~stations.index.isin(today.index)]])
        on_todays_roads = self.from_sites(sites)
        if deployment.roads is None:
            return on_todays_roads
        if (key := deployment.roads_key) not in self._caches:
            router = self._department.router.on_roads(deployment.roads)
            self._caches = {None: self._caches[None], key: RouteCache(router, self._calls)}
        cache = self._caches[key]
        return cache.routes(cache.router.off_closed_streets(sites)).with_detours(on_todays_roads)

    def from_sites(self, sites: gpd.GeoDataFrame) -> Routes:
        """Return the routes on today's roads. Many sites at once are quicker than one by one."""
        return self._caches[None].routes(sites)

    def stop_searches_at(self, minutes: float) -> None:
        """Take any further site to have no route to the calls that are more minutes away."""
        cache = self._caches[None]
        cache.router = replace(cache.router, cutoff_min=minutes)

    def as_driven(self, routes: Routes) -> Routes:
        """Return routes blended with the straight line, as the fit found best."""
        distance = self._department.behaviour.distance
        return routes.straightened(distance.straight_share, distance.seconds_a_metre)

    def areas(self, districts: gpd.GeoDataFrame) -> pd.Series:
        """Return the name of each call's district or, with none, of its nearest station today."""
        department, calls = self._department, self._calls
        if len(districts):
            district = containing(districts.geometry, calls[["x", "y"]].to_numpy())
            return pd.Series(
                np.append(districts["name"].to_numpy(object), NO_DISTRICT)[district], dtype=str
            )
        if not department.has_stations:
            return pd.Series("(the whole area)", calls.index)
        return pd.Series(self.nearest(department.today)).map(department.sites_by_id["name"])

    def nearest_at_the_time(self, stations: gpd.GeoDataFrame) -> Ints:
        """Return the id of the nearest station that stood at the time of each call, shape (calls,).

        Args:
            stations: All stations, as `StudyFiles.all_stations` has them.
        """
        times, today = self._calls["time"], self._department.today
        days, nearest = change_days(stations, times.min()), self.nearest(today).copy()
        era = days.searchsorted(times, side="right")
        for number, stood in enumerate(standing_in_eras(stations, days)[:-1]):
            if len(own := stood[stood["agency"] == ""]):
                nearest[era == number] = self.nearest(replace(today, stations=own))[era == number]
        return nearest

    def nearest(self, deployment: Deployment) -> Ints:
        """Return the id of the deployment's nearest station to each call, shape (calls,)."""
        is_today = deployment is self._department.today
        if is_today and self._nearest_today is not None:
            return self._nearest_today
        nearest = self.as_driven(self.of(deployment)).nearest(deployment.stations.index.to_numpy())
        if is_today:
            self._nearest_today = nearest
        return nearest
