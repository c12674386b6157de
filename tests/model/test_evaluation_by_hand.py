"""A town of one street, small enough that every figure is worked out here.

    x, m       500        1500       2500       3500
    cell        0          1          2          3
    site        A (today)  B (today)             C (on offer)

Each training month has one truck sent to cell 0 and two to cell 3, so B moves to C. A stands 300 m
off the street. Trucks take 2 minutes a km, or 4 in the rush, after half a minute to start.
"""

import json

import pandas as pd
import pytest
import shapely

from pipeline.model.evaluation.experiments import Run, execute
from pipeline.report.page import map_data
from pipeline.study.files import StudyFiles
from pipeline.study.findings import load_findings
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.network.toys import at, layer
from tests.studies import change_params, make_study, run_stages

HELD_OUT = [  # time, x, y, trucks
    ("2024-04-10 12:00", 3500, 500, 2),
    ("2024-04-11 08:00", 3100, 500, 1),  # in the rush
    ("2024-05-10 12:00", 1500, 750, 1),  # 250 m off the street: half a minute more
    ("2024-06-10 12:00", 200, 500, 3),
]
STANDARD = 2.75
CALM_TABLE = [[1, 3, 5, 7], [2.5, 1.5, 3.5, 5], [8, 6, 2, 1]]  # sites x cells; the rush adds 2


@pytest.fixture
def street(tmp_path, monkeypatch):
    def save(stem, shapes, **columns):
        layer(shapes, **columns).to_file(tmp_path / f"{stem}.gpkg")
        return {"path": f"{stem}.gpkg"}

    usual = [(500, 500, 1), (3500, 500, 2)]
    calls = [(f"2024-0{month}-15 12:00", *call) for month in (1, 2, 3) for call in usual] + HELD_OUT
    times, x, y, trucks = zip(*calls, strict=True)
    inputs = {
        "incidents": save(
            "calls", shapely.points(at(*zip(x, y, strict=True))), time=times, units=trucks
        ),
        "roads": save(
            "roads", [shapely.LineString(at((0, 500), (4000, 500)))], highway=["primary"]
        ),
        "stations": save("stations", shapely.points(at((500, 800), (1500, 500))), name=["A", "B"]),
        "sites": save("sites", shapely.points(at((3500, 500))), name=["C"]),
        "boundary": save("area", [shapely.box(*at((0, 0), (4000, 1000)).ravel())]),
    }
    periods = {"rush": {"hours": [[7, 10]], "speed_factor": 0.5}, "calm": {"speed_factor": 1}}
    params = {
        "study": {
            "crs": 32632,
            "first_month": "2024-01",
            "last_month": "2024-06",
            "holdout_months": 3,
        },
        "inputs": inputs,
        "demand": {"cell_size_m": 1000, "bandwidth_m": 1},
        "replay": {"runs": 8},
        "network": {"speeds_kmh": {"primary": 30}},
        "candidates": {"road_classes": []},
        "travel": {"periods": periods, "startup_min": 0.5, "access_speed_kmh": 30},
        "model": {"question": "relocate", "count": 1, "response_standard_min": STANDARD},
    }
    make_study(tmp_path / "study", params)
    monkeypatch.chdir(tmp_path / "study")


def judged(changes=None, last="evaluate"):
    change_params(changes or {})
    run_stages(last=last)
    return json.loads(Paths.metrics.read_text())


def assert_layout(figures, first, second_in_time, trucks=2, stations=2, horizon=1):
    """`first` is the minutes to the four held-out incidents."""
    sent = [call[-1] for call in HELD_OUT]
    service = {
        "within_4_min": sum(minutes <= 4 for minutes in first) / 4,
        "within_standard": sum(minutes <= STANDARD for minutes in first) / 4,
        "mean_min": sum(first) / 4,
        "p90_min": max(first),
        "second_within_6_min": second_in_time / 4,
        "stations": stations,
        "trucks": trucks,
    }
    assert {key: figures[key] for key in service} == pytest.approx(service, abs=1e-4)
    trips = list(zip(sent, first, strict=True))
    cost = figures["realised_cost"]
    assert [cost["travel"], cost["overtime"]] == pytest.approx(
        [
            horizon * 5 * sum(n * minutes for n, minutes in trips) / 3,
            horizon * 50 * sum(n * max(minutes - STANDARD, 0) for n, minutes in trips) / 3,
        ],
        abs=1e-2,
    )
    assert cost["total"] == pytest.approx(sum(cost.values()) - cost["total"])


def test_on_the_network(street, capsys):
    metrics = judged(last="report")
    today, plan = metrics["today"], metrics["plan"]
    assert_layout(today, first=[4.5, 6.9, 1.0, 1.1], second_in_time=2)
    assert_layout(plan, first=[0.5, 2.1, 3.0, 1.1], second_in_time=1)
    # B reaches cell 3 in 4.5 or 8.5 minutes, which is 3.75 late on average.
    assert today["objective"] == pytest.approx(1050 + 5 * (0.5 + 2 * 6.5) + 50 * 2 * 3.75)
    assert plan["objective"] == pytest.approx(1050 + 5 * 3 * 0.5)
    # The held-out months go 1, 1 and 2 calls beyond what their cells are given.
    assert plan["cost"]["aver"] == pytest.approx(1057.5 + 100 * 4 / 3)
    assert today["cost"]["wor"] == pytest.approx(1050 + 5 * 17.5 + 50 * 2 * 5.75 + 200)
    assert today["realised_cost"]["total"] == pytest.approx(1050 + (101 + 382.5) / 3, abs=1e-2)
    change = {key: gap["change"] for key, gap in metrics["difference"].items()}
    assert [change["mean_min"], change["cost"], change["realised_cost"]] == pytest.approx(
        [-1.7, -435, (47 + 12.5 - 101 - 382.5) / 3], abs=1e-2
    )
    loads = pd.read_csv(Paths.evaluation / "workload.csv")
    assert (3 * loads["calls_a_month"]).round().tolist() == [3, 4, 4, 3]
    (move,) = pd.read_csv(Paths.evaluation / "changes.csv").itertuples()
    assert (move.closed, move.opened, move.distance_m) == ("B", "C", 2000)
    assert [move.opening_mean_min, move.closing_mean_min] == pytest.approx([-2.2, 2], abs=1e-4)
    curve = pd.read_csv(Paths.evaluation / "coverage.csv").set_index("minutes")
    assert curve.loc[2.25].tolist() == [0.5, 0.75]
    assert "too sparse to judge A (300 m)" in capsys.readouterr().err
    assert "too sparse to judge A (300 m)" in Paths.report.read_text(encoding="utf-8")


def test_on_the_users_own_matrices(street):
    for name, extra in (("calm", 0), ("rush", 2)):
        rows = [(s, c, t + extra) for s, row in enumerate(CALM_TABLE) for c, t in enumerate(row)]
        table = pd.DataFrame(rows, columns=["site_id", "cell_id", "minutes"])
        table.to_csv(f"{name}.csv", index=False)
    periods = {name: {"path": f"{name}.csv"} for name in ("rush", "calm")}
    metrics = judged(
        {"travel": {"provider": "table", "periods": periods}, "model": {"horizon_months": 2}}
    )
    assert_layout(metrics["today"], first=[5, 7, 1.5, 1], second_in_time=2, horizon=2)
    assert_layout(metrics["plan"], first=[1, 3, 3, 1], second_in_time=1, horizon=2)
    # In the rush, a 3-minute trip is 0.25 late.
    assert metrics["plan"]["objective"] == pytest.approx(1050 + 2 * 3 * (5 * 2 + 50 * 0.125))


def test_a_station_with_no_truck_answers_no_call(street):
    plan = judged({"model": {"question": "add", "min_trucks": 0}}, last="report")["plan"]
    assert_layout(plan, first=[0.5, 2.1, 3.0, 1.1], second_in_time=1, stations=3)
    assert (plan["empty_stations"], plan["all_staffed"]["within_standard"]) == (1, 1)
    stations = StudyFiles.open().plan.stations
    assert stations.query("trucks > 0")["site_id"].tolist() == [0, 2]
    assert "1 of 3 stations have no truck" in Paths.annex.read_text(encoding="utf-8")

    study = StudyFiles.open()
    run = execute(study.model_data, Run(study.params.model, study.params.solver))
    assert run["within_standard"] == pytest.approx(6.5 / 7)  # cell 1 is late in the rush, from A

    # At this price one truck serves the town, and today's layout is treated alike.
    metrics = judged({"model": {"question": "baseline", "truck_cost": 1000}}, last="report")
    for name in ("today", "plan"):
        assert_layout(metrics[name], first=[4.5, 6.9, 1.0, 3.1], second_in_time=0, trucks=1)
    assert StudyFiles.open().plan.stations.query("trucks > 0")["site_id"].tolist() == [1]
    page = map_data(load_findings(StudyFiles.open()))
    assert page["unstaffed"] == []
    assert page["layouts"][0]["sites"] == [0, 1]  # as replayed, with today's own units


def test_calls_beyond_the_whole_fleet_are_short(street):
    # Planned on May's one call, the two stations have a truck each; June has three calls.
    months = {"first_month": "2024-05", "holdout_months": 1}
    plan = judged({"study": months, "model": {"calls_per_truck": 1}})["plan"]
    assert (plan["trucks"], plan["realised_cost"]["shortage"]) == pytest.approx((2, 100))


def test_a_users_own_station_pays_no_leg_either(street, capsys):
    judged()
    for name, y in {"far": 900, "off": 600, "on": 500}.items():
        layer(shapely.points(at((500, 800), (3500, y))), name=["A", "D"]).to_file(f"{name}.gpkg")
    capsys.readouterr()
    assert main(["evaluate", "far.gpkg", "off.gpkg", "on.gpkg", "--json"]) == 0
    far, off, on = json.loads(capsys.readouterr().out)
    assert far["mean_s"] <= off["mean_s"] == on["mean_s"] < on["today_mean_s"]
    assert "The site at D is 400 m from the nearest street" in str(far["notes"])
