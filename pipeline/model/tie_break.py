"""Tie-breaking among layouts that have the same value under a service objective."""

from dataclasses import replace
from itertools import product

import numpy as np

from pipeline.arrays import Bools
from pipeline.model.constraints import Limits
from pipeline.model.lagrangian.local_search import improve_layout, price_with_fractional_trucks
from pipeline.model.progress import Progress
from pipeline.model.question.objectives.service import PMedian, ServiceObjective
from pipeline.model.question.rules import Rules

_MOST_UNDO_TRIALS = 400


def break_ties(
    layout: Bools, service: ServiceObjective, rules: Rules, limits: Limits, progress: Progress
) -> Bools:
    """Return a layout that is at least as good and more sensible.

    A relocation has its useless moves undone. For other questions, trips are shortened if the
    objective breaks ties by mean time and the limits still hold.
    """
    if service.model.question == "relocate":
        return _without_useless_moves(layout, service, rules, limits)
    if service.model.objective_spec.breaks_ties_by_mean_time:
        nearer = _with_shorter_trips(layout, service, rules, progress)
        return nearer if limits.are_met_by(nearer) else layout
    return layout


def _without_useless_moves(
    layout: Bools, service: ServiceObjective, rules: Rules, limits: Limits
) -> Bools:
    """Undo each move that does not improve the objective and that no limit needs."""
    opened = np.flatnonzero(layout & rules.is_new & rules.undecided)
    closed = np.flatnonzero(~layout & ~rules.is_new & rules.may_open)
    value = service.value(layout)
    for new, old in list(product(opened, closed))[:_MOST_UNDO_TRIALS]:
        if layout[new] and not layout[old]:
            undone = layout.copy()
            undone[[new, old]] = False, True
            if service.value(undone) <= value and limits.are_met_by(undone):
                layout = undone
    return layout


def _with_shorter_trips(
    layout: Bools, service: ServiceObjective, rules: Rules, progress: Progress
) -> Bools:
    """Lower the mean time of the cells that are covered, and keep each of them covered."""
    tables, model = service.tables, service.model
    uses_standard = model.objective_spec.stations_for_cover > 0
    radius = model.response_standard_min if uses_standard else service.value(layout)
    calls = service.calls * (tables.nearest(layout) <= radius)
    if progress.out_of_time or not calls.any():
        return layout
    covered = ServiceObjective(replace(tables, demand=replace(tables.demand, mean=calls)), model)
    fixed = replace(rules, total=int(layout.sum()))
    problem = PMedian(covered).problem(fixed)
    problem = problem.with_pairs(tables.travel.mean[problem.pair_row] <= radius)
    return improve_layout(
        problem, fixed, price_with_fractional_trucks(problem, fixed, layout), progress
    ).open
