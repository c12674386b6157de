"""The money that the solvers count in: a unit of a handy size, and no unavoidable costs.

Tolerances, ours and the MILP solvers', then mean the same in yuan as in millions, and a cost that
no choice can change cannot hide one that a choice can.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.model.problem import Problem
from pipeline.model.rules import Rules
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import Tables

_PRICES = ("station_cost", "truck_cost", "travel_cost", "overtime_cost", "shortage_cost")
_HANDY_PRICE = 100


@dataclass(frozen=True)
class Money:
    unit: float = 1.0  # in the user's money
    unavoidable: float = 0.0  # in units; every plan costs at least this

    def to_user(self, avoidable: float) -> float:
        """The whole cost of a plan, or a bound on it, in the user's money."""
        return float((avoidable + self.unavoidable) * self.unit)


def in_handy_unit(tables: Tables, model: ModelSettings) -> tuple[Tables, ModelSettings, float]:
    """The question in another unit, and that unit: a power of two, so that nothing is rounded."""
    stations = np.where(np.isnan(tables.station_cost), model.station_cost, tables.station_cost)
    trip = model.horizon_months * tables.travel.mean.mean()
    prices = np.array(
        [
            np.median(stations),
            model.truck_cost,
            model.travel_cost * trip,
            model.overtime_cost * trip,
            model.shortage_cost * model.horizon_months,
        ]
    )
    typical = np.median(prices[prices > 0]) if prices.any() else stations.max() or _HANDY_PRICE
    unit = float(2 ** np.round(np.log2(typical / _HANDY_PRICE)))
    return (
        replace(tables, station_cost=tables.station_cost / unit),
        model.model_copy(update={name: getattr(model, name) / unit for name in _PRICES}),
        unit,
    )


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
