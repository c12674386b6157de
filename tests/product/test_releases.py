"""Studies that releases 0.2.0 and 0.3.0 made still open, and run again after `firesite sync`.

The two zip files are frozen. Each release made its own from a simulated town, ran every stage, and
evaluated some files. Only the pictures, the page, the document and DVC's cache were left out.
test_handing_over.py has the study of 0.1.0.
"""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import firesite
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from stages.commands.cli import main
from tests.dvc_runs import call, commit_all, dvc, ran


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    def unpack(release):
        with zipfile.ZipFile(Path(__file__).with_name(f"study_{release}.zip")) as frozen:
            frozen.extractall(tmp_path / "study")
        monkeypatch.chdir(tmp_path / "study")

    return unpack


def read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def upgrade():
    """Run `sync` and `dvc repro`, and check that the settings, the plan and the figures hold."""
    call("git", "init", "--quiet")
    commit_all()
    params, plan, old = load_params(Paths.params), read(Paths.plan), read(Paths.metrics)
    assignment = Paths.assignment.read_bytes()
    assert main(["sync"]) == 0
    assert load_params(Paths.params) == params
    assert {"ingest", "solve", "report"} <= ran("repro")
    assert json.loads(dvc("status", "--json")) == {}
    assert read(Paths.plan)["stations"] == plan["stations"]
    # The forecast has changed since, and with it the calls that a plan for the years ahead assigns.
    assert Paths.assignment.read_bytes() == assignment or params.looks_ahead
    new = read(Paths.metrics)
    for name in ("today", "plan"):
        for key in ("within_standard", "mean_min", "cost", "stations", "trucks"):
            assert new[name][key] == pytest.approx(old[name][key], rel=1e-7)
        # These now come from a fit that has learned from the latest calls too.
        assert new["replay"][name]["first"] == pytest.approx(old["replay"][name]["first"], rel=0.1)
    tested, before = (side["validation"]["first"]["replayed"] for side in (new, old))
    assert tested == pytest.approx(before, rel=0.02)


def test_a_study_of_0_2_0_opens_as_it_is(unpack):
    unpack("0_2_0")
    old, study = read(Paths.metrics)["replay"], firesite.open_study()
    result = study.evaluate(study.plan)
    assert result.today == pytest.approx(old["today"]["first"]["on_time"], abs=1e-5)
    assert result.change == pytest.approx(old["difference"]["first_on_time"]["change"])
    assert result.responses.equals(pd.read_parquet(Paths.replay / "plan.parquet"))


def test_a_study_of_0_2_0_runs_again_and_its_commands_work(unpack):
    unpack("0_2_0")
    upgrade()
    for arguments in (
        ["data/raw/layout.csv"],
        ["--fleet", "data/raw/fleet.csv"],
        ["--incidents", "data/raw/other_calls.csv"],
        ["--year", "2027"],
        ["--closed", "data/raw/closed.geojson"],
    ):
        assert main(["evaluate", *arguments]) == 0


def test_a_study_of_0_3_0_opens_as_it_is(unpack):
    unpack("0_3_0")
    old, study = read("data/processed/scenarios/one_more/summary.json"), firesite.open_study()
    result = study.evaluate("scenarios/one_more.yaml")
    assert (result.today, result.change) == pytest.approx((old["today"], old["change"]), abs=1e-5)
    assert study.evaluate(study.recommended).change == 0


def test_a_study_of_0_3_0_runs_again_and_no_old_answer_stays_beside_the_new(unpack):
    unpack("0_3_0")
    old = read("data/processed/scenarios/one_more/summary.json")
    Path("data/processed/staffing/my notes.txt").write_text("Ask the chief.")
    upgrade()
    new = read("data/processed/scenarios/one_more/summary.json")
    assert new["changes"] == [words.replace(" s ", " seconds ") for words in old["changes"]]
    assert new["change"] == pytest.approx(old["change"], abs=0.01)
    for name in ("choices", "staffing", "stations.csv"):
        assert not (Paths.processed / name).exists()
    assert (Paths.earlier_results / "staffing/my notes.txt").read_text() == "Ask the chief."
    assert "choices:\n    cmd" not in Paths.lock.read_text(encoding="utf-8")
    for arguments in (["data/raw/layout.csv"], ["--fleet", "data/raw/fleet.csv"]):
        assert main(["evaluate", *arguments]) == 0
