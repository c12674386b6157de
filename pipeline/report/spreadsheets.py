"""Write tables as one Excel workbook, in which users' text never becomes a formula."""

import io
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from pipeline.files import atomic
from pipeline.replay.metrics import TodayTables, method_notes
from pipeline.replay.standards import clock_words
from pipeline.report.topics.watching import changes_note

_SHEETS = {
    "standards": "Standards",
    "months": "By month",
    "changes": "Latest period",
    "risk_classes": "Classes of risk",
    "units_by_hour": "Units by hour",
    "shifts": "Shifts",
    "left_out": "Times left out",
    "late_causes": "Why calls are late",
    "by_hour": "By hour",
    "units": "Units",
    "calls": "Calls",
}
_HEADINGS = {
    "two_or_more_calls": "Time with two or more calls",
    "share": "Share of timed calls",
    "p90_s": "90% within (s)",
    "mean_s": "Average response (s)",
    "change_low": "Low",
    "change_high": "High",
}
_SHARE_COLUMNS = (
    "on_time",
    "share",
    "utilisation",
    "two_or_more_calls",
    "target",
    "low",
    "high",
    "at_least",
    "at_most",
    "recorded",
    "today",
    "after",
    "none_free",
    "recorded_short",
)
_MAX_COLUMN_WIDTH = 60


def about_the_records(today: TodayTables) -> list[str]:
    """Return the lines that explain the sheets of `record_sheets`."""
    summary, changes = today.summary, today.tables.get("changes")
    latest = [] if changes is None else [changes_note(changes)]
    return [
        f"{summary.calls:,} calls from {summary.first_day} to {summary.last_day}, from the records "
        f"alone. The standard's seconds are {clock_words(summary.standard)}.",
        *map(str, [*latest, *summary.cautions, *summary.class_notes]),
        *method_notes(summary),
        *summary.lacking.values(),
    ]


def record_sheets(today: TodayTables) -> dict[str, pd.DataFrame]:
    """Return today's tables by the names of their sheets."""
    sheets, tables = {}, today.tables
    if (table := tables.get("accreditation")) is not None:
        for by, rows in table.groupby("by", sort=False):
            rows = rows.drop(columns="by").rename(columns={"group": "group" if by == "all" else by})
            sheets["Response" if by == "all" else f"By {by}"] = rows
    return sheets | {name: tables[key] for key, name in _SHEETS.items() if key in tables}


def write_workbook(
    title: str, about: list[str], sheets: dict[str, pd.DataFrame], path: Path
) -> None:
    """Write a workbook whole or not at all. The same tables always give the same bytes.

    Args:
        title: The heading of the first sheet, which explains the others.
        about: The lines of that sheet.
        sheets: The tables, by the names of their sheets.
        path: The .xlsx file to write.
    """
    # It is made in memory, since XlsxWriter hides a full disk behind errors of its own.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(stream := io.BytesIO(), options) as book:
        book.set_properties({"title": title[:255], "created": datetime(2000, 1, 1)})
        about_sheet = book.add_worksheet("About")
        about_sheet.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        about_sheet.write_string(0, 0, title, book.add_format({"bold": True, "font_size": 14}))
        for row, line in enumerate(about, 1):
            about_sheet.write_string(row, 0, line)
        for name, rows in sheets.items():
            _write_sheet(book, name, rows)
    with atomic(path) as draft:
        draft.write_bytes(stream.getvalue())


def _write_sheet(book: Any, name: str, table: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    heading_format = book.add_format(
        {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1}
    )
    for number, (column, values) in enumerate(table.items()):
        is_number = pd.api.types.is_numeric_dtype(values)
        width = (
            13 if is_number else min(max([12, *values.dropna().str.len()]) + 2, _MAX_COLUMN_WIDTH)
        )
        style = {"num_format": _number_format(column, values)} if is_number else {"text_wrap": True}
        sheet.set_column(number, number, width, book.add_format(style))
        sheet.write_string(0, number, _heading(column), heading_format)
        # Not `write`, whose older versions take {=...} for a formula whatever the options.
        write = sheet.write_number if is_number else sheet.write_string
        for row, value in values.reset_index(drop=True).dropna().items():
            write(row + 1, number, value)
    sheet.set_row(0, 32)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)


def _heading(column: str) -> str:
    words = re.sub("_s$", " (s)", column.replace("_p90_s", ", 90% within (s)")).replace("_", " ")
    return _HEADINGS.get(column, words[:1].upper() + words[1:])


def _number_format(column: str, values: pd.Series) -> str:
    if column in _SHARE_COLUMNS and (
        column not in ("low", "high") or values.between(0, 1).sum() == values.count()
    ):
        return "0.0%"
    if column in ("year", "hour"):
        return "0"
    return "#,##0" if pd.api.types.is_integer_dtype(values) or column.endswith("_s") else "#,##0.00"
