"""Put figures, dates and the earlier stages' messages into the plain words of a council's pages."""

import re
from itertools import pairwise

import pandas as pd

from pipeline.messages import Note, calls_text, format_value, sentences
from pipeline.replay.standards import Standard, clock_words, unit_words
from pipeline.report.content import Paragraph, ParagraphStyle
from pipeline.scenarios.summary import ScenarioSummary

_SECTIONS = (
    "acquire|candidates|choices|costs|coverage|demand|forecast|inputs|model|network|records|replay"
    "|report|solver|staffing|study|travel"
)
_SETTING = re.compile(rf"`[^`]+`|\b(?:{_SECTIONS})\.[a-z_]+|\bmin_trucks\b")
_CLAUSE_END = re.compile(r"(?<=[.;]) ")


def remark(message: Note | str, style: ParagraphStyle = "note") -> Paragraph:
    """Return a message for the council, without the sentences and clauses that name a setting.

    The stages' messages give the cause first and the fix after it, so the cause is what stays. The
    whole message goes to the appendix.
    """
    if isinstance(message, Note):
        whole = sentences(message.cause, message.fix) if message.fix else ""
        return Paragraph(message.cause, style, for_the_analyst=whole)
    if not _SETTING.search(message):
        return Paragraph(in_seconds(message), style)
    clauses = ["" if _SETTING.search(c) else c for c in _CLAUSE_END.split(message)]
    # A clause whose sequel is gone now ends its sentence.
    kept = sentences(
        *(c if after else re.sub(";$", ".", c) for c, after in pairwise([*clauses, ""]))
    )
    return Paragraph(in_seconds(kept), style, for_the_analyst=message)


def in_seconds(text: str) -> str:
    """Spell out the unit in text such as "within 320 s"."""
    return re.sub(r"(?<=\d) s\b", " seconds", text)


def share(value: float | None) -> str:
    """Return a share as "84.7%", or no text if it is not known."""
    return "" if pd.isna(value) else format_value(value, "share")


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
    """Return the 95% interval of the calls gained a year, such as "+131 to +167", if known."""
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
