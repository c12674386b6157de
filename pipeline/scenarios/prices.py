"""Give a scenario its yearly cost, from the user's prices alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pipeline.messages import listed
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.crews import slots_of
from pipeline.replay.engine import NO_ANSWER
from pipeline.replay.fleet import UNIT_CLASSES, UNTYPED, Unit, share_on_duty
from pipeline.scenarios.changes import (
    Change,
    Dispatch,
    Processing,
    ResponseRule,
    RoadChange,
    SetUnit,
    Staff,
    Turnout,
)
from pipeline.scenarios.cost_settings import CostSettings
from pipeline.scenarios.crewing import parse_times
from pipeline.scenarios.scenario import labelled_changes

_PRACTICES = (Turnout, Processing, Dispatch, ResponseRule, RoadChange)
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Holdings:
    """What a department pays for.

    Attributes:
        buildings: Its stations that are not in one of today's buildings.
        stations: All its open stations.
        units: Its units by type, each counted by the share of the week for which it is on duty.
    """

    buildings: int
    stations: int
    units: dict[str, float]

    @classmethod
    def of(cls, fleet: list[Unit], is_new: Sequence[bool], behaviour: Behaviour) -> Self:
        """Count a fleet, and stations of which `is_new` marks those in new buildings."""
        units = defaultdict[str, float](float)
        for unit in fleet:
            units[unit.type] += share_crewed(unit, behaviour)
        return cls(int(sum(is_new)), len(is_new), dict(units))


@dataclass(frozen=True)
class Cost:
    """A scenario's added cost.

    Attributes:
        a_year: The sum, which is below zero for a saving. It is None if a price is missing.
        notes: A sentence on each thing that has no price.
    """

    a_year: float | None
    notes: list[str]


@dataclass(frozen=True)
class Prices:
    """The user's prices, as they apply to one department.

    Attributes:
        costs: The settings.
        main_type: The type of the department's engines.
    """

    costs: CostSettings
    main_type: str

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
        """Price a scenario. Changes that are those of a measure, in order, cost what it does.

        Args:
            changes: The scenario's changes.
            holdings: The department before the first change, and after each.
        """
        if not self.costs.has_prices:
            return Cost(None, [])
        total, rest = self._without_measures(changes)
        amounts, unpriced = defaultdict[str, float](float), []
        for number in rest:
            change, before, after = changes[number], holdings[number], holdings[number + 1]
            if isinstance(change, Staff):
                times = parse_times(change)
                amounts["crew_a_year"] += slots_of(times.hours, times.days).mean()
                continue
            if isinstance(change, _PRACTICES) or _changes_the_crew(change):
                unpriced.append(change.kind.replace("set_unit", "crew"))
            amounts["station_a_year"] += after.buildings - before.buildings
            amounts["running_a_year"] += after.stations - before.stations
            for name in after.units | before.units:
                amounts[f"unit_a_year.{name}"] += after.units.get(name, 0) - before.units.get(
                    name, 0
                )
        bought = {key: amount for key, amount in amounts.items() if abs(amount) > _ROUNDING}
        prices = {key: self._price(key) for key in bought}
        if missing := [f"costs.{key}" for key, price in prices.items() if price is None]:
            reason = "The yearly cost is not known, since a price is missing."
            return Cost(None, [f"{reason} Set {listed(missing)}."])
        total += sum(amount * (prices[key] or 0) for key, amount in bought.items())
        note = (
            f"The yearly cost counts nothing for the change of {listed(dict.fromkeys(unpriced))}. "
            "To price it, list it in costs.measures."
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

    def _without_measures(self, changes: Sequence[Change]) -> tuple[float, list[int]]:
        """Return the cost of the measures among some changes, and the other changes' positions."""
        measures = [
            ([change for _, change in labelled_changes(measure.scenario)], measure.cost_a_year)
            for measure in self.costs.measures
        ]
        measures.sort(key=lambda measure: -len(measure[0]))  # one may begin as another does
        total, rest, number = 0.0, [], 0
        while number < len(changes):
            for own, cost in measures:
                if list(changes[number : number + len(own)]) == own:
                    total, number = total + cost, number + len(own)
                    break
            else:
                rest.append(number)
                number += 1
        return total, rest


def share_crewed(unit: Unit, behaviour: Behaviour) -> float:
    """Return the share of the week for which a unit is on duty, and is not stated to be off."""
    if not unit.crewing:
        return share_on_duty(unit)
    is_crewed = behaviour.week(unit)[:, NO_ANSWER] < 1
    return float((slots_of(unit.hours, unit.days) & is_crewed).mean())


def money_text(amount: float, currency: str | None) -> str:
    """Return a sum for a reader, such as "4.5 million USD" or "12,300"."""
    text = f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"
    if abs(amount) >= 1e6:
        text = f"{round(amount / 1e6, 2):,g} million"
    return f"{text} {currency}" if currency else text


def _changes_the_crew(change: Change) -> bool:
    return isinstance(change, SetUnit) and (change.crew is not None or change.crewing is not None)
