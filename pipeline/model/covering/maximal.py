"""The solver of the maximal covering problem, for the objectives coverage and backup.

It reduces the problem, finds a layout by annealing, computes a Lagrangian bound, rules out sites,
and hands what is left to the MILP solver.
"""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Bools
from pipeline.model.covering.annealing import anneal, first_layout
from pipeline.model.covering.cover import Cover, CoverRelaxation, cover_program
from pipeline.model.lagrangian.bound import LagrangianBound, fix_sites, raise_bound
from pipeline.model.milp.backend import solve_program
from pipeline.model.progress import Progress
from pipeline.model.question.rules import Rules

_FIRST_SWEEPS = 200
# On a cover with more entries than this, the MILP solvers are slower to find a plan than annealing.
_SMALL_COVER = 30_000
_ANNEALING_SHARE = 0.8  # of the time, at the most
_IDLE_ROUNDS = 4


def solve_cover(cover: Cover, rules: Rules, backend: str, progress: Progress) -> Bools:
    """Return the best layout found, shape (sites,).

    Args:
        cover: The problem, in solver units.
        rules: The layouts that are allowed.
        backend: The MILP solver, "cbc" or "highs".
        progress: It gives the time limit and the gap, and receives the cost and the bound, both
            without the weight that no layout covers.
    """
    cover, rules = reduce_cover(cover, rules)
    progress.cost_scale = replace(progress.cost_scale, unavoidable=cover.constant)
    cover = replace(cover, constant=0.0)
    best = anneal(cover, rules, first_layout(cover, rules, progress), progress, _FIRST_SWEEPS, 0)
    progress.update("first plan", cost=cover.value(best))
    if progress.finished:
        return best
    bound = cover_bound(cover, rules, progress.cost, progress.cutoff, progress)
    progress.update("bound", bound=bound.value)
    annealing_progress, idle_rounds, sweeps = (
        progress.for_subproblem(_ANNEALING_SHARE),
        0,
        _FIRST_SWEEPS,
    )
    for seed in range(1, 1000):
        if progress.finished:
            return best
        core_rules = fix_sites(rules, bound, progress.cutoff)
        core = cover.within(core_rules)
        small = core.sets.nnz <= _SMALL_COVER
        if (small and seed > 1) or idle_rounds >= _IDLE_ROUNDS or annealing_progress.out_of_time:
            break
        start, sweeps = core_rules.cheapest_layout(0.5 - bound.openness), 2 * sweeps
        assert start is not None  # the bound's own layout keeps these rules
        layout = anneal(core, core_rules, start, annealing_progress, sweeps, progress.bound, seed)
        idle_rounds = 0 if cover.value(layout) < progress.cost else idle_rounds + 1
        best = best if idle_rounds else layout
        progress.update("annealing", cost=cover.value(best))

    floor = progress.cutoff
    core, core_rules = reduce_cover(core, core_rules)
    program, opened = cover_program(core, core_rules)
    result = solve_program(program, backend, progress, progress.asked_gap / 2, floor)
    if result.values is not None:
        layout = result.values[opened] > 0.5
        best = layout if core_rules.allows(layout) and cover.value(layout) < progress.cost else best
    progress.update(backend, cost=cover.value(best), bound=min(result.bound, floor))
    return best


def reduce_cover(cover: Cover, rules: Rules) -> tuple[Cover, Rules]:
    """Remove dominated sites and merge equal cells, in turn, until neither changes anything."""
    while True:
        cover = cover.within(rules)
        fewer = cover.without_dominated(rules)
        if (fewer.may_open == rules.may_open).all():
            return cover, rules
        rules = fewer


def cover_bound(
    cover: Cover, rules: Rules, target: float, cutoff: float, progress: Progress
) -> LagrangianBound:
    """Return the Lagrangian bound, which nears the LP's. `raise_bound` explains the arguments."""
    relaxation = CoverRelaxation(cover, rules)
    open_share = (rules.total or 1) / max(rules.may_open.sum(), 1)
    multipliers = np.zeros(len(relaxation.size))
    multipliers[: len(cover.weight)] = 1 / (1 + open_share * np.diff(cover.sets.indptr))
    effort = {"iterations": 2000, "patience": 15}
    return raise_bound(
        relaxation, rules, multipliers, progress, target=target, cutoff=cutoff, **effort
    )
