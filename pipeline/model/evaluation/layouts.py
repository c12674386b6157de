"""Layouts of stations, the changes between two layouts, and their tables and map layers."""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.model.plan import Plan, PlanPlace


class StationChange(NamedTuple):
    """The opening, closure or move of one station. A move has both site ids.

    Attributes:
        opened: The site that gains a station, or None for a closure.
        closed: The site that loses one, or None for an opening.
    """

    opened: int | None
    closed: int | None


def pair_changes(sites_by_id: gpd.GeoDataFrame, today: Ints, planned: Ints) -> list[StationChange]:
    """Describe the difference between two layouts as moves, openings and closures.

    Closures are paired with openings so that the total straight-line distance is least.

    Args:
        sites_by_id: The sites as points, indexed by site id.
        today: The site ids of the first layout.
        planned: The site ids of the second.

    Returns:
        The moves, followed by the openings or closures that are left unpaired.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and `solve` has no need

    opened, closed = np.setdiff1d(planned, today), np.setdiff1d(today, planned)
    metres = cdist(coordinates(sites_by_id.loc[opened]), coordinates(sites_by_id.loc[closed]))
    rows, columns = linear_sum_assignment(metres)
    return [
        *map(StationChange, opened[rows].tolist(), closed[columns].tolist()),
        *(StationChange(site, None) for site in np.delete(opened, rows).tolist()),
        *(StationChange(None, site) for site in np.delete(closed, columns).tolist()),
    ]


def plan_layers(
    plan: Plan, sites: gpd.GeoDataFrame, cells: gpd.GeoDataFrame
) -> dict[str, gpd.GeoDataFrame]:
    """Return the layers of plan.gpkg.

    Args:
        plan: The solved plan.
        sites: The study's sites, as points.
        cells: The study's cells, as squares.

    Returns:
        Three layers by name: the plan's `stations`, their `districts`, and today's stations that
        are `closed`. A cell is in the district of the station that takes most of its calls,
        or, if it has none, in that of the nearest cell that has.
    """
    calls = plan.assignment.groupby("site_id")["calls"].sum()
    stations = sites.merge(plan.stations.drop(columns="existing"))
    stations["calls"] = stations["site_id"].map(calls).fillna(0.0).astype(float)
    stations["change"] = stations["existing"].map({True: "keep", False: "open"})
    main_station = plan.assignment.sort_values("calls", kind="stable").drop_duplicates(
        "cell_id", keep="last"
    )
    served = cells[["cell_id", "geometry"]].merge(main_station[["cell_id", "site_id"]])
    # Left blank, the cells with no calls would outline each call of a small town.
    nearest = KDTree(coordinates(served)).query(coordinates(cells))[1]
    filled = cells[["geometry"]].assign(site_id=served["site_id"].to_numpy()[nearest])
    districts = filled.dissolve("site_id", as_index=False)
    closed = sites[sites["existing"] & ~sites["site_id"].isin(stations["site_id"])]
    if plan.phases:
        years = {site: step.year for step in plan.phases for site in step.closes}
        closed = closed.assign(closes=closed["site_id"].map(years).astype("Int64"))
    return {
        "stations": stations,
        "districts": districts.merge(stations[["site_id", "name", "calls"]]),
        "closed": closed,
    }


def with_places(plan: Plan, sites: gpd.GeoDataFrame) -> Plan:
    """Return a plan with the places of its sites and of today's stations, from among `sites`."""
    used = {*plan.stations["site_id"], *(site for step in plan.phases for site in step.stations)}
    if unknown := used - set(sites.index):
        raise InputError(f"The plan has site {min(unknown)}, which this study has never had.")
    sites = sites[sites["existing"] | sites.index.isin(used)].to_crs(4326)
    places = (
        PlanPlace(site_id, name, round(point.x, 7), round(point.y, 7), existing)
        for site_id, name, point, existing in sites[["name", "geometry", "existing"]].itertuples()
    )
    return replace(plan, places=tuple(places))
