"""Read a file of places that must be reached in time, such as hospitals and high-rises."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading import headers
from pipeline.reading.positions import WGS84, Box
from pipeline.reading.records import FILTERED, ShapeRecords, pick
from pipeline.reading.settings import RiskSource
from pipeline.reading.shapes import shapes_or_points
from pipeline.reading.table import errors_naming_file, open_table

_LIMIT = re.compile(r"(within|limit|target)( (s|sec|secs|seconds))?")
_LIMIT_IN_MINUTES = re.compile(r"(within|limit|target) (min|mins|minutes)")
_SHORTEST_S = 20  # a smaller number in a column with no unit is more likely minutes


def read_risks(source: RiskSource, near: Box | None = None) -> ShapeRecords:
    """Read the risks. A polygon is timed at a point amid it.

    Args:
        source: The file, and the settings for reading it.
        near: The study's extent in degrees, which helps to detect swapped coordinates.

    Returns:
        Points with `row`, a `name` that no other has, and `within_s`, which may be NaN.

    Raises:
        InputError: The file cannot be read, or a row that the filter keeps cannot be used.
    """
    with errors_naming_file(source.path):
        table = open_table(source)
        table.note_encoding(source)
        plain = {column: headers.normalize_header(column) for column in table.columns}
        in_minutes = [column for column in plain if _LIMIT_IN_MINUTES.fullmatch(plain[column])]
        name = pick(table, source.name, "name", list(filter(headers.NAME, table.columns)))
        text = pd.Series(index=table.frame.index, dtype=str)
        within_s, column = pd.Series(np.nan, text.index), None
        if isinstance(source.within_s, float):
            within_s[:] = source.within_s
        else:
            guesses = [column for column in plain if _LIMIT.fullmatch(plain[column])] + in_minutes
            if column := pick(table, source.within_s, "within_s", guesses):
                text = table.text(column)
                within_s[:] = table.amounts(column) * (60 if column in in_minutes else 1)
        has_no_unit = column is not None and " " not in plain[column]
        shapes, chosen = shapes_or_points(table, source, near), table.selected(source)
        faults = {
            "has more cells than the header. Quote any cell that holds a comma": table.overlong(),
            "has no position. Give one, or leave the row out with `where_not`": (
                shapes.isna() | shapes.is_empty
            ),
            f"has a {column} that is no number of seconds. Give one such as 300, or none": (
                text.notna() & ~(within_s > (_SHORTEST_S if has_no_unit else 0))
            ),
        }
        for problem, bad in faults.items():
            if (rows := np.flatnonzero(np.asarray(bad) & chosen)).size:
                raise InputError(f"row {rows[0] + 1} {problem}.")
    row = pd.Series(np.arange(len(text)) + 1, text.index)
    numbered = "Risk " + row.astype(str)
    names = table.names(name).fillna(numbered) if name else numbered
    layer = gpd.GeoDataFrame(
        {"row": row, "name": names, "within_s": within_s},
        geometry=shapes.make_valid().representative_point().to_numpy(),
        crs=WGS84,
    )[chosen]
    repeats = layer["name"].duplicated(keep=False)
    layer["name"] = layer["name"].mask(
        repeats, layer["name"] + " (row " + layer["row"].astype(str) + ")"
    )
    rejected = {} if chosen.all() else {FILTERED: int((~chosen).sum())}
    settings = {key: value for key, value in (("name", name), ("within_s", column)) if value}
    notes = table.notes + table.faults
    if blank := int(layer["within_s"].isna().sum()):
        notes.append(Fact(f"{blank:,} have no `within_s`, and take the first standard's limit"))
    return ShapeRecords(layer, len(chosen), rejected, settings, notes)
