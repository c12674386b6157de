"""Join the periods' travel times into one table, and summarise each pair's times."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.uncertainty import AmbiguitySet

PAIR = ["cell_id", "site_id"]
_ROWS_AT_ONCE = 500_000


def align_periods(
    periods: dict[str, pd.DataFrame], missing: str, cutoff_min: float | None
) -> tuple[pd.DataFrame, int]:
    """Join the periods' travel times into one table.

    Args:
        periods: Each period's table of cell_id, site_id and minutes, by name.
        missing: What to do with a pair that some periods lack: "drop" it, or "fill" it in from the
            other periods.
        cutoff_min: The cut-off that the tables were made with, if any. No filled time is below it.

    Returns:
        A table of cell_id, site_id and a column of minutes for each period, sorted by the ids; and
        the number of pairs that some period lacked.

    Raises:
        InputError: No pair is left.
    """
    keys = [
        (table["cell_id"].to_numpy() << 32) + table["site_id"].to_numpy()
        for table in periods.values()
    ]
    if all(np.array_equal(key, keys[0]) for key in keys) and (np.diff(keys[0]) > 0).all():
        pairs = keys[0]
        minutes = np.array([table["minutes"] for table in periods.values()], dtype=float).T
    else:
        pairs = np.sort(np.concatenate(keys))
        pairs = pairs[np.diff(pairs, prepend=pairs[:1] - 1) != 0]
        minutes = np.full((len(pairs), len(periods)), np.nan)
        for column, (key, table) in enumerate(zip(keys, periods.values(), strict=True)):
            minutes[np.searchsorted(pairs, key), column] = table["minutes"]
    partial = np.isnan(minutes).any(axis=1)
    if missing == "drop":
        pairs, minutes = pairs[~partial], minutes[~partial]
    elif partial.any():
        minutes[partial] = _impute_missing(minutes[partial], minutes[~partial], cutoff_min)
    if not len(pairs):
        raise InputError(
            "No cell has a site within the cut-off, or no pair has a travel time in every period. "
            "Raise travel.cutoff_min, or check the travel provider."
        )
    ids = {"cell_id": pairs >> 32, "site_id": pairs & 0xFFFFFFFF}
    columns = ids | dict(zip(periods, minutes.T, strict=True))
    return pd.DataFrame(columns, copy=False), int(partial.sum())


def _impute_missing(partial: Floats, complete: Floats, cutoff_min: float | None) -> Floats:
    """Fill in missing times from a pair's other periods, scaled as on the complete pairs."""
    period_scale = complete.sum(axis=0) if complete.sum(axis=0).all() else np.ones(partial.shape[1])
    estimate = np.nanmean(partial / period_scale, axis=1, keepdims=True) * period_scale
    # With a cut-off, a missing time is most likely one that was past it.
    return np.where(np.isnan(partial), np.maximum(estimate, cutoff_min or 0), partial)


def summarise_pairs(aligned: pd.DataFrame, scatter: Sequence[float] = (1.0,)) -> pd.DataFrame:
    """Summarise each pair's travel times over the periods.

    Args:
        aligned: The table from `align_periods`.
        scatter: Equally likely multipliers. Each period's time counts once with each of them.

    Returns:
        A table of cell_id, site_id, and the min, max, mean and mad (mean absolute deviation) of the
        minutes.
    """
    minutes, parts = aligned.drop(columns=PAIR).to_numpy(), []
    for start in range(0, len(minutes), _ROWS_AT_ONCE):
        block = minutes[start : start + _ROWS_AT_ONCE]
        samples = np.hstack([block * multiplier for multiplier in scatter])
        parts.append(pd.DataFrame(AmbiguitySet.from_samples(samples).columns()))
    return pd.concat([aligned[PAIR], pd.concat(parts, ignore_index=True)], axis=1)


def as_samples(aligned: pd.DataFrame, scatter: Sequence[float] = (1.0,)) -> pd.DataFrame:
    """Return the travel times as the long table of samples that the stochastic model takes.

    Args:
        aligned: The table from `align_periods`.
        scatter: Equally likely multipliers. Each period gives one sample with each of them.

    Returns:
        A table of cell_id, site_id, period (the sample's number) and minutes.
    """
    minutes = aligned.drop(columns=PAIR).to_numpy()
    samples = np.hstack([minutes * multiplier for multiplier in scatter])
    ids = {key: np.repeat(aligned[key].to_numpy(), samples.shape[1]) for key in PAIR}
    period = np.tile(np.arange(samples.shape[1]), len(samples))
    return pd.DataFrame(ids | {"period": period, "minutes": samples.ravel()})
