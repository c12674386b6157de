"""Find the first unit, the second and the full force among the units that were sent."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, order_within_groups
from pipeline.replay.settings import Clock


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
        is_split: For a record, whether it lacks the time of leaving, so that turnout is assumed.
        usual_kind: Where a scenario changes what calls are sent, the type that is sent today.
    """

    call: Ints
    kind: Ints
    dispatch_s: Floats
    wait_s: Floats
    turnout_s: Floats
    travel_s: Floats
    crew: Floats
    is_split: Bools | None = None
    usual_kind: Ints | None = None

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
        return rows[order_within_groups(self.call[rows], self.arrival_s[rows])]


def nth_arrivals(trips: Trips, arriving: Ints, number: int) -> Ints:
    """Return the position of the first, or the second, of the `arriving` trips to each call."""
    begins = np.flatnonzero(_begins_a_group(trips.call[arriving]))
    if number == 1:
        return arriving[begins]
    has_so_many = np.diff(begins, append=len(arriving)) >= number
    return arriving[begins[has_so_many] + number - 1]


def first_of_each_type(trips: Trips, arriving: Ints) -> Ints:
    """Return the position of the first unit of each type at each call."""
    pairs = trips.call[arriving] * (trips.kind.max(initial=0) + 1) + trips.kind[arriving]
    return arriving[np.unique(pairs, return_index=True)[1]]


def assembling_forces(
    trips: Trips, arriving: Ints, people: Ints, usual_crew: Floats, clock: Clock
) -> tuple[Ints, Floats]:
    """Find the unit that completes each call's force, and time it.

    A call that is sent too few units for a force is not timed. One whose units would make a force
    with their usual crews, but came short-handed, is timed and never complete. Otherwise smaller
    crews would raise the share on time.

    Args:
        trips: The units that were sent, as recorded or as replayed.
        arriving: The positions of the trips that count, from `Trips.in_arrival_order`.
        people: The size of the force at each one's call, shape (arriving,).
        usual_crew: The people that each one usually brings, shape (arriving,).
        clock: When the clock starts. A force's starts with the earliest of its call's units.

    Returns:
        The position of a trip for each call that is timed, in order of call, and its seconds.
    """
    call, crew = trips.call[arriving], trips.crew[arriving]
    assembled = _running_total(call, crew) + 1e-6
    completes = (assembled >= people) & (assembled - crew < people)
    is_last = np.roll(_begins_a_group(call), -1)
    falls_short = (
        is_last & (assembled < people) & (_running_total(call, usual_crew) + 1e-6 >= people)
    )
    started = np.zeros(call.max(initial=0) + 1)
    if clock != "call":
        leaving = trips.wait_s + trips.turnout_s if clock == "travel" else 0
        started[:] = np.inf
        np.minimum.at(started, call, (trips.dispatch_s + leaving)[arriving])
    timed = completes | falls_short
    seconds = trips.arrival_s[arriving[timed]] - started[call[timed]]
    return arriving[timed], np.where(falls_short[timed], np.inf, seconds)


def _running_total(groups: Ints, values: Floats) -> Floats:
    """Return the cumulative sum within each run of equal `groups`. No value may be negative."""
    totals = np.cumsum(values)
    return np.asarray(totals - np.maximum.accumulate((totals - values) * _begins_a_group(groups)))


def _begins_a_group(groups: Ints) -> Bools:
    """Mark the first of each run of equal `groups`."""
    begins = np.ones(len(groups), dtype=bool)
    begins[1:] = groups[1:] != groups[:-1]
    return begins
