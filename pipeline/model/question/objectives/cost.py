"""The paper's objective (equation 10): the worst expected cost over the horizon.

    sum_j (Ms Z_j + Mv N_j) + H E[sum_ij X_ij (theta T_ij + eta (T_ij - T0)+)]
                            + H E[beta sum_i (D_i - sum_j X_ij)+]

D is a cell's calls a month, T a pair's minutes and H the horizon in months; `ModelSettings` names
the other symbols. A relocation adds `move_cost` for each new station. The robust and the stochastic
model differ only in the distributions of D and T.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pipeline.arrays import Floats, Ints, group_sums
from pipeline.model.question.plan import Solution
from pipeline.model.question.problem import Problem, Tiers, assemble_problem
from pipeline.model.question.rules import Rules, station_costs
from pipeline.model.question.settings import ModelSettings
from pipeline.model.question.tables import Tables
from pipeline.uncertainty import Distribution

_WHOLE_TOLERANCE = 1e-9
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Prices:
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
        prices, trip = Prices.of(self.model), self.tables.travel.mean.mean()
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
        prices, moves = Prices.of(self.model, unit), self.model.charge_a_move * rules.is_new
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
        prices, trips = Prices.of(self.model), self.travel.take(solution.rows)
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

    def _tiers(self, prices: Prices) -> Tiers:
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
