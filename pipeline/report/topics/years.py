"""Word the years ahead, for a study that plans for a forecast."""

import numpy as np

from pipeline.advice.outlook import first_step_sentence, meets_standard, standard_sentence
from pipeline.advice.records import Outlook
from pipeline.advice.wording import change_words
from pipeline.demand.forecast import ForecastSummary, forecast_sentences
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.report.content import (
    Column,
    Columns,
    Figures,
    Paragraph,
    Picture,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.words import count, sentences, share
from pipeline.scenarios.conversion import trucks_in


def years_in_brief(findings: Findings) -> Section:
    """Return whether the standard is met in the coming years, and whether the first step holds."""
    if (outlook := findings.outlook) is None or (replay := findings.metrics.replay) is None:
        return Section("", [])
    meets = meets_standard(
        findings.settings.judged_on, findings.target_share, replay.standard.first_s
    )
    text = standard_sentence(outlook, meets, replay.today.first if replay.today else None)
    if outlook.schedules:
        text = sentences(text, first_step_sentence(outlook.schedules, findings.sites["name"]))
    return Section("The years ahead", [Paragraph(text)])


def years_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the forecast, and what happens in which year."""
    if findings.forecast is None or findings.outlook is None:
        return Section("", [])
    summary = findings.forecast.summary
    method = (
        "The forecast counts calls whether or not the standard times them. Each year is tested on "
        "the latest calls, scaled to the forecast. Roads and habits stay "
        "as they are today, and each added station gets one unit."
    )
    return Section(
        "The years ahead",
        [
            Paragraph(sentences(*forecast_sentences(summary))),
            Figures.of(pictures, "forecast", "timeline"),
            _timeline(findings, summary, findings.outlook),
            Paragraph(method, "note"),
        ],
        "ahead",
    )


def _timeline(findings: Findings, summary: ForecastSummary, outlook: Outlook) -> Table:
    """Return a row for the first and last year, and for each in which something happens."""
    plan, currency, before, rows = findings.plan, findings.settings.currency, findings.today, []
    phases = {phase.year: phase for phase in plan.phases}
    replays = {result.year: result for result in outlook.years if result.growth == "middle"}
    for year, calls in zip(summary.years, summary.calls(), strict=True):
        layout = np.array(list(trucks_in(plan, findings.today, year)), dtype=int)
        changes = pair_changes(findings.sites, before, layout)
        events = [change_words(change, findings.sites["name"]) for change in changes]
        if year in phases and not events:
            events.append("Build nothing, and save the budget")
        for development in summary.developments:
            if max(development.year, summary.years[0]) == year:
                added = development.calls_a_month
                decimals = 1 if added < 10 else 0
                events.append(f"{development.name} adds {added:,.{decimals}f} calls a month")
        if events or year in (summary.years[0], summary.years[-1]):
            replay = replays.get(year)
            cells = [
                str(year),
                " ".join(f"{event}." for event in events),
                f"{phases[year].spent:,.10g} {currency}" if currency and year in phases else "",
                count(calls),
                share(replay.nothing.on_time if replay and replay.nothing else None),
                share(replay.plan.on_time if replay else None),
            ]
            rows.append(Row(cells))
        before = layout
    columns: Columns = [
        *("Year", Column("What happens", is_text=True)),
        *(Column(head, is_minor=True) for head in ("Spent", "Calls")),
        *("On time if nothing is done", "On time with the plan"),
    ]
    return Table.of("The plan, year by year", columns, rows)
