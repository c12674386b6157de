"""Trace each training run to its unit and station, as the department stood at the time."""

from dataclasses import dataclass
from itertools import compress

import geopandas as gpd
import pandas as pd

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.router import Routes
from pipeline.replay.behaviour import MissingHome
from pipeline.replay.calls import fleet_types, stated_types
from pipeline.replay.fit.eras import fleets_of_all_eras
from pipeline.replay.fit.fleet_inference import (
    InferredFleet,
    infer_fleet,
    with_first_responders_as_engines,
)
from pipeline.replay.fit.training_trips import training_trips, with_keys, with_origins
from pipeline.replay.fleet import (
    UNTYPED,
    Unit,
    main_type,
    match_code,
    match_stations,
    name_codes,
    station_labels,
)
from pipeline.replay.settings import Assumed

_FEWEST_RUNS_OF_AN_ERA = 200  # with fewer, its fleet is taken from the era next to it
_FEWEST_RUNS_OF_A_STATION = 10
# Homes are guessed by route and straight line alike, since the blend is fitted only after them.
_GUESSING_STRAIGHT_SHARE = 0.5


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


def typed_trips(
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
    trips: pd.DataFrame,
    standing: list[gpd.GeoDataFrame],
    routes: Routes,
    listed_fleet: list[Unit] | None,
    crew: int,
) -> TracedRuns:
    """Find the fleet of each era, and where each of its runs began."""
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
                *compress(as_fitted, names.isin(ran)),
                *compress(known[today], unlisted),
            ]
    fleets = fleets_of_all_eras(known, standing, crew)
    return inferred[max(inferred)], [with_keys(fleet, trips) for fleet in fleets]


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
