"""Move units of one type between stations while the estimated share on time rises."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, product

import numpy as np

from pipeline.errors import InputError
from pipeline.parallel import parallel_map
from pipeline.replay.fleet import POSTED, Unit, assign_to_station

_MOST_FAILED_MOVES = 12  # A round ends after this many moves that do not gain.
_FEW_MOVES = 40  # With no more possible moves than this, all are tried, and pairs of moves too.
_FIRST_MOVES_TRIED = 6  # This many of the best-ranked moves are tried as the first of a pair.
_ROUNDING = 1e-12
_SECONDS_A_TRIAL = 0.01


@dataclass(frozen=True)
class StationLimits:
    """The limits on the units of one type in each station.

    Attributes:
        least: The fewest units that must stay, by site id.
        most: The most units that there is room for, by site id.
    """

    least: dict[int, int]
    most: dict[int, int]


@dataclass(frozen=True)
class Margins:
    """The estimated change in the share on time from one unit more or fewer.

    Attributes:
        added: The change from adding a unit at each site that has room, by site id.
        spared: The change from removing each unit that has a station, by the unit's name.
    """

    added: dict[int, float]
    spared: dict[str, float]


class FleetSearch:
    """A local search for the best stations for the units of one type."""

    def __init__(
        self,
        units: list[Unit],
        template: Unit,
        limits: StationLimits,
        share: Callable[[list[Unit]], float],
    ) -> None:
        """Prepare the search.

        Args:
            units: The units as they stand at the start.
            template: The unit of which any added one is a copy.
            limits: The fewest and most units in each station.
            share: Estimates the share of calls on time for a list of units.
        """
        self._start, self._template, self._limits = units, template, limits
        self.share = share

    def with_unit_at(self, units: list[Unit], site_id: int, unit: Unit | None = None) -> list[Unit]:
        """Return the units with `unit` moved to a site, or with a new unit there if it is None."""
        others = [other for other in units if unit is None or other.name != unit.name]
        if unit is None:
            names = (f"Added {self._template.type} {number}" for number in count(1))
            taken = {other.name for other in others}
            unit = self._template.model_copy(
                update={"name": next(name for name in names if name not in taken)}
            )
        peers = [peer for peer in self._start if peer.site_id == site_id]
        return [*others, assign_to_station(unit, site_id, peers, others, self._template.downtime)]

    def margins(self, units: list[Unit]) -> Margins:
        """Estimate the effect of each single addition and removal. Removals ignore the limits."""
        sites = [site for site in self._limits.most if self._has_room(units, site)]
        housed = [unit for unit in units if unit.site_id != POSTED]
        trials = [self.with_unit_at(units, site) for site in sites]
        trials += [[other for other in units if other is not unit] for unit in housed]
        shares = parallel_map(self.share, trials, _SECONDS_A_TRIAL * len(trials))
        changes = (np.fromiter(shares, float) - self.share(units)).tolist()
        spared = zip((unit.name for unit in housed), changes[len(sites) :], strict=True)
        return Margins(dict(zip(sites, changes, strict=False)), dict(spared))

    def best(self, change: int, least_gain: float, start_margins: Margins) -> list[Unit]:
        """Add or remove units greedily, and then move them until no move gains enough.

        Args:
            change: The number of units to add, or to remove if it is negative.
            least_gain: The share on time that each move must gain, as a fraction.
            start_margins: The margins of the units as they stand at the start.

        Returns:
            The best units found, which are not proven best.

        Raises:
            InputError: There is no room for a unit to add, or no unit left to remove.
        """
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
        """Return the units whose station has more than its minimum."""
        standing = Counter(unit.site_id for unit in units)
        return [
            unit
            for unit in units
            if standing[unit.site_id] > self._limits.least.get(unit.site_id, len(units))
        ]

    def _add_best(self, units: list[Unit], margins: Margins) -> list[Unit]:
        """Return the units with one more, at the site where it gains most."""
        if not margins.added:
            raise InputError(
                f"staffing.change: the stations have no room for another {self._template.type}. "
                "Raise model.max_trucks."
            )
        return self.with_unit_at(units, max(margins.added, key=margins.added.__getitem__))

    def _remove_best(self, units: list[Unit], margins: Margins) -> list[Unit]:
        """Return the units without the one that is missed least.

        A station goes below its minimum only if none is above it.
        """
        housed = self._movable(units) or [unit for unit in units if unit.site_id != POSTED]
        if not housed:
            raise InputError(
                f"staffing.change takes away more of type {self._template.type} than there are."
            )
        removed = max(housed, key=lambda unit: margins.spared[unit.name])
        return [unit for unit in units if unit is not removed]

    def _ranked_moves(self, units: list[Unit], margins: Margins) -> list[tuple[Unit, int]]:
        """Return each possible move of a unit to a site, best first by the sum of its margins."""
        moves = product(self._movable(units), margins.added)
        return sorted(
            ((unit, site) for unit, site in moves if site != unit.site_id),
            key=lambda move: -margins.spared[move[0].name] - margins.added[move[1]],
        )

    def _without_swaps(self, units: list[Unit]) -> list[Unit]:
        """Return the same numbers in each station, with no unit sent to where a like one left.

        Two units on the same hours gain nothing by changing places. An estimate could still show
        a gain, from the random numbers that go with each.
        """
        start = {unit.name: unit for unit in self._start}
        moved = [unit for unit in units if unit != start.get(unit.name)]
        for arrived, left in product(moved, moved):
            home = start.get(left.name)
            is_alike = (arrived.hours, arrived.days) == (left.hours, left.days)
            if home and home.site_id == arrived.site_id and is_alike:
                rest = [*(unit for unit in units if unit not in (arrived, left)), home]
                if arrived is not left:
                    rest = self.with_unit_at(rest, left.site_id, arrived)
                return self._without_swaps(rest)
        return units

    def _make_moves(self, units: list[Unit], margins: Margins, least_gain: float) -> list[Unit]:
        """Make each move that gains enough, in turn. Return the same list object if none does."""
        moves, share, failures = self._ranked_moves(units, margins), self.share(units), 0
        for unit, site in moves:
            if unit not in self._movable(units) or not self._has_room(units, site):
                continue
            trial = self._without_swaps(self.with_unit_at(units, site, unit))
            trial_share = self.share(trial)
            if trial_share > share + least_gain + _ROUNDING:
                units, share = trial, trial_share
            elif (failures := failures + 1) >= _MOST_FAILED_MOVES and len(moves) > _FEW_MOVES:
                break
        return units

    def _make_paired_moves(
        self, units: list[Unit], margins: Margins, least_gain: float
    ) -> list[Unit]:
        """Try a move together with those that then gain. Return the same list object on failure.

        In a small fleet, two moves often gain where neither does alone.
        """
        moves, share = self._ranked_moves(units, margins), self.share(units)
        for unit, site in moves[:_FIRST_MOVES_TRIED] if len(moves) <= _FEW_MOVES else []:
            halfway = self.with_unit_at(units, site, unit)
            trial = self._make_moves(halfway, self.margins(halfway), 0)
            before = {other.name: other.site_id for other in units}
            moved = sum(other.site_id != before[other.name] for other in trial)
            if self.share(trial) > share + moved * least_gain + _ROUNDING:
                return trial
        return units
