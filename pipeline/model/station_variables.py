"""The station and fleet variables that all MILPs share, and a covering MILP for a first plan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pipeline.arrays import Bools, Ints
from pipeline.model.milp import Program, solve_program
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules


@dataclass(frozen=True)
class StationVariables:
    """The indices of the variables Z (`opened`) and N (`trucks`), each of shape (sites,)."""

    opened: Ints
    trucks: Ints


def add_sites(program: Program, rules: Rules, cost: ArrayLike) -> Ints:
    """Add and return the variables Z at `cost` each, with the rules on the numbers open and new."""
    opened = program.add_variables(
        len(rules.is_new), cost, rules.must_open, rules.may_open, integer=True
    )
    if rules.total is None:
        _add_total(program, opened, rules.least_open)
        if rules.most_open is not None:
            program.add_rows(1, [(0, opened, 1)], "<=", rules.most_open)
    else:
        program.add_rows(1, [(0, opened, 1)], "==", rules.total)
        program.add_rows(1, [(0, opened, rules.is_new)], "<=", rules.most_new)
    return opened


def add_stations(
    program: Program, problem: Problem, rules: Rules, site: Ints, flow: Ints, calls: ArrayLike
) -> StationVariables:
    """Add and return the variables Z and N, with the rows on fleet size and capacity.

    Args:
        program: The program to extend.
        problem: It gives the costs of stations and trucks, and a truck's capacity.
        rules: The sites and fleets that are allowed.
        site: The site that each of `flow` draws on.
        flow: The program's variables that assign calls to sites.
        calls: The calls a month that one unit of each of `flow` stands for.
    """
    count, opened = problem.site_count, add_sites(program, rules, problem.station_cost)
    trucks = program.add_variables(
        count, problem.truck_cost, upper=rules.most_trucks * rules.may_open, integer=True
    )
    program.add_elementwise_rows([(trucks, 1), (opened, -rules.most_trucks)], "<=")
    program.add_elementwise_rows([(trucks, 1), (opened, -rules.least_trucks)], ">=")
    capacity = (np.arange(count), trucks, -problem.calls_per_truck)
    program.add_rows(count, [(site, flow, calls), capacity], "<=", 0)
    _add_total(program, trucks, rules.least_fleet)
    return StationVariables(opened, trucks)


def _add_total(program: Program, parts: Ints, least: int) -> None:
    """Require the sum of `parts` to be at least `least`, through an integer variable for it.

    One branch on the sum does the work of many branches on its parts.
    """
    if not least:
        return
    total = program.add_variables(
        1, lower=least, upper=max(program.upper[parts].sum(), least), integer=True
    )
    program.add_rows(1, [(0, parts, 1), (0, total, -1)], "==", 0)


def covering_layout(
    problem: Problem, rules: Rules, backend: str, progress: Progress
) -> Bools | None:
    """Return a layout that reaches all required demand and has room for the least fleet.

    The result is None if none was found. If none exists, the question has no answer, and the bound
    in `progress` becomes infinite.
    """
    program = Program()
    opened = add_sites(program, rules, cost=0.0)
    program.add_rows(1, [(0, opened, rules.most_trucks)], ">=", rules.least_fleet)
    reach = sparse.csr_array(
        (np.ones(len(problem.pair_site), np.float32), problem.pair_site, problem.first_pair),
        (problem.cell_count, problem.site_count),
    )[problem.tier_cell[problem.mandatory]]
    cover_rows = without_dominated_rows(reach[reach @ rules.must_open == 0]).tocoo()
    program.add_rows(cover_rows.shape[0], [(cover_rows.row, opened[cover_rows.col], 1)], ">=", 1)
    result = solve_program(program, backend, progress, gap=0)
    if result.bound == np.inf:
        progress.update("cover", bound=np.inf)
    return None if result.values is None else np.asarray(result.values[opened] > 0.5)


def without_dominated_rows(reach: sparse.csr_array, tested_against: int = 2000) -> sparse.csr_array:
    """Return a covering matrix, shape (cells, sites), without its redundant rows.

    A cell is redundant if its sites include all those of another cell. Only the `tested_against`
    cells with the fewest sites are tried as that other cell.
    """
    reach = reach[np.argsort(np.diff(reach.indptr), kind="stable")]
    sizes = np.diff(reach.indptr)
    shared = (reach @ reach[:tested_against].T).tocoo()
    dominated = (shared.data == sizes[shared.col]) & (shared.row > shared.col)
    return reach[np.setdiff1d(np.arange(len(sizes)), shared.row[dominated])]
