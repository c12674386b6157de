"""A study that release 0.2.0 made still opens, with every command, key and column.

study_0_2_0.zip is frozen. That release made it from a simulated town, ran every stage, and then ran
the five commands below. Only its pictures, its page and DVC's cache were left out.
"""

import json
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyogrio
import pytest

import firesite
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from stages.commands.cli import main
from tests.dvc_runs import call, commit_all, ran

COMMANDS = [
    ["data/raw/layout.csv"],
    ["--fleet", "data/raw/fleet.csv"],
    ["--incidents", "data/raw/other_calls.csv"],
    ["--year", "2027"],
    ["--closed", "data/raw/closed.geojson"],
]


@pytest.fixture
def old_study(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("study_0_2_0.zip")) as frozen:
        frozen.extractall(tmp_path / "study")
    monkeypatch.chdir(tmp_path / "study")
    return Path(shutil.copytree("data", tmp_path / "as it was"))


def keys(value, place=""):
    if isinstance(value, list):
        return {key for entry in value for key in keys(entry, place)}
    entries = value.items() if isinstance(value, dict) else ()
    return {place} | {key for name, entry in entries for key in keys(entry, f"{place}.{name}")}


def names_in(file):
    """The keys of a JSON file, or the columns of any other, with those of a table in order."""
    if file.suffix == ".json":
        return sorted(keys(json.loads(file.read_text(encoding="utf-8"))))
    if file.suffix == ".gpkg":
        layers = pyogrio.list_layers(file)[:, 0]
        return [
            (name, field) for name in layers for field in pyogrio.read_info(file, name)["fields"]
        ]
    if file.suffix == ".xlsx":
        sheets = openpyxl.load_workbook(file).worksheets[1:]
        return [(sheet.title, cell.value) for sheet in sheets for cell in sheet[1]]
    return list({".csv": pd.read_csv, ".parquet": pd.read_parquet}[file.suffix](file).columns)


def test_it_opens_as_it_is(old_study):
    old = json.loads((old_study / "processed/metrics.json").read_text())["replay"]
    study = firesite.open_study()
    result = study.evaluate(study.recommended)
    assert result.today == pytest.approx(old["today"]["first"]["on_time"], abs=1e-5)
    assert result.change == pytest.approx(old["difference"]["first_on_time"]["change"])
    assert result.responses.equals(pd.read_parquet(old_study / "processed/replay/plan.parquet"))


def test_after_sync_every_command_key_and_column_works(old_study):
    call("git", "init", "--quiet")
    commit_all()
    params = load_params(Paths.params)
    shutil.rmtree(Paths.processed)
    assert main(["sync"]) == 0
    assert load_params(Paths.params) == params
    assert "report" in ran("repro")
    for arguments in COMMANDS:
        assert main(["evaluate", *arguments]) == 0
    kinds = (".json", ".gpkg", ".xlsx", ".csv", ".parquet")
    files = [file for file in old_study.rglob("*") if file.suffix in kinds]
    files.remove(old_study / "processed/choices/chance.json")  # only the map's estimate read it
    assert len(files) > 100
    for old in files:
        before, after = names_in(old), names_in("data" / old.relative_to(old_study))
        assert [name for name in after if name in before] == before, old
    for name in ("assignment.csv", "evaluation/coverage.csv"):
        before = (old_study / "processed" / name).read_bytes()
        assert (Paths.processed / name).read_bytes() == before
    old_plan, old, new_plan, new = (
        json.loads((data / "processed" / name).read_text())
        for data in (old_study, Path("data"))
        for name in ("plan.json", "metrics.json")
    )
    assert new_plan["stations"] == old_plan["stations"]
    # The behaviour is fitted afresh, with each station's crews, so its figures move a little.
    assert new_plan["objective"] == pytest.approx(old_plan["objective"], rel=0.01)
    for name in ("today", "plan"):
        for key, figure in old[name].items():
            assert new[name][key] == (
                pytest.approx(figure, rel=0.01) if key == "objective" else figure
            )
        assert new["replay"][name]["first"] == pytest.approx(old["replay"][name]["first"], rel=0.02)
