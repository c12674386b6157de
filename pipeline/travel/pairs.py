"""One period's times from sites to cells on the study's roads, as arrays."""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Columns, Floats, Ints
from pipeline.limits import check_limit
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.routing import minutes_in_blocks
from pipeline.travel.settings import TravelSettings

FEWER_PAIRS = "Set or lower travel.cutoff_min, or raise demand.cell_size_m or candidates.spacing_m."


class Pairs(NamedTuple):
    """One entry a pair that can be used, in order of cell and then of site."""

    cell_id: Ints
    site_id: Ints
    minutes: Floats


def network_pairs(
    roads: Roads,
    driving: Driving,
    sites: Columns,
    cells: Columns,
    travel: TravelSettings,
    name: str,
) -> Pairs:
    """In period `name`. Sites need site_id and node_id; cells, cell_id, node_id and road_m."""
    site_ids, cell_ids = np.asarray(sites["site_id"]), np.asarray(cells["cell_id"])
    if travel.cutoff_min is None:
        check_limit("pairs of cell and site", len(site_ids) * len(cell_ids), FEWER_PAIRS)
    weights, parts, count = driving.edge_minutes(roads, name, travel.periods[name]), [], 0
    for first, block in minutes_in_blocks(roads, weights, driving, sites, cells, travel.cutoff_min):
        site, cell = np.nonzero(block <= (travel.cutoff_min or np.finfo(float).max))
        parts.append((cell_ids[cell], site_ids[first + site], block[site, cell]))
        check_limit("pairs of cell and site", count := count + len(site), FEWER_PAIRS)
    cell_id, site_id, minutes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(cell_id << 32 | site_id, kind="stable")
    return Pairs(cell_id[order], site_id[order], minutes[order])
