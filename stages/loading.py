"""Load what the earlier stages wrote."""

import pandas as pd

from pipeline.evaluation.evidence import Evidence, ModelData
from pipeline.files import read_json
from pipeline.gis.geopackage import read_layer
from pipeline.network.graph import Network
from pipeline.travel.routing import Driving
from stages.study import Study, require


def load_model_data(study: Study) -> ModelData:
    paths = study.paths
    require(paths.candidates, paths.demand, paths.travel_stats)
    return ModelData(
        sites=read_layer(paths.candidates, "sites"),
        cells=read_layer(paths.demand, "cells"),
        travel=pd.read_parquet(paths.travel_stats),
        periods=pd.read_parquet(paths.travel_periods),
        monthly=pd.read_parquet(paths.demand_monthly),
        scatter=read_json(paths.travel_summary)["scatter"],
    )


def load_evidence(study: Study) -> Evidence:
    paths = study.paths
    return Evidence(
        data=load_model_data(study),
        incidents=read_layer(paths.study, "incidents"),
        network=Network(read_layer(paths.network, "nodes"), read_layer(paths.network, "edges")),
        driving=Driving(**read_json(paths.driving)),
        travel=study.params.travel,
    )
