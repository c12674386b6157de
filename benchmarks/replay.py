"""The replay's speed against the tests' SimPy model, and its error against real records."""

import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd

from benchmarks.instances import SHARED
from benchmarks.measure import FIRESITE, measured, print_table
from benchmarks.studies import EXAMPLES, new_study
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Ranking
from pipeline.replay.department import Department
from pipeline.replay.engine import warm_up
from pipeline.replay.fleet import Unit
from pipeline.replay.routes import Routes
from pipeline.replay.settings import ReplaySettings
from tests.replay.cities import START, fitted, replayed
from tests.replay.cities import records as toy_records
from tests.replay.simpy_model import simulate
from tests.replay.toys import random_city, send
from tests.studies import change_params, run_stages

_UNITS, _TYPES, _PLACES, _UTILISATION = 200, 2, 20_000, 0.3
_CITY = SHARED / "cities/san_francisco"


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


def records(folder: Path) -> None:
    """San Francisco as its example has it, with fewer columns, and over other spans."""
    study = new_study(folder, "records", EXAMPLES / "san_francisco.yaml")
    run_stages(study, last="solve")
    _closure(study)
    rows = _timed_rows("units_2020-04.csv.gz")
    engines = rows[rows["Unit Type"] == "ENGINE"]
    for name, unit_rows, start in (("engines", engines, "dispatched"), ("any", rows, "called")):
        columns = {start: "min", "arrived": "min", "Location": "first"}
        table = unit_rows.groupby("Call Number").agg(columns)
        table.to_csv(study / f"{name}.csv", index=False, header=["Alarm", "Arrival", "Location"])

    def checks() -> Iterator[list[object]]:
        for title, file, first_held_out in (
            ("2020, from 14 April", _CITY / "units_2020-04.csv.gz", "2020-04-14"),
            ("2020, from 8 April", _CITY / "units_2020-04.csv.gz", "2020-04-08"),
            ("2017, from 5 January", _CITY / "units_2017-01.csv.gz", "2017-01-05"),
            ("2020, an engine's dispatch and arrival alone", study / "engines.csv", "2020-04-14"),
            ("2020, the call and any unit's arrival alone", study / "any.csv", "2020-04-14"),
        ):
            inputs = {"incidents": {"path": str(file)}}
            change_params({"inputs": inputs, "study": {"holdout_from": first_held_out}}, study)
            run_stages(study, "ingest", "replay")
            summary = json.loads((study / "data/processed/replay/summary.json").read_text())
            check, error = summary["validation"]["first"], summary["validation"].get("runs_error")
            both = [check["recorded"], check["replayed"]]
            yield [
                title,
                f"{both[0]['calls']:,.0f}",
                ", ".join(f"{figures['on_time']:.1%}" for figures in both),
                *(
                    ", ".join(f"{figures[key]:.0f}" for figures in both)
                    for key in ("median_s", "p90_s")
                ),
                f"{error:.1%}" if error else "",
                check["verdict"],
            ]

    header = "Held out | Calls | Within 320 s | Median, s | 90%, s | Runs off by | Verdict"
    print_table(header, list(checks()))


def _timed_rows(file: str) -> pd.DataFrame:
    rows = pd.read_csv(_CITY / file, dtype=str)
    names = {"called": "Received", "dispatched": "Dispatch", "arrived": "On Scene"}
    times = {
        key: pd.to_datetime(rows[f"{name} DtTm"], format="mixed") for key, name in names.items()
    }
    return rows.assign(**times).set_axis(rows.index + 1)


def _closure(study: Path) -> None:
    """Engine 16 hardly ran in January 2017. Fitted on 2020, does the replay predict its area?"""
    file, stations = "units_2017-01.csv.gz", pd.read_csv(_CITY / "stations.csv")
    rows = _timed_rows(file)
    area_rows = rows[(rows["Unit Type"] == "ENGINE") & (rows["Station Area"].astype(float) == 16)]
    seconds = (area_rows["arrived"] - area_rows["dispatched"]).dt.total_seconds()
    recorded = seconds[seconds > 0].groupby(area_rows["Call Number"]).min()
    means = []
    for name, layout in (("closed", stations[stations.iloc[:, 0] != 16]), ("open", stations)):
        layout.to_csv(study / f"{name}.csv", index=False)
        measured([*FIRESITE, "evaluate", f"{name}.csv", "--incidents", _CITY / file], study)
        sent = pd.read_parquet(study / f"data/processed/layouts/{name}/replay.parquet")
        sent["call"] = sent["row"].map(rows["Call Number"])
        sent = sent[(sent["unit_type"] == "ENGINE") & sent["call"].isin(recorded.index)]
        means.append(sent.groupby(["call", "run"])["response_s"].min().mean())
    row = [len(recorded), *(f"{mean:.0f}" for mean in (recorded.mean(), *means))]
    print_table("Calls in area 16 | Recorded mean, s | Replayed, closed | Replayed, open", [row])


if __name__ == "__main__":
    _time_one_side(sys.argv[1], int(sys.argv[2]), sys.argv[3])
