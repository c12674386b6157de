"""Read incident records: where and when each call was, and which units were sent."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.addresses.columns import Locate
from pipeline.inputs.cells import as_code, one_spelling
from pipeline.inputs.incidents.columns import SAME_INCIDENT_S, SAME_PLACE_DEGREES
from pipeline.inputs.incidents.dispatch_log import DispatchLog, dispatch_log, unit_counts
from pipeline.inputs.incidents.exports import (
    Layout,
    answers_for,
    as_far_as_it_fits,
    check_columns,
    check_new_columns,
    is_of_a_new_system,
    layout_of,
    open_exports,
    settled_keys,
    source_for,
)
from pipeline.inputs.incidents.neris import flatten_neris
from pipeline.inputs.incidents.nfirs import read_as_nfirs
from pipeline.inputs.incidents.piles import unplace_piles
from pipeline.inputs.incidents.rows import read_rows
from pipeline.inputs.positions import Box, DegreesError, in_box, read_positions
from pipeline.inputs.records import UNPLANNED, Records
from pipeline.inputs.settings import IncidentSource
from pipeline.inputs.tables import AID_GIVEN, Table, errors_naming_file
from pipeline.inputs.times import DateOrderError, zone_at
from pipeline.messages import Fact, Note, listed
from pipeline.yaml_files import yaml_line

# Two systems may round a call's time to the minute, or start their clocks a little apart.
_SAME_CALL_S, _SAME_SPOT_DEGREES = 120, 0.003
OVERLAP = "also in another file"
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


def repeated_rows(rows: pd.DataFrame) -> pd.Series:
    """Return whether each row is of an incident that another file gives as fully or more so.

    Two files have the same incident if its id, day and place agree, or else its time and place. Of
    two equal versions the later file's counts, since it may have been corrected.

    Args:
        rows: The rows of all files, with `file` (its position in the list), `incident` (a number
            that no other file uses), `id`, `time`, `has_clock`, `lon` and `lat`.
    """
    details = {name: (name, "first") for name in ("file", "id", "has_clock", "lon", "lat")}
    calls = rows.groupby("incident").agg(**details, time=("time", "min"), size=("time", "size"))
    calls = calls.assign(id=as_code(calls["id"].astype(str))).reset_index()
    # A version with a position beats one without.
    calls["size"] += calls["lon"].notna() * calls["size"].max()
    kept = calls.iloc[:0]
    for _, new in calls.groupby("file"):
        pairs = _same_calls(kept, new)
        is_new_better = pairs["size_new"] >= pairs["size"]
        beaten = [*pairs.loc[is_new_better, "incident"], *pairs.loc[~is_new_better, "incident_new"]]
        kept = pd.concat([kept, new])
        kept = kept[~kept["incident"].isin(beaten)]
    return ~rows["incident"].isin(kept["incident"])


def _same_calls(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Pair each call of `old` with at most one of `new`, whose columns end in _new."""
    margin = pd.Timedelta(seconds=SAME_INCIDENT_S)
    old = old[old["time"].between(new["time"].min() - margin, new["time"].max() + margin)]
    found = []
    for keys, most_s, degrees in (
        (["id"], SAME_INCIDENT_S, SAME_PLACE_DEGREES),
        (["time", "east", "north", "rank"], 0, 0),
        (["minutes"], _SAME_CALL_S, _SAME_SPOT_DEGREES),
    ):
        left, right = (_with_keys(side, keys) for side in (old, new))
        if keys == ["minutes"]:
            left = pd.concat([left.assign(minutes=left["minutes"] + step) for step in (-1, 0, 1)])
        right = right.add_suffix("_new")
        pairs = left.merge(right, left_on=keys, right_on=[f"{key}_new" for key in keys])
        pairs["apart_s"] = (pairs["time"] - pairs["time_new"]).dt.total_seconds().abs()
        apart = np.maximum(*(abs(pairs[axis] - pairs[f"{axis}_new"]) for axis in ("lon", "lat")))
        # A position may have been corrected, or may be missing, where the time leaves no doubt.
        is_sure = (pairs["apart_s"] == 0) & (pairs["has_clock"] | (keys != ["id"]))
        is_near = (
            (apart <= degrees)
            | (is_sure & (keys != ["minutes"]))
            | (apart.isna() & (keys == ["id"]))
        )
        pairs = pairs[(pairs["apart_s"] <= most_s) & is_near].sort_values("apart_s", kind="stable")
        pairs = pairs.drop_duplicates("incident").drop_duplicates("incident_new")
        found.append(pairs)
        old = old[~old["incident"].isin(pairs["incident"])]
        new = new[~new["incident"].isin(pairs["incident_new"])]
    return pd.concat(found)


def _with_keys(calls: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if keys == ["id"]:
        return calls.dropna(subset="id")
    if keys == ["minutes"]:
        step = pd.Timedelta(seconds=_SAME_CALL_S)
        return calls.assign(minutes=(calls["time"] - pd.Timestamp(0)) // step)[calls["has_clock"]]
    calls = calls.assign(east=calls["lon"].round(4), north=calls["lat"].round(4))
    return calls.assign(rank=calls.groupby(keys[:3], dropna=False).cumcount())


@dataclass(frozen=True)
class IncidentFile:
    """Everything that is read from a file of incidents.

    Attributes:
        records: The incidents that the user's filter keeps, and the rows that were rejected.
        log: Every call that has a time and a position, whatever the filter, with its units.
        source: The settings with which the files were read.
        zone: The time zone on whose wall clock the times are.
        settled: The keys under inputs.incidents that would hold later exports to this reading.
    """

    records: Records
    log: DispatchLog
    source: IncidentSource
    zone: str
    settled: Layout


def read_incidents(
    source: IncidentSource, zone: str = "UTC", near: Box | None = None, locate: Locate | None = None
) -> Records:
    """Read the incidents that the filter keeps, with a row for each.

    This returns the `records` of `read_incident_file`, which describes the arguments and result.
    """
    return read_incident_file(source, zone, near, locate).records


def read_incident_file(
    source: IncidentSource,
    zone: str,
    near: Box | None,
    locate: Locate | None = None,
    stations: Floats | None = None,
    may_lack_columns: bool = False,
) -> IncidentFile:
    """Read files that have a row for each incident, each unit sent or each change of status.

    Args:
        source: The files, and the settings for reading them.
        zone: The study's time zone, such as America/New_York, or "auto" for that of the
            positions. Times are given on its wall clock.
        near: The extent of the study's other layers in degrees, if known. It helps to detect
            swapped coordinates.
        locate: Finds the positions of the rows that have only an address.
        stations: The stations' longitudes and latitudes, shape (stations, 2), if they are known.
            A pile of calls at a station's own address has no position.
        may_lack_columns: Whether the file need not have every column that `source` names.

    Returns:
        The incidents and the dispatch log. Each incident has `row`, `lon`, `lat`, `time`,
        `has_clock`, `units` (the number sent) and `kind`, and the `station`, `response_s` and
        `travel_s` of the first unit to arrive.

    Raises:
        InputError: The file cannot be read, is ambiguous, or has no usable row.
    """
    records, zone, settled = _read_files(source, zone, near, locate, may_lack_columns)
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
        unplace_piles(rows, records, source, locate, stations)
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
    return IncidentFile(records, log, source, zone, settled)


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
    source: IncidentSource,
    zone: str,
    near: Box | None,
    locate: Locate | None,
    may_lack_columns: bool,
) -> tuple[Records, str, Layout]:
    """Read each file by its own layout.

    Returns:
        All the rows with their `file`'s number, their time zone, and the keys that were settled.
    """
    tables, sources, standard = dict[str, Table](), dict[str, IncidentSource](), set()
    for name, table in open_exports(source).items():
        with errors_naming_file(name):
            tables[name], sources[name] = read_as_nfirs(*flatten_neris(table, source))
            if sources[name] != source:  # NFIRS and NERIS say themselves what their columns are
                standard.add(name)
    everything = list(tables.values())
    for name, table in tables.items():
        with errors_naming_file(name):
            if name not in standard and not may_lack_columns:
                check_columns(table, everything, source)
            sources[name] = source_for(table, everything, sources[name])
            if may_lack_columns:
                sources[name] = as_far_as_it_fits(table, sources[name])
    if zone == "auto":
        zone = _zone_of_positions(tables, sources, near, locate)
    parts, doubts = dict[str, Records](), dict[str, DateOrderError]()

    def read(name: str, **settings: str | None) -> Records:
        own = sources[name].model_copy(update=settings)
        try:
            return read_rows(tables[name], own, zone, near, locate)
        except DegreesError:
            if len(tables) == 1:
                raise
            return read_rows(tables[name], own.model_copy(update={"crs": None}), zone, near, locate)

    for name in tables:
        with errors_naming_file(name), answers_for(tables[name], everything, source):
            try:
                parts[name] = read(name)
            except DateOrderError as error:
                doubts[name] = error
    # A few days may not show whether the day comes first, but a file with the same columns may.
    for name, doubt in doubts.items():
        alike = [other for other in parts if tables[other].columns == tables[name].columns]
        orders = {parts[other].settings.get("date_order") for other in alike} - {None}
        with errors_naming_file(name), answers_for(tables[name], everything, source):
            if len(orders) != 1:
                raise doubt
            parts[name] = read(name, date_order=orders.pop())
    layouts = {
        name: layout_of(tables[name], parts[name]) for name in tables if name not in standard
    }
    for name, layout in layouts.items():
        if is_of_a_new_system(tables[name], everything, source):
            parts[name].notes.append(
                "the columns are another system's, and had to be guessed. Check them, and settle "
                f"them by adding this to `other_layouts`: {yaml_line(layout)}"
            )
            continue
        with errors_naming_file(name):
            check_new_columns(tables[name], source, sources[name], layout)
    records = _stacked({name: parts[name] for name in tables})
    if records.kept.empty:  # for its message, which lists the values that the filter could name
        with errors_naming_file(name := next(iter(tables))):
            tables[name].selected(sources[name])
    if standard:  # keys for the other files would overrule the standard's own
        return records, zone, {}
    return records, zone, settled_keys(source, [(tables[name], layouts[name]) for name in tables])


def _zone_of_positions(
    tables: dict[str, Table],
    sources: dict[str, IncidentSource],
    near: Box | None,
    locate: Locate | None,
) -> str:
    """Return the time zone in which the calls lie, to judge by a few rows if they are enough."""
    for name, table in tables.items():
        for rows in (table.excerpt(), replace(table, notes=[], faults=[])):
            with suppress(InputError):  # the reading itself says what is wrong
                found = read_positions(rows, sources[name], near, locate)
                is_near = (
                    np.isfinite(found.lon) if near is None else in_box(found.lon, found.lat, near)
                )
                if is_near.any():
                    return zone_at(found.lon[is_near], found.lat[is_near])
    return "UTC"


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
                said = note if is_of_all else _of_file(note, Path(path).name)
                if said not in getattr(whole, key):
                    getattr(whole, key).append(said)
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


def _of_file(note: Note | str, name: str) -> Note | str:
    """Return a note or a fault that says which of several files it is about."""
    if isinstance(note, Note):
        return replace(note, cause=f"in {name}, {note.cause}")
    return type(note)(f"in {name}, {note}")
