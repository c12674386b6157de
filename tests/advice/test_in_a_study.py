"""The service objectives, the choices and the fleet, on the simulated town."""

import json
import weakref
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import lognorm

from firesite import Plan, open_study
from pipeline.advice import advising
from pipeline.advice.layouts import service_for
from pipeline.advice.records import Advice
from pipeline.geopackage import read_layer
from pipeline.model.constraints import Districts
from pipeline.model.evaluation.metrics import Difference
from pipeline.scenarios.summary import Option
from pipeline.study import advising as study_advising
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from pipeline.study.planning import questions_of
from stages.commands.cli import main
from tests.probes import free_share
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages


def stored(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def advice():
    return Advice.read(Paths.advice)


def summary_for(answer):
    return Option.read(Paths.option(answer.option)).summary


def test_every_option_is_one_row_and_one_folder_with_the_figures_of_its_scenario(town):
    Path("scenarios/ours.yaml").write_text("name: Ours\nchanges: [{close: 2}]")
    run_stages(first="report")
    table, study = pd.read_csv(Paths.options_table), open_study()
    assert set(table["source"]) == {"solver", "lever", "units", "user"}
    assert table["is_recommended"].tolist() == [True] + [False] * (len(table) - 1)
    assert not table["changes"].duplicated().any()
    folders = {file.parent.as_posix() for file in Paths.processed.rglob("scenario.yaml")}
    assert set(table["folder"]) == folders
    assert {file.name for file in Paths.options.glob("*/*")} == {"scenario.yaml", "summary.json"}
    again = study.compare([Path(folder) / "scenario.yaml" for folder in table["folder"]])
    assert set(again) == set(table) - {"is_recommended", "folder"}
    figures = ["name", "on_time", "change", "low", "high", "calls_a_year", "cost_a_year"]
    pd.testing.assert_frame_equal(table[figures], again[figures], atol=1e-6, check_dtype=False)


def test_a_ranked_site_is_an_option_with_a_folder(town):
    assert main(["rank", "--top", "2", "--move", "1"]) == 0
    table = pd.read_csv(Paths.evaluated / "ranked_sites.csv")
    assert set(table) > set(pd.read_csv(Paths.options_table)) - {"is_recommended"}
    for row in table.itertuples():
        summary = Option.read(Path(row.folder)).summary
        assert (summary.source, summary.new_sites[0].site_id) == ("rank", row.site_id)
        assert summary.on_time == pytest.approx(row.on_time, abs=1e-6)


def test_the_layouts_are_judged_as_the_plan_is(town):
    change_params({"choices": {"objectives": ["on_time", "mean_time", "coverage"]}})
    run_stages(first="advice", last="advice")
    found = {answer.question: answer for answer in (*advice().goals, *advice().steps)}
    assert list(found) == [
        *("cost", "on_time", "mean_time", "coverage"),
        *("moves_1", "moves_2", "moves_3"),
    ]
    plan, replay = summary_for(found["cost"]), stored(Paths.metrics)["replay"]
    first = [replay[side]["first"] for side in ("today", "plan")]
    assert [plan.today, plan.on_time] == pytest.approx(
        [side["on_time"] for side in first], abs=1e-5
    )
    assert [plan.today_mean_s, plan.mean_s] == pytest.approx(
        [side["mean_s"] for side in first], abs=1e-3
    )
    paired = replay["difference"]["first_on_time"]
    assert plan.change == pytest.approx(paired["change"], abs=1e-5)
    assert plan.low < paired["low"] < paired["high"] < plan.high
    assert found["moves_1"].option == found["on_time"].option
    assert found[advice().chosen].option == "recommended"
    assert len(summary_for(found[advice().chosen]).new_sites) == 1


def test_keeping_todays_stations_is_an_answer(town):
    change_params({"choices": {"worth_calls_a_year": 500}})
    run_stages(first="advice")
    assert (advice().chosen, open_study().recommended.changes) == ("today", [])
    assert advice().steps[0].verdict == "too small"
    assert "<h1>Keep today" in Paths.report.read_text(encoding="utf-8")
    assert "clearly brings 500 more calls a year" in page_text("first")
    assert "It is not the advice" in page_text("answer")


def test_the_solvers_tables_are_freed_before_the_search(town, monkeypatch):
    tables, alive = [], []

    def questions(*arguments):
        made = questions_of(*arguments)
        tables.extend(map(weakref.ref, (made.data.periods, made.data.travel)))
        return made

    def advise(*arguments):
        alive.extend(table() is not None for table in tables)
        return advising.advise(*arguments)

    monkeypatch.setattr(study_advising, "questions_of", questions)
    monkeypatch.setattr(study_advising, "advise", advise)
    run_stages(first="advice", last="advice")
    assert (alive, len(tables)) == ([False, False], 2)


@pytest.mark.parametrize(
    ("threshold", "buildings", "best"),
    [(None, 1, "sure"), (15, 1, "sure"), (25, 1, "today"), (6, 3, "sure"), (7, 3, "today")],
)
def test_a_gain_must_be_beyond_noise_and_repay_each_building(threshold, buildings, best):
    """The sure layout gains 20 calls a year."""

    def layout(buildings, share, noise):
        return SimpleNamespace(buildings=buildings, chances=np.array([share, noise]))

    def change(new, old):
        gain = new[0] - old[0]
        return Difference(change=gain, low=gain - new[1], high=gain + new[1])

    estimator = SimpleNamespace(weight=np.array([1, 0]), change=change, calls_a_year=1000)
    layouts = {
        "today": layout(0, 0.8, 0),
        "sure": layout(buildings, 0.82, 0.01),
        "lucky": layout(4, 0.9, 0.2),
    }
    assert advising.recommend(layouts, estimator, threshold) == best


def test_the_latest_demand_moves_the_advice_and_not_the_solvers_plan(town):
    def new_station():
        (lever,) = (lever for lever in advice().levers if lever.question == "new_station")
        return summary_for(lever).changes

    before, plan = new_station(), Paths.plan.read_bytes()
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    latest, position = rows["Alarm Time"] >= "2025-07", ["Longitude", "Latitude"]
    in_the_south = rows.loc[latest, position].astype(float) / 5 + 0.8 * np.array([-33, 34.98])
    rows.loc[latest, position] = in_the_south.round(6).astype(str)
    rows.to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv"}}})
    run_stages(first="ingest", last="advice")
    assert new_station() != before
    assert stored(Paths.plan)["stations"] == json.loads(plan)["stations"]


def test_on_time_counts_calls_once_and_periods_by_their_calls(town):
    change_params({"model": {"objective": "on_time", "scatter": 0.3, "calls_per_truck": 1}})
    run_stages(first="solve", last="evaluate")
    plan, incidents = (
        Plan.read(Paths.processed),
        read_layer(Paths.study, "incidents").query("~held_out"),
    )
    cells = read_layer(Paths.demand, "cells").set_index("cell_id")["incidents"]
    assert cells.sum() == pytest.approx(len(incidents) / 24)
    rush = (
        (incidents["time"].dt.day_of_week < 5)
        & incidents["time"].dt.hour.isin([7, 8, 9, 16, 17, 18])
    ).mean()
    pairs = pd.read_parquet(Paths.travel_periods).merge(plan.stations)
    late = rush * lognorm.sf(4 / pairs["rush"], 0.3) + (1 - rush) * lognorm.sf(
        4 / pairs["calm"], 0.3
    )
    assert plan.objective == pytest.approx(
        (pd.Series(late).groupby(pairs["cell_id"]).min() * cells).sum()
    )
    figures = stored(Paths.metrics)
    assert (
        figures["today"]["objective"]
        > figures["plan"]["objective"]
        == pytest.approx(plan.objective)
    )
    assert (
        plan.stations["trucks"].sum() == figures["plan"]["trucks"] == len(pd.read_csv(Paths.fleet))
    )
    assert pd.read_csv(Paths.evaluation / "next_best.csv")["extra_cost"].min() > 0


def test_the_fitted_chance_of_being_late_is_the_replays(town):
    change_params({"model": {"objective": "on_time", "question": "baseline"}})
    run_stages(first="solve", last="solve")
    late = stored(Paths.plan)["objective"] / read_layer(Paths.demand, "cells")["incidents"].sum()
    assert 1 - late == pytest.approx(free_share(StudyFiles.open()), abs=0.01)


@pytest.mark.parametrize(
    "model",
    [
        {"objective": "fewest_stations", "question": "design", "count": None},
        {"objective": "worst_time", "question": "add", "count": None, "budget": 1000},
    ],
)
def test_other_objectives_reach_a_report(town, model):
    change_params({"model": model, "replay": {"runs": 4}})
    run_stages(first="solve")
    assert advice().goals[0].question == model["objective"]
    assert "(the plan)" in page_text("choices")
    assert "It is proven that no allowed choice" in page_text("proof")
    assert_plain_words()


def test_a_district_is_spared_and_an_impossible_limit_is_placed(town, capsys):
    west, south, east, north = read_layer(Paths.study, "area").to_crs(4326).total_bounds
    xs, ys = np.linspace(west, east, 3), np.linspace(south, north, 3)
    boxes = [shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1]) for i in (0, 1) for j in (0, 1)]
    names = {"OBJECTID": range(4), "WARD": ["SW", "NW", "SE", "=NE"]}
    gpd.GeoDataFrame(names, geometry=boxes, crs=4326).to_file("wards.gpkg")
    change_params({"inputs": {"districts": {"path": "wards.gpkg"}}, "replay": {"runs": 4}})
    worst = []
    for first, limit in (("ingest", None), ("solve", 0.02)):
        change_params(
            {"model": {"objective": "mean_time", "count": 4, "max_district_loss_min": limit}}
        )
        run_stages(first=first, last="advice" if limit else "solve")
        files = StudyFiles.open()
        questions = questions_of(files, load_department(files))
        tables = service_for(questions, files.params.model, "mean_time").tables
        districts = Districts(tables, 0).table(tables.site_ids.isin(files.plan.staffed))
        assert set(districts["name"]) == set(names["WARD"])
        worst.append(districts["change_min"].max())
    assert worst[0] > 0.02 >= worst[1]
    advised = pd.read_csv(Paths.recommended / "stations.csv")["site_id"]
    assert Districts(tables, 0).losses(tables.site_ids.isin(advised)).max() <= 0.02
    change_params({"model": {"max_time_min": 1}})
    assert main(["stage", "solve"]) == 2
    assert "nearest to " in capsys.readouterr().err


def test_the_advice_on_units_is_an_option_that_follows_the_recommendation(town):
    before = open_study().recommended
    change_params({"staffing": {"change": {"Engine": 2}}})
    run_stages(first="advice", last="advice")
    study, units = open_study(), advice().units
    result = study.evaluate(Paths.option(units.option) / "scenario.yaml")
    assert study.recommended == before
    assert result.scenario.changes[: len(before.changes)] == before.changes
    assert (result.units["type"] == "ENGINE").sum() == 6
    engines = units.types[0]
    assert (engines.units, engines.change) == (4, 2)
    assert result.on_time == engines.best_found > engines.on_time


@pytest.mark.parametrize("with_stations", [True, False])
def test_init_on_own_files_chooses_on_time(finished_town, tmp_path, capsys, with_stations):
    made = finished_town / Paths.acquired
    files = {"incidents": "incidents.csv", "roads": "roads.osm.pbf"}
    files |= {"stations": "stations.csv"} if with_stations else {}
    flags = [word for key, name in files.items() for word in (f"--{key}", str(made / name))]
    assert main(["init", str(tmp_path / "study"), *flags]) == 0
    assert load_params(tmp_path / "study/params.yaml").model.objective == "on_time"
    assert "The objective is on_time" in capsys.readouterr().err
