"""Read NFIRS, the United States' former reporting system, as its public data release has it.

The release is a folder or zip file of tables. The incidents are in basicincident.txt and their
addresses in incidentaddress.txt. It covers every department, and has no coordinates.
"""

import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.arrays import Bools
from pipeline.errors import InputError, check_limit
from pipeline.inputs import headers
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.cells import as_code, parse_numbers
from pipeline.inputs.settings import IncidentSource, Source
from pipeline.inputs.tables import AID_GIVEN, Table, errors_of_reading, open_table, parse_text
from pipeline.inputs.text_files import open_stream
from pipeline.messages import Fact

INCIDENTS, ADDRESSES = "basicincident", "incidentaddress"
KEY = ["STATE", "FDID", "INC_DATE", "INC_NO", "EXP_NO"]
_DEPARTMENT = ("STATE", "FDID")
_COLUMNS = {
    "time": "ALARM",
    "arrival": "ARRIVAL",
    "clear": "LU_CLEAR",
    "units": "SUP_APP",
    "station": "DEPT_STA",
    "call_type": "INC_TYPE",
    "kind": "PROP_USE",
}
_STREET = ["NUM_MILE", "STREET_PRE", "STREETNAME", "STREETTYPE", "STREETSUF"]
# Mutual, automatic and other aid. Some exports add the meaning, as in "3 - Mutual aid given".
_AID_GIVEN_CODES = r"0*[345]\b"
_BLOCK_BYTES, _LONGEST_LINE = 1 << 24, 1 << 20
_NAME_YOURS = "Name yours, as in `where: {STATE: [PA], FDID: ['02001']}`."


def tables_in(path: Path) -> set[str]:
    """Return the names, in lower case and with no suffix, of a file or of a zip file's members."""
    # A file that cannot be opened gets its message from `open_table`.
    unreadable = (zipfile.BadZipFile, OSError, ValueError, NotImplementedError)
    with suppress(*unreadable), zipfile.ZipFile(path) as archive:
        return {PurePosixPath(name).stem.lower() for name in archive.namelist()}
    return {path.name.lower().partition(".")[0]}


def is_nfirs(table: Table) -> bool:
    """Return whether a table has the columns by which NFIRS knows an incident."""
    return all(table.find(name) for name in KEY[1:])


def open_for_department(source: Source) -> Table:
    """Open a file of incidents. Of an NFIRS table, keep only the department that `where` names.

    Other departments' calls must not keep this one's units busy, as filtered calls otherwise do.

    Raises:
        InputError: The file cannot be read, or `where` does not tell one department from the rest.
    """
    table = _read_published_table(source)
    if table is None:
        if not is_nfirs(table := open_table(source)):
            return table
        table = _without_other_departments(table, source)
    _check_state(table, source)
    return table


def _department_filter(source: Source) -> Source:
    """Return the settings with only those parts of their filter that choose a department."""
    rules = {
        key: {name: v for name, v in (rule or {}).items() if name.upper() in _DEPARTMENT}
        for key, rule in (("where", source.where), ("where_not", source.where_not))
    }
    return source.model_copy(update=rules)


def _is_named(column: str, source: Source) -> bool:
    return column in map(str.upper, source.where or {})


def _without_other_departments(table: Table, source: Source) -> Table:
    is_ours = table.selected(_department_filter(source))
    if is_ours.all():
        return table
    table.notes.append(_others_note(int((~is_ours).sum())))
    return table.take(np.flatnonzero(is_ours))


def _others_note(count: int) -> Fact:
    return Fact(f"{count:,} rows are of other departments, and are not read")


def _read_published_table(source: Source) -> Table | None:
    """Read one department's rows of a table with ^ between its cells, or return None for another.

    The nation's table is far past the size limits, so they apply only to the rows that are kept.
    """
    with errors_of_reading(), open_stream(Path(source.path), source.layer) as stream:
        header = stream.readline(_LONGEST_LINE)
        names = [name.strip('\ufeff" \r\n') for name in header.decode(errors="replace").split("^")]
        if not set(KEY) <= set(map(str.upper, names)) or b"\r" in header.rstrip():
            return None
        lines, file_rows, others = _lines_of_department(stream, names, source)
        if not (lines or others):
            return None
        if not lines:
            raise InputError(
                f"`where` leaves no rows: none of the {others:,} has that STATE and FDID. An FDID "
                "needs quotes, as in `where: {STATE: [PA], FDID: ['02001']}`."
            )
        table = parse_text(header + b"\n".join(lines), source)
    if len(file_rows) == len(table.frame):
        table.file_rows = np.array(file_rows)
    if others:
        table.notes.append(_others_note(others))
    return table


def _lines_of_department(
    stream: IO[bytes], names: list[str], source: Source
) -> tuple[list[bytes], list[int], int]:
    """Return the department's lines, their row numbers, and the number of other lines."""
    has_positions = any(
        looks_like(name)
        for looks_like in (headers.LATITUDE, headers.Y, headers.NORTHING, headers.POSITION)
        for name in names
    )
    # Addresses can be matched in one town only, so a table with no positions is of one department.
    needs_one = isinstance(source, IncidentSource) and not (has_positions or source.join)
    kept, file_rows, rows_read, bytes_kept = list[bytes](), list[int](), 0, 0
    while block := stream.read(_BLOCK_BYTES) + stream.readline(_LONGEST_LINE):
        lines = pc.split_pattern(pa.array([block.rstrip(b"\r\n\x1a")]), b"\n").flatten()
        is_ours, departments = _of_department(lines, names, source)
        if needs_one:
            _check_one_department(departments, source)
        ours = lines.filter(is_ours).to_pylist()
        kept += ours
        file_rows += (rows_read + 1 + np.flatnonzero(is_ours)).tolist()
        rows_read, bytes_kept = rows_read + len(lines), bytes_kept + sum(map(len, ours))
        check_limit("bytes in a file", bytes_kept, f"Read one department alone. {_NAME_YOURS}")
        check_limit("rows in a file", len(kept), f"Read one department alone. {_NAME_YOURS}")
    return kept, file_rows, rows_read - len(kept)


def _of_department(lines: pa.Array, names: list[str], source: Source) -> tuple[Bools, Table]:
    """Return whether `where` keeps each line, and the STATE and FDID of the departments kept."""
    places = [list(map(str.upper, names)).index(column) for column in _DEPARTMENT]
    cells = pc.split_pattern(lines, b"^", max_splits=max(places) + 1)
    has_cells = pc.greater(pc.list_value_length(cells), max(places))
    cells = cells.filter(has_cells)
    pairs = pc.binary_join_element_wise(*(pc.list_element(cells, at) for at in places), b"^")
    pairs = pairs.dictionary_encode()
    distinct = [
        pair.decode("latin-1").replace('"', "").split("^") for pair in pairs.dictionary.to_pylist()
    ]
    departments = Table(pd.DataFrame(distinct, columns=list(_DEPARTMENT), dtype=str))
    is_wanted = departments.selected(_department_filter(source), may_be_none=True)
    is_ours = has_cells.to_numpy(zero_copy_only=False)
    is_ours[is_ours] = is_wanted[pairs.indices.to_numpy()]
    return is_ours, departments.take(np.flatnonzero(is_wanted))


def _check_one_department(table: Table, source: Source) -> None:
    if _is_named("FDID", source):
        return
    codes = _text(table, "FDID").dropna()
    names = (_text(table, "STATE").fillna("")[codes.index] + " " + codes).str.strip()
    if (count := names.nunique()) > 1:
        raise InputError(
            f"this NFIRS file has {count:,} departments or more, such as {names.iloc[0]}. "
            f"{_NAME_YOURS}"
        )


def _check_state(table: Table, source: Source) -> None:
    """Ask for the state if several have a department with the FDID, as each numbers its own."""
    if not _is_named("FDID", source) or _is_named("STATE", source):
        return
    state, code = _text(table, "STATE").str.upper(), _text(table, "FDID")
    if not (state.groupby(as_code(code)).nunique() > 1).any():
        return
    readings = [
        Reading(
            f"the department is in {name}",
            {"where": {"STATE": [name], **(source.where or {})}},
            [f"{name} {fdid}" for fdid in codes.unique()[:3]],
            {"rows read": f"{len(codes):,}"},
        )
        for name, codes in code.groupby(state)
    ]
    asks = "Several states have a department with this FDID. Which STATE is yours?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings))


def _text(table: Table, name: str) -> pd.Series:
    column = table.find(name)
    return table.text(column) if column else pd.Series(index=table.frame.index, dtype=str)


def read_as_nfirs(table: Table, source: IncidentSource) -> tuple[Table, IncidentSource]:
    """Return the table and the settings that read it. Any other file's are returned unchanged."""
    if not is_nfirs(table):
        return table, source
    table.frame["nfirs_id"] = as_code(_text(table, "FDID")) + " " + as_code(_text(table, "INC_NO"))
    is_aid = _text(table, "AID").str.match(_AID_GIVEN_CODES, na=False)
    is_exposure = parse_numbers(_text(table, "EXP_NO")) > 0
    reasons = pd.Series(AID_GIVEN, table.frame.index).where(is_aid)
    table.left_out = reasons.mask(is_exposure, "a further exposure of one fire")
    detected = {key: table.find(name) for key, name in _COLUMNS.items()} | {"id": "nfirs_id"}
    if table.find("STREETNAME"):
        _check_one_department(table, source)
        table.frame["nfirs_address"] = _addresses(table)
        detected["address"] = "nfirs_address"
    table.notes.append(Fact("the file is read as NFIRS, with its suppression apparatus as trucks"))
    unset = {key: value for key, value in detected.items() if getattr(source, key) is None}
    if source.date_order == "auto":
        unset["date_order"] = "mdy"
    return table, source.model_copy(update=unset)


def _addresses(table: Table) -> pd.Series:
    street = pd.Series("", table.frame.index)
    for name in _STREET:
        street = (street + " " + _text(table, name).fillna("")).str.strip()
    crossing = (" & " + _text(table, "X_STREET")).where(_text(table, "NUM_MILE").isna())
    town, postcode = ", " + _text(table, "CITY"), ", " + _text(table, "ZIP5").str.zfill(5)
    return street + crossing.fillna("") + town.fillna("") + postcode.fillna("")
