"""Prepare the report's section on who is served: districts, people, risks and road distances."""

import re
from dataclasses import dataclass

import pandas as pd

from pipeline.advice.wording import risk_sentences
from pipeline.coverage.people import NOT_GIVEN
from pipeline.messages import listed, plural
from pipeline.report.findings import Findings
from pipeline.scenarios.wording import mismatch_sentence

_OF_MEANS = re.compile("income|poverty|depriv|vulnerab", re.IGNORECASE)
_FEWEST_CALLS = 30


@dataclass(frozen=True)
class GroupTable:
    """The service to each group of people in one column of the population, such as income.

    Attributes:
        title: The column's name, in words.
        rows: The column's rows of `ScenarioResult.by_group`.
        sentence: Which group is served worst.
    """

    title: str
    rows: pd.DataFrame
    sentence: str


@dataclass(frozen=True)
class ServedSection:
    """The content of "Who is served", for today and with the advice.

    Attributes:
        has_changes: Whether the advice changes anything, so that there is an "after" to show.
        area: What the rows of `districts` are: district, or station area.
        districts: The advice's `by_district` by name, or None if no arrival is recorded.
        district_sentence: Where the model and the records differ beyond chance.
        tables: The advice's further tables, as `StoredResult.tables` has them.
        mismatch: The standards on which the model does not match the records, or no text.
        groups: A table for each column of the population, those of means first.
        risk_sentences: Which risks the advice brings within their limits, and why not the others.
    """

    has_changes: bool
    area: str
    districts: pd.DataFrame | None
    district_sentence: str
    tables: dict[str, pd.DataFrame]
    mismatch: str
    groups: list[GroupTable]
    risk_sentences: list[str]


def served_section(findings: Findings) -> ServedSection | None:
    """Return the section's content, or None if the advice was not replayed."""
    if (result := findings.advised_result) is None:
        return None
    districts, area = result.districts.sort_values("district"), result.summary.area
    is_checked = districts["recorded"].notna().any() and districts["today"].notna().any()
    groups = result.tables.get("groups", pd.DataFrame(columns=["column"]))
    tables = [_group_table(column, rows) for column, rows in groups.groupby("column", sort=False)]
    return ServedSection(
        has_changes=bool(result.summary.changes),
        area=area,
        districts=districts if is_checked else None,
        district_sentence=_district_sentence(districts, area),
        tables=result.tables,
        mismatch=mismatch_sentence(result.tables["standards"])
        if "standards" in result.tables
        else "",
        groups=sorted(tables, key=lambda table: not _OF_MEANS.search(table.title)),
        risk_sentences=risk_sentences(findings.choices) if findings.choices else [],
    )


def _district_sentence(districts: pd.DataFrame, area: str) -> str:
    differing = [
        f"{row.district} ({row.recorded:.1%} of {row.recorded_calls:,} recorded calls, against "
        f"{row.today:.1%} in the model)"
        for row in districts[districts["differs"]].itertuples()
    ]
    if not differing:
        return f"In no {area} do the model and the records differ by more than chance."
    return (
        f"The model and the records differ beyond chance in {plural(len(differing), area)}, so "
        "trust "
        "the records there: "
        f"{listed(differing[:5])}{', among others' if len(differing) > 5 else ''}."
    )


def _group_table(column: str, rows: pd.DataFrame) -> GroupTable:
    """Name the group whose homes are slowest to reach, and the one whose calls fare worst."""
    side = "today" if rows["within_today"].notna().any() else "after"
    title, known = column.replace("_", " "), rows[rows["group"] != NOT_GIVEN]
    by_calls = known.dropna(subset=side).sort_values(side)
    by_time = known.dropna(subset=f"usual_{side}_s").sort_values(f"usual_{side}_s")
    sentence = ""
    if len(by_time) > 1:
        slowest, quickest = by_time.iloc[-1], by_time.iloc[0]
        sentence = (
            f"By {title}, the group that is slowest to reach is “{slowest['group']}”, at "
            f"{slowest[f'usual_{side}_s']:.0f} s on average. The quickest has "
            f"{quickest[f'usual_{side}_s']:.0f} s."
        )
    if len(by_calls) > 1 and by_calls["calls"].min() >= _FEWEST_CALLS:
        worst, best = by_calls.iloc[0], by_calls.iloc[-1]
        sentence += (
            f" The calls of “{worst['group']}” are least often on time: {worst[side]:.1%}, against "
            f"{best[side]:.1%} for the best served."
        )
    return GroupTable(title, rows, sentence.strip())
