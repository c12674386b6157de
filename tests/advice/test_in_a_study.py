"""The service objectives, the choices and the fleet, on the simulated town."""

import gc
import json
import weakref
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pipeline.advice.choices import recommend
from scipy.stats import lognorm

from firesite import Plan
from pipeline.advice.advising import advise
from pipeline.geopackage import read_layer
from pipeline.model.evaluation.metrics import Difference
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from stages.commands.cli import main
from tests.probes import free_share
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages


def stored(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def choices():
    return {choice["name"]: choice for choice in stored(Paths.choices_summary)["choices"]}


def test_the_choices_are_judged_as_the_plan_is(town):
    found, figures = choices(), stored(Paths.metrics)
    assert list(found) == [
        "today",
        "cost",
        "on_time",
        "mean_time",
        "coverage",
        "moves_1",
        "moves_2",
        "moves_3",
    ]
    for name, layout in (("today", "today"), ("cost", "plan")):
        assert found[name]["first"] == pytest.approx(figures["replay"][layout]["first"])
        assert found[name]["mean_min"] == pytest.approx(figures[layout]["mean_min"])
    assert found["cost"]["change"] == pytest.approx(
        figures["replay"]["difference"]["first_on_time"]
    )
    assert found["moves_1"]["site_ids"] == found["on_time"]["site_ids"]
    assert found[stored(Paths.choices_summary)["recommended"]]["buildings"] == 1
    assert main(["evaluate", str(Paths.choices / "layouts/moves_2.csv")]) == 0
    evaluated = stored(Paths.processed / "layouts/moves_2/metrics.json")
    assert evaluated["layout"]["mean_min"] == pytest.approx(found["moves_2"]["mean_min"])


def test_keeping_todays_stations_is_an_answer(town, capsys):
    change_params({"choices": {"worth_calls_a_year": 500}})
    run_stages(first="advice")
    summary = stored(Paths.choices_summary)
    assert summary["recommended"] == "today"
    assert [change["worth"]["mark"] for change in summary["changes"]] == ["too small"]
    assert "<h1>Keep today" in Paths.report.read_text(encoding="utf-8")
    for recommended, is_said in (("today", True), ("cost", False)):
        Paths.choices_summary.write_text(json.dumps(summary | {"recommended": recommended}))
        assert main(["evaluate", str(Paths.choices / "layouts/moves_2.csv")]) == 0
        assert ("not the study's advice" in capsys.readouterr().out) == is_said


def test_the_advice_frees_the_tables_and_does_not_read_them_again(town):
    files = StudyFiles.open()
    pairs = weakref.ref(files.questions.data.periods)
    advise(files.planned, files.params.choices, 0)
    gc.collect()
    assert pairs() is None
    assert not {"log", "model_data"} & set(vars(files))


@pytest.mark.parametrize(
    ("threshold", "buildings", "best"),
    [(None, 1, "sure"), (15, 1, "sure"), (25, 1, "today"), (6, 3, "sure"), (7, 3, "today")],
)
def test_a_gain_must_be_beyond_noise_and_repay_each_building(threshold, buildings, best):
    """The sure layout gains 20 calls a year."""

    def layout(buildings, share, noise):
        result = SimpleNamespace(calls_gained_a_year=0)
        return SimpleNamespace(buildings=buildings, chances=np.array([share, noise]), result=result)

    def change(new, old):
        gain = new[0] - old[0]
        return Difference(change=gain, low=gain - new[1], high=gain + new[1])

    estimator = SimpleNamespace(weight=np.array([1, 0]), change=change, calls_a_year=1000)
    layouts = {
        "today": layout(0, 0.8, 0),
        "sure": layout(buildings, 0.82, 0.01),
        "lucky": layout(4, 0.9, 0.2),
    }
    assert recommend(layouts, estimator, threshold) == best


def test_held_out_calls_change_no_advice(town):
    def advice():
        fleets = [
            (kind["transfers"], [(m["unit"], m["site_id"]) for m in kind["next"] + kind["spare"]])
            for kind in stored(Paths.staffing_summary)["types"]
        ]
        layouts = [
            (
                choice["site_ids"],
                [(choice[key] or {}).get("mark") for key in ("worth", "last_step")],
            )
            for choice in choices().values()
        ]
        return stored(Paths.choices_summary)["recommended"], layouts, fleets

    before, figures = advice(), choices()["today"]["first"]
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    rows.loc[rows["Alarm Time"] >= "2025-07", ["Longitude", "Latitude"]] = "-33.02", "35.01"
    rows.to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv"}}})
    run_stages(first="ingest", last="advice")
    assert advice() == before
    assert choices()["today"]["first"] != figures


def test_on_time_counts_calls_once_and_periods_by_their_calls(town):
    change_params({"model": {"objective": "on_time", "scatter": 0.3, "calls_per_truck": 1}})
    run_stages(first="solve")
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
    Paths.behaviour.unlink()  # as when the objective is changed before the first fit has run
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
    assert choices()[model["objective"]]["is_plan"]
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
        run_stages(first=first, last="advice")
        districts = stored(Paths.choices_summary)["districts"]
        assert {district["name"] for district in districts} == set(names["WARD"])
        worst.append(districts[0]["change_min"])
    assert worst[0] > 0.02 >= worst[1]
    change_params({"model": {"max_time_min": 1}})
    assert main(["stage", "solve"]) == 2
    assert "nearest to " in capsys.readouterr().err


def test_the_advised_fleet_can_be_replayed(town):
    change_params({"staffing": {"change": {"Engine": 2}}, "replay": {"runs": 20}})
    run_stages(first="advice")
    table = pd.read_csv(Paths.staffing / "staffing.csv").query("type == 'ENGINE'")
    assert table[["now", "best_found"]].sum().tolist() == [4, 6]
    files = [str(Paths.staffing / name) for name in ("layout.csv", "fleet.csv")]
    assert main(["evaluate", files[0], "--fleet", files[1]]) == 0
    figures = stored(Paths.processed / "layouts/layout/metrics.json")["replay"]
    assert figures["layout"]["units"] == figures["plan"]["units"] + 2
    assert figures["layout"]["first"]["on_time"] > figures["plan"]["first"]["on_time"]


@pytest.mark.parametrize("with_stations", [True, False])
def test_init_on_own_files_chooses_on_time(finished_town, tmp_path, capsys, with_stations):
    made = finished_town / Paths.acquired
    files = {"incidents": "incidents.csv", "roads": "roads.osm.pbf"}
    files |= {"stations": "stations.csv"} if with_stations else {}
    flags = [word for key, name in files.items() for word in (f"--{key}", str(made / name))]
    assert main(["init", str(tmp_path / "study"), *flags]) == 0
    assert load_params(tmp_path / "study/params.yaml").model.objective == "on_time"
    assert "The objective is on_time" in capsys.readouterr().err
