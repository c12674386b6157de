"""Tell git and DVC about the user's input files, and never let either of them own one.

DVC removes and rolls back the files that it owns, so it only watches the inputs. Those beside the
study get a symbolic link where a temporary copy's `../` leads. No input file is ever written to.
"""

import os
from pathlib import Path, PurePath

from pipeline.files import write_text
from pipeline.inputs.file_lists import files_of, is_pattern
from pipeline.messages import log
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.yaml_files import read_yaml
from stages.workflow.code_pins import CODE_ROOT
from stages.workflow.git_rules import (
    check_records_are_out,
    exclude_for_good,
    git,
    rule_for,
    write_git_rules,
)
from stages.workflow.input_files import InputFiles, from_study, record_names

_OLD_LIST = Path("inputs.dvc")  # by which releases up to 0.3.0 had DVC own the inputs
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
    """Update git's rules and the links to match the files that the params name.

    It also makes the folder `scenarios` if that is missing.

    Args:
        params: The study's params.
        folder: The study's folder. Nothing is done unless it is a DVC repository.
    """
    if not (folder / ".dvc").is_dir():
        return
    _make_scenarios_folder(folder)
    files = InputFiles.of(params, folder)
    rules = _record_rules(params, folder, files)
    if folder.resolve() != CODE_ROOT:  # the checkout has rules of its own
        committable = [
            file for path in files.others for file in (path, *files_of(path.as_posix(), folder))
        ]
        write_git_rules(folder, rules, list(dict.fromkeys(committable)))
    if (folder / ".git").exists():
        exclude_for_good(folder, rules)
        _release_inputs(folder)
        if not params.sharing.push_records:
            check_records_are_out(folder, files.records)
    for path in files.beside:
        if (folder / path).exists():
            _link_for_copies(path, folder)


def _record_rules(params: Params, folder: Path, files: InputFiles) -> list[str]:
    """Return git's rules for the files of records, and for any later one that fits a pattern."""
    patterns = [
        from_study(name, folder) for name in record_names(params) if is_pattern(name, folder)
    ]
    inside = [path for path in patterns if not path.anchor and ".." not in path.parts]
    return [*(rule_for(path, is_pattern=True) for path in inside), *map(rule_for, files.records)]


def _make_scenarios_folder(folder: Path) -> None:
    """Make the folder `scenarios` if it is missing, since DVC stops without one."""
    readme = Paths.scenarios / "README.md"
    if not any((folder / Paths.scenarios).glob("*")):
        write_text(_SCENARIOS_README, folder / readme)
        # A temporary copy gets only the files that git knows.
        if (folder / ".git").exists():
            git(folder, "add", readme.as_posix())


def _release_inputs(folder: Path) -> None:
    """Take the inputs out of DVC's hands, into which releases up to 0.3.0 put them."""
    old_list = folder / _OLD_LIST
    listed = read_yaml(old_list)["outs"] if old_list.exists() else []
    if not all((folder / out["path"]).exists() for out in listed):
        log.warning(f"Run `dvc pull {_OLD_LIST}` to get the inputs, and `firesite sync` again.")
        return
    # DVC passes over a list that git ignores, so an older commit cannot hand the inputs back to it.
    is_first_time = exclude_for_good(folder, [rule_for(_OLD_LIST)])
    # In a colleague's clone, `git pull` may have removed the list already.
    if listed or (is_first_time and (folder / Paths.lock).exists()):
        _forget_checked_out_inputs(folder)
    if old_list.exists():
        git(folder, "rm", "--cached", "--force", "--quiet", _OLD_LIST.name)
        old_list.unlink()
        log.info(f"{_OLD_LIST} is removed, so that DVC can delete no input. Commit this.")


def _forget_checked_out_inputs(folder: Path) -> None:
    """Keep `dvc checkout` from deleting the inputs that it once put in place, as left-overs."""
    from dvc.repo import Repo

    outputs = (Paths.study.parent, Paths.processed)
    with Repo(str(folder)) as repo, repo.state.links as links:
        for name in list(links):
            if not any(map(Path(name).is_relative_to, outputs)):
                del links[name]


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
