"""The chance that a free unit is late, as the route's time grows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Floats
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.engine import typical_s
from pipeline.replay.standard import Standard

_TRIPS, _ROUTES = 4000, 400
_LONGEST = 8  # times the limit


@dataclass(frozen=True)
class Lateness:
    """A rising curve, from the fitted processing, turnout and scatter."""

    route_s: Floats
    chance: Floats

    @classmethod
    def of(
        cls, behaviour: Behaviour, standard: Standard, unit_type: str, calls: pd.DataFrame
    ) -> Self:
        """For calls with the times, priorities and types of these."""
        law, random = behaviour.law(unit_type), np.random.default_rng(0)
        rows = calls.iloc[random.integers(len(calls), size=_TRIPS)]
        rows = rows.assign(hour=rows["time"].dt.hour).fillna({"call_type": "", "priority": ""})
        rank = (np.arange(_TRIPS) + 0.5) / _TRIPS
        pair, stretch = (rank * len(law.scatter)).astype(int), law.stretched(ndtri(rank))
        before = np.zeros(_TRIPS)
        if standard.clock != "travel":
            before += (np.array(law.turnout_s)[pair] + law.turnout_effects.on(rows)).clip(
                0
            ) * stretch
        if standard.clock == "call":
            values = behaviour.processing.values_for(rows)
            before += values[np.arange(_TRIPS), random.integers(values.shape[1], size=_TRIPS)]
        route_s = _LONGEST * standard.first_s * np.linspace(0, 1, _ROUTES) ** 2
        typical = np.array([typical_s(np.array(law.curve.row), own) for own in route_s])[:, None]
        scatter = np.array(law.scatter)[pair] * (typical / law.curve.usual_s) ** -law.curve.calming
        travel = typical * stretch * np.exp(law.travel_effects.on(rows) + scatter.clip(max=10))
        return cls(
            route_s, np.maximum.accumulate((before + travel > standard.first_s).mean(axis=1))
        )

    def __call__(self, route_s: Floats) -> Floats:
        """For routes of any shape."""
        return np.asarray(np.interp(route_s, self.route_s, self.chance))
