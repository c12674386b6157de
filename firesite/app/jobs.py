"""Run long work in other processes, so that it can be watched and stopped."""

import os
import subprocess
import sys
import sysconfig
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import psutil

from pipeline.errors import FiresiteError

Command = Sequence[str]
_LINES_KEPT, _LINES_OF_A_CRASH = 400, 3
_SECONDS_TO_UNWIND = 5
_LOWER_PRIORITY = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5)  # Windows has its own scale
ERROR = "Error: "


class Job:
    """Some commands of this Python, which run one after another in a study's folder.

    Attributes:
        title: What the job is for, such as "Running the study".
        state: Whether it is running, or how it ended.
        step: The position of the command that is running.
        share: How much is done, from 0 to 1.
        doing: What it is doing now.
        error: Why it failed.
        lines: The latest lines that it printed.
    """

    def __init__(self, title: str, folder: Path, commands: Sequence[Command]) -> None:
        """Prepare the job. Each command is the arguments that follow `python -m`."""
        self.title, self._folder, self._commands = title, folder, commands
        self.state: Literal["running", "done", "failed", "stopped"] = "running"
        self.step, self.share, self.doing, self.error = 0, 0.0, "Starting", ""
        self.lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._process: psutil.Popen | None = None
        self._is_stopping, self._lock, self._started = False, threading.Lock(), time.monotonic()

    @property
    def is_running(self) -> bool:
        """Whether it has yet to end."""
        return self.state == "running"

    @property
    def seconds(self) -> float:
        """The time since it started."""
        return time.monotonic() - self._started

    def start(self, on_line: Callable[[str], None]) -> None:
        """Start the commands, and hand each line that they print to a function."""
        self._thread = threading.Thread(target=self._run, args=[on_line], daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """End the job and all its processes, and wait until they have gone."""
        with self._lock, suppress(psutil.Error):
            self._is_stopping = True
            if self._process and self._process.poll() is None:
                _end([self._process, *self._process.children(recursive=True)])
        self._thread.join()

    def _run(self, on_line: Callable[[str], None]) -> None:
        try:
            for step, command in enumerate(self._commands):
                self.step = step
                code = self._run_command(command, on_line)
                if self._is_stopping:
                    self.state = "stopped"
                    return
                if code:
                    raise FiresiteError(_cause(list(self.lines)))
        except (FiresiteError, OSError) as error:
            self.error, self.state = str(error), "failed"
        else:
            self.share, self.state = 1, "done"

    def _run_command(self, command: Command, on_line: Callable[[str], None]) -> int:
        with self._lock:
            if self._is_stopping:
                return 1
            # -P keeps a file in the study from standing in for one of Python's modules.
            self._process = process = psutil.Popen(
                [sys.executable, "-P", "-m", *command],
                cwd=self._folder,
                env=_environment(self._folder),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
            )
        with process:
            with suppress(psutil.Error):
                process.nice(_LOWER_PRIORITY)  # so that a what-if goes first
            for line in process.stdout:
                self.lines.append(line.rstrip())
                on_line(line.rstrip())
        return int(process.returncode)


def _end(processes: list[psutil.Process]) -> None:
    """Ask processes to end, which lets a stage put its old results back, and then make them."""
    for process in processes:
        with suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + _SECONDS_TO_UNWIND
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)
    for process in filter(_is_alive, processes):
        with suppress(psutil.Error):
            process.kill()


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _environment(folder: Path) -> dict[str, str]:
    """Return the variables under which dvc.yaml finds `firesite`, with no environment active."""
    programs = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).absolute().parent)]
    return os.environ | {
        "PATH": os.pathsep.join([*programs, *os.get_exec_path()]),
        "PYTHONUNBUFFERED": "1",
        "PYTHONIOENCODING": "utf-8",
        "DVC_NO_ANALYTICS": "1",
        "DVC_SITE_CACHE_DIR": str(folder / ".dvc/tmp/site"),
    }


def _cause(lines: list[str]) -> str:
    """Return the message of firesite's last error, or else the last lines that were printed."""
    starts = [number for number, line in enumerate(lines) if line.startswith(ERROR)]
    if not starts:
        return "\n".join([line for line in lines if line][-_LINES_OF_A_CRASH:])
    own = [line for line in lines[starts[-1] :] if not line.startswith("ERROR: ")]  # that is DVC's
    return "\n".join(own).removeprefix(ERROR).strip()
