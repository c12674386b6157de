"""Time the held-out incidents from the nearest station, with every truck free."""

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
from pipeline.model.evaluation.intervals import (
    SHARE_RANGE,
    Sample,
    Statistic,
    mean_of,
    percentile_of,
)
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.evaluation.study_data import ModelData, StudyData
from pipeline.network.nearest import NearestStations, nearest_stations
from pipeline.network.periods import period_weights
from pipeline.network.router import Router

# NFPA 1710: the first engine within 240 s of travel, the second within 360 s.
FIRST_ENGINE_MIN, SECOND_ENGINE_MIN = 4, 6
_SQUARE_SIDE_M = 1500
_WORST_AREAS = 10


class TravelMatrix:
    """The travel times from some sites to the held-out incidents.

    A visit is an incident in one period of the week. An incident with a time of day makes one
    visit. One with a date alone makes a visit in each of that day's periods, weighted by the
    period's hours.

    Attributes:
        site_ids: The sites, shape (sites,).
        minutes: The travel times, shape (visits, sites). A time is infinite if there is no route.
        incident: The position of each visit's incident, shape (visits,).
        units: The trucks sent on each visit, shape (visits,).
        sample: The visits' weights and batches, for resampling.
    """

    def __init__(self, router: Router, study_data: StudyData, site_ids: Ints) -> None:
        """Find the times from these sites to the study's test incidents."""
        incidents, periods = study_data.test_incidents, study_data.travel.periods
        weights = period_weights(
            list(periods.values()), incidents["time"], incidents["has_clock"].to_numpy(bool)
        )
        self.incident, period = np.nonzero(weights)
        months = study_data.data.test_demand.columns
        month = months.get_indexer(incidents["month"])
        self.sample = Sample.of(self.incident, weights[self.incident, period], month, len(months))
        self.units = incidents["units"].to_numpy(float)[self.incident]
        self.site_ids = pd.Index(np.unique(site_ids))
        self.minutes = np.empty((len(period), len(self.site_ids)), dtype=np.float32)
        if self.minutes.size:
            xy, sites = coordinates(incidents), study_data.data.sites_by_id.loc[self.site_ids]
            self.minutes = router.travel_minutes(xy[self.incident], period, sites)

    def arrivals(self, site_ids: Ints) -> NearestStations:
        """Return the two of these stations that are nearest to each visit, with their minutes."""
        return nearest_stations(self.minutes[:, self.site_ids.get_indexer(site_ids)], site_ids)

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
        return np.asarray(np.minimum(first, self.minutes[:, self.site_ids.get_loc(opened)]))


def travel_measures(
    arrivals: NearestStations, sample: Sample, standard_min: float
) -> dict[str, Statistic]:
    """Return a measure for each field of `TravelFigures`. An incident never reached is late.

    Args:
        arrivals: The minutes to each visit from the nearest two stations.
        sample: The visits.
        standard_min: The standard for travel alone, in minutes.
    """
    first = arrivals.first

    def share_within(minutes: Floats, limit_min: float) -> Statistic:
        return mean_of(1.0 * (minutes <= limit_min), sample, SHARE_RANGE)

    return {
        "within_4_min": share_within(first, FIRST_ENGINE_MIN),
        "within_standard": share_within(first, standard_min),
        "mean_min": mean_of(np.where(np.isfinite(first), first, np.nan), sample),
        "p90_min": _ninetieth_percentile(first, sample),
        "second_within_6_min": share_within(arrivals.second, SECOND_ENGINE_MIN),
    }


def _ninetieth_percentile(minutes: Floats, sample: Sample) -> Statistic:
    """Return the least time within which 90% are reached, to a hundredth of a minute."""
    rounded = np.round(minutes, 2)
    levels, level = np.unique(rounded, return_inverse=True)
    # Each time is listed twice, without and with its own incidents, so that the count is a step.
    counts = np.zeros((sample.batches, 2 * len(levels)))
    np.add.at(counts, (sample.batch, 2 * level + 1), sample.weight)
    cumulative, incidents = counts.cumsum(axis=1), float(sample.weight.sum())

    whole = cumulative.sum(axis=0)[None].repeat(3, axis=0)
    shares = np.array([[0.85], [0.9], [0.95]])
    below, at, above = percentile_from_counts(levels.repeat(2), whole, shares)
    # An incident that crosses the percentile moves it by the gap between its neighbours.
    spacing = (above - below) / (0.1 * incidents)
    of_draws = percentile_of(levels.repeat(2), cumulative, 0.9)
    return Statistic(of_draws, 1.0 * (rounded <= at), spacing, incidents)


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
    standard_min: float,
) -> pd.DataFrame:
    """Return the ten 1.5 km squares with the most incidents that the plan reaches late.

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
    worst = squares[squares["late_plan"] > 0].nlargest(_WORST_AREAS, "late_plan")
    centre = (worst.index.to_frame().to_numpy() + 0.5) * _SQUARE_SIDE_M
    lon, lat = pyproj.Transformer.from_crs(sites.crs, 4326, always_xy=True).transform(*centre.T)
    near = sites["name"].to_numpy()[KDTree(coordinates(sites)).query(centre)[1]]
    return worst.assign(near=near, lon=lon.round(5), lat=lat.round(5))
