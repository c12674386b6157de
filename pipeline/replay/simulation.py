"""One run of the replay: draw all that chance decides, then dispatch a fleet's units.

Apart from its time and place, that is all that the replay takes from a call's record.
"""

import re
import zlib
from collections import ChainMap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pipeline.arrays import Bools, Floats, Ints, group_starts
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import POSTED, UNTYPED
from pipeline.network.router import Routes
from pipeline.network.runs import call_times_s
from pipeline.replay.behaviour import (
    MANY_UNITS,
    Behaviour,
    Posting,
    ResponsePackage,
    turns_at_calls,
)
from pipeline.replay.calls import fleet_types, kinds_of
from pipeline.replay.engine import (
    Dispatches,
    DispatchRules,
    Requests,
    RouteTables,
    UnitArrays,
    dispatch,
)
from pipeline.replay.fleet import CREW, DAY_S, WEEK_SLOTS, WEEKDAYS, Unit, typical_crew
from pipeline.replay.standards import Trips

# Further calls take the draws of runs with these numbers, which no replay's own runs have.
_RUNS_FOR_MORE_CALLS = 2**20
_DELAY_SHAPE = 4  # of a gamma distribution, so a delay scatters by half of its mean
_SITE_IN_KEY = re.compile(r"(?<= at site )\d+$")


def needs_of(log: DispatchLog, behaviour: Behaviour) -> pd.DataFrame:
    """Return a row for each unit that the calls were sent, in order of call and type.

    Args:
        log: A log from `replay_log`.
        behaviour: The fitted behaviour, whose fleet gives the spelling of the types.

    Returns:
        A table with `call` (a position in `log.calls`), `type`, `spelled` (the type as the file
        writes it), and the columns that `with_call_labels` adds.
    """
    calls, sent = log.calls, log.sent
    described = sent[["call"]].assign(
        type=fleet_types(sent, behaviour.all_units), spelled=sent["unit_type"]
    )
    units = calls["units"].to_numpy()
    described = described[described.groupby("call").cumcount() < units[described["call"]]]
    undescribed = units - np.bincount(described["call"], minlength=len(calls))
    # Further units are of the type of the first, where the call's one row gives a type.
    further = described.drop_duplicates("call").set_index("call")
    further = further.reindex(np.repeat(np.arange(len(calls)), undescribed))
    needs = pd.concat([described, further.reset_index(names="call")])
    needs = needs.fillna({"type": behaviour.main_type, "spelled": UNTYPED})
    return with_call_labels(needs.sort_values(["call", "type"], ignore_index=True), calls)


def with_call_labels(rows: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """Add each call's hour, priority and call_type to rows that have `call` and `type`.

    The column `position` is also added. It is "alone" for a call's only unit, and otherwise "first"
    for the first row of its type at the call and "later" for the rest.
    """
    call = rows["call"].to_numpy()
    later = rows.duplicated(["call", "type"]).to_numpy()
    position = np.where(calls["units"].to_numpy()[call] == 1, 0, 1 + later)
    of_calls = calls[["priority", "call_type"]].assign(hour=calls["time"].dt.hour).take(call)
    return rows.assign(
        position=pd.array(["alone", "first", "later"], dtype=str).take(position),
        **of_calls.set_axis(rows.index),
    )


def fit_packages(trips: pd.DataFrame) -> list[ResponsePackage]:
    """Count each set of units by type of call, from rows with call, call_type and type."""
    counts = trips.groupby(["call", "type"]).size().unstack(fill_value=0)
    call_type = trips.groupby("call")["call_type"].first()
    names, by_call_type = counts.columns, counts.set_index(call_type, append=True).droplevel(0)
    package_counts = by_call_type.set_axis(range(len(names)), axis=1).reset_index().value_counts()
    return [
        ResponsePackage(call_type=key[0], types=list(names.repeat(key[1:])), count=count)
        for key, count in package_counts.sort_index().items()
    ]


def draw_needs(calls: pd.DataFrame, packages: list[ResponsePackage], seed: int) -> pd.DataFrame:
    """Draw a response package for each call, for a file that tells nothing of units.

    Each call draws from the packages of its type of call, or from all if that type has none. The
    result has the form of `needs_of`.
    """
    random, chosen = np.random.default_rng(seed), np.zeros(len(calls), dtype=int)
    counts = np.array([package.count for package in packages])
    call_types = np.array([package.call_type for package in packages])
    for call_type, rows in calls.groupby("call_type").indices.items():
        weight: Ints = counts * (call_types == call_type) if call_type in call_types else counts
        chosen[rows] = random.choice(len(packages), len(rows), p=weight / weight.sum())
    types_by_call = (
        pd.Series([package.types for package in packages]).take(chosen).reset_index(drop=True)
    )
    types = types_by_call.explode().astype(str)
    needs = pd.DataFrame({"call": types.index, "type": types.array, "spelled": UNTYPED})
    return with_call_labels(needs, calls.assign(units=types_by_call.str.len()))


@dataclass(frozen=True)
class Draws:
    """All that chance decides in one run. Every deployment meets the same draws.

    Attributes:
        need: The row of the needs behind each request, shape (requests,).
        requests: The units that the calls ask for, in order of time.
        delay: A multiplier on what each loses as one of its call's later units, shape (requests,).
        rules: What holds for the whole run.
        call_time_s: When each call comes in, shape (calls,). A call that never does has NaN.
        processing_s: The seconds from then to its first dispatch, shape (calls,).
    """

    need: Ints
    requests: Requests
    delay: Floats
    rules: DispatchRules
    call_time_s: Floats
    processing_s: Floats

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        """Return several draws as one, in this order. Their calls must be numbered apart."""
        return cls(
            np.concatenate([part.need for part in parts]),
            Requests._make(map(np.concatenate, zip(*(p.requests for p in parts), strict=True))),
            np.concatenate([part.delay for part in parts]),
            parts[0].rules,
            np.concatenate([part.call_time_s for part in parts]),
            np.concatenate([part.processing_s for part in parts]),
        )

    def take(self, rows: Ints | Bools) -> "Draws":
        """Return the draws with these requests alone, in this order."""
        rows = np.arange(len(self.need))[rows]  # positions are quicker than marks, in each column
        requests = Requests._make(column[rows] for column in self.requests)
        return replace(self, need=self.need[rows], requests=requests, delay=self.delay[rows])

    def of_kinds(self, kinds: Bools) -> "Draws":
        """Keep the requests for the marked types of unit, which fare alike without the others."""
        return self.take(kinds[self.requests.kind])

    def with_processing(self, shift_s: float) -> "Draws":
        """Add seconds to the processing of every call, which never falls below zero."""
        shifts = np.maximum(shift_s, -self.processing_s)
        time_s = self.requests.time_s + shifts[self.requests.call]
        shifted = replace(
            self,
            requests=self.requests._replace(time_s=time_s),
            processing_s=self.processing_s + shifts,
        )
        return shifted.take(np.argsort(time_s, kind="stable"))


@dataclass(frozen=True)
class Roster:
    """A fleet as the engine takes it, in order of type.

    Attributes:
        fleet: The units, with the neighbours'.
        arrays: Their properties, an entry a unit.
        routes: The routes from their stations, blended with straight lines as fitted.
        tables: The same routes, and the nearness by which the units are ranked.
        noise_s: The scale of the chance in that ranking, in seconds.
    """

    fleet: list[Unit]
    arrays: UnitArrays
    routes: Routes
    tables: RouteTables
    noise_s: float

    @cached_property
    def site_ids(self) -> Ints:
        """The station of each unit, shape (units,)."""
        return np.array([unit.site_id for unit in self.fleet], dtype=int)


class Simulation:
    """Calls, the units that they need and the fitted behaviour, ready to be run many times.

    Attributes:
        time_s: Each call's seconds from the midnight before the first, shape (calls,).
        call: The position of each need's call, shape (needs,).
        types: The names of the types of unit. A type's `kind` is its position here.
        kind: Each need's kind, shape (needs,).
        usual_kind: The kind that it has today, which a scenario's change of response may alter.
        pace: The multiplier on its travel time, for its hour, type and place, shape (needs,).
        turnout_effect_s: The seconds that those add to its turnout, shape (needs,).
        called_off: The chance that it is called off, shape (needs,).
    """

    def __init__(
        self,
        calls: pd.DataFrame,
        needs: pd.DataFrame,
        routes: Routes,
        behaviour: Behaviour,
        site_ids: Sequence[int] = (),
    ) -> None:
        """Prepare the tables to draw from.

        Args:
            calls: The calls, in order of time.
            needs: A row for each unit that they need, as from `needs_of`, and perhaps with the
                columns that `with_substitutions` adds.
            routes: The routes to them from today's stations, and perhaps from other sites.
            behaviour: The fitted behaviour.
            site_ids: The study's sites in order, if their numbers may not count from 0.
        """
        self._site_rows = (
            {}
            if np.array_equal(site_ids, range(len(site_ids)))
            else {site_id: row for row, site_id in enumerate(site_ids)}
        )
        self.routes, self.behaviour = routes, behaviour
        self._weeks: dict[Hashable, Floats] = {}
        self.time_s, self.call = call_times_s(calls), needs["call"].to_numpy(np.int64)
        usual_type = needs.get("usual_type", needs["type"])
        needed_types = {*needs["type"].unique(), *usual_type.unique()}
        self.types = pd.Index(sorted(needed_types | {unit.type for unit in behaviour.fleet}))
        self.kind = self.usual_kind = kinds_of(needs["type"], self.types)
        self._withheld: Bools | None = None
        if "usual_type" in needs:
            self.usual_kind = kinds_of(usual_type, self.types)
            self._withheld = needs["withheld"].to_numpy(bool)
        self._first_weekday = int(calls["time"].min().day_of_week)
        is_later = (needs["position"] == "later").to_numpy()
        self._first_of_type = np.maximum.accumulate(np.arange(len(needs)) * ~is_later)
        self._first_need = group_starts(self.call, len(calls))[:-1]

        # Needs that are labelled alike share a row of each table.
        labels = needs[["type", "position", "call_type", "priority"]]
        self._label = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
        distinct = labels.iloc[pd.Series(self._label).drop_duplicates().index]
        self._processing = behaviour.processing.values_for(distinct)
        self._later_dispatch = behaviour.later_dispatch.values_for(distinct)
        self._on_scene = behaviour.on_scene.values_for(distinct)
        self._called_off_busy = behaviour.called_off_busy.values_for(distinct)
        self.called_off = behaviour.called_off.values_for(distinct)[self._label, 0]

        units = np.bincount(self.call)[self.call]
        self._has_many = units >= MANY_UNITS
        self._delays_s = np.array([behaviour.delays_s(name) for name in self.types])
        self._is_delayed = (units > 1) & self._delays_s[self.kind, 1 * self._has_many].any(axis=1)

        self._models = [behaviour.travel_model(name) for name in self.types]
        self._of_kind = [np.flatnonzero(self.kind == kind) for kind in range(len(self.types))]
        self.turnout_effect_s, self._on_scene_factor = np.zeros(len(needs)), np.ones(len(needs))
        self.pace = np.where(is_later, behaviour.later_pace, 1.0)
        for name, model, rows in zip(self.types, self._models, self._of_kind, strict=True):
            if factors := behaviour.on_scene_by_area.get(name):
                area = routes.nearest(np.array(list(factors)))[self.call[rows]]
                self._on_scene_factor[rows] = pd.Series(factors)[area]
            self.turnout_effect_s[rows] = model.turnout_effects.on(needs.iloc[rows])
            self.pace[rows] *= np.exp(model.travel_effects.on(needs.iloc[rows]))
            if model.areas:
                self.pace[rows] *= model.pace_at(calls[["x", "y"]].to_numpy()[self.call[rows]])
        self._pairs = [np.array([model.turnout_s, model.scatter]) for model in self._models]
        self._crew = np.array(
            [typical_crew(behaviour.fleet, name, behaviour.usual_crew) for name in self.types]
        )

    @property
    def days(self) -> int:
        """The days from that of the first call to that of the last."""
        return int(self.time_s[-1] // DAY_S) + 1

    def types_answering_for(self, unit_types: Sequence[str]) -> list[str]:
        """Return some types of unit, and those that are sent in their place."""
        stand_ins = np.unique(self.kind[self.types.isin(unit_types)[self.usual_kind]])
        return list(dict.fromkeys([*unit_types, *self.types[stand_ins]]))

    def draw(self, seed: int, run: int, queue: bool = True) -> Draws:
        """Draw one run. The same seed and run give the same draws, whatever else is run.

        Args:
            seed: The replay's seed.
            run: The number of the run.
            queue: Whether a call waits when no unit is free.
        """
        random, call, count = np.random.default_rng([seed, run]), self.call, len(self.call)
        calls, correlation = len(self.time_s), self.behaviour.together

        def pick(table: Floats, uniform: Floats) -> Floats:
            return np.asarray(table[self._label, (uniform * table.shape[1]).astype(int)])

        delay = pick(self._later_dispatch, random.random(count)[self._first_of_type])
        delay -= np.minimum.reduceat(delay, self._first_need)[call]
        processing_s = pick(self._processing, random.random(calls)[call])
        time_s = self.time_s[call] + processing_s + delay
        score = np.sqrt(correlation) * random.standard_normal(calls)[call]
        score += np.sqrt(1 - correlation) * random.standard_normal(count)
        turnout, scatter, stretch = np.empty((3, count))
        for model, pairs, rows in zip(self._models, self._pairs, self._of_kind, strict=True):
            rank = (ndtr(score[rows]) * pairs.shape[1]).astype(int).clip(max=pairs.shape[1] - 1)
            turnout[rows], scatter[rows] = pairs[:, rank]
            stretch[rows] = model.stretch_factor(score[rows])
        # A false alarm may send all its units home, and a long fire keeps them all.
        called_off = random.random(calls)[call] < self.called_off
        further = np.random.default_rng([seed, run, 2])
        self._call_off_one_by_one(called_off, further)
        length = random.random(calls)[call]
        order = np.argsort(time_s, kind="stable")
        requests = Requests(
            call=call[order],
            time_s=time_s[order],
            kind=self.kind[order],
            place=self.routes.place[call[order]],
            leg_s=self.routes.leg_s[call[order]],
            turnout_s=((turnout + self.turnout_effect_s).clip(0) * stretch)[order],
            pace=(self.pace * stretch)[order],
            scatter=scatter[order],
            on_scene_s=(pick(self._on_scene, length) * self._on_scene_factor)[order],
            called_off_s=np.where(called_off, pick(self._called_off_busy, length), np.nan)[order],
        )
        curves = np.array([model.curve.row for model in self._models])
        noise_s, salt = float(self.behaviour.ranking.noise_s), int(random.integers(2**62))
        repage_s = np.array(self.behaviour.crews.repage_s)
        posting = np.array([(model.posting or Posting()).row for model in self._models])
        rules = DispatchRules(curves, noise_s, salt, queue, self._first_weekday, repage_s, posting)
        processing_s = processing_s[self._first_need]
        luck = np.zeros(count)
        luck[self._is_delayed] = further.gamma(
            _DELAY_SHAPE, 1 / _DELAY_SHAPE, self._is_delayed.sum()
        )
        return Draws(
            order, requests, luck[self._first_of_type][order], rules, self.time_s, processing_s
        )

    def _call_off_one_by_one(self, called_off: Bools, random: np.random.Generator) -> None:
        """At some calls with many units, give each its own chance. A type's last go first."""
        is_apart = random.random(len(self.time_s)) >= self.behaviour.called_off_together
        rows = np.flatnonzero(self._has_many & is_apart[self.call])
        first = self._first_of_type[rows]
        coming = np.bincount(first, random.random(len(rows)) >= self.called_off[rows])
        called_off[rows] = rows - first >= coming[first]

    def first_delay_s(self, draws: Draws) -> Floats:
        """Return the seconds that each request's unit loses if it is the first of its type."""
        return np.asarray(
            self._delays_s[draws.requests.kind, 1 * self._has_many[draws.need], 0] * draws.delay
        )

    def _delay_later_units(self, draws: Draws, roster: Roster, sent: Dispatches) -> None:
        """Lengthen each trip by the fitted delay for its turn among its type at the call."""
        rows = np.flatnonzero(self._is_delayed[draws.need] & np.isfinite(sent.travel_s))
        requests = draws.requests
        arrival_s = (
            requests.time_s[rows] + sent.wait_s[rows] + sent.turnout_s[rows] + sent.travel_s[rows]
        )
        group = requests.call[rows] * len(self.types) + requests.kind[rows]
        turn = turns_at_calls(group, roster.site_ids[sent.unit[rows]], arrival_s)
        delay_s = self._delays_s[requests.kind[rows], 1 * self._has_many[draws.need[rows]], turn]
        is_own = roster.site_ids[sent.unit[rows]] >= POSTED  # a neighbour has a delay of its own
        sent.travel_s[rows] += delay_s * draws.delay[rows] * is_own

    def with_call_factor(self, draws: Draws, factor: float, seed: int, run: int) -> Draws:
        """Return a run's draws with `factor` times as many calls.

        Fewer calls are a random part of them. Further calls are copies of a random part, drawn
        afresh and moved to another day at the same time of day. A copy of call c has the number
        c + k * calls, for k from 1. Each run chooses anew, so no one choice sways the result.
        """
        random, calls = np.random.default_rng([seed, run, 1]), len(self.time_s)
        parts = []
        for copy in range(int(np.ceil(factor))):
            occurs = random.random(calls) < factor - copy
            part, shift_s = draws, np.zeros(calls)
            if copy:
                part = self.draw(seed, run + copy * _RUNS_FOR_MORE_CALLS)
                # Half a day apart stands in for another day where the calls are of one day alone.
                step = random.integers(1, self.days, calls) if self.days > 1 else 0.5
                shift_s = (self.time_s + step * DAY_S) % (self.days * DAY_S) - self.time_s
            part = part.take(occurs[part.requests.call])
            call = part.requests.call
            moved = part.requests._replace(
                call=call + copy * calls, time_s=part.requests.time_s + shift_s[call]
            )
            call_time_s = np.where(occurs, self.time_s + shift_s, np.nan)
            parts.append(replace(part, requests=moved, call_time_s=call_time_s))
        joined = Draws.joined(parts)
        return joined.take(np.argsort(joined.requests.time_s, kind="stable"))

    def roster(
        self,
        fleet: list[Unit],
        routes: Routes | None = None,
        closest: bool = False,
        like: Roster | None = None,
    ) -> Roster:
        """Put a fleet in the engine's form.

        Args:
            fleet: The department's units, to which the neighbours' are added. One of a type that
                no call needs is never sent.
            routes: The routes from their stations, if the simulation's own do not include them.
            closest: Whether the nearest free unit goes, in place of the fitted run order.
            like: A roster under the same rule, whose routes are used again.
        """
        fleet = [*fleet, *self.behaviour.neighbours]
        kinds = self.types.get_indexer([unit.type for unit in fleet]) % (len(self.types) + 1)
        fleet = [fleet[position] for position in np.argsort(kinds, kind="stable")]
        if like:
            routes, tables = like.routes, like.tables
        elif routes is None and not closest:
            routes, tables = self._tables
        else:
            routes, tables = self._route_tables(routes, closest)
        start, end = 3600 * np.array([u.hours or (0, 24) for u in fleet], float).reshape(-1, 2).T
        days = [sum(1 << WEEKDAYS.index(day) for day in unit.days or WEEKDAYS) for unit in fleet]
        keys, crew_keys = self._random_keys(fleet)
        arrays = UnitArrays(
            kind_starts=group_starts(kinds, len(self.types) + 2),  # the last kind has no unit
            column=routes.columns(np.array([unit.site_id for unit in fleet], dtype=int)),
            key=np.array([zlib.crc32(key.encode()) for key in keys], dtype=np.int64),
            bias_s=np.array([u.bias_s * (not closest or bool(u.agency)) for u in fleet], float),
            week=np.array(list(map(self._week, fleet))).reshape(-1, WEEK_SLOTS, CREW + 1),
            shift_start_s=start.copy(),
            shift_s=np.where(end > start, end - start, end - start + DAY_S),
            duty_days=np.array(days, dtype=np.int64),
            extra_turnout_s=np.array([unit.extra_turnout_s for unit in fleet], dtype=float),
            crew_key=np.array(crew_keys, dtype=np.int64) % 2**32,
        )
        noise_s = 0.0 if closest else float(self.behaviour.ranking.noise_s)
        return Roster(fleet, arrays, routes, tables, noise_s)

    def largest_crews(self, roster: Roster) -> Floats:
        """Return the most people that a request of each kind can count for, shape (kinds,)."""
        crews, starts = roster.arrays.week[:, :, CREW], roster.arrays.kind_starts
        return np.array(
            [crews[starts[n] : starts[n + 1]].max(initial=own) for n, own in enumerate(self._crew)]
        )

    def _week(self, unit: Unit) -> Floats:
        """Return a unit's `Behaviour.week`. A search asks for the same few thousands of times."""
        key = (
            unit.type,
            unit.site_id == POSTED,
            unit.crewed_as,
            unit.downtime,
            unit.crew,
            unit.crewing,
        )
        if key not in self._weeks:
            self._weeks[key] = self.behaviour.week(unit)
        return self._weeks[key]

    def _random_keys(self, fleet: list[Unit]) -> tuple[list[str], list[int]]:
        """Return what decides the random numbers of each unit, and of its station's crew.

        A site counts by its row and not its number, which depends on the sites that the study had
        before. So a study that is rerun gives the very figures of one that is made afresh.
        """
        keys, homes = [unit.key or unit.name for unit in fleet], [unit.site_id for unit in fleet]
        if not self._site_rows:
            return keys, homes
        points = sorted({home for home in homes if home >= 0} - self._site_rows.keys())
        rows = ChainMap(
            self._site_rows, {site: len(self._site_rows) + n for n, site in enumerate(points)}
        )
        keys = [_SITE_IN_KEY.sub(lambda m: str(rows.get(int(m[0]), m[0])), key) for key in keys]
        return keys, [rows.get(home, home) for home in homes]

    @cached_property
    def _tables(self) -> tuple[Routes, RouteTables]:
        return self._route_tables(None, closest=False)

    def _route_tables(self, routes: Routes | None, closest: bool) -> tuple[Routes, RouteTables]:
        """Return the routes as they are driven, and the engine's tables of them."""
        routes, distance, ranking = (
            routes or self.routes,
            self.behaviour.distance,
            self.behaviour.ranking,
        )
        driven = ranked = routes.straightened(distance.straight_share, distance.seconds_a_metre)
        if ranking.noise_s and not closest:
            ranked = routes.straightened(ranking.straight_share, ranking.seconds_a_metre)
        return driven, RouteTables.of(driven.seconds, ranked.seconds)

    def send(self, draws: Draws, roster: Roster) -> tuple[Dispatches, Trips]:
        """Dispatch a roster's units to one run's requests.

        Returns:
            What the engine did with each request, and the same in the form of a record.
        """
        call, routes = self.call[draws.need], roster.routes
        requests = draws.requests._replace(place=routes.place[call], leg_s=routes.leg_s[call])
        rules = draws.rules._replace(noise_s=roster.noise_s)
        asked, usual_kind = requests, None
        if self._withheld is not None:
            # A unit that is no longer sent is asked of a kind that has none, and so never comes.
            kind = np.where(self._withheld[draws.need], len(self.types) + 1, requests.kind)
            asked, usual_kind = requests._replace(kind=kind), self.usual_kind[draws.need]
        sent = dispatch(asked, roster.arrays, roster.tables, rules)
        self._delay_later_units(draws, roster, sent)
        trips = Trips(
            call=requests.call,
            kind=requests.kind,
            dispatch_s=requests.time_s - draws.call_time_s[requests.call],
            wait_s=sent.wait_s,
            turnout_s=sent.turnout_s,
            travel_s=sent.travel_s,
            crew=np.where(sent.unit >= 0, sent.crew, self._crew[requests.kind]),
            usual_kind=usual_kind,
        )
        return sent, trips
