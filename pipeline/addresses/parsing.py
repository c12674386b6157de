"""Split typed addresses into a house number and a street, or into the streets of a crossroads."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import usaddress

from pipeline.addresses.street_names import street_name
from pipeline.arrays import Floats
from pipeline.reading.cells import extract, normalize_ascii, parse_numbers, to_floats

_BLOCK = 100  # a "100 block" has the numbers 100 to 199
_LEADING_NUMBER = (
    r"(?i)^(?P<grid>(?:[nsew]\d+ ?)?[nsew]|)(?P<number>\d{1,6})(?P<masked>x{1,3})?"
    r"(?:\s*-\s*(?P<last>\d+))?"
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
_POSTCODE_BEFORE_TOWN = r"\d[^,]*,\s*(?P<code>\d{5})\s+\D+$"
# In "4 1/2 St NW" the half is the street's, and in "4 1/2 St Paul St" it is the house's.
_HALF_STREET = (
    r"(?i)(\d)[ -]1/2(?:th|nd)?(\s+(?:st|street|ave?|avenue|rd|road)\b\.?\s*"
    r"(?:$|[,&/@]|(?:[nsew]|[ns][ew]|north|south|east|west|and|at)\b))"
)
_NO_TOWN = re.compile(
    r"\b(rear|front|side|basement|bsmt|floor|fl|lobby|garage|upper|lower|upstairs|downstairs|apt"
    r"|unit|suite|ste|bldg|building|near|opposite|behind|lot|unknown|unincorporated|county|usa"
    r"|united states)\b"
)
_STATES = (
    "alabama|alaska|arizona|arkansas|california|colorado|connecticut|delaware|florida|georgia"
    "|hawaii|idaho|illinois|indiana|iowa|kansas|kentucky|louisiana|maine|maryland|mass(achusetts)?"
    "|michigan|minnesota|mississippi|missouri|montana|nebraska|nevada|ohio|oklahoma|oregon"
    "|new (hampshire|jersey|mexico|york)|(north|south) (carolina|dakota)|pennsylvania|rhode island"
    "|tennessee|texas|utah|vermont|(west )?virginia|washington|wisconsin|wyoming"
)
_STATE_CODES = (
    "a[klrz]|c[aot]|d[ce]|fl|ga|hi|i[adln]|k[sy]|la|m[adeinost]|n[cdehjmvy]|o[hkr]|p[ar]|ri|s[cd]"
    "|t[nx]|ut|v[at]|w[aivy]"
)
_GRID_STEP = 10_000_000  # keeps Wisconsin's N150 apart from S150, and both from a plain 150


def parse_addresses(addresses: pd.Series, is_street: Callable[[str], bool]) -> pd.DataFrame:
    """Parse some addresses.

    Args:
        addresses: The text of each.
        is_street: Says whether some words are a known street's name.

    Returns:
        A row for each, with the same index. It has the house `number` (NaN if there is none),
        `is_block` for a number that stands for a whole block, the `streets` as a tuple of one name
        or of a crossroads' several, and any `postcode` and `town`. A number such as 37-01 is 37, as
        it would be if it were a range, and is also given as `joined`, 3701.
    """
    text = normalize_ascii(addresses.str.replace(r"\s*½", " 1/2", regex=True))
    text = text.str.replace(_HALF_STREET, r"\1½\2", regex=True)
    text = text.str.replace(r"\s*\n\s*", ", ", regex=True)
    text = text.str.replace(
        r"(?i)^(corner|intersection) of |\([^)]*\)", " ", regex=True
    ).str.strip()
    postcode = extract(text, _POSTCODE)["code"].fillna(extract(text, _POSTCODE_BEFORE_TOWN)["code"])
    text = text.str.replace(_FLAT, "", regex=True)
    leading, trailing = extract(text, _LEADING_NUMBER), extract(text, _TRAILING_NUMBER)
    # W12 Street has no house number, but N150 Lake Road has.
    grid_street = leading["rest"].where(leading["grid"] != "").str.replace(",.*", "", regex=True)
    leading = leading.mask(grid_street.notna() & ~_each(grid_street, is_street), axis=0)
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
    number += _grid_offset(leading["grid"].where(is_leading))
    rest = rest.str.replace(r"(\d)[ -]1/2\b", r"\1½", regex=True)
    parsed = {words: _parse_streets(words, is_street) for words in rest.unique()}
    # The parser may find a number that follows the name of a place.
    later_number = rest.map({words: found[0] for words, found in parsed.items()}).to_numpy(float)
    streets = rest.map({words: found[1] for words, found in parsed.items()})
    number = np.where(np.isnan(number), later_number, number)
    tails = {words: _after_streets(words, found[1]) for words, found in parsed.items()}
    tail = rest.map(tails).astype(str).mask(is_trailing, text.str.replace("^[^,]*", "", regex=True))
    return pd.DataFrame(
        {
            "number": number,
            "joined": to_floats(
                (leading["number"] + leading["last"].replace("", None)).where(is_leading)
            ),
            "is_block": is_block,
            "streets": streets,
            "postcode": postcodes(postcode),
            "town": town_names(tail),
        }
    )


def house_numbers(text: pd.Series) -> Floats:
    """Parse the ends of ranges, such as 101, Queens's 37-01 or Wisconsin's N101, shape (cells,)."""
    parts = extract(text, r"(?i)^(?P<grid>(?:[nsew]\d+ ?)?[nsew]|)(?P<number>\d+-\d+|\d+)[a-z]?$")
    written = to_floats(parts["number"].str.replace("-", "")) + _grid_offset(parts["grid"])
    return np.where(np.isnan(written), parse_numbers(text), written)


def postcodes(text: pd.Series) -> pd.Series:
    """Return the five digits of each postcode, or NaN for a blank or a placeholder."""
    codes = extract(text, r"^(?P<code>\d{3,5})(?:\.0|-?\d{4})?$")["code"].str.zfill(5)
    return codes.mask(codes.isin(["00000", "99999"]))


def town_names(text: pd.Series) -> pd.Series:
    """Return the town in text such as "Rear, St. Paul, MN 55101", in one spelling, or NaN."""
    return text.map({words: _town_in(words) for words in text.dropna().unique()}).astype(str)


def _town_in(text: str) -> str | None:
    names = []
    for part in re.sub(r"\b\d{5}(-\d{4})?\b", "", text.casefold()).split(","):
        words = re.sub(rf"^\s*(city|town|village) of |\s({_STATE_CODES})\.?\s*$", "", part).strip(
            " ."
        )
        # Three letters are more likely a code than a name.
        if len(words) > 3 and not re.search(r"[\d&/@]", words) and not _NO_TOWN.search(words):
            names.append(words)
    if len(names) > 1 and re.fullmatch(_STATES, names[-1]):
        names.pop()
    return " ".join(filter(None, street_name(names[-1]))) if names else None


def _after_streets(words: str, streets: tuple[str, ...]) -> str:
    """Return what follows an address's last street, which may have the town's own name."""
    end = 0
    for street in streets:
        end = words.find(street, end) + len(street)
    return words[end:]


def _grid_offset(grid: pd.Series) -> Floats:
    steps = grid.str[-1:].str.lower().map({"n": 1, "s": 2, "e": 3, "w": 4})
    return np.asarray(np.nan_to_num(steps.to_numpy(float)) * _GRID_STEP)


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
