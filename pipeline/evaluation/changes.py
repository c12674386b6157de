"""Each opened, closed or moved station on its own."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pipeline.arrays import Ints
from pipeline.evaluation.reach import Reach
from pipeline.network.snapping import coordinates

Change = tuple[int | None, int | None]  # the site opened and the site closed


def pair_changes(sites: pd.DataFrame, today: Ints, planned: Ints) -> list[Change]:
    """Match closures to openings by least total distance; what is left over stands alone."""
    opened, closed, xy = (
        np.setdiff1d(planned, today),
        np.setdiff1d(today, planned),
        coordinates(sites),
    )
    rows, columns = linear_sum_assignment(cdist(xy[opened], xy[closed]))
    return [
        *zip(opened[rows].tolist(), closed[columns].tolist(), strict=True),
        *((site, None) for site in np.delete(opened, rows).tolist()),
        *((None, site) for site in np.delete(closed, columns).tolist()),
    ]


def change_effects(
    changes: list[Change], sites: pd.DataFrame, reach: Reach, today: Ints, standard: float
) -> pd.DataFrame:
    """What today's layout gains or loses on the held-out incidents from one change alone."""
    rows, xy = [], coordinates(sites)
    before = reach.arrivals(today)

    def effect(opened: int | None, closed: int | None) -> tuple[float, float]:
        after = reach.after(before, opened, closed)
        known = np.isfinite(after + before.first)
        gained = 1.0 * (after <= standard) - (before.first <= standard)
        saved = (
            (after[known] - before.first[known]) @ reach.weight[known] / reach.weight[known].sum()
        )
        return float(np.average(gained, weights=reach.weight)), float(saved)

    for opened, closed in changes:
        moved = opened is not None and closed is not None
        row: dict[str, object] = {
            "change": "move" if moved else "close" if opened is None else "open"
        }
        for key, site in (("closed", closed), ("opened", opened)):
            row |= {f"{key}_site_id": site, key: None if site is None else sites["name"][site]}
        row["distance_m"] = round(float(np.hypot(*(xy[opened] - xy[closed])))) if moved else None
        for prefix, change in (
            ("", (opened, closed)),
            ("opening_", (opened, None)),
            ("closing_", (None, closed)),
        ):
            row[f"{prefix}within_standard"], row[f"{prefix}mean_min"] = effect(*change)
        rows.append(row)
    whole = dict.fromkeys(["closed_site_id", "opened_site_id", "distance_m"], "Int64")
    return pd.DataFrame(rows).astype(whole) if rows else pd.DataFrame(columns=["change", *whole])
