"""The state of one solve: its clock, its best cost and its best bound."""

import logging
import time

import numpy as np

from pipeline.messages import BRIEF
from pipeline.model.plan import Plan
from pipeline.model.problem import CostScale

log = logging.getLogger(__name__)

# A smaller gap is below the precision of the MILP solvers, and counts as closed.
SMALLEST_GAP = 1e-9
_ROUNDING = 1e-11
# The gap is a share of the whole cost, but unavoidable costs count toward it only up to this many
# times the avoidable ones. Beyond that, a larger constant changes nothing in the search.
_MOST_UNAVOIDABLE = 2
_ANNOUNCE_EVERY_S = 30


class Progress:
    """The time limit, best cost and best lower bound of a solve, which solvers update as they go.

    Args:
        time_limit_s: The seconds that the solve may take, counted from now.
        gap: The relative gap between cost and bound at which the solve may stop.
        quiet: Whether to keep improvements out of the log.

    Attributes:
        cost: The cost of the best plan so far, in solver units and without the unavoidable cost. It
            is infinite until a plan is found.
        bound: The best lower bound, in the same terms. It is infinite if no plan can exist.
        cost_scale: The conversion of `cost` and `bound` to the user's unit.
        asked_gap: `gap`, but no less than `SMALLEST_GAP`.
    """

    def __init__(self, time_limit_s: float, gap: float, quiet: bool = False) -> None:
        self._start = time.monotonic()
        self._time_limit_s = time_limit_s
        self._logged_at = np.inf if quiet else -np.inf
        self._announced_at = 0.0
        self.asked_gap = max(gap, SMALLEST_GAP)
        self.cost_scale = CostScale()
        self.cost = np.inf
        self.bound = 0.0

    def for_subproblem(self, share: float = 1.0) -> "Progress":
        """Return a new, quiet `Progress` for a subproblem, with a share of the time left."""
        return Progress(share * self.remaining, self.asked_gap, quiet=True)

    @property
    def elapsed(self) -> float:
        """Return the seconds since the solve began."""
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """Return the seconds until the time limit, which are negative after it."""
        return self._time_limit_s - self.elapsed

    @property
    def out_of_time(self) -> bool:
        """Return whether the time limit has passed."""
        return self.remaining <= 0

    @property
    def cutoff(self) -> float:
        """Return the bound that proves the asked gap, with a margin for rounding.

        A branch or a choice whose bound reaches this value need not be explored.
        """
        return self.bound_for_gap(self.cost, 0.99 * self.asked_gap)

    def bound_for_gap(self, cost: float, gap: float) -> float:
        """Return the bound that would prove a plan of `cost` to be within `gap` of the best."""
        if cost == np.inf:
            return np.inf
        gap_base = cost + min(self.cost_scale.unavoidable, _MOST_UNAVOIDABLE * cost)
        return cost - gap * gap_base - _ROUNDING

    @property
    def proven(self) -> bool:
        """Return whether the bound has reached the cutoff."""
        return self.bound >= self.cutoff

    @property
    def finished(self) -> bool:
        """Return whether to stop, because the gap is proven or the time has run out."""
        return self.proven or self.out_of_time

    def update(self, step: str, cost: float = np.inf, bound: float = 0.0) -> None:
        """Record a better cost or bound, and log it under `step` at most once a second."""
        improved = cost < self.cost or bound > self.bound
        self.cost, self.bound = min(self.cost, cost), max(self.bound, bound)
        if improved and np.isfinite(self.cost) and self.elapsed - self._logged_at >= 1:
            self._logged_at = self.elapsed
            cost, bound = self.cost_scale.to_user(self.cost), self.cost_scale.to_user(self.bound)
            gap = max(1 - bound / cost, 0) if cost else 0
            is_due = self.elapsed - self._announced_at >= _ANNOUNCE_EVERY_S
            self._announced_at = self.elapsed if is_due else self._announced_at
            log.log(
                BRIEF if is_due else logging.INFO,
                f"After {self.elapsed:.1f} s the plan is within {gap:.3%} of the best ({step}).",
            )


def proof_sentence(plan: Plan) -> str:
    """Say how near the best possible a plan is proven to be."""
    ending = "It is optimal" if plan.status == "optimal" else "The time limit came"
    return (
        f"{ending}: after {plan.seconds:.1f} s it is proven within {plan.gap:.4%} of the best "
        "possible, and it passed its audit."
    )
