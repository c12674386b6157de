"""A study's model tables, incidents and roads, on which layouts are timed."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.network.graph import Network
from pipeline.study.model_data import ModelData
from pipeline.travel.nearest import nearest_to_cells
from pipeline.travel.request import TravelRequest, travel_times
from pipeline.travel.roads import DrivingModel, Roads
from pipeline.travel.settings import TravelSettings
from pipeline.travel.statistics import align_periods, summarise_pairs

NO_DISTRICT = "(in no district)"


@dataclass(frozen=True)
class StudyData:
    """Everything that is needed to time a layout's trips to the incidents.

    Attributes:
        data: The model's tables. Their sites and cells have geometry.
        test_incidents: The held-out incidents as points, or the training ones if no month is held
            out.
        network: The road network.
        driving: The model that turns a route into minutes.
        travel: The travel settings, with the provider and the periods of the week.
    """

    data: ModelData
    test_incidents: gpd.GeoDataFrame
    network: Network
    driving: DrivingModel
    travel: TravelSettings

    @cached_property
    def roads(self) -> Roads:
        """The network's edges, ready for routing."""
        return Roads.of(self.network.edges)


def with_sites(study_data: StudyData, sites: gpd.GeoDataFrame, request: TravelRequest) -> StudyData:
    """Return the study's data with any of these sites that it lacks, and their travel times.

    Args:
        study_data: The study's data.
        sites: Sites with the columns of the study's own.
        request: The study's own request for travel times, for any one of its periods.
    """
    data, travel = study_data.data, study_data.travel
    new = sites.loc[~sites["site_id"].isin(data.sites["site_id"]), data.sites.columns]
    if new.empty:
        return study_data
    new = new.reset_index(drop=True)
    tables = {name: travel_times(replace(request, name=name, sites=new)) for name in travel.periods}
    periods, _ = align_periods(tables, travel.missing, travel.cutoff_min)
    data = replace(
        data,
        sites=pd.concat([data.sites, new], ignore_index=True),
        periods=pd.concat([data.periods, periods], ignore_index=True),
        travel=pd.concat([data.travel, summarise_pairs(periods, data.scatter)], ignore_index=True),
    )
    return replace(study_data, data=data)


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
