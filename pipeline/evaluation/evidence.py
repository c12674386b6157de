"""Everything that the stages before `solve` know, as one argument."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import pandas as pd

from pipeline.arrays import Floats
from pipeline.network.graph import Network
from pipeline.travel.routing import Driving
from pipeline.travel.settings import TravelSettings
from pipeline.travel.statistics import as_samples


@dataclass(frozen=True)
class ModelData:
    """The model's tables and the samples behind them. No geometry is needed."""

    sites: pd.DataFrame  # site_id is the row number
    cells: pd.DataFrame
    travel: pd.DataFrame
    periods: pd.DataFrame  # one row a pair, one column a period
    monthly: pd.DataFrame
    scatter: list[float]

    @property
    def has_held_out(self) -> bool:
        return bool(self.monthly["held_out"].any())

    @cached_property
    def test_demand(self) -> pd.DataFrame:
        """Cells x held-out months; the training months if none is held out."""
        rows = self.monthly[self.monthly["held_out"] == self.has_held_out]
        return rows.pivot(index="cell_id", columns="month", values="demand")

    def samples(self) -> dict[str, pd.DataFrame]:
        return {
            "demand_samples": self.monthly[~self.monthly["held_out"]],
            "travel_samples": as_samples(self.periods, self.scatter),
        }


@dataclass(frozen=True)
class Evidence:
    data: ModelData  # its sites and cells have geometry
    incidents: gpd.GeoDataFrame
    network: Network
    driving: Driving
    travel: TravelSettings

    @cached_property
    def test_incidents(self) -> gpd.GeoDataFrame:
        rows = self.incidents["held_out"] == self.data.has_held_out
        return self.incidents[rows].reset_index(drop=True)


def finite(value: float | Floats) -> float | None:
    """A number for JSON, which has no NaN or infinity."""
    number = float(value)
    return number if abs(number) < float("inf") else None
