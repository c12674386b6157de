"""Time the first unit, the second and the full force, in a record and a replay alike."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.replay.settings import Clock, ReplaySettings
from pipeline.stored import Stored

# NFPA 1710's allowances, and how much later its second unit and full force may be.
PROCESSING_S, TURNOUT_S = 64.0, 80.0
_SECOND_LATER_S, _FORCE_LATER_S = 120.0, 240.0
ARRIVALS = ("first", "second", "force")


class Standard(Stored):
    """What counts as on time.

    Attributes:
        clock: When the clock starts: at the dispatch, at the call, or as travel begins.
        from_alarm: Whether the file has no time of dispatch, so that the alarm stands for it.
        unit_types: The types that count as the first and second unit.
        first_s: The first unit's limit, in seconds.
        second_s: The second unit's limit, in seconds.
        force_s: The full force's limit, in seconds.
        force_people: The number of people in a full force.
    """

    clock: Clock
    from_alarm: bool
    unit_types: list[str]
    first_s: float
    second_s: float
    force_s: float
    force_people: int

    @classmethod
    def of(
        cls, settings: ReplaySettings, travel_min: float, types: list[str], has_dispatch: bool
    ) -> Self:
        """Build the standard from the user's limits, with NFPA 1710's for any that are not set.

        Args:
            settings: The replay's settings.
            travel_min: The minutes allowed for the first unit's travel alone.
            types: The types that count as the first and second unit.
            has_dispatch: Whether the records have times of dispatch.
        """
        first_s = settings.first_s or 60 * travel_min + sum(
            _allowances(settings.clock, not has_dispatch)
        )
        return cls(
            clock=settings.clock,
            from_alarm=not has_dispatch,
            unit_types=types,
            first_s=first_s,
            second_s=settings.second_s or first_s + _SECOND_LATER_S,
            force_s=settings.force_s or first_s + _FORCE_LATER_S,
            force_people=settings.force_people,
        )

    @property
    def limits_s(self) -> tuple[float, float, float]:
        """The three limits in seconds, in the order of `ARRIVALS`."""
        return self.first_s, self.second_s, self.force_s

    @property
    def allowances_s(self) -> tuple[float, float]:
        """The parts of `first_s` that are meant for processing and for turnout."""
        return _allowances(self.clock, self.from_alarm)


def _allowances(clock: Clock, from_alarm: bool) -> tuple[float, float]:
    """Return the seconds allowed for processing and turnout, or 0 for one that is off the clock."""
    processing_s = PROCESSING_S if clock == "call" and not from_alarm else 0.0
    return processing_s, TURNOUT_S if clock != "travel" else 0.0


class Trips(NamedTuple):
    """The units sent to some calls, as recorded or as replayed, with an entry for each.

    Attributes:
        call: The number of the call.
        kind: The number of the type of unit.
        dispatch_s: The seconds from the call to the request for the unit.
        wait_s: The seconds of waiting for a unit to be free.
        turnout_s: The seconds from then until it leaves.
        travel_s: The seconds of travel. It is NaN if called off, and infinite if no unit came.
        crew: The people on the unit.
    """

    call: Ints
    kind: Ints
    dispatch_s: Floats
    wait_s: Floats
    turnout_s: Floats
    travel_s: Floats
    crew: Floats

    @property
    def arrival_s(self) -> Floats:
        """The seconds from the call to each unit's arrival."""
        return self.dispatch_s + self.wait_s + self.turnout_s + self.travel_s

    def on_clock(self, clock: Clock) -> Floats:
        """Return each unit's seconds from the start of this clock to its arrival."""
        if clock == "travel":
            return self.travel_s
        return self.arrival_s - (self.dispatch_s if clock == "dispatch" else 0)

    def reached_calls(self, calls: int) -> Bools:
        """Mark the calls that some unit reached, shape (calls,)."""
        return np.bincount(self.call[np.isfinite(self.travel_s)], minlength=calls) > 0

    def in_arrival_order(self, calls: Bools) -> Ints:
        """Return the positions of the trips to the marked calls, by call and then by arrival.

        Units that were called off are left out.
        """
        rows = np.flatnonzero(calls[self.call] & ~np.isnan(self.travel_s))
        return rows[np.lexsort((self.arrival_s[rows], self.call[rows]))]


@dataclass(frozen=True)
class TimedArrivals:
    """The arrivals of one kind, such as the first unit at each call.

    Attributes:
        trip: The position of each in the `Trips`.
        seconds: Its time on the clock.
    """

    trip: Ints
    seconds: Floats


def first_arrivals(trips: Trips, arriving: Ints, counted: Bools, clock: Clock) -> TimedArrivals:
    """Time the first unit at each call.

    Args:
        trips: The units that were sent, as recorded or as replayed.
        arriving: The positions of the trips to consider, from `Trips.in_arrival_order`.
        counted: Whether each kind of unit can be the first, shape (kinds,).
        clock: When the clock starts.
    """
    rows = arriving[counted[trips.kind[arriving]]]
    first = rows[np.diff(trips.call[rows], prepend=-1) != 0]
    return TimedArrivals(first, trips.on_clock(clock)[first])


def timed_arrivals(
    trips: Trips, arriving: Ints, counted: Bools, standard: Standard
) -> tuple[TimedArrivals, TimedArrivals, TimedArrivals]:
    """Time the first unit, the second and the full force at each call.

    The full force is complete when enough people have arrived, on units of any type. Its clock
    starts at the earliest moment at which that of any of the call's arriving units does.

    Args:
        trips: The units that were sent, as recorded or as replayed.
        arriving: The positions of the trips to consider, from `Trips.in_arrival_order`.
        counted: Whether each kind of unit can be the first or second, shape (kinds,).
        standard: The clock, and the size of a full force.

    Returns:
        The three in the order of `ARRIVALS`. Each leaves out the calls that have no such arrival.
    """
    seconds, rows = trips.on_clock(standard.clock), arriving[counted[trips.kind[arriving]]]
    number = _running_total(trips.call[rows], np.ones(len(rows)))
    second = rows[number == 2]

    crew = trips.crew[arriving]
    people = _running_total(trips.call[arriving], crew) + 1e-6
    completing = arriving[
        (people >= standard.force_people) & (people - crew < standard.force_people)
    ]
    started = np.zeros(trips.call.max(initial=0) + 1)
    if standard.clock != "call" and len(completing):
        leaving = trips.wait_s + trips.turnout_s if standard.clock == "travel" else 0
        started[:] = np.inf
        np.minimum.at(started, trips.call[arriving], (trips.dispatch_s + leaving)[arriving])
    force = trips.arrival_s[completing] - started[trips.call[completing]]
    return (
        first_arrivals(trips, arriving, counted, standard.clock),
        TimedArrivals(second, seconds[second]),
        TimedArrivals(completing, force),
    )


def first_of_each_type(trips: Trips, arriving: Ints, clock: Clock) -> TimedArrivals:
    """Time the first unit of each type at each call, so a call may have several arrivals."""
    pairs = trips.call[arriving] * (trips.kind.max(initial=0) + 1) + trips.kind[arriving]
    rows = arriving[np.unique(pairs, return_index=True)[1]]
    return TimedArrivals(rows, trips.on_clock(clock)[rows])


class LateCause(IntEnum):
    """The part of a response that a late call is put down to."""

    PROCESSING, TURNOUT, TRIP = range(3)


def classify_late_calls(
    response_s: Floats, processing_s: Floats, turnout_s: Floats, standard: Standard
) -> Ints:
    """Put each late call down to the part that most overran its allowance.

    The records' tables and the replay both use this rule. The trip takes whatever the other two
    parts do not explain, including a wait for a free unit.

    Args:
        response_s: The first unit's seconds on the standard's clock, shape (late calls,).
        processing_s: Its seconds from the call to its dispatch; NaN if they are unknown.
        turnout_s: Its seconds from dispatch to leaving; NaN if they are unknown.
        standard: The standard, with its allowances.

    Returns:
        A `LateCause` for each call, shape (late calls,).
    """
    processing, turnout = (
        np.nan_to_num(seconds - allowance_s) * (allowance_s > 0)
        for seconds, allowance_s in zip(
            (processing_s, turnout_s), standard.allowances_s, strict=True
        )
    )
    trip = response_s - standard.first_s - processing - turnout
    return np.asarray(np.argmax([processing, turnout, trip], axis=0))


def _running_total(groups: Ints, values: Floats) -> Floats:
    """Return the cumulative sum within each run of equal `groups`. No value may be negative."""
    totals = np.cumsum(values)
    begins = np.diff(groups, prepend=-1) != 0
    return np.asarray(totals - np.maximum.accumulate((totals - values) * begins))
