"""What a run prints, and the fork server that its stages run in."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import firesite
from pipeline.study.folder import Paths
from stages.commands.cli import STAGES, main
from stages.workflow.dvc_run import DvcRun
from tests.studies import change_params

WARNING = (
    "No unit of the fleet stands in Station 2. Give its units in inputs.fleet, or its date of "
    "closure in inputs.stations."
)


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.delenv("FIRESITE_VERBOSE")


def as_part_of(monkeypatch, *arguments):
    run = DvcRun(os.getpid(), " ".join(arguments), ["dvc", *arguments])
    monkeypatch.setattr(DvcRun, "find", lambda: run)


def printed(capsys, *stage, code=0):
    capsys.readouterr()
    assert main(["stage", *stage]) == code
    return capsys.readouterr().err


@pytest.fixture
def empty_station(town):
    pd.read_csv(Paths.fleet).query("station != 2").to_csv("fleet.csv", index=False)
    change_params({"inputs": {"fleet": {"path": "fleet.csv"}}, "replay": {"runs": 4}})
    assert main(["sync"]) == 0


def test_a_run_gives_a_line_or_two_a_stage_and_ends_with_the_answer(
    empty_station, brief, monkeypatch, capsys
):
    as_part_of(monkeypatch, "repro")
    Paths.warnings_of("gone").write_text('["This is of a stage that the study no longer has."]')
    stages = [[name] + ["rush"] * (name == "travel") for name in STAGES if name != "forecast"]
    *earlier, ending = (printed(capsys, *stage) for stage in stages)
    for text in earlier:
        assert re.fullmatch(r"([A-Z][^\n]*\.\n){1,2}", text), text
        assert "Warning" not in text
    answer, warnings, where = (part.splitlines() for part in ending.strip().split("\n\n"))
    study = firesite.open_study()
    result = study.evaluate(study.recommended)
    assert answer[0].startswith("Advice: ")
    assert f"Calls on time: {result.today:.1%} today, and {result.on_time:.1%} after." in ending
    assert f"The records of the same calls show {result.recorded:.1%}." in answer[-1]
    assert f"of which {result.by_district['calls'].sum():,.0f} count towards" in "".join(earlier)
    assert f"Warning: {WARNING}" in warnings
    assert sum("so doubt its times" in warning for warning in warnings) == 1
    assert "no longer has" not in ending and not Paths.warnings_of("gone").exists()
    assert where[0].startswith(f"Open {Paths.report}")


def test_a_run_that_will_not_reach_the_report_warns_at_once(
    empty_station, brief, monkeypatch, capsys
):
    for arguments in (["repro", "behaviour"], ["exp", "run", "dvc.yaml:travel@rush"]):
        as_part_of(monkeypatch, *arguments)
        assert WARNING in printed(capsys, "behaviour")
    as_part_of(monkeypatch, "repro", "report")
    change_params({"model": {"max_time_min": 0.1}})
    failure = printed(capsys, "solve", code=2)
    assert failure.index(WARNING) < failure.index("Error: ")


def test_the_details_come_only_when_asked_for(town, brief, monkeypatch, capsys):
    detail = "street corners are left out"
    assert detail not in printed(capsys, "candidates")
    assert detail in printed(capsys, "candidates", "--verbose")
    monkeypatch.setenv("FIRESITE_VERBOSE", "1")
    assert detail in printed(capsys, "candidates")


def test_the_solve_for_a_layouts_fleet_is_not_passed_off_as_the_plan(town, capsys):
    pd.read_csv(Paths.choices / "layouts/today.csv").iloc[1:].to_csv("fewer.csv", index=False)
    assert main(["evaluate", "fewer.csv"]) == 0
    out, err = capsys.readouterr()
    assert "Cost on these incidents" in out
    assert "The plan has" not in err and "of the best" not in err


def test_a_fault_of_the_workflow_is_said_once_in_a_run(town, monkeypatch, capsys):
    Paths.workflow.write_text(Paths.workflow.read_text().replace("Checksum: ", "Checksum: 0"))
    for run in ("repro", "exp"):
        as_part_of(monkeypatch, run)
        texts = [printed(capsys, "scenarios") for _ in range(2)]
        assert ["has your edits" in text for text in texts] == [True, False]


# The stage stands in for `firesite stage`, and the test's own script for DVC.
STAGE = """
import json, os, sys, time
from pathlib import Path
from stages.workflow.fork_server import run_through_server

loaded, used = [], []

def preload():
    loaded.append(os.getpid())
    yield

def command(arguments):
    used.append(1)
    print(json.dumps([loaded, len(used), os.getcwd(), os.environ["DVC_STAGE"]]), flush=True)
    if arguments == ["crash"]:
        raise ValueError("a fault of the stage")
    if arguments == ["die"]:
        os.kill(os.getpid(), 9)
    try:
        time.sleep(60 * (arguments == ["wait"]))
    except KeyboardInterrupt:
        Path("cleared up").touch()
        return 130
    return 7

code = run_through_server(sys.argv[1:], command, preload)
sys.exit(command(sys.argv[1:]) if code is None else code)
"""
DVC = """
import json, os, subprocess, sys
for line in sys.stdin:
    word, folder, variables = json.loads(line)
    env = os.environ | {"DVC_STAGE": word} | variables
    stage = subprocess.Popen([sys.executable, "-c", sys.argv[1], word], cwd=folder, env=env)
    print(stage.wait(), flush=True)
"""


def soon(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@pytest.mark.skipif(sys.platform != "linux", reason="the fork server is for Linux")
def test_the_fork_server_runs_each_stage_as_its_own_process_would(tmp_path):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    dvc = subprocess.Popen([sys.executable, "-c", DVC, STAGE, "repro"], text=True, **pipes)

    def start(word, **variables):
        (folder := tmp_path / word).mkdir(exist_ok=True)
        print(json.dumps([word, str(folder), variables]), file=dvc.stdin, flush=True)
        server, *seen = json.loads(dvc.stdout.readline())
        assert seen == [1, str(folder), word]
        return server

    def run(word, **variables):
        return start(word, **variables), int(dvc.stdout.readline())

    assert run("first") == ([], 7)
    (server,) = soon(lambda: run("second")[0])
    assert run("third") == ([server], 7)
    assert run("apart", FIRESITE_FORK_SERVER="0") == ([], 7)
    assert run("crash") == run("die") == ([server], 1)
    for number, code in ((signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)):
        start("wait")
        time.sleep(0.2)  # for the stage to begin its wait
        psutil.Process(dvc.pid).children()[0].send_signal(number)
        assert int(dvc.stdout.readline()) == code
        soon(Path(tmp_path, "wait/cleared up").exists)
        Path(tmp_path, "wait/cleared up").unlink()
    errors = dvc.communicate(timeout=30)[1]
    assert "ValueError: a fault of the stage" in errors
    assert errors.count("The stage was killed") == 1
    soon(lambda: not psutil.pid_exists(server) or psutil.Process(server).status() == "zombie")
