"""Say what each lever does by itself, and how far buildings alone could go."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.advice.money_records import MOST_TURNOUT_SAVED_S, Lever, MoreStations
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.shortlist import greedy_openings, sites_on_offer
from pipeline.advice.steps import Kind, Mix, Offer, Step, possible_steps
from pipeline.advice.trials import Request, Trials
from pipeline.messages import listed
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import POSTED, Unit, assign_to_station
from pipeline.replay.fleet_file import hours_text
from pipeline.replay.replay import Replay
from pipeline.scenarios.crewing import mean_crew
from pipeline.scenarios.evaluation import ScenarioResult, summary_of, turnout_to_gain
from pipeline.scenarios.lookup import station_references
from pipeline.scenarios.scenario import (
    Change,
    Dispatch,
    Processing,
    ResponseRule,
    Scenario,
    Turnout,
)

QUICKER_S = 15
_TRIED, _TRIED_CAREFULLY = 5, 2  # of the steps for each lever
_MORE_STATIONS = (4, 8, 16, 32)
_MOST_ROUTES = 20_000_000  # from every site to the held-out calls
_FURTHEST_USEFUL = 2  # a further station's route, as a multiple of the first unit's limit

# A lever's name and label, with its changes or else the reason why it has none.
_Proposal = tuple[str, str, list[Change] | Mix | str]


def pull_levers(
    study: PlannedStudy, trials: Trials
) -> tuple[list[Lever], dict[str, ScenarioResult]]:
    """Return each lever's figures on the held-out calls, and its replay by name.

    The place of a station or unit is the best found on the training calls, within the limits.
    """
    levers, results = [], {}
    for name, label, changes in (*_best_steps(trials), *_practices(study)):
        if isinstance(changes, str):
            levers.append(Lever(name=name, label=label, why_not=changes))
            continue
        is_practice = isinstance(changes, list)
        scenario = (
            Scenario(label, changes)
            if isinstance(changes, list)
            else trials.scenario(label, changes)
        )
        results[name] = study.evaluator.evaluate(scenario)
        result = summary_of(results[name])
        if is_practice and not result.cost_a_year:  # it has no price, which does not make it free
            result = result.model_copy(update={"cost_a_year": None})
        levers.append(Lever(name=name, label=label, result=result, is_placed=not is_practice))
    return levers, results


def turnout_for_target(study: PlannedStudy) -> float | None:
    """Return the seconds off every turnout that would reach the target, as `Money` defines them."""
    today = study.evaluator.evaluate(Scenario())
    if today.on_time is None or today.on_time >= study.target_share:
        return None
    return turnout_to_gain(today, study.target_share - today.on_time, MOST_TURNOUT_SAVED_S)


def buildings_alone(study: PlannedStudy) -> list[MoreStations]:
    """Replay ever more staffed stations, and last one on every allowed site.

    The first are opened in turn where each saves most late training calls, with every unit free.
    """
    replay, service = study.evaluator.replay, study.on_time
    department, on_offer = replay.department, sites_on_offer(service)
    everywhere = service.tables.site_ids[on_offer].tolist()
    if not everywhere:
        return []
    if len(everywhere) * len(replay.planned) > _MOST_ROUTES:  # a large city takes its latest calls
        calls = replay.sample.log.calls.sort_values("time").tail(_MOST_ROUTES // len(everywhere))
        sample = replace(replay.sample, log=replay.sample.log.subset(calls))
        replay = Replay(department, sample)
        replay.routes.of(department.today)  # in full, unlike those from the further sites
        replay.routes.stop_searches_at(_FURTHEST_USEFUL * department.standard.first_s / 60)
    replay.routes.from_sites(department.stations_and(everywhere))
    most = min(max(_MORE_STATIONS), 2 * len(department.today.stations), len(everywhere) - 1)
    in_turn = service.tables.site_ids[greedy_openings(service, on_offer, most)].tolist()
    today, rows = replay.first_arrivals(department.today).share_on_time, []
    for site_ids in [*(in_turn[:n] for n in _MORE_STATIONS if n <= len(in_turn)), everywhere]:
        share = replay.first_arrivals(_with_stations(department, site_ids)).share_on_time
        if share is not None and today is not None:
            rows.append(MoreStations(stations=len(site_ids), on_time=share, change=share - today))
    return rows


def _with_stations(department: Department, site_ids: list[int]) -> Deployment:
    behaviour, today = department.behaviour, department.today
    main_type, downtime = behaviour.main_type, behaviour.usual_downtime
    engines = [
        assign_to_station(
            Unit(name=f"Site {site}", type=main_type, site_id=site, crew=1),
            *(site, [], [], downtime),
        )
        for site in site_ids
    ]
    stations = pd.concat([today.stations, department.sites_by_id.loc[site_ids]])
    return replace(today, fleet=[*today.fleet, *engines], stations=stations)


def _best_steps(trials: Trials) -> Iterator[_Proposal]:
    arranger, main_type = trials.arranger, trials.arranger.behaviour.main_type
    unit, peak = main_type.lower(), hours_text(arranger.peak)
    no_site, no_room = "No allowed site keeps the study's limits.", "No station has room for one."
    wanted = {
        (Kind.OPEN, False): ("new_station", "Open 1 station", no_site),
        (Kind.MOVE, False): ("move", "Move 1 station", no_site),
        (Kind.ADD_UNIT, False): ("second_unit", f"Add one {unit}", no_room),
        (Kind.ADD_UNIT, True): ("peak_unit", f"Add one {unit} for the hours {peak}", no_room),
        (Kind.TRANSFER, False): (
            *("transfer", f"Move one {unit} to another station"),
            "No station can spare one within the study's limits.",
        ),
        (Kind.STAFF, False): ("crew", "Put a crew on duty in one station, day and night", ""),
        (Kind.STAFF, True): ("weekday_crew", "Put a crew on duty in one station on weekdays", ""),
    }

    def lever_of(step: Step) -> tuple[Kind, bool]:
        return step.kind, step.part_time

    steps = possible_steps(arranger, trials.site_ids, [main_type], {kind for kind, _ in wanted})
    offer = Offer.of(steps, lambda step: None if step.kind == Kind.OPEN and step.name else 0)
    (tried,) = trials.explore([Request((), _TRIED, np.inf)], offer)
    tried = sorted(filter(None, tried), key=lambda option: -trials.results[option].gain)
    best = {key: [o for o in tried if lever_of(o[0]) == key][:_TRIED_CAREFULLY] for key in wanted}
    careful = trials.run([option for options in best.values() for option in options], offer, True)
    for key, (name, label, why_not) in wanted.items():
        if best[key]:
            yield name, label, max(best[key], key=lambda option: careful[option].gain)
        elif why_not:
            yield name, label, why_not


def _practices(study: PlannedStudy) -> Iterator[_Proposal]:
    department = study.evaluator.department
    standard, behaviour = department.standard, department.behaviour
    off_the_clock = "The standard counts travel alone." if standard.clock == "travel" else ""
    label = f"Get crews out of the station {QUICKER_S} seconds sooner"
    yield "turnout", label, off_the_clock or [Turnout(by_s=-QUICKER_S)]
    label = "Get the slower crews out as fast as the quicker ones"
    yield "best_turnout", label, off_the_clock or _as_the_best_quarter(department)
    label = f"Dispatch calls {QUICKER_S} seconds sooner"
    if standard.clock == "call" and not standard.from_alarm:
        yield "processing", label, [Processing(by_s=-QUICKER_S)]
    elif standard.from_alarm:
        yield "processing", label, "The records have no time of dispatch."
    else:
        yield "processing", label, "The time limit starts only when the call is dispatched."
    label = "Always send the closest free unit"
    if behaviour.ranking.noise_s:
        yield "closest", label, [Dispatch(rule="closest")]
    else:
        yield "closest", label, "The records show no other run order, so it is assumed today."
    unit = behaviour.main_type.lower()
    if routine := [name for name in study.emergencies.routine_priorities if name]:
        rule = {"priority": routine, "replace": behaviour.main_type, "with": None}
        label = f"Send no {unit} to calls of priority {listed(routine, 'or')}"
        yield "routine_calls", label, [ResponseRule.model_validate(rule)]
    else:
        why_not = "No priority is known to be the lowest. Set records.emergency_priorities."
        yield "routine_calls", f"Send no {unit} to the lowest priority", why_not


def _as_the_best_quarter(department: Department) -> list[Change] | str:
    """Bring each slower station's mean turnout down to the lower quartile of the stations'."""
    behaviour = department.behaviour
    engines = [u for u in behaviour.fleet if u.type == behaviour.main_type and u.site_id != POSTED]
    means = pd.Series([mean_crew(u, u, behaviour)[0] for u in engines], dtype=float)
    means = means.groupby([unit.site_id for unit in engines]).min()
    slower_s = (means - means.quantile(0.25)).round()
    if not behaviour.has_turnout:
        return "The records do not show when each crew left its station."
    references = station_references(department.today.stations["station"])
    return [
        Turnout(by_s=-seconds, stations=[references[site_id]])
        for site_id, seconds in slower_s[slower_s > 0].items()
    ] or "The stations' turnouts differ by no more than chance."
