"""Time a command, and print figures as Markdown tables."""

import os
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil

FIRESITE = [sys.executable, "-m", "stages"]
DVC = [sys.executable, "-m", "dvc"]


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # the peak, of the command and its children together


def measured(command: list[str | Path], folder: Path, env: dict[str, str] | None = None) -> Usage:
    """Run a command in `folder`, with this Python's programs first on the PATH."""
    env = dict(env or os.environ)
    env["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), env["PATH"]])
    start, peak = time.monotonic(), 0
    with (folder / "benchmark.log").open("w") as log:
        run = psutil.Popen(command, cwd=folder, env=env, stdout=log, stderr=subprocess.STDOUT)
        while run.poll() is None:
            try:
                family = [run, *run.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.1)
    if run.returncode:
        raise RuntimeError((folder / "benchmark.log").read_text())
    return Usage(time.monotonic() - start, peak / 1e6)


def print_table(header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
