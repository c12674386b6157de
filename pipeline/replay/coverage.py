"""The people, risks and roads that a deployment covers, beside today's, as tables and layers."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.geometry import METRES_A_MILE, containing, coordinates
from pipeline.inputs.names import POSTED
from pipeline.inputs.people import GROUP_PREFIX
from pipeline.inputs.settings import ROAD_CLASSES
from pipeline.network.graph import snap
from pipeline.network.periods import period_weights
from pipeline.network.router import Routes
from pipeline.replay.behaviour import slots_of, turns_at_calls
from pipeline.replay.department import Department, DeploymentRoutes
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import CREW, NO_ANSWER, TURNOUT, WEEK_SLOTS, Unit
from pipeline.replay.metrics import NOT_GIVEN
from pipeline.replay.settings import CoverageSettings
from pipeline.replay.standards import ARRIVALS, Criterion

_GROUPS = ("Lowest fifth", "Second fifth", "Middle fifth", "Fourth fifth", "Highest fifth")
_FEW_VALUES = 5
_PLACES, _FINEST_M = 10_000, 50
_NO_FRONTAGE = [ROAD_CLASSES.index("motorway"), ROAD_CLASSES.index("ramp")]
FORCE_CLASSES = ("1. The whole force", "2. Half or more", "3. Under half")
_MOST_KEPT = 100
_RISK_COLUMNS = ["name", "within_s", "today_s", "after_s", "met_today", "met_after"]


@dataclass(frozen=True)
class Crewed:
    """Some units during the part of the week in which their crews are alike.

    Attributes:
        share: That part's share of the week.
        before_travel_s: Each unit's usual seconds on the clock until it leaves, shape (units,).
            They are infinite if it is off duty, or more often silent than not.
        people: Its crew, shape (units,).
    """

    share: float
    before_travel_s: Floats
    people: Floats


class UsualResponse:
    """Times the units that stand in stations to some places. Posted units have no place to start.

    Args:
        department: Today's department.
        xy: The places, shape (places, 2).
        time: A moment in the period of traffic for which they are routed.
    """

    def __init__(self, department: Department, xy: Floats, time: pd.Timestamp) -> None:
        self.department, self.xy = department, xy
        places = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "time": time})
        self.routes = DeploymentRoutes(department, places)

    def units(self, deployment: Deployment, unit_types: list[str] | None) -> list[Unit]:
        """Return the housed units of these types, or of all, with the neighbours'."""
        units = [*deployment.fleet, *self.department.behaviour.neighbours]
        return [u for u in units if u.site_id != POSTED and u.type in (unit_types or [u.type])]

    def travel_s(self, routes: Routes, site_ids: Ints, unit_type: str) -> Floats:
        """Return the usual travel of one type of unit from some sites, shape (places, sites)."""
        model, places = self.department.behaviour.travel_model(unit_type), np.arange(len(self.xy))
        route_s = self.routes.as_driven(routes).between(site_ids, places[:, None])
        seconds = model.usual_travel_s(route_s.clip(max=1e9)) * model.pace_at(self.xy)[:, None]
        return np.where(np.isfinite(route_s), seconds, np.inf)

    def crews(self, units: list[Unit], processing_shift_s: float = 0.0) -> Iterator[Crewed]:
        """Yield the units in each part of the week that differs in their crews."""
        behaviour, standard = self.department.behaviour, self.department.standard
        processing_s = 0.0
        if standard.clock == "call":
            processing_s = max(
                np.median(behaviour.processing.groups[0].values) + processing_shift_s, 0
            )
        week = np.zeros((WEEK_SLOTS, 2, len(units)))
        types = {unit.type for unit in units}
        medians_s = {name: behaviour.travel_model(name).median_turnout_s for name in types}
        for number, unit in enumerate(units):
            crew, usual_s = behaviour.week(unit), medians_s[unit.type]
            turnout_s = (crew[:, TURNOUT] * usual_s + unit.extra_turnout_s).clip(0)
            answers = slots_of(unit.hours, unit.days) & (crew[:, NO_ANSWER] <= 0.5)
            seconds = processing_s + turnout_s * (standard.clock != "travel")
            week[:, :, number] = np.c_[np.where(answers, seconds, np.inf), crew[:, CREW]]
        for (before_travel_s, people), slots in zip(
            *np.unique(week, axis=0, return_counts=True), strict=True
        ):
            yield Crewed(slots / WEEK_SLOTS, before_travel_s, people)

    def arrivals(
        self, deployment: Deployment, units: list[Unit]
    ) -> Iterator[tuple[Crewed, Floats]]:
        """Yield each part of the week, with the units' seconds then, shape (places, units)."""
        routes, travel_s = self.routes.of(deployment), np.empty((len(self.xy), len(units)))
        site_ids, types = np.array([u.site_id for u in units]), pd.Series([u.type for u in units])
        for unit_type, columns in types.groupby(types).indices.items():
            travel_s[:, columns] = self.travel_s(routes, site_ids[columns], unit_type)
        for crewed in self.crews(units, deployment.processing_shift_s) if units else ():
            yield crewed, travel_s + crewed.before_travel_s

    def first_s(self, deployment: Deployment, unit_types: list[str] | None) -> Floats:
        """Return the first unit's seconds, as a mean over the week, shape (places,).

        They are infinite where no unit comes in some part of the week.
        """
        arrivals = self.arrivals(deployment, self.units(deployment, unit_types))
        parts = [crewed.share * seconds.min(axis=1) for crewed, seconds in arrivals]
        return np.sum(parts, axis=0) if parts else np.full(len(self.xy), np.inf)

    def later_s(self, deployment: Deployment, criterion: Criterion) -> Floats:
        """Return the seconds until all that a criterion needs has come, in the form of `first_s`.

        Each unit but the first engine has the usual delay of its type at a call with many units.
        """
        behaviour, units = self.department.behaviour, self.units(deployment, criterion.unit_types)
        kinds, names = pd.factorize(pd.Series([unit.type for unit in units], dtype=str))
        delays_s = np.array([behaviour.delays_s(name)[1] for name in names])
        group = (np.arange(len(self.xy))[:, None] * len(names) + kinds).ravel()
        site_ids = np.tile([unit.site_id for unit in units], len(self.xy))
        total_s = np.zeros(len(self.xy)) if units else np.full(len(self.xy), np.inf)
        for crewed, seconds in self.arrivals(deployment, units):
            turn = turns_at_calls(group, site_ids, seconds.ravel()).reshape(seconds.shape)
            seconds = seconds + delays_s[kinds, turn]
            order = np.argsort(seconds, axis=1)
            weights = crewed.people if criterion.people else np.ones(len(units))
            is_enough = weights[order].cumsum(axis=1) >= _needed(criterion) - 1e-6
            in_order = np.take_along_axis(seconds, order, axis=1)
            total_s += crewed.share * np.where(is_enough, in_order, np.inf).min(axis=1)
        return total_s


@dataclass(frozen=True)
class StandardReach:
    """How far one criterion is met at each place. Each array has shape (places,).

    Attributes:
        applies: Whether the criterion is for the place's zone.
        within: The share of the week in which the usual response is within the limit.
        assembled: The units, or for a force the people, that come within it, as a mean over the
            week.
    """

    applies: Bools
    within: Floats
    assembled: Floats


def standard_reach(usual: UsualResponse, deployment: Deployment, number: int) -> StandardReach:
    """Return how far the criterion at this position in the standard is met at each place."""
    criterion = usual.department.standard.criteria[number]
    needed = _needed(criterion)
    within, assembled = np.zeros((2, len(usual.xy)))
    for crewed, seconds in usual.arrivals(
        deployment, usual.units(deployment, criterion.unit_types)
    ):
        weights = crewed.people if criterion.people else np.ones(len(crewed.people))
        in_time = (seconds <= criterion.limit_s) @ weights
        within += crewed.share * (in_time >= needed - 1e-6)
        assembled += crewed.share * in_time
    return StandardReach(_applies(usual, number, criterion), within, assembled)


def _needed(criterion: Criterion) -> int:
    """Return the units, or for a force the people, that must have come."""
    return criterion.people or (2 if criterion.measure == "second" else 1)


def _applies(usual: UsualResponse, number: int, criterion: Criterion) -> Bools:
    """Mark the places at which a call of the criterion's own kind would be judged by it."""
    places = pd.DataFrame(usual.xy, columns=["x", "y"]).assign(
        call_type=(criterion.call_types or ["(any)"])[0],
        priority=(criterion.priorities or ["(any)"])[0],
    )
    return np.asarray(usual.department.standards_for(places, pd.Index([])).fits[number])


@dataclass(frozen=True)
class Residents:
    """The people who live in the study area, with the groups that they fall into.

    Attributes:
        population: The user's polygons or points, as `read_population` gives them.
        points: Their people in the area, as `place_residents` gives them.
        xy: The places that are timed, shape (places, 2). Each person counts at the nearest.
    """

    population: gpd.GeoDataFrame
    points: pd.DataFrame
    xy: Floats

    @cached_property
    def place(self) -> pd.Series:
        """The nearest place to each of `points`."""
        return pd.Series(KDTree(self.xy).query(self.points[["x", "y"]].to_numpy(float))[1])

    @cached_property
    def at_places(self) -> Floats:
        """The people at each place, shape (places,)."""
        return group_sums(
            self.place.to_numpy(), self.points["people"].to_numpy(float), len(self.xy)
        )

    @cached_property
    def groups(self) -> dict[str, pd.Series]:
        """The group of each row of `population`, in each column by which people are compared.

        A column of numbers is cut into fifths of the people. The categories are in order.
        """
        points, population = self.points, self.population
        people = group_sums(
            points["row"].to_numpy(int), points["people"].to_numpy(float), len(population)
        )
        return {
            column.removeprefix(GROUP_PREFIX): _groups(population[column], people)
            for column in population.columns
            if column.startswith(GROUP_PREFIX)
        }

    def row_at(self, xy: Floats) -> pd.Series:
        """Return the row of `population` that holds each position, or is nearest, or -1."""
        if self.population.area.all():
            return pd.Series(containing(self.population.geometry, xy))
        return pd.Series(KDTree(coordinates(self.population)).query(xy)[1])

    def by_group(self, groups: pd.Series, figures: dict[str, Floats]) -> pd.DataFrame:
        """Return each group's `people`, and their mean of some figures of shape (places,)."""
        people, labels = self.points["people"], groups.array.take(self.points["row"].to_numpy(int))
        weighted = {name: people * values[self.place] for name, values in figures.items()}
        sums = (
            pd.DataFrame(weighted | {"people": people})
            .groupby(labels, observed=True)
            .sum(min_count=1)
        )
        return sums[list(figures)].div(sums["people"], axis=0).assign(people=sums["people"])


def _groups(values: pd.Series, people: Floats) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _FEW_VALUES:
        totals = pd.Series(people).groupby(values.to_numpy()).sum()
        middle = (totals.cumsum() - totals / 2) / (totals.sum() or 1)
        fifth = values.map((len(_GROUPS) * middle).astype(int).clip(upper=len(_GROUPS) - 1))
        ranges = values.groupby(fifth).agg(["min", "max"])
        names = {
            number: f"{_GROUPS[int(number)]}, {_number_text(low)} to {_number_text(high)}"
            for number, low, high in ranges.itertuples()
        }
        labels = fifth.map(names)
    else:
        names = {
            v: v if isinstance(v, str) else _number_text(v)
            for v in sorted(values.dropna().unique())
        }
        labels = values.map(names)
    categories = list(dict.fromkeys([*names.values(), NOT_GIVEN]))
    return labels.astype(object).fillna(NOT_GIVEN).astype(pd.CategoricalDtype(categories))


def _number_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


@dataclass(frozen=True)
class Lattice:
    """About 10,000 squares, which are finer than the demand cells in all but a vast area.

    Attributes:
        area: The study area.
        side_m: The side of a square, in metres.
        xy: The centres that lie in the area, shape (places, 2).
    """

    area: shapely.Geometry
    side_m: float
    xy: Floats

    @classmethod
    def over(cls, area: shapely.Geometry) -> Self:
        """Lay the lattice over an area."""
        side_m = float(max(round(np.sqrt(area.area / _PLACES), -1), _FINEST_M))
        west, south, east, north = np.array(area.bounds) // side_m
        x, y = np.meshgrid(np.arange(west, east + 1), np.arange(south, north + 1))
        xy = (np.c_[x.ravel(), y.ravel()] + 0.5) * side_m
        shapely.prepare(area)
        return cls(area, side_m, xy[shapely.intersects_xy(area, *xy.T)])

    def outlines(self, label: Ints) -> pd.Series:
        """Return the outline of the squares with each label, by label. One below 0 has none."""
        from rasterio import Affine, features  # which few stages need

        square = (self.xy // self.side_m).astype(int)
        corner = square.min(axis=0)
        raster = np.full((square.max(axis=0) - corner + 1)[::-1], -1, dtype=np.int32)
        raster[tuple((square - corner).T[::-1])] = label
        west, south = corner * self.side_m
        transform = Affine(self.side_m, 0, west, 0, self.side_m, south)
        pieces = list(features.shapes(raster, raster >= 0, transform=transform))
        polygons = pd.Series([shapely.geometry.shape(piece) for piece, _ in pieces], dtype=object)
        return polygons.groupby([int(value) for _, value in pieces]).agg(shapely.union_all)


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
        edges = edges[counts & ~np.isin(roads.road_class, _NO_FRONTAGE)]
        self._street_m = edges.groupby("street")["metres"].max()
        self._ways = edges.groupby(["street", "u"], as_index=False)["metres"].max()
        self._tables: dict[Hashable, pd.DataFrame] = {}
        self._streets: dict[Hashable, pd.DataFrame] = {}  # of the points, on each set of roads

    def table(self, deployment: Deployment) -> pd.DataFrame:
        """Return a row of `within`, `miles`, `of`, `total` and `share` for each figure."""
        stations = deployment.stations
        limits = self._settings
        behaviour = self._department.behaviour
        main_type, types = behaviour.main_type, behaviour.ladder_types
        engines = [unit.site_id for unit in deployment.fleet if unit.type == main_type]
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
        # A two-way street is reached from both ends.
        ways, total_m = self._ways, self._street_m.sum()
        reached = (limit_m - metres[ways["u"]]).clip(0, ways["metres"].to_numpy())
        by_street = np.bincount(ways["street"], reached)[self._street_m.index]
        reached_m = np.minimum(by_street, self._street_m).sum()
        return [*shares, ("road miles", total_m / METRES_A_MILE, reached_m / (total_m or np.nan))]


@dataclass(frozen=True)
class Coverage:
    """The people, risks and roads of a study. A baseline of None is a city with no stations yet.

    Attributes:
        department: Today's department.
        area: The study area.
        calls: The calls that the study plans for, with x, y and time.
        population: The user's polygons or points of people. There may be none.
        resident_points: Those people in the area, from `place_residents`.
        risks: The places that must be reached, with `name` and `within_s`. There may be none.
        settings: The distances and drive times.
        max_snap_m: The furthest from a street that a place on a map may be, in metres.
    """

    department: Department
    area: shapely.Geometry
    calls: pd.DataFrame
    population: gpd.GeoDataFrame
    resident_points: pd.DataFrame
    risks: gpd.GeoDataFrame
    settings: CoverageSettings
    max_snap_m: float
    _reaches: dict[Hashable, StandardReach] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _usual_time(self) -> pd.Timestamp:
        """A moment in the period of traffic that has the most training calls."""
        times = self.calls.loc[~self.calls["held_out"], "time"]
        periods = list(self.department.router.travel.periods.values())
        period = period_weights(periods, times, np.ones(len(times), dtype=bool)).argmax(axis=1)
        return times[period == np.bincount(period).argmax()].iloc[0]

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice.over(self.area)

    @cached_property
    def _everywhere(self) -> UsualResponse:
        return UsualResponse(self.department, self._lattice.xy, self._usual_time)

    @cached_property
    def at_risks(self) -> UsualResponse:
        """The usual response to the risks."""
        return UsualResponse(self.department, coordinates(self.risks), self._usual_time)

    @cached_property
    def residents(self) -> Residents:
        """The people, each at the nearest place of the lattice."""
        return Residents(self.population, self.resident_points, self._lattice.xy)

    @cached_property
    def risk_limits_s(self) -> Floats:
        """Each risk's limit in seconds, shape (risks,)."""
        return np.asarray(self.risks["within_s"].fillna(self.department.standard.first_s))

    def people_table(self, after: Deployment, baseline: Deployment | None) -> pd.DataFrame:
        """Return the table of `ScenarioResult.people`."""
        rows = []
        for number, criterion in (
            self.department.standard.reported.items() if len(self.population) else ()
        ):
            is_housed = any(
                self._everywhere.units(side, criterion.unit_types)
                for side in filter(None, (after, baseline))
            )
            if criterion.measure in ARRIVALS and is_housed:
                new = self._reach(after, number)
                people = self.residents.at_places * new.applies
                today = people @ self._reach(baseline, number).within if baseline else np.nan
                rows.append((criterion.name, people.sum(), today, people @ new.within))
        table = pd.DataFrame(rows, columns=["standard", "people", "people_today", "people_after"])
        table = table[table["people"] > 0].reset_index(drop=True)
        shares = {side: table[f"people_{side}"] / table["people"] for side in ("today", "after")}
        return table.round(0).assign(**shares)

    def group_tables(
        self, after: Deployment, baseline: Deployment | None
    ) -> dict[str, pd.DataFrame]:
        """Return the people and their usual response, indexed by group, for each column."""
        if self.population.empty or not self.residents.groups:
            return {}
        unknown = np.full((2, len(self._lattice.xy)), np.nan)
        old, new = self._first_unit(baseline) if baseline else unknown, self._first_unit(after)
        figures = {
            "within_today": old[0],
            "within_after": new[0],
            "usual_today_s": old[1],
            "usual_after_s": new[1],
        }
        return {
            column: self.residents.by_group(groups, figures)[["people", *figures]].replace(
                np.inf, np.nan
            )
            for column, groups in self.residents.groups.items()
        }

    def risk_table(self, after: Deployment, baseline: Deployment | None) -> pd.DataFrame:
        """Return the table of `ScenarioResult.risks`."""
        if self.risks.empty:
            return pd.DataFrame(columns=_RISK_COLUMNS)
        table = pd.DataFrame({"name": self.risks["name"], "within_s": self.risk_limits_s})
        engines = [self.department.behaviour.main_type]
        for side, deployment in (("today", baseline), ("after", after)):
            seconds = self.at_risks.first_s(deployment, engines) if deployment else np.nan
            table[f"{side}_s"], table[f"met_{side}"] = seconds, seconds <= self.risk_limits_s
        table = table[_RISK_COLUMNS]
        for arrival in ARRIVALS[1:]:
            if criteria := self.department.standard.measuring(arrival):
                for side, deployment in (("today", baseline), ("after", after)):
                    seconds = self._later_s(deployment, criteria) if deployment else np.nan
                    table[f"{arrival}_{side}_s"] = seconds
        return table.replace(np.inf, np.nan).round(1)

    def _later_s(self, deployment: Deployment, criteria: list[Criterion]) -> Floats:
        """Time each risk by the first of some criteria that is for its zone, or else the first."""
        seconds = self.at_risks.later_s(deployment, criteria[0])
        is_timed = np.zeros(len(seconds), dtype=bool)
        for criterion in criteria if len(criteria) > 1 else ():
            number = self.department.standard.criteria.index(criterion)
            applies = _applies(self.at_risks, number, criterion) & ~is_timed
            seconds[applies] = self.at_risks.later_s(deployment, criterion)[applies]
            is_timed |= applies
        return seconds

    def distance_table(self, after: Deployment, baseline: Deployment | None) -> pd.DataFrame:
        """Return the table of `ScenarioResult.road_distances`."""
        today = self._distances.table(baseline)["share"] if baseline else np.nan
        table = self._distances.table(after).assign(today=today)
        table["after"] = table.pop("share")
        return table.round({"total": 1})

    def layers(self, deployment: Deployment | None) -> dict[str, gpd.GeoDataFrame]:
        """Return the drive-time areas, the first-due areas and the force, as named layers."""
        main_type, count = self.department.behaviour.main_type, len(self._lattice.xy)
        minutes = sorted(set(self.settings.drive_min))
        band, station, force = np.full((3, count), -1)
        stations = self.department.today.stations[:0]
        if deployment:
            homes = [unit.site_id for unit in deployment.fleet if unit.type == main_type]
            stations = deployment.stations[deployment.stations.index.isin(homes)]
            force = self._force_class(deployment)
        if deployment and len(stations):
            routes = self._everywhere.routes.of(deployment)
            travel_s = self._everywhere.travel_s(routes, stations.index.to_numpy(), main_type)
            least_s = travel_s.min(axis=1)
            station = np.where(np.isfinite(least_s), travel_s.argmin(axis=1), -1)
            band = np.searchsorted(minutes, least_s / 60)
        bands = {
            "band": [f"{n}. Within {m} minutes" for n, m in enumerate(minutes, 1)]
            + [f"{len(minutes) + 1}. Further"],
            "minutes": [*minutes, np.nan],
        }
        return {
            "drive_time": self._layer(pd.DataFrame(bands), band),
            "first_due": self._layer(
                pd.DataFrame({"site_id": stations["site_id"], "name": stations["station"]}), station
            ),
            "force": self._layer(pd.DataFrame({"force": FORCE_CLASSES}), force),
        }

    def _layer(self, table: pd.DataFrame, row: Ints) -> gpd.GeoDataFrame:
        """Return the rows of a table with their areas, given each place's row, or -1 for none."""
        row, lattice = np.where(self._is_near_street, row, -1), self._lattice
        outlines, is_drawn = lattice.outlines(row), row >= 0
        people = np.full(len(table), np.nan)
        if len(self.population):
            people = group_sums(
                row[is_drawn], self.residents.at_places[is_drawn], len(table)
            ).round()
        layer = gpd.GeoDataFrame(
            table.assign(people=people).iloc[outlines.index],
            geometry=outlines.to_numpy(),
            crs=self.department.sites_by_id.crs,
        )
        return layer.assign(km2=(layer.area / 1e6).round(2))

    @cached_property
    def _is_near_street(self) -> pd.Series:
        return snap(self._lattice.xy, self.department.router.nodes)["road_m"] <= self.max_snap_m

    def _force_class(self, deployment: Deployment) -> Ints:
        """Return each place's position in `FORCE_CLASSES`, by the first force that is for it."""
        classes = np.full(len(self._lattice.xy), -1)
        for number, criterion in enumerate(self.department.standard.criteria):
            if criterion.measure == "force":
                reach = self._reach(deployment, number)
                of_force = np.select(
                    [reach.within >= 0.5, reach.assembled >= criterion.people / 2], [0, 1], 2
                )
                classes = np.where(reach.applies & (classes < 0), of_force, classes)
        return classes

    def _first_unit(self, deployment: Deployment) -> tuple[Floats, Floats]:
        """Return each place's share of the week within its first standard, and its seconds."""
        standard, within = self.department.standard, np.full(len(self._lattice.xy), np.nan)
        for number, criterion in enumerate(standard.criteria):
            if criterion.measure == "first" and self._everywhere.units(
                deployment, criterion.unit_types
            ):
                reach = self._reach(deployment, number)
                within = np.where(reach.applies & np.isnan(within), reach.within, within)
        return within, self._everywhere.first_s(deployment, standard.unit_types)

    def _reach(self, deployment: Deployment, number: int) -> StandardReach:
        if (key := (deployment.key(), number)) not in self._reaches:
            if len(self._reaches) >= _MOST_KEPT:
                self._reaches.clear()
            self._reaches[key] = standard_reach(self._everywhere, deployment, number)
        return self._reaches[key]

    @cached_property
    def _distances(self) -> RoadDistances:
        people = self.resident_points.rename(columns={"people": "weight"})
        points = {"people": people, "calls": self.calls.assign(weight=1.0)}
        return RoadDistances(self.department, self.area, points, self.settings)
