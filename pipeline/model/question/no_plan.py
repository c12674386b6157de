"""The two ways in which a solver comes back with nothing."""

import numpy as np

from pipeline.errors import FiresiteError, InfeasibleError, SolverError
from pipeline.model.question.rules import Rules


def no_plan(rules: Rules, bound: float) -> FiresiteError:
    """The error to raise: an infinite `bound` proves that there is none, else time ran out."""
    if bound == np.inf:
        return InfeasibleError(
            f"No allowed choice of {rules.total} stations both reaches every cell with demand and "
            "has the trucks for it. Raise model.count, travel.cutoff_min or model.max_trucks."
        )
    return SolverError(
        "The time limit passed before any feasible plan was found. Raise solver.time_limit_s; "
        "the default solver settings find a first plan soonest."
    )
