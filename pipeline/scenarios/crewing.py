"""Change when and how units are crewed, and refuse what the records cannot answer."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED
from pipeline.messages import Note, listed
from pipeline.replay.behaviour import Behaviour, as_statements, off_duty_outside, slots_of
from pipeline.replay.fleet import (
    CREW,
    DOWNTIME,
    NO_ANSWER,
    TURNOUT,
    WEEKDAYS,
    Crewing,
    Unit,
    typical_crew,
)
from pipeline.replay.fleet_file import hours_text, parse_days, parse_hours
from pipeline.replay.settings import Assumed
from pipeline.scenarios.scenario import Duty, HoursAndDays

# A crew that is slower than this, or fails to answer as often, is on call and not in the station.
_ON_CALL_TURNOUT_S, _ON_CALL_NO_ANSWER = 150, 0.1


def parse_times(times: HoursAndDays) -> Crewing:
    """Return a change's hours and days, as a statement with no figures yet.

    Raises:
        InputError: The hours or days cannot be read.
    """
    try:
        hours = parse_hours(times.hours) if times.hours else None
        return Crewing(hours=hours, days=None if times.days is None else parse_days(times.days))
    except ValueError as error:
        raise InputError(f"it has {error}.") from None


def times_text(times: Crewing | Unit) -> str:
    """Return text such as "07:00-18:00 on weekdays". It is empty for the whole week."""
    days = "weekdays" if times.days == WEEKDAYS[:5] else listed(map(str.title, times.days or ()))
    return f"{hours_text(times.hours)} {days and f'on {days}'}".strip()


def with_duty(unit: Unit, duty: Duty) -> Unit:
    """Return the unit with whichever of crew, hours, days and crewing the change gives."""
    times = parse_times(duty)
    changes = {key: getattr(times, key) for key in duty.model_fields_set & {"hours", "days"}}
    if duty.crew is not None:
        changes["crew"] = duty.crew
    if duty.crewing is not None:
        changes["crewing"] = tuple(
            parse_times(stated).model_copy(update=stated.model_dump(exclude={"hours", "days"}))
            for stated in duty.crewing
        )
    return unit.model_copy(update=changes)


def mean_crew(unit: Unit, times: Crewing | Unit, behaviour: Behaviour) -> tuple[float, float]:
    """Return a unit's mean seconds of turnout and its mean chance of no answer, at some times."""
    week = behaviour.week_in_seconds(unit)[slots_of(times.hours, times.days)]
    return float(week[:, TURNOUT].mean()), float(week[:, NO_ANSWER].mean())


def turnouts_s(unit: Unit, behaviour: Behaviour) -> Floats:
    """Return equally likely seconds of a unit's turnout, before any that a scenario adds."""
    model = behaviour.travel_model(unit.type)
    multiple = behaviour.week(unit)[:, TURNOUT].mean()
    return np.asarray(np.clip(model.turnout_s, 0, None) * model.stretch_of_pairs * multiple)


def is_on_call(unit: Unit, behaviour: Behaviour) -> bool:
    """Return whether a unit's crew seems to come from home or work, in its hours on duty."""
    turnout_s, no_answer = mean_crew(unit, unit, behaviour)
    return unit.site_id != POSTED and (
        turnout_s > _ON_CALL_TURNOUT_S or no_answer > _ON_CALL_NO_ANSWER
    )


def with_crew_on_duty(
    unit: Unit, stated: Crewing, behaviour: Behaviour, allowance_s: float
) -> Unit:
    """Return the unit with a crew in the station at the stated times, which always answers.

    Unless it is stated, its turnout is `allowance_s`, or stays as it is if that is quicker.
    """
    turnout_s = stated.turnout_s or min(allowance_s, mean_crew(unit, stated, behaviour)[0])
    figures = {"turnout_s": round(turnout_s, 1), "no_answer": 0.0}
    figures["downtime"] = min(unit.downtime, Assumed().downtime)
    slots = slots_of(stated.hours, stated.days)
    if stated.crew is None and not behaviour.week(unit)[slots, CREW].all():
        figures["crew"] = unit.crew or typical_crew(
            behaviour.fleet, unit.type, behaviour.usual_crew
        )
    unit = _on_duty_also(unit, slots)
    return unit.model_copy(update={"crewing": (*unit.crewing, stated.model_copy(update=figures))})


def with_paid_crew(unit: Unit, behaviour: Behaviour, allowance_s: float) -> Unit:
    """Return a new unit among crews on call, with a crew in the station in its own hours."""
    on_call_s = mean_crew(unit, unit, behaviour)[0]
    unit = with_crew_on_duty(
        unit, Crewing(hours=unit.hours, days=unit.days), behaviour, allowance_s
    )
    saved_s = on_call_s - mean_crew(unit, unit, behaviour)[0]
    return unit.model_copy(update={"bias_s": unit.bias_s - saved_s})  # so that it goes first


def with_extra_turnout(fleet: list[Unit], extra_s: Mapping[int | None, float]) -> list[Unit]:
    """Give each unit the extra seconds of its site in `extra_s`, or else those under None."""
    extras = (extra_s.get(unit.site_id, extra_s[None]) for unit in fleet)
    return [
        unit
        if extra == unit.extra_turnout_s
        else unit.model_copy(update={"extra_turnout_s": extra})
        for unit, extra in zip(fleet, extras, strict=True)
    ]


def crewed_like(unit: Unit, model: Unit, times: Crewing, behaviour: Behaviour) -> Unit:
    """Return the unit with another's turnout, crew, downtime and answers, at the stated times."""
    slots = slots_of(times.hours, times.days)
    week = behaviour.week_in_seconds(model)
    week[~slots_of(model.hours, model.days), NO_ANSWER] = 1
    by_slot = [
        Crewing(
            turnout_s=round(figures[TURNOUT], 1),
            no_answer=round(figures[NO_ANSWER], 4),
            downtime=round(figures[DOWNTIME], 4),
            crew=round(figures[CREW], 2) if unit.type == model.type else None,
        )
        if is_changed
        else None
        for figures, is_changed in zip(week.tolist(), slots, strict=True)
    ]
    unit = _on_duty_also(unit, slots)
    return unit.model_copy(update={"crewing": (*unit.crewing, *as_statements(by_slot))})


def changed_posted_types(fleet: list[Unit], behaviour: Behaviour) -> list[str]:
    """Return the types whose posted units are not as they are today."""
    today, after = (
        Counter((u.type, u.hours, u.days, u.crewing) for u in units if u.site_id == POSTED)
        for units in (behaviour.fleet, fleet)
    )
    return sorted({name for name, *_ in (today - after) + (after - today)})


def posted_unit_notes(fleet: list[Unit], behaviour: Behaviour) -> list[Note]:
    """Say what is assumed of the trips of each type whose posted units are changed.

    Raises:
        InputError: The records show no posted unit of that type, and so none of their trips.
    """
    notes = []
    for unit_type in changed_posted_types(fleet, behaviour):
        if not any(u.type == unit_type and u.site_id == POSTED for u in behaviour.fleet):
            raise InputError(
                f"a posted unit of type {unit_type} cannot be replayed, since the records do not "
                "show any that is posted. Units in stations can be changed."
            )
        if (posting := behaviour.travel_model(unit_type).posting) is None:
            notes.append(
                Note(
                    f"The trips of posted units of type {unit_type} are taken as today's, since "
                    "the records do not show that they are shorter when more are free. Only the "
                    "waits for a free unit and the workload change."
                )
            )
            continue
        notes.append(
            Note(
                f"In the records, a posted {unit_type.lower()}'s trip is "
                f"{1 - 2**-posting.exponent:.0%} shorter with twice as many free, and up to "
                f"{posting.most_free:.0f} are free. Beyond that the figures are an extrapolation."
            )
        )
    return notes


def _on_duty_also(unit: Unit, slots: Bools) -> Unit:
    """Return a unit that is on duty in its own hours and in these half hours of the week."""
    on_duty = slots_of(unit.hours, unit.days)
    if not np.any(slots & ~on_duty):
        return unit
    crewing = (*unit.crewing, *off_duty_outside(on_duty | slots))
    return unit.model_copy(update={"hours": None, "days": None, "crewing": crewing})
