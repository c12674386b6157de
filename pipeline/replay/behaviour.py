"""The content of behaviour.json: all that the replay learns from the training calls."""

from typing import Self

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.replay.fleet import Unit, main_type
from pipeline.stored import Stored

_FEWEST_TO_FIT = 10
BEHAVIOUR_FORMAT = 1
OTHER_TYPES = ""
FEWEST_TIMES = 50  # recorded times, to fit anything to
_MAX_NORMAL_SCORE = 2.3


class QuantileGroup(Stored):
    """Equally likely values, each the mean of a slice of the sorted records."""

    labels: list[str]
    count: int
    values: list[float]


class EmpiricalDistribution(Stored):
    """A group for all records, and one for each first label, first two labels and so on."""

    by: list[str]
    groups: list[QuantileGroup]

    @classmethod
    def fit(
        cls, rows: pd.DataFrame, by: list[str], values: pd.Series, default: float, size: int = 50
    ) -> Self:
        """From the `values` that are not NaN; with hardly any, the constant `otherwise`."""
        known = rows[by].assign(value=values).dropna(subset="value")
        if len(known) < _FEWEST_TO_FIT:
            return cls(by=by, groups=[QuantileGroup(labels=[], count=0, values=[default] * size)])
        groups = [_quantile_group((), known["value"], size)]
        for depth in range(1, len(by) + 1):
            parts = known.groupby(by[:depth])["value"]
            groups += [
                _quantile_group(key, part, size) for key, part in parts if len(part) >= FEWEST_TIMES
            ]
        return cls(by=by, groups=groups)

    @property
    def is_fitted(self) -> bool:
        """Whether it comes from records, and not from an assumption."""
        return self.groups[0].count > 0

    def values_for(self, rows: pd.DataFrame) -> Floats:
        """Rows x values: for each of a few distinct rows, those of its narrowest group."""
        by_labels = {tuple(group.labels): group.values for group in self.groups}
        values = [
            next(
                by_labels[key[:depth]]
                for depth in range(len(key), -1, -1)
                if key[:depth] in by_labels
            )
            for key in rows[self.by].itertuples(index=False, name=None)
        ]
        return np.array(values).reshape(len(rows), len(self.groups[0].values))


def _quantile_group(labels: tuple[str, ...], values: pd.Series, size: int) -> QuantileGroup:
    totals = np.r_[0, np.sort(values.to_numpy(float)).cumsum()]
    at_cuts = np.interp(np.linspace(0, len(values), size + 1), np.arange(len(totals)), totals)
    means = np.diff(at_cuts) * size / len(values)
    return QuantileGroup(labels=list(labels), count=len(values), values=means.round(3).tolist())


class TravelCurve(Stored):
    """The median trip for a route of r seconds: fixed_s + root * sqrt(r) + slope * r."""

    fixed_s: float
    root: float
    slope: float
    longest_s: float  # the longest route that was seen
    usual_s: float  # the trip whose scatter is as recorded in `TravelTimeModel`
    calming: float  # a trip k times as long has k ** -calming times that scatter

    @property
    def row(self) -> list[float]:
        """As the engine takes it."""
        fitted = [self.fixed_s, self.root, self.slope, self.longest_s, self.usual_s, self.calming]
        return [*fitted, self._slope_beyond]

    @property
    def _slope_beyond(self) -> float:
        """A second more for each second of route, within what the curve's own end allows."""
        root_part = self.root / self.longest_s**0.5
        tangent, mean = (
            self.slope + root_part / 2,
            self.slope + root_part + self.fixed_s / self.longest_s,
        )
        return min(max(1.0, tangent), mean)


class Effects(Stored):
    """What the hour, the priority and the type of call each add."""

    hour: list[float] = [0.0] * 24
    priority: dict[str, float] = {}  # noqa: RUF012 - pydantic copies defaults
    call_type: dict[str, float] = {}  # noqa: RUF012

    def total_for(self, rows: pd.DataFrame) -> Floats:
        """For rows with those three columns."""
        label_effects = (rows[key].map(getattr(self, key)) for key in ("priority", "call_type"))
        by_label = sum(effects.astype(float).fillna(0).to_numpy() for effects in label_effects)
        return np.asarray(np.array(self.hour)[rows["hour"]] + by_label)


class TravelTimeModel(Stored):
    """How one type of unit turns out and travels.

    `turnout_s` and `scatter` are pairs from real trips, with the effects taken off, from the
    quickest to the slowest. They stay paired, since a late button press lengthens one and shortens
    the other.
    """

    trips: int  # 0 if it is assumed
    curve: TravelCurve
    turnout_effects: Effects = Effects()  # in seconds
    travel_effects: Effects = Effects()  # on the logarithm
    turnout_s: list[float]
    scatter: list[float]
    stretch: list[float] = [0.0, 0.0, 0.0]  # noqa: RUF012 - a polynomial in the normal score

    def stretched(self, score: Floats) -> Floats:
        """The multiplier on a trip whose rank among the pairs has this normal score."""
        exponent = np.polyval(self.stretch, score.clip(-_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE))
        return np.asarray(np.exp(exponent).clip(0.5, 2))


class Ranking(Stored):
    """How the free units are put in order, besides each one's own bias."""

    noise_s: float = 0.0
    straight_share: float = 0.0  # the weight of the straight line against the route
    seconds_a_metre: float = 0.0  # along that line


class ResponsePackage(Stored):
    """A set of units that one type of call was sent, and how often."""

    call_type: str
    types: list[str]
    count: int


class Behaviour(Stored):
    """The fleet, and the distributions that each run draws from. Times are in seconds."""

    format_version: int
    calls: int
    fleet: list[Unit]
    fleet_source: str  # file, records or assumed
    has_dispatch: bool  # if not, the alarm stands for the dispatch
    usual_turnout_s: float
    processing: EmpiricalDistribution  # from the call to its first dispatch
    later_dispatch: EmpiricalDistribution  # from then to each unit's own
    called_off: EmpiricalDistribution  # a share
    called_off_busy: EmpiricalDistribution
    on_scene: EmpiricalDistribution
    on_scene_by_area: dict[str, dict[int, float]]  # a factor, by type and today's nearest station
    laws: dict[str, TravelTimeModel]  # by type of unit, and for OTHER_TYPES
    together: float  # the correlation of the trips to one call
    later_pace: float = 1.0  # where only first and second arrivals are known: the second's
    ranking: Ranking
    usual_downtime: float
    usual_crew: int
    packages: list[ResponsePackage]
    assumptions: list[str]

    @property
    def main_type(self) -> str:
        """The type that most stations have."""
        return main_type(self.fleet)

    def travel_model(self, unit_type: str) -> TravelTimeModel:
        """Return the model of this type, or that of all types if it made too few trips."""
        return self.laws.get(unit_type, self.laws[OTHER_TYPES])
