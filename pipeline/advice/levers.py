"""Say what each lever does by itself, and how far buildings alone could go."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.advice.options import FoundOptions
from pipeline.advice.records import MOST_TURNOUT_SAVED_S, QUICKER_S, Answer, MoreStations
from pipeline.advice.settings import SafeLimits
from pipeline.advice.steps import Kind, Offer, Step, possible_steps
from pipeline.advice.trials import Request, Trials
from pipeline.inputs.names import POSTED
from pipeline.messages import Note, listed
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import Unit, assign_to_station
from pipeline.replay.fleet_file import hours_text
from pipeline.replay.replay import Replay
from pipeline.scenarios.crewing import mean_crew
from pipeline.scenarios.evaluation import Evaluator, turnout_to_gain
from pipeline.scenarios.lookup import station_references
from pipeline.scenarios.scenario import (
    Change,
    Dispatch,
    Processing,
    ResponseRule,
    Scenario,
    Turnout,
)

_TRIED, _TRIED_CAREFULLY = 5, 2  # of the steps for each lever
_MORE_STATIONS = (4, 8, 16, 32)
_MOST_ROUTES = 20_000_000  # from every site to the latest calls
_FURTHEST_USEFUL = 2  # a further station's route, as a multiple of the first unit's limit

# A lever's name and label, with its changes or else the reason why it has none.
_Lever = tuple[str, str, Sequence[Change | dict[str, object]] | Note]


def pull_levers(
    trials: Trials, options: FoundOptions, routine: list[str], limits: SafeLimits
) -> list[Answer]:
    """Replay each lever by itself. A city with no stations has none.

    Args:
        trials: Finds the best place for a station or a unit, on the training calls.
        options: Replays and keeps the options.
        routine: The priorities of the calls that are no emergencies.
        limits: What a move or a transfer may not do.
    """
    department, answers = options.evaluator.department, []
    if not department.has_stations:
        return []
    for name, label, changes in (
        *_best_steps(trials, limits),
        *_practices(options.evaluator, routine),
    ):
        if isinstance(changes, Note):
            answers.append(Answer(question=name, label=label, why_not=changes))
        else:
            folder = options.add(name, "lever", Scenario(label, changes))
            answers.append(Answer(question=name, label=label, option=folder))
    return answers


def turnout_for_target(evaluator: Evaluator, target: float) -> float | None:
    """Return the seconds off every turnout that would reach the target, as `Advice` has them."""
    if not evaluator.department.has_stations:
        return None
    today = evaluator.evaluate(Scenario())
    if today.on_time is None or today.on_time >= target:
        return None
    return turnout_to_gain(today, target - today.on_time, MOST_TURNOUT_SAVED_S)


def buildings_alone(
    replay: Replay, openings: list[int], on_offer: list[int], target: float
) -> list[MoreStations]:
    """Replay ever more staffed stations, until they reach the target or stand on every site.

    Args:
        replay: The replay of the latest calls.
        openings: The sites to open first, in order.
        on_offer: All the sites on which a station may be built.
        target: The share of calls that should be on time.
    """
    department, rows = replay.department, []
    if not (on_offer and department.has_stations):
        return []
    for site_ids in [*(openings[:n] for n in _MORE_STATIONS if n <= len(openings)), on_offer]:
        if len(site_ids) * len(replay.planned) > _MOST_ROUTES:
            replay = _on_latest_calls(replay, _MOST_ROUTES // len(on_offer))
        today = replay.first_arrivals(department.today).share_on_time
        share = replay.first_arrivals(_with_stations(department, site_ids)).share_on_time
        if share is None or today is None:
            break
        rows.append(MoreStations(stations=len(site_ids), on_time=share, change=share - today))
        if share >= target:
            break
    return rows


def _on_latest_calls(replay: Replay, count: int) -> Replay:
    """Return a replay that a large city has the memory to route from every site."""
    department, log = replay.department, replay.sample.log
    latest = log.subset(log.calls.sort_values("time").tail(count))
    replay = Replay(department, replace(replay.sample, log=latest))
    replay.routes.of(department.today)  # in full, unlike those from the further sites
    replay.routes.stop_searches_at(_FURTHEST_USEFUL * department.standard.first_s / 60)
    return replay


def _with_stations(department: Department, site_ids: list[int]) -> Deployment:
    behaviour, today = department.behaviour, department.today
    main_type, downtime = behaviour.main_type, behaviour.usual_downtime
    engines = [
        assign_to_station(
            Unit(name=f"Site {site}", type=main_type, site_id=site, crew=1), site, [], [], downtime
        )
        for site in site_ids
    ]
    stations = pd.concat([today.stations, department.sites_by_id.loc[site_ids]])
    return replace(today, fleet=[*today.fleet, *engines], stations=stations)


def _best_steps(trials: Trials, limits: SafeLimits) -> Iterator[_Lever]:
    arranger, main_type = trials.arranger, trials.arranger.behaviour.main_type
    unit, peak = main_type.lower(), hours_text(arranger.peak)
    no_site, no_room = "No allowed site keeps the study's limits.", "No station has room for one."
    wanted = {
        (Kind.OPEN, False): ("new_station", "Open 1 station", no_site),
        (Kind.MOVE, False): ("move", "Move 1 station", no_site),
        (Kind.ADD_UNIT, False): ("second_unit", f"Add one {unit}", no_room),
        (Kind.ADD_UNIT, True): ("peak_unit", f"Add one {unit} for the hours {peak}", no_room),
        (Kind.TRANSFER, False): (
            "transfer",
            f"Move one {unit} to another station",
            "No station can spare one within the study's limits.",
        ),
        (Kind.STAFF, False): ("crew", "Put a crew on duty in one station, day and night", ""),
        (Kind.STAFF, True): ("weekday_crew", "Put a crew on duty in one station on weekdays", ""),
    }

    def lever_of(step: Step) -> tuple[Kind, bool]:
        return step.kind, step.part_time

    steps = possible_steps(arranger, trials.site_ids, [main_type], {kind for kind, _ in wanted})
    offer = Offer.of(steps, lambda step: None if step.kind == Kind.OPEN and step.name else 0)
    offer = replace(offer, limits=limits)
    (tried,) = trials.explore([Request((), _TRIED, np.inf)], offer)
    tried = sorted(filter(None, tried), key=lambda mix: -trials.results[mix].gain)
    best = {key: [o for o in tried if lever_of(o[0]) == key][:_TRIED_CAREFULLY] for key in wanted}
    careful = trials.run([mix for mixes in best.values() for mix in mixes], offer, True)
    for key, (name, label, why_not) in wanted.items():
        if safe := [mix for mix in best[key] if mix in careful]:
            mix = max(safe, key=lambda mix: careful[mix].gain)
            yield name, label, trials.scenario(label, mix).changes
        elif why_not:
            yield name, label, Note(why_not)


def _practices(evaluator: Evaluator, routine: list[str]) -> Iterator[_Lever]:
    department = evaluator.department
    standard, behaviour = department.standard, department.behaviour
    off_the_clock = (
        Note("The standard counts travel alone.") if standard.clock == "travel" else None
    )
    label = f"Get crews out of the station {QUICKER_S} seconds sooner"
    yield "turnout", label, off_the_clock or [Turnout(by_s=-QUICKER_S)]
    label = "Get the slower crews out as fast as the quicker ones"
    yield "best_turnout", label, off_the_clock or _as_the_best_quarter(department)
    label = f"Dispatch calls {QUICKER_S} seconds sooner"
    if standard.from_alarm:
        yield "processing", label, Note("The records have no time of dispatch.")
    elif standard.clock == "call":
        yield "processing", label, [Processing(by_s=-QUICKER_S)]
    else:
        yield "processing", label, Note("The time limit starts only when the call is dispatched.")
    label = "Always send the closest free unit"
    if behaviour.ranking.noise_s:
        yield "closest", label, [Dispatch(rule="closest")]
    else:
        yield "closest", label, Note("The records show no other run order, so it is assumed today.")
    yield _routine_calls(evaluator, routine)


def _routine_calls(evaluator: Evaluator, routine: list[str]) -> _Lever:
    name, unit = "routine_calls", evaluator.department.behaviour.main_type
    if not routine:
        why = Note("No priority is known to be the lowest.", "Set records.emergency_priorities.")
        return name, f"Send no {unit.lower()} to the lowest priority", why
    label = f"Send no {unit.lower()} to calls of priority {listed(routine, 'or')}"
    changes = [ResponseRule.model_validate({"priority": routine, "replace": unit, "with": None})]
    (rule,) = evaluator.apply(Scenario(label, changes)).deployment.substitutions
    if not rule.applies_to(evaluator.replay.needs).any():
        return name, label, Note("None is sent to them today.")
    return name, label, changes


def _as_the_best_quarter(department: Department) -> list[Change] | Note:
    """Bring each slower station's mean turnout down to the lower quartile of the stations'."""
    behaviour = department.behaviour
    main_type = behaviour.main_type
    engines = [u for u in behaviour.fleet if u.type == main_type and u.site_id != POSTED]
    means = pd.Series([mean_crew(u, u, behaviour)[0] for u in engines], dtype=float)
    means = means.groupby([unit.site_id for unit in engines]).min()
    slower_s = (means - means.quantile(0.25)).round()
    if not behaviour.has_turnout:
        return Note("The records do not show when each crew left its station.")
    references = station_references(department.today.stations["station"])
    return [
        Turnout(by_s=-seconds, stations=[references[site_id]])
        for site_id, seconds in slower_s[slower_s > 0].items()
    ] or Note("The stations' turnouts differ by no more than chance.")
