"""What a run prints."""

import os
import re

import pandas as pd
import pytest

import firesite
from pipeline.study.folder import Paths
from pipeline.study.freshness import MadeFrom
from stages.commands.cli import STAGES, main
from stages.workflow.stage_log import DvcRun
from tests.reports import page_text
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
    record = MadeFrom.read(Paths.made_from_of("grid"))
    gone = record.model_copy(update={"warnings": ("The study no longer has this stage.",)})
    gone.write(Paths.made_from_of("gone"))
    *earlier, ending = (printed(capsys, stage) for stage in STAGES if stage != "forecast")
    for text in earlier:
        assert re.fullmatch(r"([A-Z][^\n]*\.\n){1,3}", text), text
        assert "Warning" not in text
    answer, warnings, where = (part.splitlines() for part in ending.strip().split("\n\n"))
    study = firesite.open_study()
    result = study.evaluate(study.recommended)
    assert answer[0].startswith("Advice: ")
    assert f"Calls on time: {result.today:.1%} today, and {result.on_time:.1%} after." in ending
    assert f"and the records show {result.recorded:.1%}." in answer[-1]
    assert f"of which {result.by_district['calls'].sum():,.0f} count towards" in "".join(earlier)
    assert f"Warning: {WARNING}" in warnings
    assert sum("so its advice may be wrong" in warning for warning in warnings) == 1
    assert "no longer has" not in ending and not Paths.made_from_of("gone").exists()
    assert where[0].startswith(f"Open {Paths.report}")


def test_a_run_that_will_not_reach_the_report_warns_at_once(
    empty_station, brief, monkeypatch, capsys
):
    for arguments in (["repro", "behaviour"], ["exp", "run", "dvc.yaml:travel"]):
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


def test_the_verbose_log_gives_the_reports_own_words(town, capsys):
    page = page_text() + page_text("annex")
    for stage, opening in (("today", "First engine within"), ("evaluate", "Mean travel time")):
        lines = [" ".join(line.split()) for line in printed(capsys, stage).splitlines()]
        row = [line for line in lines if line.startswith(opening)][-1]
        assert "%" in row or "min" in row
        assert row in page
    assert "The plan has" not in " ".join(lines)  # of the solve for today's best fleet


def test_a_fault_of_the_workflow_is_said_once_in_a_run(town, monkeypatch, capsys):
    Paths.workflow.write_text(Paths.workflow.read_text().replace("Checksum: ", "Checksum: 0"))
    for run in ("repro", "exp"):
        as_part_of(monkeypatch, run)
        texts = [printed(capsys, "grid") for _ in range(2)]
        assert ["has your edits" in text for text in texts] == [True, False]
