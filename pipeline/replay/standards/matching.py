"""Find the criteria that each call fits, and time its arrivals against them."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints
from pipeline.replay.arrivals import Trips, assembling_forces, nth_arrivals
from pipeline.replay.standards.standard import ARRIVALS, Standard


@dataclass(frozen=True)
class TimedArrivals:
    """The arrivals of one kind, such as the first unit at each call. Each array has one for each.

    Attributes:
        trip: Its position in the `Trips`.
        seconds: Its time on the clock. It is infinite if no unit came, or too few people did.
        criterion: The position of its criterion in `Standard.criteria`.
        limit_s: That criterion's limit.
    """

    trip: Ints
    seconds: Floats
    criterion: Ints
    limit_s: Floats

    @property
    def on_time(self) -> Bools:
        """Whether each is within its limit."""
        return self.seconds <= self.limit_s

    def take(self, rows: Bools) -> "TimedArrivals":
        """Return the marked arrivals alone."""
        positions = np.flatnonzero(rows)
        return TimedArrivals(*(column[positions] for column in vars(self).values()))


class LateCause(IntEnum):
    """The part of a response that a late call is put down to."""

    PROCESSING, TURNOUT, TRIP = range(3)


@dataclass(frozen=True)
class CallStandards:
    """A standard as it applies to some calls. The records and the replay are both timed by it.

    Attributes:
        standard: The standard.
        fits: Whether each criterion is for each call, shape (criteria, calls).
        counted: Whether each kind of unit counts toward it, shape (criteria, kinds).
        usual_crew: The people that each kind of unit usually has, shape (kinds,).
        zone: Each call's zone, which is empty outside all zones; None if no criterion names one.
    """

    standard: Standard
    fits: Bools
    counted: Bools
    usual_crew: Floats
    zone: pd.Series | None

    @classmethod
    def of(
        cls, standard: Standard, calls: pd.DataFrame, types: pd.Index, usual_crew: Floats
    ) -> Self:
        """Match the calls to the criteria. Each leaves out the calls of those that it yields to.

        Args:
            standard: The standard.
            calls: A table with call_type and priority, and with zone if a criterion names one.
            types: The name of each kind of unit.
            usual_crew: The people that each kind usually has, shape (kinds,).
        """
        criteria = standard.criteria
        fits = np.ones((len(criteria), len(calls)), dtype=bool)
        for row, criterion in zip(fits, criteria, strict=True):
            labels = (criterion.call_types, criterion.priorities, criterion.zones)
            for column, wanted in zip(("call_type", "priority", "zone"), labels, strict=True):
                if wanted is not None:
                    row &= calls[column].isin(wanted).to_numpy()
            if criterion.emergencies_only:
                row &= standard.emergencies.among(calls)
        for number, criterion in enumerate(criteria):
            for earlier, other in enumerate(criteria[:number]):
                if criterion.yields_to(other):
                    fits[number] &= ~fits[earlier]
        counted = np.array([[c.counts(name) for name in types] for c in criteria], dtype=bool)
        return cls(standard, fits, counted, usual_crew, calls.get("zone"))

    @cached_property
    def criterion_of(self) -> dict[str, Ints]:
        """For each of `ARRIVALS`, the first such criterion that each call fits, or -1 for none."""
        chosen = {}
        for arrival in ARRIVALS:
            fits = self.fits & np.array([[c.measure == arrival] for c in self.standard.criteria])
            chosen[arrival] = np.where(fits.any(axis=0), fits.argmax(axis=0), -1)
        return chosen

    @cached_property
    def limits_s(self) -> Floats:
        """Each criterion's limit in seconds, shape (criteria,)."""
        return np.array([criterion.limit_s for criterion in self.standard.criteria])

    def can_be_first(self, call: Ints, kind: Ints) -> Bools:
        """Mark the pairs of a call and a kind of unit in which that unit could be its first."""
        return self._counts(self.criterion_of["first"][call], kind)

    def arrivals(self, arrival: str, trips: Trips, arriving: Ints) -> TimedArrivals:
        """Time one of `ARRIVALS` at each call, by the first such criterion that the call fits.

        Args:
            arrival: "first", "second" or "force".
            trips: The units that were sent, as recorded or as replayed.
            arriving: The positions of the trips to consider, from `Trips.in_arrival_order`.
        """
        return self._timed(arrival, self.criterion_of[arrival], trips, arriving)

    def by_criterion(self, number: int, trips: Trips, arriving: Ints) -> TimedArrivals:
        """Time one criterion at all the calls that it is for. The rest is as in `arrivals`."""
        measure = self.standard.criteria[number].measure
        return self._timed(measure, np.where(self.fits[number], number, -1), trips, arriving)

    def first_among(self, rows: Ints, trips: Trips) -> TimedArrivals:
        """Time some chosen trips as if each were its call's first unit."""
        criterion = self.criterion_of["first"][trips.call[rows]]
        seconds = trips.on_clock(self.standard.clock)[rows]
        return TimedArrivals(rows, seconds, criterion, self.limits_s[criterion]).take(
            criterion >= 0
        )

    def _counts(self, criterion: Ints, kind: Ints) -> Bools:
        """Mark the pairs in which the kind counts toward the criterion. None counts toward -1."""
        kinds = self.counted.shape[1]
        return np.asarray(np.r_[self.counted.ravel(), [False] * kinds][criterion * kinds + kind])

    def _timed(self, measure: str, of_call: Ints, trips: Trips, arriving: Ints) -> TimedArrivals:
        criteria, clock = self.standard.criteria, self.standard.clock
        criterion = of_call[trips.call[arriving]]
        counts, usual_kind = self._counts(criterion, trips.kind[arriving]), trips.kind
        if trips.usual_kind is not None:  # a unit that goes in another's place is timed in it
            usual_kind = trips.usual_kind
            counts |= self._counts(criterion, usual_kind[arriving])
        if not counts.all():
            arriving, criterion = arriving[counts], criterion[counts]
        if measure == "force":
            people = np.array([c.people for c in criteria])[criterion]
            is_untimed = np.array([c.within_s is None for c in criteria])[criterion]
            usual = np.where(is_untimed, people, self.usual_crew[usual_kind[arriving]])
            rows, seconds = assembling_forces(trips, arriving, people, usual, clock)
        else:
            rows = nth_arrivals(trips, arriving, 2 if measure == "second" else 1)
            if measure in ("turnout", "travel") and trips.is_split is not None:
                rows = rows[~trips.is_split[rows]]
            parts = {"processing": trips.dispatch_s, "turnout": trips.turnout_s}
            parts["travel"] = trips.travel_s
            seconds = parts.get(measure, trips.on_clock(clock))[rows]
        criterion = of_call[trips.call[rows]]
        return TimedArrivals(rows, seconds, criterion, self.limits_s[criterion])

    def allowances_s(self, criterion: Ints) -> Floats:
        """Return the allowances for processing and turnout of some criteria, shape (2, those)."""
        standard = self.standard
        return np.asarray(
            np.array(list(map(standard.allowances_s, standard.criteria)))[criterion].T
        )

    def classify_late_calls(
        self, criterion: Ints, response_s: Floats, processing_s: Floats, turnout_s: Floats
    ) -> Ints:
        """Put each late call down to the part that most overran its allowance.

        The trip takes whatever the other two parts do not explain, including a wait for a unit.

        Args:
            criterion: Each call's criterion. Every argument has shape (late calls,).
            response_s: The first unit's seconds on the standard's clock.
            processing_s: Its seconds from the call to its dispatch; NaN if they are unknown.
            turnout_s: Its seconds from dispatch to leaving; NaN if they are unknown.

        Returns:
            A `LateCause` for each call.
        """
        allowances_s = self.allowances_s(criterion)
        overruns = np.nan_to_num(np.array([processing_s, turnout_s]) - allowances_s)
        overruns *= allowances_s > 0
        trip = response_s - self.limits_s[criterion] - overruns.sum(axis=0)
        return np.asarray(np.argmax([*overruns, trip], axis=0))
