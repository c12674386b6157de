"""The replay's speed against the tests' SimPy model."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd

from benchmarks.measure import measured, print_table
from benchmarks.studies import EXAMPLES
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.router import Routes
from pipeline.replay.behaviour import Ranking
from pipeline.replay.department import Department
from pipeline.replay.engine import warm_up
from pipeline.replay.fleet import Unit
from pipeline.replay.settings import ReplaySettings
from tests.replay.cities import START, fitted, replayed
from tests.replay.cities import records as toy_records
from tests.replay.simpy_model import simulate
from tests.replay.toys import random_city, send

_UNITS, _TYPES, _PLACES, _UTILISATION = 200, 2, 20_000, 0.3


def replay(folder: Path) -> None:
    """Each side in a process of its own, on the same simulated calls. Both must send alike."""

    def side(name: str, calls: int) -> tuple[float, float, np.ndarray]:
        command = [sys.executable, "-m", "benchmarks.replay", name, str(calls), folder / "sent.npz"]
        megabytes = measured(
            command, folder, os.environ | {"PYTHONPATH": str(EXAMPLES.parent)}
        ).megabytes
        with np.load(folder / "sent.npz") as result:
            return float(result["seconds"]), megabytes, result["unit"]

    def rows() -> Iterator[list[object]]:
        for calls in (100_000, 300_000, 1_000_000):
            (ours_s, megabytes, ours), (theirs_s, _, theirs) = (
                side(name, calls) for name in ("engine", "simpy")
            )
            whole_s, whole_megabytes, _ = side("whole", calls)
            yield [
                f"{calls:,}",
                f"{len(ours):,}",
                f"{ours_s:.2f}",
                f"{megabytes:,.0f}",
                f"{theirs_s:.1f}",
                f"{theirs_s / ours_s:.0f}",
                f"{(ours != theirs).sum()}",
                f"{whole_s:.1f} s, {whole_megabytes:,.0f} MB",
            ]

    header = "Calls | Units sent | Ours, s | MB | SimPy, s | Times faster | Differ | Whole replay"
    print_table(header, rows())


def _whole_replay(calls: int) -> float:
    """Seconds for one run of today and a plan: the draws, both layouts, the check and tables."""
    asked, units, seconds, _ = random_city(0, calls, _UNITS, _TYPES, _PLACES, _UTILISATION)
    first, count = np.unique(asked.call, return_index=True)[1], seconds.shape[1]
    small = toy_records(2000)
    log = DispatchLog(
        small.calls.iloc[np.arange(calls) % 2000].assign(
            row=np.arange(calls),
            time=START + pd.to_timedelta(np.sort(asked.time_s[first]).round(), unit="s"),
            units=np.bincount(asked.call),
        ),
        small.sent.iloc[np.arange(calls) % 2000].assign(row=np.arange(calls)),
    )
    sites = gpd.GeoDataFrame(
        {"site_id": range(count), "id": None, "name": "Station", "existing": True},
        geometry=gpd.points_from_xy(range(count), np.zeros(count)),
    )
    table, nowhere = np.c_[seconds, seconds.min(axis=1)], np.zeros((_PLACES, 2))
    ground = (asked.place[first], asked.leg_s[first], nowhere, nowhere[:count], np.arange(count))
    routes = Routes(table, sites.index, *ground)
    fleet = [
        Unit(name=f"E{number}", type="Engine", site_id=site, crew=4, downtime=0.04)
        for number, site in enumerate(units.column)
    ]
    changes = {"fleet": fleet, "ranking": Ranking(noise_s=8), "on_scene_by_area": {}}
    behaviour = fitted(small).behaviour.model_copy(update=changes)
    router = SimpleNamespace(routes=lambda *_: routes)
    department = Department(behaviour, router, sites, ReplaySettings(runs=1), travel_min=4)
    start = time.perf_counter()
    replayed(department, log, [{"remove_unit": "E0"}])
    return time.perf_counter() - start


def _time_one_side(name: str, calls: int, output: str) -> None:
    if name == "whole":
        np.savez(output, seconds=_whole_replay(calls), unit=[])
        return
    city = random_city(0, calls, _UNITS, _TYPES, _PLACES, _UTILISATION)
    warm_up()
    start = time.perf_counter()
    sent = send(*city) if name == "engine" else simulate(*city)
    seconds = time.perf_counter() - start
    np.savez(output, seconds=seconds, unit=sent.unit if name == "engine" else [s[0] for s in sent])


if __name__ == "__main__":
    _time_one_side(sys.argv[1], int(sys.argv[2]), sys.argv[3])
