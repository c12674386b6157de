"""The cheapest assignment of tiers to open stations: a transportation problem.

Every tier starts at its cheapest station. Overloaded stations then shed calls along shortest
paths, which stay short and local, so a city takes about a millisecond. Whole inputs give whole
calls.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.model.compiled import compiled
from pipeline.model.problem import Problem

_EMPTY = -1
_TINY = 1e-11
_SHIPPED, _OUT_OF_SLOTS, _TOO_DEAR = range(3)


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
    p, sites = problem, problem.site_count
    slots = len(p.tier_size) + 4 * sites + 16
    while True:
        tier, pair, following = np.zeros((3, slots), dtype=np.int64)
        calls, price, unserved = np.zeros(slots), np.zeros(sites), np.zeros(len(p.tier_size))
        outcome = _ship(
            p.first_pair, p.pair_site, p.pair_cost, p.tier_cell, p.tier_size, p.finite_price,
            layout, fewest_trucks * p.calls_per_truck,
            (most_trucks - fewest_trucks) * p.calls_per_truck, p.truck_cost / p.calls_per_truck,
            tier, pair, calls, following, price, unserved,
            np.full((5, sites), _EMPTY), np.full(sites, np.inf), float(ceiling),
        )  # fmt: skip
        if outcome == _TOO_DEAR:
            return None
        if outcome == _SHIPPED:
            break
        slots *= 2
    used = calls > 0
    tier, pair, calls = tier[used], pair[used], calls[used]
    return Flow(tier, pair, calls, group_sums(p.pair_site[pair], calls, sites), price, unserved)


@compiled
def _ship(
    first_pair: Ints, pair_site: Ints, pair_cost: Floats, tier_cell: Ints, size: Floats,
    tier_price: Floats, layout: Bools, spare: Floats, for_sale: Floats, sale_price: float,
    tier: Ints, pair: Ints, calls: Floats, following: Ints, price: Floats, unserved: Floats,
    work: Ints, distance: Floats, ceiling: float,
) -> int:  # fmt: skip
    """Fill the shipment lists (one linked list a site)."""
    head, via_shipment, via_pair, reached, settled = work[0], work[1], work[2], work[3], work[4]
    slots_used, recycled, cost = 0, _EMPTY, 0.0
    for t in range(len(size)):
        unserved[t] = size[t]
        for p in range(first_pair[tier_cell[t]], first_pair[tier_cell[t] + 1]):
            if pair_cost[p] >= tier_price[t]:
                break
            j = pair_site[p]
            if layout[j]:
                s = slots_used
                slots_used += 1
                tier[s], pair[s], calls[s], following[s] = t, p, size[t], head[j]
                head[j] = s
                spare[j] -= size[t]
                unserved[t] = 0
                cost += size[t] * pair_cost[p]
                break
        cost += unserved[t] * tier_price[t]

    for source in range(len(layout)):
        while spare[source] < -_TINY:
            # Dijkstra over stations, to spare capacity, capacity for sale or a dropped tier.
            distance[source], reached[0], reached_count = 0.0, source, 1
            shortest, end, dropped = np.inf, source, _EMPTY
            while True:
                j, here = _EMPTY, shortest
                for k in range(reached_count):
                    if settled[reached[k]] == _EMPTY and distance[reached[k]] < here:
                        j, here = reached[k], distance[reached[k]]
                if j == _EMPTY:
                    break
                settled[j] = 1
                if spare[j] > _TINY:
                    shortest, end, dropped = here, j, _EMPTY
                    break
                if for_sale[j] > _TINY and here + max(sale_price - price[j], 0.0) < shortest:
                    shortest, end, dropped = here + max(sale_price - price[j], 0.0), j, _EMPTY
                s = head[j]
                while s != _EMPTY:
                    t, base = tier[s], here - pair_cost[pair[s]] - price[j]
                    if base + tier_price[t] < shortest:
                        shortest, end, dropped = max(base + tier_price[t], here), j, s
                    for p in range(first_pair[tier_cell[t]], first_pair[tier_cell[t] + 1]):
                        if base + pair_cost[p] >= shortest:
                            break
                        k = pair_site[p]
                        if not layout[k] or settled[k] != _EMPTY:
                            continue
                        there = max(base + pair_cost[p] + price[k], here)
                        if there < distance[k]:
                            if distance[k] == np.inf:
                                reached[reached_count] = k
                                reached_count += 1
                            distance[k], via_shipment[k], via_pair[k] = there, s, p
                            if spare[k] > _TINY and there < shortest:
                                shortest, end, dropped = there, k, _EMPTY
                    s = following[s]
            for k in range(reached_count):
                j = reached[k]
                price[j] += max(shortest - distance[j], 0.0)
                distance[j], settled[j] = np.inf, _EMPTY
            # Later paths from this source are no shorter than this one.
            if cost - spare[source] * price[source] > ceiling:
                return _TOO_DEAR

            if dropped != _EMPTY:
                amount = calls[dropped]
            else:
                amount = spare[end] if spare[end] > _TINY else for_sale[end]
            amount, j = min(amount, -spare[source]), end
            while j != source:
                amount = min(amount, calls[via_shipment[j]])
                j = pair_site[pair[via_shipment[j]]]
            if dropped != _EMPTY:
                calls[dropped] -= amount
                unserved[tier[dropped]] += amount
            elif spare[end] > _TINY:
                spare[end] -= amount
            else:
                for_sale[end] -= amount
            spare[source] += amount
            cost += amount * price[source]

            j = end
            while True:
                # Unlink what station j has just emptied, and find what it already has of the tier.
                t = _EMPTY if j == source else tier[via_shipment[j]]
                s, before, same = head[j], _EMPTY, _EMPTY
                while s != _EMPTY:
                    after = following[s]
                    if calls[s] > 0:
                        before, same = s, s if tier[s] == t else same
                    else:
                        following[s], recycled = recycled, s
                        if before == _EMPTY:
                            head[j] = after
                        else:
                            following[before] = after
                    s = after
                if j == source:
                    break
                if same == _EMPTY:
                    if recycled != _EMPTY:
                        same, recycled = recycled, following[recycled]
                    elif slots_used < len(calls):
                        same, slots_used = slots_used, slots_used + 1
                    else:
                        return _OUT_OF_SLOTS
                    tier[same], pair[same], following[same] = t, via_pair[j], head[j]
                    head[j] = same
                calls[same] += amount
                calls[via_shipment[j]] -= amount
                j = pair_site[pair[via_shipment[j]]]
    return _SHIPPED
