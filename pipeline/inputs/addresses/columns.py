"""Find the columns of a file that give each row's address."""

import re
from collections.abc import Callable

import pandas as pd

from pipeline.inputs import headers
from pipeline.inputs.tables import Table

# Takes addresses, and returns their `lon`, `lat`, the `street` that was matched and the kind of
# `match`, with the same index. Where there is no position, `match` says why.
Locate = Callable[[pd.Series], pd.DataFrame]

# The names of an address's parts with no spaces or marks, in the order in which they are written.
_STREET = r"(st|str|street|road|rd)"
_OF_STREET = r"(stn|st|str|street|road|rd)"  # the National Address Database writes StN_PreDir
_PARTS = {
    "number": rf"({_STREET}|house|addr?|address|civic|building)(no|nr|num|nbr|number)|hausnr"
    r"|hausnummer|huisnummer",
    "pre_modifier": rf"{_OF_STREET}?premod(ifier)?",
    "before": rf"{_OF_STREET}?(pre|prefix)(dir|direction|directional)?|dirpre(fix)?|{_STREET}dir",
    "pre_type": rf"{_OF_STREET}?(pre|prefix)typ(e|abrv)?",
    "separator": rf"{_OF_STREET}pre(typ)?sep(arator)?",
    "street": rf"(full|primary|on)?({_STREET}(name|nam|nm|1)|street)|strasse|straat|rue|voie|calle",
    "type": rf"{_STREET}(pos|post)?(typ|type|suffix|sfx)|(stn)?(pos|post|suf)type?|stype|suffix",
    "after": rf"{_OF_STREET}?(pos|post|suf|suffix)(dir|direction|directional)|dirsuf(fix)?",
    "post_modifier": rf"{_OF_STREET}?(pos|post)mod(ifier)?",
}
# A postal town comes before a municipality, since that is the one that addresses give.
TOWN_HEADERS = (
    r"post(al)?(comm|community|city|town)|msagcomm",
    r"(incident|scene|addr?|address)?(city|town)(name)?|(inc)?muni(cipality)?|locality|ort|ville",
)
POSTCODE_HEADER = r"(incident|scene|addr?|address)?(zip(code|5)?|post(al)?code)|plz"
_CROSS_STREET = rf"(cross|x|intersecting){_STREET}(name|1)?|{_STREET}2"
_NOT_THE_SCENE = headers.HeaderPattern("id ip", "mail owner caller contact billing web station")
_LIKE_AN_ADDRESS = (
    r"^\d+\S*\s+.*[^\W\d]{2}|[^\W\d]{2}.*\s\d+\S?(?:,|$)"
    r"|[^\W\d]\.?\s*(?:&|/|@|(?i:\b(?:and|at)\b))\s*\w"
)


def address_columns(table: Table, given: str | list[str] | None) -> list[str]:
    """Return the columns that make up each row's address, in order, or none.

    Args:
        table: The file's rows.
        given: The setting `address`: a column, some columns, "none", or None to look for them.
    """
    if given is not None:
        names = [given] if isinstance(given, str) else given
        return [] if given == "none" else [table.column(name, "address") for name in names]
    parts, cross = street_parts(table), _called(table, _CROSS_STREET)
    locality = [*_towns(table)[:1], *_called(table, POSTCODE_HEADER)[:1]]
    whole = [
        column
        for column in table.columns
        if (headers.ADDRESS(column) or column == parts.get("street"))
        and column not in cross
        and table.sample(column).dropna().str.contains(_LIKE_AN_ADDRESS).mean() > 0.3
    ]
    if "street" in parts and ("number" in parts or (cross and not whole)):
        return [*parts.values(), *cross[:1], *locality]
    whole.sort(key=lambda column: (_NOT_THE_SCENE(column), table.sample(column).isna().mean()))
    return [whole[0], *cross[:1], *locality] if whole else []


def street_parts(table: Table) -> dict[str, str]:
    """Return the columns for whichever parts of an address a table has, in their order."""
    # Beside a street, as in OpenAddresses, a plain "number" is the house's.
    names = dict(_PARTS)
    if _called(table, "street|rue|calle"):
        names["number"] += "|number|numero"
    return {part: found[0] for part, name in names.items() if (found := _called(table, name))}


def address_text(table: Table, columns: list[str]) -> pd.Series:
    """Return each row's address as one line, or NaN where it has none."""
    cross, postcode = (_called(table, pattern) for pattern in (_CROSS_STREET, POSTCODE_HEADER))
    towns = _towns(table)
    line = pd.Series("", table.frame.index, dtype=str)
    for column in columns:
        part = table.text(column).str.replace(r"\.0$", "", regex=True)
        # A spreadsheet may have grouped a house number's thousands.
        part = part.str.replace("^([0-9]{1,2})[,. \u00a0\u202f]([0-9]{3})$", r"\1\2", regex=True)
        if column in cross:  # it places only a row that has no house number
            part = "& " + part.mask(line.str.contains(r"^\d+[A-Za-z]?\s|[&/]") | (line == ""))
        elif column in postcode or column in towns:
            if "zip" in column.lower():  # a spreadsheet drops the zero of 02138
                part = part.str.replace(r"^(\d{4})$", r"0\1", regex=True)
            part = ", " + part.mask(line == "")
        line = (line + " " + part.fillna("")).str.strip()
    line = line.str.replace(r"\s+", " ", regex=True).str.replace(" ,", ",")
    return line.mask(line == "")


def _towns(table: Table) -> list[str]:
    named = [column for pattern in TOWN_HEADERS for column in _called(table, pattern)]
    return [column for column in named if table.sample(column).notna().any()]


def _called(table: Table, pattern: str) -> list[str]:
    compact = {c: headers.normalize_header(c).replace(" ", "") for c in table.columns}
    return [column for column, name in compact.items() if re.fullmatch(pattern, name)]
