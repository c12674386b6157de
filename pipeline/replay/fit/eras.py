"""Divide a department's history at the days on which stations opened or closed."""

from collections.abc import Mapping

import geopandas as gpd
import pandas as pd

from pipeline.replay.fleet import Unit, main_type, typical_crew

_ONE_CHANGE = pd.Timedelta(days=31)  # an opening and a closure this close together are a move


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


def fleets_of_all_eras(
    known: Mapping[int, list[Unit]], standing: list[gpd.GeoDataFrame], crew: int
) -> list[list[Unit]]:
    """Fill in the fleet of each era that has too few records, from the era next to it.

    Args:
        known: The fleets that are known, by the number of their era. There is at least one.
        standing: The stations of each era.
        crew: The people to assume on an engine.
    """
    fleets, first = dict(known), min(known)
    for era in range(first + 1, len(standing)):
        before, now = standing[era - 1], standing[era]
        fleet = fleets[era] if era in fleets else _moved(fleets[era - 1], before, now)
        fleets[era] = _with_new_stations(fleet, before, now, crew)
    for era in reversed(range(first)):
        later, now = standing[era + 1], standing[era]
        fleets[era] = _with_new_stations(_moved(fleets[era + 1], later, now), later, now, crew)
    return [fleets[era] for era in range(len(standing))]


def _moved(fleet: list[Unit], old: gpd.GeoDataFrame, new: gpd.GeoDataFrame) -> list[Unit]:
    """Move each closed station's units to the nearest one that opens. With none, they go."""
    closed, opened = old[~old.index.isin(new.index)], new[~new.index.isin(old.index)]
    homes = {}
    for site_id, point in closed.geometry.items():
        if len(opened):
            homes[site_id] = int(opened.distance(point).idxmin())
            opened = opened.drop(index=homes[site_id])
    return [
        unit.model_copy(update={"site_id": homes.get(unit.site_id, unit.site_id)})
        for unit in fleet
        if unit.site_id in homes or unit.site_id not in closed.index
    ]


def _with_new_stations(
    fleet: list[Unit], old: gpd.GeoDataFrame, new: gpd.GeoDataFrame, crew: int
) -> list[Unit]:
    """Give one unit of the main type to each station that has just opened and has none."""
    own = [unit for unit in fleet if not unit.agency]
    unit_type, housed = main_type(own), [unit.site_id for unit in fleet]
    empty = new[~new.index.isin([*old.index, *housed])]
    return fleet + [
        Unit(
            name=f"{unit_type} at {name}",
            type=unit_type,
            site_id=site_id,
            crew=typical_crew(own, unit_type, crew),
            basis="assumed",
        )
        for site_id, name in empty["name"].items()
    ]
