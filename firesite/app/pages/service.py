"""The screens about the service itself: the records, the monthly jobs and the years ahead."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from flask import Blueprint, Response, request

from firesite.app.map_layers import department_layer
from firesite.app.pages.compare import listed_scenarios
from firesite.app.pages.replies import go, page_of, parts, render, workspace
from firesite.app.typed import typed_number, typed_population
from pipeline.demand.settings import ForecastSettings
from pipeline.errors import InputError
from pipeline.report.content import Block, Figures, Paragraph, Picture, Section
from pipeline.report.topics import watching
from pipeline.report.topics.today import method_items
from pipeline.report.topics.years import forecast_blocks
from pipeline.scenarios.scenario import Scenario
from pipeline.service.selection import Selection
from pipeline.service.settings import ServiceSettings
from pipeline.service.units_by_hour import hourly_tables
from pipeline.settings import parse_settings
from pipeline.study.adoptions import adopt, day_from, follow_up
from pipeline.study.years_ahead import make_forecast

pages = Blueprint("service", __name__)
_TITLES = {
    "records": "The records",
    "changes": "What changed",
    "promises": "Promises",
    "classes": "Accreditation",
    "hours": "Units by hour",
    "ahead": "Years ahead",
}


@pages.get("/service", defaults={"topic": "records"})
@pages.get(f"/service/<any({', '.join(_TITLES)}):topic>")
def page(topic: str) -> str:
    """Show a topic's form. The browser then asks for its figures."""
    study = workspace()
    if not study.is_ready:
        return page_of("waiting.html", title=_TITLES[topic])
    values: dict[str, Any] = {"titles": _TITLES, "topic": topic, "params": study.study().params}
    with study.lock:
        recorded = study.opened().recorded
        values |= {"choices": recorded.choices, "times": recorded.runs.calls["time"]}
        values["types"] = sorted({unit.type for unit in recorded.runs.fleet})
    listed = list(listed_scenarios().values()) if topic == "promises" else []
    return page_of("service.html", listed=listed, asked=request.args, **values)


@pages.get("/service/records/figures")
def records() -> Response:
    """Reply with the percentiles, the trend and the map of the chosen emergencies."""
    from pipeline.report.charts import trend_chart  # matplotlib is slow to load

    study, asked = workspace(), request.args
    days = [
        pd.Timestamp(day_from(asked.get(key) or usual))
        for key, usual in (("from", "1900-01-01"), ("to", "2200-01-01"))
    ]
    if days[0] > days[1]:
        raise InputError("The first day is after the last.")
    with study.lock:
        opened = study.opened()
        recorded, evaluator, division = opened.recorded, opened.evaluator, opened.usual_areas
        labels = {key: asked[key] for key in recorded.choices if asked.get(key)}
        unit = labels.pop("unit", "")
        selection = Selection.of(recorded.runs, labels, (days[0], days[1]), unit)
        caption = "A day or a month with few calls can be unusual by chance."
        trend = _figures((lambda: trend_chart(selection.trend()), caption))
        layer = department_layer(evaluator.apply(Scenario()), evaluator.department)
        layer |= recorded.colours(selection) | {"areas": division}
    return _reply(
        [*watching.selection_blocks(selection, recorded.runs.standard, unit), trend],
        {"layer": layer},
    )


@pages.get("/service/changes/figures")
def changes() -> Response:
    """Reply with what changed in the latest period."""
    with workspace().lock:
        tables = workspace().opened().recorded.tables
    lack = "This needs recorded arrival times, over two weeks or more."
    return _reply(watching.changes_section(tables).shown or [Paragraph(lack)])


@pages.get("/service/classes/figures")
def classes() -> Response:
    """Reply with the accreditor's table."""
    with workspace().lock:
        tables = workspace().opened().recorded.tables
    method = Section("How the calls are counted", [method_items(tables.summary)], is_folded=True)
    blocks = watching.classes_section(tables, are_folded=False).shown
    return _reply([*(blocks or [Paragraph("This needs recorded arrival times.")]), method])


@pages.get("/service/hours/figures")
def hours() -> Response:
    """Reply with the units needed in each hour, for the reliability and the type in the form."""
    from pipeline.report.charts import HOURS_CAPTION, hours_chart

    with workspace().lock:
        opened = workspace().opened()
        recorded, stated = opened.recorded, opened.files.params.service.model_dump()
        if percent := request.args.get("reliability", "").rstrip("% "):
            stated["reliability"] = typed_number(percent, "Reliability") / 100
        if not 0 < stated["reliability"] < 1:
            raise InputError("Give a reliability between 0 and 100 percent, such as 95.")
        stated["unit_types"] = request.args.get("type") or stated["unit_types"]
        settings = parse_settings(ServiceSettings, stated, "That choice")
        sized = hourly_tables(recorded.runs, recorded.span, settings)
        chart = _figures((lambda: hours_chart(sized.get("units_by_hour")), HOURS_CAPTION))
    section = watching.hours_section(sized, settings.reliability, chart)
    lack = (
        "This needs a week of records that name each unit and say when it was free again. Unless a "
        "type is chosen, it is of the ambulances and the posted units."
    )
    return _reply(section.shown or [Paragraph(lack)])


@pages.get("/service/promises/figures")
def promises() -> Response:
    """Reply with each adopted scenario's promise, beside what happened."""
    with workspace().lock:
        opened = workspace().opened()
        table = follow_up(opened.files, opened.recorded.runs)
    return _reply(watching.promises_section(table).shown or [Paragraph("Nothing is adopted yet.")])


@pages.post("/service/promises")
def adopt_scenario() -> Response:
    """Store the prediction of a scenario from the day in the form."""
    study, since = workspace(), day_from(request.form["since"])
    if (one := listed_scenarios().get(request.form["key"])) is None:
        raise InputError("That scenario is no longer there. Reload the page.")
    with study.changing_scenarios():
        opened = study.opened()
        adopt(opened.files, opened.evaluator, study.scenarios.scenario_of(one.draft()), since)
    return go("service.page", topic="promises")


@pages.get("/service/ahead/figures")
def ahead() -> Response:
    """Reply with the forecast, under any growth that the form states."""
    from pipeline.report.basemap import Basemap
    from pipeline.report.charts import FORECAST_CAPTION, forecast_chart
    from pipeline.report.maps import GROWTH_CAPTION, growth_map

    with workspace().lock:
        opened = workspace().opened()
        opened.freshness.require("demand")
        files = opened.files
        forecast = make_forecast(files, _stated_growth(request.args))

        def where() -> Any:
            basemap = Basemap.of(files.area.geometry.iloc[0], files.drawn_network.edges)
            return growth_map(forecast, files.demand_cells, files.incidents, basemap)

        figures = _figures(
            (lambda: forecast_chart(forecast.summary), FORECAST_CAPTION), (where, GROWTH_CAPTION)
        )
    return _reply(forecast_blocks(forecast, figures))


@pages.post("/service/ahead")
def keep_growth() -> Response:
    """Save the stated growth, so that the study plans for it."""
    stated = _stated_growth(request.form)
    workspace().change_settings({"forecast": stated.model_dump(exclude_none=True)})
    return go("service.page", topic="ahead")


def _stated_growth(form: Any) -> ForecastSettings:
    stated: dict[str, Any] = {"population": typed_population(form.get("population", "")) or None}
    if percent := form.get("growth", "").rstrip("% "):
        stated["growth_a_year"] = round(typed_number(percent, "Growth") / 100, 6)
    return parse_settings(ForecastSettings, stated, "The growth")


def _figures(*drawings: tuple[Callable[[], Any], str]) -> Figures:
    """Draw some figures, each with its caption. One that returns None has nothing to show."""
    from pipeline.report.canvas import painted

    return Figures([Picture(png, caption) for draw, caption in drawings if (png := painted(draw))])


def _reply(blocks: list[Block], extra: dict[str, Any] | None = None) -> Response:
    return parts(extra, findings=render("some_blocks.html", blocks=blocks))
