"""Load the recorded runs that driving speeds are fitted to and judged on."""

import geopandas as gpd
import pandas as pd

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.study.summary import StudySummary
from pipeline.study_folder.folder import StudyFolder
from pipeline.travel.trips import housed_runs


def load_calls(study: StudyFolder) -> DispatchLog:
    """Training and held-out calls."""
    return DispatchLog(pd.read_parquet(study.paths.calls), pd.read_parquet(study.paths.units_sent))


def load_runs(
    study: StudyFolder, incidents: gpd.GeoDataFrame, stations: gpd.GeoDataFrame
) -> gpd.GeoDataFrame:
    """Each incident's first arrival, unless the units' own runs are a surer guide."""
    columns = StudySummary.read(study.paths.study_summary).inputs["incidents"].read_as
    if "unit" not in columns or "station" in columns:
        return incidents
    runs = housed_runs(load_calls(study), stations)
    return incidents if runs is None else runs
