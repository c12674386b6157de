"""Read incident records: where and when each call was, and which units were sent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading import headers
from pipeline.reading.alarms import read_alarms
from pipeline.reading.cells import as_code, parse_numbers
from pipeline.reading.dispatch_log import DispatchLog, dispatch_log, unit_counts
from pipeline.reading.neris import flatten_neris
from pipeline.reading.positions import Box, read_positions
from pipeline.reading.records import FILTERED, Records, pick, start_records
from pipeline.reading.responses import read_responses
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table, errors_naming_file, open_table

# Rows that share an id are one incident only if they are this close, so ids may restart.
_SAME_INCIDENT_S = 12 * 3600
_SAME_PLACE_DEGREES = 0.005
_SAME_POINT_DEGREES = 2e-5
_FIRST_ARRIVAL_COLUMNS = ["station", "response_s", "travel_s"]
_INCIDENT_COLUMNS = [
    "row",
    "lon",
    "lat",
    "time",
    "has_clock",
    "units",
    "kind",
    *_FIRST_ARRIVAL_COLUMNS,
]
_MAX_CALL_TYPES = 1000
_STATION_FILLER_WORDS = ("number", "no", "num", "nbr", "nr", "id", "code", "name", "fire")


@dataclass(frozen=True)
class IncidentFile:
    """Everything that is read from a file of incidents.

    Attributes:
        records: The incidents that the user's filter keeps, and the rows that were rejected.
        log: Every call that has a time and a position, whatever the filter, with its units.
    """

    records: Records
    log: DispatchLog


def read_incidents(source: IncidentSource, zone: str = "UTC", near: Box | None = None) -> Records:
    """Read the incidents that the filter keeps, with a row for each.

    This returns the `records` of `read_incident_file`, which describes the arguments and result.
    """
    return read_incident_file(source, zone, near).records


def read_incident_file(source: IncidentSource, zone: str, near: Box | None) -> IncidentFile:
    """Read a file that has a row for each incident, or a row for each unit sent.

    Args:
        source: The file, and the settings for reading it.
        zone: The study's time zone, such as America/New_York. Times are given on its wall clock.
        near: The extent of the study's other layers in degrees, if known. It helps to detect
            swapped coordinates.

    Returns:
        The incidents and the dispatch log. Each incident has `row`, `lon`, `lat`, `time`,
        `has_clock`, `units` (the number sent) and `kind`, and the `station`, `response_s` and
        `travel_s` of the first unit to arrive.

    Raises:
        InputError: The file cannot be read, is ambiguous, or has no usable row.
    """
    with errors_naming_file(source.path):
        records = _read_rows(source, zone, near)
        records.reject(records.kept["time"].isna(), "no readable time")
        filtered = records.rejected[records.rejected["reason"] == FILTERED].dropna(subset="time")
        # Those kept come first, so that a call is known by the same row in both tables.
        rows = pd.concat([records.kept, filtered.drop(columns="reason")], ignore_index=True)
        rows["incident"] = _incident_numbers(rows)
        if rows["incident"].duplicated().any():
            place = rows[["lon", "lat"]]
            rows[["lon", "lat"]] = place.fillna(place.groupby(rows["incident"]).transform("first"))
        records.kept = rows.iloc[: len(records.kept)]
        records.reject(records.kept["lon"].isna(), "no position")
        records.require_some("Run `firesite inspect` on the file and check the columns it chose.")
    _merge_unit_rows(records)
    if (uncounted := records.kept["units"].isna().sum()) and "units" in records.settings:
        records.notes.append(
            Fact(f"{uncounted:,} incidents have no count of trucks and count as one")
        )
    records.kept = records.kept[_INCIDENT_COLUMNS].fillna({"units": 1})
    records.rejected = records.rejected[[*_INCIDENT_COLUMNS, "reason"]]
    log = dispatch_log(rows.dropna(subset="lon"), "dispatch" in records.settings)
    return IncidentFile(records, log)


def _read_rows(source: IncidentSource, zone: str, near: Box | None) -> Records:
    """Parse every row of the file, before rows are grouped into incidents."""
    table, source = flatten_neris(open_table(source), source)
    positions = read_positions(table, source, near)
    for lon, lat in source.not_at or []:
        at_placeholder = np.hypot(positions.lon - lon, positions.lat - lat) < _SAME_POINT_DEGREES
        if not at_placeholder.any():
            table.notes.append(
                f"no row is at [{lon}, {lat}] of `not_at`; the longitude comes first"
            )
        positions.lon[at_placeholder] = positions.lat[at_placeholder] = np.nan
    alarms, time_columns = read_alarms(table, source, zone)
    responses, response_columns = read_responses(table, source, alarms, time_columns, zone)
    chosen = choose_columns(table, source)
    blank = pd.Series(index=table.frame.index, dtype=str)
    labels = {key: table.text(name) if name else blank for key, name in chosen.items()}
    counts = {
        "units": _read_unit_counts(table, chosen["units"]),
        "crew": parse_numbers(labels["crew"]),
    }
    columns = {"time": alarms.local, "has_clock": alarms.has_clock, **responses, **labels, **counts}
    records = start_records(table, source, positions, columns)
    if alarms.marked and zone == "UTC":
        records.notes.append("the times carry a zone and are shown in UTC; set study.timezone")
    detected = {
        "time": time_columns[0] if len(time_columns) == 1 else time_columns,
        "date_order": alarms.order,
        **chosen,
        **response_columns,
    }
    records.settings |= {key: value for key, value in detected.items() if value}
    records.unused, records.zone_marked = unused_columns(table, records.settings), alarms.marked
    return records


def _read_unit_counts(table: Table, column: str | None) -> Floats:
    """Return the number of units that each row says were sent, or NaN where it does not say."""
    if column is None:
        return np.full(len(table.frame), np.nan)
    text = table.text(column)
    units = parse_numbers(text.str.replace(" *[辆台대]$", "", regex=True))
    if np.isfinite(units).sum() < text.notna().sum() / 2:
        raise InputError(
            f"`units`: column {column} holds values such as '{text.dropna().iloc[0]}', not counts. "
            "If the file has one row a unit, remove `units` and name the incident number in `id`."
        )
    return np.where(units > 0, units, np.nan)


def _incident_numbers(rows: pd.DataFrame) -> pd.Series:
    """Number the incidents. Rows with the same id that are close in time and place are one."""
    codes = pd.factorize(as_code(rows["id"]))[0]
    seconds = rows["time"].to_numpy().astype(np.int64)
    order = np.lexsort((seconds, codes))
    codes, place = codes[order], rows[["lon", "lat"]].to_numpy()[order]
    same = (codes[1:] == codes[:-1]) & (codes[1:] >= 0)
    same &= np.diff(seconds[order]) <= _SAME_INCIDENT_S
    same &= ~(abs(np.diff(place, axis=0)) > _SAME_PLACE_DEGREES).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(np.r_[False, ~same])[: len(rows)]
    return pd.Series(numbers, index=rows.index)


def _merge_unit_rows(records: Records) -> None:
    """Reduce `records.kept` to each incident's first row, with the first arrival's response."""
    shared = records.kept["incident"].duplicated(keep=False)
    if not shared.any():
        return
    rows = records.kept[shared]
    start = rows.groupby("incident")["time"].transform("min")
    rows["response_s"] += (rows["time"] - start).dt.total_seconds()
    first = rows.assign(time=start).drop_duplicates("incident")
    first_arrivals = rows.sort_values("response_s", kind="stable").drop_duplicates("incident")
    outcome = first_arrivals.set_index("incident")[_FIRST_ARRIVAL_COLUMNS].assign(
        units=unit_counts(rows)
    )
    first = first.drop(columns=outcome.columns).join(outcome, on="incident")
    records.kept = pd.concat([records.kept[~shared], first]).sort_index()
    records.notes.append(Fact(f"{len(rows):,} rows share ids and make {len(first):,} incidents"))


def choose_columns(table: Table, source: IncidentSource) -> dict[str, str | None]:
    """Return the column for each setting: the one that the user named, or a guess, or None."""

    def named(meaning: headers.HeaderPattern) -> list[str]:
        return [column for column in table.columns if meaning(column)]

    def shortest_first(meaning: headers.HeaderPattern) -> list[str]:
        """Return the matching columns, so ordered that Priority comes before Final Priority."""
        return sorted(
            named(meaning), key=lambda column: len(headers.normalize_header(column).split())
        )

    counts = [
        column for column in named(headers.TRUCK_COUNT) if not headers.NOT_TRUCK_COUNT(column)
    ]
    ids = [
        column
        for column in named(headers.NUMBER)
        if headers.INCIDENT(column) or headers.normalize_header(column) == "id"
    ]
    ids = [
        column for column in ids if not headers.NOT_INCIDENT_NUMBER(column) and column not in counts
    ]
    ids.sort(key=lambda column: not headers.INCIDENT(column))
    units = [
        column
        for column in table.columns
        if headers.UNIT_NAME(headers.normalize_header(column).replace(" ", ""))
    ]
    # "Station area" and "first due" say whose ground it was, not who came.
    stations = [column for column in named(headers.STATION) if headers.DEPLOYED_FROM(column)]
    stations += [column for column in table.columns if _is_plain_station(column)]
    call_types = shortest_first(headers.CALL_TYPE)
    call_types += [column for column in table.columns if headers.normalize_header(column) == "type"]
    counts.sort(key=lambda column: bool(headers.STATION(column)))  # "stations with pumps"
    guesses = {
        "units": [column for column in counts if _holds_counts(table, column)],
        "id": [column for column in ids if _holds_ids(table, column)],
        "unit": [column for column in units if source.unit or _holds_one_unit(table, column)],
        "unit_type": shortest_first(headers.UNIT_TYPE),
        "crew": [column for column in named(headers.CREW) if _holds_counts(table, column)],
        "call_type": [
            column for column in call_types if table.sample(column).nunique() < _MAX_CALL_TYPES
        ],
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


def _is_plain_station(column: str) -> bool:
    """Return whether a header just says "station", as Station, StationNumber or STATION_ID do."""
    words = [
        word
        for word in headers.normalize_header(column).split()
        if word not in _STATION_FILLER_WORDS
    ]
    return len(words) == 1 and words[0] in headers.STATION.parts.split()


def unused_columns(table: Table, settings: dict[str, Any]) -> list[str]:
    """Return the columns that look relevant to the plan but that no setting names."""
    used = {
        name
        for value in settings.values()
        for name in (value if isinstance(value, list) else [value])
    }
    meanings = (
        headers.ARRIVAL,
        headers.RESPONSE_DURATION,
        headers.TRAVEL_DURATION,
        headers.EN_ROUTE,
        headers.TRUCK_COUNT,
        headers.STATION,
        headers.SECONDS,
    )
    return [
        column
        for column in table.columns
        if column not in used and any(meaning(column) for meaning in meanings)
    ]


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
