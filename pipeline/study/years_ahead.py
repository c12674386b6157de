"""Make and load a study's forecast, and the calls of its years."""

import geopandas as gpd
import numpy as np

from pipeline.advice.outlook import ComingYears
from pipeline.arrays import Floats, Ints
from pipeline.demand.forecast import CallPool, Forecast, ForecastSummary
from pipeline.demand.settings import ForecastSettings
from pipeline.errors import InputError
from pipeline.files import read_table
from pipeline.geometry import coordinates
from pipeline.inputs.growth import read_developments
from pipeline.replay.department import Department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import require_outputs

_USUAL_YEARS, _MOST_YEARS = 10, 60


def make_forecast(files: StudyFiles, stated: ForecastSettings) -> Forecast:
    """Forecast the calls of the coming years from all the records and any developments."""
    from pipeline.demand.forecasting import PastCalls, forecast  # which loads the readers

    def smooth(xy: Floats, groups: Ints, count: int) -> Floats:
        return files.smooth(xy, np.ones(len(xy)), groups, count)

    past = PastCalls(files.log.calls, files.summary, files.demand_cells, smooth)
    return forecast(past, _forecast_years(files), _developments(files), stated)


def load_forecast(files: StudyFiles) -> Forecast:
    """Return the forecast that the stage `forecast` wrote."""
    require_outputs(files.paths.forecast_summary)
    summary = ForecastSummary.read(files.paths.forecast_summary)
    cells, years = read_table(files.paths.forecast_cells), len(summary.years)
    arrays = (cells[key].to_numpy().reshape(years, -1) for key in ("factor", "drift", "added"))
    return Forecast(summary, *arrays)


def coming_years(files: StudyFiles, department: Department) -> ComingYears:
    """Return the latest calls, held out or not, resampled to each year of the forecast."""
    growth, centres = _developments(files), coordinates(files.demand_cells)
    shapes = gpd.GeoSeries([]) if growth is None else growth.geometry
    pool = CallPool.of(files.log, load_forecast(files), centres, shapes, files.params.replay.seed)
    return ComingYears(department, pool)


def _developments(files: StudyFiles) -> gpd.GeoDataFrame | None:
    source = files.params.inputs.growth
    return read_developments(files.located(source), files.demand_cells.crs) if source else None


def _forecast_years(files: StudyFiles) -> range:
    """Return the years from the one after the records, or from the first phase if sooner."""
    summary, model = files.summary, files.params.model
    first = int((summary.training_months + summary.held_out_months)[-1][:4]) + 1
    last = model.until or first + _USUAL_YEARS - 1
    if model.phases:
        first, last = min(first, model.phases[0].year), model.phase_years[-1][-1]
    if last - first >= _MOST_YEARS:
        raise InputError(
            f"{last} is over {_MOST_YEARS} years after the records. Lower model.until."
        )
    return range(min(first, last), last + 1)
