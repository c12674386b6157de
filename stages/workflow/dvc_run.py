"""Find the `dvc repro` or `dvc exp run` that this stage is a part of."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

_LATEST_RUN = Path(".dvc/tmp/firesite_run")


@dataclass(frozen=True)
class DvcRun:
    """The DVC command that started this stage.

    Attributes:
        pid: The id of its process.
        name: A name that no other run on this computer has.
        arguments: The words of its command line.
    """

    pid: int
    name: str
    arguments: list[str]

    @classmethod
    def find(cls) -> Self | None:
        """Return the run, or None if the stage was started by hand or from DVC's Python API."""
        if "DVC_STAGE" not in os.environ:
            return None
        with suppress(psutil.Error):
            for process in psutil.Process().parents():
                if "DVC_STAGE" not in process.environ():  # DVC sets it for the stage's shell
                    words = process.cmdline()
                    name = f"{process.pid}-{process.create_time():.0f}"
                    is_command = {"repro", "exp", "experiments"} & set(words)
                    return cls(process.pid, name, words) if is_command else None
        return None

    def has_targets_among(self, stages: set[str]) -> bool:
        """Return whether the command names any of these stages, as `dvc repro demand` does."""
        return any(word.rpartition(":")[2].partition("@")[0] in stages for word in self.arguments)

    def claim_first_stage(self) -> bool:
        """Return True to the first of the run's stages that asks, and False to the others."""
        with suppress(OSError):
            if _LATEST_RUN.exists() and _LATEST_RUN.read_text(encoding="utf-8") == self.name:
                return False
            _LATEST_RUN.write_text(self.name, encoding="utf-8")
        return True
