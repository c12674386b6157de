"""Mixed-integer programs: their station variables, and every call to PuLP, CBC and HiGHS.

PuLP writes the model, but the solver is started here: PuLP cannot stop one that overruns its
limit, hides its bound, and calls a plan optimal after a time-out.
"""

import copy
import json
import logging
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import SolverError
from pipeline.model.problem import Problem
from pipeline.model.progress import Progress
from pipeline.model.rules import Rules

if TYPE_CHECKING:  # PuLP is imported late, since most plans are proven without a MILP
    import pulp
# (row within the block, variable, coefficient); the three broadcast against each other.
Term = tuple[ArrayLike, ArrayLike, ArrayLike]
log = logging.getLogger(__name__)
_HEARTBEAT_S = 10


class Program:
    """A MILP: minimise `cost @ x + constant` subject to `matrix() @ x (<=, ==, >=) rhs`.

    Attributes:
        constant: The objective's constant term.
        cost: The objective's coefficients, shape (variables,).
        lower: The lower bound of each variable.
        upper: The upper bound of each variable.
        is_integer: Whether each variable must be a whole number.
        sense: "<=", "==" or ">=" for each row.
        rhs: The right-hand side of each row.
    """

    def __init__(self) -> None:
        self.constant = 0.0
        self.cost: Floats = np.empty(0)
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.is_integer = np.empty(0, dtype=bool)
        self.sense: list[str] = []
        self.rhs: list[float] = []
        self._entries: list[list[NDArray[Any]]] = []

    def add_variables(
        self,
        count: int,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: bool = False,
    ) -> Ints:
        """Add `count` variables and return their indices. The costs and bounds broadcast."""
        first = len(self.cost)
        self.cost = np.append(self.cost, np.broadcast_to(cost, count))
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.is_integer = np.append(self.is_integer, np.full(count, integer))
        return np.arange(first, first + count)

    def add_rows(self, count: int, terms: list[Term], sense: str, rhs: ArrayLike) -> None:
        """Add `count` rows, each of which compares the sum of its terms with `rhs`.

        Args:
            count: The number of rows.
            terms: Triples of row (counted from 0 within this call), variable and coefficient.
            sense: "<=", "==" or ">=".
            rhs: One right-hand side for all rows, or one for each.
        """
        for term in terms:
            row, variable, coefficient = (part.ravel() for part in np.broadcast_arrays(*term))
            self._entries.append([row + len(self.sense), variable, coefficient])
        self.sense += [sense] * count
        self.rhs += np.broadcast_to(rhs, count).astype(float).tolist()

    def add_elementwise_rows(
        self, terms: list[tuple[Ints, ArrayLike]], sense: str, rhs: ArrayLike = 0.0
    ) -> None:
        """Add a row for each position in the terms, which are (variables, coefficients) pairs."""
        positions = np.arange(len(terms[0][0]))
        self.add_rows(len(positions), [(positions, *term) for term in terms], sense, rhs)

    def include(self, other: "Program", weight: float) -> slice:
        """Append another program with its objective times `weight`, and return its variables."""
        first, first_row = len(self.cost), len(self.sense)
        self.add_variables(len(other.cost), weight * other.cost, other.lower, other.upper)
        self.is_integer[first:] = other.is_integer
        self.constant += weight * other.constant
        self._entries += [
            [row + first_row, variable + first, coefficient]
            for row, variable, coefficient in other._entries
        ]
        self.sense += other.sense
        self.rhs += other.rhs
        return slice(first, len(self.cost))

    def with_free_variables_split(self, free: Ints) -> "Program":
        """Return a copy in which each `free` variable is the difference of two that are >= 0.

        The variable itself becomes the positive part, and the negative parts are appended.
        """
        split = copy.copy(self)
        negative = split.add_variables(len(free), -self.cost[free])
        split.lower[free] = 0
        entries = self.matrix()[:, free].tocoo()
        split._entries = [*self._entries, [entries.row, negative[entries.col], -entries.data]]
        return split

    def value(self, point: Floats) -> float:
        """Return the objective at a point, including the constant."""
        return float(self.cost @ point + self.constant)

    def matrix(self) -> sparse.csr_array:
        """Return the coefficients, shape (rows, variables). Terms in the same place add up."""
        row, variable, coefficient = (
            np.concatenate(parts) for parts in zip(*self._entries, strict=True)
        )
        shape = (len(self.sense), len(self.cost))
        matrix = sparse.csr_array((coefficient.astype(float), (row, variable)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class MilpResult:
    """The result of one run of a MILP solver.

    Attributes:
        values: The best point found, shape (variables,), or None. Callers check it before use.
        bound: A lower bound on the objective, at most the cutoff. Without a cutoff, it is infinite
            if the program is infeasible.
        finished: Whether the solver completed its search, and did not run out of time.
    """

    values: Floats | None
    bound: float
    finished: bool


_NO_RESULT = MilpResult(None, -np.inf, finished=False)


def solve_program(
    program: Program, backend: str, progress: Progress, gap: float, cutoff: float = np.inf
) -> MilpResult:
    """Solve a program in a child process, which is stopped at the time limit.

    Args:
        program: The program to minimise.
        backend: "cbc" or "highs". HiGHS is also used where CBC cannot run.
        progress: It gives the time limit.
        gap: The relative gap at which the solver may stop.
        cutoff: Only points that cost less than this are looked for.

    Raises:
        SolverError: The solver could not start, or it failed.
    """
    if (free := np.flatnonzero(program.lower == -np.inf)).size:
        # With free variables CBC can prune the optimum and still call its plan optimal.
        result = solve_program(
            program.with_free_variables_split(free), backend, progress, gap, cutoff
        )
        if result.values is None:
            return result
        values, negative_parts = np.split(result.values, [len(program.cost)])
        values[free] -= negative_parts
        return replace(result, values=values)
    with tempfile.TemporaryDirectory(prefix="firesite-") as name:
        folder = Path(name)
        if (model := as_pulp(program, progress)) is None:
            return _NO_RESULT
        model.writeMPS(str(folder / "model.mps"))
        if progress.out_of_time:
            return _NO_RESULT
        run = _run_cbc if backend == "cbc" and _cbc_can_run(_cbc_path()) else _run_highs
        return run(program, folder, progress, gap, cutoff)


@cache
def _load_pulp() -> None:
    """Import PuLP on a thread of its own.

    It keeps the errors of the solvers that it lacks. Their tracebacks would hold every caller's
    variables for good, and with them a large city's tables.
    """
    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, "pulp").result()


def _cbc_path() -> str:
    _load_pulp()
    import pulp

    return str(pulp.PULP_CBC_CMD.pulp_cbc_path)


@cache
def _cbc_can_run(cbc: str) -> bool:
    """Return whether PuLP's CBC starts on this computer, and warn if it does not.

    It is built for a few systems only: a Mac on Apple silicon needs Rosetta for it.
    """
    try:
        subprocess.run(
            [cbc, "-quit"], stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=1
        )
    except subprocess.TimeoutExpired:
        return True  # slow to start, as under a virus scanner
    except (OSError, subprocess.CalledProcessError) as error:
        reason = error.strerror if isinstance(error, OSError) else f"exit code {error.returncode}"
        log.warning(
            f"The CBC solver that comes with PuLP cannot run on this computer ({reason}), so HiGHS "
            "is used. Set solver.backend to highs to skip this warning."
        )
        return False
    return True


def as_pulp(program: Program, progress: Progress) -> "pulp.LpProblem | None":
    """Return the program as a PuLP model, or None if the time runs out while it is built."""
    _load_pulp()
    import pulp

    senses = {"<=": pulp.LpConstraintLE, "==": pulp.LpConstraintEQ, ">=": pulp.LpConstraintGE}
    model = pulp.LpProblem("firesite", pulp.LpMinimize)
    variables = []
    for index, (lower, upper, is_integer) in enumerate(
        zip(
            program.lower.tolist(), program.upper.tolist(), program.is_integer.tolist(), strict=True
        )
    ):
        bounds = (None if lower == -np.inf else lower, None if upper == np.inf else upper)
        variables.append(
            model.add_variable(f"x{index}", *bounds, "Integer" if is_integer else "Continuous")
        )
    # A fixed variable carries the constant, so the solver's gap and cutoff are the true ones.
    fixed_at_one = model.add_variable(f"x{len(variables)}", 1, 1)
    costs = [*zip(variables, program.cost.tolist(), strict=True), (fixed_at_one, program.constant)]
    model.setObjective(pulp.LpAffineExpression(costs))
    matrix = program.matrix()
    columns, values = matrix.indices.tolist(), matrix.data.tolist()
    for row, (sense, rhs) in enumerate(zip(program.sense, program.rhs, strict=True)):
        entries = range(matrix.indptr[row], matrix.indptr[row + 1])
        terms = [(variables[columns[k]], values[k]) for k in entries] or [(fixed_at_one, 0.0)]
        expression = pulp.LpAffineExpression(terms)
        model.addConstraint(pulp.LpConstraint(expression, senses[sense], f"r{row}", rhs))
        if progress.out_of_time:
            return None
    return model


def _run_process(command: list[str], folder: Path, progress: Progress) -> str | None:
    """Run a solver and return its log, or None if it had to be stopped at the time limit."""
    with (folder / "log").open("wb") as output:
        try:
            process = subprocess.Popen(
                command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        except OSError as error:
            raise SolverError(
                f"The MILP solver could not start ({error}). Try the other solver.backend."
            ) from None
        try:
            while process.poll() is None:
                if progress.out_of_time:
                    return None
                try:
                    process.wait(min(max(progress.remaining, 0), _HEARTBEAT_S))
                except subprocess.TimeoutExpired:
                    log.info(f"After {progress.elapsed:.0f} s the solver is still working.")
        finally:  # also on Ctrl-C
            process.kill()
            process.wait()
    text = (folder / "log").read_text(encoding="utf-8", errors="replace")
    if process.returncode or not (folder / "answer").exists():
        raise SolverError(
            f"The MILP solver failed (exit code {process.returncode}). Try the other "
            f"solver.backend. Its last words: {text[-300:].strip()}"
        )
    return text


def _solver_time_limit(progress: Progress) -> float:
    """Return a little less than the seconds left, so that the solver can write what it has."""
    return max(0.93 * progress.remaining - 0.3, 0.5 * progress.remaining, 0.01)


def _values_in_order(program: Program, values_by_name: dict[str, float]) -> Floats:
    """Return the values of x0, x1, ... as an array, without the variable for the constant."""
    values = np.zeros(len(program.cost) + 1)
    values[[int(name[1:]) for name in values_by_name]] = list(values_by_name.values())
    return values[:-1]


def _run_cbc(
    program: Program, folder: Path, progress: Progress, gap: float, cutoff: float
) -> MilpResult:
    options = {"timeMode": "elapsed", "seconds": _solver_time_limit(progress), "ratioGap": gap}
    # CBC's preprocessing can call a feasible model infeasible, which would pass for a proof.
    options |= {"preprocess": "off", "increment": 0}
    if np.isfinite(cutoff):
        # There is a plan to beat already, so CBC's time is better spent on the proof.
        options |= {"cutoff": cutoff, "heuristicsOnOff": "off"}
    flags = [str(word) for name, value in options.items() for word in (f"-{name}", value)]
    text = _run_process(
        [_cbc_path(), "model.mps", *flags, "-solve", "-solution", "answer"], folder, progress
    )
    if text is None:
        return _NO_RESULT
    status, *lines = (folder / "answer").read_text(encoding="utf-8").splitlines()
    if status.startswith(("Infeasible", "Integer infeasible")):
        # An LP that the time limit cut short is reported as infeasible too.
        seconds = re.search(r"Wallclock seconds\):\s*([\d.]+)\s*$", text)
        cut_short = seconds is None or float(seconds[1]) >= float(str(options["seconds"])) - 0.01
        return _NO_RESULT if cut_short else MilpResult(None, cutoff, finished=True)
    finished = status.startswith("Optimal")
    if not finished and not status.startswith("Stopped on time"):
        return _NO_RESULT
    rows = (line.replace("**", "").split() for line in lines)
    values = _values_in_order(program, {row[1]: float(row[2]) for row in rows})
    bound = _cbc_bound(text, float(status.split()[-1]) if finished else None, gap)
    return MilpResult(None if "no integer" in status else values, min(bound, cutoff), finished)


def _cbc_bound(text: str, optimum: float | None, gap: float) -> float:
    """Return the bound that CBC's log proves. `optimum` is a cost that it calls optimal, if any."""
    stated = re.search(r"^Lower bound:\s*(\S+)", text, re.MULTILINE)
    bound = float(stated[1]) - 0.0005 if stated else -np.inf  # it prints three decimals
    if optimum is None:
        return bound
    # A search that restarts and then stops on the gap ends in a plain "Optimal", with no bound.
    if stated or "Cbc0011I" in text or "restarting search" in text:
        return max(bound, optimum - gap * abs(optimum))
    return optimum


def _run_highs(
    program: Program, folder: Path, progress: Progress, gap: float, cutoff: float
) -> MilpResult:
    options = {"time_limit": _solver_time_limit(progress), "mip_rel_gap": gap, "mip_abs_gap": 0.0}
    if np.isfinite(cutoff):
        options["objective_bound"] = cutoff
    script = str(Path(__file__).with_name("run_highs.py"))
    command = [sys.executable, "-P", script, "model.mps", "answer", json.dumps(options)]
    if _run_process(command, folder, progress) is None:
        return _NO_RESULT
    answer = json.loads((folder / "answer").read_text(encoding="utf-8"))
    if answer["status"] in ("kInfeasible", "kObjectiveBound"):
        return MilpResult(None, cutoff, finished=True)
    finished = answer["status"] == "kOptimal"
    values = None if answer["values"] is None else _values_in_order(program, answer["values"])
    bound = -np.inf if answer["bound"] is None else answer["bound"]
    if finished and values is not None and not program.is_integer.any():
        bound = program.value(values)
    return MilpResult(values, min(bound, cutoff), finished)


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
