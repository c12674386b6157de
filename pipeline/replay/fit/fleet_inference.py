"""Work out the fleet from its runs: the units in service, their hours, and which are neighbours'.

No record gives a roster, so a posted unit is taken to be on duty until a long gap in its runs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.inputs.incidents.dispatch_log import (
    DispatchLog,
    code_prefix,
    own_prefix,
    read_unit_names,
)
from pipeline.inputs.names import POSTED, assumed_crew
from pipeline.network.router import Router, Routes
from pipeline.network.runs import CERTAIN, MISSING, commonest, home_stations
from pipeline.replay.calls import count_under_way
from pipeline.replay.fleet import DAY_S, STAND_IN_TYPES, WEEKDAYS, Unit, main_type, typical_crew
from pipeline.replay.fleet_file import ASSUMED_STATION

_SHORTEST_BREAK_S = 3 * 3600
_BREAK_IDLES = 6  # a unit on duty is idle for so many times the mean in one case of 400
_ALL_DAY_H = 21
_FLEET_DAYS = 365
_RESERVE_SHARE = 0.1  # a unit with under this share of the usual runs of its type is a spare
_RETIRED_DAYS = 30
_SIGNIFICANT_RUNS = 12  # so many missing runs are not chance
_FEWEST_AID_RUNS = 3
_SHORTEST_OFF_DUTY_H = 4
_FIRST_RESPONSE_SHARE = 0.15
_FEWEST_NEIGHBOUR_RUNS = 10  # of an agency that is given an assumed station
_NEAR_M = 5000  # an unmatched agency takes a listed neighbour's station this near to its calls


def duty_spells(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the unit, start_s and end_s of each spell on duty, from one type's runs."""
    runs = runs.dropna(subset="unit").sort_values(["unit", "start_s"])
    idle_s = runs["start_s"] - runs.groupby("unit")["end_s"].shift()
    mean_idle_s = np.nan_to_num(idle_s.clip(0).median()) / np.log(2)
    begins = ~(idle_s <= max(_SHORTEST_BREAK_S, _BREAK_IDLES * mean_idle_s))
    spells = runs.groupby(begins.cumsum()).agg({"unit": "first", "start_s": "min", "end_s": "max"})
    return spells.assign(
        start_s=spells["start_s"] - mean_idle_s, end_s=spells["end_s"] + mean_idle_s
    )


def usual_shift(
    spells: pd.DataFrame, days: float, first_weekday: int
) -> tuple[tuple[float, float] | None, tuple[str, ...] | None]:
    """Return the weekly shift that is most like one unit's spells, and has as many hours.

    Args:
        spells: The unit's rows of `duty_spells`.
        days: The days that the records cover.
        first_weekday: The weekday on which the spells' seconds are zero. Monday is 0.

    Returns:
        The hours and the days, in the form of a unit's.
    """
    times_s = np.arange(spells["start_s"].min() // 3600, spells["end_s"].max() / 3600) * 3600 + 1800
    on_duty_s = times_s[count_under_way(spells[["start_s", "end_s"]].to_numpy(), times_s) > 0]
    by_hour = np.bincount((on_duty_s // 3600 % 24).astype(int), minlength=24)
    length = round(by_hour.sum() / by_hour.max())
    start = int(np.convolve(np.tile(by_hour, 2), np.ones(length), "valid")[:24].argmax())
    length = 24 if length >= _ALL_DAY_H else length
    start *= length < 24
    weekday = ((on_duty_s - 3600 * start) // DAY_S + first_weekday) % 7
    count = int(np.clip(round(7 * len(on_duty_s) / (days * length)), 1, 7))
    busiest = np.argsort(-np.bincount(weekday.astype(int), minlength=7), kind="stable")[:count]
    return (
        None if length == 24 else (start, (start + length) % 24 or 24),
        None if count == 7 else tuple(WEEKDAYS[day] for day in sorted(busiest)),
    )


def free_units(runs: pd.DataFrame) -> Ints:
    """Count the units that were free as each of one type's runs began, shape (runs,)."""
    spells, times = duty_spells(runs)[["start_s", "end_s"]].to_numpy(), runs["start_s"].to_numpy()
    busy = count_under_way(runs[["start_s", "end_s"]].to_numpy(), times)
    return np.asarray((count_under_way(spells, times) - busy).clip(1))


@dataclass(frozen=True)
class InferredFleet:
    """What the records show of a fleet.

    Attributes:
        units: The units in service, with the neighbours'.
        left_out: The names of the department's units that are spare or retired.
        homeless: The names of those whose station the stations file lacks.
        is_assumed: Whether the records name no units, so that all are assumed.
    """

    units: list[Unit]
    left_out: list[str] = field(default_factory=list)
    homeless: list[str] = field(default_factory=list)
    is_assumed: bool = False


def infer_fleet(
    trips: pd.DataFrame, stations: gpd.GeoDataFrame, routes: Routes, crew: int
) -> InferredFleet:
    """Infer each named unit's type, station, crew and hours from its runs in the latest year.

    Args:
        trips: The runs, from `training_trips`.
        stations: The stations that stood at the time, indexed by site id, with the neighbours'.
        routes: The routes from them to the calls.
        crew: The people to assume on an engine, where the records give no crew.
    """
    if not (stations["agency"] == "").any():
        return InferredFleet([], is_assumed=True)
    if trips["unit"].notna().mean() < 0.5:
        return InferredFleet(_assumed_fleet(trips, stations, routes, crew), is_assumed=True)
    named = trips.dropna(subset="unit")
    now = named["start_s"].max()
    named = named[named["start_s"] > now - _FLEET_DAYS * DAY_S]
    named = named.assign(type=named["unit"].map(commonest(named, "type")["type"]))
    share_by_hour = np.bincount(named["hour"], minlength=24) / len(named)
    days = max(np.ptp(named["start_s"]) / DAY_S, 1)
    first_weekday = int(named["time"].iloc[0].day_of_week - named["call_s"].iloc[0] // DAY_S) % 7
    fleet = InferredFleet([])
    for (unit_type, agency), runs in named.groupby(["type", "agency"], dropna=False):
        possible = stations if pd.isna(agency) else stations[stations["agency"] == agency]
        if possible.empty:  # a neighbour that hardly ever comes
            continue
        route_s = routes.between(possible.index.to_numpy(), runs["call"].to_numpy()[:, None])
        homes = home_stations(runs, possible, route_s)
        homes["agency"] = homes["site_id"].map(stations["agency"]).fillna("")
        in_service, is_own = _in_service(runs, homes, now), homes["agency"] == ""
        is_homeless = homes["basis"] == MISSING
        fleet.homeless.extend(homes.index[is_homeless])
        fleet.left_out.extend(homes.index[~in_service & is_own & ~is_homeless])
        spells = duty_spells(runs) if (homes["site_id"] == POSTED).any() else None
        for name, of_unit in runs[runs["unit"].map(in_service & ~is_homeless)].groupby("unit"):
            people, home = of_unit.loc[of_unit["crew"] > 0, "crew"], homes.loc[name]
            hours, duty_days = _duty_hours(of_unit["hour"].to_numpy(), share_by_hour), None
            if spells is not None and home["site_id"] == POSTED:
                hours, duty_days = usual_shift(spells[spells["unit"] == name], days, first_weekday)
            read_as = of_unit["read_as"].iloc[0]
            unit = Unit(
                name=name,
                type=unit_type,
                site_id=int(home["site_id"]),
                crew=people.median() if len(people) else assumed_crew(read_as or unit_type, crew),
                hours=hours,
                days=duty_days,
                basis=home["basis"],
                agency=home["agency"],
                read_as=read_as,
            )
            fleet.units.append(unit)
    return fleet


def with_first_responders_as_engines(types: pd.Series, call: pd.Series) -> pd.Series:
    """Count a vehicle as an engine if many calls are sent it with no engine.

    A small department's crew takes a brush truck or a squad to a medical call, and the engine to a
    fire. It is one crew, and a new station's would do the same.

    Args:
        types: The type of each unit that was sent, as read from its name.
        call: The number of its call.
    """
    without_engine = ~call.isin(call[types == "engine"])
    calls = call[without_engine].groupby(types).nunique()
    often = calls.index[calls >= _FIRST_RESPONSE_SHARE * call.nunique()]
    return types.mask(types.isin(often.intersection(STAND_IN_TYPES)), "engine")


def _assumed_fleet(
    trips: pd.DataFrame, stations: gpd.GeoDataFrame, routes: Routes, crew: int
) -> list[Unit]:
    """Return a fleet for records that name no units, sized to each station's workload.

    A neighbour's station gets a unit only if the records name it, or else if it is the nearest to
    some calls.
    """
    nearest = routes.nearest(stations.index.to_numpy())[trips["call"]]
    used = trips["site_id"] if trips["site_id"].notna().mean() > 0.5 else nearest
    sites = stations.index[(stations["agency"] == "") | stations.index.isin(used)].to_numpy()
    trips = trips.assign(first_due=routes.nearest(sites)[trips["call"]])
    span_s = max(np.ptp(trips["start_s"]), DAY_S)
    fleet = []
    for unit_type, runs in trips.groupby("type"):
        home = runs["site_id"].fillna(runs["first_due"])
        # Erlang's loss formula, for the first two units of each call; more come from further off.
        busy_s = (runs["end_s"] - runs["start_s"]) * runs["stands_for"].clip(upper=2)
        load = (busy_s.groupby(home).sum() / span_s).reindex(sites, fill_value=0)
        count = load.map(_units_for)
        # A station that often sends two units to one call must have two.
        multi_unit_runs = runs[runs.duplicated("call", keep=False)].dropna(subset="site_id")
        doubled = (
            multi_unit_runs.duplicated(["call", "site_id"])
            .groupby(multi_unit_runs["site_id"])
            .agg(["sum", "mean"])
        )
        with_two_units = doubled.index[(doubled["sum"] >= 3) & (doubled["mean"] >= 0.15)]
        count[count.index.isin(with_two_units)] = count.clip(lower=2)
        if runs["site_id"].notna().mean() > 0.5 and trips["type"].nunique() > 1:
            count[~count.index.isin(runs["site_id"])] = 0
        large_alarm = runs.groupby("call")["stands_for"].sum().quantile(0.95)
        while count.sum() < large_alarm:
            count[((load + 1e-9) / (count + 1)).idxmax()] += 1
        fleet += [
            Unit(
                name=f"{unit_type} {site + 1 if site >= 0 else stations.loc[site, 'name'] + ' '}"
                + chr(ord("a") + number % 26) * (1 + number // 26),
                type=unit_type,
                site_id=int(site),
                crew=assumed_crew(unit_type, crew),
                basis="assumed",
                agency=stations.loc[site, "agency"],
            )
            for site, units in count.items()
            for number in range(units)
        ]
    return fleet


def _in_service(runs: pd.DataFrame, homes: pd.DataFrame, now: float) -> pd.Series:
    """Mark the units of one type that are neither retired nor spare.

    A station's busiest unit of the type is not taken for a spare however little it ran, if its home
    is certain.
    """
    activity = runs.groupby("unit")["start_s"].agg(["size", "min", "max"])
    idle_s = now - activity["max"]
    missed = idle_s * activity["size"] / (activity["max"] - activity["min"] + DAY_S)
    retired = (idle_s > _RETIRED_DAYS * DAY_S) & (missed > _SIGNIFICANT_RUNS)
    rank_at_station = (
        activity["size"].mask(retired, 0).groupby(homes["site_id"]).rank("first", ascending=False)
    )
    home_is_certain = homes["basis"].isin(CERTAIN)
    usual_runs = np.median(np.repeat(activity["size"], activity["size"]))
    kept = ~retired & (
        (activity["size"] >= _RESERVE_SHARE * usual_runs)
        | ((rank_at_station == 1) & home_is_certain)
    )
    kept = kept if kept.any() else activity["size"] == activity["size"].max()
    return kept.where(homes["agency"] == "", ~retired & (activity["size"] >= _FEWEST_AID_RUNS))


def _duty_hours(hours: Ints, share_by_hour: Floats) -> tuple[float, float] | None:
    """Return the hours at which a unit comes on and goes off duty, or None for all day.

    It is off duty for the longest stretch in which it is sent far less often than others are.

    Args:
        hours: The hour of the day of each of its runs.
        share_by_hour: The share of all units' runs in each hour, shape (24,).
    """
    expected = np.tile(len(hours) * share_by_hour, 2)
    quiet = np.tile(np.bincount(hours, minlength=24), 2) <= 0.1 * expected
    lengths = [int(np.argmin(quiet[start : start + 24])) for start in range(24)]
    start, length = int(np.argmax(lengths)), max(lengths)
    if length < _SHORTEST_OFF_DUTY_H or expected[start : start + length].sum() < _SIGNIFICANT_RUNS:
        return None
    return (start + length) % 24, start or 24


def _units_for(load: float) -> int:
    """Return the fewest units that leave one free for 85% of calls, at a load in erlangs."""
    count, all_busy = 1, load / (1 + load)
    while all_busy > 0.15:
        count += 1
        all_busy = load * all_busy / (count + load * all_busy)
    return count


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


def find_neighbours(
    log: DispatchLog, stations: gpd.GeoDataFrame, router: Router
) -> tuple[pd.Series, gpd.GeoDataFrame]:
    """Match the prefixes of the units' names to agencies.

    An agency that the stations file lacks is given a station in the middle of its calls. Its fitted
    delay then includes the drive from wherever it really is.

    Args:
        log: The training calls, from `sort_by_time`.
        stations: All stations, indexed by site id, with id and agency.
        router: Ties an assumed station to the roads.

    Returns:
        The agency of each unit, by name: empty for the department's own, and NaN where the name
        does not tell. Then the stations, with any assumed ones, which have `is_assumed`.
    """
    names, stations = read_unit_names(log.sent), stations.assign(is_assumed=False)
    ours, agencies = own_prefix(names), pd.Series(index=names.index, dtype=object)
    if names.loc[names["prefix"] == ours, "runs"].sum() <= 0.5 * names["runs"].sum():
        return agencies, stations
    listed, prefixes = stations, code_prefix(stations["id"])
    for prefix, units in names[names["prefix"] != ""].groupby("prefix"):
        matched = listed.loc[(prefixes == prefix) | (listed["agency"].str.upper() == prefix)]
        if prefix == ours or len(matched):
            agencies[units.index] = "" if prefix == ours else matched["agency"].iloc[0]
        elif ours or units["type"].nunique() > 1:  # one odd name may be no prefix at all
            calls = log.sent.loc[log.sent["unit"].isin(units.index), "call"]
            centre = gpd.points_from_xy(
                *log.calls[["x", "y"]].iloc[calls].median().to_numpy()[:, None]
            )
            metres = listed[(listed["agency"] != "") & (prefixes == "")].distance(centre[0])
            if metres.min() <= _NEAR_M:
                agencies[units.index] = listed.loc[metres.idxmin(), "agency"]
                continue
            agencies[units.index] = prefix
            if units["runs"].sum() >= _FEWEST_NEIGHBOUR_RUNS:
                stations = _with_assumed_station(stations, prefix, centre, router)
    return agencies, stations


def agency_by_prefix(log: DispatchLog, agencies: pd.Series) -> dict[str, str]:
    """Return the neighbour that each prefix stands for, from the result of `find_neighbours`."""
    neighbours = agencies[agencies.fillna("") != ""]
    return dict(zip(read_unit_names(log.sent)["prefix"][neighbours.index], neighbours, strict=True))


def _with_assumed_station(
    stations: gpd.GeoDataFrame, agency: str, point: gpd.array.GeometryArray, router: Router
) -> gpd.GeoDataFrame:
    site_id = min(np.min(stations.index.to_numpy(), initial=0), -1) - 1
    row = {"site_id": site_id, "name": f"{agency} {ASSUMED_STATION}", "agency": agency}
    row |= {"existing": False, "is_assumed": True}
    station = gpd.GeoDataFrame(row, index=[site_id], geometry=point, crs=stations.crs)
    return pd.concat([stations, router.snap_to_streets(station)])
