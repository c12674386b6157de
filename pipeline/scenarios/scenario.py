"""A scenario, the changes that it can list, and its YAML file. This module needs no study."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.settings import Settings, parse_settings, suggest_choice
from pipeline.yaml_files import read_yaml, yaml_comment, yaml_line

SCENARIO_FORMAT = 1
SUFFIXES = (".yaml", ".yml")
_KEYS = ["name", "changes", "format_version"]


class ChangeError(InputError):
    """One of a scenario's changes cannot be made.

    Attributes:
        reason: Why not, without the words that name the change.
        position: The change's position in the list, from 0.
    """

    def __init__(self, label: str, reason: str, position: int) -> None:
        """Keep all three as arguments, so that the error can pass between processes."""
        super().__init__(label, reason, position)
        self.reason, self.position = reason, position

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.reason}"


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _as_text(given: Any) -> Any:
    return ", ".join(map(str, given)) if isinstance(given, list | tuple) else given


def _bare(key: str) -> BeforeValidator:
    """Let a bare value stand for a mapping with this one key."""
    return BeforeValidator(lambda given: {key: given} if isinstance(given, str | int) else given)


Name = Annotated[str, Field(min_length=1)]
Names = Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]
Seconds = Annotated[float, Field(ge=-3600, le=3600)]


class Change(Settings):
    """One entry in a scenario's list.

    Attributes:
        kind: The key that names it there.
        bare_key: The field that a bare value stands for, as in `close: 7`.
    """

    kind: ClassVar[str]
    bare_key: ClassVar[str | None] = None

    def to_entry(self) -> dict[str, Any]:
        """Return the change as a scenario file has it."""
        fields = self.model_dump(mode="json", by_alias=True, exclude_unset=True)
        return {
            self.kind: next(iter(fields.values())) if list(fields) == [self.bare_key] else fields
        }


class HoursAndDays(Settings):
    """Some hours on some days. With neither, it is the whole week."""

    hours: str | None = None
    days: Annotated[str | None, BeforeValidator(_as_text)] = None


class StatedCrew(HoursAndDays):
    """How a unit is crewed at some times. What is not given stays as it was fitted."""

    crew: float | None = Field(None, ge=0, le=99)
    turnout_s: float | None = Field(None, gt=0, le=3600)
    no_answer: float | None = Field(None, ge=0, le=1)


class Duty(HoursAndDays):
    """A unit's people, and when they are on duty."""

    crew: float | None = Field(None, ge=0, le=99)
    crewing: Annotated[list[StatedCrew], BeforeValidator(_as_list)] | None = None


class NewUnit(Duty):
    """A unit that is added. By default it is of the type that most stations have."""

    type: Name | None = None
    name: Name | None = None


class Place(Settings):
    """Where a station goes: a site of the study, or a longitude and latitude."""

    name: Name | None = None
    site: int | Name | None = None
    at: tuple[float, float] | None = None
    units: Annotated[list[Annotated[NewUnit, _bare("type")]], BeforeValidator(_as_list)] | None = (
        None
    )

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.site is None) == (self.at is None):
            raise ValueError("give either `site: NUMBER` or `at: [longitude, latitude]`")
        if self.at and (abs(self.at[0]) > 180 or abs(self.at[1]) > 90):
            raise ValueError(f"`at` is [longitude, latitude] in degrees, not {list(self.at)}")
        return self


class Close(Change):
    """Close a station. Its units go out of service, unless `units_to` names another station."""

    kind, bare_key = "close", "station"
    station: Name
    units_to: Name | None = None


class Open(Place, Change):
    """Open a station, with one unit of the commonest type unless `units` lists them."""

    kind, bare_key = "open", "site"


class Move(Change):
    """Move a station with its units. Any that `to` lists are added to them."""

    kind = "move"
    station: Name
    to: Annotated[Place, _bare("site")]


class AddUnit(NewUnit, Change):
    """Add a unit to a station."""

    kind, bare_key = "add_unit", "station"
    station: Name


class RemoveUnit(Change):
    """Take a unit out of service."""

    kind, bare_key = "remove_unit", "unit"
    unit: Name


class SetUnit(Duty, Change):
    """Change a unit's station, crew, hours or days."""

    kind = "set_unit"
    unit: Name
    station: Name | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.model_fields_set == {"unit"}:
            raise ValueError("give the unit's new station, crew, hours or days")
        return self


class Turnout(HoursAndDays, Change):
    """Add seconds to turnout, or crew some stations as another is crewed."""

    kind = "turnout"
    by_s: Seconds | None = None
    stations: Names | None = None
    like: Name | None = None

    @model_validator(mode="after")
    def _by_seconds_or_like_another(self) -> Self:
        if (self.by_s is None) == (self.like is None):
            raise ValueError(
                "give either `by_s`, such as -15 for a turnout that is 15 seconds quicker, or "
                "`like` with the station to be crewed like"
            )
        if self.like is None and (self.hours or self.days):
            raise ValueError("`hours` and `days` go with `like`. For a crew on duty, use `staff`")
        return self


class Staff(HoursAndDays, Change):
    """Put a crew on duty in a station, which always answers and turns out quickly."""

    kind, bare_key = "staff", "station"
    station: Name
    crew: float | None = Field(None, ge=0, le=99)
    turnout_s: float | None = Field(None, gt=0, le=3600)


class Processing(Change):
    """Add seconds to the time from each call to its dispatch."""

    kind = "processing"
    by_s: Seconds


class Dispatch(Change):
    """Send the closest free unit, or go by the run order that was fitted to the records."""

    kind, bare_key = "dispatch", "rule"
    rule: Literal["closest", "fitted"]


class ResponseRule(Change):
    """Send another type of unit, or none, to some calls."""

    kind = "response"
    priority: Names | None = None
    call_type: Names | None = None
    replace: Name
    replacement: Name | None = Field(alias="with")


class RoadChange(Change):
    """Close the roads along the lines of one file, or add the roads of another."""

    kind = "roads"
    closed: Name | None = None
    added: Name | None = None
    crs: str | None = None

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if not (self.closed or self.added):
            raise ValueError("give `closed` or `added`, with a file of lines")
        return self


class CallVolume(Change):
    """Multiply the number of calls."""

    kind = "calls"
    factor: float = Field(gt=0, le=10)


CHANGES: dict[str, type[Change]] = {
    change.kind: change
    for change in (
        *(Close, Open, Move, AddUnit, RemoveUnit, SetUnit),
        *(Staff, Turnout, Processing, Dispatch, ResponseRule, RoadChange, CallVolume),
    )
}


class Scenario:
    """Today's department with a list of changes, which are applied in order.

    The form of each change is checked here. Its stations and units are looked up when a study
    evaluates it.

    Args:
        name: What tables and the report call it.
        changes: A mapping for each change, as in a scenario file, such as
            `[{"close": 7}, {"turnout": {"by_s": -15}}]`. With none, it is today's department.

    Raises:
        InputError: A change is not understood. The message names it, and the nearest valid key.
    """

    def __init__(
        self, name: str = "Scenario", changes: Iterable[Mapping[str, Any] | Change] = ()
    ) -> None:
        self.name = str(name)
        self._path: Path | None = None
        self._changes = self._parsed(changes)

    @property
    def changes(self) -> list[dict[str, Any]]:
        """A mapping for each change, as in a scenario file."""
        return [change.to_entry() for change in self._changes]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a scenario file. The name of a road file in it counts from the file's own folder.

        Args:
            path: A YAML file with `changes`, and perhaps a `name`. The default name is the file's.

        Raises:
            InputError: The file is missing, or is not a scenario.
        """
        file = Path(path)
        return cls._of(read_yaml(file, keep_number_signs=True), file)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """Make a scenario from a mapping with `changes`, and perhaps a `name`.

        Raises:
            InputError: The mapping is not a scenario.
        """
        return cls._of(content, None)

    def to_dict(self) -> dict[str, Any]:
        """Return the `name` and the `changes`, as `from_dict` takes them."""
        return {"name": self.name, "changes": self.changes}

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario as a YAML file, which `read` and `firesite evaluate` take."""
        write_text(scenario_text(self, Path(path).parent), Path(path))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Scenario({self.name!r}, {self.changes!r})"

    @classmethod
    def _of(cls, content: Mapping[str, Any], path: Path | None) -> Self:
        scenario = cls(content.get("name") or (path.stem if path else "Scenario"))
        scenario._path, source = path and path.absolute(), path or "The scenario"
        for key in content:
            if key in CHANGES:
                raise InputError(f"{source}: list `{key}` under `changes`, after a dash.")
            if key not in _KEYS:
                raise InputError(
                    f"{source} has an unknown key '{key}'. {suggest_choice(key, _KEYS)}"
                )
        if content.get("format_version", SCENARIO_FORMAT) != SCENARIO_FORMAT:
            raise InputError(f"{source} was made by a newer firesite. Upgrade to open it.")
        if "changes" not in content:
            raise InputError(f"{source} needs `changes`: a list such as [{{close: 7}}].")
        scenario._changes = scenario._parsed(content["changes"] or [])
        return scenario

    def _parsed(self, entries: Iterable[Mapping[str, Any] | Change]) -> list[Change]:
        if isinstance(entries, Mapping | str) or not isinstance(entries, Iterable):
            raise InputError(f"{_label(self)}: `changes` must be a list, with a dash before each.")
        return [
            _parse(entry, f"{_label(self)}, change {number}")
            for number, entry in enumerate(entries, 1)
        ]


def _label(scenario: Scenario) -> str:
    return scenario._path.name if scenario._path else f"Scenario '{scenario.name}'"


def _parse(entry: Mapping[str, Any] | Change, label: str) -> Change:
    if isinstance(entry, Change):
        return entry
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise InputError(
            f"{label} must be one change with its settings, as in `close: {{station: 7}}`, not "
            f"{entry!r}. Give each change a dash of its own, and indent its settings below it."
        )
    ((kind, settings),) = entry.items()
    if (change := CHANGES.get(kind)) is None:
        raise InputError(
            f"{label}: there is no change '{kind}'. {suggest_choice(kind, list(CHANGES))}"
        )
    if change.bare_key and not isinstance(settings, Mapping | None):
        settings = {change.bare_key: settings}
    try:
        return parse_settings(change, settings, f"{label} ({kind})")
    except InputError as error:  # a change is no file, and so has no top level
        raise InputError(str(error).replace("top level: ", "")) from None


def labelled_changes(scenario: Scenario) -> Iterator[tuple[str, Change]]:
    """Yield each change as a record, after the words by which a message names it."""
    for number, change in enumerate(scenario._changes, 1):
        yield f"{_label(scenario)}, change {number} ({change.kind})", change


def with_each_change(scenario: Scenario, edit: Callable[[Change], Change]) -> Scenario:
    """Return a copy with each change edited, whose road files count from the same folder."""
    edited = Scenario(scenario.name, map(edit, scenario._changes))
    edited._path = scenario._path
    return edited


def with_roads(
    scenario: Scenario, closed: str | None, added: str | None, crs: str | None
) -> Scenario:
    """Return a copy that also closes or adds the roads of files in the working directory."""
    names = {key: name for key, name in (("closed", closed), ("added", added)) if name}
    if scenario._path:  # whose folder the names would otherwise count from
        names = {key: str(Path(name).absolute()) for key, name in names.items()}
    change = RoadChange.model_validate(names | ({"crs": crs} if crs else {}))
    edited = Scenario(scenario.name, [*scenario._changes, change])
    edited._path = scenario._path
    return edited


def locate_file(scenario: Scenario, name: str, study_folder: Path) -> Path:
    """Return the path of a file that a scenario names.

    It counts from the scenario file's folder, or from the working directory if the scenario has
    no file. If it is not there, it counts from the study folder.
    """
    file = Path(name.replace("\\", "/")).expanduser()
    beside = (scenario._path.parent if scenario._path else Path()) / file
    return study_folder / file if not beside.exists() and (study_folder / file).exists() else beside


def with_road_names(
    scenario: Scenario, study_folder: Path, name_of: Callable[[Path], str]
) -> Scenario:
    """Return a copy in which each file of roads has the name that `name_of` gives its path."""

    def renamed(change: Change) -> Change:
        if not isinstance(change, RoadChange):
            return change
        names = {key: name for key in ("closed", "added") if (name := getattr(change, key))}
        paths = {key: locate_file(scenario, name, study_folder) for key, name in names.items()}
        return change.model_copy(update={key: name_of(path) for key, path in paths.items()})

    return Scenario(scenario.name, map(renamed, scenario._changes))


def road_files(scenario: Scenario, study_folder: Path) -> list[Path]:
    """Return the path of every file of roads that a scenario reads."""
    roads = [change for change in scenario._changes if isinstance(change, RoadChange)]
    names = [name for change in roads for name in (change.closed, change.added) if name]
    return [locate_file(scenario, name, study_folder) for name in names]


def scenario_files(folder: Path) -> list[Path]:
    """Return the scenario files directly in a folder, by name. The folder need not exist."""
    files = folder.glob("[!.]*")
    return sorted(file for file in files if file.suffix.lower() in SUFFIXES and file.is_file())


def scenario_text(scenario: Scenario, folder: Path, comments: Sequence[str] = ()) -> str:
    """Return the text of a scenario file.

    Args:
        scenario: The scenario.
        folder: Where the file will be. The names of road files are rewritten to count from there.
        comments: A sentence to stand above each change.
    """
    lines = [f"format_version: {SCENARIO_FORMAT}", f"name: {yaml_line(scenario.name)}"]
    lines.append("changes:" if scenario._changes else "changes: []")
    for change, comment in zip_longest(scenario._changes, comments):
        if isinstance(change, RoadChange):
            change = _seen_from(folder, change, scenario)
        if comment:
            lines.append(f"  {yaml_comment(comment)}")
        lines.append(f"  - {yaml_line(change.to_entry())[1:-1]}")
    return "\n".join([*lines, ""])


def _seen_from(folder: Path, change: RoadChange, scenario: Scenario) -> RoadChange:
    names = {}
    for key, name in (("closed", change.closed), ("added", change.added)):
        if name and not Path(name).is_absolute():
            file = locate_file(scenario, name, Path())
            names[key] = Path(os.path.relpath(file, folder)).as_posix() if file.exists() else name
    return change.model_copy(update=names)
