"""The usual response to places, and the people who are within each standard by it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.geometry import containing, coordinates
from pipeline.inputs.people import GROUP_PREFIX
from pipeline.network.router import Routes
from pipeline.replay.behaviour import CREW, slots_of
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.deployment_routes import DeploymentRoutes
from pipeline.replay.engine import NO_ANSWER, TURNOUT, WEEK_SLOTS
from pipeline.replay.fleet import POSTED, Unit
from pipeline.replay.standards import ARRIVALS, Criterion

NOT_GIVEN = "(not given)"
_GROUPS = ("Lowest fifth", "Second fifth", "Middle fifth", "Fourth fifth", "Highest fifth")
_FEW_VALUES = 5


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
    needed = criterion.people or ARRIVALS.index(criterion.measure) + 1
    within, assembled = np.zeros((2, len(usual.xy)))
    for crewed, seconds in usual.arrivals(
        deployment, usual.units(deployment, criterion.unit_types)
    ):
        weights = crewed.people if criterion.people else np.ones(len(crewed.people))
        in_time = (seconds <= criterion.limit_s) @ weights
        within += crewed.share * (in_time >= needed - 1e-6)
        assembled += crewed.share * in_time
    return StandardReach(_applies(usual, number, criterion), within, assembled)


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
