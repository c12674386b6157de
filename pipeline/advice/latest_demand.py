"""Give the search the latest demand, without showing it the calls on which its advice is judged.

A search that saw those calls would fit their chance, and its gain on them would be flattered. So it
takes the training calls, and learns from the latest only the totals of those squares whose share of
the calls has changed beyond chance. A square that has more than doubled may have new streets, so
there it takes the latest calls themselves.
"""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats
from pipeline.inputs.incidents.dispatch_log import DispatchLog, sort_by_time
from pipeline.model.evaluation.intervals import differ_beyond_chance
from pipeline.replay.calls import recent_calls
from pipeline.replay.replay import CallSample
from pipeline.replay.settings import ReplaySettings

_SIDES_M = (1500, 3000, 6000)  # slow growth shows only in a large square
_NEW_GROUND = 2  # a square's latest calls, as a multiple of those expected


def search_calls(training: DispatchLog, latest: CallSample, settings: ReplaySettings) -> CallSample:
    """Return the recent training calls, each with the `weight` of latest calls that it stands for.

    Args:
        training: The training calls.
        latest: The calls on which the advice is judged. They may be the training calls.
        settings: The replay's settings.
    """
    recent = recent_calls(sort_by_time(training, settings.seed, settings.other_calls)).calls
    calls, sent = training.calls[training.calls["row"].isin(recent["row"])], training.sent
    new = latest.log.calls[latest.log.calls["planned"] & latest.after_training]
    if new.empty or not calls["planned"].any():
        return CallSample(training.subset(calls.assign(weight=1.0)), False, "the training calls")
    both = pd.concat([calls, new], ignore_index=True)
    is_latest, planned = both.index >= len(calls), both["planned"].to_numpy(bool)
    weight = np.zeros(len(both))
    weight[planned] = demand_weights(both.loc[planned, ["x", "y"]].to_numpy(), is_latest[planned])
    log = DispatchLog(both, pd.concat([sent, latest.log.sent]))
    chosen = both.assign(weight=weight)[~is_latest | (weight > 0)]
    return CallSample(log.subset(chosen), False, "the training calls", latest.days)


def demand_weights(xy: Floats, is_latest: Bools) -> Floats:
    """Return each call's weight, shape (calls,). They sum to the number of latest calls.

    Args:
        xy: The positions of the earlier and the latest calls, in metres, shape (calls, 2).
        is_latest: Which are the latest.
    """
    weight, is_usual = np.zeros(len(xy)), np.ones(len(xy), dtype=bool)
    for side_m in _SIDES_M:
        rows = np.flatnonzero(is_usual)
        square = np.unique(xy[rows] // side_m, axis=0, return_inverse=True)[1].ravel()
        new, old = (
            np.bincount(square, side[rows]).astype(float) for side in (is_latest, ~is_latest)
        )
        differs = np.zeros(len(new), dtype=bool)
        for _ in range(2):  # or a new suburb would make all the other squares seem to have shrunk
            usual = new[~differs].sum() / max((new + old)[~differs].sum(), 1)
            differs = differ_beyond_chance(new / (new + old), np.full(len(new), usual), new + old)
        if differs.all() or not old[~differs].any():
            differs[:] = True
        is_new_ground = new * (1 - usual) > _NEW_GROUND * old * usual
        of_earlier = np.where(is_new_ground, 0, new / old.clip(1))
        own = np.where(is_latest[rows], is_new_ground[square], of_earlier[square])
        weight[rows], is_usual[rows] = own * differs[square], ~differs[square]
        if not is_usual.any():
            return weight
    earlier = is_usual & ~is_latest
    weight[earlier] = (is_usual & is_latest).sum() / earlier.sum()
    return weight


def has_shifted(log: DispatchLog) -> bool:
    """Return whether the weights of a log from `search_calls` move any of the demand."""
    return bool(log.calls.loc[log.calls["planned"], "weight"].nunique() > 1)
