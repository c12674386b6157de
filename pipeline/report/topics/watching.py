"""Word the monthly jobs: what changed, the promises, the accreditor's table and the units by hour.

Each takes only its own tables, so that the log, the report and the app say the same.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from pipeline.messages import Note, capitalised, listed, plural, sentences
from pipeline.replay.metrics import TodayTables
from pipeline.replay.standards import Standard, clock_words, unit_words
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
)
from pipeline.report.topics.words import (
    PART_NAMES,
    WORKBOOK,
    count,
    day,
    minutes_seconds,
    points,
    remark,
    share,
)
from pipeline.service.labels import (
    ALL_YEARS,
    DAY_NAMES,
    EVERYWHERE,
    FIRST,
    FORCE,
    QUICKER,
    SEASONAL,
    SLOWER,
    UNTESTED,
    WHOLE,
)

if TYPE_CHECKING:
    from pipeline.service.selection import Selection

_PARTS = PART_NAMES | {"response": "Response"}
_WHO = {
    WHOLE: "the whole department",
    "unit": "unit {}",
    "station": "the units of {}",
    "district": "{}",
    "station area": "the area of {}",
    "hours": "the hours {}",
    "crew": "crew {}",
}
_PLACES = {
    "quicker": "Where it should help",
    "slower": "Where it should slow",
    "everywhere": "The whole area",
}
_MOST_IN_A_SENTENCE, _MOST_YEARS = 3, 5


def changes_note(table: pd.DataFrame) -> Note:
    """Say what changed beyond chance in the latest period, or that nothing did."""
    period, found = table["period"].iloc[0], table[table["verdict"].isin([SLOWER, QUICKER])]
    if (table["verdict"] == UNTESTED).all():
        return Note(
            f"There are too few calls to test for a change in {period}.",
            "Set records.period to a longer one.",
        )
    if found.empty:
        return Note(f"In {period}, no time changed by more than chance and the season allow.")
    clauses = [
        f"{_PARTS[row.part].lower()} was {abs(row.change_s):,.0f} seconds {row.verdict} "
        f"than usual for {_WHO[row.by].format(row.group)}"
        for row in found.head(_MOST_IN_A_SENTENCE).itertuples()
    ]
    others = len(found) - len(clauses)
    more = f"The table of changes has {others} more." if others else ""
    return Note(sentences(f"In {period}, {listed(clauses)}. That is more than chance.", more))


def changes_section(recorded: TodayTables) -> Section:
    """Return the changes that were found, beside the whole department's times."""
    if (table := recorded.tables.get("changes")) is None:
        return Section("", [])
    stands_out = table["verdict"].isin([SLOWER, QUICKER])
    rows = [
        Row(
            [
                capitalised(_WHO[row.by].format(row.group)),
                _PARTS[row.part],
                count(row.runs),
                *map(minutes_seconds, (row.usual_s, row.latest_s)),
                _with_range(_seconds, row.change_s, row.low_s, row.high_s),
                capitalised(row.verdict),
            ],
            stands_out=row.verdict in (SLOWER, QUICKER),
        )
        for row in table[
            stands_out | (table["by"] == WHOLE) | (table["verdict"] == SEASONAL)
        ].itertuples()
    ]
    columns: Columns = [
        *("Who or where", Column("Part", True), Column("Runs", is_minor=True)),
        *("Usual", "Latest", "Change, s", Column("Result", True)),
    ]
    tested, untested = table[table["verdict"] != UNTESTED], (table["verdict"] == UNTESTED).sum()
    of_units = tested[tested["by"] == "unit"]
    margins = (of_units["high_s"] - of_units["change_s"]).groupby(of_units["part"]).median()
    reach = listed(
        f"{margin:.0f} seconds in {_PARTS[part].lower()}" for part, margin in margins.items()
    )
    method = sentences(
        f"{capitalised(plural(len(tested), 'comparison'))} allow for each other, so that about one "
        "period in twenty has a false alarm.",
        f"Another {untested:,} had too few calls." if untested else "",
        f"A typical unit must change by {reach} to be named." if reach else "",
        "The times are averages, without the wildest. A unit's are for trips of its usual length.",
    )
    blocks: list[Block] = [
        remark(changes_note(table), "body"),
        Table.of(f"{capitalised(table['period'].iloc[0])}, against what is usual", columns, rows),
        Paragraph(method if len(tested) else "", "note"),
    ]
    return Section("What changed, and where", blocks, "latest-period")


def _seconds(change: float) -> str:
    if pd.isna(change):
        return ""
    return f"{round(change):+,}".replace("-", "\N{MINUS SIGN}") if round(change) else "0"


def _with_range(words: Callable[[float], str], middle: float, low: float, high: float) -> str:
    return words(middle) + ("" if pd.isna(low) else f" ({words(low)} to {words(high)})")


def promises_section(table: pd.DataFrame) -> Section:
    """Return what each adopted scenario was predicted to do, beside what happened."""
    if table.empty:
        return Section("", [])
    blocks: list[Block] = [
        block
        for (since, name), rows in table.groupby(["since", "scenario"], sort=False)
        for block in _promise_blocks(f"{name}, from {day(since)}", rows)
    ]
    note = (
        "The figures are of the first unit at emergencies, and each range should hold nine times "
        "in ten. It is too early to tell while the records fit both the promise and no change."
    )
    return Section("Did it do what we promised?", [*blocks, Paragraph(note, "note")], "promises")


def _promise_blocks(title: str, table: pd.DataFrame) -> list[Block]:
    rows = []
    for row in table.itertuples():
        words = points if row.measure == "on_time" else _seconds
        cells = [
            _PLACES[row.place],
            "On time, points" if row.measure == "on_time" else "Mean response, s",
            count(row.calls_after),
            _with_range(words, row.promised, row.promised_low, row.promised_high),
            _with_range(words, row.happened, row.happened_low, row.happened_high),
            words(row.rest),
            capitalised(row.verdict),
        ]
        rows.append(Row(cells))
    columns: Columns = [
        *("Where", Column("Change in", True), Column("Calls since", is_minor=True)),
        *("Promised", "Happened", Column("Rest of town", is_minor=True), Column("Result", True)),
    ]
    first = table.iloc[0]
    note = sentences(
        "The records have no call since then."
        if pd.isna(first["to"])
        else f"The records run to {day(first['to'])}.",
        "It cannot be tied to one part of town, so nothing shows what would have happened anyway."
        if first["place"] == "everywhere"
        else "What the rest of the town did in the same time has been taken off.",
        ""
        if first["foretold"]
        else "It was adopted on records from after that day, so its promise is no true prediction.",
    )
    return [Table.of(title, columns, rows), Paragraph(note, "note")]


def classes_section(recorded: TodayTables, are_folded: bool = True) -> Section:
    """Return the accreditor's table, with a part for each kind of call and class of risk."""
    if (table := recorded.tables.get("risk_classes")) is None:
        return Section("", [])
    table = table.astype({"year": str})
    standard = recorded.summary.standard
    is_from_dispatch = standard.clock == "dispatch" and not standard.from_alarm
    introduction = (
        "Each time is the one that nine emergencies in ten were within, in minutes and seconds. A "
        "force is timed at the unit that completes it, and is not timed where too few people came. "
        f"Being on time is measured {clock_words(standard)}, and the other targets are allowances."
    )
    blocks: list[Block] = [Paragraph(introduction), *map(remark, recorded.summary.class_notes)]
    for (kind, risk), rows in table.groupby(["kind", "risk"], sort=False):
        tables = [
            _class_table(of_zone, is_from_dispatch)
            for _, of_zone in rows.groupby(["zone", "people"], sort=False)
        ]
        blocks.append(Section(f"{kind}, {risk} risk", tables, is_folded=are_folded))
    return Section("By kind of call and class of risk", blocks, "classes")


def _class_table(table: pd.DataFrame, is_from_dispatch: bool) -> Table:
    """Return one class in one zone, with a column for all the years and for each of the latest."""
    years = [ALL_YEARS, *sorted(set(table["year"]) - {ALL_YEARS}, reverse=True)[:_MOST_YEARS]]
    first, force = (
        table[table["arrival"] == name].set_index("year").loc[years] for name in (FIRST, FORCE)
    )

    def times(label: str, rows: pd.DataFrame, part: str) -> list[Row]:
        cells = list(map(minutes_seconds, rows[f"{part}_p90_s"]))
        target_s = rows["within_s" if part == "response" else f"{part}_target_s"].iloc[0]
        return [Row([label, *cells, minutes_seconds(target_s)])] if any(cells) else []

    def result(name: str, rows: pd.DataFrame) -> list[Row]:
        aim = "" if pd.isna(target := rows["target"].iloc[0]) else f"{target:.0%}"
        counts = (f"{count(row.timed)} ({count(row.not_timed)})" for row in rows.itertuples())
        return [
            *times(f"{name}: drive", rows, "travel"),
            *(times(f"{name}: from dispatch", rows, "response") if is_from_dispatch else []),
            *times(f"{name}: total", rows, "total"),
            Row([f"{name}: on time", *map(share, rows["on_time"]), aim], stands_out=True),
            Row([f"{name}: timed (not timed)", *counts, ""]),
        ]

    rows = [
        *times("Call handling", first, "processing"),
        *times("Turnout", first, "turnout"),
        *result(FIRST, first),
        *result(f"Force of {first['people'].iloc[0]}", force),
    ]
    kind, risk, zone = first[["kind", "risk", "zone"]].iloc[0]
    title = (
        f"{kind} at {risk} risk, in the whole area"
        if zone == EVERYWHERE
        else f"{kind} at {risk} risk: {zone}"
    )
    return Table.of(title, ["Part", *years, "Target"], rows)


def hours_section(sized: dict[str, pd.DataFrame], reliability: float, figures: Block) -> Section:
    """Return the units of each type that are needed by hour, and the shifts that supply them."""
    if (hours := sized.get("units_by_hour")) is None:
        return Section("", [])
    shifts = sized["shifts"]
    answers, tables = [], list[Block]()
    for name, rows in hours.groupby("type", sort=False):
        own = shifts[shifts["type"] == name]
        answers.append(Item(_hours_sentences(name, rows, own)))
        cells = [
            [
                f"{row['starts']:02}:00 for {row['hours']} hours",
                *(str(row[one]) for one in DAY_NAMES),
            ]
            for row in own.to_dict("records")
        ]
        table = Table.of(
            "The number that begin on each day", ["Shift", *DAY_NAMES], map(Row, cells)
        )
        tables.append(
            Section(f"The cheapest shifts for {name}", [table], is_folded=True, also_in=WORKBOOK)
        )
    aim = (
        f"The aim is that {100 * reliability:g}% of calls find a unit free, in every hour. That "
        "unit may be far away, so more may be needed to arrive on time."
    )
    note = (
        "Runs are taken to last as long as today, and nothing is allowed for meals or repairs. "
        "Those on duty are the fleet's, whose hours are inferred unless a file gives them."
    )
    blocks = [
        Paragraph(aim),
        Items(answers),
        figures,
        *tables,
        Paragraph(note, "note"),
    ]
    return Section("How many units, by hour", blocks, "by-hour")


def _hours_sentences(name: str, hours: pd.DataFrame, shifts: pd.DataFrame) -> str:
    short = hours[hours["on_duty"] < hours["needed"]]
    shortfall = "No hour is short today."
    if len(short):
        worst = short.loc[(short["needed"] - short["on_duty"]).idxmax()]
        shortfall = (
            f"Today there are too few in {len(short)} of the week's 168 hours. The worst is "
            f"{worst['day']} {worst['hour']:02}:00, with {worst['on_duty']:g} on duty for "
            f"{worst['needed']} needed."
        )
    supplied = shifts[DAY_NAMES].sum(axis=1) @ shifts["hours"]
    least, most = hours["needed"].min(), hours["needed"].max()
    return (
        f"{name}: {least if least == most else f'from {least} to {most}'} needed, with "
        f"{hours['busy'].mean():.1f} busy on average. {shortfall} The cheapest shifts take "
        f"{supplied:,} unit-hours a week, against {hours['on_duty'].sum():,.0f} today."
    )


def selection_blocks(selection: "Selection", standard: Standard, unit: str = "") -> list[Block]:
    """Return the share on time and the percentiles of some chosen emergencies."""
    calls, timed = len(selection.calls), len(selection.timed)
    if not timed:
        lack = f"None of these {calls:,} emergencies could be timed."
        return [Paragraph(lack if calls else "No emergency fits that choice.", "lead")]
    who = f"{unit} was" if unit else f"The first {unit_words(standard)} was"
    table = selection.percentiles()
    percentiles = table.columns.drop("calls")
    absent = "it did not arrive" if unit else "none came"
    lead = (
        f"{who} on time at {share(selection.share_on_time)} of {timed:,} timed emergencies. "
        f"At another {calls - timed:,}, {absent} or the time is not known."
    )
    rows = [
        Row(
            [PART_NAMES[part], count(row["calls"]), *(minutes_seconds(row[p]) for p in percentiles)]
        )
        for part, row in table.iterrows()
    ]
    heads = ["Part", "Calls", *(f"{percentile:.0%}" for percentile in percentiles)]
    return [
        Paragraph(lead, "lead"),
        Table.of("The percentiles, in minutes and seconds", heads, rows),
    ]
