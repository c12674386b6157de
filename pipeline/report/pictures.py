"""Draw all of the report's maps and charts."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from pipeline.report.canvas import house_style, png_bytes
from pipeline.report.charts import CHARTS, FRONTIER_CHART, OUTLOOK_CHARTS, STEPS_CHART
from pipeline.report.content import Picture
from pipeline.report.findings import Findings
from pipeline.report.maps import advice_map, area_map, plan_map
from pipeline.report.response_charts import REPLAY_CHARTS, TODAY_CHARTS


class _Drawing(NamedTuple):
    """One figure to draw. `draw` returns None if the study has nothing for it to show."""

    name: str
    draw: Callable[[Findings], Figure | None]
    caption: str
    dpi: int = 150


def draw_figures(findings: Findings) -> dict[str, Picture]:
    """Draw the maps, and each chart that has something to show, by the stem of its file's name."""
    drawings = [
        _Drawing("advice", advice_map, "The advice on the map."),
        _Drawing("map", plan_map, "The plan on the map.", dpi=110),
    ]
    result = findings.advised_summary
    if result and result.changes and result.change is not None:
        caption = f"The gain or loss in each {result.area}. The table names those with numbers."
        drawings.append(_Drawing("winners", area_map, caption))
    charts = (*TODAY_CHARTS, FRONTIER_CHART, STEPS_CHART, *OUTLOOK_CHARTS, *REPLAY_CHARTS, *CHARTS)
    drawings += [_Drawing(*chart) for chart in charts]

    pictures = {}
    with house_style():
        for name, draw, caption, dpi in drawings:
            if figure := draw(findings):
                pictures[name] = Picture(png_bytes(figure, dpi), caption)
    return pictures
