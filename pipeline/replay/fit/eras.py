"""Find the days on which stations opened or closed, which divide the records into eras."""

from dataclasses import dataclass
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import xlogy

from pipeline.arrays import Bools
from pipeline.inputs.incidents.dispatch_log import DispatchLog, read_unit_names, sort_by_time
from pipeline.inputs.names import match_stations, station_labels
from pipeline.network.nearest import nearest_in_line
from pipeline.network.runs import GUESSED, commonest
from pipeline.replay.behaviour import Behaviour

_ONE_CHANGE = pd.Timedelta(days=31)  # an opening and a closure this close together are a move
# A station seems shut while its units go to under this share of the calls that they otherwise do,
# for so many days and calls.
_SHUT_SHARE, _SHUT_DAYS, _SHUT_CALLS = 0.15, 28, 30


def change_days(stations: pd.DataFrame, since: pd.Timestamp) -> pd.DatetimeIndex:
    """Return the days after `since` on which the department's stations changed, in order.

    Dates within a month of one another count as one change, on the first of them.
    """
    own = stations[stations["agency"] == ""]
    days = pd.concat([own["opened"], own["closed"]]).dropna().drop_duplicates().sort_values()
    days = days[days > since]
    return pd.DatetimeIndex(days[~(days.diff() <= _ONE_CHANGE)])


def standing_in_eras(stations: gpd.GeoDataFrame, days: pd.DatetimeIndex) -> list[gpd.GeoDataFrame]:
    """Return the stations that stood before each of `change_days`, and then today's.

    The neighbours' stations are taken as they are today throughout.
    """
    is_own, closed = stations["agency"] == "", stations["closed"]
    past = [
        stations[
            (~(stations["opened"] >= day) | ~is_own) & (closed.isna() | (is_own & (closed >= day)))
        ]
        for day in days
    ]
    return [*past, stations[closed.isna()]]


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
    # Sorting only the columns that are needed halves the time on a long log.
    calls = log.calls[["row", "time", "has_clock", "planned", "x", "y"]]
    log = sort_by_time(DispatchLog(calls, log.sent[["row", "unit", "station"]]), 0, True)
    area, sent = nearest_in_line(stations, log.calls), log.sent
    aiding = [unit.name for unit in behaviour.neighbours]
    if behaviour.agency_by_prefix:
        names = read_unit_names(sent)
        aiding += list(names.index[names["prefix"].isin(behaviour.agency_by_prefix)])
    sent = sent.assign(area=area[sent["call"]])[~sent["unit"].isin(aiding)]
    origin = match_stations(sent["station"], station_labels(stations))
    if len(unplaced := sent.loc[origin.isna(), "unit"].dropna()):
        homes = commonest(sent.dropna(subset="unit"), "area").query("share >= 0.5")["area"]
        known = {unit.name: unit.site_id for unit in behaviour.fleet if unit.basis != GUESSED}
        home = unplaced.astype("category").map(homes.to_dict() | known)
        origin = origin.fillna(home.astype(float))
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
    fewest_runs = counts[:, split].min() * max(before, after)  # missed, or made while it stood
    is_clear = min(before, after) <= _SHUT_SHARE * max(before, after) and max(before, after) >= 0.3
    if is_clear and shut_days >= _SHUT_DAYS and fewest_runs >= _SHUT_CALLS:
        return SuggestedDate(site_id, "opened" if has_opened else "closed", day, before, after)
    return None
