"""Travel times on the study's own roads."""

import numpy as np
import pandas as pd
from tqdm import tqdm

from pipeline.limits import check_limit
from pipeline.travel.request import FEWER_PAIRS, TravelRequest
from pipeline.travel.routing import minutes_in_blocks, road_graph


def minutes(request: TravelRequest) -> pd.DataFrame:
    sites, cells, cutoff = request.sites, request.cells, request.settings.cutoff_min
    weights = request.driving.edge_minutes(request.edges, request.name, request.period)
    graph, parts = road_graph(request.edges, weights), []
    with tqdm(total=len(sites), desc=request.name, unit=" sites", delay=3) as bar:
        for first, block in minutes_in_blocks(graph, request.driving, sites, cells, cutoff):
            site, cell = np.nonzero(block <= (cutoff or np.finfo(float).max))
            found = {
                "cell_id": cells["cell_id"].to_numpy()[cell],
                "site_id": sites["site_id"].to_numpy()[first + site],
                "minutes": block[site, cell],
            }
            parts.append(pd.DataFrame(found))
            check_limit("pairs of cell and site", sum(map(len, parts)), FEWER_PAIRS)
            bar.update(len(block))
    return pd.concat(parts, ignore_index=True)
