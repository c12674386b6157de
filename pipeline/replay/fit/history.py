"""Find the days on which stations opened or closed, and test the model on those changes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import xlogy

from pipeline.arrays import Bools
from pipeline.inputs.incidents.dispatch_log import DispatchLog, read_unit_names, sort_by_time
from pipeline.messages import Note, listed
from pipeline.network.nearest import nearest_in_line
from pipeline.network.router import Router
from pipeline.parallel import parallel_map
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.department import Department
from pipeline.replay.fit.eras import change_days, standing_in_eras
from pipeline.replay.fit.fitting import FitResult, fit_behaviour
from pipeline.replay.fit.homes import GUESSED, commonest
from pipeline.replay.fleet import Unit, match_stations, station_labels
from pipeline.replay.metrics import PastChange, Response
from pipeline.replay.recorded import recorded_response
from pipeline.replay.replay import CallSample, Replay
from pipeline.replay.settings import ReplaySettings

# A station seems shut while its units go to under this share of the calls that they otherwise do,
# for so many days and calls.
_SHUT_SHARE, _SHUT_DAYS, _SHUT_CALLS = 0.15, 28, 30
_YEAR = pd.DateOffset(years=1)
_FEWEST_TO_FIT, _FEWEST_IN_AREA = 300, 20  # calls
_SECONDS_A_TEST = 5


@dataclass(frozen=True)
class SuggestedDate:
    """A day on which a station's units begin or cease to run.

    Attributes:
        site_id: The station.
        event: Whether it seems to have opened or closed.
        day: The day of their first run, or the day after their last.
        before: The share of the calls in its area that they went to before that day.
        after: The same share from that day.
    """

    site_id: int
    event: Literal["opened", "closed"]
    day: pd.Timestamp
    before: float
    after: float


def suggest_dates(
    log: DispatchLog, stations: gpd.GeoDataFrame, behaviour: Behaviour
) -> list[SuggestedDate]:
    """Find today's stations that have no date, and seem to open or close during the records.

    Args:
        log: All the calls, held out or not.
        stations: Today's stations, indexed by site id, with `opened`.
        behaviour: The fitted behaviour, which knows the neighbours' units.
    """
    if stations.empty:
        return []
    log = sort_by_time(log, seed=0, other_calls=True)
    area, sent = nearest_in_line(stations, log.calls), log.sent
    prefix = sent["unit"].map(read_unit_names(sent)["prefix"])
    is_aid = prefix.isin(behaviour.agency_by_prefix) | sent["unit"].isin(
        [u.name for u in behaviour.neighbours]
    )
    sent = sent[~is_aid].assign(area=area[sent.loc[~is_aid, "call"]])
    origin = match_stations(sent["station"], station_labels(stations))
    if sent["unit"].notna().any():
        homes = commonest(sent.dropna(subset="unit"), "area").query("share >= 0.5")["area"]
        known = {unit.name: unit.site_id for unit in behaviour.fleet if unit.basis != GUESSED}
        origin = origin.fillna(sent["unit"].map(homes.to_dict() | known))
    answered = np.isin(np.arange(len(area)), sent.loc[origin == sent["area"], "call"])
    suggestions = (
        _change_point(site_id, log.calls.loc[area == site_id, "time"], answered[area == site_id])
        for site_id in stations.index[stations["opened"].isna()]
    )
    return list(filter(None, suggestions))


def with_suggested_openings(
    log: DispatchLog, stations: gpd.GeoDataFrame, behaviour: Behaviour
) -> gpd.GeoDataFrame:
    """Return all stations, with the day of each opening that the calls show and no file gives."""
    dates = suggest_dates(log, stations[stations["existing"]], behaviour)
    days = {date.site_id: date.day for date in dates if date.event == "opened"}
    return stations.assign(opened=stations["opened"].fillna(pd.Series(days, dtype="datetime64[s]")))


def fit_with_openings(
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    router: Router,
    settings: ReplaySettings,
    listed_fleet: list[Unit] | None,
) -> FitResult:
    """Fit as `fit_behaviour` does, and again if the calls show an opening that has no date.

    Otherwise the station's units would seem to be out of service most of the time. Each such
    opening is stated among the assumptions.
    """
    fitted = fit_behaviour(log, stations, router, settings, listed_fleet)
    dated = with_suggested_openings(log, stations, fitted.behaviour)
    days = dated.loc[stations["opened"].isna(), "opened"].dropna()
    if days.empty:
        return fitted
    fitted = fit_behaviour(log, dated, router, settings, listed_fleet)
    assumptions = fitted.behaviour.assumptions + [
        Note(
            f"{stations.loc[site_id, 'name']} is assumed to have opened on {day:%Y-%m-%d}, when "
            "its units begin to run."
        )
        for site_id, day in days.items()
    ]
    behaviour = fitted.behaviour.model_copy(update={"assumptions": assumptions})
    return replace(fitted, behaviour=behaviour)


def _change_point(site_id: int, times: pd.Series, answered: Bools) -> SuggestedDate | None:
    """Return the likeliest day on which a station began or ceased to answer its calls, if clear."""
    if len(times) <= 2 * _SHUT_CALLS:
        return None
    counts = np.arange(1, len(times))
    counts, hits = np.array([counts, len(times) - counts]), answered.cumsum()[:-1]
    shares = np.array([hits, answered.sum() - hits]) / counts
    likelihood = (counts * (xlogy(shares, shares) + xlogy(1 - shares, 1 - shares))).sum(axis=0)
    split = int(likelihood.argmax())
    (before, after), has_opened = shares[:, split], shares[0, split] < shares[1, split]
    day = (
        times.iloc[split + 1] if has_opened else times.iloc[split] + pd.Timedelta(days=1)
    ).normalize()
    shut_days = (day - times.iloc[0] if has_opened else times.iloc[-1] - day).days
    missed, made = counts[:, split][:: 1 if has_opened else -1] * max(before, after)
    is_clear = min(before, after) <= _SHUT_SHARE * max(before, after) and max(before, after) >= 0.3
    if is_clear and shut_days >= _SHUT_DAYS and min(missed, made) >= _SHUT_CALLS:
        return SuggestedDate(site_id, "opened" if has_opened else "closed", day, before, after)
    return None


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
    closed, opened = (
        old.loc[old.index.difference(new.index)],
        new.loc[new.index.difference(old.index)],
    )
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

    earlier = log.subset(log.calls[times < day])
    behaviour = fit_behaviour(earlier, stations, department.router, department.settings).behaviour
    then = department.refitted(behaviour)
    before, after = (
        Replay(then, CallSample(log.subset(calls), held_out=True)) for calls in periods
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


def past_change_table(changes: list[PastChange]) -> pd.DataFrame:
    """Return a row for each change, with its recorded and predicted figures."""
    sides = ("recorded_before", "recorded_after", "predicted_before", "predicted_after")
    figures = [(side, key) for key in ("mean_s", "on_time", "calls") for side in sides]
    rows = [
        [
            c.day,
            c.change,
            *(getattr(getattr(c, side), key, None) for side, key in figures),
            c.margin_s,
            c.untested,
        ]
        for c in changes
    ]
    columns = ["day", "change", *map("_".join, figures), "margin_s", "untested"]
    return pd.DataFrame(rows, columns=columns)
