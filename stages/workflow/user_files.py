"""Make the user's input files available in clones of the study and in DVC's temporary copies.

Files inside the study that git ignores are listed in inputs.dvc, as `dvc add` would list them.
Files beside the study get a symbolic link where a temporary copy's `../` leads. No input file is
ever written to.
"""

import os
import re
import subprocess
from pathlib import Path, PurePath

from pipeline.files import write_text
from pipeline.messages import log
from pipeline.reading.file_lists import files_of
from pipeline.study_folder.folder import Paths
from pipeline.study_folder.params import Params
from pipeline.study_folder.params_writer import inline_yaml
from pipeline.yaml_files import read_yaml
from stages.workflow.stage_table import watched_path, with_side_files

# DVC makes the copies for `dvc exp run --queue` and for `--temp` in these.
_COPY_FOLDERS = (Paths.experiment_copies, Paths.experiment_copies / "standalone")
_SCENARIOS_README = """\
# Scenarios

Each YAML file in this folder is today's department with a list of changes. `dvc repro` replays
them all and shows them in the report. `firesite evaluate scenarios` prints them side by side.

```yaml
name: Rebuild station 7
changes:                                  # applied in order
  - open: {name: Lot A, at: [-122.41, 37.76], units: []}     # longitude, latitude
  - close: {station: 7, units_to: Lot A}
  - add_unit: {type: engine, station: 3, hours: "08:00-20:00"}
  - turnout: {by_s: -15}
```

The other changes are `move`, `remove_unit`, `set_unit`, `staff`, `processing`, `dispatch`,
`response`, `roads` and `calls`. firesite's docs/reference/scenarios.md has them all.
"""


def track_user_files(params: Params, folder: Path) -> None:
    """Update inputs.dvc and the links to match the files that the params name.

    It also makes the folder `scenarios` if that is missing.

    Args:
        params: The study's params.
        folder: The study's folder. Nothing is done unless it is a DVC repository.
    """
    if not (folder / ".dvc").is_dir():
        return
    _make_scenarios_folder(folder)
    named: list[str] = []
    for _, name in params.input_paths():
        watched = watched_path(name, folder)
        named += [watched] if watched else map(str, files_of(name, folder))
    if params.travel.provider == "table":
        named += [str(period.path) for period in params.travel.periods.values()]
    paths = {
        PurePath(os.path.normpath(file)) for path in named for file in with_side_files(path, folder)
    }
    user_paths = sorted(
        path for path in paths if not path.anchor and not path.is_relative_to(Paths.acquired)
    )
    inside_study = [path for path in user_paths if ".." not in path.parts]
    # In a clone that is not yet pulled, the list is the only way to the missing files.
    if (folder / ".git").exists() and all((folder / path).exists() for path in inside_study):
        _list_for_dvc(inside_study, folder)
    for path in user_paths:
        if path.parts.count("..") == 1 and (folder / path).exists():
            _link_for_copies(path, folder)


def _make_scenarios_folder(folder: Path) -> None:
    """Make the folder `scenarios` if it is missing, since DVC stops without one."""
    readme = Paths.scenarios / "README.md"
    if not any((folder / Paths.scenarios).glob("*")):
        write_text(_SCENARIOS_README, folder / readme)
        # A temporary copy gets only the files that git knows.
        if (folder / ".git").exists():
            subprocess.run(["git", "add", readme], cwd=folder, capture_output=True)


def _list_for_dvc(paths: list[PurePath], folder: Path) -> None:
    """Make inputs.dvc list those of `paths` that git ignores and the user has not added to DVC.

    From then on, DVC itself keeps their hashes up to date.
    """
    dvc_file = folder / Paths.user_files
    listed = {out["path"] for out in read_yaml(dvc_file)["outs"]} if dvc_file.exists() else set()
    wanted = [path.as_posix() for path in paths if not _added_by_user(folder / path)]
    if set(wanted) == listed or set(wanted := _ignored_by_git(wanted, folder)) == listed:
        return
    if not wanted:
        dvc_file.unlink()
        return
    from dvc.repo import Repo

    # `dvc add` itself would be refused while a running stage holds these files.
    write_text(
        "outs:\n" + "".join(f"- {{hash: md5, path: {inline_yaml(path)}}}\n" for path in wanted),
        dvc_file,
    )
    try:
        with Repo(str(folder)) as repo:
            stage = repo.stage.load_one(str(dvc_file.resolve()))
            for out in stage.outs:
                out.save()
                out.commit(relink=False)
            stage.dump()
    except BaseException:
        dvc_file.unlink()
        raise
    # A temporary copy gets only the files that git knows.
    subprocess.run(["git", "add", Paths.user_files], cwd=folder, capture_output=True)
    log.info(f"DVC now tracks {', '.join(wanted)} in {Paths.user_files}; `dvc push` uploads them")


def _added_by_user(path: Path) -> bool:
    """Return whether the file, or a folder above it, has a .dvc file of its own."""
    return any(Path(f"{candidate}.dvc").is_file() for candidate in (path, *path.parents[:-1]))


def _ignored_by_git(paths: list[str], folder: Path) -> list[str]:
    command = ["git", "check-ignore", "-z", "--stdin"]
    process = subprocess.run(
        command, cwd=folder, input="\0".join(paths).encode(), capture_output=True
    )
    return re.findall("[^\0]+", process.stdout.decode())


def _link_for_copies(path: PurePath, folder: Path) -> None:
    """Link to a file beside the study, from where DVC's temporary copies will look for it."""
    for copy_folder in _COPY_FOLDERS:
        link = folder / copy_folder.joinpath(*path.parts[1:])
        if link.is_symlink():
            continue
        try:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)  # a copy of the study may have made the link a stale file
            target = os.path.relpath(folder.resolve() / path, link.parent.resolve())
            link.symlink_to(target, target_is_directory=(folder / path).is_dir())
        except OSError:
            return  # Windows allows links only in developer mode; the docs give the way round
