"""One run: draw what chance decides, then send a layout's units."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pipeline.arrays import Bools, Floats, Ints, group_starts
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.calls import seconds_of
from pipeline.replay.engine import (
    DAY_S,
    Dispatches,
    DispatchRules,
    Requests,
    RouteTables,
    UnitArrays,
    dispatch,
)
from pipeline.replay.fleet import Unit, usual_crew
from pipeline.replay.routes import Routes
from pipeline.replay.standard import Trips


@dataclass(frozen=True)
class Draws:
    """All the chance of one run, which every layout shares."""

    order: Ints  # the need behind each request
    requests: Requests
    rules: DispatchRules

    def of_kinds(self, kinds: Bools) -> "Draws":
        """For the marked types of unit alone, which fare the same without the others."""
        kept = kinds[self.requests.kind]
        return Draws(
            self.order[kept], Requests._make(own[kept] for own in self.requests), self.rules
        )


@dataclass(frozen=True)
class Roster:
    """A layout's units, in the engine's order."""

    fleet: list[Unit]
    arrays: UnitArrays
    crew: Floats


class Simulation:
    """Calls, their needs and their routes, ready to be run many times."""

    def __init__(
        self, calls: pd.DataFrame, needs: pd.DataFrame, routes: Routes, behaviour: Behaviour
    ) -> None:
        """`needs` is as from `needs_of`."""
        self.routes, self.behaviour = routes, behaviour
        ranking = behaviour.ranking
        nearness = routes.straightened(ranking.straight_share, ranking.seconds_a_metre)
        self._ground = RouteTables.of(routes.seconds, nearness.seconds)
        self.time_s, self.call = seconds_of(calls), needs["call"].to_numpy(np.int64)
        self.types = pd.Index(sorted({*needs["type"].unique(), *(u.type for u in behaviour.fleet)}))
        self.kind = self.types.get_indexer(needs["type"]).astype(np.int64)
        later = (needs["position"] == "later").to_numpy()
        self._leader = np.maximum.accumulate(np.arange(len(needs)) * ~later)  # first of its type
        self._first_need = group_starts(self.call, len(calls))[:-1]

        # Needs that are labelled alike share a row of each table.
        labels = needs[["type", "position", "call_type", "priority"]]
        self._label = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
        distinct = labels.drop_duplicates()
        self._processing = behaviour.processing.values_for(distinct)
        self._later_dispatch = behaviour.later_dispatch.values_for(distinct)
        self._on_scene = behaviour.on_scene.values_for(distinct)
        self._called_off_busy = behaviour.called_off_busy.values_for(distinct)
        self._called_off = behaviour.called_off.values_for(distinct)[self._label, 0]

        self._laws = [behaviour.law(name) for name in self.types]
        self._of_kind = [np.flatnonzero(self.kind == kind) for kind in range(len(self.types))]
        self._turnout_s, self._pace = np.zeros(len(needs)), np.where(later, behaviour.later_pace, 1)
        self._stay = np.ones(len(needs))
        for name, law, rows in zip(self.types, self._laws, self._of_kind, strict=True):
            own = needs.iloc[rows]
            if factors := behaviour.on_scene_by_area.get(name):
                area = routes.nearest(np.array(list(factors)))[self.call[rows]]
                self._stay[rows] = pd.Series(factors)[area]
            self._turnout_s[rows] = law.turnout_effects.on(own)
            self._pace[rows] *= np.exp(law.travel_effects.on(own))
        self._pairs = [np.array([law.turnout_s, law.scatter]) for law in self._laws]
        self._crew = np.array([self._crew_of(name) for name in self.types])

    def _crew_of(self, unit_type: str) -> float:
        crews = [unit.crew for unit in self.behaviour.fleet if unit.type == unit_type]
        return float(np.median(crews or [usual_crew(unit_type, self.behaviour.usual_crew)]))

    def draw(self, seed: int, run: int, queue: bool = True) -> Draws:
        """The same seed and run give the same draws, whatever else is run."""
        random, call, count = np.random.default_rng([seed, run]), self.call, len(self.call)
        calls, together = len(self.time_s), self.behaviour.together

        def pick(table: Floats, chance: Floats) -> Floats:
            return np.asarray(table[self._label, (chance * table.shape[1]).astype(int)])

        delay = pick(self._later_dispatch, random.random(count)[self._leader])
        delay -= np.minimum.reduceat(delay, self._first_need)[call]
        time_s = self.time_s[call] + pick(self._processing, random.random(calls)[call]) + delay
        score = np.sqrt(together) * random.standard_normal(calls)[call]
        score += np.sqrt(1 - together) * random.standard_normal(count)
        turnout, scatter, stretch = np.empty((3, count))
        for law, pairs, rows in zip(self._laws, self._pairs, self._of_kind, strict=True):
            rank = (ndtr(score[rows]) * pairs.shape[1]).astype(int).clip(max=pairs.shape[1] - 1)
            turnout[rows], scatter[rows] = pairs[:, rank]
            stretch[rows] = law.stretched(score[rows])
        # A false alarm sends all its units home, and a long fire keeps them all.
        called_off = random.random(calls)[call] < self._called_off
        length = random.random(calls)[call]
        order = np.argsort(time_s, kind="stable")
        requests = Requests(
            call=call[order],
            time_s=time_s[order],
            kind=self.kind[order],
            place=self.routes.place[call[order]],
            leg_s=self.routes.leg_s[call[order]],
            turnout_s=((turnout + self._turnout_s).clip(0) * stretch)[order],
            pace=(self._pace * stretch)[order],
            scatter=scatter[order],
            on_scene_s=(pick(self._on_scene, length) * self._stay)[order],
            called_off_s=np.where(called_off, pick(self._called_off_busy, length), np.nan)[order],
        )
        curves = np.array([law.curve.row for law in self._laws])
        salt = int(random.integers(2**62))
        return Draws(
            order,
            requests,
            DispatchRules(curves, float(self.behaviour.ranking.noise_s), salt, queue),
        )

    def roster(self, fleet: list[Unit]) -> Roster:
        """Each unit's type must be among `types`."""
        fleet = sorted(fleet, key=lambda unit: self.types.get_loc(unit.type))
        kinds = self.types.get_indexer([unit.type for unit in fleet])
        start, end = 3600 * np.array([u.hours or (0, 24) for u in fleet], float).reshape(-1, 2).T
        arrays = UnitArrays(
            kind_starts=group_starts(kinds, len(self.types)),
            column=self.routes.columns(np.array([unit.site_id for unit in fleet], dtype=int)),
            key=np.array([zlib.crc32((u.key or u.name).encode()) for u in fleet], dtype=np.int64),
            bias_s=np.array([unit.bias_s for unit in fleet], dtype=float),
            downtime=np.array([unit.downtime for unit in fleet], dtype=float),
            shift_start_s=start.copy(),
            shift_s=np.where(end > start, end - start, end - start + DAY_S),
        )
        return Roster(fleet, arrays, np.array([unit.crew for unit in fleet], dtype=float))

    def send(self, draws: Draws, roster: Roster) -> tuple[Dispatches, Trips]:
        """What the engine did with each request, and the same in the form of a record."""
        asked = draws.requests
        sent = dispatch(asked, roster.arrays, self._ground, draws.rules)
        trips = Trips(
            call=asked.call,
            kind=asked.kind,
            dispatch_s=asked.time_s - self.time_s[asked.call],
            wait_s=sent.wait_s,
            turnout_s=asked.turnout_s,
            travel_s=sent.travel_s,
            crew=np.where(sent.unit < 0, self._crew[asked.kind], np.r_[roster.crew, 0][sent.unit]),
        )
        return sent, trips
