"""A lower bound over all pairs, by Lagrangian relaxation of the rows that serve each tier.

A tier's multiplier can be read as what it pays for each call that a site serves. Given the
multipliers, each site independently takes the calls on which it makes most profit, which is a
knapsack problem. Any multipliers give a true bound. The volume algorithm (Barahona and Anbil, 2000)
raises it, and its running averages estimate how far each site is open, which guides the search for
plans.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.compiled import compiled
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules

FINEST_GAP = 1e-5  # about as close as the volume algorithm gets


@dataclass(frozen=True)
class LagrangianBound:
    """The solution of the relaxation at one set of multipliers.

    Attributes:
        value: The lower bound. It is infinite if the rules allow no layout.
        multipliers: What each tier pays for a call, shape (tiers,).
        site_values: Each site's cost less its profit if it opens, shape (sites,).
        layout: The allowed layout with the least sum of `site_values`.
        trucks: Each site's best fleet if it opens, shape (sites,).
        openness: The running average of `layout` over the iterations, from 0 to 1.
        mean_trucks: The running average of each site's trucks, with 0 while it is closed.
        shortfall: Each tier's unserved share, which is the direction of ascent, shape (tiers,).
    """

    value: float
    multipliers: Floats
    site_values: Floats
    layout: Bools
    trucks: Ints
    openness: Floats
    mean_trucks: Floats
    shortfall: Floats


class Relaxation(Protocol):
    """A Lagrangian relaxation that splits into one subproblem for each site.

    Attributes:
        size: The calls of each tier, shape (tiers,).
        price: The upper limit on each tier's multiplier, shape (tiers,).
        constant: The term of the bound that depends on no site.
        typical_cost: A scale that limits the step length while the target is far off.
    """

    size: Floats
    price: Floats
    constant: float
    typical_cost: float

    def solve(self, multipliers: Floats, rules: Rules) -> tuple[Floats, Ints]:
        """Return each site's least net cost if it opens, and the trucks that achieve it."""

    def coverage(self, layout: Bools, trucks: Ints) -> Floats:
        """Return how many times over the sites in `layout` serve each tier in the last solve."""


class KnapsackRelaxation:
    """The `Relaxation` of the facility location problem: a continuous knapsack for each site.

    A knapsack's capacity is a whole number of trucks. Its items, called offers here, are the tiers
    whose multiplier exceeds their cost at that site.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size, self.price = problem, problem.tier_size, problem.finite_price
        self.constant, self.typical_cost = problem.constant, problem.typical_cost
        # Site j's offers begin at _offer_start[j]. Their space grows when they overflow it.
        tiers_in_cell = np.bincount(problem.tier_cell, minlength=problem.cell_count)
        most = np.bincount(problem.pair_site, tiers_in_cell[problem.pair_cell], problem.site_count)
        self._most_offers = most.astype(np.int64)
        self._allocate(np.minimum(self._most_offers, 128))
        self._offer_count = np.zeros(problem.site_count, dtype=np.int64)

    def _allocate(self, lengths: Ints) -> None:
        self._offer_start = np.concatenate([[0], np.cumsum(lengths)])
        self._tier = np.empty(self._offer_start[-1], dtype=np.int64)
        self._profit = np.empty(self._offer_start[-1])

    def solve(self, multipliers: Floats, rules: Rules) -> tuple[Floats, Ints]:
        """Return each site's least net cost if it opens, and the trucks that achieve it."""
        problem = self.problem
        while not _collect_offers(
            problem.first_pair, problem.pair_site, problem.pair_cost, problem.tier_cell,
            multipliers, rules.may_open, self._offer_start, self._offer_count, self._tier,
            self._profit,
        ):  # fmt: skip
            self._allocate(
                np.minimum(
                    self._most_offers, np.maximum(2 * self._offer_count, np.diff(self._offer_start))
                )
            )
        values, trucks = np.empty(problem.site_count), np.empty(problem.site_count, dtype=np.int64)
        _size_fleets(
            self._offer_start, self._offer_count, self._tier, self._profit, problem.tier_size,
            rules.least_trucks, rules.most_trucks, problem.truck_cost, problem.calls_per_truck,
            values, trucks,
        )  # fmt: skip
        return values + problem.station_cost, trucks

    def coverage(self, layout: Bools, trucks: Ints) -> Floats:
        """Return how many times over the sites in `layout` serve each tier in the last solve."""
        problem = self.problem
        covered = np.zeros(len(problem.tier_size))
        capacity = layout * trucks * problem.calls_per_truck
        _sum_coverage(
            self._offer_start, self._offer_count, self._tier, problem.tier_size, capacity, covered
        )
        return covered


def bound_at(knapsacks: Relaxation, rules: Rules, multipliers: Floats) -> LagrangianBound:
    """Return the bound at these multipliers, shape (tiers,)."""
    values, trucks = knapsacks.solve(multipliers, rules)
    layout = rules.cheapest_layout(values)
    allowed = layout is not None
    layout = rules.must_open if layout is None else layout
    value = knapsacks.constant + (multipliers * knapsacks.size).sum() + values[layout].sum()
    return LagrangianBound(
        value=float(value) if allowed else np.inf,
        multipliers=multipliers,
        site_values=values,
        layout=layout,
        trucks=trucks,
        openness=layout.astype(float),
        mean_trucks=(layout * trucks).astype(float),
        shortfall=1 - knapsacks.coverage(layout, trucks),
    )


def raise_bound(
    knapsacks: Relaxation,
    rules: Rules,
    multipliers: Floats,
    progress: Progress,
    *,
    target: float,
    cutoff: float,
    iterations: int,
    patience: int = 20,
    step: float = 0.1,
) -> LagrangianBound:
    """Improve the multipliers by the volume algorithm, and return the best bound reached.

    Args:
        knapsacks: The relaxation.
        rules: The sites and fleets that are allowed.
        multipliers: The starting point, shape (tiers,).
        progress: It gives the time limit.
        target: The value that the steps aim at, usually the best plan's cost.
        cutoff: The bound at which to stop.
        iterations: The most steps to take.
        patience: How many steps without a gain make the step length shrink.
        step: The first step length, as a share of the way to `target`.
    """
    size, price = knapsacks.size, knapsacks.price
    best = bound_at(knapsacks, rules, multipliers)
    direction, openness, mean_trucks = best.shortfall, best.openness, best.mean_trucks
    failures, max_blend = 0, 0.1
    typical_cost = knapsacks.typical_cost
    for iteration in range(iterations):
        if best.value >= cutoff or step < 1e-4 or progress.out_of_time:
            break
        # A tier that is paid its price may go unserved, so it cannot be pushed further.
        capped = best.multipliers >= price
        ascent = np.where(capped & (direction > 0), 0, direction)
        weighted = ascent * size
        if (norm := (weighted * ascent).sum()) <= 1e-14:
            break
        length = step * min(target - best.value, 0.2 * abs(best.value) + typical_cost) / norm
        trial = bound_at(knapsacks, rules, np.clip(best.multipliers + length * ascent, 0, price))
        change = np.where(capped & (trial.shortfall > 0) & (direction > 0), 0,
                          trial.shortfall - direction)  # fmt: skip
        shortest = -(weighted * change).sum() / max((change * change * size).sum(), 1e-300)
        blend = min(max(shortest, max_blend / 10), max_blend)
        direction = direction + blend * (trial.shortfall - direction)
        openness = openness + blend * (trial.openness - openness)
        mean_trucks = mean_trucks + blend * (trial.mean_trucks - mean_trucks)
        if trial.value > best.value:
            if (weighted * trial.shortfall).sum() >= 0:
                step = min(step * 1.1, 2)
            best, failures = trial, 0
        elif (failures := failures + 1) >= patience:
            step, failures = step * 0.66, 0
        if iteration % 300 == 299:
            max_blend = max(max_blend * 0.7, 0.02)
    return replace(best, openness=openness, mean_trucks=mean_trucks)


def fix_sites(rules: Rules, bound: LagrangianBound, cutoff: float) -> Rules:
    """Return the rules with each site fixed that, if flipped, would lift the bound to `cutoff`."""
    fixed = rules.flip_costs(bound.site_values, bound.layout) >= cutoff - bound.value
    return replace(
        rules,
        must_open=rules.must_open | (fixed & bound.layout),
        may_open=rules.may_open & ~(fixed & ~bound.layout),
    )


def fix_sites_and_fleets(
    knapsacks: KnapsackRelaxation, rules: Rules, bound: LagrangianBound, cutoff: float
) -> Rules:
    """Return the rules without each choice of site or fleet that lifts the bound to `cutoff`."""
    slack = cutoff - bound.value
    flip = rules.flip_costs(bound.site_values, bound.layout)
    fixed_sites = fix_sites(rules, bound, cutoff)
    may_open = fixed_sites.may_open
    fleet_slack = slack - np.where(bound.layout | ~may_open, 0, flip)
    limits = []
    for limit, step in ((rules.least_trucks, -1), (rules.most_trucks, 1)):
        last_allowed, moving = bound.trucks, may_open
        while (moving := moving & (last_allowed != limit)).any():
            fleet = last_allowed + step * moving
            fixed_fleet = replace(rules, may_open=moving, least_trucks=fleet, most_trucks=fleet)
            values, _ = knapsacks.solve(bound.multipliers, fixed_fleet)
            moving = moving & (values - bound.site_values < fleet_slack)
            last_allowed = last_allowed + step * moving
        limits.append(last_allowed)
    return replace(fixed_sites, least_trucks=limits[0], most_trucks=limits[1])


@compiled
def _collect_offers(
    first_pair: Ints, pair_site: Ints, pair_cost: Floats, tier_cell: Ints, multipliers: Floats,
    may_open: Bools, offer_start: Ints, offer_count: Ints, tier: Ints, profit: Floats,
) -> bool:  # fmt: skip
    """List each site's offers in `tier` and `profit`, and return whether they all fitted.

    Pairs are sorted by cost, so only the few profitable ones are read, yet the bound holds for all.
    """
    fits = True
    for j in range(len(offer_count)):
        offer_count[j] = 0
    for t in range(len(tier_cell)):
        for pair in range(first_pair[tier_cell[t]], first_pair[tier_cell[t] + 1]):
            if pair_cost[pair] >= multipliers[t]:
                break
            j = pair_site[pair]
            if may_open[j]:
                offer = offer_start[j] + offer_count[j]
                offer_count[j] += 1
                if offer < offer_start[j + 1]:
                    tier[offer], profit[offer] = t, multipliers[t] - pair_cost[pair]
                else:
                    fits = False
    return fits


@compiled
def _take_best(
    tier: Ints, profit: Floats, size: Floats, low: int, high: int, capacity: float
) -> float:
    """Move the most profitable `capacity` calls to the front, and return their profit."""
    gain = 0.0
    while low < high and capacity > 0:
        # Quickselect by weight: [low, better) > pivot, [better, worse) == pivot.
        pivot = profit[(low + high) // 2]
        better, offer, worse = low, low, high
        better_size = better_gain = equal_size = 0.0
        while offer < worse:
            t, offer_profit = tier[offer], profit[offer]
            if offer_profit < pivot:
                worse -= 1
                tier[offer], profit[offer] = tier[worse], profit[worse]
                tier[worse], profit[worse] = t, offer_profit
                continue
            if offer_profit > pivot:
                better_size += size[t]
                better_gain += size[t] * offer_profit
                tier[offer], profit[offer] = tier[better], profit[better]
                tier[better], profit[better] = t, offer_profit
                better += 1
            else:
                equal_size += size[t]
            offer += 1
        if better_size > capacity:
            high = better
        else:
            gain += better_gain + pivot * min(equal_size, capacity - better_size)
            capacity -= better_size + equal_size
            low = worse
    return gain


@compiled
def _size_fleets(
    offer_start: Ints, offer_count: Ints, tier: Ints, profit: Floats, size: Floats,
    least: Ints, most: Ints, truck_cost: float, calls_per_truck: float, values: Floats,
    trucks: Ints,
) -> None:  # fmt: skip
    """Write each site's best fleet to `trucks`, and its truck cost less profit to `values`."""
    for j in range(len(offer_count)):
        low, high = offer_start[j], offer_start[j] + offer_count[j]
        load = gain = paying_load = 0.0
        for offer in range(low, high):
            load += size[tier[offer]]
            gain += size[tier[offer]] * profit[offer]
            if profit[offer] * calls_per_truck > truck_cost:
                paying_load += size[tier[offer]]
        # Net cost is convex in the fleet, so the best lies next to the fractional optimum.
        fewer = min(max(int(paying_load / calls_per_truck), least[j]), most[j])
        more = min(fewer + 1, most[j]) if paying_load > fewer * calls_per_truck else fewer
        values[j] = np.inf
        for fleet in range(more, fewer - 1, -1):
            capacity = fleet * calls_per_truck
            if capacity < load:
                gain = _take_best(tier, profit, size, low, high, capacity)
            if fleet * truck_cost - gain < values[j]:
                values[j], trucks[j] = fleet * truck_cost - gain, fleet
        if fewer < trucks[j] and trucks[j] * calls_per_truck < load:
            _take_best(tier, profit, size, low, high, trucks[j] * calls_per_truck)


@compiled
def _sum_coverage(
    offer_start: Ints,
    offer_count: Ints,
    tier: Ints,
    size: Floats,
    capacity: Floats,
    covered: Floats,
) -> None:
    """Add to `covered` the share of each tier that each site takes within its `capacity`."""
    for j in range(len(offer_count)):
        left = capacity[j]
        for offer in range(offer_start[j], offer_start[j] + offer_count[j]):
            if left <= 0:
                break
            covered[tier[offer]] += min(left / size[tier[offer]], 1.0)
            left -= size[tier[offer]]
