"""Tell whether a study's results still follow from its settings and files.

Each stage saves the settings that it used and a digest of each file that it read. Whatever gives
figures outside `dvc repro` first holds those against the settings and files of today.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files import file_md5, files_in, read_json, write_json
from pipeline.inputs.file_lists import files_of
from pipeline.messages import listed
from pipeline.settings import parse_settings
from pipeline.stored import Stored
from pipeline.study.folder import Paths, StudyFolder
from pipeline.study.params import Params, load_params
from pipeline.yaml_files import read_yaml, yaml_line

MADE_FROM_FORMAT = 1
_MOST_NAMED, _LONGEST_VALUE = 4, 40


class OutOfDateError(InputError):
    """A study's results no longer follow from its settings and files. Its argument says why."""

    def __str__(self) -> str:
        return f"The study's results are out of date: {self.args[0]}. Run `dvc repro` first."


class MadeFrom(Stored):
    """What one stage's results were made from.

    Attributes:
        settings: The value of each setting that it used, by its dotted key.
        reads: The digest of each file, folder or pattern that it read, by its path from the study.
        writes: The paths of its results.
        warnings: What it warned of, for the end of a run to list.
    """

    format_version: int
    settings: dict[str, Any]
    reads: dict[str, str | None]
    writes: list[str]
    warnings: tuple[str, ...] = ()


class Freshness:
    """Holds one study's results against its settings and files."""

    def __init__(self, study: StudyFolder) -> None:
        """Note the study's params.yaml as it is now."""
        self._study = study
        self._params_bytes = study.paths.params.read_bytes()
        self._used: dict[str, MadeFrom] = {}

    def record(self, keys: Iterable[str], reads: Iterable[str], writes: Iterable[str]) -> MadeFrom:
        """Return the record of a stage that is about to use these settings and files."""
        record = MadeFrom(
            format_version=MADE_FROM_FORMAT,
            settings={key: _setting_at(self._settings, key) for key in keys},
            reads={path: self._digest(path) for path in reads},
            writes=list(writes),
        )
        write_json(self._known_digests, self._study.paths.digests)
        return record

    def require(self, *stages: str) -> None:
        """Check the results of these stages, and of all that they were made from.

        A stage that has yet to run is passed over. So is an input that is absent, as it may be in
        a colleague's clone.

        Raises:
            InputError: A setting or a file has changed. The message says which.
        """
        self._require_the_same_params()
        changes, reruns = list[str](), list[str]()
        records = self._with_earlier_stages(stages)
        written = {path for record in records.values() for path in record.writes}
        for name, record in records.items():
            if self._used.setdefault(name, record) != record:
                raise InputError(
                    f"The stage {name} has been run again since this study was opened. Call "
                    "`open_study` again."
                )
            for key, value in record.settings.items():
                changes += _differences(key, value, _setting_at(self._settings, key))
            for path, digest in record.reads.items():
                if self._digest(path) in (digest, None):
                    continue
                if any(_overlap(path, output) for output in written):
                    reruns.append(f"{path} has changed since the stage {name} read it")
                else:
                    changes.append(f"{path} has changed")
        if changes or reruns:
            raise OutOfDateError(_some_of(changes or reruns[:1]))

    def is_report_behind(self) -> bool:
        """Return whether DVC last made the report from other settings, results or scenarios."""
        paths = self._study.paths
        stage = read_yaml(paths.lock).get("stages", {}).get("report") if paths.lock.exists() else {}
        if not stage:
            return not paths.report.exists()
        digests = {dep["path"]: dep["md5"] for dep in stage["deps"]}
        scenarios = digests.get(Paths.scenarios.as_posix())
        return (
            not paths.report.exists()
            or stage.get("params", {}).get(Paths.params.name) != read_yaml(paths.params)
            or scenarios != self._dvc_folder_digest(Paths.scenarios)
            or any(self._digest(path) != md5 for path, md5 in digests.items() if "." not in md5)
        )

    def _dvc_folder_digest(self, folder: Path) -> str:
        """Return the digest by which dvc.lock knows a folder."""
        top = self._study.root / folder
        names = sorted(file.relative_to(top).as_posix() for file in files_in(top))
        listing = [{"md5": self._file_digest(folder / name), "relpath": name} for name in names]
        return f"{hashlib.md5(json.dumps(listing).encode(), usedforsecurity=False).hexdigest()}.dir"

    def _require_the_same_params(self) -> None:
        path = self._study.paths.params
        if path.read_bytes() == self._params_bytes:
            return
        if changes := list(_differences("", self._settings, _dumped(load_params(path)))):
            raise InputError(
                f"params.yaml has been edited since this study was opened: {_some_of(changes)}. "
                "Run `dvc repro`, and call `open_study` again."
            )

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return _dumped(self._study.params)

    def _with_earlier_stages(self, stages: tuple[str, ...]) -> dict[str, MadeFrom]:
        """Return the records of these stages, and of those whose results they read, in turn."""
        files = sorted(self._study.paths.made_from.glob("*.json"))
        records = {}
        for file in files:
            with suppress(FileNotFoundError):  # DVC removes it as its stage starts
                records[file.stem] = MadeFrom.read(file)
        if any(record.format_version > MADE_FROM_FORMAT for record in records.values()):
            raise InputError("This study was run by a newer firesite. Upgrade to open it.")
        if not records.keys() >= set(stages):
            records = self._locked_records | records
        names = [name for name in stages if name in records]
        for name in names:  # the list grows as it is read
            names += [
                other
                for other, record in records.items()
                if other not in names
                and any(_overlap(a, b) for a in record.writes for b in records[name].reads)
            ]
        return {name: records[name] for name in names}

    @cached_property
    def _locked_records(self) -> dict[str, MadeFrom]:
        """DVC's own account of the stages, which is all that a study of 0.3.0 or before has."""
        lock = self._study.paths.lock
        stages = read_yaml(lock).get("stages", {}) if lock.is_file() else {}
        stages.pop("report", None)  # nothing is made from it
        return {name.replace("@", "_"): self._from_lock(stage) for name, stage in stages.items()}

    def _from_lock(self, stage: dict[str, Any]) -> MadeFrom:
        locked = stage.get("params", {}).get(Paths.params.name, {})
        # The lock has the values as they were typed, without the defaults of later releases.
        typed = read_yaml(self._study.paths.params)
        for key, value in locked.items():
            *sections, last = key.split(".")
            reduce(lambda part, name: part.setdefault(name, {}), sections, typed)[last] = value
        with suppress(InputError):  # the old values may not go with the new ones beside them
            settings = _dumped(parse_settings(Params, typed, Paths.lock.name))
            locked = {key: _setting_at(settings, key) for key in locked}
        files = [dep for dep in stage.get("deps", []) if not dep["md5"].endswith(".dir")]
        return MadeFrom(
            format_version=MADE_FROM_FORMAT,
            settings=locked,
            reads={dep["path"]: dep["md5"] for dep in files if not dep["path"].endswith(".py")},
            writes=[out["path"] for out in stage.get("outs", [])],
        )

    def _digest(self, path: str) -> str | None:
        """Return the digest of a file, a folder or a pattern, or None if it has no file."""
        root = self._study.root
        if (root / path).is_file():
            return self._file_digest(Path(path))
        files = [
            file.relative_to(root) if file.is_relative_to(root) else file
            for found in files_of(path, root)
            for file in (root / found, *sorted((root / found).glob("*")))  # a .gdb is a folder
            if file.is_file()
        ]
        listing = "".join(f"{file.name} {self._file_digest(file)}\n" for file in files)
        return hashlib.md5(listing.encode(), usedforsecurity=False).hexdigest() if files else None

    def _file_digest(self, path: Path) -> str:
        """Return a file's MD5, which is read afresh only if the file has been touched."""
        file = self._study.root / path
        status = file.stat()
        state = [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
        known = self._known_digests.get(path.as_posix())
        if known is None or known[1:] != state:
            known = self._known_digests[path.as_posix()] = [file_md5(file), *state]
        return str(known[0])

    @cached_property
    def _known_digests(self) -> dict[str, list[Any]]:
        """Each file's digest, size and times, as the latest stage on this computer found them."""
        with suppress(InputError, OSError):
            return dict(read_json(self._study.paths.digests))
        return {}


def _setting_at(settings: dict[str, Any], key: str) -> Any:
    """Return the value of a dotted key among nested settings, or None if it is not there."""
    value: Any = settings
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _dumped(params: Params) -> dict[str, Any]:
    return params.model_dump(mode="json", by_alias=True)


def _overlap(first: str, second: str) -> bool:
    """Return whether two paths are the same, or one is a folder that holds the other."""
    return f"{first}/".startswith(f"{second}/") or f"{second}/".startswith(f"{first}/")


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    """Yield a clause for each setting that differs between two values of a key."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(f"{key}.{name}".lstrip("."), old.get(name), new.get(name))
    elif old != new:
        before, after = yaml_line(old), yaml_line(new)
        if max(len(before), len(after)) > _LONGEST_VALUE:
            yield f"{key} has changed"
        else:
            yield f"{key} has changed from {before} to {after}"


def _some_of(clauses: list[str]) -> str:
    clauses = list(dict.fromkeys(clauses))
    if len(clauses) > _MOST_NAMED:
        clauses[_MOST_NAMED - 1 :] = [f"so have {len(clauses) - _MOST_NAMED + 1} more"]
    return listed(clauses)
