"""Advise how many units of each type should stand in each of the recommended stations.

A search on the training calls chooses the transfers. They are the best found, and not proven best.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from pipeline.advice.limits import SearchLimits
from pipeline.advice.options import FoundOptions
from pipeline.advice.records import FEWEST_CALLS_OF_A_TYPE, Margin, Staffing, TypeStaffing
from pipeline.advice.search import LocalSearch
from pipeline.advice.settings import SafeLimits, StaffingSettings
from pipeline.advice.steps import Kind, Mix, Offer, Step, possible_steps
from pipeline.advice.trials import Request, Trials
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED, is_support
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import Unit
from pipeline.replay.replay import Replay
from pipeline.scenarios.scenario import Scenario

_TRIALS = 60  # for each type, and as many again for each unit added or taken away
_TRIED = 6  # of the single additions, and again of the removals
_ALWAYS_ENOUGH = 25  # units in one station, for one to be free at any time


def advise_on_units(
    scenario: Scenario,
    options: FoundOptions,
    training: Replay,
    limits: SearchLimits,
    settings: StaffingSettings,
    safe_limits: SafeLimits,
) -> Staffing:
    """Search for better places for the units of each type, within a scenario's stations.

    Args:
        scenario: The scenario whose stations are staffed.
        options: Replays and keeps the option that is found.
        training: The replay of the training calls, which alone shape the advice.
        limits: What the advice must keep, such as the fewest and most trucks in a station.
        settings: The units to add or take away, and the least gain for a transfer.
        safe_limits: What a transfer may not do.

    Raises:
        InputError: The change in the number of units cannot be made.
    """
    evaluator, department = options.evaluator, options.evaluator.department
    if department.behaviour.fleet_source == "assumed":
        if any(settings.change.values()):
            raise InputError("staffing.change needs today's units. List them in inputs.fleet.")
        return Staffing(option=None, types=[], too_few_calls=[])
    wanted = {
        department.unit_type(name, "staffing.change"): count
        for name, count in settings.change.items()
    }
    fleet = evaluator.apply(scenario).deployment.fleet
    homes = dict.fromkeys((unit.type, unit.site_id) for unit in fleet if unit.site_id != POSTED)
    housed = [name for name, _ in Counter(name for name, _ in homes).most_common()]
    # A chief's car goes where command needs it, so it is placed only if the user asks.
    housed = [name for name in housed if not is_support(name)]
    staffed, types, too_few_calls = scenario, [], []
    for unit_type in dict.fromkeys([department.behaviour.main_type, *housed, *wanted]):
        change = wanted.get(unit_type, 0)
        if training.judged([unit_type]).sum() < (1 if change else FEWEST_CALLS_OF_A_TYPE):
            too_few_calls.append(unit_type)
            continue
        trials = Trials(training, evaluator, limits, start=staffed, unit_types=[unit_type])
        offer = _offer(trials, unit_type, change, limits.model.min_trucks)
        offer = replace(offer, transfer_gain=settings.least_gain_points / 100, limits=safe_limits)
        search = LocalSearch(trials, offer, department.settings.seed)
        search.explore(_TRIALS * (1 + abs(change)))
        if (best := search.best()) is None:
            raise InputError(_why_not(unit_type, change))
        types.append(_type_staffing(options, trials, unit_type, best, safe_limits))
        staffed = trials.scenario(f"{scenario.name}, with the advice on units", best)
    has_transfers = any(advice.transfers for advice in types)
    folder = options.add("units", "units", staffed) if has_transfers else None
    return Staffing(option=folder, types=types, too_few_calls=too_few_calls)


def _full_time_steps(trials: Trials, unit_type: str, kinds: list[Kind]) -> list[Step]:
    steps = possible_steps(trials.arranger, [], [unit_type], kinds)
    return [step for step in steps if not step.part_time]


def _offer(trials: Trials, unit_type: str, change: int, min_trucks: int) -> Offer:
    """Return free transfers, with the units to add or take away posed as a saving to find."""
    kinds = [Kind.TRANSFER]
    if change:
        kinds.append(Kind.ADD_UNIT if change > 0 else Kind.REMOVE_UNIT)
    steps = _full_time_steps(trials, unit_type, kinds)
    units = [unit for unit in trials.arranger.units.values() if unit.site_id != POSTED]
    standing = Counter(unit.site_id for unit in units if not is_support(unit.type))
    own = Counter(unit.site_id for unit in units if unit.type == unit_type)
    spare = sum(min(count, max(standing[site] - min_trucks, 0)) for site, count in own.items())
    prices = {step: 0.0 if step.kind == Kind.TRANSFER else -1.0 for step in steps}
    return Offer(prices, budget=-abs(change), may_empty=spare < -change)


def _why_not(unit_type: str, change: int) -> str:
    if change > 0:
        return (
            f"staffing.change: the stations have no room for another {unit_type}. Raise "
            "model.max_trucks."
        )
    return (
        f"staffing.change takes away more of type {unit_type} than there are in the stations, or "
        "than the required stations and the other limits allow."
    )


def _type_staffing(
    options: FoundOptions, trials: Trials, unit_type: str, best: Mix, limits: SafeLimits
) -> TypeStaffing:
    """Replay what the search found for one type, and one unit of it more and less."""
    evaluator = options.evaluator
    replay, before = evaluator.replay, trials.arranger.start.deployment
    after = evaluator.apply(trials.scenario("", best)).deployment

    def share(deployment: Deployment) -> float | None:
        return replay.first_arrivals(deployment, [unit_type]).share_on_time

    def margin(kind: Kind) -> Margin | None:
        if (step := _best_single(trials, unit_type, kind, limits)) is None:
            return None
        applied = evaluator.apply(trials.scenario(f"The advice, without {step.name}", (step,)))
        changed, folder = applied.deployment, None
        if step.name:
            folder = options.add(f"spare_{len(options.by_folder) + 1}", "units", applied)
        site_id = trials.arranger.units[step.name].site_id if step.name else step.station
        return Margin(
            unit=step.name or None,
            site_id=site_id,
            station=before.stations["station"][site_id],
            change=(share(changed) or 0) - (share(before) or 0),
            empties_station=all(unit.site_id != site_id for unit in changed.fleet),
            option=folder,
        )

    change = replay.change_on_time(after, before, [unit_type])
    return TypeStaffing(
        type=unit_type,
        units=sum(unit.type == unit_type for unit in before.fleet),
        change=len(after.fleet) - len(before.fleet),
        on_time=share(before),
        best_found=share(after),
        ceiling=share(_with_a_unit_always_free(before, unit_type)),
        change_on_time=change if replay.sample.after_training else None,
        transfers=list(trials.descriptions(best).values()),
        next=margin(Kind.ADD_UNIT),
        spare=margin(Kind.REMOVE_UNIT),
    )


def _best_single(trials: Trials, unit_type: str, kind: Kind, limits: SafeLimits) -> Step | None:
    """Return the addition of one unit that gains most, or the removal that loses least.

    A district's only unit of the kind within reach is never one to spare.
    """
    # A unit that comes with a new station is yet to be bought, and so is not one to spare.
    names = {"", *(unit.name for unit in trials.evaluator.department.today.fleet)}
    steps = [step for step in _full_time_steps(trials, unit_type, [kind]) if step.name in names]
    if limits.keep_last_in_reach:
        steps = [step for step in steps if not (step.name and trials.last_units_taken((step,)))]
    offer = Offer(dict.fromkeys(steps, -1.0), budget=-1, may_empty=True)
    (tried,) = trials.explore([Request((), _TRIED, np.inf)], offer)
    scores = {mix[0]: trials.results[mix].gain - trials.results[mix].charge for mix in tried if mix}
    return max(scores, key=scores.__getitem__, default=None)


def _with_a_unit_always_free(deployment: Deployment, unit_type: str) -> Deployment:
    """Return the stations with so many units of one type that no call waits for one."""
    peers = {unit.site_id: unit for unit in deployment.fleet if unit.type == unit_type}
    posts = [POSTED] if POSTED in peers else []
    fleet = [
        Unit(
            name=f"{site_id} {number}",
            type=unit_type,
            site_id=site_id,
            crew=1,
            crewed_as=peers[site_id].crewed_as if site_id in peers else site_id,
            crewing=peers[site_id].crewing if site_id in peers else (),
        )
        for site_id in [*deployment.stations.index, *posts]
        for number in range(_ALWAYS_ENOUGH)
    ]
    return replace(deployment, fleet=fleet, closest_dispatch=True)
