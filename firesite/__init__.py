"""Where to put fire stations and how many trucks each needs. See docs/solve.md."""

from pipeline import FiresiteError, InfeasibleError, InputError, SolverError
from pipeline.api import ModelSettings, Plan, SolverSettings, solve, tables_from_arrays
from stages import __version__ as __version__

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
