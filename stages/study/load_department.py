"""Load what the fit and the replay need."""

import geopandas as gpd
import pandas as pd

from pipeline.files import read_json
from pipeline.gis.geopackage import read_layer
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.department import Department
from pipeline.replay.fit.fitting import Fitted, fit_behaviour
from pipeline.replay.fleet import station_labels
from pipeline.replay.fleet_file import read_fleet
from pipeline.replay.routes import Router
from pipeline.study_folder.folder import StudyFolder
from pipeline.travel.roads import Driving, Roads
from stages.study.load_runs import load_calls


def load_sites(study: StudyFolder) -> gpd.GeoDataFrame:
    """All sites by their id. Today's stations come first, and have their own file's `id`."""
    sites = read_layer(study.paths.candidates, "sites")
    sites["id"] = read_layer(study.paths.study, "stations")["id"].astype(str)
    return sites.set_axis(sites["site_id"].to_numpy())


def load_department(
    study: StudyFolder, sites_by_id: gpd.GeoDataFrame, behaviour: Behaviour | None = None
) -> Department:
    """With these sites, which include the study's own."""
    params, behaviour = study.params, behaviour or Behaviour.read(study.paths.behaviour)
    travel_min = params.model.response_standard_min
    return Department(behaviour, load_router(study), sites_by_id, params.replay, travel_min)


def fitted(study: StudyFolder) -> Fitted:
    """The behaviour, fitted afresh to the training calls."""
    params, calls, given = study.params, load_calls(study), None
    stations = load_sites(study).loc[lambda sites: sites["existing"]]
    if params.inputs.fleet:
        given = read_fleet(
            params.inputs.fleet, station_labels(stations), params.replay.assumed.crew
        )
    training = calls.only(calls.calls[~calls.calls["held_out"]])
    return fit_behaviour(training, stations, load_router(study), params.replay, given)


def load_router(study: StudyFolder) -> Router:
    """For the study's travel provider."""
    paths, travel = study.paths, study.params.travel
    return Router(
        travel=travel,
        nodes=read_layer(paths.network, "nodes"),
        roads=Roads.of(read_layer(paths.network, "edges", geometry=False)),
        driving=Driving(**read_json(paths.driving)),
        cells=read_layer(paths.grid, "cells"),
        pairs=None if travel.provider == "network" else pd.read_parquet(paths.travel_periods),
    )
