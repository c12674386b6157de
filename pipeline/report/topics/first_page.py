"""Word the first page, with which the log also ends: the advice, its doubts, gain and cost."""

from pipeline.advice.records import BUDGET, Outlook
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
)
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import match_sentence
from pipeline.report.topics.scenarios import cost_text, turnout_sentence, yearly_calls_text
from pipeline.report.topics.target import cheaper_section, target_section
from pipeline.report.topics.trust import Doubts, doubts_about_the_test
from pipeline.report.topics.winners import winners_in_brief
from pipeline.report.topics.words import likely_range, minutes_seconds, on_time_meaning, share
from pipeline.report.topics.years import years_in_brief
from pipeline.scenarios.summary import ScenarioSummary

MOST_CHANGES_LISTED = 6
SIMULATED = "This city is simulated. No street, station or call in this report is real."


def first_page(findings: Findings, pictures: dict[str, Picture], doubts: Doubts) -> FirstPage:
    """Return the first page. It follows the recommendation, which need not be the solver's plan."""
    cautions = [Paragraph(SIMULATED, "caution")] if findings.simulated else []
    cautions += doubts.on_the_first_page
    title = findings.advised_summary.name
    if further := len(doubts.further):
        more = f"“How far to trust it” has {plural(further, 'more warning')}."
        cautions.append(Paragraph(more, "caution"))
    cards = [_performance_card(findings), _gain_card(findings), _cost_card(findings)]
    return FirstPage(
        headline=f"{title} (provisional)" if doubts.grave else title,
        lead=_lead(findings),
        doubts=cautions,
        cards=list(filter(None, cards)),
        map=pictures["advice"],
        answers=[
            _changes_section(findings),
            target_section(findings),
            cheaper_section(findings),
            years_in_brief(findings),
            winners_in_brief(findings),
            _check_section(findings),
        ],
    )


def advised_items(findings: Findings) -> list[Item]:
    """Return each advised change with where its new site is, in the order of the map's numbers."""
    changes = [(change.words, change.opened) for change in findings.advice.changes]
    opened = [site_id for _, site_id in changes if site_id is not None]
    places = findings.whereabouts(findings.sites.loc[opened]) if opened else {}
    return [
        Item(f"{words}.", f"The site is {place}." if (place := places.get(site_id)) else "")
        for words, site_id in changes
    ]


def _changes_section(findings: Findings) -> Section:
    items = advised_items(findings)
    rest = len(items) - MOST_CHANGES_LISTED
    more = f"The chapter on the options lists all {len(items)} changes." if rest > 0 else ""
    blocks: list[Block] = [
        Items(items[:MOST_CHANGES_LISTED], is_numbered=True),
        Paragraph(more, "note"),
    ]
    return Section("What changes", blocks, "changes")


def _check_section(findings: Findings) -> Section:
    """Return the check against the records, unless one of the doubts has given it."""
    validation = findings.metrics.validation
    is_doubted = not findings.is_checked or (validation and validation.verdict == "disagrees")
    text = "" if is_doubted else match_sentence(validation, findings.metrics.replay)
    return Section("Does the model match the records?", [Paragraph(text)])


def _lead(findings: Findings) -> str:
    result = findings.advised_summary
    if findings.is_for_the_forecast and findings.outlook:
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
    return sentences(
        f"With {changes}, the department would reach {calls_text(gained)[1:]} "
        f"{'fewer' if gained < 0 else 'more'} calls a year on time, out of {total}.",
        turnout_sentence(result),
    )


def _no_change_sentence(findings: Findings) -> str:
    advice = findings.advice
    if advice.chosen == BUDGET:
        return "No change was found that suits the budget."
    if findings.model.question == "baseline":
        return "No change was asked for. The options that follow show what one would gain."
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


def _performance_card(findings: Findings) -> Card:
    """Return the card of the share on time or the mean time."""
    is_compared = findings.advises_a_change and len(findings.today) > 0
    result = findings.advised_summary
    if findings.settings.judged_on == "mean":
        label, note = "Average response", "This is the first unit's time, in minutes and seconds."
        before, after = map(minutes_seconds, (result.today_mean_s, result.mean_s))
    else:
        label, note = "Calls on time", on_time_meaning(result.standard)
        before, after = map(share, (result.today, result.on_time))
    if findings.has_default_limit:
        note += " That limit is assumed, and is not the department's own."
    return Card(label, after or "Not known", note, before if is_compared else "")


def _gain_card(findings: Findings) -> Card | None:
    result = findings.advised_summary
    if result.calls_gained_a_year is None or not findings.advises_a_change:
        return None
    interval = likely_range(result)
    note = f"The likely range is {interval}." if interval else ""
    return Card("Change in calls on time a year", calls_text(result.calls_gained_a_year), note)


def _cost_card(findings: Findings) -> Card:
    """Return the card of the yearly cost, or else of the new buildings' price or their number."""
    result, price = findings.advised_summary, findings.costs.station_price
    if result.cost_a_year:
        return _yearly_cost_card(result, result.cost_a_year)
    if not (count := len(result.new_sites)):
        return Card("Cost", "No new building")
    buildings = plural(count, "new building")
    if price is not None:
        note = f"That is for {buildings}. Crews, trucks and the sale of old sites are not counted."
        return Card("Cost", cost_text(count * price, result), note)
    note = "The study was given no prices, so it cannot say whether that is good value."
    if findings.costs.has_prices:
        note = "The prices that the study was given do not say whether that is good value."
    if count > 1 and (each := (result.calls_gained_a_year or 0) / count) > 0:
        note = f"That is one for every {calls_text(each)[1:]} calls a year gained. {note}"
    return Card("Cost", buildings, note)


def _yearly_cost_card(result: ScenarioSummary, cost: float) -> Card:
    each = cost_text(result.cost_a_call, result)
    outcome = "each extra call on time" if cost > 0 else "each call that becomes late"
    return Card(
        "Cost a year" if cost > 0 else "Saving a year",
        cost_text(abs(cost), result),
        sentences(each and f"That is {each} for {outcome}.", "The prices were given to the study."),
    )


def answer_lines(findings: Findings, first: FirstPage) -> list[str]:
    """Return the advice, its changes, its key figures, and how far to trust it."""
    changes = [f"  {n}. {item.text}" for n, item in enumerate(advised_items(findings), 1)]
    if (rest := len(changes) - MOST_CHANGES_LISTED) > 0:
        changes[MOST_CHANGES_LISTED:] = [f"  The report lists {plural(rest, 'more change')}."]
    metrics = findings.metrics
    check = match_sentence(metrics.validation, metrics.replay) if findings.is_checked else ""
    lines = [
        f"Advice: {first.headline}",
        *changes,
        first.lead,
        *map(_card_line, first.cards),
        *doubts_about_the_test(findings),
        SIMULATED if findings.simulated else "",
        check,
    ]
    return list(dict.fromkeys(filter(None, lines)))


def _card_line(card: Card) -> str:
    figure = f"{card.before} today, and {card.figure} after" if card.before else card.figure
    return sentences(f"{card.label}: {figure}.", card.note)
