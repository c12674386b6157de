"""Define the report's settings, and decide whether a study's name is fit for its title."""

import re
from typing import Literal

from pipeline.settings import Settings

_GENERIC_NAME = (
    r"(my|new|our|fire)?[\W_]*(study|city|plan|data|project|test|te?mp|site|run)?[\W\d_]*"
)


class ReportSettings(Settings):
    """The report's first page."""

    judged_on: Literal["share", "mean"] = "share"
    """Whether the first unit's limit is for model.target_share of the calls, or for their mean."""


def names_a_place(name: str) -> bool:
    """Return whether a study's name looks like a place's, unlike "study" or "my_city"."""
    return not re.fullmatch(_GENERIC_NAME, name, re.IGNORECASE)
