"""Bad inputs, infeasible questions and spoiled plans are refused with a clear message."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import firesite
from firesite import (
    InfeasibleError,
    InputError,
    ModelSettings,
    Plan,
    SolverError,
    solve,
    tables_from_arrays,
)
from pipeline.model.audit import audit
from stages.commands.cli import main
from tests.model.oracles import random_instance


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("demand", "mean", np.nan, "demand row 3 .* no finite number for mean"),
        ("demand", "mad", -1, "demand row 3 .* negative mad"),
        ("demand", "cell_id", 0, "demand row 3 .* repeats a cell_id"),
        ("travel", "max", np.inf, "travel row 3 .* no finite number for max"),
        ("travel", "min", 99, "travel row 3 .* out of order"),
        ("travel", "site_id", 0, "travel row 3 .* repeats an earlier pair"),
        ("travel", "site_id", 77, "travel row 3 .*77.* unknown to sites"),
        ("sites", "status", "maybe", "sites row 3 .* unknown status"),
        ("sites", "max_trucks", 1.5, "sites row 3 .* not a whole number"),
    ],
)
def test_a_bad_row_is_named(table, column, value, words):
    tables = random_instance(0)
    tables[table].loc[2, column] = value
    with pytest.raises(InputError, match=words):
        solve(**tables)


@pytest.mark.parametrize(
    ("demand", "minutes", "model", "words"),
    [
        ([1, 1], [[1, 1], [np.nan, np.nan]], {}, "cell 1, but no site"),
        ([1019], [[1, 1]], {"calls_per_truck": 70}, "1,019 calls a month.* can take 840"),
        ([200, 1], [[1, np.nan], [1, 1]], {}, "within reach of cell 0"),
        ([1, 1], [[1, np.nan], [np.nan, 1]], {"count": 1}, "No allowed choice of 1"),
        ([1], [[1, 1]], {"count": 3}, "needs 3 open stations"),
        ([1], [[1, 1]], {"question": "baseline"}, "there are none"),
    ],
)
def test_an_infeasible_question_is_explained(demand, minutes, model, words):
    with pytest.raises(InfeasibleError, match=words):
        solve(**tables_from_arrays(demand, minutes), model=model)


@pytest.mark.parametrize("method", ["ldr", "cutting_plane"])
def test_the_small_methods_refuse_a_city(method):
    with pytest.raises(InputError, match="Use method heuristic"):
        solve(**random_instance(0, cells=120, sites=50), solver={"method": method})


def test_whole_calls_warn_of_the_inflation(caplog):
    solve(**tables_from_arrays([0.1] * 10, np.ones((10, 1))), model={"allocation": "whole"})
    assert "1.0 calls a month up to 10" in caplog.text


def spoiled_plans(plan):
    stations, calls = plan.stations, plan.assignment
    yield "does not answer", replace(plan, stations=stations.iloc[:1])
    yield "outside its limits", replace(plan, stations=stations.assign(trucks=7))
    yield "more calls than", replace(plan, assignment=calls.assign(calls=calls["calls"] * 500))
    yield "not met", replace(plan, assignment=calls.assign(calls=calls["calls"] / 2))
    yield "no travel time", replace(plan, assignment=calls.assign(site_id=99))
    yield "objective costs", replace(plan, objective=plan.objective * 0.999)
    yield "overtime costs", replace(plan, cost=plan.cost | {"overtime": plan.cost["overtime"] + 1})
    yield "bound is above", replace(plan, lower_bound=plan.objective * 1.001)


def test_the_audit_catches_each_kind_of_fault():
    tables, model = (
        random_instance(1, cells=6, sites=4),
        ModelSettings(question="relocate", count=1),
    )
    for words, plan in spoiled_plans(solve(**tables, model=model)):
        with pytest.raises(SolverError, match=words):
            audit(plan, tables["sites"], tables["demand"], tables["travel"], model)


def test_the_command_keeps_ids_as_they_were_written(tmp_path):
    (tmp_path / "sites.csv").write_text("site_id;existing\n007;yes\nNA;no\n")
    (tmp_path / "demand.csv").write_text("Cell ID;min;max;mean;mad\n1;0;3;1,5;0,5\n")
    times = {
        "cell_id": 1,
        "site_id": ["007", "NA"],
        "min": [9, 2],
        "max": [9, 2],
        "mean": [9, 2],
        "mad": 0,
    }
    pd.DataFrame(times).to_parquet(tmp_path / "travel.parquet")
    (tmp_path / "p.yaml").write_text("model: {question: add, count: 1, station_cost: 1e3}")
    out = tmp_path / "out"
    assert (
        main(["solve", str(tmp_path), "--out", str(out), "--params", str(tmp_path / "p.yaml")]) == 0
    )
    plan = json.loads((out / "plan.json").read_text())
    assert [station["site_id"] for station in plan["stations"]] == ["007", "NA"]
    assert plan["cost"]["stations"] == 2000
    assert Plan.read(out).assignment.to_numpy().tolist() == [[1, "NA", 3.0]]


def test_the_command_exits_with_2_and_writes_nothing(tmp_path, capsys):
    for name, table in tables_from_arrays([999], [[1]]).items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    assert main(["solve", str(tmp_path), "--out", str(tmp_path / "out")]) == 2
    assert "can take 180" in capsys.readouterr().err
    assert not list((tmp_path / "out").iterdir())


def test_the_public_api_is_whole_and_free_of_gis():
    assert all(getattr(firesite, name) for name in firesite.__all__)
    code = "import sys; from firesite import solve; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"shapely", "geopandas", "pyproj", "stages.commands"} & set(loaded.stdout.split())
