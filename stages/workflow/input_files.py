"""List the user's input files that lie in or beside the study, and say which hold records."""

import os
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Self

from pipeline.inputs.file_lists import files_of
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from stages.workflow.stage_table import scenario_road_files, watched_path, with_side_files

_RECORD_KEYS = ("incidents", "incidents.join", "address_corrections")


@dataclass(frozen=True)
class InputFiles:
    """A study's input files and folders, as paths from its folder, without those it acquires.

    Attributes:
        records: Those inside the study that hold single incidents.
        others: The others inside the study.
        beside: Those outside it, under its parent folder.
    """

    records: list[PurePath]
    others: list[PurePath]
    beside: list[PurePath]

    @classmethod
    def of(cls, params: Params, folder: Path) -> Self:
        """Return the files that the params and the scenarios of the study in `folder` name."""
        names = [name for _, name in params.input_paths()] + scenario_road_files(params, folder)
        if params.travel.provider == "table":
            names += [str(period.path) for period in params.travel.periods.values()]
        records, paths = _paths(record_names(params), folder), _paths(names, folder)
        inside = [path for path in paths if ".." not in path.parts]
        # One workbook or one folder may hold both the calls and the stations.
        with_records = [
            path
            for path in inside
            if any(path.is_relative_to(one) or one.is_relative_to(path) for one in records)
        ]
        others = [path for path in inside if path not in with_records]
        return cls(with_records, others, [path for path in paths if path.parts.count("..") == 1])

    def copies(self, push_records: bool) -> dict[Path, list[PurePath]]:
        """Return the folders of copies that `dvc push` uploads, with the inputs that each holds."""
        beyond_git = [path for path in self.others if path.parts[0] == "data"]
        copies = {
            Paths.input_copies: beyond_git,
            Paths.record_copies: self.records if push_records else [],
        }
        return {folder: paths for folder, paths in copies.items() if paths}


def record_names(params: Params) -> list[str]:
    """Return the paths and patterns in the params of the inputs that hold single incidents."""
    return [name for key, name in params.input_paths() if key in _RECORD_KEYS]


def from_study(name: str, folder: Path) -> PurePath:
    """Return a path from the study's folder, even if params.yaml reaches it from outside."""
    path = Path(os.path.normpath(folder.resolve() / name))
    for place in (path, path.parent.resolve() / path.name):
        if place.is_relative_to(folder.resolve()):
            return place.relative_to(folder.resolve())
    return PurePath(os.path.normpath(name))


def _paths(names: list[str], folder: Path) -> list[PurePath]:
    """Return what DVC watches of these inputs, with their side files, less the absolute paths."""
    files: list[str] = []
    for name in names:
        watched = watched_path(name, folder)
        files += [watched] if watched else map(str, files_of(name, folder))
    paths = {from_study(part, folder) for file in files for part in with_side_files(file, folder)}
    return sorted(
        path
        for path in paths
        if path.parts and not path.anchor and not path.is_relative_to(Paths.acquired)
    )
