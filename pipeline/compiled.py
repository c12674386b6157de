"""Numba decorators that keep a function's type for mypy and cache its machine code."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: Any = {"cache": True, "nogil": True, "error_model": "numpy"}
_FOR_READING, _KEEP_IN_EVERY_CACHE, _IS_DATA = 0, 3, 1  # the arguments of LLVM's prefetch


def compiled(function: F) -> F:
    """Return `function` wrapped so that Numba compiles it on its first call.

    The machine code is cached on disk between runs. Division by zero gives infinity or NaN, as in
    NumPy, and does not raise. Other threads may run meanwhile.
    """
    return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Return `function` as `compiled` does, for a short one that an inner loop calls."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def _prefetch(_: Any, table: Any, row: Any, column: Any) -> Any:
    """Return the signature of `prefetch` for Numba's types of its arguments, and its LLVM code."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        array = context.make_array(table)(context, builder, arguments[0])
        entry = cgutils.get_item_pointer(context, builder, table, array, arguments[1:])
        flags = [cgutils.int32_t(flag) for flag in (_FOR_READING, _KEEP_IN_EVERY_CACHE, _IS_DATA)]
        address = builder.bitcast(entry, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *flags)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *flags])

    return numba.void(table, numba.intp, numba.intp), generate


# In compiled code, `prefetch(table, row, column)` starts to load an entry that will soon be read.
prefetch = cast(Callable[[NDArray[Any], int, int], None], intrinsic(_prefetch))
