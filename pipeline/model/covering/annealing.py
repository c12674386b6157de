"""Simulated annealing for the maximal covering problem.

A step closes one station and opens any site with a chance that grows with its gain (a heat bath).
The gains of all sites are kept up to date, so a step weighs every site and none is wasted.
"""

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.compiled import compiled
from pipeline.model.covering.cover import Cover
from pipeline.model.progress import Progress
from pipeline.model.question.rules import Rules

# Temperatures, as shares of what a station alone covers.
_START_TEMPERATURE, _END_TEMPERATURE = 0.1, 0.003
_STAGES = 20
_NEGLIGIBLE_TEMPERATURES = 12.0  # a site this far below the best gain is never drawn


def first_layout(cover: Cover, rules: Rules, progress: Progress) -> Bools:
    """Return a local optimum, descending from as many of today's stations as the rules allow."""
    layout = rules.cheapest_layout(np.where(rules.is_new, -1.0, -2.0))
    assert layout is not None
    return anneal(cover, rules, layout, progress, sweeps=0)


def anneal(
    cover: Cover,
    rules: Rules,
    start: Bools,
    progress: Progress,
    sweeps: int,
    stop_at: float = -np.inf,
    seed: int = 0,
) -> Bools:
    """Return the best layout met while cooling from `start`. The number of stations is kept.

    Args:
        cover: The problem, already reduced by `Cover.within(rules)`.
        rules: The sites that may change, and how many may be new.
        start: An allowed layout, shape (sites,).
        progress: It gives the time limit.
        sweeps: About how often each station is moved while cooling. With 0, there is only the final
            descent.
        stop_at: A value that is good enough to stop at.
        seed: The seed of the random choices.
    """
    stations = np.flatnonzero(start & rules.undecided)
    if not len(stations) or not len(cover.weight):
        return start
    count = (cover.sets @ start).astype(np.int64)
    covered_alone = cover.by_site[stations] @ (cover.weight * (count == cover.need))
    scale = max(covered_alone.mean(), cover.weight.mean())
    cooling = np.geomspace(_START_TEMPERATURE, _END_TEMPERATURE, _STAGES if sweeps else 0)
    schedule = [(scale * heat, max(sweeps // _STAGES, 1)) for heat in cooling] + [(1e-9 * scale, 4)]
    layout, best, lowest = start.copy(), start.copy(), cover.value(start)
    new_left = rules.most_new - int((rules.must_open & rules.is_new).sum())
    for stage, (temperature, rounds) in enumerate(schedule):
        if lowest <= stop_at or (progress.out_of_time and stage):
            break
        _sweep(
            cover.by_site.indptr.astype(np.int64), cover.by_site.indices.astype(np.int32),
            cover.sets.indptr.astype(np.int64), cover.sets.indices.astype(np.int32),
            cover.weight, cover.need.astype(np.int64), cover.site_cost, rules.undecided,
            rules.is_new, new_left, layout, best, cover.value(layout), lowest, stop_at,
            temperature, rounds, seed * 100 + stage,
        )  # fmt: skip
        lowest = cover.value(best)
    return best


@compiled
def _sweep(
    site_starts: Ints, site_cells: Ints, cell_starts: Ints, cell_sites: Ints, weight: Floats,
    need: Ints, site_cost: Floats, undecided: Bools, is_new: Bools, new_left: int, layout: Bools,
    best: Bools, value: float, lowest: float, stop_at: float, temperature: float, rounds: int,
    seed: int,
) -> None:  # fmt: skip
    """Move each station `rounds` times, in place. A layout below `lowest` is copied to `best`."""
    np.random.seed(seed)  # noqa: NPY002 - Numba's own generator
    stations, candidates = np.flatnonzero(layout & undecided), np.flatnonzero(undecided)
    lacking, gain = need.copy(), -site_cost
    for site in stations:
        lacking[site_cells[site_starts[site] : site_starts[site + 1]]] -= 1
        new_left -= is_new[site]
    for cell in np.flatnonzero(lacking == 1):
        gain[cell_sites[cell_starts[cell] : cell_starts[cell + 1]]] += weight[cell]

    def change(site: int, step: int) -> None:
        """Open (1) or close (-1) a site. A cell counts in the gains while it lacks just one."""
        layout[site] = step > 0
        for at in range(site_starts[site], site_starts[site + 1]):
            cell = site_cells[at]
            counts = (lacking[cell] - step == 1) - (lacking[cell] == 1)
            lacking[cell] -= step
            if counts:
                worth = counts * weight[cell]
                for other in range(cell_starts[cell], cell_starts[cell + 1]):
                    gain[cell_sites[other]] += worth

    for step in range(rounds * len(stations)):
        closed = stations[step % len(stations)]
        change(closed, -1)
        new_left += is_new[closed]
        top, total = gain[closed], 0.0
        for site in candidates:
            if gain[site] > top and not layout[site] and (new_left > 0 or not is_new[site]):
                top = gain[site]
        floor, opened = top - _NEGLIGIBLE_TEMPERATURES * temperature, closed
        for site in candidates:
            if gain[site] >= floor and not layout[site] and (new_left > 0 or not is_new[site]):
                odds = np.exp((gain[site] - top) / temperature)
                total += odds
                if np.random.random() * total <= odds:  # noqa: NPY002
                    opened = site
        value += gain[closed] - gain[opened]
        change(opened, 1)
        new_left -= is_new[opened]
        stations[step % len(stations)] = opened
        if value < lowest - 1e-9 * abs(lowest):
            lowest, best[:] = value, layout
            if lowest <= stop_at:
                return
