"""Read a file of planned developments and the calls that each is expected to add."""

import re
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.reading.headers import normalize_header
from pipeline.reading.positions import WGS84
from pipeline.reading.records import pick
from pipeline.reading.settings import GrowthSource
from pipeline.reading.shapes import shapes_or_points
from pipeline.reading.table import Table, errors_naming_file, open_table

_USUAL_NAMES = {
    "name": r"(\w+ )?name|development|project",
    "year": r"((first|start|from|opening|completion) )?(year|yr)|from|opens|start",
    "calls": r"((added|extra|new|monthly) )?(calls|incidents)( (a |per )?(m|mo|mon|month))?",
    "residents": r"((added|extra|new) )?(residents|population|people|pop)",
}


class GrowthFile(NamedTuple):
    """The planned developments that were read from a file.

    Attributes:
        layer: A shape in WGS84 for each development, with its `name`, its first `year`, and either
            `calls` (added each month) or `share` (its residents as a share of the city's).
        rows: The number of rows in the file, including those that the filter leaves out.
        notes: What was assumed in reading, for the user.
    """

    layer: gpd.GeoDataFrame
    rows: int
    notes: list[str]


def read_growth(source: GrowthSource) -> GrowthFile:
    """Read planned developments, given as polygons or points.

    Args:
        source: The file, and the settings for reading it.

    Returns:
        The developments that the filter keeps.

    Raises:
        InputError: The file cannot be read, or any row that the filter keeps cannot be used.
    """
    with errors_naming_file(source.path):
        table = open_table(source, "Polygon")
        table.note_encoding(source)
        name = _find_column(table, source, "name")
        year, calls = _read_numbers(table, source, "year"), _read_numbers(table, source, "calls")
        residents = _read_numbers(table, source, "residents", whole=True)
        shapes, chosen = shapes_or_points(table, source), table.selected(source)
        faults = {
            "has more cells than the header. Quote any cell that holds a comma": table.overlong(),
            "has no position": shapes.isna() | shapes.is_empty,
            "has no first year, such as 2030. Give one, or name its column in `year`": ~(
                year.between(1900, 2200) & (year % 1 == 0)
            ),
            "has neither calls a month nor residents of 0 or more. Give one, or name its column "
            "in `calls` or `residents`": ~calls.fillna(residents).between(0, 1e7),
            "gives residents, so set `population` to the city's own, for its rate of calls": (
                calls.isna() & (source.population is None)
            ),
        }
        for problem, bad in faults.items():
            if (rows := np.flatnonzero(np.asarray(bad) & chosen)).size:
                raise InputError(f"row {rows[0] + 1} {problem}.")
        numbered = "Development " + pd.Series(table.frame.index + 1, table.frame.index).astype(str)
        columns = {
            "name": table.names(name).fillna(numbered) if name else numbered,
            "year": year,
            "calls": calls,
        }
        columns["share"] = residents / (source.population or np.nan)
        layer = gpd.GeoDataFrame(columns, geometry=shapes.make_valid().to_numpy(), crs=WGS84)
        kept = layer[chosen].astype({"year": int}).reset_index(drop=True)
        return GrowthFile(kept, len(layer), table.notes + table.faults)


def _find_column(table: Table, source: GrowthSource, key: str) -> str | None:
    guesses = [
        column
        for column in table.columns
        if re.fullmatch(_USUAL_NAMES[key], normalize_header(column))
    ]
    return pick(table, getattr(source, key), key, guesses)


def _read_numbers(table: Table, source: GrowthSource, key: str, whole: bool = False) -> pd.Series:
    """Return the numbers in the column for the setting `key`, or all NaN if there is none."""
    column = _find_column(table, source, key)
    return pd.Series(table.amounts(column, whole) if column else np.nan, table.frame.index)
