"""The exact cost of a layout and fleet, and the best fleet for a layout."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.model.lagrangian.min_cost_flow import Flow, assign
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules

_ROUNDING = 1e-12


@dataclass(frozen=True)
class PricedLayout:
    """A layout and its fleet, with the cheapest assignment of calls and the resulting cost.

    Attributes:
        open: Whether each site is open, shape (sites,).
        trucks: The trucks of each site, shape (sites,). They may be fractional.
        flow: The assignment of calls to stations.
        score: The cost in the problem's unit. If required calls go unserved, a penalty puts it
            above the cost of every feasible plan.
        feasible: Whether all required calls are served.
    """

    open: Bools
    trucks: Ints | Floats
    flow: Flow
    score: float
    feasible: bool

    @property
    def cost(self) -> float:
        """Return the cost, which is infinite if required calls go unserved."""
        return self.score if self.feasible else np.inf

    def beats(self, other: "PricedLayout") -> bool:
        """Return whether this layout's score is lower than the other's by more than rounding."""
        return _clearly_below(self.score, other.score)


def _clearly_below(score: float, other: float) -> bool:
    return score < other * (1 - _ROUNDING if other > 0 else 1 + _ROUNDING)


def unserved_tier_penalty(problem: Problem) -> float:
    """Return the penalty for each required tier left unserved.

    It ignores the tier's size, so that even a tiny tier is worth opening a station for.
    """
    return float(problem.prohibitive_price + 10 * problem.station_cost.max())


def price_layout(
    problem: Problem, sites: Bools, fewest: Ints, most: Ints | None = None
) -> PricedLayout:
    """Assign the calls to the open `sites` at the least cost, and return the priced layout.

    Each site has exactly `fewest` trucks or, if `most` is given, the best fractional number between
    the two. All three arrays have shape (sites,).
    """
    layout = price_below(np.inf, problem, sites, fewest, most)
    assert layout is not None
    return layout


def price_below(
    ceiling: float, problem: Problem, sites: Bools, fewest: Ints, most: Ints | None = None
) -> PricedLayout | None:
    """Price a layout as `price_layout` does, but return None unless it is below `ceiling`."""
    fixed = problem.constant + (problem.station_cost + problem.truck_cost * fewest)[sites].sum()
    flow = assign(problem, sites, fewest, fewest if most is None else most, ceiling - fixed)
    if flow is None:
        return None
    trucks = sites * (
        fewest if most is None else np.maximum(fewest, flow.load / problem.calls_per_truck)
    )
    short = flow.unserved > np.minimum(1e-9, problem.tier_size / 2)
    unserved_tiers = np.count_nonzero(short & problem.mandatory)
    score = (
        problem.constant
        + problem.station_cost[sites].sum()
        + problem.truck_cost * trucks.sum()
        + (problem.pair_cost[flow.pair] * flow.calls).sum()
        + (problem.finite_price * flow.unserved).sum()
        + (
            problem.max_plan_cost + unserved_tiers * unserved_tier_penalty(problem)
            if unserved_tiers
            else 0
        )
    )
    layout = PricedLayout(sites, trucks, flow, float(score), feasible=not unserved_tiers)
    return layout if _clearly_below(score, ceiling) else None


def round_fleet(problem: Problem, rules: Rules, relaxed: PricedLayout) -> PricedLayout:
    """Return the best of a few ways to round a fractional fleet to whole trucks."""
    fleets = [
        np.maximum(np.ceil(relaxed.trucks - rounded_off).astype(np.int64), rules.least_trucks)
        for rounded_off in (1e-9, 0.15, 0.35)
    ]
    best = price_layout(problem, relaxed.open, fleets[0])
    for fleet in fleets[1:]:
        best = price_below(best.score, problem, relaxed.open, fleet) or best
    return best


def improve_fleet(
    problem: Problem, rules: Rules, best: PricedLayout, progress: Progress
) -> PricedLayout:
    """Add, remove or transfer one truck at a time for as long as that lowers the cost."""
    stations = np.flatnonzero(best.open)
    neighbours = _neighbours(problem, best)
    waiting: list[int] = stations.tolist()
    while waiting and not progress.out_of_time:
        site = waiting.pop(0)
        moves = [(site, -1), (-1, site), *((site, other) for other in neighbours[site])]
        for giver, taker in moves:
            # Site -1, the extra last entry, stands for buying or selling a truck.
            change = np.zeros(problem.site_count + 1, dtype=np.int64)
            change[[giver, taker]] = -1, 1
            trucks = (best.trucks + change[:-1]).astype(np.int64)
            allowed = (rules.least_trucks <= trucks) & (trucks <= rules.most_trucks)
            # Cost is convex in capacity, so the dual prices give the most that a move can gain.
            worth = best.flow.site_price * problem.calls_per_truck - problem.truck_cost
            if not allowed[stations].all() or worth @ change[:-1] <= 1e-9:
                continue
            if trial := price_below(best.score, problem, best.open, trucks):
                best = trial
                nearby = [site, *neighbours[site], *neighbours.get(taker, [])]
                waiting = list(dict.fromkeys(waiting + nearby))
                break
    return best


def _neighbours(problem: Problem, layout: PricedLayout, count: int = 4) -> dict[int, list[int]]:
    """Return the `count` closest neighbours of each station.

    They are the stations that are most often the other one of a cell's two cheapest.
    """
    open_problem = problem.with_sites(layout.open)
    first = open_problem.first_pair[:-1][np.diff(open_problem.first_pair) > 1]
    best_site, second_site = open_problem.pair_site[first], open_problem.pair_site[first + 1]
    links, shared = np.unique(
        [np.r_[best_site, second_site], np.r_[second_site, best_site]], axis=1, return_counts=True
    )
    links = links[:, np.argsort(-shared, kind="stable")]
    return {
        site: links[1, links[0] == site][:count].tolist()
        for site in np.flatnonzero(layout.open).tolist()
    }
