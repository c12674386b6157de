"""Gather the training calls' runs in one table, with each unit's origin and whether it was free."""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Ints
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import FEWEST_TIMES
from pipeline.replay.calls import call_times_s
from pipeline.replay.fleet import POSTED, Unit, match_code, match_stations, name_codes
from pipeline.replay.needs import with_call_labels
from pipeline.replay.recorded import count_under_way, recorded_times
from pipeline.replay.routes import Routes
from pipeline.replay.settings import Assumed

ASSUMED_TRAVEL_S = 240  # of a usual trip, where the records time none


def training_trips(
    log: DispatchLog, types: pd.Series, labels: pd.Series, routes: Routes, assumed: Assumed
) -> pd.DataFrame:
    """Return a row for each row of `log.sent`, with all that the fit needs to know of it.

    Args:
        log: The training calls, from `in_order`.
        types: The type of unit in each row.
        labels: The site id for each label of a station, from `station_labels`.
        routes: The routes from today's stations to the calls.
        assumed: The times to assume where none is recorded.

    Returns:
        A table with the columns of `recorded_times` and `with_call_labels`. It also has call, unit,
        type, crew, site_id (the station that the file names), first_due (the nearest station),
        start_s and end_s (of the run, assumed where need be), and stands_for (the number of units
        that the row represents).
    """
    calls, sent = log.calls, log.sent
    times = recorded_times(sent, assumed.turnout_s)
    if times["turnout_recorded"].sum() >= FEWEST_TIMES:
        times = recorded_times(sent, times.loc[times["turnout_recorded"], "turnout_s"].median())
    trips = sent[["call", "unit", "crew"]].assign(type=types, **times)
    trips["site_id"] = match_stations(sent["station"], labels)
    call, sites = trips["call"].to_numpy(), routes.site_ids.to_numpy()
    trips["first_due"] = routes.nearest(sites)[call] if len(sites) else POSTED

    response = trips["turnout_s"] + trips["travel_s"]
    typical = response.median() if response.notna().any() else assumed.turnout_s + ASSUMED_TRAVEL_S
    unrecorded = response.fillna(typical) + 60 * assumed.on_scene_min * ~trips["called_off"]
    trips["start_s"] = call_times_s(calls)[call] + trips["dispatch_s"].fillna(0)
    trips["end_s"] = trips["start_s"] + trips["busy_s"].fillna(unrecorded).clip(lower=1)
    undescribed = calls["units"].to_numpy() - np.bincount(call, minlength=len(calls))
    trips["stands_for"] = 1 + undescribed.clip(0)[call] * ~trips.duplicated("call")
    return with_call_labels(trips, calls)


def with_keys(fleet: list[Unit], trips: pd.DataFrame) -> list[Unit]:
    """Give each unit a key: its name if the records use that, or else its type and station."""
    named = name_codes(fleet).isin(match_code(trips["unit"]))
    return [
        unit.model_copy(
            update={"key": unit.name if known else _station_key(unit.type, unit.site_id)}
        )
        for unit, known in zip(fleet, named, strict=True)
    ]


def _station_key(unit_type: str, site_id: float) -> str:
    return f"{unit_type} at site {site_id:.0f}"


def with_origins(
    trips: pd.DataFrame, calls: pd.DataFrame, fleet: list[Unit], routes: Routes
) -> pd.DataFrame:
    """Add where each trip began, and how busy the units were at the time.

    A trip from an unknown place is taken to come from the nearest station of its type, and is
    `was_free` only if no earlier call can have had that station's units. A busy unit's delay then
    stays out of the fitted scatter, and the replay adds it once.

    Returns:
        The trips with `key` (the unit's), `origin` (a site id), `route_s` (the seconds from there),
        `was_free`, `none_free` (whether every unit of the type was busy when the call came in) and
        `sole_choice` (whether the trip shows a choice of one unit of its type).
    """
    names = name_codes(fleet)
    keys = pd.Series([unit.key for unit in fleet], dtype=str)
    home = {unit.key: unit.site_id for unit in fleet}
    trips = trips.assign(key=match_code(trips["unit"]).map(dict(zip(names, keys, strict=True))))
    trips = trips.assign(key=trips["key"].astype(object), origin=np.nan, none_free=False)
    for unit_type, rows in trips.groupby("type").indices.items():
        of_type, units = trips.iloc[rows], [unit for unit in fleet if unit.type == unit_type]
        station_keys = {unit.site_id: unit.key for unit in units if unit.key != unit.name}
        key = of_type["key"].fillna(of_type["site_id"].map(station_keys))
        origin = key.map(home).astype(float).fillna(of_type["site_id"])
        if units and origin.notna().mean() < 0.5:
            origin = origin.fillna(
                pd.Series(_nearest_station(units, routes)[of_type["call"]], of_type.index)
            )
        trips.loc[of_type.index, ["key", "origin"]] = pd.DataFrame({"key": key, "origin": origin})
        spans, called_s = (
            of_type[["start_s", "end_s"]].to_numpy(),
            call_times_s(calls)[of_type["call"]],
        )
        trips.loc[of_type.index, "none_free"] = count_under_way(spans, called_s) >= max(
            len(units), 1
        )

    origin = trips["origin"].fillna(POSTED).to_numpy(int)
    route_s = routes.between(origin, trips["call"].to_numpy())
    trips["route_s"] = np.where(trips["origin"].notna() & np.isfinite(route_s), route_s, np.nan)
    trips["was_free"] = _was_free(trips, fleet)
    # Of several that were sent, the nearest would pass for a better choice than was made.
    first_only = records_first_arrivals_only(trips)
    trips["sole_choice"] = ~trips.duplicated(
        ["call", "type"], keep="first" if first_only else False
    )
    if not first_only:
        trips = trips.sort_values(["call", "dispatch_s", "route_s"], kind="stable")
    return with_call_labels(trips, calls)


def records_first_arrivals_only(trips: pd.DataFrame) -> bool:
    """Return whether the file seems to have a row for each incident, and not for each unit.

    Such a file times the first unit to arrive, and at most the second.
    """
    return bool(trips["unit"].isna().all() and trips["call"].value_counts().max() <= 2)


def _nearest_station(units: list[Unit], routes: Routes) -> Ints:
    """Return the site id of the nearest of these units to each call, shape (calls,)."""
    return routes.nearest(np.unique([unit.site_id for unit in units]))


def _was_free(trips: pd.DataFrame, fleet: list[Unit]) -> Bools:
    """Mark the trips that began while their station had a unit of their type free."""
    free = np.ones(len(trips), dtype=bool)
    spans = trips[["start_s", "end_s"]].to_numpy()
    for (unit_type, origin), rows in trips.groupby(["type", "origin"]).indices.items():
        units = sum(unit.type == unit_type and unit.site_id == origin for unit in fleet)
        free[rows] = count_under_way(spans[rows], spans[rows, 0]) < max(units, 1)
    return free
