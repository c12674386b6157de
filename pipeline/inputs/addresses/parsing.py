"""Split typed addresses into their parts, and find the street that a typed name means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import usaddress
from rapidfuzz import process
from rapidfuzz.distance import DamerauLevenshtein

from pipeline.arrays import Floats
from pipeline.inputs.cells import extract, normalize_ascii, parse_numbers, slips_allowed, to_floats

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


def _by_form(groups: str) -> dict[str, str]:
    """Return the first of each comma-separated group of spellings, by each of those spellings."""
    return {form: group.split()[0] for group in groups.split(",") for form in group.split()}


_DIRECTIONS = _by_form(
    "n north, s south, e east, w west, ne northeast, nw northwest, se southeast, sw southwest"
)
_TYPES = _by_form(
    "st street str strasse, ave avenue av avn, rd road, dr drive drv, ln lane la, ct court crt,"
    "pl place, blvd boulevard bl blv bd, cir circle circ cr, ter terrace terr, way wy, trl trail,"
    "pkwy parkway pky pkway, hwy highway hy, sq square, pk park, aly alley, xing crossing, loop,"
    "tpke turnpike tpk, expy expressway, fwy freeway, plz plaza, cres crescent, cl close, cv cove,"
    "gdns gardens, row, walk, pike, ext extension, hts heights, pt point, byp bypass"
)
_OTHER_WORDS = _by_form(
    "st saint, ste sainte, mt mount, ft fort, rte route rt, ctr center centre, jr junior, hl hill,"
    "1 first, 2 second, 3 third, 4 fourth, 5 fifth, 6 sixth, 7 seventh, 8 eighth, 9 ninth,"
    "10 tenth, 11 eleventh, 12 twelfth"
)
_FORMS = _DIRECTIONS | _TYPES | _OTHER_WORDS
# The ways of writing a numbered route, among words that `_FORMS` has already shortened.
_ROUTES = {
    "county rd": r"(county|cnty|cty|co) (rd|hwy|rte)|c ?r|cir|c ?h",
    "state hwy": r"(state|st) (rd|hwy|rte)|s ?r|s ?h",
    "us hwy": r"u ?s( hwy| rte)?",
    "interstate": r"interstate( hwy)?|ih?",
    "township rd": r"(township|twp) (rd|hwy)|tr",
    "fm": r"(farm to market|f ?m)( rd)?",
    "hwy": r"rte",
}


class StreetName(NamedTuple):
    """A street's name in standard spelling, such as ("n", "main", "st").

    Attributes:
        direction: The compass point before or after the name, or no text.
        stem: The name itself.
        type: The kind of street, or no text.
    """

    direction: str
    stem: str
    type: str

    @property
    def whole(self) -> str:
        """The name with no spaces, which so does not depend on how it was split."""
        return (self.direction + self.stem + self.type).replace(" ", "")


@lru_cache(maxsize=200_000)
def street_name(text: str) -> StreetName:
    """Split a name into its parts, whatever its case, accents and abbreviations."""
    plain = re.sub(r"(?<=\d)(\s*½|[ -]1/2)(th|nd)?", "half", text.casefold())
    plain = re.sub("[\u0300-\u036f'’]", "", unicodedata.normalize("NFKD", plain))
    plain = re.sub(r"(?<=\w)(strasse|str)\b", " st", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain))
    words = [_FORMS.get(word, word.lstrip("0") or word) for word in re.findall(r"[^\W_]+", plain)]
    words = _with_route_spelt_out(" ".join(words)).split()
    direction = kind = ""
    if len(words) > 2 and words[-1] in _DIRECTIONS:
        direction = words.pop()
    if len(words) > 1 and words[-1] in _TYPES:
        kind = words.pop()
    if len(words) > 1 and words[0] in _DIRECTIONS:
        direction = words.pop(0) + direction
    return StreetName(direction, " ".join(words), kind)


def _with_route_spelt_out(words: str) -> str:
    """Give CR 12, Co Rd 12 and County Road 12 one spelling, and likewise other numbered routes."""
    if not re.search(r"\d|^co\w* rd ", words):
        return words
    for spelling, forms in _ROUTES.items():
        route = re.match(rf"((?:[nsew]|[ns][ew]|old) )??(?:{forms})(?: ?(?=\d)| (?=\w\w?$))", words)
        if route:
            return f"{route[1] or ''}{spelling} {words[route.end() :]}"
    return words


class Candidates(NamedTuple):
    """The streets that a typed name could mean.

    Attributes:
        streets: Their numbers in the index.
        is_exact: Whether the name was one's own, but for case and abbreviations.
    """

    streets: tuple[int, ...]
    is_exact: bool = False


class StreetIndex:
    """The known streets, each with a number.

    Attributes:
        names: Each street's name as the reference first writes it.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names: list[str] = []
        self._parts: list[StreetName] = []
        self._by_whole: dict[str, int] = {}
        self._by_stem: dict[str, list[int]] = defaultdict(list)
        self._by_word: dict[str, set[int]] = defaultdict(set)
        for name in names:
            if (parts := street_name(name)).whole not in self._by_whole:
                self._by_whole[parts.whole] = number = len(self.names)
                self._by_stem[parts.stem.replace(" ", "")].append(number)
                for word in parts.stem.split():
                    self._by_word[word].add(number)
                self.names.append(name)
                self._parts.append(parts)
        self._stems = list(self._by_stem)
        self.find = lru_cache(maxsize=None)(self._find)

    def number_of(self, name: str) -> int:
        """Return the number of a street that the index was made from."""
        return self._by_whole[street_name(name).whole]

    def is_known(self, text: str) -> bool:
        """Return whether some text is a street's name, with or without its type."""
        name = street_name(text)
        return name.whole in self._by_whole or name.stem.replace(" ", "") in self._by_stem

    def _find(self, text: str, any_type: bool = False) -> Candidates:
        """Return the streets that fit a name best.

        A type or a direction may be missing, and a few letters may be wrong. A type may differ
        only with `any_type`, for a crossroads, which the other street then confirms.
        """
        typed = street_name(text)
        if (exact := self._by_whole.get(typed.whole)) is not None:
            return Candidates((exact,), is_exact=True)
        # The last word may belong to the name, as in Acorn Park for Acorn Park Drive.
        readings = [typed, typed._replace(stem=f"{typed.stem} {typed.type}".strip(), type="")]

        def fitting(reading: StreetName, streets: Iterable[int]) -> set[int]:
            return {n for n in streets if _agrees(reading, self._parts[n], any_type)}

        for search in (self._same_stem, self._similar_stem, self._longer_stem):
            found = [(reading, search(reading.stem)) for reading in readings]
            if streets := set().union(*(fitting(*each) for each in found)):
                return Candidates(tuple(sorted(streets)))
            if search == self._same_stem and any(numbers for _, numbers in found):
                break  # Oak Avenue is no slip for Oaks Avenue, in a town that has an Oak Street
        return Candidates(())

    def _same_stem(self, stem: str) -> Iterable[int]:
        return self._by_stem.get(stem.replace(" ", ""), [])

    def _similar_stem(self, stem: str) -> Iterable[int]:
        stem, digits = stem.replace(" ", ""), re.findall(r"\d+", stem)
        # In a short name, one letter is often all that tells two real streets apart.
        slips = slips_allowed(stem) * (len(stem) > 4)
        near = process.extract(
            stem, self._stems, scorer=DamerauLevenshtein.distance, score_cutoff=slips, limit=None
        )
        alike = [other for other, _, _ in near if re.findall(r"\d+", other) == digits]
        return [number for other in alike for number in self._by_stem[other]]

    def _longer_stem(self, stem: str) -> Iterable[int]:
        """Return the streets whose names have these words, as a person's has with a middle name."""
        words = stem.split()
        if len(words) < 2:
            return []
        return set.intersection(*(self._by_word.get(word, set()) for word in words))


def _agrees(typed: StreetName, known: StreetName, any_type: bool) -> bool:
    def is_alike(one: str, other: str) -> bool:
        return one == other or not (one and other)

    return is_alike(typed.direction, known.direction) and (
        any_type or is_alike(typed.type, known.type)
    )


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
