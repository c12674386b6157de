"""What stays the same from one replay to another: the department, and the routes to its calls."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.geometry import METRES_A_MILE, containing
from pipeline.model.evaluation.study_data import NO_DISTRICT
from pipeline.network.candidates import SiteNumbers
from pipeline.network.router import RouteCache, Router, Routes
from pipeline.replay.behaviour import Behaviour, OtherStation
from pipeline.replay.deployment import Deployment
from pipeline.replay.fit.eras import change_days, standing_in_eras
from pipeline.replay.fleet import typical_crew
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standards import CallStandards, OwnStandards, Standard
from pipeline.settings import suggest_choice

REMOTE = "remote"


@dataclass(frozen=True)
class Zones:
    """The study's zones.

    Attributes:
        areas: Polygons with a `name`: the user's own, or those by the density of people.
        stations: Today's stations.
        router: The source of road distances from them.
        remote_miles: A place this far from every station by road is remote, whatever its polygon.
            It is None if no standard names that zone, or if the polygons have one of that name.
    """

    areas: gpd.GeoDataFrame
    stations: gpd.GeoDataFrame
    router: Router
    remote_miles: float | None

    def at(self, xy: Floats) -> pd.Series:
        """Return the name of the zone at each position, or no text, shape (points,)."""
        names = np.append(self.areas["name"].to_numpy(object), "")[
            containing(self.areas.geometry, xy)
        ]
        if self.remote_miles and len(self.stations):
            names[
                self.router.road_metres(self.stations, xy) >= self.remote_miles * METRES_A_MILE
            ] = REMOTE
        return pd.Series(names, dtype=str)


@dataclass(frozen=True)
class Department:
    """A fire department as it is today, with the standard that it is judged by.

    Attributes:
        behaviour: Its fleet and its habits, as fitted to its calls.
        router: The source of its travel times.
        sites_by_id: Its stations and the sites on offer, indexed by site id.
        settings: The replay's settings.
        travel_min: The standard for travel alone, in minutes.
        own_standards: The standards that the user states, if any.
        zones: The zones, if one of those names any.
        site_numbers: Every site that the study has had, if it keeps a list of them.
    """

    behaviour: Behaviour
    router: Router
    sites_by_id: gpd.GeoDataFrame
    settings: ReplaySettings
    travel_min: float
    own_standards: OwnStandards = field(default_factory=OwnStandards)
    zones: Zones | None = None
    site_numbers: SiteNumbers | None = None

    @cached_property
    def standard(self) -> Standard:
        """What counts as on time, with the types of unit as the fleet spells them."""
        types = self.own_standards.defaults.unit_types or [self.behaviour.main_type]
        has_dispatch, own = self.behaviour.has_dispatch, self.own_standards
        ladders = self.behaviour.ladder_types
        return Standard.of(self.settings, self.travel_min, types, has_dispatch, own, ladders)

    def standards_for(
        self, calls: pd.DataFrame, types: pd.Index, first_types: Sequence[str] = ()
    ) -> CallStandards:
        """Match some calls to the standard's criteria.

        Args:
            calls: A table with call_type, priority, x and y.
            types: The name of each kind of unit.
            first_types: The types that count as the first unit, if not the standard's.
        """
        standard, behaviour = self.standard, self.behaviour
        if first_types:
            standard = standard.for_unit_types(list(first_types))
        if self.zones:
            calls = calls.assign(zone=self.zones.at(calls[["x", "y"]].to_numpy()).to_numpy())
        crews = [typical_crew(behaviour.fleet, name, behaviour.usual_crew) for name in types]
        return CallStandards.of(standard, calls, types, np.array(crews))

    def refitted(self, behaviour: Behaviour) -> "Department":
        """Return the department with another fit, which may not know a fleet file's own types."""

        def known(names: list[str] | None) -> list[str] | None:
            kept = [name for name in names or () if any(u.type == name for u in behaviour.fleet)]
            return names and (kept or [behaviour.main_type])

        own = self.own_standards
        criteria = (c.model_copy(update={"unit_types": known(c.unit_types)}) for c in own.criteria)
        defaults = replace(own.defaults, unit_types=known(own.defaults.unit_types))
        own = replace(own, criteria=tuple(criteria), defaults=defaults)
        return replace(self, behaviour=behaviour, own_standards=own)

    @cached_property
    def today(self) -> Deployment:
        """Today's stations and units. It has none in a city that is planned from nothing."""
        sites = self.sites_by_id
        return Deployment.as_it_stands(self.behaviour.fleet, sites[sites["existing"]])

    @cached_property
    def former_sites(self) -> gpd.GeoDataFrame:
        """The sites that are no longer on offer, with `site_id` and `name`, indexed by site id."""
        sites = self.sites_by_id
        if self.site_numbers is None or self.site_numbers.sites.keys() <= set(sites.index):
            return sites[["site_id", "name", "geometry"]].iloc[:0]
        return self.site_numbers.layer(sites.crs).drop(index=sites.index, errors="ignore")

    @cached_property
    def sites_ever(self) -> gpd.GeoDataFrame:
        """The sites and then the former ones. One whose name is taken goes by its number."""
        sites, former = self.sites_by_id, self.former_sites
        if former.empty:
            return sites
        is_taken = former["name"].isin(sites["name"]) | former["name"].duplicated()
        names = former["name"].mask(is_taken, "Site " + former["site_id"].astype(str))
        return pd.concat([sites, former.assign(name=names, existing=False)])

    @cached_property
    def other_stations(self) -> gpd.GeoDataFrame:
        """The neighbours' stations and the closed ones, in the form of sites, with `agency`."""
        columns = list(OtherStation.model_fields)
        rows = pd.DataFrame(map(dict, self.behaviour.other_stations), columns=columns)
        points = gpd.points_from_xy(rows.pop("x"), rows.pop("y"), crs=self.sites_by_id.crs)
        rows = rows.astype({"site_id": int, "name": str, "id": str, "agency": str})
        others = gpd.GeoDataFrame(rows.assign(existing=False), geometry=points)
        others = others.set_axis(others["site_id"].to_numpy())
        return self.router.snap_to_streets(others) if len(others) else others

    @cached_property
    def neighbour_stations(self) -> gpd.GeoDataFrame:
        """The neighbours' stations from which a unit comes."""
        others = self.other_stations
        return others[others.index.isin([unit.site_id for unit in self.behaviour.neighbours])]

    def era_of(self, times: pd.Series) -> Ints:
        """Return the position in `behaviour.eras` of each time, or their number for today's."""
        ends = pd.to_datetime([era.until for era in self.behaviour.eras])
        return np.asarray(ends.searchsorted(times, side="right"))

    def in_era(self, number: int) -> Deployment:
        """Return the stations and units as they stood in an era from `era_of`."""
        if number == len(self.behaviour.eras):
            return self.today
        era = self.behaviour.eras[number]
        return Deployment.as_it_stands(era.fleet, self.stations_and(()).loc[era.site_ids])

    @property
    def has_stations(self) -> bool:
        """Whether the city has a station today."""
        return bool(self.sites_by_id["existing"].any())

    @property
    def unit_types(self) -> list[str]:
        """The types of unit that the fleet has, in alphabetical order."""
        return sorted({unit.type for unit in self.behaviour.fleet} | {self.behaviour.main_type})

    def unit_type(self, name: str, setting: str) -> str:
        """Return a type of unit as the fleet spells it.

        Raises:
            InputError: The fleet has no such type. The message begins with `setting`.
        """
        for unit_type in self.unit_types:
            if unit_type.casefold() == name.casefold():
                return unit_type
        raise InputError(
            f"{setting}: no unit is a '{name}'. {suggest_choice(name, self.unit_types)}"
        )

    def stations_and(self, site_ids: Collection[int]) -> gpd.GeoDataFrame:
        """Return the rows of today's stations, of these other sites, and of `other_stations`."""
        sites, others = self.sites_by_id, self.other_stations
        sites = sites[sites["existing"] | sites["site_id"].isin(list(site_ids))]
        return pd.concat([sites, others]) if len(others) else sites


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
