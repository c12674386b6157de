"""A town with addresses only, whose exports are dropped into a folder."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.geopackage import read_layer
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.dvc_runs import call, dvc
from tests.inputs.exports import units_sent
from tests.inputs.streets import EASTWARD, NORTHWARD, position, write_streets
from tests.network.toys import CORNER, CRS
from tests.studies import change_params, make_study, run_stages

UNKNOWN = "12 Zebedee Close"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The study, with the first of two unlike exports that overlap; and the second's rows."""
    calls, random = units_sent(700, "2023-01-01").drop_duplicates("no"), np.random.default_rng(1)
    calls = calls.assign(
        street=random.choice(NORTHWARD + EASTWARD, 700), number=random.integers(100, 1100, 700)
    )
    calls["address"] = (calls["number"].astype(str) + " " + calls["street"]).mask(
        calls["no"] % 50 == 0, UNKNOWN
    )
    calls.loc[calls["no"] == 7, "address"] = "250 Alder"
    (tmp_path / "exports").mkdir()
    first = calls[:420][["no", "alarm", "address"]].set_axis(
        ["Incident No", "Alarm", "Location"], axis=1
    )
    first.to_csv(tmp_path / "exports/spring.csv", index=False)
    second = calls[400:][["no", "alarm", "address"]].set_axis(
        ["cad_id", "received", "full_address"], axis=1
    )
    (tmp_path / "stations.csv").write_text(
        "Name,Address\nWest,150 Alder Ave\nHill,Birchwood Ln & 4th St\n"
    )
    write_streets(tmp_path / "roads.gpkg")
    inputs = {"incidents": "exports", "stations": "stations.csv", "roads": "roads.gpkg"}
    params = {
        "study": {"holdout_months": 2},
        "inputs": inputs,
        "demand": {"cell_size_m": 300},
        "travel": {"periods": {"day": {}}},
        "model": {"question": "relocate", "count": 1, "response_standard_min": 2},
        "replay": {"runs": 8},
    }
    make_study(tmp_path / "study", params)
    monkeypatch.chdir(tmp_path / "study")
    return calls, second


def test_it_runs_to_a_report_that_holds_no_address(study, capsys):
    calls, second = study
    second.to_excel("../exports/winter.xlsx", index=False)
    run_stages()
    incidents = (
        read_layer(Paths.study, "incidents")
        .to_crs(CRS)
        .merge(calls, left_on="time", right_on="alarm")
    )
    expected = [
        position(*house) for house in zip(incidents["street"], incidents["number"], strict=True)
    ]
    np.testing.assert_allclose(incidents.get_coordinates() - CORNER, expected, atol=5)
    assert incidents["no"].is_unique
    # The last month is partial. It is no part of the plan, but the records' tables count it.
    assert len(incidents) < json.loads(Paths.today_summary.read_text())["calls"] == 700 - 15

    matches, misses = map(pd.read_csv, (Paths.address_matches, Paths.address_misses))
    assert matches["input"].value_counts().to_dict() == {"incidents": 700, "stations": 2}
    assert misses[["address", "rows"]].to_numpy().tolist() == [[UNKNOWN, 14], ["250 Alder", 1]]
    assert misses["street"][1] == "Alder St or Alder Ave"
    texts = [
        capsys.readouterr().err,
        Paths.report.read_text("utf-8"),
        Paths.study_summary.read_text("utf-8"),
    ]
    for file in (Paths.report_document, Paths.report_workbook):
        with zipfile.ZipFile(file) as archive:
            texts += [
                archive.read(name).decode() for name in archive.namelist() if name.endswith(".xml")
            ]
    assert not [address for address in calls["address"] for text in texts if address in text]
    assert "address_m" not in Paths.workflow.read_text("utf-8")

    misses.assign(correction=["1000 Route 9", None]).to_csv("fixes.csv", index=False)
    change_params({"inputs": {"address_corrections": "fixes.csv"}})
    run_stages(first="ingest", last="ingest")
    assert list(pd.read_csv(Paths.address_misses)["address"]) == ["250 Alder"]


@pytest.mark.parametrize("path", ["../exports", "../exports/*.csv", "calls_*.csv"])
def test_dvc_takes_up_an_export_that_is_dropped_in(study, path):
    folder = Path() if path.startswith("calls") else Path("../exports")
    Path("../exports/spring.csv").rename(folder / "calls_1.csv")
    change_params({"inputs": {"incidents": {"path": path}}})
    call("git", "init")
    assert main(["sync"]) == 0

    def rows_read():
        dvc("repro", "ingest")
        return json.loads(Paths.study_summary.read_text("utf-8"))["inputs"]["incidents"]["rows"]

    assert rows_read() == 420
    study[1].to_csv(folder / "calls_2.csv", index=False)
    assert rows_read() == 720


def test_inspect_asks_for_roads_and_then_lists_the_misses(study, capsys):
    assert main(["inspect", "../exports"]) == 2
    assert "To match the addresses in Location, give `--roads`" in capsys.readouterr().err
    assert main(["inspect", "../exports", "--roads", "../roads.gpkg"]) == 0
    assert f"Missed   8 at {UNKNOWN}: no such street" in capsys.readouterr().out
