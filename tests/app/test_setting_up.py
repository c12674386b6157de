import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import firesite
from pipeline.study.params import load_params
from tests.app.conftest import text_of, wait_until
from tests.app.test_what_ifs import untouched
from tests.dvc_runs import ran
from tests.inputs.test_openstreetmap import openstreetmap, servers
from tests.studies import change_params, run_stages


@pytest.fixture
def raw(finished_town):
    return finished_town / "data/raw/acquired"


@pytest.fixture
def new(tmp_path, open_app):
    return open_app(tmp_path / "new")


def card(reply, kind):
    return text_of(
        reply["parts"]["cards"].partition(f'<section id="{kind}"')[2].split("</section>")[0]
    )


def test_a_readers_question_has_both_readings_and_its_answer_is_kept(new, raw, tmp_path, no_runs):
    calls = pd.read_csv(raw / "incidents.csv").dropna(subset="Longitude")
    calls = calls[["Alarm Time", "Longitude", "Latitude"]].query("Latitude > 30")
    points = gpd.points_from_xy(calls.pop("Longitude"), calls.pop("Latitude"), crs=4326)
    calls.assign(X=points.to_crs(32625).x, Y=points.to_crs(32625).y).to_csv(
        file := tmp_path / "calls [2024] ${x}.csv", index=False
    )
    assert "First choose the streets and calls" in new.post("files/use")["error"]
    assert "Give the streets too" in card(new.upload("incidents", file, piece=50_000), "incidents")
    asked = card(new.upload("roads", raw / "roads.osm.pbf"), "incidents")
    assert "They are in WGS 84 / UTM zone 25N" in asked
    assert "They are in WGS 72" in asked
    assert "First mend or answer" in new.post("files/use")["error"]

    question = new.study.inputs.readings()["incidents"].question
    number = [reading.settings for reading in question.readings].index({"crs": "EPSG:32625"})
    reply = new.post("files/incidents/answer", reading=number)
    assert f"from {len(calls):,} rows" in card(reply, "incidents")
    assert calls["Alarm Time"].iloc[0] in card(reply, "incidents")
    assert np.median(reply["layers"]["incidents"]["points"], 0) == pytest.approx(
        [35, -33], abs=0.02
    )

    assert "go" in new.post("files/use", name="My <town>")
    params = load_params(tmp_path / "new/params.yaml")
    assert (params.study.name, params.inputs.incidents.crs) == ("My <town>", "EPSG:32625")
    assert (tmp_path / "new" / params.inputs.incidents.path).read_bytes() == file.read_bytes()

    # With no stations, a what-if starts from nothing, and the form takes the first one.
    run_stages(tmp_path / "new", last="behaviour")
    assert "no stations today" in new.get("answer")["parts"]["figures"]
    assert "Calls on time" in new.post("build", at="35.0, -33.0")["parts"]["figures"]
    row = dict.fromkeys(["id", "agency", "opened", "closed", "station_cost", "max_trucks"], "")
    assert new.page("stations").status_code == 200
    assert "go" in new.post("stations", name="Main", position="35.0, -33.0", status="", **row)
    run_stages(tmp_path / "new", last="behaviour")
    assert list(firesite.open_study(tmp_path / "new").sites.query("existing")["name"]) == ["Main"]


def test_a_column_that_was_not_found_can_be_chosen_beside_the_error(new, raw, tmp_path):
    stations = pd.read_csv(raw / "stations.csv").rename(columns={"lon": "A", "lat": "B"})
    stations.to_csv(file := tmp_path / "stations.csv", index=False)
    assert "found no coordinates" in card(new.upload("stations", file), "stations")
    reply = new.post("files/stations/columns", x="A", y="B", name="", crs="")
    assert "4 stations from 4 rows" in card(reply, "stations")
    kept = new.post("files/stations/rows", **{"where name": ["Station 1", "Station 3"]})
    assert "2 stations from 4 rows" in card(kept, "stations")
    assert "4 stations from 4 rows" in card(new.post("files/stations/rows"), "stations")
    assert "is not a CRS" in card(
        new.post("files/stations/columns", x="A", y="B", crs="?"), "stations"
    )
    assert "found no coordinates" in card(new.post("files/stations/afresh"), "stations")


@pytest.mark.parametrize(
    ("names", "sizes", "words"),
    [
        (["calls.pdf"], [10], "no kind of file"),
        (["evil.exe"], [10], "no kind of file"),
        (["calls.csv"], [5e9], "past the limit"),
        (["calls.csv"], [0], "is empty"),
        (["a.shp"], [10], "together with its .shx, .dbf"),
        (["a.dbf"], [10], "Choose the .shp"),
        (["a.csv", "b.csv"], [1, 1], "one file here"),
    ],
)
def test_a_wrong_upload_is_refused_before_it_is_sent(new, tmp_path, names, sizes, words):
    assert words in new.post("uploads/stations", name=names, size=list(map(int, sizes)))["error"]
    assert not (tmp_path / "new").exists()


def test_an_upload_stays_inside_the_study_and_replaces_no_file(new, raw, tmp_path):
    begun = new.post("uploads/stations", name="..\\..\\../../up.csv", size=3)

    def put(**query):
        query = {"upload": begun["upload"], "name": "../../up.csv", "offset": 0} | query
        return new.client.put("/study/1/uploads/stations", query_string=query, data=b"%PD")

    assert [put(upload="../..").status_code, put(offset=1).status_code] == [422, 422]
    assert put().status_code == 200
    assert "up.csv" in card(new.post("files/stations/chosen", upload=begun["upload"]), "stations")
    gpd.read_file(raw / "boundary.geojson").to_file(tmp_path / "town.shp")
    for _ in range(2):
        reply = new.upload("boundary", *tmp_path.glob("town.*"))
    assert "polygons of 26 km2" in card(reply, "boundary")
    found = [
        path.relative_to(tmp_path / "new/data/raw").as_posix() for path in tmp_path.rglob("up.csv")
    ]
    assert found == ["stations/up.csv"]
    assert len(list((tmp_path / "new/data/raw").rglob("town.shp"))) == 2


def test_a_town_is_fetched_only_once_the_user_has_been_told_what_is_sent(
    new, serve, tmp_path, no_runs
):
    server = serve(openstreetmap)
    new.study.inputs.remember(acquire={"osm": {"place": "x"} | servers(server)})
    told = card(new.post("files/town", place="Testville"), "town")
    assert "It sends the name “Testville” to 127.0.0.1" in told
    assert server.calls == []
    new.post("files/download")
    wait_until(lambda: not new.study.task.is_running)
    assert "3 stations from 3 rows" in card(new.get("files/cards"), "stations")

    times, random = pd.date_range("2020-01-01", "2020-12-31"), np.random.default_rng(0)
    places = {"lon": random.uniform(8.5, 8.55, 366), "lat": random.uniform(47.3, 47.35, 366)}
    pd.DataFrame({"date": times} | places).to_csv(tmp_path / "calls.csv", index=False)
    new.upload("incidents", tmp_path / "calls.csv")
    requests = len(server.calls)
    assert "go" in new.post("files/use")
    run_stages(tmp_path / "new", last="behaviour")
    assert len(new.get("answer")["map"]["stations"]) == 3
    assert len(server.calls) == requests


def test_a_run_that_would_ask_a_server_waits_for_the_user(app, town, serve):
    server = serve(lambda *_: {})
    change_params({"travel": {"provider": "osrm", "base_url": server.url}}, town)
    app.study.change_settings({"costs.currency": "USD"})
    assert app.study.run is None
    assert "it sends 127.0.0.1 the positions of the sites" in app.strip
    assert server.calls == []


def test_unchanged_stations_and_fleet_give_the_same_figures(app, town, no_runs):
    scenario = {"changes": [{"close": 2}]}
    before, original = (
        firesite.open_study(town).evaluate(scenario),
        town / "data/raw/acquired/stations.csv",
    )
    text = original.read_bytes()
    assert "go" in app.post("stations", **untouched(app.page("stations").text))
    run_stages(town, "ingest", "behaviour")
    assert "go" in app.post("fleet", **untouched(app.page("fleet").text))
    run_stages(town, "ingest", "behaviour")
    inputs = load_params(town / "params.yaml").inputs
    assert (inputs.stations.path, inputs.fleet.path) == (
        "data/raw/stations_corrected.csv",
        "data/raw/fleet_corrected.csv",
    )
    after = firesite.open_study(town).evaluate(scenario)
    assert [after.today, after.on_time] == pytest.approx([before.today, before.on_time], abs=0.002)
    assert original.read_bytes() == text


def test_corrections_reach_the_department_and_a_mistake_names_its_row(app, town, no_runs):
    params, rows = (town / "params.yaml").read_bytes(), untouched(app.page("stations").text)
    for column, cell in (("position", "north of here"), ("station_cost", "dear")):
        wrong = rows | {column: [*rows[column][:2], cell, rows[column][3]]}
        assert app.post("stations", **wrong)["row"] == 3
    assert "of its own" in app.post("stations", **rows | {"agency": ["County"] * 4})["error"]
    fleet = untouched(app.page("fleet").text)
    assert app.post("fleet", **fleet | {"hours": ["", "9-5", *fleet["hours"][2:]]})["row"] == 2
    assert (town / "params.yaml").read_bytes() == params

    rows["name"][0], rows["position"][0], rows["agency"][3] = "=Hill", "35.01, -32.99", "County"
    app.post("stations", **rows)
    assert untouched(app.page("stations").text)["name"][0] == "=Hill"  # before any run has read it
    run_stages(town, "ingest", "behaviour")
    fleet = untouched(app.page("fleet").text)
    fleet["crew"][fleet["unit"].index("E2")], fleet["status"][fleet["unit"].index("L3")] = (
        "2",
        "reserve",
    )
    app.post("fleet", **fleet)
    run_stages(town, "ingest", "behaviour")
    units = firesite.open_study(town).units.set_index("unit")
    assert (units["crew"]["E2"], units["agency"]["E4"], "L3" in units.index) == (2, "County", False)
    first, *others = app.get("answer")["map"]["stations"]
    assert (first["name"], first["at"], len(others)) == ("=Hill", [35.01, -32.99], 2)


def test_the_standard_and_prices_are_saved_with_the_users_comments(app, town, no_runs):
    file = town / "params.yaml"
    file.write_text(text := file.read_text().replace("model:\n", "model:\n  # Agreed in May\n"))
    for page in ("standard", "prices"):
        assert "go" in app.post(page, **untouched(app.page(page).text))
    assert file.read_text() == text

    form = untouched(app.page("standard").text)
    assert "target_share" in app.post("standard", **form | {"target": "190"})["error"]
    assert "population" in app.post("standard", **form | {"standard": "nfpa_1720"})["error"]
    app.post("standard", **form | {"minutes": "6", "seconds": "30"})
    app.change("turnout", by_s="15")
    app.post("save", name="Alerting")
    prices = untouched(app.page("prices").text) | {"station_a_year": "0.4m", "currency": "EUR"}
    prices["unit_price"][prices["unit"].index("ENGINE")], prices["measure_price"] = (
        "1,000,000",
        ["5000"],
    )
    app.post("prices", **prices)
    figures = text_of(app.post("build", at="35.014, -32.985")["parts"]["figures"])
    assert "within 390 seconds (6:30) of dispatch. Change" in figures
    assert "Cost a year 1.41 million EUR" in figures
    assert "  # Agreed in May\n" in file.read_text()
    assert untouched(app.page("standard").text)["seconds"] == ["30"]


def test_a_further_export_joins_the_first_only_when_the_user_says(app, town, tmp_path, no_runs):
    calls = pd.read_csv(town / "data/raw/acquired/incidents.csv").tail(500)
    calls.to_csv(file := tmp_path / "next.csv", index=False)
    params = (town / "params.yaml").read_bytes()
    reply = app.upload("incidents", file, then="files/incidents/chosen?adds=1")
    assert "also in another file" in card(reply, "incidents")
    assert (town / "params.yaml").read_bytes() == params
    assert "go" in app.post("files/use")
    incidents = load_params(town / "params.yaml").inputs.incidents
    assert incidents.path == ["data/raw/acquired/incidents.csv", "data/raw/incidents/next.csv"]
    assert incidents.where == {"Call Type": ["Fire"]}


def test_a_stopped_or_failed_run_leaves_the_study_usable(app, town, monkeypatch):
    def run_to_its_end():
        wait_until(lambda: not app.study.is_running)
        return app.strip

    today = text_of(app.get("answer")["parts"]["figures"])
    app.post("run")
    wait_until(lambda: "road network" in app.strip)
    app.post("run/stop")
    assert (town / "data/processed/report.html").exists()

    (town / "data/raw/fleet.csv").write_text("unit,station\nE1,Atlantis\n")
    app.study.change_settings({"inputs.fleet": {"path": "data/raw/fleet.csv"}})
    assert "The run stopped. data/raw/fleet.csv: row 1 has station 'Atlantis'" in run_to_its_end()
    assert "/study/1/fleet" in app.get("status")["parts"]["strip"]
    assert "Atlantis" in app.page("fleet").text

    app.post("run/undo")
    wait_until(lambda: app.study.is_ready)
    assert app.study.is_running  # so what-ifs are open before the advice is
    assert text_of(app.get("answer")["parts"]["figures"]) == today
    assert run_to_its_end() == ""

    monkeypatch.chdir(town)
    assert not ran("repro")
    app.change("dispatch", rule="closest")
    app.post("save", name="Closest")
    assert "The report lacks the latest scenarios" in app.strip
    app.post("compare/delete", key="closest.yaml")
    assert app.strip == ""


def test_the_first_screen_opens_or_starts_a_study(new, finished_town, tmp_path):
    shutil.copytree(finished_town, tmp_path / "all/old town")
    listing = new.client.get("/studies", query_string={"in": tmp_path / "all"}).text
    assert "Open old town" in listing
    assert "cannot be opened" in new.client.get("/studies?in=/no/such/folder").text
    opened = new.client.post("/studies/open", data={"folder": tmp_path / "all/old town"})
    assert "Find a street" in new.client.get(opened.json["go"]).text
    form = {"in": tmp_path / "all", "name": "St. Mary's / East"}
    assert new.client.post("/studies/new", data=form).json["go"] == "/study/3/files"
    assert (tmp_path / "all/st_mary_s_east/data/app/inputs.json").exists()
