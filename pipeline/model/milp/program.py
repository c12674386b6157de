"""A mixed-integer linear program, built a block of variables or rows at a time."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pipeline.arrays import Floats, Ints

# (row within the block, variable, coefficient); the three broadcast against each other.
Term = tuple[ArrayLike, ArrayLike, ArrayLike]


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
