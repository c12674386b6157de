"""Make or load a study's forecast."""

import hashlib
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.demand.density import kernel_density
from pipeline.demand.monthly import DemandSummary
from pipeline.errors import InputError
from pipeline.forecast.forecasting import PastCalls, forecast
from pipeline.forecast.records import Forecast, ForecastSummary
from pipeline.forecast.resampling import CallPool
from pipeline.gis.geometry import coordinates
from pipeline.gis.geopackage import read_layer
from pipeline.study.growth import developments
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_runs import load_calls

_USUAL_YEARS, _MOST_YEARS = 10, 60


def load_forecast(study: StudyFolder) -> Forecast:
    """The stage's, unless the keys are newer than dvc.yaml and it has yet to run."""
    paths = study.paths
    summary = (
        ForecastSummary.read(paths.forecast_summary) if paths.forecast_summary.exists() else None
    )
    if summary is None or summary.made_from != _digest(study):
        return made_forecast(study)
    cells = pd.read_parquet(paths.forecast_cells)
    arrays = (
        cells[key].to_numpy().reshape(len(summary.years), -1)
        for key in ("factor", "drift", "added")
    )
    return Forecast(summary, *arrays)


def made_forecast(study: StudyFolder) -> Forecast:
    """Afresh."""
    paths, cells = study.paths, read_layer(study.paths.demand, "cells")
    bandwidth = DemandSummary.read(paths.demand_summary).bandwidth_m

    def smooth(xy: Floats, groups: Ints, count: int) -> Floats:
        centres, kernel = coordinates(cells), study.params.demand.kernel
        return kernel_density(xy, np.ones(len(xy)), groups, count, centres, bandwidth, kernel)

    past = PastCalls(
        pd.read_parquet(paths.calls), StudySummary.read(paths.study_summary), cells, smooth
    )
    return forecast(past, _years(study), _growth(study, cells), _digest(study))


def load_call_pool(study: StudyFolder, found: Forecast) -> CallPool:
    """From the latest calls, held out or not."""
    cells = read_layer(study.paths.demand, "cells")
    growth, seed = _growth(study, cells), study.params.replay.seed
    shapes = gpd.GeoSeries([]) if growth is None else growth.geometry
    return CallPool.of(load_calls(study), found, coordinates(cells), shapes, seed)


def _growth(study: StudyFolder, cells: gpd.GeoDataFrame) -> gpd.GeoDataFrame | None:
    source = study.params.inputs.growth
    return developments(source, cells.crs) if source else None


def _years(study: StudyFolder) -> range:
    """From the year after the records, or the first phase if that is sooner."""
    summary, model = StudySummary.read(study.paths.study_summary), study.params.model
    first = int((summary.training_months + summary.held_out_months)[-1][:4]) + 1
    last = model.until or first + _USUAL_YEARS - 1
    if model.phases:
        first, last = min(first, model.phases[0].year), model.phase_years[-1][-1]
    if last - first >= _MOST_YEARS:
        raise InputError(
            f"{last} is over {_MOST_YEARS} years after the records. Lower model.until."
        )
    return range(min(first, last), last + 1)


def _digest(study: StudyFolder) -> str:
    paths, source = study.paths, study.params.inputs.growth
    asked = [_years(study), source and source.model_dump(exclude={"path"})]
    digest = hashlib.sha256(repr(asked).encode())
    for path in (paths.calls, paths.demand, *([Path(source.path)] if source else [])):
        digest.update(path.read_bytes() if path.is_file() else b"")
    return digest.hexdigest()[:16]
