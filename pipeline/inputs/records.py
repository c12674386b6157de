"""The result of reading a file of points, and the steps that its readers share."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.positions import Positions
from pipeline.inputs.settings import IncidentSource, PointSource
from pipeline.inputs.tables import AID_GIVEN, Table
from pipeline.messages import Note

FILTERED = "left out by the filter"
UNPLANNED = (FILTERED, AID_GIVEN)  # such calls are not planned for, and still keep units busy
_MEANINGS = (
    *(headers.TIME, headers.ARRIVAL, headers.RESPONSE_DURATION, headers.TRAVEL_DURATION),
    *(headers.EN_ROUTE, headers.SECONDS, headers.TRUCK_COUNT, headers.STATION),
    *(
        headers.STATUS,
        headers.COST,
        headers.POSITION,
        *(axis for pair in headers.AXES for axis in pair),
    ),
)
# A date, a time of day, or a pair of coordinates.
_VALUES = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d|\d\.\d{3,}[ ,;]+-?\d+\.\d{3}"


@dataclass
class Records:
    """The rows of a file of points, divided into those kept and those rejected.

    Attributes:
        kept: The usable rows, with `row` (counted from 1 below the header), `lon` and `lat` in
            WGS84 degrees, and the reader's other columns.
        rejected: The other rows, with a `reason` for each.
        settings: What was detected, as the settings that would ask for the same reading.
        rows: The number of rows that were read.
        notes: What was assumed in reading, for the analyst.
        faults: The flaws in the data that may change the plan, which a chief is told of too.
        unused: The columns that look useful but were not used.
        zone_marked: Whether the times stated their time zone.
        states_crs: Whether the file itself says which CRS its positions are in.
        matches: The `row`, `address` and result of `Locate` for each row that was looked up.
    """

    kept: pd.DataFrame
    rejected: pd.DataFrame
    settings: dict[str, Any]
    rows: int
    notes: list[str] = field(default_factory=list)
    faults: list[Note] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    zone_marked: bool = False
    states_crs: bool = False
    matches: pd.DataFrame = field(default_factory=pd.DataFrame)

    def reject(self, bad: Bools | pd.Series, reason: str) -> None:
        """Move the marked rows of `kept` to `rejected`."""
        if np.any(bad):
            leaving = self.kept[bad].assign(reason=reason)
            self.rejected = pd.concat([self.rejected, leaving], ignore_index=True)
            self.kept = self.kept[~bad]

    def dropped(self) -> dict[str, int]:
        """Return the number of rows rejected for each reason."""
        return {
            reason: int(count) for reason, count in self.rejected["reason"].value_counts().items()
        }

    def unplaced_times(self) -> pd.Series:
        """Return the times of the incident rows that were rejected for having no position."""
        return self.rejected.loc[self.rejected["reason"] == "no position", "time"].dropna()

    def require_some(self, advice: str) -> None:
        """Raise InputError with `advice` if no row is left."""
        if self.kept.empty:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped().items())
            raise InputError(f"no row can be used ({counts}). {advice}")


@dataclass(frozen=True)
class ShapeRecords:
    """The usable rows of a file of points or polygons, and what became of the others.

    Attributes:
        layer: The usable rows, with their shapes in WGS84.
        rows: The number of rows that were read.
        rejected: The number of rows left out, by reason.
        settings: What was detected, as the settings that would ask for the same reading.
        notes: What was assumed in reading, for the user.
    """

    layer: gpd.GeoDataFrame
    rows: int
    rejected: dict[str, int]
    settings: dict[str, Any]
    notes: list[str]


def start_records(
    table: Table, source: PointSource, positions: Positions, columns: dict[str, Any]
) -> Records:
    """Return a table's rows as `Records`, rejecting those that are malformed or filtered out."""
    rows = len(table.frame)
    row = np.arange(1, rows + 1) if table.file_rows is None else table.file_rows
    frame = pd.DataFrame({"row": row, "lon": positions.lon, "lat": positions.lat, **columns})
    settings = {**positions.columns, "crs": positions.crs}
    if table.encoding not in (None, "utf-8", "utf-8-sig"):
        settings["encoding"] = table.encoding
    table.note_encoding(source)
    no_rows = frame.iloc[:0].assign(reason=pd.Series(dtype=str))
    records = Records(frame, no_rows, settings, rows, table.notes, table.faults)
    records.states_crs = positions.states_crs
    records.reject(table.overlong(), "more cells than the header")
    for reason in [] if table.left_out is None else table.left_out.dropna().unique():
        records.reject((table.left_out == reason)[records.kept.index], reason)
    is_of_several = isinstance(source, IncidentSource)  # whose reader checks the files together
    records.reject(~table.selected(source, is_of_several)[records.kept.index], FILTERED)
    if positions.matches is not None:
        records.matches = positions.matches.assign(row=row[positions.matches.index])
    return records


def pick(table: Table, given: str | None, key: str, guesses: list[str]) -> str | None:
    """Choose the column for a setting.

    Args:
        table: The table.
        given: The setting's value: a column's name, "none" for no column, or None to guess.
        key: The setting's name, for an error message.
        guesses: The columns that could serve, the best first.

    Returns:
        The column's name, or None if there is none.

    Raises:
        InputError: The setting names a column that the table lacks.
    """
    if given is None:
        return next(iter(guesses), None)
    return None if given == "none" else table.column(given, key)


def unused_columns(table: Table, used: Iterable[object]) -> list[str]:
    """Return the filled columns that look like a time, status, cost, count or position.

    Args:
        table: The file's rows.
        used: The values of the settings that were read, each a column's name or a list of names.
    """
    names = {name for value in used for name in (value if isinstance(value, list) else [value])}
    cells = {c: table.sample(c, 300).dropna() for c in table.columns if c not in names}
    read = [table.sample(name, 300).dropna() for name in names if name in table.columns]
    return [
        column
        for column, filled in cells.items()
        if len(filled)
        and not (column.endswith((".type", ".crs")) or any(map(filled.equals, read)))
        and (
            any(meaning(column) for meaning in _MEANINGS)
            or filled.str.contains(_VALUES).mean() > 0.5
        )
    ]
