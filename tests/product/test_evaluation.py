import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from firesite import ModelSettings, Plan, solve, tables_from_arrays
from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer, write_geopackage
from pipeline.layer_catalog import CATALOG
from pipeline.model.evaluation.costs import cost_indicators, scenario_costs
from pipeline.model.evaluation.study_data import ModelData
from pipeline.study.files import StudyFiles
from pipeline.study.findings import load_findings
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.reports import assert_plain_words, plan_on_the_map
from tests.studies import change_params, plan_stations, run_stages


def metrics():
    return json.loads(Paths.metrics.read_text())


def test_aver_qua_and_wor_by_hand():
    tables = tables_from_arrays([2], [[[4, 8]]])
    periods = pd.DataFrame({"cell_id": [0], "site_id": [0], "calm": [4.0], "rush": [8.0]})
    monthly = pd.DataFrame(
        {
            "cell_id": 0,
            "month": ["a", "b", "c"],
            "demand": [9, 1, 5],
            "held_out": [False, True, True],
        }
    )
    data = ModelData(tables["sites"], tables["demand"], tables["travel"], periods, monthly, [1.0])
    # 525 fixed; travel 40 or 80; overtime 0 or 200; shortage 0 or 300: 565, 805, 865, 1105.
    assert cost_indicators(scenario_costs(solve(**tables), data, ModelSettings())) == {
        "aver": 835,
        "qua": 925,
        "wor": 1105,
        "aver_without_penalties": 585,
        "qua_without_penalties": 605,
        "wor_without_penalties": 605,
    }


def test_held_out_times_agree_with_networkx(town):
    study_data, stations = StudyFiles.open().study_data, Plan.read(Paths.processed).stations
    network, driving, incidents = (
        StudyFiles.open().network,
        study_data.driving,
        study_data.test_incidents,
    )
    streets = network.nodes[network.nodes["access"]]
    gaps = cdist(coordinates(incidents), coordinates(streets))
    times = {}
    for name, period in study_data.travel.periods.items():
        edges = network.edges.assign(
            weight=driving.edge_minutes(StudyFiles.open().roads, name, period)
        )
        graph = nx.from_pandas_edgelist(edges, "u", "v", "weight", nx.MultiDiGraph)
        for site in study_data.data.sites.iloc[stations["site_id"]].itertuples():
            graph.add_edge("stations", site.node_id, weight=0)
        on_road = (
            streets["node_id"]
            .iloc[gaps.argmin(axis=1)]
            .map(nx.single_source_dijkstra_path_length(graph, "stations"))
        )
        times[name] = driving.startup_min + on_road.to_numpy() + gaps.min(axis=1) * 60 / 25_000
    rush = (incidents["time"].dt.day_of_week < 5) & incidents["time"].dt.hour.isin(
        [7, 8, 9, 16, 17, 18]
    )
    minutes, plan = np.where(rush, times["rush"], times["calm"]), metrics()["plan"]
    assert plan["mean_min"] == pytest.approx(minutes.mean())
    assert plan["within_standard"] == pytest.approx((minutes <= 4).mean())
    assert plan["p90_min"] == pytest.approx(
        np.quantile(minutes, 0.9, method="inverted_cdf"), abs=0.006
    )


def test_one_move_alone_is_the_whole_difference_and_no_runner_up_is_better(town):
    (change,) = pd.read_csv(Paths.evaluation / "changes.csv").to_dict("records")
    assert change["mean_min"] == pytest.approx(
        metrics()["difference"]["mean_min"]["change"], abs=1e-5
    )
    assert change["opening_mean_min"] < 0 < change["closing_mean_min"]
    runners_up = pd.read_csv(Paths.evaluation / "next_best.csv")
    assert runners_up["site_id"].tolist() == [change["opened_site_id"]] * 3
    assert runners_up["extra_cost"].is_monotonic_increasing
    assert runners_up["extra_cost"].min() > 0


def test_the_held_out_months_cannot_change_the_plan(town):
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype={"Longitude": str, "Latitude": str})
    change_params({"inputs": {"incidents": {"path": "own.csv"}, "boundary": None}})

    def results():
        rows.to_csv("own.csv", index=False)
        run_stages(first="ingest", last="travel_stats")
        found = [Paths.demand_monthly.read_bytes()]
        for method in ("heuristic", "stochastic"):
            change_params({"solver": {"method": method}})
            run_stages(first="solve", last="solve")
            found.append((Paths.plan.read_bytes(), Paths.assignment.read_bytes()))
        return found

    before, late = results(), rows["Alarm Time"] >= "2025-07"
    rows.loc[late, ["Longitude", "Latitude", "Trucks Dispatched"]] = "-33.01", "35.01", 9
    rows.loc[late, "Arrival Time"] = rows["En Route Time"]
    assert [a == b for a, b in zip(before, results(), strict=True)] == [False, True, True]


def test_a_users_layout_is_judged_like_the_plan(town, capsys):
    table = plan_stations().query("change != 'close'")[["name", "longitude", "latitude"]]
    table.to_csv("same.csv", index=False)
    more = pd.concat([table, table[:1].assign(name="Lot", longitude=-33.0123, latitude=35.0123)])
    more.to_csv("more.csv", index=False)
    assert main(["evaluate", "same.csv", "more.csv", "--json"]) == 0
    same, more = json.loads(capsys.readouterr().out)
    assert same["mean_s"] == metrics()["replay"]["plan"]["first"]["mean_s"]
    assert len(more["stations"]) == 5
    assert more["mean_s"] < same["mean_s"]
    table.assign(latitude=36).to_csv("far.csv", index=False)
    assert main(["evaluate", "far.csv"]) == 2


@pytest.mark.parametrize(
    ("changes", "first", "words"),
    [
        (
            {"inputs": {"stations": None, "pois": []}, "model": {"question": "design", "count": 3}},
            "ingest",
            "Open 3 stations",
        ),
        (
            {"study": {"holdout_months": 0}},
            "ingest",
            "tested on the same calls that it was chosen from",
        ),
        ({"model": {"question": "baseline"}}, "solve", "Keep today&#39;s 4 stations"),
        (
            {"model": {"question": "add", "count": 5, "max_trucks": 1, "calls_per_truck": 14}},
            "solve",
            "no cost to compare",
        ),
    ],
)
def test_other_kinds_of_study_reach_a_report(town, changes, first, words):
    change_params(changes | {"replay": {"runs": 4}})
    run_stages(first=first)
    page = Paths.annex if "no cost" in words else Paths.report
    assert words in page.read_text(encoding="utf-8")
    assert_plain_words()


def test_a_sites_id_need_not_be_its_row(town):
    before, changes = metrics(), pd.read_csv(Paths.evaluation / "changes.csv")
    stand_ins = pd.read_csv(Paths.evaluation / "next_best.csv")["other"].tolist()
    stations = plan_stations()
    layers = {name: read_layer(Paths.candidates, name) for name in CATALOG["candidates"]}
    layers["sites"] = (
        layers["sites"].eval("site_id = 900 - 7 * site_id").sample(frac=1, random_state=0)
    )
    write_geopackage(layers, Paths.candidates)
    run_stages(first="travel")
    for name in ("today", "plan"):
        for key in ("mean_min", "second_within_6_min", "objective", "realised_cost"):
            assert metrics()[name][key] == pytest.approx(before[name][key])
    renumbered = pd.read_csv(Paths.evaluation / "changes.csv")
    assert renumbered["opened_site_id"][0] == 900 - 7 * changes["opened_site_id"][0]
    assert renumbered["closing_mean_min"][0] == pytest.approx(changes["closing_mean_min"][0])
    assert pd.read_csv(Paths.evaluation / "next_best.csv")["other"].tolist() == stand_ins
    assert set(plan_stations()["name"]) == set(stations["name"])
    page, drawn = plan_on_the_map(load_findings(StudyFiles.open()))
    in_plan = stations.loc[stations["change"] != "close", "name"]
    assert {page["sites"]["name"][place] for place in drawn} == set(in_plan)
