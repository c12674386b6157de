"""Ask the study's provider for one period's travel times.

A provider is a module in `providers/` with one function, `minutes(request)`. That returns a table
of cell_id, site_id and the minutes from site to cell, with no row for a pair that it cannot route.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import geopandas as gpd
import pandas as pd

from pipeline.errors import check_limit
from pipeline.network.routing import FEWER_PAIRS_ADVICE
from pipeline.network.settings import Period, TravelSettings


@dataclass(frozen=True)
class TravelRequest:
    """Everything that a provider needs to find one period's travel times.

    Attributes:
        name: The period's name.
        settings: The travel settings, which name the provider.
        sites: The origins, in the study's CRS and snapped to the roads.
        cells: The destinations, likewise.
        max_snap_m: The farthest that a routing service may move a place to reach a road.
        timezone: The study's time zone, in which the period's hours are counted.
        store: The SQLite file that keeps a routing service's answers.
    """

    name: str
    settings: TravelSettings
    sites: gpd.GeoDataFrame
    cells: gpd.GeoDataFrame
    max_snap_m: float
    timezone: str
    store: Path

    @property
    def period(self) -> Period:
        """The settings of the period that is asked about."""
        return self.settings.periods[self.name]


def travel_times(request: TravelRequest) -> pd.DataFrame:
    """Get the travel times of one period from the provider that the settings name.

    Returns:
        A table of cell_id, site_id and minutes, sorted by the two ids. It has no row for a pair
        with no route, or with a time past travel.cutoff_min.

    Raises:
        InputError: There are too many pairs, or the provider's input cannot be used.
        ServiceError: A routing service did not give all the answers.
    """
    settings = request.settings
    if settings.cutoff_min is None and settings.nearest_sites is None:
        check_limit(
            "pairs of cell and site", len(request.sites) * len(request.cells), FEWER_PAIRS_ADVICE
        )
    table = import_module(f"pipeline.network.providers.{settings.provider}").minutes(request)
    if settings.cutoff_min is not None:
        table = table[table["minutes"] <= settings.cutoff_min]
    table = table.astype({"cell_id": "int64", "site_id": "int64", "minutes": float})
    return table.sort_values(["cell_id", "site_id"])[["cell_id", "site_id", "minutes"]]
