"""The example study of San Francisco, against its raw file and a trial's published figures."""

import logging
from contextlib import redirect_stderr
from io import StringIO

import geopandas as gpd
import pandas as pd
import pytest

import firesite
from pipeline.study.folder import Paths
from stages.commands.cli import main
from tests.conftest import ROOT
from tests.studies import assert_one_answer, run_stages

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def built(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("san_francisco") / "study"
    assert main(["init", str(folder), "--params", str(EXAMPLES / "san_francisco.yaml")]) == 0
    with redirect_stderr(StringIO()) as log:
        run_stages(folder)
    logging.getLogger("pipeline").handlers.clear()
    return folder, log.getvalue()


@pytest.fixture(scope="module")
def first_engines(shared):
    """Each held-out call's first engine and its district, with none of our own reading."""
    city = shared / "cities/san_francisco"
    rows = pd.read_csv(city / "units_2020-04.csv.gz")
    called, dispatched, arrived = (
        pd.to_datetime(rows[f"{name} DtTm"], format="%m/%d/%Y %I:%M:%S %p")
        for name in ("Received", "Dispatch", "On Scene")
    )
    rows = rows.assign(seconds=(arrived - dispatched).dt.total_seconds(), arrived=arrived)
    rows = rows[(rows["Unit Type"] == "ENGINE") & (called >= "2020-04-14") & (rows["seconds"] > 0)]
    first = rows.sort_values("arrived", kind="stable").drop_duplicates("Call Number")
    lat, lon = first["Location"].str.strip("()").str.split(",", expand=True).astype(float).T.values
    points = gpd.GeoDataFrame(first[["seconds"]], geometry=gpd.points_from_xy(lon, lat), crs=4326)
    return points.sjoin(gpd.read_file(city / "neighbourhoods.gpkg").to_crs(4326))


def test_one_answer_and_the_known_effects(built, first_engines):
    folder, log = built
    assert_one_answer(folder, log)
    study, real = firesite.open_study(folder), first_engines["seconds"]

    # The replay matches the records.
    today = study.evaluate()
    sent = today.responses.query("unit_type == 'ENGINE'")
    replayed = sent.groupby(["run", "row"])["response_s"].min().dropna()
    assert (replayed <= 320).mean() == pytest.approx((real <= 320).mean(), abs=0.03)
    assert replayed.median() == pytest.approx(real.median(), abs=10)
    assert replayed.quantile(0.9) == pytest.approx(real.quantile(0.9), abs=25)
    assert today.calls_a_year == pytest.approx(len(real) / 7 * 365.25, rel=0.02)
    recorded = today.by_district.set_index("district").query("recorded_calls > 0")
    counted = (real <= 320).groupby(first_engines["nhood"]).agg(["size", "mean"])
    assert recorded["recorded_calls"].to_dict() == counted["size"].to_dict()
    assert recorded["recorded"].to_dict() == pytest.approx(counted["mean"].to_dict())

    results = {file.stem: study.evaluate(file) for file in (EXAMPLES / "scenarios").glob("*.yaml")}
    assert results["quicker_turnout"].change == pytest.approx(0.026, abs=0.002)
    worst = results["san_francisco_close_station_20"].by_district.iloc[0]
    assert (worst["district"], worst["change"] < -0.03) == ("Twin Peaks", True)

    # It is counted by the day, so nothing may be said of a month but what is true of one.
    assert "a month" not in log + (folder / Paths.report).read_text(encoding="utf-8")
    a_month = study.calls.query("planned and held_out").shape[0] / 7 * 365.25 / 12
    workload = pd.read_csv(folder / Paths.evaluation / "workload.csv").query("layout == 'today'")
    assert workload["incidents_a_month"].sum() == pytest.approx(a_month)
    hours = pd.read_csv(folder / Paths.today_tables / "by_hour.csv")
    assert hours[["two_or_more_calls", "utilisation"]].max().max() == 1
