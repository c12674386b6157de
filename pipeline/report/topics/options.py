"""Word what each option does and costs: the advice, the levers, a budget and the user's own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import geopandas as gpd
import pandas as pd

from pipeline.advice.money_records import BudgetAdvice
from pipeline.advice.money_wording import DROPPED_CALLS_NOTE, cut_sentences, untried_sentence
from pipeline.advice.wording import worth_sentence
from pipeline.messages import calls_text, capitalised, listed, money_text, plural
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Figures,
    Items,
    Paragraph,
    Picture,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.listed import listed_options
from pipeline.report.topics.first_page import MOST_CHANGES_LISTED, advised_items
from pipeline.report.topics.scenarios import cost_text
from pipeline.report.topics.winners import loser_sentence
from pipeline.report.topics.words import (
    in_seconds,
    likely_range,
    minutes_seconds,
    period,
    remark,
    sentences,
    share,
)
from pipeline.scenarios.summary import ScenarioSummary, sample_notes

_QUESTIONS = {"relocate": "move", "add": "add", "design": "place"}
_PLACED = {"open", "move", "close", "add_unit", "set_unit", "staff"}  # whose names leave out where


@dataclass(frozen=True)
class OptionRow:
    """A row of a table of options.

    Attributes:
        name: What it is.
        result: Its figures.
        detail: A line on its changes, or no text.
    """

    name: str
    result: ScenarioSummary
    detail: str = ""


def options_section(findings: Findings) -> Section:
    """Return the advice beside the levers, and beside other numbers of the same change."""
    if (advice := findings.advised_summary) is None:
        return Section("", [])
    options = _alternatives(findings)
    clear = [o for o in options if o.result is advice or o.result.low is None or o.result.low > 0]
    unclear = [f"“{option.name}”" for option in options if option not in clear]
    items = advised_items(findings)
    every_change = Items(items if len(items) > MOST_CHANGES_LISTED else [], is_numbered=True)
    levers = findings.money.levers if findings.money else []
    untried = [untried_sentence(lever) for lever in levers if lever.why_not]
    shown = [option.name for option in clear]
    drops_calls = any(lever.name == "routine_calls" and lever.label in shown for lever in levers)
    return Section(
        "The options side by side",
        [
            Paragraph(
                sentences(
                    _question_sentence(findings),
                    f"A computer model replayed the calls {period(*findings.tested_days)} under "
                    "each option, and counted how many were on time.",
                )
            ),
            options_table(findings, "Each option, taken by itself", clear, with_today=True),
            Paragraph(sentences(_range_note(clear), DROPPED_CALLS_NOTE * drops_calls), "note"),
            Paragraph(f"There is no clear gain from {listed(unclear, 'or')}." * bool(unclear)),
            remark(worth_sentence(findings.choices) if findings.choices else "", "body"),
            Section("Every change in the advice", [every_change]),
            Section("What was not tried", list(map(remark, untried)), is_folded=True),
        ],
        "side-by-side",
    )


def budget_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the best option for each cost, or the cuts that hurt least."""
    if findings.money is None or (budget := findings.money.budget) is None:
        return Section("", [])
    tried = (
        f"The advice is the best of {budget.tried:,} mixes that were tried. A better one may exist."
    )
    notes = [Paragraph(tried * bool(budget.frontier), "note"), *map(remark, budget.notes)]
    if budget.cuts:
        return Section(
            "The cuts that hurt least", [*_cut_blocks(findings, budget), *notes], "money"
        )
    options = [
        OptionRow(point.result.name, point.result) for point in budget.frontier if point.steps
    ]
    table = options_table(findings, "The best mix found for each yearly cost", options, True)
    return Section(
        "What the money buys", [Figures.of(pictures, "frontier"), table, *notes], "money"
    )


def scenarios_section(findings: Findings) -> Section:
    """Return the user's own scenarios, with who loses by each."""
    options, unsaid = [], []
    for result in findings.scenarios:
        summary = result.summary
        said_of_all = sample_notes(summary.calls, is_fitted_to_them=True)
        notes = [remark(note) for note in summary.notes if note not in said_of_all]
        changes = in_seconds(_changes_text(findings, summary))
        detail = sentences(changes, loser_sentence(result), *(note.text for note in notes))
        options.append(OptionRow(summary.name, summary, detail))
        unsaid += [replace(note, text="") for note in notes]
    table = options_table(findings, "Each proposal, tested in the same way", options)
    spans_zero = any((o.result.low or 0) < 0 < (o.result.high or 0) for o in options)
    note = Paragraph("A range from minus to plus may be no change at all." * spans_zero, "note")
    return Section("The department's own proposals", [table, note, *unsaid], "scenarios")


def options_table(
    findings: Findings, title: str, options: Iterable[OptionRow], with_today: bool = False
) -> Table:
    """Return options in the one form that they all take, with the advice marked."""
    options, advice, rows = list(options), findings.advised_summary, []
    by_mean = findings.settings.judged_on == "mean"
    is_priced = any(option.result.cost_a_year for option in options)
    if options and with_today and advice and len(findings.today) and findings.advises_a_change:
        today = [share(advice.today), minutes_seconds(advice.today_mean_s) * by_mean]
        rows.append(Row(["Change nothing", *today, *[""] * 5]))
    for option in options:
        result = option.result
        is_advised = advice is not None and result.changes == advice.changes
        gained = result.calls_gained_a_year if result.changes else None
        price = cost_text(result.cost_a_year, result) or "No price" * bool(result.changes)
        cells = [
            option.name + " (advised)" * is_advised,
            share(result.on_time),
            minutes_seconds(result.mean_s) * by_mean,
            "" if gained is None else calls_text(gained),
            likely_range(result) * bool(result.changes),
            str(len(result.new_sites) or "None") * (not is_priced),
            price * is_priced,
            cost_text(result.cost_a_call, result),
        ]
        rows.append(Row(cells, option.detail, is_advised))
    columns: Columns = [
        *("Option", "On time", "Average response", "Change in calls on time a year"),
        Column("Likely range", is_minor=True),
        *("New buildings", "Cost a year"),
        Column("Cost for each call", is_minor=True),
    ]
    return Table.of(title, columns, rows)


def _alternatives(findings: Findings) -> list[OptionRow]:
    """Return the advice, the levers and the solver's steps, from the least gain to the most."""
    options = []
    for option in listed_options(findings):
        summary = option.result.summary
        if option.kind == "advice":
            options.append(OptionRow(option.name if summary.changes else "Change nothing", summary))
        elif option.kind in ("lever", "step"):
            is_placed = (
                len(summary.changes) == 1 and option.result.scenario.changes[0].keys() & _PLACED
            )
            options.append(
                OptionRow(
                    option.name, summary, _changes_text(findings, summary) if is_placed else ""
                )
            )
    return sorted(options, key=lambda option: option.result.change or 0)


def _changes_text(findings: Findings, result: ScenarioSummary) -> str:
    """Return a scenario's changes, and where any new site is whose name does not say so."""
    places = []
    if result.new_sites:
        table = pd.DataFrame(map(dict, result.new_sites))
        points = gpd.points_from_xy(table["longitude"], table["latitude"], crs=4326)
        places = findings.whereabouts(gpd.GeoDataFrame(table, geometry=points)).tolist()
    is_one = len(places) == 1
    return sentences(
        *(f"{change}." for change in result.changes),
        *(
            f"{'The site' if is_one else capitalised(site.name)} is {place}."
            for site, place in zip(result.new_sites, places, strict=True)
            if place
        ),
    )


def _question_sentence(findings: Findings) -> str:
    model, budget = findings.model, findings.money.budget if findings.money else None
    if budget:
        amount = money_text(abs(budget.budget_a_year), budget.currency)
        aim = "the least harmful way to save" if budget.budget_a_year < 0 else "the best use of"
        return f"The study was asked for {aim} {amount} a year."
    is_counted = model.count is not None and not model.objective_spec.chooses_station_count
    if model.question not in _QUESTIONS or not is_counted or findings.plan.phases:
        return ""
    people = findings.choices is not None and findings.choices.people_weight > 0
    return sentences(
        f"The study was asked where best to {_QUESTIONS[model.question]} "
        f"{plural(model.count or 0, 'station')}.",
        "It was told to weigh where people live, and not only past calls." * people,
    )


def _range_note(options: list[OptionRow]) -> str:
    if not any(likely_range(option.result) for option in options):
        return ""
    return (
        "The likely range allows for chance in which calls came (it is a 95% interval). The gains "
        "of two options cannot simply be added."
    )


def _cut_blocks(findings: Findings, budget: BudgetAdvice) -> list[Block]:
    options = [
        OptionRow(
            f"{rank}. {cut.option.result.name}",
            cut.option.result,
            sentences(
                *(f"{step}." for step in cut.option.steps),
                f"The largest loss is in {cut.who_pays[0]}." if cut.who_pays else "",
            ),
        )
        for rank, cut in enumerate(budget.cuts, 1)
    ]
    table = options_table(findings, "Ways to make the saving, the least harmful first", options)
    return [table, Paragraph(sentences(*cut_sentences(budget)))]
