"""Everything that the stages before `solve` know, as one argument."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd

from pipeline.network.graph import Network
from pipeline.study.model_data import ModelData
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.settings import TravelSettings


@dataclass(frozen=True)
class Evidence:
    """The model's data, the incidents, and the roads and speeds on which to time them."""

    data: ModelData  # its sites and cells have geometry
    incidents: gpd.GeoDataFrame
    network: Network
    driving: Driving
    travel: TravelSettings

    @cached_property
    def roads(self) -> Roads:
        """The network's edges, ready for routing."""
        return Roads.of(self.network.edges)

    @cached_property
    def test_incidents(self) -> gpd.GeoDataFrame:
        """The held-out incidents; the training ones if no month is held out."""
        rows = self.incidents["held_out"] == self.data.has_held_out
        return self.incidents[rows].reset_index(drop=True)
