"""Divide a layer's values into colour classes, and write the QGIS style that shows them."""

from dataclasses import dataclass
from itertools import cycle, pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from pipeline.gis.catalog import CATEGORICAL, NAMED_COLOURS, RANKED, SEQUENTIAL, Layer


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
