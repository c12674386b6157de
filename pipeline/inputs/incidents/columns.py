"""Choose the columns that label and count a file's incidents and units, by name and by value."""

import re

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.inputs import headers
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion, first_cells
from pipeline.inputs.cells import parse_numbers
from pipeline.inputs.records import pick
from pipeline.inputs.settings import IncidentSource
from pipeline.inputs.tables import Table
from pipeline.messages import Fact

# Rows that share an id are one incident only if they are this close, so ids may restart.
SAME_INCIDENT_S = 12 * 3600
SAME_PLACE_DEGREES = 0.005
_MAX_CALL_TYPES = 1000
_MOST_USUAL_TRUCKS = 8
_COUNTING_WORDS = {"num", "number", "no", "nr", "of", "count", "total", "sent", "dispatched"}
_MAY_BE_PEOPLE = headers.HeaderPattern("", "unit unidad einheit dotacion")
_FEWEST_SHARED_CALLS = 5  # that must have several units, to show which columns are the units' own
_URGENCY = (
    r"(?i)(non|not)?[ _-]?(emergen(t|cy)|urgent|priority)( response)?|routine|hot|cold"
    r"|(code|priority) ?\d|(no )?lights (and|&) sirens?"
)
_STATION_FILLER_WORDS = ("number", "no", "num", "nbr", "nr", "id", "code", "name", "fire")


def choose_columns(
    table: Table, source: IncidentSource, calls: pd.DataFrame, taken: set[str]
) -> dict[str, str | None]:
    """Return the column for each setting: the one that the user named, or a guess, or None.

    Args:
        table: The file's rows.
        source: The user's settings.
        calls: Each row's `time`, `lon` and `lat`.
        taken: The columns that have another meaning already.

    Raises:
        AmbiguousInputError: Two columns fit `units` or `station`, and say different things.
    """
    columns = [column for column in table.columns if column not in taken]

    def named(meaning: headers.HeaderPattern) -> list[str]:
        return [column for column in columns if meaning(column)]

    def shortest_first(meaning: headers.HeaderPattern) -> list[str]:
        """Return the matching columns, so ordered that Priority comes before Final Priority."""
        return sorted(
            named(meaning), key=lambda column: len(headers.normalize_header(column).split())
        )

    def called(*names: str) -> list[str]:
        return [column for column in columns if headers.normalize_header(column) in names]

    counts = [c for c in named(headers.TRUCK_COUNT) if not headers.NOT_TRUCK_COUNT(c)]
    units = list(filter(_is_named_as_unit, columns))
    lists = [column for column in units if not source.unit and lists_units(table.sample(column))]
    # An address's flat number is mostly blank.
    units = [c for c in units if c not in lists and table.sample(c).notna().mean() > 0.5]
    unit = pick(table, source.unit, "unit", units)
    # "Station area" and "first due" say whose ground it was, not who came.
    stations = [column for column in named(headers.STATION) if headers.DEPLOYED_FROM(column)]
    second_stations = [column for column in stations if headers.SECOND_UNIT(column)]
    stations = [column for column in stations if column not in second_stations]
    stations += [column for column in columns if _is_plain_station(column)]
    call_types = shortest_first(headers.CALL_TYPE) + called("type")
    urgencies = [
        c for c in call_types + called("response", "response mode") if _is_urgency(table, c)
    ]
    call_types = [column for column in call_types if column not in urgencies]
    ids = [column for column in columns if column not in counts + units + lists]
    guesses = {
        "units": [] if source.units else _truck_counts(table, counts) or ([] if unit else lists),
        "id": [] if source.id else _incident_ids(table, ids, calls, unit is not None),
        "unit": units,
        "unit_type": shortest_first(headers.UNIT_TYPE) + called("role", "unit role") * bool(unit),
        "crew": [column for column in named(headers.CREW) if _holds_counts(table, column)],
        "call_type": [c for c in call_types if table.sample(c).nunique() < _MAX_CALL_TYPES],
        "priority": shortest_first(headers.PRIORITY) + urgencies,
        "kind": named(headers.KIND),
        "station": [] if source.station else _stations(table, stations, calls, unit),
        "second_station": second_stations,
    }
    return {
        key: pick(table, getattr(source, key), key, matches) for key, matches in guesses.items()
    }


def same_calls(table: Table, calls: pd.DataFrame) -> pd.Series:
    """Number the table's `excerpt_rows`, alike where they have one `time`, `lon` and `lat`."""
    rows = calls.iloc[table.excerpt_rows].reset_index(drop=True)
    return rows.groupby(["time", "lon", "lat"], dropna=False).ngroup()


def varies_within_calls(cells: pd.Series, calls: pd.Series) -> bool:
    """Return whether a column is each unit's own, and not repeated on all of a call's rows."""
    is_shared = calls.duplicated(keep=False)
    if is_shared.mean() < 0.05:
        return False
    return bool((cells[is_shared].groupby(calls[is_shared]).nunique() > 1).mean() > 0.1)


def lists_units(cells: pd.Series) -> bool:
    """Return whether some cells name several units, as "E1, L2" does."""
    return bool(cells.str.contains(r"[^\d\s].*[,;]|[,;].*[^\d\s]", na=False).mean() > 0.05)


def _is_named_as_unit(column: str) -> bool:
    """Return whether a header says "unit", perhaps after its table's name, as in Fact__Unit_ID."""
    return headers.UNIT_NAME(headers.normalize_header(re.split("__", column)[-1]).replace(" ", ""))


def _is_urgency(table: Table, column: str) -> bool:
    """Return whether a column's values say how urgent a call was, and not what it was."""
    cells = table.sample(column).dropna()
    return bool(len(cells) and cells.str.fullmatch(_URGENCY).mean() > 0.8)


def _stations(table: Table, named: list[str], calls: pd.DataFrame, unit: str | None) -> list[str]:
    """Return the column that says which station each row's unit came from, if one does."""
    excerpt, numbers = table.excerpt(), same_calls(table, calls)
    cells = {column: excerpt.text(column) for column in named}
    if own := [column for column in named if varies_within_calls(cells[column], numbers)]:
        named = own
    elif unit and (excerpt.text(unit).groupby(numbers).nunique() > 1).sum() >= _FEWEST_SHARED_CALLS:
        homes = [c for c in named if _agreement(excerpt.text(unit), cells[c]) >= 0.8]
        for column in named if not homes else []:
            table.notes.append(Fact(f"{column} is the call's station, and not each unit's own"))
        named = homes
    fullest = max((cells[column].count() for column in named), default=0)
    named = [column for column in named if 2 * cells[column].count() >= fullest]
    named = [column for column in named if headers.DEPLOYED_FROM(column)] or named
    # A station's name and its code say the same.
    if others := [c for c in named[1:] if _agreement(cells[named[0]], cells[c]) < 0.9]:
        readings = [
            Reading(
                f"it is {column}",
                {"station": column},
                first_cells(cells[column]),
                {
                    "stations": f"{cells[column].nunique():,}",
                    "busiest": ", ".join(cells[column].value_counts().index[:3]),
                },
            )
            for column in (named[0], *others)
        ]
        asks = "Which column names the station that the unit came from?"
        raise AmbiguousInputError(ReadingQuestion(asks, readings))
    return named


def _agreement(given: pd.Series, other: pd.Series) -> float:
    """Return the share of rows in which `other` has its usual value for that of `given`."""
    pairs = pd.DataFrame({"given": given, "other": other}).value_counts()
    return float(pairs.groupby("given").max().sum() / pairs.sum()) if len(pairs) else 1


def _truck_counts(table: Table, named: list[str]) -> list[str]:
    """Return the columns that count trucks, and not people, minutes or stations."""
    counts = {c: parse_numbers(table.sample(c)) for c in named if _holds_counts(table, c)}
    counts = {c: numbers for c, numbers in counts.items() if not _is_a_measure(c, numbers)}

    def counts_people(column: str) -> bool:
        own = counts[column]
        is_a_multiple = any(
            np.mean((own >= 2 * other) & (other > 0)) > 0.9 for other in counts.values()
        )
        is_large = bool(
            np.nanmedian(own) > _MOST_USUAL_TRUCKS * (1 if _MAY_BE_PEOPLE(column) else 2)
        )
        return headers.PEOPLE(column) or is_a_multiple or is_large

    for column in (people := list(filter(counts_people, counts))):
        note = (
            f"{column} looks like a count of people or a unit's number, and not a count of trucks; "
            "set `units` to it, or to none"
        )
        table.notes.append(Fact(note) if len(people) < len(counts) else note)
    left = [column for column in counts if column not in people]
    left = [column for column in left if not headers.STATION(column)] or left
    whole = sum(np.nan_to_num(counts[column]) for column in left)
    # A total is as large as its parts together.
    totals = [c for c in left if len(left) > 2 and np.mean(2 * counts[c] == whole) > 0.9]
    left = totals[:1] or left
    trucks = {column: np.where(counts[column] > 0, counts[column], 1) for column in left}
    if others := [c for c in left[1:] if np.mean(trucks[c] != trucks[left[0]]) > 0.02]:
        readings = [
            Reading(
                f"it is {column}",
                {"units": column},
                first_cells(table.sample(column), 8),
                {"trucks a row": f"{trucks[column].mean():.2f}"},
            )
            for column in (left[0], *others)
        ]
        raise AmbiguousInputError(ReadingQuestion("Which column counts the trucks sent?", readings))
    return left


def _is_a_measure(column: str, numbers: Floats) -> bool:
    """Return whether a column named after trucks holds their minutes or miles, or only zeros."""
    is_a_time = headers.MINUTES(column) or headers.SECONDS(column) or headers.TIME(column)
    if is_a_time or not (numbers > 0).any():
        return True
    says_more = len(set(headers.normalize_header(column).split()) - _COUNTING_WORDS) > 1
    return says_more and bool(np.mean(numbers[numbers > 0] % 1 > 0) > 0.5)


def _incident_ids(
    table: Table, columns: list[str], calls: pd.DataFrame, has_units: bool
) -> list[str]:
    """Return the columns that could number the incidents, with those first that fold some rows.

    A real id repeats only with the same place and time. A column that does so is an id whatever its
    name, if the file names units, or if it is a number, or if its repeats are to the second.
    """
    excerpt, calls = table.excerpt(), calls.iloc[table.excerpt_rows].reset_index(drop=True)
    calls["time"] = (calls["time"] - pd.Timestamp(0)).dt.total_seconds()
    limits = pd.Series(
        {"time": SAME_INCIDENT_S, "lon": SAME_PLACE_DEGREES, "lat": SAME_PLACE_DEGREES}
    )
    # With nothing else to go by, a block's number must not make one call of a morning's.
    tight = limits.mask(limits.index == "time", 600)
    shares_moments = bool((calls["time"] % 60).any() and calls.dropna().duplicated().mean() > 0.05)
    ranks = {}
    for column in columns:
        is_of_incidents = headers.INCIDENT(column) and headers.NUMBER(column)
        is_named = is_of_incidents or headers.normalize_header(column) == "id"
        is_named &= not headers.NOT_INCIDENT_NUMBER(column)
        if headers.TIME(column) or not _holds_ids(table, column):
            continue
        may_fold = is_named or has_units or headers.NUMBER(column)
        if not (may_fold or shares_moments):
            continue
        ids = excerpt.text(column)
        repeats = (ids.duplicated() & ids.notna()).to_numpy()
        if not (is_named or (repeats.mean() > 0.05 and not headers.ADDRESS(column))):
            continue
        apart = (calls - calls.groupby(ids.fillna("")).transform("first")).abs()
        differs = (apart > (limits if is_named or has_units else tight)).any(axis=1)
        folds = bool(repeats.any() and differs[repeats].mean() <= 0.1)
        if is_named or folds:
            ranks[column] = (folds, is_named, is_of_incidents, headers.NUMBER(column))
    return sorted(ranks, key=lambda column: ranks[column], reverse=True)


def _is_plain_station(column: str) -> bool:
    """Return whether a header just says "station", as Station, StationNumber or STATION_ID do."""
    words = [
        word
        for word in headers.normalize_header(column).split()
        if word not in _STATION_FILLER_WORDS
    ]
    return len(words) == 1 and (
        words[0] in headers.STATION.parts.split() or words[0].endswith("队站")
    )


def _holds_counts(table: Table, column: str) -> bool:
    numbers = parse_numbers(table.sample(column).dropna())
    return bool(((numbers >= 0) & (numbers < 100)).sum() > 0.6 * len(numbers))


def _holds_ids(table: Table, column: str) -> bool:
    """Return whether a column is varied enough to hold incident numbers.

    An "event code" that takes a few values is a kind of incident, not its number.
    """
    cells = table.frame[column].head(3000)
    return bool(cells.nunique() >= len(cells) // 20)
