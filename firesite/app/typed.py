"""Read the numbers and positions that are typed into the app's forms."""

import re
import unicodedata

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.inputs.cells import parse_numbers, without_currency

_MULTIPLES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6}
# Two columns that are pasted from a spreadsheet have only spaces between years and people.
_YEAR = r"(?:^|[;,\s])((?:19|20|21)\d\d)(?:\s*[:=]\s*|\s+(?=\d))"
_POSITION = r"\(?\s*([-+]?\d+(?:\.\d+)?)\s*[,\s]\s*([-+]?\d+(?:\.\d+)?)\s*\)?"


def typed_number(text: str, label: str) -> float:
    """Return a number such as 4, 3.5, $2,500,000 or 2.5 million.

    Raises:
        InputError: It is none. The message names the field by its `label`.
    """
    digits, multiple = text.strip(), 1.0
    if words := re.fullmatch(rf"(?i)(.*\d)\s*({'|'.join(_MULTIPLES)})", digits):
        digits, multiple = words[1], _MULTIPLES[words[2].lower()]
    cell = without_currency(pd.Series([digits], dtype=str))
    number = parse_numbers(cell, large=multiple == 1)[0] * multiple
    if not np.isfinite(number):
        raise InputError(f"“{label}” needs a number, and not “{text[:40]}”.")
    return round(float(number), 6)


def typed_position(text: str) -> tuple[float, float]:
    """Return the longitude and latitude of text such as "35.78, -78.37", as maps write it.

    Raises:
        InputError: It is no position.
    """
    if match := re.fullmatch(_POSITION, text.strip()):
        lat, lon = float(match[1]), float(match[2])
        if abs(lat) <= 90 and abs(lon) <= 360:
            return round((lon + 180) % 360 - 180, 7), round(lat, 7)
    raise InputError(
        f"“{text[:40]}” is no position. Give the latitude and then the longitude, as in "
        "35.7812, -78.3694, or click the map."
    )


def typed_population(text: str) -> dict[int, float]:
    """Return the people in each year, from text such as "2025: 48,000; 2035: 61,000".

    Raises:
        InputError: The text is not empty, and is not such a list.
    """
    before, *pairs = re.split(_YEAR, unicodedata.normalize("NFKC", text))
    if before.strip():
        raise InputError("Give each year and its people, as 2025: 48,000; 2035: 61,000.")
    years, people = pairs[::2], pairs[1::2]
    if len(set(years)) < len(years):
        raise InputError("The population has one year twice.")
    return {
        int(year): typed_number(count.strip(" ;,"), f"The population in {year}")
        for year, count in zip(years, people, strict=True)
    }
