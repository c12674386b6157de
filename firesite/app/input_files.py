"""The files that the user has chosen for a study, and how each of them is read.

A choice waits in data/app/inputs.json until it is used, so that params.yaml is never left wrong.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from firesite.app.drafts import AppFile
from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError, ReadingQuestion
from pipeline.inputs.file_lists import TAGGED_SUFFIXES, files_of
from pipeline.inputs.settings import AddressSource, Inputs, RoadSource, Source
from pipeline.settings import parse_settings
from pipeline.study.folder import Paths, StudyFolder

if TYPE_CHECKING:  # the readers are loaded late, since a finished study opens without them
    from pipeline.study.inspection import Inspection

Keys = dict[str, Any]
MOST_LABELS = 40
_POSITION = {"x": "Longitude or easting", "y": "Latitude or northing", "address": "Address"}


class Kind(NamedTuple):
    """An input that the app can be given.

    Attributes:
        title: What the user calls it.
        hint: What it is for.
        columns: The label of each key that names one of its columns.
        shape: The kind of shapes in it, which picks the layer in a file of several.
    """

    title: str
    hint: str
    columns: dict[str, str]
    shape: str = "Point"


# In the order of reading, since the roads and the boundary help to place the rest.
KINDS = {
    "roads": Kind(
        "Streets",
        "The county's centre lines, or an extract of OpenStreetMap.",
        {
            "class_column": "Class of road",
            "direction_column": "One-way mark",
            "speed_column": "Speed limit",
        },
        "LineString",
    ),
    "boundary": Kind("Boundary", "Without one, the study takes the calls' outline.", {}, "Polygon"),
    "addresses": Kind(
        "Address points", "For calls that have an address and no position.", _POSITION
    ),
    "incidents": Kind(
        "Calls",
        "The export from dispatch or the records system. A row for each unit sent tells most.",
        {
            "id": "Incident number",
            "time": "Time of the call",
            **_POSITION,
            "call_type": "Type of call",
            "priority": "Priority",
            "unit": "Unit",
            "unit_type": "Type of unit",
            "station": "Station",
            "dispatch": "Dispatched",
            "en_route": "En route",
            "arrival": "Arrived",
            "clear": "Free again",
        },
    ),
    "stations": Kind(
        "Stations",
        "The list may include the neighbours'. You can correct it in the next step.",
        {"name": "Name", "id": "Code in the calls", **_POSITION, "agency": "Department"},
    ),
    "districts": Kind(
        "Districts",
        "Wards or the like. Without them, each station's area is one.",
        {"name": "Name"},
        "Polygon",
    ),
    "population": Kind(
        "Population", "Census areas. NFPA 1720 needs them.", {"people": "People"}, "Polygon"
    ),
    "risks": Kind(
        "Risks", "Hospitals and other places that must be reached in time.", {"name": "Name"}
    ),
}
REQUIRED = ("roads", "incidents")


class Choices(AppFile):
    """What the user has chosen and not yet used.

    Attributes:
        name: The name of a study that is yet to be made.
        inputs: The settings of each input that differs from params.yaml, or None to remove it.
        acquire: The download of a town that was named.
    """

    name: str = ""
    inputs: dict[str, Keys | None] = {}  # noqa: RUF012
    acquire: Keys = {}  # noqa: RUF012


@dataclass(frozen=True)
class FileReading:
    """How one input was read. It has an inspection, a question or an error.

    Attributes:
        settings: Its keys under `inputs`.
        inspection: What was found.
        question: What the reader needs to be told.
        error: Why it cannot be read.
        samples: The different values in each of its columns, up to `MOST_LABELS` and one more.
    """

    settings: Keys
    inspection: "Inspection | None" = None
    question: ReadingQuestion | None = None
    error: str = ""
    samples: dict[str, list[str]] = field(default_factory=dict)

    @property
    def paths(self) -> list[str]:
        """The paths of its files, from the study folder."""
        return as_list(self.settings["path"])

    @property
    def labels(self) -> dict[str, list[str]]:
        """The values of each column that has only a few, and so can sort the rows into kinds."""
        few = {c: found for c, found in self.samples.items() if 1 < len(found) <= MOST_LABELS}
        kept = self.settings.get("where") or {}
        return {c: sorted({*few.get(c, ()), *kept.get(c, ())}) for c in few | kept}

    def column(self, key: str) -> Any:
        """Return the column that a key names, or that was detected for it."""
        detected = self.inspection.facts["params"] if self.inspection else {}
        return (detected | self.settings).get(key)


def _first_values(cells: pd.Series) -> list[str]:
    return list(cells.dropna().unique()[: MOST_LABELS + 1])


def as_list(path: str | list[str]) -> list[str]:
    """Return the `path` of an input, which may be one or several, as a list."""
    return [path] if isinstance(path, str) else path


class InputFiles:
    """One study's inputs, as params.yaml has them and as the user has since chosen."""

    def __init__(self, folder: Path) -> None:
        """Work in this folder, which need not be a study yet."""
        self._folder, self._file = folder, folder / Paths.app / "inputs.json"
        self._read: dict[str, tuple[str, FileReading]] = {}
        self.lock = threading.RLock()

    @property
    def choices(self) -> Choices:
        """What waits to be used."""
        return Choices.open(self._file)

    @property
    def name(self) -> str:
        """The name for a new study."""
        return self.choices.name or self._folder.name

    def remember(self, **fields: Any) -> None:
        """Set some fields of `Choices`."""
        with self.lock:
            self.choices.model_copy(update=fields).write(self._file)

    def choose(self, kind: str, settings: Keys | None) -> None:
        """Give an input these settings, or with None take it away."""
        with self.lock:
            self.remember(inputs=self.choices.inputs | {kind: settings})

    def forget_choices(self) -> None:
        """Go back to what params.yaml says."""
        self._file.unlink(missing_ok=True)

    def settings(self) -> dict[str, Keys]:
        """Return the settings of each input that there is."""
        stated: dict[str, Keys | None] = {}
        if (self._folder / Paths.params).exists():
            inputs = StudyFolder.open(self._folder).params.inputs
            stated = inputs.model_dump(mode="json", exclude_defaults=True, include=set(KINDS))
        return {kind: keys for kind, keys in (stated | self.choices.inputs).items() if keys}

    def readings(self) -> dict[str, FileReading]:
        """Read each input, unless neither it nor what places it has changed since the last time."""
        with self.lock:
            settings, found = self.settings(), dict[str, FileReading]()
            for kind in filter(settings.__contains__, KINDS):
                helpers = [name for name in ("roads", "boundary", "addresses") if name in found]
                key = repr([self._state(settings[name]) for name in (kind, *helpers)])
                if self._read.get(kind, ("",))[0] != key:
                    self._read[kind] = key, self._reading(kind, settings[kind], found)
                found[kind] = self._read[kind][1]
            return found

    def _state(self, settings: Keys) -> tuple[Keys, list[int]]:
        files = [file for file in self._files(settings) if file.exists()]
        return settings, [file.stat().st_mtime_ns for file in files]

    def _files(self, settings: Keys) -> Iterator[Path]:
        for path in as_list(settings["path"]):
            yield from (self._folder / file for file in files_of(path, self._folder))

    def _located(self, kind: str, settings: Keys) -> Source:
        given = {"incidents": "calls", "roads": "roads", kind: settings}
        source: Source = getattr(parse_settings(Inputs, given, "That choice"), kind)
        return source.within(self._folder.joinpath)

    def _reading(self, kind: str, settings: Keys, earlier: dict[str, FileReading]) -> FileReading:
        from pipeline.inputs.addresses.locator import Locator
        from pipeline.study.inspection import inspect_file

        read = {name: one for name, one in earlier.items() if one.inspection}
        roads, points = (
            self._located(name, read[name].settings) if name in read else None
            for name in ("roads", "addresses")
        )
        assert isinstance(roads, RoadSource | None) and isinstance(points, AddressSource | None)
        placing = next(
            (read[name].inspection for name in ("boundary", "roads") if name in read), None
        )
        near = None
        if placing:
            west, south, east, north = placing.facts["bbox"]
            near = west, south, east + 360 * (east < west), north
        samples = self._samples(kind, settings)
        try:
            located = self._located(kind, settings).model_dump(exclude_defaults=True)
            locate = Locator(roads, points) if roads or points else None
            found = inspect_file(kind, located, self._timezone(), locate, near)
        except AmbiguousInputError as error:
            return FileReading(settings, question=error.question, samples=samples)
        except InputError as error:
            return FileReading(settings, error=self._shortened(str(error)), samples=samples)
        return FileReading(settings, found, samples=samples)

    def _timezone(self) -> str | None:
        is_study = (self._folder / Paths.params).exists()
        return StudyFolder.open(self._folder).params.study.timezone if is_study else None

    def _samples(self, kind: str, settings: Keys) -> dict[str, list[str]]:
        """Return the first values in each column of an input's first file, if it is a table."""
        from pipeline.inputs.tables import open_table

        path = str(next(self._files(settings), ""))
        if KINDS[kind].columns and not path.lower().endswith(TAGGED_SUFFIXES):
            keys = {key: settings.get(key) for key in ("layer", "encoding")}
            with suppress(InputError):  # the reading itself says what is wrong
                source = parse_settings(Source, {"path": path} | keys, "That choice")
                table = open_table(source, KINDS[kind].shape)
                return {c: _first_values(table.text(c)) for c in table.columns}
        return {}

    def _shortened(self, message: str) -> str:
        return message.replace(f"{self._folder}{os.sep}", "")
