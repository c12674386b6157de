"""Limits on the size of a study, set far above real use.

Past one of them a run stops at once, rather than failing hours later.
"""

from pipeline.errors import InputError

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
