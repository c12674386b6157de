"""Keep a stage's log to a line or two, and its warnings for the end of the DVC run."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

from pipeline.messages import BRIEF, log
from pipeline.study.folder import Paths, StudyFolder
from pipeline.study.freshness import MadeFrom
from stages.workflow.stage_table import stage_table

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


class _StageFilter(logging.Filter):
    """Lets through what the terminal shows now, and collects the warnings."""

    def __init__(self, is_verbose: bool, holds_warnings: bool) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._is_verbose, self._holds_warnings, self._pid = is_verbose, holds_warnings, os.getpid()

    def filter(self, record: logging.LogRecord) -> bool:
        """Return whether to show a message. A worker's warning cannot be saved, so it is shown."""
        if record.levelno < logging.WARNING:
            return self._is_verbose or record.levelno >= BRIEF
        if is_new := record.getMessage() not in self.warnings:
            self.warnings.append(record.getMessage())
        return is_new and (not self._holds_warnings or os.getpid() != self._pid)


@contextmanager
def stage_log(
    study: StudyFolder, file: Path | None, is_verbose: bool, report_follows: bool
) -> Iterator[list[str]]:
    """Filter the log of the stage that runs within the block, and yield its list of warnings.

    Args:
        study: The study.
        file: The stage's file in `made_from`. The last stage has none, and shows its own warnings.
        is_verbose: Whether to show the details too.
        report_follows: Whether the run goes on to the report, which lists the warnings. If the
            stage fails, they are shown at once.
    """
    holds_warnings = report_follows and file is not None
    (terminal,), stage_filter = log.handlers, _StageFilter(is_verbose, holds_warnings)
    terminal.addFilter(stage_filter)
    try:
        yield stage_filter.warnings
    except BaseException:
        terminal.removeFilter(stage_filter)
        if holds_warnings:
            for warning in dict.fromkeys([*saved_warnings(study, file), *stage_filter.warnings]):
                log.warning(warning)
        raise
    terminal.removeFilter(stage_filter)


def made_from_files(study: StudyFolder) -> list[Path]:
    """Return the file in `made_from` of each stage before the report, in the stages' order."""
    return [
        Paths.made_from_of(name, period)
        for name, stage in stage_table(study.params, study.root).items()
        if name != "report"
        for period in (study.params.travel.periods if stage.foreach else [None])
    ]


def saved_warnings(study: StudyFolder, before: Path | None = None) -> list[str]:
    """Return each warning once, from all the stages or from those before the one with this file."""
    files = made_from_files(study)
    if before in files:
        files = files[: files.index(before)]
    records = [MadeFrom.read(file) for file in files if file.exists()]
    return list(dict.fromkeys(warning for record in records for warning in record.warnings))
