"""Numba, with its types kept for mypy and its machine code kept between runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first use. Division by zero gives infinity or NaN, as in NumPy."""
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))
