"""Read a unit's type and agency from its name, as American departments write it.

A name such as WFE1 has an optional prefix for the agency (WF), letters for the type (E, an engine)
and a number. Every reading is a guess, which fleet.csv shows so that the user can correct it.
"""

from collections import Counter

import pandas as pd

_LETTERS_BY_TYPE = {
    "engine": "e en eng engine p pump pumper q qt quint",
    "ladder": "l ld lad ladder t tr trk truck tl tw twr tower",
    "ambulance": "m med medic a am amb ambulance ra ems",
    "chief": "b bc bat batt battalion c ch car chief dc div",
    "rescue": "r res rescue s sq sqd squad",
    "brush": "br bru brush grass",
    "tanker": "ta tk tn tan tnk tanker tender wt",
    "support": "ut util utility air atv bo boat hm haz hazmat",
}
_TYPE_BY_LETTERS = {
    letters: unit_type for unit_type, text in _LETTERS_BY_TYPE.items() for letters in text.split()
}
_PREFIX_LENGTHS = range(2, 6)
_SHORT_NAME = 8  # letters; a longer word is no prefix with a type's letters after it


def read_unit_names(sent: pd.DataFrame) -> pd.DataFrame:
    """Read the name of each unit in a log.

    Args:
        sent: A row for each unit sent, with `row` (the call) and `unit`.

    Returns:
        A table indexed by name, with `type` (NaN if the name shows none), `prefix` (in capitals,
        and empty if it has none) and `runs`.
    """
    runs = sent["unit"].value_counts()
    words = runs.index.to_series().astype(str).str.extract(r"^([A-Za-z][A-Za-z _-]*)\d")[0]
    letters = words.fillna("").str.replace(r"[ _-]", "", regex=True).str.lower()
    prefixes = _prefixes(set(letters))
    prefix = letters.map(prefixes).astype(str)
    rest = letters.map(lambda text: text.removeprefix(prefixes[text]))
    types = rest.map(_TYPE_BY_LETTERS).astype(object)

    # T is a ladder truck and B a battalion chief, unless those go by other letters.
    if (types[rest != "t"] == "ladder").any():
        types[rest == "t"] = "tanker"
    alone = sent.loc[~sent.duplicated("row", keep=False), "unit"].isin(rest.index[rest == "b"])
    if rest.isin(["bc", "bat", "batt"]).any() or alone.sum() > 0.3 * runs[rest == "b"].sum():
        types[rest == "b"] = "brush"
    return pd.DataFrame({"type": types.astype(str), "prefix": prefix.str.upper(), "runs": runs})


def own_prefix(names: pd.DataFrame) -> str:
    """Return the prefix of the department's own units: the one with the most runs, or none."""
    return str(names.groupby("prefix")["runs"].sum().idxmax()) if len(names) else ""


def code_prefix(codes: pd.Series) -> pd.Series:
    """Return the letters that begin each station's code, such as WF of WF4, or else no text."""
    letters = codes.astype(str).str.extract(r"^\s*([A-Za-z]{1,5})[ _-]?\d")[0]
    return letters.fillna("").astype(str).str.upper()


def _prefixes(words: set[str]) -> dict[str, str]:
    """Split the agency's prefix off each word, choosing the prefixes that explain most words."""

    def splits(word: str) -> list[str]:
        cuts = (cut for cut in _PREFIX_LENGTHS if word[cut:] in _TYPE_BY_LETTERS)
        return [word[:cut] for cut in cuts if len(word) <= _SHORT_NAME or len(word) - cut > 3]

    unread = words - _TYPE_BY_LETTERS.keys()
    votes = Counter(prefix for word in unread for prefix in splits(word))
    shared = [prefix for prefix, count in votes.most_common() if count > 1]
    prefixes = dict.fromkeys(words, "")
    for word in unread:
        options = splits(word) + sorted(prefix for prefix in shared if word.startswith(prefix))
        prefixes[word] = max(options, key=votes.__getitem__, default="")
    return prefixes
