"""Gather the records in one table, with a row for each unit that was sent."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.inputs.incidents import whole_minutes
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.incidents.whole_minutes import ALARM_SECOND
from pipeline.replay.arrivals import nth_arrivals
from pipeline.replay.calls import call_times_s, fleet_types, replay_log
from pipeline.replay.department import Department
from pipeline.replay.fleet import (
    POSTED,
    Unit,
    match_code,
    match_stations,
    name_codes,
    station_labels,
)
from pipeline.replay.recorded import recorded_times, recorded_trips
from pipeline.replay.settings import RecordSettings
from pipeline.replay.standards import (
    CallStandards,
    Emergencies,
    Standard,
    TimedArrivals,
    unit_words,
)

PARTS = ("processing", "turnout", "travel", "total")
ANY_UNIT, FULL_FORCE = "First unit of any type", "Full force"


@dataclass(frozen=True)
class RecordedRuns:
    """The recorded calls and runs, ready for today's tables.

    A time that the file does not give is NaN; none is assumed. So is an outlier.

    Attributes:
        calls: The calls in order of time, with `inside` (whether each is in the study area),
            `followed` (whether it is also one that `records.calls` asks for), `emergency`,
            `nearest` (the site id of the nearest station that stood then) and `district`.
        sent: A row for each unit sent. It has `call` (a position in `calls`), `unit`, `counted`
            (whether the standard times its type), `home` (its station's site id), the seconds of
            each of `PARTS`, `response` (its seconds on the standard's clock), and the `start_s` and
            `end_s` of its run, from the midnight before the first call.
        as_written: The same rows with the seconds of each of `PARTS`, outliers included.
        arrivals: The rows of `sent` for each kind of arrival at the emergencies, such as "First
            engine", with the `criterion` and the `limit_s` that apply. `written_s` is its time as
            the file has it, where that is in whole minutes.
        by_criterion: The same for each criterion that is reported, by its position, at the calls
            that it is for. Its `response` is whatever the criterion times.
        standards: What counts as on time at each call.
        fleet: The units. It is empty if the fleet is only assumed.
        station_names: The names of the stations, closed ones too, indexed by site id.
        settings: Which calls and times count.
        emergencies: Which calls are emergencies.
        opened: The day on which each station opened, by site id, where that is known.
    """

    calls: pd.DataFrame
    sent: pd.DataFrame
    as_written: pd.DataFrame
    arrivals: dict[str, pd.DataFrame]
    by_criterion: dict[int, pd.DataFrame]
    standards: CallStandards
    fleet: list[Unit]
    station_names: pd.Series
    settings: RecordSettings
    emergencies: Emergencies
    opened: pd.Series

    @classmethod
    def of(
        cls,
        log: DispatchLog,
        department: Department,
        settings: RecordSettings,
        emergencies: Emergencies,
        opened: pd.Series | None = None,
    ) -> Self:
        """Gather the runs from a dispatch log.

        Args:
            log: The records. Its calls must have the columns `inside`, `nearest` and `district`.
            department: Today's department, for its standard, stations, fleet and crews. None of its
                fitted times is reported.
            settings: Which calls and times count.
            emergencies: Which calls are emergencies.
            opened: The day on which each station opened, by site id, where that is known.
        """
        behaviour, standard, stations = (
            department.behaviour,
            department.standard,
            department.today.stations,
        )
        log = replay_log(log, behaviour, seed=0, other_calls=True)
        followed = log.calls["inside"] & (log.calls["planned"] | (settings.calls == "all"))
        calls = log.calls.assign(followed=followed, emergency=emergencies.among(log.calls))
        fleet = [] if behaviour.fleet_source == "assumed" else behaviour.fleet
        unit_type = fleet_types(log.sent, behaviour.all_units).fillna(behaviour.main_type)
        as_written = _run_times(log, behaviour.has_dispatch)
        sent = _without_outliers(as_written, standard, settings).assign(
            call=log.sent["call"],
            unit=log.sent["unit"],
            counted=unit_type.isin(standard.unit_types),
            home=_home_stations(log.sent, fleet, stations),
        )
        in_minutes = sent[[*PARTS, "response"]] * np.nan
        if ALARM_SECOND in log.sent:
            written = DispatchLog(log.calls, whole_minutes.as_written(log.sent))
            in_minutes = _on_the_clock(_run_times(written, behaviour.has_dispatch), standard)
        types = pd.Index(unit_type.unique())
        trips, standards = (
            recorded_trips(log, behaviour, types),
            department.standards_for(calls, types),
        )
        to_all, to_emergencies = (
            trips.in_arrival_order(chosen.to_numpy(bool))
            for chosen in (followed, followed & calls["emergency"])
        )

        def rows_of(timed: TimedArrivals, measure: str) -> pd.DataFrame:
            rows = sent.iloc[timed.trip].assign(criterion=timed.criterion, limit_s=timed.limit_s)
            rows["written_s"] = in_minutes[measure if measure in PARTS else "response"].iloc[
                timed.trip
            ]
            if measure == "force":
                return _as_force(rows, timed.seconds, sent)
            return rows.assign(response=rows[measure]) if measure in PARTS else rows

        first_name = f"First {unit_words(standard)}".replace(
            "First unit", "First unit by its standard"
        )
        arrivals = {
            first_name: rows_of(standards.arrivals("first", trips, to_emergencies), "first")
        }
        of_any = nth_arrivals(trips, to_emergencies, 1)
        if not np.array_equal(of_any, arrivals[first_name].index):
            limits = rows_of(standards.first_among(of_any, trips), "first")[
                ["criterion", "limit_s"]
            ]
            arrivals[ANY_UNIT] = sent.iloc[of_any].join(limits)
        arrivals[FULL_FORCE] = rows_of(standards.arrivals("force", trips, to_emergencies), "force")
        by_criterion = {
            number: rows_of(
                standards.by_criterion(
                    number, trips, to_emergencies if criterion.is_default else to_all
                ),
                criterion.measure,
            )
            for number, criterion in standard.reported.items()
        }
        others = department.other_stations
        names = pd.concat([stations["name"], others.loc[others["agency"] == "", "name"]])
        return cls(
            calls,
            sent,
            as_written,
            arrivals,
            by_criterion,
            standards,
            fleet,
            names,
            settings,
            emergencies,
            pd.Series(dtype="datetime64[s]") if opened is None else opened.dropna(),
        )

    @property
    def standard(self) -> Standard:
        """What counts as on time."""
        return self.standards.standard

    @property
    def first(self) -> pd.DataFrame:
        """The run of the first unit of the standard's types at each emergency."""
        return next(iter(self.arrivals.values()))


def _run_times(log: DispatchLog, has_dispatch: bool) -> pd.DataFrame:
    """Return each run's `PARTS` as the file gives them, with its dispatch_s, start_s and end_s."""
    sent, times = log.sent, recorded_times(log.sent, 0)
    dispatch = sent["dispatch_s"]
    travel = sent["travel_s"].fillna(sent["arrival_s"] - sent["en_route_s"])
    turnout = (
        times["turnout_s"].where(times["turnout_recorded"]).fillna(sent["en_route_s"] - dispatch)
    )
    start = call_times_s(log.calls)[sent["call"]] + times["dispatch_s"]
    return pd.DataFrame(
        {
            "processing": dispatch if has_dispatch else np.nan,
            "turnout": turnout,
            "travel": travel,
            "total": sent["arrival_s"].fillna(times["dispatch_s"] + turnout + travel),
            "dispatch_s": times["dispatch_s"],
            "start_s": start,
            "end_s": start + times["busy_s"],
        }
    )


def _on_the_clock(times: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    """Return the times with the `response` on the standard's clock."""
    by_clock = {
        "call": times["total"],
        "dispatch": times["total"] - times["dispatch_s"],
        "travel": times["travel"],
    }
    return times.drop(columns="dispatch_s").assign(response=by_clock[standard.clock])


def _without_outliers(
    times: pd.DataFrame, standard: Standard, settings: RecordSettings
) -> pd.DataFrame:
    """Return the times `_on_the_clock`, with each outlier blank."""
    times = _on_the_clock(times, standard)
    limits = {part: getattr(settings.outliers, f"{part}_s") for part in PARTS}
    limits["response"] = limits["travel" if standard.clock == "travel" else "total"]
    return times.assign(
        **{part: times[part].where(times[part].between(*limits[part])) for part in limits}
    )


def _as_force(completing: pd.DataFrame, seconds: Floats, sent: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that complete each force, with its times. A short one has no parts."""
    is_complete = np.isfinite(seconds)
    force = completing.assign(
        response=np.where(completing["response"].notna() | ~is_complete, seconds, np.nan),
        processing=completing["call"].map(sent.groupby("call")["processing"].min()),
    )
    return force.assign(**{part: force[part].where(is_complete) for part in PARTS})


def _home_stations(sent: pd.DataFrame, fleet: list[Unit], stations: gpd.GeoDataFrame) -> pd.Series:
    """Return the site id of each run's station, from the fleet or else from the file's column."""
    names = name_codes(fleet)
    listed = match_code(sent["unit"]).map(dict(zip(names, (u.site_id for u in fleet), strict=True)))
    stated = match_stations(sent["station"], station_labels(stations)) if len(stations) else np.nan
    return listed.astype(float).mask(listed == POSTED).fillna(stated)
