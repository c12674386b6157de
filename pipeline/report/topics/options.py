"""Word what each option does and costs: the advice, the levers, a budget and the user's own."""

from dataclasses import dataclass, replace

import geopandas as gpd
import pandas as pd

from pipeline.advice.records import ALL_LIMITS, BUDGET, Answer, BudgetAdvice
from pipeline.messages import Note, calls_text, capitalised, listed, money_text, plural, sentences
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Figures,
    Paragraph,
    Picture,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings, is_placed
from pipeline.report.topics.response import (
    departure_sentences,
    later_cells,
    later_columns,
    loss_sentences,
)
from pipeline.report.topics.scenarios import cost_text
from pipeline.report.topics.words import likely_range, minutes_seconds, period, remark, share
from pipeline.scenarios.summary import Option, ScenarioSummary, sample_notes

_QUESTIONS = {"relocate": "move", "add": "add", "design": "place"}
_DISTRICTS_NAMED = 3
_LEAST_LOSS = 0.05  # of calls a year, for a district to be named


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
    clear, unclear, harmful = [], list[str](), list[str]()
    for option in sorted(findings.alternatives, key=lambda option: option.summary.change or 0):
        summary = option.summary
        if option is findings.advised_result:
            clear.append(OptionRow(summary.name if summary.changes else "Change nothing", summary))
        elif summary.measures["first"].verdict in ("better", "not tested"):
            place = _changes_text(findings, summary) if is_placed(option) else ""
            loss = loss_sentences(summary) if summary.verdict == "mixed" else ""
            clear.append(OptionRow(summary.name, summary, sentences(place, loss)))
        else:
            (harmful if summary.verdict in ("worse", "mixed") else unclear).append(
                f"“{summary.name}”"
            )
    untried = [
        remark(replace(why, cause=f"“{lever.label}” was not tried. {why.cause}"))
        for lever in findings.advice.levers
        if (why := lever.why_not)
    ]
    method = (
        f"A computer model replayed the calls {period(*findings.tested_days)} under each option, "
        "and counted how many were on time."
    )
    return Section(
        "The options side by side",
        [
            Paragraph(sentences(_question_sentence(findings), method)),
            options_table(findings, "Each option, taken by itself", clear, with_today=True),
            Paragraph(_reading_note(findings, clear), "note"),
            Paragraph(f"There is no clear gain from {listed(unclear, 'or')}." if unclear else ""),
            Paragraph(
                f"Some part of the response would lose by {listed(harmful)}." if harmful else ""
            ),
            _rule_for_buildings(findings),
            Section("What was not tried", untried, is_folded=True),
        ],
        "side-by-side",
    )


def limits_in_brief(findings: Findings) -> Section:
    """Return the first page's answer on what the safe limits cost."""
    text = ""
    for answer in findings.advice.loosened[:1]:
        looser = findings.option_for(answer).summary
        loss = loss_sentences(looser)
        text = sentences(
            _price_of_limits(findings, answer), loss and f"That would have a price. {loss}"
        )
    return Section("What the safe limits cost", [Paragraph(text)], "limits-in-brief")


def limits_section(findings: Findings) -> Section:
    """Return the safe limits, and what the advice would be without each that stands in its way."""
    advice, words = findings.advice, _limit_words(findings)
    if not (words and len(findings.today)):
        return Section("", [])
    rows = []
    for answer in advice.loosened:
        summary, name = (
            findings.option_for(answer).summary,
            answer.question.removeprefix("without_"),
        )
        title = "With no limits" if name == ALL_LIMITS else f"Without the limit that {words[name]}"
        detail = sentences(
            f"{answer.label}.", loss_sentences(summary), departure_sentences(summary)
        )
        rows.append(OptionRow(title, summary, detail))
    if rows:
        rows.insert(0, OptionRow("Within the limits", findings.advised_summary))
    others = "The other limits" if rows else "They"
    is_all_told = any(answer.question.endswith(ALL_LIMITS) for answer in advice.loosened)
    free = "" if is_all_told or len(rows) > len(words) else f"{others} cost nothing that was found."
    blocks: list[Block] = [
        Paragraph(f"The advice is held to these limits: {'; '.join(words.values())}."),
        options_table(findings, "What each limit costs", rows),
        remark(Note(free, "Each limit can be loosened in `choices.limits`."), "body"),
    ]
    return Section("The safe limits", blocks, "limits")


def _limit_words(findings: Findings) -> dict[str, str]:
    """Return each limit that holds for this advice, as a clause."""
    limits, area = findings.advice.limits, findings.advised_summary.area
    words = {
        "keep_engines": "a station that stays open keeps an engine",
        "keep_last_in_reach": f"no {area} loses its only unit of a kind within reach",
        "district_loss_points": f"no {area} loses over {limits.district_loss_points or 0:g} points",
        "other_loss_points": "the second unit, the ladder and the full force get no worse",
        "clear_steps": "every step gains more than chance",
    }
    if findings.is_a_cut:
        words = {"keep_last_in_reach": f"{words['keep_last_in_reach']}, while another cut would do"}
    return {name: clause for name, clause in words.items() if name in limits.in_force}


def _price_of_limits(findings: Findings, answer: Answer) -> str:
    looser, advised = findings.option_for(answer).summary, findings.advised_summary
    calls = (looser.calls_gained_a_year or 0) - (advised.calls_gained_a_year or 0)
    name = answer.question.removeprefix("without_")
    lifted = (
        "the safe limits"
        if name == ALL_LIMITS
        else f"the limit that {_limit_words(findings)[name]}"
    )
    return (
        f"Without {lifted}, the advice would be “{answer.label}”, with {calls_text(calls)[1:]} "
        f"{'more' if calls >= 0 else 'fewer'} calls a year on time than this."
    )


def budget_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the best option for each cost, or the cuts that hurt least."""
    if (budget := findings.advice.budget) is None:
        return Section("", [])
    tried = (
        f"The advice is the best of {budget.tried:,} mixes that were tried. A better one may exist."
    )
    notes = [Paragraph(tried if budget.frontier else "", "note"), *map(remark, budget.notes)]
    if budget.cuts:
        return Section(
            "The cuts that hurt least", [*_cut_blocks(findings, budget), *notes], "money"
        )
    points = [OptionRow(p.label, findings.option_for(p).summary) for p in budget.frontier]
    rows = [row for row in points if row.result.changes]
    table = options_table(findings, "The best mix found for each yearly cost", rows, True)
    return Section(
        "What the money buys", [Figures.of(pictures, "frontier"), table, *notes], "money"
    )


def scenarios_section(findings: Findings) -> Section:
    """Return the user's own scenarios, with who loses by each."""
    rows, unsaid = [], []
    for option in findings.scenarios.values():
        summary = option.summary
        said_of_all = sample_notes(summary.calls, is_chosen_on_them=True)
        notes = [remark(note) for note in summary.notes if note not in said_of_all]
        changes = _changes_text(findings, summary)
        detail = sentences(changes, loss_sentences(summary), *(note.text for note in notes))
        rows.append(OptionRow(summary.name, summary, detail))
        unsaid += [replace(note, text="") for note in notes]
    blocks: list[Block] = [options_table(findings, "Each proposal, tested in the same way", rows)]
    if any((row.result.low or 0) < 0 < (row.result.high or 0) for row in rows):
        blocks.append(Paragraph("A range from minus to plus may be no change at all.", "note"))
    return Section("The department's own proposals", [*blocks, *unsaid], "scenarios")


def options_table(
    findings: Findings, title: str, options: list[OptionRow], with_today: bool = False
) -> Table:
    """Return options in the one form that they all take, with the advice marked."""
    advice, rows = findings.advised_summary, []
    is_priced = any(option.result.cost_a_year for option in options)

    def mean(seconds: float | None) -> str:
        return minutes_seconds(seconds) if findings.settings.judged_on == "mean" else ""

    if options and with_today and len(findings.today) and findings.advises_a_change:
        today = [share(advice.today), mean(advice.today_mean_s)]
        rows.append(Row(["Change nothing", *today, *[""] * 9]))
    for option in options:
        result = option.result
        is_advised = result.changes == advice.changes
        gained, likely, price = "", "", cost_text(result.cost_a_year, result)
        if result.changes:
            calls, likely, price = (
                result.calls_gained_a_year,
                likely_range(result),
                price or "No price",
            )
            gained = "" if calls is None else calls_text(calls)
        cells = [
            f"{option.name} (advised)" if is_advised else option.name,
            share(result.on_time),
            mean(result.mean_s),
            gained,
            likely,
            *later_cells(result),
            "" if is_priced else str(len(result.new_sites) or "None"),
            price if is_priced else "",
            cost_text(result.cost_a_call, result),
        ]
        rows.append(Row(cells, option.detail, is_advised))
    columns: Columns = [
        *("Option", "On time", "Average response", "Change in calls on time a year"),
        Column("Likely range", is_minor=True),
        *later_columns(advice),
        *("New buildings", "Cost a year"),
        Column("Cost for each call", is_minor=True),
    ]
    return Table.of(title, columns, rows)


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
    model, budget = findings.model, findings.advice.budget
    if budget:
        amount = money_text(abs(budget.budget_a_year), findings.costs.currency)
        aim = "the least harmful way to save" if budget.budget_a_year < 0 else "the best use of"
        return f"The study was asked for {aim} {amount} a year."
    is_counted = model.count is not None and not model.objective_spec.chooses_station_count
    if model.question not in _QUESTIONS or not is_counted or findings.plan.phases:
        return ""
    people = "It was told to weigh where people live, and not only past calls."
    return sentences(
        f"The study was asked where best to {_QUESTIONS[model.question]} "
        f"{plural(model.count or 0, 'station')}.",
        people if findings.advice.people_weight else "",
    )


def _reading_note(findings: Findings, rows: list[OptionRow]) -> str:
    notes, routine = [], findings.levers.get("routine_calls")
    if any(likely_range(row.result) for row in rows):
        notes.append(
            "The likely range allows for chance in which calls came, and for the model's own "
            "error: about nine in ten real changes fall within theirs. The four columns after it "
            "are changes in points on time. The gains of two options cannot simply be added."
        )
    if routine and any(row.result is routine.summary for row in rows):
        notes.append("Calls that would be sent no unit are left out of the count, today and after.")
    return sentences(*notes)


def _rule_for_buildings(findings: Findings) -> Paragraph:
    """Say by what rule buildings are advised. It is empty where a budget or a plan decides."""
    advice = findings.advice
    if advice.chosen == BUDGET or advice.for_the_forecast or advice.people_weight:
        return Paragraph("")
    risk = ", or if it is needed for a place that must be reached" if advice.risks_gained else ""
    if advice.worth_calls_a_year is not None:
        calls = calls_text(advice.worth_calls_a_year)[1:]
        return Paragraph(
            f"A new building is advised only if it brings {calls} more calls a year on time{risk}."
        )
    rule = Note(
        f"A new building is advised if its gain is more than chance{risk}. Whether it repays its "
        "cost is another question.",
        "Set costs.budget_a_year to compare it with other uses of the money.",
    )
    return remark(rule, "body")


def _cut_blocks(findings: Findings, budget: BudgetAdvice) -> list[Block]:
    rows = []
    for rank, cut in enumerate(budget.cuts, 1):
        option = findings.option_for(cut)
        changes = (f"{change}." for change in option.summary.changes)
        detail = sentences(*changes, loss_sentences(option.summary))
        rows.append(OptionRow(f"{rank}. {cut.label}", option.summary, detail))
    payers = _who_pays(findings.advised_result)
    equal = [str(n) for n, cut in enumerate(budget.cuts[1:], 2) if cut.verdict == "within noise"]
    text = "No district's first unit loses a measurable number of calls."
    if payers:
        text = f"The cut is paid for most by {listed(payers)}."
    if equal:
        text += (
            f" The records cannot tell it from number {listed(equal, 'or')}, so count them as "
            "equal."
        )
    text += (
        " The ranking weighs the first unit, the second, the ladder, the full force and the "
        "worst-hit area. It knows nothing of a unit's other duties."
    )
    table = options_table(findings, "Ways to make the saving, the least harmful first", rows)
    return [table, Paragraph(text)]


def _who_pays(option: Option) -> list[str]:
    """Name the districts that lose most calls, each with its loss."""
    districts = option.districts.eval("gained = change * calls_a_year")
    losers = districts[districts["gained"] <= -_LEAST_LOSS].nsmallest(_DISTRICTS_NAMED, "gained")
    return [
        f"{row.district} ({100 * row.change:+.1f} points, {calls_text(row.gained)} calls a year)"
        for row in losers.itertuples()
    ]
