"""Trace each training run to its unit and station, as the department stood at the time."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Ints
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import (
    POSTED,
    UNTYPED,
    match_code,
    match_stations,
    stated_types,
    station_labels,
)
from pipeline.network.router import Routes
from pipeline.network.runs import GUESSED, recorded_runs
from pipeline.replay.behaviour import FEWEST_TIMES, MissingHome
from pipeline.replay.calls import count_under_way, fleet_types
from pipeline.replay.fit.eras import change_days, standing_in_eras
from pipeline.replay.fit.fleet_inference import (
    InferredFleet,
    fleets_of_all_eras,
    infer_fleet,
    with_first_responders_as_engines,
)
from pipeline.replay.fleet import Unit, main_type, name_codes
from pipeline.replay.settings import Assumed
from pipeline.replay.simulation import with_call_labels

ASSUMED_TRAVEL_S = 240  # of a usual trip, where the records time none
_RUNS_AROUND = 41  # a guessed home is that of most of so many runs around each
_FEWEST_RUNS_OF_AN_ERA = 200  # with fewer, its fleet is taken from the era next to it
_FEWEST_RUNS_OF_A_STATION = 10
# Homes are guessed by route and straight line alike, since the blend is fitted only after them.
_GUESSING_STRAIGHT_SHARE = 0.5


def training_trips(
    log: DispatchLog, types: pd.Series, labels: pd.Series, assumed: Assumed
) -> pd.DataFrame:
    """Return a row for each row of `log.sent`, with all that the fit needs to know of it.

    Args:
        log: The training calls, from `replay_log`.
        types: The type of unit in each row.
        labels: The site id for each label of a station, from `station_labels`.
        assumed: The times to assume where none is recorded.

    Returns:
        The table of `recorded_runs`, with the columns of `with_call_labels` and `fold_unanswered`.
        Its turnout leaves out the seconds lost to unanswered pages, and its start_s and end_s are
        assumed where need be. It also has type, site_id (the station that the file names) and
        stands_for (the number of units that the row represents).
    """
    calls, sent, call = log.calls, log.sent, log.sent["call"].to_numpy()
    folded = sent.reindex(columns=["lost_s", "repage_s", "silent_unit", "silent_station"])
    lost_s = folded["lost_s"].fillna(0)
    from_own_page = DispatchLog(calls, sent.assign(dispatch_s=sent["dispatch_s"] + lost_s))
    runs = recorded_runs(from_own_page, assumed.turnout_s)
    turnout_s = runs.loc[runs["turnout_recorded"], "turnout_s"]
    if len(turnout_s) >= FEWEST_TIMES:
        runs = recorded_runs(from_own_page, turnout_s.median())
    trips = runs.assign(type=types, dispatch_s=runs["dispatch_s"] - lost_s, **folded)
    trips["site_id"] = match_stations(sent["station"], labels)
    trips["silent_site_id"] = match_stations(trips.pop("silent_station"), labels)

    response = trips["turnout_s"] + trips["travel_s"]
    typical = response.median() if response.notna().any() else assumed.turnout_s + ASSUMED_TRAVEL_S
    unrecorded = response.fillna(typical) + 60 * assumed.on_scene_min * ~trips["called_off"]
    trips["start_s"] = trips["call_s"] + trips["dispatch_s"].fillna(0) + lost_s
    trips["end_s"] = trips["start_s"] + trips["busy_s"].fillna(unrecorded).clip(lower=1)
    undescribed = calls["units"].to_numpy() - np.bincount(call, minlength=len(calls))
    trips["stands_for"] = 1 + undescribed.clip(0)[call] * ~trips.duplicated("call")
    return with_call_labels(trips, calls)


def with_keys(fleet: list[Unit], trips: pd.DataFrame) -> list[Unit]:
    """Give each unit a key: its name if the records use that, or else its type and station."""
    named = name_codes(fleet).isin(match_code(trips["unit"].drop_duplicates()))
    return [
        unit.model_copy(
            update={"key": unit.name if known else _station_key(unit.type, unit.site_id)}
        )
        for unit, known in zip(fleet, named, strict=True)
    ]


def _station_key(unit_type: str, site_id: float) -> str:
    return f"{unit_type} at site {site_id:.0f}"


def with_origins(
    trips: pd.DataFrame, calls: pd.DataFrame, fleet: list[Unit], routes: Routes, nearness: Routes
) -> pd.DataFrame:
    """Add where each trip began, and how busy the units were at the time.

    A trip from an unknown place is taken to come from the nearest station of its type, and is
    `was_free` only if no earlier call can have had that station's units. A busy unit's delay then
    stays out of the fitted scatter, and the replay adds it once.

    Args:
        trips: The runs of one era, from `training_trips`.
        calls: All the training calls.
        fleet: The units of that era, with their keys.
        routes: The routes from the stations to the calls.
        nearness: The times by which the nearest station is found.

    Returns:
        The trips with `key` (the unit's), `origin` (a site id), `route_s` (the seconds from there),
        `is_doubted` (whether the call's place speaks against that origin),
        `first_due` (the department's nearest station with the type), `was_free`, `due_free`
        (whether that station had one free), `none_free` (whether every unit of the type was busy
        when the call came in) and `sole_choice` (whether the trip shows a choice of one unit).
    """
    key_by_name = dict(zip(name_codes(fleet), (unit.key for unit in fleet), strict=True))
    home = {unit.key: unit.site_id for unit in fleet}
    trips = trips.assign(key=match_code(trips["unit"]).map(key_by_name).astype(object))
    trips = trips.assign(origin=np.nan, first_due=POSTED, none_free=False, due_free=False)
    silent_home = match_code(trips["silent_unit"]).map(key_by_name).map(home).astype(float)
    trips["silent_site_id"] = silent_home.fillna(trips["silent_site_id"])
    for unit_type, rows in trips.groupby("type").indices.items():
        of_type, units = trips.iloc[rows], [unit for unit in fleet if unit.type == unit_type]
        station_keys = {unit.site_id: unit.key for unit in units if unit.key != unit.name}
        key = of_type["key"].fillna(of_type["site_id"].map(station_keys))
        origin = key.map(home).astype(float).fillna(of_type["site_id"])
        if units and origin.notna().mean() < 0.5:
            origin = origin.fillna(
                pd.Series(_nearest_station(units, nearness)[of_type["call"]], of_type.index)
            )
        trips.loc[of_type.index, ["key", "origin"]] = pd.DataFrame({"key": key, "origin": origin})
        if own := [unit for unit in units if not unit.agency]:
            trips.loc[of_type.index, "first_due"] = _nearest_station(own, nearness)[of_type["call"]]
        under_way = count_under_way(of_type[["start_s", "end_s"]].to_numpy(), of_type["call_s"])
        trips.loc[of_type.index, "none_free"] = under_way >= max(len(units), 1)

    guessed = trips["key"].isin([u.key for u in fleet if u.basis == GUESSED and not u.agency])
    homes_then = _homes_at_the_time(trips[guessed])
    was_elsewhere = guessed & (trips["origin"] != homes_then.reindex(trips.index))
    trips["origin"] = homes_then.combine_first(trips["origin"])
    trips["is_doubted"] = guessed & (trips["origin"] != trips["first_due"])
    # A crew that takes another of its station's vehicles has answered, and was turning out.
    same_crew = trips["silent_site_id"].eq(trips["origin"]).groupby(trips["call"]).transform("any")
    trips["turnout_s"] += trips["lost_s"].where(same_crew, 0)
    trips.loc[same_crew, ["lost_s", "repage_s", "silent_site_id"]] = np.nan
    origin = trips["origin"].fillna(POSTED).to_numpy(int)
    route_s = routes.between(origin, trips["call"].to_numpy())
    trips["route_s"] = np.where(trips["origin"].notna() & np.isfinite(route_s), route_s, np.nan)
    trips["was_free"] = _had_a_unit_free(trips, fleet, "origin")
    trips["due_free"] = _had_a_unit_free(trips, fleet, "first_due")
    # Of several that were sent, the nearest would pass for a better choice than was made.
    first_only = records_first_arrivals_only(trips)
    is_one_of_several = trips.duplicated(["call", "type"], keep="first" if first_only else False)
    trips["sole_choice"] = ~is_one_of_several & ~was_elsewhere & ~(trips["lost_s"] > 0)
    # A unit that goes in place of a free and nearer one has often been out, and close to the call.
    jumped = ~is_one_of_several & trips["due_free"] & (trips["origin"] != trips["first_due"])
    trips["is_doubted"] |= jumped & ~(trips["lost_s"] > 0) & (trips["origin"] >= 0)
    if not first_only:
        trips = trips.sort_values(["call", "dispatch_s", "route_s"], kind="stable")
    return with_call_labels(trips, calls)


def _homes_at_the_time(trips: pd.DataFrame) -> pd.Series:
    """Return where a unit with a guessed home stood at each trip, to judge by its runs around it.

    Small departments move vehicles between stations and keep their names.
    """
    homes = trips["origin"].copy()
    for _, runs in trips.groupby("key"):
        areas = pd.get_dummies(runs["first_due"], dtype=float)
        shares = areas.rolling(_RUNS_AROUND, center=True, min_periods=_RUNS_AROUND // 2).mean()
        shares = shares[shares.max(axis=1) >= 0.7]
        homes[shares.index] = shares.idxmax(axis=1).astype(float)
    return homes


def records_first_arrivals_only(trips: pd.DataFrame) -> bool:
    """Return whether the file seems to have a row for each incident, and not for each unit.

    Such a file times the first unit to arrive, and at most the second.
    """
    return bool(trips["unit"].isna().all() and trips["call"].value_counts().max() <= 2)


def _nearest_station(units: list[Unit], routes: Routes) -> Ints:
    """Return the site id of the nearest of these units to each call, shape (calls,)."""
    return routes.nearest(np.unique([unit.site_id for unit in units]))


def _had_a_unit_free(trips: pd.DataFrame, fleet: list[Unit], column: str) -> Bools:
    """Mark the trips that began while the station in `column` had a unit of their type free."""
    free = np.ones(len(trips), dtype=bool)
    spans, runs = trips[["start_s", "end_s"]].to_numpy(), trips.groupby(["type", "origin"]).indices
    sizes = Counter((unit.type, unit.site_id) for unit in fleet)
    for station, rows in trips.groupby(["type", column]).indices.items():
        under_way = count_under_way(spans[runs.get(station, [])], spans[rows, 0])
        free[rows] = under_way < max(sizes[station], 1)
    return free


@dataclass(frozen=True)
class TracedRuns:
    """The training runs, each traced to its unit and station.

    Attributes:
        log: The calls and their units.
        trips: The runs, from `with_origins`, with their `era` and `is_main` for the main type.
        fleets: The units of each era, with the neighbours'.
        inferred: The latest fleet that the records show.
    """

    log: DispatchLog
    trips: pd.DataFrame
    fleets: list[list[Unit]]
    inferred: InferredFleet


def _typed_trips(
    log: DispatchLog, stations: pd.DataFrame, listed_fleet: list[Unit] | None, assumed: Assumed
) -> pd.DataFrame:
    """Return `training_trips`, with `read_as` for a type that comes from the unit's name."""
    types = read_as = stated_types(log.sent)
    if log.sent["unit_type"].notna().any():
        read_as = pd.Series(index=types.index, dtype=str)
    if listed_fleet:
        types = fleet_types(log.sent, listed_fleet)
    elif read_as.notna().any():
        types = with_first_responders_as_engines(types, log.sent["call"])
    default = main_type(listed_fleet) if listed_fleet else next(iter(types.mode()), UNTYPED)
    trips = training_trips(log, types.fillna(default), station_labels(stations), assumed)
    return trips.assign(read_as=read_as.fillna(""))


def trace_runs(
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    agencies: pd.Series,
    routes: Routes,
    listed_fleet: list[Unit] | None,
    assumed: Assumed,
) -> TracedRuns:
    """Find the fleet of each era, and where each of its runs began.

    Args:
        log: The calls, from `sort_by_time`, and with any unanswered pages folded.
        stations: All stations, as `find_neighbours` returns them.
        agencies: The agency of each unit, likewise.
        routes: The routes from the stations to the calls.
        listed_fleet: The units in the user's fleet file, if there is one.
        assumed: What to assume where the records are silent.
    """
    days = change_days(stations, log.calls["time"].min())
    trips = _typed_trips(log, stations, listed_fleet, assumed)
    trips["agency"] = trips["unit"].map(agencies)
    trips["era"] = days.searchsorted(trips["time"], side="right")
    standing = standing_in_eras(stations, days)
    return _traced(log, trips, standing, routes, listed_fleet, assumed.crew)


def _traced(
    log: DispatchLog,
    trips: pd.DataFrame,
    standing: list[gpd.GeoDataFrame],
    routes: Routes,
    listed_fleet: list[Unit] | None,
    crew: int,
) -> TracedRuns:
    for era, rows in trips.groupby("era").groups.items():  # a rebuilt station may keep its number
        named = match_stations(trips.loc[rows, "station"], station_labels(standing[era]))
        trips.loc[rows, "site_id"] = named.fillna(trips["site_id"])
    nearness = routes
    if len(routes.site_ids):
        nearness = routes.straightened(_GUESSING_STRAIGHT_SHARE, routes.seconds_a_metre())
    inferred, fleets = _training_fleets(trips, standing, nearness, listed_fleet, crew)
    unit_type = main_type([unit for unit in fleets[-1] if not unit.agency])
    every_unit = [unit for fleet in fleets for unit in fleet]
    trips["type"] = fleet_types(log.sent, every_unit).fillna(unit_type)
    trips["is_main"] = trips["type"] == unit_type
    by_era = [
        with_origins(of_era, log.calls, fleets[era], routes, nearness)
        for era, of_era in trips.groupby("era")
    ]
    return TracedRuns(log, pd.concat(by_era), fleets, inferred)


def _training_fleets(
    trips: pd.DataFrame,
    standing: list[gpd.GeoDataFrame],
    routes: Routes,
    listed_fleet: list[Unit] | None,
    crew: int,
) -> tuple[InferredFleet, list[list[Unit]]]:
    """Return the latest fleet that the records show, and the fleet of each era with its keys.

    Today's is the fleet that ran the training calls, which may differ from the fleet file. Fitted
    with a unit fewer than really ran, the others would be made quicker to make up for it.
    """
    fewest = min(_FEWEST_RUNS_OF_AN_ERA, trips["era"].value_counts().max())
    inferred = {
        era: infer_fleet(runs, standing[era], routes, crew)
        for era, runs in trips.groupby("era")
        if len(runs) >= fewest
    }
    known = {era: fleet.units for era, fleet in inferred.items()}
    if listed_fleet:
        names, ran, today = name_codes(listed_fleet), match_code(trips["unit"]), len(standing) - 1
        as_fitted = [unit.model_copy(update={"crewing": ()}) for unit in listed_fleet]
        if ran.isin(names).mean() < 0.5:
            known = {today: as_fitted}
        elif today in known:
            unlisted = ~name_codes(known[today]).isin(names)
            known[today] = [
                *compress(_with_guessed_pasts(as_fitted, known[today]), names.isin(ran)),
                *compress(known[today], unlisted),
            ]
    fleets = fleets_of_all_eras(known, standing, crew)
    return inferred[max(inferred)], [with_keys(fleet, trips) for fleet in fleets]


def _with_guessed_pasts(listed: list[Unit], inferred: list[Unit]) -> list[Unit]:
    """Mark the units of a fleet file whose runs do not name their station, as the records do.

    The file says where a unit stands today. It may have stood elsewhere for some of those runs.
    """
    is_guessed = name_codes(listed).isin(name_codes([u for u in inferred if u.basis == GUESSED]))
    return [
        unit.model_copy(update={"basis": GUESSED}) if guessed else unit
        for unit, guessed in zip(listed, is_guessed, strict=True)
    ]


def missing_homes(trips: pd.DataFrame, inferred: InferredFleet, listed: list[Unit]) -> MissingHome:
    """Return the units whose station is missing, or else the stations that the records name."""
    names = pd.Series(inferred.homeless, dtype=str)
    names = names[~match_code(names).isin(name_codes(listed))]
    is_missing = trips["unit"].isin(names)
    if inferred.is_assumed and trips["site_id"].notna().any():
        runs = trips.loc[trips["site_id"].isna(), "station"].value_counts()
        names = runs.index[runs >= _FEWEST_RUNS_OF_A_STATION]
        is_missing = trips["station"].isin(names)
    share = float(is_missing[trips["is_main"]].sum() / max(trips["is_main"].sum(), 1))
    return MissingHome(names=list(names), share=round(share, 4))
