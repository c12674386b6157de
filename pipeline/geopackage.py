"""Write and read the GeoPackages that the catalog lists, with their styles for QGIS."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import cycle, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from pipeline.errors import InputError
from pipeline.files import atomic, reading_stored
from pipeline.layer_catalog import CATALOG, CATEGORICAL, NAMED_COLOURS, RANKED, SEQUENTIAL, Layer

_CREATE_COLUMN_TABLE = """CREATE TABLE IF NOT EXISTS gpkg_data_columns (
    table_name TEXT NOT NULL, column_name TEXT NOT NULL, name TEXT, title TEXT, description TEXT,
    mime_type TEXT, constraint_name TEXT, CONSTRAINT pk_gdc PRIMARY KEY (table_name, column_name),
    CONSTRAINT gdc_tn UNIQUE (table_name, name))"""
_ADD_EXTENSION = """INSERT INTO gpkg_extensions VALUES ('gpkg_data_columns', NULL, 'gpkg_schema',
    'http://www.geopackage.org/spec121/#extension_schema', 'read-write')"""


@dataclass(frozen=True)
class Shade:
    """One colour class of a map's legend: a single value, or a range of values.

    Attributes:
        label: The legend's text, which for a single value is that value.
        colour: The colour, in hexadecimal.
        low: The lower end of the range, or None for a single value.
        high: The upper end of the range, or None for a single value.
    """

    label: str
    colour: str
    low: float | None = None
    high: float | None = None


def shades(layer: Layer, frame: pd.DataFrame) -> list[Shade]:
    """Return the colour classes of a layer.

    Args:
        layer: The catalog's entry, whose `by` names the column to colour by.
        frame: The layer's data.

    Returns:
        Up to five quantile ranges for a column of floats, and otherwise a class for each distinct
        value. The list is empty if the layer has a single colour or no rows.
    """
    if layer.by is None or frame.empty:
        return []
    values = frame[layer.by].dropna()
    if pd.api.types.is_float_dtype(values):
        breaks = np.unique(values.quantile([0, 0.3, 0.6, 0.8, 0.95, 1]))
        ranges = pairwise(breaks if len(breaks) > 1 else breaks.repeat(2))
        return [
            Shade(f"{low:.3g} to {high:.3g}", colour, float(low), float(high))
            for (low, high), colour in zip(ranges, SEQUENTIAL, strict=False)
        ]
    labels = [
        str(value).lower() if values.dtype == bool else str(value)
        for value in sorted(values.unique())
    ]
    if layer.is_ranked:
        return [Shade(label, RANKED[int(label[0]) - 1]) for label in labels]
    return [
        Shade(label, NAMED_COLOURS.get(label, colour))
        for label, colour in zip(labels, cycle(CATEGORICAL))
    ]


def qgis_style(layer: Layer, frame: pd.DataFrame) -> str:
    """Return the layer's default style, as QML that QGIS 3.22 and later can read."""
    classes = shades(layer, frame)
    root = Element("qgis", version="3.22", labelsEnabled="1" if layer.label else "0")
    graduated = bool(classes) and classes[0].low is not None
    renderer_type = (
        "graduatedSymbol" if graduated else "categorizedSymbol" if classes else "singleSymbol"
    )
    renderer = SubElement(root, "renderer-v2", type=renderer_type, attr=layer.by or "")
    entries = SubElement(renderer, "ranges" if graduated else "categories")
    symbols = SubElement(renderer, "symbols")
    for number, shade in enumerate(classes or [Shade("", layer.colour)]):
        entry = {"symbol": str(number), "label": shade.label, "render": "true"}
        if graduated:
            SubElement(entries, "range", entry, lower=repr(shade.low), upper=repr(shade.high))
        elif classes:
            SubElement(entries, "category", entry, value=shade.label)
        symbols.append(_symbol(layer, shade.colour, str(number)))
    if layer.label:
        settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
        text = SubElement(settings, "text-style", fieldName=layer.label, fontSize="9")
        text.set("textColor", "0,0,0,255")
        SubElement(
            text, "text-buffer", bufferDraw="1", bufferSize="0.8", bufferColor="255,255,255,255"
        )
        SubElement(settings, "placement", placement="0", dist="1.6")
    return tostring(root, encoding="unicode")


def _symbol(layer: Layer, colour: str, name: str) -> Element:
    """Return the QML element of a marker, line or fill symbol in one colour."""
    size, outline_style = str(layer.size_mm), "solid" if layer.size_mm > 1 else "no"
    outline = {"outline_color": "#ffffff", "outline_width": "0.15", "outline_style": outline_style}
    symbol_type, symbol_class, options = {
        "Point": ("marker", "SimpleMarker", {"color": colour, "size": size, **outline}),
        "LineString": ("line", "SimpleLine", {"line_color": colour, "line_width": size}),
        "MultiPolygon": ("fill", "SimpleFill", {"color": colour, **outline}),
    }[layer.shape]
    symbol = Element("symbol", type=symbol_type, name=name, alpha=str(layer.opacity))
    option_map = SubElement(
        SubElement(symbol, "layer", {"class": symbol_class}), "Option", type="Map"
    )
    for key, value in options.items():
        SubElement(option_map, "Option", name=key, value=value, type="QString")
    return symbol


def write_geopackage(
    frames: Mapping[str, gpd.GeoDataFrame], path: Path, interval: str = "month"
) -> None:
    """Write a GeoPackage whose layers have descriptions and default QGIS styles.

    Args:
        frames: The data of every layer that the catalog lists for this file, by layer name. Columns
            that the catalog does not list are left out.
        path: The file to write. Its stem is its key in `CATALOG`.
        interval: What the study counts demand by, for the descriptions: month, week or day.
    """
    layers = {
        name: _as_written(layer, frames[name], interval)
        for name, layer in CATALOG[path.stem].items()
    }
    # GDAL stamps each layer with the time, and DVC would see a change in every run.
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    # The file is a draft until it is whole, so SQLite need not wait for the disk at each step.
    pyogrio.set_gdal_config_options({"OGR_SQLITE_SYNCHRONOUS": "OFF"})
    with atomic(path) as draft, _explaining_failure(path):
        for name, layer in layers.items():
            frame = frames[name][[*layer.columns, "geometry"]]
            single_polygons = len(frame) and (frame.geom_type == "Polygon").all()
            geometry_type = "Polygon" if single_polygons else layer.shape
            pyogrio.write_dataframe(
                frame.reset_index(drop=True),
                draft,
                layer=name,
                geometry_type=geometry_type,
                promote_to_multi=geometry_type == "MultiPolygon",
                use_arrow=len(frame) > 5000,
                dataset_options={"VERSION": "1.2"},  # older QGIS warns of anything newer
                layer_options={"DESCRIPTION": layer.description},
            )
        styles = [_style_row(name, layer, frames[name]) for name, layer in layers.items()]
        pyogrio.write_dataframe(pd.DataFrame(styles), draft, layer="layer_styles")
        _describe_columns(draft, layers)
        _check_whole(draft, {name: len(frames[name]) for name in layers})


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    """Turn the errors by which GDAL and SQLite report a full disk into one that names the file."""
    try:
        yield
    except (DataSourceError, DataLayerError, sqlite3.DatabaseError) as error:
        raise InputError(
            f"{path} could not be written, most likely because the disk is full. Free some space "
            "and run this again."
        ) from error


def read_layer(
    path: Path, layer: str, geometry: bool = True, where: str | None = None
) -> gpd.GeoDataFrame:
    """Read a layer of a GeoPackage that a stage wrote.

    Args:
        path: The GeoPackage.
        layer: The layer's name.
        geometry: If false, skip the geometry and return a plain data frame, which is quicker.
        where: A condition in SQL on the rows to read.
    """
    with reading_stored(path):
        return pyogrio.read_dataframe(
            path, layer=layer, read_geometry=geometry, where=where, use_arrow=True
        )


def has_layer(path: Path, layer: str) -> bool:
    """Return whether a GeoPackage has a layer of this name."""
    with reading_stored(path):
        return layer in pyogrio.list_layers(path)[:, 0]


def _as_written(layer: Layer, frame: pd.DataFrame, interval: str) -> Layer:
    """Return a layer's entry for this interval, less the optional columns that `frame` lacks."""
    kept = {
        column: description.replace("month", interval)
        for column, description in layer.columns.items()
        if column in frame or column not in layer.optional
    }
    return replace(layer, columns=kept)


def _style_row(name: str, layer: Layer, frame: pd.DataFrame) -> dict[str, object]:
    """Return the layer's row of `layer_styles`, the table in which QGIS looks for styles."""
    return {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": name,
        "f_geometry_column": "geom",
        "styleName": name,
        "styleQML": qgis_style(layer, frame),
        "styleSLD": "",
        "useAsDefault": True,
        "description": layer.description,
        "owner": "",
        "ui": "",
        "update_time": "2000-01-01T00:00:00Z",
    }


def _check_whole(path: Path, rows: dict[str, int]) -> None:
    """Raise sqlite3.DatabaseError if a layer lacks its index or some of its `rows`.

    GDAL raises no error for what it fails to write as it closes a file.
    """
    with closing(sqlite3.connect(path)) as database:
        for name, expected in rows.items():
            database.execute(f'SELECT 1 FROM "rtree_{name}_geom_node" LIMIT 1')
            if database.execute(f'SELECT count(*) FROM "{name}"').fetchone() != (expected,):
                raise sqlite3.DatabaseError(f"{name} is not whole")


def _describe_columns(path: Path, layers: dict[str, Layer]) -> None:
    """Store each column's description in the GeoPackage's schema extension."""
    rows = [(name, *column) for name, layer in layers.items() for column in layer.columns.items()]
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(_CREATE_COLUMN_TABLE)
        database.execute(_ADD_EXTENSION)
        database.executemany(
            "INSERT INTO gpkg_data_columns (table_name, column_name, description) VALUES (?, ?, ?)",
            rows,
        )
