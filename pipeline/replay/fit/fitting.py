"""Fit a department's behaviour to its training calls, and say what had to be assumed."""

from dataclasses import dataclass
from itertools import compress

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import (
    BEHAVIOUR_FORMAT,
    FEWEST_TIMES,
    OTHER_TYPES,
    Behaviour,
    EmpiricalDistribution,
    TravelTimeModel,
)
from pipeline.replay.calls import fleet_types, recent_calls, sort_by_time, stated_types
from pipeline.replay.engine import DAY_S
from pipeline.replay.fit.fleet_inference import assumed_fleet, infer_fleet
from pipeline.replay.fit.run_order import fit_run_order
from pipeline.replay.fit.training_trips import (
    ASSUMED_TRAVEL_S,
    records_first_arrivals_only,
    training_trips,
    with_keys,
    with_origins,
)
from pipeline.replay.fit.travel_time import assumed_travel_model, fit_travel_model
from pipeline.replay.fit.tuning import tune_travel_models
from pipeline.replay.fleet import (
    POSTED,
    UNTYPED,
    Unit,
    main_type,
    match_code,
    name_codes,
    station_labels,
)
from pipeline.replay.needs import fit_packages
from pipeline.replay.routes import Router, Routes
from pipeline.replay.settings import Assumed, ReplaySettings

_FLEET_DAYS = 365
_FEWEST_TRIPS_OF_A_TYPE = 150
_UNIT_GROUPING = ["type", "position", "call_type"]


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
    """Fit a department's fleet, times and run order to its most recent training calls.

    Args:
        log: The training calls alone, with the columns x, y and planned.
        stations: Today's sites, with the `id` from the user's file.
        router: The source of travel times.
        settings: The replay's settings, with what to assume where the records are silent.
        listed_fleet: The units in the user's fleet file. With None, the fleet is inferred from the
            records, or assumed if they name no units.

    Returns:
        The behaviour, and the units that were left out of its fleet.
    """
    log, assumed = (
        recent_calls(sort_by_time(log, settings.seed, settings.other_calls)),
        settings.assumed,
    )
    routes, labels = router.routes(log.calls, stations), station_labels(stations)
    types = stated_types(log.sent) if listed_fleet is None else fleet_types(log.sent, listed_fleet)
    default_type = main_type(listed_fleet) if listed_fleet else next(iter(types.mode()), UNTYPED)
    trips = training_trips(log, types.fillna(default_type), labels, routes, assumed)
    fleet, source, left_out = _fleet_from_records(trips, labels, routes, assumed)
    if listed_fleet:
        fleet, source, left_out = _training_fleet(listed_fleet, fleet, trips), "file", []
    fleet = with_keys(fleet, trips)
    trips["type"] = fleet_types(log.sent, fleet).fillna(main_type(fleet))
    trips = with_origins(trips, log.calls, fleet, routes)

    models, together = _fit_travel_models(trips, assumed_travel_model(assumed, router.startup_s))
    # Where origins are unknown, a fitted scatter already holds the downtime.
    run_order = fit_run_order(
        trips, fleet, routes, 0 if models[OTHER_TYPES].trips else assumed.downtime
    )
    first_dispatch = trips.groupby("call")["dispatch_s"].transform("min")
    queued = trips.groupby("call")["none_free"].transform("any")  # the replay queues these itself
    response, called_off = trips["turnout_s"] + trips["travel_s"], trips["called_off"]
    # With no arrival times, the whole of a job is known, and a usual response is taken off it.
    until_arrival = response if response.notna().any() else assumed.turnout_s + ASSUMED_TRAVEL_S
    on_scene = trips["busy_s"] - until_arrival
    on_scene_times = EmpiricalDistribution.fit(
        trips, ["type", "call_type"], on_scene.clip(0), 60 * assumed.on_scene_min
    )
    turnout = trips.loc[trips["turnout_recorded"], "turnout_s"]
    behaviour = Behaviour(
        format_version=BEHAVIOUR_FORMAT,
        calls=len(log.calls),
        fleet=run_order.fleet,
        fleet_source=source,
        has_dispatch=bool((first_dispatch > 0).any()),
        usual_turnout_s=turnout.median() if len(turnout) >= FEWEST_TIMES else assumed.turnout_s,
        processing=EmpiricalDistribution.fit(
            trips,
            ["priority", "call_type"],
            first_dispatch.mask(queued | trips.duplicated("call")),
            0,
        ),
        later_dispatch=EmpiricalDistribution.fit(
            trips, _UNIT_GROUPING, (trips["dispatch_s"] - first_dispatch).mask(queued), 0
        ),
        called_off=EmpiricalDistribution.fit(
            trips, _UNIT_GROUPING, called_off.astype(float), 0, size=1
        ),
        called_off_busy=EmpiricalDistribution.fit(
            trips, ["type"], trips["busy_s"].where(called_off), 240
        ),
        on_scene=on_scene_times,
        on_scene_by_area=_on_scene_factors(
            trips.assign(stay_s=on_scene.clip(0)), on_scene_times, routes
        ),
        laws=models,
        together=together,
        ranking=run_order.ranking,
        usual_downtime=run_order.usual_downtime,
        usual_crew=assumed.crew,
        packages=fit_packages(trips.loc[trips.index.repeat(trips["stands_for"])]),
        assumptions=[],
    )
    assumptions = _describe_assumptions(behaviour, log, trips, run_order.is_fitted, assumed)
    behaviour = tune_travel_models(behaviour, log, routes, settings.seed)
    fleet = _with_fitted_run_order(listed_fleet, behaviour) if listed_fleet else behaviour.fleet
    return FitResult(
        behaviour.model_copy(update={"assumptions": assumptions, "fleet": fleet}), left_out
    )


def _fleet_from_records(
    trips: pd.DataFrame, labels: pd.Series, routes: Routes, assumed: Assumed
) -> tuple[list[Unit], str, list[str]]:
    """Return the fleet, its source ("records" or "assumed") and the names of the units left out."""
    if routes.site_ids.empty:
        return [], "assumed", []
    if trips["unit"].notna().mean() < 0.5:
        span_s = max(np.ptp(trips["start_s"]), DAY_S)
        return assumed_fleet(trips, routes.site_ids.to_numpy(), span_s, assumed.crew), "assumed", []
    last = trips.loc[trips["unit"].notna(), "start_s"].max()
    recent = trips[trips["start_s"] > last - _FLEET_DAYS * DAY_S]
    fleet, left_out = infer_fleet(recent, labels, routes, assumed.crew)
    return fleet, "records", left_out


def _training_fleet(
    listed_fleet: list[Unit], inferred: list[Unit], trips: pd.DataFrame
) -> list[Unit]:
    """Return the fleet that ran the training calls, which may differ from today's fleet file.

    Fitted with a unit fewer than really ran, the others would be made quicker to make up for it.
    """
    names, ran = name_codes(listed_fleet), match_code(trips["unit"])
    if ran.isin(names).mean() < 0.5:
        return listed_fleet
    unlisted = ~name_codes(inferred).isin(names)
    return [*compress(listed_fleet, names.isin(ran)), *compress(inferred, unlisted)]


def _with_fitted_run_order(fleet: list[Unit], behaviour: Behaviour) -> list[Unit]:
    """Give each unit of a fleet file its fitted run order and downtime, or else the usual ones."""
    fitted = {unit.name.casefold(): unit for unit in behaviour.fleet}
    spelling = {unit.type.casefold(): unit.type for unit in behaviour.fleet}
    posted = [unit.bias_s for unit in behaviour.fleet if unit.site_id == POSTED]
    units = []
    for unit in fleet:
        changes: dict[str, object] = {"type": spelling.get(unit.type.casefold(), unit.type)}
        if known := fitted.get(unit.name.casefold()):
            changes |= {"key": known.key, "bias_s": known.bias_s, "downtime": known.downtime}
        elif unit.site_id == POSTED:
            changes["bias_s"] = float(np.median(posted or [0]))
        else:
            changes["downtime"] = behaviour.usual_downtime
        units.append(unit.model_copy(update=changes))
    return units


def _on_scene_factors(
    trips: pd.DataFrame, on_scene: EmpiricalDistribution, routes: Routes
) -> dict[str, dict[int, float]]:
    """Return a factor on the time on scene, by type of unit and first-due station.

    Jobs downtown are often shorter, and that is where a busy unit matters most. A factor is shrunk
    toward 1 where the area has few records.
    """
    if not on_scene.is_fitted or routes.site_ids.empty:
        return {}
    known, factors = trips.dropna(subset="stay_s"), {}
    labels = known[on_scene.by].drop_duplicates()
    known = known.merge(labels.assign(usual_s=on_scene.values_for(labels).mean(axis=1)))
    for unit_type, of_type in known.groupby("type"):
        ratio = (of_type["stay_s"] / of_type["usual_s"].clip(1)).clip(upper=4)
        if len(of_type) >= _FEWEST_TRIPS_OF_A_TYPE and ratio.any():
            areas = (ratio / ratio.mean()).groupby(of_type["first_due"])
            shrunk = (areas.sum() + FEWEST_TIMES) / (areas.size() + FEWEST_TIMES)
            factors[unit_type] = shrunk.reindex(routes.site_ids, fill_value=1.0).round(3).to_dict()
    return factors


def _fit_travel_models(
    trips: pd.DataFrame, default: TravelTimeModel
) -> tuple[dict[str, TravelTimeModel], float]:
    """Return a model for each type with enough trips, and the correlation within a call.

    The model under `OTHER_TYPES` pools the types. It is `default` if too few trips are timed.
    """
    # First arrivals are no fair sample of units, so then a call's trips are fully correlated.
    first_only = records_first_arrivals_only(trips)
    usable = trips["route_s"].notna() & trips["travel_s"].notna() & trips["was_free"]
    trips = trips[usable & ~(first_only & trips.duplicated("call"))]
    if len(trips) < FEWEST_TIMES:
        return {OTHER_TYPES: default}, 0.5
    housed = trips[trips["origin"] != POSTED]
    models = {OTHER_TYPES: fit_travel_model(housed if len(housed) >= FEWEST_TIMES else trips)[0]}
    scores = pd.Series(np.nan, index=trips.index)
    for unit_type, of_type in trips.groupby("type"):
        if len(of_type) >= _FEWEST_TRIPS_OF_A_TYPE:
            models[unit_type], scores[of_type.index] = fit_travel_model(of_type)
    previous = scores.groupby(trips["call"]).shift()
    if first_only or (scores * previous).count() < FEWEST_TIMES:
        return models, 1.0 if first_only else 0.5
    return models, round(float(np.clip(scores.corr(previous), 0, 0.95)), 3)


def _describe_assumptions(
    behaviour: Behaviour,
    log: DispatchLog,
    trips: pd.DataFrame,
    has_run_order: bool,
    assumed: Assumed,
) -> list[str]:
    """Return a sentence for each assumption, which says what the records lack."""
    timed, sentences = behaviour.laws[OTHER_TYPES].trips > 0, []
    if not behaviour.fleet:
        sentences.append(
            "The study has no stations today, so each planned one has the plan's trucks."
        )
    elif behaviour.fleet_source == "assumed":
        sentences.append(
            f"The records name no units, so {len(behaviour.fleet)} are assumed: at least one a "
            "station, and more where its calls need them. Give yours in inputs.fleet."
        )
    if not timed:
        sentences.append(
            "Too few arrivals can be timed from a station, so turnout is assumed to take "
            f"{assumed.turnout_s:g} s, and trips to scatter by {assumed.scatter:.0%} around the "
            "route's time."
        )
    elif trips["turnout_recorded"].sum() < FEWEST_TIMES:
        sentences.append(
            "The records do not split turnout from travel, so turnout is assumed to take "
            f"{assumed.turnout_s:g} s. An en-route time with the arrival would split them."
        )
    if timed and not behaviour.has_dispatch:
        sentences.append("The records have no time of dispatch, so times count from the alarm.")
    if not behaviour.on_scene.is_fitted:
        sentences.append(
            "The records have no clear times, so a unit is assumed to stay "
            f"{assumed.on_scene_min:g} minutes."
        )
    if not has_run_order and behaviour.fleet:
        downtime = (
            "any downtime is part of the fitted scatter"
            if timed
            else f"each is assumed to be out of service {assumed.downtime:.0%} of the time"
        )
        sentences.append(
            f"The records do not show which unit went: the nearest free goes, and {downtime}."
        )
    if behaviour.fleet_source != "file" and trips["crew"].isna().all():
        sentences.append(
            f"Crews are assumed: {assumed.crew} on an engine or ladder, 2 on an ambulance and 1 in "
            "a chief's car."
        )
    if not log.calls["has_clock"].mean() > 0.5:
        sentences.append("The calls have dates alone, so each is given a time of day by chance.")
    return sentences
