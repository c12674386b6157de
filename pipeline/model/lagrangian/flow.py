"""The cheapest assignment of tiers to open stations: a transportation problem.

The kernel does a city in about a millisecond, and whole inputs give whole calls. Its rounds are
limited, and past the limit an LP solver takes over.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_sums, spans
from pipeline.errors import SolverError
from pipeline.model.lagrangian.shipping import (
    EMPTY,
    GAVE_UP,
    SHIPPED,
    Demand,
    Shipments,
    Stations,
    ship,
)
from pipeline.model.question.problem import Problem

_ROUNDS_EACH = 20  # for each tier and site


@dataclass(frozen=True)
class Flow:
    """Calls of `tier` sent over `pair`, with each site's load and the price of its capacity."""

    tier: Ints
    pair: Ints
    calls: Floats
    load: Floats
    site_price: Floats
    unserved: Floats


def assign(
    problem: Problem, layout: Bools, fewest_trucks: Ints, most_trucks: Ints, ceiling: float = np.inf
) -> Flow | None:
    """Capacity beyond `fewest_trucks` is bought by the call, at the truck's cost per call.

    None as soon as the cost is sure to pass `ceiling`: hopeless layouts are the slow ones.
    """
    staffed = layout & (most_trucks > 0)
    fleet = staffed, fewest_trucks, most_trucks
    # Long paths spend their time skipping closed sites, and then it pays to leave those out first.
    outcome, flow = _assign_by_paths(problem, *fleet, ceiling, 3 * len(problem.pair_site))
    if outcome == GAVE_UP:
        kept = staffed[problem.pair_site]
        own = problem.with_pairs(kept)
        outcome, flow = _assign_by_paths(own, *fleet, ceiling, np.iinfo(np.int64).max)
        if outcome == GAVE_UP:
            flow = _assign_by_lp(own, fewest_trucks, most_trucks)
        flow = flow and replace(flow, pair=np.flatnonzero(kept)[flow.pair])
    if flow and (empty := layout & ~staffed).any():
        flow.site_price[empty] = _first_call_worth(problem, flow)[empty]
    return flow


def _first_call_worth(problem: Problem, flow: Flow) -> Floats:
    """For each site, the most that room for one call there would save."""
    p, worth = problem, np.zeros(problem.site_count)
    paid = np.zeros(p.cell_count)  # the most that a call of each cell costs now
    np.maximum.at(paid, p.tier_cell, np.where(flow.unserved > 0, p.finite_price, 0))
    served = p.pair_cost[flow.pair] + flow.site_price[p.pair_site[flow.pair]]
    np.maximum.at(paid, p.tier_cell[flow.tier], served)
    np.maximum.at(worth, p.pair_site, paid[p.pair_cell] - p.pair_cost)
    return worth


def _assign_by_paths(
    problem: Problem, layout: Bools, fewest: Ints, most: Ints, ceiling: float, most_pairs_read: int
) -> tuple[int, Flow | None]:
    p, sites, count = problem, problem.site_count, len(problem.tier_size)
    tiers = Demand(
        p.first_pair, p.pair_site, p.pair_cost, p.tier_cell, p.tier_size, p.finite_price,
        unserved=p.tier_size.copy(),
    )  # fmt: skip
    sale_price = p.truck_cost / p.calls_per_truck
    stations = Stations(
        is_open=layout,
        spare=fewest * p.calls_per_truck,
        for_sale=(most - fewest) * p.calls_per_truck,
        sale_price=sale_price,
        price=np.where(layout & (fewest == 0), sale_price, 0.0),  # nothing is free
    )
    slots = 2 * count + 4 * sites + 16
    shipments = Shipments(
        head=np.append(np.full(sites, EMPTY), slots - 1),
        following=np.arange(slots) - 1,
        tier=np.zeros(slots, dtype=np.int64),
        pair=np.zeros(slots, dtype=np.int64),
        calls=np.zeros(slots),
    )
    rounds = _ROUNDS_EACH * (count + sites)
    outcome = ship(tiers, stations, shipments, float(ceiling), rounds, most_pairs_read)
    if outcome != SHIPPED:
        return outcome, None
    used = shipments.calls > 0
    tier, pair, calls = shipments.tier[used], shipments.pair[used], shipments.calls[used]
    load = group_sums(p.pair_site[pair], calls, sites)
    return outcome, Flow(tier, pair, calls, load, stations.price, tiers.unserved)


def _assign_by_lp(problem: Problem, fewest_trucks: Ints, most_trucks: Ints) -> Flow:
    """The same flow by the simplex method, for a problem with no pair of a closed site."""
    from scipy import sparse
    from scipy.optimize import linprog

    p, sites, count = problem, problem.site_count, len(problem.tier_size)
    lengths = np.diff(p.first_pair)[p.tier_cell]
    tier, pair = np.repeat(np.arange(count), lengths), spans(p.first_pair[p.tier_cell], lengths)
    # The variables are the calls sent, the calls left unserved and the capacity bought.
    sent, left, bought = np.split(
        np.arange(len(pair) + count + sites), np.cumsum([len(pair), count])
    )
    ones, width = np.ones(len(pair)), bought[-1] + 1
    served = (np.r_[ones, np.ones(count)], (np.r_[tier, :count], np.r_[sent, left]))
    loads = (np.r_[ones, -np.ones(sites)], (np.r_[p.pair_site[pair], :sites], np.r_[sent, bought]))
    bounds = np.tile([0, np.inf], (width, 1))
    bounds[bought, 1] = (most_trucks - fewest_trucks) * p.calls_per_truck
    found = linprog(
        np.r_[p.pair_cost[pair], p.finite_price, np.full(sites, p.truck_cost / p.calls_per_truck)],
        A_ub=sparse.csr_array(loads, (sites, width)),
        b_ub=fewest_trucks * p.calls_per_truck,
        A_eq=sparse.csr_array(served, (count, width)),
        b_eq=p.tier_size,
        bounds=bounds,
        method="highs-ds",
    )
    if not found.success:
        raise SolverError(f"Calls could not be assigned ({found.message}). Please report this.")
    used = found.x[sent] > 0
    tier, pair, calls = tier[used], pair[used], found.x[sent][used]
    load, price = group_sums(p.pair_site[pair], calls, sites), -found.ineqlin.marginals
    return Flow(tier, pair, calls, load, np.maximum(price, 0), np.maximum(found.x[left], 0))
