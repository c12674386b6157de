"""A promise beside invented records whose true change is known, and a study's own adoptions."""

import json
from datetime import date
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import firesite
from pipeline.errors import InputError
from pipeline.service.adoption import Adoption, Prediction, Promise, Yardstick
from pipeline.service.follow_up import follow_up_table
from pipeline.study.adoptions import day_from
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.service.records import invented_runs, recorded
from tests.studies import run_stages

CRS, SINCE = "EPSG:32631", "2025-03-04"
EAST = gpd.GeoSeries([shapely.box(2000, 0, 4000, 2000)], crs=CRS).to_crs(4326).to_wkt()[0]
CLOSURE = {"name": "Close 4", "changes": [{"close": 4}]}


def adoption(place="quicker", since=SINCE, limit_s=320):
    promise = Promise(
        place=place,
        outline="" if place == "everywhere" else EAST,
        calls_a_year=1000,
        on_time=Prediction(change=0.03, margin=0.02),
        mean_s=Prediction(change=-20, margin=8),
    )
    return Adoption(
        format_version=1,
        name="East",
        since=since,
        records_to=date(2025, 3, 3),
        changes=[],
        yardstick=Yardstick(clock="dispatch", unit_types=["Engine"], limits_s=[limit_s]),
        promises=[promise],
    )


def mean_row(days_after, in_the_east_s, everywhere_s=0, seed=0, adoptions=None):
    runs = invented_runs(365 + days_after, a_day=8, seed=seed)
    is_after = runs["time"] >= SINCE
    runs["turnout"] += 60 + is_after * (everywhere_s + in_the_east_s * (runs["station"] == 1))
    table = follow_up_table(adoptions or [adoption()], recorded(runs), CRS)
    return table.iloc[1], runs


@pytest.mark.parametrize(
    ("days", "true_s", "verdict"),
    [
        (0, -20, "too early to tell"),
        (14, -20, "too early to tell"),
        (365, -20, "as promised"),
        (365, 0, "less than promised"),
        (365, -50, "more than promised"),
        (365, 25, "the opposite"),
    ],
)
def test_the_verdict_is_net_of_a_town_that_got_slower(days, true_s, verdict):
    row, runs = mean_row(days, true_s, everywhere_s=30)
    assert (row["verdict"], row["foretold"]) == (verdict, True)
    if days == 365:
        response = runs["turnout"] + runs["travel"]
        means = response.groupby([runs["station"] == 1, runs["time"] >= SINCE]).mean().unstack()
        rest, east = means[True] - means[False]
        assert (row["happened"], row["rest"]) == pytest.approx((east - rest, rest), abs=0.01)


def test_the_recorded_range_holds_the_truth_nine_times_in_ten():
    rows = [mean_row(90, -20, seed=seed)[0] for seed in range(40)]
    assert sum(row["happened_low"] < -20 < row["happened_high"] for row in rows) >= 34
    assert np.mean([row["happened_high"] - row["happened"] for row in rows]) < 12  # 8.7 is exact


def test_a_later_adoption_ends_the_follow_up_and_a_new_limit_voids_only_the_share():
    row, runs = mean_row(200, -20, adoptions=[adoption(), adoption(since="2025-06-01")])
    assert row["to"] == "2025-05-31"
    table = follow_up_table([adoption(limit_s=300)], recorded(runs), CRS)
    assert (table["verdict"] == "standard changed").tolist() == [True, False]


def test_a_town_that_was_getting_quicker_anyway_earns_no_credit():
    runs = invented_runs(3 * 365, a_day=8)
    runs["turnout"] += 60 - 15 * runs["seconds"] / (365 * 86_400)
    row = follow_up_table([adoption("everywhere", "2026-03-04")], recorded(runs), CRS).iloc[1]
    assert row["happened"] == pytest.approx(-15, abs=4)
    assert row["verdict"] == "too early to tell"


def test_a_prediction_is_stored_for_good_and_reaches_the_report(town, capsys):
    Path("close.yaml").write_text(json.dumps(CLOSURE))
    study = firesite.open_study()
    since = (study.calls["time"].max() - pd.DateOffset(months=6)).date()
    assert main(["adopt", "close.yaml", "--from", str(since)]) == 0
    assert "Where it should slow" in capsys.readouterr().out
    stored = (Paths.adopted / f"{since}.json").read_bytes()
    table, result = study.follow_up.set_index(["place", "measure"]), study.evaluate(CLOSURE)
    row, (promise,) = (
        table.loc["slower", "on_time"],
        Adoption.read(Paths.adopted / f"{since}.json").promises,
    )
    assert row["promised"] * promise.calls_a_year == pytest.approx(
        result.calls_gained_a_year, rel=0.25
    )
    assert (row["verdict"], row["foretold"]) == ("less than promised", False)  # it never closed
    assert study.evaluate(Paths.adopted / f"{since}.yaml").change == result.change

    with pytest.raises(InputError, match="kept for good"):
        study.adopt({"changes": [{"close": 3}]}, since)
    run_stages(town, "report", "report")
    assert (Paths.adopted / f"{since}.json").read_bytes() == stored
    assert "Did it do what we promised?" in Paths.report.read_text()
    sheet = pd.read_excel(Paths.report_workbook, "Promises", engine="openpyxl")
    assert np.isclose(sheet["Promised"], 100 * row["promised"]).any()

    for content, message in {
        b'{"format_version": 2}': "newer firesite",
        stored[:200]: "restore the file",
        stored.replace(b"POLYGON", b"POLY"): "restore the file",
    }.items():
        (Paths.adopted / f"{since}.json").write_bytes(content)
        assert main(["adopt"]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("scenario", "since", "message"),
    [
        (CLOSURE, "01/07/2026", "year first"),
        (CLOSURE, "2026-07-011", "year first"),
        ({"changes": []}, "2026-07-01", "too few"),
    ],
)
def test_what_cannot_be_followed_up_is_refused(town, scenario, since, message):
    with pytest.raises(InputError, match=message):
        firesite.open_study().adopt(scenario, since)
    assert not Paths.adopted.exists()


@pytest.mark.parametrize("typed", ["2026-7-1", " 2026/07/01", "2026-07-01 08:00"])
def test_a_day_is_read_as_it_is_typed(typed):
    assert str(day_from(typed)) == "2026-07-01"
