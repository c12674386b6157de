"""A Numba decorator that keeps a function's type for mypy and caches its machine code."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Return `function` wrapped so that Numba compiles it on its first call.

    The machine code is cached on disk between runs. Division by zero gives infinity or NaN, as in
    NumPy, and does not raise. Other threads may run meanwhile.
    """
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
