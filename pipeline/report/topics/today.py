"""Word how the department does today, from its records alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pipeline.inputs.records import FILTERED
from pipeline.messages import announce, listed, plural, sentences
from pipeline.replay.metrics import ANY_UNIT, FULL_FORCE, TodaySummary, TodayTables, method_notes
from pipeline.replay.standards import unit_words
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Figures,
    Item,
    Items,
    Paragraph,
    Picture,
    Row,
    Section,
    Table,
    log_details,
)
from pipeline.report.topics.scenarios import yearly_calls_text
from pipeline.report.topics.watching import changes_note
from pipeline.report.topics.words import (
    PART_NAMES,
    WORKBOOK,
    count,
    minutes_seconds,
    on_time_meaning,
    period,
    remark,
    share,
)

if TYPE_CHECKING:  # the stage `today` logs these words, and needs none of the later results
    from pipeline.report.findings import Findings

_BREAKDOWNS = {
    "year": "Year",
    "priority": "Priority",
    "kind": "Kind of call",
    "district": "District",
    "station": "Station",
}
_MOST_KINDS, _MOST_GROUPS, _MOST_ROWS_IN_WORD = 8, 60, 30
_COUNTS = (Column("Calls", is_minor=True), Column("Not timed", is_minor=True))


def community_section(findings: Findings) -> Section:
    """Return the area, its people, and the department's stations and units."""
    result, replay = findings.advised_result, findings.metrics.replay
    area = f"The study covers {findings.summaries.study.area_km2:,.0f} square kilometres"
    if districts := findings.districts["name"].nunique():
        area += f" in {plural(districts, 'district')}"
    distances = result.tables.get("road_distances")
    if distances is not None and len(people := distances[distances["of"] == "people"]):
        area += f", where about {people['total'].iloc[0]:,.0f} people live"
    department = "There is no station today."
    if len(findings.today):
        department = f"The department has {plural(len(findings.today), 'station')}."
    if replay.today and "units" in findings.today_tables.tables:
        department += f" They have {plural(replay.today.units, 'unit')}, of all types."
    return Section("The area and its stations", [Paragraph(f"{area}. {department}")], "community")


def demand_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return how many calls there are, of what kinds, and at what hours."""
    recorded = findings.today_tables
    summary = recorded.summary
    kinds = recorded.tables["calls"].groupby("kind")["calls"].sum().sort_values(ascending=False)
    if len(kinds) > _MOST_KINDS + 1:
        others = pd.Series({"All other kinds": kinds.iloc[_MOST_KINDS:].sum()})
        kinds = pd.concat([kinds.iloc[:_MOST_KINDS], others])
    rows = [Row([kind, count(calls), share(calls / kinds.sum())]) for kind, calls in kinds.items()]
    span = period(summary.first_day, summary.last_day)
    return Section(
        "The calls",
        [
            Paragraph(f"The records hold {summary.calls:,} calls {span}."),
            Table.of(
                "Calls by kind, as the records name them",
                ["Kind", "Calls", "Share"],
                rows if len(rows) > 1 else [],
            ),
            Figures.of(pictures, "today_calls_by_hour"),
        ],
        "calls",
    )


def standards_section(findings: Findings) -> Section:
    """Return what counts as on time, and which calls are timed."""
    result = findings.advised_summary
    standard = result.standard
    target = "Each kind of call has its own target."
    if findings.settings.judged_on == "mean":
        target = "The target is for the average response to be within that time."
    elif standard.target_share:
        target = f"The target is for {standard.target_share:.0%} of calls to be on time."
    unit = unit_words(standard)
    left_out = [] if unit == "unit" else [f"are sent no {unit}"]
    if FILTERED in findings.summaries.study.inputs["incidents"].rejected:
        left_out.append("are of a kind that the study leaves out")
    timed = sentences(
        f"The report counts {yearly_calls_text(result.calls_a_year)} calls a year.",
        f"It does not count calls that {listed(left_out, 'or')}." if left_out else "",
    )
    blocks: list[Block] = [
        Paragraph(sentences(on_time_meaning(standard), target, timed)),
        *map(remark, findings.today_tables.summary.cautions),
    ]
    return Section("What counts as on time", blocks, "standards")


def performance_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the recorded response times, against the standards."""
    title, key = "What the records show", "recorded"
    recorded = findings.today_tables
    if (times := recorded.tables.get("accreditation")) is None:
        lack = "The records have no arrival times, so they cannot show how often calls are on time."
        return Section(title, [Paragraph(lack)], key)
    summary = recorded.summary
    blocks: list[Block] = [
        Paragraph(_recorded_sentences(findings, recorded)),
        _standards_table(recorded),
        _times_table("", times[times["by"] == "all"]),
        Paragraph(_parts_note(times), "note"),
        Figures.of(pictures, "today_late_causes", "today_months"),
    ]
    is_any_unit = unit_words(summary.standard) == "unit"
    for by, head in _BREAKDOWNS.items():
        rows = times[(times["by"] == by) & ((times["arrival"] != ANY_UNIT) | is_any_unit)]
        if (groups := rows["group"].nunique()) > 1:
            shown = rows[rows["group"].isin(rows["group"].unique()[:_MOST_GROUPS])]
            more = (
                f"The workbook has {groups - _MOST_GROUPS} more." if groups > _MOST_GROUPS else ""
            )
            table: list[Block] = [_times_table(head, shown), Paragraph(more, "note")]
            title_by = f"Times by {head.lower()}"
            blocks.append(
                Section(
                    title_by,
                    table,
                    is_folded=True,
                    also_in=WORKBOOK if len(shown) > _MOST_ROWS_IN_WORD else "",
                )
            )
    return Section(title, blocks, key)


def workload_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return how busy the units are."""
    tables = findings.today_tables.tables
    rows = [
        Row([unit.unit, unit.type, _text(unit.station), count(unit.runs), share(unit.utilisation)])
        for unit in tables.get("units", pd.DataFrame()).itertuples()
    ]
    columns: Columns = [
        "Unit",
        Column("Type", True),
        Column("Station", True),
        "Runs",
        "Time on calls",
    ]
    units = Table.of("The units, with the busiest first", columns, rows)
    return Section(
        "How busy the units are",
        [
            Figures.of(pictures, "today_utilisation_by_hour", "today_calls_at_once"),
            Section("The work of each unit", [units], is_folded=True, also_in=WORKBOOK),
        ],
        "workload",
    )


def method_items(summary: TodaySummary) -> Items:
    """Return how the records were counted, and which tables they cannot fill."""
    return Items([Item(line) for line in (*method_notes(summary), *summary.lacking.values())])


def log_records(recorded: TodayTables, estimates: list[str]) -> None:
    """Log the first standard's result and what changed, and the report's notes if verbose.

    Args:
        recorded: The tables of the records.
        estimates: Those of the cautions that qualify that result, and so are always logged.
    """
    summary, table = recorded.summary, _standards_table(recorded)
    if table.rows:
        name, calls, _, on_time, target, _ = table.rows[0].cells
        announce(
            f"{name}: in the whole span of the records, {on_time} of {calls} calls met this "
            f"standard. The target is {target}."
        )
    if (changes := recorded.tables.get("changes")) is not None:
        announce(str(changes_note(changes)))
    for caution in estimates:
        announce(caution)
    others = [remark(note) for note in summary.cautions if note.cause not in estimates]
    log_details(table, *others, method_items(summary))


def _text(value: str | float) -> str:
    return "" if pd.isna(value) else str(value)


def _recorded_sentences(findings: Findings, recorded: TodayTables) -> str:
    """Give the first page's recorded share, and say why the tables of all the records differ."""
    result, summary = findings.advised_summary, recorded.summary
    whole = period(summary.first_day, summary.last_day)
    if result.recorded is None:
        return f"The tables below cover the emergencies {whole}."
    return (
        f"The records show {share(result.recorded)} of calls on time "
        f"{period(*findings.tested_days)}. "
        f"That is the period on which the options are tested. The tables below cover all "
        f"emergencies {whole}, so their figures may differ."
    )


def _standards_table(recorded: TodayTables) -> Table:
    standards, is_own = recorded.tables["standards"], recorded.summary.standard.is_own
    rows = []
    for row in standards[standards["district"].isna() & (standards["calls"] > 0)].itertuples():
        verdict = "Met" if row.on_time >= row.target else "Missed"
        if row.low <= row.target <= row.high:
            verdict = "Too close to call"
        if "at_least" in standards and row.at_least < row.target <= row.at_most:
            verdict = "Whole minutes cannot tell"
        cells = [
            count(row.calls),
            count(row.not_timed),
            share(row.on_time),
            f"{row.target:.0%}",
            verdict,
        ]
        rows.append(
            Row(
                [row.standard, *cells],
                f"{row.meaning}." if is_own else "",
            )
        )
    columns: Columns = ["Standard", *_COUNTS, "On time", "Target"]
    return Table.of(
        "All the records, against each standard", [*columns, Column("Result", True)], rows
    )


def _times_table(head: str, times: pd.DataFrame) -> Table:
    """Return the 90th percentiles of the records. `head` names their groups, if they have any."""
    rows = []
    for row in times.to_dict("records"):
        parts = [minutes_seconds(row[f"{part}_p90_s"]) for part in PART_NAMES]
        if head:
            cells = [
                row["group"],
                row["arrival"],
                count(row["calls"]),
                count(row["not_timed"]),
                share(row["on_time"]),
            ]
        else:
            cells = [row["arrival"], "", "", "", ""]
        rows.append(Row([*cells, *parts]))
    columns: Columns = [
        head or "Arrival",
        Column("Arrival", True),
        *_COUNTS,
        "On time",
    ]
    title = "Nine emergencies in ten were within these times, in minutes and seconds"
    return Table.of(title, [*columns, *PART_NAMES.values()], rows)


def _parts_note(times: pd.DataFrame) -> str:
    meanings = {
        "processing": "Call handling runs from the call to dispatch.",
        "turnout": "Turnout runs from dispatch until the crew leaves.",
        "total": "The total runs from the call to the arrival.",
    }
    known = [part for part in PART_NAMES if times[f"{part}_calls"].any()]
    lacking = [PART_NAMES[part].lower() for part in PART_NAMES if part not in known]
    force = "A full force is all the firefighters whom the standard requires."
    apart = "Each column is worked out separately, so the parts do not add up to the total."
    return sentences(
        force if FULL_FORCE in set(times["arrival"]) else "",
        *(meaning for part, meaning in meanings.items() if part in known),
        f"The records do not time the {listed(lacking, 'or')}." if lacking else apart,
    )
