"""The records as one table, with a row for each unit that was sent."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import call_times_s, fleet_types, in_order
from pipeline.replay.engine import LONGEST_TRIP_S
from pipeline.replay.fleet import POSTED, Unit, code, match_stations, name_codes, station_labels
from pipeline.replay.recorded import recorded_times, recorded_trips
from pipeline.replay.standard import Standard, timed_arrivals
from pipeline.replay.wording import unit_words

PARTS = ("processing", "turnout", "travel", "total")
FULL_FORCE = "Full force"


@dataclass(frozen=True)
class RecordedRuns:
    """A time that the file does not give is NaN; none is assumed.

    `calls` has `inside` (the area) and `nearest` (a station's site id, by road).
    `sent` has `call` (a position in `calls`), unit, counted (by the standard), home (a site id),
    the seconds of PARTS, response (on the standard's clock), and start_s and end_s of its run.
    """

    calls: pd.DataFrame
    sent: pd.DataFrame
    arrivals: dict[str, pd.DataFrame]  # the rows of `sent` that stop each clock, with `limit_s`
    standard: Standard
    fleet: list[Unit]  # empty if it is only assumed
    station_names: pd.Series

    @classmethod
    def of(
        cls, log: DispatchLog, behaviour: Behaviour, standard: Standard, stations: gpd.GeoDataFrame
    ) -> Self:
        """The log's calls must have `inside` and `nearest`. The behaviour lends only its fleet."""
        log = in_order(log, seed=0, other_calls=True)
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
        """The first unit that the standard times."""
        return next(iter(self.arrivals.values()))


def _run_times(log: DispatchLog, has_dispatch: bool, standard: Standard) -> pd.DataFrame:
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
    names = name_codes(fleet)
    listed = code(sent["unit"]).map(dict(zip(names, (u.site_id for u in fleet), strict=True)))
    stated = match_stations(sent["station"], station_labels(stations)) if len(stations) else np.nan
    return listed.astype(float).mask(listed == POSTED).fillna(stated)
