"""Read NFIRS, the United States' former reporting system, as its public data release has it.

The release is a folder or zip file of tables. The incidents are in basicincident.txt and their
addresses in incidentaddress.txt. It covers every department, and has no coordinates.
"""

import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading.cells import as_code, parse_numbers
from pipeline.reading.settings import IncidentSource, Source
from pipeline.reading.table import Table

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


def of_the_department(table: Table, source: Source) -> Table:
    """Keep the rows of the state and department that `where` names.

    Other departments' calls must not keep this one's units busy, as filtered calls otherwise do.
    """
    where = {key: v for key, v in (source.where or {}).items() if key.upper() in _DEPARTMENT}
    if not where or not is_nfirs(table):
        return table
    ours = table.selected(source.model_copy(update={"where": where, "where_not": None}))
    kept = table.take(np.flatnonzero(ours))
    if not ours.all():
        kept.notes.append(
            Fact(f"{(~ours).sum():,} rows are of other departments, and are not read")
        )
    return kept


def read_as_nfirs(table: Table, source: IncidentSource) -> tuple[Table, IncidentSource]:
    """Return the table and the settings that read it. Any other file's are returned unchanged."""
    if not is_nfirs(table):
        return table, source

    def text(name: str) -> pd.Series:
        column = table.find(name)
        return table.text(column) if column else pd.Series(index=table.frame.index, dtype=str)

    departments = (text("STATE").fillna("") + " " + text("FDID")).str.strip().value_counts()
    if (
        len(departments) > 1
        and table.find("STREETNAME")
        and "FDID" not in map(str.upper, source.where or {})
    ):
        raise InputError(
            f"this NFIRS file has {len(departments):,} departments, such as "
            f"{departments.index[0]}. "
            "Name yours, as in `where: {STATE: [PA], FDID: ['02001']}`."
        )
    table.frame["nfirs_id"] = as_code(text("FDID")) + " " + as_code(text("INC_NO"))
    is_exposure = parse_numbers(text("EXP_NO")) > 0
    table.left_out = pd.Series("a further exposure of one fire", table.frame.index).where(
        is_exposure
    )
    detected = {key: table.find(name) for key, name in _COLUMNS.items()} | {"id": "nfirs_id"}
    if table.find("STREETNAME"):
        street = pd.Series("", table.frame.index)
        for name in _STREET:
            street = (street + " " + text(name).fillna("")).str.strip()
        crossing = (" & " + text("X_STREET")).where(text("NUM_MILE").isna()).fillna("")
        table.frame["nfirs_address"] = street + crossing + (", " + text("ZIP5")).fillna("")
        detected["address"] = "nfirs_address"
    table.notes.append(Fact("the file is read as NFIRS, with its suppression apparatus as trucks"))
    unset = {key: value for key, value in detected.items() if getattr(source, key) is None}
    if source.date_order == "auto":
        unset["date_order"] = "mdy"
    return table, source.model_copy(update=unset)
