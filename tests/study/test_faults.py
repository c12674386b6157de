"""Faults planted in invented records are found, and their settings mend them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.reading.incidents import read_incident_file
from pipeline.reading.settings import IncidentSource
from pipeline.study.data_quality import record_faults
from pipeline.study.ingest import ingest
from pipeline.study.intervals import gap_warnings
from pipeline.study.settings import Inputs, StudySettings
from stages.commands.cli import main

ZONE = "America/Chicago"
STATION = {"name": ["Hill Street"], "lon": [-93.25], "lat": [44.95]}
BY_HOUR = np.repeat([5, 4, 3, 6, 9, 11, 12, 12, 13, 12, 10, 7], 2)


def clean(count=3000, seed=0):
    """Three years, with a daily rhythm, a season, growth, and addresses that call again."""
    random, days = np.random.default_rng(seed), pd.date_range("2019-01-01", "2021-12-31")
    weights = (1 + 0.3 * np.cos(days.day_of_year / 58.1)) * 1.05 ** (np.arange(len(days)) / 365)
    hours = random.choice(24, count, p=BY_HOUR / BY_HOUR.sum()) + random.random(count)
    day = random.choice(days, count, p=weights / np.sum(weights))
    times = (day + pd.to_timedelta(hours, "h")).floor("s")
    addresses = random.uniform((-93.3, 44.9), (-93.2, 45), (count, 2)).round(6)
    lon, lat = addresses[(count * random.random(count) ** 1.8).astype(int)].T
    kinds = random.choice(["fire", "alarm", "rescue"], count)
    return pd.DataFrame({"time": times, "lon": lon, "lat": lat, "call_type": kinds})


@pytest.fixture
def run(tmp_path):
    def run(calls, study=None, **settings):
        calls.to_csv(tmp_path / "calls.csv", index=False)
        pd.DataFrame(STATION).to_csv(tmp_path / "stations.csv", index=False)
        road = shapely.LineString([(-93.3, 44.9), (-93.2, 45)])
        gpd.GeoSeries([road], crs=4326).to_file(tmp_path / "roads.gpkg")
        inputs = Inputs(
            incidents={"path": str(tmp_path / "calls.csv")} | settings,
            roads=str(tmp_path / "roads.gpkg"),
            stations=str(tmp_path / "stations.csv"),
        )
        return ingest(inputs, StudySettings(**{"timezone": ZONE} | (study or {})), 20).summary

    return run


def faults(summary):
    return summary.inputs["incidents"].faults


def in_utc(calls):
    local = calls["time"].dt.tz_localize(ZONE, ambiguous=False, nonexistent="shift_forward")
    return local.dt.tz_convert("UTC").dt.tz_localize(None)


def piled(calls, count, lon, lat):
    calls.loc[: count - 1, ["lon", "lat"]] = lon, lat
    return calls


def with_more(calls, count, start, kinds):
    more = clean(count, seed=1).query("time >= @start")
    return pd.concat([calls, more.assign(call_type=np.resize(kinds, len(more)))])


@pytest.mark.parametrize("count", [60, 300, 3000, 20_000])
def test_no_false_alarm(run, count):
    assert [fault for seed in range(4) for fault in faults(run(clean(count, seed)))] == []


@pytest.mark.parametrize(
    ("plant", "words", "study", "mending"),
    [
        (lambda c: c.assign(time=in_utc(c)), "`timezone: UTC`", {}, {"timezone": "UTC"}),
        (
            lambda c: c.assign(time=c["time"].dt.strftime("%Y-%m-%dT%H:%M:%SZ")),
            "`ignore_zone_marks: true`",
            {},
            {"ignore_zone_marks": True},
        ),
        (
            lambda c: c.assign(time=c["time"].dt.as_unit("ms").astype("int64")),
            "`ignore_zone_marks: true`",
            {},
            {"ignore_zone_marks": True},
        ),
        (
            lambda c: with_more(c, 4000, "2020-07", ["fire", "alarm"]),
            "the volume jumps in 2020-07",
            {"first_month": "2020-07"},
            {},
        ),
        (
            lambda c: with_more(c, 1000, "2020-07", ["fall", "stroke", "chest pain", "burn"]),
            "only from 2020-07",
            {},
            {"where_not": {"call_type": ["fall", "stroke", "chest pain", "burn"]}},
        ),
        (
            lambda c: c[(c["call_type"] != "alarm") | (c["time"] < "2020-07")],
            "'alarm' (3",
            {"last_month": "2020-06"},
            {},
        ),
        (
            lambda c: piled(c, 300, -93.265, 44.977),
            "300 of 3,000 incidents share one point",
            {},
            {"not_at": [[-93.265, 44.977]]},
        ),
        (
            lambda c: piled(c, 50, -93.2501, 44.9501),
            "the address of a station (Hill Street)",
            {},
            {"not_at": [[-93.2501, 44.9501]]},
        ),
    ],
)
def test_each_fault_is_found_and_mended(run, plant, words, study, mending):
    calls = plant(clean())
    assert [fault for fault in faults(run(calls)) if words in fault]
    assert faults(run(calls, study, **mending)) == []


def test_lost_positions_are_warned_of_only_in_the_studys_years(run):
    calls = clean()
    calls.loc[(calls["time"] > "2021") & (calls.index % 3 == 0), "lon"] = np.nan

    def jumps(study):
        return [note for note in run(calls, study).inputs["incidents"].notes if "jumps" in note]

    assert "in 2021" in "".join(jumps({}))
    assert jumps({"last_month": "2020-12"}) == []


def test_a_renamed_type_is_no_fault(run):
    calls = clean()
    calls.loc[(calls["call_type"] == "alarm") & (calls["time"] > "2020-07"), "call_type"] = "bell"
    assert faults(run(calls)) == []


@pytest.mark.parametrize("lacking", ["data", "positions"])
def test_a_gap_is_not_a_month_with_no_fires(run, lacking):
    calls = clean()
    lost = calls["time"].between("2019-07-01 12:00", "2019-08")
    calls = calls[~lost] if lacking == "data" else calls.assign(lon=calls["lon"].mask(lost))
    summary = run(calls)
    assert [fault[: fault.index(".")] for fault in faults(summary)] == [
        f"2019-07 has next to no {lacking}"
    ]
    assert (len(summary.training_months), len(summary.held_out_months)) == (23, 12)
    assert "2019-07" in run(calls, {"gaps": "zero"}).training_months


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: c.assign(lon=c["lon"].round(2), lat=c["lat"].round(2)), "grid of about 1.1 km"),
        (lambda c: c.assign(lon=c["lon"].map("{:.2f}***".format)), "masked, as in -93."),
        (lambda c: c.assign(lon=(c["lon"] + 93.25) * 900), "which no city does"),
        (lambda c: piled(c, 5, -80.1, 25.8), "5 rows lie over 300 km"),
        (lambda c: c.assign(response_seconds=5000 + c.index), "its median is 5,"),
        (lambda c: c.assign(on_scene_seconds=900 + c.index), "the time spent at the scene"),
    ],
)
def test_inspect_warns(tmp_path, capsys, change, words):
    change(clean(500)).to_csv(tmp_path / "calls.csv", index=False)
    assert main(["inspect", str(tmp_path / "calls.csv")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line for line in lines if line.startswith("Warning") and words in line]
    assert not [line for line in lines if "arrival:" in line]


def test_rival_and_unused_columns_are_named(run):
    calls = clean(500).assign(travel_seconds=200, driving_seconds=220, station_area="3")
    account = run(calls).inputs["incidents"]
    assert account.unused == ["driving_seconds", "station_area"]
    assert [note for note in account.notes if "though driving_seconds would fit too" in note]


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("gainesville/calls.csv.gz", ["2014-07 has next to no positions"]),
        ("montreal/incidents.csv", []),
        ("pittsburgh/incidents.csv", []),
        ("san_francisco/units_2020-04.csv.gz", []),
    ],
)
def test_real_cities(shared, file, expected):
    read = read_incident_file(IncidentSource(path=str(shared / "cities" / file)), "UTC", None)
    found = read.records.faults + record_faults(read, StudySettings()) + gap_warnings(read.records)
    assert [fault.partition(".")[0] for fault in found] == expected
