"""Word who gains and who loses by the advice: districts, standards, people and risks."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from pipeline.messages import Note, calls_text, capitalised, listed, plural, sentences
from pipeline.replay.metrics import NOT_GIVEN
from pipeline.replay.standards import ARRIVALS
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
from pipeline.report.topics.response import (
    departure_sentences,
    later_columns,
    levels,
    loss_sentences,
)
from pipeline.report.topics.scenarios import districts_with_figures, standard_blocks
from pipeline.report.topics.words import (
    area_name,
    count,
    minutes_seconds,
    period,
    points,
    remark,
    share,
)
from pipeline.scenarios.summary import HANDFUL_OF_CALLS, NOTICEABLE_CHANGE, Option, ScenarioSummary

_OF_MEANS = re.compile("income|poverty|depriv|vulnerab", re.IGNORECASE)
_FEWEST_CALLS = 30


def losers_in_brief(findings: Findings) -> Section:
    """Return the first page's answer on who loses, and who gains most."""
    result, advice, text = findings.advised_result, findings.advice, ""
    if (summary := result.summary).changes and summary.change is not None:
        nobody = "" if summary.worst_district else f"No {summary.area} loses noticeably."
        text = sentences(
            nobody, loss_sentences(summary), departure_sentences(summary), _winner_sentence(result)
        )
    if gained := len(advice.risks_gained):
        text += f" The advice brings {plural(gained, 'more listed place')} within the time limit."
    if beyond := len(advice.risks_beyond):
        places = (
            "One place that must be reached is"
            if beyond == 1
            else f"{beyond} places that must be reached are"
        )
        text += f" {places} still beyond the time limit."
    return Section("Who loses", [Paragraph(text.strip())], "losers")


def districts_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return every district's share on time: recorded, today and after."""
    result = findings.advised_result
    summary, districts, rows = result.summary, findings.district_table, []
    is_listed = districts["has_figures"] | districts["loses"].notna()
    for row in districts[is_listed].itertuples():
        cells = [""] * 6
        if row.has_figures:
            today, after = levels(row)
            has_record = row.recorded_calls >= HANDFUL_OF_CALLS or row.differs
            recorded = share(row.recorded) if has_record else ""
            cells = [str(row.number or "") if findings.advises_a_change else "", count(row.calls)]
            cells += [f"{recorded}*" if row.differs else recorded, today]
            cells += [after if findings.advises_a_change else ""]
            cells += [_gain_text(findings, row.change * row.calls_a_year)]
        rows.append(Row([row.district, *cells], "" if pd.isna(row.loses) else f"{row.loses}."))
    shares = [share(summary.recorded), *_sides(findings, summary.today, summary.on_time)]
    gained = _gain_text(findings, summary.calls_gained_a_year)
    rows.append(Row(["The whole area", "", count(summary.calls), *shares, gained], stands_out=True))
    columns: Columns = [
        summary.area.capitalize(),
        Column("On the map", is_minor=True),
        Column("Calls", is_minor=True),
        "Recorded",
        "Today",
        "After",
    ]
    table = Table.of(
        f"Calls on time in every {summary.area}, {period(*findings.tested_days)}",
        [*columns, "Change in calls on time a year"],
        rows,
    )
    notes = []
    if districts.loc[districts["has_figures"], "differs"].any():
        notes.append(
            "* The model differs from the records here by more than chance, so trust the records. "
            "Its own level is left out where the gap is wide."
        )
    if few := sorted(districts.loc[~districts["has_figures"], "district"]):
        notes.append(f"There are too few calls for figures in {listed(few)}.")
    blocks: list[Block] = [
        Paragraph(_reading_sentences(findings, summary)),
        Figures.of(pictures, "winners"),
        table,
        Paragraph(sentences(*notes), "note"),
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
    title = f"Calls within each standard, {period(*findings.tested_days)}"
    return Section("By standard", standard_blocks(findings.advised_result, title), "by-standard")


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
                *(_later_times(findings, row, arrival) for arrival in ARRIVALS[1:]),
            ]
        )
        for row in table.sort_values("met_after", kind="stable").itertuples()
    ]
    title = "The usual response of the first free engine and of the rest, in minutes and seconds"
    later = later_columns(findings.advised_summary)[:-1]
    gained = listed(findings.advice.risks_gained)
    blocks: list[Block] = [
        Table.of(title, ["Place", "Limit", "Today", "After", Column("Result", True), *later], rows),
        Paragraph("Half of all responses are slower than the usual one.", "note"),
        Paragraph(f"The advice brings {gained} within the limit." if gained else ""),
        *(remark(reason, "body") for reason in findings.advice.risks_beyond),
    ]
    return Section("Places that must be reached", blocks, "risks")


def _later_times(findings: Findings, risk: Any, arrival: str) -> str:
    """Return a later arrival's time at a risk, as "6:10", or as "6:10 to 7:00" if it changes."""
    if not hasattr(risk, f"{arrival}_after_s"):
        return ""
    sides = ["today", "after"] if len(findings.today) else ["after"]
    times = (minutes_seconds(getattr(risk, f"{arrival}_{side}_s")) or "never" for side in sides)
    return " to ".join(dict.fromkeys(times))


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


def _winner_sentence(result: Option) -> str:
    """Name the district that gains most, if any gains noticeably."""
    best = districts_with_figures(result).nlargest(1, "change")
    for row in best[best["change"] >= NOTICEABLE_CHANGE].itertuples():
        name = capitalised(area_name(row.district, result.summary.area))
        return f"{name} gains most, by {points(row.change)[1:]} points."
    return ""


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
