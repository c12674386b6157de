"""Find one period's travel times from every site to every cell."""

from pipeline.columns import read_columns, write_columns
from pipeline.errors import InputError
from pipeline.files import read_json
from pipeline.messages import announce
from pipeline.network.routing import ROAD_COLUMNS, DrivingModel, Pairs, Roads, network_pairs
from pipeline.settings import suggest_choice
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder, period: str) -> None:
    """Write a table of cell_id, site_id and minutes for one period.

    Args:
        study: The study.
        period: A name in travel.periods.

    Raises:
        InputError: The study has no such period.
    """
    travel = study.params.travel
    if period not in travel.periods:
        raise InputError(f"No period '{period}'. {suggest_choice(period, list(travel.periods))}")
    find_pairs = _from_network if travel.provider == "network" else _from_provider
    pairs = find_pairs(study, period)
    write_columns(pairs._asdict(), study.paths.period(period))
    source = {"network": "the study's roads", "table": "your table"}.get(travel.provider)
    announce(
        f"Found {len(pairs.minutes):,} travel times from site to cell for {period}, from "
        f"{source or travel.provider}."
    )


def _from_network(study: StudyFolder, period: str) -> Pairs:
    """Route on the study's own roads.

    This runs once for each period, so it reads plain columns and loads no GIS library.
    """
    paths = study.paths
    return network_pairs(
        Roads.of(read_columns(paths.network, "edges", ROAD_COLUMNS)),
        DrivingModel(**read_json(paths.driving)),
        read_columns(paths.candidates, "sites", {"site_id": "i8", "node_id": "i8"}),
        read_columns(paths.grid, "cells", {"cell_id": "i8", "node_id": "i8", "road_m": "f8"}),
        study.params.travel,
        period,
    )


def _from_provider(study: StudyFolder, period: str) -> Pairs:
    """Get the times from a routing service or from the user's own matrix."""
    from pipeline.network.providers.request import travel_times
    from pipeline.network.providers.store import merge_stores
    from pipeline.study.files import StudyFiles

    request = StudyFiles.of(study).travel_request(period)
    if request.settings.provider != "table":  # a clone has the copy, and no store yet
        merge_stores([study.paths.travel_store_copy], request.store)
    table = travel_times(request)
    return Pairs(*(table[name].to_numpy() for name in Pairs._fields))
