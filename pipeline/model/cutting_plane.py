"""Cutting planes on the dual form (the paper's equations 16 to 20).

The supports are products of one set a variable, so phi_1 and phi_2 split into one term a pair
and one a cell. The left sides of (18) and (19) are convex, so the most violated cut of each term
lies at a vertex of its lifted support. No worst-case probability is used.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.arrays import Bools, Floats, Ints
from pipeline.model.ambiguity import Spread
from pipeline.model.backend import solve_program
from pipeline.model.literal import literal_model, refuse_size, values_of
from pipeline.model.plan import Solution
from pipeline.model.problem import Problem
from pipeline.model.program import Program
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import Tables

MOST_PAIRS = 5_000


@dataclass
class _RobustRows:
    """`slope * decision + offset - p * X - q * v <= phi` for each variable, vertex and piece."""

    program: Program
    spread: Spread
    decision: Ints
    point: Floats  # variables x cuts, as are slope and offset
    slope: Floats
    offset: Floats

    def __post_init__(self) -> None:
        count = len(self.decision)
        self.phi = self.program.variables(count, 1, lower=-np.inf)
        self.p = self.program.variables(count, self.spread.mean, lower=-np.inf)
        self.q = self.program.variables(count, self.spread.mad)
        self.deviation = np.abs(self.point - self.spread.mean[:, None])
        self.added: Bools = np.zeros(self.point.shape, dtype=bool)
        self._add(np.arange(count), np.zeros(count, dtype=int))  # the nominal problem

    def add_violated(self, values: Floats) -> int:
        violation = (
            self.slope * values[self.decision, None]
            + self.offset
            - self.point * values[self.p, None]
            - self.deviation * values[self.q, None]
            - values[self.phi, None]
        )
        rows, cuts = np.nonzero((violation > 1e-9) & ~self.added)
        self._add(rows, cuts)
        return len(rows)

    def _add(self, rows: Ints, cuts: Ints) -> None:
        self.added[rows, cuts] = True
        terms: list[tuple[Ints, ArrayLike]] = [
            (self.decision[rows], self.slope[rows, cuts]),
            (self.p[rows], -self.point[rows, cuts]),
            (self.q[rows], -self.deviation[rows, cuts]),
            (self.phi[rows], -1),
        ]
        self.program.rows_each(terms, "<=", -self.offset[rows, cuts])


def _vertices(spread: Spread) -> Floats:
    return np.column_stack([spread.mean, spread.min, spread.max])


def solve_cutting_plane(
    problem: Problem,
    rules: Rules,
    tables: Tables,
    model: ModelSettings,
    backend: str,
    progress: Progress,
) -> Solution:
    refuse_size("cutting_plane", problem, MOST_PAIRS)
    literal = literal_model(problem, rules, tables, model)
    program, travel = literal.program, tables.travel.take(problem.pair_row)
    minutes = _vertices(travel)
    late = np.maximum(minutes - model.response_standard_min, 0)
    per_call = model.horizon_months * (model.travel_cost * minutes + model.overtime_cost * late)
    # (D - y)+ has two pieces, 0 and D - y, at each of the three vertices.
    calls = np.tile(_vertices(tables.demand), 2)
    per_miss = np.ones_like(calls) * np.repeat([0, model.horizon_months * model.shortage_cost], 3)
    families = [
        _RobustRows(program, travel, literal.calls, minutes, per_call, 0 * minutes),  # (18)
        _RobustRows(program, tables.demand, literal.served, calls, -per_miss, per_miss * calls),
    ]
    program.constant = -progress.money.unavoidable
    # Most cuts are found on the LP relaxation, where a round is cheap.
    whole, program.whole = program.whole, np.zeros_like(program.whole)
    incumbent, rounds = None, 0
    while True:
        outcome = solve_program(program, backend, progress, progress.asked_gap / 2)
        if outcome.values is None and incumbent is not None:
            break
        values, rounds = values_of(outcome, rules), rounds + 1
        progress.update("cutting planes", bound=outcome.bound)
        cuts = sum(family.add_violated(values) for family in families)
        if program.whole.any():
            incumbent = values
            if not cuts or not outcome.finished:
                break
        elif not cuts:
            program.whole = whole
    value = progress.money.to_user(program.value(incumbent))
    details = {"method_value": value, "rounds": float(rounds)}
    return literal.solution(incumbent, details)
