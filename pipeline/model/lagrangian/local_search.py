"""A local search that opens, closes or swaps one station at a time, and the best plan so far."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.compiled import compiled
from pipeline.model.lagrangian.bound import KnapsackRelaxation, LagrangianBound, raise_bound
from pipeline.model.lagrangian.layouts import (
    PricedLayout,
    improve_fleet,
    price_below,
    price_layout,
    round_fleet,
    unserved_tier_penalty,
)
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules

_MOVES_TRIED = 12


def price_with_fractional_trucks(problem: Problem, rules: Rules, sites: Bools) -> PricedLayout:
    """Price a layout with fractional trucks, which gives a cost that no whole fleet can beat.

    Args:
        problem: The problem whose costs apply.
        rules: They give each site's fewest and most trucks.
        sites: Whether each site is open, shape (sites,).
    """
    return price_layout(problem, sites, rules.least_trucks, rules.most_trucks)


def starting_layout(
    problem: Problem, rules: Rules, sites: Bools, progress: Progress
) -> PricedLayout:
    """Return a priced layout from which to search.

    It is `sites` if they serve the required demand and capacity adds less than 5% to their cost.
    Otherwise they are first improved with capacity ignored.
    """
    ample_trucks = int(problem.tier_size.sum() / problem.calls_per_truck) + 1
    uncapacitated_rules = replace(rules, most_trucks=np.maximum(rules.most_trucks, ample_trucks))
    uncapacitated = price_with_fractional_trucks(problem, uncapacitated_rules, sites)
    limits = rules.least_trucks, rules.most_trucks
    if uncapacitated.feasible and (
        layout := price_below(1.05 * uncapacitated.score, problem, sites, *limits)
    ):
        return layout
    if rules.total is None:
        uncapacitated_rules = replace(uncapacitated_rules, must_open=sites)
    return price_with_fractional_trucks(
        problem, rules, improve_layout(problem, uncapacitated_rules, uncapacitated, progress).open
    )


def improve_layout(
    problem: Problem, rules: Rules, best: PricedLayout, progress: Progress
) -> PricedLayout:
    """Descend from `best` to a layout that no promising move improves, with fractional trucks."""
    failed: set[tuple[int, int]] = set()
    while not progress.out_of_time:
        improved, misses = False, 0
        # Moves far apart barely interact, so one ranking serves for several of them.
        for opened, closed in promising_moves(problem, rules, best):
            moved = apply_move(rules, best.open, opened, closed)
            if moved is None or (opened, closed) in failed:
                continue
            if trial := price_below(
                best.score, problem, moved, rules.least_trucks, rules.most_trucks
            ):
                best, improved = trial, True
            else:
                misses += 1
                if not improved:
                    failed.add((opened, closed))
            if misses >= (3 if improved else _MOVES_TRIED) or progress.out_of_time:
                break
        if not improved:
            break
    return best


def apply_move(rules: Rules, sites: Bools, opened: int, closed: int) -> Bools | None:
    """Return the layout after a move (-1 means no site), or None if the move no longer applies."""
    if (opened >= 0 and sites[opened]) or (closed >= 0 and not sites[closed]):
        return None
    moved = np.append(sites, False)
    moved[opened], moved[closed] = True, False
    return moved[:-1] if np.count_nonzero(moved[:-1] & rules.is_new) <= rules.most_new else None


def promising_moves(problem: Problem, rules: Rules, layout: PricedLayout) -> list[tuple[int, int]]:
    """Return moves as (site opened, site closed), the largest estimated gain first.

    The estimate charges for capacity at the dual prices of the layout's flow. -1 means no site.
    """
    p, flow = problem, layout.flow
    stations = np.flatnonzero(layout.open)
    price = _local_prices(problem, layout)
    per_truck = p.truck_cost - price * p.calls_per_truck
    fixed = p.station_cost + per_truck * np.where(
        per_truck < 0, rules.most_trucks, rules.least_trucks
    )
    # The last row and column stand for opening nothing and closing nothing.
    gain, loss = np.zeros(p.site_count + 1), np.zeros(len(stations) + 1)
    overlap = np.zeros((len(gain), len(loss)))
    column = np.where(layout.open, np.cumsum(layout.open) - 1, -1)
    fallback = p.finite_price + p.mandatory * unserved_tier_penalty(p) / np.maximum(
        p.tier_size, 1e-100
    )
    _estimate_moves(
        p.first_pair, p.pair_site, p.pair_cost, p.tier_cell, p.tier_size, fallback,
        column, price, gain, loss, overlap,
    )  # fmt: skip
    gain[:-1] -= fixed
    loss[:-1] -= fixed[stations]
    change = loss[None, :] - gain[:, None] - overlap
    change[:-1][layout.open | ~rules.may_open] = np.inf
    change[:, :-1][:, rules.must_open[stations]] = np.inf
    change[-1, -1] = np.inf
    if rules.total is not None:
        change[-1, :] = change[:, -1] = np.inf
    if np.count_nonzero(layout.open & rules.is_new) >= rules.most_new:
        change[np.ix_(np.append(rules.is_new, False), np.append(~rules.is_new[stations], True))] = (
            np.inf
        )
    # For variety, keep each column's best row and each row's best column.
    rows = np.r_[change.argmin(axis=0), np.arange(len(gain))]
    columns = np.r_[np.arange(len(loss)), change.argmin(axis=1)]
    order = np.argsort(change[rows, columns], kind="stable")
    if not flow.unserved[p.mandatory].any():
        order = order[change[rows, columns][order] < -1e-9]
    order = order[np.isfinite(change[rows, columns][order])]
    opened = np.append(np.arange(p.site_count), -1)[rows[order]]
    closed = np.append(stations, -1)[columns[order]]
    return list(dict.fromkeys(zip(opened.tolist(), closed.tolist(), strict=True)))


def _local_prices(problem: Problem, layout: PricedLayout) -> Floats:
    """Return a price of capacity for each site, shape (sites,).

    A station has its dual price. A closed site takes the mean price paid in the cells that it is
    nearest to.
    """
    flow = layout.flow
    if not layout.feasible:
        return np.where(layout.open, flow.site_price, 0)
    nearest = problem.pair_site[problem.first_pair[problem.tier_cell[flow.tier]]]
    paid = flow.site_price[problem.pair_site[flow.pair]]
    calls = np.bincount(nearest, flow.calls, problem.site_count)
    local = np.bincount(nearest, flow.calls * paid, problem.site_count) / np.maximum(calls, 1e-300)
    return np.where(layout.open, flow.site_price, local)


@compiled
def _estimate_moves(
    first_pair: Ints, pair_site: Ints, pair_cost: Floats, tier_cell: Ints, size: Floats,
    fallback: Floats, column: Ints, price: Floats, gain: Floats, loss: Floats, overlap: Floats,
) -> None:  # fmt: skip
    """Estimate all moves at once from each tier's best two stations (Resende and Werneck, 2007).

    It fills `gain` for opening each site, `loss` for closing each station, and `overlap`, the part
    of that loss which the opened site makes good.
    """
    for t in range(len(size)):
        pairs = range(first_pair[tier_cell[t]], first_pair[tier_cell[t] + 1])
        best, second, server = fallback[t], fallback[t], -1
        for pair in pairs:
            if pair_cost[pair] >= second:
                break
            j = pair_site[pair]
            if column[j] >= 0:
                cost = pair_cost[pair] + price[j]
                if cost < best:
                    best, second, server = cost, best, column[j]
                elif cost < second:
                    second = cost
        if server >= 0:
            loss[server] += size[t] * (second - best)
        for pair in pairs:
            if pair_cost[pair] >= second:
                break
            j = pair_site[pair]
            cost = pair_cost[pair] + price[j]
            if column[j] < 0 and cost < second:
                gain[j] += size[t] * max(best - cost, 0.0)
                if server >= 0:
                    overlap[j, server] += size[t] * (second - max(cost, best))


class Incumbent:
    """The best plan found so far, with the searches that try to improve it.

    Its `layout` is infeasible until a plan is found. Each gain is reported to `progress`.
    """

    def __init__(self, problem: Problem, rules: Rules, progress: Progress) -> None:
        self.problem, self.rules, self.progress = problem, rules, progress
        self._tried: set[bytes] = set()
        # Start from today's stations, or from every site where their number is free.
        first = rules.cheapest_layout(np.where(rules.is_new, -1.0, -2.0))
        assert first is not None  # question_rules has checked that some layout is allowed
        self.layout = round_fleet(problem, rules, starting_layout(problem, rules, first, progress))
        progress.update("first plan", cost=self.layout.cost)

    def offer(self, layout: PricedLayout, step: str) -> None:
        """Keep `layout` if it is better. `step` names its source in the log."""
        if layout.beats(self.layout):
            self.layout = layout
            self.progress.update(step, cost=layout.cost)

    def raise_bound(
        self,
        knapsacks: KnapsackRelaxation,
        rules: Rules,
        multipliers: Floats,
        cutoff: float,
        **effort: int,
    ) -> LagrangianBound:
        """Run the volume algorithm with this plan's cost as its target."""
        target = self.layout.score
        return raise_bound(
            knapsacks, rules, multipliers, self.progress, target=target, cutoff=cutoff, **effort
        )

    def search_from(self, sites: Bools, search_rules: Rules) -> None:
        """Run the local search from these sites, unless it has started from them before."""
        if self._first_visit(sites):
            start = starting_layout(self.problem, search_rules, sites, self.progress)
            relaxed = improve_layout(self.problem, search_rules, start, self.progress)
            if relaxed.beats(self.layout):
                open_problem = self.problem.with_sites(relaxed.open)
                self._improve_and_offer(
                    open_problem, round_fleet(open_problem, self.rules, relaxed), relaxed.score
                )

    def search_from_bound(
        self, bound: LagrangianBound, search_rules: Rules, search: bool = True
    ) -> None:
        """Round the bound's average layout and fleet to a plan and, if `search`, search from it."""
        sites = search_rules.cheapest_layout(0.5 - bound.openness)
        if sites is None:
            return
        fleet = np.rint(bound.mean_trucks / np.maximum(bound.openness, 1e-9))
        trucks = np.clip(fleet, search_rules.least_trucks, search_rules.most_trucks).astype(
            np.int64
        )
        if self._first_visit(np.where(sites, trucks, -1)):
            open_problem = self.problem.with_sites(sites)
            ceiling = min(2 * self.layout.score - bound.value, 1.2 * bound.value)
            if layout := price_below(ceiling, open_problem, sites, trucks):
                self._improve_and_offer(open_problem, layout, bound.value)
        if search:
            self.search_from(sites, search_rules)

    def _improve_and_offer(self, open_problem: Problem, layout: PricedLayout, floor: float) -> None:
        """Improve a layout's fleet if that may pay, and offer it. `floor` bounds its cost."""
        # Moving single trucks seldom wins back more than half of the way to the floor.
        if (layout.score + floor) / 2 < self.layout.score:
            layout = improve_fleet(open_problem, self.rules, layout, self.progress)
        if layout.beats(self.layout):
            trucks = layout.trucks.astype(np.int64)
            self.offer(price_layout(self.problem, layout.open, trucks), "search")

    def _first_visit(self, start: np.ndarray) -> bool:
        """Record a starting point, and return whether it is new."""
        key = start.tobytes()
        new = key not in self._tried
        self._tried.add(key)
        return new
