"""coverage and backup: reduce, anneal, bound, rule sites out, then solve what is left."""

from dataclasses import replace

import numpy as np

from pipeline.arrays import Bools
from pipeline.model.covering.annealing import anneal, first_layout
from pipeline.model.covering.cover import Cover, CoverRelaxation, cover_program
from pipeline.model.lagrangian.bound import Bound, raise_bound, settle_sites
from pipeline.model.milp.backend import solve_program
from pipeline.model.progress import Progress
from pipeline.model.question.rules import Rules

_FIRST_SWEEPS = 200
# On a cover with more entries than this, the MILP solvers are slower to find a plan than annealing.
_SMALL_COVER = 30_000
_ANNEALING_SHARE = 0.8  # of the time, at the most
_IDLE_ROUNDS = 4


def solve_cover(cover: Cover, rules: Rules, backend: str, progress: Progress) -> Bools:
    """The best layout found. Its value and bound are left in `progress`, less the constant."""
    cover, rules = reduced(cover, rules)
    progress.money = replace(progress.money, unavoidable=cover.constant)
    cover = replace(cover, constant=0.0)
    best = anneal(cover, rules, first_layout(cover, rules, progress), progress, _FIRST_SWEEPS, 0)
    progress.update("first plan", cost=cover.value(best))
    if progress.finished:
        return best
    bound = cover_bound(cover, rules, progress.cost, progress.enough, progress)
    progress.update("bound", bound=bound.value)
    searching, idle, sweeps = progress.part(_ANNEALING_SHARE), 0, _FIRST_SWEEPS
    for seed in range(1, 1000):
        if progress.finished:
            return best
        left = settle_sites(rules, bound, progress.enough)
        core = cover.within(left)
        small = core.sets.nnz <= _SMALL_COVER
        if (small and seed > 1) or idle >= _IDLE_ROUNDS or searching.out_of_time:
            break
        start, sweeps = left.cheapest_layout(0.5 - bound.openness), 2 * sweeps
        assert start is not None  # the bound's own layout keeps these rules
        found = anneal(core, left, start, searching, sweeps, progress.bound, seed)
        idle = 0 if cover.value(found) < progress.cost else idle + 1
        best = best if idle else found
        progress.update("annealing", cost=cover.value(best))

    floor, (program, opened) = progress.enough, cover_program(*(last := reduced(core, left)))
    outcome = solve_program(program, backend, progress, progress.asked_gap / 2, floor)
    if outcome.values is not None:
        found = outcome.values[opened] > 0.5
        best = found if last[1].allows(found) and cover.value(found) < progress.cost else best
    progress.update(backend, cost=cover.value(best), bound=min(outcome.bound, floor))
    return best


def reduced(cover: Cover, rules: Rules) -> tuple[Cover, Rules]:
    """With no dominated site and no two cells alike. Each reduction makes room for the other."""
    while True:
        cover = cover.within(rules)
        fewer = cover.without_dominated(rules)
        if (fewer.may_open == rules.may_open).all():
            return cover, rules
        rules = fewer


def cover_bound(
    cover: Cover, rules: Rules, target: float, enough: float, progress: Progress
) -> Bound:
    """The Lagrangian bound, which nears that of the LP."""
    relaxation = CoverRelaxation(cover, rules)
    open_share = (rules.total or 1) / max(rules.may_open.sum(), 1)
    pay = np.zeros(len(relaxation.size))
    pay[: len(cover.weight)] = 1 / (1 + open_share * np.diff(cover.sets.indptr))
    effort = {"iterations": 2000, "patience": 15}
    return raise_bound(relaxation, rules, pay, progress, target=target, enough=enough, **effort)
