"""Fit a department's behaviour to its training calls."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import (
    BEHAVIOUR_FORMAT,
    FEWEST_TIMES,
    OTHER_TYPES,
    Behaviour,
    Era,
    OtherStation,
)
from pipeline.replay.calls import fold_unanswered, recent_calls, sort_by_time
from pipeline.replay.fit.assumptions import describe_assumptions
from pipeline.replay.fit.eras import change_days, standing_in_eras
from pipeline.replay.fit.job_times import fit_job_times
from pipeline.replay.fit.neighbours import agency_by_prefix, find_neighbours
from pipeline.replay.fit.response_fit import fit_responses
from pipeline.replay.fit.run_order import RunOrder, fit_run_order
from pipeline.replay.fit.tracing import TracedRuns, missing_homes, trace_runs, typed_trips
from pipeline.replay.fit.tuning import tune_travel_models
from pipeline.replay.fleet import POSTED, Unit
from pipeline.replay.needs import fit_packages
from pipeline.replay.routes import Router
from pipeline.replay.settings import Assumed, ReplaySettings

# Any log has a few units that never left. They are taken for unanswered pages from this share.
_UNANSWERED_SHARE = 0.03
_FEWEST_RUNS_TO_TUNE = 1000


@dataclass(frozen=True)
class FitResult:
    """The result of the fit.

    Attributes:
        behaviour: The fleet and the fitted distributions.
        left_out: The names of the units in the records that were judged spare or retired.
    """

    behaviour: Behaviour
    left_out: list[str]


def fit_behaviour(
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    router: Router,
    settings: ReplaySettings,
    listed_fleet: list[Unit] | None = None,
) -> FitResult:
    """Fit a department's fleet, crews, times and run order to its most recent training calls.

    Each call is taken with the stations that stood at its time.

    Args:
        log: The training calls alone, with the columns x, y and planned.
        stations: All stations, as `PreparedStudy.all_stations` has them.
        router: The source of travel times.
        settings: The replay's settings, with what to assume where the records are silent.
        listed_fleet: The units in the user's fleet file. With None, the fleet is inferred from the
            records, or assumed if they name no units.

    Returns:
        The behaviour, and the units that were left out of its fleet.
    """
    assumed = settings.assumed
    log = recent_calls(sort_by_time(log, settings.seed, settings.other_calls))
    agencies, stations = find_neighbours(log, stations, router)
    prefixes = agency_by_prefix(log, agencies)
    routes, days = (
        router.routes(log.calls, stations),
        change_days(stations, log.calls["time"].min()),
    )
    standing = standing_in_eras(stations, days)

    def trace(log: DispatchLog) -> TracedRuns:
        trips = typed_trips(log, stations, listed_fleet, assumed)
        trips["agency"] = trips["unit"].map(agencies)
        trips["era"] = days.searchsorted(trips["time"], side="right")
        return trace_runs(log, trips, standing, routes, listed_fleet, assumed.crew)

    # Unanswered pages are folded only if enough of them sent the call to another station.
    folded, fewest = fold_unanswered(log), max(_UNANSWERED_SHARE * len(log.calls), FEWEST_TIMES / 2)
    runs = trace(folded) if folded.sent["repage_s"].count() >= fewest else None
    if runs is None or runs.trips["repage_s"].count() < fewest:
        runs = trace(log)
    log, trips, fleets, inferred = runs.log, runs.trips, runs.fleets, runs.inferred
    responses = fit_responses(trips, stations, routes, router.startup_s, assumed)
    trips["sole_choice"] &= ~responses.due_absent
    # Where origins are unknown, a fitted scatter already holds the downtime.
    downtime = 0 if responses.models[OTHER_TYPES].trips else assumed.downtime
    run_order = fit_run_order(trips, fleets, routes, downtime)
    fleets = [[_as_fitted(unit, run_order, assumed) for unit in fleet] for fleet in fleets]

    source = "file" if listed_fleet else "assumed" if inferred.is_assumed else "records"
    behaviour = Behaviour(
        format_version=BEHAVIOUR_FORMAT,
        calls=len(log.calls),
        fleet=[],
        fleet_source=source,
        usual_turnout_s=responses.usual_turnout_s,
        **fit_job_times(trips, routes, stations, assumed),
        laws=responses.models,
        together=responses.together,
        has_turnout=responses.has_turnout,
        distance=responses.distance,
        crews=responses.crews,
        ranking=run_order.ranking,
        usual_downtime=run_order.usual_downtime,
        usual_crew=assumed.crew,
        packages=fit_packages(trips.loc[trips.index.repeat(trips["stands_for"])]),
        missing_homes=missing_homes(trips, inferred, listed_fleet or []),
        agency_by_prefix=prefixes,
        assumptions=[],
    )
    # The latest era is tuned to, unless it has few runs.
    sizes = trips["era"].value_counts()
    era = sizes.index[sizes >= min(sizes.max(), _FEWEST_RUNS_TO_TUNE)].max()
    in_era = days.searchsorted(log.calls["time"], side="right") == era
    behaviour = tune_travel_models(
        _with_fleet(behaviour, fleets[era]), log, in_era, routes, settings.seed
    )

    fleet = (
        _with_fitted_run_order(listed_fleet, fleets, run_order, assumed)
        if listed_fleet
        else fleets[-1]
    )
    eras = [
        Era(
            until=f"{day:%Y-%m-%d}",
            site_ids=stood.index[stood["agency"] == ""].tolist(),
            fleet=[unit for unit in units if not unit.agency],
        )
        for day, stood, units in zip(days, standing, fleets, strict=False)
    ]
    others = _other_stations(stations, fleet)
    behaviour = _with_fleet(behaviour, fleet).model_copy(
        update={"eras": eras, "other_stations": others}
    )
    assumptions = describe_assumptions(behaviour, log, trips, run_order.is_fitted, assumed)
    behaviour = behaviour.model_copy(update={"assumptions": assumptions})
    return FitResult(behaviour, [] if listed_fleet else inferred.left_out)


def _as_fitted(unit: Unit, run_order: RunOrder, assumed: Assumed) -> Unit:
    crewed = unit.model_copy(update={"crewed_as": unit.site_id})
    return run_order.applied_to(crewed, assumed.aid_delay_s)


def _with_fleet(behaviour: Behaviour, units: list[Unit]) -> Behaviour:
    own = [unit for unit in units if not unit.agency]
    return behaviour.model_copy(update={"fleet": own, "neighbours": [u for u in units if u.agency]})


def _with_fitted_run_order(
    listed: list[Unit], fleets: list[list[Unit]], run_order: RunOrder, assumed: Assumed
) -> list[Unit]:
    """Return the units of a fleet file, with their fitted run order or else the usual one.

    A neighbour of which the file lists no unit keeps those that the records show.
    """
    fitted = {unit.name.casefold(): unit for fleet in fleets for unit in fleet}
    spelling = {unit.type.casefold(): unit.type for unit in fleets[-1]}
    posted = [unit.bias_s for unit in fleets[-1] if unit.site_id == POSTED]
    units = []
    for unit in listed:
        known = fitted.get(unit.name.casefold())
        changes = {"type": spelling.get(unit.type.casefold(), unit.type)}
        unit = unit.model_copy(update=changes | {"key": known.key if known else ""})
        unit = _as_fitted(unit, run_order, assumed)
        if unit.site_id == POSTED and not known:
            unit = unit.model_copy(update={"bias_s": float(np.median(posted or [0]))})
        units.append(unit)
    names, agencies = {u.name.casefold() for u in units}, {"", *(u.agency for u in units)}
    return units + [
        u for u in fleets[-1] if u.agency not in agencies and u.name.casefold() not in names
    ]


def _other_stations(stations: gpd.GeoDataFrame, fleet: list[Unit]) -> list[OtherStation]:
    """Return the department's closed stations, and those of the neighbours that have a unit."""
    is_used = (stations["agency"] == "") | stations.index.isin([unit.site_id for unit in fleet])
    return [
        OtherStation(
            site_id=station.site_id,
            name=station.name,
            id=None if pd.isna(station.id) else station.id,
            agency=station.agency,
            x=station.geometry.x,
            y=station.geometry.y,
            is_assumed=station.is_assumed,
        )
        for station in stations[is_used & ~stations["existing"]].itertuples()
    ]
