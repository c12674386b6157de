"""A study's tables as the model takes them, and the model's plan as map layers."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Ints
from pipeline.gis.geometry import coordinates
from pipeline.model.question.plan import Plan
from pipeline.travel.statistics import as_samples
from pipeline.uncertainty import STATISTICS


@dataclass(frozen=True)
class ModelData:
    """The model's tables and the samples behind them. No geometry is needed."""

    sites: pd.DataFrame
    cells: pd.DataFrame
    travel: pd.DataFrame
    periods: pd.DataFrame  # one row a pair, one column a period
    monthly: pd.DataFrame
    scatter: list[float]

    def less_stranded(self, unanswered: bool) -> "ModelData":
        """With no demand to meet in the cells that are `stranded`, or no plan could exist.

        Those are on a part of the network with no station, or if `unanswered`, have no time at all.
        """
        cells, sites = self.cells, self.sites
        stranded = ~cells["cell_id"].isin(self.travel["cell_id"]) & unanswered
        if "part" in cells:  # 0.1.0 wrote none
            may_have_station = (
                sites["existing"] | (sites["status"] == "required") | ~sites["existing"].any()
            )
            stranded |= (cells["part"] > 0) & ~cells["part"].isin(
                sites.loc[may_have_station, "part"]
            )
        statistics = {key: cells[key].mask(stranded, 0.0) for key in STATISTICS}
        return replace(self, cells=cells.assign(**statistics, stranded=stranded))

    def stranded_note(self) -> str | None:
        """A warning that says where, if there are calls in such cells."""
        if not self.cells["stranded"].any():
            return None
        cells = self.placed_cells.query("stranded and incidents > 0")
        if cells.empty:
            return None
        return (
            f"{cells['incidents'].sum() / self.cells['incidents'].sum():.2%} of calls are where no "
            f"station has a route, most of them {cells.loc[cells['incidents'].idxmax(), 'place']}. "
            "The plan need not serve them, and they count as late. Mend the roads, or list a "
            "`required` site there in inputs.sites."
        )

    @cached_property
    def sites_by_id(self) -> pd.DataFrame:
        """The sites with their ids as the index, for `.loc`."""
        return self.sites.set_axis(self.sites["site_id"].to_numpy())

    @cached_property
    def placed_cells(self) -> pd.DataFrame:
        """The cells with `place`, by which a message can say where one is."""
        if not isinstance(self.cells, gpd.GeoDataFrame):
            return self.cells
        xy, centres = coordinates(self.cells), self.cells.centroid.to_crs(4326)
        nearest = self.sites["name"].to_numpy()[KDTree(coordinates(self.sites)).query(xy)[1]]
        place = "at " + centres.y.round(4).astype(str) + ", " + centres.x.round(4).astype(str)
        return pd.DataFrame(self.cells).assign(place=place + ", nearest to " + nearest)

    @property
    def today(self) -> Ints:
        """The ids of today's stations."""
        return np.asarray(self.sites.loc[self.sites["existing"], "site_id"], dtype=int)

    @property
    def has_held_out(self) -> bool:
        """Whether any month is kept from the model."""
        return bool(self.monthly["held_out"].any())

    @cached_property
    def test_demand(self) -> pd.DataFrame:
        """Cells x held-out months; the training months if none is held out."""
        rows = self.monthly[self.monthly["held_out"] == self.has_held_out]
        return rows.pivot(index="cell_id", columns="month", values="demand")

    def tables(self, method: str) -> dict[str, pd.DataFrame]:
        """The keyword arguments of `solve`."""
        tables = {"sites": self.sites, "demand": self.placed_cells, "travel": self.travel}
        if method == "stochastic":
            tables["demand_samples"] = self.monthly[~self.monthly["held_out"]]
            tables["travel_samples"] = as_samples(self.periods, self.scatter)
        return tables


def layout_table(sites: gpd.GeoDataFrame) -> pd.DataFrame:
    """Stations as a file that `firesite evaluate` reads."""
    wgs84 = sites.geometry.to_crs(4326)
    table = pd.DataFrame(sites[["site_id", "name"]])
    return table.assign(longitude=wgs84.x.round(7), latitude=wgs84.y.round(7))


def plan_layers(
    plan: Plan, sites: gpd.GeoDataFrame, cells: gpd.GeoDataFrame
) -> dict[str, gpd.GeoDataFrame]:
    """The layers of plan.gpkg. A cell is in the district of the station that serves it most."""
    calls = plan.assignment.groupby("site_id")["calls"].sum()
    stations = sites.merge(plan.stations.drop(columns="existing"))
    stations["calls"] = stations["site_id"].map(calls).fillna(0.0).astype(float)
    stations["change"] = stations["existing"].map({True: "keep", False: "open"})
    main_station = plan.assignment.sort_values("calls", kind="stable").drop_duplicates(
        "cell_id", keep="last"
    )
    served = cells[["cell_id", "geometry"]].merge(main_station[["cell_id", "site_id"]])
    districts = served[["site_id", "geometry"]].dissolve("site_id", as_index=False)
    closed = sites[sites["existing"] & ~sites["site_id"].isin(stations["site_id"])]
    if plan.phases:
        years = {site: step.year for step in plan.phases for site in step.closes}
        closed = closed.assign(closes=closed["site_id"].map(years).astype("Int64"))
    return {
        "stations": stations,
        "districts": districts.merge(stations[["site_id", "name", "calls"]]),
        "closed": closed,
    }
