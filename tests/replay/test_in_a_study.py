"""The stages behaviour and evaluate, and `firesite evaluate`, on the simulated town."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pipeline.geopackage import read_layer
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages

TIMES = ["Dispatch Time", "En Route Time", "Arrival Time", "Clear Time"]


def metrics(path=Paths.metrics):
    return json.loads(Path(path).read_text())


def sent(layout="today"):
    return pd.read_parquet(Paths.replay / f"{layout}.parquet")


@pytest.fixture
def rows(town):
    return pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)


def study_of(rows, last="evaluate", **settings):
    rows.to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv", **settings}}})
    run_stages(first="ingest", last="ingest")
    run_stages(first="behaviour", last=last)


def test_the_town_is_found_in_its_records_and_replayed(rows):
    fleet = pd.read_csv(Paths.fleet, dtype=str)
    assert set(fleet["unit"]) == set(rows["Unit"])
    assert fleet["station"].tolist() == fleet["unit"].str[1:].tolist()
    assert metrics()["validation"]["verdict"] != "disagrees"
    assert metrics()["validation"]["refitted"]["runs_error"] < 0.08
    today, incidents = sent(), read_layer(Paths.study, "incidents").query("held_out")
    assert list(today)[:5] == ["row", "run", "unit_type", "site_id", "response_s"]
    counts = today.query("run == 0")["row"].value_counts().sort_index()
    assert counts.to_dict() == incidents.set_index("row")["units"].to_dict()
    assert set(today["unit_type"]) == {"ENGINE", "LADDER"}
    assert 0.03 < today["response_s"].isna().mean() < 0.2
    planned = {station["site_id"] for station in metrics(Paths.plan)["stations"]}
    assert set(sent("plan")["site_id"]) == planned != set(today["site_id"])


def test_the_latest_outcomes_change_the_published_fit_and_not_the_tested_one(rows):
    before, today = Paths.training_behaviour.read_bytes(), metrics()["replay"]["today"]["first"]
    late = rows["Alarm Time"] >= "2025-07"
    for column, delay in zip(TIMES, ("1min", "2min", "5min", "50min"), strict=True):
        rows.loc[late, column] = (pd.to_datetime(rows[column]) + pd.Timedelta(delay)).astype(str)
    rows.loc[late & (rows.index % 7 == 0), "Arrival Time"] = None
    rows.loc[late, "Unit"] = rows["Unit"].replace({"E1": "E2", "E2": "E1"})
    rows.to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv"}}})
    run_stages(first="ingest")
    assert Paths.training_behaviour.read_bytes() == before
    assert metrics()["replay"]["today"]["first"]["median_s"] > today["median_s"] + 120
    assert metrics()["validation"]["verdict"] == "disagrees"
    assert re.search(r"\(provisional\) .* The model does not match the records", page_text("first"))
    assert_plain_words()


@pytest.mark.parametrize(
    ("columns", "verdicts"),
    [(["Arrival Time"], ("agrees", "within chance")), ([], ("not checked",))],
)
def test_a_file_with_few_times_reaches_a_report(rows, columns, verdicts):
    first = rows.sort_values("Arrival Time").drop_duplicates("Incident Number").sort_index()
    study_of(first[["Alarm Time", "Longitude", "Latitude", "Call Type", *columns]], last="report")
    assert metrics()["validation"]["verdict"] in verdicts
    assert set(sent()["unit_type"]) == {"truck"}
    assert "The records name no units" in page_text("trust")
    assert_plain_words()


def test_a_short_span_is_counted_in_days_and_warned_of(rows, capsys):
    rows[rows["Alarm Time"] >= "2025-12-05"].to_csv("own.csv", index=False)
    change_params({"inputs": {"incidents": {"path": "own.csv", "where": {}}}})
    run_stages(first="ingest")
    assert "give a year or more" in capsys.readouterr().err
    assert "Calls a day" in Paths.annex.read_text(encoding="utf-8")
    assert metrics()["replay"]["after_training"]


def test_a_corrected_fleet_is_used(town):
    before, fleet = metrics()["replay"]["today"], pd.read_csv(Paths.fleet)
    shutil.copy(Paths.fleet, "fleet.csv")
    change_params({"inputs": {"fleet": {"path": "fleet.csv"}}})
    run_stages(first="behaviour", last="evaluate")
    assert metrics()["replay"]["today"] == before
    fleet.query("unit != 'E2'").to_csv("fleet.csv", index=False)
    run_stages(first="behaviour", last="evaluate")
    assert "E2" not in set(sent()["unit"])
    assert metrics()["validation"]["first"]["replayed"]["mean_s"] > before["first"]["mean_s"] + 10


def test_evaluate_takes_a_layout_a_fleet_or_other_calls(rows):
    def layout(name, *arguments):
        assert main(["evaluate", *arguments]) == 0
        folder = Paths.evaluated / name
        return metrics(folder / "summary.json"), pd.read_parquet(folder / "replay.parquet")

    change_params({"replay": {"runs": 4}})
    stations, fleet = pd.read_csv(Paths.acquired / "stations.csv"), pd.read_csv(Paths.fleet)
    stations[1:].to_csv("fewer.csv", index=False)
    fewer, units = layout("fewer", "fewer.csv")
    assert fewer["high"] < 0 and fewer["mean_s"] > fewer["today_mean_s"]
    assert len(pd.read_csv(Paths.evaluated / "fewer/fleet.csv")) == len(fleet) - 3
    assert set(units["site_id"]) == {1, 2, 3}

    def second_engine_s(units):
        engines = units[units["unit_type"] == "ENGINE"].sort_values("response_s")
        return engines.groupby(["run", "row"])["response_s"].nth(1).mean()

    second = fleet.query("type == 'ENGINE'").assign(unit=lambda units: units["unit"] + "b")
    pd.concat([fleet, second]).to_csv("more.csv", index=False)
    _, units = layout("more", "--fleet", "more.csv")
    assert second_engine_s(units) < second_engine_s(sent()) - 30

    other = rows[rows["Alarm Time"].between("2024-03", "2024-05")].reset_index(drop=True)
    other.to_csv("other.csv", index=False)
    figures, units = layout("fewer", "fewer.csv", "--incidents", "other.csv")
    assert not figures["after_training"]
    assert figures["on_time"] < figures["recorded"] != fewer["recorded"]
    fires = other[(other["Call Type"] == "Fire") & other["Longitude"].notna()]
    first_rows = set(fires.drop_duplicates("Incident Number").index + 1)
    assert set(units["row"]) <= first_rows
    assert units["row"].nunique() > 0.95 * len(first_rows)


def test_a_table_of_times_serves_as_well_as_the_roads(town):
    before = metrics()["replay"]["today"]["first"]
    periods = {name: {"path": f"{name}.csv"} for name in ("rush", "calm")}
    for name in periods:
        pairs = pd.read_parquet(Paths.period(name))
        pairs.assign(minutes=1.5 * pairs["minutes"]).to_csv(f"{name}.csv", index=False)
    change_params({"travel": {"provider": "table", "periods": periods}})
    run_stages(first="travel", last="evaluate")
    after = metrics()["replay"]["today"]["first"]
    assert after != before
    assert after["median_s"] == pytest.approx(before["median_s"], rel=0.04)


def test_a_standard_with_no_name_changes_the_default_for_all_calls(town):
    before = metrics()["replay"]["today"]["first"]
    change_params({"standards": {"within_s": 400, "unit_types": ["engine", "ladder"]}})
    run_stages(first="today", last="evaluate")
    standard, first = metrics()["replay"]["standard"], metrics()["replay"]["today"]["first"]
    assert (standard["first_s"], standard["second_s"], standard["is_own"]) == (400, 520, False)
    assert first["on_time"] > before["on_time"] + 0.1
    assert first["mean_s"] < before["mean_s"]
    names = pd.read_csv(Paths.today / "standards.csv")["standard"]
    assert names[0] == "First engine or ladder within 400 s"


def test_a_cluster_gives_what_the_local_cores_give(town):
    import distributed  # slow to import, and no other test needs it

    before = Paths.metrics.read_bytes()
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", **options
    ) as cluster:
        change_params({"replay": {"scheduler": cluster.scheduler_address}})
        run_stages(first="evaluate", last="evaluate")
        assert cluster.scheduler.n_tasks >= 10
    assert Paths.metrics.read_bytes() == before
