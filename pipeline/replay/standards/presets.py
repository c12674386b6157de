"""NFPA 1710 and 1720 as lists of criteria. The numbers are from secondary sources."""

import re
from collections.abc import Collection
from functools import partial

from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standards.standard import Criterion, limit_on_clock

# NFIRS codes medical calls as 300, 311 and 320 to 323, and building fires as 111 to 123.
_MEDICAL = re.compile(
    r"m[eé]dic|\b(ems|als|bls)\b|ambul|\bsick|cardiac|breath|stroke|overdose|patient|chest pain|"
    r"unconscious|seizure|\bfalls?\b|with injur|aid response|premier.r[eé]pondant|"
    r"^3(00|11|2[0-3])\b"
)
_NOT_MEDICAL = re.compile(
    r"\b(non?|not) ?(m[eé]dic|ems\b|patient)|breathing apparatus|"
    r"\b(tree|limb|branch|rock|wire|line|pole|debris|ice|snow|rain|roof)s? falls?\b|"
    r"\bfall (hazard|of (an? )?(tree|rock|debris))"
)
_STRUCTURE_FIRE = re.compile(
    r"(?<!\bnon )\b(structur\w*|building|dwelling|house|apartment|residential|commercial|working)"
    r" ?fire(?! alarm)|fire (in )?(a )?(structur|building|dwelling)|^1(1[12]|2[0-3])\b"
)
# The zone, the people, their seconds from dispatch and the share of calls.
_VOLUNTEER_FORCES = (
    ("urban", 15, 540, 0.9),
    ("suburban", 10, 600, 0.8),
    ("rural", 6, 840, 0.8),
    ("remote", 4, None, 0.9),
)
_emergency = partial(Criterion, emergencies_only=True, share=0.9)


def label_words(label: str) -> str:
    """Return a type of call or a priority as lower-case words: EMS_CALL becomes "ems call"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower()))


def medical_types(call_types: Collection[str]) -> list[str]:
    """Return the types of call whose names suggest a medical call."""
    words = {name: label_words(name) for name in sorted(call_types)}
    return [
        name
        for name in words
        if _MEDICAL.search(words[name]) and not _NOT_MEDICAL.search(words[name])
    ]


def structure_fire_types(call_types: Collection[str]) -> list[str] | None:
    """Return the types that suggest a building fire, or else those that are not medical.

    None stands for all types, where no name tells them apart.
    """
    medical = medical_types(call_types)
    others = sorted(set(call_types) - set(medical)) if medical else None
    return (
        sorted(name for name in call_types if _STRUCTURE_FIRE.search(label_words(name))) or others
    )


def nfpa_1710(
    settings: ReplaySettings,
    has_dispatch: bool,
    call_types: Collection[str],
    classes: dict[str, list[str]],
) -> list[Criterion]:
    """Return the standards of a career department.

    Args:
        settings: The replay's settings, with the clock and the allowances.
        has_dispatch: Whether the records have times of dispatch.
        call_types: The types of call in the records.
        classes: The fleet's types of unit in each class: engine, ladder, rescue and ambulance.
    """
    allowances, engines = settings.allowances, classes["engine"]
    medical, fires = medical_types(call_types), structure_fire_types(call_types)
    # Any unit with a defibrillator is a first responder. These classes are assumed to carry one.
    responders = list(dict.fromkeys(name for names in classes.values() for name in names))
    companies = list(dict.fromkeys(engines + classes["ladder"]))
    limit_s = partial(limit_on_clock, settings, has_dispatch)
    travel_s, medical_turnout_s = allowances.travel_s, allowances.medical_turnout_s
    return [
        _emergency(
            name="Medical",
            measure="first",
            call_types=medical,
            unit_types=responders,
            within_s=limit_s(travel_s, medical_turnout_s),
            turnout_s=medical_turnout_s,
        ),
        _emergency(
            name="Fire and other", measure="first", unit_types=engines, within_s=limit_s(travel_s)
        ),
        _emergency(
            name="Second company",
            measure="second",
            call_types=fires,
            unit_types=companies,
            within_s=limit_s(travel_s + allowances.second_later_s),
        ),
        _emergency(
            name="Full force",
            measure="force",
            call_types=fires,
            unit_types=None,
            people=settings.force_people,
            within_s=limit_s(travel_s + allowances.force_later_s),
        ),
        _emergency(
            name="Call processing",
            measure="processing",
            unit_types=responders,
            within_s=allowances.processing_s,
        ),
        _emergency(
            name="Medical turnout",
            measure="turnout",
            call_types=medical,
            unit_types=responders,
            within_s=medical_turnout_s,
        ),
        _emergency(
            name="Fire turnout",
            measure="turnout",
            unit_types=engines,
            within_s=allowances.turnout_s,
        ),
        _emergency(
            name="Medical travel",
            measure="travel",
            call_types=medical,
            unit_types=responders,
            within_s=travel_s,
        ),
        _emergency(name="Fire travel", measure="travel", unit_types=engines, within_s=travel_s),
    ]


def nfpa_1720(
    settings: ReplaySettings, has_dispatch: bool, call_types: Collection[str]
) -> list[Criterion]:
    """Return the standards of a volunteer department. The arguments are those of `nfpa_1710`.

    Its times include turnout and not processing, so on another clock the allowances adjust them.
    """
    turnout_s = settings.allowances.turnout_s
    return [
        _emergency(
            name=f"{zone.capitalize()} force",
            measure="force",
            call_types=structure_fire_types(call_types),
            zones=[zone],
            unit_types=None,
            people=people,
            within_s=seconds and limit_on_clock(settings, has_dispatch, seconds - turnout_s),
            share=share,
        )
        for zone, people, seconds, share in _VOLUNTEER_FORCES
    ]
