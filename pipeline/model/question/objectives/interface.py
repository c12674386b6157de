"""What the solvers need of an objective."""

from typing import Protocol

from pipeline.model.question.plan import Solution
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules


class Objective(Protocol):
    """A quantity to minimise, on checked tables. The audit keeps a formula of its own for each."""

    def typical_price(self) -> float:
        """The rough size of its coefficients, from which the solvers take their unit; or 0."""

    def problem(self, rules: Rules, unit: float = 1.0) -> Problem:
        """The objective as costs of sites, pairs and tiers, counted in `unit`s."""

    def terms(self, solution: Solution) -> dict[str, float]:
        """The named parts of a solution's value, which sum to it."""
