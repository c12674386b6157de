"""The levers, the frontier and the cuts, on the simulated town."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import firesite
from pipeline.advice.levers import buildings_alone
from pipeline.study.evaluator import load_evaluator
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.advice.test_in_a_study import advice, stored, summary_for
from tests.reports import assert_plain_words, page_text
from tests.studies import change_params, run_stages

ALERTING = {"name": "Alerting <b>", "cost_a_year": 500, "changes": [{"turnout": {"by_s": -15}}]}
COSTS = {"currency": "USD", "station_a_year": 800, "unit_a_year": {"engine": 2500}}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch, finished_town):
    """These tests are of what is done with a search's result, and not of how good it is."""
    monkeypatch.setattr("pipeline.advice.trials._QUICK_REQUESTS", 2000)
    monkeypatch.setattr("pipeline.advice.trials._CAREFUL_REQUESTS", 8000)
    monkeypatch.setattr("pipeline.advice.search._MOST_STEPS_TO_TARGET", 4)
    monkeypatch.setattr("pipeline.advice.staffing._TRIALS", 10)


def report():
    assert_plain_words()
    return Paths.report.read_text(encoding="utf-8")


def spend(budget, first="advice", last="report", **params):
    costs = COSTS | {"budget_a_year": budget} | params.pop("costs", {})
    change_params({"costs": costs, "choices": {"trials": 100}} | params)
    run_stages(first=first, last=last)
    return advice()


def test_with_no_prices_the_levers_are_given_and_nothing_is_worth_it(town):
    study, levers = firesite.open_study("."), {lever.question: lever for lever in advice().levers}
    assert set(levers) >= {
        *("new_station", "move", "second_unit", "peak_unit", "transfer"),
        *("turnout", "best_turnout", "processing", "closest", "routine_calls"),
    }
    assert all(bool(lever.option) != bool(lever.why_not) for lever in levers.values())
    assert pd.read_csv(Paths.options_table)["cost_a_year"].isna().all()
    assert pd.read_csv(Paths.frontier).empty
    assert "worth it" not in Paths.advice.read_text(encoding="utf-8") + report().lower()
    assert "That is the same as every crew leaving the station" not in report()

    sites = study.sites.query("~existing")["site_id"]
    singles = [study.evaluate({"changes": [{"open": {"site": site}}]}).change for site in sites]
    assert summary_for(levers["new_station"]).change >= sorted(singles)[-3]  # chosen on other calls

    def rows(target):
        replay = load_evaluator(StudyFiles.open()).replay
        found = buildings_alone(replay, sites.tolist()[:8], sites.tolist(), target)
        return [(row.stations, row.on_time) for row in found]

    everywhere = study.evaluate({"changes": [{"open": {"site": site}} for site in sites]})
    four, eight, ceiling = rows(1)
    assert ceiling == (len(sites), everywhere.on_time)
    assert rows(eight[1]) == [four, eight]


def test_a_budget_gives_a_frontier_of_scenarios_and_the_advice(town):
    today = stored(Paths.recommended / "summary.json")["today"]
    money = spend(
        4200, "solve", costs={"measures": [ALERTING]}, model={"target_share": today + 0.06}
    )
    study, frontier = firesite.open_study("."), pd.read_csv(Paths.frontier)
    assert list(frontier)[:4] == ["cost_a_year", "on_time", "change", "scenario"]
    assert frontier["cost_a_year"].is_monotonic_increasing
    assert frontier["training_gain"].is_monotonic_increasing
    assert frontier["cost_a_year"].iloc[0] == 0 < frontier["cost_a_year"].iloc[-1] <= 4200
    for point in frontier.itertuples():
        result = study.evaluate(point.scenario)
        assert (result.cost_a_year, result.on_time, result.change) == pytest.approx(
            (point.cost_a_year, point.on_time, point.change), abs=1e-6
        )
    reaching = frontier.index[frontier["on_time"] >= today + 0.06]
    assert len(frontier) > len(reaching) > 1
    assert frontier.index[frontier["cheapest_at_target"]].tolist() == [reaching[0]]
    assert study.recommended.changes == result.scenario.changes
    assert set(frontier["scenario"]) < set(
        pd.read_csv(Paths.options_table)["folder"] + "/scenario.yaml"
    )
    assert stored(Paths.recommended / "summary.json")["cost_a_year"] == result.cost_a_year
    assert 0 < money.bound.advised_gain <= money.bound.most_gain + 1e-9
    for words in ("<h1>Alerting &lt;b&gt;", "The cheapest way found to", "A better one may exist"):
        assert words in report()


def test_a_target_beyond_the_budget_is_said_and_the_latest_calls_luck_changes_no_point(town):
    def points(money):
        return [summary_for(point).changes for point in money.budget.frontier]

    money = spend(900, model={"target_share": 0.999})
    assert not pd.read_csv(Paths.frontier)["cheapest_at_target"].any()
    assert "Nothing found within 900 USD a year reaches the target" in page_text("target")
    further = summary_for(money.budget.beyond_budget)
    assert f"a year gives {further.on_time:.1%}" in page_text("target")
    assert further.cost_a_year > 900
    before, shown = points(money), summary_for(money.budget.frontier[-1]).on_time
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    rows = rows[(rows["Alarm Time"] < "2025-07") | (rows["Alarm Time"].str[9] < "5")]
    rows.to_csv("own.csv", index=False)
    again = spend(900, "ingest", "advice", inputs={"incidents": {"path": "own.csv"}})
    assert points(again) == before
    assert summary_for(again.budget.frontier[-1]).on_time != shown


def test_a_saving_is_found_by_the_cut_that_hurts_least(town):
    money, study = spend(-1200), firesite.open_study(".")
    cuts = money.budget.cuts
    assert all(summary_for(cut).cost_a_year <= -1200 for cut in cuts)
    gains = pd.Series([cut.training_gain for cut in cuts])
    assert gains.diff().max() < 0.005 < gains.iloc[0] - gains.iloc[-1]
    assert (cuts[0].option, cuts[0].verdict) == ("recommended", "within noise")
    assert "worse" in [cut.verdict for cut in cuts]
    result = study.evaluate(study.recommended)
    assert result.cost_a_year == -1250  # an engine's nights
    loss = result.by_district.eval("change * calls_a_year")
    assert f"paid for most by {result.by_district['district'][loss.idxmin()]}" in page_text("money")
    assert money.bound is None
    assert "Saving a year" in report()
    spend(-1e6)
    assert "No cut was found that saves 1 million USD" in report()
    assert firesite.open_study(".").recommended.changes == []


def test_a_cut_keeps_a_risk_and_the_districts(town):
    spend(-2500, last="advice")
    study = firesite.open_study(".")
    first_cut, units = study.recommended.changes, study.units.set_index("unit")
    stations = study.sites.set_index("site_id")
    ((kind, named),) = first_cut[-1].items()
    is_cut = stations["name"] == named if kind == "close" else [units["site_id"][named["unit"]]]
    door = gpd.GeoDataFrame({"name": ["Hospital"]}, geometry=stations.geometry[is_cut].values)
    door.assign(within_s=200).to_file("risks.gpkg")
    spend(-2500, "ingest", "advice", inputs={"risks": {"path": "risks.gpkg"}})
    study = firesite.open_study(".")
    assert study.recommended.changes not in ([], first_cut)
    assert study.evaluate(study.recommended).risks["met_after"].all()
    door.set_geometry(door.buffer(50_000)).to_file("wards.gpkg")
    limited = {
        "inputs": {"districts": {"path": "wards.gpkg"}},
        "model": {"max_district_loss_min": 0.01},
    }
    assert spend(-2500, "ingest", "advice", **limited).budget.frontier == []


def test_a_mistake_in_a_measure_is_named_and_nothing_is_written(town, capsys):
    before = Path(Paths.frontier).read_bytes()
    measure = {"name": "Rebuild", "cost_a_year": 1, "changes": [{"close": "Nowhere"}]}
    change_params({"costs": {"budget_a_year": 5, "measures": [measure]}})
    assert main(["stage", "advice"]) == 2
    assert "'Rebuild', change 1 (close): there is no station 'Nowhere'" in capsys.readouterr().err
    assert Path(Paths.frontier).read_bytes() == before


def test_a_town_with_no_stations_builds_what_it_can_pay_for(town):
    design = {"inputs": {"stations": None}, "model": {"question": "design", "count": 2}}
    money = spend(10_000, first="ingest", **design)
    costs = [summary_for(point).cost_a_year for point in money.budget.frontier]
    assert (costs[0], costs[-1]) == (3300, 9900)
    assert money.levers == []
    assert "<h1>3 new stations" in report()
