"""Set a replay beside the record of the same calls."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Bools, Floats, Ints
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import fleet_types
from pipeline.replay.fleet import code, usual_crew
from pipeline.replay.histogram import Additive, Histogram
from pipeline.replay.metrics import Check, Response, Validation, Verdict
from pipeline.replay.recorded import recorded_times
from pipeline.replay.settings import Clock
from pipeline.replay.standard import Standard, Trips, first_of_each_type, timed_arrivals

# The two agree if they are this close in the share on time, the median and the 90th percentile.
TOLERANCE = (0.03, 10.0, 25.0)
_FEWEST_CALLS = 10
_NOT_CHECKED: Verdict = "not checked"


def recorded_trips(log: DispatchLog, behaviour: Behaviour, types: pd.Index) -> Trips:
    """The record in the form of a replay. A unit with no usable time is as if called off."""
    sent, fleet = log.sent, behaviour.fleet
    times = recorded_times(sent, behaviour.usual_turnout_s)
    unit_type = fleet_types(sent, fleet).fillna(behaviour.main_type)
    names = code(pd.Series([unit.name for unit in fleet], dtype=str))
    listed = code(sent["unit"]).map(dict(zip(names, (unit.crew for unit in fleet), strict=True)))
    usual = unit_type.map({name: usual_crew(name, behaviour.usual_crew) for name in types})
    kind = types.get_indexer(unit_type)
    return Trips(
        call=sent["call"].to_numpy(),
        kind=kind.clip(0),
        dispatch_s=times["dispatch_s"].to_numpy(),
        wait_s=np.zeros(len(sent)),
        turnout_s=times["turnout_s"].to_numpy(),
        travel_s=np.where(kind < 0, np.nan, times["travel_s"]),
        crew=sent["crew"].fillna(listed).fillna(usual).fillna(0).to_numpy(float),
    )


def as_recorded(trips: Trips, behaviour: Behaviour, clock: Clock) -> Trips:
    """A dispatch system stamps the dispatch once a unit is free, so the wait comes before it."""
    if not behaviour.has_dispatch or clock != "dispatch":
        return trips
    return trips._replace(dispatch_s=trips.dispatch_s + trips.wait_s, wait_s=0 * trips.wait_s)


@dataclass(frozen=True)
class CheckHistograms(Additive):
    """The replayed times, in the groups in which they are checked."""

    first: Histogram
    second: Histogram
    force: Histogram
    by_station: Histogram
    by_hour: Histogram
    by_unit_type: Histogram


@dataclass(frozen=True)
class Validator:
    """`timed`, `station` and `hour` have an entry a call. A station is a position in `names`."""

    standard: Standard
    counted: Bools
    timed: Bools  # planned for, and with an arrival in the record
    station: Ints  # first due
    names: list[str]
    hour: Ints
    types: list[str]

    def _labels(self) -> dict[str, list[str]]:
        whole = {"first": ["First unit"], "second": ["Second unit"], "force": ["Full force"]}
        hours = [f"{hour:02}:00" for hour in range(24)]
        return whole | {"by_station": self.names, "by_hour": hours, "by_unit_type": self.types}

    def _grouped(self, trips: Trips) -> dict[str, tuple[Floats, Ints, float]]:
        """For each field of `CheckHistograms`: the seconds, their groups and the limit."""
        standard, arriving = self.standard, trips.as_they_arrive(self.timed)
        first, second, force = timed_arrivals(trips, arriving, self.counted, standard)
        of_type, call = first_of_each_type(trips, arriving, standard.clock), trips.call[first.trip]
        return {
            "first": (first.seconds, 0 * first.trip, standard.first_s),
            "second": (second.seconds, 0 * second.trip, standard.second_s),
            "force": (force.seconds, 0 * force.trip, standard.force_s),
            "by_station": (first.seconds, self.station[call], standard.first_s),
            "by_hour": (first.seconds, self.hour[call], standard.first_s),
            "by_unit_type": (of_type.seconds, trips.kind[of_type.trip], standard.first_s),
        }

    def views(self, replayed: Trips) -> CheckHistograms:
        """Of one run."""
        labels, grouped = self._labels(), self._grouped(replayed).items()
        return CheckHistograms(
            **{k: Histogram.of(s, g, len(labels[k]), limit) for k, (s, g, limit) in grouped}
        )

    def validation(
        self, record: Trips, views: CheckHistograms, runs: int, layout: str
    ) -> Validation:
        """`views` is the sum over `runs`."""
        found: dict[str, list[Check]] = {}
        for key, (seconds, groups, limit) in self._grouped(record).items():
            labels, spread, present = self._labels()[key], getattr(views, key), np.unique(groups)
            found[key] = [
                _check(labels[g], seconds[groups == g], limit, spread, g, runs, len(present))
                for g in present
            ]
        if not found["first"]:
            return Validation(verdict="not checked")
        whole = {key: found.pop(key) for key in ("first", "second", "force")}
        first = {key: checks[0] for key, checks in whole.items() if checks}
        parts = {"verdict": first["first"].verdict, "layout": layout, **first, **found}
        return Validation.model_validate(parts)


def recorded_first(
    log: DispatchLog, behaviour: Behaviour, types: pd.Index, standard: Standard
) -> Response | None:
    """The first unit's recorded response to the planned calls, if any is timed."""
    trips = recorded_trips(log, behaviour, types)
    arriving = trips.as_they_arrive(log.calls["planned"].to_numpy(bool))
    seconds = timed_arrivals(trips, arriving, types.isin(standard.unit_types), standard)[0].seconds
    return _response(seconds, standard.first_s) if len(seconds) else None


def _response(seconds: Floats, limit_s: float) -> Response:
    median, p90 = np.quantile(seconds, [0.5, 0.9])
    return Response(
        calls=len(seconds),
        on_time=round((seconds <= limit_s).mean(), 5),
        median_s=round(median, 1),
        p90_s=round(p90, 1),
        mean_s=round(seconds.mean(), 1),
    )


def _check(
    name: str,
    seconds: Floats,
    limit_s: float,
    spread: Histogram,
    group: int,
    runs: int,
    groups: int,
) -> Check:
    recorded, count = _response(seconds, limit_s), len(seconds)
    replayed, verdict = spread.response(runs, group), _NOT_CHECKED
    if count >= _FEWEST_CALLS and replayed.on_time is not None:
        # Were the replay right, some figure of some group would pass these bounds 1 time in 20.
        score = -ndtri(0.025 / (3 * groups))
        shares = np.array([replayed.on_time, 0.5, 0.9])
        margin = score * np.sqrt(shares * (1 - shares) / count) + score**2 / (3 * count)
        low, high = (
            np.r_[ends[0], spread.quantiles(ends[1:].clip(0, 1), group)]
            for ends in (shares - margin, shares + margin)
        )
        high[1:][(shares + margin)[1:] >= 1] = np.inf
        real = np.array([recorded.on_time, recorded.median_s, recorded.p90_s], dtype=float)
        made = np.array([replayed.on_time, replayed.median_s, replayed.p90_s], dtype=float)
        apart = ~(np.abs(real - made) <= TOLERANCE)
        beyond_chance = (real < low) | (real > high) | np.isnan(made)
        verdict = "disagrees" if (apart & beyond_chance).any() else "within chance"
        verdict = verdict if apart.any() else "agrees"
    return Check(name=name, recorded=recorded, replayed=replayed, verdict=verdict)


def validation_table(validation: Validation) -> pd.DataFrame:
    """A row for each check."""
    whole = filter(None, [validation.first, validation.second, validation.force])
    groups = {
        "all": list(whole),
        "station": validation.by_station,
        "hour": validation.by_hour,
        "unit type": validation.by_unit_type,
    }
    figures = [(key, side) for key in Response.model_fields for side in ("recorded", "replayed")]
    rows = [
        [
            by,
            check.name,
            *(getattr(getattr(check, side), key) for key, side in figures),
            check.verdict,
        ]
        for by, checks in groups.items()
        for check in checks
    ]
    return pd.DataFrame(rows, columns=["by", "name", *(f"{s}_{k}" for k, s in figures), "verdict"])
