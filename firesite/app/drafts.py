"""Keep the scenario that is being edited, the saved ones and the deleted ones, all in the study.

Nothing is held in the browser or in memory, so a reload, a second tab or a restart loses nothing.
"""

import os
import re
import time
from collections.abc import Iterable, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any, Self

from pipeline.errors import InputError
from pipeline.files import atomic, copy_path
from pipeline.scenarios.scenario import Scenario, scenario_files, scenario_text, with_road_names
from pipeline.stored import Stored
from pipeline.study.folder import Paths, path_from_study

APP_FORMAT = 1
UNNAMED = "New scenario"
_MOST_UNDOS, _MOST_CHANGES, _LONGEST_NAME = 200, 300, 100
_LONGEST_STEM = 60
_DEVICE_NAMES = r"con|prn|aux|nul|com\d|lpt\d"  # which no file may have on Windows
Entry = dict[str, Any]


class AppFile(Stored):
    """A file in data/app. It may be absent, and then has its defaults."""

    format_version: int = APP_FORMAT

    @classmethod
    def open(cls, path: Path) -> Self:
        """Return the file's content.

        Raises:
            InputError: The file is damaged, or is of a newer firesite.
        """
        content = cls.read(path) if path.exists() else cls()
        if content.format_version > APP_FORMAT:
            raise InputError(f"{path} is of a newer firesite. Upgrade to open it.")
        return content

    def write(self, path: Path) -> None:
        """Write the file, with its format's version."""
        Stored.write(self.model_copy(update={"format_version": APP_FORMAT}), path)


class Draft(Stored):
    """A scenario as the app holds it. Its road files count from the study folder.

    Attributes:
        name: Its name.
        changes: Its changes, as a scenario file has them.
        file: The name of the file in `scenarios` that it came from or was saved to.
    """

    name: str = UNNAMED
    changes: list[Entry] = []  # noqa: RUF012
    file: str | None = None


class History(AppFile):
    """The draft, with its earlier forms and those that were undone.

    Attributes:
        revision: A number that rises with each edit, by which a second tab knows that it is behind.
    """

    revision: int = 0
    draft: Draft = Draft()
    earlier: list[Draft] = []  # noqa: RUF012
    undone: list[Draft] = []  # noqa: RUF012


class Found(AppFile):
    """The result of the latest search, with the best scenario first."""

    title: str = ""
    drafts: list[Draft] = []  # noqa: RUF012
    notes: list[str] = []  # noqa: RUF012

    @classmethod
    def of(cls, title: str, scenarios: Iterable[Scenario], notes: Sequence[str]) -> Self:
        """Return the result of a search that found these scenarios."""
        drafts = [Draft(name=scenario.name, changes=scenario.changes) for scenario in scenarios]
        return cls(title=title, drafts=drafts, notes=list(notes))


def file_stem(name: str) -> str:
    """Return a name for a file or a folder that every system allows, from any text."""
    stem = re.sub(r"\W+", "_", name.casefold()).strip("_")[:_LONGEST_STEM]
    return f"{stem}_1" if re.fullmatch(_DEVICE_NAMES, stem) else stem or "unnamed"


def free_path(path: Path) -> Path:
    """Return a path, or else the first of NAME_2, NAME_3 and so on that is not taken."""
    others = (path.with_stem(f"{path.stem}_{number}") for number in count(2))
    return next(name for name in chain([path], others) if not name.exists())


class Scenarios:
    """One study's draft and its scenario files."""

    def __init__(self, folder: Path) -> None:
        """Work in this study folder. Nothing is written until something is edited."""
        self._folder, paths = folder, Paths(folder)
        self._saved, self._deleted = paths.scenarios, paths.app / "deleted"
        self._history, self._found = paths.app / "draft.json", paths.app / "found.json"
        self.drawn_roads = paths.app / "roads"

    @property
    def history(self) -> History:
        """The draft and its history, as they now are on the disk."""
        return History.open(self._history)

    def edit(self, draft: Draft) -> None:
        """Make this the draft, in a way that can be undone.

        Raises:
            InputError: It has too many changes, or too long a name.
        """
        if len(draft.changes) > _MOST_CHANGES:
            raise InputError(f"A scenario in the app may have up to {_MOST_CHANGES} changes.")
        if len(draft.name) > _LONGEST_NAME:
            draft = draft.model_copy(update={"name": draft.name[:_LONGEST_NAME]})
        if dict(draft) != dict((old := self.history).draft):
            self._keep(old, draft, [*old.earlier, old.draft][-_MOST_UNDOS:], [])

    def clear(self) -> None:
        """Start again from today's department."""
        self.edit(Draft())

    def undo(self) -> None:
        """Go back to the draft as it was before the latest edit."""
        if (old := self.history).earlier:
            self._keep(old, old.earlier[-1], old.earlier[:-1], [*old.undone, old.draft])

    def redo(self) -> None:
        """Make the edit that was last undone."""
        if (old := self.history).undone:
            self._keep(old, old.undone[-1], [*old.earlier, old.draft], old.undone[:-1])

    def _keep(self, old: History, draft: Draft, earlier: list[Draft], undone: list[Draft]) -> None:
        new = History(revision=old.revision + 1, draft=draft, earlier=earlier, undone=undone)
        new.write(self._history)

    def scenario_of(self, draft: Draft) -> Scenario:
        """Return a draft as the library takes it, whatever the working directory."""
        entries = [
            {"roads": self._with_whole_paths(entry["roads"])} if "roads" in entry else entry
            for entry in draft.changes
        ]
        return Scenario(draft.name, entries)

    def _with_whole_paths(self, roads: Entry) -> Entry:
        keys = [key for key in ("closed", "added") if roads.get(key)]
        return roads | {key: str(self._folder / roads[key]) for key in keys}

    def draft_of(self, path: Path) -> Draft:
        """Return a scenario file as a draft."""
        scenario = with_road_names(
            Scenario.read(path), self._folder, lambda file: path_from_study(file, self._folder)
        )
        file = path.name if path.parent == self._saved else None
        return Draft(name=scenario.name, changes=scenario.changes, file=file)

    @property
    def saved(self) -> dict[str, Path]:
        """The files in `scenarios`, by name."""
        return {path.name: path for path in scenario_files(self._saved)}

    @property
    def deleted(self) -> dict[str, Path]:
        """The files that were deleted or saved over, by name, with the latest first."""
        return {path.name: path for path in reversed(scenario_files(self._deleted))}

    def is_saved(self, draft: Draft) -> bool:
        """Return whether a draft is just what its file holds."""
        path = self.saved.get(draft.file or "")
        try:
            return path is not None and dict(self.draft_of(path)) == dict(draft)
        except InputError:
            return False

    def save(self, name: str) -> None:
        """Write the draft to `scenarios`. Under a new name it gets a file of its own.

        Raises:
            InputError: It has no name, or another saved scenario has that name.
        """
        draft, name = self.history.draft, " ".join(name.split())[:_LONGEST_NAME]
        if name in ("", UNNAMED):
            raise InputError("Give the scenario a name, such as “Second engine at station 3”.")
        same = [path for path in self.saved.values() if name_in(path).casefold() == name.casefold()]
        if same and draft.file not in [path.name for path in same]:
            raise InputError(
                f"A saved scenario is already called “{name}”. Choose another name, or delete that "
                "one under Compare."
            )
        if self.is_saved(draft) and draft.name == name:
            return
        path = self.saved[str(draft.file)] if same else self._new_file(f"{file_stem(name)}.yaml")
        scenario = self.scenario_of(draft.model_copy(update={"name": name}))
        scenario = with_road_names(scenario, self._folder, self._kept_road_file)
        with atomic(path) as file:
            file.write_text(scenario_text(scenario, self._saved), encoding="utf-8", newline="\n")
            if path.exists():
                copy_path(path, self._place_among_the_deleted(path))
        self.edit(self.draft_of(path))

    def _kept_road_file(self, file: Path) -> str:
        """Return a road file's name from `scenarios`. A drawn one is copied there, for git."""
        if file.parent == self.drawn_roads:
            copy_path(file, file := self._saved / "roads" / file.name)
        name = path_from_study(file, self._folder)
        is_far = Path(name).is_absolute()
        return name if is_far else Path(os.path.relpath(file, self._saved)).as_posix()

    def delete(self, name: str) -> None:
        """Move a saved scenario to where `restore` finds it."""
        if path := self.saved.get(name):
            path.rename(self._place_among_the_deleted(path))

    def restore(self, name: str) -> None:
        """Bring a deleted scenario back, beside any that has since taken its file's name."""
        if path := self.deleted.get(name):
            path.rename(self._new_file(name.partition(" ")[2]))

    def _new_file(self, name: str) -> Path:
        self._saved.mkdir(exist_ok=True)
        return free_path(self._saved / name)

    def _place_among_the_deleted(self, path: Path) -> Path:
        self._deleted.mkdir(parents=True, exist_ok=True)
        return free_path(self._deleted / f"{time.strftime('%Y-%m-%d_%H%M%S')} {path.name}")

    @property
    def found(self) -> Found:
        """The result of the latest search."""
        return Found.open(self._found)

    def keep_found(self, found: Found) -> None:
        """Save the result of a search, in place of the one before."""
        found.write(self._found)


def name_in(path: Path) -> str:
    """Return the name of the scenario in a file, or the file's own if it cannot be read."""
    try:
        return Scenario.read(path).name
    except InputError:
        return path.name
