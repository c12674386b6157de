"""Recognise a word that was typed nearly right."""

from collections.abc import Iterable

from rapidfuzz.distance import DamerauLevenshtein


def slips_allowed(word: str) -> int:
    """Return how many letters may be wrong, missing, added or swapped in a word of this length."""
    return 0 if len(word) < 4 else 1 if len(word) < 9 else 2


def meant(typed: str, known: Iterable[str]) -> str | None:
    """Return the known word that was typed, perhaps with a slip, or None if none or several fit."""
    known = list(known)
    if typed in known:
        return typed
    near = [w for w in known if DamerauLevenshtein.distance(typed, w) <= slips_allowed(w)]
    return near[0] if len(near) == 1 else None
