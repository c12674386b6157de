"""The steps that a search can take and their prices, as a fleet and as a scenario's changes."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import product
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pipeline.advice.settings import NO_LIMITS, SafeLimits
from pipeline.arrays import Bools, Floats, Ints
from pipeline.inputs.names import POSTED, is_support
from pipeline.replay.behaviour import Behaviour, slots_of
from pipeline.replay.fleet import WEEKDAYS, Crewing, Unit, assign_to_station, typical_crew
from pipeline.replay.fleet_file import hours_text
from pipeline.scenarios.crewing import (
    is_on_call,
    with_crew_on_duty,
    with_extra_turnout,
    with_paid_crew,
)
from pipeline.scenarios.editor import AppliedScenario
from pipeline.scenarios.lookup import station_references
from pipeline.scenarios.prices import Prices, share_crewed
from pipeline.scenarios.scenario import (
    AddUnit,
    Change,
    Close,
    Move,
    NewUnit,
    Open,
    Place,
    RemoveUnit,
    SetUnit,
    Staff,
)

PEAK_HOURS = 12
_LEAST_GAIN = 1e-6  # so that a step which changes nothing is never taken
_MOST_ARRIVALS_KEPT = 2000


class Kind(IntEnum):
    """The kinds of step, in the order in which a scenario lists them."""

    MEASURE, OPEN, ADD_UNIT, TRANSFER, REMOVE_UNIT, BROWN_OUT, STAFF, CLOSE, MOVE = range(9)


class Step(NamedTuple):
    """One change that a search can make.

    Attributes:
        kind: What it does.
        station: The station that it changes or sends a unit to, by its site id before any move.
        site: The site of its new building, if it opens or moves a station.
        name: The name of its unit or its measure. An opening with none gets a new unit.
        unit_type: The type of that unit, or of the new one.
        part_time: Whether a new unit is for the peak hours, or a crew on duty for weekdays.
    """

    kind: Kind
    station: int = POSTED
    site: int = POSTED
    name: str = ""
    unit_type: str = ""
    part_time: bool = False

    @property
    def source(self) -> str | int | None:
        """The name of the unit or measure that it takes, or else the station that it gives up."""
        return self.name or (self.station if self.kind in (Kind.MOVE, Kind.CLOSE) else None)

    @property
    def takes_away(self) -> bool:
        """Whether some place may be left with less than it had."""
        return self.source is not None


Mix = tuple[Step, ...]  # the steps that are taken together, in the order of `mix_of`


def mix_of(steps: Iterable[Step]) -> Mix:
    """Return some steps in their fixed order, so that equal mixes compare equal."""
    return tuple(sorted(steps))


def without_step(mix: Mix, step: Step) -> Mix:
    """Return a mix less one of its steps, which it may have twice."""
    position = mix.index(step)
    return mix[:position] + mix[position + 1 :]


def measures_in(mix: Mix) -> Mix:
    """Return the measures among a mix's steps."""
    return tuple(step for step in mix if step.kind == Kind.MEASURE)


def peak_hours(times: pd.Series) -> tuple[float, float]:
    """Return the start and end of the twelve hours in a row that have most of these times."""
    counts = np.tile(np.bincount(times.dt.hour, minlength=24), 2)
    start = int(np.convolve(counts, np.ones(PEAK_HOURS), "valid")[:24].argmax())
    return float(start), float((start + PEAK_HOURS) % 24)


@dataclass(frozen=True)
class Arrangement:
    """The department after a mix's steps.

    Attributes:
        fleet: Its units.
        sites: Where each open station stands, by its site id before any move.
    """

    fleet: list[Unit]
    sites: dict[int, int]


@dataclass(frozen=True)
class Arranger:
    """Takes steps from one starting point. It gives the fleet that the scenario would, but quickly.

    Attributes:
        start: The department before the steps, with any measures already taken.
        behaviour: Its fitted behaviour.
        allowance_s: The turnout of a crew on duty.
        peak: The hours of a peak-hours unit, which a unit that is browned out also keeps.
    """

    start: AppliedScenario
    behaviour: Behaviour
    allowance_s: float
    peak: tuple[float, float]

    @cached_property
    def units(self) -> dict[str, Unit]:
        """The units at the start, by name."""
        return {unit.name: unit for unit in self.start.deployment.fleet}

    @cached_property
    def homes(self) -> dict[int, float]:
        """The site that each station at the start has today, by its site id. NaN if it is new."""
        return dict(self.start.deployment.stations["today_site_id"].astype(float).items())

    @cached_property
    def main_type(self) -> str:
        """The type of the department's engines."""
        return self.behaviour.main_type

    def arrange(self, mix: Mix) -> Arrangement | None:
        """Return the department after some steps, or None if they cannot all be taken."""
        measures = measures_in(mix)
        steps = list(mix[len(measures) :])
        if len(set(measures)) < len(measures) or not self._fit_together(steps):
            return None
        fleet, sites = dict(self.units), {site: site for site in self.homes}
        for number, step in enumerate(steps):
            if step.kind == Kind.OPEN:
                sites[step.site] = step.site
            if step.kind in (Kind.OPEN, Kind.ADD_UNIT, Kind.TRANSFER):
                unit = self._arriving(step, f"Step {number}", fleet)
                fleet[unit.name] = unit
            elif step.kind == Kind.REMOVE_UNIT:
                del fleet[step.name]
            elif step.kind == Kind.BROWN_OUT:
                fleet[step.name] = fleet[step.name].model_copy(update={"hours": self.peak})
            elif step.kind == Kind.STAFF:
                times, units = self.staffed_times(step), _at(step.station, fleet)
                if not units:
                    return None
                for unit in units:
                    fleet[unit.name] = with_crew_on_duty(
                        unit, times, self.behaviour, self.allowance_s
                    )
            elif step.kind == Kind.CLOSE:
                del sites[step.station]
                fleet = {name: u for name, u in fleet.items() if u.site_id != step.station}
            else:
                sites[step.station] = step.site
                for unit in _at(step.station, fleet):
                    fleet[unit.name] = unit.model_copy(update={"site_id": step.site})
        extra_s = self.start.extra_turnout_s
        extra_s = extra_s | {site: extra_s[old] for old, site in sites.items() if old in extra_s}
        return Arrangement(with_extra_turnout(list(fleet.values()), extra_s), sites)

    def changed_since(self, other: "Arranger") -> list[Unit]:
        """Return the units that are new, or are on duty at other times than in another start."""
        duty = attrgetter("hours", "days", "crew", "crewing")
        return [
            unit
            for name, unit in self.units.items()
            if name not in other.units or duty(unit) != duty(other.units[name])
        ]

    def touches(self, mix: Mix, units: list[Unit]) -> bool:
        """Return whether a step names one of these units, or closes or staffs its station."""
        names, stations = {unit.name for unit in units}, {unit.site_id for unit in units}
        return any(
            step.name in names
            or (step.kind in (Kind.CLOSE, Kind.STAFF) and step.station in stations)
            for step in mix[len(measures_in(mix)) :]
        )

    def staffed_times(self, step: Step) -> Crewing:
        """Return when a step's crew is on duty: always, or in the working day."""
        if not step.part_time:
            return Crewing(is_paid_for=True)
        return Crewing(hours=self.behaviour.crews.day_hours, days=WEEKDAYS[:5], is_paid_for=True)

    def changes(self, mix: Mix, site_names: pd.Series) -> Iterator[Change]:
        """Yield the change for each step but the measures. `site_names` is indexed by site id."""
        opened = site_names[[step.site for step in mix if step.kind == Kind.OPEN]]
        names = pd.concat([self.start.deployment.stations["station"], opened])
        references = station_references(names)
        for step in mix[len(measures_in(mix)) :]:
            station = "" if step.station == POSTED else references[step.station]
            yield self._change(step, station)

    def _change(self, step: Step, station: str) -> Change:
        peak = {"hours": hours_text(self.peak)}
        match step.kind:
            case Kind.OPEN if step.name:
                return Open(site=step.site, units=[NewUnit(type=step.name)])
            case Kind.OPEN:
                return Open(site=step.site)
            case Kind.ADD_UNIT:
                fields = {"type": step.unit_type, "station": station}
                return AddUnit.model_validate(fields | (peak if step.part_time else {}))
            case Kind.TRANSFER:
                return SetUnit(unit=step.name, station=station)
            case Kind.REMOVE_UNIT:
                return RemoveUnit(unit=step.name)
            case Kind.BROWN_OUT:
                return SetUnit(unit=step.name, hours=peak["hours"])
            case Kind.STAFF if step.part_time:
                times = self.staffed_times(step)
                return Staff(station=station, hours=hours_text(times.hours), days="mon-fri")
            case Kind.STAFF:
                return Staff(station=station)
            case Kind.CLOSE:
                return Close(station=station)
        return Move(station=station, to=Place(site=step.site))

    def _fit_together(self, steps: list[Step]) -> bool:
        """Return whether all that the steps name is there, and none undoes or repeats another."""
        opened = {step.site for step in steps if step.kind == Kind.OPEN}
        closed = {step.station for step in steps if step.kind == Kind.CLOSE}
        staffed = {step.station for step in steps if step.kind == Kind.STAFF}
        claims = Counter[object]()
        arriving, leaving = set(), set()
        for step in steps:
            unit = self.units.get(step.name)
            has_station = step.station in self.homes or step.station == POSTED
            if step.kind in (Kind.OPEN, Kind.ADD_UNIT, Kind.TRANSFER):
                has_station |= step.station in opened
                hours = unit.hours if unit else self.peak if step.part_time else None
                if hours and step.station in staffed:  # the crew would lengthen its hours, unpriced
                    return False
                arriving.add((step.station, step.unit_type, hours, unit and unit.days))
            if not has_station or step.site in self.homes or (step.name and not unit):
                return False
            touched = {step.station, unit.site_id if unit else POSTED}
            if step.kind != Kind.CLOSE and touched & closed:
                return False
            # A crew on duty would undo a cut in hours, and their prices would not add up.
            is_part_time = step.kind == Kind.BROWN_OUT or bool(unit and unit.hours)
            if is_part_time and touched & staffed:
                return False
            if unit and step.kind != Kind.BROWN_OUT:
                leaving.add((unit.site_id, unit.type, unit.hours, unit.days))
            claims.update(filter(None, [step.name, step.site != POSTED and ("site", step.site)]))
            if step.kind in (Kind.STAFF, Kind.CLOSE, Kind.MOVE):
                claims[step.kind, step.station] += 1
        # Like units gain nothing by changing places, though their random numbers may show a gain.
        return not (arriving & leaving) and max(claims.values(), default=0) <= 1

    def _arriving(self, step: Step, new_name: str, fleet: dict[str, Unit]) -> Unit:
        """Return the new or transferred unit of a step, as it stands in its station."""
        # A search meets the same few again and again. Of the other units, only the keys matter.
        taken = frozenset(unit.key for unit in fleet.values() if unit.name != step.name)
        key = step, new_name, fleet.get(step.name), taken
        if (unit := self._arrivals.get(key)) is None:
            if len(self._arrivals) >= _MOST_ARRIVALS_KEPT:
                self._arrivals.clear()
            unit = self._arrivals[key] = self._new_arrival(step, new_name, fleet)
        return unit

    @cached_property
    def _arrivals(self) -> dict[Hashable, Unit]:
        return {}

    def _new_arrival(self, step: Step, new_name: str, fleet: dict[str, Unit]) -> Unit:
        behaviour = self.behaviour
        unit = fleet.get(step.name) or Unit(
            name=new_name,
            type=step.unit_type,
            site_id=step.station,
            crew=typical_crew(behaviour.fleet, step.unit_type, behaviour.usual_crew),
            hours=self.peak if step.part_time else None,
        )
        home = self.homes.get(step.station)
        peers = [peer for peer in behaviour.fleet if (peer.site_id, peer.type) == (home, unit.type)]
        others = [other for other in fleet.values() if other.name != unit.name]
        unit = assign_to_station(unit, step.station, peers, others, behaviour.usual_downtime)
        if step.part_time and is_on_call(unit, behaviour):
            return with_paid_crew(unit, behaviour, self.allowance_s)
        return unit


def _at(site_id: int, fleet: dict[str, Unit]) -> list[Unit]:
    return [unit for unit in fleet.values() if unit.site_id == site_id]


ADDITIONS = (Kind.OPEN, Kind.ADD_UNIT, Kind.STAFF, Kind.MOVE)
CUTS = (Kind.REMOVE_UNIT, Kind.BROWN_OUT, Kind.CLOSE)


class StepTable(NamedTuple):
    """An offer's steps as columns, each of shape (steps,). The first five are as in `Step`.

    Attributes:
        name: The position of the step's name in `Offer.names`.
        group: The steps of a group differ only in their place or unit, and so compete to be tried.
    """

    kind: Ints
    station: Ints
    site: Ints
    name: Ints
    part_time: Bools
    price: Floats
    group: Ints
    is_favoured: Bools


@dataclass(frozen=True)
class Offer:
    """The steps that are on offer, and what may be spent on them.

    Attributes:
        prices: Each step's price, in money or as a count of buildings or units.
        budget: The most that a mix may cost. Below zero, it is what a mix must save.
        transfer_gain: The share on time that a transfer must gain to be made.
        building_gain: The share on time that a new building must gain.
        favoured: The steps that are always tried, such as those of the solver's layouts.
        may_empty: Whether taking a unit away may leave a station with fewer than its fewest.
        step_gain: The share on time that any step must gain.
        limits: What a mix may not do.
    """

    prices: dict[Step, float]
    budget: float = np.inf
    transfer_gain: float = 0.0
    building_gain: float = 0.0
    favoured: frozenset[Step] = frozenset()
    may_empty: bool = False
    step_gain: float = _LEAST_GAIN
    limits: SafeLimits = NO_LIMITS

    @classmethod
    def of(cls, steps: Iterable[Step], price: Callable[[Step], float | None]) -> Self:
        """Offer those of some steps that have a price."""
        return cls({step: cost for step in steps if (cost := price(step)) is not None})

    @cached_property
    def steps(self) -> list[Step]:
        """The steps, in the order of `table`."""
        return list(self.prices)

    @cached_property
    def names(self) -> list[str]:
        """The names in the steps, each once."""
        return list(dict.fromkeys(step.name for step in self.prices))

    @cached_property
    def table(self) -> StepTable:
        """The steps as arrays, from which a search picks many times."""
        steps, code = self.steps, {name: number for number, name in enumerate(self.names)}
        alike = [(s.kind, s.unit_type, s.part_time, s.name == "") for s in steps]
        group = {key: number for number, key in enumerate(sorted(set(alike)))}
        return StepTable(
            kind=np.array([step.kind for step in steps], dtype=int),
            station=np.array([step.station for step in steps], dtype=int),
            site=np.array([step.site for step in steps], dtype=int),
            name=np.array([code[step.name] for step in steps], dtype=int),
            part_time=np.array([step.part_time for step in steps], dtype=bool),
            price=np.array(list(self.prices.values()), dtype=float),
            group=np.array([group[key] for key in alike], dtype=int),
            is_favoured=np.array([step in self.favoured for step in steps], dtype=bool),
        )

    @property
    def groups(self) -> int:
        """The number of groups of steps."""
        return int(self.table.group.max(initial=-1)) + 1

    def cost(self, mix: Mix) -> float:
        """Return the sum of a mix's prices."""
        return round(sum(self.prices[step] for step in mix), 6)

    @cached_property
    def has_cuts(self) -> bool:
        """Whether any step is on offer for a saving."""
        return bool(self.cuts_in(tuple(self.prices)))

    def cuts_in(self, mix: Mix) -> Mix:
        """Return the steps of a mix that are taken for a saving."""
        return tuple(s for s in mix if self.budget < 0 and s.kind in (*CUTS, Kind.MEASURE))

    def moves_in(self, mix: Mix) -> Mix:
        """Return the steps that must keep the limits by themselves: all but measures and cuts."""
        return tuple(s for s in mix if s.kind != Kind.MEASURE and not self.cuts_in((s,)))

    def least_gain(self, mix: Mix) -> float:
        """Return the share on time that a mix must gain to be better than no change."""
        return sum(
            self.step_gain
            + (self.transfer_gain if step.kind == Kind.TRANSFER else 0)
            + (self.building_gain if step.site != POSTED else 0)
            for step in mix
        )


def possible_steps(
    arranger: Arranger, site_ids: Sequence[int], unit_types: Sequence[str], kinds: Collection[Kind]
) -> list[Step]:
    """Return every step of some kinds. Neighbours' and posted units are never touched.

    Args:
        arranger: The department at the start.
        site_ids: The sites on which a station may be built.
        unit_types: The types of unit that may be added, transferred or cut.
        kinds: The kinds of step.
    """
    return [step for step in _all_steps(arranger, site_ids, unit_types) if step.kind in kinds]


def _all_steps(
    arranger: Arranger, site_ids: Sequence[int], unit_types: Sequence[str]
) -> Iterator[Step]:
    behaviour, stations = arranger.behaviour, list(arranger.homes)
    housed = [unit for unit in arranger.units.values() if unit.site_id != POSTED]
    units = [unit for unit in housed if unit.type in unit_types and not unit.is_stand_in]
    # Where one crew takes out several vehicles, a spare vehicle brings no crew to a new station.
    sharing = {unit.site_id for unit in housed if unit.is_stand_in or is_on_call(unit, behaviour)}
    standing = Counter(
        unit.site_id for unit in housed if not is_support(unit.type) and unit.site_id not in sharing
    )
    for site in site_ids:
        yield Step(Kind.OPEN, site, site, unit_type=behaviour.main_type)
        yield from (Step(Kind.MOVE, station, site) for station in stations)
        for unit in units:
            if standing[unit.site_id] > 1:
                yield Step(Kind.OPEN, site, site, unit.name, unit.type)
    for station, unit_type, part_time in product([*stations, *site_ids], unit_types, (False, True)):
        yield Step(Kind.ADD_UNIT, station, unit_type=unit_type, part_time=part_time)
    for unit in units:
        removal = Step(Kind.REMOVE_UNIT, name=unit.name, unit_type=unit.type)
        for station in stations:
            if station != unit.site_id:
                yield removal._replace(kind=Kind.TRANSFER, station=station)
        yield removal
        if unit.hours is None:
            yield removal._replace(kind=Kind.BROWN_OUT)
    for station in sorted({unit.site_id for unit in units if is_on_call(unit, behaviour)}):
        yield from (Step(Kind.STAFF, station, part_time=part_time) for part_time in (False, True))
    # The standard cannot say what is lost with a unit that it does not time.
    keeping = {unit.site_id for unit in housed if unit.type not in unit_types}
    yield from (Step(Kind.CLOSE, station) for station in stations if station not in keeping)


def price_of(step: Step, prices: Prices, arranger: Arranger) -> float | None:
    """Return a step's yearly cost as its scenario is priced, or None if a price is missing."""
    costs, behaviour, units = prices.costs, arranger.behaviour, arranger.units
    unit_price = prices.unit_a_year(step.unit_type) if step.unit_type else None
    amounts: list[tuple[float, float | None]] = []  # each with its price
    if step.site != POSTED:
        amounts.append((1, costs.building_a_year))
    match step.kind:
        case Kind.MEASURE:
            return next(m.cost_a_year for m in costs.measures if m.name == step.name)
        case Kind.OPEN:
            amounts += [(1, costs.running_a_year), (1, 0 if step.name else unit_price)]
        case Kind.ADD_UNIT:
            amounts.append((PEAK_HOURS / 24 if step.part_time else 1, unit_price))
        case Kind.REMOVE_UNIT:
            amounts.append((-share_crewed(units[step.name], behaviour), unit_price))
        case Kind.BROWN_OUT:
            sides = units[step.name].model_copy(update={"hours": arranger.peak}), units[step.name]
            after, before = (share_crewed(unit, behaviour) for unit in sides)
            amounts.append((after - before, unit_price))
        case Kind.STAFF:
            times = arranger.staffed_times(step)
            amounts.append((float(slots_of(times.hours, times.days).mean()), prices.crew_a_year))
            for unit in units.values():
                if unit.site_id == step.station:  # a part-time unit's hours grow with its crew's
                    staffed = with_crew_on_duty(unit, times, behaviour, arranger.allowance_s)
                    if more := share_crewed(staffed, behaviour) - share_crewed(unit, behaviour):
                        amounts.append((more, prices.unit_a_year(unit.type)))
        case Kind.CLOSE:
            amounts.append((-1, costs.running_a_year))
            for unit in units.values():
                if unit.site_id == step.station:
                    amounts.append((-share_crewed(unit, behaviour), prices.unit_a_year(unit.type)))
    if any(price is None for _, price in amounts):
        return None
    return float(sum(amount * (price or 0) for amount, price in amounts))
