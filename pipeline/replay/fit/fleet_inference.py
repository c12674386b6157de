"""Work out the fleet from the runs that its units made."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.replay.engine import DAY_S
from pipeline.replay.fleet import POSTED, Unit, assumed_crew, is_ambulance, number_in
from pipeline.replay.routes import Routes

_HOME_AREA_SHARE = 0.4  # a unit with this share of its runs in one station's area lives there
_POSTED_TURNOUT_S = 45  # a crew that turns out quicker is already in its vehicle
_RESERVE_SHARE = 0.1  # a unit with under this share of the usual runs of its type is a spare
_RETIRED_DAYS = 30
_SIGNIFICANT_RUNS = 12  # so many missing runs are not chance
_SHORTEST_OFF_DUTY_H = 4


def infer_fleet(
    trips: pd.DataFrame, labels: pd.Series, routes: Routes, crew: int
) -> tuple[list[Unit], list[str]]:
    """Infer each named unit's type, station, crew and hours from its runs.

    Args:
        trips: The runs, from `training_trips`.
        labels: The site id for each label of a station, from `station_labels`.
        routes: The routes from today's stations to the calls.
        crew: The people to assume on an engine, where the records give no crew.

    Returns:
        The units in service, and the names of those that are left out as spare or retired.
    """
    share_by_hour = np.bincount(trips["hour"], minlength=24) / len(trips)
    named, now = trips.dropna(subset="unit"), trips["start_s"].max()
    named = named.assign(type=named["unit"].map(_commonest(named, "type")["type"]))
    fleet, left_out = [], []
    for unit_type, runs in named.groupby("type"):
        homes = _home_stations(runs, labels, routes)
        in_service = _in_service(runs, homes, now)
        left_out += list(homes.index[~in_service])
        for name, unit_runs in runs[runs["unit"].map(in_service)].groupby("unit"):
            people = unit_runs["crew"].dropna()
            fleet.append(
                Unit(
                    name=name,
                    type=unit_type,
                    site_id=int(homes.loc[name, "site_id"]),
                    crew=people.median() if len(people) else assumed_crew(unit_type, crew),
                    hours=_duty_hours(unit_runs["hour"].to_numpy(), share_by_hour),
                    basis=homes.loc[name, "basis"],
                )
            )
    return fleet, left_out


def assumed_fleet(trips: pd.DataFrame, sites: Ints, span_s: float, crew: int) -> list[Unit]:
    """Return a fleet for records that name no units, sized to each station's workload.

    Args:
        trips: The runs, from `training_trips`.
        sites: The site ids of today's stations.
        span_s: The seconds that the runs cover.
        crew: The people to assume on an engine.
    """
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
                name=f"{unit_type} {site + 1}{chr(ord('a') + number % 26) * (1 + number // 26)}",
                type=unit_type,
                site_id=int(site),
                crew=assumed_crew(unit_type, crew),
                basis="assumed",
            )
            for site, units in count.items()
            for number in range(units)
        ]
    return fleet


def _commonest(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return each unit's commonest value in `column`, and that value's `share` of its runs."""
    counts = runs.groupby(["unit", column]).size().rename("share").reset_index(column)
    counts["share"] /= runs["unit"].value_counts().reindex(counts.index)
    counts = counts.sort_values("share", ascending=False, kind="stable")
    return counts[~counts.index.duplicated()].reindex(sorted(runs["unit"].unique()))


def _home_stations(runs: pd.DataFrame, labels: pd.Series, routes: Routes) -> pd.DataFrame:
    """Return the site_id of each unit of one type, and the `basis` on which it is known.

    Surer evidence overrides weaker: the station column comes first, then the unit's number, and
    then where its calls are.
    """
    area, stated = _commonest(runs, "first_due"), _commonest(runs, "site_id")
    weight, sites = runs["unit"].value_counts().reindex(area.index), routes.site_ids.to_numpy()
    seconds = pd.DataFrame(routes.between(sites, runs["call"].to_numpy()[:, None]).clip(max=3600))
    seconds = seconds.groupby(runs["unit"].to_numpy()).mean()
    central = sites[seconds.to_numpy().argmin(axis=1)]
    homes = pd.DataFrame(
        {"site_id": area["first_due"].where(area["share"] >= _HOME_AREA_SHARE, central)}
    )
    homes["basis"] = "where its calls are"

    def override(applies: pd.Series, site_id: pd.Series | int, basis: str) -> None:
        homes["site_id"] = homes["site_id"].mask(applies, site_id)
        homes["basis"] = homes["basis"].mask(applies, basis)

    # E12 lives at station 12, but ambulance 12 may not: the type's calls have to agree.
    numbered = number_in(area.index.to_series()).map(labels).astype(float)
    rank_of_numbered = seconds.rank(axis=1).to_numpy()[
        np.arange(len(homes)), routes.site_ids.get_indexer(numbered.fillna(sites[0]))
    ]
    agrees = numbered.notna() & (rank_of_numbered <= max(len(sites) / 8, 1))
    agrees |= numbered == area["first_due"]
    if np.average(agrees, weights=weight) >= 0.7:
        override(numbered.notna(), numbered, "its number")
    elif np.average(area["share"], weights=weight) < _HOME_AREA_SHARE and _seem_posted(runs):
        override(area["share"].notna(), POSTED, "its calls are all over town")
    override(stated["share"] >= 0.6, stated["site_id"], "the station column")
    return homes


def _seem_posted(runs: pd.DataFrame) -> bool:
    """Return whether a type's units wait on the street, by their turnout or else its name."""
    turnout = runs.loc[runs["turnout_recorded"], "turnout_s"]
    if len(turnout):
        return bool(turnout.median() < _POSTED_TURNOUT_S)
    return is_ambulance(runs["type"].iloc[0])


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
    home_is_certain = homes["basis"].isin(["its number", "the station column"])
    usual_runs = np.median(np.repeat(activity["size"], activity["size"]))
    kept = ~retired & (
        (activity["size"] >= _RESERVE_SHARE * usual_runs)
        | ((rank_at_station == 1) & home_is_certain)
    )
    return kept if kept.any() else activity["size"] == activity["size"].max()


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
