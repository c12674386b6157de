"""A study's tables in the form that the model takes, with its test incidents."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pipeline.arrays import Ints
from pipeline.geometry import coordinates
from pipeline.messages import Note
from pipeline.network.nearest import nearest_to_cells
from pipeline.network.routing import DrivingModel
from pipeline.network.settings import TravelSettings
from pipeline.network.travel_stats import as_samples
from pipeline.uncertainty import STATISTICS

NO_DISTRICT = "(in no district)"


@dataclass(frozen=True)
class ModelData:
    """The model's input tables, and the samples that they summarise. Geometry is optional.

    Attributes:
        sites: One row for each candidate site or existing station.
        cells: One row for each cell, with the min, max, mean and mad of its trucks sent a month.
        travel: One row for each pair of cell and site, with the same statistics of its minutes.
        periods: The same pairs, with a column of minutes for each period.
        monthly: The demand as a long table of cell_id, month, demand and held_out.
        scatter: Equally likely multipliers on a trip's time, for variation from trip to trip.
    """

    sites: pd.DataFrame
    cells: pd.DataFrame
    travel: pd.DataFrame
    periods: pd.DataFrame
    monthly: pd.DataFrame
    scatter: list[float]
    interval: str = "month"

    def less_stranded(self, unanswered: bool) -> "ModelData":
        """Return a copy in which the cells that no station can reach have no demand.

        With demand in such cells no plan could exist. They are marked in a new column, `stranded`.
        A cell is stranded if it is off the main part of the road network, on a part with no
        existing station or required site. In a study with no stations, any site will do.

        Args:
            unanswered: Whether a cell with no travel time from any site is stranded too.
        """
        cells, sites = self.cells, self.sites
        stranded = ~cells["cell_id"].isin(self.travel["cell_id"]) & unanswered
        has_stations = sites["existing"].any()
        may_have_station = sites["existing"] | (sites["status"] == "required") | (not has_stations)
        stranded |= (cells["part"] > 0) & ~cells["part"].isin(sites.loc[may_have_station, "part"])
        statistics = {key: cells[key].mask(stranded, 0.0) for key in STATISTICS}
        return replace(self, cells=cells.assign(**statistics, stranded=stranded))

    def stranded_note(self) -> Note | None:
        """Return a warning that locates the stranded cells, or None if they have no calls."""
        if not self.cells["stranded"].any():
            return None
        cells = self.placed_cells.query("stranded and incidents > 0")
        if cells.empty:
            return None
        return Note(
            f"{cells['incidents'].sum() / self.cells['incidents'].sum():.2%} of calls are where no "
            "station has a route. The plan need not serve them, and they count as late.",
            "Mend the roads, or list a `required` site there in inputs.sites.",
            private=f"Most of them are {cells.loc[cells['incidents'].idxmax(), 'place']}.",
        )

    @cached_property
    def sites_by_id(self) -> pd.DataFrame:
        """The sites, indexed by site_id for use with `.loc`."""
        return self.sites.set_axis(self.sites["site_id"].to_numpy())

    @cached_property
    def placed_cells(self) -> pd.DataFrame:
        """The cells with `place`, a location in words for messages, if they have geometry."""
        if not isinstance(self.cells, gpd.GeoDataFrame):
            return self.cells
        xy, centres = coordinates(self.cells), self.cells.centroid.to_crs(4326)
        nearest = self.sites["name"].to_numpy()[KDTree(coordinates(self.sites)).query(xy)[1]]
        place = "at " + centres.y.round(4).astype(str) + ", " + centres.x.round(4).astype(str)
        return pd.DataFrame(self.cells).assign(
            interval=self.interval, place=place + ", nearest to " + nearest
        )

    @property
    def today(self) -> Ints:
        """The ids of today's stations."""
        return np.asarray(self.sites.loc[self.sites["existing"], "site_id"], dtype=int)

    @property
    def has_held_out(self) -> bool:
        """Whether any month is held out from the model for evaluation."""
        return bool(self.monthly["held_out"].any())

    @cached_property
    def test_demand(self) -> pd.DataFrame:
        """The held-out demand, shape (cells, months), or the training demand if there is none."""
        rows = self.monthly[self.monthly["held_out"] == self.has_held_out]
        return rows.pivot(index="cell_id", columns="month", values="demand")

    def tables(self, method: str) -> dict[str, pd.DataFrame]:
        """Return the tables to pass to `solve` as keyword arguments.

        Args:
            method: The solver's method. "stochastic" also takes samples of demand and travel time.
        """
        tables = {"sites": self.sites, "demand": self.placed_cells, "travel": self.travel}
        if method == "stochastic":
            tables["demand_samples"] = self.monthly[~self.monthly["held_out"]]
            tables["travel_samples"] = as_samples(self.periods, self.scatter)
        return tables


@dataclass(frozen=True)
class StudyData:
    """The model's tables, with the incidents on which a layout is tested.

    Attributes:
        data: The model's tables. Their sites and cells have geometry.
        test_incidents: The held-out incidents as points, or the training ones if no month is held
            out.
        driving: The model that turns a route into minutes.
        travel: The travel settings, with the provider and the periods of the week.
    """

    data: ModelData
    test_incidents: gpd.GeoDataFrame
    driving: DrivingModel
    travel: TravelSettings


def cell_areas(data: ModelData) -> pd.Series:
    """Return the name of each cell's district, or else of its nearest station today."""
    if data.cells["district"].notna().any():
        return data.cells["district"].fillna(NO_DISTRICT)
    nearest = nearest_to_cells(data.travel, "mean", data.cells["cell_id"], data.today)
    names = pd.Series(nearest.station, data.cells.index).map(data.sites_by_id["name"])
    return names.where(np.isfinite(nearest.first), "(no station in reach)")


def area_shapes(data: ModelData, districts: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """Return the outline of each district, indexed by name.

    Args:
        data: The model's tables, with geometry.
        districts: The study's districts. If there are none, each of today's stations has an area
            instead, made of the cells to which it is nearest.
    """
    if len(districts):
        return districts.dissolve("name").geometry
    squares = shapely.set_precision(data.cells.geometry.to_numpy(), 0.01)
    cells = gpd.GeoDataFrame(geometry=squares, crs=data.cells.crs)
    return cells.dissolve(cell_areas(data).to_numpy(), method="coverage").geometry
