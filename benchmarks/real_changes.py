"""Whether the likely range holds what real closures and openings did to the share on time."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.instances import SHARED
from benchmarks.measure import print_table
from benchmarks.studies import EXAMPLES, new_study
from pipeline.replay.fit.history import past_changes
from pipeline.replay.replay import CallSample, Replay
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.whole_response import NINE_IN_TEN, model_margin
from pipeline.study.evaluator import load_evaluator, on_other_calls
from pipeline.study.files import StudyFiles
from pipeline.yaml_files import read_yaml
from tests.studies import run_stages

_LONDON = SHARED / "cities/london"


class Case(NamedTuple):
    """One change in the share on time in the area concerned, with the records' standard error."""

    name: str
    recorded: float
    noise: float
    predicted: float
    margin: float


def real_changes(folder: Path) -> None:
    """London's ten closures, Wake Forest's opening, and San Francisco's absent engine."""
    rows = []
    for case in (*_london(folder), _wake_forest(folder), _engine_16(folder)):
        allowed = np.hypot(case.margin, NINE_IN_TEN * case.noise)
        rows.append(
            [
                case.name,
                f"{100 * case.recorded:+.1f} ± {100 * NINE_IN_TEN * case.noise:.1f}",
                f"{100 * case.predicted:+.1f} ± {100 * case.margin:.1f}",
                f"{case.recorded / case.predicted:.2f}",
                "yes" if abs(case.recorded - case.predicted) <= allowed else "no",
            ]
        )
    print_table("Change | Recorded, points | Predicted | Ratio | Inside", rows)


def _fitted(study: Path) -> tuple[StudyFiles, Evaluator]:
    run_stages(study, last="behaviour")
    files = StudyFiles.open(study)
    return files, load_evaluator(files)


def _london(folder: Path) -> Iterator[Case]:
    """Fit on 2012 and 2013, close the ten stations, and compare with the records of 2017."""
    stations = pd.read_csv(_LONDON / "stations_2013.csv")
    stations.drop(columns="closed").to_csv(folder / "stations_2013.csv", index=False)
    before = _LONDON / "incidents_2012_2013.csv.gz"
    names = {"timestamp_of_call": "call_time", "incident_station_ground": "station_ground"}
    later = pd.read_csv(_LONDON / "incidents.csv.gz").rename(
        columns=names | {"proper_case": "borough"}
    )
    later[pd.read_csv(before, nrows=1).columns].to_csv(folder / "later.csv", index=False)
    params = read_yaml(EXAMPLES / "london.yaml")
    params["inputs"]["roads"]["path"] = str(_LONDON / "roads.gpkg")
    params["inputs"] |= {
        "incidents": {"path": str(before)},
        "stations": {"path": "stations_2013.csv"},
    }
    files, evaluator = _fitted(new_study(folder, "london_2013", params))
    closed = stations.loc[stations["closed"].notna(), "name"].tolist()
    scenario = Scenario("", [{"close": name} for name in closed])
    earlier = Replay(evaluator.department, CallSample(files.log, after_training=False))
    later_calls = on_other_calls(evaluator, files, folder / "later.csv", None)
    groups = {f"London closes {name}": [name] for name in closed} | {"All ten": closed}
    yield from _cases(groups, earlier, later_calls, scenario)


def _engine_16(folder: Path) -> Case:
    """Fit on 2020, take the engine away, and compare with January 2017, when it hardly ran."""
    files, evaluator = _fitted(new_study(folder, "engine_16", EXAMPLES / "san_francisco.yaml"))
    with_it = Replay(evaluator.department, CallSample(files.log, after_training=False))
    away = on_other_calls(
        evaluator, files, SHARED / "cities/san_francisco/units_2017-01.csv.gz", None
    )
    groups = {"San Francisco's Engine 16 is away": ["Fire Station #16"]}
    return next(_cases(groups, with_it, away, Scenario("", [{"remove_unit": "E16"}])))


def _cases(
    groups: dict[str, list[str]], before: Replay, after: Evaluator, scenario: Scenario
) -> Iterator[Case]:
    """Yield the change in the areas of each group of stations, net of the rest of the city's."""
    department, changed = after.department, [name for names in groups.values() for name in names]
    station = department.sites_by_id["name"]

    def records(replay: Replay) -> pd.DataFrame:
        first = replay.recorded_first(replay.judged())
        area = station[replay.first_due[replay.record.call[first.trip]]].to_numpy()
        return pd.DataFrame({"area": area, "on_time": first.on_time})

    sides = records(before), records(after.replay)
    old, new = (side.loc[~side["area"].isin(changed), "on_time"].mean() for side in sides)
    today, then = map(
        after.replay.first_arrivals, (department.today, after.apply(scenario).deployment)
    )
    counts = pd.DataFrame({"gain": then.on_time - today.on_time, "timed": today.timed})
    by_area = counts.groupby(station[after.replay.first_due].to_numpy()).sum()
    for name, names in groups.items():
        shares = [side.loc[side["area"].isin(names), "on_time"] for side in sides]
        gains = (by_area.loc[names, "gain"] / by_area.loc[names, "timed"].sum()).to_numpy()
        recorded = shares[1].mean() - shares[0].mean() - (new - old)
        noise = np.hypot(shares[0].sem(), shares[1].sem())
        yield Case(name, recorded, noise, gains.sum(), model_margin(gains, department.behaviour))


def _wake_forest(folder: Path) -> Case:
    """Take the study's own test on its history, which is not net of the rest of the town."""
    files, evaluator = _fitted(new_study(folder, "opening", EXAMPLES / "wake_forest.yaml"))
    (change,) = past_changes(evaluator.department, files.log, files.all_stations)
    sides = change.recorded_before, change.recorded_after
    gain = change.predicted_after.on_time - change.predicted_before.on_time
    noise = sum(side.on_time * (1 - side.on_time) / side.calls for side in sides) ** 0.5
    margin = model_margin(np.array([gain]), evaluator.department.behaviour)
    return Case(
        "Wake Forest opens station 4", sides[1].on_time - sides[0].on_time, noise, gain, margin
    )
