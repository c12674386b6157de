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
from pipeline.demand.time_series import METHODS, forecast_paths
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


def forecasts(_: Path) -> None:
    """The backtest of a study's own forecast, with the last twelve whole months held out."""
    files = {
        "Gainesville": "gainesville/calls.csv.gz",
        "Montreal": "montreal/incidents.csv",
        "Pittsburgh": "pittsburgh/incidents.csv",
    }

    def rows() -> Iterator[Row]:
        for city, name in files.items():
            read = read_incident_file(
                IncidentSource(path=str(SHARED / "cities" / name)), "UTC", None
            )
            if (boundary := (SHARED / "cities" / name).with_name("boundary.zip")).exists():
                area, kept = (
                    read_polygons(Source(path=str(boundary))).union_all(),
                    read.records.kept,
                )
                read.records.reject(
                    ~shapely.intersects_xy(area, kept["lon"], kept["lat"]), "outside"
                )
            months = keep_whole_intervals(read.records, StudySettings())
            calls = months.labelled(
                read.log.calls[read.log.calls["row"].isin(read.records.kept["row"])]
            )
            summary = StudySummary.model_construct(training_months=months.training)
            history = monthly_history(calls[~calls["held_out"]], summary, planned=True)
            year = history.counts.index[-1].year
            found, actual = (
                forecast_volumes(history, range(year + 1, year + 3)),
                calls["held_out"].sum(),
            )
            counted = (
                pd.period_range(history.counts.index[-1] + 1, periods=12)
                .astype(str)
                .isin(months.held_out)
            )
            series = [counts.to_numpy() for _, counts in history.counts.items()]
            made = [
                sum(forecast_paths(counts, method, 12)[counted].sum() for counts in series)
                for method in METHODS
            ]
            figures = (
                f"{found.total.errors[method]:.1%}, {predicted / actual - 1:+.1%}"
                for method, predicted in zip(METHODS, made, strict=True)
            )
            used = "; ".join(f"{forecast.kind}: {forecast.method}" for forecast in found.kinds)
            yield [
                city,
                found.trials,
                *figures,
                f"{found.by_month[:12][counted].sum() / actual - 1:+.1%}",
                used,
            ]

    print_table(f"City | Trials | {' | '.join(METHODS)} | As chosen, held out | Chosen", rows())
