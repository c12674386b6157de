"""The facility location problem with tiered demand, which is the form that the solvers take.

With t running over the tiers and j over the sites:

    min  sum_j (f_j Z_j + Mv N_j) + sum_tj c_tj x_tj + sum_t price_t (size_t - sum_j x_tj)
    s.t. sum_j x_tj <= size_t, with equality where price_t is infinite
         x_tj <= size_t Z_j,   sum_t x_tj <= C N_j,   least_j Z_j <= N_j <= most_j Z_j

Here f is a station's cost, Mv a truck's, c the cost of one call on a pair, and C the calls that a
truck can take. Cells, sites and pairs are known by their positions.

The solvers count costs in a scaled unit, and leave out the costs that every plan pays (see
`CostScale`). Our tolerances and the MILP solvers' then mean the same in any currency, and a cost
that no choice can change cannot hide one that a choice can.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_starts, order_within_groups
from pipeline.model.rules import Rules
from pipeline.model.tables import Tables

_SCALED_PRICE = 100


@dataclass(frozen=True)
class Problem:
    """A capacitated facility location problem with tiered demand.

    Pairs are sorted by cell, and within a cell by rising cost.

    Attributes:
        first_pair: Cell i has the pairs from `first_pair[i]` up to `first_pair[i + 1]`, shape
            (cells + 1,).
        pair_site: The site of each pair, shape (pairs,).
        pair_cost: The cost of serving one call a month over each pair, shape (pairs,).
        pair_row: The row of each pair in the travel table, shape (pairs,).
        tier_cell: The cell of each tier, shape (tiers,).
        tier_size: The calls a month in each tier, shape (tiers,).
        tier_price: The cost of leaving one call of each tier unserved, shape (tiers,). It is
            infinite if the tier must be served.
        constant: A cost added to every plan. It starts as the shortage cost of the tiers that no
            site serves at a gain.
        station_cost: The cost of opening each site, shape (sites,).
        truck_cost: The cost of one truck.
        calls_per_truck: The calls that one truck can take in a month.
        max_plan_cost: An upper bound on the cost of any plan. It is kept when pairs are left out.
    """

    first_pair: Ints
    pair_site: Ints
    pair_cost: Floats
    pair_row: Ints
    tier_cell: Ints
    tier_size: Floats
    tier_price: Floats
    constant: float
    station_cost: Floats
    truck_cost: float
    calls_per_truck: float
    max_plan_cost: float = np.inf

    @property
    def site_count(self) -> int:
        """Return the number of sites, including those that may not open."""
        return len(self.station_cost)

    @property
    def cell_count(self) -> int:
        """Return the number of cells, including those with no tier."""
        return len(self.first_pair) - 1

    @cached_property
    def pair_cell(self) -> Ints:
        """Return the cell of each pair, shape (pairs,)."""
        return np.repeat(np.arange(self.cell_count), np.diff(self.first_pair))

    @cached_property
    def mandatory(self) -> Bools:
        """Return whether each tier must be served, shape (tiers,)."""
        return np.isinf(self.tier_price)

    @cached_property
    def prohibitive_price(self) -> float:
        """Return a price above the cost of any chain of reassignments that serves one more call."""
        highest_cost = self.pair_cost.max(initial=0) + self.tier_price[~self.mandatory].max(
            initial=0
        )
        return float((highest_cost + self.truck_cost + 1) * (self.site_count + 1))

    @cached_property
    def typical_cost(self) -> float:
        """Return the mean pair cost plus the mean station cost, as a scale for step lengths."""
        return float(self.pair_cost.sum() / max(len(self.pair_cost), 1) + self.station_cost.mean())

    @cached_property
    def finite_price(self) -> Floats:
        """Return each tier's price, with `prohibitive_price` in place of infinity."""
        return np.where(self.mandatory, self.prohibitive_price, self.tier_price)

    def with_pairs(self, keep: Bools) -> "Problem":
        """Return the problem with only the pairs marked in `keep`. Pairs are renumbered."""
        kept = np.flatnonzero(keep)
        return replace(
            self,
            first_pair=np.searchsorted(kept, self.first_pair),
            pair_site=self.pair_site[kept],
            pair_cost=self.pair_cost[kept],
            pair_row=self.pair_row[kept],
        )

    def with_sites(self, keep: Bools) -> "Problem":
        """Return the problem with only the pairs of the marked sites. Sites keep their numbers."""
        return self.with_pairs(keep[self.pair_site])

    def cheapest_cost(self) -> Floats:
        """Return the cost of each cell's cheapest pair, or infinity if it has none."""
        first = np.append(self.pair_cost, np.inf)[self.first_pair[:-1]]
        return np.where(np.diff(self.first_pair) > 0, first, np.inf)


class Tiers(NamedTuple):
    """Slices of the cells' demand. Each array has shape (tiers,).

    Attributes:
        cell: The cell that the tier belongs to.
        size: Its calls a month.
        price: The cost of leaving one of its calls unserved; infinite if it must be served.
    """

    cell: Ints
    size: Floats
    price: Floats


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
    """Build a `Problem` from an objective's costs, which must all be in one unit.

    Args:
        tables: The checked inputs.
        rules: The question's rules. Pairs of sites that may not open are dropped.
        pair_cost: The cost of one call a month for each row of the travel table.
        tiers: The demand. An optional tier that no site serves at a gain is dropped, and its
            shortage cost goes into the problem's constant.
        station_cost: The cost of opening each site, shape (sites,).
        truck_cost: The cost of one truck.
        calls_per_truck: The calls that one truck can take in a month.
    """
    usable = np.flatnonzero(rules.may_open[tables.pair_site])
    usable = usable[order_within_groups(tables.pair_cell[usable], 1.0 * tables.pair_site[usable])]
    order = order_within_groups(tables.pair_cell[usable], pair_cost[usable])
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
    """The conversion from the solvers' scaled costs to the user's.

    Attributes:
        unit: The size of one solver unit, in the objective's unit (money, calls or minutes).
        unavoidable: The cost that every plan pays and the solvers leave out, in solver units.
    """

    unit: float = 1.0
    unavoidable: float = 0.0

    def to_user(self, avoidable: float) -> float:
        """Return a solver's cost or bound in the user's unit, with the unavoidable cost added."""
        return float((avoidable + self.unavoidable) * self.unit)


def scaling_unit(typical_price: float) -> float:
    """Return a unit in which this price is about 100: a power of two, so nothing is rounded."""
    return float(2 ** np.round(np.log2(typical_price / _SCALED_PRICE))) if typical_price else 1.0


def without_unavoidable(problem: Problem, rules: Rules) -> tuple[Problem, float]:
    """Subtract from the problem the cost that every plan has to pay.

    That cost is of the cheapest stations and the fewest trucks that `rules` allow, with each call
    served from its cheapest site.

    Returns:
        The problem in which every plan is cheaper by the same amount, and that amount.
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
