"""`firesite evaluate --closed` and `--added`."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.geopackage import read_layer
from pipeline.network.edits import closed_edges
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.network.test_parts import ISLAND_X, study_of
from tests.network.toys import SQUARE, at, drawn, layer
from tests.studies import change_params, run_stages

NORTH = shapely.LineString(at((1000, 500), (ISLAND_X, 500)))
SOUTH = shapely.LineString(at((1000, 0), (ISLAND_X, 0)))


@pytest.mark.parametrize(
    ("shape", "metres"),
    [
        (shapely.LineString(at((0, 5), (1000, -5))), 1000),  # along a side, and not round its ends
        (shapely.LineString(at((450, -40), (450, 40))), 100),
        (shapely.box(*at((950, 950), (1050, 1050)).flat), 200),
    ],
)
def test_what_a_drawing_closes(tmp_path, shape, metres):
    edges = drawn(tmp_path, SQUARE)[0].edges
    closed = closed_edges(edges, layer([shape]).geometry)
    assert edges.loc[closed, "length_m"].sum() == pytest.approx(2 * metres)
    with pytest.raises(InputError, match="row 2 runs along or across no road"):
        closed_edges(edges, layer([shape, shapely.LineString(at((400, 400), (600, 600)))]).geometry)


def bridged(folder, bridges):
    folder.mkdir()
    study = study_of(folder, {"Town": (1000, 0)})
    roads = gpd.read_file(folder / "roads.gpkg")
    pd.concat([roads, layer(bridges).to_crs(4326)]).to_file(folder / "roads.gpkg")
    change_params({"model": {"question": "baseline", "response_standard_min": 3}}, study)
    run_stages(study, last="evaluate")
    return study


def evaluated(capsys, flag, lines):
    layer(lines).to_file("lines.gpkg")
    capsys.readouterr()
    assert main(["evaluate", flag, "lines.gpkg", "--json"]) == 0
    return json.loads(capsys.readouterr().out)[0]


def test_a_change_gives_what_a_study_of_the_changed_roads_does(tmp_path, monkeypatch, capsys):
    studies = bridged(tmp_path / "one", [NORTH]), bridged(tmp_path / "two", [NORTH, SOUTH])
    replayed = [json.loads((s / Paths.metrics).read_text())["replay"]["today"] for s in studies]
    output = Path("data/processed/layouts/lines")
    for here, flag, sign in ((0, "--added", -1), (1, "--closed", 1)):
        monkeypatch.chdir(studies[here])
        found, other = evaluated(capsys, flag, [SOUTH]), 1 - here
        assert found["today_mean_s"] == replayed[here]["first"]["mean_s"]
        assert found["mean_s"] == pytest.approx(replayed[other]["first"]["mean_s"], abs=3)
        assert sign * (found["mean_s"] - found["today_mean_s"]) > 5
        cells = read_layer(output / "road_change.gpkg", "cells")
        times = pd.read_parquet(studies[other] / Paths.period("day")).query("site_id == 0")
        assert np.median(abs(cells["after_min"].to_numpy() - times["minutes"].to_numpy())) < 0.01
        assert (cells.loc[cells.centroid.x < at((900, 0))[0, 0], "change_min"].abs() < 1e-9).all()
        assert sign * pd.read_csv(output / "districts.csv")["change"][0] < 0

    assert "and count as late" in str(evaluated(capsys, "--closed", [NORTH, SOUTH])["notes"])
    cells = read_layer(output / "road_change.gpkg", "cells")
    assert (cells["before_min"].notna() & cells["after_min"].isna()).any()
    layer([shapely.LineString(at((1300, 900), (1300, 1400)))]).to_file("far.gpkg")
    assert main(["evaluate", "--added", "far.gpkg"]) == 2
    assert "a new road needs two" in capsys.readouterr().err
