"""Read files of stations, candidate sites and points of interest."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.reading import headers
from pipeline.reading.positions import Box, read_positions
from pipeline.reading.records import Records, pick, start_records
from pipeline.reading.settings import PointSource
from pipeline.reading.table import Table, errors_naming_file, open_table

_STATUSES = ["required", "forbidden", "free"]


def read_places(source: PointSource, near: Box | None = None) -> Records:
    """Read a file that has a row for each place.

    Args:
        source: The file, and the settings for reading it.
        near: The extent of the study's other layers in degrees, if known. It helps to detect
            swapped coordinates.

    Returns:
        The places, each with `row`, `lon`, `lat`, `name`, `id`, `station_cost`, `max_trucks` and
        `status`. Values that the file does not give are missing.

    Raises:
        InputError: The file cannot be read, has no usable row, or has an invalid cost or capacity.
    """
    with errors_naming_file(source.path):
        table = open_table(source)
        positions = read_positions(table, source, near)
        labels = [column for column in table.columns if column not in positions.columns.values()]
        stations = [
            column
            for column in labels
            if headers.STATION(column) and "cost" not in headers.normalize_header(column)
        ]
        names = [column for column in labels if headers.NAME(column)]
        codes = [
            column
            for column in labels
            if headers.normalize_header(column) in ("id", "no", "number", "code", "ref")
        ]
        names.sort(
            key=lambda column: (
                column not in stations,
                headers.NOT_A_NAME(column),
                len(headers.normalize_header(column).split()),
            )
        )
        chosen = {
            "name": pick(table, getattr(source, "name", None), "name", names + stations),
            "id": pick(table, getattr(source, "id", None), "id", stations + codes),
        }
        blank = pd.Series(index=table.frame.index, dtype=str)
        columns = {key: table.text(name) if name else blank for key, name in chosen.items()}
        records = start_records(table, source, positions, columns | _model_columns(table))
        records.reject(records.kept["lon"].isna(), "no position")
        records.require_some("Run `firesite inspect --as stations` and check the columns it chose.")
    records.settings |= {key: name for key, name in chosen.items() if name}
    return records


def _model_columns(table: Table) -> dict[str, pd.Series]:
    """Read the optional columns that the model takes for each site: cost, capacity and status."""
    by_name = {
        headers.normalize_header(column).replace(" ", "_"): column for column in table.columns
    }
    columns = {}
    for key in ("station_cost", "max_trucks"):
        columns[key] = pd.Series(np.nan, index=table.frame.index)
        if key in by_name:
            text = table.text(by_name[key])
            columns[key] = pd.Series(table.amounts(by_name[key]))
            if (bad := text.notna() & ~(columns[key] >= 0)).any():
                raise InputError(
                    f"row {bad.idxmax() + 1} has {key} '{text[bad].iloc[0]}'. Give a number of 0 "
                    "or more, or leave it blank."
                )
    columns["status"] = pd.Series(index=table.frame.index, dtype=str)
    if "status" in by_name:
        # A department's own "status" (active, volunteer) is another matter.
        status = table.text(by_name["status"]).str.lower()
        columns["status"] = status.where(status.isin(_STATUSES))
    return columns
