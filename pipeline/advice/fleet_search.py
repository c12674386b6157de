"""Move units of one type between stations while the estimated share on time rises."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, product

import numpy as np

from pipeline.errors import InputError
from pipeline.parallel import parallel_map
from pipeline.replay.fleet import POSTED, Unit, stationed

_MOST_FAILED_MOVES = 12  # A round ends after this many moves that do not gain.
_FEW_MOVES = 40  # With no more possible moves than this, all are tried, and pairs of moves too.
_FIRST_MOVES_TRIED = 6  # This many of the best-ranked moves are tried as the first of a pair.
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
        template: Unit,
        limits: StationLimits,
        share: Callable[[list[Unit]], float],
    ) -> None:
        self._start, self._template, self._limits = units, template, limits
        self.share = share

    def with_unit_at(self, units: list[Unit], site_id: int, unit: Unit | None = None) -> list[Unit]:
        """With this unit, or else a new one, at a site."""
        others = [other for other in units if unit is None or other.name != unit.name]
        if unit is None:
            names = (f"Added {self._usual.type} {number}" for number in count(1))
            taken = {other.name for other in others}
            unit = self._template.model_copy(
                update={"name": next(name for name in names if name not in taken)}
            )
        peers = [peer for peer in self._start if peer.site_id == site_id]
        return [*others, stationed(unit, site_id, peers, others, self._template.downtime)]

    def margins(self, units: list[Unit]) -> Margins:
        """Every housed unit may be spared here, whatever the room."""
        sites = [site for site in self._limits.most if self._has_room(units, site)]
        housed = [unit for unit in units if unit.site_id != POSTED]
        trials = [self.with_unit_at(units, site) for site in sites]
        trials += [[other for other in units if other is not unit] for unit in housed]
        shares = parallel_map(self.share, trials, _SECONDS_A_TRIAL * len(trials))
        changes = (np.fromiter(shares, float) - self.share(units)).tolist()
        spared = zip((unit.name for unit in housed), changes[len(sites) :], strict=True)
        return Margins(dict(zip(sites, changes, strict=False)), dict(spared))

    def best(self, change: int, least_gain: float, start_margins: Margins) -> list[Unit]:
        """With `change` units more or fewer. `first` are the margins of the units as they stand."""
        units, margins = self._start, start_margins
        for _ in range(abs(change)):
            units = (
                self._add_best(units, margins) if change > 0 else self._remove_best(units, margins)
            )
            margins = self.margins(units)
        while True:
            moved = self._make_moves(units, margins, least_gain)
            if moved is units:
                moved = self._make_paired_moves(units, margins, least_gain)
            if moved is units:
                return units
            units, margins = moved, self.margins(moved)

    def _has_room(self, units: list[Unit], site_id: int) -> bool:
        return sum(unit.site_id == site_id for unit in units) < self._limits.most[site_id]

    def _movable(self, units: list[Unit]) -> list[Unit]:
        standing = Counter(unit.site_id for unit in units)
        return [
            unit
            for unit in units
            if standing[unit.site_id] > self._limits.least.get(unit.site_id, len(units))
        ]

    def _add_best(self, units: list[Unit], margins: Margins) -> list[Unit]:
        if not margins.added:
            raise InputError(
                f"staffing.change: the stations have no room for another {self._usual.type}. "
                "Raise model.max_trucks."
            )
        return self.with_unit_at(units, max(margins.added, key=margins.added.__getitem__))

    def _remove_best(self, units: list[Unit], margins: Margins) -> list[Unit]:
        """A station is emptied only if every one is down to its fewest."""
        housed = self._movable(units) or [unit for unit in units if unit.site_id != POSTED]
        if not housed:
            raise InputError(
                f"staffing.change takes away more of type {self._usual.type} than there are."
            )
        removed = max(housed, key=lambda unit: margins.spared[unit.name])
        return [unit for unit in units if unit is not removed]

    def _ranked_moves(self, units: list[Unit], margins: Margins) -> list[tuple[Unit, int]]:
        """In order of their two margins' sum."""
        moves = product(self._movable(units), margins.added)
        return sorted(
            ((unit, site) for unit, site in moves if site != unit.site_id),
            key=lambda move: -margins.spared[move[0].name] - margins.added[move[1]],
        )

    def _make_moves(self, units: list[Unit], margins: Margins, least_gain: float) -> list[Unit]:
        """After the moves that gain. The same list if none does."""
        moves, share, failures = self._ranked_moves(units, margins), self.share(units), 0
        for unit, site in moves:
            if unit not in self._movable(units) or not self._has_room(units, site):
                continue
            trial_share = self.share(trial := self.with_unit_at(units, site, unit))
            if trial_share > share + least_gain + _ROUNDING:
                units, share = trial, trial_share
            elif (failures := failures + 1) >= _MOST_FAILED_MOVES and len(moves) > _FEW_MOVES:
                break
        return units

    def _make_paired_moves(
        self, units: list[Unit], margins: Margins, least_gain: float
    ) -> list[Unit]:
        """In a small fleet, two moves often gain where neither does alone."""
        moves, share = self._ranked_moves(units, margins), self.share(units)
        for unit, site in moves[:_FIRST_MOVES_TRIED] if len(moves) <= _FEW_MOVES else []:
            halfway = self.with_unit_at(units, site, unit)
            trial = self._make_moves(halfway, self.margins(halfway), 0)
            before = {other.name: other.site_id for other in units}
            moved = sum(other.site_id != before[other.name] for other in trial)
            if self.share(trial) > share + moved * least_gain + _ROUNDING:
                return trial
        return units
