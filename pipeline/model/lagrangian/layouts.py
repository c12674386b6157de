"""The exact cost of a layout and fleet, and the best fleet for a layout."""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.model.lagrangian.min_cost_flow import Flow, assign
from pipeline.model.progress import Progress
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules

_NOISE = 1e-12


@dataclass(frozen=True)
class Layout:
    """Open sites and trucks, one entry a site, with the cheapest flow of calls for them."""

    open: Bools
    trucks: Ints | Floats
    flow: Flow
    score: float  # the cost; above that of every plan while required calls go unserved
    feasible: bool

    @property
    def cost(self) -> float:
        """Infinite while required calls go unserved."""
        return self.score if self.feasible else np.inf

    def beats(self, other: "Layout") -> bool:
        """Whether it is better by more than rounding."""
        return _clearly_below(self.score, other.score)


def _clearly_below(score: float, other: float) -> bool:
    return score < other * (1 - _NOISE if other > 0 else 1 + _NOISE)


def stranding_penalty(problem: Problem) -> float:
    """Charged for each required tier left unserved, so that even a tiny one earns a station."""
    return float(problem.prohibitive_price + 10 * problem.station_cost.max())


def price_layout(problem: Problem, sites: Bools, fewest: Ints, most: Ints | None = None) -> Layout:
    """Cost with exactly `fewest` trucks or, given `most`, with any fractional fleet between."""
    layout = price_below(np.inf, problem, sites, fewest, most)
    assert layout is not None
    return layout


def price_below(
    ceiling: float, problem: Problem, sites: Bools, fewest: Ints, most: Ints | None = None
) -> Layout | None:
    """As `price_layout`, but None unless the score is clearly below `ceiling`."""
    fixed = problem.constant + (problem.station_cost + problem.truck_cost * fewest)[sites].sum()
    flow = assign(problem, sites, fewest, fewest if most is None else most, ceiling - fixed)
    if flow is None:
        return None
    trucks = sites * (
        fewest if most is None else np.maximum(fewest, flow.load / problem.calls_per_truck)
    )
    short = flow.unserved > np.minimum(1e-9, problem.tier_size / 2)
    stranded = np.count_nonzero(short & problem.mandatory)
    score = (
        problem.constant
        + problem.station_cost[sites].sum()
        + problem.truck_cost * trucks.sum()
        + (problem.pair_cost[flow.pair] * flow.calls).sum()
        + (problem.finite_price * flow.unserved).sum()
        + (problem.dearest_plan + stranded * stranding_penalty(problem) if stranded else 0)
    )
    layout = Layout(sites, trucks, flow, float(score), feasible=not stranded)
    return layout if _clearly_below(score, ceiling) else None


def round_fleet(problem: Problem, rules: Rules, relaxed: Layout) -> Layout:
    """The best of a few ways to round a fractional fleet to whole trucks."""
    fleets = [
        np.maximum(np.ceil(relaxed.trucks - spare).astype(np.int64), rules.least_trucks)
        for spare in (1e-9, 0.15, 0.35)
    ]
    best = price_layout(problem, relaxed.open, fleets[0])
    for fleet in fleets[1:]:
        best = price_below(best.score, problem, relaxed.open, fleet) or best
    return best


def improve_fleet(problem: Problem, rules: Rules, best: Layout, progress: Progress) -> Layout:
    """Add, remove or pass on one truck at a time while that lowers the cost."""
    stations = np.flatnonzero(best.open)
    neighbours = _neighbours(problem, best)
    waiting: list[int] = stations.tolist()
    while waiting and not progress.out_of_time:
        site = waiting.pop(0)
        moves = [(site, -1), (-1, site), *((site, other) for other in neighbours[site])]
        for giver, taker in moves:
            change = np.zeros(problem.site_count + 1, dtype=np.int64)  # the last is the dealer
            change[[giver, taker]] = -1, 1
            trucks = (best.trucks + change[:-1]).astype(np.int64)
            allowed = (rules.least_trucks <= trucks) & (trucks <= rules.most_trucks)
            # Cost is convex in capacity, so today's prices give the most that a move can gain.
            worth = best.flow.site_price * problem.calls_per_truck - problem.truck_cost
            if not allowed[stations].all() or worth @ change[:-1] <= 1e-9:
                continue
            if trial := price_below(best.score, problem, best.open, trucks):
                best = trial
                nearby = [site, *neighbours[site], *neighbours.get(taker, [])]
                waiting = list(dict.fromkeys(waiting + nearby))
                break
    return best


def _neighbours(problem: Problem, layout: Layout, count: int = 4) -> dict[int, list[int]]:
    """For each station, those that are most often the other one of a cell's best two."""
    own = problem.with_sites(layout.open)
    first = own.first_pair[:-1][np.diff(own.first_pair) > 1]
    one, other = own.pair_site[first], own.pair_site[first + 1]
    links, shared = np.unique([np.r_[one, other], np.r_[other, one]], axis=1, return_counts=True)
    links = links[:, np.argsort(-shared, kind="stable")]
    return {
        site: links[1, links[0] == site][:count].tolist()
        for site in np.flatnonzero(layout.open).tolist()
    }
