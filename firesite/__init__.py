"""Where to put fire stations and how many trucks each needs.

`open_study` opens a study and says what any scenario would do. `solve` runs the model on tables of
your own. docs/reference/python.md describes both.
"""

from typing import TYPE_CHECKING, Any

import pipeline
from stages import __version__ as __version__

if TYPE_CHECKING:
    from pipeline import (
        FiresiteError,
        InfeasibleError,
        InputError,
        ModelSettings,
        Plan,
        Scenario,
        ScenarioResult,
        SolverError,
        SolverSettings,
        Study,
        open_study,
        solve,
        tables_from_arrays,
    )

__all__ = [
    "FiresiteError",
    "InfeasibleError",
    "InputError",
    "ModelSettings",
    "Plan",
    "Scenario",
    "ScenarioResult",
    "SolverError",
    "SolverSettings",
    "Study",
    "open_study",
    "solve",
    "tables_from_arrays",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(pipeline, name)
    raise AttributeError(f"module 'firesite' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
