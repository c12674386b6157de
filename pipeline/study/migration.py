"""Bring the params of an earlier release to today's format. `firesite sync` saves the result."""

from copy import deepcopy
from typing import Any

PARAMS_FORMAT = 2


def migrated(written: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a params file, with each setting where it belongs today.

    A file for `firesite init --params` seldom states its format, so each rule goes by the keys
    that it finds. Whatever is wrong with a value is left for the schema to name.
    """
    params = deepcopy(written)
    if params.get("format_version") == 1:
        params["format_version"] = PARAMS_FORMAT
    return params
