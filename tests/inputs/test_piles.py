"""Calls on a geocoder's fallback point attract no station, and a busy address keeps its calls."""

import numpy as np
import pandas as pd
import pytest

from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource

POINT = (-93.265, 44.977)
STREETS = ["Ash", "Birch", "Cedar", "Dock", "Elm", "Fern", "Grove", "Holly", "Ivy", "Juniper"]


def town(seed=0, count=1000):
    """Calls of which the first tenth are on one point, and are otherwise like the rest."""
    random = np.random.default_rng(seed)
    calls = pd.DataFrame(
        {
            "time": pd.Timestamp("2022-01-01")
            + pd.to_timedelta(random.integers(0, 3e7, count), "s"),
            "lon": random.uniform(-93.3, -93.2, count).round(6),
            "lat": random.uniform(44.9, 45, count).round(6),
            "call_type": random.choice(["medical", "crash", "fire"], count, p=[0.6, 0.25, 0.15]),
            "response_seconds": random.integers(120, 700, count),
            "address": [f"{n + 1} {random.choice(STREETS)} St" for n in range(count)],
        }
    )
    calls.loc[: count // 10 - 1, ["lon", "lat"]] = POINT
    return calls


@pytest.fixture
def read(tmp_path):
    def read(calls, locate=None, **settings):
        for month, rows in calls.groupby(calls["time"].dt.quarter):
            rows.to_csv(tmp_path / f"{month}.csv", index=False)
        return read_incident_file(
            IncidentSource(path=str(tmp_path), **settings), "UTC", None, locate
        )

    return read


def on_the_point(file):
    counts = [int((rows["lon"] == POINT[0]).sum()) for rows in (file.records.kept, file.log.calls)]
    assert counts[0] == counts[1]
    return counts[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_pile_that_nothing_explains_is_left_out_until_the_user_says(read, seed):
    calls = town(seed).drop(columns="address")
    file = read(calls)
    assert (on_the_point(file), file.records.dropped()) == (0, {"no position": 100})
    assert "`real_at: [[-93.265000, 44.977000]]`" in str(file.records.faults[0])
    for setting, count in (("real_at", 100), ("not_at", 0)):
        file = read(calls, **{setting: [POINT]})
        assert (on_the_point(file), file.records.faults) == (count, [])


def test_many_addresses_on_one_point_are_placed_by_address(read):
    def locate(addresses):
        lon = -93.2 + addresses.str.extract(r"(\d+)")[0].astype(int) / 2000
        return pd.DataFrame({"lon": lon, "lat": 44.95, "street": "", "match": "range"})

    file = read(town(), locate)
    assert (on_the_point(file), len(file.records.kept), file.records.faults) == (0, 1000, [])
    assert (file.records.kept["lat"] == 44.95).sum() == len(file.records.matches) == 100
    assert read(town()).records.dropped() == {"no position": 100}


@pytest.mark.parametrize("sign", ["address", "call_type", "response_seconds"])
def test_a_care_home_keeps_its_calls(read, sign):
    calls = town()
    own = {
        "address": [f"12 Elm Street, Room {n}" for n in range(100)],
        "call_type": "medical",
        "response_seconds": 300 + np.arange(100),
    }
    calls.loc[:99, sign] = own[sign]
    file = read(calls if sign == "address" else calls.drop(columns="address"))
    assert (on_the_point(file), file.records.faults) == (100, [])


def test_rounded_positions_are_no_piles(read):
    calls = town(count=3000)[300:]
    assert read(calls.round({"lon": 2, "lat": 2})).records.dropped() == {}
