"""Faults planted in invented records are found, and their settings mend them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.incidents.data_quality import record_faults
from pipeline.inputs.incidents.intervals import gap_warnings
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.ingest import ingest
from pipeline.inputs.settings import IncidentSource, Inputs, StudySettings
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
    return list(map(str, summary.inputs["incidents"].faults))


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
            "50 of 3,000 incidents share the address of a station",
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
        (lambda c: c.assign(lon=c["lon"].map("{:.2f}***".format)), "full ones. One is -93."),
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


def test_a_rival_that_agrees_is_only_listed_as_unused(run):
    calls = clean(500).assign(travel_seconds=200, driving_seconds=201, station_area="3")
    account = run(calls).inputs["incidents"]
    assert account.unused == ["driving_seconds", "station_area"]
    assert [note for note in account.notes if "driving_seconds" in note] == []


def hours_read(path, zone=ZONE, **settings):
    file = read_incident_file(IncidentSource(path=str(path), **settings), zone, None)
    assert record_faults(file, StudySettings()) == []
    return file.records.kept["time"]


@pytest.mark.parametrize("zone", [ZONE, "auto"])
@pytest.mark.parametrize(
    "written",
    [
        in_utc,
        lambda calls: calls["time"].dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda calls: calls["time"].dt.as_unit("ms").astype("int64"),
    ],
)
def test_times_on_another_clock_are_asked_about(tmp_path, written, zone):
    calls, path = clean(), tmp_path / "calls.csv"
    calls.assign(time=written(calls)).to_csv(path, index=False)
    with pytest.raises(AmbiguousInputError) as caught:
        hours_read(path, zone)
    mended, as_it_is = caught.value.question.readings
    assert mended.leads_to["fewest calls"] in ("03:00", "04:00", "05:00")
    assert (hours_read(path, zone, **mended.settings) == calls["time"]).mean() > 0.999
    assert (hours_read(path, zone, **as_it_is.settings) != calls["time"]).all()


@pytest.mark.parametrize("form", ["marked", "epoch", "named"])
def test_utc_times_are_put_on_the_clock_of_their_place(tmp_path, run, form):
    calls = clean(600)
    utc = in_utc(calls)
    times = {
        "marked": {"time": utc.dt.strftime("%Y-%m-%dT%H:%M:%SZ")},
        "epoch": {"time": utc.dt.as_unit("s").astype("int64")},
        "named": {"call_time_utc": utc},
    }
    export = calls.drop(columns="time").assign(**times[form])
    summary = run(export, {"timezone": "auto"})
    assert (summary.timezone, faults(summary)) == (ZONE, [])
    assert (hours_read(tmp_path / "calls.csv", "auto") == calls["time"]).mean() > 0.99
    stated = read_incident_file(IncidentSource(path=str(tmp_path / "calls.csv")), "UTC", None)
    assert list(stated.records.kept["time"]) == list(utc)
    assert ZONE in record_faults(stated, StudySettings())[0].cause


@pytest.mark.parametrize("scale", [900, 0.001])
def test_a_study_stops_at_an_impossible_extent(run, scale):
    calls = clean(500)
    calls = calls.assign(
        lon=-93.25 + (calls["lon"] + 93.25) * scale, lat=44.95 + (calls["lat"] - 44.95) / 1000
    )
    with pytest.raises(InputError, match=r"which no city does.*inputs\.boundary"):
        run(calls)


def test_a_few_far_rows_are_left_out_of_a_study_with_no_warning(run):
    calls = clean(500).sort_values("time", ignore_index=True)
    calls.loc[200:204, ["lon", "lat"]] = -80.1, 25.8
    summary = run(calls)
    assert faults(summary) == []
    assert summary.inputs["incidents"].rejected["outside the study area"] >= 5


def test_a_pile_at_a_station_is_not_planned_for_unless_it_is_real(run):
    calls = piled(clean(), 50, -93.2501, 44.9501)
    left_out, kept = run(calls), run(calls, real_at=[[-93.2501, 44.9501]])
    assert left_out.inputs["incidents"].rejected["no position"] == 50
    assert "no position" not in kept.inputs["incidents"].rejected
    assert faults(kept) == []


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("gainesville/calls.csv.gz", ["2014-07 has next to no positions"]),
        ("wake_county/wendell_units.csv.gz", []),
        ("montreal/incidents.csv", []),
        ("pittsburgh/incidents.csv", []),
        ("san_francisco/units_2020-04.csv.gz", []),
    ],
)
def test_real_cities(shared, file, expected):
    crs = "EPSG:2264" if file.startswith("wake") else None
    read = read_incident_file(
        IncidentSource(path=str(shared / "cities" / file), crs=crs), "auto", None
    )
    found = read.records.faults + record_faults(read, StudySettings()) + gap_warnings(read.records)
    assert [fault.cause.partition(".")[0] for fault in found] == expected
