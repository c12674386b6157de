"""Each opened, closed or moved station on its own."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pipeline.arrays import Floats, Ints
from pipeline.evaluation.entrants import Entrant
from pipeline.evaluation.reach import Reach
from pipeline.gis.geometry import coordinates


class Change(NamedTuple):
    """Two site ids for a move, or one and None."""

    opened: int | None
    closed: int | None


def pair_changes(sites_by_id: gpd.GeoDataFrame, today: Ints, planned: Ints) -> list[Change]:
    """Match closures to openings by least total distance; what is left over stands alone."""
    opened, closed = np.setdiff1d(planned, today), np.setdiff1d(today, planned)
    metres = cdist(coordinates(sites_by_id.loc[opened]), coordinates(sites_by_id.loc[closed]))
    rows, columns = linear_sum_assignment(metres)
    return [
        *map(Change, opened[rows].tolist(), closed[columns].tolist()),
        *(Change(site, None) for site in np.delete(opened, rows).tolist()),
        *(Change(None, site) for site in np.delete(closed, columns).tolist()),
    ]


def change_effects(
    sites_by_id: gpd.GeoDataFrame, reach: Reach, today: Entrant, new: Entrant, standard_min: float
) -> pd.DataFrame:
    """What today's layout gains or loses on the held-out incidents from one change alone."""
    rows, names, places = [], sites_by_id["name"], sites_by_id.geometry
    before, weight = reach.arrivals(today.staffed), reach.sample.weight
    for opened, closed in pair_changes(sites_by_id, today.site_ids, new.site_ids):
        moved = opened is not None and closed is not None
        row: dict[str, object] = {
            "change": "move" if moved else "close" if opened is None else "open"
        }
        for key, site in (("closed", closed), ("opened", opened)):
            row |= {f"{key}_site_id": site, key: None if site is None else names[site]}
        row["distance_m"] = round(places[opened].distance(places[closed])) if moved else None
        answering = opened if opened in new.staffed else None
        halves = {
            "": (answering, closed),
            "opening_": (answering, None),
            "closing_": (None, closed),
        }
        for prefix, change in halves.items():
            effect = _effect(before.first, reach.after(before, *change), weight, standard_min)
            row[f"{prefix}within_standard"], row[f"{prefix}mean_min"] = effect
        rows.append(row)
    whole = dict.fromkeys(["closed_site_id", "opened_site_id", "distance_m"], "Int64")
    return pd.DataFrame(rows).astype(whole) if rows else pd.DataFrame(columns=["change", *whole])


def _effect(
    before: Floats, after: Floats, weight: Floats, standard_min: float
) -> tuple[float, float]:
    """The change in the share on time, and in the mean minutes of those reached either way."""
    rows = np.flatnonzero(after != before)
    known = rows[np.isfinite(after[rows] + before[rows])]
    gained = (1.0 * (after[rows] <= standard_min) - (before[rows] <= standard_min)) @ weight[rows]
    added = (after[known] - before[known]) @ weight[known]
    reached = weight @ np.isfinite(after + before)
    return float(gained / weight.sum()), float(added / reached) if reached else np.nan
