"""Constraints 11 to 15 as the paper writes them, with one X a pair.

The plain form, the decision rules and the cutting planes each add their own objective to this.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError, SolverError
from pipeline.model.backend import Outcome
from pipeline.model.feasibility import no_layout
from pipeline.model.plan import Solution
from pipeline.model.problem import Problem, required_calls
from pipeline.model.program import Program
from pipeline.model.rules import Rules
from pipeline.model.settings import ModelSettings
from pipeline.model.stations import StationVariables, add_stations
from pipeline.model.tables import Tables


@dataclass(frozen=True)
class Literal:
    program: Program
    stations: StationVariables
    calls: Ints  # X, one variable for each of the problem's pairs
    served: Ints  # the sum of each cell's X
    problem: Problem
    whole: bool

    def solution(self, values: Floats, details: dict[str, float]) -> Solution:
        sites = values[self.stations.opened] > 0.5
        calls = np.maximum(values[self.calls], 0) * sites[self.problem.pair_site]
        if self.whole:
            calls = np.rint(calls)
        else:
            # Put what the solver's tolerance left out of a cell on its cheapest station.
            cell = self.problem.pair_cell
            given = np.bincount(cell, calls, len(self.served))
            usable = np.flatnonzero(sites[self.problem.pair_site])
            cells, first = np.unique(cell[usable], return_index=True)
            calls[usable[first]] += np.clip(self.program.lower[self.served] - given, 0, 1e-5)[cells]
        trucks = np.rint(values[self.stations.trucks])
        return Solution(sites, trucks, self.problem.pair_row[calls > 0], calls[calls > 0], details)


def literal_model(
    problem: Problem, rules: Rules, tables: Tables, model: ModelSettings, strengthen: bool = True
) -> Literal:
    program, whole, cells = Program(), model.allocation == "whole", problem.cell_count
    calls = program.variables(len(problem.pair_site), whole=whole)
    stations = add_stations(program, problem, rules, problem.pair_site, calls, 1.0)
    required = required_calls(tables.demand.mean, model)
    served = program.variables(cells, lower=required)
    program.rows(cells, [(problem.pair_cell, calls, 1), (np.arange(cells), served, -1)], "==", 0)
    if strengthen:
        most = np.ceil(tables.demand.max) if whole else tables.demand.max
        opened = stations.opened[problem.pair_site]
        program.rows_each([(calls, 1), (opened, -most[problem.pair_cell])], "<=")
        program.rows(cells, [(problem.pair_cell, opened, 1)], ">=", required > 0)
    return Literal(program, stations, calls, served, problem, whole)


def refuse_size(method: str, problem: Problem, most_pairs: int) -> None:
    if (pairs := len(problem.pair_site)) > most_pairs:
        raise InputError(
            f"solver.method {method} holds up to {most_pairs:,} pairs of cell and site, and this "
            f"question has {pairs:,}. Use method heuristic, which gives the same value at any "
            "size, or take fewer cells and sites."
        )


def values_of(outcome: Outcome, rules: Rules) -> Floats:
    if outcome.values is not None:
        return outcome.values
    raise no_layout(rules) if outcome.bound == np.inf else no_plan_in_time()


def no_plan_in_time() -> SolverError:
    return SolverError(
        "The time limit passed before any feasible plan was found. Raise solver.time_limit_s; "
        "the default solver settings find a first plan soonest."
    )
