"""Parse the text and numbers in a table's cells, as people and spreadsheets write them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from rapidfuzz.distance import DamerauLevenshtein

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.parallel import thread_map

_BLANKS = [
    *["", "null", "(null)", "<null>", "\\n", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "nat"],
    *["none", "nil", "-", "--", "–", "—", "?", ".", "#value!", "#null!", "k.a.", "无", "없음"],
]
_BLANK_CELLS = pa.array(_BLANKS, pa.large_string())
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"  # \d takes in other scripts
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CAD|AUD|NZD|CHF|CNY|RMB|JPY|KRW|[SND][EOK]K|kr\.?|元|원"
_MONEY = (
    rf"(?i)^(?P<before>{_CURRENCY})?\s*(?P<sum>\d(?:[\d.,' ]*\d)?)(?:[.,]-)?"
    rf"\s*(?P<after>{_CURRENCY})?$"
)
_COMMA_IN_DOUBT = r"[1-9]\d{0,2},\d{3}"
_ROWS_PER_THREAD = 200_000
_PART = r"\d+(?:[.,]\d+)?"
_DEGREES = (
    rf"^(?P<before>[NSEW]?)\s*(?P<sign>[-+]?)(?P<degrees>{_PART})\s*[°ºD度:\s]?\s*"
    rf"(?:(?P<minutes>{_PART})\s*['′’M分:\s]?\s*)?(?:(?P<seconds>{_PART})\s*(?:[\"”秒]|''|′′)?)?"
    r"\s*(?P<after>[NSEW]?)$"
)


def as_text(values: pd.Series) -> pd.Series:
    """Convert a column to trimmed text.

    Args:
        values: Cells of any type.

    Returns:
        Text with the same index. Blanks and placeholders such as NULL or N/A are missing.
    """
    if pd.api.types.is_float_dtype(values):
        cells = pc.cast(pa.array(values), pa.large_string())
    else:
        cells = pa.array(values.astype(str), pa.large_string())
    # Arrow's own functions, since every reader calls this on many short samples.
    cells = pc.utf8_trim(pc.utf8_trim_whitespace(cells), "\ufeff\u200b")
    # These are a spreadsheet's ways to force text.
    if pc.any(pc.or_(pc.starts_with(cells, '="'), pc.starts_with(cells, "'"))).as_py():
        cells = pc.replace_substring_regex(cells, r'^="(.*)"$', r"\1")
        cells = pc.replace_substring_regex(cells, "^'", "", max_replacements=1)
    is_blank = pc.is_in(pc.utf8_lower(cells), _BLANK_CELLS)
    return pd.Series(pc.if_else(is_blank, None, cells), values.index, str, values.name)


def normalize_ascii(text: pd.Series) -> pd.Series:
    """Replace full-width digits, unusual spaces and typographic dashes with their ASCII forms."""
    if text.dropna().str.isascii().all():
        return text
    text = text.str.replace("º", "°").str.normalize("NFKC")
    return text.str.replace("[−–‐]", "-", regex=True)


def extract(text: pd.Series, pattern: str) -> pd.DataFrame:
    """Extract a pattern's named groups from each cell, many times faster than `str.extract`.

    Args:
        text: The cells.
        pattern: A regular expression in RE2's syntax, in which every group that captures is named.

    Returns:
        A column for each group, with the index of `text`. A cell that does not match gives NaN, and
        a group that takes no part in a match gives "".
    """
    cells = pa.chunked_array(pa.array(text, pa.large_string()))
    parts = [
        cells.slice(start, _ROWS_PER_THREAD) for start in range(0, len(text) + 1, _ROWS_PER_THREAD)
    ]
    matched = thread_map(lambda part: pc.extract_regex(part.combine_chunks(), pattern), parts)
    matches = pa.chunked_array(matched)
    groups = {part.name: pc.struct_field(matches, part.name) for part in matches.type}
    return pa.table(groups).to_pandas().set_axis(text.index)


def to_floats(text: pd.Series) -> Floats:
    """Parse plain decimal numbers, shape (cells,). Anything else becomes NaN."""
    cells = pa.array(text, pa.large_string())
    numbers = pc.if_else(pc.match_substring_regex(cells, f"^{_NUMBER}$"), cells, None)
    values = np.array(pc.cast(numbers, pa.float64()).to_numpy(zero_copy_only=False))
    return np.where(np.isfinite(values), values, np.nan)


def decimal_mark(text: pd.Series) -> str | None:
    """Work out whether some numbers are written with a decimal point or a decimal comma.

    Args:
        text: The cells. Those that are not numbers are ignored.

    Returns:
        "." or ",", or None if no cell shows which, as with 12 or 1,200.
    """
    numbers = text[text.str.fullmatch(r"[-+]?[\d.,]+", na=False)]
    votes = {}
    for mark, other in (".,", ",."):
        grouped = numbers.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
        decimal = numbers.str.contains(rf"[{mark}]\d+$") & ~grouped
        votes[mark] = (decimal | numbers.str.contains(rf"[{other}].*[{other}]")).sum()
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def parse_numbers(text: pd.Series, large: bool = False, mark: str | None = None) -> Floats:
    """Parse numbers that may have either decimal mark and any grouping of thousands.

    An ambiguous cell such as 532,350 is settled by `mark`, or else by the other cells, or else by
    `large`.

    Args:
        text: The cells.
        large: Whether to read an ambiguous mark as grouping thousands, and not as a decimal mark.
        mark: The decimal mark, "." or ",", if it is known.

    Returns:
        The numbers, shape (cells,), with NaN for any cell that is not one.
    """
    plain, is_given = to_floats(text), text.notna().to_numpy()
    if not large and mark != "," and not np.isnan(plain[is_given]).any():
        return plain
    if text[is_given].str.contains(r"[:/]|[A-Za-z]{2}").all():  # times or words, and no number
        return plain
    text = normalize_ascii(text)
    for _ in range(2):
        text = text.str.replace(r"(\d)[ '’](\d{3})", r"\1\2", regex=True)
    mark = mark or decimal_mark(text)
    for group, other in (".,", ",."):
        grouped = text.str.fullmatch(
            rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{other}]\d*)?", na=False
        )
        if not (mark == other or (mark is None and large)):
            grouped &= text.str.contains("[.,].*[.,]", na=False)
        text = text.mask(grouped, text.str.replace(group, ""))
    return to_floats(text.str.replace(",", "."))


def parse_amounts(text: pd.Series, mark: str | None = None) -> Floats:
    """Parse numbers that could be of any size, such as costs, without guessing what 1,200 means.

    Args:
        text: The cells.
        mark: The decimal mark, "." or ",", if it is known.

    Returns:
        The numbers, shape (cells,), with NaN for any cell that is not one.

    Raises:
        InputError: A cell is like 1,200, and neither `mark` nor the other cells settle it.
    """
    mark = mark or decimal_mark(text)
    doubtful = text.str.fullmatch(_COMMA_IN_DOUBT, na=False)
    if mark is None and doubtful.any():
        raise InputError(
            f"in row {doubtful.argmax() + 1}, '{text[doubtful].iloc[0]}' could have a decimal "
            "comma or a thousands mark. Write it with neither, or with a decimal point."
        )
    return parse_numbers(text, mark=mark)


def check_decimal_mark(text: pd.Series, mark: str | None, column: str) -> None:
    """Ask what a cell such as 1,200 means, unless the decimal `mark` is known.

    Raises:
        AmbiguousInputError: The column has such a cell.
    """
    is_doubtful = text.str.fullmatch(_COMMA_IN_DOUBT, na=False).to_numpy()
    if mark or not is_doubtful.any():
        return
    readings = []
    for possible, meaning in ((".", "the comma groups thousands"), (",", "it is a decimal comma")):
        numbers = parse_numbers(text, mark=possible)
        samples = [
            f"{text.iloc[row]} in row {row + 1} is {numbers[row]:g}"
            for row in np.flatnonzero(is_doubtful)[:3]
        ]
        leads_to = {f"total of {column}": f"{np.nansum(numbers):.10g}"}
        readings.append(Reading(meaning, {"decimal_mark": possible}, samples, leads_to))
    asks = f"Has '{text[is_doubtful].iloc[0]}' in {column} a thousands mark or a decimal comma?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings))


def without_currency(text: pd.Series) -> pd.Series:
    """Remove the currency from sums such as $1,200, 950 € or CHF 80.-, if all have the same one."""
    parts = extract(normalize_ascii(text), _MONEY)
    if (signs := (parts["before"] + parts["after"]).str.upper()).replace("", None).nunique() > 1:
        one, other = signs[signs > ""].unique()[:2]
        raise InputError(f"the sums are in both {one} and {other}. Give them in one currency.")
    # No dollar or pound sum has a decimal comma, so $1,200 is not in doubt.
    grouped = signs.isin(["$", "US$", "USD", "£", "GBP", "¥"]) & parts["sum"].str.fullmatch(
        r"\d{1,3}(,\d{3})+(\.\d+)?"
    )
    return parts["sum"].mask(grouped, parts["sum"].str.replace(",", "")).fillna(text)


def parse_coordinates(text: pd.Series, large: bool = False) -> Floats:
    """Parse coordinates: plain numbers, or degrees, minutes and seconds with a sign or N/S/E/W.

    Set `large` for projected coordinates, in which 532,350 has a thousands mark.
    """
    if not large and text.str.contains(",", regex=False).any():
        # No angle has a thousands mark, whatever a neighbouring cell suggests.
        text = text.str.replace(r"^([-+]?\d{1,3}),(\d+)$", r"\1.\2", regex=True)
    values = parse_numbers(text, large)
    if (unparsed := np.isnan(values) & text.notna().to_numpy()).any():
        # A spreadsheet's accounting format writes a minus as brackets, or after the number.
        signed = text[unparsed].str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", regex=True)
        values[unparsed] = parse_numbers(signed, large)
    unparsed = np.isnan(values) & text.notna().to_numpy()
    if unparsed.any():
        parts = extract(normalize_ascii(text[unparsed]).str.upper(), _DEGREES)
        degrees, minutes, seconds = (
            parse_numbers(parts[name]) for name in ("degrees", "minutes", "seconds")
        )
        size = degrees + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
        negative = (parts["sign"] == "-") | (parts["before"] + parts["after"]).isin(["S", "W"])
        impossible = (minutes >= 60) | (seconds > 60) | (degrees > 180)
        values[unparsed] = np.where(impossible, np.nan, np.where(negative, -size, size))
    return values


def one_spelling(labels: pd.Series) -> pd.Series:
    """Give labels that differ only in case, width, spacing or a last dot their commonest form."""
    if labels.isna().all():
        return labels
    spellings = pd.Series(labels.value_counts().index, dtype=str)
    whole = spellings.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    keys = normalize_ascii(whole).str.casefold().str.rstrip(".").str.split().str.join(" ")
    return labels.map(whole.groupby(keys).transform("first").set_axis(spellings)).astype(str)


def as_code(text: pd.Series) -> pd.Series:
    """Normalise ids so that they match between files: '03', '3' and '3.0' all become '3'.

    Args:
        text: The ids, as text.

    Returns:
        The ids in lower case, with the same index.
    """
    return normalize_ascii(text).str.lower().str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)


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
