"""Give every figure the same style and every map the same background, and save them as PNG."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import matplotlib
import numpy as np
import pandas as pd
import shapely
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from pipeline.arrays import Floats
from pipeline.files import atomic

LAYOUT_COLOURS = {"today": "#8a8a8a", "plan": "#0072b2", "layout": "#009e73"}
INK = "#1c2430"
_CJK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "PingFang SC"),
    *("Hiragino Sans GB", "Apple SD Gothic Neo", "WenQuanYi Zen Hei"),
)
MAIN_ROADS = ["motorway", "ramp", "trunk", "primary", "secondary", "tertiary"]
_MAX_STREET_POINTS = 150_000
_LABEL_SPACING_M = 700
_MAX_LABELS = 15_000


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the report's fonts and colours to the figures drawn and saved inside the block."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    style = {
        "font.family": ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed)],
        "font.size": 10,
        "text.parse_math": False,  # a $ in a name is a dollar
        "text.color": INK,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": "#9aa3ad",
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "axes.titleweight": "bold",
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "axes.titley": 1.0,  # or matplotlib measures every label to place the title
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(
    width: float, height: float, margins: tuple[float, float, float, float]
) -> tuple[Figure, Axes]:
    """Return an empty figure and its axes, with left, bottom, right and top margins in inches.

    The margins are fixed, since matplotlib would draw the figure twice to work them out.
    """
    left, bottom, right, top = margins
    figure = Figure(figsize=(width, height))
    size = (width - left - right) / width, (height - bottom - top) / height
    return figure, figure.add_axes((left / width, bottom / height, *size))


def new_chart(
    title: str, xlabel: str = "", ylabel: str = "", *, left: float = 0.85, has_legend: bool = False
) -> tuple[Figure, Axes]:
    """Return an empty figure and its axes, in the size that the report's gallery takes.

    Args:
        title: The title, of one line or more.
        xlabel: The label of the horizontal axis.
        ylabel: That of the vertical axis.
        left: The inches for the labels on the left.
        has_legend: Whether to leave room below for `legend_below`.
    """
    bottom = 0.35 + (0.2 if xlabel else 0) + (0.3 if has_legend else 0)
    top = 0.15 + 0.19 * len(title.splitlines())
    figure, axes = new_figure(5.6, 3.7, (left, bottom, 0.2, top))
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def legend_below(figure: Figure) -> None:
    """Put the legend in one row at the foot of a chart that has room for it."""
    figure.legend(loc="lower center", ncols=4, borderaxespad=0.1, columnspacing=1.2)


def draw_bars(
    axes: Axes, middles: ArrayLike, heights: ArrayLike, width: float, colour: str, label: str = ""
) -> None:
    """Draw upright bars as one shape. `Axes.bar` makes one for each, which is slow."""
    x = np.add.outer(np.asarray(middles), width * np.array([-0.5, -0.5, 0.5, 0.5]))
    y = np.outer(np.nan_to_num(heights), [0, 1, 1, 0])
    bars = axes.fill_between(x.ravel(), y.ravel(), color=colour, lw=0, label=label)
    bars.sticky_edges.y.append(0)


def wrap_label(text: object, width: int = 26) -> str:
    """Break a label into lines of at most `width` characters."""
    return textwrap.fill(str(text), width)


def png_bytes(figure: Figure, dpi: int = 150) -> bytes:
    """Return a figure as a PNG of 256 colours, which is quicker to write and a third the size."""
    figure.set_dpi(dpi)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image = Image.frombytes("RGB", size, pixels, "raw", "RGBX")
    image = image.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 240] = 255  # or the paper would turn a faint grey
    image.putpalette(palette.ravel().tolist())
    stream = io.BytesIO()
    image.save(stream, "png", compress_level=3, dpi=(dpi, dpi))
    return stream.getvalue()


def write_png(figure: Figure, path: Path) -> None:
    """Write a figure to `path` as a PNG of 150 dpi. A failure leaves no partial file."""
    with atomic(path) as draft:
        draft.write_bytes(png_bytes(figure))


def data_uri(png: bytes) -> str:
    """Return a PNG as a data URI, so that a page can show it without a separate file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


@dataclass(frozen=True)
class Basemap:
    """The background lines of a map, in metres in the study's CRS.

    Each set of lines is an array of shape (points, 2), with a row of NaN between one line and the
    next.

    Attributes:
        outline: The boundary of the study area.
        main_roads: The roads whose class is in `MAIN_ROADS`.
        streets: All other roads. A very large city has none here.
        bounds: The west, south, east and north edges of the map, with a margin around the area.
    """

    outline: Floats
    main_roads: Floats
    streets: Floats
    bounds: tuple[float, float, float, float]

    @classmethod
    def of(cls, area: shapely.Geometry, edges: gpd.GeoDataFrame | None) -> "Basemap":
        """Build a basemap, simplified to the detail that a page can show.

        Args:
            area: The study area, in a metric CRS.
            edges: The road network's edges, with u, v and road_class, or None to draw no roads.
        """
        west, south, east, north = area.bounds
        margin = 0.025 * max(east - west, north - south)
        bounds = (west - margin, south - margin, east + margin, north + margin)
        tolerance = margin / 60
        # The buffer closes the slivers that a union of districts has between them.
        merged = area.simplify(tolerance / 2).buffer(tolerance, quad_segs=2)
        outline = polyline(merged.boundary, tolerance)
        if edges is None:
            return cls(outline, outline[:0], outline[:0], bounds)
        # A two-way road is two edges, and is drawn once.
        ends = np.sort(edges[["u", "v"]].to_numpy(), axis=1)
        edges = edges.iloc[
            np.unique(ends[:, 0] * (ends.max() + 1) + ends[:, 1], return_index=True)[1]
        ]
        edges = edges.iloc[np.sort(edges.sindex.query(shapely.box(*bounds)))]
        is_main = edges["road_class"].isin(MAIN_ROADS).to_numpy()
        roads, streets = (
            polyline(shapely.line_merge(shapely.multilinestrings(lines)), tolerance)
            if len(lines := edges.geometry.to_numpy()[selected])
            else outline[:0]
            for selected in (is_main, ~is_main)
        )
        return cls(
            outline, roads, streets if len(streets) <= _MAX_STREET_POINTS else streets[:0], bounds
        )

    @property
    def aspect(self) -> float:
        """The map's height over its width, limited to what fits a page."""
        west, south, east, north = self.bounds
        return float(np.clip((north - south) / (east - west), 0.45, 1.4))

    def draw(self, axes: Axes, title: str) -> None:
        """Draw the roads, the outline, a scale bar and the title, and fit the axes to the map."""
        axes.plot(*self.streets.T, color="#000000", alpha=0.18, linewidth=0.35, zorder=2)
        axes.plot(*self.main_roads.T, color="#3b4654", alpha=0.45, linewidth=0.5, zorder=2)
        axes.plot(*self.outline.T, color="#3b4654", linewidth=0.8, zorder=3)
        west, south, east, north = self.bounds
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=title)
        axes.set_axis_off()
        lengths = np.outer(10.0 ** np.arange(1, 6), [1, 2, 5]).ravel()
        length = lengths[np.abs(np.log(lengths * 6 / (east - west))).argmin()]
        x, y = west + (east - west) / 60, south + (east - west) / 60
        axes.plot([x, x + length], [y, y], color="black", linewidth=1.2, solid_capstyle="butt")
        axes.annotate(
            f"{length / 1000:g} km",
            (x + length / 2, y),
            (0, 4),
            textcoords="offset points",
            ha="center",
        )


def polyline(lines: Any, tolerance: float) -> Floats:
    """Simplify lines to `tolerance` metres and join them, with a row of NaN between each two.

    Returns:
        The coordinates, shape (points, 2).
    """
    parts = shapely.simplify(shapely.get_parts(lines), tolerance, preserve_topology=False)
    xy, line_index = shapely.get_coordinates(parts, return_index=True)
    return np.asarray(np.insert(xy, np.flatnonzero(np.diff(line_index)) + 1, np.nan, axis=0))


def street_names(edges: gpd.GeoDataFrame) -> pd.DataFrame:
    """Choose where to label the streets: once for each name in each 700 m square.

    Args:
        edges: The road network's edges, with name and road_class, in a metric CRS.

    Returns:
        At most 15,000 labels, those of main roads first. The columns are name, x and y in metres,
        degrees (the angle anticlockwise from east, -90 to 90) and main (whether it is a main road).
    """
    named = edges[edges["name"].notna()]
    start, end = (
        shapely.get_coordinates(shapely.get_point(named.geometry.to_numpy(), index))
        for index in (0, -1)
    )
    middle, (east, north) = (start + end) / 2, (end - start).T
    table = pd.DataFrame(middle, columns=["x", "y"]).assign(
        name=named["name"].to_numpy(),
        degrees=(np.degrees(np.arctan2(north, east)) + 90) % 180 - 90,
        main=named["road_class"].isin(MAIN_ROADS).to_numpy(),
        off_centre=np.hypot(*(middle % _LABEL_SPACING_M - _LABEL_SPACING_M / 2).T),
        column=middle[:, 0] // _LABEL_SPACING_M,
        row=middle[:, 1] // _LABEL_SPACING_M,
    )
    table = table.sort_values(["main", "off_centre"], ascending=[False, True], kind="stable")
    table = table.drop_duplicates(["name", "column", "row"])
    # Every street gets one label before any gets a second, so that each can be searched for.
    kept = table.groupby("name").cumcount().nsmallest(_MAX_LABELS).index
    return table.loc[table.index.isin(kept), ["name", "x", "y", "degrees", "main"]]
