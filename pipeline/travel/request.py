"""What a provider is asked.

A provider is a module in `providers/` with one function, `minutes(request)`, which returns a
frame of cell_id, site_id and minutes from site to cell, with no row for a pair it cannot route.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import geopandas as gpd
import pandas as pd

from pipeline.size_limits import check_limit
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.routing import FEWER_PAIRS_ADVICE
from pipeline.travel.settings import Period, TravelSettings


@dataclass(frozen=True)
class TravelRequest:
    """One period's question. Sites and cells are in the study's CRS, tied to the roads."""

    name: str  # of the period
    settings: TravelSettings
    sites: gpd.GeoDataFrame
    cells: gpd.GeoDataFrame
    roads: Roads
    driving: Driving
    max_snap_m: float
    timezone: str
    store: Path

    @property
    def period(self) -> Period:
        """The settings of the period that is asked about."""
        return self.settings.periods[self.name]


def travel_times(request: TravelRequest) -> pd.DataFrame:
    """The provider's cell_id, site_id and minutes within the cut-off, sorted by the ids."""
    settings = request.settings
    if settings.cutoff_min is None and settings.nearest_sites is None:
        check_limit(
            "pairs of cell and site", len(request.sites) * len(request.cells), FEWER_PAIRS_ADVICE
        )
    table = import_module(f"pipeline.travel.providers.{settings.provider}").minutes(request)
    if settings.cutoff_min is not None:
        table = table[table["minutes"] <= settings.cutoff_min]
    table = table.astype({"cell_id": "int64", "site_id": "int64", "minutes": float})
    return table.sort_values(["cell_id", "site_id"])[["cell_id", "site_id", "minutes"]]
