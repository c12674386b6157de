"""Look up a priority, a type of call or a type of unit by the name that a user gives it."""

from collections.abc import Collection

import pandas as pd

from pipeline.errors import InputError
from pipeline.replay.fleet import match_code
from pipeline.settings import suggest_choice


def find_label(name: str, labels: Collection[str], what: str) -> str:
    """Return a type of unit, a priority or a type of call as the study spells it.

    Raises:
        InputError: It is not among `labels`. The message calls it `what`.
    """
    return _spellings(name, labels, what)[0]


def find_labels(
    names: list[str], labels: Collection[str], what: str, setting: str, notes: list[str]
) -> list[str]:
    """Return every spelling that the study has of some names.

    A short export may lack a rare label, so a name that is not there only adds to `notes`.

    Raises:
        InputError: None of the names is there. The message begins with `setting`.
    """
    found, misses = [], []
    for name in names:
        try:
            found += _spellings(name, labels, what)
        except InputError as error:
            misses.append(f"{setting}: {error}")
    if misses and not found:
        raise InputError(misses[0])
    notes += [miss.partition(" The choices are")[0] for miss in misses]
    return list(dict.fromkeys(found))


def _spellings(name: str, labels: Collection[str], what: str) -> list[str]:
    known = pd.Series(sorted(filter(None, labels)), dtype=str)
    if known.empty:
        raise InputError(f"the records give no {what}. Name its column in inputs.incidents.")
    if (matches := match_code(known) == match_code(pd.Series([name], dtype=str))[0]).any():
        return list(known[matches])
    raise InputError(f"there is no {what} '{name}'. {suggest_choice(name, list(known))}")
