"""The cheapest assignment of tiers to open stations, which is a transportation problem.

A compiled kernel solves it by successive shortest paths. Every tier starts at its cheapest station.
Overloaded stations then shed calls along shortest paths, which mostly stay short and local. The
kernel does a city in about a millisecond, and whole inputs give whole calls.

Each loop runs over an array, a finite list of slots or a count of rounds, so the kernel always
returns. Past its limit on rounds, an LP solver takes over.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, concatenated_ranges, group_sums
from pipeline.compiled import compiled
from pipeline.errors import SolverError
from pipeline.model.problem import Problem

_EMPTY = -1
_TINY = 1e-11  # calls
_SOLVED, _ABOVE_CEILING, _GAVE_UP = range(3)
_ROUNDS_EACH = 20  # for each tier and site


@dataclass(frozen=True)
class Flow:
    """An assignment of calls to stations.

    Attributes:
        tier: The tier of each part of the assignment, shape (parts,).
        pair: The pair that each part uses, shape (parts,).
        calls: The calls a month in each part, shape (parts,).
        load: The calls a month that each site takes, shape (sites,).
        site_price: The dual price of one call of each site's capacity, shape (sites,).
        unserved: The calls a month of each tier that no station takes, shape (tiers,).
    """

    tier: Ints
    pair: Ints
    calls: Floats
    load: Floats
    site_price: Floats
    unserved: Floats


def assign(
    problem: Problem, layout: Bools, fewest_trucks: Ints, most_trucks: Ints, ceiling: float = np.inf
) -> Flow | None:
    """Return the cheapest flow for a layout, or None once its cost is sure to pass `ceiling`.

    Args:
        problem: The problem whose tiers are assigned.
        layout: Whether each site is open, shape (sites,).
        fewest_trucks: The trucks whose capacity each site has at no further cost, shape (sites,).
        most_trucks: Up to this fleet, more capacity is bought at a truck's cost for each call.
        ceiling: The cost at which to give up. That saves time, as hopeless layouts are the slowest.
    """
    staffed = layout & (most_trucks > 0)
    fleet = staffed, fewest_trucks, most_trucks
    # Long paths spend their time skipping closed sites, and then it pays to leave those out first.
    status, flow = _assign_by_paths(problem, *fleet, ceiling, 3 * len(problem.pair_site))
    if status == _GAVE_UP:
        kept = staffed[problem.pair_site]
        staffed_problem = problem.with_pairs(kept)
        status, flow = _assign_by_paths(staffed_problem, *fleet, ceiling, np.iinfo(np.int64).max)
        if status == _GAVE_UP:
            flow = _assign_by_lp(staffed_problem, fewest_trucks, most_trucks)
        flow = flow and replace(flow, pair=np.flatnonzero(kept)[flow.pair])
    if flow and (empty := layout & ~staffed).any():
        flow.site_price[empty] = _first_call_worth(problem, flow)[empty]
    return flow


def _first_call_worth(problem: Problem, flow: Flow) -> Floats:
    """Return the most that capacity for one call would save at each site, shape (sites,)."""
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
    """Run the kernel, and return its status and, if it solved the problem, the flow."""
    p, sites, count = problem, problem.site_count, len(problem.tier_size)
    tiers = _TierArrays(
        p.first_pair, p.pair_site, p.pair_cost, p.tier_cell, p.tier_size, p.finite_price,
        unserved=p.tier_size.copy(),
    )  # fmt: skip
    purchase_price = p.truck_cost / p.calls_per_truck
    stations = _StationArrays(
        is_open=layout,
        spare=fewest * p.calls_per_truck,
        purchasable=(most - fewest) * p.calls_per_truck,
        purchase_price=purchase_price,
        price=np.where(layout & (fewest == 0), purchase_price, 0.0),  # no free capacity
    )
    slot_count = 2 * count + 4 * sites + 16
    slots = _FlowSlots(
        head=np.append(np.full(sites, _EMPTY), slot_count - 1),
        following=np.arange(slot_count) - 1,
        tier=np.zeros(slot_count, dtype=np.int64),
        pair=np.zeros(slot_count, dtype=np.int64),
        calls=np.zeros(slot_count),
    )
    rounds = _ROUNDS_EACH * (count + sites)
    status = _successive_shortest_paths(
        tiers, stations, slots, float(ceiling), rounds, most_pairs_read
    )
    if status != _SOLVED:
        return status, None
    used = slots.calls > 0
    tier, pair, calls = slots.tier[used], slots.pair[used], slots.calls[used]
    load = group_sums(p.pair_site[pair], calls, sites)
    return status, Flow(tier, pair, calls, load, stations.price, tiers.unserved)


def _assign_by_lp(problem: Problem, fewest_trucks: Ints, most_trucks: Ints) -> Flow:
    """Return the flow by the simplex method, for a problem with no pair of a closed site."""
    from scipy import sparse
    from scipy.optimize import linprog

    p, sites, count = problem, problem.site_count, len(problem.tier_size)
    lengths = np.diff(p.first_pair)[p.tier_cell]
    tier, pair = (
        np.repeat(np.arange(count), lengths),
        concatenated_ranges(p.first_pair[p.tier_cell], lengths),
    )
    # The variables are the calls sent, the calls left unserved and the capacity bought.
    sent, left, bought = np.split(
        np.arange(len(pair) + count + sites), np.cumsum([len(pair), count])
    )
    ones, width = np.ones(len(pair)), bought[-1] + 1
    served = (np.r_[ones, np.ones(count)], (np.r_[tier, :count], np.r_[sent, left]))
    loads = (np.r_[ones, -np.ones(sites)], (np.r_[p.pair_site[pair], :sites], np.r_[sent, bought]))
    bounds = np.tile([0, np.inf], (width, 1))
    bounds[bought, 1] = (most_trucks - fewest_trucks) * p.calls_per_truck
    result = linprog(
        np.r_[p.pair_cost[pair], p.finite_price, np.full(sites, p.truck_cost / p.calls_per_truck)],
        A_ub=sparse.csr_array(loads, (sites, width)),
        b_ub=fewest_trucks * p.calls_per_truck,
        A_eq=sparse.csr_array(served, (count, width)),
        b_eq=p.tier_size,
        bounds=bounds,
        method="highs-ds",
    )
    if not result.success:
        raise SolverError(f"Calls could not be assigned ({result.message}). Please report this.")
    used = result.x[sent] > 0
    tier, pair, calls = tier[used], pair[used], result.x[sent][used]
    load, price = group_sums(p.pair_site[pair], calls, sites), -result.ineqlin.marginals
    return Flow(tier, pair, calls, load, np.maximum(price, 0), np.maximum(result.x[left], 0))


class _TierArrays(NamedTuple):
    """The arrays of a `Problem` for the kernel, and each tier's unserved calls."""

    first_pair: Ints
    pair_site: Ints
    pair_cost: Floats
    cell: Ints
    size: Floats
    price: Floats
    unserved: Floats


class _StationArrays(NamedTuple):
    """The kernel's state of each site. Capacity is in calls, and prices are for one call."""

    is_open: Bools
    spare: Floats  # negative while overloaded
    purchasable: Floats
    purchase_price: float
    price: Floats  # the dual value of its capacity


class _FlowSlots(NamedTuple):
    """The flow as linked lists of slots: one list for each site, and a last one of free slots.

    A slot holds the calls of one tier on one pair. `head` gives each list's first slot, and
    `following` each slot's successor.
    """

    head: Ints
    following: Ints
    tier: Ints
    pair: Ints
    calls: Floats


class _Paths(NamedTuple):
    """Dijkstra's state for each site. A path enters a site by moving a slot's calls to a pair."""

    distance: Floats
    via_slot: Ints
    via_pair: Ints
    reached: Ints  # the sites seen so far, in order
    settled: Bools


@compiled
def _successive_shortest_paths(
    tiers: _TierArrays,
    stations: _StationArrays,
    slots: _FlowSlots,
    ceiling: float,
    rounds: int,
    reads: int,
) -> int:
    """Fill `slots` with the cheapest flow, and return _SOLVED, _ABOVE_CEILING or _GAVE_UP.

    It gives up after `rounds` paths, after reading `reads` pairs, or if the slots run out.
    """
    sites = len(stations.spare)
    paths = _Paths(
        np.full(sites, np.inf),
        np.full(sites, _EMPTY),
        np.full(sites, _EMPTY),
        np.full(sites, _EMPTY),
        np.full(sites, False),
    )
    cost = _send_to_cheapest(tiers, stations, slots)
    for source in range(sites):
        while stations.spare[source] < -_TINY:
            if rounds == 0 or reads < 0:
                return _GAVE_UP
            end, dropped, read = _shortest_path(tiers, stations, slots, paths, source)
            rounds -= 1
            reads -= read
            # Later paths from this source are no shorter than this one.
            if cost - stations.spare[source] * stations.price[source] > ceiling:
                return _ABOVE_CEILING
            amount = _make_room(tiers, stations, slots, paths, source, end, dropped)
            cost += amount * stations.price[source]
            if not _move_along(tiers, slots, paths, source, end, amount):
                return _GAVE_UP
    return _SOLVED


@compiled
def _send_to_cheapest(tiers: _TierArrays, stations: _StationArrays, slots: _FlowSlots) -> float:
    """Give each tier to its cheapest open station, whatever the load, and return the cost."""
    cost, head, following = 0.0, slots.head, slots.following
    for t in range(len(tiers.size)):
        best, least = _EMPTY, tiers.price[t]
        for pair in range(tiers.first_pair[tiers.cell[t]], tiers.first_pair[tiers.cell[t] + 1]):
            if tiers.pair_cost[pair] >= least:
                break
            site = tiers.pair_site[pair]
            if stations.is_open[site] and tiers.pair_cost[pair] + stations.price[site] < least:
                best, least = pair, tiers.pair_cost[pair] + stations.price[site]
        if best == _EMPTY:
            cost += tiers.size[t] * tiers.price[t]
            continue
        slot, site = head[-1], tiers.pair_site[best]
        head[-1] = following[slot]
        following[slot], head[site] = head[site], slot
        slots.tier[slot], slots.pair[slot], slots.calls[slot] = t, best, tiers.size[t]
        stations.spare[site] -= tiers.size[t]
        tiers.unserved[t] = 0
        cost += tiers.size[t] * tiers.pair_cost[best]
    return cost


@compiled
def _shortest_path(
    tiers: _TierArrays, stations: _StationArrays, slots: _FlowSlots, paths: _Paths, source: int
) -> tuple[int, int, int]:
    """Find the cheapest way to shed a call from `source`, by Dijkstra's method over stations.

    A path ends at spare capacity, at capacity that can be bought, or at a tier to leave unserved.
    The stations' dual prices are raised to match.

    Returns:
        The last station, the slot whose calls are dropped there (or _EMPTY), and the number of
        pairs read.
    """
    first_pair, pair_site, pair_cost = tiers.first_pair, tiers.pair_site, tiers.pair_cost
    is_open, spare, purchasable, purchase_price, price = stations
    distance, via_slot, via_pair, reached, settled = paths
    distance[source], reached[0], reached_count = 0.0, source, 1
    shortest, end, dropped, read = np.inf, source, _EMPTY, 0
    for _ in range(len(distance)):
        j, distance_here = _EMPTY, shortest
        for k in range(reached_count):
            if not settled[reached[k]] and distance[reached[k]] < distance_here:
                j, distance_here = reached[k], distance[reached[k]]
        if j == _EMPTY:
            break
        settled[j] = True
        if spare[j] > _TINY:
            shortest, end, dropped = distance_here, j, _EMPTY
            break
        if (
            purchasable[j] > _TINY
            and distance_here + max(purchase_price - price[j], 0.0) < shortest
        ):
            shortest, end, dropped = distance_here + max(purchase_price - price[j], 0.0), j, _EMPTY
        # The tier that led here was weighed at the station before. Passing it straight on would
        # make this station's own part of it the bottleneck, refilled in every round.
        arriving = _EMPTY if j == source else slots.tier[via_slot[j]]
        next_slot = slots.head[j]
        while next_slot != _EMPTY:
            slot = next_slot
            next_slot = slots.following[slot]
            t, base = slots.tier[slot], distance_here - pair_cost[slots.pair[slot]] - price[j]
            if t == arriving:
                continue
            if base + tiers.price[t] < shortest:
                shortest, end, dropped = max(base + tiers.price[t], distance_here), j, slot
            for pair in range(first_pair[tiers.cell[t]], first_pair[tiers.cell[t] + 1]):
                if base + pair_cost[pair] >= shortest:
                    break
                k = pair_site[pair]
                read += 1
                if not is_open[k] or settled[k]:
                    continue
                distance_there = max(base + pair_cost[pair] + price[k], distance_here)
                if distance_there < distance[k]:
                    if distance[k] == np.inf:
                        reached[reached_count] = k
                        reached_count += 1
                    distance[k], via_slot[k], via_pair[k] = distance_there, slot, pair
                    if spare[k] > _TINY and distance_there < shortest:
                        shortest, end, dropped = distance_there, k, _EMPTY
    for k in range(reached_count):
        j = reached[k]
        price[j] += max(shortest - distance[j], 0.0)
        distance[j], settled[j] = np.inf, False
    return end, dropped, read


@compiled
def _make_room(
    tiers: _TierArrays, stations: _StationArrays, slots: _FlowSlots, paths: _Paths,
    source: int, end: int, dropped: int,
) -> float:  # fmt: skip
    """Free as many calls at the path's end as the path can carry, and return that number."""
    amount, j = -stations.spare[source], end
    for _ in range(len(stations.spare)):
        if j == source:
            break
        amount = min(amount, slots.calls[paths.via_slot[j]])
        j = tiers.pair_site[slots.pair[paths.via_slot[j]]]
    if dropped != _EMPTY:
        amount = min(amount, slots.calls[dropped])
        slots.calls[dropped] -= amount
        tiers.unserved[slots.tier[dropped]] += amount
    else:
        room = stations.spare if stations.spare[end] > _TINY else stations.purchasable
        amount = min(amount, room[end])
        room[end] -= amount
    stations.spare[source] += amount
    return float(amount)


@compiled
def _move_along(
    tiers: _TierArrays, slots: _FlowSlots, paths: _Paths, source: int, end: int, amount: float
) -> bool:
    """Pass `amount` calls from station to station along the path; return False if out of slots."""
    head, following, tier, pair, calls = slots
    j = end
    for _ in range(len(head)):
        # Free the slots that station j has just emptied, and find what it has of the tier.
        moved = paths.via_slot[j]  # nothing at the source
        next_slot = head[j]
        previous_slot = tier_slot = _EMPTY
        while next_slot != _EMPTY:
            slot = next_slot
            next_slot = following[slot]
            if calls[slot] > 0:
                previous_slot = slot
                if tier[slot] == tier[moved]:
                    tier_slot = slot
                continue
            following[slot], head[-1] = head[-1], slot
            if previous_slot == _EMPTY:
                head[j] = next_slot
            else:
                following[previous_slot] = next_slot
        if j == source:
            break
        if tier_slot == _EMPTY:
            tier_slot = head[-1]
            if tier_slot == _EMPTY:
                return False
            head[-1] = following[tier_slot]
            tier[tier_slot], pair[tier_slot] = tier[moved], paths.via_pair[j]
            following[tier_slot], head[j] = head[j], tier_slot
        calls[tier_slot] += amount
        calls[moved] -= amount
        j = tiers.pair_site[pair[moved]]
    return True
