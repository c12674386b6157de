"""Guess the gain of every step at once, so that only the likely ones need an estimate.

Units are taken to be free independently of each other, as in the maximum expected covering model.
With c_u the chance on time from unit u and a_u the chance that it is available, a call's chance is

    the integral over x from 0 to 1 of  1 - prod_{u: c_u > x} (1 - a_u).

Cut into a few levels of x, the gain of moving any units to any site is one matrix product.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from pipeline.advice.search.estimate import Estimator
from pipeline.advice.search.steps import Arrangement, Kind
from pipeline.arrays import Floats
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.engine import DOWNTIME, NO_ANSWER
from pipeline.replay.fleet import POSTED, Unit, share_on_duty

_MOST_CALLS, _LEVELS = 2500, 10
_MOST_AVAILABLE = 0.98  # so that any unit's factor can be divided out again
_PART_TIME_SHARE = 0.6  # of the calls, which come in the peak hours


class Screen:
    """Ranks steps roughly, on a sample of the training calls."""

    def __init__(self, estimator: Estimator, behaviour: Behaviour) -> None:
        """Take each site's chances and the units' load from `estimator`."""
        judged = np.flatnonzero(estimator.weight)
        calls = judged[np.linspace(0, len(judged) - 1, min(len(judged), _MOST_CALLS)).astype(int)]
        chances = estimator.free_chances(calls)
        levels = np.empty((*chances.shape, _LEVELS), dtype=np.float32)
        for level in range(_LEVELS):
            levels[..., level] = (_LEVELS * chances - level).clip(0, 1)
        self._reaches = levels.reshape(len(levels), -1)
        self._estimator, self._behaviour, self._calls = estimator, behaviour, calls
        self._free = float(np.clip(1 - estimator.share_found_busy(), 0.2, _MOST_AVAILABLE))

    def gains(self, steps: pd.DataFrame, now: Arrangement, day_weights: Floats | None) -> Floats:
        """Return a guess of each step's gain, in no fixed unit, shape (steps,).

        Args:
            steps: Rows of `Offer.table` that name only what is there.
            now: The department from which each step is taken.
            day_weights: How often each day counts, or None for once.
        """
        estimator, kind = self._estimator, steps["kind"].to_numpy()
        units = [
            unit
            for unit in (*now.fleet, *self._behaviour.neighbours)
            if unit.type in estimator.unit_types and unit.site_id != POSTED
        ]
        available = np.array(list(map(self._availability, units)), dtype=np.float32)
        columns = estimator.columns([unit.site_id for unit in units])
        fails = 1 - available[:, None] * self._reaches[columns]
        weight = estimator.weight[self._calls]
        if day_weights is not None:
            weight = weight * day_weights[estimator.day[self._calls]]
        missed = fails.prod(axis=0) * np.repeat(weight, _LEVELS).astype(np.float32)

        # Each row is for some units that leave their place: none, one, or a station's.
        at_site = defaultdict[int, tuple[int, ...]](tuple)
        for number, unit in enumerate(units):
            at_site[unit.site_id] += (number,)
        groups = list(dict.fromkeys([(), *((n,) for n in range(len(units))), *at_site.values()]))
        row_of = {group: row for row, group in enumerate(groups)}
        without = np.array([missed / fails[list(group)].prod(axis=0) for group in groups])
        strength = np.array([1 - (1 - available[list(group)]).prod() for group in groups])
        strength[0] = self._free * (1 - self._behaviour.usual_downtime)
        of_unit = steps["name"].map({unit.name: n + 1 for n, unit in enumerate(units)})
        of_station = steps["station"].map({k: row_of[at_site[v]] for k, v in now.sites.items()})
        row = of_unit.mask(np.isin(kind, (Kind.MOVE, Kind.CLOSE, Kind.STAFF)), of_station)
        row = row.fillna(0).to_numpy(int)

        loss = (without.sum(axis=1) - missed.sum())[row]
        site = steps["site"].mask(steps["site"] == POSTED, steps["station"].map(now.sites))
        arrives = site.notna().to_numpy() & (kind != Kind.CLOSE)
        arrives &= (row > 0) | (kind != Kind.MOVE)
        regained = (without @ self._reaches.T)[row, estimator.columns(site.fillna(POSTED))]
        gain = arrives * np.where(kind == Kind.STAFF, 1, strength[row]) * regained - loss
        return np.asarray(gain * np.where(steps["part_time"], _PART_TIME_SHARE, 1))

    def _availability(self, unit: Unit) -> float:
        week = self._behaviour.week(unit)
        answers = ((1 - week[:, NO_ANSWER]) * (1 - week[:, DOWNTIME])).mean()
        return float(self._free * answers * share_on_duty(unit))
