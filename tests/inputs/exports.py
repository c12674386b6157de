"""Invented calls whose every time is known, to be written out in the shapes of real exports."""

import numpy as np
import pandas as pd

from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource

EVENTS = ["dispatch", "en_route", "arrival", "clear"]
TIMES = [f"{event}_s" for event in EVENTS]


def units_sent(calls=60, start="2023-02-13", seed=0):
    """A row for each unit, in whole minutes. Every third call has two."""
    random = np.random.default_rng(seed)
    minutes = np.sort(random.choice(calls * 700, calls, replace=False))
    call = pd.DataFrame(
        {
            "no": 1000 * seed + np.arange(calls) + 1,
            "alarm": pd.Timestamp(start) + pd.to_timedelta(minutes, "min"),
            "lon": random.uniform(-8.45, -8.35, calls).round(6),
            "lat": random.uniform(40.15, 40.25, calls).round(6),
        }
    )
    rows = pd.concat([call.assign(unit="E1"), call[::3].assign(unit="L2")]).sort_values(
        "no", kind="stable"
    )
    steps = [
        random.integers(low, high, len(rows)) for low, high in ((1, 3), (1, 3), (3, 9), (15, 50))
    ]
    for event, since in zip(EVENTS, np.cumsum(steps, axis=0), strict=True):
        rows[event] = rows["alarm"] + pd.to_timedelta(since, "min")
    return rows.reset_index(drop=True)


def read(path, zone="UTC", **settings):
    paths = list(map(str, path)) if isinstance(path, list) else str(path)
    return read_incident_file(IncidentSource(path=paths, **settings), zone, None)


def assert_read_as(file, truth, events=EVENTS):
    """The file has just these calls and units, at their places and with their times."""
    calls = file.log.calls.sort_values("time")
    expected = truth.groupby("no").agg(
        time=("alarm", "first"), lon=("lon", "first"), units=("no", "size")
    )
    expected = expected.sort_values("time")
    assert list(calls["time"]) == list(expected["time"])
    assert list(calls["units"]) == list(expected["units"])
    np.testing.assert_allclose(calls["lon"], expected["lon"], atol=1e-5)
    assert len(file.records.kept) == len(expected)
    sent = file.log.sent.merge(calls[["row", "time"]])
    for event in events:
        found = sent["time"] + pd.to_timedelta(sent[f"{event}_s"], "s")
        assert sorted(found) == sorted(truth[event]), event
