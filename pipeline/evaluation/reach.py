"""How soon stations reach each incident, at its own place and in its own period."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints
from pipeline.evaluation.evidence import Evidence
from pipeline.evaluation.intervals import Sample
from pipeline.gis.geometry import coordinates
from pipeline.network.snapping import snap
from pipeline.parallel import on_all_cores
from pipeline.travel.periods import period_weights
from pipeline.travel.routing import EDGES_A_SECOND, minutes_in_blocks

_NEARBY_MIN = 12


@dataclass(frozen=True)
class Arrivals:
    """For each visit: the nearest station, its minutes, and those of the second nearest."""

    station: Ints
    first: Floats
    second: Floats


class Reach:
    """Minutes from some sites to every visit.

    A visit is an incident in a period. An incident with a time of day makes one visit; one with
    a date alone makes a visit in each of that day's periods, weighted by its hours.
    """

    def __init__(self, evidence: Evidence, layouts: list[Ints]) -> None:
        """Ready for any of `layouts`, each an array of site ids, and single changes among them."""
        incidents, periods = evidence.test_incidents, evidence.travel.periods
        weights = period_weights(
            list(periods.values()), incidents["time"], incidents["has_clock"].to_numpy(bool)
        )
        self.incident, period = np.nonzero(weights)
        months = evidence.data.test_demand.columns
        month = months.get_indexer(incidents["month"])
        self.sample = Sample.of(self.incident, weights[self.incident, period], month, len(months))
        self.units = incidents["units"].to_numpy(float)[self.incident]
        self.site_ids = pd.Index(np.unique(np.concatenate(layouts)))
        self._layout_rows = [self.site_ids.get_indexer(ids) for ids in layouts]
        self.minutes = np.full((len(self.site_ids), len(period)), np.inf, dtype=np.float32)
        if not self.minutes.size:
            return
        xy, by_road = coordinates(incidents), evidence.travel.provider == "network"
        places = snap(xy, evidence.network.nodes) if by_road else _in_cells(xy, evidence.data.cells)
        times = self._by_road if by_road else self._by_cell
        visits = {name: np.flatnonzero(period == number) for number, name in enumerate(periods)}
        jobs = [(name, places.iloc[self.incident[own]]) for name, own in visits.items() if own.size]
        seconds = len(jobs) * len(evidence.roads.u) / EDGES_A_SECOND if by_road else 0
        found = on_all_cores(partial(times, evidence), jobs, seconds)
        for (name, _), minutes in zip(jobs, found, strict=True):
            self.minutes[:, visits[name]] = minutes

    def _by_road(self, evidence: Evidence, job: tuple[str, pd.DataFrame]) -> Floats:
        """Only a layout's nearest two stations matter, so most searches can stop early."""
        (name, targets), roads, driving = job, evidence.roads, evidence.driving
        weights = driving.edge_minutes(roads, name, evidence.travel.periods[name])
        origins = evidence.data.sites_by_id.loc[self.site_ids]

        def search(ends: pd.DataFrame, cutoff_min: float | None) -> Floats:
            blocks = minutes_in_blocks(roads, weights, driving, origins, ends, cutoff_min)
            return np.vstack([block.astype(np.float32) for _, block in blocks])

        minutes = search(targets, _NEARBY_MIN)
        found = [np.isfinite(minutes[rows]).sum(axis=0) for rows in self._layout_rows]
        if (remote := np.min(found, axis=0) < 2).any():
            minutes[:, remote] = search(targets[remote], None)
        return minutes

    def _by_cell(self, evidence: Evidence, job: tuple[str, pd.DataFrame]) -> Floats:
        """Other providers answer only for cells, so an incident takes its cell's time."""
        (name, places), periods = job, evidence.data.periods
        rows = periods[periods["site_id"].isin(self.site_ids)]
        matrix = rows.pivot(index="site_id", columns="cell_id", values=name)
        cell = places["cell_id"]
        return np.asarray(matrix.reindex(index=self.site_ids, columns=cell).fillna(np.inf))

    def arrivals(self, site_ids: Ints) -> Arrivals:
        """From the stations of one layout. With none, nothing is reached."""
        if not len(site_ids):
            never = np.full(len(self.incident), np.inf)
            return Arrivals(np.full(len(never), -1), never, never)
        minutes = self.minutes[self.site_ids.get_indexer(site_ids)]
        nearest, visits = minutes.argmin(axis=0), np.arange(minutes.shape[1])
        first = minutes[nearest, visits]
        minutes[nearest, visits] = np.inf
        return Arrivals(site_ids[nearest], first.astype(float), minutes.min(axis=0).astype(float))

    def after(self, before: Arrivals, opened: int | None, closed: int | None) -> Floats:
        """The nearest station's minutes once a single change is made."""
        first = np.where(before.station == closed, before.second, before.first)
        if opened is None:
            return first
        return np.asarray(np.minimum(first, self.minutes[self.site_ids.get_loc(opened)]))


def _in_cells(xy: Floats, cells: pd.DataFrame) -> pd.DataFrame:
    """The `cell_id` of the cell whose centre is nearest to each point."""
    return pd.DataFrame(cells[["cell_id"]].iloc[KDTree(coordinates(cells)).query(xy)[1]])
