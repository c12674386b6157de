"""Guess the gain of every step at once, so that only the likeliest need a trial.

Units are taken to be free independently of each other, as in the maximum expected covering model.
With c_u the chance on time from unit u and a_u the chance that it is available, a call's chance is

    the integral over x from 0 to 1 of  1 - prod_{u: c_u > x} (1 - a_u).

Cut into a few levels of x, the gain of moving any units to any site is one matrix product.
"""

from collections import defaultdict

import numpy as np

from pipeline.advice.estimate import Estimator
from pipeline.advice.steps import (
    Arrangement,
    Kind,
    Offer,
    StepTable,
)
from pipeline.arrays import Floats, Ints
from pipeline.inputs.names import POSTED
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.fleet import DOWNTIME, NO_ANSWER, Unit, share_on_duty

_MOST_CALLS, _LEVELS = 2500, 10
_MOST_AVAILABLE = 0.98  # so that any unit's factor can be divided out again
_PART_TIME_SHARE = 0.6  # of the calls, which come in the peak hours
_DISTRICTS_WATCHED = 2  # of those that lose most when some units leave
_SAFE_PART, _EXCESS_WEIGHT = 0.7, 5  # of the limit on a district; a loss past it counts so often


class Screen:
    """Ranks steps roughly, on a sample of the training calls."""

    def __init__(self, estimator: Estimator, behaviour: Behaviour, district: Ints) -> None:
        """Take each site's chances and the units' load, and the district of each call."""
        judged = np.flatnonzero(estimator.weight)
        calls = judged[np.linspace(0, len(judged) - 1, min(len(judged), _MOST_CALLS)).astype(int)]
        calls = calls[np.argsort(district[calls], kind="stable")]
        self._starts = _LEVELS * np.unique(district[calls], return_index=True)[1]
        chances = estimator.free_chances(calls)
        levels = np.empty((*chances.shape, _LEVELS), dtype=np.float32)
        for level in range(_LEVELS):
            levels[..., level] = (_LEVELS * chances - level).clip(0, 1)
        self._reaches = levels.reshape(len(levels), -1)
        self._estimator, self._behaviour, self._calls = estimator, behaviour, calls
        self._free = float(np.clip(1 - estimator.share_found_busy(), 0.2, _MOST_AVAILABLE))

    def gains(
        self, offer: Offer, rows: Ints, now: Arrangement, day_weights: Floats | None
    ) -> Floats:
        """Return a guess of each step's gain, in no fixed unit, shape (rows,).

        Args:
            offer: The steps on offer.
            rows: The positions of those that name only what is there.
            now: The department from which each step is taken.
            day_weights: How often each day counts, or None for once.
        """
        estimator, steps = self._estimator, StepTable._make(column[rows] for column in offer.table)
        kind = steps.kind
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
        weight = np.repeat(weight, _LEVELS).astype(np.float32)
        missed = fails.prod(axis=0) * weight

        # Each row is for some units that leave their place: none, one, or a station's.
        at_site = defaultdict[int, tuple[int, ...]](tuple)
        for number, unit in enumerate(units):
            at_site[unit.site_id] += (number,)
        groups = list(dict.fromkeys([(), *((n,) for n in range(len(units))), *at_site.values()]))
        row_of = {group: row for row, group in enumerate(groups)}
        without = np.array([missed / fails[list(group)].prod(axis=0) for group in groups])
        strength = np.array([1 - (1 - available[list(group)]).prod() for group in groups])
        strength[0] = self._free * (1 - self._behaviour.usual_downtime)
        row_of_unit = {unit.name: number + 1 for number, unit in enumerate(units)}
        of_unit = np.array([row_of_unit.get(name, 0) for name in offer.names])[steps.name]
        stations, station = np.unique(steps.station, return_inverse=True)
        stands_at = [now.sites.get(key, POSTED) for key in stations.tolist()]
        of_station = np.array([row_of[at_site[key]] for key in stands_at])[station]
        row = np.where(np.isin(kind, (Kind.MOVE, Kind.CLOSE, Kind.STAFF)), of_station, of_unit)

        loss = (without.sum(axis=1) - missed.sum())[row]
        site = np.where(steps.site == POSTED, np.array(stands_at)[station], steps.site)
        arrives = (site != POSTED) & (kind != Kind.CLOSE)
        arrives &= (row > 0) | (kind != Kind.MOVE)
        column = estimator.columns(site.tolist())
        regained = (without @ self._reaches.T)[row, column]
        gain = arrives * np.where(kind == Kind.STAFF, 1, strength[row]) * regained - loss
        most_points = offer.limits.district_loss_points
        if most_points is not None and offer.budget >= 0 and len(weight):
            allowed = _SAFE_PART * most_points / 100 * np.add.reduceat(weight, self._starts)
            excess = self._excess_losses(without, missed, strength, allowed)
            gain -= _EXCESS_WEIGHT * excess[row, column] * (kind != Kind.STAFF)
        return np.asarray(gain * np.where(steps.part_time, _PART_TIME_SHARE, 1))

    def _excess_losses(
        self, without: Floats, missed: Floats, strength: Floats, allowed: Floats
    ) -> Floats:
        """Return the loss past what is `allowed` if a group goes to a site: (groups, sites).

        Args:
            without: The weight that is missed at each call and level without each group of units.
            missed: The same with all of them.
            strength: The chance that some unit of each group is available.
            allowed: The loss that each district may have.
        """
        over = np.add.reduceat(without - missed, self._starts, axis=1) - allowed
        bounds, excess = [*self._starts, len(missed)], np.zeros((len(without), len(self._reaches)))
        for group, worst in enumerate(np.argsort(-over, axis=1)[:, :_DISTRICTS_WATCHED]):
            for district in worst[over[group, worst] > 0]:
                own = slice(bounds[district], bounds[district + 1])
                regained = strength[group] * (self._reaches[:, own] @ without[group, own])
                excess[group] += (over[group, district] - regained).clip(0)
        return excess

    def _availability(self, unit: Unit) -> float:
        week = self._behaviour.week(unit)
        answers = ((1 - week[:, NO_ANSWER]) * (1 - week[:, DOWNTIME])).mean()
        return float(self._free * answers * share_on_duty(unit))
