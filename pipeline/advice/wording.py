"""The choices and the advice on units in words, for the terminal and the report alike."""

from dataclasses import astuple, dataclass

import pandas as pd

from pipeline.advice.records import Choice, Choices, Margin, Staffing, Transfer, TypeStaffing, Worth
from pipeline.messages import calls_text, format_value, listed, plural
from pipeline.model.evaluation.layouts import StationChange
from pipeline.model.settings import OBJECTIVES, ModelSettings
from pipeline.replay.standards import Standard, limit_words
from pipeline.report.topics.comparison import align_columns, comparison_row
from pipeline.report.topics.scenarios import gain_sentence, value_sentences
from pipeline.scenarios.summary import ScenarioSummary

_HEADS = (
    *("", "New sites", "On time", "Change", "95% interval", ""),
    *("Calls a year", "Mean travel", "Verdict"),
)
_MOST_NAMED = 3
_MOST_CHANGES_LOGGED = 8
STAFFED_STATIONS = {"recommended": "the recommended", "plan": "the plan's", "today": "today's"}
UNKNOWN_UNITS = (
    "There is no advice on units, since the records do not name them. A row for each unit sent, "
    "or inputs.fleet, would give it."
)


@dataclass(frozen=True)
class ChoiceRow:
    """One choice as text, in the order of the terminal's columns.

    Attributes:
        label: The choice's name for the reader.
        buildings: The number of new sites.
        on_time: The share of calls on time.
        change: Its change from today.
        interval: The change's 95% interval.
        verdict: Whether the change is better, worse or within noise.
        calls: The calls a year that are gained.
        mean: The mean travel time.
        mark: The verdict of the training calls.
    """

    label: str
    buildings: str
    on_time: str
    change: str
    interval: str
    verdict: str
    calls: str
    mean: str
    mark: str


def label(name: str) -> str:
    """Return the words for a choice's name, such as "2 moves" for moves_2."""
    if name in OBJECTIVES:
        return OBJECTIVES[name].label
    word, _, count = name.rpartition("_")
    if count.isdigit():
        return plural(int(count), word.removesuffix("s"))
    return {
        "today": "today's stations",
        "first_phase": "the first phase",
        "search": "most on time, with busy units",
        "budget": "the best for the budget",
    }[name]


def headline(changes: list[StationChange], stations_today: int) -> str:
    """Return a layout's changes in a few words, such as "Move 4 stations"."""
    counts = {
        "move": sum(None not in change for change in changes),
        "open": sum(closed is None for _, closed in changes),
        "close": sum(opened is None for opened, _ in changes),
    }
    steps = [f"{verb} {plural(count, 'station')}" for verb, count in counts.items() if count]
    return (" and ".join(steps) or f"keep today's {plural(stations_today, 'station')}").capitalize()


def change_words(change: StationChange, names: pd.Series) -> str:
    """Return a change as "Move Ash to Birch", from the sites' names by id."""
    if change.opened is None:
        return f"Close {names[change.closed]}"
    if change.closed is None:
        return f"Open a station at {names[change.opened]}"
    return f"Move {names[change.closed]} to {names[change.opened]}"


def choice_row(choice: Choice) -> ChoiceRow:
    """Return a choice as text. A step's mark is that of its last change alone."""
    row, marked = (
        comparison_row("", "", "share", {}, choice.change),
        choice.last_step or choice.worth,
    )
    name = label(choice.name).capitalize()
    mark = marked.mark if marked else ""
    is_later_step = choice.last_step and not choice.name.endswith("_1")
    return ChoiceRow(
        label=f"{name} (the plan)" if choice.is_plan else name,
        buildings=str(choice.buildings),
        on_time=format_value(choice.first.on_time, "share"),
        change=row.change,
        interval=row.interval,
        verdict=row.verdict if choice.change else "",
        calls=calls_text(choice.worth.calls_a_year) if choice.worth else "",
        mean=format_value(choice.mean_min, "minutes"),
        mark=f"{mark}, for the last one" if is_later_step else mark,
    )


def worth_text(worth: Worth) -> str:
    """Return text such as "+12 calls a year on time (too small)"."""
    return f"{calls_text(worth.calls_a_year)} calls a year on time ({worth.mark})"


def follows_plan(choices: Choices) -> bool:
    """Return whether the recommended layout is the plan's."""
    return choices.named(choices.recommended).site_ids == choices.planned_sites


def recommendation(choices: Choices, recommended: ScenarioSummary) -> str:
    """Say what is recommended, what it gains, and how it stands to the plan that was asked for."""
    opening = f"Recommended: {recommended.name[0].lower()}{recommended.name[1:]}."
    if not recommended.changes and not (choices.for_the_forecast or choices.people_weight):
        return f"{opening} {no_change_sentence(choices)}"
    if choices.recommended == "budget":
        opening, origin = (
            f"Recommended: {recommended.name}.",
            "It is the best found for the budget.",
        )
    elif choices.for_the_forecast:
        phased = choices.named(choices.recommended).kind == "phase"
        source = "the first phase of the plan" if phased else "the plan"
        origin = f"It is {source}, made for the forecast. These figures are of today's calls."
    elif choices.people_weight:
        origin = people_sentence(choices)
    elif follows_plan(choices):
        origin = "It is the plan that was asked for."
    else:
        origin = (
            f"It is the choice '{label(choices.recommended)}', not the plan that was asked for."
        )
    sentences = [opening, gain_sentence(recommended), *value_sentences(recommended), origin]
    if recommended.change is not None:
        sentences.append(worth_sentence(choices))
    return " ".join(filter(None, sentences))


def no_change_sentence(choices: Choices) -> str:
    """Say why nothing is to be changed."""
    if choices.recommended == "budget":
        return "No change was found that suits the budget."
    if choices.worth_is_assumed:
        return "None of the changes that were tried clearly brings more calls on time."
    return (
        f"None of the changes that were tried clearly brings "
        f"{calls_text(choices.worth_calls_a_year)[1:]} more calls a year on time for each new "
        "building."
    )


def worth_sentence(choices: Choices) -> str:
    """Say by what rule buildings are advised. It is empty where a budget or a plan decides."""
    if choices.recommended == "budget" or choices.for_the_forecast or choices.people_weight:
        return ""
    risk = ", or if it is needed for a place that must be reached" * bool(choices.risks_gained)
    if choices.worth_is_assumed:
        return (
            f"A new building is advised if its gain is more than chance{risk}. Whether it repays "
            "its cost is another question. Set costs.budget_a_year to compare it with other uses "
            "of the money."
        )
    return (
        f"A new building is advised only if it brings {calls_text(choices.worth_calls_a_year)[1:]} "
        f"more calls a year on time{risk}."
    )


def people_sentence(choices: Choices) -> str:
    """Say that the plan was made for people, and so is not weighed by the calls alone."""
    demand = "where people live"
    if choices.people_weight < 1:
        demand = f"a blend of {demand} ({choices.people_weight:.0%}) and past calls"
    return f"The advice is the plan that was asked for, since it is made for {demand}."


def risk_sentences(choices: Choices) -> list[str]:
    """Say which risks the advice brings within their limits, and why any others are beyond."""
    gained = [f"The advice brings {listed(choices.risks_gained)} within the limit."] * bool(
        choices.risks_gained
    )
    return gained + choices.risks_beyond


def fewest_stations_sentence(model: ModelSettings, on_time: float | None) -> str:
    """Say which share `fewest_stations` means, beside the plan's share on time if that is known."""
    sentence = (
        f"The plan that was asked for has the fewest stations that put {model.target_share:.0%} of "
        "calls within "
        f"{model.response_standard_min:g} minutes of a station, by the usual travel time alone. "
        "That "
        "is not the share on time, which also counts turnout, busy units and slow trips"
    )
    if on_time is None:
        return f"{sentence}."
    short = ", short of that target" if on_time < model.target_share else ""
    return f"{sentence}: by that measure the plan has {on_time:.1%}{short}."


def choices_text(choices: Choices, recommended: ScenarioSummary) -> str:
    """Return the choices as a table for the terminal, with the recommendation below it."""
    lines = align_columns([_HEADS, *(astuple(choice_row(choice)) for choice in choices.choices)])
    if any(choice.worth for choice in choices.choices):
        lines.append("The last column is decided on the training calls alone.")
    lines += [f"No layout for {label(name)}: {why}" for name, why in choices.unanswered.items()]
    changes = recommended.changes[:_MOST_CHANGES_LOGGED]
    details = [f"{change}." for change in changes]
    if rest := len(recommended.changes) - len(changes):
        details.append(f"There {'is' if rest == 1 else 'are'} {plural(rest, 'more change')}.")
    details += [*recommended.notes, *risk_sentences(choices)]
    return "\n".join(
        [*lines, recommendation(choices, recommended), *(f"  {line}" for line in details)]
    )


def margin_text(margin: Margin) -> str:
    """Return text such as "E12 at Station 12, -0.05 points"."""
    points, words = round(100 * margin.change, 2), margin.station
    if margin.unit:
        words = f"{margin.unit.removesuffix(f' at {margin.station}')} at {words}"
    if margin.empties_station:
        words += ", its only unit"
    if margin.unit and points > 0:
        return f"{words}, {points:+.2f} points, as it is sometimes sent before a nearer unit"
    return f"{words}, {points + 0:+.2f} points"


def transfer_text(transfer: Transfer) -> str:
    """Return text such as "move E12 from Ash to Birch"."""
    if transfer.leaves is None:
        return f"add one at {transfer.joins}"
    if transfer.joins is None:
        return f"take {transfer.unit} out of {transfer.leaves}"
    return f"move {transfer.unit} from {transfer.leaves} to {transfer.joins}"


def staffing_sentence(advice: TypeStaffing) -> str:
    """Say what the search found for one type of unit, and what the replay makes of it."""
    now, best = format_value(advice.on_time, "share"), format_value(advice.best_found, "share")
    most = format_value(advice.ceiling, "share")
    ceiling = f"With a unit always free in every station it would be {most}."
    if not advice.transfers:
        return f"Best found: leave them where they are, at {now} on time. {ceiling}"
    moves = [transfer_text(transfer) for transfer in advice.transfers[:_MOST_NAMED]]
    if rest := len(advice.transfers) - len(moves):
        moves.append(f"and {rest} more")
    row = comparison_row("", "", "share", {}, advice.held_out)
    verdict = f" ({row.change}, {row.verdict})" if row.change else ""
    return f"Best found: {'; '.join(moves)}. On time goes from {now} to {best}{verdict}. {ceiling}"


def left_out_sentence(staffing: Staffing) -> str:
    """Name the types that have no advice, and say why. It is empty if there are none."""
    if not staffing.too_few_calls:
        return ""
    return (
        f"There is no advice on {listed(staffing.too_few_calls, 'or')}, since under 100 of the "
        "training calls that the study plans for were sent one."
    )


def staffing_text(staffing: Staffing, standard: Standard) -> str:
    """Return the advice on units for the terminal."""
    if not staffing.types:
        return left_out_sentence(staffing) or UNKNOWN_UNITS
    lines = [
        f"Units in {STAFFED_STATIONS[staffing.stations]} stations. Each share is of the calls that "
        f"are sent that type of unit, and have the first of them {limit_words(standard)}:"
    ]
    for advice in staffing.types:
        lines.append(f"{advice.type} ({advice.units}). {staffing_sentence(advice)}")
        lines += [f"  The next goes to {margin_text(margin)}" for margin in advice.next[:1]]
        lines += [f"  The best to spare is {margin_text(margin)}" for margin in advice.spare[:1]]
    return "\n".join(filter(None, [*lines, left_out_sentence(staffing)]))
