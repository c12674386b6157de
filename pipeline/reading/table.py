"""Open any supported file as a table, with its geometry if it has one."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import python_calamine
import shapely
from pyproj.exceptions import CRSError

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading.ambiguity import AmbiguousInputError
from pipeline.reading.cells import (
    as_text,
    check_decimal_mark,
    decimal_mark,
    parse_amounts,
    parse_numbers,
    without_currency,
)
from pipeline.reading.delimited import OVERFLOW, column_names, find_header, read_delimited
from pipeline.reading.encoding import to_utf8
from pipeline.reading.file_lists import LAYER_SUFFIXES, STREAM_SUFFIXES
from pipeline.reading.headers import is_known_header, normalize_header
from pipeline.reading.layers import Page, choose_layer, read_json_layer, read_layer
from pipeline.reading.packed import SPLIT_ADVICE, check_members, is_gzip, read_gzip
from pipeline.reading.settings import Source
from pipeline.reading.spelling import meant
from pipeline.settings import suggest_choice
from pipeline.size_limits import check_limit

# A reason in `Table.left_out`. Such calls are not planned for, yet they keep units busy.
AID_GIVEN = "aid given to another department"
_EXCERPT_RUNS, _EXCERPT_RUN_ROWS = 25, 40
_WRITTEN_BY_PROGRAMS = ["NULL", "null", "nan", "NaN", "NaT"]


class NoRowsError(InputError):
    """A file has a header and nothing below it."""


@dataclass
class Table:
    """A file's rows as they were written, with notes on what was assumed in reading them.

    Attributes:
        frame: The cells, without the geometry.
        geometry: Each row's shape, in the file's own CRS, or None if the file has no shapes.
        encoding: The encoding of a text file, or None for other formats.
        notes: What was assumed in reading, for the user. Readers add to it.
        faults: Warnings about flaws in the data that may change the plan. Readers add to it.
        file_rows: Each row's number in the file, from 1, if rows of the file were split into
            several; otherwise None.
        left_out: Why each row is not to be used, where the format itself says so, or NaN.
        read_as: The settings that were detected in reshaping the file's rows.
        page: Where the file lies in a longer list that a server gives page by page.
        stated_mark: The decimal mark that the settings give, if any.
    """

    frame: pd.DataFrame
    geometry: gpd.GeoSeries | None = None
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    file_rows: Ints | None = None
    left_out: pd.Series | None = None
    read_as: dict[str, str | list[str]] = field(default_factory=dict)
    page: Page = field(default_factory=Page)
    stated_mark: str | None = None

    @property
    def columns(self) -> list[str]:
        """The names of the columns, without the geometry."""
        return list(self.frame.columns)

    def text(self, column: str) -> pd.Series:
        """Return a column as trimmed text, with placeholders such as NULL as missing."""
        return as_text(self.frame[column])

    def names(self, column: str) -> pd.Series:
        """Return a column of names as text. A word such as NA or None is a name like any other.

        It is missing only where several rows have it just as a program writes a blank, as NULL.
        """
        typed = self.frame[column].astype(str).str.strip()
        is_blank = typed.isin(_WRITTEN_BY_PROGRAMS) & typed.duplicated(keep=False)
        is_word = typed.str.fullmatch("[A-Za-z]+", na=False) & ~is_blank
        return self.text(column).mask(is_word, typed)

    def sample(self, column: str, size: int = 2000) -> pd.Series:
        """Return about `size` cells as text, evenly spaced down a column, blanks included."""
        return as_text(self.frame[column].iloc[:: max(len(self.frame) // size, 1)])

    def take(self, rows: Ints) -> "Table":
        """Return a table of the rows at these positions, which keep their numbers in the file."""

        def taken(cells: Any) -> Any:
            return None if cells is None else cells.iloc[rows].reset_index(drop=True)

        return replace(
            self,
            frame=taken(self.frame),
            geometry=taken(self.geometry),
            left_out=taken(self.left_out),
            file_rows=rows + 1 if self.file_rows is None else self.file_rows[rows],
        )

    @property
    def excerpt_rows(self) -> Ints:
        """The positions of some runs of rows, spread down the table. Runs keep a call's units."""
        last_start = max(len(self.frame) - _EXCERPT_RUN_ROWS, 0)
        starts = np.linspace(0, last_start, _EXCERPT_RUNS).astype(int)
        return np.unique(
            (starts[:, None] + np.arange(_EXCERPT_RUN_ROWS)).clip(0, len(self.frame) - 1)
        )

    def excerpt(self) -> "Table":
        """Return a table of `excerpt_rows`, with notes of its own, on which to try out guesses."""
        return replace(self.take(self.excerpt_rows), notes=[], faults=[])

    def amounts(self, column: str, whole: bool = False) -> Floats:
        """Return a column as numbers, shape (rows,), with NaN for any cell that is not one.

        If the column does not show what 12.000 means, the file's other decimals may. Where nothing
        does, it is 12000 in a column of `whole` things, such as people. A currency sign is ignored.
        """
        text = without_currency(self.text(column))
        mark = self.stated_mark or decimal_mark(text) or self._decimal_mark
        if not whole:
            check_decimal_mark(text, mark, column)
        return parse_numbers(text, large=True, mark=mark) if whole else parse_amounts(text, mark)

    @cached_property
    def _decimal_mark(self) -> str | None:
        cells = pd.concat(map(self.sample, self.columns))
        return decimal_mark(cells[cells.str.fullmatch(r"[-+]?\d+[.,]\d+", na=False)])

    def overlong(self) -> pd.Series:
        """Return whether each row has more cells than the header."""
        if OVERFLOW not in self.columns:
            return pd.Series(False, self.frame.index)
        return self.text(OVERFLOW).notna()

    def note_encoding(self, source: Source) -> None:
        """Note the encoding, if it was detected and is not a Unicode one."""
        if source.encoding is None and not (self.encoding or "utf").startswith("utf"):
            self.notes.append(
                Fact(f"the text is read as {self.encoding}; `encoding` can name another")
            )

    def column(self, name: str, key: str) -> str:
        """Return the column called `name`, whatever its case and spacing.

        If there is none, the InputError blames the setting `key`.
        """
        if (column := self.find(name)) is None:
            raise InputError(
                f"`{key}` names no column: '{name}'. {suggest_choice(name, self.columns)}"
            )
        return column

    def find(self, name: str) -> str | None:
        """Return the column called `name`, whatever its case and spacing, or None."""
        wanted = normalize_header(name).replace(" ", "")
        alike = (c for c in self.columns if normalize_header(c).replace(" ", "") == wanted)
        return name if name in self.columns else next(alike, None)

    def misspelt(self, name: str) -> str | None:
        """Return the column whose header is `name`, or is that with a slip, which is then noted."""
        if column := self.find(name):
            return column
        compact = {normalize_header(column).replace(" ", ""): column for column in self.columns}
        near = next((compact[key] for key in compact if meant(key, [name.replace("_", "")])), None)
        if near:
            self.notes.append(f"the column {near} is taken for {name}; rename it if it is not")
        return near

    def selected(self, source: Source, may_be_none: bool = False) -> Bools:
        """Return whether the source's `where` and `where_not` keep each row, shape (rows,)."""
        keep = np.ones(len(self.frame), dtype=bool)
        for key, wanted in (("where", True), ("where_not", False)):
            for name, values in (getattr(source, key) or {}).items():
                cells = self.frame[column := self.column(name, key)]
                keep &= _matches(cells, values) == wanted
                if not (keep.any() or may_be_none):
                    common = ", ".join(self.names(column).value_counts().index[:15])
                    raise InputError(f"`{key}` leaves no rows. Column {name} holds: {common}.")
        return keep


def open_table(source: Source, shape: str = "Point") -> Table:
    """Open delimited text, a workbook, JSON, Parquet or a GIS layer, which may be compressed.

    Args:
        source: The file, with any layer and encoding that the user named.
        shape: "Point", "LineString" or "Polygon". It picks the layer where a file has several.

    Returns:
        All of the file's rows. The filter is not applied; see `Table.selected`.

    Raises:
        InputError: The file is missing, unreadable, empty or too large, or has several tables and
            none is named.
    """
    path = existing_file(source.path)
    with errors_of_reading():
        table = _open(path, source, shape)
    check_limit("rows in a file", len(table.frame), SPLIT_ADVICE)
    table.stated_mark = getattr(source, "decimal_mark", None)
    if shape != "LineString":  # Overture's many rules are read quicker as they are
        table.frame = _with_lists_as_json(table.frame)
    if table.geometry is None:
        table.frame = _without_empty_rows(table.frame)
    if not len(table.frame):
        raise NoRowsError("the file has no rows. Export it again with a header and rows.")
    return table


@contextmanager
def errors_of_reading() -> Iterator[None]:
    """Turn the errors that a damaged or locked file causes in the `with` block into InputError."""
    try:
        yield
    except (zipfile.BadZipFile, python_calamine.CalamineError, pa.ArrowException, OSError,
            EOFError, zlib.error) as error:  # fmt: skip
        raise InputError(
            f"the file cannot be read ({error}). Close it in other programs, or export it again."
        ) from None
    except RuntimeError as error:  # zipfile's, for a password or for Windows' Deflate64
        raise InputError(f"the file cannot be unpacked ({error}). Unzip it first.") from None


@contextmanager
def errors_naming_file(path: str) -> Iterator[None]:
    """Put a file's path before the message of any InputError raised inside the `with` block."""
    try:
        yield
    except AmbiguousInputError as error:
        question = error.question
        raise AmbiguousInputError(replace(question, file=question.file or path)) from None
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def existing_file(name: str) -> Path:
    """Return the path of an input file, after checking that it exists and is not too large."""
    path = Path(name)
    if not path.exists() or (path.is_dir() and path.suffix.lower() != ".gdb"):
        raise InputError("there is no such file. Check `path`; it counts from the study folder.")
    check_limit("bytes in a file", path.stat().st_size, SPLIT_ADVICE)
    return path


def _matches(cells: pd.Series, values: list[str]) -> Bools:
    """Return whether each cell equals one of the values, as a number or as caseless text."""
    cells = as_text(cells) if pd.api.types.is_float_dtype(cells) else cells.astype(str)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    seen, wanted = pd.Series(distinct, dtype=str), pd.Series(values, dtype=str)
    # A filter on NA means that name. One on a blank also takes in whatever stands for a blank.
    is_blank = as_text(seen).isna() & (wanted.str.strip() == "").any()
    wanted = as_text(wanted).fillna(wanted)
    seen = as_text(seen).fillna(seen)

    def key(text: pd.Series) -> pd.Series:
        return text.fillna("").str.normalize("NFKC").str.casefold().str.split().str.join(" ")

    numbers = parse_numbers(wanted)
    same = key(seen).isin(key(wanted)) | np.isin(parse_numbers(seen), numbers[~np.isnan(numbers)])
    return np.asarray((same | is_blank).to_numpy()[codes])


def _open(path: Path, source: Source, shape: str) -> Table:
    """Open a GIS layer by its suffix, and anything else by its content, unpacking it if need be."""
    suffix = path.suffix.lower()
    if suffix in LAYER_SUFFIXES:
        return _from_layer(read_layer(str(path), source, shape))
    if is_gzip(path):
        return _from_bytes(read_gzip(path), source, shape)
    if not _is_archive(path):
        return _from_bytes(path.read_bytes(), source, shape)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if "__MACOSX" not in name]
        layers = [name for name in names if name.lower().endswith(LAYER_SUFFIXES)]
        # A geodatabase is a folder, which the archive need not list by itself.
        layers += sorted(
            {match[0] for name in names if (match := re.match(r"(?i).*\.gdb(?=/)", name))}
        )
        streams = [name for name in names if name.lower().endswith(STREAM_SUFFIXES)]
        members = layers or [name for name in streams if not name.endswith(".txt")] or streams
        stems = {PurePosixPath(name).stem: name for name in members}
        stems = stems if len(stems) == len(members) else {name: name for name in members}
        member = stems[choose_layer(list(stems), source.layer if len(members) > 1 else None)]
        inner = source.model_copy(update={"layer": None}) if len(members) > 1 else source
        if layers:
            check_members(archive.infolist())
            return _from_layer(read_layer(f"/vsizip/{{{path.resolve()}}}/{member}", inner, shape))
        check_members([archive.getinfo(member)])
        return _from_bytes(archive.read(member), inner, shape)


def _is_archive(path: Path) -> bool:
    """Return whether a file is a zip archive, whatever its name. A workbook does not count."""
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".zip"
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def _from_bytes(raw: bytes, source: Source, shape: str) -> Table:
    """Open a file by its content, since exports are often named .csv or .xls whatever they hold."""
    if raw.startswith(b"PAR1"):
        try:
            return _from_parquet(raw)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, CRSError, shapely.errors.ShapelyError) as error:
            raise InputError(f"the file cannot be read ({error}). Export it again.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(raw, source)
    return parse_text(raw, source, shape)


def parse_text(raw: bytes, source: Source, shape: str = "Point") -> Table:
    """Parse the bytes of delimited text or of JSON, with the arguments of `open_table`."""
    data, encoding = to_utf8(raw, source.encoding)
    if re.match(rb"\s*<", data):
        raise InputError("this is a web page or XML, not a table. Download the data itself.")
    is_json = re.match(rb'\s*(\{\s*["}]|\[\s*[{\[\]])', data)
    table = _from_json(data, source, shape) if is_json else Table(read_delimited(data))
    table.encoding = encoding
    return table


def _from_parquet(raw: bytes) -> Table:
    metadata = pq.read_metadata(io.BytesIO(raw))
    check_limit("rows in a file", metadata.num_rows, SPLIT_ADVICE)
    check_limit("columns in a file", metadata.num_columns, SPLIT_ADVICE)
    if b"geo" in (metadata.metadata or {}):
        return _from_layer(gpd.read_parquet(io.BytesIO(raw)))
    frame = pd.read_parquet(io.BytesIO(raw))
    frame = frame.reset_index(drop=frame.index.names == [None])
    # DuckDB and Overture's own tools leave the geometry as bare WKB.
    for column in _binary_columns(frame):
        shapes = shapely.from_wkb(
            frame[column].to_numpy(object, na_value=None), on_invalid="ignore"
        )
        if not shapely.is_missing(shapes).all():
            return _from_layer(
                gpd.GeoDataFrame(frame.drop(columns=column), geometry=shapely.force_2d(shapes))
            )
    return _from_layer(frame)


def _binary_columns(frame: pd.DataFrame) -> list[str]:
    objects = (
        column for column, kind in frame.dtypes.items() if pd.api.types.is_object_dtype(kind)
    )
    return [column for column in objects if pd.api.types.infer_dtype(frame[column]) == "bytes"]


def _from_layer(layer: pd.DataFrame) -> Table:
    layer = layer.reset_index(drop=True)
    geometry = layer.geometry if isinstance(layer, gpd.GeoDataFrame) else None
    frame = pd.DataFrame(layer if geometry is None else layer.drop(columns=geometry.name))
    frame = frame.set_axis(column_names([str(column) for column in frame.columns]), axis=1)
    frame = frame.drop(columns=_binary_columns(frame))
    return Table(frame, None if geometry is None or geometry.isna().all() else geometry)


def _from_workbook(raw: bytes, source: Source) -> Table:
    """Read the sheet that `source` names, or else the only one that looks like a table of data."""
    if raw.startswith(b"PK"):
        check_members(zipfile.ZipFile(io.BytesIO(raw)).infolist())
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = [choose_layer(book.sheet_names, source.layer)] if source.layer else book.sheet_names
    sheets = {}
    for name in names:
        sheet = book.get_sheet_by_name(name)
        check_limit("columns in a file", sheet.width, SPLIT_ADVICE)
        cells = pd.DataFrame(sheet.to_python(), dtype=object).astype(str)
        cells = cells.apply(lambda column: column.str.replace(r"^(-?\d+)\.0$", r"\1", regex=True))
        if len(cells) > 1:
            header_row = find_header(cells.head(60).to_numpy().tolist())
            sheets[name] = cells.iloc[header_row + 1 :].set_axis(
                column_names(list(cells.iloc[header_row])), axis=1
            )
    tables = [name for name, rows in sheets.items() if sum(map(is_known_header, rows.columns)) > 1]
    return Table(sheets[choose_layer(tables or list(sheets), None)])


def _from_json(data: bytes, source: Source, shape: str) -> Table:
    layer, notes, page = read_json_layer(data, source, shape)
    return replace(_from_layer(layer), notes=notes, page=page)


def _with_lists_as_json(frame: pd.DataFrame) -> pd.DataFrame:
    """Write each cell that holds a list or a record as JSON text, as a CSV file would have it."""

    def plain(part: Any) -> Any:
        return part.tolist() if isinstance(part, np.ndarray | np.generic) else str(part)

    def as_json(cell: Any) -> Any:
        is_nested = isinstance(cell, list | dict | np.ndarray)
        return json.dumps(cell, ensure_ascii=False, default=plain) if is_nested else cell

    for column, kind in frame.dtypes.items():
        if pd.api.types.is_object_dtype(kind):
            frame[column] = frame[column].map(as_json)
    return frame


def _without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    empty = frame
    for column in frame.columns:
        empty = empty[empty[column].astype(str).fillna("").str.strip() == ""]
    return (frame.drop(empty.index) if len(empty) else frame).reset_index(drop=True)
