"""The names by which records and files know units, their types and their stations."""

import re
from functools import cache

import numpy as np
import pandas as pd

from pipeline.inputs.cells import as_code
from pipeline.inputs.incidents.dispatch_log import read_unit_names

POSTED = -1  # the site of a unit that waits on the street
UNTYPED = "truck"  # the type of a unit whose type is not given
_CREW_BY_TYPE_PATTERN = (
    (r"amb|medic|private|ems|als|bls|rtw|救护", 2),
    (r"chief|captain|command|invest", 1),
)
_CODES: dict[str, str] = {}  # each name's `match_code`, which a search asks for thousands of times


def is_engine(unit_type: str) -> bool:
    """Return whether the name of a type of unit suggests an engine."""
    return bool(re.search(r"\beng|pump|pomp", unit_type, re.IGNORECASE))


def is_ladder(unit_type: str) -> bool:
    """Return whether the name of a type of unit suggests a ladder truck."""
    pattern = r"ladder|aerial|tower|quint|turntable|[eé]chelle|^truck"
    return bool(re.search(pattern, unit_type, re.IGNORECASE))


def is_rescue(unit_type: str) -> bool:
    """Return whether the name of a type of unit suggests a rescue squad, and not its officer."""
    return bool(re.search("rescue|squad", unit_type, re.IGNORECASE)) and not is_support(unit_type)


def assumed_crew(unit_type: str, engine_crew: int) -> int:
    """Return 2 for an ambulance, 1 for a chief's car and else `engine_crew`, by the type's name."""
    matches = (
        crew
        for pattern, crew in _CREW_BY_TYPE_PATTERN
        if re.search(pattern, unit_type, re.IGNORECASE)
    )
    return next(matches, engine_crew)


@cache
def is_support(unit_type: str) -> bool:
    """Return whether the name of a type of unit suggests a chief's car or a support van."""
    return bool(
        re.search(
            f"{_CREW_BY_TYPE_PATTERN[1][0]}|support|utility|^other$", unit_type, re.IGNORECASE
        )
    )


def is_ambulance(unit_type: str) -> bool:
    """Return whether the name of a type of unit suggests an ambulance."""
    return bool(re.search(_CREW_BY_TYPE_PATTERN[0][0], unit_type, re.IGNORECASE))


# The words by which a setting can name every type of a class.
UNIT_CLASSES = {
    "engine": is_engine,
    "ladder": is_ladder,
    "rescue": is_rescue,
    "ambulance": is_ambulance,
}


def match_code(text: pd.Series) -> pd.Series:
    """Return each name in a form for matching, whatever its case, outer spaces and leading zeros.

    Missing names stay missing, and the index is kept.
    """
    position, distinct = pd.factorize(text.array)
    names = list(map(str, distinct.tolist()))
    if new := [name for name in names if name not in _CODES]:
        _CODES.update(zip(new, as_code(pd.Series(new, dtype=str).str.strip()), strict=True))
    codes = pd.array([_CODES[name] for name in names], dtype=str)
    return pd.Series(codes.take(position, allow_fill=True), text.index, name=text.name)


def number_in(text: pd.Series) -> pd.Series:
    """Return the number in each name as a `match_code`, such as "7" from E07 or Station #7.

    It is missing where the name has no number, or more than one.
    """
    return as_code(text.astype(str).str.extract(r"^\D*(\d+)\D*$")[0].astype(str))


def station_labels(stations: pd.DataFrame) -> pd.Series:
    """Return a look-up from every label that identifies one station to its site id.

    A label is a station's id, its name, or the number in either, in that order of precedence. One
    that several stations share in the same column is left out, though a station of today's goes
    before a neighbour's or a closed one.

    Args:
        stations: A table with site_id, id and name.

    Returns:
        The site ids, indexed by the `match_code` of each label.
    """
    if (is_other := stations["site_id"] < POSTED).any() and not is_other.all():
        both = pd.concat(map(station_labels, (stations[~is_other], stations[is_other])))
        return both[~both.index.duplicated()]
    labels = [match_code(stations[column]) for column in ("id", "name")]
    labels += [number_in(stations[column]) for column in ("id", "name")]
    unambiguous = [
        stations["site_id"].set_axis(codes)[
            (codes.notna() & ~codes.duplicated(keep=False)).to_numpy()
        ]
        for codes in labels
    ]
    return pd.concat(unambiguous).loc[lambda ids: ~ids.index.duplicated()]


def match_stations(names: pd.Series, labels: pd.Series) -> pd.Series:
    """Return the site id that each station name has in `station_labels`, or NaN if it has none."""
    position, spellings = pd.factorize(names)
    distinct = pd.Series(spellings, dtype=str)
    sites = match_code(distinct).map(labels).fillna(number_in(distinct).map(labels))
    return pd.Series(np.append(sites.to_numpy(float), np.nan)[position], names.index)


def stated_types(sent: pd.DataFrame) -> pd.Series:
    """Return the type of each unit that was sent, with each type spelled one way.

    If the file gives no types, they are read from names such as E12. The readings are used only if
    they cover 80% of the rows and make 10% of them engines. Otherwise every type is NaN.
    """
    if sent["unit_type"].notna().any():
        return sent.groupby(match_code(sent["unit_type"]))["unit_type"].transform("first")
    types = sent["unit"].map(read_unit_names(sent)["type"]).astype(str)
    is_convincing = types.notna().mean() >= 0.8 and (types == "engine").mean() >= 0.1
    return types.fillna("other") if is_convincing else pd.Series(index=sent.index, dtype=str)
