"""Count the people within each standard, overall and by groups such as income."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, group_sums
from pipeline.coverage.usual_response import UsualResponse
from pipeline.gis.geometry import containing, coordinates
from pipeline.reading.population import GROUP_PREFIX
from pipeline.replay.deployment import Deployment
from pipeline.replay.standards.standard import ARRIVALS, Criterion

NOT_GIVEN = "(not given)"
_GROUPS = ("Lowest fifth", "Second fifth", "Middle fifth", "Fourth fifth", "Highest fifth")
_FEW_VALUES = 5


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
