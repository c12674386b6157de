"""Word the first page, with which the log also ends: the advice, its doubts, gain and cost."""

from dataclasses import replace

from pipeline.advice.records import BUDGET, SAFE_PART, Outlook
from pipeline.messages import calls_text, plural, sentences
from pipeline.report.content import (
    Block,
    Card,
    FirstPage,
    Item,
    Items,
    Paragraph,
    Picture,
    Section,
    as_text,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.cards import key_figures
from pipeline.report.topics.checks import match_sentence
from pipeline.report.topics.options import limits_in_brief
from pipeline.report.topics.response import response_table
from pipeline.report.topics.scenarios import yearly_calls_text
from pipeline.report.topics.target import cheaper_section, target_section
from pipeline.report.topics.trust import Doubts, doubts_about_the_test
from pipeline.report.topics.winners import losers_in_brief
from pipeline.report.topics.words import share
from pipeline.report.topics.years import years_in_brief

_MOST_CHANGES_WITH_DETAIL = 6
SIMULATED = "This city is simulated. No street, station or call in this report is real."


def first_page(findings: Findings, pictures: dict[str, Picture], doubts: Doubts) -> FirstPage:
    """Return the first page. It follows the recommendation, which need not be the solver's plan."""
    cautions = [Paragraph(SIMULATED, "caution")] if findings.simulated else []
    title, result = findings.advised_summary.name, findings.advised_summary
    measures = [change.words for change in findings.advice.changes if change.assumes]
    cards = key_figures(result, findings.costs, findings.settings, measures)
    items = advised_items(findings)
    return FirstPage(
        headline=f"{title} (provisional)" if doubts.grave else title,
        lead=_lead(findings),
        doubts=cautions + doubts.grave,
        cards=cards,
        map=pictures["advice"],
        changes=Section("What changes", [Items(items, is_numbered=True)], "changes"),
        has_many_changes=len(items) > _MOST_CHANGES_WITH_DETAIL,
        essentials=[
            Section("The whole response", [response_table(result)], "response"),
            losers_in_brief(findings),
            _sureness_section(findings, doubts),
        ],
        answers=[
            limits_in_brief(findings),
            target_section(findings),
            cheaper_section(findings),
            years_in_brief(findings),
        ],
    )


def advised_items(findings: Findings) -> list[Item]:
    """Return each advised change, in the order of the map's numbers.

    A measure says what it assumes. A new site says where it is, unless the changes are many.
    """
    changes = findings.advice.changes
    opened = [change.opened for change in changes if change.opened is not None]
    is_placed = opened and len(changes) <= _MOST_CHANGES_WITH_DETAIL
    places = findings.whereabouts(findings.sites.loc[opened]) if is_placed else {}
    items = []
    for change in changes:
        detail = f"The site is {place}." if (place := places.get(change.opened)) else ""
        if change.assumes:
            detail = f"Assumed: {'; '.join(change.assumes)}."
        items.append(Item(f"{change.words}.", detail))
    return items


def _sureness_section(findings: Findings, doubts: Doubts) -> Section:
    """Return the lesser doubts, and the test against the records unless a doubt has given it."""
    blocks: list[Block] = [replace(doubt, style="body") for doubt in doubts.on_the_first_page]
    if findings.is_checked and findings.metrics.validation.verdict != "disagrees":
        blocks.append(
            Paragraph(match_sentence(findings.metrics.validation, findings.metrics.replay))
        )
    if further := len(doubts.further):
        blocks.append(Paragraph(f"“How far to trust it” has {plural(further, 'more warning')}."))
    return Section("How sure it is", blocks, "sure")


def _lead(findings: Findings) -> str:
    result = findings.advised_summary
    if findings.is_for_the_forecast and findings.outlook and findings.advice.chosen != SAFE_PART:
        return _forecast_lead(findings, findings.outlook)
    if not findings.advises_a_change:
        return _no_change_sentence(findings)
    if result.on_time is None:
        return "These are the best places for the stations, by driving time alone."
    total, gained = yearly_calls_text(result.calls_a_year), result.calls_gained_a_year
    if gained is None:
        return (
            f"These stations would reach {share(result.on_time)} of {total} calls a year on time."
        )
    changes = "this change" if len(findings.advice.changes) == 1 else "these changes"
    return (
        f"With {changes}, the department would reach {calls_text(gained)[1:]} "
        f"{'fewer' if gained < 0 else 'more'} calls a year on time, out of {total}."
    )


def _no_change_sentence(findings: Findings) -> str:
    advice = findings.advice
    if advice.chosen == BUDGET:
        return "No change was found that suits the budget."
    if findings.model.question == "baseline":
        return "No change was asked for. The options that follow show what one would gain."
    if advice.loosened:
        return "No change was found that clearly brings more calls on time within the safe limits."
    if advice.people_weight:
        return "No change that was tried serves the places where people live any better."
    if advice.worth_calls_a_year is None:
        return "None of the changes that were tried clearly brings more calls on time."
    return (
        "None of the changes that were tried clearly brings "
        f"{calls_text(advice.worth_calls_a_year)[1:]} more calls a year on time for each new "
        "building."
    )


def _forecast_lead(findings: Findings, outlook: Outlook) -> str:
    phases, later = findings.plan.phases, ""
    if buildings := sum(len(phase.opens) for phase in phases[1:]):
        more = f"{plural(buildings, 'more building')} by {phases[-1].year}"
        later = f"This is the first step. The plan has {more}."
    years = [year for year in outlook.years if year.growth == "middle"]
    if not years or (last := years[-1]).nothing is None:
        return sentences("This advice is made for the calls that are forecast.", later)
    return sentences(
        later,
        f"In {last.year}, the plan would reach {share(last.plan.on_time)} of calls on time, "
        f"against {share(last.nothing.on_time)} if nothing is done.",
        "The boxes below show what the first step does for today's calls."
        if phases
        else "The boxes below show what it does for today's calls.",
    )


def answer_lines(findings: Findings, first: FirstPage) -> list[str]:
    """Return the advice, its changes, its key figures, and how far to trust it."""
    items = enumerate(advised_items(findings), 1)
    changes = [f"  {number}. {item.text} {item.detail}".rstrip() for number, item in items]
    brief = [*first.essentials[:2], first.answers[0]]  # the warnings and the check follow in full
    metrics = findings.metrics
    check = match_sentence(metrics.validation, metrics.replay) if findings.is_checked else ""
    lines = [
        f"Advice: {first.headline}",
        *changes,
        first.lead,
        *map(_card_line, first.cards),
        *(as_text(*section.blocks) for section in brief),
        *doubts_about_the_test(findings),
        SIMULATED if findings.simulated else "",
        check,
    ]
    return list(dict.fromkeys(filter(None, lines)))


def _card_line(card: Card) -> str:
    figure = f"{card.before} today, and {card.figure} after" if card.before else card.figure
    return sentences(f"{card.label}: {figure}.", card.note)
