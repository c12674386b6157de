"""Turn `standards` into criteria: expand the presets, and look up every name in the records."""

from collections.abc import Callable, Collection, Sequence

import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import listed
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.fleet import (
    UNIT_CLASSES,
    UNTYPED,
)
from pipeline.replay.labels import find_label, find_labels
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standards import presets
from pipeline.replay.standards.settings import StandardSettings
from pipeline.replay.standards.standard import Criterion
from pipeline.settings import suggest_choice

_NO_ZONES = "needs zones. Give inputs.zones, or inputs.population for zones by density."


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
        self.notes: list[str] = []

    def criteria(self, entries: Sequence[StandardSettings]) -> list[Criterion]:
        """Return the criteria that some entries of `standards` state, in order.

        Raises:
            InputError: An entry is incomplete, or names something that the study lacks.
        """
        by_name: dict[str, Criterion] = {}
        stated: set[str] = set()
        for entry in entries:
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
                "None of the department's standards is for the first unit. So changes are "
                "compared by the default limit for it."
            )
        elif self._settings.first_s:
            self.notes.append("`replay.first_s` is not used, since `standards` sets the limits.")
        return criteria

    def _preset(self, name: str) -> list[Criterion]:
        settings, has_dispatch = self._settings, self._behaviour.has_dispatch
        self.notes.append(
            f"The numbers of {name.upper().replace('_', ' ')} are from secondary sources, so check "
            "them against your own copy."
        )
        if name == "nfpa_1710":
            engines = self._default_types()
            classes = self._classes | {"engine": engines}
            return presets.nfpa_1710(settings, has_dispatch, self._call_types, classes)
        if not self._zones:
            raise InputError(f"standards: {name} {_NO_ZONES}")
        criteria, notes = presets.nfpa_1720(settings, has_dispatch, self._call_types), self.notes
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
        defaults = {"measure": "first", "within_s": None, "share": self._target_share}
        return Criterion.model_validate(defaults | {"unit_types": unit_types} | fields)

    def _default_types(self) -> list[str]:
        names = self._settings.unit_types or [self._behaviour.main_type]
        return self._unit_types(names, "replay.unit_types")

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
        lacks: dict[str, Callable[[Criterion], bool]] = {
            "no type of call is named as such a call. List those under `call_type`": (
                lambda c: c.call_types == []
            ),
            "the study has no such zone": lambda c: c.zones == [],
            "the records have no time of dispatch": (
                lambda c: c.measure == "processing" and not behaviour.has_dispatch
            ),
            "the records have no time of leaving the station": (
                lambda c: c.measure in ("turnout", "travel") and not behaviour.has_turnout
            ),
        }
        for reason, applies in lacks.items():
            if names := [f"'{c.name}'" for c in criteria if applies(c)]:
                self.notes.append(f"{listed(names)} cannot be judged, since {reason}.")
                criteria = [c for c in criteria if not applies(c)]
        return criteria
