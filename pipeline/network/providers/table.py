"""Read travel times from the user's own matrices, such as an ArcGIS or QGIS OD export."""

import logging

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs import headers
from pipeline.inputs.cells import extract, parse_amounts, parse_numbers
from pipeline.inputs.records import pick
from pipeline.inputs.settings import Source
from pipeline.inputs.tables import Table, errors_naming_file, open_table
from pipeline.inputs.text_files import OVERFLOW
from pipeline.network.providers.request import TravelRequest
from pipeline.network.settings import TableColumns

log = logging.getLogger(__name__)
# ArcGIS's OriginID and DestinationID count its own rows from 1, so they are not taken for ids.
_ID_COLUMNS = {
    "site": ("site_id", "site id", "siteid", "site", "origin_id", "origin", "inputid", "from_id"),
    "cell": (
        "cell_id",
        "cell id",
        "cellid",
        "cell",
        "destination_id",
        "destination",
        "targetid",
        "to_id",
    ),
}
_TIME_HEADER = headers.HeaderPattern(
    "min mins sec secs hours", "minute second time duration totalcost"
)
_UNITS_PER_MINUTE = {"seconds": 60, "minutes": 1, "hours": 1 / 60}
_EXPORT_ADVICE = "Make the matrix from the points that `firesite export-points` writes."
# A site's or cell's label, such as S12_0457: its kind, id and check digits. Only the id is needed.
_LABEL = r"(?i)^(?P<kind>[SC]?)(?P<id>\d+)(?:\.0)?(?:_(?P<check>[0-9]{4}))?$"


def minutes(request: TravelRequest) -> pd.DataFrame:
    """Return the travel times in the period's file, which may be a long table or a wide matrix.

    Raises:
        InputError: The file cannot be used. The message names the column, or the first bad row.
    """
    path, columns = str(request.period.path), request.settings.columns
    with errors_naming_file(path):
        table = _long_form(open_table(Source(path=path), "LineString"))
        if OVERFLOW in table.columns:
            _raise_for_first(
                table.text(OVERFLOW).notna(),
                table.text(OVERFLOW),
                "is past the last column. Quote commas.",
            )
        times = pd.DataFrame(
            {
                "site_id": _read_ids(table, columns, "site", request.sites),
                "cell_id": _read_ids(table, columns, "cell", request.cells),
                "minutes": _read_minutes(table, columns),
            }
        )
        pairs = "site " + times["site_id"].astype(str) + ", cell " + times["cell_id"].astype(str)
        _raise_for_first(pairs.duplicated(), pairs, "repeats an earlier pair. Keep one row a pair.")
    usable = times.dropna()
    if absent := len(request.sites) * len(request.cells) - len(usable):
        log.info(f"In {path}, {absent:,} pairs have no time and cannot be used in this period.")
    return usable


def labelled_points(places: gpd.GeoDataFrame, key: str) -> pd.DataFrame:
    """Return the points from which users make their own matrices.

    Args:
        places: The sites or the cells.
        key: Their id column, "site_id" or "cell_id".

    Returns:
        A table of name, the id, and longitude and latitude in WGS84. A name, such as S12_0457 or
        C345_8801, holds the id and the position's check digits.
    """
    ids, points = places[key].reset_index(drop=True), places.centroid.to_crs(4326)
    name = key[0].upper() + ids.astype(str) + "_" + check_digits(places)
    position = {"longitude": points.x.round(7).to_numpy(), "latitude": points.y.round(7).to_numpy()}
    return pd.DataFrame({"name": name, key: ids, **position})


def check_digits(places: gpd.GeoDataFrame) -> pd.Series:
    """Hash each position to four digits, which reveal a matrix made for earlier places."""
    x, y = np.rint(coordinates(places)).astype(np.int64).T
    return pd.Series((x * 7919 + y) % 9973, dtype=str).str.zfill(4)


def _raise_for_first(bad: Bools | pd.Series, values: pd.Series, problem: str) -> None:
    """Raise an InputError that quotes the first bad row, if there is one."""
    if (rows := np.flatnonzero(bad)).size:
        raise InputError(f"row {rows[0] + 1} ('{values.iloc[rows[0]]}') {problem}")


def _long_form(table: Table) -> Table:
    """Reshape a wide matrix, or split ArcGIS's 'S1 - C2' names, to give one row for each pair."""
    kinds = extract(pd.Series(table.columns[1:], dtype=str), _LABEL)["kind"].str.upper()
    if len(kinds) and kinds.isin(["S", "C"]).all():
        down, across = ("cell", "site") if kinds[0] == "S" else ("site", "cell")
        grid = table.frame.rename(columns={table.columns[0]: down})
        return Table(grid.melt(down, var_name=across, value_name="time"))
    for column in table.columns:
        if table.sample(column).str.fullmatch(r"S[\d_]+ - C[\d_]+", na=False).all():
            pair_ids = extract(table.text(column), r"(?P<site_id>\S+) - (?P<cell_id>\S+)")
            return Table(table.frame.assign(**pair_ids))
    return table


def _read_ids(table: Table, columns: TableColumns, kind: str, places: gpd.GeoDataFrame) -> Ints:
    """Return each row's id of a `kind`, "site" or "cell", checked against the study's `places`."""
    with_labels = [
        header
        for header in table.columns
        if table.sample(header).str.fullmatch(rf"{kind[0].upper()}\d+_\d+", na=False).all()
    ]
    with_usual_name = [
        header for name in _ID_COLUMNS[kind] for header in table.columns if header.lower() == name
    ]
    key = f"travel.columns.{kind}"
    if (column := pick(table, getattr(columns, kind), key, with_labels + with_usual_name)) is None:
        raise InputError(
            f"no column of {', '.join(table.columns[:20])} holds the {kind}s. Name it in {key}. "
            f"{_EXPORT_ADVICE}"
        )
    text = table.text(column)
    codes, distinct = pd.factorize(text, use_na_sentinel=False)
    parts = extract(pd.Series(distinct, dtype=str), _LABEL)
    ids = places[f"{kind}_id"].to_numpy()
    rows = pd.Index(ids).get_indexer(parse_numbers(parts["id"]))
    unknown = (rows < 0) | ~parts["kind"].str.lower().isin(["", kind[0]]).to_numpy()
    _raise_for_first(
        unknown[codes],
        text,
        f"is not a {kind} of this study. Times run from site to cell. {_EXPORT_ADVICE}",
    )
    moved = (parts["check"] != "").to_numpy() & (
        parts["check"].to_numpy() != check_digits(places).to_numpy()[rows]
    )
    _raise_for_first(
        moved[codes], text, f"names a {kind} that has moved since the export. {_EXPORT_ADVICE}"
    )
    return np.asarray(ids[rows][codes])


def _read_minutes(table: Table, columns: TableColumns) -> Floats:
    """Return each row's travel time in minutes, or NaN where there is no route."""
    guesses = [column for column in table.columns if _TIME_HEADER(column)]
    if (
        column := pick(
            table, columns.time, "travel.columns.time", guesses if len(guesses) == 1 else []
        )
    ) is None:
        raise InputError(
            f"which of {', '.join(table.columns[:20])} is the travel time? Name it in "
            "travel.columns.time."
        )
    stated = (
        "minutes" if headers.MINUTES(column) else "seconds" if headers.SECONDS(column) else None
    )
    text = table.text(column)
    if (unit := stated if columns.unit == "auto" else columns.unit) is None:
        raise InputError(
            f"column {column} does not say its unit (its median is "
            f"{np.nanmedian(parse_numbers(text)):g}). "
            "Set travel.columns.unit to seconds, minutes or hours."
        )
    values = parse_amounts(text)
    has_time = (text.notna() & ~text.str.lower().isin(["inf", "infinity"])).to_numpy()
    _raise_for_first(
        has_time & ~(values >= 0),
        text,
        "is not a time of 0 or more. Leave it blank if there is no route.",
    )
    return values / _UNITS_PER_MINUTE[unit]
