"""The usual (median) response of a deployment's free units to places, through the week."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.replay.crews import CREW, slots_of
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.deployment_routes import DeploymentRoutes
from pipeline.replay.engine import NO_ANSWER, TURNOUT, WEEK_SLOTS
from pipeline.replay.fleet import POSTED, Unit
from pipeline.replay.routes import Routes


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
