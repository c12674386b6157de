"""The maximal covering problem and its solver, for the objectives coverage and backup.

Cell i has weight w_i and needs n_i open sites of its set S_i. With u_i = 1 if it lacks them:

    min  sum_i w_i u_i + sum_j f_j Z_j
    s.t. sum_{j in S_i} Z_j >= n_i (1 - u_i),  and the question's rules

n_i is 1, or 2 for backup, and f_j is the charge for a move.

A step closes one station and opens any site with a chance that grows with its gain (a heat bath).
The gains of all sites are kept up to date, so a step weighs every site and none is wasted.

It reduces the problem, finds a layout by annealing, computes a Lagrangian bound, rules out sites,
and hands what is left to the MILP solver.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.compiled import compiled
from pipeline.model.lagrangian.bound import LagrangianBound, fix_sites, raise_bound
from pipeline.model.milp import Program, Term, add_sites, solve_program, without_dominated_rows
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules
from pipeline.model.tables import Tables

_MOST_PRODUCTS = 1e9  # multiplications allowed for comparing all sites in pairs
# Temperatures, as shares of what a station alone covers.
_START_TEMPERATURE, _END_TEMPERATURE = 0.1, 0.003
_STAGES = 20
_NEGLIGIBLE_TEMPERATURES = 12.0  # a site this far below the best gain is never drawn
_FIRST_SWEEPS = 200
# On a cover with more entries than this, the MILP solvers are slower to find a plan than annealing.
_SMALL_COVER = 30_000
_ANNEALING_SHARE = 0.8  # of the time, at the most
_IDLE_ROUNDS = 4


@dataclass(frozen=True)
class Cover:
    """A maximal covering problem. Sites keep their numbers in every reduction, but cells do not.

    Attributes:
        sets: A one wherever a site covers a cell, shape (cells, sites).
        weight: The cost of leaving each cell uncovered, shape (cells,).
        need: How many open sites each cell needs, shape (cells,).
        site_cost: The cost of opening each site, shape (sites,).
        constant: The weight of the cells that were dropped because no layout covers them.
    """

    sets: sparse.csr_array
    weight: Floats
    need: Ints
    site_cost: Floats
    constant: float = 0.0

    @classmethod
    def of(cls, tables: Tables, minutes: float, weight: Floats, need: int = 1) -> "Cover":
        """Return the problem in which a site covers the cells within `minutes` of it.

        `weight` has shape (cells,), and cells with no weight are left out.
        """
        close, shape = tables.travel.mean <= minutes, (len(weight), len(tables.site_ids))
        pairs = tables.pair_cell[close], tables.pair_site[close]
        sets = sparse.csr_array((np.ones(close.sum()), pairs), shape)[weight > 0]
        return cls(sets, weight[weight > 0], np.full(sets.shape[0], need), np.zeros(shape[1]))

    @cached_property
    def by_site(self) -> sparse.csr_array:
        """Return the transpose of `sets`, shape (sites, cells)."""
        return sparse.csr_array(self.sets.T)

    def value(self, layout: Bools) -> float:
        """Return the objective for a layout, which must obey any rules used to reduce the cover."""
        missed = self.sets @ layout < self.need
        return float(self.constant + self.weight[missed].sum() + self.site_cost[layout].sum())

    def within(self, rules: Rules) -> "Cover":
        """Return the problem without the cells that the rules decide, and with equal cells merged.

        A cell is decided if every allowed layout covers it, or if too few allowed sites can.
        """
        need = self.need - (self.sets @ rules.must_open).astype(int)
        sets = self.sets.copy()
        sets.data = sets.data * rules.undecided[sets.indices]
        sets.eliminate_zeros()
        sets.sort_indices()
        existing = rules.may_open & ~rules.is_new
        closable = (
            np.inf if rules.total is None else existing.sum() - (rules.total - rules.most_new)
        )
        safe = (need <= 0) | (sets @ existing - closable >= need)
        lost = ~safe & (np.diff(sets.indptr) < need)
        constant = self.constant + float(self.weight[lost].sum())
        sets, weight, need = sets[~safe & ~lost], self.weight[~safe & ~lost], need[~safe & ~lost]
        # Sums of random whole numbers tell sets apart: 2 x 40 bits, each exact in a float.
        hashes = np.random.default_rng(0).integers(2**40, size=(sets.shape[1], 2))
        keys = np.column_stack([sets.astype(np.int64) @ hashes, need])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        merged = group_sums(group.ravel(), weight, len(first))
        return Cover(sets[first], merged, need[first], self.site_cost, constant)

    def without_dominated(self, rules: Rules) -> Rules:
        """Return the rules without each new site whose cells other new sites cover as well."""
        if rules.total is None or (np.diff(self.sets.indptr) ** 2.0).sum() > _MOST_PRODUCTS:
            return rules
        candidates = np.flatnonzero(rules.undecided & rules.is_new)
        covered_by = self.by_site[candidates].astype(np.float32)
        size, shared = np.diff(covered_by.indptr), (covered_by @ covered_by.T).tocoo()
        site, rival = shared.row, shared.col
        dominated = (shared.data == size[site]) & ((size[rival] > size[site]) | (rival < site))
        rivals = np.bincount(site[dominated], minlength=len(candidates))
        useless = candidates[(rivals >= self.need.max(initial=1)) | (size == 0)]
        # Enough candidates must stay to make up the number of stations.
        spare = max(len(candidates) - min(rules.most_new, rules.total), 0)
        return replace(
            rules, may_open=rules.may_open & ~np.isin(range(len(rules.is_new)), useless[:spare])
        )


class CoverRelaxation:
    """The Lagrangian `Relaxation` of the covering rows.

    A row's multiplier is the share of its cell's weight that it pays to the sites that cover it. A
    cell that needs two sites has a further row for each of today's stations, as in the MILP.
    """

    def __init__(self, cover: Cover, rules: Rules) -> None:
        pairs, cells = cover.sets.tocoo(), len(cover.weight)
        twice = (cover.need[pairs.row] == 2) & ~rules.is_new[pairs.col]
        self._cover, self._cell = cover, np.r_[:cells, pairs.row[twice]]
        self._excluded_site = pairs.col[twice]
        self._need = np.r_[cover.need, np.ones(twice.sum())]
        self.size: Floats = cover.weight[self._cell]
        self.price: Floats = np.ones(len(self._cell))
        self.constant, self.typical_cost = cover.constant, float(cover.weight.sum() / 10)

    def solve(self, multipliers: Floats, rules: Rules) -> tuple[Floats, Ints]:
        """Return each site's net cost and its fewest trucks.

        A cell whose rows would pay more than its weight is left uncovered, which changes
        `constant`.
        """
        cover, cells = self._cover, len(self._cover.weight)
        self._overpaid = (group_sums(self._cell, multipliers, cells) - 1).clip(0)
        self.constant = cover.constant - float(cover.weight @ self._overpaid)
        offered = multipliers * self.size / self._need
        earned = cover.by_site @ group_sums(self._cell, offered, cells)
        earned -= group_sums(self._excluded_site, offered[cells:], len(earned))
        return cover.site_cost - earned, rules.least_trucks

    def coverage(self, layout: Bools, trucks: Ints) -> Floats:
        """Return how many times over each row is met by `layout`. Trucks play no part."""
        sites = (self._cover.sets @ layout)[self._cell]
        sites[len(self._cover.weight) :] -= layout[self._excluded_site]
        return np.asarray(sites / self._need + (self._overpaid > 0)[self._cell])


def cover_program(cover: Cover, rules: Rules) -> tuple[Program, Ints]:
    """Return the MILP and its variables Z, for a cover reduced by `Cover.within(rules)`.

    A cell that needs two sites also needs one besides any single site. Those rows keep the bound
    close. They are written for today's stations alone, since more would slow the solver down.
    """
    program, cells, pairs = Program(), len(cover.weight), cover.sets.tocoo()
    opened = add_sites(program, rules, cover.site_cost)
    program.constant = cover.constant
    missed, cell_numbers = program.add_variables(cells, cover.weight, upper=1), np.arange(cells)
    program.is_integer[missed] = cover.need == 2
    spare = program.add_variables(cells)  # open sites beyond the need that is met
    row: list[Term] = [
        (pairs.row, opened[pairs.col], 1),
        (cell_numbers, missed, cover.need),
        (cell_numbers, spare, -1),
    ]
    program.add_rows(cells, row, "==", cover.need)
    twice = (cover.need[pairs.row] == 2) & ~rules.is_new[pairs.col]
    cell, site = pairs.row[twice], pairs.col[twice]
    program.add_elementwise_rows(
        [(spare[cell], 1), (missed[cell], -1), (opened[site], -1)], ">=", -1
    )
    return program, opened


def full_cover_program(cover: Cover, rules: Rules) -> tuple[Program, Ints]:
    """Return a MILP that asks for any layout that covers every cell once, and its variables Z."""
    program, cover_rows = Program(), without_dominated_rows(cover.sets).tocoo()
    opened = add_sites(program, rules, cost=0.0)
    program.add_rows(cover_rows.shape[0], [(cover_rows.row, opened[cover_rows.col], 1)], ">=", 1)
    return program, opened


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
    annealing_progress = progress.for_subproblem(_ANNEALING_SHARE)
    idle_rounds = 0
    sweeps = _FIRST_SWEEPS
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
