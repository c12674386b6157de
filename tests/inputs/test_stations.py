"""A stations file's agencies and dates, from the file to the report."""

import html
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import firesite
from pipeline.errors import InputError
from pipeline.geopackage import read_layer
from pipeline.inputs.ingest import mark_neighbours
from pipeline.inputs.places import read_places
from pipeline.inputs.settings import StationSource
from pipeline.network.calibration import in_unchanged_areas
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from stages.commands.cli import main
from tests.reports import assert_plain_words
from tests.studies import change_params, run_stages


def read(folder, settings=None, **columns):
    count = len(next(iter(columns.values())))
    table = {"id": range(1, count + 1), "lon": 8.5 + np.arange(count) / 100, "lat": 47.35}
    pd.DataFrame(table | columns).to_csv(folder / "stations.csv", index=False)
    return read_places(StationSource(path=str(folder / "stations.csv"), **settings or {}))


def test_dates_come_from_the_file_or_the_settings(tmp_path):
    columns = {"Year Opened": ["1887", "2015-07", "31/07/2015", None], "Closed": ["no"] * 4}
    rows = read(tmp_path, {"closed": {4: "2020-01-31"}}, **columns).kept
    assert rows["opened"].dropna().astype(str).tolist() == [
        "1887-01-01",
        "2015-07-01",
        "2015-07-31",
    ]
    assert rows["closed"].dropna().astype(str).to_dict() == {3: "2020-01-31"}


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        ({"opened": ["2015", "soon"]}, {}, "row 2 has opened 'soon'"),
        ({"opened": ["01/07/2015"]}, {}, "day cannot be told from the month"),
        ({"opened": ["2015"], "closed": ["2014"]}, {}, "row 1 closed before it opened"),
        ({"name": ["Ash"]}, {"opened": {"Ashe": "2015"}}, "no station 'Ashe'. Did you mean 'Ash'"),
    ],
)
def test_a_bad_date_is_named(tmp_path, columns, settings, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, settings, **columns)


@pytest.mark.parametrize(
    ("columns", "units", "own", "agencies"),
    [
        ({"agency": ["Hill", "Town", None]}, ["E1"], None, ["Hill", "", ""]),
        ({"agency": ["TOWN F.D.", "Town FD", "Vale"]}, ["E1"], None, ["", "", "Vale"]),
        ({"agency": ["Hill", "Town", "Vale"]}, ["E1"], ["hill", "Vale"], ["", "Town", ""]),
        (
            {"id": ["WF1", "RV1", "S22"], "agency": ["FD", "FD", "RF"]},
            ["WFE1"],
            None,
            ["", "RV", "RF"],
        ),
        ({"id": ["WF1", "RV1", "S22"]}, ["E1"], None, ["", "", ""]),
        ({"id": ["WF1", "RV1", "S22"]}, ["WFE1"], ["WF", "RV"], ["", "", "S"]),
    ],
)
def test_neighbours_are_told_by_agency_or_by_code(tmp_path, columns, units, own, agencies):
    stations = read(tmp_path, **columns)
    stations.kept[["x", "y"]] = [[0, 0], [1000, 0], [2000, 0]]
    calls = pd.DataFrame({"x": [0, 900, 1100], "y": 0})
    mark_neighbours(stations, calls, pd.DataFrame({"row": 1, "unit": units}), own)
    assert stations.kept["agency"].fillna("").tolist() == agencies
    assert bool(stations.notes) == (any(agencies) and not own)


def test_speeds_are_not_fitted_to_trips_from_a_station_that_did_not_stand():
    def layer(x, **columns):
        return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, np.zeros(len(x))))

    stations = layer([0, 1000], opened=pd.to_datetime([None, "2020-01-01"]))
    closed = layer([2000], agency=[None], closed=pd.to_datetime(["2021-01-01"]))
    calls = layer([0, 900, 1900] * 3, time=pd.to_datetime(["2019", "2020", "2022"]).repeat(3))
    assert in_unchanged_areas(calls, stations, closed).index.tolist() == [0, 3, 4, 6, 7, 8]


def test_a_town_with_a_neighbour_and_a_new_station(town, capsys):
    stations = pd.read_csv(Paths.acquired / "stations.csv")
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    early = rows["Unit"].str.endswith("2") & (rows["Alarm Time"] < "2024-09")
    rows.loc[early, "Unit"] = rows["Unit"].str.replace("2", "1")
    rows.drop(columns="Station").to_csv("calls.csv", index=False)
    stations.assign(agency=["Town", "Town", "Town", "Hill"]).to_csv("stations.csv", index=False)
    change_params(
        {"inputs": {"incidents": {"path": "calls.csv"}, "stations": {"path": "stations.csv"}}}
    )
    run_stages(first="ingest", last="behaviour")
    log = capsys.readouterr().err
    assert "seems to have opened on 2024-09-0" in log
    assert "Station 2 is assumed to have opened on 2024-09-0" in log
    assert pd.read_csv(Paths.fleet).set_index("unit").loc["E2", "fitted_downtime"] < 0.15

    change_params({"inputs": {"stations": {"opened": {2: "2024-09-01"}}}})
    run_stages(first="ingest")
    assert "seems to have opened" not in capsys.readouterr().err
    study = firesite.open_study(".")
    assert study.sites["existing"].sum() == 3
    assert read_layer(Paths.study, "other_stations")["agency"].tolist() == ["Hill"]
    assert study.units.set_index("unit").loc["E4", "agency"] == "Hill"
    assert "E4" not in (Paths.recommended / "fleet.csv").read_text()
    options = list(Paths.processed.glob("options/*/scenario.yaml"))
    assert options and not [file for file in options if "E4" in file.read_text()]
    metrics = json.loads(Paths.metrics.read_text())
    aid, (change,) = metrics["replay"]["aid"], metrics["validation"]["past_changes"]
    assert aid["today"]["received"] == pytest.approx(aid["recorded"]["received"], rel=0.4)
    assert change["change"].endswith("opened")
    page = html.unescape(Paths.report.read_text(encoding="utf-8"))
    for words in (
        "from only the calls before the change",
        "Furthest tenth",
        "aid given to the neighbours",
    ):
        assert words in page
    assert_plain_words()

    # Its own files, fed back unedited, change nothing.
    same = study.scenario("stations.csv", fleet=Paths.fleet)
    assert same.changes == []
    fleet = pd.read_csv(Paths.fleet, dtype=str)
    slow = fleet.query("unit == 'E1'").assign(days="sat-sun", no_answer="0.9")
    pd.concat([fleet, slow]).to_csv("fleet.csv", index=False)
    assert study.evaluate(study.scenario(fleet="fleet.csv")).high < 0


def test_a_station_far_from_a_main_road_is_joined_to_it(town):
    edges = read_layer(Paths.network, "edges")
    west, _, east, _ = edges.total_bounds
    edges[edges.centroid.x < west + 0.45 * (east - west)][["geometry"]].to_file("main.gpkg")
    before = firesite.open_study(".").sites.query("existing")
    change_params({"inputs": {"roads": {"path": "main.gpkg"}}})
    run_stages(first="ingest", last="behaviour")
    study = firesite.open_study(".")
    far = study.sites.query("existing and part == 0").sort_values("road_m").iloc[-1]
    assert far["road_m"] > 1000
    point = before.geometry.translate(200, 0).to_crs(4326)[far["site_id"]]
    result = study.evaluate({"changes": [{"open": {"at": [point.x, point.y]}}]})
    assert result.change > 0


@pytest.mark.parametrize("with_params", [False, True])
def test_init_on_four_months_holds_out_one(town, with_params):
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    rows[rows["Alarm Time"].between("2025-01", "2025-05")].to_csv("short.csv", index=False)
    inputs = {"incidents": "short.csv", "roads": str(Paths.acquired / "roads.osm.pbf")}
    (town / "short.yaml").write_text(json.dumps({"inputs": inputs}))
    flags = [word for key, path in inputs.items() for word in (f"--{key}", path)]
    assert main(["init", "short", *(["--params", "short.yaml"] if with_params else flags)]) == 0
    assert load_params(town / "short/params.yaml").study.holdout_months == 1
