"""The chance that a unit is late, by which the solver and the search for units rank their choices.

It is counted from the same fitted pairs of turnout and scatter that the replay draws. No such
chance is shown as a result.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from pipeline.arrays import Floats
from pipeline.replay.behaviour import Behaviour, TravelCurve, TravelTimeModel
from pipeline.replay.standards import Standard

_MULTIPLES = 2.0 ** np.linspace(-4, 3, 29)  # of the usual turnout
_TRIP_POINTS, _SPARE_POINTS = 96, 200
_LONGEST_TRIP, _MOST_SPARE = 6, 2  # as multiples of the longest limit
_CALLS_DRAWN = 2000  # for a lateness curve


@dataclass(frozen=True)
class OnTimeTable:
    """The chance that one type of unit turns out and arrives within some seconds.

    Attributes:
        chance: By the multiple of the usual turnout, the median trip and those seconds.
        limit_s: The longest limit for a first unit, which sets the table's range.
    """

    chance: Floats
    limit_s: float

    @classmethod
    def of(cls, model: TravelTimeModel, standard: Standard) -> Self:
        """Count the fitted pairs of turnout and scatter that are quick enough."""
        limit_s = max(criterion.limit_s for criterion in standard.measuring("first"))
        pairs, curve, stretch = len(model.scatter), model.curve, model.stretch_of_pairs
        trip_s = _trips_s(limit_s).clip(1e-3)[:, None]
        scatter = np.array(model.scatter) * (trip_s / curve.usual_s) ** -curve.calming
        # The turnout and the travel of each pair, in steps of the seconds to spare.
        steps = stretch * (_SPARE_POINTS - 1) / (_MOST_SPARE * limit_s)
        turnout = np.clip(model.turnout_s, 0, None) * steps
        if standard.clock == "travel":
            turnout = np.zeros(pairs)
        travel = trip_s * np.exp(scatter.clip(max=10)) * steps
        chance = np.empty((len(_MULTIPLES), _TRIP_POINTS, _SPARE_POINTS))
        first_bins = np.arange(_TRIP_POINTS)[:, None] * (_SPARE_POINTS + 1)
        for number, multiple in enumerate(_MULTIPLES):
            point = np.ceil(multiple * turnout + travel).clip(max=_SPARE_POINTS).astype(int)
            bins = (first_bins + point).ravel()
            counts = np.bincount(bins, minlength=_TRIP_POINTS * (_SPARE_POINTS + 1))
            chance[number] = counts.reshape(_TRIP_POINTS, -1)[:, :-1].cumsum(axis=1) / pairs
        return cls(chance, limit_s)

    def __call__(self, multiple: Floats, trip_s: Floats, pace: Floats, spare_s: Floats) -> Floats:
        """Return the chance of being on time. The arguments broadcast.

        Args:
            multiple: The unit's turnout, as a multiple of the usual one.
            trip_s: The median seconds of its trip, at the usual pace.
            pace: The multiplier on that, for the call's hour, type and place.
            spare_s: The seconds of the limit that are left for the two.
        """
        # A slower trip is as likely to be late as a usual one with everything else scaled down.
        multiple, spare_s = multiple / pace, spare_s / pace
        trip = _trip_position(trip_s, self.limit_s)
        positions = np.broadcast_arrays(
            np.log(multiple.clip(1e-3) / _MULTIPLES[0]) / np.log(_MULTIPLES[1] / _MULTIPLES[0]),
            trip,
            spare_s / (_MOST_SPARE * self.limit_s) * (_SPARE_POINTS - 1),
        )
        chance = map_coordinates(self.chance, positions, order=1, mode="nearest")
        return np.where(trip < _TRIP_POINTS - 1, chance, 0)


@dataclass(frozen=True)
class LatenessCurve:
    """The chance that a free, usual unit is late: an `OnTimeTable` averaged over some calls.

    Attributes:
        curve: The median trip on each route.
        limit_s: The table's limit, which sets the trips at which `chance` is given.
        chance: The chance of being late on each, by the position of a criterion for a first unit.
    """

    curve: TravelCurve
    limit_s: float
    chance: dict[int, Floats]

    @classmethod
    def of(
        cls, behaviour: Behaviour, standard: Standard, unit_type: str, calls: pd.DataFrame
    ) -> Self:
        """Make a curve for each criterion for a first unit.

        Args:
            behaviour: The fitted behaviour.
            standard: What counts as on time.
            unit_type: The type of the unit.
            calls: Calls with the mix of times, priorities and types that the curves are for, and
                with the position of each one's `criterion`.
        """
        model = behaviour.travel_model(unit_type)
        table, chance = OnTimeTable.of(model, standard), {}
        # No trip is shorter, and below that the fitted scatter would grow without bound.
        trip_s = _trips_s(table.limit_s).clip(model.curve.fixed_s)[:, None]
        for number, criterion in enumerate(standard.criteria):
            if criterion.measure == "first":
                own = calls[calls["criterion"] == number]
                pace, delay_s = _call_effects(
                    behaviour, standard, model, own if len(own) else calls
                )
                on_time = table(np.ones(1), trip_s, pace, criterion.limit_s - delay_s)
                chance[number] = np.maximum.accumulate(1 - on_time.mean(axis=1))
        return cls(model.curve, table.limit_s, chance)

    def __call__(
        self, route_s: Floats, shares: dict[int, Floats], pace: Floats | float = 1.0
    ) -> Floats:
        """Return the chance of being late on some routes.

        Args:
            route_s: The seconds of each route.
            shares: The share of its calls that each criterion judges.
            pace: The multiplier on the travel time to its end, for the area.
        """
        position = _trip_position(self.curve.median_s(route_s.clip(0)) * pace, self.limit_s)
        below = position.astype(int).clip(max=_TRIP_POINTS - 2)
        late = np.zeros(position.shape)
        for number, share in shares.items():
            chance = self.chance[number]
            late += share * (chance[below] + (position - below) * np.diff(chance)[below])
        return late


def _trips_s(limit_s: float) -> Floats:
    """Return the median trips at which a table is given. They are closest where trips are short."""
    return _LONGEST_TRIP * limit_s * np.linspace(0, 1, _TRIP_POINTS) ** 2


def _trip_position(trip_s: Floats, limit_s: float) -> Floats:
    """Return where some trips fall among `_trips_s`, from 0 to the position of the last."""
    share_of_longest = (trip_s / (_LONGEST_TRIP * limit_s)).clip(0, 1)
    return np.asarray(np.sqrt(share_of_longest) * (_TRIP_POINTS - 1))


def _call_effects(
    behaviour: Behaviour, standard: Standard, model: TravelTimeModel, calls: pd.DataFrame
) -> tuple[Floats, Floats]:
    """Draw some calls, and return each one's pace and the seconds that it adds to the clock."""
    random = np.random.default_rng(0)
    rows = calls.iloc[random.integers(len(calls), size=_CALLS_DRAWN)]
    rows = rows.assign(hour=rows["time"].dt.hour).fillna({"call_type": "", "priority": ""})
    delay_s = np.zeros(len(rows))
    if standard.clock != "travel":
        delay_s += model.turnout_effects.on(rows) * model.stretch_of_pairs.mean()
    if standard.clock == "call":
        values, row = behaviour.processing.values_for(rows), np.arange(len(rows))
        delay_s += values[row, row % values.shape[1]]
    return np.exp(model.travel_effects.on(rows)), delay_s
