"""Phases at a city's size, and the forecast's errors on real records."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from benchmarks.instances import SHARED, city_tables
from benchmarks.measure import print_table
from benchmarks.solver import BENCH, Row
from firesite import solve
from pipeline.demand.forecasting import forecast_volumes, monthly_history
from pipeline.demand.settings import ForecastSettings
from pipeline.demand.time_series import METHODS, origins, trend_paths
from pipeline.inputs.incidents.intervals import keep_whole_intervals
from pipeline.inputs.incidents.reading import read_incident_file
from pipeline.inputs.settings import IncidentSource, Source, StudySettings
from pipeline.inputs.shapes import read_polygons
from pipeline.inputs.summary import StudySummary
from pipeline.model.warm_up import warm_up
from pipeline.uncertainty import STATISTICS

_YEARS = range(2028, 2038)


def phases(_: Path) -> None:
    """Two stations in each of three phases, to 0.5%. Each cell grows at its own seeded rate."""
    budgets = [{"year": year, "budget": 1000} for year in (2028, 2031, 2034)]
    objectives = ("cost", "on_time", "coverage", "mean_time")

    def rows() -> Iterator[Row]:
        for city in ("pittsburgh", "montreal", "disc"):
            tables = city_tables(BENCH / city)
            demand = tables["demand"]
            rate = np.random.default_rng(0).uniform(0.98, 1.06, len(demand))
            tables["yearly_demand"] = pd.concat(
                demand.assign(year=year, **{k: demand[k] * rate**n for k in STATISTICS})
                for n, year in enumerate(_YEARS)
            )
            for question in ("add", "relocate"):
                model = {"question": question, "phases": budgets, "until": _YEARS[-1]}
                model["response_standard_min"] = 4
                solver = {"gap": 0.005, "time_limit_s": 60}
                plans = (
                    solve(**tables, model=model | {"objective": name}, solver=solver)
                    for name in objectives
                )
                yield [city, question, *(f"{plan.seconds:.1f} s, {plan.gap:.2%}" for plan in plans)]

    warm_up()
    print_table(f"City | Question | {' | '.join(objectives)}", rows())


def _located_calls(path: Path, source: dict[str, object]) -> tuple[pd.DataFrame, StudySummary]:
    """Return a file's calls in whole months, inside any boundary that lies beside it."""
    read = read_incident_file(
        IncidentSource.model_validate(source | {"path": str(path)}), "UTC", None
    )
    if (boundary := path.with_name("boundary.zip")).exists():
        area, kept = read_polygons(Source(path=str(boundary))).union_all(), read.records.kept
        read.records.reject(~shapely.intersects_xy(area, kept["lon"], kept["lat"]), "outside")
    months = keep_whole_intervals(read.records, StudySettings())
    calls = months.labelled(read.log.calls[read.log.calls["row"].isin(read.records.kept["row"])])
    labels = {"training_months": months.training, "held_out_months": months.held_out}
    return calls, StudySummary.model_construct(**labels)


def forecasts(_: Path) -> None:
    """The backtest of a study's own forecast, on every series of three years or more."""
    files = {
        "Gainesville": "gainesville/calls.csv.gz",
        "Montreal": "montreal/incidents.csv",
        "Pittsburgh": "pittsburgh/incidents.csv",
        "Wake Forest": "wake_county/wake_forest_units.csv.gz",
        "Wendell": "wake_county/wendell_units.csv.gz",
    }

    def rows() -> Iterator[Row]:
        for city, name in files.items():
            source = {"crs": "EPSG:2264"} if name.startswith("wake") else {}
            history = monthly_history(
                *_located_calls(SHARED / "cities" / name, source), planned=True
            )
            counts, year = history.counts, history.counts.index[-1].year
            found = forecast_volumes(history, range(year + 1, year + 11), ForecastSettings())
            held = [
                held
                for origin in origins(len(counts))
                for held in _held_by_the_range(counts.sum(axis=1, min_count=1).to_numpy(), origin)
            ]
            for kind in (found.total, *(found.kinds if len(found.kinds) > 1 else ())):
                errors = (f"{kind.errors[method]:.1%}" for method in METHODS)
                latest = counts.tail(12).sum().get(kind.kind, counts.tail(12).sum().sum())
                ahead = f"{latest:,.0f} to {kind.calls['middle'][-1]:,.0f}"
                in_range = f"{sum(held)} of {len(held)}" if kind is found.total else ""
                yield [city, kind.kind, found.trials, *errors, in_range, ahead]

    print_table("City | Kind | Totals | Last year | Trend | In the range | In ten years", rows())


def _held_by_the_range(series: np.ndarray, origin: int) -> Iterator[bool]:
    """Yield whether each of up to three later years lies between low and high growth."""
    paths = trend_paths(series[:origin], 36, 400)[:, 1:]
    for start in range(0, min(len(series) - origin - 11, 36), 12):
        year = series[origin + start : origin + start + 12]
        low, high = np.quantile(
            paths[start : start + 12][np.isfinite(year)].sum(axis=0), [0.1, 0.9]
        )
        yield bool(low <= np.nansum(year) <= high)
