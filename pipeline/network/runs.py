"""The table of recorded runs, and the rule by which each unit's home station is found in it.

A run is one unit sent to one call. The fit of the driving speeds, the fit of the behaviour, the
check against the records and today's tables all start from this table.
"""

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.geometry import coordinates
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import (
    POSTED,
    UNTYPED,
    is_ambulance,
    is_engine,
    number_in,
    station_labels,
)

LONGEST_TRIP_S = 7200.0
_LONGEST_BUSY_S = 86_400
GUESSED, MISSING = "where its calls are", "its station is not in the stations file"
CERTAIN = ("its number", "the station column")
_HOME_AREA_SHARE = 0.4  # a unit with this share of its runs in one station's area lives there
_CLEAR_SHARE = 0.6
_LATEST_RUNS = 100  # units change stations, so a guess goes by the latest runs
_POSTED_TURNOUT_S = 45  # a crew that turns out quicker is already in its vehicle
_FEWEST_RUNS, _LEAST_SPREAD_M = 10, 300
# A station is no home if a unit's calls are this many times further from it than from their middle.
# The first holds for a unit whose number is no station's, among units that go by their stations'.
_OFF_CENTRE_IF_NUMBERED, _OFF_CENTRE = 1.15, 1.5


def recorded_runs(log: DispatchLog, turnout_s: float) -> pd.DataFrame:
    """Return the table of runs, with a row for each row of `log.sent`.

    Args:
        log: The records, from `sort_by_time`.
        turnout_s: The turnout to assume where none is recorded, as in `recorded_times`.

    Returns:
        A table with call (a position in `log.calls`), unit, station, crew and has_arrival; the
        columns of `recorded_times`; and the call's time, x and y. It also has call_s, start_s and
        end_s, the seconds from the midnight before the first call to the call, to the unit's
        dispatch and to its being clear.
    """
    sent, call = log.sent, log.sent["call"].to_numpy()
    times, call_s = recorded_times(sent, turnout_s), call_times_s(log.calls)[call]
    return sent[["call", "unit", "station", "crew"]].assign(
        **times,
        **log.calls[["time", "x", "y"]].take(call).set_axis(sent.index),
        has_arrival=sent["arrival_s"].notna(),
        call_s=call_s,
        start_s=call_s + times["dispatch_s"],
        end_s=call_s + times["dispatch_s"] + times["busy_s"],
    )


def call_times_s(calls: pd.DataFrame) -> Floats:
    """Return each call's seconds from the midnight before the first call, shape (calls,)."""
    return np.asarray((calls["time"] - calls["time"].dt.normalize().min()).dt.total_seconds())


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


def home_stations(runs: pd.DataFrame, stations: gpd.GeoDataFrame, route_s: Floats) -> pd.DataFrame:
    """Return the `site_id` of each unit of one type, and the `basis` on which it is known.

    Surer evidence overrides weaker: the station column comes first, then the unit's number, and
    then where its calls are. A unit whose basis is `MISSING` lives at none of the stations.

    Args:
        runs: The units' rows of `recorded_runs`, with their `type`, and in `site_id` the station
            that the row names.
        stations: The stations that they may be from, indexed by site id.
        route_s: The seconds from each of those to each run's call, shape (runs, stations).
    """
    sites = stations.index.to_numpy()
    runs = runs.assign(first_due=sites[route_s.argmin(axis=1)])
    latest_runs = runs.groupby("unit").tail(_LATEST_RUNS)
    area, latest = commonest(runs, "first_due"), commonest(latest_runs, "first_due")
    weight = runs["unit"].value_counts().reindex(area.index)
    seconds = pd.DataFrame(route_s.clip(max=3600)).groupby(runs["unit"].to_numpy()).mean()
    guess = area["first_due"].where(
        area["share"] >= _HOME_AREA_SHARE, sites[seconds.to_numpy().argmin(axis=1)]
    )
    guess = guess.mask(latest["share"] >= _CLEAR_SHARE, latest["first_due"])
    homes = pd.DataFrame({"site_id": guess, "basis": GUESSED})

    def override(applies: pd.Series, site_id: pd.Series | int, basis: str) -> None:
        homes["site_id"] = homes["site_id"].mask(applies, site_id)
        homes["basis"] = homes["basis"].mask(applies, basis)

    # E12 lives at station 12, but ambulance 12 may not: the type's calls have to agree.
    numbers = number_in(area.index.to_series())
    numbered = numbers.map(station_labels(stations)).astype(float)
    rank_of_numbered = seconds.rank(axis=1).to_numpy()[
        np.arange(len(homes)), stations.index.get_indexer(numbered.fillna(sites[0]))
    ]
    agrees = numbered.notna() & (rank_of_numbered <= max(len(sites) / 8, 1))
    agrees |= numbered == area["first_due"]
    roves = np.average(area["share"], weights=weight) < _HOME_AREA_SHARE
    if roves and np.average(agrees, weights=weight) < 0.7 and _seem_posted(runs):
        override(area["share"].notna(), POSTED, "its calls are all over town")
    else:
        by_number = (
            numbered.notna().any() and weight[agrees].sum() >= 0.7 * weight[numbered.notna()].sum()
        )
        # With every call in one place, the calls cannot speak against a number.
        by_number |= len(runs[["x", "y"]].drop_duplicates()) < _FEWEST_RUNS
        override(numbered.notna() & by_number, numbered, "its number")
        guessed = latest_runs[latest_runs["unit"].map(homes["basis"] == GUESSED)]
        if (stations["agency"] == "").any():  # a neighbour's calls here are all far from its home
            lacking = _lack_homes(guessed, homes["site_id"], stations, numbers.notna() & by_number)
            override(lacking.reindex(homes.index, fill_value=False), homes["site_id"], MISSING)
    stated = commonest(
        runs.assign(site_id=runs["site_id"].where(runs["site_id"].isin(sites))), "site_id"
    )
    override(stated["share"] >= _CLEAR_SHARE, stated["site_id"], "the station column")
    unknown = (runs["station"].notna() & runs["site_id"].isna()).groupby(runs["unit"]).mean()
    if runs["site_id"].notna().any():  # else the column is in other words than the stations file
        override(
            (unknown >= _CLEAR_SHARE) & (homes["site_id"] != POSTED), homes["site_id"], MISSING
        )
    return homes


def commonest(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return each unit's commonest value in `column`, and that value's `share` of its runs."""
    (unit, units), (value, values) = (
        pd.factorize(runs[key], sort=True) for key in ("unit", column)
    )
    counts = np.zeros((len(units), len(values) + 1), dtype=int)  # the last column is for blanks
    np.add.at(counts, (unit, value), 1)
    most = counts[:, :-1].max(axis=1, initial=0)
    best = (counts == most[:, None]).argmax(axis=1)
    table = pd.DataFrame(
        {column: pd.Series(values).reindex(best).array, "share": most / counts.sum(axis=1)},
        units.rename("unit"),
    )
    return table[most > 0].reindex(table.index)


def _lack_homes(
    runs: pd.DataFrame, homes: pd.Series, stations: gpd.GeoDataFrame, goes_by_number: pd.Series
) -> pd.Series:
    """Mark the units whose calls lie around some other place than their guessed home.

    A station may stand at the edge of its area. So unless a unit's number also speaks against it,
    it must be an engine, whose times follow the distance from the middle of its calls better.
    """
    runs = runs.drop_duplicates(["unit", "x", "y"])
    xy, by_unit = runs[["x", "y"]].to_numpy(), runs["unit"]
    middle = runs.groupby("unit")[["x", "y"]].transform("median").to_numpy()
    home = coordinates(stations)[stations.index.get_indexer(by_unit.map(homes))]
    metres = pd.DataFrame(
        {"middle": np.hypot(*(xy - middle).T), "home": np.hypot(*(xy - home).T)}, runs.index
    )
    typical = metres.groupby(by_unit).median()
    ratio = typical["home"] / typical["middle"].clip(_LEAST_SPREAD_M)
    response = runs["turnout_s"] + runs["travel_s"]
    timed = metres.assign(seconds=response).dropna()
    ranks = timed.groupby(by_unit).rank()
    misfit = (ranks[["middle", "home"]].sub(ranks["seconds"], axis=0) ** 2).groupby(by_unit).sum()
    times_say_so = (misfit["middle"] < misfit["home"]).reindex(ratio.index, fill_value=True)
    is_off = (ratio > _OFF_CENTRE_IF_NUMBERED) & goes_by_number.reindex(ratio.index)
    if any(is_engine(name) or name == UNTYPED for name in runs["type"].unique()):
        is_off |= (ratio > _OFF_CENTRE) & times_say_so
    is_own = homes.reindex(ratio.index).map(stations["agency"]) == ""
    return is_off & is_own & (by_unit.value_counts().reindex(ratio.index) >= _FEWEST_RUNS)


def _seem_posted(runs: pd.DataFrame) -> bool:
    """Return whether a type's units wait on the street, by their turnout or else its name."""
    turnout = runs.loc[runs["turnout_recorded"], "turnout_s"]
    if len(turnout):
        return bool(turnout.median() < _POSTED_TURNOUT_S)
    return is_ambulance(runs["type"].iloc[0])
