"""Pin a study to the firesite that runs it. A pin is the version and a digest of the source.

A pin is the same wherever that code is installed, so a study that is moved to another machine is
still up to date.
"""

import hashlib
import shutil
import sysconfig
from functools import cache
from pathlib import Path

from pipeline.errors import InputError
from pipeline.messages import log
from stages import __version__

CODE_ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("pipeline", "stages")
_SOURCE_SUFFIXES = (".py", ".yaml", ".html", ".css", ".js")


@cache
def pin() -> str:
    """Return the pin of the installed code, such as "0.3.0-1f3a9c2e"."""
    files = [file for package in PACKAGES for file in (CODE_ROOT / package).rglob("*")]
    digest = hashlib.sha256()
    for file in sorted(files, key=Path.as_posix):
        if file.suffix in _SOURCE_SUFFIXES:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}-{digest.hexdigest()[:8]}"


def check_pin(pinned: str) -> None:
    """Refuse to mix the results of two versions or builds of firesite in one study.

    Raises:
        InputError: The installed code has another pin than `pinned`, which is dvc.yaml's.
    """
    if pinned != pin():
        version = pinned.rpartition("-")[0]
        running = "another build of it" if version == __version__ else __version__
        raise InputError(
            f"This study is pinned to firesite {version}, and this is {running}. Run "
            "`firesite sync` to move the study to this one and `dvc repro` to rerun it, or install "
            "the study's own. `dvc checkout` restores what DVC has just removed."
        )


def warn_if_off_path() -> None:
    """Warn if `firesite` is not on the PATH, since dvc.yaml calls it by that name alone."""
    if shutil.which("firesite") is None:
        log.warning(
            "`firesite` is not on the PATH, so `dvc repro` will not find it. Activate its virtual "
            f"environment, or add {sysconfig.get_path('scripts')} to the PATH."
        )
