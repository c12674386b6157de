"""Fit how much slower or quicker than their routes suggest the trips to each area are.

Hills, traffic and missing streets make some areas slow whichever station answers. A square's effect
is the mean residual of the trips in and around it, drawn toward zero where they are few. Effects
are kept only if they predict trips that were left out of their fit.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from pipeline.arrays import Floats
from pipeline.replay.behaviour import AreaEffects

_SIDES_M = (250.0, 500.0, 1000.0)
_MOST_SQUARES = 1_000_000
_FOLDS = 5
_SHRINKAGE_TRIPS = 3  # a square with this many trips has its effect shrunk by half
_CLIP_DEVIATIONS = 2.2  # in median absolute deviations, so that no one trip sways a square
_STANDARD_ERRORS = 2.5  # above the usual 2, since the best of three sizes is tested
_SMALLEST_EFFECT = 0.005
_MARGIN = 4  # squares, past which a trip has no weight


def fit_area_effects(trips: pd.DataFrame, residual: Floats) -> tuple[AreaEffects | None, Floats]:
    """Fit the areas' effects, if they predict better than none by more than chance.

    The trips are cut into five stretches of time, and each is predicted from the other four.

    Args:
        trips: A table with call (which rises with time), x and y.
        residual: Each trip's log travel time less what the rest of the model gives, shape (trips,).

    Returns:
        The effects or None, and each trip's effect as the other stretches predict it. What that
        leaves is the true scatter, which the effects of all the trips would understate.
    """
    xy, call = trips[["x", "y"]].to_numpy(float), trips["call"].to_numpy()
    centred = residual - np.median(residual)
    bound = _CLIP_DEVIATIONS * np.median(np.abs(centred))
    clipped = centred.clip(-bound, bound) - centred.clip(-bound, bound).mean()
    fold = np.searchsorted(np.quantile(call, np.arange(1, _FOLDS) / _FOLDS), call)
    predicted = {}
    for side_m in _SIDES_M:
        if np.prod(np.ptp(xy, axis=0) / side_m + 1) <= _MOST_SQUARES:
            predicted[side_m] = np.zeros(len(xy))
            for left_out in (fold == number for number in np.unique(fold)):
                if not left_out.all():
                    effects = _smoothed(xy[~left_out], clipped[~left_out], side_m)
                    predicted[side_m][left_out] = effects.at(xy[left_out])
    if predicted:
        side_m = min(predicted, key=lambda side: np.abs(centred - predicted[side]).mean())
        gain = np.abs(centred) - np.abs(centred - predicted[side_m])
        by_call = np.bincount(call, gain - gain.mean())  # the trips to one call err together
        if gain.sum() > _STANDARD_ERRORS * np.sqrt(by_call @ by_call):
            error_saved = round(float(gain.sum() / np.abs(centred).sum()), 4)
            effects = _smoothed(xy, clipped, side_m).model_copy(update={"error_saved": error_saved})
            return effects, predicted[side_m]
    return None, np.zeros(len(xy))


def _smoothed(xy: Floats, residual: Floats, side_m: float) -> AreaEffects:
    """Return each square's shrunken mean residual, with a Gaussian weight on its neighbours."""
    square = (xy // side_m).astype(int)
    corner = square.min(axis=0) - _MARGIN
    totals = np.zeros((2, *(square.max(axis=0) - corner + _MARGIN + 1)))
    np.add.at(totals[0], tuple((square - corner).T), residual)
    np.add.at(totals[1], tuple((square - corner).T), 1)
    # The factor gives a trip a weight of 1 in its own square.
    sums, counts = 2 * np.pi * gaussian_filter(totals, (0, 1, 1), mode="constant")
    effect = sums / (counts + _SHRINKAGE_TRIPS)
    kept = np.abs(effect) >= _SMALLEST_EFFECT
    columns, rows = (np.argwhere(kept) + corner).T.tolist()
    return AreaEffects(
        side_m=side_m, columns=columns, rows=rows, effects=effect[kept].round(3).tolist()
    )
