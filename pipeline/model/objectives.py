"""What a plan minimises: the paper's worst expected cost (equation 10), or a measure of service.

sum_j (Ms Z_j + Mv N_j) + H E[sum_ij X_ij (theta T_ij + eta (T_ij - T0)+)]
                            + H E[beta sum_i (D_i - sum_j X_ij)+]

D is a cell's calls a month, T a pair's minutes and H the horizon in months; `ModelSettings` names
the other symbols. A relocation adds `move_cost` for each new station. The robust and the stochastic
model differ only in the distributions of D and T.

With w_i a cell's mean demand, t_ij a pair's mean time, T0 the response standard, and j running over
the open sites:

    on_time          sum_i w_i min_j late_ij, where a cell with no pair is late for certain
    mean_time        sum_i w_i min_j t_ij / sum_i w_i
    coverage         the sum of w_i over the cells with no t_ij <= T0
    backup           the same, over those with fewer than two
    worst_time       max_i min_j t_ij, over the cells with demand
    fewest_stations  the number open

A relocation adds `move_cost` for each new station.

`PMedian` poses on_time and mean_time as a p-median problem, in which c_ij is the chance of being
late or the minutes:

    min  sum_ij w_i c_ij x_ij + sum_i w_i (1 - sum_j x_ij) + move_cost sum_{j new} Z_j
    s.t. sum_j x_ij <= 1,  x_ij <= Z_j,  and the question's rules

For mean_time the weights sum to one, and sum_j x_ij = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtr

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.model.plan import Solution
from pipeline.model.problem import Problem, Tiers, assemble_problem
from pipeline.model.rules import Rules, station_costs
from pipeline.model.settings import ASSUMED_SCATTER, ModelSettings, ObjectiveName
from pipeline.model.tables import Tables
from pipeline.uncertainty import Distribution

_WHOLE_TOLERANCE = 1e-9
_ROUNDING = 1e-13


class Objective(Protocol):
    """A quantity to minimise on checked tables. The audit keeps a separate formula for each."""

    def typical_price(self) -> float:
        """Return the rough size of the coefficients, or 0. The solvers' unit is chosen from it."""

    def problem(self, rules: Rules, unit: float = 1.0) -> Problem:
        """Return the objective as costs of sites, pairs and tiers, each divided by `unit`."""

    def terms(self, solution: Solution) -> dict[str, float]:
        """Return the named terms that sum to a solution's value, in the user's unit."""


@dataclass(frozen=True)
class CallCosts:
    """The running costs of one call a month, summed over the whole horizon.

    Attributes:
        minute: The cost of each minute of travel.
        late_minute: The further cost of each minute past the response standard.
        missed_call: The cost if the call is not provided for.
        standard_min: The response standard in minutes.
    """

    minute: float
    late_minute: float
    missed_call: float
    standard_min: float

    @classmethod
    def of(cls, model: ModelSettings, unit: float = 1.0) -> Self:
        """Return the model's prices over its horizon, each divided by `unit`."""
        scale = model.horizon_months / unit
        return cls(
            minute=scale * model.travel_cost,
            late_minute=scale * model.overtime_cost,
            missed_call=scale * model.shortage_cost,
            standard_min=model.response_standard_min,
        )

    def travel(self, minutes: Floats) -> Floats:
        """Return the travel cost of trips that take `minutes`, in the same shape."""
        return np.asarray(self.minute * minutes)

    def overtime(self, minutes: Floats) -> Floats:
        """Return the cost of the minutes past the standard, in the same shape as `minutes`."""
        return np.asarray(self.late_minute * np.maximum(minutes - self.standard_min, 0))

    def trip(self, minutes: Floats) -> Floats:
        """Return the travel cost plus the overtime cost of trips that take `minutes`."""
        return self.travel(minutes) + self.overtime(minutes)


@dataclass(frozen=True)
class CostObjective:
    """The paper's cost objective under given distributions of demand and travel time.

    Attributes:
        tables: The checked inputs.
        model: The question and its prices.
        demand: The distribution of each cell's calls a month.
        travel: The distribution of each pair's minutes.
    """

    tables: Tables
    model: ModelSettings
    demand: Distribution
    travel: Distribution

    @classmethod
    def robust(cls, tables: Tables, model: ModelSettings) -> Self:
        """Return the objective under the worst distributions that fit the tables' statistics."""
        return cls(tables, model, tables.demand.worst_case(), tables.travel.worst_case())

    @property
    def required_calls(self) -> Floats:
        """Return each cell's calls a month that constraint 12 obliges a plan to provide for."""
        mean = self.tables.demand.mean
        if self.model.allocation == "whole":
            return np.asarray(np.abs(np.ceil(mean - _WHOLE_TOLERANCE)))
        return mean

    def typical_price(self) -> float:
        """Return the median of those of the five prices that are not zero, for a mean trip."""
        prices, trip = CallCosts.of(self.model), self.tables.travel.mean.mean()
        running = [prices.minute * trip, prices.late_minute * trip, prices.missed_call]
        station_cost = station_costs(self.tables, self.model)
        unit_prices = np.array([np.median(station_cost), self.model.truck_cost, *running])
        return float(
            np.median(unit_prices[unit_prices > 0]) if unit_prices.any() else station_cost.max()
        )

    def problem(self, rules: Rules, unit: float = 1.0) -> Problem:
        """Return the facility location problem within `rules`, with costs divided by `unit`.

        A pair's distribution collapses to one expected cost, and a cell's to a few tiers.
        """
        prices, moves = CallCosts.of(self.model, unit), self.model.charge_a_move * rules.is_new
        return assemble_problem(
            self.tables,
            rules,
            pair_cost=self.travel.expectation(prices.trip),
            tiers=self._tiers(prices),
            station_cost=(station_costs(self.tables, self.model) + moves) / unit,
            truck_cost=self.model.truck_cost / unit,
            calls_per_truck=self.model.calls_per_truck,
        )

    def terms(self, solution: Solution) -> dict[str, float]:
        """Return the cost of stations, trucks, travel, overtime, shortage and any moves."""
        prices, trips = CallCosts.of(self.model), self.travel.take(solution.rows)
        cell: Ints = self.tables.pair_cell[solution.rows]
        served = group_sums(cell, solution.calls, len(self.tables.cell_ids))
        missed = self.demand.expected_excess(served)
        # Tiers that add up to a cell's demand, but for rounding, leave no shortage.
        missed[missed <= _ROUNDING * served] = 0
        terms = {
            "stations": station_costs(self.tables, self.model)[solution.open],
            "trucks": self.model.truck_cost * solution.trucks[solution.open].sum(),
            "travel": solution.calls * trips.expectation(prices.travel),
            "overtime": solution.calls * trips.expectation(prices.overtime),
            "shortage": prices.missed_call * missed,
        }
        if charge := self.model.charge_a_move:
            terms["moves"] = charge * (solution.open & ~self.tables.existing)
        return {name: float(np.sum(costs)) for name, costs in terms.items()}

    def _tiers(self, prices: CallCosts) -> Tiers:
        """Split each cell's demand where the slope of its expected shortage cost changes."""
        demand, required, breakpoints = self.demand, self.required_calls, self.demand.points
        if self.model.allocation == "whole":
            breakpoints = np.hstack([np.floor(breakpoints), np.ceil(breakpoints)])
        breakpoints = np.sort(np.maximum(breakpoints, required[:, None]), axis=1)
        edges = np.column_stack([np.zeros_like(required), required, breakpoints])
        cell, step = np.nonzero(np.diff(edges, axis=1) > 0)
        low, size = edges[cell, step], edges[cell, step + 1] - edges[cell, step]
        chance_needed = np.zeros(len(cell))
        for points, probabilities in zip(demand.points.T, demand.probabilities.T, strict=True):
            chance_needed += probabilities[cell] * np.clip(points[cell] - low, 0, size) / size
        return Tiers(cell, size, np.where(step == 0, np.inf, prices.missed_call * chance_needed))


def chance_late(minutes: Floats, model: ModelSettings) -> Floats:
    """Return the chance that each trip misses the response standard, if times are log-normal.

    Args:
        minutes: The median time of each trip, in any shape.
        model: It gives the standard and `scatter`, the standard deviation of the log time. Without
            a scatter, `ASSUMED_SCATTER` is used.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        score = np.log(minutes / model.response_standard_min) / (model.scatter or ASSUMED_SCATTER)
    return np.where(minutes > 0, ndtr(score), 0.0)


@dataclass(frozen=True)
class ServiceObjective:
    """An evaluator of layouts under the service objective that `model.objective` names.

    Attributes:
        tables: The checked inputs.
        model: The objective, the response standard and any charge for moves.
        late: Each pair's chance of missing the standard, shape (pairs,). Only on_time has it.
    """

    tables: Tables
    model: ModelSettings
    late: Floats | None = None

    @property
    def calls(self) -> Floats:
        """Return the mean monthly calls of each cell, shape (cells,)."""
        return self.tables.demand.mean

    def stations_within(self, layout: Bools, minutes: float) -> Ints:
        """Return how many open stations are within `minutes` of each cell, shape (cells,)."""
        tables = self.tables
        close = layout[tables.pair_site] & (tables.travel.mean <= minutes)
        return np.bincount(tables.pair_cell[close], minlength=len(self.calls))

    def value(self, layout: Bools) -> float:
        """Return a layout's value in calls a month, minutes or stations, with no charge for moves.

        A value in minutes is infinite if some cell with demand is out of reach.
        """
        return _SERVICE_FORMULAS[self.model.objective](self, layout)

    def of_sites(self, site_ids: Ints) -> float | None:
        """Return the value of opening these sites, with any charge for moves; None if infinite."""
        layout = np.asarray(self.tables.site_ids.isin(site_ids))
        moves = (layout & ~self.tables.existing).sum()
        value = self.value(layout) + self.model.charge_a_move * float(moves)
        return value if value < np.inf else None

    def terms(self, solution: Solution) -> dict[str, float]:
        """Return a solution's value and any charge for moves, under their keys in `Plan.cost`."""
        key = self.model.objective_spec.cost_key
        assert key is not None  # only the paper's cost has none
        terms = {key: self.value(solution.open)}
        if charge := self.model.charge_a_move:
            terms["moves"] = charge * float((solution.open & ~self.tables.existing).sum())
        return terms

    def solution(self, layout: Bools) -> Solution:
        """Give each cell to its nearest station, and each station the fewest trucks allowed."""
        tables = self.tables
        rows = np.flatnonzero(layout[tables.pair_site] & (self.calls > 0)[tables.pair_cell])
        rows = rows[np.lexsort((tables.travel.mean[rows], tables.pair_cell[rows]))]
        rows = rows[np.unique(tables.pair_cell[rows], return_index=True)[1]]
        trucks = layout * max(self.model.min_trucks, 1)
        return Solution(layout, trucks, rows, self.calls[tables.pair_cell[rows]])


def _late_calls(service: ServiceObjective, layout: Bools) -> float:
    return float(service.calls @ service.tables.nearest(layout, service.late).clip(max=1))


def _uncovered_calls(service: ServiceObjective, layout: Bools) -> float:
    within = service.stations_within(layout, service.model.response_standard_min)
    return float(service.calls[within < service.model.objective_spec.stations_for_cover].sum())


def _mean_minutes(service: ServiceObjective, layout: Bools) -> float:
    calls, has_demand = service.calls, service.calls > 0
    minutes = service.tables.nearest(layout)[has_demand]
    return float(calls[has_demand] @ minutes / calls.sum()) if has_demand.any() else 0.0


def _worst_minutes(service: ServiceObjective, layout: Bools) -> float:
    return float(service.tables.nearest(layout)[service.calls > 0].max(initial=0))


_SERVICE_FORMULAS: dict[ObjectiveName, Callable[[ServiceObjective, Bools], float]] = {
    "on_time": _late_calls,
    "coverage": _uncovered_calls,
    "backup": _uncovered_calls,
    "mean_time": _mean_minutes,
    "worst_time": _worst_minutes,
    "fewest_stations": lambda _, layout: float(layout.sum()),
}


@dataclass(frozen=True)
class PMedian:
    """on_time or mean_time as a p-median problem, which the facility location solver takes.

    Each cell is one tier, and a single truck can take every call, so capacity never binds.
    """

    service: ServiceObjective

    def typical_price(self) -> float:
        """Return roughly what an average cell can add to the objective."""
        service, cells = self.service, max(np.count_nonzero(self.service.calls), 1)
        if service.late is None:
            return float(service.tables.travel.mean.mean() / cells)
        return float(service.calls.sum() / cells)

    def problem(self, rules: Rules, unit: float = 1.0) -> Problem:
        """Return the facility location problem within `rules`, with costs divided by `unit`.

        Tier sizes are scaled to a mean of one, so that no tolerance depends on the city's size.
        """
        service, cells = self.service, np.flatnonzero(self.service.calls)
        calls, late = service.calls[cells], service.late
        size = calls / calls.mean() if len(cells) else calls
        scale = (1.0 if late is None else calls.sum()) / max(len(cells), 1) / unit
        return assemble_problem(
            service.tables,
            rules,
            pair_cost=scale * (service.tables.travel.mean if late is None else late),
            tiers=Tiers(cells, size, np.full(len(cells), np.inf if late is None else scale)),
            station_cost=service.model.charge_a_move * rules.is_new / unit,
            truck_cost=0,
            calls_per_truck=len(cells) + 1,
        )

    def terms(self, solution: Solution) -> dict[str, float]:
        """Return a solution's value and any charge for moves, as `Service.terms` does."""
        return self.service.terms(solution)
