"""A stored file that is cut off, a disk that fills, and a run that was killed."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.files import draft_folder
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.studies import run_stages


def test_any_stored_file_that_is_cut_off_gets_a_message(town, capsys, monkeypatch):
    monkeypatch.setattr("stages.commands.stage._require_current_results", lambda *_: None)
    stages = {
        Paths.behaviour: "today",
        Paths.calls: "today",
        Paths.study_summary: "today",
        Paths.driving: "today",
        Paths.network: "candidates",
        Paths.study: "grid",
        Paths.grid: "demand",
        Paths.travel_stats: "solve",
        Paths.plan: "evaluate",
        Paths.recommended / "summary.json": "report",
    }
    for file, stage in stages.items():
        whole = file.read_bytes()
        file.write_bytes(whole[: len(whole) // 2 - (whole[len(whole) // 2 - 1] == 10)])
        assert main(["stage", stage]) == 2, file
        assert f"{file} is damaged or cut off" in capsys.readouterr().err
        file.write_bytes(whole)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on the size of a file")
def test_a_disk_that_fills_during_the_workbook_gets_a_message(town):
    script = """
import resource, signal, sys
from pathlib import Path
from pipeline.report import spreadsheets as workbook
write = workbook.write_workbook
def with_little_room(*arguments):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    write(*arguments)
workbook.write_workbook = with_little_room
from stages.commands.cli import main
sys.exit(main(["stage", "today"]))
"""
    before = Paths.workbook.read_bytes()
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert f"Errno {errno.EFBIG}" in done.stderr
    assert Paths.workbook.read_bytes() == before


def test_a_killed_runs_drafts_are_cleared_and_a_running_ones_are_not(town):
    script = """
import os, pathlib
from pipeline.files import draft_folder
with draft_folder(pathlib.Path("data/processed")):
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    Path("data/interim/.writing-0123456789ab/half").mkdir(parents=True)
    assert len(list(Path().rglob(".writing-*"))) == 2
    with draft_folder(Path("data")) as running:
        run_stages(first="grid", last="grid")
        assert list(Path().rglob(".writing-*")) == [running]


def test_rows_that_share_an_id_are_no_cause_for_a_warning(town, capsys):
    run_stages(first="ingest", last="ingest")
    (line,) = (line for line in capsys.readouterr().err.splitlines() if "share their ids" in line)
    assert not line.startswith("Warning")
