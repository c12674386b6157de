"""One study, one scenario, one answer: through Python, the command, the stages and the report."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
import shapely

import firesite
from pipeline.geopackage import read_layer
from pipeline.inputs.summary import InputAccount
from pipeline.messages import Note
from pipeline.study.folder import Paths
from pipeline.study.params import load_params
from stages.commands.cli import main
from stages.workflow.dvc_yaml import workflow_text
from tests.conftest import ROOT
from tests.network.toys import layer
from tests.reports import page_text
from tests.studies import assert_one_answer, change_params, plan_stations, run_stages

FIGURES = ["on_time", "change", "low", "high", "calls_a_year", "cost_a_year"]


def stored(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def figures(result):
    return {key: getattr(result, key) for key in FIGURES}


def stored_figures(folder):
    summary = stored(folder / "summary.json")
    return {key: summary[key] for key in FIGURES}


@pytest.fixture(scope="module")
def study(finished_town):
    return firesite.open_study(finished_town)


def test_the_log_the_report_the_folder_and_python_agree(town, capsys):
    """Two moves are asked for and one is worth making, so the plan is not what is recommended."""
    # On the training calls, the first move gains about 21 calls a year and the second about 10.
    model, choices = {"objective": "on_time", "count": 2}, {"worth_calls_a_year": 15}
    change_params({"model": model, "choices": choices})
    run_stages(first="solve", last="evaluate")
    capsys.readouterr()
    run_stages(first="advice")
    study = firesite.open_study()
    assert (~study.plan.stations["existing"]).sum() == 2
    assert [list(change) for change in study.recommended.changes] == [["move"]]
    assert_one_answer(town, capsys.readouterr().err)

    # What is handed over gives the same again, as a layout with a fleet.
    stations, fleet = (str(Paths.recommended / name) for name in ("stations.csv", "fleet.csv"))
    assert main(["evaluate", stations, "--fleet", fleet]) == 0
    assert stored_figures(Paths.evaluated / "stations") == stored_figures(Paths.recommended)
    layers = Paths.recommended / "recommended.gpkg"
    assert read_layer(layers, "stations")["change"].tolist() == ["move", "keep", "keep", "keep"]
    assert read_layer(layers, "closed")["change"].tolist() == ["move"]
    assert len(read_layer(layers, "districts")) == 4


def test_a_study_opens_from_anywhere_and_is_left_as_it_was(town, tmp_path, monkeypatch):
    expected = stored(Paths.metrics)["replay"]["today"]["first"]["on_time"]
    before = {file: file.stat().st_mtime_ns for file in town.rglob("*")}
    monkeypatch.chdir(tmp_path)
    study = firesite.open_study("town")
    monkeypatch.chdir(ROOT)
    assert study.evaluate().on_time == pytest.approx(expected, abs=1e-5)
    assert {file: file.stat().st_mtime_ns for file in town.rglob("*")} == before
    assert study.sites["existing"].sum() == 4
    assert set(study.units["site_id"]) == {0, 1, 2, 3}
    assert study.calls["planned"].sum() == len(read_layer(town / Paths.study, "incidents"))
    assert (len(study.cells) > 20, len(study.districts)) == (True, 0)
    sites = study.sites
    sites["existing"] = False
    assert study.sites["existing"].any()
    with pytest.raises(firesite.InputError, match=r"has no params\.yaml"):
        firesite.open_study(tmp_path)


def test_every_form_of_a_change_is_one_scenario(study, finished_town, tmp_path):
    processed = finished_town / Paths.processed
    plan = study.scenario(study.plan)
    plan.write(file := tmp_path / "plan.yaml")
    stations = plan_stations(finished_town).query("change != 'close'")
    stations[["name", "longitude", "latitude"]].to_csv(layout := tmp_path / "plan.csv", index=False)
    table = study.compare([plan, plan.to_dict(), study.plan, file, str(layout)])
    assert len(table) == 5
    assert len(table[FIGURES].drop_duplicates()) == 1
    change = stored(finished_town / Paths.metrics)["replay"]["difference"]["first_on_time"]
    assert table.loc[0, "change"] == change["change"]
    assert study.evaluate(plan).responses.equals(pd.read_parquet(processed / "replay/plan.parquet"))


def test_a_place_is_the_same_by_its_site_or_its_position(study):
    site = study.sites.to_crs(4326).iloc[-1]
    places = [{"site": int(site["site_id"])}, {"at": [site.geometry.x, site.geometry.y]}]
    places.append({"at": [site.geometry.x + 0.004, site.geometry.y]})
    by_site, by_position, beside = study.compare([{"changes": [{"open": p}]} for p in places])[
        "on_time"
    ]
    assert by_site == by_position != beside > study.evaluate().on_time
    with pytest.raises(firesite.InputError, match=r"change 1 \(open\).* m from the nearest street"):
        study.evaluate({"changes": [{"open": {"at": [35.0, -33.0]}}]})


def test_routes_are_found_once(finished_town, monkeypatch):
    study, searched = firesite.open_study(finished_town), []
    router = type(study._files.router)
    routes = router.routes
    monkeypatch.setattr(router, "routes", lambda *a: searched.append(len(a[2])) or routes(*a))
    for change in ({"close": 1}, {"open": 9}, {"move": {"station": 2, "to": 9}}, {"open": 10}):
        study.evaluate({"changes": [change]})
    assert searched == [4, 1, 1]


def test_scenario_files_side_by_side_and_in_the_report(town, study, two_cores, capsys):
    (Paths.scenarios / "a.yaml").write_text(
        "name: <b>Shut</b> Station #2\nchanges:\n- close: Station #2\n"
    )
    shutil.copy(ROOT / "examples/scenarios/quicker_turnout.yaml", Paths.scenarios / "b.yml")
    files = [str(Paths.scenarios / name) for name in ("a.yaml", "b.yml")]
    results = list(map(study.evaluate, files))
    assert main(["evaluate", *files]) == 0
    printed = capsys.readouterr().out
    assert main(["evaluate", "scenarios", "--json"]) == 0
    as_json = json.loads(capsys.readouterr().out)
    run_stages(first="report")
    page = Paths.report.read_text(encoding="utf-8")
    assert "<b>Shut" not in page
    for name, result, summary in zip("ab", results, as_json, strict=True):
        assert {key: summary[key] for key in FIGURES} == figures(result)
        for folder in (Paths.evaluated, Paths.scenario_results):
            assert stored_figures(folder / name) == figures(result)
        gain = f"{100 * result.change:+.1f}"
        assert re.search(rf"{re.escape(result.scenario.name)} .* {re.escape(gain)} points", printed)
        row = rf"{re.escape(result.scenario.name)} .*?{result.on_time:.1%} (\S+)"
        shown = re.search(row, page_text("scenarios"))[1]
        assert float(shown) == pytest.approx(result.calls_gained_a_year, abs=0.5)
    assert "Loses most: Station 2, " in printed

    (Paths.scenarios / "c.yaml").write_text("changes: [{close: Station 9}]")
    for command in (["evaluate", "scenarios"], ["stage", "report"]):
        assert main(command) == 2
        assert (
            "c.yaml, change 1 (close): there is no station 'Station 9'" in capsys.readouterr().err
        )
    assert (Paths.scenario_results / "a").is_dir()


def test_a_closed_road_is_the_same_in_a_scenario_and_is_followed(town, study, capsys):
    x, y = shapely.get_coordinates(study.sites.geometry[1])[0]
    wall = layer([shapely.box(x - 600, y - 450, x + 600, y - 250)])
    wall.set_crs(study.sites.crs, allow_override=True).to_file("data/raw/wall.gpkg")
    (file := Paths.scenarios / "wall.yaml").write_text(
        "changes: [{roads: {closed: data/raw/wall.gpkg}}]"
    )
    assert main(["evaluate", "--closed", "data/raw/wall.gpkg", "--json"]) == 0
    change = json.loads(capsys.readouterr().out)[0]["change"]
    with chdir(town.parent):
        result = firesite.open_study(town).evaluate(town / file)
        assert study.evaluate(town / Paths.evaluated / "wall/scenario.yaml").change == change
    assert result.change == change < 0
    areas = pd.read_csv(Paths.evaluated / "wall/districts.csv")
    gained = areas["change"] @ areas["calls_a_year"]
    assert gained == pytest.approx(result.calls_gained_a_year, abs=1e-3)
    assert "data/raw/wall.gpkg" in workflow_text(load_params(Paths.params), Path())


def test_a_layout_file_says_what_it_paired(town, study, capsys):
    stations = pd.read_csv(Paths.acquired / "stations.csv")
    stations.loc[0, ["name", "lon", "lat"]] = "Lot A", -33.0123, 35.0123
    stations.to_csv("lot.csv", index=False)
    assert main(["evaluate", "lot.csv"]) == 0
    warning = "Station 1 is paired with Lot A, by distance, so its 3 units move"
    assert warning in capsys.readouterr().err
    written = Paths.evaluated / "lot/scenario.yaml"
    place = {"name": "Lot A", "at": [-33.0123, 35.0123]}
    assert firesite.Scenario.read(written).changes == [
        {"move": {"station": "Station 1", "to": place}}
    ]
    assert figures(study.evaluate(written)) == stored_figures(written.parent)
    unpaired = study.evaluate({"changes": [{"close": 1}, {"open": place}]})
    assert (unpaired.units["station"] == "Lot A").sum() == 1


def test_new_places_are_numbered_in_the_order_of_their_rows(town):
    """The opening comes first in the file, and the move would come first in the scenario."""
    stations = pd.read_csv(Paths.acquired / "stations.csv")
    stations.loc[0, ["lon", "lat"]] = -33.0123, 35.0123
    lot = pd.DataFrame({"name": ["Lot A"], "lon": -32.9911, "lat": 34.9877})
    pd.concat([lot, stations]).to_csv("lots.csv", index=False)
    assert main(["evaluate", "lots.csv"]) == 0
    first_id = read_layer(Paths.candidates, "sites")["site_id"].max() + 1
    sent = pd.read_parquet(Paths.evaluated / "lots/replay.parquet")
    assert set(sent.loc[sent["unit"] == "E1", "site_id"]) == {first_id + 1}
    assert set(sent.loc[sent["unit"].str.contains("Lot A"), "site_id"]) == {first_id}


def test_layouts_scenarios_and_roads_mix(town, study, capsys):
    x, y = shapely.get_coordinates(study.sites.geometry[1])[0]
    wall = layer([shapely.box(x - 600, y - 450, x + 600, y - 250)])
    wall.set_crs(study.sites.crs, allow_override=True).to_file("wall.gpkg")
    pd.read_csv(Paths.acquired / "stations.csv")[1:].to_csv("fewer.csv", index=False)
    (Paths.scenarios / "shut.yaml").write_text("changes: [{close: 1}]")
    files = ["fewer.csv", "scenarios/shut.yaml"]
    assert main(["evaluate", *files, "--closed", "wall.gpkg", "--json"]) == 0
    of_layout, of_scenario = json.loads(capsys.readouterr().out)
    assert of_layout | {"name": "shut, with wall"} == of_scenario
    assert of_layout["on_time"] < study.evaluate("fewer.csv").on_time
    folders = [Paths.evaluated / name for name in ("fewer_wall", "shut_wall")]
    one, other = ({file.name for file in folder.iterdir()} for folder in folders)
    assert one == other > {"replay.parquet", "road_change.gpkg"}
    assert main(["evaluate", *files, "--fleet", str(Paths.fleet)]) == 2
    assert "A fleet file goes with a file of stations" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        (
            ["evaluate", str(Paths.acquired / "stations.csv")],
            "pipeline.advice.records pipeline.inputs.incidents.reading matplotlib jinja2 docx "
            "scipy.stats osmium",
        ),
        (["stage", "report"], "numba pipeline.network.router scipy.stats"),
    ],
)
def test_a_command_loads_only_what_it_uses(town, command, unused):
    program = (
        "import sys; from stages.commands.cli import main; "
        f"assert main({command}) == 0; print('loaded', set({unused.split()}) & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.endswith("loaded set()\n"), done.stdout[-200:] + done.stderr[-500:]


def test_a_fleet_file_is_its_edits(town, study):
    assert main(["evaluate", "--fleet", str(Paths.fleet)]) == 0
    same = stored(Paths.evaluated / "fleet/summary.json")
    assert [same[key] for key in ("changes", "change", "low", "high")] == [[], 0, 0, 0]
    fleet = pd.read_csv(Paths.fleet, dtype=str).set_index("unit").drop(index="E3")
    fleet.loc["E1", ["hours", "days"]] = "7am-7pm", "Mon-Fri"
    fleet.loc["E2", "station"] = "4"
    fleet.loc["E9"] = fleet.loc["E4"]
    fleet.to_csv("edited.csv")
    assert study.scenario(fleet="edited.csv").changes == [
        {"remove_unit": "E3"},
        {"set_unit": {"unit": "E1", "hours": "07:00-19:00", "days": "mon, tue, wed, thu, fri"}},
        {"set_unit": {"unit": "E2", "station": "Station 4"}},
        {"add_unit": {"type": "ENGINE", "name": "E9", "station": "Station 4", "crew": 4}},
    ]


def test_the_advice_on_units_is_a_scenario_with_the_same_figures(town, study):
    change_params({"staffing": {"change": {"engine": 1}}})
    run_stages(first="advice", last="advice")
    engines = stored(Paths.advice)["units"]["types"][0]
    assert engines["on_time"] == study.evaluate(study.recommended).on_time
    assert main(["evaluate", str(Paths.option("units") / "scenario.yaml")]) == 0
    folder = Paths.evaluated / "units"
    assert engines["best_found"] == stored(folder / "summary.json")["on_time"]
    from_files = study.scenario(folder / "stations.csv", fleet=folder / "fleet.csv")
    assert study.evaluate(from_files).on_time == engines["best_found"] > engines["on_time"]


def test_a_rare_kind_of_call_is_never_reported_as_all_calls(town, capsys):
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    fires = rows.loc[rows["Call Type"] == "Fire", "Incident Number"].unique()
    rows.loc[rows["Incident Number"].isin(fires[::12]), "Call Type"] = "Rare"
    rows.to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv", "where": {"Call Type": ["Rare"]}}}})
    change_params({"replay": {"runs": 4}})
    run_stages(first="ingest")
    incidents = read_layer(Paths.study, "incidents")
    assert (~incidents["held_out"]).sum() < 100
    a_year = 2 * incidents["held_out"].sum()
    calls_a_year = pd.read_csv(Paths.options_table)["calls_a_year"]
    assert calls_a_year.between(0.85 * a_year, a_year).all()
    log = capsys.readouterr().err
    assert re.search(r"tested on only \d+ calls, so its figures are rough", log)
    assert "There is no advice on ENGINE" in page_text("units")


def test_the_notes_of_an_older_release_are_read():
    old = {"rows": 9, "kept": 9, "rejected": {}, "read_as": {}, "notes": [], "faults": ["a gap"]}
    assert InputAccount.model_validate_json(json.dumps(old)).faults == [Note("a gap")]


def test_the_notebook_example_runs(finished_town, tmp_path, study):
    command = [sys.executable, ROOT / "examples/what_if.py", finished_town]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert repr(study.evaluate(study.recommended)) in done.stdout
    assert "Turnout 15 s quicker" in done.stdout


def test_a_layouts_proposed_station_is_tried_and_its_closed_one_is_not(town):
    study = firesite.open_study()
    sites = study.sites.to_crs(4326)
    rows = pd.concat([sites[sites["existing"]], sites[~sites["existing"]][:2]])
    layout = pd.DataFrame({"name": rows["name"], "lon": rows.geometry.x, "lat": rows.geometry.y})
    layout["status"] = ["Closed", "Active", "Active", "Active", "Proposed", "Active"]
    layout.iloc[-1, 0] = "Hill Road (planned)"
    layout.to_csv("layout.csv", index=False)
    stations = study.evaluate("layout.csv")._applied.deployment.stations
    assert set(stations.index) == set(rows["site_id"][1:])
