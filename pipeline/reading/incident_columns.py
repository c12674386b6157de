"""Choose the columns that label and count a file's incidents and units, by name and by value."""

import numpy as np
import pandas as pd

from pipeline.messages import Fact
from pipeline.reading import headers
from pipeline.reading.cells import parse_numbers
from pipeline.reading.records import pick
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table

# Rows that share an id are one incident only if they are this close, so ids may restart.
SAME_INCIDENT_S = 12 * 3600
SAME_PLACE_DEGREES = 0.005
_MAX_CALL_TYPES = 1000
_MOST_USUAL_TRUCKS = 8
_MAY_BE_PEOPLE = headers.HeaderPattern("", "unit unidad einheit dotacion")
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
    units = [c for c in columns if headers.UNIT_NAME(headers.normalize_header(c).replace(" ", ""))]
    units = [column for column in units if source.unit or _holds_one_unit(table, column)]
    # "Station area" and "first due" say whose ground it was, not who came.
    stations = [column for column in named(headers.STATION) if headers.DEPLOYED_FROM(column)]
    stations += [column for column in columns if _is_plain_station(column)]
    call_types = shortest_first(headers.CALL_TYPE) + called("type")
    counts.sort(key=lambda column: bool(headers.STATION(column)))  # "stations with pumps"
    guesses = {
        "units": [] if source.units else _truck_counts(table, counts),
        "id": _incident_ids(
            table, [c for c in columns if c not in counts + units], calls, bool(units)
        ),
        "unit": units,
        "unit_type": shortest_first(headers.UNIT_TYPE) + called("role", "unit role") * bool(units),
        "crew": [column for column in named(headers.CREW) if _holds_counts(table, column)],
        "call_type": [c for c in call_types if table.sample(c).nunique() < _MAX_CALL_TYPES],
        "priority": shortest_first(headers.PRIORITY),
        "kind": named(headers.KIND),
        "station": [column for column in stations if not headers.SECOND_UNIT(column)],
        "second_station": [column for column in stations if headers.SECOND_UNIT(column)],
    }
    for key in ("units", "station"):
        if len(matches := list(dict.fromkeys(guesses[key]))) > 1 and getattr(source, key) is None:
            table.notes.append(
                f"{matches[0]} is taken for `{key}`, though {' and '.join(matches[1:])} would fit "
                "too"
            )
    return {
        key: pick(table, getattr(source, key), key, matches) for key, matches in guesses.items()
    }


def _truck_counts(table: Table, named: list[str]) -> list[str]:
    """Return the columns that count trucks. One that is always twice another counts people."""
    counts = {c: parse_numbers(table.sample(c)) for c in named if _holds_counts(table, c)}

    def counts_people(column: str) -> bool:
        own = counts[column]
        is_a_multiple = any(
            np.mean((own >= 2 * other) & (other > 0)) > 0.9 for other in counts.values()
        )
        is_large = _MAY_BE_PEOPLE(column) and bool(np.nanmedian(own) > _MOST_USUAL_TRUCKS)
        return headers.PEOPLE(column) or is_a_multiple or is_large

    for column in (people := list(filter(counts_people, counts))):
        note = f"{column} looks like a count of people, and not of trucks; set `units` to insist"
        table.notes.append(Fact(note) if len(people) < len(counts) else note)
    return [column for column in counts if column not in people]


def _incident_ids(
    table: Table, columns: list[str], calls: pd.DataFrame, has_units: bool
) -> list[str]:
    """Return the columns that could number the incidents, with those first that fold some rows.

    A real id repeats only with the same place and time. In a file of units, a column that does so
    is an id whatever its name.
    """
    excerpt, calls = table.excerpt(), calls.iloc[table.excerpt_rows].reset_index(drop=True)
    calls["time"] = (calls["time"] - pd.Timestamp(0)).dt.total_seconds()
    limits = pd.Series(
        {"time": SAME_INCIDENT_S, "lon": SAME_PLACE_DEGREES, "lat": SAME_PLACE_DEGREES}
    )
    ranks = {}
    for column in columns:
        is_of_incidents = headers.INCIDENT(column) and headers.NUMBER(column)
        is_named = is_of_incidents or headers.normalize_header(column) == "id"
        is_named &= not headers.NOT_INCIDENT_NUMBER(column)
        if not (is_named or has_units) or headers.TIME(column) or not _holds_ids(table, column):
            continue
        ids = excerpt.text(column)
        repeats = (ids.duplicated() & ids.notna()).to_numpy()
        differs = ((calls - calls.groupby(ids.fillna("")).transform("first")).abs() > limits).any(
            axis=1
        )
        folds = bool(repeats.any() and differs[repeats].mean() <= 0.1)
        if is_named or (folds and repeats.mean() > 0.05 and not headers.ADDRESS(column)):
            ranks[column] = (folds, is_named, is_of_incidents)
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


def _holds_one_unit(table: Table, column: str) -> bool:
    """Return whether a column names one unit in each row.

    That rules out a list of units, and an address's flat number, which is mostly blank.
    """
    cells = table.sample(column)
    if cells.str.contains("[,;]", na=False).mean() > 0.05:
        table.notes.append(
            f"{column} lists several units in a cell, so it is not used; export a row for each unit"
        )
        return False
    return bool(cells.notna().mean() > 0.5)
