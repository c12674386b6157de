"""Tell git and DVC about the user's input files, and never let either of them own one.

firesite owns one block of the study's .gitignore, and one of its .gitattributes. Tables are ignored
by their kind, since an export may be committed before any params name it.

DVC removes and rolls back the files that it owns, so it only watches the inputs. Those beside the
study get a symbolic link where a temporary copy's `../` leads. No input file is ever written to.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path, PurePath

from pipeline.files import atomic, write_text
from pipeline.inputs.file_lists import files_of, is_pattern
from pipeline.messages import listed, log
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.yaml_files import read_yaml
from stages.workflow.dvc_yaml import CODE_ROOT
from stages.workflow.input_files import InputFiles, from_study, record_names

_START, _END = "# firesite rewrites the lines from here", "# to here."
_BLOCK = re.compile(f"{re.escape(_START)}\n.*?{re.escape(_END)}\n?", re.DOTALL)
_TABLE_SUFFIXES = (
    "csv tsv txt dat xlsx xlsm xlsb xls ods json jsonl ndjson geojson xml parquet zip gz bz2 xz 7z "
    "gpkg shp shx dbf fgb gdb kml kmz gml tab mdb accdb sqlite"
)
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


def write_git_rules(folder: Path, records: list[str], others: list[PurePath]) -> None:
    """Bring firesite's blocks of .gitignore and .gitattributes up to date.

    Args:
        folder: The study's folder.
        records: The rules that match the study's files of incident records.
        others: The study's other input files, from its folder, which the user may commit.
    """
    committed = [rule_for(path) for path in others if path.parts[0] != "data"]
    kinds = [f"*.{_in_either_case(suffix)}" for suffix in _TABLE_SUFFIXES.split()]
    scenarios = f"{rule_for(Paths.scenarios)}/**"
    ignored = [
        "# Any table may hold incident records. `git add --force FILE` commits one that does not.",
        *("/data/", "/dvc_plots/", *kinds),
        *(f"!{rule}" for rule in (scenarios, rule_for(Paths.site_numbers), *committed)),
        *records,
    ]
    _write_block(folder / ".gitignore", ignored)
    own = [
        rule_for(path) for path in (Paths.params, Paths.workflow, Paths.lock, Paths.site_numbers)
    ]
    unconverted = [f"{rule} -text" for rule in (*own, scenarios, *committed)]
    _write_block(
        folder / ".gitattributes", ["# DVC would take new line ends for a change.", *unconverted]
    )


def rule_for(path: PurePath, is_pattern: bool = False) -> str:
    """Return the rule that matches a path from the study's folder, in git's syntax."""
    text = path.as_posix() if is_pattern else re.sub(r"([*?[\\])", r"\\\1", path.as_posix())
    return "/" + re.sub(r"\s", "?", text)  # a space would end the rule in .gitattributes


def exclude_for_good(folder: Path, rules: list[str]) -> bool:
    """Have this repository ignore some files at every commit, whatever its .gitignore then says.

    Returns:
        Whether any of the rules is new.
    """
    name = git(folder, "rev-parse", "--git-path", "info/exclude").strip()
    if not name:
        return False
    lines = _read(folder / name).splitlines()
    new = [rule for rule in rules if rule not in lines]
    if new:
        _write(folder / name, "\n".join([*lines, *new, ""]))
    return bool(new)


def check_records_are_out(folder: Path, records: list[PurePath]) -> None:
    """Unstage any of these files that is about to be committed, and warn of any that has been."""
    if not records:
        return
    names = [path.as_posix() for path in records]
    staged = _names(git(folder, "ls-files", "-z", "--", *names))
    if not staged:
        return
    committed = _names(git(folder, "ls-tree", "-rz", "--name-only", "HEAD", "--", *names))
    if new := sorted(staged - committed):
        git(folder, "rm", "--cached", "--force", "--quiet", "--", *new)
    if old := sorted(staged & committed):
        log.warning(
            f"git holds incident records, in {listed(old[:3])}. Move them to data/raw, name them "
            "there in params.yaml, and commit. The earlier commits still hold them, so share this "
            "repository only with those who may see them."
        )


def git(folder: Path, *arguments: str) -> str:
    """Return what a git command prints in a folder, which is nothing if it fails or is absent."""
    if shutil.which("git") is None:
        return ""
    command = ["git", "--literal-pathspecs", *arguments]
    process = subprocess.run(command, cwd=folder, capture_output=True)
    return process.stdout.decode(errors="surrogateescape")


def _names(listing: str) -> set[str]:
    return set(listing.split("\0")) - {""}


def _in_either_case(text: str) -> str:
    return "".join(f"[{char}{char.upper()}]" if char.isalpha() else char for char in text)


def _write_block(path: Path, lines: list[str]) -> None:
    """Make firesite's block the end of a file, where its rules override the user's own."""
    old = _read(path)
    users = _BLOCK.sub("", old).rstrip("\n")
    new = "\n".join([*([users, ""] if users else []), _START, *lines, _END, ""])
    if new != old:
        _write(path, new)


def _read(path: Path) -> str:
    """Return a file's text. git takes it as bytes, so those of any encoding are kept."""
    return path.read_text(encoding="utf-8", errors="surrogateescape") if path.exists() else ""


def _write(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="surrogateescape", newline="\n")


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
