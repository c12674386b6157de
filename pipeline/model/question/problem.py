"""The model as a facility-location problem with tiered demand.

The model as a facility-location problem with tiered demand.

    min  sum_j (f_j Z_j + Mv N_j) + sum_tj c_tj x_tj + sum_t price_t (size_t - sum_j x_tj)
    s.t. sum_j x_tj <= size_t, with equality where price_t is infinite
         x_tj <= size_t Z_j,   sum_t x_tj <= C N_j,   least_j Z_j <= N_j <= most_j Z_j

An objective hands the solvers this form. Cells, sites and pairs are known by their positions.

The money that the solvers count in: a unit of a handy size, and no unavoidable costs.

Tolerances, ours and the MILP solvers', then mean the same in yuan as in millions, and a cost that
no choice can change cannot hide one that a choice can.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_starts
from pipeline.model.question.rules import Rules
from pipeline.model.question.tables import Tables

_SCALED_PRICE = 100


@dataclass(frozen=True)
class Problem:
    """Sizes are in calls a month, and the costs of pairs and tiers are for one call."""

    # Pairs, by cell and then by rising cost; cell i has those from first_pair[i] on.
    first_pair: Ints
    pair_site: Ints
    pair_cost: Floats
    pair_row: Ints  # the pair's row in the travel table
    tier_cell: Ints
    tier_size: Floats
    tier_price: Floats
    constant: float  # the shortage cost of tiers that no site serves at a gain
    station_cost: Floats
    truck_cost: float
    calls_per_truck: float
    max_plan_cost: float = np.inf  # no plan costs more; it stays when pairs are left out

    @property
    def site_count(self) -> int:
        """All sites, also those that may not open."""
        return len(self.station_cost)

    @property
    def cell_count(self) -> int:
        """All cells, also those with no tier."""
        return len(self.first_pair) - 1

    @cached_property
    def pair_cell(self) -> Ints:
        """Each pair's cell."""
        return np.repeat(np.arange(self.cell_count), np.diff(self.first_pair))

    @cached_property
    def mandatory(self) -> Bools:
        """Which tiers must be served."""
        return np.isinf(self.tier_price)

    @cached_property
    def prohibitive_price(self) -> float:
        """More than the cost of any chain of reassignments that serves one more call."""
        highest_cost = self.pair_cost.max(initial=0) + self.tier_price[~self.mandatory].max(
            initial=0
        )
        return float((highest_cost + self.truck_cost + 1) * (self.site_count + 1))

    @cached_property
    def typical_cost(self) -> float:
        """A mean pair and a mean station: a scale for steps."""
        return float(self.pair_cost.sum() / max(len(self.pair_cost), 1) + self.station_cost.mean())

    @cached_property
    def finite_price(self) -> Floats:
        """Each tier's price, with the prohibitive one in place of infinity."""
        return np.where(self.mandatory, self.prohibitive_price, self.tier_price)

    def with_pairs(self, keep: Bools) -> "Problem":
        """The problem on the marked pairs, which are numbered anew."""
        kept = np.flatnonzero(keep)
        return replace(
            self,
            first_pair=np.searchsorted(kept, self.first_pair),
            pair_site=self.pair_site[kept],
            pair_cost=self.pair_cost[kept],
            pair_row=self.pair_row[kept],
        )

    def with_sites(self, keep: Bools) -> "Problem":
        """The problem on the pairs of the marked sites. Sites keep their numbers."""
        return self.with_pairs(keep[self.pair_site])

    def cheapest_cost(self) -> Floats:
        """The cost of each cell's cheapest pair, infinite where it has none."""
        first = np.append(self.pair_cost, np.inf)[self.first_pair[:-1]]
        return np.where(np.diff(self.first_pair) > 0, first, np.inf)


class Tiers(NamedTuple):
    """Slices of the cells' calls a month, and the price of leaving a call of each unserved."""

    cell: Ints
    size: Floats
    price: Floats  # infinite if it must be served


def assemble_problem(
    tables: Tables,
    rules: Rules,
    *,
    pair_cost: Floats,
    tiers: Tiers,
    station_cost: Floats,
    truck_cost: float,
    calls_per_truck: float,
) -> Problem:
    """Sort the usable pairs, and set aside the tiers that no site serves at a gain.

    `pair_cost` is the cost of one call for each row of the travel table.
    """
    usable = np.flatnonzero(rules.may_open[tables.pair_site])
    order = np.lexsort((tables.pair_site[usable], pair_cost[usable], tables.pair_cell[usable]))
    rows, (cell, size, price) = usable[order], tiers
    max_fixed_cost = station_cost.sum() + truck_cost * rules.most_trucks.sum()
    max_running_cost = size @ np.where(np.isinf(price), pair_cost[rows].max(initial=0), price)
    problem = Problem(
        first_pair=group_starts(tables.pair_cell[rows], len(tables.cell_ids)),
        pair_site=tables.pair_site[rows],
        pair_cost=pair_cost[rows],
        pair_row=rows,
        tier_cell=cell,
        tier_size=size,
        tier_price=price,
        constant=0.0,
        station_cost=station_cost,
        truck_cost=float(truck_cost),
        calls_per_truck=float(calls_per_truck),
        max_plan_cost=float(max_fixed_cost + max_running_cost),
    )
    worth_serving = problem.mandatory | (price > problem.cheapest_cost()[cell])
    return replace(
        problem,
        tier_cell=cell[worth_serving],
        tier_size=size[worth_serving],
        tier_price=price[worth_serving],
        constant=float(size[~worth_serving] @ price[~worth_serving]),
    )


@dataclass(frozen=True)
class CostScale:
    """How to turn the solvers' figures back into the user's."""

    unit: float = 1.0  # in the user's money
    unavoidable: float = 0.0  # in units; every plan costs at least this

    def to_user(self, avoidable: float) -> float:
        """The whole cost of a plan, or a bound on it, in the user's money."""
        return float((avoidable + self.unavoidable) * self.unit)


def scaling_unit(typical_price: float) -> float:
    """A unit in which that price is about 100: a power of two, so that nothing is rounded."""
    return float(2 ** np.round(np.log2(typical_price / _SCALED_PRICE))) if typical_price else 1.0


def without_unavoidable(problem: Problem, rules: Rules) -> tuple[Problem, float]:
    """The problem with every plan cheaper by the same amount, and that amount.

    It is the cheapest stations and fewest trucks allowed, with each call at its cheapest site.
    """
    nearest = np.nan_to_num(problem.cheapest_cost(), posinf=0)
    stations = rules.cheapest_layout(problem.station_cost)
    assert stations is not None  # question_rules has checked that some layout is allowed
    trucks = max(rules.least_trucks[stations].sum(), rules.least_fleet)
    # A charge that every layout pays comes off the sites themselves, to keep the numbers small.
    common_cost = np.where(rules.must_open, problem.station_cost, 0)
    if rules.total is not None and rules.undecided.any():
        common_cost[rules.undecided] = problem.station_cost[rules.undecided].min()
    station_cost = problem.station_cost - common_cost
    least_fixed_cost = float(station_cost[stations].sum() + problem.truck_cost * trucks)
    net = replace(
        problem,
        pair_cost=problem.pair_cost - nearest[problem.pair_cell],
        tier_price=problem.tier_price - nearest[problem.tier_cell],
        station_cost=station_cost,
        constant=-least_fixed_cost,
    )
    least_running_cost = problem.constant + problem.tier_size @ nearest[problem.tier_cell]
    return net, float(least_running_cost + common_cost[stations].sum() + least_fixed_cost)
