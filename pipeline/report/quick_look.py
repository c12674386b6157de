"""Draw quick pictures of a stage's output, for users without QGIS."""

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.arrays import even_sample
from pipeline.geopackage import Shade, shades
from pipeline.layer_catalog import Layer
from pipeline.report.basemap import Basemap
from pipeline.report.canvas import new_figure
from pipeline.report.maps import fill_cells, time_scale

_MAX_FEATURES = 100_000


def draw_layers(
    layers: dict[str, tuple[Layer, gpd.GeoDataFrame]], basemap: Basemap, title: str
) -> Figure:
    """Draw layers on one map, each in the colours of its QGIS style.

    Args:
        layers: Each layer's catalog entry and data, by name. A layer of over 100,000 features is
            sampled evenly.
        basemap: The background.
        title: The map's title.

    Returns:
        The map, with a legend.
    """
    figure = Figure(figsize=(12, 8.5 * basemap.aspect + 0.6), layout="constrained")
    axes, legend = figure.subplots(), []
    for depth, (name, (layer, frame)) in enumerate(layers.items()):
        frame = frame[frame.geometry.notna()].iloc[even_sample(_MAX_FEATURES, len(frame))]
        classes = shades(layer, frame) or [Shade("", layer.colour)]
        colours = _feature_colours(layer, frame, classes)
        style = (
            {"markersize": (2.4 * layer.size_mm) ** 2, "linewidth": 0}
            if layer.shape == "Point"
            else {"linewidth": 0.6}
        )
        if len(frame):
            base_zorder = 0 if layer.shape == "MultiPolygon" else 3
            frame.plot(
                ax=axes,
                color=colours,
                alpha=layer.opacity,
                zorder=base_zorder + 1 + depth / 20,
                **style,
            )
            marker = "o" if layer.shape == "Point" else "s"
            for shade in classes if len(classes) <= 12 else [Shade("", classes[0].colour)]:
                label = (
                    f"{name}, {layer.by}: {shade.label}"
                    if shade.label
                    else f"{name} ({len(frame):,})"
                )
                legend.append(Line2D([], [], marker=marker, ls="", color=shade.colour, label=label))
    basemap.draw(axes, title)
    figure.legend(handles=legend, loc="outside right upper", fontsize=8)
    return figure


def _feature_colours(layer: Layer, frame: pd.DataFrame, classes: list[Shade]) -> list[str]:
    """Return the colour of each row's class."""
    if not classes[0].label:
        return [layer.colour] * len(frame)
    if classes[0].low is None:
        index = pd.factorize(frame[layer.by], sort=True)[0]
    else:
        index = np.searchsorted([shade.high or 0 for shade in classes[:-1]], frame[layer.by])
    return [classes[number].colour for number in index]


def draw_times(
    cells: gpd.GeoDataFrame, minutes: pd.Series, standard_min: float, basemap: Basemap, title: str
) -> Figure:
    """Draw a map of the cells, coloured by travel time.

    Args:
        cells: The cells' squares, with cell_id.
        minutes: The travel minutes, indexed by cell_id.
        standard_min: The response standard in minutes, at which blue turns to orange.
        basemap: The background.
        title: The map's title.

    Returns:
        The map, with a colour bar.
    """
    figure, axes = new_figure(12, 8.5 * basemap.aspect + 1.2, (0.1, 0.75, 0.1, 0.4))
    values = minutes.reindex(cells["cell_id"]).to_numpy()
    fill_cells(axes, cells.geometry.to_numpy(), values, time_scale(standard_min))
    basemap.draw(axes, title)
    return figure
