"""The solver's public names, which `pipeline` loads on first use."""

from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.question.tables import tables_from_arrays
from pipeline.model.solving import solve

__all__ = ["ModelSettings", "Plan", "SolverSettings", "solve", "tables_from_arrays"]
