"""Count what a scenario needs, and give it its yearly cost from the user's prices alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.inputs.names import UNIT_CLASSES, UNTYPED
from pipeline.messages import Note, listed
from pipeline.replay.behaviour import Behaviour, slots_of
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import NO_ANSWER, Unit, share_on_duty
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.scenario import (
    Change,
    Dispatch,
    Processing,
    ResponseRule,
    RoadChange,
    SetUnit,
    Turnout,
    labelled_changes,
)
from pipeline.scenarios.settings import CostSettings
from pipeline.scenarios.summary import Resources

_PRACTICES = (Turnout, Processing, Dispatch, ResponseRule, RoadChange)
_ROUNDING = 1e-9


# How much a department has of each thing, by the key in `costs` that prices it and by its name.
Holdings = dict[tuple[str, str], float]


def holdings_of(
    fleet: list[Unit], stations: pd.Series, today: pd.Index, behaviour: Behaviour
) -> Holdings:
    """Count what a department pays for. Units and crews count by their share of the week.

    Args:
        fleet: Its units.
        stations: The name of each open station, by site id.
        today: The site ids of today's stations, whose buildings are there already.
        behaviour: The fitted behaviour.
    """
    holdings = defaultdict[tuple[str, str], float](float)
    for site_id, name in stations.items():
        holdings["running_a_year", name] += 1
        if site_id not in today:
            holdings["station_a_year", str(site_id)] = 1
    staffed: dict[int, Bools] = {}
    for unit in fleet:
        holdings[f"unit_a_year.{unit.type}", unit.name] += share_crewed(unit, behaviour)
        for crew in unit.crewing:
            if crew.is_paid_for:  # one crew serves all the units of its station
                slots = slots_of(crew.hours, crew.days) & slots_crewed(unit, behaviour)
                staffed[unit.site_id] = slots | staffed.get(unit.site_id, False)
    for site_id, slots in staffed.items():
        holdings["crew_a_year", stations.get(site_id, "")] += slots.mean()
    return dict(holdings)


def resources_of(after: Deployment, before: Deployment, behaviour: Behaviour) -> Resources:
    """Return what one deployment has beyond another."""
    sides = [
        holdings_of(side.fleet, side.stations["station"], before.stations.index, behaviour)
        for side in (before, after)
    ]
    amounts = defaultdict[str, float](float)
    for (key, _), amount in _added(*sides).items():
        amounts[key] += amount
    old, new = (sum(u.crew * share_crewed(u, behaviour) for u in s.fleet) for s in (before, after))
    return Resources(
        buildings=round(amounts.pop("station_a_year", 0)),
        stations=round(amounts.pop("running_a_year", 0)),
        crews=round(amounts.pop("crew_a_year", 0), 3),
        units={key.partition(".")[2]: round(n, 3) for key, n in amounts.items() if round(n, 3)},
        people=round(new - old, 2),
    )


@dataclass(frozen=True)
class Cost:
    """A scenario's added cost.

    Attributes:
        a_year: The sum, which is below zero for a saving. It is None if a price is missing.
        notes: A note on each thing that has no price.
    """

    a_year: float | None
    notes: list[Note]


@dataclass(frozen=True)
class Prices:
    """The user's prices, as they apply to one department.

    Attributes:
        costs: The settings.
        main_type: The type of the department's engines.
        sites: The study's sites, by whose positions a saved scenario has a measure's.
    """

    costs: CostSettings
    main_type: str
    sites: gpd.GeoDataFrame | None = None

    def unit_a_year(self, unit_type: str) -> float | None:
        """Return a full-time unit's price, by its type's own name or else by its class."""
        name = self._priced_as(unit_type)
        return None if name is None else self.costs.unit_a_year[name]

    @property
    def crew_a_year(self) -> float | None:
        """The price of a crew that is on duty day and night."""
        stated = self.costs.crew_a_year
        return self.unit_a_year(self.main_type) if stated is None else stated

    def unused_names(self, unit_types: Sequence[str]) -> list[str]:
        """Return the names in `costs.unit_a_year` that price none of these types."""
        used = set(map(self._priced_as, unit_types))
        return [name for name in self.costs.unit_a_year if name not in used]

    def of_changes(self, changes: Sequence[Change], holdings: Sequence[Holdings]) -> Cost:
        """Price the department that some changes lead to, less today's.

        Changes that are those of a measure, in order, cost what the measure does in place of what
        they add, unless a later change takes that away again.

        Args:
            changes: The scenario's changes.
            holdings: The department before the first change, and after each.
        """
        if not self.costs.has_prices:
            return Cost(None, [])
        total, in_measures, last = 0.0, set[int](), holdings[-1]
        added = _added(holdings[0], last)
        for span, cost in self._measures_among(changes):
            after = holdings[span.stop]
            own = _added(holdings[span.start], after)
            if all(last.get(thing, 0) == after.get(thing, 0) for thing in own):
                total += cost
                in_measures.update(span)
                added = _added(own, added)
        amounts = defaultdict[str, float](float)
        for (key, _), amount in added.items():
            amounts[key] += amount
        unpriced = [
            change.kind.replace("set_unit", "crew")
            for number, change in enumerate(changes)
            if number not in in_measures
            and (isinstance(change, _PRACTICES) or _changes_the_crew(change))
        ]
        bought = {key: amount for key, amount in amounts.items() if abs(amount) > _ROUNDING}
        prices = {key: self._price(key) for key in bought}
        if missing := [f"costs.{key}" for key, price in prices.items() if price is None]:
            reason = "The yearly cost is not known, since a price is missing."
            return Cost(None, [Note(reason, f"Set {listed(missing)}.")])
        total += sum(amount * (prices[key] or 0) for key, amount in bought.items())
        note = Note(
            f"The yearly cost counts nothing for the change of {listed(dict.fromkeys(unpriced))}.",
            "To price it, list it in costs.measures.",
        )
        return Cost(round(float(total), 2), [note] if unpriced else [])

    def _priced_as(self, unit_type: str) -> str | None:
        names = {name.casefold(): name for name in self.costs.unit_a_year}
        classes = [name for name, is_one in UNIT_CLASSES.items() if is_one(unit_type)]
        if unit_type == self.main_type == UNTYPED:  # the records name no types
            classes = ["engine"]
        return next((names[n] for n in (unit_type.casefold(), *classes) if n in names), None)

    def _price(self, key: str) -> float | None:
        setting, _, unit_type = key.partition(".")
        return {
            "station_a_year": self.costs.building_a_year,
            "running_a_year": self.costs.running_a_year,
            "crew_a_year": self.crew_a_year,
            "unit_a_year": self.unit_a_year(unit_type),
        }[setting]

    def _measures_among(self, changes: Sequence[Change]) -> Iterator[tuple[range, float]]:
        """Yield the positions and the cost of each measure among some changes."""
        forms = [(measure.scenario, measure.cost_a_year) for measure in self.costs.measures]
        if self.sites is not None:
            forms += [(with_positions(scenario, self.sites), cost) for scenario, cost in forms]
        measures = [([c for _, c in labelled_changes(scenario)], cost) for scenario, cost in forms]
        measures.sort(key=lambda measure: -len(measure[0]))  # one may begin as another does
        number = 0
        while number < len(changes):
            for own, cost in measures:
                if list(changes[number : number + len(own)]) == own:
                    yield range(number, number + len(own)), cost
                    number += len(own)
                    break
            else:
                number += 1


def _added(before: Holdings, after: Holdings) -> Holdings:
    """Return how much more there is of each thing that differs."""
    amounts = {thing: after.get(thing, 0) - before.get(thing, 0) for thing in before | after}
    return {thing: amount for thing, amount in amounts.items() if abs(amount) > _ROUNDING}


def share_crewed(unit: Unit, behaviour: Behaviour) -> float:
    """Return the share of the week for which a unit is on duty, and has a crew."""
    if unit.is_stand_in:  # its crew is the engine's
        return 0.0
    if unit.crew and not unit.crewing:
        return share_on_duty(unit)
    return float(slots_crewed(unit, behaviour).mean())


def slots_crewed(unit: Unit, behaviour: Behaviour) -> Bools:
    """Mark the half hours of the week in which a unit is on duty, and has a crew."""
    return np.asarray(slots_of(unit.hours, unit.days) & (behaviour.week(unit)[:, NO_ANSWER] < 1))


def _changes_the_crew(change: Change) -> bool:
    """Return whether a change sets a crew's size or speed. Taking it off duty has a price."""
    if not isinstance(change, SetUnit):
        return False
    return bool(change.crew) or any(c.crew != 0 and c.no_answer != 1 for c in change.crewing or ())
