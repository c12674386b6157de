"""The simulated town, with a development on land that has no cells or roads."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import firesite
from firesite import Scenario, open_study
from pipeline.advice.records import Advice, Outlook, YearAhead
from pipeline.geopackage import read_layer
from pipeline.model.plan import Plan
from pipeline.replay.metrics import Response
from pipeline.report.topics.years import first_step_sentence, meets_standard, standard_sentence
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths
from pipeline.study.years_ahead import load_forecast
from stages.commands.cli import main
from tests.browser import needs_browser, opened
from tests.probes import questions_in
from tests.reports import assert_plain_words
from tests.studies import change_params, run_stages

PHASES = [{"year": 2027, "budget": 500}, {"year": 2029, "budget": 500}]


@pytest.fixture(scope="module")
def grown(finished_town, tmp_path_factory):
    study = shutil.copytree(finished_town, tmp_path_factory.mktemp("grown") / "study")
    with chdir(study):
        area = read_layer(Paths.study, "area")
        _, south, east, north = area.total_bounds
        fields = shapely.box(
            east + 3000, (south + north) / 2, east + 4000, (south + north) / 2 + 1000
        )
        gpd.GeoDataFrame({"year": [2029], "calls": 15}, geometry=[fields], crs=area.crs).to_file(
            "new.gpkg"
        )
        model = {
            "objective": "on_time",
            "question": "add",
            "count": None,
            "phases": PHASES,
            "until": 2030,
        }
        change_params({"inputs": {"growth": {"path": "new.gpkg"}}, "model": model})
        run_stages(first="ingest")
    return study


@pytest.fixture
def study(grown, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(grown, tmp_path / "study"))


def test_a_study_without_the_keys_has_no_forecast(finished_town, grown):
    for folder, expected in ((finished_town, False), (grown, True)):
        assert ("forecast" in (folder / Paths.workflow).read_text()) == expected
        assert ("opens" in read_layer(folder / Paths.plan_layers, "stations")) == expected
        assert ("opens" in (folder / Paths.plan).read_text()) == expected


def test_the_new_land_gets_its_station_in_its_year(study):
    stations, fields = read_layer(Paths.plan_layers, "stations"), gpd.read_file("new.gpkg")
    metres = stations.set_index("opens").distance(fields.geometry[0])
    assert metres[2029] < 500 < 2500 < metres[2027]
    outlook = Advice.read(Paths.advice).outlook
    middle = {result.year: result for result in outlook.years if result.growth == "middle"}
    assert middle[2026].plan == middle[2026].nothing
    assert middle[2029].nothing.on_time < middle[2028].nothing.on_time - 0.1
    assert middle[2029].plan.on_time > middle[2029].nothing.on_time + 0.15
    schedules = outlook.schedules
    assert schedules.planned <= schedules.greedy * 1.0001 < schedules.nothing
    assert [trial.growth for trial in schedules.trials] == ["low", "middle", "high"]


def test_a_unit_that_is_yet_to_be_bought_is_not_the_one_to_spare(study):
    spare = Advice.read(Paths.advice).units.types[0].spare
    assert spare.unit in set(pd.read_csv(Paths.processed / "fleet.csv")["unit"])


def test_a_coming_year_is_replayed_with_busier_units(study, capsys):
    found = []
    for year in ("2026", "2030"):
        capsys.readouterr()
        assert main(["evaluate", "--year", year, "--json"]) == 0
        found += json.loads(capsys.readouterr().out)
    now, then = found
    assert then["calls_a_year"] - now["calls_a_year"] == pytest.approx(180, abs=25)
    api = open_study()
    busy = [api.evaluate(year=year).units["utilisation"].mean() for year in (2026, 2030)]
    assert busy[1] > 1.15 * busy[0]
    outlook = {(year.year, year.growth): year for year in Advice.read(Paths.advice).outlook.years}
    planned = outlook[2030, "middle"].plan
    assert (then["on_time"], then["mean_s"]) == pytest.approx(
        (planned.on_time, planned.mean_s), abs=1e-5
    )
    phase = api.evaluate(api.scenario(api.plan, year=2029), year=2030)
    assert phase.calls_gained_a_year == pytest.approx(outlook[2030, "middle"].calls_gained_a_year)
    assert main(["evaluate", "--year", "2050"]) == 2
    assert "covers 2026 to 2030" in capsys.readouterr().err


def test_a_first_step_that_depends_on_growth_is_said(study):
    """With one budget, the development wins it only if enough of it is built."""
    doubts = []
    for calls in (3, 4.5, 7):
        gpd.read_file("new.gpkg").assign(year=2027, calls=calls).to_file("new.gpkg")
        change_params({"model": {"phases": PHASES[:1], "until": 2027}})
        run_stages(first="forecast", last="forecast")
        run_stages(first="solve", last="solve")
        files = StudyFiles.open()
        model, solver = files.params.model, files.params.solver
        question = questions_in(files).for_forecast(model, solver, load_forecast(files))
        schedules = question.compare_schedules(files.plan, time_limit_s=20)
        doubts += [trial for trial in schedules.trials if not trial.holds]
        if doubts:
            break
    assert doubts[0].best_first != Plan.read(Paths.processed).phases[0].opens
    names = read_layer(Paths.candidates, "sites")["name"]
    assert f"With {doubts[0].growth} growth it would be better" in first_step_sentence(
        schedules, names
    )


@pytest.mark.parametrize(
    "model", [{"phases": None, "count": 1}, {"objective": "cost", "question": "relocate"}]
)
def test_other_questions_reach_a_report(study, model):
    change_params({"model": model})
    run_stages(first="forecast")
    assert 'id="ahead"' in Paths.report.read_text(encoding="utf-8")
    assert_plain_words()
    assert ("opens" in read_layer(Paths.plan_layers, "stations")) == ("phases" not in model)


def test_the_year_in_which_doing_nothing_falls_short():
    shares = {"low": [92, 91, 91], "middle": [89, 91, 88], "high": [91, 89, 85]}
    years = [
        YearAhead(
            year=2030 + n,
            growth=growth,
            nothing=Response(calls=1, on_time=share / 100),
            plan=Response(calls=1, on_time=[0.95, 0.8, 0.95][n]),
        )
        for growth, yearly_shares in shares.items()
        for n, share in enumerate(yearly_shares)
    ]
    said = standard_sentence(
        Outlook(years=years, schedules=None), meets_standard("share", 0.9, 0), years[0].nothing
    )
    assert "in 2032 (2031 with high growth, not by 2032 with low)" in said
    assert said.endswith("The plan falls short of it in 2031, and meets it from 2032.")


@needs_browser
def test_the_year_slider_follows_the_plan_and_the_forecast(study):
    last = next(
        result
        for result in Advice.read(Paths.advice).outlook.years
        if (result.year, result.growth) == (2030, "middle")
    )
    with opened(Path(Paths.report)) as page:
        assert page.inner_text("h1") == "Open 1 station in 2027"
        page.focus("#year")
        page.keyboard.press("End")
        assert page.inner_text("#year-shown") == "2030"
        nothing, plan = (
            row.split("\t") for row in page.locator("#figures tbody tr").all_inner_texts()
        )
        assert (nothing[1], plan[1]) == (f"{last.nothing.on_time:.1%}", f"{last.plan.on_time:.1%}")
        assert plan[-1] == "6"
        assert f"has {last.calls_gained_a_year:.0f} more calls a year" in page.inner_text("#status")
        assert f"{plan[1]} of calls on time, against {nothing[1]}" in page.inner_text("#first")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as("plan.yaml")
        files = StudyFiles.open()
        saved = firesite.open_study().scenario(files.plan, year=2030)
        assert Scenario.read("plan.yaml").changes == saved.changes
        assert page.faults == []
