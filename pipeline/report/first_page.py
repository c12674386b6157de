"""Word the report's first page: the advice, what it gains and costs, and how far to trust it."""

from dataclasses import dataclass

import numpy as np

from pipeline.advice.choices import BUDGET
from pipeline.advice.money_wording import firmness_sentence, target_sentence
from pipeline.advice.records import Choice, Choices, Outlook
from pipeline.advice.wording import (
    fewest_stations_sentence,
    follows_plan,
    headline,
    label,
    no_change_sentence,
    people_sentence,
    worth_sentence,
)
from pipeline.evaluation.metrics import Difference
from pipeline.evaluation.wording import comparison_row, format_value
from pipeline.messages import plural
from pipeline.replay.standards.wording import clock_words, limit_words, unit_words
from pipeline.report.findings import Findings
from pipeline.report.sections import change_words, travel_rows
from pipeline.scenarios.wording import calls_text, cost_text, gain_clause, turnout_sentence


@dataclass(frozen=True)
class Card:
    """A box on the first page that shows one key figure.

    Attributes:
        label: What the figure measures.
        figure: Its value, as text.
        note: A sentence or two below it.
        before: Today's value, where the figure is the advised layout's.
        tone: A verdict such as "better" or "worse", which sets the figure's colour.
    """

    label: str
    figure: str
    note: str = ""
    before: str = ""
    tone: str = ""


@dataclass(frozen=True)
class FirstPage:
    """The text of the first page.

    Attributes:
        headline: The advice in a few words.
        sentence: The advice and its gain.
        cards: The key figures.
        changes: The changes in words, in the order of their numbers on the map.
        notes: Sentences on how the advice was judged.
    """

    headline: str
    sentence: str
    cards: list[Card]
    changes: list[str]
    notes: list[str]


def first_page(findings: Findings) -> FirstPage:
    """Return the first page's text. It follows the recommendation, which need not be the plan."""
    changes, choices = findings.advised_changes, findings.choices
    title = headline(changes, len(findings.today))
    boxes = [
        _performance_card(findings),
        _gain_card(findings),
        _cost_card(findings),
        _validation_card(findings),
    ]
    cards = [card for card in boxes if card]
    listed = [change_words(findings, change) for change in changes]
    if findings.searched_steps and findings.advised_result:
        title = findings.advised_result.summary.name
        listed = [step.words for step in findings.searched_steps]
    notes = findings.advised_result.summary.notes if findings.advised_result else []
    if findings.model.objective_spec.chooses_station_count:
        on_time = findings.plan_result.summary.on_time if findings.plan_result else None
        notes = [fewest_stations_sentence(findings.model, on_time), *notes]
    if choices is None:
        return FirstPage(title, f"{title}, as was asked.", cards, listed, notes)
    if not (choices.for_the_forecast and findings.outlook):
        notes = notes + _method_notes(findings, choices)
        return FirstPage(title, _advice_sentence(findings, title), cards, listed, notes)
    # Only the first phase is to be decided now, and today's calls show just a part of its gain.
    if phases := findings.plan.phases:
        title = f"{title if changes else 'Build nothing'} in {phases[0].year}"
    basis = (
        "The advice is made for the forecast. The figures in the boxes are of today's held-out "
        f"calls{', with the first phase alone' if phases else ''}."
    )
    sentence = _forecast_sentence(findings, findings.outlook, title)
    return FirstPage(title, sentence, cards, listed, [*notes, basis])


def _forecast_sentence(findings: Findings, outlook: Outlook, title: str) -> str:
    """Return the lead sentences of advice that is made for the forecast's calls."""
    phases, sentence = findings.plan.phases, f"{title}."
    if later_buildings := sum(len(phase.opens) for phase in phases[1:]):
        sentence = (
            f"{title}, with {_buildings_text(later_buildings)} to follow by {phases[-1].year}."
        )
    years = [year for year in outlook.years if year.growth == "middle"]
    if not years or (last := years[-1]).nothing is None:
        return sentence
    gained = last.calls_gained_a_year or 0
    return (
        f"{sentence} In {last.year}, {format_value(last.plan.on_time, 'share')} "
        f"of calls would be reached "
        f"in time, against {format_value(last.nothing.on_time, 'share')} with nothing done"
        f"{f': {calls_text(gained)[1:]} more a year' if gained > 0 else ''}."
    )


def _advice_sentence(findings: Findings, title: str) -> str:
    """Return the lead sentence of advice that is made for today's calls."""
    changes, result = findings.advised_changes, findings.advised_result
    if findings.choices and findings.choices.recommended == BUDGET and result:
        if not findings.advises_a_change:
            return no_change_sentence(findings.choices)
        return " ".join([f"With this, {gain_clause(result.summary)}.", *_other_uses(findings)])
    if not changes:
        if findings.model.question == "baseline":
            return "No change was asked for. The choices below show what moving a station gains."
        if findings.choices and findings.choices.people_weight:
            return "Change nothing: no change that was asked about serves the people better."
        reason = no_change_sentence(findings.choices) if findings.choices else ""
        return " ".join(["Change nothing.", reason, *_other_uses(findings)])
    words = change_words(findings, changes[0]) if len(changes) == 1 else title
    if result is None:
        return f"{words}."
    return " ".join([f"{words}, and {gain_clause(result.summary)}.", *_other_uses(findings)])


def _other_uses(findings: Findings) -> list[str]:
    """Say what the advice equals in turnout, and what the budget does for the target."""
    if findings.money is None or findings.advised_result is None:
        return []
    sentences = [turnout_sentence(findings.advised_result.summary), target_sentence(findings.money)]
    return list(filter(None, sentences))


def _performance_card(findings: Findings) -> Card:
    """Return the card of the share on time or the mean time, or of travel alone with no replay."""
    is_compared = findings.advises_a_change and len(findings.today) > 0
    if findings.advised_result is None:
        row = travel_rows(findings)[0]
        before = row.values["today"] if is_compared else ""
        return Card(row.label, row.values["plan"], "Travel alone, with every truck free", before)
    summary = findings.advised_result.summary
    standard = summary.standard
    limit, first = f"{standard.first_s:g} s", f"First {unit_words(standard)}"
    if findings.settings.judged_on == "mean":
        title, target = f"{first}, mean time", limit
        before, after = (
            format_value(summary.today_mean_s, "seconds"),
            format_value(summary.mean_s, "seconds"),
        )
    else:
        title, target = f"{first} {limit_words(standard)}", f"{findings.target_share:.0%}"
        before, after = format_value(summary.today, "share"), format_value(summary.on_time, "share")
    clock = clock_words(standard).replace("of travel", "as travel alone")
    note = f"Counted {clock}. The target is {target}."
    if len(standard.measuring("first")) > 1 and findings.settings.judged_on == "share":
        note = f"Each kind of call has its own limit, counted {clock}"
        note += f". The target is {target}." if standard.target_share else ", and its own target."
    return Card(title, after, note, before if is_compared else "")


def _gain_card(findings: Findings) -> Card | None:
    """Return the card of the calls gained a year, or None if that is not known.

    If the advice is to change nothing, the card shows the best change that was tried.
    """
    choices, result = findings.choices, findings.advised_result
    if result and findings.advises_a_change:
        summary = result.summary
        if summary.calls_gained_a_year is None:
            return None
        note = _interval_note(summary.difference, summary.calls_a_year)
        verdict = comparison_row("", "", "share", {}, summary.difference).verdict
        return Card(
            "Calls a year on time", calls_text(summary.calls_gained_a_year), note, tone=verdict
        )
    if choices is None or choices.for_the_forecast or (best := _best_change_tried(choices)) is None:
        return None
    assert best.worth and best.change
    return Card(
        "The best change tried",
        f"{calls_text(best.worth.calls_a_year)} calls a year",
        f"For {_buildings_text(best.buildings)}. "
        f"{_interval_note(best.change, choices.calls_a_year)}",
    )


def _interval_note(change: Difference, calls_a_year: float) -> str:
    """Describe a change in the share on time, with its 95% interval in calls a year."""
    row = comparison_row("", "", "share", {}, change)
    if change.low is None or change.high is None:
        return f"That is {row.change}. There are too few calls for an interval."
    low, high = (calls_text(end * calls_a_year) for end in (change.low, change.high))
    caveat = ", so perhaps no gain" if row.verdict == "within noise" else ""
    return f"That is {row.change}. 95% interval {low} to {high} calls{caveat}."


def _best_change_tried(choices: Choices) -> Choice | None:
    """Return the choice that gains most in the replay, or None if none makes a difference."""
    tried = [
        choice
        for choice in choices.choices
        if choice.worth and choice.change and choice.change.change
    ]
    return max(
        tried, key=lambda choice: choice.worth.calls_a_year if choice.worth else 0, default=None
    )


def _buildings_text(count: int) -> str:
    return plural(count, "new building")


def _cost_card(findings: Findings) -> Card:
    """Return the card of the yearly cost, or else of the new buildings' price or their number."""
    if (result := findings.advised_result) and (cost := result.summary.cost_a_year):
        summary = result.summary
        each, outcome = cost_text(summary.cost_a_call, summary), "on time" if cost > 0 else "late"
        return Card(
            "Cost a year" if cost > 0 else "Saving a year",
            cost_text(abs(cost), summary),
            "At the study's own "
            f"prices{each and f', which is {each} for each more call {outcome}'}.",
        )
    new_sites = findings.sites.loc[np.setdiff1d(findings.advised, findings.today)]
    model, currency = findings.model, findings.settings.currency
    if new_sites.empty:
        return Card("Cost", "No new building")
    if not currency:
        return Card("Cost", _buildings_text(len(new_sites)), "The study names no currency.")
    prices = new_sites["station_cost"].astype(float)
    total = prices.fillna(model.station_cost).sum()
    is_assumed = prices.isna().any() and model.station_cost == type(model)().station_cost
    return Card(
        "Cost",
        f"{round(total, 0 if total >= 100 else 2):,.15g} {currency}",
        f"For {_buildings_text(len(new_sites))}{', at an assumed price' if is_assumed else ''}. "
        "Crews, trucks and the sale of old sites are not counted.",
    )


def _validation_card(findings: Findings) -> Card:
    """Return the card that compares today's replayed share on time with the recorded one."""
    validation, result = findings.metrics.validation, findings.advised_result
    check, title = validation.first if validation else None, "Error against the records"
    if not len(findings.today):
        return Card(title, "Not checked", "There are no stations today to check the model on.")
    if check is None or check.verdict == "not checked" or result is None:
        reason = "The records lack arrival times" if result else "The plan was not replayed"
        return Card(title, "Not checked", f"{reason}, so trust the gain more than the totals.")
    replayed, recorded = result.summary.today or 0, result.summary.recorded or 0
    disagrees = validation is not None and validation.verdict == "disagrees"
    where = " It is off where stations are far, or are missing." * (
        disagrees and check.verdict != "disagrees"
    )
    points = f"{100 * abs(round(replayed, 3) - round(recorded, 3)):.1f} points"
    return Card(
        title,
        "Does not match" if disagrees else points,
        f"Today is {replayed:.1%} on time in the model, and {recorded:.1%} in the records of "
        f"{check.recorded.calls:,.0f} calls.{where}",
        tone="worse" if disagrees else "",
    )


def _method_notes(findings: Findings, choices: Choices) -> list[str]:
    """Return sentences on how the advice was chosen, and on the defaults that it rests on."""
    held_out, result, notes = findings.metrics.held_out, findings.advised_result, []
    if result and result.summary.held_out:
        notes.append(
            f"The advice was chosen without the last {plural(held_out.months, findings.interval)} "
            "of records. The figures come from replaying those calls, with busy units and the "
            "scatter of trips."
        )
    if choices.people_weight:
        notes.append(people_sentence(choices))
    elif len(findings.today):
        notes.append(worth_sentence(choices))
    if findings.money:
        notes.append(firmness_sentence(findings.money))
    if findings.has_default_limit:
        notes.append("The limit is a default; `standards` sets the department's own.")
    if not follows_plan(choices) and findings.changes:
        plan_title = headline(findings.changes, len(findings.today)).lower()
        notes.append(
            f"The plan that was asked for, to {plan_title} for {label(findings.plan.minimises)}, "
            "is among the choices."
        )
    return list(filter(None, notes))
