"""Apply a scenario's changes to today's department, in order, and say in words what each did."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, Self, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED, UNTYPED, match_code
from pipeline.messages import Note, listed, plural
from pipeline.network.graph import OFF_ROAD_M, Network
from pipeline.network.routing import Roads
from pipeline.network.settings import NetworkSettings
from pipeline.replay.calls import find_label
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment, Substitution
from pipeline.replay.fleet import Crewing, Unit, assign_to_station, typical_crew
from pipeline.scenarios.crewing import (
    crewed_like,
    is_on_call,
    mean_crew,
    parse_times,
    posted_unit_notes,
    times_text,
    turnouts_s,
    with_crew_on_duty,
    with_duty,
    with_extra_turnout,
    with_paid_crew,
)
from pipeline.scenarios.lookup import by_position, find_site, find_station, find_unit, locate_sites
from pipeline.scenarios.prices import Holdings, Prices, holdings_of
from pipeline.scenarios.roads import edit_roads, road_change_sentence
from pipeline.scenarios.scenario import (
    AddUnit,
    CallVolume,
    Change,
    ChangeError,
    Close,
    Dispatch,
    Move,
    NewUnit,
    Open,
    Place,
    Processing,
    RemoveUnit,
    ResponseRule,
    RoadChange,
    Scenario,
    SetUnit,
    Staff,
    Turnout,
    labelled_changes,
    locate_file,
)
from pipeline.scenarios.settings import CostSettings

Among = TypeVar("Among")
Found = TypeVar("Found")
_MOST_NAMED = 3
_FEWEST_CALLS, _MOST_CALLS = 0.01, 10  # as multiples of today's
_NEARLY_ALL = 0.9
_MOST_EDITORS_KEPT = 8


@dataclass(frozen=True)
class ScenarioContext:
    """What a scenario's names and files refer to.

    Attributes:
        department: Today's department, with the sites on offer.
        call_labels: The pairs of `priority` and `call_type` that the calls have.
        network: Loads the road network, which only a change to the roads needs.
        network_settings: The settings by which the roads were read.
        folder: The study folder.
        costs: The user's prices.
        more_turnout_s: How much more of today's responses is taken to be turnout than is fitted.
        recent_editors: The latest scenarios' editors, from which a longer one may go on.
    """

    department: Department
    call_labels: pd.DataFrame
    network: Callable[[], Network]
    network_settings: NetworkSettings
    folder: Path
    costs: CostSettings = field(default_factory=CostSettings)
    more_turnout_s: float = 0.0
    recent_editors: list["Editor"] = field(default_factory=list, init=False, repr=False)

    @property
    def prices(self) -> Prices:
        """The user's prices, as they apply to this department."""
        return Prices(self.costs, self.department.behaviour.main_type, self.department.sites_ever)


class Editor:
    """The department, part of the way through a scenario.

    Attributes:
        entries: The changes that are made so far, as a scenario file has them.
        descriptions: A sentence for each.
        holdings: What the department paid for at first and after each, if the study has prices.
    """

    def __init__(self, scenario: Scenario, context: ScenarioContext) -> None:
        self.context, self.department = context, context.department
        self.sites = self.department.sites_by_id
        self.stations = self.department.today.stations.assign(extra_turnout_s=0.0)
        self.fleet = list(self.department.today.fleet)
        self.extra_turnout_s, self.processing_shift_s, self.call_factor = 0.0, 0.0, 1.0
        self.closest_dispatch, self.has_crew_on_duty = False, False
        self.substitutions: list[Substitution] = []
        self.edges: gpd.GeoDataFrame | None = None
        self.changed_roads: list[gpd.GeoDataFrame] = []
        self.notes: list[Note] = []
        self.entries: list[dict[str, Any]] = []
        self.descriptions: list[str] = []
        self.holdings: list[Holdings] = []
        self._count_holdings()
        self._take_up(scenario)

    def continued_as(self, scenario: Scenario) -> Self:
        """Return a copy for a scenario that begins with the same changes."""
        editor = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list):
                setattr(editor, name, list(value))
        editor.stations = self.stations.copy()
        editor._take_up(scenario)
        return editor

    def apply(self, change: Change) -> None:
        """Make one change, and keep a sentence that says what it did."""
        method: Callable[[Change], str] = getattr(self, f"_{change.kind}")
        self.descriptions.append(method(change))
        self.entries.append(change.to_entry())
        self._count_holdings()

    def extras_s(self) -> dict[int | None, float]:
        """Return `AppliedScenario.extra_turnout_s` as it now stands."""
        by_station = self.extra_turnout_s + self.stations["extra_turnout_s"]
        return {None: self.extra_turnout_s, **by_station.to_dict()}

    def deployment(self) -> Deployment:
        """Return the department as it now stands."""
        return Deployment(
            fleet=with_extra_turnout(self.fleet, self.extras_s()),
            stations=self.stations.drop(columns="extra_turnout_s"),
            processing_shift_s=self.processing_shift_s,
            closest_dispatch=self.closest_dispatch,
            substitutions=tuple(self.substitutions),
            roads=None if self.edges is None else Roads.of(self.edges),
            call_factor=self.call_factor,
        )

    def _take_up(self, scenario: Scenario) -> None:
        self.scenario, changes = scenario, [change for _, change in labelled_changes(scenario)]
        # A scenario may bring in a new type of unit, if it also says which calls get it.
        rules = [change for change in changes if isinstance(change, ResponseRule)]
        self.replacements = [rule.replacement for rule in rules if rule.replacement]
        added = [unit for change in changes for unit in _new_units(change)]
        self.added_types = [unit.type for unit in added if unit.type]

    def _note(self, cause: str, fix: str = "") -> None:
        self.notes.append(Note(cause, fix))

    def _count_holdings(self) -> None:
        if self.context.costs.has_prices:
            names, today = self.stations["station"], self.department.today.stations.index
            self.holdings.append(holdings_of(self.fleet, names, today, self.department.behaviour))

    def _close(self, change: Close) -> str:
        site_id = self._station(change.station)
        name, units = self._name(site_id), self._units_at(site_id)
        if change.units_to is None:
            self.fleet = [unit for unit in self.fleet if unit.site_id != site_id]
            outcome = f"take {_units_text(units)} out of service"
        else:
            if (target := self._station(change.units_to)) == site_id:
                raise InputError(f"the units of {name} must go to another station than their own.")
            self._rehouse(site_id, target)
            outcome = f"send {_units_text(units)} to {self._name(target)}"
        self.stations = self.stations.drop(index=site_id)
        return f"Close {name}, and {outcome}" if units else f"Close {name}, which has no unit"

    def _open(self, change: Open) -> str:
        site_id = self._free_site(change)
        site = self.sites.loc[[site_id]]
        was_today = site["site_id"].where(site["existing"])
        station = site.assign(
            station=change.name or site["name"], today_site_id=was_today, extra_turnout_s=0.0
        )
        self.stations = pd.concat([self.stations, station])
        units = [NewUnit()] if change.units is None else change.units
        names = [self._listed_unit(unit, site_id) for unit in units]
        place = f"at {self._place_text(site_id, change.name)}"
        if (
            change.at
            and change.name == self.sites.loc[site_id, "name"]
            and site_id not in self.department.sites_by_id.index
        ):
            place = f"named {change.name}"
        return f"Open a station {place}, with {listed(names) or 'no unit yet'}"

    def _move(self, change: Move) -> str:
        old = self._station(change.station)
        name, units, new = self._name(old), self._units_at(old), self._free_site(change.to)
        kept = self.stations.loc[old, ["id", "today_site_id", "extra_turnout_s"]].to_dict()
        station = self.sites.loc[[new]].assign(station=name, **kept)
        self.stations = pd.concat([self.stations.drop(index=old), station])
        self._rehouse(old, new)
        added = [self._listed_unit(unit, new) for unit in change.to.units or []]
        km = self.sites.geometry[old].distance(self.sites.geometry[new]) / 1000
        sentence = f"Move {name} to {self._place_text(new, change.to.name)}, {km:.1f} km away"
        company = (
            [unit.name for unit in units] if len(units) <= _MOST_NAMED else [_units_text(units)]
        )
        return f"{sentence}, with {listed(company + added)}" if company or added else sentence

    def _add_unit(self, change: AddUnit) -> str:
        site_id = self._station(change.station, may_be_posted=True)
        return f"Add {self._new_unit(change, site_id)} at {self._name(site_id)}"

    def _remove_unit(self, change: RemoveUnit) -> str:
        unit = self._unit(change.unit)
        self.fleet.remove(unit)
        return f"Take {unit.name} at {self._name(unit.site_id)} out of service"

    def _set_unit(self, change: SetUnit) -> str:
        old = self._unit(change.unit)
        unit, steps = old, []
        if change.station is not None:
            site_id = self._station(change.station, may_be_posted=True)
            if site_id != old.site_id:
                unit = self._stationed(unit, site_id)
                steps.append(f"goes from {self._name(old.site_id)} to {self._name(site_id)}")
        unit = with_duty(unit, change)
        if change.crewing is not None:
            steps.append("is crewed as stated" if unit.crewing else "is crewed as the records show")
        if unit.crew != old.crew:
            steps.append(
                f"has a crew of {unit.crew:g}" if unit.crew else "has no crew, so never goes"
            )
        if (unit.hours, unit.days) != (old.hours, old.days):
            steps.append(f"is on duty {times_text(unit) or 'at all times'}")
        self.fleet[self.fleet.index(old)] = unit
        return f"{unit.name} {listed(steps) or 'stays as it is'}"

    def _staff(self, change: Staff) -> str:
        site_id, behaviour = self._station(change.station), self.department.behaviour
        stated_s = change.turnout_s and self._turnout_on_duty_s(change.turnout_s)
        figures = {"turnout_s": stated_s, "crew": change.crew, "is_paid_for": True}
        stated = parse_times(change).model_copy(update=figures)
        turnout_s, no_answer = mean_crew(self._first_unit(site_id), stated, behaviour)
        self._note_crew_on_duty(stated)
        allowance_s = self._turnout_on_duty_s()
        self.fleet = [
            with_crew_on_duty(u, stated, behaviour, allowance_s) if u.site_id == site_id else u
            for u in self.fleet
        ]
        return (
            f"Staff {self._name(site_id)} {times_text(stated) or 'at all times'}, where turnout "
            f"now takes {turnout_s:.0f} seconds and nobody answers {no_answer:.0%} of the time"
        )

    def _first_unit(self, site_id: int) -> Unit:
        """Return the unit that stands for a station's crews: its first of the main type."""
        if not (units := self._units_at(site_id)):
            raise InputError(f"{self._name(site_id)} has no unit. Give it one with `add_unit`.")
        main_type = self.department.behaviour.main_type
        return min(units, key=lambda unit: (unit.type != main_type, unit.bias_s))

    def _crew_like(self, change: Turnout, name: str) -> str:
        behaviour, times, model_id = (
            self.department.behaviour,
            parse_times(change),
            self._station(name),
        )
        model = self._first_unit(model_id)
        if not (behaviour.travel_model(model.type).trips or any(u.crewing for u in self.fleet)):
            raise InputError(
                "the records time too few arrivals to show how each station is crewed. State "
                "turnout_s and no_answer in inputs.fleet, or use `by_s`."
            )
        site_ids = list(map(self._station, change.stations or ())) or list(self.stations.index)
        site_ids = [site_id for site_id in dict.fromkeys(site_ids) if site_id != model_id]
        self.fleet = [
            crewed_like(unit, model, times, behaviour) if unit.site_id in site_ids else unit
            for unit in self.fleet
        ]
        turnout_s, no_answer = mean_crew(model, times, behaviour)
        where = listed(map(self._name, site_ids)) if change.stations else "every station"
        where = f"{where or 'no other station'} {times_text(times)}".strip()
        return (
            f"Crew {where} as {self._name(model_id)} is crewed, which takes "
            f"{turnout_s:.0f} seconds to turn out and fails to answer {no_answer:.0%} of the time"
        )

    def _turnout(self, change: Turnout) -> str:
        if change.like is not None:
            return self._crew_like(change, change.like)
        seconds, where = change.by_s or 0, "in every station"
        if change.stations is None:
            self.extra_turnout_s += seconds
        else:
            site_ids = list(dict.fromkeys(map(self._station, change.stations)))
            self.stations.loc[site_ids, "extra_turnout_s"] += seconds
            where = f"in {listed(map(self._name, site_ids))}"
        if self.department.standard.clock == "travel":
            self._note(
                "The standard counts travel alone, so turnout shows in it only through busy units."
            )
        behaviour, extras = self.department.behaviour, self.extras_s()
        units = [unit for unit in self.fleet if change.stations is None or unit.site_id in site_ids]
        now_s = [
            turnouts_s(unit, behaviour) + extras.get(unit.site_id, extras[None]) - seconds
            for unit in units
            if unit.type == behaviour.main_type
        ]
        return _shift_sentence("Turnout", seconds, np.ravel(now_s), f" {where}")

    def _processing(self, change: Processing) -> str:
        standard = self.department.standard
        if standard.from_alarm:
            raise InputError(
                "the records have no time of dispatch, so the model has no processing time to "
                "change. Name that column in inputs.incidents.dispatch."
            )
        if standard.clock != "call":
            self._note(
                "The standard's clock starts after processing, so a change in processing hardly "
                "shows in it.",
                "Set replay.clock to call to count it.",
            )
        now_s = np.array(self.department.behaviour.processing.groups[0].values)
        now_s += self.processing_shift_s
        self.processing_shift_s += change.by_s
        return _shift_sentence("Call processing", change.by_s, now_s)

    def _dispatch(self, change: Dispatch) -> str:
        has_run_order = self.department.behaviour.ranking.noise_s > 0
        self.closest_dispatch = change.rule == "closest" and has_run_order
        if not has_run_order:
            self._note(
                "The records show no run order, so today's replay already sends the closest unit."
            )
        if self.closest_dispatch:
            self._note(
                "The unit is chosen by the same routes that then time its trip. A dispatcher knows "
                "less, so the real gain may be smaller."
            )
        if change.rule == "closest":
            return "The closest free unit is sent"
        return "Units are sent by the run order that the records show"

    def _response(self, change: ResponseRule) -> str:
        labels = self.context.call_labels
        priorities, call_types = (
            tuple(find_label(name, labels[column].unique(), what) for name in names or ())
            for names, column, what in (
                (change.priority, "priority", "priority"),
                (change.call_type, "call_type", "type of call"),
            )
        )
        replaced = self._unit_type(change.replace, [])
        replacement = change.replacement and self._unit_type(change.replacement, self.added_types)
        substitution = Substitution(priorities, call_types, replaced, replacement)
        self.substitutions.append(substitution)
        kinds = [f"of type {listed(call_types, 'or')}"] if call_types else []
        kinds += [f"of priority {listed(priorities, 'or')}"] if priorities else []
        calls = f"Calls {' and '.join(kinds)}" if kinds else "All calls"
        if replacement is None:
            return f"{calls} are sent no {replaced}"
        return f"{calls} are sent {replacement} in place of {replaced}"

    def _roads(self, change: RoadChange) -> str:
        context, provider = self.context, self.department.router.travel.provider
        if provider != "network":
            raise InputError(
                f"Provider {provider} routes on roads of its own, which firesite cannot change. "
                "Set travel.provider to network and run `dvc repro` first."
            )
        network = context.network()
        if self.edges is not None:
            network = Network(network.nodes, self.edges)
        closed, added = (
            locate_file(self.scenario, name, context.folder) if name else None
            for name in (change.closed, change.added)
        )
        for file in filter(None, (closed, added)):
            if not file.exists():
                raise InputError(
                    f"there is no file {file}. Its name counts from the scenario file's folder, or "
                    "else from the study's."
                )
        self.edges, changed = edit_roads(
            network, closed, added, change.crs, context.network_settings
        )
        self.changed_roads.append(changed)
        return road_change_sentence(changed)

    def _calls(self, change: CallVolume) -> str:
        self.call_factor *= change.factor
        if not _FEWEST_CALLS <= self.call_factor <= _MOST_CALLS:
            raise InputError(
                f"the factors must come to between {_FEWEST_CALLS:g} and {_MOST_CALLS:g} times "
                f"today's calls, and not {self.call_factor:.3g}."
            )
        self._note(
            "Calls gained or lost are counted against today's share on time, at the new number of "
            "calls."
        )
        more = "more" if change.factor >= 1 else "fewer"
        return f"There are {100 * abs(change.factor - 1):.3g}% {more} calls"

    def _station(self, name: str, may_be_posted: bool = False) -> int:
        if may_be_posted and name.casefold() == "posted":
            return POSTED
        try:
            return find_station(name, self.stations)
        except InputError:
            today, others = self.department.today.stations, self.department.other_stations
            if (
                site_id := _found(find_station, name, others.assign(station=others["name"]))
            ) is not None:
                other = others.loc[site_id]
                reason = (
                    "is a neighbour's, which no scenario can change"
                    if other["agency"]
                    else "has closed"
                )
                raise InputError(f"{other['name']} {reason}.") from None
            closed = today[~today.index.isin(self.stations["today_site_id"])]
            if (site_id := _found(find_station, name, closed)) is None:
                raise
        raise InputError(f"{closed.loc[site_id, 'station']} is closed by an earlier change.")

    def _unit(self, name: str) -> Unit:
        try:
            return find_unit(name, self.fleet)
        except InputError:
            if unit := _found(find_unit, name, self.department.behaviour.neighbours):
                raise InputError(
                    f"{unit.name} is a neighbour's, which no scenario can change."
                ) from None
            in_service = {unit.name for unit in self.fleet}
            gone = [unit for unit in self.department.today.fleet if unit.name not in in_service]
            if (unit := _found(find_unit, name, gone)) is None:
                raise
        raise InputError(f"{unit.name} is taken out of service by an earlier change.")

    def _name(self, site_id: int) -> str:
        return "a street post" if site_id == POSTED else str(self.stations.loc[site_id, "station"])

    def _place_text(self, site_id: int, name: str | None) -> str:
        site_name = str(self.sites.loc[site_id, "name"])
        return site_name if name in (None, site_name) else f"{name}, which is {site_name}"

    def _units_at(self, site_id: int) -> list[Unit]:
        return [unit for unit in self.fleet if unit.site_id == site_id]

    def _rehouse(self, old: int, new: int) -> None:
        """Move a whole company, which keeps its own run order and downtime."""
        self.fleet = [
            unit.model_copy(update={"site_id": new}) if unit.site_id == old else unit
            for unit in self.fleet
        ]

    def _free_site(self, place: Place) -> int:
        """Return the site id of a place that has no station, making a new site if need be."""
        former = self.department.former_sites
        if place.site is not None:
            site_id = find_site(place.site, self.department.sites_ever)
            if site_id in former.index:
                place = by_position(place, self.department.sites_ever)
        if place.at is not None:
            label = f"The point {place.at[0]:.5f}, {place.at[1]:.5f}"
            point = gpd.GeoDataFrame(
                {"label": label, "name": [place.name or label.replace("The", "the")]},
                geometry=gpd.points_from_xy(*np.transpose([place.at]), crs=4326),
            ).to_crs(self.sites.crs)
            if not np.isfinite(point.total_bounds).all():
                raise InputError(f"{label} is far from this city. Give longitude, then latitude.")
            limit_m = self.context.network_settings.max_snap_m
            self.sites, site_ids = locate_sites(
                point, self.sites, self.department.router, limit_m, former.index
            )
            site_id = int(site_ids[0])
        if site_id in self.stations.index:
            raise InputError(
                f"{self._name(site_id)} already stands there. To give it units, use `add_unit`, "
                "or `close` with `units_to`."
            )
        if (metres := self.sites.loc[site_id].get("road_m", 0)) > OFF_ROAD_M:
            self._note(
                f"The site at {self.sites.loc[site_id, 'name']} is {metres:,.0f} m from the "
                "nearest street that the study knows, and its routes begin at that street."
            )
        return site_id

    def _unit_type(self, name: str, new_types: list[str]) -> str:
        """Return a type as the fleet spells it, or else as `new_types` first does."""
        known = self.department.unit_types
        if known == [UNTYPED] and name.casefold() == "engine":  # the records name no types
            return UNTYPED
        is_known = name.casefold() in map(str.casefold, known)
        if not is_known and name.casefold() in map(str.casefold, new_types):
            return next(n for n in self.added_types if n.casefold() == name.casefold())
        return find_label(name, known, "type of unit")

    def _listed_unit(self, unit: NewUnit, site_id: int) -> str:
        """Add a unit of a station's `units`. A name of one of today's units transfers that."""
        transferred = [u for u in self.fleet if u.name.casefold() == (unit.type or "").casefold()]
        if not transferred or unit.model_fields_set != {"type"}:
            return self._new_unit(unit, site_id)
        self.fleet[self.fleet.index(transferred[0])] = self._stationed(transferred[0], site_id)
        return f"{transferred[0].name} from {self._name(transferred[0].site_id)}"

    def _new_unit(self, change: NewUnit, site_id: int) -> str:
        behaviour = self.department.behaviour
        unit_type = self._unit_type(change.type or behaviour.main_type, self.replacements)
        taken = set(match_code(pd.Series([unit.name for unit in self.fleet], dtype=str)))
        if change.name and match_code(pd.Series([change.name]))[0] in taken:
            raise InputError(f"there is already a unit {change.name}. Choose another name.")
        station = "large" if site_id == POSTED else self.sites.loc[site_id, "name"]
        names = (f"New {unit_type} {number} at {station}" for number in count(1))
        unit = Unit(
            name=change.name
            or next(n for n in names if match_code(pd.Series([n]))[0] not in taken),
            type=unit_type,
            site_id=site_id,
            crew=typical_crew(behaviour.fleet, unit_type, behaviour.usual_crew),
            basis="added",
        )
        unit = with_duty(self._stationed(unit, site_id), change)
        if change.crewing is None and is_on_call(unit, behaviour):
            unit = self._among_volunteers(unit)
        self.fleet.append(unit)
        words = f"a new {unit_type.lower()}"
        details = filter(None, [change.name, times_text(unit)])
        text = ", ".join(details)
        return f"{words} ({text})" if text else words

    def _among_volunteers(self, unit: Unit) -> Unit:
        """Crew a new unit where crews are on call, and say how. One with hours is on duty."""
        behaviour = self.department.behaviour
        turnout_s, no_answer = mean_crew(unit, unit, behaviour)
        if unit.hours is None and unit.days is None:
            self._note(
                f"A new unit at {self._name(unit.site_id)} is on call as the others are: it takes "
                f"{turnout_s:.0f} seconds to turn out, and nobody answers {no_answer:.0%} of the "
                "time.",
                "Add `staff` for a crew on duty.",
            )
            return unit
        self._note_crew_on_duty(Crewing())
        return with_paid_crew(unit, behaviour, self._turnout_on_duty_s())

    def _turnout_on_duty_s(self, stated_s: float | None = None) -> float:
        """Return a crew on duty's turnout. If today's is longer than fitted, it saves more."""
        seconds = stated_s or self.department.standard.turnout_s
        return max(seconds - self.context.more_turnout_s, min(seconds, 1))

    def _note_crew_on_duty(self, stated: Crewing) -> None:
        self.has_crew_on_duty = True
        behaviour, allowance_s = self.department.behaviour, self.department.standard.turnout_s
        if stated.turnout_s is None:
            self._note(
                f"A crew on duty is assumed always to answer, and to turn out in {allowance_s:g} "
                "seconds unless the station is quicker already."
            )
        if not behaviour.has_turnout:
            least_s, most_s = (behaviour.usual_turnout_s + end for end in behaviour.turnout_doubt_s)
            self._note(
                "The records have no en-route times. They allow a usual turnout today of "
                f"{least_s:.0f} to {most_s:.0f} seconds, and the likely range allows for that.",
                f"The gain itself takes {behaviour.usual_turnout_s:.0f}, by "
                "replay.assumed.turnout_s.",
            )

    def _stationed(self, unit: Unit, site_id: int) -> Unit:
        behaviour = self.department.behaviour
        home = POSTED if site_id == POSTED else self.stations.loc[site_id, "today_site_id"]
        peers = [u for u in behaviour.fleet if (u.site_id, u.type) == (home, unit.type)]
        others = [other for other in self.fleet if other.name != unit.name]
        return assign_to_station(unit, site_id, peers, others, behaviour.usual_downtime)


def _found(find: Callable[[str, Among], Found], name: str, among: Among) -> Found | None:
    try:
        return find(name, among)
    except InputError:
        return None


def _new_units(change: Change) -> list[NewUnit]:
    if isinstance(change, AddUnit):
        return [change]
    place = change.to if isinstance(change, Move) else change
    return (place.units or []) if isinstance(place, Place) else []


def _units_text(units: list[Unit]) -> str:
    names = [unit.name for unit in units]
    return listed(names) if len(names) <= _MOST_NAMED else f"its {plural(len(names), 'unit')}"


def _shift_sentence(part: str, seconds: float, now_s: Floats, where: str = "") -> str:
    """Say what adding seconds does to a part of the response, whose times are now `now_s`."""
    if seconds < 0 and len(now_s):
        now_s = now_s.clip(0)
        saved_s = np.minimum(now_s, -seconds).mean()
        if saved_s < _NEARLY_ALL * -seconds:
            return (
                f"{part} is up to {-seconds:g} seconds quicker{where}. It stops at zero, so its "
                f"mean of {now_s.mean():.0f} seconds falls by {saved_s:.0f}"
            )
    return f"{part} is {abs(seconds):g} seconds {'quicker' if seconds <= 0 else 'slower'}{where}"


@dataclass(frozen=True)
class AppliedScenario:
    """A scenario in the form that the replay takes.

    Attributes:
        scenario: The scenario.
        deployment: The department after its changes.
        descriptions: A sentence for each change, with the names that the study knows.
        notes: What a reader must know to read its figures rightly.
        changed_roads: The edges that it closes or adds, with `change`; None if there are none.
        cost_a_year: Its added cost, or None if the study lacks a price for that.
        extra_turnout_s: The seconds that it adds to turnout in each station by site id, and under
            None in any further one.
        has_crew_on_duty: Whether it puts a crew in a station, whose gain hangs on today's turnout.
    """

    scenario: Scenario
    deployment: Deployment
    descriptions: list[str]
    notes: list[Note]
    changed_roads: gpd.GeoDataFrame | None
    cost_a_year: float | None
    extra_turnout_s: dict[int | None, float]
    has_crew_on_duty: bool


def apply_scenario(scenario: Scenario, context: ScenarioContext) -> AppliedScenario:
    """Return the department as a scenario leaves it. Nothing is moved that it does not name.

    Raises:
        InputError: A change names something that is not there, or cannot be made. The message
            names the change.
    """
    editor, changes = _editor_for(scenario, context), list(labelled_changes(scenario))
    for label, change in changes[len(editor.entries) :]:
        try:
            editor.apply(change)
        except InputError as error:
            raise ChangeError(label, str(error), len(editor.entries)) from None
    try:
        posted_notes = posted_unit_notes(editor.fleet, context.department.behaviour)
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from None
    if not editor.changed_roads:  # whose files may be edited before they are named again
        context.recent_editors[:] = [editor, *context.recent_editors][:_MOST_EDITORS_KEPT]
    changed = pd.concat(editor.changed_roads, ignore_index=True) if editor.changed_roads else None
    cost = context.prices.of_changes([change for _, change in changes], editor.holdings)
    notes = list(dict.fromkeys([*editor.notes, *posted_notes, *cost.notes]))
    descriptions = list(editor.descriptions)
    return AppliedScenario(
        scenario,
        editor.deployment(),
        descriptions,
        notes,
        changed,
        cost.a_year,
        editor.extras_s(),
        editor.has_crew_on_duty,
    )


def _editor_for(scenario: Scenario, context: ScenarioContext) -> Editor:
    """Return an editor that has made as many of the scenario's first changes as any recent one.

    A search tries many scenarios that each add a step or two to one long plan.
    """
    entries, recent = scenario.changes, context.recent_editors
    starts = [editor for editor in recent if editor.entries == entries[: len(editor.entries)]]
    if not starts:
        return Editor(scenario, context)
    start = max(starts, key=lambda editor: len(editor.entries))
    recent.sort(key=lambda editor: editor is not start)  # so that it is forgotten last
    return start.continued_as(scenario)
