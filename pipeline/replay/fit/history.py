"""Test the model on the department's own openings and closures, each predicted beforehand."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.messages import listed
from pipeline.network.nearest import nearest_in_line
from pipeline.parallel import parallel_map
from pipeline.replay.calls import recorded_response
from pipeline.replay.department import Department
from pipeline.replay.fit.eras import change_days, standing_in_eras
from pipeline.replay.metrics import PastChange, Response
from pipeline.replay.replay import CallSample, Replay

_YEAR = pd.DateOffset(years=1)
_FEWEST_TO_FIT, _FEWEST_IN_AREA = 300, 20  # calls
_SECONDS_A_TEST = 5


def past_changes(
    department: Department, log: DispatchLog, stations: gpd.GeoDataFrame
) -> list[PastChange]:
    """Predict each opening or closure during the records, from the calls before it alone.

    Args:
        department: Today's department, for its router, settings and standard.
        log: All the calls, held out or not. The study's own model learns nothing from this test.
        stations: All stations, as `StudyFiles.all_stations` has them.
    """
    times = log.calls["time"]
    days = change_days(stations, times.min())
    numbers = [number for number, day in enumerate(days) if day <= times.max()]
    test = partial(_test_change, department, log, stations, days)
    return list(parallel_map(test, numbers, _SECONDS_A_TEST * len(numbers)))


def _test_change(
    department: Department,
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    days: pd.DatetimeIndex,
    number: int,
) -> PastChange:
    day, times = days[number], log.calls["time"]
    old, new = (s[s["agency"] == ""] for s in standing_in_eras(stations, days)[number : number + 2])
    closed = old.loc[old.index.difference(new.index)]
    opened = new.loc[new.index.difference(old.index)]
    words = [
        f"{listed(rows['name'])} {verb}"
        for rows, verb in ((closed, "closed"), (opened, "opened"))
        if len(rows)
    ]
    change = PastChange(day=f"{day:%Y-%m-%d}", change=", and ".join(words))
    start, end = max([day - _YEAR, *days[:number]]), min([day + _YEAR, *days[number + 1 :]])
    periods = [
        log.calls[times.between(*span, inclusive="left")] for span in ((start, day), (day, end))
    ]
    if (
        (times < day).sum() < _FEWEST_TO_FIT
        or old.empty
        or new.empty
        or any(p.empty for p in periods)
    ):
        return change.model_copy(update={"untested": "the records have too few calls around it"})

    from pipeline.replay.fit.fitting import fit_behaviour  # few studies have such a change

    earlier = log.subset(log.calls[times < day].assign(held_out=False))
    behaviour = fit_behaviour(earlier, stations, department.router, department.settings).behaviour
    then = department.refitted(behaviour)
    before, after = (
        Replay(then, CallSample(log.subset(calls), after_training=True)) for calls in periods
    )

    def area(replay: Replay) -> Bools:
        nearest_old, nearest_new = (nearest_in_line(side, replay.log.calls) for side in (old, new))
        return np.asarray(replay.planned & (nearest_old != nearest_new))

    records = [replay.recorded_first(area(replay)) for replay in (before, after)]
    if min(len(record.trip) for record in records) < _FEWEST_IN_AREA:
        return change.model_copy(update={"untested": "too few arrivals are recorded in its area"})
    timed = np.isin(np.arange(len(after.planned)), after.record.call[records[1].trip])
    era = int(then.era_of(pd.Series([day]))[0])

    def predicted(era: int) -> Response:
        return after.first_arrivals(then.in_era(era), judged=timed).by_batch.response(after.runs)

    variance = sum(record.seconds.var() / len(record.seconds) for record in records)
    figures = {
        "recorded_before": recorded_response(records[0]),
        "recorded_after": recorded_response(records[1]),
        "margin_s": round(1.96 * float(np.sqrt(variance)), 1),
        "predicted_before": predicted(era - 1),
        "predicted_after": predicted(era),
    }
    return change.model_copy(update=figures)
