"""Every test of the replay against real records, for docs/evidence/accuracy.md."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from benchmarks.instances import SHARED
from benchmarks.measure import FIRESITE, measured, print_table
from benchmarks.studies import EXAMPLES, new_study
from pipeline.inputs.settings import IncidentSource
from pipeline.replay.metrics import StudyMetrics, Validation
from pipeline.study.folder import Paths
from tests.studies import change_params, run_stages

Row = list[object]
_CITY = SHARED / "cities/san_francisco"


def records(folder: Path) -> None:
    """Each example as it stands, then with other spans, fewer columns or fewer roads."""
    rows = [*_san_francisco(folder), *_small_towns(folder)]
    london = new_study(folder, "london", EXAMPLES / "london.yaml")
    rows.append(_check_row("London, April 2017", _validated(london)))
    print_table("Test | Calls | Recorded | Model | Result | Published", rows)


def _validated(study: Path, changes: dict[str, Any] | None = None) -> Validation:
    change_params(changes or {}, study)
    run_stages(study, "ingest", "evaluate")
    return StudyMetrics.read(study / Paths.metrics).validation


def _check_row(title: str, validation: Validation) -> Row:
    first, far = validation.first, validation.by_distance[-1]
    assert first is not None
    figures = [
        f"{whole.on_time:.1%}, {whole.median_s:.0f} s, {whole.p90_s:.0f} s; far {edge.on_time:.1%}"
        for whole, edge in ((first.recorded, far.recorded), (first.replayed, far.replayed))
    ]
    published = f"{validation.published.first.replayed.on_time:.1%}"
    return [title, f"{first.recorded.calls:,.0f}", *figures, validation.verdict, published]


def _small_towns(folder: Path) -> Iterator[Row]:
    study = new_study(folder, "wake_forest", EXAMPLES / "wake_forest.yaml")
    validation = _validated(study)
    yield _check_row("Wake Forest, 2016", validation)
    (change,) = validation.past_changes
    sides = (
        change.recorded_before,
        change.recorded_after,
        change.predicted_before,
        change.predicted_after,
    )
    before, after, start, end = (side.mean_s or 0 for side in sides if side)
    yield [
        "Wake Forest: station 4 opens in July 2015; fitted on the years before",
        f"{change.recorded_after and change.recorded_after.calls:,.0f}",
        f"{before:.0f} s to {after:.0f} s",
        f"{start:.0f} s to {end:.0f} s",
        f"{(end - start) / (after - before):.0%} of the change",
        "",
    ]
    earlier = {"study": {"holdout_from": "2014-07-01", "last_month": "2015-06"}}
    yield _check_row("Wake Forest, the year before station 4", _validated(study, earlier))
    study = new_study(folder, "wendell", EXAMPLES / "wendell.yaml")
    yield _check_row("Wendell, 2018", _validated(study))


def _san_francisco(folder: Path) -> Iterator[Row]:
    study = new_study(folder, "records", EXAMPLES / "san_francisco.yaml")
    yield _check_row("San Francisco, from 14 April 2020", _validated(study))
    yield _closure(study)
    edges = gpd.read_file(study / Paths.network, layer="edges")
    main_roads = edges[edges["road_class"].isin(["motorway", "ramp", "trunk", "primary"])]
    main_roads[["geometry"]].to_file(study / "main.gpkg")
    rows = _timed_rows("units_2020-04.csv.gz")
    engines = rows[rows["Unit Type"] == "ENGINE"]
    for name, unit_rows, start in (("engines", engines, "dispatched"), ("any", rows, "called")):
        columns = {start: "min", "arrived": "min", "Location": "first"}
        table = unit_rows.groupby("Call Number").agg(columns)
        table.to_csv(study / f"{name}.csv", index=False, header=["Alarm", "Arrival", "Location"])

    calls, streets = _CITY / "units_2020-04.csv.gz", _CITY / "roads.graphml"
    for title, file, roads, first_held_out in (
        ("from 8 April 2020", calls, streets, "2020-04-08"),
        ("from 5 January 2017", _CITY / "units_2017-01.csv.gz", streets, "2017-01-05"),
        ("on its main roads alone", calls, study / "main.gpkg", "2020-04-14"),
        (
            "given an engine's dispatch and arrival alone",
            study / "engines.csv",
            streets,
            "2020-04-14",
        ),
        ("given the call and any unit's arrival alone", study / "any.csv", streets, "2020-04-14"),
    ):
        # Each file is read afresh, and not as `init` settled the first.
        incidents = IncidentSource(path=str(file)).model_dump(mode="json")
        inputs = {"incidents": incidents, "roads": {"path": str(roads)}}
        changes = {"inputs": inputs, "study": {"holdout_from": first_held_out}}
        yield _check_row(f"San Francisco, {title}", _validated(study, changes))


def _timed_rows(file: str) -> pd.DataFrame:
    rows = pd.read_csv(_CITY / file, dtype=str)
    names = {"called": "Received", "dispatched": "Dispatch", "arrived": "On Scene"}
    times = {
        key: pd.to_datetime(rows[f"{name} DtTm"], format="mixed") for key, name in names.items()
    }
    return rows.assign(**times).set_axis(rows.index + 1)


def _closure(study: Path) -> Row:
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
    figures = f"{recorded.mean():.0f} s", f"{means[0]:.0f} s ({means[1]:.0f} s with it)"
    title = "San Francisco: Engine 16 is away in January 2017; fitted on 2020"
    return [title, len(recorded), *figures, f"{means[0] - recorded.mean():+.0f} s", ""]
