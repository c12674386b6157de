"""Split typed addresses into a house number and a street, or into the streets of a crossroads."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import usaddress

from pipeline.reading.cells import extract, normalize_ascii, to_floats

_BLOCK = 100  # a "100 block" has the numbers 100 to 199
_LEADING_NUMBER = (
    r"(?i)^(?P<number>\d{1,6})(?P<masked>x{1,3})?(?:\s*-\s*(?P<last>\d+))?"
    r"(?:-?[a-z]\b|\s+1/2|\s+(?:bis|ter)\b)?,?\s*(?P<block>-?\s*(?:block|blk)\b\.?(?:\s+of\b)?)?"
    r"\s+(?P<rest>\S.*)$"
)
_TRAILING_NUMBER = r"^(?P<rest>\D+?),?\s+(?P<number>\d{1,5})\s?[a-zA-Z]?(?:[-/]\d+)?\s*(?:,.*)?$"
_BETWEEN_STREETS = re.compile(r"(?i)\s*(?:[&@/\\]+|\b(?:and|at|x|et|y|und)\b(?=\s+\S))\s*")
_FLAT = (
    r"(?i)\s+(?:#|(?:apt|apartment|unit|suite|floor|rm|room|lot|bldg)\b\.?)\s*#?\s*"
    r"(?:\w?\d[\d-]*\w?|[a-z])\b"
)
_POSTCODE = r"[\s,](?P<code>\d{5})(?:-\d{4})?\s*(?:,\s*\D+)?$"


def parse_addresses(addresses: pd.Series, is_street: Callable[[str], bool]) -> pd.DataFrame:
    """Parse some addresses.

    Args:
        addresses: The text of each.
        is_street: Says whether some words are a known street's name.

    Returns:
        A row for each, with the same index. It has the house `number` (NaN if there is none),
        `is_block` for a number that stands for a whole block, the `streets` as a tuple of one name
        or of a crossroads' several, and any `postcode`.
    """
    text = normalize_ascii(addresses).str.replace(r"\s*\n\s*", ", ", regex=True)
    text = text.str.replace(
        r"(?i)^(corner|intersection) of |\([^)]*\)", " ", regex=True
    ).str.strip()
    postcode = extract(text, _POSTCODE)["code"]
    text = text.str.replace(_FLAT, "", regex=True)
    leading, trailing = extract(text, _LEADING_NUMBER), extract(text, _TRAILING_NUMBER)
    # Route 9 is a street, and Lindenweg 9 is a house. So is 5 Points Road a street.
    is_whole = _each(
        text.where(leading["rest"].isna() | ~text.str.contains(r"\d\d")).str.partition(",")[0],
        is_street,
    )
    is_trailing = leading["rest"].isna() & _each(trailing["rest"], is_street) & ~is_whole
    is_leading = leading["rest"].notna() & ~(is_whole & ~_each(leading["rest"], is_street))
    rest = (
        leading["rest"].where(is_leading).fillna(trailing["rest"].where(is_trailing)).fillna(text)
    )
    number = to_floats(
        leading["number"].where(is_leading).fillna(trailing["number"].where(is_trailing))
    )
    masked = leading["masked"].str.len().fillna(0).to_numpy()
    is_block = (leading["block"].fillna("") != "").to_numpy() | (masked > 0)
    is_block |= to_floats(leading["last"]) - number == _BLOCK - 1
    number = number * 10**masked + is_block * np.where(masked, 10**masked, _BLOCK) / 2
    parsed = {words: _parse_streets(words, is_street) for words in rest.unique()}
    # The parser may find a number that follows the name of a place.
    later_number = rest.map({words: found[0] for words, found in parsed.items()}).to_numpy(float)
    streets = rest.map({words: found[1] for words, found in parsed.items()})
    number = np.where(np.isnan(number), later_number, number)
    return pd.DataFrame(
        {"number": number, "is_block": is_block, "streets": streets, "postcode": postcode}
    )


def _each(texts: pd.Series, test: Callable[[str], bool]) -> pd.Series:
    return texts.isin(list(filter(test, texts.dropna().unique())))


def _parse_streets(words: str, is_street: Callable[[str], bool]) -> tuple[float, tuple[str, ...]]:
    """Return any house number in some words, and their streets without the town or the flat."""
    if is_street(line := words.partition(",")[0].strip()):
        return np.nan, (line,)
    inner = re.search(r"(?:,|\s-)\s*(\d{1,5}) ([^,]*[^\W\d]{2}[^,]*)", words)
    if inner and is_street(street := _street_in(inner[2], is_street)):
        return float(inner[1]), (street,)
    if len(parts := list(filter(None, _BETWEEN_STREETS.split(line)))) > 1:
        return np.nan, tuple(_street_in(part, is_street) for part in parts)
    return np.nan, (_street_in(line, is_street),)


def _street_in(words: str, is_street: Callable[[str], bool]) -> str:
    """Return the street in words such as "Oak St Rear Springfield MA"."""
    if is_street(words):
        return words
    labelled = usaddress.parse(f"100 {words}")
    street = " ".join(word for word, label in labelled if label.startswith("StreetName"))
    # The parser knows only American addresses, so its reading counts only if it drops the end.
    has_type = any(label == "StreetNamePostType" for _, label in labelled)
    return street if words.startswith(street) and (has_type or is_street(street)) else words
