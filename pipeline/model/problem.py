"""The model as a facility-location problem with tiered demand.

    min  sum_j (f_j Z_j + Mv N_j) + sum_tj c_tj x_tj + sum_t price_t (size_t - sum_j x_tj)
    s.t. sum_j x_tj <= size_t, with equality where price_t is infinite
         x_tj <= size_t Z_j,   sum_t x_tj <= C N_j,   least_j Z_j <= N_j <= most_j Z_j

Each cell has one tier that must be served, and one optional tier for each linear piece of its
expected shortage cost. The robust and the stochastic model differ only in the distributions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_starts
from pipeline.model.ambiguity import Distribution
from pipeline.model.rules import Rules
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import Tables

WHOLE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Problem:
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
    dearest_plan: float = np.inf  # no plan costs more; it stays when pairs are left out

    @property
    def site_count(self) -> int:
        return len(self.station_cost)

    @property
    def cell_count(self) -> int:
        return len(self.first_pair) - 1

    @cached_property
    def pair_cell(self) -> Ints:
        return np.repeat(np.arange(self.cell_count), np.diff(self.first_pair))

    @cached_property
    def mandatory(self) -> Bools:
        return np.isinf(self.tier_price)

    @cached_property
    def prohibitive_price(self) -> float:
        """More than the cost of any chain of reassignments that serves one more call."""
        dearest = self.pair_cost.max(initial=0) + self.tier_price[~self.mandatory].max(initial=0)
        return float((dearest + self.truck_cost + 1) * (self.site_count + 1))

    @cached_property
    def typical_cost(self) -> float:
        return float(self.pair_cost.sum() / max(len(self.pair_cost), 1) + self.station_cost.mean())

    @cached_property
    def finite_price(self) -> Floats:
        return np.where(self.mandatory, self.prohibitive_price, self.tier_price)

    def with_pairs(self, keep: Bools) -> "Problem":
        kept = np.flatnonzero(keep)
        return replace(
            self,
            first_pair=np.searchsorted(kept, self.first_pair),
            pair_site=self.pair_site[kept],
            pair_cost=self.pair_cost[kept],
            pair_row=self.pair_row[kept],
        )

    def with_sites(self, keep: Bools) -> "Problem":
        return self.with_pairs(keep[self.pair_site])

    def cheapest_cost(self) -> Floats:
        """The cost of each cell's cheapest pair, infinite where it has none."""
        first = np.append(self.pair_cost, np.inf)[self.first_pair[:-1]]
        return np.where(np.diff(self.first_pair) > 0, first, np.inf)


def required_calls(mean: Floats, model: ModelSettings) -> Floats:
    """Calls that constraint 12 obliges a plan to provide for."""
    return np.abs(np.ceil(mean - WHOLE_TOLERANCE)) if model.allocation == "whole" else mean


def build_problem(
    tables: Tables, model: ModelSettings, rules: Rules, demand: Distribution, travel: Distribution
) -> Problem:
    minutes = (travel.points * travel.chances).sum(axis=1)
    late = travel.expected_excess(model.response_standard_min)
    cost = model.horizon_months * (model.travel_cost * minutes + model.overtime_cost * late)
    usable = np.flatnonzero(rules.may_open[tables.pair_site])
    rows = usable[np.lexsort((tables.pair_site[usable], cost[usable], tables.pair_cell[usable]))]
    cell, size, price = _tiers(demand, required_calls(tables.demand.mean, model), model)
    problem = Problem(
        first_pair=group_starts(tables.pair_cell[rows], len(tables.cell_ids)),
        pair_site=tables.pair_site[rows],
        pair_cost=cost[rows],
        pair_row=rows,
        tier_cell=cell,
        tier_size=size,
        tier_price=price,
        constant=0.0,
        station_cost=np.where(
            np.isnan(tables.station_cost), float(model.station_cost), tables.station_cost
        ),
        truck_cost=float(model.truck_cost),
        calls_per_truck=float(model.calls_per_truck),
    )
    live = problem.mandatory | (price > problem.cheapest_cost()[cell])
    everything = problem.station_cost.sum() + model.truck_cost * rules.most_trucks.sum()
    dearest_calls = size @ np.where(problem.mandatory, problem.pair_cost.max(initial=0), price)
    return replace(
        problem,
        dearest_plan=float(everything + dearest_calls),
        tier_cell=cell[live],
        tier_size=size[live],
        tier_price=price[live],
        constant=float(size[~live] @ price[~live]),
    )


def _tiers(
    demand: Distribution, required: Floats, model: ModelSettings
) -> tuple[Ints, Floats, Floats]:
    """Cut each cell's demand where the slope of its expected shortage cost changes."""
    corners = demand.points
    if model.allocation == "whole":
        corners = np.hstack([np.floor(corners), np.ceil(corners)])
    corners = np.sort(np.maximum(corners, required[:, None]), axis=1)
    edges = np.column_stack([np.zeros_like(required), required, corners])
    cell, step = np.nonzero(np.diff(edges, axis=1) > 0)
    low, size = edges[cell, step], edges[cell, step + 1] - edges[cell, step]
    chance_needed = np.zeros(len(cell))
    for points, chances in zip(demand.points.T, demand.chances.T, strict=True):
        chance_needed += chances[cell] * np.clip(points[cell] - low, 0, size) / size
    price = model.horizon_months * model.shortage_cost * chance_needed
    return np.ascontiguousarray(cell), size, np.where(step == 0, np.inf, price)
