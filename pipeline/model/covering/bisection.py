"""Solve the p-center and set cover problems by bisection on a covering problem.

worst_time and fewest_stations, as runs of the question "can a layout cover this much?".

    worst_time       the least r at which an allowed layout leaves no cell with demand beyond r
    fewest_stations  the least p at which p stations leave at most 1 - target_share beyond T0

Each is a bisection: first with annealing and the Lagrangian bound alone, which are quick and may
leave a step undecided, and then with the MILP on the few steps that are left.

The p-center problem: min r, such that each cell with demand has an open site within r.

With a charge for moves, it is solved for each number of moves in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Bools, Floats
from pipeline.errors import InfeasibleError
from pipeline.model.constraints import Limits
from pipeline.model.covering.annealing import anneal, first_layout
from pipeline.model.covering.cover import Cover, cover_program, full_cover_program
from pipeline.model.covering.maximal import cover_bound, reduced
from pipeline.model.milp.backend import solve_program
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.service import Service
from pipeline.model.question.rules import Rules, out_of_reach

_SWEEPS = 200
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Target:
    """A layout within `rules` that leaves at most `spare` of the cover's weight."""

    cover: Cover
    rules: Rules
    spare: float = 0.0
    exact_rules: Rules | None = None  # for the MILP, if `rules` only stand for a budget


@dataclass(frozen=True)
class Bracket:
    """The best layout found, and the value below which there is none: infinite if none at all."""

    layout: Bools | None
    bound: float


def least_step(
    steps: Floats,
    target_at: Callable[[float], Target],
    value_of: Callable[[Bools], float],
    limits: Limits,
    backend: str,
    progress: Progress,
) -> Bracket:
    """The least of the rising `steps` whose target can be met. A larger one is never harder."""
    low, high, best = 0, len(steps), None  # none below `low` can be met, and `high` is

    def settled() -> bool:
        return low >= high or (best is not None and steps[low] >= progress.enough)

    def ask(step: int, ways: str) -> bool | None:
        nonlocal low, high, best
        met, layout = _can_be_met(target_at(steps[step]), limits, ways, backend, progress)
        if layout is not None:
            best, high = layout, min(int(np.searchsorted(steps, value_of(layout))), step)
            progress.update(ways, cost=steps[high])
        elif met is False:
            low = step + 1
        progress.update(ways, bound=steps[min(low, len(steps) - 1)])
        return met

    unmet = -1
    while unmet + 1 < high and (best is None or not progress.out_of_time):
        middle = (unmet + high) // 2 if best is not None else len(steps) - 1
        unmet = unmet if ask(middle, "annealing") else middle
    unproven = high
    while low < unproven and not settled() and not progress.out_of_time:
        # Annealing is often right, and then the first step settles it.
        middle = high - 1 if unproven == high else (low + unproven) // 2
        unproven = unproven if ask(middle, "bound") is False else middle
    tries = 0
    while not settled():
        if ask(high - 1 if tries % 3 < 2 else (low + high) // 2, backend) is None:
            break
        tries += 1
    return Bracket(best, float(steps[low]) if low < len(steps) else np.inf)


def _can_be_met(
    target: Target, limits: Limits, way: str, backend: str, progress: Progress
) -> tuple[bool | None, Bools | None]:
    """True with a layout, False, or None if this way cannot tell."""
    cover, rules = target.cover, target.rules
    if way == backend and limits:
        rules = target.exact_rules or rules
    if rules.cheapest_layout(cover.site_cost) is None:
        return False, None
    # A limit may tell apart two sites that cover alike.
    cover, rules = (cover.within(rules), rules) if limits else reduced(cover, rules)
    spare = target.spare + _ROUNDING * target.cover.weight.sum() * (target.spare > 0)
    if cover.constant > spare:
        return False, None
    if way == "annealing":
        layout = anneal(
            cover, rules, first_layout(cover, rules, progress), progress, _SWEEPS, spare
        )
        return (
            (True, layout) if cover.value(layout) <= spare and limits.hold(layout) else (None, None)
        )
    if way == "bound":
        enough = spare + 1e-6 * target.cover.weight.mean()
        aim = enough + target.cover.weight.mean()
        return (
            (None, None)
            if cover_bound(cover, rules, aim, enough, progress).value < enough
            else (False, None)
        )
    return _by_milp(
        replace(target, cover=cover, rules=rules, spare=spare), limits, backend, progress
    )


def _by_milp(
    target: Target, limits: Limits, backend: str, progress: Progress
) -> tuple[bool | None, Bools | None]:
    cover, rules = target.cover, target.rules
    tried: list[Bools] = []
    while True:
        program, opened = (cover_program if target.spare else full_cover_program)(cover, rules)
        limits.add_rows(program, opened, rules)
        for layout in tried:  # each passed only by a tolerance, or by rows not yet learned
            program.rows(1, [(0, opened, np.where(layout, -1, 1))], ">=", 1 - layout.sum())
        cutoff = target.spare + 1e-6 * max(target.spare, 1) if target.spare else np.inf
        outcome = solve_program(program, backend, progress, 0.99 if target.spare else 0, cutoff)
        if outcome.values is None:
            return (False if outcome.finished else None), None
        layout = outcome.values[opened] > 0.5
        if rules.allows(layout) and cover.value(layout) <= target.spare and limits.hold(layout):
            return True, layout
        if outcome.bound >= cutoff:
            return False, None
        if not outcome.finished:
            return None, None
        limits.learn(layout)
        tried.append(layout)


def solve_worst_time(
    service: Service, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> Bracket:
    """`service` must have the objective worst_time."""
    if not (charge := service.model.charge_a_move):
        return _least_radius(service, rules, limits, backend, progress)
    free = _least_radius(service, rules, limits, backend, progress.part(0.5))
    if free.layout is None:
        return free
    moved = int((free.layout & rules.is_new).sum())
    best, lowest = free.layout, service.value(free.layout) + charge * moved
    bound = free.bound + charge * moved
    for moves in range(moved):
        fewer = Bracket(None, free.bound)
        if free.bound + charge * moves < lowest:
            part = progress.part(1 / (moved - moves))
            fewer = _least_radius(service, replace(rules, most_new=moves), limits, backend, part)
        bound = min(bound, fewer.bound + charge * moves)
        if (
            fewer.layout is not None
            and (value := service.value(fewer.layout) + charge * moves) < lowest
        ):
            best, lowest = fewer.layout, value
    return Bracket(best, bound)


def _least_radius(
    service: Service, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> Bracket:
    tables, live = service.tables, service.calls > 0
    nearest = tables.nearest(rules.may_open)
    if (unreached := live & np.isinf(nearest)).any():
        raise out_of_reach(tables, np.flatnonzero(unreached))
    least = nearest[live].max(initial=0)
    minutes = tables.travel.mean[live[tables.pair_cell] & rules.may_open[tables.pair_site]]
    minutes = minutes[(minutes >= least) & (minutes <= (service.model.max_time_min or np.inf))]
    # A free number of stations is the budget's to decide, which only the MILP knows whole.
    counted = limits.counted(rules)

    def target_at(radius: float) -> Target:
        return Target(Cover.of(tables, radius, 1.0 * live), counted, exact_rules=rules)

    return least_step(
        np.union1d(minutes, least), target_at, service.value, limits, backend, progress
    )


def solve_fewest_stations(
    service: Service, rules: Rules, limits: Limits, backend: str, progress: Progress
) -> Bracket:
    """`model.count`, if given, is the most that may open (design) or be added (add)."""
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
        most = min(most, model.count + (model.question == "add") * int((~rules.is_new).sum()))
    counted = replace(rules, most_new=most_new)

    def target_at(count: float) -> Target:
        spare = (1 - model.target_share) * weight.sum()
        # With a budget, more stations can be harder to have, so the MILP asks for at most so many.
        at_most = replace(rules, most_open=int(count))
        return Target(cover, replace(counted, total=int(count)), spare, at_most)

    counts = np.arange(rules.must_open.sum(), most + 1.0)
    return least_step(counts, target_at, service.value, limits, backend, progress)
