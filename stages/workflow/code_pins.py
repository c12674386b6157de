"""Pin each stage to its code. A pin is firesite's version and a digest of the stage's sources.

A pin is the same wherever that code is installed, so a study that is moved to another machine is
still up to date.
"""

import hashlib
import re
import shutil
import sysconfig
from functools import cache
from pathlib import Path

from pipeline.errors import InputError
from pipeline.messages import log
from stages import __version__

CODE_ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("pipeline", "stages")
# Every stage imports all the settings modules through params.py, but DVC already tracks the values
# that it uses. A stage that needs such a module's code also imports it by another route.
_NOT_FOLLOWED = CODE_ROOT / "pipeline/study_folder/params.py"
# These files are loaded at run time, so no import leads to them.
_LOADED_BY_NAME = {
    "network": "pipeline/network/schemas.yaml",
    "travel": "pipeline/travel/providers/[!_]*.py",
    "report": "pipeline/report/templates/*.*",
}


def description(stage: str) -> str:
    """Return the one-line docstring of a stage's module, which is its `desc` in dvc.yaml."""
    return _source(CODE_ROOT / "stages" / f"{stage}.py").splitlines()[0].strip('"')


@cache
def pin(stage: str) -> str:
    """Return the pin of the named stage's installed code, such as "0.2.0-1f3a9c2e"."""
    text = "\0".join(_source(CODE_ROOT / file) for file in code_files(stage))
    return f"{__version__}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def check_pin(stage: str, pinned: str) -> None:
    """Refuse to mix the results of two versions or builds of firesite in one study.

    Args:
        stage: The stage's name.
        pinned: The pin that dvc.yaml gives for it.

    Raises:
        InputError: The installed code has another pin.
    """
    if pinned != pin(stage):
        version = pinned.rpartition("-")[0]
        running = "another build of it" if version == __version__ else __version__
        raise InputError(
            f"This study is pinned to firesite {version}, and this is {running}. Run "
            "`firesite sync` to move the study to this one and `dvc repro` to rerun what that "
            "affects, or install the study's own. `dvc checkout` restores what DVC has just "
            "removed."
        )


def warn_if_off_path() -> None:
    """Warn if `firesite` is not on the PATH, since dvc.yaml calls it by that name alone."""
    if shutil.which("firesite") is None:
        log.warning(
            "`firesite` is not on the PATH, so `dvc repro` will not find it. Activate its virtual "
            f"environment, or add {sysconfig.get_path('scripts')} to the PATH."
        )


def code_files(stage: str) -> list[str]:
    """List the files that a stage's pin covers.

    Args:
        stage: The stage's name.

    Returns:
        The sorted paths, relative to `CODE_ROOT`, of the stage's module, the files that it loads by
        name, and the modules of firesite that those import, directly or not.
    """
    pending = [CODE_ROOT / "stages" / f"{stage}.py"]
    if stage in _LOADED_BY_NAME:
        pending += CODE_ROOT.glob(_LOADED_BY_NAME[stage])
    visited: set[Path] = set()
    while pending:
        if (file := pending.pop()) not in visited:
            visited.add(file)
            if file != _NOT_FOLLOWED:
                pending += _imported_files(file)
    return sorted(map(_relative_name, visited))


@cache
def _relative_name(file: Path) -> str:
    return file.relative_to(CODE_ROOT).as_posix()


@cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")  # with the same line ends on every system


@cache
def _imported_files(file: Path) -> list[Path]:
    """Return the modules of firesite that a file imports with `from ... import`.

    Every stage runs this, so it uses a regular expression, which is quicker than parsing.
    """
    files = []
    pattern = r"^ *from ((?:pipeline|stages)[\w.]*) import (\([^)]*|.*)"
    for module_name, names in re.findall(pattern, _source(file), re.MULTILINE):
        module_path = CODE_ROOT / module_name.replace(".", "/")
        if (module := module_path.with_suffix(".py")).is_file():
            files.append(module)
        else:  # modules of a package
            files += filter(
                Path.is_file, (module_path / f"{name}.py" for name in re.findall(r"\w+", names))
            )
    return files
