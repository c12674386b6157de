"""The firesite library. Its public API is the names in `__all__`; the rest may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import FiresiteError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from pipeline.model.question.plan import Plan
    from pipeline.model.question.settings import ModelSettings, SolverSettings
    from pipeline.model.question.tables import tables_from_arrays
    from pipeline.model.solving import solve
    from pipeline.scenarios.evaluation import ScenarioResult
    from pipeline.scenarios.scenario import Scenario
    from pipeline.study_folder.study import Study, open_study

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
# Each is loaded on first use, so that the solver loads no GIS library, and a light stage neither.
_MODULES = {
    "ModelSettings": "model.question.settings",
    "Plan": "model.question.plan",
    "Scenario": "scenarios.scenario",
    "ScenarioResult": "scenarios.evaluation",
    "SolverSettings": "model.question.settings",
    "Study": "study_folder.study",
    "open_study": "study_folder.study",
    "solve": "model.solving",
    "tables_from_arrays": "model.question.tables",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"pipeline.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'pipeline' has no attribute '{name}'")
