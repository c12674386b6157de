"""Assemble the report as one HTML file that needs no network."""

import base64
import re
from dataclasses import dataclass

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from pipeline.advice import money_wording, wording
from pipeline.evaluation.wording import (
    FREE_TRUCK_NOTE,
    PLANNED_COST_NOTE,
    format_change,
    format_value,
)
from pipeline.forecast.methods import METHOD_WORDS
from pipeline.model.question.objective_registry import OBJECTIVES
from pipeline.network.candidates import sparse_road_note
from pipeline.replay.standards.wording import limit_words
from pipeline.report import sections
from pipeline.report.canvas import data_uri, house_style, png_bytes
from pipeline.report.charts import CHARTS, FRONTIER_CHART, OUTLOOK_CHARTS, STEPS_CHART
from pipeline.report.findings import Findings
from pipeline.report.first_page import first_page
from pipeline.report.maps import advice_map, area_map, plan_map
from pipeline.report.response_charts import REPLAY_CHARTS, TODAY_CHARTS
from pipeline.report.served import served_section
from pipeline.report.settings import names_a_place
from pipeline.report.whatif import map_data
from pipeline.study.summary import intervals_a_month
from pipeline.today.tables import method_notes

_XLSX_MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


@dataclass(frozen=True)
class Picture:
    """A finished figure.

    Attributes:
        png: The bytes of its PNG file.
        caption: The text that says what it shows or how to read it.
    """

    png: bytes
    caption: str


def draw_figures(findings: Findings) -> dict[str, Picture]:
    """Draw the maps, and each chart that has something to show.

    Args:
        findings: The study's results.

    Returns:
        The pictures by name. A name is the stem of the picture's file, and its key in the
        templates.
    """
    with house_style():
        pictures = {
            "advice": Picture(png_bytes(advice_map(findings)), "Map of the advice"),
            "map": Picture(png_bytes(plan_map(findings), 110), "Map of the plan"),
        }
        if areas := sections.area_changes(findings):
            caption = f"Map of the gain or loss in each {areas.area_kind}"
            pictures["winners"] = Picture(png_bytes(area_map(findings, areas)), caption)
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


def render_report(
    findings: Findings, pictures: dict[str, Picture], experiments: list[Picture], workbook: bytes
) -> str:
    """Return the whole report as HTML, with its pictures, data and scripts embedded.

    Args:
        findings: The study's results.
        pictures: The result of `draw_figures`.
        experiments: The figures of whichever experiments have been run.
        workbook: The bytes of today.xlsx, which the page offers as a download. They are empty if
            there is no workbook.
    """
    templates = Environment(
        loader=PackageLoader("pipeline.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "number": format,
        "uri": data_uri,
        "shown": format_value,
        "signed": format_change,
    }
    templates.filters |= {
        "rows": _table_rows,
        "minutes_seconds": _minutes_seconds,
        "code_tags": _with_code_tags,
    }
    return templates.get_template("report.html").render(
        findings=findings,
        city=findings.title if names_a_place(findings.title) else None,
        first=first_page(findings),
        headline_cautions=sections.headline_cautions(findings),
        data_cautions=sections.data_cautions(findings),
        plan_cautions=sections.plan_cautions(findings),
        plan_headline=wording.headline(findings.changes, len(findings.today)),
        travel_rows=sections.travel_rows(findings),
        replayed=sections.replay_section(findings.metrics),
        changes=sections.change_rows(findings),
        stations=sections.station_table(findings),
        today_notes=method_notes(findings.today_tables.summary) if findings.today_tables else [],
        workbook=f"data:{_XLSX_MEDIA_TYPE};base64,{base64.b64encode(workbook).decode()}",
        outlook=sections.outlook_section(findings),
        method_words=METHOD_WORDS,
        areas=sections.area_changes(findings),
        scenarios=list(map(sections.scenario_row, findings.scenarios)),
        served=served_section(findings),
        limit_words=limit_words,
        objective=OBJECTIVES[findings.plan.minimises],
        intervals_a_month=intervals_a_month(findings.interval),
        free_truck=FREE_TRUCK_NOTE,
        two_costs=PLANNED_COST_NOTE,
        sparse_roads=sparse_road_note(findings.sites),
        pictures=pictures,
        replay_charts=[name for name, _, _ in REPLAY_CHARTS],
        data_charts=[name for name, _, _ in CHARTS],
        wording=wording,
        money_words=money_wording,
        has_money=findings.money and (findings.money.levers or findings.money.budget),
        experiments=experiments,
        data=map_data(findings),
    )


def _table_rows(table: pd.DataFrame | None) -> list[dict[str, object]]:
    """Return a table's rows as dicts for a template's loop, with None for each missing value."""
    if table is None:
        return []
    return list(pd.DataFrame(table).astype(object).where(table.notna(), None).to_dict("records"))


def _minutes_seconds(seconds: float | None) -> str:
    """Format seconds as in 4:05, which is how departments give their times."""
    return "" if seconds is None else "{}:{:02}".format(*divmod(round(seconds), 60))


def _with_code_tags(text: str) -> Markup:
    """Escape text for HTML, and turn each span in backticks into a <code> element."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))
