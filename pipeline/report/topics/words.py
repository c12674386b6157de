"""Put figures, dates and notes into the plain words of a council's pages."""

import pandas as pd

from pipeline.messages import Note, calls_text, format_change, format_value, sentences
from pipeline.replay.standards import Standard, clock_words, unit_words
from pipeline.report.content import Paragraph, ParagraphStyle
from pipeline.scenarios.summary import ScenarioSummary

WORKBOOK = "report.xlsx"  # which has the long tables that the document leaves out
PART_NAMES = {
    "processing": "Call handling",
    "turnout": "Turnout",
    "travel": "Drive",
    "total": "Total",
}


def remark(note: Note, style: ParagraphStyle = "note") -> Paragraph:
    """Return a note's cause for the council. The appendix and the log add its fix."""
    whole = sentences(note.cause, note.fix) if note.fix else ""
    return Paragraph(note.cause, style, for_the_analyst=whole)


def share(value: float | None) -> str:
    """Return a share as "84.7%", or no text if it is not known."""
    return "" if pd.isna(value) else format_value(value, "share")


def points(change: float | None) -> str:
    """Return a change in a share as "+1.2", or no text if it is not known."""
    return "" if change is None or pd.isna(change) else format_change(change, "share", unit=False)


def count(value: float | None) -> str:
    """Return a number as "1,204", or no text if it is not known."""
    return "" if pd.isna(value) else format_value(value, "count")


def minutes_seconds(seconds: float | None) -> str:
    """Return seconds as "4:05", which is how departments give their times."""
    if seconds is None or pd.isna(seconds):
        return ""
    return "{}:{:02}".format(*divmod(round(seconds), 60))


def day(moment: str | pd.Timestamp) -> str:
    """Return a date as "1 July 2015"."""
    date = pd.Timestamp(moment)
    return f"{date.day} {date.month_name()} {date.year}"


def period(first: str | pd.Timestamp, last: str | pd.Timestamp) -> str:
    """Return words such as "from 1 July 2015 to 30 June 2016"."""
    return f"from {day(first)} to {day(last)}"


def area_name(name: str, area: str) -> str:
    """Return a district's name, or for a station area words such as "the area of Station 7"."""
    return name if area == "district" else f"the area of {name}"


def likely_range(result: ScenarioSummary) -> str:
    """Return the likely range of the calls gained a year, such as "+131 to +167", if known."""
    if result.low is None or result.high is None:
        return ""
    return " to ".join(calls_text(end * result.calls_a_year) for end in (result.low, result.high))


def on_time_meaning(standard: Standard) -> str:
    """Say when a call counts as on time."""
    limits, unit = {c.within_s for c in standard.measuring("first")}, unit_words(standard)
    if len(limits) > 1 or None in limits:
        return f"A call is on time if the first {unit} arrives within the limit for its kind."
    limit = f"{standard.first_s:g} seconds ({minutes_seconds(standard.first_s)})"
    if standard.clock == "travel":
        return f"A call is on time if the first {unit} drives there within {limit}."
    start = clock_words(standard).removeprefix("from ")
    return f"A call is on time if the first {unit} arrives within {limit} of {start}."
