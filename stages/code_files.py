"""Which source files a stage depends on."""

import re
from functools import cache
from pathlib import Path

CODE_ROOT = Path(__file__).resolve().parents[1]


def description(stage: str) -> str:
    """The stage module's one-line docstring."""
    return _source(CODE_ROOT / "stages" / f"{stage}.py").splitlines()[0].strip('"')


def code_files(stage: str) -> list[str]:
    """The stage's module and all that it imports from this package, however indirectly."""
    start = [CODE_ROOT / "stages" / f"{stage}.py"]
    if stage == "travel":  # providers are loaded by name
        start += (CODE_ROOT / "pipeline/travel/providers").glob("[!_]*.py")
    found: set[Path] = set()
    while start:
        if (file := start.pop()) not in found:
            found.add(file)
            start += _imports(file)
    found.add(CODE_ROOT / "stages/__init__.py")  # the version: an upgrade makes every stage stale
    if stage == "report":
        found.update((CODE_ROOT / "pipeline/report/templates").glob("*.*"))
    return sorted(file.relative_to(CODE_ROOT).as_posix() for file in found)


@cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imports(file: Path) -> list[Path]:
    """Every stage runs this, so it reads the `from ... import` lines and does not parse."""
    lines = re.findall(r"^ *from ((?:pipeline|stages)[\w.]*) import ([\w, ]*)", _source(file), re.M)
    modules = [
        m for home, names in lines for m in (home, *(f"{home}.{n}" for n in names.split(", ")))
    ]
    files = (CODE_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    # A class such as `Study` must not find study.py where file names ignore case.
    return [file for file in files if file.stem.islower() and file.is_file()]
