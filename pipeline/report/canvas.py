"""Give every figure the same style, and save it as a PNG."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from pipeline.files import atomic

LAYOUT_COLOURS = {"today": "#8a8a8a", "plan": "#0072b2", "layout": "#009e73"}
INK = "#1c2430"
_CJK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "PingFang SC"),
    *("Hiragino Sans GB", "Apple SD Gothic Neo", "WenQuanYi Zen Hei"),
)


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


def painted(draw: Callable[[], Figure | None], dpi: int = 125) -> bytes | None:
    """Draw a figure in the house style, and return its PNG, or None if there is no figure."""
    with house_style():
        figure = draw()
        return png_bytes(figure, dpi) if figure else None


def write_png(figure: Figure, path: Path) -> None:
    """Write a figure to `path` as a PNG of 150 dpi. A failure leaves no partial file."""
    with atomic(path) as draft:
        draft.write_bytes(png_bytes(figure))
