"""Layouts of stations, the changes between two layouts, and their tables and map layers."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pipeline.arrays import Floats, Ints
from pipeline.errors import InfeasibleError, InputError
from pipeline.geometry import coordinates
from pipeline.messages import quiet_solver
from pipeline.model.evaluation.study_data import ModelData
from pipeline.model.evaluation.travel_matrix import TravelMatrix
from pipeline.model.plan import Plan
from pipeline.model.settings import OBJECTIVES, ModelSettings, SolverSettings
from pipeline.model.solving import solve


@dataclass(frozen=True)
class CandidateLayout:
    """A set of stations to evaluate, with its fleet.

    Attributes:
        site_ids: The sites that have a station, shape (stations,).
        staffed: The ids of the stations that have a truck. An empty station answers no call.
        plan: The fleet and the assignment. It is None, and the layout has no cost, if no fleet can
            serve the demand.
        note: A warning that says why there is no plan.
        units: Under a service objective, the number of units to report in place of the plan's
            trucks.
    """

    site_ids: Ints
    staffed: Ints
    plan: Plan | None
    note: str | None = None
    units: int | None = None

    @classmethod
    def of_plan(cls, plan: Plan) -> "CandidateLayout":
        """Return the layout of a plan's stations, with the fleet that the plan gives them."""
        site_ids = plan.stations["site_id"].to_numpy(int)
        return cls(site_ids, site_ids[plan.stations["trucks"].to_numpy(int) > 0], plan)

    @classmethod
    def of_sites(
        cls, data: ModelData, site_ids: Ints, model: ModelSettings, solver: SolverSettings
    ) -> "CandidateLayout":
        """Return the layout of some sites, after solving for their best fleet and assignment.

        Args:
            data: The model's tables.
            site_ids: The sites that have a station, shape (stations,).
            model: The prices, and the fewest and most trucks in a station.
            solver: The solver's settings.

        Returns:
            The layout. If the solve fails, it has a note and no plan, and every station with room
            for a truck counts as staffed.
        """
        try:
            with quiet_solver(logging.WARNING):
                return cls.of_plan(_best_fleet(data, site_ids, model, solver))
        except (InfeasibleError, InputError) as error:
            has_room = np.asarray(data.sites_by_id.loc[site_ids, "max_trucks"] != 0)
            note = f"it has no cost in the model: {error}"
            return cls(site_ids, site_ids[has_room], None, note)


def _best_fleet(
    data: ModelData, site_ids: Ints, model: ModelSettings, solver: SolverSettings
) -> Plan:
    """Solve the paper's baseline question as if these sites were today's only stations."""
    sites = pd.DataFrame(data.sites[data.sites["site_id"].isin(site_ids)])
    layout_data = ModelData(
        sites.assign(existing=True, status=None),
        data.cells,
        data.travel[data.travel["site_id"].isin(site_ids)],
        data.periods[data.periods["site_id"].isin(site_ids)],
        data.monthly,
        data.scatter,
        data.interval,
    )
    min_trucks = max(model.min_trucks, int(not OBJECTIVES[model.objective].is_cost))
    method = "stochastic" if solver.method == "stochastic" else "heuristic"
    return solve(
        **layout_data.tables(method),
        model=model.as_in_the_paper().model_copy(
            update={"question": "baseline", "min_trucks": min_trucks}
        ),
        solver=solver.model_copy(update={"method": method, "plain": False}),
    )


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
    opened, closed = np.setdiff1d(planned, today), np.setdiff1d(today, planned)
    metres = cdist(coordinates(sites_by_id.loc[opened]), coordinates(sites_by_id.loc[closed]))
    rows, columns = linear_sum_assignment(metres)
    return [
        *map(StationChange, opened[rows].tolist(), closed[columns].tolist()),
        *(StationChange(site, None) for site in np.delete(opened, rows).tolist()),
        *(StationChange(None, site) for site in np.delete(closed, columns).tolist()),
    ]


def change_effects(
    sites_by_id: gpd.GeoDataFrame,
    matrix: TravelMatrix,
    today: CandidateLayout,
    new: CandidateLayout,
    standard_min: float,
) -> pd.DataFrame:
    """Return the effect of making each change alone to today's layout.

    Args:
        sites_by_id: The sites as named points, indexed by site id.
        matrix: The travel times from both layouts to the held-out incidents.
        today: Today's layout.
        new: The layout that the changes lead to.
        standard_min: The standard for travel alone, in minutes.

    Returns:
        The rows of changes.csv, one for each change. `within_standard` and `mean_min` are the
        changes in those figures. The prefixes `opening_` and `closing_` mark the same for each half
        of a move.
    """
    rows, names, places = [], sites_by_id["name"], sites_by_id.geometry
    before, weight = matrix.arrivals(today.staffed), matrix.sample.weight
    for opened, closed in pair_changes(sites_by_id, today.site_ids, new.site_ids):
        moved = opened is not None and closed is not None
        row: dict[str, object] = {
            "change": "move" if moved else "close" if opened is None else "open"
        }
        for key, site in (("closed", closed), ("opened", opened)):
            row |= {f"{key}_site_id": site, key: None if site is None else names[site]}
        row["distance_m"] = round(places[opened].distance(places[closed])) if moved else None
        staffed_opening = opened if opened in new.staffed else None
        parts = {
            "": (staffed_opening, closed),
            "opening_": (staffed_opening, None),
            "closing_": (None, closed),
        }
        for prefix, change in parts.items():
            effect = _effect(
                before.first, matrix.minutes_after(before, *change), weight, standard_min
            )
            row[f"{prefix}within_standard"], row[f"{prefix}mean_min"] = effect
        rows.append(row)
    integer_columns = dict.fromkeys(["closed_site_id", "opened_site_id", "distance_m"], "Int64")
    return (
        pd.DataFrame(rows).astype(integer_columns)
        if rows
        else pd.DataFrame(columns=["change", *integer_columns])
    )


def _effect(
    before: Floats, after: Floats, weight: Floats, standard_min: float
) -> tuple[float, float]:
    """Return the changes in the share on time and in the mean minutes.

    The mean is over the visits that are reached both before and after.
    """
    rows = np.flatnonzero(after != before)
    known = rows[np.isfinite(after[rows] + before[rows])]
    gained = (1.0 * (after[rows] <= standard_min) - (before[rows] <= standard_min)) @ weight[rows]
    added = (after[known] - before[known]) @ weight[known]
    reached = weight @ np.isfinite(after + before)
    return float(gained / weight.sum()), float(added / reached) if reached else np.nan


def layout_table(sites: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return stations as a table in the form that `firesite evaluate` reads.

    Args:
        sites: The stations, as points with site_id and name.

    Returns:
        Their site_id, name, longitude and latitude, in WGS84.
    """
    wgs84 = sites.geometry.to_crs(4326)
    table = pd.DataFrame(sites[["site_id", "name"]])
    return table.assign(longitude=wgs84.x.round(7), latitude=wgs84.y.round(7))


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
