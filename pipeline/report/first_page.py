"""The first page: the advice, what it gains and costs, and how far to trust it."""

from dataclasses import dataclass

import numpy as np

from pipeline.advice.records import Choice, Choices, Outlook
from pipeline.advice.wording import calls_text, follows_plan, label
from pipeline.evaluation.wording import row_of, shown
from pipeline.replay.metrics import Response
from pipeline.replay.wording import clock_words, unit_words
from pipeline.report.findings import Findings
from pipeline.report.sections import change_words, headline, rows

MOST_LISTED = 8


@dataclass(frozen=True)
class Card:
    """One figure. `before` is today's, where the figure is the advised layout's."""

    label: str
    figure: str
    note: str = ""
    before: str = ""
    tone: str = ""  # better or worse


@dataclass(frozen=True)
class FirstPage:
    """`changes` are in the order of the numbers on the map."""

    headline: str
    sentence: str
    cards: list[Card]
    changes: list[str]
    notes: list[str]


def first_page(findings: Findings) -> FirstPage:
    """Of the recommended layout, which need not be the plan that was asked for."""
    changes, choices = findings.advised_changes, findings.choices
    words = headline(changes, len(findings.today))
    cards = [_measure(findings), _gain(findings), _cost(findings), _match(findings)]
    listed = [change_words(findings, change) for change in changes[:MOST_LISTED]]
    if choices and choices.for_the_forecast and findings.outlook:
        return _for_the_forecast(findings, findings.outlook, words, cards, listed)
    return FirstPage(
        headline=words,
        sentence=_sentence(findings, choices, words) if choices else f"{words}, as was asked.",
        cards=[card for card in cards if card],
        changes=listed,
        notes=_notes(findings, choices) if choices else [],
    )


def _for_the_forecast(
    findings: Findings, outlook: Outlook, words: str, cards: list[Card | None], listed: list[str]
) -> FirstPage:
    """Only the first phase is to be decided now. Today's calls show just a part of its gain."""
    phases, middle = findings.plan.phases, [own for own in outlook.years if own.growth == "middle"]
    if phases:
        words = f"{words if listed else 'Build nothing'} in {phases[0].year}"
    later = sum(len(step.opens) for step in phases[1:])
    then = f", with {_buildings(later)} to follow by {phases[-1].year}" if later else ""
    sentence = f"{words}{then}."
    if middle and (last := middle[-1]).nothing:
        gain = (last.plan.on_time or 0) - (last.nothing.on_time or 0)
        sentence += (
            f" In {last.year}, {shown(last.plan.on_time, 'share')} of calls would be reached in "
            f"time, against {shown(last.nothing.on_time, 'share')} with nothing done"
            + f": some {_about(gain * _timed_a_year(findings))[1:]} more a year" * bool(gain > 0)
            + "."
        )
    notes = [
        "The advice is made for the forecast. The figures in the boxes are of today's held-out "
        f"calls{', with the first phase alone' * bool(phases)}."
    ]
    return FirstPage(words, sentence, [card for card in cards if card], listed, notes)


def _timed_a_year(findings: Findings) -> float:
    """In the last year planned for."""
    assert findings.forecast and findings.choices
    summary = findings.forecast.summary
    latest = list(summary.past_calls.values())[-1]
    return float(summary.calls()[-1] * min(findings.choices.calls_a_year / latest, 1))


def _advised(choices: Choices) -> Choice:
    return choices.named(choices.recommended)


def _best_tried(choices: Choices) -> Choice | None:
    """The change with most to show on the training calls."""
    tried = [c for c in choices.choices if c.worth and c.worth.mark != "no change"]
    return max(tried, key=lambda c: c.worth.calls_a_year if c.worth else 0, default=None)


def _about(calls: float) -> str:
    """To two figures, which is all that an interval leaves."""
    rounded = float(f"{calls:.2g}")
    return f"{rounded:+,.0f}" if abs(rounded) >= 1 else calls_text(rounded)


def _sentence(findings: Findings, choices: Choices, words: str) -> str:
    best, total = _advised(choices), f"some {_about(choices.calls_a_year)[1:]}"
    if not findings.advised_changes:
        if findings.model.question == "baseline":
            return "No change was asked for. The choices below show what moving a station gains."
        return "Change nothing: none of the changes tried is worth its new buildings."
    if len(findings.advised_changes) == 1:
        words = change_words(findings, findings.advised_changes[0])
    if best.change is None or best.change.change is None:
        share = shown(best.first.on_time, "share")
        return f"{words}, and {share} of {total} calls a year would be reached in time."
    gain = _about(best.change.change * choices.calls_a_year)
    return (
        f"{words}, and {gain[1:]} {'fewer' if gain[0] == '-' else 'more'} of {total} calls a "
        "year would be reached in time."
    )


def _measure(findings: Findings) -> Card:
    replay, choices = findings.metrics.replay, findings.choices
    compared = bool(findings.advised_changes) and len(findings.today) > 0
    if replay is None:
        row = rows(findings)[0]
        before = row.values["today"] if compared else ""
        return Card(row.label, row.values["plan"], "Travel alone, with every truck free", before)
    standard, by_mean = replay.standard, findings.settings.judged_on == "mean"

    def figure(own: Response) -> str:
        return shown(own.mean_s, "seconds") if by_mean else shown(own.on_time, "share")

    limit, first = f"{standard.first_s:g} s", f"First {unit_words(standard)}"
    return Card(
        f"{first}, mean time" if by_mean else f"{first} within {limit}",
        figure(_advised(choices).first if choices else replay.plan.first),
        f"Counted {clock_words(standard).replace('of travel', 'as travel alone')}. The target is "
        f"{limit if by_mean else format(findings.model.target_share, '.0%')}.",
        figure(replay.today.first) if compared and replay.today else "",
    )


def _gain(findings: Findings) -> Card | None:
    if (choices := findings.choices) is None:
        return None
    changing = bool(findings.advised_changes)
    if choices.for_the_forecast and not changing:
        return None
    choice = _advised(choices) if changing else _best_tried(choices)
    if choice is None or (change := choice.change) is None or change.change is None:
        return None
    verdict, calls = row_of("", "", "share", {}, change).verdict, choices.calls_a_year
    note = "There are too few calls for an interval"
    if change.low is not None and change.high is not None:
        note = f"95% interval {_about(change.low * calls)} to {_about(change.high * calls)}"
        note += ", so perhaps no gain" * (verdict == "within noise")
    if changing:
        return Card("Calls a year on time", _about(change.change * calls), f"{note}.", tone=verdict)
    return Card(
        "The best change tried",
        f"{_about(change.change * calls)} calls a year",
        f"For {_buildings(choice.buildings)}. {note}.",
    )


def _buildings(count: int) -> str:
    return f"{count} new building{'s' * (count != 1)}"


def _cost(findings: Findings) -> Card:
    new = findings.sites.loc[np.setdiff1d(findings.advised, findings.today)]
    model, currency = findings.model, findings.settings.currency
    if new.empty:
        return Card("Cost", "No new building")
    if not currency:
        return Card("Cost", _buildings(len(new)), "The study names no currency.")
    prices = new["station_cost"].astype(float)
    total = prices.fillna(model.station_cost).sum()
    assumed = prices.isna().any() and model.station_cost == type(model)().station_cost
    return Card(
        "Cost",
        f"{round(total, 0 if total >= 100 else 2):,.15g} {currency}",
        f"For {_buildings(len(new))}{', at an assumed price' * bool(assumed)}. Crews, trucks and "
        "the sale of old sites are not counted.",
    )


def _match(findings: Findings) -> Card:
    check = findings.metrics.validation.first if findings.metrics.validation else None
    title = "Error against the records"
    if check is None or check.verdict == "not checked":
        if not len(findings.today):
            return Card(title, "Not checked", "There are no stations today to check the model on.")
        replayed = findings.metrics.replay
        why = "The records lack arrival times" if replayed else "The plan was not replayed"
        return Card(title, "Not checked", f"{why}, so trust the gain more than the totals.")
    made, real = check.replayed.on_time or 0, check.recorded.on_time or 0
    points = f"{100 * abs(round(made, 3) - round(real, 3)):.1f} points"
    return Card(
        title,
        "Does not match" if check.verdict == "disagrees" else points,
        f"Today is {made:.1%} on time in the model, and {real:.1%} in the records of the same "
        f"{check.recorded.calls:,.0f} calls.",
        tone="worse" * (check.verdict == "disagrees"),
    )


def _notes(findings: Findings, choices: Choices) -> list[str]:
    held_out, notes = findings.metrics.held_out, []
    if held_out.months:
        notes.append(
            f"The advice was chosen without the last {held_out.months} {findings.interval}"
            f"{'s' * (held_out.months != 1)} of records. The figures come from replaying those "
            "calls, with busy units and the scatter of trips."
        )
    if len(findings.today):
        notes.append(
            f"A new building is advised only if it brings {_about(choices.worth_calls_a_year)[1:]} "
            f"more calls a year on time{', an assumed threshold' * choices.worth_is_assumed}."
        )
    if findings.has_default_limit:
        notes.append("The limit is a default; `replay.first_s` sets the department's own.")
    if not follows_plan(choices) and findings.changes:
        asked = headline(findings.changes, len(findings.today)).lower()
        notes.append(
            f"The plan that was asked for, to {asked} for {label(findings.plan.minimises)}, is "
            "among the choices."
        )
    return notes
