"""Read incident records: where and when each call was, and which units were sent."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact, listed
from pipeline.reading.addresses import Locate
from pipeline.reading.cells import as_code, one_spelling
from pipeline.reading.dispatch_log import DispatchLog, dispatch_log, unit_counts
from pipeline.reading.exports import open_exports
from pipeline.reading.incident_columns import SAME_INCIDENT_S, SAME_PLACE_DEGREES
from pipeline.reading.incident_rows import read_rows
from pipeline.reading.neris import flatten_neris
from pipeline.reading.nfirs import read_as_nfirs
from pipeline.reading.overlaps import repeated_rows
from pipeline.reading.positions import Box, DegreesError
from pipeline.reading.records import UNPLANNED, Records
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import AID_GIVEN, Table, errors_naming_file
from pipeline.reading.times import DateOrderError

OVERLAP = "also in another file"
_NOT_COLUMNS = ("path", "layer", "encoding", "crs", "date_order", "timezone", "duration_unit")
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


@dataclass(frozen=True)
class IncidentFile:
    """Everything that is read from a file of incidents.

    Attributes:
        records: The incidents that the user's filter keeps, and the rows that were rejected.
        log: Every call that has a time and a position, whatever the filter, with its units.
    """

    records: Records
    log: DispatchLog


def read_incidents(
    source: IncidentSource, zone: str = "UTC", near: Box | None = None, locate: Locate | None = None
) -> Records:
    """Read the incidents that the filter keeps, with a row for each.

    This returns the `records` of `read_incident_file`, which describes the arguments and result.
    """
    return read_incident_file(source, zone, near, locate).records


def read_incident_file(
    source: IncidentSource, zone: str, near: Box | None, locate: Locate | None = None
) -> IncidentFile:
    """Read files that have a row for each incident, each unit sent or each change of status.

    Args:
        source: The files, and the settings for reading them.
        zone: The study's time zone, such as America/New_York. Times are given on its wall clock.
        near: The extent of the study's other layers in degrees, if known. It helps to detect
            swapped coordinates.
        locate: Finds the positions of the rows that have only an address.

    Returns:
        The incidents and the dispatch log. Each incident has `row`, `lon`, `lat`, `time`,
        `has_clock`, `units` (the number sent) and `kind`, and the `station`, `response_s` and
        `travel_s` of the first unit to arrive.

    Raises:
        InputError: The file cannot be read, is ambiguous, or has no usable row.
    """
    records = _read_files(source, zone, near, locate)
    with errors_naming_file(listed(source.paths)):
        records.reject(records.kept["time"].isna(), "no readable time")
        if len({*records.kept["file"].unique(), *records.rejected["file"].unique()}) > 1:
            _reject_overlaps(records)
        filtered = records.rejected[records.rejected["reason"].isin(UNPLANNED)].dropna(
            subset="time"
        )
        # Those kept come first, so that a call is known by the same row in both tables.
        rows = pd.concat([records.kept, filtered.drop(columns="reason")], ignore_index=True)
        rows["incident"] = _incident_numbers(rows)
        for label in ("call_type", "priority", "unit_type"):
            rows[label] = one_spelling(rows[label])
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
    is_aid = rows["row"].isin(filtered.loc[filtered["reason"] == AID_GIVEN, "row"])
    log = dispatch_log(_with_aid_placed(rows, is_aid).dropna(subset="lon"))
    return IncidentFile(records, log)


def _with_aid_placed(rows: pd.DataFrame, is_aid: pd.Series) -> pd.DataFrame:
    """Put aid given that has no position at its station's previous call, so that it holds a unit.

    Its address is in another town, and so could not be matched.
    """
    if not (is_unplaced := is_aid & rows["lon"].isna()).any():
        return rows
    by_time = rows.sort_values("time", kind="stable")
    places = by_time[["lon", "lat"]]
    previous = places.groupby(by_time["station"]).ffill().fillna(places.ffill().bfill())
    rows = rows.copy()
    rows.loc[is_unplaced, ["lon", "lat"]] = previous
    return rows


def _read_files(
    source: IncidentSource, zone: str, near: Box | None, locate: Locate | None
) -> Records:
    """Read each file by its own columns, and return all the rows with their `file`'s number."""
    exports = {}
    for name, table in open_exports(source).items():
        with errors_naming_file(name):
            exports[name] = read_as_nfirs(*flatten_neris(table, source))
    tables, parts = [table for table, _ in exports.values()], dict[str, Records]()
    doubts: dict[str, DateOrderError] = {}

    def read(name: str, **settings: str | None) -> Records:
        table, own = exports[name]
        with errors_naming_file(name):
            own = _for_one_of(tables, table, own).model_copy(update=settings)
            try:
                return read_rows(table, own, zone, near, locate)
            except DegreesError:
                if len(tables) == 1:
                    raise
                return read_rows(table, own.model_copy(update={"crs": None}), zone, near, locate)

    for name in exports:
        try:
            parts[name] = read(name)
        except DateOrderError as error:
            doubts[name] = error
    # A few days may not show whether the day comes first, but a file with the same columns may.
    for name, doubt in doubts.items():
        alike = [other for other in parts if exports[other][0].columns == exports[name][0].columns]
        if (
            len(orders := {parts[other].settings.get("date_order") for other in alike} - {None})
            != 1
        ):
            raise doubt
        parts[name] = read(name, date_order=orders.pop())
    records = _stacked({name: parts[name] for name in exports})
    if records.kept.empty:  # for its message, which lists the values that the filter could name
        with errors_naming_file(name := next(iter(exports))):
            tables[0].selected(_for_one_of(tables, *exports[name]))
    return records


def _for_one_of(tables: list[Table], table: Table, source: IncidentSource) -> IncidentSource:
    """Return the settings for one file, without those that name only other files' columns."""

    def is_of_others(name: str) -> bool:
        return not table.find(name) and any(other.find(name) for other in tables)

    update: dict[str, object] = {}
    for key, value in source:
        names = [value] if isinstance(value, str) else value if isinstance(value, list) else []
        if key not in (*_NOT_COLUMNS, "not_at") and any(map(is_of_others, names)):
            update |= dict.fromkeys(["x", "y"] if key in ("x", "y") else [key])
    for key in ("where", "where_not"):
        if rules := getattr(source, key):
            update[key] = {name: values for name, values in rules.items() if not is_of_others(name)}
            if not update[key]:
                raise InputError(
                    f"`{key}` names no column of this file, so its calls cannot be chosen as the "
                    f"others' are. Add one of its columns: {', '.join(table.columns)}."
                )
    return source.model_copy(update=update)


def _stacked(parts: dict[str, Records]) -> Records:
    """Return several files' rows as one, numbered on from each file to the next."""
    whole = Records(pd.DataFrame(), pd.DataFrame(), {}, 0)
    tables: dict[str, list[pd.DataFrame]] = {"kept": [], "rejected": [], "matches": []}
    spans, offset = [], 0
    for number, (path, part) in enumerate(parts.items()):
        for key, frames in tables.items():
            if "row" in (rows := getattr(part, key)):
                frames.append(rows.assign(row=rows["row"] + offset, file=number))
        last = int(pd.concat([part.kept["row"], part.rejected["row"]]).max())
        spans.append(f"{Path(path).name} from {offset + 1:,}")
        offset, whole.rows = offset + last, whole.rows + part.rows
        whole.settings |= part.settings
        whole.zone_marked |= part.zone_marked
        whole.unused += [column for column in part.unused if column not in whole.unused]
        for key in ("notes", "faults"):
            for note in getattr(part, key):
                is_of_all = all(note in getattr(other, key) for other in parts.values())
                said = note if is_of_all else type(note)(f"in {Path(path).name}, {note}")
                getattr(whole, key).extend([said] * (said not in getattr(whole, key)))
    for key, frames in tables.items():
        setattr(whole, key, pd.concat(frames, ignore_index=True) if frames else pd.DataFrame())
    if len(parts) > 1:
        whole.notes.append(
            Fact(f"the rows of the {len(parts)} files are numbered on: {listed(spans)}")
        )
    return whole


def _reject_overlaps(records: Records) -> None:
    """Reject the rows of each incident that another file has too, whatever the filter says."""
    is_filtered = records.rejected["reason"].isin(UNPLANNED) & records.rejected["time"].notna()
    rows = pd.concat([records.kept, records.rejected[is_filtered]], ignore_index=True)
    of_one_file = rows.assign(id=rows["file"].astype(str) + " " + as_code(rows["id"]))
    is_repeat = repeated_rows(rows.assign(incident=_incident_numbers(of_one_file))).to_numpy()
    count = len(records.kept)
    records.rejected.loc[records.rejected.index[is_filtered][is_repeat[count:]], "reason"] = OVERLAP
    records.reject(is_repeat[:count], OVERLAP)
    if len(records.matches):
        records.matches = records.matches[~records.matches["row"].isin(rows.loc[is_repeat, "row"])]


def _incident_numbers(rows: pd.DataFrame) -> pd.Series:
    """Number the incidents. Rows with the same id that are close in time and place are one."""
    codes = pd.factorize(as_code(rows["id"]))[0]
    seconds = rows["time"].to_numpy().astype(np.int64)
    order = np.lexsort((seconds, codes))
    codes, place = codes[order], rows[["lon", "lat"]].to_numpy()[order]
    same = (codes[1:] == codes[:-1]) & (codes[1:] >= 0)
    same &= np.diff(seconds[order]) <= SAME_INCIDENT_S
    same &= ~(abs(np.diff(place, axis=0)) > SAME_PLACE_DEGREES).any(axis=1)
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
    records.notes.append(
        Fact(f"{len(rows):,} rows that share their ids were grouped into {len(first):,} calls")
    )
