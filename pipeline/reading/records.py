"""What every reader of points returns, and the steps that they share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.errors import InputError
from pipeline.reading.positions import Positions
from pipeline.reading.settings import PointSource
from pipeline.reading.table import Table

FILTERED = "left out by the filter"


@dataclass
class Records:
    """Both frames have `row` (counted from 1 below the header), `lon` and `lat`."""

    kept: pd.DataFrame
    rejected: pd.DataFrame  # with a `reason`
    settings: dict[str, Any]  # what was found, as the params that would ask for it
    rows: int
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # notes on what may change the plan
    unused: list[str] = field(default_factory=list)  # columns that look useful
    zone_marked: bool = False

    def reject(self, bad: Bools | pd.Series, reason: str) -> None:
        """Move the marked rows of `kept` to `rejected`."""
        if np.any(bad):
            leaving = self.kept[bad].assign(reason=reason)
            self.rejected = pd.concat([self.rejected, leaving], ignore_index=True)
            self.kept = self.kept[~bad]

    def dropped(self) -> dict[str, int]:
        """How many rows were rejected for each reason."""
        return {
            reason: int(count) for reason, count in self.rejected["reason"].value_counts().items()
        }

    def unplaced_times(self) -> pd.Series:
        """The times of the incident rows that have no position."""
        return self.rejected.loc[self.rejected["reason"] == "no position", "time"].dropna()

    def require_some(self, advice: str) -> None:
        """Raise InputError with `advice` if no row is left."""
        if self.kept.empty:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in self.dropped().items())
            raise InputError(f"no row can be used ({counts}). {advice}")


def start_records(
    table: Table, source: PointSource, positions: Positions, columns: dict[str, Any]
) -> Records:
    """All rows, less those that are malformed or filtered out."""
    rows = len(table.frame)
    row = np.arange(1, rows + 1) if table.file_rows is None else table.file_rows
    frame = pd.DataFrame({"row": row, "lon": positions.lon, "lat": positions.lat, **columns})
    settings = {**positions.columns, "crs": positions.crs}
    if table.encoding not in (None, "utf-8", "utf-8-sig"):
        settings["encoding"] = table.encoding
    table.note_encoding(source)
    no_rows = frame.iloc[:0].assign(reason=pd.Series(dtype=str))
    records = Records(frame, no_rows, settings, rows, table.notes, table.faults)
    records.reject(table.overlong(), "more cells than the header")
    records.reject(~table.selected(source)[records.kept.index], FILTERED)
    return records


def pick(table: Table, given: str | None, key: str, guesses: list[str]) -> str | None:
    """The column that a setting names, else the first guess; the word `none` means no column."""
    if given is None:
        return next(iter(guesses), None)
    return None if given == "none" else table.column(given, key)
