"""The money that the solvers count in: a unit of a handy size, and no unavoidable costs.

Tolerances, ours and the MILP solvers', then mean the same in yuan as in millions, and a cost that
no choice can change cannot hide one that a choice can.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules

_HANDY_PRICE = 100


@dataclass(frozen=True)
class Money:
    """How to turn the solvers' figures back into the user's."""

    unit: float = 1.0  # in the user's money
    unavoidable: float = 0.0  # in units; every plan costs at least this

    def to_user(self, avoidable: float) -> float:
        """The whole cost of a plan, or a bound on it, in the user's money."""
        return float((avoidable + self.unavoidable) * self.unit)


def handy_unit(typical_price: float) -> float:
    """A unit in which that price is about 100: a power of two, so that nothing is rounded."""
    return float(2 ** np.round(np.log2(typical_price / _HANDY_PRICE))) if typical_price else 1.0


def without_unavoidable(problem: Problem, rules: Rules) -> tuple[Problem, float]:
    """The problem with every plan cheaper by the same amount, and that amount.

    It is the cheapest stations and fewest trucks allowed, with each call at its cheapest site.
    """
    nearest = np.nan_to_num(problem.cheapest_cost(), posinf=0)
    stations = rules.cheapest_layout(problem.station_cost)
    assert stations is not None  # question_rules has checked that some layout is allowed
    trucks = max(rules.least_trucks[stations].sum(), rules.least_fleet)
    # A charge that every layout pays comes off the sites themselves, to keep the numbers small.
    common = np.where(rules.must_open, problem.station_cost, 0)
    if rules.total is not None and rules.undecided.any():
        common[rules.undecided] = problem.station_cost[rules.undecided].min()
    station_cost = problem.station_cost - common
    left_over = float(station_cost[stations].sum() + problem.truck_cost * trucks)
    net = replace(
        problem,
        pair_cost=problem.pair_cost - nearest[problem.pair_cell],
        tier_price=problem.tier_price - nearest[problem.tier_cell],
        station_cost=station_cost,
        constant=-left_over,
    )
    running = problem.constant + problem.tier_size @ nearest[problem.tier_cell]
    return net, float(running + common[stations].sum() + left_over)
