"""Time a command, and print figures as Markdown tables."""

import os
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

FIRESITE = [sys.executable, "-m", "stages"]
DVC = [sys.executable, "-m", "dvc"]


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # the peak of all its processes together, with shared pages counted once


def measured(command: list[str | Path], folder: Path, env: dict[str, str] | None = None) -> Usage:
    """Run a command in `folder`, with this Python's programs first on the PATH."""
    env = dict(env or os.environ)
    env["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), env["PATH"]])
    start, peak = time.monotonic(), 0
    with (folder / "benchmark.log").open("w") as log:
        streams = {"stdout": log, "stderr": subprocess.STDOUT}
        run = subprocess.Popen(command, cwd=folder, env=env, start_new_session=True, **streams)
        try:
            while run.poll() is None:
                peak = max(peak, _memory_of_session(run.pid))
                # Reading the memory takes time too, so a long run is sampled less often.
                with suppress(subprocess.TimeoutExpired):
                    run.wait(min(0.1 + (time.monotonic() - start) / 50, 1))
        except KeyboardInterrupt:
            os.killpg(run.pid, signal.SIGINT)
            raise
    if run.returncode:
        raise RuntimeError((folder / "benchmark.log").read_text())
    return Usage(time.monotonic() - start, peak / 1e6)


def _memory_of_session(session: int) -> int:
    """Sum the bytes of a session's processes, whether or not they are its children."""
    total = 0
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            if os.getsid(pid) == session:
                memory = psutil.Process(pid).memory_full_info()
                total += getattr(memory, "pss", memory.rss)
    return total


def print_table(header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
