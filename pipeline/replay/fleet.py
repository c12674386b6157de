"""A fleet of units, with their crews and their hours."""

from collections import Counter
from itertools import chain, count

import numpy as np
import pandas as pd

from pipeline.inputs.names import (
    POSTED,
    UNTYPED,
    assumed_crew,
    is_engine,
    match_code,
)
from pipeline.stored import Stored

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
STAND_IN_TYPES = ("brush", "rescue", "support")  # which an engine's crew takes to small calls
DAY_S = 86_400.0
WEEK_SLOTS = 7 * 48  # the half hours of a unit's week
TURNOUT, NO_ANSWER, DOWNTIME, CREW = range(4)  # the columns of that week


class Crewing(Stored):
    """How a unit is crewed at some times, as a fleet file or a scenario states it.

    A figure that is None stays as it was fitted, or as an earlier statement left it.

    Attributes:
        hours: The hours of the day at which it begins and ends; None for all day.
        days: The days on which it begins, from `WEEKDAYS`; None for every day.
        turnout_s: The mean seconds from dispatch to leaving.
        no_answer: The chance that nobody answers. At 1 the unit is off duty, and is not paged.
        downtime: The share of the time for which it is out of service.
        crew: The people on it. With none, it does not answer.
        is_paid_for: Whether this is a crew on duty that a scenario adds, and so has to pay for.
    """

    hours: tuple[float, float] | None = None
    days: tuple[str, ...] | None = None
    turnout_s: float | None = None
    no_answer: float | None = None
    downtime: float | None = None
    crew: float | None = None
    is_paid_for: bool = False


class Unit(Stored):
    """One vehicle with its crew.

    Attributes:
        name: Its name, such as E12.
        type: Its type, as the records spell it.
        site_id: The site of its station, or `POSTED`.
        crew: The people on it.
        hours: The hours of the day at which it comes on and goes off duty; None for all day.
        key: The name under which the records know it. Units with one key cannot be told apart
            there, and share their random numbers.
        bias_s: The seconds added to its route when units are ranked, which gives the run order.
        downtime: The share of the time for which it is out of service.
        basis: How its station is known.
        days: The days on which its shift begins, from `WEEKDAYS`; None for every day.
        extra_turnout_s: The seconds that a scenario adds to its fitted turnout.
        agency: The neighbour that it belongs to. It is empty for the department's own.
        read_as: The type that its name suggests, where the records give none.
        crewed_as: The site whose fitted crews it has. Without one, it has the usual crews.
        crewing: What is stated of its crew. A later entry overrides an earlier one.
    """

    name: str
    type: str
    site_id: int
    crew: float
    hours: tuple[float, float] | None = None
    key: str = ""
    bias_s: float = 0.0
    downtime: float = 0.0
    basis: str = ""
    days: tuple[str, ...] | None = None
    extra_turnout_s: float = 0.0
    agency: str = ""
    read_as: str = ""
    crewed_as: int | None = None
    crewing: tuple[Crewing, ...] = ()

    @property
    def is_stand_in(self) -> bool:
        """Whether it is a brush truck or the like, which an engine's crew takes to small calls."""
        return self.read_as not in ("", self.type)


def share_on_duty(unit: Unit) -> float:
    """Return the share of the week for which a unit is on duty."""
    start, end = unit.hours or (0, 24)
    return ((end - start) % 24 or 24) / 24 * len(unit.days or WEEKDAYS) / len(WEEKDAYS)


def assign_to_station(
    unit: Unit, site_id: int, peers: list[Unit], others: list[Unit], usual_downtime: float
) -> Unit:
    """Return a new or transferred unit, with the run order, downtime and crews of its station.

    Otherwise a unit that is often out of service could be swapped for a usual one, and the swap
    would seem to gain.

    Args:
        unit: The unit.
        site_id: The site of the station, or `POSTED`.
        peers: The units of its type that the station has today.
        others: The rest of the fleet that it joins.
        usual_downtime: Its downtime if it has no peers, unless its own is higher.
    """
    # A key decides a unit's random numbers, so one that fills a vacant place takes that place's.
    taken = {other.key for other in others}
    vacant = [peer for peer in peers if peer.key not in taken]
    new_keys = (f"{unit.type} {number} at site {site_id}" for number in count(1))
    models, least_downtime = vacant[:1] or peers, max(usual_downtime, unit.downtime)
    changes = {
        "site_id": site_id,
        "crewed_as": peers[0].crewed_as if peers else site_id,
        "crewing": models[0].crewing if models else (),
        "key": next(
            key for key in chain((peer.key for peer in vacant), new_keys) if key not in taken
        ),
        "bias_s": float(np.mean([peer.bias_s for peer in models] or [0])),
        "downtime": float(np.mean([peer.downtime for peer in models] or [least_downtime])),
    }
    return unit.model_copy(update=changes)


def typical_crew(fleet: list[Unit], unit_type: str, engine_crew: int) -> float:
    """Return the median crew of a type of unit in the fleet, or else the assumed one.

    Args:
        fleet: The units.
        unit_type: The type, as the fleet spells it.
        engine_crew: The people to assume on anything but an ambulance or a chief's car.
    """
    crews = [unit.crew for unit in fleet if unit.type == unit_type]
    return float(np.median(crews or [assumed_crew(unit_type, engine_crew)]))


def main_type(fleet: list[Unit]) -> str:
    """Return the engines' type if any is housed, and else the type that most stations have."""
    housed = {(unit.type, unit.site_id) for unit in fleet if unit.site_id != POSTED}
    stations = Counter(name for name, _ in housed)

    def preference(name: str) -> tuple[bool, int]:
        return is_engine(name) and stations[name] > 0, stations[name]

    return max(dict.fromkeys(unit.type for unit in fleet), key=preference, default=UNTYPED)


def name_codes(fleet: list[Unit]) -> pd.Series:
    """Return the `match_code` of each unit's name, in the order of the fleet."""
    return match_code(pd.Series([unit.name for unit in fleet], dtype=str))
