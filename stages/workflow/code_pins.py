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
_NOT_FOLLOWED = "pipeline/study/params.py"
# These files are loaded at run time, so no import leads to them.
_LOADED_BY_NAME = {
    "network": "pipeline/inputs/roads/schemas.yaml",
    "travel": "pipeline/network/providers/[!_]*.py",
    "report": "pipeline/report/templates/*.*",
}


def description(stage: str) -> str:
    """Return the one-line docstring of a stage's module, which is its `desc` in dvc.yaml."""
    return _source(f"stages/{stage}.py").splitlines()[0].strip('"')


@cache
def pin(stage: str) -> str:
    """Return the pin of the named stage's installed code, such as "0.2.0-1f3a9c2e"."""
    text = "\0".join(map(_source, code_files(stage)))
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
    pending = [f"stages/{stage}.py"]
    if stage in _LOADED_BY_NAME:
        loaded = CODE_ROOT.glob(_LOADED_BY_NAME[stage])
        pending += [file.relative_to(CODE_ROOT).as_posix() for file in loaded]
    visited: set[str] = set()
    while pending:
        if (file := pending.pop()) not in visited:
            visited.add(file)
            if file != _NOT_FOLLOWED:
                pending += _imported_files(file)
    return sorted(visited)


@cache
def _source(file: str) -> str:
    return (CODE_ROOT / file).read_text(encoding="utf-8")  # with the same line ends everywhere


@cache
def _exists(file: str) -> bool:
    return (CODE_ROOT / file).is_file()


@cache
def _imported_files(file: str) -> list[str]:
    """Return the modules of firesite that a file imports with `from ... import`.

    Every command runs this, so it uses a regular expression, which is quicker than parsing.
    """
    files = []
    pattern = r"\n *from ((?:pipeline|stages)[\w.]*) import (\([^)]*|.*)"
    for module_name, names in re.findall(pattern, "\n" + _source(file)):
        if _exists(f"{(module := module_name.replace('.', '/'))}.py"):
            files.append(f"{module}.py")
        else:  # modules of a package
            files += filter(_exists, (f"{module}/{name}.py" for name in re.findall(r"\w+", names)))
    return files
