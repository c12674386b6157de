"""Turn `standards` into criteria: expand the presets, and look up every name in the records."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import UNIT_CLASSES, UNTYPED
from pipeline.messages import Note, listed
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import find_label, find_labels
from pipeline.replay.settings import RecordSettings, ReplaySettings, StandardSettings
from pipeline.replay.standards import Criterion, DefaultStandards, Emergencies, limit_on_clock
from pipeline.settings import suggest_choice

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
_ROUTINE_PRIORITY = re.compile(r"\b(non?|not) ?(emerg|urgent)|no lights|routine|\bcold\b")
# NFIRS's 500s are service calls and its 600s good intent. NERIS calls the latter NOEMERG.
_ROUTINE_TYPE = re.compile(
    r"\b(non?|not) ?emerg|\b(test|testing|drill|training|exercise)\b|^[56][0-7]\d\b"
)
# A priority's code means nothing by itself, but units take far longer without lights and sirens.
_SLOWER = 1.5
_FEWEST_CALLS, _LEAST_SHARE = 30, 0.1
_NO_ZONES = "needs zones. Give inputs.zones, or inputs.population for zones by density."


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


def is_structure_fire(call_type: str) -> bool:
    """Return whether the name of a type of call suggests a fire in a building."""
    return bool(_STRUCTURE_FIRE.search(label_words(call_type)))


def structure_fire_types(call_types: Collection[str]) -> list[str] | None:
    """Return the types that suggest a building fire, or else those that are not medical.

    None stands for all types, where no name tells them apart.
    """
    medical = medical_types(call_types)
    others = sorted(set(call_types) - set(medical)) if medical else None
    return sorted(filter(is_structure_fire, call_types)) or others


def nfpa_1710(
    settings: ReplaySettings,
    has_dispatch: bool,
    call_types: Collection[str],
    classes: dict[str, list[str]],
    force_people: int,
) -> list[Criterion]:
    """Return the standards of a career department.

    Args:
        settings: The replay's settings, with the clock and the allowances.
        has_dispatch: Whether the records have times of dispatch.
        call_types: The types of call in the records.
        classes: The fleet's types of unit in each class: engine, ladder, rescue and ambulance.
        force_people: The people in a full force.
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
            people=force_people,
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


def find_emergencies(log: DispatchLog, settings: RecordSettings) -> Emergencies:
    """Return the rule for emergencies, as the user set it or as the training calls suggest.

    Args:
        log: All the calls, with `held_out`.
        settings: The priorities that are emergencies, and the types of call that are not.

    Raises:
        InputError: A setting names no priority or type of call that the records have.
    """
    priorities, call_types = (
        sorted(log.calls[key].fillna("").unique()) for key in ("priority", "call_type")
    )
    reasons: list[str] = []
    misses: list[Note] = []
    if settings.emergency_priorities == ["auto"]:
        named = [name for name in priorities if _ROUTINE_PRIORITY.search(label_words(name))]
        slow, reasons = _slow_priorities(log)
        routine_priorities = sorted({*named, *slow})
    elif settings.emergency_priorities == ["all"]:
        routine_priorities = []
    else:
        key = "records.emergency_priorities"
        wanted = find_labels(settings.emergency_priorities, priorities, "priority", key, misses)
        routine_priorities = [name for name in priorities if name not in wanted]
    if settings.routine_call_types == ["auto"]:
        routine_types = [name for name in call_types if _ROUTINE_TYPE.search(label_words(name))]
    else:
        key = "records.routine_call_types"
        routine_types = find_labels(
            settings.routine_call_types, call_types, "type of call", key, misses
        )
    reasons += map(str, misses)
    return Emergencies(
        routine_priorities=routine_priorities, routine_call_types=routine_types, reasons=reasons
    )


def emergency_sentence(emergencies: Emergencies) -> str:
    """Say which calls are taken for emergencies, and why."""
    priorities = [name or "(not given)" for name in emergencies.routine_priorities]
    exceptions = [
        f"{words} {listed(names, 'or')}"
        for words, names in (("priority", priorities), ("type", emergencies.routine_call_types))
        if names
    ]
    rule = "Every call is taken for an emergency."
    if exceptions:
        rule = f"Every call is an emergency, except those of {' and those of '.join(exceptions)}."
    return " ".join([rule, *emergencies.reasons])


def _slow_priorities(log: DispatchLog) -> tuple[list[str], list[str]]:
    """Return the priorities that are answered far more slowly, and a sentence on each."""
    calls, sent = log.calls[~log.calls["held_out"]].set_index("row"), log.sent
    seconds = (sent["arrival_s"] - sent["dispatch_s"]).fillna(sent["travel_s"])
    first_s = seconds[seconds > 0].groupby(sent["row"]).min()
    groups = first_s.groupby(calls["priority"].reindex(first_s.index))
    medians = groups.median()[groups.size() >= _FEWEST_CALLS]
    common: pd.Series = medians[groups.size()[medians.index] >= _LEAST_SHARE * groups.size().sum()]
    slow = medians[medians >= _SLOWER * common.min()]
    return list(slow.index), [
        f"Priority {name} is taken for routine, since its first unit takes a median of "
        f"{median_s:.0f} s, against {common.min():.0f} s for priority {common.idxmin()}."
        for name, median_s in slow.items()
    ]


class StandardsReader:
    """Reads the user's standards against one department's records.

    Args:
        behaviour: The fitted behaviour, for the fleet and the parts that the records time.
        calls: The calls, with call_type and priority.
        zones: The names of the study's zones.
        settings: The replay's settings.
        target_share: The target of a standard that states none.

    Attributes:
        notes: What `criteria` assumed or left out.
        defaults: The standards for all calls, as the entries with no name changed them.
    """

    def __init__(
        self,
        behaviour: Behaviour,
        calls: pd.DataFrame,
        zones: Collection[str],
        settings: ReplaySettings,
        target_share: float,
    ) -> None:
        self._behaviour, self._settings, self._target_share = behaviour, settings, target_share
        self._call_types, self._priorities = (
            set(calls[key].dropna()) for key in ("call_type", "priority")
        )
        self._zones, main_type = zones, behaviour.main_type
        types = sorted({main_type, *(unit.type for unit in behaviour.all_units)})
        self._types = sorted(types, key=lambda name: name != main_type)
        self._classes = {
            word: list(filter(is_of, self._types)) for word, is_of in UNIT_CLASSES.items()
        }
        if self._types == [UNTYPED]:
            self._classes = {word: [] for word in UNIT_CLASSES} | {"engine": self._types}
        self.notes: list[Note] = []
        self.defaults = DefaultStandards()

    def criteria(self, entries: Sequence[StandardSettings]) -> list[Criterion]:
        """Return the criteria that some entries of `standards` state, in order.

        Raises:
            InputError: An entry is incomplete, or names something that the study lacks.
        """
        named = [entry for entry in entries if entry.name or entry.preset]
        for entry in entries:
            if entry not in named:
                self._change_default(entry)
        if not named:
            return []
        by_name: dict[str, Criterion] = {}
        stated: set[str] = set()
        for entry in named:
            if entry.preset:
                preset = {c.name.casefold(): c for c in self._preset(entry.preset)}
                by_name |= {key: c for key, c in preset.items() if key not in by_name}
                continue
            if (key := str(entry.name).casefold()) in stated:
                raise InputError(f"standards: two are named '{entry.name}'. Rename one of them.")
            stated.add(key)
            by_name[key] = self._stated(entry, by_name.get(key), [c.name for c in by_name.values()])
        criteria = self._measurable(list(by_name.values()))
        if not any(criterion.measure == "first" for criterion in criteria):
            self.notes.append(
                Note(
                    "None of the department's standards is for the first unit. So changes are "
                    "compared by the default limit for it."
                )
            )
        elif self.defaults.first_s:
            self.notes.append(
                Note(
                    "",
                    "The first unit's limit with no name in `standards` is not used.",
                )
            )
        return criteria

    def _change_default(self, entry: StandardSettings) -> None:
        arrival = "force" if entry.people else entry.measure or "first"
        changes: dict[str, Any] = {f"{arrival}_s": entry.within_s, "force_people": entry.people}
        if entry.unit_types:
            changes["unit_types"] = self._unit_types(entry.unit_types, "standards")
        self.defaults = replace(self.defaults, **{k: v for k, v in changes.items() if v})

    def _preset(self, name: str) -> list[Criterion]:
        settings, has_dispatch = self._settings, self._behaviour.has_dispatch
        self.notes.append(
            Note(
                f"The numbers of {name.upper().replace('_', ' ')} are from secondary sources, so "
                "check them against your own copy."
            )
        )
        if name == "nfpa_1710":
            engines = self._default_types()
            classes = self._classes | {"engine": engines}
            return nfpa_1710(
                settings, has_dispatch, self._call_types, classes, self.defaults.force_people
            )
        if not self._zones:
            raise InputError(f"standards: {name} {_NO_ZONES}")
        criteria, notes = nfpa_1720(settings, has_dispatch, self._call_types), self.notes
        named = [zone for criterion in criteria[:-1] for zone in criterion.zones or ()]
        spelled = find_labels(named, self._zones, "zone", f"standards, {name}", notes)
        spelled += [zone for zone in self._zones if zone.casefold() == "remote"]
        return [
            c.model_copy(update={"zones": [z for z in spelled if [z.casefold()] == c.zones]})
            for c in criteria
        ]

    def _stated(
        self, entry: StandardSettings, of_preset: Criterion | None, earlier: list[str]
    ) -> Criterion:
        """Return an entry as a criterion of its own, or as a change to a preset's."""
        setting = f"standards, '{entry.name}'"
        if of_preset is None and entry.within_s is None and entry.people is None:
            change = f" Or name a standard to change. {suggest_choice(entry.name, earlier)}"
            raise InputError(f"{setting}: give its limit in `within_s`.{change if earlier else ''}")
        if entry.zone and not self._zones:
            raise InputError(f"{setting} {_NO_ZONES}")
        fields = entry.model_dump(
            exclude_none=True, exclude={"call_type", "priority", "zone", "unit_types"}
        )
        for key, names, known, what in (
            ("call_types", entry.call_type, self._call_types, "type of call"),
            ("priorities", entry.priority, self._priorities, "priority"),
            ("zones", entry.zone, self._zones, "zone"),
        ):
            if names:
                fields[key] = find_labels(names, known, what, setting, self.notes)
        if entry.unit_types:
            fields["unit_types"] = self._unit_types(entry.unit_types, setting)
        if entry.people:
            fields["measure"] = "force"
        if of_preset:
            return of_preset.model_copy(update=fields | {"name": of_preset.name})
        unit_types = None if entry.people else self._default_types()
        if entry.measure == "ladder" and not entry.unit_types:
            unit_types = self._unit_types(["ladder"], setting)
        defaults = {"measure": "first", "within_s": None, "share": self._target_share}
        return Criterion.model_validate(defaults | {"unit_types": unit_types} | fields)

    def _default_types(self) -> list[str]:
        return self.defaults.unit_types or [self._behaviour.main_type]

    def _unit_types(self, names: list[str], setting: str) -> list[str]:
        """Return the fleet's types for some names: its own, a class such as ladder, or any."""
        found = []
        for name in names:
            word = name.casefold()
            types = [unit_type for unit_type in self._types if unit_type.casefold() == word]
            types = types or (self._types if word == "any" else self._classes.get(word, []))
            try:
                found += types or [find_label(name, self._types, "type of unit")]
            except InputError as error:
                raise InputError(f"{setting}: {error}") from None
        return list(dict.fromkeys(found))

    def _measurable(self, criteria: list[Criterion]) -> list[Criterion]:
        """Return the criteria that the records can tell, and note the others."""
        behaviour = self._behaviour
        lacks: dict[Note, Callable[[Criterion], bool]] = {
            Note("no type of call is named as such a call.", "List those under `call_type`."): (
                lambda c: c.call_types == []
            ),
            Note("the study has no such zone."): lambda c: c.zones == [],
            Note("the records have no time of dispatch."): (
                lambda c: c.measure == "processing" and not behaviour.has_dispatch
            ),
            Note("the records have no time of leaving the station."): (
                lambda c: c.measure in ("turnout", "travel") and not behaviour.has_turnout
            ),
        }
        for reason, applies in lacks.items():
            if names := [f"'{c.name}'" for c in criteria if applies(c)]:
                cause = f"{listed(names)} cannot be judged, since {reason.cause}"
                self.notes.append(Note(cause, reason.fix))
                criteria = [c for c in criteria if not applies(c)]
        return criteria
