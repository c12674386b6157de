"""What counts as on time: a department's criteria, and the arrivals that each of them times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints, begins_a_run, order_within_groups
from pipeline.messages import Note, listed
from pipeline.replay.settings import FORCE_PEOPLE, Clock, ReplaySettings, Timed
from pipeline.stored import Stored, StoredNote

ARRIVALS = ("first", "second", "ladder", "force")  # the whole response
NO_LIMIT_S = 1e6
_MOST_NAMED = 4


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

    def take(self, rows: Bools) -> "Trips":
        """Return the marked trips alone."""
        positions = np.flatnonzero(rows)
        return Trips._make(None if column is None else column[positions] for column in self)

    @classmethod
    def joined(cls, parts: Sequence["Trips"]) -> "Trips":
        """Return several sets of trips as one, in this order."""
        columns = zip(*parts, strict=True)
        return cls._make(
            None if column[0] is None else np.concatenate(column) for column in columns
        )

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
    begins = np.flatnonzero(begins_a_run(trips.call[arriving]))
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
    is_last = np.roll(begins_a_run(call), -1)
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
    return np.asarray(totals - np.maximum.accumulate((totals - values) * begins_a_run(groups)))


class Emergencies(Stored):
    """Which calls are emergencies: all but those with a routine priority or type.

    Attributes:
        routine_priorities: The priorities that are no emergencies.
        routine_call_types: The types of call that are none.
        reasons: A sentence for each choice that was made without the user.
    """

    routine_priorities: list[str] = []  # noqa: RUF012 - pydantic copies defaults
    routine_call_types: list[str] = []  # noqa: RUF012
    reasons: list[str] = []  # noqa: RUF012

    def among(self, calls: pd.DataFrame) -> Bools:
        """Mark the emergencies in a table with priority and call_type, shape (calls,)."""
        is_routine = calls["priority"].fillna("").isin(self.routine_priorities)
        return np.asarray(~is_routine & ~calls["call_type"].isin(self.routine_call_types))


class Criterion(Stored):
    """One entry of `standards`, with its names as the records spell them.

    Attributes:
        name: What tables call it.
        measure: What it times: one of `ARRIVALS`, or a part of the first unit's response.
        call_types: The types of call that it is for, or None for all.
        priorities: The priorities, likewise.
        zones: The zones, likewise.
        emergencies_only: Whether it leaves out the routine calls.
        unit_types: The types of unit that count, or None for all.
        people: The people in the force, if it is for one.
        within_s: The limit in seconds. It is None for a force that need only assemble.
        share: The share of the calls that should be within the limit.
        turnout_s: The part of the limit that is meant for turnout, if not the usual allowance.
        is_default: Whether it stands in for one that the user did not state.
    """

    name: str
    measure: Timed | Literal["force"]
    call_types: list[str] | None = None
    priorities: list[str] | None = None
    zones: list[str] | None = None
    emergencies_only: bool = False
    unit_types: list[str] | None
    people: int = 0
    within_s: float | None
    share: float
    turnout_s: float | None = None
    is_default: bool = False

    @property
    def limit_s(self) -> float:
        """The longest time that is on time, in seconds."""
        return NO_LIMIT_S if self.within_s is None else self.within_s

    def counts(self, unit_type: str) -> bool:
        """Return whether a unit of this type counts toward it."""
        return self.unit_types is None or unit_type in self.unit_types

    def overlaps(self, other: "Criterion") -> bool:
        """Return whether some call could fit both."""
        labels = ((c.call_types, c.priorities, c.zones) for c in (self, other))
        return all(a is None or b is None or set(a) & set(b) for a, b in zip(*labels, strict=True))

    def yields_to(self, earlier: "Criterion") -> bool:
        """Return whether an earlier criterion takes the calls that fit both.

        It does if both time the same thing and count some same type of unit.
        A force never yields, since a call may need a small one and then a large.
        """
        is_alike = self.measure == earlier.measure != "force"
        return is_alike and any(map(self.counts, earlier.unit_types or ()))


@dataclass(frozen=True)
class DefaultStandards:
    """The standards for all calls, as the entries of `standards` that have no name change them.

    Attributes:
        unit_types: The types that count as the first and second unit. None takes the engines.
        first_s: The first unit's limit. None takes the standard for travel, plus the allowances.
        second_s: The second unit's limit. None takes the first's, plus an allowance.
        ladder_s: The first ladder's limit. None takes the second unit's.
        force_s: The full force's limit. None takes the first's, plus an allowance.
        force_people: The people in a full force.
    """

    unit_types: list[str] | None = None
    first_s: float | None = None
    second_s: float | None = None
    ladder_s: float | None = None
    force_s: float | None = None
    force_people: int = FORCE_PEOPLE


@dataclass(frozen=True)
class OwnStandards:
    """The user's `standards`, once their presets are expanded and their names looked up.

    Attributes:
        criteria: The standards, in order. There are none if the study states none.
        emergencies: Which calls are emergencies.
        notes: What was assumed or left out in reading them.
        target_share: The target of a standard that states none.
        defaults: What holds for an arrival that no criterion times.
    """

    criteria: tuple[Criterion, ...] = ()
    emergencies: Emergencies = Emergencies()  # noqa: RUF009 - it is immutable
    notes: tuple[Note, ...] = ()
    target_share: float = 0.9
    defaults: DefaultStandards = DefaultStandards()


class Standard(Stored):
    """What counts as on time.

    A call is judged by the first criterion for a first unit that fits.

    Attributes:
        clock: When the clock starts: at the dispatch, at the call, or as travel begins.
        from_alarm: Whether the file has no time of dispatch, so that the alarm stands for it.
        unit_types: The types that count as the first unit in any criterion.
        first_s: The limit of the first criterion for a first unit, in seconds.
        second_s: That of the first for a second unit.
        force_s: That of the first for a force.
        force_people: The number of people in that force.
        criteria: The user's, and then a default for each of `ARRIVALS` that they leave out. A
            department with no ladder has none for that.
        is_own: Whether the user stated any.
        processing_s: The allowance for processing, in seconds.
        turnout_s: The usual allowance for turnout.
        emergencies: Which calls are emergencies.
        notes: What was assumed or left out in reading the user's standards.
    """

    clock: Clock
    from_alarm: bool
    unit_types: list[str]
    first_s: float
    second_s: float
    force_s: float
    force_people: int
    criteria: list[Criterion] = []  # noqa: RUF012
    is_own: bool = False
    processing_s: float = 64.0
    turnout_s: float = 80.0
    emergencies: Emergencies = Emergencies()
    notes: list[StoredNote] = []  # noqa: RUF012

    @classmethod
    def of(
        cls,
        settings: ReplaySettings,
        travel_min: float,
        types: list[str],
        has_dispatch: bool,
        own: OwnStandards | None = None,
        ladder_types: Sequence[str] = (),
    ) -> Self:
        """Build the standard from the user's, with defaults for the arrivals that those leave out.

        Args:
            settings: The replay's settings, with the clock and the allowances.
            travel_min: The minutes that the default allows for the first unit's travel alone.
            types: The types that count as the first and second unit by default.
            has_dispatch: Whether the records have times of dispatch.
            own: The user's standards.
            ladder_types: The types of the department's ladders.
        """
        own, allowances = own or OwnStandards(), settings.allowances
        stated, unit = own.defaults, " or ".join(types).lower()
        first_s = stated.first_s or limit_on_clock(settings, has_dispatch, 60 * travel_min)
        second_s = stated.second_s or first_s + allowances.second_later_s
        force_s = stated.force_s or first_s + allowances.force_later_s
        default = partial(Criterion, unit_types=types, share=own.target_share, is_default=True)
        defaults = [
            default(name=f"First {unit} within {first_s:g} s", measure="first", within_s=first_s),
            default(
                name=f"Second {unit} within {second_s:g} s", measure="second", within_s=second_s
            ),
            default(
                name=f"Full force of {stated.force_people} within {force_s:g} s",
                measure="force",
                within_s=force_s,
                unit_types=None,
                people=stated.force_people,
            ),
        ]
        if ladder_types:
            ladder_s = stated.ladder_s or second_s
            name, ladders = f"First ladder within {ladder_s:g} s", list(ladder_types)
            defaults.insert(
                2, default(name=name, measure="ladder", within_s=ladder_s, unit_types=ladders)
            )
        timed = {criterion.measure for criterion in own.criteria}
        criteria = [*own.criteria, *(c for c in defaults if c.measure not in timed)]
        first, second, _, force = ([c for c in criteria if c.measure == name] for name in ARRIVALS)
        counted = dict.fromkeys(name for c in first for name in c.unit_types or ())
        return cls(
            clock=settings.clock,
            from_alarm=not has_dispatch,
            unit_types=sorted(counted, key=lambda name: name not in types),
            first_s=first[0].limit_s,
            second_s=second[0].limit_s,
            force_s=force[0].limit_s,
            force_people=force[0].people,
            criteria=criteria,
            is_own=bool(own.criteria),
            processing_s=allowances.processing_s,
            turnout_s=allowances.turnout_s,
            emergencies=own.emergencies,
            notes=list(own.notes),
        )

    def measuring(self, measure: str) -> list[Criterion]:
        """Return the criteria that time one of `ARRIVALS`, or one part of a response."""
        return [criterion for criterion in self.criteria if criterion.measure == measure]

    @property
    def reported(self) -> dict[int, Criterion]:
        """The criteria that tables of records list, by position: the user's, or the defaults."""
        return {
            number: criterion
            for number, criterion in enumerate(self.criteria)
            if criterion.measure == "first" or not (criterion.is_default and self.is_own)
        }

    def types_counted(self, arrival: str) -> list[str] | None:
        """Return the types of unit on which one of `ARRIVALS` depends, or None for a force."""
        names = [
            name for criterion in self.measuring(arrival) for name in criterion.unit_types or ()
        ]
        return None if arrival == "force" else list(dict.fromkeys(names))

    def for_unit_types(self, unit_types: list[str]) -> Self:
        """Return the standard with these types, and no others, as every call's first unit."""
        changes = {"unit_types": unit_types}
        criteria = [
            c.model_copy(update=changes) if c.measure == "first" else c for c in self.criteria
        ]
        return self.model_copy(update=changes | {"criteria": criteria})

    @property
    def target_share(self) -> float | None:
        """The share of calls that should be on time, or None if the criteria's targets differ."""
        shares = {criterion.share for criterion in self.measuring("first")}
        return shares.pop() if len(shares) == 1 else None

    def allowances_s(self, criterion: Criterion | None = None) -> tuple[float, float]:
        """Return the seconds allowed for processing and turnout, or 0 for one off the clock."""
        own_turnout_s = criterion.turnout_s if criterion else None
        turnout_s = self.turnout_s if own_turnout_s is None else own_turnout_s
        counts_processing = self.clock == "call" and not self.from_alarm
        processing_s = self.processing_s if counts_processing else 0.0
        return processing_s, 0.0 if self.clock == "travel" else turnout_s


def limit_on_clock(
    settings: ReplaySettings, has_dispatch: bool, travel_s: float, turnout_s: float | None = None
) -> float:
    """Return the seconds of travel, plus the allowances for the parts that the clock includes."""
    allowances = settings.allowances
    turnout_s = allowances.turnout_s if turnout_s is None else turnout_s
    processing_s = allowances.processing_s if settings.clock == "call" and has_dispatch else 0
    return travel_s + processing_s + (0 if settings.clock == "travel" else turnout_s)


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

    def repeated(self, calls: int, runs: int) -> Self:
        """Return the standards of runs laid end to end, each of so many calls with any copies."""
        fits = np.pad(self.fits, ((0, 0), (0, calls - self.fits.shape[1])))
        return replace(self, fits=np.tile(fits, runs))

    @cached_property
    def criterion_of(self) -> dict[str, Ints]:
        """For each of `ARRIVALS`, the first such criterion that each call fits, or -1 for none."""
        chosen = {}
        for arrival in ARRIVALS:
            chosen[arrival] = np.full(self.fits.shape[1], -1)
            for number, criterion in reversed(list(enumerate(self.standard.criteria))):
                if criterion.measure == arrival:
                    chosen[arrival][self.fits[number]] = number
        return chosen

    @cached_property
    def limits_s(self) -> Floats:
        """Each criterion's limit in seconds, shape (criteria,)."""
        return np.array([criterion.limit_s for criterion in self.standard.criteria])

    def can_be_first(self, call: Ints, kind: Ints) -> Bools:
        """Mark the pairs of a call and a kind of unit in which that unit could be its first."""
        return self._counts(self.criterion_of["first"][call], kind)

    def may_be_timed(self, call: Ints, kind: Ints, crew: Floats) -> Bools:
        """Mark the units that some criterion could time, given the most people that each brings."""
        timed = np.zeros(len(call), dtype=bool)
        for criterion, fits, counted in zip(
            self.standard.criteria, self.fits, self.counted, strict=True
        ):
            counts = fits[call] & counted[kind]
            if criterion.measure == "force" and criterion.within_s is not None:
                counts &= np.bincount(call, crew * counts)[call] + 1e-3 >= criterion.people
            timed |= counts
        return timed

    def arrivals(self, arrival: str, trips: Trips, arriving: Ints) -> TimedArrivals:
        """Time one of `ARRIVALS` at each call, by the first such criterion that the call fits.

        Args:
            arrival: One of `ARRIVALS`.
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


def clock_words(standard: Standard) -> str:
    """Return the words that follow a time to name its clock, such as "from dispatch"."""
    if standard.clock == "travel":
        return "of travel"
    if standard.from_alarm:
        return "from the alarm"
    return "from the call" if standard.clock == "call" else "from dispatch"


def unit_words(standard: Standard, arrival: str = "first") -> str:
    """Return the types that count as the first or second unit, such as "engine or truck".

    It is "unit" if they are many, or differ from one call to another.
    """
    lists = {tuple(c.unit_types or ()) for c in standard.measuring(arrival)}
    types, *others = lists or {tuple(standard.unit_types)}
    return "unit" if others or len(types) > 2 else " or ".join(types).lower()


def limit_words(standard: Standard, arrival: str = "first") -> str:
    """Return words such as "within 320 s", or "on time" if the limit differs between calls."""
    limits = {criterion.within_s for criterion in standard.measuring(arrival)}
    return f"within {limits.pop():g} s" if len(limits) == 1 and None not in limits else "on time"


def arrival_words(standard: Standard) -> dict[str, str]:
    """Return the name of each of `ARRIVALS`, such as "Second engine"."""
    sizes = {criterion.people for criterion in standard.measuring("force")}
    return {
        "first": f"First {unit_words(standard)}",
        "second": f"Second {unit_words(standard, 'second')}",
        "ladder": "Ladder",
        "force": "Full force" if len(sizes) > 1 else f"Full force of {standard.force_people}",
    }


def on_time_sentence(standard: Standard) -> str:
    """Say what the share on time means."""
    first = standard.measuring("first")
    if len(first) < 2 and not any(map(_calls_words, first)):
        limit = f"{limit_words(standard)} {clock_words(standard)}"
        return f"On time is the first {unit_words(standard)} {limit}."
    limits = [f"{criterion.within_s:g} s for '{criterion.name}'" for criterion in first]
    return (
        f"On time is the first unit within the limit of its call's standard, "
        f"{clock_words(standard)}: {listed(limits)}."
    )


def criterion_words(criterion: Criterion, standard: Standard) -> str:
    """Return what one criterion asks, such as "The first engine within 320 s from dispatch"."""
    unit = _some_of([name.lower() for name in criterion.unit_types or ["unit"]])
    subject = {
        "first": f"The first {unit}",
        "second": f"The second {unit}",
        "ladder": f"The first {unit}",
        "force": f"{criterion.people} people",
    }.get(criterion.measure)
    limit = "at any time"
    if criterion.within_s is not None:
        limit = f"within {criterion.within_s:g} s{f' {clock_words(standard)}' if subject else ''}"
    subject = subject or f"The {criterion.measure} of the first {unit}"
    calls = _calls_words(criterion)
    earlier = standard.criteria[: standard.criteria.index(criterion)]
    if any(criterion.yields_to(other) and criterion.overlaps(other) for other in earlier):
        calls = f"other {calls or 'calls'}"
    return f"{subject} {limit}, at {calls or 'all calls'}"


def _calls_words(criterion: Criterion) -> str:
    """Return the calls that a criterion is for, or no text if it is for all."""
    filters = [
        f"{words} {_some_of(names)}"
        for words, names in (
            ("of type", criterion.call_types),
            ("of priority", criterion.priorities),
            ("in zone", criterion.zones),
        )
        if names
    ]
    if not filters and not criterion.emergencies_only:
        return ""
    return " ".join(["emergencies" if criterion.emergencies_only else "calls", *filters])


def _some_of(names: list[str]) -> str:
    rest = (
        [f"{len(names) - _MOST_NAMED} others"]
        if len(names) > _MOST_NAMED + 1
        else names[_MOST_NAMED:]
    )
    return listed([*names[:_MOST_NAMED], *rest], "or")
