"""What stays the same from one replay to another."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.evaluation.intervals import Sample
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import Unit
from pipeline.replay.routes import Router
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standard import Standard
from pipeline.settings import nearest

_MOST_BLOCKS = 12  # of time, which the intervals resample as they do months


@dataclass(frozen=True)
class Department:
    """Its habits, its roads, the sites and the standard that it is judged by."""

    behaviour: Behaviour
    router: Router
    sites_by_id: gpd.GeoDataFrame
    settings: ReplaySettings
    travel_min: float  # the standard for travel alone

    @property
    def standard(self) -> Standard:
        """What counts as on time."""
        return standard_of(self.behaviour, self.settings, self.travel_min)

    def spelled(self, unit_type: str, setting: str) -> str:
        """A type from the params, as the fleet spells it."""
        return _spelled(self.behaviour, unit_type, setting)

    def sites_of(self, fleets: list[list[Unit]]) -> gpd.GeoDataFrame:
        """Today's stations, and any other that these units stand in."""
        sites, housed = self.sites_by_id, [unit.site_id for fleet in fleets for unit in fleet]
        return sites[sites["existing"] | sites["site_id"].isin(housed)]


def standard_of(behaviour: Behaviour, settings: ReplaySettings, travel_min: float) -> Standard:
    """What counts as on time, for the types as the fleet spells them."""
    asked = settings.unit_types or [behaviour.main_type]
    types = [_spelled(behaviour, name, "replay.unit_types") for name in asked]
    return Standard.of(settings, travel_min, types, behaviour.has_dispatch)


def _spelled(behaviour: Behaviour, unit_type: str, setting: str) -> str:
    known = sorted({unit.type for unit in behaviour.fleet} | {behaviour.main_type})
    for name in known:
        if name.casefold() == unit_type.casefold():
            return name
    raise InputError(f"{setting}: no unit is a '{unit_type}'. {nearest(unit_type, known)}")


def by_days(time_s: Floats) -> tuple[Sample, float]:
    """Calls at these rising times, in blocks of days; and the seconds in all those days."""
    days = time_s[-1] // DAY_S + 1
    blocks = int(min(days, _MOST_BLOCKS))
    block = (time_s * blocks // (days * DAY_S)).astype(int)
    return Sample.of(np.arange(len(time_s)), np.ones(len(time_s)), block, blocks), days * DAY_S
