"""A study as the model sees it."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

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

    def tables(self, method: str) -> dict[str, pd.DataFrame]:
        """The keyword arguments of `solve`."""
        tables = {"sites": self.sites, "demand": self.cells, "travel": self.travel}
        if method == "stochastic":
            tables["demand_samples"] = self.monthly[~self.monthly["held_out"]]
            tables["travel_samples"] = as_samples(self.periods, self.scatter)
        return tables
