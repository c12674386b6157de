"""Incident records: where, when and how many trucks."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.reading import headers
from pipeline.reading.alarms import read_alarms
from pipeline.reading.cells import as_code, parse_numbers
from pipeline.reading.positions import Box, read_positions
from pipeline.reading.records import Records, pick, start_records
from pipeline.reading.responses import read_responses
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table, about, open_table

# Rows that share an id are one incident only if they are this close, so ids may restart.
_SAME_INCIDENT_S = 12 * 3600
_SAME_PLACE_DEGREES = 0.005


def read_incidents(source: IncidentSource, zone: str = "UTC", near: Box | None = None) -> Records:
    """One row an incident, with `time` on the wall clock of `zone` and `units` sent."""
    with about(source.path):
        table = open_table(source)
        positions = read_positions(table, source, near)
        alarms, time_columns = read_alarms(table, source, zone)
        responses, response_columns = read_responses(table, source, alarms, zone)
        chosen = _choose_columns(table, source)
        columns = {"time": alarms.local, "has_clock": alarms.has_clock, **responses}
        columns["units"] = _units(table, chosen["units"])
        for key in ("id", "unit", "kind", "station"):
            blank = pd.Series(index=table.frame.index, dtype=str)
            columns[key] = table.text(name) if (name := chosen[key]) else blank
        records = start_records(table, source, positions, columns)
        del table

        records.reject(records.kept["time"].isna(), "no readable time")
        incident = _incident_numbers(records.kept)
        if incident.duplicated().any():
            place = records.kept[["lon", "lat"]]
            records.kept[["lon", "lat"]] = place.fillna(place.groupby(incident).transform("first"))
        records.reject(records.kept["lon"].isna(), "no position")
        records.require_some("Run `firesite inspect` on the file and check the columns it chose.")
    _fold(records, incident[records.kept.index])
    if (uncounted := records.kept["units"].isna().sum()) and chosen["units"]:
        records.notes.append(f"{uncounted:,} incidents have no count of trucks and count as one")
    records.kept = records.kept.fillna({"units": 1}).drop(columns=["id", "unit"])
    if alarms.marked and zone == "UTC":
        records.notes.append("the times carry a zone and are shown in UTC; set study.timezone")
    found = {
        "time": time_columns[0] if len(time_columns) == 1 else time_columns,
        "date_order": alarms.order,
        **chosen,
        **response_columns,
    }
    records.settings |= {key: value for key, value in found.items() if value and key != "unit"}
    return records


def _choose_columns(table: Table, source: IncidentSource) -> dict[str, str | None]:
    def holds_counts(column: str) -> bool:
        numbers = parse_numbers(table.sample(column).dropna())
        return bool(((numbers >= 0) & (numbers < 100)).sum() > 0.6 * len(numbers))

    def holds_ids(column: str) -> bool:
        """An "event code" that takes a few values is a kind of incident, not its number."""
        cells = table.frame[column].head(3000)
        return bool(cells.nunique() >= len(cells) // 20)

    def named(meaning: headers.Meaning) -> list[str]:
        return [column for column in table.columns if meaning(column)]

    counts = [c for c in named(headers.TRUCK_COUNT) if not headers.NOT_TRUCK_COUNT(c)]
    ids = [c for c in named(headers.NUMBER) if headers.INCIDENT(c) or headers.plain(c) == "id"]
    ids = [c for c in ids if not headers.NOT_INCIDENT_NUMBER(c) and c not in counts]
    ids.sort(key=lambda column: not headers.INCIDENT(column))
    unit = [c for c in table.columns if headers.UNIT_NAME(headers.plain(c).replace(" ", ""))]
    # "Station area" and "first due" say whose ground it was, not who came.
    stations = [c for c in named(headers.STATION) if headers.DEPLOYED_FROM(c)]
    stations += [c for c in table.columns if headers.plain(c) in headers.STATION.parts.split()]
    return {
        "units": pick(table, source.units, "units", list(filter(holds_counts, counts))),
        "id": pick(table, source.id, "id", list(filter(holds_ids, ids))),
        "unit": next(iter(unit), None),
        "kind": pick(table, source.kind, "kind", named(headers.KIND)),
        "station": pick(table, source.station, "station", stations),
    }


def _units(table: Table, column: str | None) -> Floats:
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
    """The same number for rows that share an id and are close in time and place."""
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


def _fold(records: Records, incident: pd.Series) -> None:
    """Make one row of each incident's rows, keeping the response of the first truck to arrive."""
    shared = incident.duplicated(keep=False)
    if not shared.any():
        return
    rows = records.kept[shared].assign(incident=incident[shared])
    groups = rows.groupby("incident")
    start = groups["time"].transform("min")
    rows["response_s"] += (rows["time"] - start).dt.total_seconds()
    rows["time"] = start
    stated, named = groups["units"].agg(["min", "max", "sum"]), groups["unit"].nunique()
    # A count that every row repeats is the incident's own; counts that differ are its parts.
    counted = stated["max"].where(stated["min"] == stated["max"], stated["sum"])
    units = np.fmax(counted, named.where(named > 0)).fillna(groups.size())
    first = rows.sort_values(["response_s", "row"]).drop_duplicates("incident")
    first = first.assign(units=units[first["incident"]].to_numpy()).drop(columns="incident")
    records.kept = pd.concat([records.kept[~shared], first]).sort_index()
    records.notes.append(f"{len(rows):,} rows share ids and make {len(first):,} incidents")
