"""Word a scenario's figures, for the log, the commands and the report."""

from collections.abc import Sequence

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
from pipeline.report.topics.words import count, share
from pipeline.scenarios.summary import Option, ScenarioSummary

NOTICEABLE_CHANGE = 0.005  # in an area's share on time
_AREAS_NAMED = 3
_LEAST_SECONDS = 0.05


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


def turnout_sentence(summary: ScenarioSummary) -> str:
    """Say what a change equals in seconds of turnout. It is empty if that is next to nothing."""
    if abs(seconds := summary.turnout_equivalent_s or 0) < _LEAST_SECONDS:
        return ""
    amount = f"{abs(seconds):.{0 if abs(seconds) >= 10 else 1}f}"
    when = "sooner" if seconds > 0 else "later"
    return f"That is the same as every crew leaving the station {amount} seconds {when}."


def value_sentences(summary: ScenarioSummary) -> list[str]:
    """Say what a change equals in seconds of turnout, and what it costs where that is known."""
    found, cost = [turnout_sentence(summary)], summary.cost_a_year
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


def area_sentences(districts: pd.DataFrame) -> list[str]:
    """Name the areas that lose most and those that gain most, from `by_district`."""
    found = []
    for opening, sign in (("Loses most", -1), ("Gains most", 1)):
        changed = districts[sign * districts["change"] >= NOTICEABLE_CHANGE]
        rows = changed.loc[changed["change"].abs().nlargest(_AREAS_NAMED).index]
        areas = [
            f"{row.district}, {row.today:.1%} to {row.after:.1%} on "
            f"{plural(max(round(row.calls), 1), 'call')}"
            for row in rows.itertuples()
        ]
        if areas:
            found.append(f"{opening}: {'; '.join(areas)}.")
    return found


def standard_blocks(result: Option) -> list[Block]:
    """Return the table of the user's own standards, or nothing if the study has none."""
    if (table := result.tables.get("standards")) is None:
        return []
    rows = [
        Row(
            [
                row.standard,
                count(row.calls),
                *map(share, (row.recorded, row.today, row.after)),
                f"{row.target:.0%}",
            ]
        )
        for row in table[table["calls"] > 0].itertuples()
    ]
    columns = ["Standard", "Calls", "Recorded", "Today", "After", "Target"]
    return [Table.of("", columns, rows), Paragraph(mismatch_sentence(table))]


def mismatch_sentence(by_standard: pd.DataFrame) -> str:
    """Name the standards on which the model and the records differ beyond chance, if any do."""
    names = [f"'{name}'" for name in by_standard.loc[by_standard["differs"], "standard"]]
    if not names:
        return ""
    return (
        f"The model does not match the records on {listed(names)}. Trust the records there, and "
        "doubt the model's figures, for calls, for people and on maps."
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
    columns: Columns = [
        *("Scenario", "Today", "After", "Change", "95% interval"),
        *(Column("Verdict", is_text=True), "Calls a year", "Cost a year"),
    ]
    table = Table.of("", columns, map(_side_by_side_row, summaries))
    return f"{standard_sentence(most_calls)}\n\n{as_text(table, *map(_details, results))}"


def _side_by_side_row(summary: ScenarioSummary) -> Row:
    gap = comparison_row("", "", "share", {}, summary.difference)
    calls = yearly_calls_text(summary.calls_a_year)
    if summary.calls_gained_a_year is not None:
        calls = f"{calls_text(summary.calls_gained_a_year)} of {calls}"
    verdict = gap.verdict if gap.change else ""
    figures = [share(summary.today), share(summary.on_time), gap.change, gap.interval, verdict]
    return Row([summary.name, *figures, calls, cost_text(summary.cost_a_year, summary)])


def _details(result: Option) -> Section:
    summary = result.summary
    changes: Block = Paragraph("It changes nothing.")
    if summary.changes:
        changes = Items([Item(f"{words}.") for words in summary.changes], is_numbered=True)
    value = value_sentences(summary)
    gain = sentences(f"{capitalised(_gain_clause(summary))}.", *value) if value else ""
    blocks = [
        changes,
        *map(Paragraph, [gain, *area_sentences(result.districts)]),
        *standard_blocks(result),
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
            *map(count, (site.people_gained, site.risks_beyond, site.station_cost)),
            "the best" if site.rank == 1 else standing,
        ]
        rows.append(Row(cells))
    columns: Columns = [
        *("Site", "On time", "Change", "95% interval", "Calls a year"),
        *("People gained", "Risks missed", "Cost", Column("Standing", is_text=True)),
    ]
    return Table.of("", columns, rows)
