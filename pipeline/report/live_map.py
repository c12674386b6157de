"""The live map's Bokeh plot. It starts empty; whatif.js fills its sources by name."""

from typing import Any

from bokeh import models
from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.models.annotations.legends import ScaleBar
from bokeh.plotting import figure
from bokeh.resources import Resources

from pipeline.report.basemap import Basemap


def bokeh_script() -> str:
    """BokehJS itself, to go inside the page."""
    return "\n".join(Resources("inline", components=["bokeh"], log_level="error").js_raw)


def live_map(basemap: Basemap, cell_size: float) -> Any:
    """The plot as JSON for `Bokeh.embed`, in metres from the map's south-west corner."""
    west, south, east, north = basemap.bounds
    plot: Any = figure(
        name="map",
        sizing_mode="stretch_both",
        match_aspect=True,
        tools="pan,wheel_zoom,zoom_in,zoom_out,reset",
        toolbar_location="right",
        x_axis_location=None,
        y_axis_location=None,
        outline_line_color=None,
        min_border=0,
    )
    plot.grid.visible, plot.toolbar.logo = False, None

    def source(name: str, *columns: str) -> Any:
        return models.ColumnDataSource({column: [] for column in ("x", "y", *columns)}, name=name)

    frame = plot.scatter([0, east - west], [0, north - south], size=0, line_color=None)
    for axis in (plot.x_range, plot.y_range):
        axis.update(renderers=[frame], range_padding=0)
    cells = plot.rect(
        "x",
        "y",
        cell_size,
        cell_size,
        source=source("cells", "colour", "demand", "today", "now", "station"),
        fill_color="colour",
        line_color=None,
        dilate=True,
    )
    plot.image_url("url", "x", "y", "w", "h", source=source("roads", "url", "w", "h"))
    excluded = plot.scatter(
        "x",
        "y",
        source=source("excluded", "colour", "reason"),
        size=4,
        fill_color="colour",
        line_color=None,
    )
    sites = plot.scatter(
        "x",
        "y",
        source=source("sites", "name", "state", "marker", "angle", "size", "fill", "line"),
        marker="marker",
        angle="angle",
        size="size",
        fill_color="fill",
        line_color="line",
    )
    cell_tips = [
        ("Demand", "@demand"),
        ("Today", "@today"),
        ("This layout", "@now"),
        ("From", "@station"),
    ]
    for renderer, tips, side in (
        (cells, cell_tips, "below"),
        (excluded, [("Not on offer", "@reason")], "above"),
        (sites, [("Site", "@name"), ("Now", "@state")], "above"),
    ):
        hover: Any = models.HoverTool
        plot.add_tools(hover(renderers=[renderer], tooltips=tips, attachment=side, visible=False))
    plot.add_layout(
        ScaleBar(range=plot.x_range, unit="m", location="bottom_left", border_line_color=None)
    )
    plot.js_on_event("tap", models.CustomJS(code="window.firesite.tap(cb_obj.x, cb_obj.y)"))
    return json_item(plot, ID("map"))
