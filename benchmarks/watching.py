"""The monthly jobs on real records: planted slowdowns, false alarms, a promise, and ambulances."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import firesite
from benchmarks.instances import SHARED
from benchmarks.measure import print_table
from benchmarks.studies import EXAMPLES, new_study
from pipeline.inputs.names import match_code
from pipeline.replay.fleet import name_codes
from pipeline.service.changes import Periods, changes_table
from pipeline.service.labels import QUICKER, SLOWER
from pipeline.service.response_times import RecordedRuns
from pipeline.service.units_by_hour import BusyCounts, units_needed
from pipeline.service.workload import WorkloadSpan
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.records import load_recorded_runs
from pipeline.yaml_files import read_yaml
from tests.studies import change_params, run_stages

Row = list[object]
_WAKE = SHARED / "cities/wake_county"
_PLANTED_A_PERIOD, _FEWEST_RUNS = 3, 10


def _recorded(study: Path) -> RecordedRuns:
    run_stages(study, last="behaviour")
    files = StudyFiles.open(study)
    return load_recorded_runs(files, load_department(files))


def up_to(runs: RecordedRuns, end: pd.Timestamp) -> RecordedRuns:
    """Return the records as they stood before a day."""
    count = int((runs.calls["time"] < end).sum())
    arrivals = {name: rows[rows["call"] < count] for name, rows in runs.arrivals.items()}
    sent = runs.sent[runs.sent["call"] < count]
    return replace(runs, calls=runs.calls[:count], sent=sent, arrivals=arrivals)


def _found(runs: RecordedRuns) -> pd.DataFrame:
    table = changes_table(runs)
    return table[table["verdict"].isin([SLOWER, QUICKER])]


def _planted(runs: RecordedRuns, by_s: float, random: np.random.Generator) -> Iterator[bool]:
    """Slow one engine at a time in the latest period. Yield whether it or its station is named."""
    sent, calls = runs.sent, runs.calls
    is_latest = Periods.of(calls["time"], "auto").ago == 0
    timed = (is_latest & calls["emergency"] & calls["followed"]).to_numpy()[sent["call"]]
    engines = [unit for unit in runs.fleet if unit.type in runs.standard.unit_types]
    names = dict(zip(name_codes(engines), (unit.name for unit in engines), strict=True))
    unit = match_code(sent["unit"]).map(names).where(timed & sent["response"].notna())
    counts = unit.value_counts()
    for name in random.permutation(counts.index[counts >= _FEWEST_RUNS])[:_PLANTED_A_PERIOD]:
        part = random.choice(["turnout", "travel"]) if sent["turnout"].notna().any() else "response"
        slowed = {key: sent[key] + by_s * (unit == name) for key in (part, "response")}
        found = _found(replace(runs, sent=sent.assign(**slowed)))
        home = runs.station_names.get(sent.loc[unit == name, "home"].iloc[0])
        yield bool((found["group"].isin([name, home]) & (found["part"] == part)).any())


def slowdown_row(title: str, runs: RecordedRuns, ends: pd.DatetimeIndex) -> Row:
    """Test each period as if it were the latest, as it is and with slowdowns planted."""
    random, periods = np.random.default_rng(0), [up_to(runs, end) for end in ends]
    alarms = [found for found in map(_found, periods) if len(found)]
    hits = [[hit for one in periods for hit in _planted(one, by_s, random)] for by_s in (120, 60)]
    named = "; ".join(
        f"{row.period}: {row.by} {row.group}, {row.part} {row.change_s:+.0f} s"
        for found in alarms
        for row in found.itertuples()
    )
    shares = (f"{sum(found)} of {len(found)}" for found in hits)
    return [title, *shares, f"{len(alarms)} of {len(ends)}", named]


def slowdowns(folder: Path) -> None:
    """Every month after the first year, or in San Francisco every week that ends after day 13."""

    def rows() -> Iterator[Row]:
        for title, name, gap, step in (
            ("Wake Forest", "wake_forest", "360D", "MS"),
            ("Wendell", "wendell", "360D", "MS"),
            ("San Francisco", "san_francisco", "13D", "D"),
        ):
            runs = _recorded(new_study(folder, f"slowed_{name}", EXAMPLES / f"{name}.yaml"))
            day = runs.calls["time"].dt.normalize()
            last = day.max() + pd.Timedelta(days=1)
            yield slowdown_row(
                title, runs, pd.date_range(day.min() + pd.Timedelta(gap), last, freq=step)
            )

    print_table("Records | 120 s found | 60 s found | Periods with an alarm | Named", rows())


def promise(folder: Path) -> None:
    """Adopt Wake Forest's station 4 on the records to June 2015, and then add later ones."""
    units = pd.read_csv(_WAKE / "wake_forest_units.csv.gz", dtype=str)
    day = pd.to_datetime(units["Date"])
    stations = pd.read_csv(_WAKE / "stations.csv", dtype=str).set_index("STATIONID", drop=False)
    stations.drop(index="WF4").to_csv(folder / "stations_2015.csv", index=False)
    units[day < "2015-07-01"].to_csv(folder / "calls.csv", index=False)
    study = new_study(folder, "promise", EXAMPLES / "wake_forest.yaml")
    dated = read_yaml(study / "params.yaml")["inputs"]["stations"]
    earlier = {"path": str(folder / "stations_2015.csv"), "opened": None}
    inputs = {"incidents": {"path": str(folder / "calls.csv")}, "stations": earlier}
    change_params({"inputs": inputs}, study)
    run_stages(study, last="behaviour")
    at = stations.loc["WF4", ["lon", "lat"]].astype(float).tolist()
    scenario = {"name": "Station 4", "changes": [{"open": {"name": "Station 4", "at": at}}]}
    firesite.open_study(study).adopt(scenario, "2015-07-01")

    def rows() -> Iterator[Row]:
        for end in ("2015-08-01", "2015-10-01", "2016-01-01", "2017-01-01"):
            units[day < end].to_csv(folder / "calls.csv", index=False)
            change_params({"inputs": {"stations": dated}}, study)
            run_stages(study, last="behaviour")
            for row in firesite.open_study(study).follow_up.itertuples():
                scale = 100 if row.measure == "on_time" else 1
                ranges = (
                    f"{scale * middle:+.1f} ({scale * low:+.1f} to {scale * high:+.1f})"
                    for middle, low, high in (row[8:11], row[11:14])
                )
                yield [row.to, row.calls_after, row.place, row.measure, *ranges, row.verdict]

    print_table("Records to | Calls | Place | Measure | Promised | Happened | Verdict", rows())


def ambulances(folder: Path) -> None:
    """Size San Francisco's ambulances on its first twelve days, and count later shortfalls."""
    study = new_study(folder, "ambulances", EXAMPLES / "san_francisco.yaml")
    runs = _recorded(study)
    day = runs.calls["time"].dt.normalize()
    ends = pd.DatetimeIndex(
        [day.min(), day.max() - pd.Timedelta(days=6), day.max() + pd.Timedelta(days=1)]
    )
    waits = firesite.open_study(study).evaluate().waits.set_index("type")

    def rows() -> Iterator[Row]:
        for name in ("MEDIC", "PRIVATE"):
            earlier, later = (
                BusyCounts.of(runs, WorkloadSpan(ends[[n]], ends[[n + 1]]), name) for n in (0, 1)
            )
            replayed = waits["on_duty_today"][name] * waits["utilisation_today"][name]
            busy = f"{earlier.busy.mean():.1f}, {later.busy.mean():.1f}, {replayed:.1f}"
            for reliability in (0.8, 0.95, 0.99):
                needed = units_needed(earlier.load(), reliability, earlier.peakedness())
                short = (f"{np.mean(one.busy >= needed[one.hour]):.1%}" for one in (earlier, later))
                yield [name, busy, f"{1 - reliability:.0%}", f"{needed.mean():.1f}", *short]

    print_table("Type | Busy: first, later, replayed | Allowed | Needed | Short | Later", rows())
