"""Say what the fit had to assume, and what the records lack."""

import pandas as pd

from pipeline.messages import listed
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import OTHER_TYPES, Behaviour
from pipeline.replay.settings import Assumed


def describe_assumptions(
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
    elif not behaviour.has_turnout:
        sentences.append(
            "The records do not split turnout from travel, so turnout is assumed to take "
            f"{behaviour.usual_turnout_s:.0f} s on average. An en-route time would split them."
        )
    if timed and not behaviour.has_dispatch:
        sentences.append("The records have no time of dispatch, so times count from the alarm.")
    if not behaviour.on_scene.is_fitted:
        sentences.append(
            "The records do not show when units were free again, so each is assumed to stay "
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
    return sentences + _fleet_assumptions(behaviour)


def _fleet_assumptions(behaviour: Behaviour) -> list[str]:
    """Return a sentence for each guess about units and their stations."""
    sentences, fleet = [], behaviour.fleet
    if others := [unit for unit in fleet if unit.read_as not in ("", unit.type)]:
        sentences.append(
            f"Many calls are sent a {listed(sorted({unit.read_as for unit in others}), 'or')} unit "
            f"and no engine, so {listed(unit.name for unit in others)} count as engines."
        )
    if unplaced := [station.agency for station in behaviour.other_stations if station.is_assumed]:
        sentences.append(
            f"Units whose names begin with {listed(unplaced, 'or')} are taken for neighbours'. The "
            "stations file lacks their stations, so each agency is put in the middle of its calls. "
            "List the stations with an `agency` to do better."
        )
    new = [unit.name for unit in fleet if unit.basis == "assumed"]
    if new and behaviour.fleet_source == "records":
        sentences.append(
            "The training calls show no unit of a station that opened since, so "
            f"{listed(repr(name) for name in new)} is assumed, with the department's usual crews."
        )
    return sentences
