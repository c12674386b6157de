"""Find the street that a typed name means, and never guess between two."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from rapidfuzz import process
from rapidfuzz.distance import DamerauLevenshtein

from pipeline.reading.spelling import slips_allowed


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
