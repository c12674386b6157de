"""Fit the times before and after a trip: processing, later dispatches, and the time on scene."""

from functools import partial
from typing import TypedDict

import pandas as pd

from pipeline.replay.behaviour import FEWEST_TIMES, EmpiricalDistribution
from pipeline.replay.fit.response_fit import FEWEST_TRIPS_OF_A_TYPE
from pipeline.replay.fit.training_trips import ASSUMED_TRAVEL_S
from pipeline.replay.routes import Routes
from pipeline.replay.settings import Assumed

_UNIT_GROUPING = ["type", "position", "call_type"]


class JobTimes(TypedDict):
    """The fields of `Behaviour` that are fitted here."""

    has_dispatch: bool
    processing: EmpiricalDistribution
    later_dispatch: EmpiricalDistribution
    called_off: EmpiricalDistribution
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
    return JobTimes(
        has_dispatch=bool((first_dispatch > 0).any()),
        processing=fit(["priority", "call_type"], processing_s, 0),
        later_dispatch=fit(_UNIT_GROUPING, (trips["dispatch_s"] - first_dispatch).mask(queued), 0),
        called_off=fit(_UNIT_GROUPING, called_off.astype(float), 0, size=1),
        called_off_busy=fit(["type"], trips["busy_s"].where(called_off), 240),
        on_scene=on_scene,
        on_scene_by_area=_on_scene_factors(trips.assign(stay_s=stay_s), on_scene, routes, site_ids),
    )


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
