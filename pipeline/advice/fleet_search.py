"""Move units of one type between stations while the estimated share on time rises."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, product

import numpy as np

from pipeline.errors import InputError
from pipeline.parallel import parallel_map
from pipeline.replay.fleet import POSTED, Unit, stationed

_MOVES_TRIED = 12  # that fail, in one round; all of them where there are few
_FEW_MOVES, _FIRST_OF_TWO = 40, 6
_ROUNDING = 1e-12
_SECONDS_A_TRIAL = 0.01


@dataclass(frozen=True)
class StationLimits:
    """By site id: the fewest and the most units of this type that may stand there."""

    least: dict[int, int]
    most: dict[int, int]


@dataclass(frozen=True)
class Margins:
    """The change in the share on time from one more unit at each site, and from each unit less."""

    added: dict[int, float]
    spared: dict[str, float]


class FleetSearch:
    """Searches for the best stations for the units of one type, by an estimate of their share."""

    def __init__(
        self,
        units: list[Unit],
        usual: Unit,
        room: StationLimits,
        share: Callable[[list[Unit]], float],
    ) -> None:
        self._start, self._usual, self._room, self.share = units, usual, room, share

    def joined(self, units: list[Unit], site_id: int, unit: Unit | None = None) -> list[Unit]:
        """With this unit, or else a new one, at a site."""
        others = [other for other in units if unit is None or other.name != unit.name]
        if unit is None:
            names = (f"Added {self._usual.type} {number}" for number in count(1))
            taken = {other.name for other in others}
            unit = self._usual.model_copy(update={"name": next(n for n in names if n not in taken)})
        peers = [peer for peer in self._start if peer.site_id == site_id]
        return [*others, stationed(unit, site_id, peers, others, self._usual.downtime)]

    def margins(self, units: list[Unit]) -> Margins:
        """Every housed unit may be spared here, whatever the room."""
        sites = [site for site in self._room.most if self._has_room(units, site)]
        housed = [unit for unit in units if unit.site_id != POSTED]
        trials = [self.joined(units, site) for site in sites]
        trials += [[own for own in units if own is not unit] for unit in housed]
        shares = parallel_map(self.share, trials, _SECONDS_A_TRIAL * len(trials))
        changes = (np.fromiter(shares, float) - self.share(units)).tolist()
        spared = zip((unit.name for unit in housed), changes[len(sites) :], strict=True)
        return Margins(dict(zip(sites, changes, strict=False)), dict(spared))

    def best(self, change: int, least_gain: float, first: Margins) -> list[Unit]:
        """With `change` units more or fewer. `first` are the margins of the units as they stand."""
        units, margins = self._start, first
        for _ in range(abs(change)):
            units = self._one_more(units, margins) if change > 0 else self._one_less(units, margins)
            margins = self.margins(units)
        while True:
            moved = self._moved(units, margins, least_gain)
            if moved is units and (moved := self._moved_twice(units, margins, least_gain)) is units:
                return units
            units, margins = moved, self.margins(moved)

    def _has_room(self, units: list[Unit], site_id: int) -> bool:
        return sum(unit.site_id == site_id for unit in units) < self._room.most[site_id]

    def _may_leave(self, units: list[Unit]) -> list[Unit]:
        standing = Counter(unit.site_id for unit in units)
        return [
            u for u in units if standing[u.site_id] > self._room.least.get(u.site_id, len(units))
        ]

    def _one_more(self, units: list[Unit], margins: Margins) -> list[Unit]:
        if not margins.added:
            raise InputError(
                f"staffing.change: the stations have no room for another {self._usual.type}. "
                "Raise model.max_trucks."
            )
        return self.joined(units, max(margins.added, key=margins.added.__getitem__))

    def _one_less(self, units: list[Unit], margins: Margins) -> list[Unit]:
        """A station is emptied only if every one is down to its fewest."""
        housed = self._may_leave(units) or [unit for unit in units if unit.site_id != POSTED]
        if not housed:
            raise InputError(
                f"staffing.change takes away more of type {self._usual.type} than there are."
            )
        gone = max(housed, key=lambda unit: margins.spared[unit.name])
        return [unit for unit in units if unit is not gone]

    def _moves(self, units: list[Unit], margins: Margins) -> list[tuple[Unit, int]]:
        """In order of their two margins' sum."""
        moves = product(self._may_leave(units), margins.added)
        return sorted(
            ((unit, site) for unit, site in moves if site != unit.site_id),
            key=lambda move: -margins.spared[move[0].name] - margins.added[move[1]],
        )

    def _moved(self, units: list[Unit], margins: Margins, least_gain: float) -> list[Unit]:
        """After the moves that gain. The same list if none does."""
        moves, share, misses = self._moves(units, margins), self.share(units), 0
        for unit, site in moves:
            if unit not in self._may_leave(units) or not self._has_room(units, site):
                continue
            better = self.share(trial := self.joined(units, site, unit))
            if better > share + least_gain + _ROUNDING:
                units, share = trial, better
            elif (misses := misses + 1) >= _MOVES_TRIED and len(moves) > _FEW_MOVES:
                break
        return units

    def _moved_twice(self, units: list[Unit], margins: Margins, least_gain: float) -> list[Unit]:
        """In a small fleet, two moves often gain where neither does alone."""
        moves, share = self._moves(units, margins), self.share(units)
        for unit, site in moves[:_FIRST_OF_TWO] if len(moves) <= _FEW_MOVES else []:
            halfway = self.joined(units, site, unit)
            trial = self._moved(halfway, self.margins(halfway), 0)
            before = {own.name: own.site_id for own in units}
            moved = sum(own.site_id != before[own.name] for own in trial)
            if self.share(trial) > share + moved * least_gain + _ROUNDING:
                return trial
        return units
