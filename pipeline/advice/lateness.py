"""The chance that a free unit is late on a route, by which the solver places stations."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Floats
from pipeline.replay.behaviour import Behaviour, TravelTimeModel
from pipeline.replay.engine import median_trip_s
from pipeline.replay.standards import Standard

_TRIPS, _ROUTES = 4000, 400  # the trips drawn for a lateness curve, and its points
_LONGEST_ROUTE = 8  # as a multiple of the first unit's limit


@dataclass(frozen=True)
class LatenessCurve:
    """The chance that a free unit is late, which rises with the time of its route.

    Attributes:
        route_s: Route times in seconds, shape (points,).
        typical_s: The median trip on each, shape (points,).
        chance: The chance of being late on each, by the position of a criterion for a first unit.
    """

    route_s: Floats
    typical_s: Floats
    chance: dict[int, Floats]

    @classmethod
    def of(
        cls, behaviour: Behaviour, standard: Standard, unit_type: str, calls: pd.DataFrame
    ) -> Self:
        """Make the curves from the fitted processing, turnout and scatter.

        Args:
            behaviour: The fitted behaviour.
            standard: What counts as on time.
            unit_type: The type of the unit.
            calls: Calls with the mix of times, priorities and types that the curves are for, and
                with the position of each one's `criterion`.
        """
        model = behaviour.travel_model(unit_type)
        longest_s = max(criterion.limit_s for criterion in standard.measuring("first"))
        route_s = _LONGEST_ROUTE * longest_s * np.linspace(0, 1, _ROUTES) ** 2
        typical_s = np.array([median_trip_s(np.array(model.curve.row), route) for route in route_s])
        chance = {}
        for number, criterion in enumerate(standard.criteria):
            if criterion.measure == "first":
                own = calls[calls["criterion"] == number]
                seconds = _drawn_responses(
                    behaviour, standard, model, own if len(own) else calls, typical_s
                )
                chance[number] = np.maximum.accumulate((seconds > criterion.limit_s).mean(axis=1))
        return cls(route_s, typical_s, chance)

    def at_pace(self, route_s: Floats, pace: Floats) -> Floats:
        """Return the routes that take as long in a usual area as these do at their areas' paces."""
        if (pace == 1).all():
            return route_s
        typical_s = self.typical_s + 1e-6 * self.route_s  # which rises even if the curve is flat
        return np.asarray(
            np.interp(pace * np.interp(route_s, self.route_s, typical_s), typical_s, self.route_s)
        )

    def __call__(self, route_s: Floats, shares: dict[int, Floats]) -> Floats:
        """Return the chance of being late on routes whose calls the criteria divide in `shares`."""
        parts = [
            share * np.interp(route_s, self.route_s, self.chance[n]) for n, share in shares.items()
        ]
        return np.asarray(np.sum(parts, axis=0))


def _drawn_responses(
    behaviour: Behaviour,
    standard: Standard,
    model: TravelTimeModel,
    calls: pd.DataFrame,
    typical_s: Floats,
) -> Floats:
    """Draw responses on the standard's clock for trips of these medians, shape (medians, trips)."""
    random = np.random.default_rng(0)
    rows = calls.iloc[random.integers(len(calls), size=_TRIPS)]
    rows = rows.assign(hour=rows["time"].dt.hour).fillna({"call_type": "", "priority": ""})
    rank = (np.arange(_TRIPS) + 0.5) / _TRIPS
    pair, stretch = (rank * len(model.scatter)).astype(int), model.stretch_factor(ndtri(rank))
    before_travel_s = np.zeros(_TRIPS)
    if standard.clock != "travel":
        turnout_s = np.array(model.turnout_s)[pair] + model.turnout_effects.on(rows)
        before_travel_s += turnout_s.clip(0) * stretch
    if standard.clock == "call":
        values = behaviour.processing.values_for(rows)
        before_travel_s += values[np.arange(_TRIPS), random.integers(values.shape[1], size=_TRIPS)]
    typical, curve = typical_s[:, None], model.curve
    scatter = np.array(model.scatter)[pair] * (typical / curve.usual_s) ** -curve.calming
    travel_s = typical * stretch * np.exp(model.travel_effects.on(rows) + scatter.clip(max=10))
    return np.asarray(before_travel_s + travel_s)
