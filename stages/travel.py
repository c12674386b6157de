"""Find one period's travel times from every site to every cell."""

from pipeline.errors import InputError
from pipeline.files import read_json, write_table
from pipeline.gis.geopackage import read_layer
from pipeline.settings import nearest
from pipeline.travel.request import TravelRequest, travel_times
from pipeline.travel.routing import Driving
from pipeline.travel.store import merge_stores
from stages.study.folder import Study, home_folder
from stages.study.messages import log


def request_for(study: Study, period: str) -> TravelRequest:
    paths, params = study.paths, study.params
    if period not in params.travel.periods:
        raise InputError(f"No period '{period}'. {nearest(period, list(params.travel.periods))}")
    return TravelRequest(
        name=period,
        settings=params.travel,
        sites=read_layer(paths.candidates, "sites"),
        cells=read_layer(paths.grid, "cells"),
        edges=read_layer(paths.network, "edges", geometry=False),
        driving=Driving(**read_json(paths.driving)),
        max_snap_m=params.network.max_snap_m,
        timezone=params.study.timezone,
        store=home_folder() / paths.travel_store,
    )


def run(study: Study, period: str) -> None:
    """With a paid provider, first take in the answers that came with a clone of the study."""
    request = request_for(study, period)
    if request.settings.provider in ("osrm", "amap"):
        merge_stores([study.paths.travel_store_copy], request.store)
    table = travel_times(request)
    write_table(table, study.paths.period(period))
    log.info(f"{period}: {len(table):,} pairs from provider {study.params.travel.provider}")
