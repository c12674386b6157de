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
from pipeline.inputs.settings import IncidentSource
from pipeline.replay.fleet import name_codes
from pipeline.service.changes import QUICKER, SLOWER, Periods, changes_table
from pipeline.service.response_times import RecordedRuns
from pipeline.service.units_by_hour import BusyCounts, units_needed
from pipeline.service.workload import WorkloadSpan
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.records import load_recorded_runs
from pipeline.yaml_files import read_yaml
from tests.studies import change_params, run_stages

Row = list[object]
_WAKE, _CITY = SHARED / "cities/wake_county", SHARED / "cities/san_francisco"
_OLDER = {
    "inputs": {
        "incidents": IncidentSource(path=str(_CITY / "units_2017-01.csv.gz")).model_dump(
            mode="json"
        )
    },
    "study": {"holdout_from": "2017-01-05"},
}
_PLANTED_A_PERIOD, _FEWEST_RUNS = 3, 10


def _recorded(folder: Path, name: str, changes: dict[str, object] | None = None) -> RecordedRuns:
    study = new_study(folder, f"{name}_{len(list(folder.iterdir()))}", EXAMPLES / f"{name}.yaml")
    change_params(changes or {}, study)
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
        for title, name, changes, gap, step in (
            ("Wake Forest", "wake_forest", None, "360D", "MS"),
            ("Wendell", "wendell", None, "360D", "MS"),
            ("San Francisco, 2020", "san_francisco", None, "13D", "2D"),
            ("San Francisco, 2017", "san_francisco", _OLDER, "12D", "2D"),
        ):
            runs = _recorded(folder, name, changes)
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
    """Size San Francisco's ambulances on one stretch of days, and count shortfalls on the next."""

    def rows() -> Iterator[Row]:
        for year, changes in ((2020, None), (2017, _OLDER)):
            runs = _recorded(folder, "san_francisco", changes)
            days = runs.calls["time"].dt.normalize()
            end = days.max() + pd.Timedelta(days=1)
            split = end - pd.Timedelta(days=7)
            spans = (
                WorkloadSpan(pd.DatetimeIndex([start]), pd.DatetimeIndex([stop]))
                for start, stop in ((days.min(), split), (split, end))
            )
            earlier, later = (BusyCounts.of(runs, span, "MEDIC") for span in spans)
            for reliability in (0.8, 0.95, 0.99):
                needed = units_needed(earlier.load(), reliability, earlier.peakedness())
                short = [np.mean(one.busy >= needed[one.hour]) for one in (earlier, later)]
                busy = f"{earlier.busy.mean():.1f}, {later.busy.mean():.1f}"
                figures = (f"{share:.1%}" for share in short)
                yield [year, busy, f"{1 - reliability:.0%}", f"{needed.mean():.1f}", *figures]

    print_table(
        "Year | Busy: sized on, later | Allowed short | Needed | Short | Short later", rows()
    )
