"""Check a replay against the records of the same calls."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from pipeline.arrays import Bools, Ints
from pipeline.geometry import coordinates
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.calls import (
    recent_calls,
    recorded_response,
    recorded_trips,
    replay_log,
    with_wait_before_dispatch,
)
from pipeline.replay.counts import Additive, Histogram, Runner, Runs
from pipeline.replay.deployment import Deployment
from pipeline.replay.metrics import Check, Response, Validation, Verdict
from pipeline.replay.replay import Replay
from pipeline.replay.standards import (
    ARRIVALS,
    CallStandards,
    TimedArrivals,
    Trips,
    first_of_each_type,
)

# The two agree if they are this close in the share on time, the median and the 90th percentile.
TOLERANCE = (0.03, 10.0, 25.0)
# A band of distance, or the area of the plan's new sites, has longer times and may differ by more.
AREA_TOLERANCE = (0.05, 25.0, 60.0)
_AREA_FIELDS = ("by_distance", "where_plan_builds")
_BANDS = {"Nearest half": 0.5, "Next quarter": 0.75, "Next 15%": 0.9, "Furthest tenth": 1.0}
_FEWEST_CALLS = 10
_NOT_CHECKED: Verdict = "not checked"


def explain_test(
    test: Validation, refitted: Validation, replay: Replay, training: DispatchLog
) -> Validation:
    """Return the test on unseen calls, with a changed service told from a wrong model.

    The service has changed if the records themselves have moved the way that the model missed
    them, and the model matches them at every distance once it has learned from them.

    Args:
        test: The checks of the model that was fitted to the training calls alone.
        refitted: The checks of the model that was fitted to all the calls.
        replay: The replay of the latest calls.
        training: The training calls.
    """
    test = test.model_copy(update={"refitted": refitted})
    if refitted.verdict == "disagrees":
        test = test.model_copy(update={"verdict": "disagrees"})
    if test.verdict != "disagrees":
        return test
    earlier = _recorded_first(replay, training)
    has_changed = earlier and test.first and _has_moved(earlier, test.first)
    verdict = "service changed" if has_changed and refitted.verdict != "disagrees" else "disagrees"
    return test.model_copy(update={"recorded_in_training": earlier, "verdict": verdict})


def _has_moved(earlier: Response, check: Check) -> bool:
    """Return whether the records moved noticeably, and by half the model's largest miss."""
    before, after, predicted = (
        np.array([side.on_time, side.median_s, side.p90_s], dtype=float)
        for side in (earlier, check.recorded, check.replayed)
    )
    misses = np.nan_to_num(after - predicted)
    largest = (np.abs(misses) / TOLERANCE).argmax()
    moved = (after - before)[largest] * np.sign(misses[largest])
    return bool(moved >= 0.5 * max(abs(misses[largest]), TOLERANCE[largest]))


def validate(replay: Replay, plan: Deployment) -> Validation:
    """Set today's replay beside the record, on the planned calls with a recorded arrival.

    If a station opened or closed among or after those calls, the department is checked as it stood
    for most of them.

    Args:
        replay: The calls.
        plan: The deployment around whose new sites the model is checked too.
    """
    department, calls, record = replay.department, replay.log.calls, replay.record
    timed = replay.planned & record.reached_calls(len(calls))
    extras: dict[str, object] = {"missing_homes": department.behaviour.missing_homes}
    if not timed.any():
        return Validation.model_validate({"verdict": _NOT_CHECKED} | extras)
    era, deployment = department.era_of(calls["time"]), department.today
    if (era < len(department.behaviour.eras)).any():
        commonest = int(np.bincount(era[timed]).argmax())
        timed &= era == commonest
        deployment = department.in_era(commonest)
        extras["stations_as_on"] = f"{calls['time'][timed].max():%Y-%m-%d}"
    runner = replay.drawn_runner(deployment, replay.planned)
    band, band_names = _distance_bands(calls, deployment, timed & replay.judged())
    new_sites = plan.stations.index.difference(deployment.stations.index)
    checker = ArrivalChecker(
        runner.standards,
        timed=timed,
        station=deployment.stations.index.get_indexer(replay.routes.nearest(deployment)),
        names=list(deployment.stations["name"]),
        hour=calls["time"].dt.hour.to_numpy(int),
        types=list(replay.simulation.types),
        band=band,
        band_names=band_names,
        near_new_site=np.isin(replay.routes.nearest(plan), new_sites),
    )
    histograms = replay.count(runner, partial(_count_checks, checker))
    validation = checker.validation(record, histograms, replay.runs)
    if validation.failed_areas or department.behaviour.missing_homes.is_grave:
        extras["verdict"] = "disagrees"
    return validation.model_copy(update=extras)


def with_runs_error(validation: Validation, units: pd.DataFrame, types: list[str]) -> Validation:
    """Add how far the units' replayed runs are from their recorded ones, where that can be told.

    Args:
        validation: The result of `validate`.
        units: The checked deployment's `unit_table`, with the record.
        types: The types of unit that count.
    """
    if "recorded_runs" not in units or validation.stations_as_on:
        return validation
    counted = units[units["type"].isin(types) & (units["agency"] == "")]
    if not (total := counted["recorded_runs"].sum()):
        return validation
    error = (counted["runs"] - counted["recorded_runs"]).abs().sum() / total
    return validation.model_copy(update={"runs_error": round(error, 5)})


def _distance_bands(
    calls: pd.DataFrame, deployment: Deployment, counted: Bools
) -> tuple[Ints, list[str]]:
    """Band the calls by the straight line from the nearest station, which no road layer can bend.

    Returns:
        Each call's band, shape (calls,), and the bands' names. They divide the `counted` calls.
    """
    if deployment.stations.empty or not counted.any():
        return np.zeros(len(calls), dtype=int), list(_BANDS)
    km = KDTree(coordinates(deployment.stations)).query(calls[["x", "y"]], workers=-1)[0] / 1000
    edges = np.quantile(km[counted], list(_BANDS.values()))
    ranges = [f"{low:.1f} to {high:.1f} km" for low, high in pairwise([0, *edges])]
    names = [f"{name}, {words}" for name, words in zip(_BANDS, ranges, strict=True)]
    return np.searchsorted(edges[:-1], km), names


@dataclass(frozen=True)
class CheckHistograms(Additive):
    """The replayed times, in the groups in which they are checked."""

    first: Histogram
    second: Histogram
    ladder: Histogram
    force: Histogram
    by_station: Histogram
    by_hour: Histogram
    by_unit_type: Histogram
    by_distance: Histogram
    where_plan_builds: Histogram


@dataclass(frozen=True)
class ArrivalChecker:
    """Groups recorded and replayed arrivals in the same way, and compares each group.

    Attributes:
        standards: What counts as on time at each call.
        timed: Whether each call is planned for and has a recorded arrival, shape (calls,).
        station: Each call's first-due station, as a position in `names`, shape (calls,).
        names: The names of the stations.
        hour: Each call's hour of the day, shape (calls,).
        types: The name of each kind of unit.
        band: Each call's band of distance, as a position in `band_names`, shape (calls,).
        band_names: The names of the bands.
        near_new_site: Whether each call's nearest station in the plan is new, shape (calls,).
    """

    standards: CallStandards
    timed: Bools
    station: Ints
    names: list[str]
    hour: Ints
    types: list[str]
    band: Ints
    band_names: list[str]
    near_new_site: Bools

    def _labels(self) -> dict[str, list[str]]:
        """Return the names of the groups in each field of `CheckHistograms`."""
        whole = {
            "first": ["First unit"],
            "second": ["Second unit"],
            "ladder": ["Ladder"],
            "force": ["Full force"],
        }
        hours = [f"{hour:02}:00" for hour in range(24)]
        whole |= {
            "by_distance": self.band_names,
            "where_plan_builds": ["Near the plan's new sites"],
        }
        return whole | {"by_station": self.names, "by_hour": hours, "by_unit_type": self.types}

    def _grouped(self, trips: Trips) -> dict[str, tuple[TimedArrivals, Ints]]:
        """Return the arrivals and their groups for each field of `CheckHistograms`."""
        standards, arriving = self.standards, trips.in_arrival_order(self.timed)
        whole = {name: standards.arrivals(name, trips, arriving) for name in ARRIVALS}
        first = whole["first"]
        of_type = standards.first_among(first_of_each_type(trips, arriving), trips)
        call = trips.call[first.trip]
        near = self.near_new_site[call]
        return {
            "by_distance": (first, self.band[call]),
            "where_plan_builds": (first.take(near), 0 * call[near]),
            **{name: (arrivals, 0 * arrivals.trip) for name, arrivals in whole.items()},
            "by_station": (first, self.station[call]),
            "by_hour": (first, self.hour[call]),
            "by_unit_type": (of_type, trips.kind[of_type.trip]),
        }

    def histograms(self, replayed: Trips) -> CheckHistograms:
        """Count the replayed arrivals in each group."""
        labels = self._labels()
        histograms = {
            field: Histogram.of(timed.seconds, groups, len(labels[field]), timed.limit_s)
            for field, (timed, groups) in self._grouped(replayed).items()
        }
        return CheckHistograms(**histograms)

    def validation(self, record: Trips, replayed: CheckHistograms, runs: int) -> Validation:
        """Compare the record with the histograms that `runs` runs add up to."""
        checks_by_field: dict[str, list[Check]] = {}
        for key, (timed, groups) in self._grouped(record).items():
            labels = self._labels()[key]
            histogram = getattr(replayed, key)
            present = np.unique(groups)
            checks_by_field[key] = [
                _check(
                    labels[group],
                    timed.take(groups == group),
                    histogram,
                    group,
                    runs,
                    len(present),
                    AREA_TOLERANCE if key in _AREA_FIELDS else TOLERANCE,
                )
                for group in present
            ]
        if not checks_by_field["first"]:
            return Validation(verdict="not checked")
        overall = {key: checks_by_field.pop(key) for key in (*ARRIVALS, "where_plan_builds")}
        overall_checks = {key: checks[0] for key, checks in overall.items() if checks}
        parts = {
            "verdict": overall_checks["first"].verdict,
            **overall_checks,
            **checks_by_field,
        }
        return Validation.model_validate(parts)


def _count_checks(checker: ArrivalChecker, runner: Runner, runs: Runs) -> CheckHistograms:
    """Return the sum of these runs' histograms."""
    behaviour, clock = runner.simulation.behaviour, runner.standards.standard.clock
    of_calls = ("timed", "station", "hour", "band", "near_new_site")
    repeated: dict[str, Any] = {
        name: np.tile(getattr(checker, name), len(runs.each)) for name in of_calls
    }
    checker = replace(checker, standards=runs.standards, **repeated)
    return checker.histograms(with_wait_before_dispatch(runs.trips, behaviour, clock))


def _recorded_first(replay: Replay, log: DispatchLog) -> Response | None:
    """Return the first unit's recorded response to another log's recent planned calls, if any."""
    department, types = replay.department, replay.simulation.types
    log = replay_log(log, department.behaviour, department.settings.seed, other_calls=False)
    log = recent_calls(log)
    trips = recorded_trips(log, department.behaviour, types)
    arriving = trips.in_arrival_order(log.calls["planned"].to_numpy(bool))
    first = department.standards_for(log.calls, types).arrivals("first", trips, arriving)
    return recorded_response(first) if len(first.trip) else None


def _check(
    name: str,
    arrivals: TimedArrivals,
    histogram: Histogram,
    group: int,
    runs: int,
    groups: int,
    tolerance: tuple[float, float, float],
) -> Check:
    """Compare one group's recorded `arrivals` with the same group of the replay's histogram.

    `groups` is the number of groups that are checked together, for a Bonferroni correction.
    """
    recorded, count = recorded_response(arrivals), len(arrivals.trip)
    replayed, verdict = histogram.response(runs, group), _NOT_CHECKED
    if count >= _FEWEST_CALLS and replayed.on_time is not None:
        # Were the replay right, some figure of some group would pass these bounds 1 time in 20.
        score = -ndtri(0.025 / (3 * groups))
        shares = np.array([replayed.on_time, 0.5, 0.9])
        margin = score * np.sqrt(shares * (1 - shares) / count) + score**2 / (3 * count)
        low, high = (
            np.r_[ends[0], histogram.percentiles(ends[1:].clip(0, 1), group)]
            for ends in (shares - margin, shares + margin)
        )
        high[1:][(shares + margin)[1:] >= 1] = np.inf
        observed = np.array([recorded.on_time, recorded.median_s, recorded.p90_s], dtype=float)
        simulated = np.array([replayed.on_time, replayed.median_s, replayed.p90_s], dtype=float)
        has_no_time = np.isnan(observed) & np.isnan(simulated)  # too many forces fell short in both
        beyond_tolerance = ~(np.abs(observed - simulated) <= tolerance) & ~has_no_time
        beyond_chance = (observed < low) | (observed > high) | np.isnan(simulated)
        verdict = "disagrees" if (beyond_tolerance & beyond_chance).any() else "within chance"
        verdict = verdict if beyond_tolerance.any() else "agrees"
    return Check(name=name, recorded=recorded, replayed=replayed, verdict=verdict)
