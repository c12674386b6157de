"""The firesite library. Its public API is the names in `__all__`; the rest may change."""

from typing import TYPE_CHECKING, Any

from pipeline.errors import FiresiteError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from pipeline.api import ModelSettings, Plan, SolverSettings, solve, tables_from_arrays

__all__ = [
    "FiresiteError",
    "InfeasibleError",
    "InputError",
    "ModelSettings",
    "Plan",
    "SolverError",
    "SolverSettings",
    "solve",
    "tables_from_arrays",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a stage which solves nothing does not wait for the solver.
    if name in __all__:
        from pipeline import api

        return getattr(api, name)
    raise AttributeError(f"module 'pipeline' has no attribute '{name}'")
