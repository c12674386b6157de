import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.area import area_around
from pipeline.inputs.ingest import ingest
from pipeline.inputs.settings import Inputs, StudySettings


@pytest.fixture
def run(tmp_path):
    def run(times, boundary=(8.4, 47.3, 8.6, 47.4), study=None, **columns):
        table = pd.DataFrame({"time": times, "lon": 8.5, "lat": 47.35} | columns)
        table.to_csv(tmp_path / "calls.csv", index=False)
        gpd.GeoSeries([shapely.LineString([(8.4, 47.3), (8.6, 47.4)])], crs=4326).to_file(
            tmp_path / "roads.gpkg"
        )
        files = {"incidents": str(tmp_path / "calls.csv"), "roads": str(tmp_path / "roads.gpkg")}
        if boundary:
            gpd.GeoSeries([shapely.box(*boundary)], crs=4326).to_file(tmp_path / "area.gpkg")
            files["boundary"] = str(tmp_path / "area.gpkg")
        return ingest(Inputs(**files), StudySettings(**{"holdout_months": 1} | (study or {})), 20)

    return run


def test_whole_months_and_a_reason_for_every_row(run):
    days = pd.date_range("2020-01-20", "2020-06-10").astype(str)
    times = ["1900-01-01", *days[~days.str.startswith("2020-03")]]
    far = np.where(np.array(times) == "2020-02-02", 9.5, 8.5)
    result = run(times, study={"gaps": "zero"}, lon=far, trucks=np.resize([1, 2, 99], len(times)))
    assert result.summary.training_months == ["2020-02", "2020-03", "2020-04"]
    assert result.summary.held_out_months == ["2020-05"]
    assert result.layers["rejected"]["reason"].value_counts().to_dict() == {
        "partial month": 22,
        "date far from all others": 1,
        "outside the study area": 1,
    }
    incidents = result.layers["incidents"]
    assert len(incidents) == len(times) - 24
    assert set(incidents["units"]) == {1, 2, 20}
    assert incidents.crs.to_epsg() == 32632


@pytest.mark.parametrize(
    ("last", "study", "interval", "counts", "first_held_out"),
    [
        ("2020-04-20", {"holdout_from": "2020-04-14"}, "day", (12, 7), "2020-04-14"),
        ("2020-04-21", {"holdout_months": 12}, "day", (15, 5), "2020-04-17"),
        ("2020-06-15", {"holdout_months": 12}, "week", (8, 2), "2020-06-02"),
        ("2020-12-31", {"holdout_from": "2020-10-01"}, "month", (5, 3), "2020-10"),
        ("2020-12-31", {"interval": "week"}, "week", (35, 4), "2020-12-04"),
    ],
)
def test_short_records_count_in_weeks_or_days(run, last, study, interval, counts, first_held_out):
    summary = run(pd.date_range("2020-04-02", f"{last} 23:00", freq="h"), study=study).summary
    assert (summary.interval, summary.held_out_months[0]) == (interval, first_held_out)
    assert (len(summary.training_months), len(summary.held_out_months)) == counts
    warned = any("a year or more" in note for note in summary.inputs["incidents"].notes)
    assert warned == (last < "2020-12")


def test_months_are_local(run):
    times = pd.date_range("2020-01-01 23:30", "2020-03-31 23:30", tz="UTC").astype(str)
    incidents = run(times, study={"timezone": "Europe/Zurich", "first_month": "2020-01"}).layers[
        "incidents"
    ]
    assert incidents["month"].value_counts().to_dict() == {
        "2020-01": 30,
        "2020-02": 29,
        "2020-03": 31,
    }


def test_a_quiet_start_is_not_a_partial_month(run):
    times = pd.date_range("2020-01-09", "2020-12-25", freq="11D").astype(str)
    assert len(run(times).summary.training_months) == 11


def test_a_jump_in_rejected_rows_is_flagged(run):
    times = pd.date_range("2016-01-01", "2018-12-31")
    lost = (times.year == 2018) & (times.day % 4 == 0)
    spread = np.linspace(8.45, 8.55, len(times))
    (note,) = run(times, lon=np.where(lost, np.nan, spread)).summary.inputs["incidents"].notes
    assert "from 0% to 23% in 2018" in note


def test_a_derived_area_ignores_held_out_and_stray_incidents(run):
    times, random = pd.date_range("2020-01-01", "2020-06-30"), np.random.default_rng(0)
    lon, lat = random.uniform(8.48, 8.52, len(times)), random.uniform(47.33, 47.37, len(times))
    lon[5] = 12
    area = run(times, None, lon=lon, lat=lat).layers["area"]
    lon[-20:] = 8.59
    assert run(times, None, lon=lon, lat=lat).layers["area"].equals(area)
    assert 10e6 < area.area[0] < 30e6


def test_a_derived_area_shows_only_which_squares_hold_a_call():
    random = np.random.default_rng(1)
    squares = 1000 * random.integers(0, 6, (36, 2))
    one, other = (squares + random.uniform(60, 940, squares.shape) for _ in range(2))
    assert area_around(one).equals(area_around(other))
    assert shapely.contains_xy(area_around(one), *one.T).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"boundary": (-10, 35, 30, 60)}, "square kilometres"),
        ({"boundary": (2.2, 48.8, 2.4, 48.9)}, "same city"),
        ({"study": {"holdout_months": 12}}, "Lower study.holdout_months"),
        ({"study": {"holdout_from": "2021-01-01"}}, "Choose a date between them"),
        ({"study": {"crs": "EPSG:2272"}}, "foot"),
        ({"study": {"crs": "EPSG:3857"}}, "stretches distances"),
    ],
)
def test_refusals(run, options, words):
    with pytest.raises(InputError, match=words):
        run(pd.date_range("2020-01-01", "2020-06-30"), **options)
