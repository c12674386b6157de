"""Where to put fire stations and how many trucks each needs.

`open_study` opens a study and says what any scenario would do. `solve` runs the model on tables of
your own. docs/reference/python.md describes both.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import FiresiteError, InfeasibleError, InputError, SolverError
from stages import __version__ as __version__

if TYPE_CHECKING:
    from pipeline.model.plan import Plan
    from pipeline.model.settings import ModelSettings, SolverSettings
    from pipeline.model.solving import solve
    from pipeline.model.tables import tables_from_arrays
    from pipeline.scenarios.evaluation import ScenarioResult
    from pipeline.scenarios.scenario import Scenario
    from pipeline.study.api import Study, open_study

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
# Each is loaded on first use, so that the solver loads no GIS library.
_MODULES = {
    "ModelSettings": "model.settings",
    "Plan": "model.plan",
    "Scenario": "scenarios.scenario",
    "ScenarioResult": "scenarios.evaluation",
    "SolverSettings": "model.settings",
    "Study": "study.api",
    "open_study": "study.api",
    "solve": "model.solving",
    "tables_from_arrays": "model.tables",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"pipeline.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'firesite' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
