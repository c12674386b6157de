"""Word the answer to a what-if, as the app shows it after each edit."""

from dataclasses import dataclass, replace

from pipeline.messages import capitalised
from pipeline.report.content import Block, Card, Paragraph, Row, Table
from pipeline.report.settings import ReportSettings
from pipeline.report.topics.cards import key_figures
from pipeline.report.topics.response import departure_sentences, loss_sentences, response_table
from pipeline.report.topics.scenarios import (
    area_sentences,
    coverage_sentences,
    district_table,
    standard_blocks,
    standard_sentence,
)
from pipeline.report.topics.words import count, points, remark, share
from pipeline.scenarios.evaluation import ScenarioResult, as_option
from pipeline.scenarios.settings import CostSettings
from pipeline.scenarios.summary import Option, ShareChange, is_contradicted


@dataclass(frozen=True)
class WhatIfAnswer:
    """One scenario's figures in words.

    Attributes:
        option: The figures themselves.
        verdict: Such as "Better" or "Mixed", or no text for today's department.
        cards: The key figures.
        response: The first unit, the second, the ladder and the full force.
        losses: Who loses and who gains.
        standards: The table of the user's own standards, if there are any.
        districts: The table of the districts.
        hours: That of the hours of the day.
        notes: What a reader must know of these changes.
        basis: What the figures rest on.
        doubt: A warning if the records contradict the model, or no text.
    """

    option: Option
    verdict: str
    cards: list[Card]
    response: Table
    losses: list[Paragraph]
    standards: list[Block]
    districts: Table
    hours: Table
    notes: list[Paragraph]
    basis: str
    doubt: str


def what_if_answer(
    result: ScenarioResult, costs: CostSettings, settings: ReportSettings
) -> WhatIfAnswer:
    """Return all of a scenario's answer that takes no further replay."""
    option = as_option(result, in_full=False)
    summary = option.summary
    if summary.standard.is_own:
        option = replace(option, tables={"standards": result.by_standard})
    cards = key_figures(summary, costs, settings)
    gains = [words for words in area_sentences(option) if words.startswith("Gains")]
    losses = [loss_sentences(summary), departure_sentences(summary), *gains]
    return WhatIfAnswer(
        option=option,
        verdict=capitalised(summary.verdict) if summary.changes else "",
        cards=cards if summary.changes else cards[:1],
        response=response_table(summary),
        losses=[Paragraph(words) for words in losses if words],
        standards=standard_blocks(option),
        districts=district_table(option),
        hours=_hour_table(result),
        notes=list(map(remark, summary.notes)),
        basis=standard_sentence(summary),
        doubt=_doubt(summary.measures["first"]),
    )


def _doubt(first: ShareChange) -> str:
    if first.today is None or first.recorded is None or not is_contradicted(first):
        return ""
    return (
        f"The model does not match the records, which show {share(first.recorded)} on time today. "
        "So these figures are provisional."
    )


def _hour_table(result: ScenarioResult) -> Table:
    rows = []
    for row in result.by_hour.itertuples():
        changed = [share(row.after), points(row.change)] if result.changes else ["", ""]
        rows.append(Row([f"{row.hour:02}:00", count(row.calls), share(row.today), *changed]))
    return Table.of("", ["Hour", "Calls", "Today", "After", "Points"], rows)


def further_blocks(option: Option) -> list[Block]:
    """Return the figures that take longer: the people and risks, and the gain as turnout."""
    found, seconds = coverage_sentences(option), option.summary.turnout_equivalent_s
    if seconds:
        quicker = "quicker" if seconds > 0 else "slower"
        found.append(
            f"It does as much as a turnout {abs(seconds):.0f} seconds {quicker} everywhere."
        )
    return [Paragraph(words) for words in found or ["There are no further figures."]]
