"""A study's model tables, incidents and roads, on which layouts are timed."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.gis.geometry import coordinates
from pipeline.network.graph import Network
from pipeline.network.snapping import snap
from pipeline.study.model_data import ModelData
from pipeline.travel.request import TravelRequest, travel_times
from pipeline.travel.roads import Driving, Roads
from pipeline.travel.settings import TravelSettings
from pipeline.travel.statistics import align_periods, summarise_pairs

# A point this near a site is that site. Only provider network can route from anywhere else.
_SAME_SITE_M = {"network": 25.0, "other": 150.0}


@dataclass(frozen=True)
class StudyData:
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


def with_layout(
    study_data: StudyData, places: gpd.GeoDataFrame, request: TravelRequest
) -> tuple[StudyData, Ints]:
    """The evidence with any new places added as sites, and each place's site id.

    `request` is the study's own, for any one of its periods.
    """
    data, routable = study_data.data, study_data.travel.provider == "network"
    xy = coordinates(places)
    distance, nearest = KDTree(coordinates(data.sites)).query(xy)
    ids = data.sites["site_id"].to_numpy()[nearest]
    unknown = distance > _SAME_SITE_M["network" if routable else "other"]
    if not unknown.any():
        return study_data, ids
    new = places[unknown].reset_index(drop=True).join(snap(xy[unknown], study_data.network.nodes))
    if not routable:
        raise InputError(
            f"Row {new['row'][0]} is not at a site of this study, and provider "
            f"{study_data.travel.provider} has no times from it. List it in inputs.sites and run "
            "`dvc repro` first."
        )
    if len(far := new[new["road_m"] > request.max_snap_m]):
        raise InputError(
            f"Row {far['row'].iloc[0]} is {far['road_m'].iloc[0]:,.0f} m from the nearest street. "
            "Check its position and --crs."
        )
    ids[unknown] = new["site_id"] = data.sites["site_id"].max() + 1 + np.arange(len(new))
    new = new.assign(existing=False, name=new["name"].fillna("Row " + new["row"].astype(str)))
    if "part" in data.sites:
        new["part"] = study_data.network.nodes["part"].to_numpy()[new["node_id"]]
    new = new[data.sites.columns]
    tables = {
        name: travel_times(replace(request, name=name, sites=new))
        for name in study_data.travel.periods
    }
    periods, _ = align_periods(tables, study_data.travel.missing, study_data.travel.cutoff_min)
    data = replace(
        data,
        sites=pd.concat([data.sites, new], ignore_index=True),
        periods=pd.concat([data.periods, periods], ignore_index=True),
        travel=pd.concat([data.travel, summarise_pairs(periods, data.scatter)], ignore_index=True),
    )
    return replace(study_data, data=data), ids


def cell_areas(data: ModelData) -> tuple[pd.Series, str]:
    """Each cell's district, or else its nearest station of today; and the word for those."""
    if data.cells["district"].notna().any():
        return data.cells["district"].fillna("(in no district)"), "district"
    rows = data.travel[data.travel["site_id"].isin(data.today)].sort_values("mean", kind="stable")
    nearest = rows.drop_duplicates("cell_id").set_index("cell_id")["site_id"]
    names = data.cells["cell_id"].map(nearest).map(data.sites_by_id["name"])
    return names.fillna("(no station in reach)"), "station area"
