"""Draw the report's maps and those of `firesite show`, in the colours of the live map."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

from pipeline.arrays import Floats, Ints, even_sample
from pipeline.demand.forecast import Forecast
from pipeline.geometry import coordinates
from pipeline.geopackage import Shade, shades
from pipeline.layer_catalog import CHANGE_COLOURS, Layer
from pipeline.model.evaluation.layouts import StationChange
from pipeline.report.basemap import Basemap
from pipeline.report.canvas import INK, new_figure
from pipeline.report.findings import Findings
from pipeline.report.pooling import PooledDemand
from pipeline.report.scales import (
    ColourScale,
    demand_scale,
    growth_scale,
    share_change_scale,
    time_change_scale,
    time_scale,
)

GROWTH_CAPTION = "From the past shifts in the calls, and any planned developments."
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_MAX_NUMBERED_CHANGES = 12
_SCALE_INCHES = 0.75  # below a map, for its colour bar
_MAX_FEATURES = 100_000


def advice_map(findings: Findings) -> Figure:
    """Draw the first page's map: the recommended stations, over the change in travel time."""
    figure, axes = _small_figure(findings.basemap)
    _fill_travel_times(axes, findings, findings.advised, findings.today)
    findings.basemap.draw(axes, "")
    _draw_stations(axes, findings, findings.advised, findings.advised_changes)
    _draw_departures(axes, findings)
    figure.legend(loc="upper center", ncols=4, borderaxespad=0.3, columnspacing=0.8)
    return figure


def plan_map(findings: Findings) -> Figure:
    """Draw the plan's stations twice: over the demand, and over the change in travel time.

    If there is nothing to compare with, the second map shows the travel time itself.
    """
    cells, basemap = findings.study_data.data.cells, findings.basemap
    height = 6.3 * basemap.aspect + 1.75
    figure, left = new_figure(13, height, (0.1, _SCALE_INCHES, 6.6, 0.85))
    right = figure.add_axes(left.get_position().translated(0.5, 0).bounds)
    density = findings.demand_by_year[0]
    fill_cells(left, cells.geometry.to_numpy(), density, demand_scale(density, findings.interval))
    basemap.draw(left, "Demand, and the plan's stations")
    is_compared = _fill_travel_times(
        right, findings, findings.staffed("plan"), findings.staffed("today")
    )
    basemap.draw(right, "Who gains and who loses" if is_compared else "Travel time under the plan")
    for axes in (left, right):
        _draw_stations(axes, findings, findings.planned, findings.changes)
    figure.legend(*left.get_legend_handles_labels(), loc="upper right", ncols=3)
    note = ": simulated data" if findings.simulated else ""
    figure.suptitle(
        f"The plan that was asked for{note}", x=0.005, ha="left", size=15, weight="bold"
    )
    return figure


def area_map(findings: Findings) -> Figure:
    """Draw each area in the colour of its change in the replay, with the numbers of the table."""
    figure, axes = _small_figure(findings.basemap)
    scale = share_change_scale()
    shapes = findings.area_shapes
    table = shapes.to_frame("geometry").join(findings.district_table.set_index("district"))
    fill = _painter(scale).to_rgba(
        100 * table["change"].where(table["has_figures"].eq(True), 0).fillna(0).to_numpy()
    )
    outlines = [_outline(shape) for shape in table.geometry]
    axes.add_collection(PathCollection(outlines, fc=fill, ec="#566170", linewidths=0.5))
    _add_colour_bar(axes, scale)
    findings.basemap.draw(axes, "")
    _draw_departures(axes, findings)
    marked = table[table["number"] > 0]
    for number, point in zip(marked["number"], marked.representative_point(), strict=True):
        style = {"ha": "center", "va": "center", "weight": "bold", "path_effects": _HALO}
        axes.text(point.x, point.y, f"{number:.0f}", style, zorder=7)
    return figure


def growth_map(
    forecast: Forecast, cells: gpd.GeoDataFrame, incidents: gpd.GeoDataFrame, basemap: Basemap
) -> Figure | None:
    """Draw each cell's growth over the forecast's years, or None if all areas grow alike."""
    years = forecast.summary.years
    if not forecast.differs_by_area:
        return None
    figure, axes = _small_figure(basemap)
    pool = PooledDemand.of(coordinates(cells), incidents).pool
    growth = 100 * forecast.growth_by_cell(cells["incidents"].to_numpy(), pool)
    scale = growth_scale(years[0], years[-1])
    fill_cells(axes, cells.geometry.to_numpy(), growth.clip(max=1000), scale)
    basemap.draw(axes, "Where the calls grow")
    return figure


def fill_cells(axes: Axes, squares: np.ndarray, values: Floats, scale: ColourScale) -> None:
    """Colour each square by its value, with the scale as a bar below."""
    corners = shapely.get_coordinates(squares).reshape(len(squares), -1, 2)
    painter = _painter(scale)
    fill = PolyCollection(corners, array=values, cmap=painter.cmap, norm=painter.norm)
    fill.set_antialiased(False)
    axes.add_collection(fill, autolim=False)
    _add_colour_bar(axes, scale)


def _outline(shape: shapely.Geometry) -> Path:
    """Return the rings of a polygon or of several as one path, so that holes stay empty."""
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(shape)))
    return Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))


def _small_figure(basemap: Basemap) -> tuple[Figure, Axes]:
    height = 5.4 * min(basemap.aspect, 1.0) + 1.1
    return new_figure(5.6, height, (0.05, _SCALE_INCHES, 0.05, 0.35))


def _fill_travel_times(axes: Axes, findings: Findings, layout: Ints, today: Ints) -> bool:
    """Colour the cells by the change in travel time, or by the time itself if nothing changes.

    Returns:
        Whether it is the change that is shown.
    """
    squares = findings.study_data.data.cells.geometry.to_numpy()
    minutes = findings.cell_minutes(layout)
    if is_compared := len(today) > 0 and set(layout) != set(today):
        fill_cells(axes, squares, minutes - findings.cell_minutes(today), time_change_scale())
    else:
        fill_cells(axes, squares, minutes, time_scale(findings.model.response_standard_min))
    return is_compared


def _draw_stations(
    axes: Axes, findings: Findings, layout: Ints, changes: list[StationChange]
) -> None:
    """Draw the stations that a layout keeps, closes and opens, and number the changes if few."""
    today = findings.today
    is_numbered = len(changes) <= _MAX_NUMBERED_CHANGES
    for change, label, sites, marker, size in (
        ("keep", "Station kept", np.intersect1d(today, layout), "o", 34),
        ("close", "Closed", np.setdiff1d(today, layout), "X", 120 if is_numbered else 55),
        ("open", "Opened", np.setdiff1d(layout, today), "*", 330 if is_numbered else 130),
    ):
        if len(sites):
            x, y = coordinates(findings.sites.loc[sites]).T
            style = {"edgecolors": "white", "linewidths": 0.9, "zorder": 5, "label": label}
            axes.scatter(x, y, size, CHANGE_COLOURS[change], marker=marker, **style)  # type: ignore[arg-type]

    def position(site_id: int | None) -> tuple[float, float]:
        point = findings.sites.geometry[site_id]
        return point.x, point.y

    for number, (opened, closed) in enumerate(changes if is_numbered else [], 1):
        if opened is not None and closed is not None:
            arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": 7, "shrinkB": 9}
            arrow |= {"connectionstyle": "arc3,rad=0.15", "linewidth": 1.1}
            axes.annotate("", position(opened), position(closed), arrowprops=arrow, zorder=4)
        axes.annotate(
            str(number),
            position(closed if opened is None else opened),
            (8, 6),
            textcoords="offset points",
            weight="bold",
            size=11,
            path_effects=_HALO,
            zorder=6,
        )


def _draw_departures(axes: Axes, findings: Findings) -> None:
    """Mark each station that loses a unit or some of its hours, and name the units if few."""
    leaving = [one for one in findings.advised_summary.departures if not one.is_station]
    units = pd.Series([one.unit for one in leaving], [one.site_id for one in leaving], dtype=str)
    names = units.groupby(level=0).agg(", ".join)
    if names.empty:
        return
    xy = coordinates(findings.sites.loc[names.index])
    style = {"edgecolors": INK, "linewidths": 0.8, "zorder": 6, "label": "Loses a unit"}
    axes.scatter(xy[:, 0], xy[:, 1], 130, CHANGE_COLOURS["lose"], marker="v", **style)  # type: ignore[arg-type]
    for name, position in (
        zip(names, xy, strict=True) if len(names) <= _MAX_NUMBERED_CHANGES else ()
    ):
        text = {"textcoords": "offset points", "weight": "bold", "path_effects": _HALO, "zorder": 7}
        axes.annotate(name, position, (8, -4), **text)  # type: ignore[arg-type]


def _add_colour_bar(axes: Axes, scale: ColourScale) -> None:
    """Add the scale's legend at the foot of the figure, below its map."""
    room, inch = axes.get_position(original=True), axes.figure.dpi / axes.figure.bbox.height
    place = (room.x0 + 0.15 * room.width, 0.55 * inch, 0.7 * room.width, 0.12 * inch)
    bar = axes.figure.add_axes(place)
    axes.figure.colorbar(_painter(scale), bar, location="bottom", format="%g", label=scale.title)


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


def _painter(scale: ColourScale) -> ScalarMappable:
    """Return a scale in the form by which matplotlib colours values."""
    norm = BoundaryNorm(scale.breaks, len(scale.colours), extend="both")
    return ScalarMappable(norm, ListedColormap(scale.colours))
