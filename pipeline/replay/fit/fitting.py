"""Fit a department's behaviour to its recorded calls, and say what had to be assumed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.inputs.incidents.dispatch_log import DispatchLog, sort_by_time
from pipeline.inputs.names import POSTED
from pipeline.messages import Note, listed
from pipeline.network.router import Router, Routes
from pipeline.replay.behaviour import (
    BEHAVIOUR_FORMAT,
    FEWEST_TIMES,
    MANY_UNITS,
    OTHER_TYPES,
    Behaviour,
    EmpiricalDistribution,
    Era,
    OtherStation,
)
from pipeline.replay.calls import (
    fold_unanswered,
    recent_calls,
)
from pipeline.replay.fit.eras import change_days, standing_in_eras, with_suggested_openings
from pipeline.replay.fit.fleet_inference import agency_by_prefix, find_neighbours
from pipeline.replay.fit.responses import FEWEST_TRIPS_OF_A_TYPE, fit_responses
from pipeline.replay.fit.run_order import RunOrder, fit_run_order
from pipeline.replay.fit.tracing import (
    ASSUMED_TRAVEL_S,
    missing_homes,
    trace_runs,
)
from pipeline.replay.fit.tuning import tune_travel_models
from pipeline.replay.fleet import Unit
from pipeline.replay.settings import Assumed, ReplaySettings
from pipeline.replay.simulation import fit_packages

_UNIT_GROUPING = ["type", "position", "call_type"]
_FEWEST_RUNS_TO_TUNE = 1000
# Any log has a few units that never left. They are taken for unanswered pages from this share.
_UNANSWERED_SHARE = 0.03
_MOST_UNITS_PAIRED, _FEWEST_PAIRS_CALLED_OFF = 10, 10


def describe_assumptions(
    behaviour: Behaviour,
    log: DispatchLog,
    trips: pd.DataFrame,
    has_run_order: bool,
    assumed: Assumed,
) -> list[Note]:
    """Return a note on each assumption, which says what the records lack."""
    timed, notes = behaviour.laws[OTHER_TYPES].trips > 0, []
    if not behaviour.fleet:
        notes.append(
            Note("The study has no stations today, so each planned one has the plan's trucks.")
        )
    elif behaviour.fleet_source == "assumed":
        notes.append(
            Note(
                f"The records name no units, so {len(behaviour.fleet)} are assumed: at least one a "
                "station, and more where its calls need them.",
                "Give yours in inputs.fleet.",
            )
        )
    if not timed:
        notes.append(
            Note(
                "Too few arrivals can be timed from a station, so turnout is assumed to take "
                f"{assumed.turnout_s:g} seconds, and trips to scatter by {assumed.scatter:.0%} "
                "around the route's time."
            )
        )
    elif not behaviour.has_turnout:
        notes.append(
            Note(
                "The records do not split turnout from travel, so turnout is assumed to take "
                f"{behaviour.usual_turnout_s:.0f} seconds on average. {_turnout_bounds(behaviour)}",
                "An en-route time would split them.",
            )
        )
    if timed and not behaviour.has_dispatch:
        notes.append(Note("The records have no time of dispatch, so times count from the alarm."))
    if not behaviour.on_scene.is_fitted:
        notes.append(
            Note(
                "The records do not show when units were free again, so each is assumed to stay "
                f"{assumed.on_scene_min:g} minutes."
            )
        )
    if not has_run_order and behaviour.fleet:
        downtime = (
            "any downtime is part of the fitted scatter"
            if timed
            else f"each is assumed to be out of service {assumed.downtime:.0%} of the time"
        )
        notes.append(
            Note(f"The records do not show which unit went: the nearest free goes, and {downtime}.")
        )
    if behaviour.fleet_source != "file" and trips["crew"].isna().all():
        notes.append(
            Note(
                f"Crews are assumed: {assumed.crew} on an engine or ladder, 2 on an ambulance and "
                "1 in a chief's car."
            )
        )
    if not log.calls["has_clock"].mean() > 0.5:
        notes.append(Note("The calls have dates alone, so each is given a time of day by chance."))
    return notes + _fleet_assumptions(behaviour)


def _turnout_bounds(behaviour: Behaviour) -> str:
    least_s, most_s = (behaviour.usual_turnout_s + end for end in behaviour.turnout_doubt_s)
    return f"The calls nearest to the stations allow {least_s:.0f} to {most_s:.0f}."


def _fleet_assumptions(behaviour: Behaviour) -> list[Note]:
    """Return a note on each guess about units and their stations."""
    notes, fleet = [], behaviour.fleet
    if others := [unit for unit in fleet if unit.is_stand_in]:
        notes.append(
            Note(
                f"Many calls are sent a {listed(sorted({unit.read_as for unit in others}), 'or')} "
                f"unit and no engine, so {listed(unit.name for unit in others)} count as engines."
            )
        )
    if unplaced := [station.agency for station in behaviour.other_stations if station.is_assumed]:
        notes.append(
            Note(
                f"Units whose names begin with {listed(unplaced, 'or')} are taken for "
                "neighbours'. The stations file lacks their stations, so each agency is put in "
                "the middle of its calls.",
                "List the stations with an `agency` to do better.",
            )
        )
    new = [unit.name for unit in fleet if unit.basis == "assumed"]
    if new and behaviour.fleet_source == "records":
        notes.append(
            Note(
                "The earlier calls show no unit of a station that opened since, so "
                f"{listed(repr(name) for name in new)} is assumed, with the department's usual "
                "crews."
            )
        )
    return notes


class JobTimes(TypedDict):
    """The fields of `Behaviour` that are fitted here."""

    has_dispatch: bool
    processing: EmpiricalDistribution
    later_dispatch: EmpiricalDistribution
    called_off: EmpiricalDistribution
    called_off_together: float
    called_off_busy: EmpiricalDistribution
    on_scene: EmpiricalDistribution
    on_scene_by_area: dict[str, dict[int, float]]


def fit_job_times(
    trips: pd.DataFrame, routes: Routes, stations: pd.DataFrame, assumed: Assumed
) -> JobTimes:
    """Fit the distributions to the runs from `with_origins`, with the areas of today's stations."""
    first_dispatch = trips.groupby("call")["dispatch_s"].transform("min")
    queued = trips.groupby("call")["none_free"].transform("any")  # the replay queues these itself
    response, called_off = trips["turnout_s"] + trips["travel_s"], trips["called_off"]
    # With no arrival times, the whole of a job is known, and a usual response is taken off it.
    until_arrival = response if response.notna().any() else assumed.turnout_s + ASSUMED_TRAVEL_S
    stay_s = (trips["busy_s"] - until_arrival).clip(0)
    fit = partial(EmpiricalDistribution.fit, trips)
    on_scene = fit(["type", "call_type"], stay_s, 60 * assumed.on_scene_min)
    processing_s = first_dispatch.mask(queued | trips.duplicated("call"))
    site_ids = stations.index[stations["existing"]]
    chance_called_off = fit(_UNIT_GROUPING, called_off.astype(float), 0, size=1)
    return JobTimes(
        has_dispatch=bool((first_dispatch > 0).any()),
        processing=fit(["priority", "call_type"], processing_s, 0),
        later_dispatch=fit(_UNIT_GROUPING, (trips["dispatch_s"] - first_dispatch).mask(queued), 0),
        called_off=chance_called_off,
        called_off_together=_share_called_off_together(trips, chance_called_off),
        called_off_busy=fit(["type"], trips["busy_s"].where(called_off), 240),
        on_scene=on_scene,
        on_scene_by_area=_on_scene_factors(trips.assign(stay_s=stay_s), on_scene, routes, site_ids),
    )


def _share_called_off_together(trips: pd.DataFrame, chance: EmpiricalDistribution) -> float:
    """Return `Behaviour.called_off_together`, from how often two of a call's units both are."""
    trips = trips[trips.groupby("call")["call"].transform("size") >= MANY_UNITS]
    labels = trips[chance.by].drop_duplicates()
    units = trips[["call", "called_off", *chance.by]].merge(
        labels.assign(chance=chance.values_for(labels)[:, 0])
    )
    units = units[["call", "called_off", "chance"]].groupby("call").head(_MOST_UNITS_PAIRED)
    pairs = units.reset_index().merge(units.reset_index(), on="call").query("index_x < index_y")
    apart = (pairs["chance_x"] * pairs["chance_y"]).sum()
    together = pairs[["chance_x", "chance_y"]].min(axis=1).sum()
    if together - apart < _FEWEST_PAIRS_CALLED_OFF:
        return 1.0
    both = (pairs["called_off_x"] & pairs["called_off_y"]).sum()
    return round(float(np.clip((both - apart) / (together - apart), 0, 1)), 3)


def _on_scene_factors(
    trips: pd.DataFrame, on_scene: EmpiricalDistribution, routes: Routes, site_ids: pd.Index
) -> dict[str, dict[int, float]]:
    """Return a factor on the time on scene, by type of unit and first-due station.

    Jobs downtown are often shorter, and that is where a busy unit matters most. A factor is shrunk
    toward 1 where the area has few records.
    """
    if not on_scene.is_fitted or site_ids.empty:
        return {}
    known, factors = trips.dropna(subset="stay_s"), {}
    known = known.assign(area=routes.nearest(site_ids.to_numpy())[known["call"]])
    labels = known[on_scene.by].drop_duplicates()
    known = known.merge(labels.assign(usual_s=on_scene.values_for(labels).mean(axis=1)))
    for unit_type, of_type in known.groupby("type"):
        ratio = (of_type["stay_s"] / of_type["usual_s"].clip(1)).clip(upper=4)
        if len(of_type) >= FEWEST_TRIPS_OF_A_TYPE and ratio.any():
            areas = (ratio / ratio.mean()).groupby(of_type["area"])
            shrunk = (areas.sum() + FEWEST_TIMES) / (areas.size() + FEWEST_TIMES)
            factors[unit_type] = shrunk.reindex(site_ids, fill_value=1.0).round(3).to_dict()
    return factors


@dataclass(frozen=True)
class FitResult:
    """The result of the fit.

    Attributes:
        behaviour: The fleet and the fitted distributions.
        left_out: The names of the units in the records that were judged spare or retired.
    """

    behaviour: Behaviour
    left_out: list[str]


def shows_unanswered_pages(
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    router: Router,
    settings: ReplaySettings,
    listed_fleet: list[Unit] | None,
) -> bool:
    """Return whether enough unanswered pages sent a call to another station, to count from them.

    The arguments are those of `fit_behaviour`.
    """
    log = recent_calls(sort_by_time(log, settings.seed, settings.other_calls))
    folded, fewest = fold_unanswered(log), max(_UNANSWERED_SHARE * len(log.calls), FEWEST_TIMES / 2)
    if folded.sent["repage_s"].count() < fewest:
        return False
    agencies, stations = find_neighbours(log, stations, router)
    routes = router.routes(log.calls, stations)
    runs = trace_runs(folded, stations, agencies, routes, listed_fleet, settings.assumed)
    return bool(runs.trips["repage_s"].count() >= fewest)


def fit_behaviour(
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    router: Router,
    settings: ReplaySettings,
    listed_fleet: list[Unit] | None = None,
    folds_pages: bool | None = None,
) -> FitResult:
    """Fit a department's fleet, crews, times and run order to its most recent calls.

    Each call is taken with the stations that stood at its time.

    Args:
        log: The calls to learn from, with the columns x, y and planned. If some are marked
            `held_out`, the level of the times is that of those latest ones.
        stations: All stations, as `StudyFiles.all_stations` has them.
        router: The source of travel times.
        settings: The replay's settings, with what to assume where the records are silent.
        listed_fleet: The units in the user's fleet file. With None, the fleet is inferred from the
            records, or assumed if they name no units.
        folds_pages: Whether times count from a page that nobody answered. None lets the calls say.

    Returns:
        The behaviour, and the units that were left out of its fleet.
    """
    assumed = settings.assumed
    if folds_pages is None:
        folds_pages = shows_unanswered_pages(log, stations, router, settings, listed_fleet)
    log = recent_calls(sort_by_time(log, settings.seed, settings.other_calls))
    agencies, stations = find_neighbours(log, stations, router)
    prefixes = agency_by_prefix(log, agencies)
    routes = router.routes(log.calls, stations)
    days = change_days(stations, log.calls["time"].min())
    standing = standing_in_eras(stations, days)
    log = fold_unanswered(log) if folds_pages else log
    runs = trace_runs(log, stations, agencies, routes, listed_fleet, assumed)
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
        turnout_doubt_s=responses.turnout_doubt_s,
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


def fit_with_openings(
    log: DispatchLog,
    stations: gpd.GeoDataFrame,
    router: Router,
    settings: ReplaySettings,
    listed_fleet: list[Unit] | None,
    folds_pages: bool | None = None,
) -> FitResult:
    """Fit as `fit_behaviour` does, and again if the calls show an opening that has no date.

    Otherwise the station's units would seem to be out of service most of the time. Each such
    opening is stated among the assumptions.
    """
    fitted = fit_behaviour(log, stations, router, settings, listed_fleet, folds_pages)
    dated = with_suggested_openings(log, stations, fitted.behaviour)
    days = dated.loc[stations["opened"].isna(), "opened"].dropna()
    if days.empty:
        return fitted
    fitted = fit_behaviour(log, dated, router, settings, listed_fleet, folds_pages)
    assumptions = fitted.behaviour.assumptions + [
        Note(
            f"{stations.loc[site_id, 'name']} is assumed to have opened on {day:%Y-%m-%d}, when "
            "its units begin to run."
        )
        for site_id, day in days.items()
    ]
    behaviour = fitted.behaviour.model_copy(update={"assumptions": assumptions})
    return replace(fitted, behaviour=behaviour)
