"""A deployment: the stations, units and practices with which a department answers its calls."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.network.routing import Roads
from pipeline.replay.fleet import Unit


@dataclass(frozen=True)
class Substitution:
    """A change in what some calls are sent.

    Attributes:
        priorities: The priorities that it applies to, or none for all.
        call_types: The types of call that it applies to, or none for all.
        replaced: The type of unit that these calls are no longer sent.
        replacement: The type that goes in its place. None sends nothing.
    """

    priorities: tuple[str, ...]
    call_types: tuple[str, ...]
    replaced: str
    replacement: str | None

    def applies_to(self, needs: pd.DataFrame) -> Bools:
        """Mark the rows that it changes, in a table of type, priority and call_type."""
        rows = needs["type"] == self.replaced
        if self.priorities:
            rows &= needs["priority"].isin(self.priorities)
        if self.call_types:
            rows &= needs["call_type"].isin(self.call_types)
        return np.asarray(rows)


def with_substitutions(needs: pd.DataFrame, substitutions: Sequence[Substitution]) -> pd.DataFrame:
    """Return needs with their new types, their `usual_type`, and whether each is `withheld`.

    No row is removed, so that every need keeps its random numbers, and its place in the count.
    """
    needs = needs.assign(usual_type=needs["type"], withheld=False)
    for substitution in substitutions:
        rows, name = substitution.applies_to(needs), substitution.replacement
        if name is None:
            needs = needs.assign(withheld=needs["withheld"] | rows)
        else:
            needs = needs.assign(**{k: needs[k].mask(rows, name) for k in ("type", "spelled")})
    return needs


@dataclass(frozen=True, eq=False)
class Deployment:
    """All that the replay needs to know of today's department, or of a scenario's.

    Attributes:
        fleet: The units, each with the id of the site where it stands.
        stations: The open stations, indexed by site id. Besides a site's columns they have
            `station`, the station's own name, and `today_site_id`, which is blank for a new one.
        processing_shift_s: The seconds added to the processing of every call.
        closest_dispatch: Whether the nearest free unit goes, in place of the fitted run order.
        substitutions: The changes in what calls are sent, in order.
        roads: The road network, or None for today's.
        call_factor: The number of calls, as a multiple of today's.
    """

    fleet: list[Unit]
    stations: gpd.GeoDataFrame
    processing_shift_s: float = 0.0
    closest_dispatch: bool = False
    substitutions: tuple[Substitution, ...] = ()
    roads: Roads | None = None
    call_factor: float = 1.0

    @classmethod
    def as_it_stands(cls, fleet: list[Unit], stations: gpd.GeoDataFrame) -> "Deployment":
        """Return some units in their stations, with nothing changed."""
        named = stations.assign(station=stations["name"], today_site_id=stations["site_id"])
        return cls(fleet, named)

    @property
    def roads_key(self) -> Hashable:
        """A value that is equal for deployments with the same roads."""
        if self.roads is None:
            return None
        arrays = (self.roads.u, self.roads.v, self.roads.free_flow_min, self.roads.road_class)
        return hash(b"".join(array.tobytes() for array in arrays))

    def key(self, unit_types: Collection[str] | None = None) -> Hashable:
        """Return a value that is equal for deployments whose units fare exactly alike.

        Args:
            unit_types: The types whose first arrival matters. With None, every unit matters, and
                so do its name and its crew.
        """
        if unit_types is not None:
            unit_types = [*unit_types, *filter(None, (s.replacement for s in self.substitutions))]
        units = sorted(
            f"{state} {unit.name} {unit.crew}" if unit_types is None else state
            for unit, state in zip(self.fleet, self._unit_states, strict=True)
            if unit_types is None or unit.type in unit_types
        )
        practices = (self.processing_shift_s, self.closest_dispatch, self.substitutions)
        return *units, practices, self.roads_key, self.call_factor

    def type_key(self, unit_type: str) -> Hashable:
        """Return a value that is equal where a type's units fare alike, with the same crews."""
        crews = [(u.key or u.name, u.crew) for u in self.fleet if u.type == unit_type]
        return self.key([unit_type]), frozenset(crews)

    @cached_property
    def _unit_states(self) -> list[str]:
        """All that bears on each unit's own arrivals, as text."""
        places = dict(zip(self.stations.index, self.stations.geometry.to_wkb(), strict=True))
        ignored = {"basis", "read_as", "name", "crew"}
        return [
            repr((u.key or u.name, places.get(u.site_id), u.model_dump(exclude=ignored)))
            for u in self.fleet
        ]
