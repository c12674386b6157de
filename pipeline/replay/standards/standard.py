"""What counts as on time: a department's standard, as a list of criteria."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.replay.settings import Clock, ReplaySettings
from pipeline.replay.standards.settings import Measure
from pipeline.stored import Stored

ARRIVALS = ("first", "second", "force")
NO_LIMIT_S = 1e6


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
        measure: What it times: the first unit, the second or a force, or a part of the first's.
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
    measure: Measure | Literal["force"]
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
class OwnStandards:
    """The user's `standards`, once their presets are expanded and their names looked up.

    Attributes:
        criteria: The standards, in order. There are none if the study states none.
        emergencies: Which calls are emergencies.
        notes: What was assumed or left out in reading them.
        target_share: The target of a standard that states none.
    """

    criteria: tuple[Criterion, ...] = ()
    emergencies: Emergencies = Emergencies()  # noqa: RUF009 - it is immutable
    notes: tuple[str, ...] = ()
    target_share: float = 0.9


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
        criteria: The user's, and then a default for each of `ARRIVALS` that they leave out. A file
            of release 0.2.0 has none.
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
    notes: list[str] = []  # noqa: RUF012

    @classmethod
    def of(
        cls,
        settings: ReplaySettings,
        travel_min: float,
        types: list[str],
        has_dispatch: bool,
        own: OwnStandards | None = None,
    ) -> Self:
        """Build the standard from the user's, with defaults for the arrivals that those leave out.

        Args:
            settings: The replay's settings, with the default limits and their allowances.
            travel_min: The minutes that the default allows for the first unit's travel alone.
            types: The types that count as the first and second unit by default.
            has_dispatch: Whether the records have times of dispatch.
            own: The user's standards.
        """
        own, allowances = own or OwnStandards(), settings.allowances
        first_s = settings.first_s or limit_on_clock(settings, has_dispatch, 60 * travel_min)
        second_s = settings.second_s or first_s + allowances.second_later_s
        force_s = settings.force_s or first_s + allowances.force_later_s
        unit, people = " or ".join(types).lower(), settings.force_people
        defaults = [
            Criterion.model_validate(
                {"name": f"{words} within {limit_s:g} s", "within_s": limit_s, "measure": measure}
                | {"share": own.target_share, "is_default": True}
                | (
                    {"unit_types": None, "people": people}
                    if measure == "force"
                    else {"unit_types": types}
                )
            )
            for measure, words, limit_s in zip(
                ARRIVALS,
                (f"First {unit}", f"Second {unit}", f"Full force of {people}"),
                (first_s, second_s, force_s),
                strict=True,
            )
            if all(criterion.measure != measure for criterion in own.criteria)
        ]
        criteria = [*own.criteria, *defaults]
        first, second, force = ([c for c in criteria if c.measure == name] for name in ARRIVALS)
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
        """The criteria that tables list, by position. They omit defaults that nothing rests on."""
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
        return self.processing_s * counts_processing, turnout_s * (self.clock != "travel")


def limit_on_clock(
    settings: ReplaySettings, has_dispatch: bool, travel_s: float, turnout_s: float | None = None
) -> float:
    """Return the seconds of travel, plus the allowances for the parts that the clock includes."""
    allowances = settings.allowances
    turnout_s = allowances.turnout_s if turnout_s is None else turnout_s
    processing_s = allowances.processing_s if settings.clock == "call" and has_dispatch else 0
    return travel_s + processing_s + (0 if settings.clock == "travel" else turnout_s)
