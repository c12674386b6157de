"""Time the held-out incidents from the nearest station, with every truck free."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints, percentile_from_counts
from pipeline.geometry import coordinates
from pipeline.inputs.summary import intervals_a_month
from pipeline.model.evaluation.costs import (
    CandidateLayout,
)
from pipeline.model.evaluation.intervals import SHARE_RANGE, Measure, Sample, mean_of
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.evaluation.study_data import ModelData, StudyData
from pipeline.network.graph import snap
from pipeline.network.nearest import NearestStations, nearest_stations
from pipeline.network.periods import period_weights
from pipeline.network.routing import EDGES_A_SECOND, minutes_in_blocks
from pipeline.parallel import parallel_map

_NEARBY_MIN = 12  # where the first search from each site stops
# NFPA 1710: the first engine within 240 s of travel, the second within 360 s.
FIRST_ENGINE_MIN, SECOND_ENGINE_MIN = 4, 6
_SQUARE_SIDE_M = 1500
_WORST_AREAS = 10


class TravelMatrix:
    """The travel times from the sites of some layouts to the held-out incidents.

    A visit is an incident in one period of the week. An incident with a time of day makes one
    visit. One with a date alone makes a visit in each of that day's periods, weighted by the
    period's hours.

    Attributes:
        site_ids: The sites of all the layouts, shape (sites,).
        minutes: The travel times, shape (sites, visits). A time is infinite if there is no route,
            and may be so if it is over 12 minutes and every layout has two nearer stations.
        incident: The position of each visit's incident, shape (visits,).
        units: The trucks sent on each visit, shape (visits,).
        sample: The visits' weights and batches, for resampling.
    """

    def __init__(self, study_data: StudyData, layouts: list[Ints]) -> None:
        """Find the times that are needed for the layouts, and for single changes between them.

        Args:
            study_data: The incidents, the sites and the roads.
            layouts: The site ids of each layout.
        """
        incidents, periods = study_data.test_incidents, study_data.travel.periods
        weights = period_weights(
            list(periods.values()), incidents["time"], incidents["has_clock"].to_numpy(bool)
        )
        self.incident, period = np.nonzero(weights)
        months = study_data.data.test_demand.columns
        month = months.get_indexer(incidents["month"])
        self.sample = Sample.of(self.incident, weights[self.incident, period], month, len(months))
        self.units = incidents["units"].to_numpy(float)[self.incident]
        self.site_ids = pd.Index(np.unique(np.concatenate(layouts)))
        self._layout_rows = [self.site_ids.get_indexer(ids) for ids in layouts]
        self.minutes = np.full((len(self.site_ids), len(period)), np.inf, dtype=np.float32)
        if not self.minutes.size:
            return
        xy, by_road = coordinates(incidents), study_data.travel.provider == "network"
        places = (
            snap(xy, study_data.network.nodes)
            if by_road
            else _nearest_cells(xy, study_data.data.cells)
        )
        period_minutes = self._minutes_by_road if by_road else self._minutes_by_cell
        visits = {name: np.flatnonzero(period == number) for number, name in enumerate(periods)}
        jobs = [
            (name, places.iloc[self.incident[columns]])
            for name, columns in visits.items()
            if columns.size
        ]
        seconds = len(jobs) * len(study_data.roads.u) / EDGES_A_SECOND if by_road else 0
        by_period = parallel_map(partial(period_minutes, study_data), jobs, seconds)
        for (name, _), minutes in zip(jobs, by_period, strict=True):
            self.minutes[:, visits[name]] = minutes

    def _minutes_by_road(self, study_data: StudyData, job: tuple[str, pd.DataFrame]) -> Floats:
        """Return the minutes by road to one period's incidents, shape (sites, visits).

        Only a layout's nearest two stations matter, so the search stops early. It is repeated in
        full for the incidents that some layout has not reached twice by then.
        """
        (name, targets), roads, driving = job, study_data.roads, study_data.driving
        weights = driving.edge_minutes(roads, name, study_data.travel.periods[name])
        origins = study_data.data.sites_by_id.loc[self.site_ids]

        def search(ends: pd.DataFrame, cutoff_min: float | None) -> Floats:
            blocks = minutes_in_blocks(roads, weights, driving, origins, ends, cutoff_min)
            return np.vstack([block.astype(np.float32) for _, block in blocks])

        minutes = search(targets, _NEARBY_MIN)
        stations_in_reach = [np.isfinite(minutes[rows]).sum(axis=0) for rows in self._layout_rows]
        if (remote := np.min(stations_in_reach, axis=0) < 2).any():
            minutes[:, remote] = search(targets[remote], None)
        return minutes

    def _minutes_by_cell(self, study_data: StudyData, job: tuple[str, pd.DataFrame]) -> Floats:
        """Return the minutes to the cells of one period's incidents, shape (sites, visits).

        Providers other than the road network give times only to cells.
        """
        (name, places), periods = job, study_data.data.periods
        rows = periods[periods["site_id"].isin(self.site_ids)]
        matrix = rows.pivot(index="site_id", columns="cell_id", values=name)
        cell = places["cell_id"]
        return np.asarray(matrix.reindex(index=self.site_ids, columns=cell).fillna(np.inf))

    def arrivals(self, site_ids: Ints) -> NearestStations:
        """Return the two of these stations that are nearest to each visit, with their minutes."""
        return nearest_stations(self.minutes[self.site_ids.get_indexer(site_ids)].T, site_ids)

    def minutes_after(
        self, before: NearestStations, opened: int | None, closed: int | None
    ) -> Floats:
        """Return the minutes from the nearest station after a single change, shape (visits,).

        Args:
            before: The nearest stations before the change.
            opened: The id of the site that opens, if any.
            closed: The id of the site that closes, if any.
        """
        first = np.where(before.station == closed, before.second, before.first)
        if opened is None:
            return first
        return np.asarray(np.minimum(first, self.minutes[self.site_ids.get_loc(opened)]))


def _nearest_cells(xy: Floats, cells: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the `cell_id` of the cell whose centre is nearest to each point."""
    return pd.DataFrame(cells[["cell_id"]].iloc[KDTree(coordinates(cells)).query(xy)[1]])


def travel_measures(
    arrivals: NearestStations, sample: Sample, standard_min: float
) -> dict[str, Measure]:
    """Return a measure for each field of `TravelFigures`. An incident never reached is late.

    Args:
        arrivals: The minutes to each visit from the nearest two stations.
        sample: The visits.
        standard_min: The standard for travel alone, in minutes.
    """
    first = arrivals.first

    def share_within(minutes: Floats, limit_min: float) -> Measure:
        return mean_of(1.0 * (minutes <= limit_min), sample, SHARE_RANGE)

    return {
        "within_4_min": share_within(first, FIRST_ENGINE_MIN),
        "within_standard": share_within(first, standard_min),
        "mean_min": mean_of(np.where(np.isfinite(first), first, np.nan), sample),
        "p90_min": _ninetieth_percentile(first, sample),
        "second_within_6_min": share_within(arrivals.second, SECOND_ENGINE_MIN),
    }


def _ninetieth_percentile(minutes: Floats, sample: Sample) -> Measure:
    """Return the least time within which 90% are reached, to a hundredth of a minute."""
    rounded = np.round(minutes, 2)
    levels, level = np.unique(rounded, return_inverse=True)
    # Each time is listed twice, without and with its own incidents, so that the count is a step.
    counts = np.zeros((sample.batches, 2 * len(levels)))
    np.add.at(counts, (sample.batch, 2 * level + 1), sample.weight)
    cumulative, incidents = counts.cumsum(axis=1), float(sample.weight.sum())

    def of_draws(draws: Floats, share: float = 0.9) -> Floats:
        return percentile_from_counts(levels.repeat(2), draws @ cumulative, share)

    below, at, above = (
        of_draws(np.ones((1, sample.batches)), share)[0] for share in (0.85, 0.9, 0.95)
    )
    # An incident that crosses the percentile moves it by the gap between its neighbours.
    spacing = (above - below) / (0.1 * incidents)
    return Measure(of_draws, 1.0 * (rounded <= at), spacing, incidents)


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


def coverage_curves(
    arrivals: dict[str, NearestStations], weight: Floats, standard_min: float
) -> pd.DataFrame:
    """Return the share of incidents that each layout reaches within each quarter of a minute.

    Args:
        arrivals: The stations nearest to each visit, by the layout's name.
        weight: Each visit's weight, shape (visits,).
        standard_min: The response standard. The table runs to twice this, or at least 15 minutes.
    """
    minutes = np.arange(0, max(15, 2 * standard_min) + 0.1, 0.25)
    table = pd.DataFrame({"minutes": minutes})
    for name, nearest in arrivals.items():
        in_step = np.bincount(np.searchsorted(minutes, nearest.first), weight, len(minutes) + 1)
        table[name] = in_step[:-1].cumsum() / weight.sum()
    return table


def workload(
    data: ModelData, layout: CandidateLayout, matrix: TravelMatrix, arrivals: NearestStations
) -> pd.DataFrame:
    """Return each station's incidents and calls a month, its trucks and its calls per truck.

    Each incident goes to the nearest staffed station, and counts as one call for each truck sent.
    """
    monthly_weight = matrix.sample.weight * np.isfinite(arrivals.first) / matrix.sample.months
    visits = pd.DataFrame(
        {"incidents_a_month": monthly_weight, "calls_a_month": monthly_weight * matrix.units}
    )
    loads = visits.groupby(arrivals.station).sum().reindex(layout.site_ids, fill_value=0.0)
    table = pd.DataFrame(data.sites_by_id.loc[layout.site_ids, ["site_id", "name"]]).join(loads)
    fleet = layout.plan.stations.set_index("site_id")["trucks"] if layout.plan else {}
    trucks = table["site_id"].map(fleet).astype("Int64")
    # This is per interval of the study, like the setting `calls_per_truck`, so it is not rescaled.
    table = table.assign(
        trucks=trucks, calls_per_truck=table["calls_a_month"] / trucks.replace(0, None)
    )
    table[list(loads)] *= intervals_a_month(data.interval)
    return table


def worst_areas(
    study_data: StudyData,
    matrix: TravelMatrix,
    arrivals: dict[str, NearestStations],
    subject: str,
    standard_min: float,
) -> pd.DataFrame:
    """Return the ten 1.5 km squares with the most incidents that layout `subject` reaches late.

    Each row gives the square's incidents, how many of them each layout reaches late, its centre,
    and the name of the site nearest to that. The incidents' mean position would locate a lone one.
    """
    sites, weight = study_data.data.sites, matrix.sample.weight
    xy = coordinates(study_data.test_incidents)[matrix.incident]
    late = {
        f"late_{name}": weight * (nearest.first > standard_min)
        for name, nearest in arrivals.items()
    }
    visits = pd.DataFrame({"incidents": weight, **late})
    squares = visits.groupby(list((xy // _SQUARE_SIDE_M).T)).sum()
    worst = squares[squares[f"late_{subject}"] > 0].nlargest(_WORST_AREAS, f"late_{subject}")
    centre = (worst.index.to_frame().to_numpy() + 0.5) * _SQUARE_SIDE_M
    lon, lat = pyproj.Transformer.from_crs(sites.crs, 4326, always_xy=True).transform(*centre.T)
    near = sites["name"].to_numpy()[KDTree(coordinates(sites)).query(centre)[1]]
    return worst.assign(near=near, lon=lon.round(5), lat=lat.round(5))
