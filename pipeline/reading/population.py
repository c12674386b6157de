"""Read a file of residents, with the columns by which their service can be compared."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.messages import listed
from pipeline.reading.delimited import OVERFLOW
from pipeline.reading.headers import normalize_header
from pipeline.reading.positions import WGS84, Box
from pipeline.reading.records import FILTERED, ShapeRecords, pick
from pipeline.reading.settings import PopulationSource
from pipeline.reading.shapes import shapes_or_points
from pipeline.reading.table import Table, errors_naming_file, open_table

GROUP_PREFIX = "by:"  # so that a user's column cannot be taken for one of ours
_PEOPLE = re.compile(
    r"((total|tot|usual|all) ?)?(population|pop|people|persons|residents|inhabitants)"
    r"( ?(total|tot|count|est|estimate|\d{2,4}))?|einwohner|habitants|人口|p001 ?0001|b01003 001e"
)
_NOT_A_GROUP = re.compile(
    r"(^|[ a-z])(id|fid|fips|fp|ce)( ?\d\d)?$|\b(code|name|tract|block|shape|area|acres?|length|"
    r"sq ?(mi|km)|hectares?|x|y|lat|lon|lng|latitude|longitude|easting|northing)\b"
    r"|\ba(land|water)\b|^(intpt|a(land|water))"
    r"|^(\w+ )?(hu|households?|(housing|hse) units|dwellings)$"  # counts tell only a tract's size
)
# What service is most often compared by. These come first where a file has too many columns.
_OF_EQUITY = re.compile(
    r"inc(ome)?\b|income|pov|depriv|\bimd|svi|vulnerab|disab|unemp|rent|minorit|white|black|hispanic"
    r"|latino|asian|race|ethnic|\bage|elder|senior|65|child|english|no veh"
)
_MOST_CLASSES, _MOST_COLUMNS = 12, 12
_CENSUS_BLANK = -1e8  # the US census writes a missing estimate as -666666666, or the like


def read_population(source: PopulationSource, near: Box | None = None) -> ShapeRecords:
    """Read residents, given as polygons or points.

    Args:
        source: The file, and the settings for reading it.
        near: The study's extent in degrees, which helps to detect swapped coordinates.

    Returns:
        Rows with `people`, and a column of numbers or text for each of `by`, whose name begins with
        `GROUP_PREFIX`.

    Raises:
        InputError: The file cannot be read, or its number of people cannot be found or used.
    """
    with errors_naming_file(source.path):
        table = open_table(source, "Polygon")
        table.note_encoding(source)
        guesses = [c for c in table.columns if _PEOPLE.fullmatch(normalize_header(c))]
        if source.people is None and len(guesses) > 1:
            raise InputError(
                f"{' and '.join(guesses)} could each be the people. Name one in `people`."
            )
        if (column := pick(table, source.people, "people", guesses)) is None:
            raise InputError(
                "no column looks like a number of people. Name it in `people`. The columns are: "
                f"{', '.join(table.columns[:40])}."
            )
        text, chosen = table.text(column), table.selected(source)
        people = pd.Series(table.amounts(column, whole=True), text.index)
        is_blank = text.isna() | (people < _CENSUS_BLANK)
        if (rows := np.flatnonzero(chosen & ~is_blank & ~people.between(0, 1e8))).size:
            raise InputError(
                f"row {rows[0] + 1} has {column} '{text.iloc[rows[0]]}'. Give a number of 0 or "
                "more, or leave it blank."
            )
        shapes = shapes_or_points(table, source, near)
        faults = {
            "more cells than the header": table.overlong().to_numpy(),
            FILTERED: ~chosen,
            "no position": (shapes.isna() | shapes.is_empty).to_numpy(),
            "no number of people": is_blank.to_numpy(),
        }
        reason = np.select(list(faults.values()), list(faults), "")
        groups = _group_columns(table, source, column)
        columns = {"people": people} | {
            GROUP_PREFIX + name: values for name, values in groups.items()
        }
        layer = gpd.GeoDataFrame(columns, geometry=shapes.make_valid().to_numpy(), crs=WGS84)
        if not (layer := layer[reason == ""])["people"].any():
            raise InputError(f"no row has both a position and people in {column}. Check `people`.")
    rejected = {why: int((reason == why).sum()) for why in faults if why in reason}
    settings = {"people": column, "by": list(groups)}
    return ShapeRecords(layer, len(reason), rejected, settings, table.notes + table.faults)


def _group_columns(table: Table, source: PopulationSource, people: str) -> dict[str, pd.Series]:
    """Return the columns that divide the people into groups, as numbers or else as text."""
    names = [table.column(name, "by") for name in source.by or ()]
    if source.by is None:
        taken = (people, OVERFLOW, source.x, source.y, source.position)
        names = [
            c
            for c in table.columns
            if c not in taken and not _NOT_A_GROUP.search(normalize_header(c))
        ]
    groups = {}
    for name in names:
        text = table.text(name)
        numbers = pd.Series(table.amounts(name), text.index)
        is_numeric = numbers.count() >= 0.8 * text.count()
        values = numbers.mask(numbers < _CENSUS_BLANK) if is_numeric else text
        if source.by or 1 < values.nunique() <= (np.inf if is_numeric else _MOST_CLASSES):
            groups[name] = values
    if source.by or len(groups) <= _MOST_COLUMNS:
        return groups
    ranked = sorted(groups, key=lambda name: not _OF_EQUITY.search(normalize_header(name)))
    table.notes.append(
        f"service is compared by {_MOST_COLUMNS} of the {len(groups)} columns that could serve, "
        f"and not by {listed(ranked[_MOST_COLUMNS:][:40])}. Name the ones that matter in `by`"
    )
    return {name: values for name, values in groups.items() if name in ranked[:_MOST_COLUMNS]}
