"""The model's tables from plain arrays, for people who have their own matrices."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.uncertainty import Spread


def tables_from_arrays(
    demand: ArrayLike, minutes: ArrayLike, existing: ArrayLike | None = None
) -> dict[str, pd.DataFrame]:
    """Keyword arguments for `solve`; cells and sites are numbered from 0.

    `demand` is cells, or cells x months. `minutes` is cells x sites, or cells x sites x periods,
    with NaN or infinity where a site cannot serve a cell. `existing` is one flag a site.
    """
    calls, times = np.asarray(demand, dtype=float), np.asarray(minutes, dtype=float)
    if calls.ndim not in (1, 2) or times.ndim not in (2, 3) or len(calls) != len(times):
        raise InputError(
            "demand must be cells (x months) and minutes cells x sites (x periods), with the "
            f"same cells; their shapes are {calls.shape} and {times.shape}."
        )
    calls, times = calls.reshape(len(calls), -1), np.atleast_3d(times)
    flags = np.zeros(times.shape[1], bool) if existing is None else np.asarray(existing)
    if flags.shape != times.shape[1:2]:
        raise InputError(f"existing needs one flag for each of the {times.shape[1]} sites.")
    if not np.isfinite(calls).all():
        cell = np.argwhere(~np.isfinite(calls))[0, 0]
        raise InputError(f"demand is not a finite number in cell {cell}; give 0 for no calls.")
    times = np.where(np.isposinf(times), np.nan, times)
    cell, site = np.nonzero(~np.isnan(times).all(axis=2))
    trips = times[cell, site]
    pair, period = np.nonzero(~np.isnan(trips))
    sampled, month = np.indices(calls.shape).reshape(2, -1)
    tables = {
        "sites": {"site_id": np.arange(len(flags)), "existing": flags},
        "demand": {"cell_id": np.arange(len(calls))} | Spread.of(calls).columns(),
        "travel": {"cell_id": cell, "site_id": site} | Spread.of(trips).columns(),
        "demand_samples": {"cell_id": sampled, "month": month, "demand": calls.ravel()},
        "travel_samples": {
            "cell_id": cell[pair],
            "site_id": site[pair],
            "period": period,
            "minutes": trips[pair, period],
        },
    }
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}
