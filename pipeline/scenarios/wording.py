"""A scenario's figures in words. The log, the commands and the report all use these."""

from collections.abc import Sequence

import pandas as pd

from pipeline.evaluation.wording import align_columns, comparison_row, format_change, format_value
from pipeline.messages import plural
from pipeline.replay.wording import clock_words, unit_words
from pipeline.scenarios.evaluation import ScenarioSummary

NOTICEABLE_CHANGE = 0.005  # in an area's share on time
_AREAS_NAMED = 3


def calls_text(calls: float) -> str:
    """Return a change in calls with its sign, and with a decimal if it is under 10."""
    return f"{calls:+,.0f}" if abs(calls) >= 10 else f"{calls:+.1f}".replace("-0.0", "+0.0")


def yearly_calls_text(calls: float) -> str:
    """Return a number of calls a year, to the three figures that a sample can give."""
    return f"about {float(f'{calls:.3g}'):,.0f}"


def gain_clause(summary: ScenarioSummary) -> str:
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


def gain_sentence(summary: ScenarioSummary) -> str:
    """Return the gain in calls a year, then in points with its interval."""
    clause = gain_clause(summary)
    if not summary.change or summary.today is None:
        return f"{clause[0].upper()}{clause[1:]}."
    row = comparison_row("", "", "share", {}, summary.difference)
    interval = f"95% interval {row.interval}" if row.interval else "too few calls for an interval"
    noise = ", which is within noise" if row.verdict == "within noise" else ""
    return (
        f"{clause}: {summary.today:.1%} today and {format_value(summary.on_time, 'share')} after "
        f"({row.change}; {interval}{noise})."
    )


def standard_sentence(summary: ScenarioSummary) -> str:
    """Say what on time means, which calls were replayed, and what their records show."""
    standard = summary.standard
    records = "They have no recorded arrival times to check that against."
    if summary.recorded is not None:
        records = f"In the records, {summary.recorded:.1%} were on time."
    return (
        f"On time is the first {unit_words(standard)} within {standard.first_s:g} s "
        f"{clock_words(standard)}. The figures come from replaying {summary.calls_replayed}, of "
        f"which {summary.calls:,.0f} are timed. {records}"
    )


def area_sentences(districts: pd.DataFrame) -> list[str]:
    """Name the areas that lose most and those that gain most, from `by_district`."""
    sentences = []
    for opening, sign in (("Loses most", -1), ("Gains most", 1)):
        changed = districts[sign * districts["change"] >= NOTICEABLE_CHANGE]
        rows = changed.loc[changed["change"].abs().nlargest(_AREAS_NAMED).index]
        areas = [
            f"{row.district}, {row.today:.1%} to {row.after:.1%} on "
            f"{plural(max(round(row.calls), 1), 'call')}"
            for row in rows.itertuples()
        ]
        if areas:
            sentences.append(f"{opening}: {'; '.join(areas)}.")
    return sentences


def comparison_text(summaries: Sequence[ScenarioSummary], districts: Sequence[pd.DataFrame]) -> str:
    """Return scenarios side by side for the terminal, then what each changes and where it falls.

    Args:
        summaries: The figures of one scenario or more.
        districts: The `by_district` of each.
    """
    rows = [["", "Today", "After", "Change", "95% interval", "", "Calls a year"]]
    for summary in summaries:
        row, gained = (
            comparison_row("", "", "share", {}, summary.difference),
            summary.calls_gained_a_year,
        )
        shares = [format_value(share, "share") for share in (summary.today, summary.on_time)]
        calls = "" if gained is None else f"{calls_text(gained)} of "
        rows.append(
            [
                summary.name,
                *shares,
                "" if summary.change is None else format_change(summary.change, "share"),
                row.interval,
                "" if summary.change is None else row.verdict,
                calls + yearly_calls_text(summary.calls_a_year),
            ]
        )
    most_calls = max(summaries, key=lambda summary: summary.calls)
    lines = [standard_sentence(most_calls), "", *align_columns(rows)]
    for summary, table in zip(summaries, districts, strict=True):
        changes = [f"{number}. {words}." for number, words in enumerate(summary.changes, 1)]
        details = [*(changes or ["It changes nothing."]), *area_sentences(table), *summary.notes]
        lines += ["", summary.name, *(f"  {line}" for line in details)]
    return "\n".join(lines)
