"""Advise how many units of each type should stand in each station.

A search on the training calls chooses the transfers. They are the best found, and not proven best.
Every figure that is shown comes from the replay of the held-out calls.
"""

from collections import Counter
from dataclasses import dataclass, replace

import pandas as pd

from pipeline.advice.fleet_search import FleetSearch, Margins, StationLimits
from pipeline.advice.records import Margin, Staffing, Transfer, TypeStaffing
from pipeline.advice.settings import StaffingSettings
from pipeline.advice.surrogate import TrainingRuns
from pipeline.errors import InputError
from pipeline.model.question.settings import ModelSettings
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import POSTED, Unit, is_support, typical_crew
from pipeline.scenarios.changes import AddUnit, Change, RemoveUnit, SetUnit
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.lookup import station_reference
from pipeline.scenarios.scenario import Scenario

_FEWEST_CALLS = 100
_LISTED = 3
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
    model: ModelSettings,
    settings: StaffingSettings,
) -> StaffingAdvice:
    """Search for better places for the units of each type, within a scenario's stations.

    Args:
        scenario: The scenario whose stations are staffed.
        evaluator: Replays the advice on the held-out calls.
        training: The training calls, which alone shape the advice.
        model: The study's question, with the fewest and most trucks in a station.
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
    runs = TrainingRuns(department, training, department.stations_and(before.stations.index))
    advice, too_few_calls, changes = [], [], list[Change]()
    for unit_type in dict.fromkeys([behaviour.main_type, *housed, *wanted]):
        surrogate = runs.surrogate([unit_type])
        if surrogate.judged.sum() < (1 if wanted.get(unit_type) else _FEWEST_CALLS):
            too_few_calls.append(unit_type)
            continue
        units = [unit for unit in fleet if unit.type == unit_type]
        others = [unit for unit in fleet if unit.type != unit_type]
        template = Unit(
            name="",
            type=unit_type,
            site_id=POSTED,
            crew=typical_crew(behaviour.fleet, unit_type, behaviour.usual_crew),
            downtime=behaviour.usual_downtime,
        )
        search = FleetSearch(
            units, template, _limits(before, model, units, others), surrogate.share
        )
        margins = search.margins(units)
        best = search.best(wanted.get(unit_type, 0), settings.least_gain_points / 100, margins)
        replays = _TypeReplays(evaluator, scenario, before, unit_type)
        advice.append(replays.advice(units, best, margins))
        fleet, changes = others + best, changes + replays.changes(units, best)
    staffed = Scenario(f"{scenario.name}, with the advice on units", [*scenario.changes, *changes])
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


def _limits(
    deployment: Deployment, model: ModelSettings, units: list[Unit], others: list[Unit]
) -> StationLimits:
    """Return the limits on one type's `units` in each station, given the `others` there.

    A station holds `min_trucks` to `max_trucks` units of all types, or what it has now.
    """
    of_type, of_others = (Counter(unit.site_id for unit in part) for part in (units, others))
    limits = deployment.stations["max_trucks"].astype(float).sort_index()
    most = limits.fillna(model.max_trucks).astype(int).to_dict()
    return StationLimits(
        least={
            site_id: min(max(model.min_trucks - of_others[site_id], 0), of_type[site_id])
            for site_id in most
        },
        most={
            site_id: max(limit - of_others[site_id], of_type[site_id])
            for site_id, limit in most.items()
        },
    )


@dataclass(frozen=True)
class _TypeReplays:
    """Replays changes to the units of one type, each as a scenario that follows `scenario`."""

    evaluator: Evaluator
    scenario: Scenario
    before: Deployment
    unit_type: str

    def advice(self, units: list[Unit], best: list[Unit], margins: Margins) -> TypeStaffing:
        """Return the replay's figures for what the search found."""
        replay, types = self.evaluator.replay, [self.unit_type]
        after, stations = self._deployment(self.changes(units, best)), self.before.stations
        old, new = ({unit.name: unit.site_id for unit in side} for side in (units, best))
        todays = {unit.name for unit in self.evaluator.department.today.fleet}
        # A unit that comes with a new station is yet to be bought, and so is not one to spare.
        spared = [name for name in margins.spared if name in todays]
        spared = sorted(spared, key=margins.spared.__getitem__, reverse=True)[:_LISTED]
        added = sorted(margins.added, key=margins.added.__getitem__, reverse=True)[:_LISTED]
        timed = replay.first_arrivals(self.before, types).timed.sum() / replay.runs
        change = replay.change_on_time(after, self.before, types)
        return TypeStaffing(
            type=self.unit_type,
            units=len(units),
            change=len(best) - len(units),
            calls_a_year=timed / replay.years,
            on_time=self._share(self.before),
            best_found=self._share(after),
            ceiling=self._share(self._with_a_unit_always_free(units)),
            held_out=change if replay.sample.held_out else None,
            transfers=[
                Transfer(
                    unit=name,
                    leaves=stations["name"].get(old.get(name, POSTED)),
                    joins=stations["name"].get(new.get(name, POSTED)),
                )
                for name in old | new
                if old.get(name) != new.get(name)
            ],
            next=[self._margin(None, site_id) for site_id in added],
            spare=[self._margin(name, old[name]) for name in spared],
        )

    def changes(self, units: list[Unit], best: list[Unit]) -> list[Change]:
        """Return the changes that turn `units` into `best`."""
        old, new = ({unit.name: unit.site_id for unit in side} for side in (units, best))
        moved = [name for name in old if new.get(name, old[name]) != old[name]]
        return [
            *(RemoveUnit(unit=name) for name in old if name not in new),
            *(SetUnit(unit=name, station=self._station(new[name])) for name in moved),
            *(
                AddUnit(type=self.unit_type, name=name, station=self._station(site_id))
                for name, site_id in new.items()
                if name not in old
            ),
        ]

    def _station(self, site_id: int) -> str:
        return station_reference(site_id, self.before.stations)

    def _deployment(self, changes: list[Change]) -> Deployment:
        scenario = Scenario(self.scenario.name, [*self.scenario.changes, *changes])
        return self.evaluator.apply(scenario).deployment

    def _share(self, deployment: Deployment) -> float | None:
        return self.evaluator.replay.first_arrivals(deployment, [self.unit_type]).share_on_time

    def _margin(self, unit: str | None, site_id: int) -> Margin:
        """Replay the fleet without the named unit, or else with one more at the site."""
        added = AddUnit(type=self.unit_type, station=self._station(site_id))
        after = self._deployment([added if unit is None else RemoveUnit(unit=unit)])
        return Margin(
            unit=unit,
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
