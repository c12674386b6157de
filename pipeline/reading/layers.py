"""Read GIS layers through GDAL, and read GeoJSON, Esri JSON and plain JSON lists of records."""

import json
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from pipeline.errors import InputError
from pipeline.reading.encoding import detect_encoding
from pipeline.reading.packed import SPLIT_ADVICE
from pipeline.reading.settings import Source
from pipeline.settings import suggest_choice
from pipeline.size_limits import check_limit

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_PARTIAL = (
    "the server marked this export as partial (exceededTransferLimit). Unless the other pages are "
    "given too, download the whole layer"
)
_ESRI_SHAPES = {"x": "Point", "points": "Multipoint", "paths": "Polyline", "rings": "Polygon"}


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
