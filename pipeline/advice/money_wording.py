"""The levers, the budget and the firmness in words and tables, for the log and the report alike."""

from dataclasses import astuple, dataclass
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from pipeline.advice.levers import QUICKER_S
from pipeline.advice.money_records import BudgetAdvice, Lever, Money, Point
from pipeline.messages import calls_text, format_value, listed, money_text, plural
from pipeline.report.topics.comparison import align_columns
from pipeline.report.topics.scenarios import cost_text, seconds_text
from pipeline.scenarios.summary import ScenarioSummary, comparison_table

HEADS = ("Points", "95% interval", "Calls a year", "As turnout", "Cost a year", "For each call")
DROPPED_CALLS_NOTE = "Calls that would be sent no unit are left out of the count, today and after."
FIRM = 0.5  # a change that is chosen less often than this is in doubt
_MOST_NAMED = 3


class Row(NamedTuple):
    """A row of a table of options.

    Attributes:
        name: What the option is.
        details: A line below that, which the terminal leaves out.
        result: Its figures.
    """

    name: str
    details: str
    result: ScenarioSummary


@dataclass(frozen=True)
class Figures:
    """A scenario's figures as text, in the order of `HEADS`.

    Attributes:
        points: Its change in the share on time.
        interval: That change's 95% interval.
        calls: The calls a year that it brings on time.
        seconds: The seconds off every turnout that would gain as much.
        cost: Its yearly cost.
        cost_a_call: That cost for each call.
    """

    points: str
    interval: str
    calls: str
    seconds: str
    cost: str
    cost_a_call: str

    @classmethod
    def of(cls, result: ScenarioSummary) -> "Figures":
        """Word a result. Changes have two decimals, since options often differ by hundredths."""
        change, low, high = (
            "" if share is None else f"{round(100 * share, 2) + 0:+.2f}"
            for share in (result.change, result.low, result.high)
        )
        gained = result.calls_gained_a_year
        return cls(
            points=change,
            interval=low and f"{low} to {high}",
            calls="" if gained is None else calls_text(gained),
            seconds=seconds_text(result),
            cost=cost_text(result.cost_a_year, result),
            cost_a_call=cost_text(result.cost_a_call, result),
        )


def ranked_levers(money: Money) -> list[tuple[Lever, ScenarioSummary]]:
    """Return each lever that could be tried with its result, the largest gain first."""
    tried = [(lever, lever.result) for lever in money.levers if lever.result]
    return sorted(tried, key=lambda pair: -(pair[1].change or 0))


def lever_rows(money: Money) -> list[Row]:
    """Return a row for each lever that could be tried. A station or unit has its place."""
    return [
        Row(lever.label, result.changes[0] if lever.is_placed else "", result)
        for lever, result in ranked_levers(money)
    ]


def frontier_rows(budget: BudgetAdvice) -> list[Row]:
    """Return a row for each point of the frontier."""
    return [
        Row(
            point.result.name,
            f"{format_value(point.result.on_time, 'share')} on time",
            point.result,
        )
        for point in budget.frontier
    ]


def cut_rows(budget: BudgetAdvice) -> list[Row]:
    """Return a numbered row for each cut, with the district that pays most."""
    return [
        Row(
            f"{rank}. {_steps_text(cut.option)}",
            f"Paid for most by {cut.who_pays[0]}" if cut.who_pays else "",
            cut.option.result,
        )
        for rank, cut in enumerate(budget.cuts, 1)
    ]


def untried_sentence(lever: Lever) -> str:
    """Say why a lever could not be tried."""
    return f"“{lever.label}” was not tried. {lever.why_not}"


def buildings_sentence(money: Money) -> str:
    """Say how far new stations alone would go, against the target and against quicker turnout."""
    if not money.buildings_alone:
        return ""
    *some, everywhere = money.buildings_alone
    shares = listed(f"{row.on_time:.1%} with {row.stations}" for row in some)
    sentences = [f"New staffed stations alone would bring the share on time to {shares}."] * bool(
        some
    )
    verdict = "reaches" if everywhere.on_time >= money.target_share else "still misses"
    sentences.append(
        f"The ceiling for buildings, with a station on all {everywhere.stations:,} allowed sites, "
        f"is {everywhere.on_time:.1%}, which {verdict} the target of {money.target_share:.0%}."
    )
    turnout = next((lever.result for lever in money.levers if lever.name == "turnout"), None)
    if fewer := [row.stations for row in some if turnout and row.change < (turnout.change or 0)]:
        sentences.append(
            f"Turning out {QUICKER_S} s quicker gains more than {fewer[-1]} new stations do."
        )
    return " ".join(sentences)


def target_sentence(money: Money) -> str:
    """Say what is the cheapest way found to the target, or that there is none within the budget."""
    if (budget := money.budget) is None or budget.budget_a_year < 0 or not budget.frontier:
        return ""
    target = f"the target of {money.target_share:.0%}"
    if point := money.cheapest_at_target:
        if not point.steps:
            return f"Today's department already reaches {target}."
        return f"The cheapest way found to {target} is {_point_text(point)}."
    sentence = f"Nothing found within {_budget_text(budget)} reaches {target}."
    if (further := budget.beyond_budget) is None:
        return f"{sentence} Nothing else on offer gains more."
    if (further.result.on_time or 0) >= money.target_share:
        return f"{sentence} The cheapest way found beyond it is {_point_text(further)}."
    return f"{sentence} The search gave up at {_point_text(further)}."


def proof_sentence(budget: BudgetAdvice) -> str:
    """Say what is only the best found, and what is proven."""
    sentence = f"The advice is the best of {budget.tried:,} options tried, and is not proven best."
    if (bound := budget.bound) is None:
        return sentence
    changes = plural(bound.buildings, "move" if bound.moves_only else "new building")
    return (
        f"{sentence} What is proven is for the stations' places alone, with every unit free and "
        f"the calls smoothed over the map: no allowed layout with {changes} gains more than "
        f"{100 * bound.most_gain:.2f} points, and the advised one gains "
        f"{100 * bound.advised_gain:.2f}."
    )


def cut_sentences(budget: BudgetAdvice) -> list[str]:
    """Say who pays for the advised cut, and whether the next ones can be told from it."""
    if not budget.cuts:
        return []
    best, *others = budget.cuts
    sentences = ["No district loses a measurable number of calls."]
    if best.who_pays:
        sentences = [f"The cut is paid for most by {listed(best.who_pays)}."]
    if equal := [str(rank) for rank, cut in enumerate(others, 2) if cut.equals_the_best]:
        sentences.append(
            f"The records cannot tell it from number {listed(equal, 'or')}, so count them as equal."
        )
    return [
        *sentences,
        "The ranking goes by the first unit alone, and not by a unit's other duties.",
    ]


def firmness_sentence(money: Money) -> str:
    """Say how often the advice is chosen again on resampled days. Neighbourhoods come first."""
    if not (advised := [row for row in money.firmness if row.is_advised]):
        return ""

    def how_often(shares: list[float]) -> str:
        ends = dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares)))
        return " to ".join(ends)

    sentences = ["The choice was made again many times, each on a random sample of the days."]
    if nearby := [row.chosen_nearby for row in advised if row.chosen_nearby is not None]:
        site = "the advised site" if len(nearby) == 1 else "each advised site"
        sentences.append(
            f"A station within 1 km of {site} was chosen {how_often(nearby)} of the time."
        )
    if others := [row.chosen for row in advised if row.chosen_nearby is None]:
        change = (
            f"{'The' if len(others) == 1 else 'Each'} {'other' if nearby else 'advised'} change"
        )
        sentences.append(f"{change} was chosen {how_often(others)} of the time.")
    built = [row for row in advised if row.chosen_nearby is not None]
    if any(row.chosen < FIRM <= (row.chosen_nearby or 0) for row in built):
        sentences.append("The neighbourhood matters more than the exact corner.")
    return " ".join(sentences)


def money_log(money: Money) -> str:
    """Return the levers and the use of the budget for the terminal."""
    lines = [*_table("What each lever does", lever_rows(money)), buildings_sentence(money)]
    if budget := money.budget:
        rows = cut_rows(budget) or frontier_rows(budget)
        lines += _table(
            "The cuts that hurt least" if budget.cuts else "The best for each cost", rows
        )
        lines += [*cut_sentences(budget), target_sentence(money)]
        lines += [proof_sentence(budget) * bool(rows), *budget.notes]
    return "\n".join(line for line in lines if line)


def levers_table(money: Money) -> pd.DataFrame:
    """Return the rows of levers.csv, with the levers that could not be tried last."""
    tried = ranked_levers(money)
    table = comparison_table([result for _, result in tried])
    table.insert(0, "lever", [lever.name for lever, _ in tried])
    table["changes"] = [". ".join(result.changes) for _, result in tried]
    untried = [(lever.name, lever.label, lever.why_not) for lever in money.levers if lever.why_not]
    return pd.concat([table, pd.DataFrame(untried, columns=["lever", "name", "notes"])]).round(6)


def frontier_table(money: Money, folder: PurePath) -> pd.DataFrame:
    """Return the rows of frontier.csv. `folder` holds the scenario files, seen from the study."""
    points = money.budget.frontier if money.budget else []
    return _points_table(points, folder).assign(
        is_recommended=[point is points[-1] for point in points],
        cheapest_at_target=[point is money.cheapest_at_target for point in points],
    )


def cuts_table(budget: BudgetAdvice, folder: PurePath) -> pd.DataFrame:
    """Return the rows of cuts.csv, the cut that hurts least first."""
    table = _points_table([cut.option for cut in budget.cuts], folder)
    table.insert(0, "rank", range(1, len(table) + 1))
    return table.assign(
        equals_the_best=[cut.equals_the_best for cut in budget.cuts],
        who_pays=["; ".join(cut.who_pays) for cut in budget.cuts],
    )


def _points_table(points: list[Point], folder: PurePath) -> pd.DataFrame:
    table = comparison_table([point.result for point in points]).assign(
        scenario=[(folder / point.file).as_posix() for point in points],
        training_gain=[point.training_gain for point in points],
        changes=[". ".join(point.steps) for point in points],
    )
    first = ["cost_a_year", "on_time", "change", "scenario"]
    return table[[*first, *table.columns.drop(first)]].round(6)


def _table(title: str, rows: list[Row]) -> list[str]:
    """Return the lines of a table, without the columns that are empty."""
    cells = [(name, *astuple(Figures.of(result))) for name, _, result in rows]
    columns = [column for column in zip((title, *HEADS), *cells, strict=True) if any(column[1:])]
    return align_columns(list(zip(*columns, strict=True))) if rows else []


def _steps_text(point: Point) -> str:
    return "; ".join(point.steps) if len(point.steps) <= _MOST_NAMED else point.result.name


def _budget_text(budget: BudgetAdvice) -> str:
    return f"{money_text(budget.budget_a_year, budget.currency)} a year"


def _point_text(point: Point) -> str:
    result = point.result
    return (
        f"'{result.name}', which gives {format_value(result.on_time, 'share')} for "
        f"{cost_text(result.cost_a_year, result)} a year"
    )
