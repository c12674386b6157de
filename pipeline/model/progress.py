"""The clock, the best cost and the best bound of one solve."""

import logging
import time

import numpy as np

from pipeline.model.question.problem import CostScale

log = logging.getLogger(__name__)

# A smaller gap is below the precision of the MILP solvers, and counts as closed.
SMALLEST_GAP = 1e-9
_ROUNDING = 1e-11
# The gap is a share of the whole cost, but unavoidable costs count toward it only up to this many
# times the avoidable ones. Beyond that, a larger constant changes nothing in the search.
_MOST_UNAVOIDABLE = 2


class Progress:
    """`cost` and `bound` are in the solvers' `money`, so they leave out what is unavoidable."""

    def __init__(self, time_limit_s: float, gap: float, quiet: bool = False) -> None:
        self._start = time.monotonic()
        self._time_limit_s = time_limit_s
        self._logged_at = np.inf if quiet else -np.inf
        self.asked_gap = max(gap, SMALLEST_GAP)
        self.cost_scale = CostScale()
        self.value_name = "cost"  # for the log
        self.cost = np.inf
        self.bound = 0.0

    def part(self, share: float = 1.0) -> "Progress":
        """For a solve within this one, with a share of the time that is left."""
        return Progress(share * self.remaining, self.asked_gap, quiet=True)

    @property
    def elapsed(self) -> float:
        """Seconds since the solve began."""
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        """Seconds to the time limit; negative after it."""
        return self._time_limit_s - self.elapsed

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit has passed."""
        return self.remaining <= 0

    @property
    def cutoff(self) -> float:
        """The bound that proves the asked gap, with a margin for rounding."""
        return self.bound_for_gap(self.cost, 0.99 * self.asked_gap)

    def bound_for_gap(self, cost: float, gap: float) -> float:
        """The bound that would prove a plan of `cost` within `gap`."""
        if cost == np.inf:
            return np.inf
        gap_base = cost + min(self.cost_scale.unavoidable, _MOST_UNAVOIDABLE * cost)
        return cost - gap * gap_base - _ROUNDING

    @property
    def proven(self) -> bool:
        """Whether the bound has come close enough to the best cost."""
        return self.bound >= self.cutoff

    @property
    def finished(self) -> bool:
        """Whether to stop, for either reason."""
        return self.proven or self.out_of_time

    def update(self, step: str, cost: float = np.inf, bound: float = 0.0) -> None:
        """Take a better cost or bound, and log it at most once a second."""
        improved = cost < self.cost or bound > self.bound
        self.cost, self.bound = min(self.cost, cost), max(self.bound, bound)
        if improved and np.isfinite(self.cost) and self.elapsed - self._logged_at >= 1:
            self._logged_at = self.elapsed
            cost, bound = self.cost_scale.to_user(self.cost), self.cost_scale.to_user(self.bound)
            gap = max(1 - bound / cost, 0) if cost else 0
            log.info(
                f"{self.elapsed:6.1f} s  {self.value_name} {cost:,.2f}  bound {bound:,.2f}  "
                f"gap {gap:.3%}  ({step})"
            )
