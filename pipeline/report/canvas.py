"""Give every figure the same style, and save figures as PNG."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
        "figure.constrained_layout.use": True,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_chart(title: str, xlabel: str = "", ylabel: str = "") -> tuple[Figure, Axes]:
    """Return an empty figure and its axes, in the size that the report's gallery takes."""
    figure = Figure(figsize=(5.6, 3.7))
    axes = figure.subplots()
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def wrap_label(text: object, width: int = 26) -> str:
    """Break a label into lines of at most `width` characters."""
    return textwrap.fill(str(text), width)


def png_bytes(figure: Figure, dpi: int = 150) -> bytes:
    """Return a figure as PNG, with no version stamp so that its bytes are reproducible."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    return stream.getvalue()


def write_png(figure: Figure, path: Path) -> None:
    """Write a figure to `path` as a PNG of 150 dpi. A failure leaves no partial file."""
    with atomic(path) as draft:
        draft.write_bytes(png_bytes(figure))


def data_uri(png: bytes) -> str:
    """Return a PNG as a data URI, so that a page can show it without a separate file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()
