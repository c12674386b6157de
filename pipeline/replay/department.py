"""What stays the same from one replay of a study to another."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd

from pipeline.errors import InputError
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.deployment import Deployment
from pipeline.replay.routes import Router
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standard import Standard
from pipeline.settings import suggest_choice


@dataclass(frozen=True)
class Department:
    """A fire department as it is today, with the standard that it is judged by.

    Attributes:
        behaviour: Its fleet and its habits, as fitted to the training calls.
        router: The source of its travel times.
        sites_by_id: Its stations and the sites on offer, indexed by site id.
        settings: The replay's settings.
        travel_min: The standard for travel alone, in minutes.
    """

    behaviour: Behaviour
    router: Router
    sites_by_id: gpd.GeoDataFrame
    settings: ReplaySettings
    travel_min: float

    @cached_property
    def standard(self) -> Standard:
        """What counts as on time, with the types of unit as the fleet spells them."""
        names = self.settings.unit_types or [self.behaviour.main_type]
        types = [self.unit_type(name, "replay.unit_types") for name in names]
        return Standard.of(self.settings, self.travel_min, types, self.behaviour.has_dispatch)

    @cached_property
    def today(self) -> Deployment:
        """Today's stations and units. It has none in a city that is planned from nothing."""
        return Deployment.today(self.behaviour, self.sites_by_id)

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
        """Return the rows of today's stations, and of these other sites."""
        sites = self.sites_by_id
        return sites[sites["existing"] | sites["site_id"].isin(list(site_ids))]
