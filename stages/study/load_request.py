"""Load what a travel provider is asked."""

from pipeline.files import read_json
from pipeline.gis.geopackage import read_layer
from pipeline.study_folder.folder import StudyFolder, home_folder
from pipeline.travel.request import TravelRequest
from pipeline.travel.roads import Driving, Roads


def load_request(study: StudyFolder, period: str) -> TravelRequest:
    """For all of the study's sites and cells."""
    paths, params = study.paths, study.params
    return TravelRequest(
        name=period,
        settings=params.travel,
        sites=read_layer(paths.candidates, "sites"),
        cells=read_layer(paths.grid, "cells"),
        roads=Roads.of(read_layer(paths.network, "edges", geometry=False)),
        driving=Driving(**read_json(paths.driving)),
        max_snap_m=params.network.max_snap_m,
        timezone=params.study.timezone,
        store=home_folder() / paths.travel_store,
    )
