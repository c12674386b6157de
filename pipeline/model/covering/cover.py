"""The maximal covering problem as arrays, as a Lagrangian relaxation and as a MILP.

Cell i has weight w_i and needs n_i open sites of its set S_i. With u_i = 1 if it lacks them:

    min  sum_i w_i u_i + sum_j f_j Z_j
    s.t. sum_{j in S_i} Z_j >= n_i (1 - u_i),  and the question's rules

n_i is 1, or 2 for backup, and f_j is the charge for a move.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.model.milp.program import Program, Term
from pipeline.model.milp.stations import add_sites, without_dominated_rows
from pipeline.model.question.rules import Rules
from pipeline.model.question.tables import Tables

_MOST_PRODUCTS = 1e9  # multiplications allowed for comparing all sites in pairs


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
