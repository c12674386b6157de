"""Compile the solver's Numba kernels ahead of time: `python -m pipeline.model.warm_up`."""

from functools import cache

from pipeline.model.solving import solve
from pipeline.model.tables import tables_from_arrays


@cache
def warm_up() -> None:
    """Solve two toy questions, which compiles or loads every kernel."""
    tables = tables_from_arrays([20, 25, 30], [[1, 9, 5], [9, 1, 5], [4, 4, 1]])
    cover = {"objective": "coverage", "count": 1, "response_standard_min": 4}
    # The gap spares a MILP. CBC is tried only once, and its warning would be lost here.
    for model in ({}, cover):
        solve(**tables, model=model, solver={"backend": "highs", "gap": 0.1})


if __name__ == "__main__":
    warm_up()
