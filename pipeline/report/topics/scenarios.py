"""A scenario's figures in words. The log, the commands and the report all use these."""

from collections.abc import Sequence

import pandas as pd

from pipeline.messages import calls_text, format_change, format_value, listed, plural
from pipeline.replay.standards import on_time_sentence
from pipeline.report.topics.comparison import align_columns, comparison_row
from pipeline.scenarios.prices import money_text
from pipeline.scenarios.summary import Option, ScenarioSummary

NOTICEABLE_CHANGE = 0.005  # in an area's share on time
_AREAS_NAMED = 3
_LEAST_SECONDS = 0.05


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


def seconds_text(summary: ScenarioSummary) -> str:
    """Return the seconds of turnout that a change equals, such as "4.2 s". It may be empty."""
    if abs(seconds := summary.turnout_equivalent_s or 0) < _LEAST_SECONDS:
        return ""
    return f"{seconds:.{0 if abs(seconds) >= 10 else 1}f} s"


def cost_text(amount: float | None, summary: ScenarioSummary) -> str:
    """Return one of a scenario's sums in its currency, or nothing if it is not known."""
    return "" if amount is None else money_text(amount, summary.currency)


def turnout_sentence(summary: ScenarioSummary) -> str:
    """Say what a change equals in seconds of turnout. It is empty if that is next to nothing."""
    if abs(seconds := summary.turnout_equivalent_s or 0) < _LEAST_SECONDS:
        return ""
    amount = seconds_text(summary).lstrip("-").removesuffix(" s")
    when = "sooner" if seconds > 0 else "later"
    return f"That is the same as every crew leaving the station {amount} seconds {when}."


def value_sentences(summary: ScenarioSummary) -> list[str]:
    """Say what a change equals in seconds of turnout, and what it costs where that is known."""
    sentences, cost = list(filter(None, [turnout_sentence(summary)])), summary.cost_a_year
    if cost:
        verb, outcome = ("costs", "brought on time") if cost > 0 else ("saves", "made late")
        each = cost_text(summary.cost_a_call, summary)
        sentences.append(
            f"It {verb} {cost_text(abs(cost), summary)} a year"
            f"{each and f', or {each} for each call {outcome}'}."
        )
    return sentences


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


def standard_lines(result: Option) -> list[str]:
    """Return the lines of a table of the user's own standards, or none if the study has none."""
    if (table := result.tables.get("standards")) is None:
        return []
    rows = [["", "Calls", "Recorded", "Today", "After", "Target"]]
    for row in table[table["calls"] > 0].itertuples():
        shares = (row.recorded, row.today, row.after)
        shown = ["" if pd.isna(share) else f"{share:.1%}" for share in shares]
        rows.append([row.standard, f"{row.calls:,.0f}", *shown, f"{row.target:.0%}"])
    return [*align_columns(rows), *filter(None, [mismatch_sentence(table)])]


def mismatch_sentence(by_standard: pd.DataFrame) -> str:
    """Name the standards on which the model and the records differ beyond chance, if any do."""
    names = [f"'{name}'" for name in by_standard.loc[by_standard["differs"], "standard"]]
    return bool(names) * (
        f"The model does not match the records on {listed(names)}. Trust the records there, and "
        "doubt the model's figures, for calls, for people and on maps."
    )


def coverage_sentences(result: Option) -> list[str]:
    """Say how many people and risks are within their limits, if the study has any."""
    sentences = []
    if (people := result.tables.get("people")) is not None:
        row = people.loc[people["people"].idxmax()]
        compared = "" if pd.isna(row.today) else _against_today(row.people_after, row.people_today)
        sentences.append(
            f"Free units usually reach {row.people_after:,.0f} of {row.people:,.0f} people within "
            f"the limit of '{row.standard}'{compared}."
        )
    if (risks := result.tables.get("risks")) is not None:
        after, today = (int(risks[f"met_{side}"].sum()) for side in ("after", "today"))
        compared = "" if result.summary.today is None else _against_today(after, today)
        sentences.append(f"Risks within their limits: {after} of {len(risks)}{compared}.")
    return sentences


def _against_today(after: float, today: float) -> str:
    return ", as today" if after == today else f", against {today:,.0f} today"


def comparison_text(results: Sequence[Option]) -> str:
    """Return scenarios side by side for the terminal, then what each changes and where it falls."""
    summaries = [result.summary for result in results]
    rows = [["", "Today", "After", "Change", "95% interval", "", "Calls a year"]]
    is_priced = any(summary.cost_a_year is not None for summary in summaries)
    rows[0] += ["Cost a year"] * is_priced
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
                *[cost_text(summary.cost_a_year, summary)] * is_priced,
            ]
        )
    most_calls = max(summaries, key=lambda summary: summary.calls)
    lines = [standard_sentence(most_calls), "", *align_columns(rows)]
    for summary, result in zip(summaries, results, strict=True):
        changes = [f"{number}. {words}." for number, words in enumerate(summary.changes, 1)]
        details = changes or ["It changes nothing."]
        if values := value_sentences(summary):
            details.append(" ".join([f"{gain_clause(summary).capitalize()}.", *values]))
        details += area_sentences(result.districts)
        details += [*standard_lines(result), *coverage_sentences(result), *map(str, summary.notes)]
        lines += ["", summary.name, *(f"  {line}" for line in details)]
    return "\n".join(lines)
