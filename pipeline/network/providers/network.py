"""Get travel times by routing on the study's own roads."""

import pandas as pd

from pipeline.network.providers.request import TravelRequest
from pipeline.network.routing import network_pairs


def minutes(request: TravelRequest) -> pd.DataFrame:
    """Return the time of the fastest route from each site to each cell within the cut-off."""
    places = request.sites, request.cells
    pairs = network_pairs(request.roads, request.driving, *places, request.settings, request.name)
    return pd.DataFrame(pairs._asdict())
