"""Load the model's tables from a study."""

import pandas as pd

from pipeline.gis.geopackage import read_layer
from pipeline.study.model_data import ModelData
from pipeline.study_folder.folder import StudyFolder, require
from pipeline.travel.summaries import TravelSummary


def load_model_data(study: StudyFolder) -> ModelData:
    """Sites, demand and travel, with the samples behind their statistics."""
    paths = study.paths
    require(paths.candidates, paths.demand, paths.travel_stats)
    data = ModelData(
        sites=read_layer(paths.candidates, "sites"),
        cells=read_layer(paths.demand, "cells"),
        travel=pd.read_parquet(paths.travel_stats),
        periods=pd.read_parquet(paths.travel_periods),
        monthly=pd.read_parquet(paths.demand_monthly),
        scatter=TravelSummary.read(paths.travel_summary).scatter,
    )
    travel = study.params.travel
    return data.less_stranded(travel.provider in ("amap", "osrm") and travel.cutoff_min is None)
