"""List the steps that a search may take, each with its price."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from pipeline.advice.search.steps import PEAK_HOURS, Arranger, Kind, Option, Step
from pipeline.replay.crews import slots_of
from pipeline.replay.fleet import POSTED, is_support
from pipeline.scenarios.crewing import is_on_call, with_crew_on_duty
from pipeline.scenarios.prices import Prices, share_crewed

ADDITIONS = (Kind.OPEN, Kind.ADD_UNIT, Kind.STAFF, Kind.MOVE)
CUTS = (Kind.REMOVE_UNIT, Kind.BROWN_OUT, Kind.CLOSE)
_LEAST_GAIN = 1e-6  # so that a step which changes nothing is never taken


@dataclass(frozen=True)
class Offer:
    """The steps that are on offer, and what may be spent on them.

    Attributes:
        prices: Each step's price, in money or as a count of buildings or units.
        budget: The most that an option may cost. Below zero, it is what an option must save.
        transfer_gain: The share on time that a transfer must gain to be made.
        building_gain: The share on time that a new building must gain.
        favoured: The steps that are always tried, such as those of the solver's layouts.
        may_empty: Whether taking a unit away may leave a station with fewer than its fewest.
    """

    prices: dict[Step, float]
    budget: float = np.inf
    transfer_gain: float = 0.0
    building_gain: float = 0.0
    favoured: frozenset[Step] = frozenset()
    may_empty: bool = False

    @classmethod
    def of(cls, steps: Iterable[Step], price: Callable[[Step], float | None]) -> Self:
        """Offer those of some steps that have a price."""
        return cls({step: cost for step in steps if (cost := price(step)) is not None})

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each step: its fields, the `step` itself, its `price` and its `group`.

        The steps of a group differ only in their place or unit, and so compete to be tried.
        """
        table = pd.DataFrame(list(self.prices), columns=Step._fields)
        alike = [table["kind"], table["unit_type"], table["part_time"], table["name"] == ""]
        return table.assign(
            step=pd.Series(list(self.prices), dtype=object),
            price=np.array(list(self.prices.values()), dtype=float),
            group=table.groupby(alike).ngroup(),
            is_favoured=np.array([step in self.favoured for step in self.prices], dtype=bool),
        )

    def cost(self, option: Option) -> float:
        """Return the sum of an option's prices."""
        return round(sum(self.prices[step] for step in option), 6)

    def least_gain(self, option: Option) -> float:
        """Return the share on time that an option must gain to be better than no change."""
        return sum(
            _LEAST_GAIN
            + self.transfer_gain * (step.kind == Kind.TRANSFER)
            + self.building_gain * (step.site != POSTED)
            for step in option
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
    units = [unit for unit in housed if unit.type in unit_types]
    standing = Counter(unit.site_id for unit in housed if not is_support(unit.type))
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
