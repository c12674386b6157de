"""Word a scenario's figures, for the log, the commands and the report."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pipeline.messages import (
    calls_text,
    capitalised,
    listed,
    money_text,
    plural,
    sentences,
)
from pipeline.replay.standards import on_time_sentence
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Item,
    Items,
    Paragraph,
    Row,
    Section,
    Table,
    as_text,
)
from pipeline.report.topics.comparison import comparison_row
from pipeline.report.topics.response import (
    crew_sentence,
    later_cells,
    later_columns,
    levels,
    resources_text,
    response_table,
)
from pipeline.report.topics.words import count, points, share
from pipeline.scenarios.summary import (
    HANDFUL_OF_CALLS,
    NOTICEABLE_CHANGE,
    Option,
    ScenarioSummary,
    is_contradicted,
)

_AREAS_NAMED = 3


def yearly_calls_text(calls: float) -> str:
    """Return a number of calls a year, to the three figures that a sample can give."""
    return f"about {float(f'{calls:.3g}'):,.0f}"


def _gain_clause(summary: ScenarioSummary) -> str:
    """Return a clause such as "452 more of about 63,400 calls a year would be reached in time"."""
    total, gained = yearly_calls_text(summary.calls_a_year), summary.calls_gained_a_year
    if summary.on_time is None:
        return "no call can be timed"
    if gained is None:
        return f"{summary.on_time:.1%} of {total} calls a year would be reached in time"
    if summary.change == 0:
        return f"{summary.on_time:.1%} of {total} calls a year are reached in time, as today"
    more = "fewer" if gained < 0 else "more"
    return f"{calls_text(gained)[1:]} {more} of {total} calls a year would be reached in time"


def cost_text(amount: float | None, summary: ScenarioSummary) -> str:
    """Return one of a scenario's sums in its currency, or nothing if it is not known."""
    return "" if amount is None else money_text(amount, summary.currency)


def value_sentences(summary: ScenarioSummary) -> list[str]:
    """Say what a change needs or frees, and what it costs where that is known."""
    resources, cost = resources_text(summary.resources), summary.cost_a_year
    found = [f"In all, that is {resources}." if resources else "", crew_sentence(summary.resources)]
    if cost:
        verb, outcome = ("costs", "brought on time") if cost > 0 else ("saves", "made late")
        each = cost_text(summary.cost_a_call, summary)
        for_each = f", or {each} for each call {outcome}" if each else ""
        found.append(f"It {verb} {cost_text(abs(cost), summary)} a year{for_each}.")
    return list(filter(None, found))


def standard_sentence(summary: ScenarioSummary) -> str:
    """Say what on time means, which calls were replayed, and what their records show."""
    standard = summary.standard
    records = "They have no recorded arrival times to check that against."
    if summary.recorded is not None:
        records = f"In the records, {summary.recorded:.1%} were on time."
    return (
        f"{on_time_sentence(standard)} The figures come from replaying {summary.calls_replayed}, "
        f"of which {summary.calls:,.0f} are timed. {records}"
    )


def _shift(row: Any) -> str:
    return " to ".join(filter(None, levels(row))) or f"{points(row.change)} points"


def area_sentences(result: Option) -> list[str]:
    """Name the areas that lose most and those that gain most, of those with enough calls."""
    found, districts = [], districts_with_figures(result)
    for opening, sign in (("Loses most", -1), ("Gains most", 1)):
        changed = districts[sign * districts["change"] >= NOTICEABLE_CHANGE]
        rows = changed.loc[changed["change"].abs().nlargest(_AREAS_NAMED).index]
        areas = [
            f"{row.district}, {_shift(row)} on {plural(max(round(row.calls), 1), 'call')}"
            for row in rows.itertuples()
        ]
        if areas:
            found.append(f"{opening}: {'; '.join(areas)}.")
    return found


def districts_with_figures(result: Option) -> pd.DataFrame:
    """Return the districts that have more than a handful of calls, and the worst hit."""
    districts, worst = result.districts, result.summary.worst_district
    is_worst = districts["district"] == (worst.district if worst else None)
    return districts[is_worst | (districts["calls"] >= HANDFUL_OF_CALLS)]


def standard_blocks(result: Option, title: str = "") -> list[Block]:
    """Return the table of the user's own standards, or nothing if the study has none."""
    table = result.tables.get("standards")
    if table is None or not result.summary.standard.is_own:
        return []
    is_shown = (table["calls"] >= HANDFUL_OF_CALLS) | (table["verdict"] == "worse")
    rows = []
    for row in table[is_shown].itertuples():
        today, after = levels(row)
        recorded = (
            share(row.recorded) if row.recorded_calls >= HANDFUL_OF_CALLS or row.differs else ""
        )
        changed = [after, points(row.change)] if result.summary.changes else ["", ""]
        rows.append(
            Row([row.standard, count(row.calls), recorded, today, *changed, f"{row.target:.0%}"])
        )
    columns: Columns = ["Standard", Column("Calls", is_minor=True), "Recorded", "Today", "After"]
    columns = [*columns, "Points", Column("Target", is_minor=True)]
    few = [f"'{name}'" for name in table.loc[~is_shown & (table["calls"] > 0), "standard"]]
    return [
        Table.of(title, columns, rows),
        Paragraph(f"There are too few calls for figures on {listed(few)}." if few else "", "note"),
        Paragraph(mismatch_sentence(table), "caution"),
    ]


def mismatch_sentence(by_standard: pd.DataFrame) -> str:
    """Name the standards on which the records contradict the model, if they do on any."""
    names = [f"'{row.standard}'" for row in by_standard.itertuples() if is_contradicted(row)]
    if not names:
        return ""
    return (
        f"The model does not match the records on {listed(names)}, so its own level is left out. "
        "Trust the records there, and doubt its figures for people and on maps."
    )


def coverage_sentences(result: Option) -> list[str]:
    """Say how many people and risks are within their limits, if the study has any."""
    found = []
    if (people := result.tables.get("people")) is not None:
        row = people.loc[people["people"].idxmax()]
        compared = "" if pd.isna(row.today) else _against_today(row.people_after, row.people_today)
        found.append(
            f"Free units usually reach {row.people_after:,.0f} of {row.people:,.0f} people within "
            f"the limit of '{row.standard}'{compared}."
        )
    if (risks := result.tables.get("risks")) is not None:
        after, today = (int(risks[f"met_{side}"].sum()) for side in ("after", "today"))
        compared = "" if result.summary.today is None else _against_today(after, today)
        found.append(f"Risks within their limits: {after} of {len(risks)}{compared}.")
    return found


def _against_today(after: float, today: float) -> str:
    return ", as today" if after == today else f", against {today:,.0f} today"


def comparison_text(results: Sequence[Option]) -> str:
    """Return scenarios side by side for the terminal, then what each changes and where it falls."""
    summaries = [result.summary for result in results]
    most_calls = max(summaries, key=lambda summary: summary.calls)
    blocks: list[Block] = [side_by_side(summaries), *map(_details, results)]
    return f"{standard_sentence(most_calls)}\n\n{as_text(*blocks)}"


def side_by_side(summaries: Sequence[ScenarioSummary]) -> Table:
    """Return a row for each scenario, with its whole response, its verdict and its cost."""
    most_calls = max(summaries, key=lambda summary: summary.calls)
    columns: Columns = [
        *("Scenario", "Today", "After", "Change", "Likely range", *later_columns(most_calls)),
        *(Column("Verdict", is_text=True), "Calls a year", "Cost a year"),
    ]
    return Table.of("", columns, map(_side_by_side_row, summaries))


def district_table(result: Option) -> Table:
    """Return each district's share on time today and after, with the largest loss first."""
    rows = []
    for row in districts_with_figures(result).itertuples():
        today, after = levels(row)
        changed = [after, points(row.change)] if result.summary.changes else ["", ""]
        rows.append(Row([row.district, count(row.calls), today, *changed]))
    heads = [capitalised(result.summary.area), "Calls", "Today", "After", "Points"]
    return Table.of("", heads, rows)


def districts_side_by_side(results: Sequence[Option]) -> Table:
    """Return the points that each scenario gains in each district, with the largest loss first."""
    shown = [districts_with_figures(result).set_index("district") for result in results]
    changes = pd.concat([table["change"] for table in shown], axis=1, ignore_index=True)
    changes = changes.loc[changes.min(axis=1).sort_values(kind="stable").index]
    heads = [capitalised(results[0].summary.area), *(result.summary.name for result in results)]
    rows = (Row([name, *map(points, cells)]) for name, *cells in changes.itertuples(name=None))
    return Table.of("Points gained or lost in calls on time", heads, rows)


def _side_by_side_row(summary: ScenarioSummary) -> Row:
    gap = comparison_row("", "", "share", {}, summary.difference)
    calls = yearly_calls_text(summary.calls_a_year)
    if summary.calls_gained_a_year is not None:
        calls = f"{calls_text(summary.calls_gained_a_year)} of {calls}"
    figures = [share(summary.today), share(summary.on_time), gap.change, gap.interval]
    figures += [*later_cells(summary), summary.verdict if gap.change else ""]
    return Row([summary.name, *figures, calls, cost_text(summary.cost_a_year, summary)])


def _details(result: Option) -> Section:
    summary = result.summary
    changes: Block = Paragraph("It changes nothing.")
    if summary.changes:
        changes = Items([Item(f"{words}.") for words in summary.changes], is_numbered=True)
    gain = sentences(f"{capitalised(_gain_clause(summary))}.", *value_sentences(summary))
    blocks = [
        changes,
        *map(Paragraph, [gain, *area_sentences(result)]),
        *(standard_blocks(result) or [response_table(summary)]),
        *map(Paragraph, [*coverage_sentences(result), *map(str, summary.notes)]),
    ]
    return Section(summary.name, blocks)


def ranking_table(sites: pd.DataFrame, summaries: Sequence[ScenarioSummary]) -> Table:
    """Return the table of `Study.rank_sites` for the terminal, given each site's figures."""
    rows = []
    for site, summary in zip(sites.itertuples(), summaries, strict=True):
        gap = comparison_row("", "", "share", {}, summary.difference)
        gained = summary.calls_gained_a_year
        standing = "behind the best" if site.behind_best else "level with the best, within noise"
        cells = [
            *(f"{site.rank}. {summary.name}", share(summary.on_time), gap.change, gap.interval),
            "" if gained is None else calls_text(gained),
            *later_cells(summary),
            *map(count, (site.people_gained, site.risks_beyond, site.station_cost)),
            "the best" if site.rank == 1 else standing,
        ]
        rows.append(Row(cells))
    columns: Columns = [
        *("Site", "On time", "Change", "Likely range", "Calls a year"),
        *later_columns(summaries[0]),
        *("People gained", "Risks missed", "Cost", Column("Standing", is_text=True)),
    ]
    return Table.of("", columns, rows)
