"""A scenario, and the YAML file that holds one. This module needs no study."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, Self

from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.scenarios.changes import CHANGES, Change, RoadChange
from pipeline.settings import parse_settings, suggest_choice
from pipeline.yaml_files import read_yaml, yaml_comment, yaml_line

SCENARIO_FORMAT = 1
SUFFIXES = (".yaml", ".yml")
_KEYS = ["name", "changes", "format_version"]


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


def locate_file(scenario: Scenario, name: str, study_folder: Path) -> Path:
    """Return the path of a file that a scenario names.

    It counts from the scenario file's folder, or from the working directory if the scenario has
    no file. If it is not there, it counts from the study folder.
    """
    file = Path(name.replace("\\", "/")).expanduser()
    beside = (scenario._path.parent if scenario._path else Path()) / file
    return study_folder / file if not beside.exists() and (study_folder / file).exists() else beside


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
