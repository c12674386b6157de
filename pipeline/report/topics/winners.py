"""Word who gains and who loses by the advice: districts, standards, people and risks."""

import re
from collections.abc import Callable

import pandas as pd

from pipeline.messages import Note, calls_text, capitalised, listed, plural, sentences
from pipeline.replay.metrics import NOT_GIVEN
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
from pipeline.report.findings import Findings
from pipeline.report.topics.scenarios import NOTICEABLE_CHANGE, mismatch_sentence
from pipeline.report.topics.words import area_name, count, minutes_seconds, period, remark, share
from pipeline.scenarios.summary import Option, ScenarioSummary

_OF_MEANS = re.compile("income|poverty|depriv|vulnerab", re.IGNORECASE)
_FEWEST_CALLS = 30


def loser_sentence(result: Option) -> str:
    """Name the district that loses most. The text is empty if none loses noticeably."""
    return _extreme_sentence(result, -1)


def winners_in_brief(findings: Findings) -> Section:
    """Return the first page's answer on who gains and who loses."""
    result, advice, text = findings.advised_result, findings.advice, ""
    if result.summary.changes and result.summary.change is not None:
        nobody = f"No {result.summary.area} loses noticeably."
        text = sentences(_extreme_sentence(result, 1), loser_sentence(result) or nobody)
    if gained := len(advice.risks_gained):
        text += f" The advice brings {plural(gained, 'more listed place')} within the time limit."
    if beyond := len(advice.risks_beyond):
        places = (
            "One place that must be reached is"
            if beyond == 1
            else f"{beyond} places that must be reached are"
        )
        text += f" {places} still beyond the time limit."
    return Section("Who gains and who loses", [Paragraph(text.strip())])


def districts_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return every district's share on time: recorded, today and after."""
    result = findings.advised_result
    summary, districts, rows = result.summary, findings.district_table, []
    for row in districts.itertuples():
        names = [row.district, str(row.number) if row.number and findings.advises_a_change else ""]
        recorded = f"{share(row.recorded)}*" if row.differs else share(row.recorded)
        shares = [recorded, *_sides(findings, row.today, row.after)]
        gained = _gain_text(findings, row.change * row.calls_a_year)
        rows.append(Row([*names, count(row.calls), *shares, gained]))
    shares = [share(summary.recorded), *_sides(findings, summary.today, summary.on_time)]
    gained = _gain_text(findings, summary.calls_gained_a_year)
    rows.append(Row(["The whole area", "", count(summary.calls), *shares, gained], stands_out=True))
    columns: Columns = [
        summary.area.capitalize(),
        "On the map",
        "Calls",
        "Recorded",
        "Today",
        "After",
    ]
    table = Table.of(
        f"Calls on time in every {summary.area}, {period(*findings.tested_days)}",
        [*columns, Column("Change in calls on time a year", is_minor=True)],
        rows,
    )
    notes = []
    if districts["differs"].any():
        notes.append(
            "* The model differs from the records here by more than chance, so trust the records."
        )
    if (districts["calls"] == 0).any():
        notes.append(f"A {summary.area} with no timed call has no figures.")
    blocks: list[Block] = [
        Paragraph(_reading_sentences(findings, summary)),
        Figures.of(pictures, "winners"),
        table,
        Paragraph(sentences(*notes, "A figure that rests on few calls is rough."), "note"),
    ]
    if summary.area != "district":
        blocks.append(
            remark(
                Note("", "A layer of wards in `inputs.districts` would give figures by district.")
            )
        )
    return Section(f"By {summary.area}", blocks, "districts")


def standards_after_section(findings: Findings) -> Section:
    """Return the share within each of the department's own standards, today and after."""
    if (table := _table(findings, "standards")).empty:
        return Section("", [])
    rows = [
        Row(
            [
                *(row.standard, count(row.calls), share(row.recorded)),
                *(*_sides(findings, row.today, row.after), f"{row.target:.0%}"),
            ]
        )
        for row in table.itertuples()
    ]
    columns: Columns = [
        "Standard",
        Column("Calls", is_minor=True),
        "Recorded",
        "Today",
        "After",
        "Target",
    ]
    title = f"Calls within each standard, {period(*findings.tested_days)}"
    blocks: list[Block] = [
        Table.of(title, columns, rows),
        Paragraph(mismatch_sentence(table), "caution"),
    ]
    return Section("By standard", blocks, "by-standard")


def people_section(findings: Findings) -> Section:
    """Return how many people are within each standard, and which groups are served worst."""
    rows = [
        Row([row.standard, count(row.people), *_sides(findings, row.today, row.after)])
        for row in _table(findings, "people").itertuples()
    ]
    note = (
        "A home counts if a free unit usually reaches it within the limit. That is easier than "
        "being on time for a call, when units may be busy or slow."
    )
    blocks: list[Block] = [
        Table.of("People within each standard", ["Standard", "People", "Today", "After"], rows),
        Paragraph(note if rows else "", "note"),
    ]
    if len(groups := _table(findings, "groups")):
        columns = sorted(groups["column"].unique(), key=lambda name: not _OF_MEANS.search(name))
        blocks += [
            _group_section(findings, column, groups[groups["column"] == column], number > 0)
            for number, column in enumerate(columns)
        ]
    return Section("By where people live", blocks, "people")


def risks_section(findings: Findings) -> Section:
    """Return the places that must be reached, with those beyond their limits first."""
    if (table := _table(findings, "risks")).empty:
        return Section("", [])
    rows = [
        Row(
            [
                row.name,
                minutes_seconds(row.within_s),
                *_sides(findings, row.today_s, row.after_s, minutes_seconds),
                "Within" if row.met_after else "Beyond",
            ]
        )
        for row in table.sort_values("met_after", kind="stable").itertuples()
    ]
    title = "The usual response of the first free engine, in minutes and seconds"
    gained = listed(findings.advice.risks_gained)
    blocks: list[Block] = [
        Table.of(title, ["Place", "Limit", "Today", "After", Column("Result", True)], rows),
        Paragraph("Half of all responses are slower than the usual one.", "note"),
        Paragraph(f"The advice brings {gained} within the limit." if gained else ""),
        *(remark(reason, "body") for reason in findings.advice.risks_beyond),
    ]
    return Section("Places that must be reached", blocks, "risks")


def distances_section(findings: Findings) -> Section:
    """Return the distances by road that insurers go by."""
    if (table := _table(findings, "road_distances")).empty:
        return Section("", [])
    rows = [
        Row(
            [
                f"{row.miles:g} miles of {row.within}",
                capitalised(row.of),
                *_sides(findings, row.today, row.after),
            ]
        )
        for row in table.itertuples()
    ]
    columns: Columns = ["Within", Column("Share of", is_text=True), "Today", "After"]
    note = "The Insurance Services Office (ISO) rates departments in the United States on these."
    if "a ladder" not in set(table["within"]):
        note += " The records name no ladder, so its distance is from any station."
    blocks: list[Block] = [Table.of("Distances by road", columns, rows), Paragraph(note, "note")]
    return Section("Distances that insurers go by", blocks, "distances")


def _table(findings: Findings, name: str) -> pd.DataFrame:
    return findings.advised_result.tables.get(name, pd.DataFrame())


def _sides(
    findings: Findings,
    today: float | None,
    after: float | None,
    form: Callable[[float | None], str] = share,
) -> list[str]:
    """Return the cells Today and After. After is blank if the advice changes nothing."""
    return [form(today), form(after) if findings.advises_a_change else ""]


def _gain_text(findings: Findings, calls: float | None) -> str:
    if calls is None or pd.isna(calls) or not findings.advises_a_change:
        return ""
    return calls_text(calls) if abs(calls) >= 0.05 else "0"


def _reading_sentences(findings: Findings, summary: ScenarioSummary) -> str:
    has_stations, said = len(findings.today) > 0, []
    if has_stations and summary.area != "district":
        said.append("A station area is the ground nearest to one of today's stations.")
    if summary.recorded is None:
        said.append("The records lack arrival times, so there are no recorded figures.")
    else:
        said.append("“Recorded” is what really happened.")
    if has_stations:
        said.append("“Today” is the model with today's stations.")
    if findings.advises_a_change:
        said.append("“After” is the model with the advice.")
    if findings.advises_a_change and has_stations:
        said.append("Those whose share on time falls most come first.")
    return sentences(*said)


def _extreme_sentence(result: Option, sign: int) -> str:
    """Name the district that gains most, or with a sign of -1 the one that loses most."""
    districts = result.districts
    changed = districts[sign * districts["change"] >= NOTICEABLE_CHANGE]
    if changed.empty:
        return ""
    row = changed.loc[(sign * changed["change"]).idxmax()]
    return (
        f"{capitalised(area_name(row['district'], result.summary.area))} "
        f"{'gains' if sign > 0 else 'loses'} most, from {share(row['today'])} on time to "
        f"{share(row['after'])} ({plural(max(round(row['calls']), 1), 'call')} tested)."
    )


def _group_section(
    findings: Findings, column: str, groups: pd.DataFrame, is_folded: bool
) -> Section:
    """Return the service to each group, and name the one that is slowest to reach."""
    side, title = "today" if len(findings.today) else "after", column.replace("_", " ")
    usual, known = f"usual_{side}_s", groups[groups["group"] != NOT_GIVEN]
    by_time, by_calls = (known.dropna(subset=key).sort_values(key) for key in (usual, side))
    text = ""
    if len(by_time) > 1:
        slowest, quickest = by_time.iloc[-1], by_time.iloc[0]
        text = (
            f"By {title}, the group that is slowest to reach is “{slowest['group']}”, at "
            f"{minutes_seconds(slowest[usual])}. The quickest has "
            f"{minutes_seconds(quickest[usual])}."
        )
    if len(by_calls) > 1 and by_calls["calls"].min() >= _FEWEST_CALLS:
        worst, best = by_calls.iloc[0], by_calls.iloc[-1]
        text += (
            f" The calls of “{worst['group']}” are least often on time: {share(worst[side])}, "
            f"against {share(best[side])} for the best served."
        )
    rows = [
        Row(
            [
                *(row["group"], count(row["people"]), minutes_seconds(row[usual])),
                *(count(row["calls"]), share(row["recorded"])),
                *_sides(findings, row["today"], row["after"]),
            ]
        )
        for row in groups.to_dict("records")
    ]
    minor = [Column(head, is_minor=True) for head in ("Usual response", "Calls")]
    columns: Columns = [capitalised(title), "People", *minor, "Recorded", "Today", "After"]
    table = Table.of(f"Calls on time where each group lives, by {title}", columns, rows)
    return Section(f"By {title}", [Paragraph(text.strip()), table], is_folded=is_folded)
