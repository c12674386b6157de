"""Invented records of the known department, with whatever changes a test plants in them."""

import numpy as np
import pandas as pd

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.fleet import Unit
from pipeline.replay.settings import RecordSettings
from pipeline.replay.standards import Emergencies
from pipeline.service.response_times import RecordedRuns
from tests.replay.known import (
    ASH,
    BIRCH,
    CEDAR,
    DAMSON,
    DAY_S,
    ENGINES,
    MONDAY,
    known_calls,
    known_department,
)

FLEET = [*ENGINES, Unit(name="E5", key="E5", type="Engine", site_id=0, crew=4)]
HOMES = np.array([ASH, BIRCH, CEDAR, DAMSON])


def invented_runs(days, a_day=12, seed=0):
    """A row for each call, which its nearest station's engine answers. Each day has its weather."""
    random, count = np.random.default_rng(seed), days * a_day
    seconds, station = (
        np.sort(random.integers(days * DAY_S, size=count)),
        random.integers(4, size=count),
    )
    offset = random.uniform(-900, 900, (count, 2))
    weather = random.normal(0, 5, days)[(seconds // DAY_S).astype(int)]
    runs = pd.DataFrame(HOMES[station] + offset, columns=["x", "y"])
    return runs.assign(
        seconds=seconds,
        time=MONDAY + pd.to_timedelta(seconds, "s"),
        station=station,
        unit=np.where(
            (station == 0) & (random.random(count) < 0.5), "E5", "E" + (station + 1).astype(str)
        ),
        district=np.where(runs["y"] > 2500, "North", np.where(runs["x"] > 1500, "East", "West")),
        processing=random.gamma(4, 15, count),
        turnout=random.gamma(9, 8, count),
        travel=(40 + np.abs(offset).sum(axis=1) / 10) * random.lognormal(0, 0.25, count) + weather,
        scene=900.0,
        call_type="Fire",
    )


def recorded(runs, period="auto", fleet=FLEET, **department):
    log = known_calls(*zip(runs["seconds"], zip(runs["x"], runs["y"], strict=True), strict=True))
    stamps = runs[["processing", "turnout", "travel", "scene"]].cumsum(axis=1).to_numpy().T
    sent = log.sent.assign(
        **dict(zip(["dispatch_s", "en_route_s", "arrival_s", "clear_s"], stamps, strict=True)),
        travel_s=runs["travel"].to_numpy(),
        unit=pd.array(runs["unit"], dtype=str),
    )
    labels = runs[["station", "district", "call_type"]].reset_index(drop=True)
    calls = log.calls.assign(inside=True, **labels.rename(columns={"station": "nearest"}))
    known = known_department(fleet=fleet, **department)
    return RecordedRuns.of(
        DispatchLog(calls, sent), known, RecordSettings(period=period), Emergencies()
    )
