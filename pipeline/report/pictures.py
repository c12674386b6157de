"""Draw all of the report's maps and charts."""

from pipeline.report.canvas import house_style, png_bytes
from pipeline.report.charts import CHARTS, FRONTIER_CHART, OUTLOOK_CHARTS, STEPS_CHART
from pipeline.report.content import Picture
from pipeline.report.findings import Findings
from pipeline.report.maps import advice_map, area_map, plan_map
from pipeline.report.response_charts import REPLAY_CHARTS, TODAY_CHARTS


def draw_figures(findings: Findings) -> dict[str, Picture]:
    """Draw the maps, and each chart that has something to show, by the stem of its file's name."""
    with house_style():
        pictures = {
            "advice": Picture(png_bytes(advice_map(findings)), "The advice on the map."),
            "map": Picture(png_bytes(plan_map(findings), 110), "The plan on the map."),
        }
        result = findings.advised_summary
        if result and result.changes and result.change is not None:
            caption = f"The gain or loss in each {result.area}. The table names those with numbers."
            pictures["winners"] = Picture(png_bytes(area_map(findings)), caption)
        for name, draw, caption in (
            *TODAY_CHARTS,
            FRONTIER_CHART,
            STEPS_CHART,
            *OUTLOOK_CHARTS,
            *REPLAY_CHARTS,
            *CHARTS,
        ):
            if (figure := draw(findings)) is not None:
                pictures[name] = Picture(png_bytes(figure), caption)
    return pictures
