"""Advise how many units of each type should stand in each station.

A search on the training calls chooses the transfers. They are the best found, and not proven best.
Every figure that is shown comes from the replay of the held-out calls.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.advice.estimate import training_replay
from pipeline.advice.limits import Limits
from pipeline.advice.records import Margin, Staffing, Transfer, TypeStaffing
from pipeline.advice.search import LocalSearch
from pipeline.advice.settings import StaffingSettings
from pipeline.advice.steps import Kind, Mix, Offer, Step, possible_steps
from pipeline.advice.trials import Request, Trials
from pipeline.errors import InputError
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import POSTED, Unit, is_support
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario

_FEWEST_CALLS = 100
_LISTED = 3
_TRIALS = 150  # for each type, and as many again for each unit added or taken away
_ALWAYS_ENOUGH = 25  # units in one station, for one to be free at any time


@dataclass(frozen=True)
class StaffingAdvice:
    """The advice on units.

    Attributes:
        summary: Its figures by type.
        scenario: The scenario that was staffed, followed by the advised changes to its units.
        before: The department without those changes.
        after: The department with them.
    """

    summary: Staffing
    scenario: Scenario
    before: Deployment
    after: Deployment


def advise_on_units(
    scenario: Scenario,
    evaluator: Evaluator,
    training: DispatchLog,
    limits: Limits,
    settings: StaffingSettings,
) -> StaffingAdvice:
    """Search for better places for the units of each type, within a scenario's stations.

    Args:
        scenario: The scenario whose stations are staffed.
        evaluator: Replays the advice on the held-out calls.
        training: The training calls, which alone shape the advice.
        limits: What the advice must keep, such as the fewest and most trucks in a station.
        settings: The units to add or take away, and the least gain for a transfer.

    Raises:
        InputError: The change in the number of units cannot be made.
    """
    department, before = evaluator.department, evaluator.apply(scenario).deployment
    behaviour, fleet = department.behaviour, before.fleet
    if behaviour.fleet_source == "assumed":
        if any(settings.change.values()):
            raise InputError("staffing.change needs today's units. List them in inputs.fleet.")
        return StaffingAdvice(
            Staffing(stations=settings.stations, types=[]), scenario, before, before
        )
    wanted = {
        department.unit_type(name, "staffing.change"): count
        for name, count in settings.change.items()
    }
    homes = dict.fromkeys((unit.type, unit.site_id) for unit in fleet if unit.site_id != POSTED)
    housed = [name for name, _ in Counter(name for name, _ in homes).most_common()]
    # A chief's car goes where command needs it, so it is placed only if the user asks.
    housed = [name for name in housed if not is_support(name)]
    replay, staffed = training_replay(department, training), scenario
    advice, too_few_calls = [], []
    for unit_type in dict.fromkeys([behaviour.main_type, *housed, *wanted]):
        change = wanted.get(unit_type, 0)
        if replay.judged([unit_type]).sum() < (1 if change else _FEWEST_CALLS):
            too_few_calls.append(unit_type)
            continue
        trials = Trials(replay, evaluator.context, limits, start=staffed, unit_types=[unit_type])
        offer = _offer(trials, unit_type, change, limits.model.min_trucks)
        offer = replace(offer, transfer_gain=settings.least_gain_points / 100)
        search = LocalSearch(trials, offer, department.settings.seed)
        if not (ranked := search.run(_TRIALS * (1 + abs(change))).ranked):
            raise InputError(_why_not(unit_type, change))
        advice.append(_TypeReplays(evaluator, trials, unit_type).advice(ranked[0]))
        staffed = trials.scenario(f"{scenario.name}, with the advice on units", ranked[0])
    summary = Staffing(stations=settings.stations, types=advice, too_few_calls=too_few_calls)
    return StaffingAdvice(summary, staffed, before, evaluator.apply(staffed).deployment)


def staffing_table(advice: StaffingAdvice) -> pd.DataFrame:
    """Return the units of each station and type, `now` and as `best_found`."""
    counts = {
        key: Counter((unit.site_id, unit.type) for unit in side.fleet if unit.site_id != POSTED)
        for key, side in (("now", advice.before), ("best_found", advice.after))
    }
    names = advice.before.stations["name"]
    rows = [
        (
            site_id,
            names[site_id],
            unit_type,
            *(side[site_id, unit_type] for side in counts.values()),
        )
        for site_id, unit_type in sorted(counts["now"] | counts["best_found"])
    ]
    return pd.DataFrame(rows, columns=["site_id", "station", "type", *counts])


def _full_time_steps(trials: Trials, unit_type: str, kinds: list[Kind]) -> list[Step]:
    steps = possible_steps(trials.arranger, [], [unit_type], kinds)
    return [step for step in steps if not step.part_time]


def _offer(trials: Trials, unit_type: str, change: int, min_trucks: int) -> Offer:
    """Return free transfers, with the units to add or take away posed as a saving to find."""
    kinds = [Kind.TRANSFER, *([Kind.ADD_UNIT if change > 0 else Kind.REMOVE_UNIT] * bool(change))]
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


@dataclass(frozen=True)
class _TypeReplays:
    """Replays changes to the units of one type, each as a scenario."""

    evaluator: Evaluator
    trials: Trials
    unit_type: str

    @property
    def before(self) -> Deployment:
        """The department without those changes."""
        return self.trials.arranger.start.deployment

    def advice(self, best: Mix) -> TypeStaffing:
        """Return the replay's figures for what the search found."""
        replay, types, names = self.evaluator.replay, [self.unit_type], self.before.stations["name"]
        after, units = self._deployment(best), self._units(self.before)
        old, new = (
            {unit.name: unit.site_id for unit in side} for side in (units, self._units(after))
        )
        timed = replay.first_arrivals(self.before, types).timed.sum() / replay.runs
        change, singles = replay.change_on_time(after, self.before, types), self._best_singles()
        return TypeStaffing(
            type=self.unit_type,
            units=len(old),
            change=len(new) - len(old),
            calls_a_year=timed / replay.years,
            on_time=self._share(self.before),
            best_found=self._share(after),
            ceiling=self._share(self._with_a_unit_always_free(units)),
            held_out=change if replay.sample.held_out else None,
            transfers=[
                Transfer(
                    unit=name,
                    leaves=names.get(old.get(name, POSTED)),
                    joins=names.get(new.get(name, POSTED)),
                )
                for name in old | new
                if old.get(name) != new.get(name)
            ],
            next=list(map(self._margin, [step for step in singles if not step.name][:_LISTED])),
            spare=list(map(self._margin, [step for step in singles if step.name][:_LISTED])),
        )

    def _best_singles(self) -> list[Step]:
        """Return the likeliest single additions and removals, the best first."""
        # A unit that comes with a new station is yet to be bought, and so is not one to spare.
        names = {"", *(unit.name for unit in self.evaluator.department.today.fleet)}
        steps = _full_time_steps(self.trials, self.unit_type, [Kind.ADD_UNIT, Kind.REMOVE_UNIT])
        offer = Offer({step: 0 for step in steps if step.name in names}, may_empty=True)
        (tried,) = self.trials.explore([Request((), 2 * _LISTED, np.inf)], offer)
        tried = sorted(filter(None, tried), key=lambda mix: -self.trials.results[mix].gain)
        sides = (
            [o for o in tried if o[0].kind == kind] for kind in (Kind.ADD_UNIT, Kind.REMOVE_UNIT)
        )
        careful = self.trials.run([o for side in sides for o in side[: _LISTED + 1]], offer, True)
        return [step for (step,) in sorted(careful, key=lambda mix: -careful[mix].gain)]

    def _units(self, deployment: Deployment) -> list[Unit]:
        return [unit for unit in deployment.fleet if unit.type == self.unit_type]

    def _deployment(self, mix: Mix) -> Deployment:
        return self.evaluator.apply(self.trials.scenario("", mix)).deployment

    def _share(self, deployment: Deployment) -> float | None:
        return self.evaluator.replay.first_arrivals(deployment, [self.unit_type]).share_on_time

    def _margin(self, step: Step) -> Margin:
        """Replay the fleet with one unit more or less."""
        after = self._deployment((step,))
        site_id = self.trials.arranger.units[step.name].site_id if step.name else step.station
        return Margin(
            unit=step.name or None,
            site_id=site_id,
            station=self.before.stations["name"][site_id],
            change=(self._share(after) or 0) - (self._share(self.before) or 0),
            empties_station=all(other.site_id != site_id for other in after.fleet),
        )

    def _with_a_unit_always_free(self, units: list[Unit]) -> Deployment:
        """Return the stations with so many units of this type that no call waits for one."""
        posts = [POSTED] if any(unit.site_id == POSTED for unit in units) else []
        peers = {unit.site_id: unit for unit in units}
        fleet = [
            Unit(
                name=f"{site_id} {number}",
                type=self.unit_type,
                site_id=site_id,
                crew=1,
                crewed_as=peers[site_id].crewed_as if site_id in peers else site_id,
                crewing=peers[site_id].crewing if site_id in peers else (),
            )
            for site_id in [*self.before.stations.index, *posts]
            for number in range(_ALWAYS_ENOUGH)
        ]
        return replace(self.before, fleet=fleet, closest_dispatch=True)
