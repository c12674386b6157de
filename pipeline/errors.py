"""Errors that a user can act on, and the size limits. Each message names the cause and the fix.

Past one of them a run stops at once, rather than failing hours later.
"""

LIMITS = {
    "bytes in a file": 4_000_000_000,
    "times that a packed file swells": 400,
    "columns in a file": 2000,
    "levels of nesting in JSON": 100,
    "rows in a file": 20_000_000,
    "square kilometres of study area": 100_000,
    "grid cells": 250_000,
    "cell-months": 100_000_000,
    "sites": 50_000,
    "pairs of cell and site": 60_000_000,
}


class FiresiteError(Exception):
    """The base class. The command prints such an error without a traceback and exits with 2."""


class InputError(FiresiteError, ValueError):
    """A file, table or setting cannot be used as it is."""


class InfeasibleError(FiresiteError):
    """No plan meets the constraints of the question."""


class SolverError(FiresiteError):
    """The solver failed, ran out of time with no plan, or gave a plan that failed its audit."""


class ServiceError(FiresiteError):
    """An outside service refused a request or did not finish it."""


def check_limit(what: str, count: float, advice: str) -> None:
    """Refuse a size that is past its limit.

    Args:
        what: The name of the limit, a key of `LIMITS`.
        count: The size, in the unit that the name states.
        advice: A sentence that tells the user what to change.

    Raises:
        InputError: `count` is above the limit.
    """
    if count > LIMITS[what]:
        raise InputError(f"{count:,.0f} {what} is past the limit of {LIMITS[what]:,}. {advice}")
