"""The simulated town with standards, people, risks and parcels, from its files to its report."""

import json
import logging
import re
import shutil
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from axe_playwright_python.sync_playwright import Axe
from scipy.spatial import KDTree

import firesite
from pipeline.advice.records import Advice
from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.browser import needs_browser, opened
from tests.probes import first_engines, free_share, in_proportion, questions_in
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages

MILE, PEOPLE = 1609.344, 40_000
PORT = "<b>Port</b>"
STANDARDS = [
    {"name": "Medical", "call_type": ["Medical"], "priority": ["High"], "within_s": 240},
    {"name": "Town fires", "call_type": ["Fire"], "zone": ["urban"], "within_s": 260},
    {"name": "Other fires", "call_type": ["Fire"], "within_s": 360},
    {"name": "Force", "call_type": ["Fire"], "people": 12, "within_s": 330},
]


def run_logged(folder, first, last="report"):
    with redirect_stderr(StringIO()) as log:
        run_stages(folder, first, last)
    logging.getLogger("pipeline").handlers.clear()
    return log.getvalue()


@pytest.fixture(scope="module")
def built(finished_town, tmp_path_factory):
    """Nearly all people live in the east. The sites are the same corners, listed as parcels."""
    folder = Path(shutil.copytree(finished_town, tmp_path_factory.mktemp("served") / "town"))
    old = StudyFiles.open(folder)
    area, raw = old.area.geometry.iloc[0], folder / "data/raw"
    tracts = old.grid_cells[["geometry"]].clip(area).sort_index()
    is_east = tracts.centroid.x > area.centroid.x + 800
    weights = np.where(is_east, 100, 1) * tracts.area
    tracts.assign(
        population=PEOPLE * weights / weights.sum(), income=tracts.centroid.y.round()
    ).to_file(raw / "tracts.gpkg")
    lots = old.sites_by_id.query("not existing")
    far = lots.geometry[lots.distance(old.stations.union_all()).idxmax()]
    places = [far, old.stations.geometry.iloc[0], lots.geometry.iloc[0]]
    risks = {"name": [PORT, "Clinic", "Tower"], "within_s": [170, 200, 25]}
    gpd.GeoDataFrame(risks, geometry=places, crs=lots.crs).to_file(raw / "risks.gpkg")
    # The parcels' ids run from 0, as the sites' own numbers do.
    lots.buffer(5).to_frame("geometry").assign(id=range(len(lots)), name="Lot").to_file(
        raw / "lots.gpkg"
    )
    inputs = {"population": "tracts", "risks": "risks", "sites": "lots"}
    changes = {
        "inputs": {key: {"path": f"data/raw/{stem}.gpkg"} for key, stem in inputs.items()}
        | {"incidents": {"where": None}},
        "standards": STANDARDS,
        "candidates": {"road_classes": []},
        "coverage": {
            "engine_miles": 0.6,
            "ladder_miles": 1,
            "station_miles": 1.5,
            "drive_min": [2, 3],
        },
        "model": {"objective": "on_time", "question": "add", "count": 1},
        "replay": {"runs": 8},
    }
    change_params(changes, folder)
    return folder, run_logged(folder, "ingest")


@pytest.fixture(scope="module")
def study(built):
    return firesite.open_study(built[0])


@pytest.fixture
def copied(built, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(built[0], tmp_path / "town"))


def test_a_plan_keeps_a_risk_or_says_why_it_cannot(built, study):
    folder, log = built
    result = study.evaluate(study.recommended)
    risks = result.risks.set_index("name")
    assert risks["met_today"].tolist() == [False, True, False]
    assert risks["met_after"].tolist() == [True, True, False]
    assert study.evaluate(study.plan).risks["met_after"].tolist() == [True, True, False]
    said = re.search(
        r"Tower is reached in (\d+) seconds, against its limit of 25 .* No allowed", log
    )
    assert int(said[1]) == pytest.approx(risks["after_s"]["Tower"], rel=0.05)  # the solver's fit
    assert f"The advice brings {PORT} within the limit" in page_text("served", folder)
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / Paths.recommended / "risks.csv"), result.risks, check_dtype=False
    )
    closed = study.evaluate({"changes": [{"close": 1}]})
    assert closed.risks["met_after"].tolist() == [False, False, False]
    assert any(note.startswith("Clinic would be reached in") for note in closed.notes)


@pytest.mark.parametrize("changes", [[], [{"turnout": {"by_s": 40}}, {"close": 1}]])
def test_a_risks_usual_response_is_the_median_of_the_replay(built, study, changes):
    files = StudyFiles.open(built[0])
    hours, parts = first_engines(files, np.tile(coordinates(files.risks), (200, 1)), changes)
    parts = parts.reshape(2, len(hours), -1, len(files.risks))
    turnout_s, travel_s, whole_s = (
        np.average(np.nanmedian(seconds, axis=1), axis=0, weights=hours)
        for seconds in (*parts, parts.sum(axis=0))
    )
    usual_s = study.evaluate({"changes": changes}).risks["after_s"].tolist()
    assert usual_s == pytest.approx(turnout_s + travel_s, abs=2)
    # The median of turnout plus travel is not quite the sum of their medians.
    assert usual_s == pytest.approx(whole_s, abs=10)


def test_with_no_change_allowed_the_reason_names_a_site_that_would_do(copied):
    change_params({"model": {"question": "baseline", "count": None}})
    assert "No allowed site is near enough" in run_logged(Path(), "solve", "solve")
    change_params(
        {"model": {"question": "relocate", "count": 1}, "inputs": {"risks": {"within_s": 130}}}
    )
    log, files = run_logged(Path(), "ingest", "solve"), StudyFiles.open()
    risks = firesite.open_study().evaluate(files.plan).risks
    assert (risks["after_s"] <= np.maximum(130, risks["today_s"])).all()
    assert (
        risks["met_after"].tolist().count(False)
        == log.count("other risks with so few changes")
        == 1
    )


def test_people_are_counted_once_and_within_a_standard_where_its_map_says(built, study):
    result, layers = (
        study.evaluate(study.recommended),
        built[0] / Paths.recommended / "recommended.gpkg",
    )
    people = result.people.set_index("standard")
    assert people["people"]["Medical"] == pytest.approx(PEOPLE, rel=0.002)
    assert people["people"][["Town fires", "Other fires"]].sum() == pytest.approx(PEOPLE, rel=0.002)
    assert people["people"]["Town fires"] > 0.95 * PEOPLE
    tracts = gpd.read_file(built[0] / "data/raw/tracts.gpkg")
    for side in ("today", "after"):
        for name in ("drive_time", "first_due", "force"):
            layer = read_layer(layers, f"{name}_{side}")
            shares = [tracts.intersection(shape).area / tracts.area for shape in layer.geometry]
            assert layer["people"].tolist() == pytest.approx(
                np.array(shares) @ tracts["population"], abs=0.03 * PEOPLE
            )
        # The map has the places that are within for half the week, and the table their shares.
        assert layer["people"][0] == pytest.approx(
            people[f"people_{side}"]["Force"], abs=0.02 * PEOPLE
        )
    first_due, stations = (
        read_layer(layers, name).set_index("site_id") for name in ("first_due_after", "stations")
    )
    assert first_due.contains(stations.geometry, align=True).all()
    assert len(read_layer(layers, "first_due_today")) == len(first_due) - 1 == 4
    quickest = [read_layer(layers, f"drive_time_{side}").iloc[0] for side in ("today", "after")]
    assert quickest[0]["minutes"] == 2
    assert quickest[1].geometry.covers(quickest[0].geometry)
    assert quickest[1]["km2"] > quickest[0]["km2"]


def test_the_people_within_a_standard_are_those_whose_median_replay_is(built, study):
    files = StudyFiles.open(built[0])
    homes = files.residents.iloc[in_proportion(files.residents["people"], 1000)]
    hours, parts = first_engines(files, homes[["x", "y"]].to_numpy())
    seconds = np.nanmedian(parts.sum(axis=0), axis=1)
    within = np.average((seconds <= 240).mean(axis=1), weights=hours)
    medical = study.evaluate().people.iloc[0]
    assert 0.05 < medical["today"] < 0.9
    assert medical["today"] == pytest.approx(within, abs=0.015)


def test_groups_are_fifths_of_the_people_with_the_calls_of_their_tracts(built, study):
    groups = study.evaluate().by_group
    assert groups["people"].sum() == pytest.approx(PEOPLE, rel=0.002)
    assert groups["people"].tolist() == pytest.approx([PEOPLE / 5] * 5, abs=0.07 * PEOPLE)
    assert groups["within_today"] @ groups["people"] == pytest.approx(
        study.evaluate().people["people_today"][0], abs=3
    )
    tracts, calls = (
        gpd.read_file(built[0] / "data/raw/tracts.gpkg"),
        study.calls.query("held_out and planned and priority == 'High'"),
    )
    points = gpd.GeoDataFrame(
        geometry=gpd.points_from_xy(calls["x"], calls["y"]), crs=tracts.crs
    ).sjoin(tracts)
    ranges = groups["group"].str.replace(",", "").str.extract(r"(\d+) to (\d+)").astype(float)
    counted = [points["income"].between(low, high).sum() for low, high in ranges.to_numpy()]
    timed = groups["calls"].sum() / sum(counted)  # since some engines are called off
    assert groups["calls"].tolist() == pytest.approx(timed * np.array(counted), rel=0.05)


def test_road_distances_by_networkx(built, study):
    files = StudyFiles.open(built[0])
    edges, nodes = files.drawn_network.edges, files.network.nodes
    graph = nx.MultiDiGraph(
        zip(edges["u"], edges["v"], ({"m": m} for m in edges["length_m"]), strict=True)
    )
    streets, calls = nodes[nodes["access"]], study.calls.query("planned")
    result = study.evaluate({"changes": [{"remove_unit": "E1"}]})
    table, units = (
        result.road_distances.set_index(["within", "of"]),
        study.units.query("unit != 'E1'"),
    )
    ordinary = edges[
        ~edges["road_class"].isin(["motorway", "ramp"])
        & edges.centroid.within(files.area.geometry.iloc[0])
    ]
    pair = pd.Series(map(frozenset, zip(ordinary["u"], ordinary["v"], strict=True)), ordinary.index)
    for words, miles, types in (
        ("an engine", 0.6, ["ENGINE"]),
        ("a ladder", 1, ["LADDER"]),
        ("any station", 1.5, None),
    ):
        homes = (
            files.stations
            if types is None
            else files.stations.loc[units.loc[units["type"].isin(types), "site_id"]]
        )
        metres = pd.DataFrame(
            [
                pd.Series(nx.single_source_dijkstra_path_length(graph, home.node_id, weight="m"))
                + home.road_m
                for home in homes.itertuples()
            ]
        ).min()
        for name, points, weights in (
            ("calls", calls, None),
            ("people", files.residents, files.residents["people"]),
        ):
            leg_m, node = KDTree(coordinates(streets)).query(points[["x", "y"]])
            is_near = metres[streets["node_id"].to_numpy()[node]].to_numpy() + leg_m <= miles * MILE
            assert table.loc[(words, name), "after"] == pytest.approx(
                np.average(is_near, weights=weights)
            )
        # Each street is measured at 20 points, from its lower node on.
        along = abs(
            (np.arange(20) + 0.5) / 20 - (ordinary["u"] > ordinary["v"]).to_numpy()[:, None]
        )
        to_points = (
            metres[ordinary["u"]].to_numpy()[:, None] + along * ordinary[["length_m"]].to_numpy()
        )
        near = (
            pd.DataFrame(to_points <= miles * MILE, ordinary.index).groupby(pair).any().mean(axis=1)
        )
        length_m = ordinary["length_m"].groupby(pair).max()
        expected = [length_m.sum() / MILE, np.average(near, weights=length_m)]
        assert table.loc[(words, "road miles"), ["total", "after"]].tolist() == pytest.approx(
            expected, rel=0.003
        )
    assert (table["after"] < table["today"]).tolist() == [True] * 3 + [False] * 6


def test_the_solver_counts_each_call_against_its_own_limit(built, study):
    files = StudyFiles.open(built[0])
    questions, calls = questions_in(files), study.calls.query("planned and not held_out")
    zones = files.zones.set_index("name").geometry
    is_urban = shapely.intersects_xy(zones["urban"], calls["x"], calls["y"])
    is_fire, months = calls["call_type"] == "Fire", len(files.summary.training_months)
    counts = [
        (~is_fire & (calls["priority"] == "High")).sum(),
        (is_fire & is_urban).sum(),
        (is_fire & ~is_urban).sum(),
    ]
    assert [part.sum() * months for part in questions.timed.values()] == pytest.approx(counts)
    late = questions.service(files.params.model).of_sites(files.model_data.today)
    assert 1 - late / questions.calls.sum() == pytest.approx(free_share(files), abs=0.01)


@pytest.mark.parametrize("weight", [0.5, 1])
def test_demand_can_follow_the_people(copied, weight):
    before = StudyFiles.open()
    cells, calls, monthly = (
        before.demand_cells,
        questions_in(before).calls,
        before.model_data.monthly,
    )
    change_params({"demand": {"people_weight": weight}, "inputs": {"risks": None}})
    run_logged(Path(), "demand", "demand")
    after, shares = StudyFiles.open(), cells["people"] / cells["people"].sum()
    np.testing.assert_allclose(
        after.demand_cells["mean"],
        (1 - weight) * cells["mean"] + weight * cells["mean"].sum() * shares,
    )
    np.testing.assert_allclose(
        questions_in(after).calls, (1 - weight) * calls + weight * calls.sum() * shares, atol=1e-9
    )
    assert after.model_data.monthly.query("held_out").equals(monthly.query("held_out"))
    if weight == 1:
        run_logged(Path(), "ingest", "advice")
        assert Advice.read(Paths.advice).people_weight == 1
        study = firesite.open_study()
        new = study.sites.loc[study.plan.stations.query("not existing")["site_id"]]
        assert new.geometry.x.item() > after.area.centroid.x.item() + 800
        assert study.evaluate(study.recommended).on_time == study.evaluate(study.plan).on_time


def test_parcels_are_the_only_sites_and_are_ranked_by_their_own_ids(copied, capsys):
    study = firesite.open_study()
    lots = study.sites.query("not existing")
    assert lots["name"].tolist() == [f"Lot ({number})" for number in range(len(lots))]
    table = study.rank_sites([2, "Lot (5)", "site 4"], move=3)
    assert sorted(table["listed_id"]) == ["0", "2", "5"]
    for site in table.itertuples():
        result = study.evaluate({"changes": [{"move": {"station": 3, "to": {"site": site.name}}}]})
        assert (site.on_time, site.low) == (result.on_time, result.low)
    assert table["on_time"].is_monotonic_decreasing
    every = study.rank_sites(lots["listed_id"])
    assert every["behind_best"].iloc[[0, -1]].tolist() == [False, True]
    assert main(["rank", "--top", "3", "--json"]) == 0
    assert every["name"][0] in [site["name"] for site in json.loads(capsys.readouterr().out)]
    assert main(["rank", "2", "5"]) == 0
    assert "The best: Open a station at Lot (" in capsys.readouterr().out
    assert main(["rank", "9999"]) == 2
    assert "nor such an id in inputs.sites" in capsys.readouterr().err


def test_fewest_stations_says_which_share_it_means(copied):
    model = {"objective": "fewest_stations", "question": "add", "count": None}
    change_params({"model": model, "inputs": {"risks": None}})
    run_logged(Path(), "ingest")
    study = firesite.open_study()
    on_time = study.evaluate(study.plan).on_time
    sentence = f"By that measure the plan has {on_time:.1%}, short of that target"
    assert sentence in page_text("annex")
    assert "minute drive. That is not the same as on time" in page_text("first")


@needs_browser
def test_the_report_shows_it_all_as_text_on_a_phone(built, study):
    with opened(built[0] / Paths.report, width=390) as page:
        page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
        text = page.locator("#served").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert not Axe().run(page, context="#served, #today").response["violations"]
    result = study.evaluate(study.recommended)
    for words in (
        PORT,
        "Lowest fifth",
        "Town fires",
        "0.6 miles of an engine",
        f"{result.people['after'][0]:.1%}",
    ):
        assert words in text
    assert_plain_words(built[0])
