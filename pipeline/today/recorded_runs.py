"""Gather the records in one table, with a row for each unit that was sent."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import call_times_s, fleet_types, replay_log
from pipeline.replay.engine import LONGEST_TRIP_S
from pipeline.replay.fleet import (
    POSTED,
    Unit,
    match_code,
    match_stations,
    name_codes,
    station_labels,
)
from pipeline.replay.recorded import recorded_times, recorded_trips
from pipeline.replay.standard import Standard, timed_arrivals
from pipeline.replay.wording import unit_words

PARTS = ("processing", "turnout", "travel", "total")
FULL_FORCE = "Full force"


@dataclass(frozen=True)
class RecordedRuns:
    """The recorded calls and runs, ready for today's tables.

    A time that the file does not give is NaN; none is assumed.

    Attributes:
        calls: The calls in order of time, with `inside` (whether each is in the study area) and
            `nearest` (the site id of the nearest station by road).
        sent: A row for each unit sent. It has `call` (a position in `calls`), `unit`, `counted`
            (whether the standard times its type), `home` (its station's site id), the seconds of
            each of `PARTS`, `response` (its seconds on the standard's clock), and the `start_s` and
            `end_s` of its run, from the midnight before the first call.
        arrivals: The rows of `sent` for each kind of arrival, such as "First engine", with the
            `limit_s` that applies.
        standard: What counts as on time.
        fleet: The units. It is empty if the fleet is only assumed.
        station_names: The names of today's stations, indexed by site id.
    """

    calls: pd.DataFrame
    sent: pd.DataFrame
    arrivals: dict[str, pd.DataFrame]
    standard: Standard
    fleet: list[Unit]
    station_names: pd.Series

    @classmethod
    def of(
        cls, log: DispatchLog, behaviour: Behaviour, standard: Standard, stations: gpd.GeoDataFrame
    ) -> Self:
        """Gather the runs from a dispatch log.

        Args:
            log: The records. Its calls must have the columns `inside` and `nearest`.
            behaviour: The fitted behaviour, for its fleet and crews and whether there are times of
                dispatch. None of its fitted times is reported.
            standard: What counts as on time.
            stations: Today's stations, with site_id, id and name.
        """
        log = replay_log(log, behaviour, seed=0, other_calls=True)
        calls = log.calls
        fleet = [] if behaviour.fleet_source == "assumed" else behaviour.fleet
        unit_type = fleet_types(log.sent, behaviour.fleet).fillna(behaviour.main_type)
        sent = _run_times(log, behaviour.has_dispatch, standard).assign(
            call=log.sent["call"],
            unit=log.sent["unit"],
            counted=unit_type.isin(standard.unit_types),
            home=_home_stations(log.sent, fleet, stations),
        )
        types = pd.Index(unit_type.unique())
        trips = recorded_trips(log, behaviour, types)
        arriving = trips.in_arrival_order(calls["inside"].to_numpy(bool))
        counted = types.isin(standard.unit_types)
        first, _, force = timed_arrivals(trips, arriving, counted, standard)
        arrivals = {f"First {unit_words(standard)}": sent.iloc[first.trip]}
        if not counted.all():
            of_any = timed_arrivals(trips, arriving, np.ones_like(counted), standard)[0]
            arrivals["First unit of any type"] = sent.iloc[of_any.trip]
        arrivals = {name: rows.assign(limit_s=standard.first_s) for name, rows in arrivals.items()}
        completing = sent.iloc[force.trip].assign(limit_s=standard.force_s)
        arrivals[FULL_FORCE] = completing.assign(
            response=np.where(completing["response"].notna(), force.seconds, np.nan),
            processing=completing["call"].map(sent.groupby("call")["processing"].min()),
        )
        names = stations.set_index("site_id")["name"]
        return cls(calls, sent, arrivals, standard, fleet, names)

    @property
    def first(self) -> pd.DataFrame:
        """The run of the first unit of the standard's types at each call."""
        return next(iter(self.arrivals.values()))


def _run_times(log: DispatchLog, has_dispatch: bool, standard: Standard) -> pd.DataFrame:
    """Return the columns of `RecordedRuns.sent` that are in seconds."""

    def possible(seconds: pd.Series) -> pd.Series:
        return seconds.where(seconds.between(0, LONGEST_TRIP_S))

    sent, times = log.sent, recorded_times(log.sent, 0)
    dispatch, travel = times["dispatch_s"], possible(sent["travel_s"])
    turnout = times["turnout_s"].where(times["turnout_recorded"])
    turnout = turnout.fillna(possible(sent["en_route_s"] - dispatch))
    total = sent["arrival_s"].fillna(dispatch + turnout + travel)
    start = call_times_s(log.calls)[sent["call"]] + dispatch
    return pd.DataFrame(
        {
            "processing": dispatch if has_dispatch else np.nan,
            "turnout": turnout,
            "travel": travel,
            "total": total,
            "response": {"call": total, "dispatch": total - dispatch, "travel": travel}[
                standard.clock
            ],
            "start_s": start,
            "end_s": start + times["busy_s"],
        }
    )


def _home_stations(sent: pd.DataFrame, fleet: list[Unit], stations: gpd.GeoDataFrame) -> pd.Series:
    """Return the site id of each run's station, from the fleet or else from the file's column."""
    names = name_codes(fleet)
    listed = match_code(sent["unit"]).map(dict(zip(names, (u.site_id for u in fleet), strict=True)))
    stated = match_stations(sent["station"], station_labels(stations)) if len(stations) else np.nan
    return listed.astype(float).mask(listed == POSTED).fillna(stated)
