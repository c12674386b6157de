"""What the records say became of each unit that was sent."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, percentile
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.arrivals import Trips
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import fleet_types, kinds_of
from pipeline.replay.engine import LONGEST_TRIP_S
from pipeline.replay.fleet import assumed_crew, match_code, name_codes
from pipeline.replay.metrics import Response
from pipeline.replay.standards import NO_LIMIT_S, TimedArrivals

_LONGEST_BUSY_S = 86_400


def recorded_times(sent: pd.DataFrame, turnout_s: float) -> pd.DataFrame:
    """Return the parts of each unit's recorded run, with NaN for a missing or impossible time.

    Args:
        sent: The log's units.
        turnout_s: The turnout to assume where none is recorded. A response with no time of leaving
            is split there, or in half if it is short. A travel time alone is given this turnout.

    Returns:
        A row for each unit, with dispatch_s (after the call), turnout_s, travel_s, busy_s (from
        dispatch until clear), and the flags turnout_recorded and called_off.
    """
    dispatch = sent["dispatch_s"].where(sent["dispatch_s"].between(0, LONGEST_TRIP_S))
    response = sent["arrival_s"] - dispatch
    response = response.where((response > 0) & (response <= LONGEST_TRIP_S))
    drive = sent["travel_s"].where(sent["travel_s"].between(0, LONGEST_TRIP_S))
    turnout = (response - drive).where(response >= drive)
    split = turnout.fillna(np.minimum(turnout_s, response / 2))
    drive_alone = sent["arrival_s"].isna() & (drive > 0)
    travel = (response - split).mask(drive_alone, drive)
    busy = sent["clear_s"] - dispatch
    return pd.DataFrame(
        {
            "dispatch_s": dispatch.mask(drive_alone & dispatch.isna(), 0),
            "turnout_s": split.mask(drive_alone, turnout_s),
            "turnout_recorded": turnout.notna(),
            "travel_s": travel,
            "busy_s": busy.where((busy > 0) & (busy <= _LONGEST_BUSY_S)),
            # In a file with no arrival times at all, a blank says nothing.
            "called_off": sent["called_off"].astype(bool) & travel.notna().any(),
        }
    )


def recorded_trips(log: DispatchLog, behaviour: Behaviour, types: pd.Index) -> Trips:
    """Return the records in the form of a replay's trips, so that both are timed alike.

    Kinds are positions in `types`. A unit with no usable time, or of another type, is treated as
    called off.
    """
    sent, fleet = log.sent, behaviour.all_units
    times = recorded_times(sent, behaviour.usual_turnout_s)
    unit_type = fleet_types(sent, fleet).fillna(behaviour.main_type)
    names = name_codes(fleet)
    crews = dict(zip(names, (unit.crew for unit in fleet), strict=True))
    fleet_crew = match_code(sent["unit"]).astype("category").map(crews).astype(float)
    kind = kinds_of(unit_type, types)
    by_kind = np.array([*(assumed_crew(name, behaviour.usual_crew) for name in types), 0.0])
    default_crew = pd.Series(by_kind[kind], sent.index)
    return Trips(
        call=sent["call"].to_numpy(),
        kind=kind.clip(0),
        dispatch_s=times["dispatch_s"].to_numpy(),
        wait_s=np.zeros(len(sent)),
        turnout_s=times["turnout_s"].to_numpy(),
        travel_s=np.where(kind < 0, np.nan, times["travel_s"]),
        crew=sent["crew"].fillna(fleet_crew).fillna(default_crew).to_numpy(float),
        is_split=~(times["turnout_recorded"] | sent["arrival_s"].isna()).to_numpy(bool),
    )


def recorded_response(arrivals: TimedArrivals) -> Response:
    """Return the figures of some recorded arrivals. A force that fell short has no time."""
    if not len(seconds := arrivals.seconds):
        return Response(calls=0)
    complete, ranked = seconds[np.isfinite(seconds)], seconds.clip(max=NO_LIMIT_S)
    median_s, p90_s = (percentile(ranked, share) for share in (0.5, 0.9))
    longest_s = complete.max(initial=-1)
    return Response(
        calls=len(seconds),
        on_time=round(arrivals.on_time.mean(), 5),
        median_s=round(median_s, 1) if median_s <= longest_s else None,
        p90_s=round(p90_s, 1) if p90_s <= longest_s else None,
        mean_s=round(complete.mean(), 1) if len(complete) else None,
    )


def count_under_way(spans: Floats, times: Floats) -> Ints:
    """Count the spans that began before each time and have not ended, shape (times,).

    `spans` has a row of start and end for each, shape (spans, 2).
    """
    begun = np.searchsorted(np.sort(spans[:, 0]), times, side="left")
    return np.asarray(begun - np.searchsorted(np.sort(spans[:, 1]), times, side="right"))
