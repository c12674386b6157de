"""The solver's public names, which `pipeline` loads on first use."""

from pipeline.model.matrices import tables_from_arrays
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve

__all__ = ["ModelSettings", "Plan", "SolverSettings", "solve", "tables_from_arrays"]
