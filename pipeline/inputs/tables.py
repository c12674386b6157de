"""Open any supported file as a table, with its geometry if it has one."""

import io
import json
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import python_calamine
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from pipeline.arrays import Bools, Floats, Ints
from pipeline.encoding import detect_encoding, to_utf8
from pipeline.errors import InputError, check_limit
from pipeline.inputs.ambiguity import AmbiguousInputError
from pipeline.inputs.cells import (
    as_text,
    check_decimal_mark,
    decimal_mark,
    meant,
    parse_amounts,
    parse_numbers,
    without_currency,
)
from pipeline.inputs.file_lists import LAYER_SUFFIXES, STREAM_SUFFIXES
from pipeline.inputs.headers import is_known_header, normalize_header
from pipeline.inputs.settings import Source
from pipeline.inputs.text_files import (
    OVERFLOW,
    SPLIT_ADVICE,
    check_members,
    column_names,
    find_header,
    is_gzip,
    read_delimited,
    read_gzip,
)
from pipeline.messages import Fact, Note
from pipeline.settings import suggest_choice

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_PARTIAL = (
    "the server marked this export as partial (exceededTransferLimit). Unless the other pages are "
    "given too, download the whole layer"
)
_ESRI_SHAPES = {"x": "Point", "points": "Multipoint", "paths": "Polyline", "rings": "Polygon"}
# A reason in `Table.left_out`. Such calls are not planned for, yet they keep units busy.
AID_GIVEN = "aid given to another department"
_LINK = rb"(?i)<OGR\w+DataSource|WFS_Capabilities|gdal_streamed_alg"
_HEAD_BYTES = 65_536
_EXCERPT_RUNS, _EXCERPT_RUN_ROWS = 25, 40
_WRITTEN_BY_PROGRAMS = ["NULL", "null", "nan", "NaN", "NaT"]


class Page(NamedTuple):
    """Whether a server, which gives a list page by page, says that others come before or after."""

    has_previous: bool = False
    has_next: bool = False


def read_layer(data: str | bytes, source: Source, shape: str) -> pd.DataFrame:
    """Read a layer from a GDAL path or from the bytes of JSON.

    Of several layers, it takes the one that `source` names, or else the one of this `shape`.
    """
    try:
        if isinstance(data, bytes):
            options = {"DATE_AS_STRING": "YES"} if b'"attributes"' not in data else {}
            return pyogrio.read_dataframe(data, force_2d=True, on_invalid="fix", **options)
        # Or GDAL would fetch a GML file's schema from the server that the file names.
        pyogrio.set_gdal_config_options({"GML_DOWNLOAD_SCHEMA": "NO"})
        kinds = {name: str(kind) for name, kind in pyogrio.list_layers(data)}
        kinds.pop("layer_styles", None)
        fitting = [name for name, kind in kinds.items() if shape in kind and not source.layer]
        if {"lines", "multilinestrings"} <= set(fitting):  # ogr2ogr's tables of OSM
            fitting = ["lines"]
        layer = choose_layer(fitting or list(kinds), source.layer)
        unmarked = data.lower().endswith(".shp") and (
            pyogrio.read_info(data)["encoding"] != "UTF-8" or _has_default_code_page(data)
        )
        frame = pyogrio.read_dataframe(
            data,
            layer=layer,
            encoding=source.encoding or ("ISO-8859-1" if unmarked else None),
            force_2d=True,
            on_invalid="fix",
            datetime_as_string=True,
        )
    except (DataSourceError, DataLayerError, UnicodeError, ShapelyError, CRSError) as error:
        raise InputError(
            f"the file cannot be read as a GIS layer ({error}). Export it again; a shapefile "
            "needs its .shx, .dbf and .prj beside it."
        ) from None
    return _fix_encoding(frame) if unmarked and not source.encoding else frame


def read_json_layer(
    data: bytes, source: Source, shape: str
) -> tuple[pd.DataFrame, list[str], Page]:
    """Return the rows of a JSON file, with any geometry, notes for the user, and its `Page`."""
    check_depth(data)
    content = _with_pages_joined(_parse_json(data))
    marks = content if isinstance(content, dict) else {}
    page = Page(bool(marks.get("prev_cursor")), bool(marks.get("next_cursor")))
    return *_rows_of(_without_envelope(content, source.layer), data, source, shape), page


def _with_pages_joined(content: Any) -> Any:
    """Return a list of NERIS's pages as one page. Anything else is returned as it is."""
    pages = content if isinstance(content, list) else []
    if not pages or not all(
        isinstance(page, dict) and isinstance(page.get("incidents"), list) for page in pages
    ):
        return content
    cursors = {key: all(page.get(key) for page in pages) for key in ("prev_cursor", "next_cursor")}
    return cursors | {"incidents": [incident for page in pages for incident in page["incidents"]]}


def _rows_of(
    content: Any, data: bytes, source: Source, shape: str
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of parsed JSON, whose text is `data`, and notes for the user."""
    if isinstance(content, list):
        if not all(isinstance(row, dict) for row in content):
            raise InputError("the JSON is not a list of records. Export it as CSV or GeoJSON.")
        if not content or content[0].get("type") != "Feature":
            check_limit("columns in a file", len(set().union(*content)), SPLIT_ADVICE)
            return pd.json_normalize(content), []
        content = {"type": "FeatureCollection", "features": content}
    # GDAL would follow either of these to the network.
    partial = content.pop("exceededTransferLimit", False)
    if "href" in str(content.get("crs")) or "url" in str(content.get("crs")):
        del content["crs"]
    notes = [_PARTIAL] if partial else []
    features = content.get("features")
    esri = isinstance(features, list) and any(
        isinstance(feature, dict) and "attributes" in feature for feature in features
    )
    if isinstance(features, list) and re.search(rb'"coordinates"\s*:[\s\[]*"', data):
        for feature in features:
            if isinstance(feature, dict) and isinstance(point := feature.get("geometry"), dict):
                point["coordinates"] = _unquoted(point.get("coordinates"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # rows with no geometry are counted later
        if esri:
            return _read_esri_json(content, source, shape), notes
        layer = read_layer(json.dumps(content).encode(), source, shape)
    if isinstance(features, list) and (lost := len(features) - len(layer)) > 0:
        notes.append(f"{lost:,} items of `features` are not of type Feature, and are left out")
    return layer, notes


def choose_layer(names: list[str], wanted: str | None) -> str:
    """Return the layer, sheet or zip member to read: the one `wanted`, or else the only one.

    If there are several and none is named, that is an error, since a guess could be silently wrong.
    """
    if wanted is not None:
        if same := [name for name in names if name.casefold() == wanted.casefold()]:
            return same[0]
        raise InputError(f"there is no layer '{wanted}'. {suggest_choice(wanted, names)}")
    if not names:
        raise InputError("the file holds no table or layer. Export it again.")
    if len(names) > 1:
        raise InputError(
            f"the file holds several tables ({', '.join(names)}). Name one: `layer: {names[0]}`."
        )
    return names[0]


def check_depth(data: bytes) -> None:
    """Raise InputError for JSON so deeply nested that a parser would run out of stack."""
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    codes = np.frombuffer(b"".join(marks.split(b'"')[::2]), dtype=np.uint8)
    steps = np.where(np.isin(codes, list(b"[{")), np.int8(1), np.int8(-1))
    depth = steps.cumsum(dtype=np.int32).max(initial=0)
    check_limit("levels of nesting in JSON", depth, "Export it as CSV or GeoJSON.")


def _has_default_code_page(shapefile: str) -> bool:
    """Return whether a shapefile claims Latin-1 only in its .dbf, with no .cpg file.

    Writers put that mark in a .dbf whatever it holds, so only a .cpg is believed.
    """
    marks = pyogrio.read_info(shapefile).get("layer_metadata") or {}
    return marks.get("ENCODING_FROM_LDID") == "ISO-8859-1" and "CPG_VALUE" not in marks


def _fix_encoding(frame: pd.DataFrame) -> pd.DataFrame:
    """Decode text that was read as Latin-1 again, in the encoding that it turns out to have."""
    texts = frame.select_dtypes("str").columns
    cells = [
        *frame.columns,
        *(cell for column in texts for cell in frame[column].dropna().unique()[:5000]),
    ]
    encoding = detect_encoding("\n".join(cells).encode("latin-1"))
    for column in texts:
        frame[column] = frame[column].str.encode("latin-1").str.decode(encoding, "replace")
    return frame.rename(columns=lambda name: name.encode("latin-1").decode(encoding, "replace"))


def _without_envelope(content: Any, layer: str | None) -> Any:
    """Return the records inside a feed's or NERIS's envelope. One incident is a list of one."""
    if not isinstance(content, dict) or "features" in content or "geometry" in content:
        return content
    if isinstance(content.get("incidents"), list):
        return content["incidents"]
    if {"dispatch", "dispatch_unit_response"} & content.keys():
        return [content]
    if "coordinates" in content or not (lists := _lists_of_records(content)):
        return content
    if len(lists) > 1 or layer:
        return lists[choose_layer(list(lists), layer)]
    return next(iter(lists.values()))


def _lists_of_records(content: dict[str, Any], path: str = "") -> dict[str, list[Any]]:
    """Return the lists of records at any depth, by their paths, such as feed.channel.item."""
    lists: dict[str, list[Any]] = {}
    for key, value in content.items():
        if isinstance(value, dict):
            lists |= _lists_of_records(value, f"{path}{key}.")
        elif isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
            lists[path + key] = value
    return lists


def _unquoted(coordinates: Any) -> Any:
    """Make numbers of GeoJSON coordinates that were written as text."""
    if isinstance(coordinates, list):
        return list(map(_unquoted, coordinates))
    try:
        return float(coordinates) if isinstance(coordinates, str) else coordinates
    except ValueError:
        return None


def _parse_json(data: bytes) -> Any:
    """Parse JSON, or else JSON Lines, which has a record on each line."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        problem = f"the JSON is broken at line {error.lineno} ({error.msg}). Export it again."
    try:
        return [json.loads(line) for line in data.splitlines() if line.strip()]
    except json.JSONDecodeError:
        raise InputError(problem) from None


def _read_esri_json(content: dict[str, Any], source: Source, shape: str) -> pd.DataFrame:
    """Read Esri JSON. GDAL gets only the shapes, so dates stay epoch milliseconds in UTC."""
    rows = pd.DataFrame([feature.get("attributes") or {} for feature in content["features"]])
    shapes = [feature.get("geometry") or None for feature in content["features"]]
    first: dict[str, Any] = next(filter(None, shapes), {})
    if (kind := next((name for key, name in _ESRI_SHAPES.items() if key in first), None)) is None:
        return rows
    bare = {
        "geometryType": f"esriGeometry{kind}",
        "spatialReference": content.get("spatialReference") or first.get("spatialReference") or {},
        "fields": [{"name": "row", "type": "esriFieldTypeInteger"}],
        "features": [
            {"attributes": {"row": row}, "geometry": geometry}
            for row, geometry in enumerate(shapes)
        ],
    }
    layer = read_layer(json.dumps(bare).encode(), source, shape).set_index("row")
    return layer.reindex(rows.index).join(rows)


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
    faults: list[Note] = field(default_factory=list)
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
                column = self.column(name, key)
                cells = self.frame[column]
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
        if path.is_file():
            _refuse_a_link(path.open("rb"))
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
            if member in names:
                _refuse_a_link(archive.open(member))
            return _from_layer(read_layer(f"/vsizip/{{{path.resolve()}}}/{member}", inner, shape))
        check_members([archive.getinfo(member)])
        return _from_bytes(archive.read(member), inner, shape)


def _refuse_a_link(file: IO[bytes]) -> None:
    """Refuse a file that only points to a layer. GDAL would fetch that, whatever the suffix."""
    with file:
        if re.search(_LINK, file.read(_HEAD_BYTES)):
            raise InputError(
                "the file holds a link to a layer, and not the layer. Export the data itself."
            )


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
