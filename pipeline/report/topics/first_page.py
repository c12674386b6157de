"""Word the first page: the advice, what undercuts it, and what it gains and costs."""

import numpy as np

from pipeline.advice.records import Outlook
from pipeline.advice.wording import change_words, no_change_sentence
from pipeline.messages import calls_text, plural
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
from pipeline.report.listed import advice_title
from pipeline.report.topics.checks import match_sentence
from pipeline.report.topics.comparison import comparison_rows
from pipeline.report.topics.doubts import Doubts
from pipeline.report.topics.scenarios import cost_text, turnout_sentence, yearly_calls_text
from pipeline.report.topics.target import cheaper_section, target_section
from pipeline.report.topics.winners import winners_in_brief
from pipeline.report.topics.words import (
    likely_range,
    minutes_seconds,
    on_time_meaning,
    sentences,
    share,
)
from pipeline.report.topics.years import years_in_brief
from pipeline.scenarios.summary import ScenarioSummary

MOST_CHANGES_LISTED = 6
SIMULATED = "This city is simulated. No street, station or call in this report is real."


def first_page(findings: Findings, pictures: dict[str, Picture], doubts: Doubts) -> FirstPage:
    """Return the first page. It follows the recommendation, which need not be the solver's plan."""
    cautions = [Paragraph(SIMULATED, "caution")] * findings.simulated + doubts.on_the_first_page
    if further := len(doubts.further):
        more = f"“How far to trust it” has {plural(further, 'more warning')}."
        cautions.append(Paragraph(more, "caution"))
    cards = [_performance_card(findings), _gain_card(findings), _cost_card(findings)]
    return FirstPage(
        headline=advice_title(findings) + " (provisional)" * bool(doubts.grave),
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
    if steps := findings.searched_steps:
        changes = [(step.words, step.opened) for step in steps]
    else:
        names = findings.sites["name"]
        changes = [(change_words(c, names), c.opened) for c in findings.advised_changes]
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
    result, choices = findings.advised_summary, findings.choices
    if findings.is_for_the_forecast and findings.outlook:
        return _forecast_lead(findings, findings.outlook)
    if not findings.advises_a_change:
        if findings.model.question == "baseline" and not (findings.money and findings.money.budget):
            return "No change was asked for. The options that follow show what one would gain."
        if choices and choices.people_weight:
            return "No change that was tried serves the places where people live any better."
        return no_change_sentence(choices) if choices else "The study found no better layout."
    if result is None or result.on_time is None:
        return "These are the best places for the stations, by driving time alone."
    total, gained = yearly_calls_text(result.calls_a_year), result.calls_gained_a_year
    if gained is None:
        return (
            f"These stations would reach {share(result.on_time)} of {total} calls a year on time."
        )
    changes = "this change" if len(advised_items(findings)) == 1 else "these changes"
    return sentences(
        f"With {changes}, the department would reach {calls_text(gained)[1:]} "
        f"{'fewer' if gained < 0 else 'more'} calls a year on time, out of {total}.",
        turnout_sentence(result),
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
    """Return the card of the share on time or the mean time, or of travel alone with no replay."""
    is_compared = findings.advises_a_change and len(findings.today) > 0
    if (result := findings.advised_summary) is None:
        row = comparison_rows(findings.metrics, findings.model.response_standard_min)[0]
        note = "This is driving time alone, with every unit free."
        return Card(row.label, row.values["plan"], note, row.values["today"] if is_compared else "")
    if findings.settings.judged_on == "mean":
        label, note = "Average response", "This is the first unit's time, in minutes and seconds."
        before, after = map(minutes_seconds, (result.today_mean_s, result.mean_s))
    else:
        label, note = "Calls on time", on_time_meaning(result.standard)
        before, after = map(share, (result.today, result.on_time))
    default = "That limit is assumed, and is not the department's own." * findings.has_default_limit
    return Card(label, after or "Not known", sentences(note, default), before * is_compared)


def _gain_card(findings: Findings) -> Card | None:
    result = findings.advised_summary
    if result is None or result.calls_gained_a_year is None or not findings.advises_a_change:
        return None
    interval = likely_range(result)
    note = f"The likely range is {interval}." if interval else ""
    return Card("Change in calls on time a year", calls_text(result.calls_gained_a_year), note)


def _cost_card(findings: Findings) -> Card:
    """Return the card of the yearly cost, or else of the new buildings' price or their number."""
    if (result := findings.advised_summary) and result.cost_a_year:
        return _yearly_cost_card(result, result.cost_a_year)
    new_sites = findings.sites.loc[np.setdiff1d(findings.advised, findings.today)]
    model, currency = findings.model, findings.settings.currency
    if new_sites.empty:
        return Card("Cost", "No new building")
    buildings = plural(len(new_sites), "new building")
    if not currency:
        each = (result.calls_gained_a_year or 0) / len(new_sites) if result else 0
        gain = f"That is one for every {calls_text(each)[1:]} calls a year gained."
        note = "The study was given no prices, so it cannot say whether that is good value."
        return Card("Cost", buildings, sentences(gain * (each > 0 and len(new_sites) > 1), note))
    prices = new_sites["station_cost"].astype(float)
    total = prices.fillna(model.station_cost).sum()
    is_assumed = prices.isna().any() and model.station_cost == type(model)().station_cost
    return Card(
        "Cost",
        f"{round(total, 0 if total >= 100 else 2):,.15g} {currency}",
        f"That is for {buildings}{', at an assumed price' if is_assumed else ''}. "
        "Crews, trucks and the sale of old sites are not counted.",
    )


def _yearly_cost_card(result: ScenarioSummary, cost: float) -> Card:
    each = cost_text(result.cost_a_call, result)
    outcome = "each extra call on time" if cost > 0 else "each call that becomes late"
    return Card(
        "Cost a year" if cost > 0 else "Saving a year",
        cost_text(abs(cost), result),
        sentences(each and f"That is {each} for {outcome}.", "The prices were given to the study."),
    )
