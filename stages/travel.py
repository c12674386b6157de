"""Find the travel times from every site to every cell, in each period of the week."""

from pipeline.columns import read_columns, write_columns
from pipeline.errors import InputError
from pipeline.files import read_json
from pipeline.messages import announce, plural
from pipeline.network.routing import ROAD_COLUMNS, DrivingModel, Pairs, Roads, network_pairs
from pipeline.parallel import parallel_map
from pipeline.settings import suggest_choice
from pipeline.study.folder import StudyFolder

_EDGES_A_SECOND = 50_000_000  # the rough rate at which the roads are searched from each site


def run(study: StudyFolder, period: str | None = None) -> None:
    """Write a table of cell_id, site_id and minutes for one period, or else for each.

    Raises:
        InputError: The study has no such period.
    """
    travel = study.params.travel
    if period and period not in travel.periods:
        raise InputError(f"No period '{period}'. {suggest_choice(period, list(travel.periods))}")
    periods = [period] if period else list(travel.periods)
    if travel.provider == "network":
        count = _route_on_own_roads(study, periods)
    else:
        count = sum(_ask_provider(study, name) for name in periods)
    source = {"network": "the study's roads", "table": "your table"}.get(travel.provider)
    announce(
        f"Found {count:,} travel times from site to cell for "
        f"{period or plural(len(periods), 'period')}, from {source or travel.provider}."
    )


def _route_on_own_roads(study: StudyFolder, periods: list[str]) -> int:
    """Write these periods' times, and return how many there are. This loads no GIS library."""
    paths = study.paths
    roads = Roads.of(read_columns(paths.network, "edges", ROAD_COLUMNS))
    driving = DrivingModel(**read_json(paths.driving))
    sites = read_columns(paths.candidates, "sites", {"site_id": "i8", "node_id": "i8"})
    cells = read_columns(paths.grid, "cells", {"cell_id": "i8", "node_id": "i8", "road_m": "f8"})

    def write(period: str) -> int:
        pairs = network_pairs(roads, driving, sites, cells, study.params.travel, period)
        write_columns(pairs._asdict(), paths.period(period))
        return len(pairs.minutes)

    seconds = len(periods) * len(sites["site_id"]) * len(roads.u) / _EDGES_A_SECOND
    return sum(parallel_map(write, periods, seconds))


def _ask_provider(study: StudyFolder, period: str) -> int:
    """Write one period's times from a routing service or the user's matrix, and count them."""
    from pipeline.network.providers.request import travel_times
    from pipeline.network.providers.store import merge_stores
    from pipeline.study.files import StudyFiles

    request = StudyFiles.of(study).travel_request(period)
    if request.settings.provider != "table":  # a clone has the copy, and no store yet
        merge_stores([study.paths.travel_store_copy], request.store)
    table = travel_times(request)
    columns = {name: table[name].to_numpy() for name in Pairs._fields}
    write_columns(columns, study.paths.period(period))
    return len(table)
