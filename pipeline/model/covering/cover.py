"""The maximal covering problem, as arrays and as a MILP.

The maximal covering problem, in which a cell needs n_i open sites of its set S_i.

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

_MOST_PRODUCTS = 1e9  # in setting every site against every other


@dataclass(frozen=True)
class Cover:
    """Sites keep their numbers in every reduction. Cells do not."""

    sets: sparse.csr_array  # cells x sites, of ones
    weight: Floats
    need: Ints
    site_cost: Floats
    constant: float = 0.0  # the weight that no layout covers

    @classmethod
    def of(cls, tables: Tables, minutes: float, weight: Floats, need: int = 1) -> "Cover":
        """Of the pairs within `minutes`, for the cells that have weight."""
        close, shape = tables.travel.mean <= minutes, (len(weight), len(tables.site_ids))
        pairs = tables.pair_cell[close], tables.pair_site[close]
        sets = sparse.csr_array((np.ones(close.sum()), pairs), shape)[weight > 0]
        return cls(sets, weight[weight > 0], np.full(sets.shape[0], need), np.zeros(shape[1]))

    @cached_property
    def by_site(self) -> sparse.csr_array:
        """Sites x cells."""
        return sparse.csr_array(self.sets.T)

    def value(self, layout: Bools) -> float:
        """The objective, for a layout within the rules that it was reduced by."""
        missed = self.sets @ layout < self.need
        return float(self.constant + self.weight[missed].sum() + self.site_cost[layout].sum())

    def within(self, rules: Rules) -> "Cover":
        """Only the cells whose fate the rules leave open, with those that are alike as one."""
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
        """Rule out each new site for which other new ones do all that it does."""
        if rules.total is None or (np.diff(self.sets.indptr) ** 2.0).sum() > _MOST_PRODUCTS:
            return rules
        candidates = np.flatnonzero(rules.undecided & rules.is_new)
        covered_by = self.by_site[candidates].astype(np.float32)
        size, shared = np.diff(covered_by.indptr), (covered_by @ covered_by.T).tocoo()
        site, rival = shared.row, shared.col
        dominated = (shared.data == size[site]) & ((size[rival] > size[site]) | (rival < site))
        rivals = np.bincount(site[dominated], minlength=len(candidates))
        useless = candidates[(rivals >= self.need.max(initial=1)) | (size == 0)]
        # Enough stay on offer to make up the number.
        spare = max(len(candidates) - min(rules.most_new, rules.total), 0)
        return replace(
            rules, may_open=rules.may_open & ~np.isin(range(len(rules.is_new)), useless[:spare])
        )


class CoverRelaxation:
    """The covering rows are dropped, and each pays its sites a share of its cell's weight.

    A cell that needs two sites has a further row for each of today's stations, as in the MILP.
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
        """Each site's net cost, and its fewest trucks. A cell that would overpay is given up."""
        cover, cells = self._cover, len(self._cover.weight)
        self._overpaid = (group_sums(self._cell, multipliers, cells) - 1).clip(0)
        self.constant = cover.constant - float(cover.weight @ self._overpaid)
        offered = multipliers * self.size / self._need
        earned = cover.by_site @ group_sums(self._cell, offered, cells)
        earned -= group_sums(self._excluded_site, offered[cells:], len(earned))
        return cover.site_cost - earned, rules.least_trucks

    def coverage(self, layout: Bools, trucks: Ints) -> Floats:
        """How many times over each row is met. Trucks play no part."""
        sites = (self._cover.sets @ layout)[self._cell]
        sites[len(self._cover.weight) :] -= layout[self._excluded_site]
        return np.asarray(sites / self._need + (self._overpaid > 0)[self._cell])


def cover_program(cover: Cover, rules: Rules) -> tuple[Program, Ints]:
    """For a `cover` that is `within` the rules; and the variables Z.

    A cell that needs two sites also needs one besides any single site. Those rows keep the bound
    close. They are written for today's stations alone, since more slow the solver down.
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
    """The same where every cell must have one site, and any such layout will do."""
    program, cover_rows = Program(), without_dominated_rows(cover.sets).tocoo()
    opened = add_sites(program, rules, cost=0.0)
    program.add_rows(cover_rows.shape[0], [(cover_rows.row, opened[cover_rows.col], 1)], ">=", 1)
    return program, opened
