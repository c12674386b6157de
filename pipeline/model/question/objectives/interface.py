"""The methods that the facility location solver needs of an objective."""

from typing import Protocol

from pipeline.model.question.plan import Solution
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules


class Objective(Protocol):
    """A quantity to minimise on checked tables. The audit keeps a separate formula for each."""

    def typical_price(self) -> float:
        """Return the rough size of the coefficients, or 0. The solvers' unit is chosen from it."""

    def problem(self, rules: Rules, unit: float = 1.0) -> Problem:
        """Return the objective as costs of sites, pairs and tiers, each divided by `unit`."""

    def terms(self, solution: Solution) -> dict[str, float]:
        """Return the named terms that sum to a solution's value, in the user's unit."""
