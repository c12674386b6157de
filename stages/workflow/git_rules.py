"""Keep incident records out of git, and git's line endings out of the files that DVC watches.

firesite owns one block of the study's .gitignore, and one of its .gitattributes. Tables are ignored
by their kind, since an export may be committed before any params name it.
"""

import re
import subprocess
from pathlib import Path, PurePath

from pipeline.files import atomic
from pipeline.messages import listed, log
from pipeline.study.folder import Paths

_START, _END = "# firesite rewrites the lines from here", "# to here."
_BLOCK = re.compile(f"{re.escape(_START)}\n.*?{re.escape(_END)}\n?", re.DOTALL)
_TABLE_SUFFIXES = (
    "csv tsv txt dat xlsx xlsm xlsb xls ods json jsonl ndjson geojson xml parquet zip gz bz2 xz 7z "
    "gpkg shp shx dbf fgb gdb kml kmz gml tab mdb accdb sqlite"
)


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
    """Return what a git command prints in a folder, which is nothing if it fails."""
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
