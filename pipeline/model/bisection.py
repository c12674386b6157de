"""The p-center and set covering problems, solved by bisection on a covering problem.

    worst_time       the least r at which an allowed layout leaves no cell with demand beyond r
    fewest_stations  the least p at which p stations leave at most 1 - target_share of the calls
                     beyond the response standard

Each step asks whether some layout can cover that much. The bisection first uses annealing and the
Lagrangian bound alone, which are quick but may leave a step undecided. The MILP then decides the
few steps that are left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.errors import InfeasibleError
from pipeline.model.constraints import Limits
from pipeline.model.covering import (
    Cover,
    anneal,
    cover_bound,
    cover_program,
    first_layout,
    full_cover_program,
    reduce_cover,
)
from pipeline.model.milp import solve_program
from pipeline.model.objectives import ServiceObjective
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules, out_of_reach_error

_SWEEPS = 200
_ROUNDING = 1e-9


@dataclass(frozen=True)
class CoverTarget:
    """One step of a bisection: is there an allowed layout that covers enough?

    Attributes:
        cover: The covering problem.
        rules: The layouts that are allowed.
        max_uncovered: The most weight that may be left uncovered.
        exact_rules: The rules for the MILP, if `rules` only stand in for a budget.
    """

    cover: Cover
    rules: Rules
    max_uncovered: float = 0.0
    exact_rules: Rules | None = None


@dataclass(frozen=True)
class BisectionResult:
    """The result of a bisection.

    Attributes:
        layout: The best layout found, or None.
        bound: A value that no layout can beat. It is infinite if no layout exists.
    """

    layout: Bools | None
    bound: float


def solve_worst_time(
    service: ServiceObjective, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> BisectionResult:
    """Solve the p-center problem: minimise the longest time to any cell with demand.

    With a charge for moves, the problem is solved for each number of moves in turn.

    Args:
        service: The evaluator, whose objective must be worst_time.
        rules: The layouts that are allowed.
        limits: The limits that the layout must keep.
        backend: The MILP solver, "cbc" or "highs".
        progress: It gives the time limit and the gap.

    Returns:
        The best layout, and a bound in minutes that includes any charge for moves.

    Raises:
        InfeasibleError: No allowed site reaches some cell with demand.
    """
    if not (charge := service.model.charge_a_move):
        return _least_radius(service, rules, limits, backend, progress)
    uncharged = _least_radius(service, rules, limits, backend, progress.for_subproblem(0.5))
    if uncharged.layout is None:
        return uncharged
    moved = int((uncharged.layout & rules.is_new).sum())
    best, lowest = uncharged.layout, service.value(uncharged.layout) + charge * moved
    bound = uncharged.bound + charge * moved
    for moves in range(moved):
        fewer = BisectionResult(None, uncharged.bound)
        if uncharged.bound + charge * moves < lowest:
            part = progress.for_subproblem(1 / (moved - moves))
            fewer = _least_radius(service, replace(rules, most_new=moves), limits, backend, part)
        bound = min(bound, fewer.bound + charge * moves)
        if (
            fewer.layout is not None
            and (value := service.value(fewer.layout) + charge * moves) < lowest
        ):
            best, lowest = fewer.layout, value
    return BisectionResult(best, bound)


def solve_fewest_stations(
    service: ServiceObjective, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> BisectionResult:
    """Find the fewest stations that have `model.target_share` of calls within the standard.

    `model.count`, if given, is the most that may open (design) or be added (add). The arguments are
    those of `solve_worst_time`, but for the objective fewest_stations.

    Returns:
        The best layout, and a bound on the number of stations.

    Raises:
        InfeasibleError: The share is not reached even with every allowed site open.
    """
    model, calls = service.model, service.calls
    standard, allowed = model.response_standard_min, (1 - model.target_share) * calls.sum()
    beyond = np.flatnonzero((service.stations_within(rules.may_open, standard) == 0) & (calls > 0))
    if calls[beyond].sum() > allowed * (1 + 1e-9):
        raise InfeasibleError(
            f"Even with every site open, only {1 - calls[beyond].sum() / calls.sum():.2%} of calls "
            f"are within {standard:g} minutes: no site is that near "
            f"{service.tables.cells_named(beyond[np.argsort(-calls[beyond], kind='stable')])}. "
            "Lower model.target_share, raise model.response_standard_min or add sites."
        )
    weight = calls / (calls.mean() or 1) if model.target_share < 1 else 1.0 * (calls > 0)
    cover = Cover.of(service.tables, standard, weight)
    most_new = limits.most_affordable(rules)
    most = int((rules.may_open & ~rules.is_new).sum()) + most_new
    if model.count is not None:
        kept = int((~rules.is_new).sum()) if model.question == "add" else 0
        most = min(most, model.count + kept)
    counted_rules = replace(rules, most_new=most_new)

    def target_at(count: float) -> CoverTarget:
        max_uncovered = (1 - model.target_share) * weight.sum()
        # With a budget, more stations can be harder to have, so the MILP asks for at most so many.
        at_most = replace(rules, most_open=int(count))
        return CoverTarget(cover, replace(counted_rules, total=int(count)), max_uncovered, at_most)

    counts = np.arange(rules.must_open.sum(), most + 1.0)
    return least_feasible_step(counts, target_at, service.value, limits, backend, progress)


def _least_radius(
    service: ServiceObjective, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> BisectionResult:
    """Bisect on the pairs' minutes for the least worst time, with no charge for moves."""
    tables, has_demand = service.tables, service.calls > 0
    nearest = tables.nearest(rules.may_open)
    if (unreached := has_demand & np.isinf(nearest)).any():
        raise out_of_reach_error(tables, np.flatnonzero(unreached))
    least = nearest[has_demand].max(initial=0)
    minutes = tables.travel.mean[has_demand[tables.pair_cell] & rules.may_open[tables.pair_site]]
    minutes = minutes[(minutes >= least) & (minutes <= (service.model.max_time_min or np.inf))]
    # Only the MILP states the budget exactly. The other methods take it as a count.
    counted_rules = limits.budget_as_count(rules)

    def target_at(radius: float) -> CoverTarget:
        return CoverTarget(
            Cover.of(tables, radius, 1.0 * has_demand), counted_rules, exact_rules=rules
        )

    return least_feasible_step(
        np.union1d(minutes, least), target_at, service.value, limits, backend, progress
    )


def least_feasible_step(
    steps: Floats,
    target_at: Callable[[float], CoverTarget],
    value_of: Callable[[Bools], float],
    limits: Limits,
    backend: str,
    progress: Progress,
) -> BisectionResult:
    """Find the least of `steps` whose target can be met.

    Args:
        steps: The possible values of the objective, rising. A larger one is never harder to meet.
        target_at: It returns the covering target for one of these values.
        value_of: It returns the objective's value for a layout.
        limits: The limits that a layout must keep.
        backend: The MILP solver, "cbc" or "highs".
        progress: It gives the time limit and the gap, and receives the cost and the bound.
    """
    low, high, best = 0, len(steps), None  # steps below `low` cannot be met; `high` can

    def settled() -> bool:
        return low >= high or (best is not None and steps[low] >= progress.cutoff)

    def try_step(step: int, method: str) -> bool | None:
        nonlocal low, high, best
        met, layout = _can_be_met(target_at(steps[step]), limits, method, backend, progress)
        if layout is not None:
            best, high = layout, min(int(np.searchsorted(steps, value_of(layout))), step)
            progress.update(method, cost=steps[high])
        elif met is False:
            low = step + 1
        progress.update(method, bound=steps[min(low, len(steps) - 1)])
        return met

    unmet = -1
    while unmet + 1 < high and (best is None or not progress.out_of_time):
        middle = (unmet + high) // 2 if best is not None else len(steps) - 1
        unmet = unmet if try_step(middle, "annealing") else middle
    unproven = high
    while low < unproven and not settled() and not progress.out_of_time:
        # Annealing is often right, and then the first step settles it.
        middle = high - 1 if unproven == high else (low + unproven) // 2
        unproven = unproven if try_step(middle, "bound") is False else middle
    tries = 0
    while not settled():
        if try_step(high - 1 if tries % 3 < 2 else (low + high) // 2, backend) is None:
            break
        tries += 1
    return BisectionResult(best, float(steps[low]) if low < len(steps) else np.inf)


def _can_be_met(
    target: CoverTarget, limits: Limits, method: str, backend: str, progress: Progress
) -> tuple[bool | None, Bools | None]:
    """Try to decide a target by `method`, which is "annealing", "bound" or the MILP backend.

    Returns:
        (True, a layout) if it can be met, (False, None) if it cannot, and (None, None) if this
        method cannot tell.
    """
    cover, rules = target.cover, target.rules
    if method == backend and limits:
        rules = target.exact_rules or rules
    if rules.cheapest_layout(cover.site_cost) is None:
        return False, None
    # A limit may tell apart two sites that cover alike.
    cover, rules = (cover.within(rules), rules) if limits else reduce_cover(cover, rules)
    max_uncovered = target.max_uncovered
    if max_uncovered > 0:
        max_uncovered = max_uncovered + _ROUNDING * target.cover.weight.sum()
    if cover.constant > max_uncovered:
        return False, None
    if method == "annealing":
        layout = anneal(
            cover, rules, first_layout(cover, rules, progress), progress, _SWEEPS, max_uncovered
        )
        if cover.value(layout) <= max_uncovered and limits.are_met_by(layout):
            return True, layout
        return None, None
    if method == "bound":
        proof_threshold = max_uncovered + 1e-6 * target.cover.weight.mean()
        target_value = proof_threshold + target.cover.weight.mean()
        if (
            cover_bound(cover, rules, target_value, proof_threshold, progress).value
            < proof_threshold
        ):
            return None, None
        return False, None
    return _decide_by_milp(
        replace(target, cover=cover, rules=rules, max_uncovered=max_uncovered),
        limits,
        backend,
        progress,
    )


def _decide_by_milp(
    target: CoverTarget, limits: Limits, backend: str, progress: Progress
) -> tuple[bool | None, Bools | None]:
    """Decide a target with the MILP, cutting off each layout that fails the exact check."""
    cover, rules = target.cover, target.rules
    tried: list[Bools] = []
    while True:
        program, opened = (cover_program if target.max_uncovered else full_cover_program)(
            cover, rules
        )
        limits.add_rows(program, opened, rules)
        for layout in tried:  # each passed only by a tolerance, or for lack of a cut
            program.add_rows(1, [(0, opened, np.where(layout, -1, 1))], ">=", 1 - layout.sum())
        cutoff = (
            target.max_uncovered + 1e-6 * max(target.max_uncovered, 1)
            if target.max_uncovered
            else np.inf
        )
        result = solve_program(
            program, backend, progress, 0.99 if target.max_uncovered else 0, cutoff
        )
        if result.values is None:
            return (False if result.finished else None), None
        layout = result.values[opened] > 0.5
        if (
            rules.allows(layout)
            and cover.value(layout) <= target.max_uncovered
            and limits.are_met_by(layout)
        ):
            return True, layout
        if result.bound >= cutoff:
            return False, None
        if not result.finished:
            return None, None
        limits.add_cuts(layout)
        tried.append(layout)
