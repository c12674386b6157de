"""Format the metrics as text and tables, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.messages import format_change, format_value
from pipeline.model.evaluation.metrics import Difference, LayoutMetrics, Metrics
from pipeline.replay.metrics import QUICKER_TURNOUT_S, ReplayMetrics, Response
from pipeline.replay.standards import ARRIVALS, Standard, arrival_words, limit_words, unit_words

FREE_TRUCK_NOTE = (
    "Times are travel only, from the nearest staffed station, and assume that a truck is free."
)
PLANNED_COST_NOTE = (
    "The paper's Aver prices the trips planned from the training records; only its shortage term "
    "sees the incidents above."
)
# The rows of the comparison: the field of `LayoutMetrics`, its label, and its kind of number.
_MEASURES = (
    ("within_standard", "Reached within {standard:g} minutes", "share"),
    ("within_4_min", "Reached within 4 minutes", "share"),
    ("mean_min", "Mean travel time", "minutes"),
    ("p90_min", "90% reached within", "minutes"),
    ("second_within_6_min", "Second station within 6 minutes", "share"),
    ("realised_cost", "Cost on these incidents", "money"),
    ("cost", "Cost as planned (paper's Aver)", "money"),
)
_CAUSE_WORDS = {
    "processing": "slow processing",
    "turnout": "slow turnout",
    "busy_unit": "the nearest unit busy or passed over",
    "distance": "distance",
    "slow_trip": "a trip slower than its route's usual",
}


@dataclass(frozen=True)
class Row:
    """One figure of a comparison, as text.

    Attributes:
        key: The figure's name in the metrics.
        label: Its name for the reader.
        values: Its value for each layout, by the layout's name.
        change: The signed change with its unit, or "" if there is none.
        interval: The change's 95% interval, such as "+0.4 to +1.2", or "".
        verdict: One of "better", "worse", "within noise", "no change" and "not tested".
    """

    key: str
    label: str
    values: dict[str, str]
    change: str = ""
    interval: str = ""
    verdict: str = ""  # better, worse, within noise, no change or not tested


def comparison_row(
    key: str, label: str, kind: str, values: dict[str, float | None], gap: Difference | None
) -> Row:
    """Format one figure as a row. An increase is better for a share, and worse for anything else.

    Args:
        key: The figure's name in the metrics.
        label: Its name for the reader.
        kind: The kind of number, as for `format_value` and `format_change`.
        values: Its value for each layout, by the layout's name.
        gap: The change and its interval, if there is one.
    """
    gap = gap or Difference(change=None)
    ends = [format_change(end, kind, unit=False) for end in (gap.low, gap.high) if end is not None]
    return Row(
        key,
        label,
        {name: format_value(value, kind) for name, value in values.items()},
        "" if gap.change is None else format_change(gap.change, kind),
        " to ".join(ends),
        _verdict(gap, more_is_better=kind == "share"),
    )


def table_text(rows: list[Row], width: int) -> list[str]:
    """Return the lines of a table for the terminal.

    Args:
        rows: At least one row. Their changes are shown only if a layout is named "today".
        width: The width of the column of labels, in characters.
    """
    names = list(rows[0].values)
    heads = "".join(f"{name:>11}" for name in names)
    has_today = "today" in names
    change_heads = f"{'change':>14}  95% interval" if has_today else ""
    lines = [f"{'':{width}}{heads}{change_heads}"]
    for row in rows:
        line = f"{row.label:{width}}" + "".join(f"{value:>11}" for value in row.values.values())
        if has_today and row.verdict:
            line += f"{row.change:>14}  {row.interval} ({row.verdict})"
        lines.append(line)
    return lines


def align_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return rows of text as lines, with the first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def comparison_rows(metrics: Metrics, standard_min: float) -> list[Row]:
    """Return a row for each figure, with a value for each layout.

    Args:
        metrics: The comparison.
        standard_min: The response standard in minutes. If it is 4, the row for 4 minutes would
            repeat it, and is left out.
    """
    return [
        comparison_row(
            key,
            label.format(standard=standard_min),
            kind,
            {name: _figure(figures, key) for name, figures in metrics.layouts.items()},
            metrics.difference.get(key),
        )
        for key, label, kind in _MEASURES
        if key != "within_4_min" or standard_min != 4
    ]


def _figure(figures: LayoutMetrics, key: str) -> float | None:
    """Return a layout's figure by name. For a cost, that is its mean or its total."""
    if key == "cost":
        return figures.cost.aver if figures.cost else None
    if key == "realised_cost":
        return figures.realised_cost.total if figures.realised_cost else None
    value: float | None = getattr(figures, key)
    return value


def _verdict(difference: Difference, more_is_better: bool) -> str:
    """Say whether a change is better or worse, if its interval excludes zero."""
    if difference.low is None or difference.high is None:
        return "not tested"
    if difference.low <= 0 <= difference.high:
        return "no change" if difference.low == difference.high else "within noise"
    return "better" if (difference.low > 0) == more_is_better else "worse"


def empty_station_notes(metrics: Metrics, standard_min: float) -> list[str]:
    """Return a note for each layout that has stations with no truck, on what staffing them gains.

    Args:
        metrics: The comparison.
        standard_min: The response standard in minutes.
    """
    notes = []
    for name, figures in metrics.layouts.items():
        if figures.all_staffed:
            whose = {"today": "today's best fleet", "plan": "the plan"}.get(name, "this layout")
            notes.append(
                f"With {whose}, {figures.empty_stations} of {figures.stations} stations have no "
                "truck and answer no call. With a truck in each, "
                f"{format_value(figures.all_staffed.within_standard, 'share')} "
                f"would be reached within "
                f"{standard_min:g} minutes, not {format_value(figures.within_standard, 'share')}."
            )
    return notes


def comparison_text(metrics: Metrics, standard_min: float, interval: str = "month") -> str:
    """Return the comparison as a table for the terminal, with its heading and notes.

    Args:
        metrics: The comparison.
        standard_min: The response standard in minutes.
        interval: The word for the interval by which demand is counted, such as "week".
    """
    months = metrics.held_out.months
    basis = (
        f"in {months} held-out {interval}s"
        if months
        else f"in the training {interval}s (none is held out)"
    )
    lines = table_text(comparison_rows(metrics, standard_min), 32)
    notes = [FREE_TRUCK_NOTE, PLANNED_COST_NOTE, *empty_station_notes(metrics, standard_min)]
    return "\n".join([f"On {metrics.held_out.incidents:,} incidents {basis}:", *lines, *notes])


def replay_rows(metrics: ReplayMetrics) -> list[Row]:
    """Return a table row for each response figure, with a value for each replayed layout."""
    layouts = metrics.layouts.items()
    by_layout = {name: {key: getattr(layout, key) for key in ARRIVALS} for name, layout in layouts}
    return response_rows(metrics.standard, by_layout, metrics.difference)


def response_rows(
    standard: Standard, by_layout: dict[str, dict[str, Response]], changes: dict[str, Difference]
) -> list[Row]:
    """Return a table row for each response figure, with a value for each layout.

    The second unit and the full force have no rows if no call needs them.

    Args:
        standard: The standard, which gives the labels.
        by_layout: The responses, by the layout's name and then by `ARRIVALS`.
        changes: The changes from today, under names such as `first_on_time`.
    """
    subjects, rows = arrival_words(standard), []
    for arrival, subject in zip(ARRIVALS, subjects, strict=True):
        responses = {name: by_arrival[arrival] for name, by_arrival in by_layout.items()}
        if arrival != "first" and not any(response.calls for response in responses.values()):
            continue
        figures = [("on_time", f" {limit_words(standard, arrival)}", "share")]
        figures += [("median_s", ", median", "seconds"), ("p90_s", ", 90% within", "seconds")]
        if arrival == "first":
            figures.append(("mean_s", ", mean", "seconds"))
        for key, words, kind in figures:
            values = {name: getattr(response, key) for name, response in responses.items()}
            name = f"{arrival}_{key}"
            rows.append(comparison_row(name, subject + words, kind, values, changes.get(name)))
    return rows


def lateness_sentence(metrics: ReplayMetrics) -> str:
    """Say why calls are late today, or in the plan if there is no today, commonest cause first."""
    name, layout = next(iter(metrics.layouts.items()))
    when = "Today" if name == "today" else f"In the {name}"
    causes = sorted(
        ((share, _CAUSE_WORDS[key]) for key, share in layout.late if share >= 0.0005), reverse=True
    )
    if not causes:
        return f"{when}, hardly any call is late."
    (share, words), *others = causes
    text = f"{when}, {share:.1%} of calls are made late by {words}"
    text += "".join(f", {share:.1%} by {words}" for share, words in others) + "."
    if metrics.standard.clock != "travel" and layout.on_time_with_quicker_turnout is not None:
        text += (
            f" With turnout {QUICKER_TURNOUT_S} s quicker, "
            f"{format_value(layout.on_time_with_quicker_turnout, 'share')} would be on time."
        )
    return text


def workload_rows(metrics: ReplayMetrics) -> list[Row]:
    """Return the table rows on how busy the units are. They have no change or interval."""
    unit = unit_words(metrics.standard)
    return [
        Row(
            key,
            label,
            {
                name: format_value(getattr(layout, key), kind)
                for name, layout in metrics.layouts.items()
            },
        )
        for key, label, kind in (
            ("units", "Units", "count"),
            ("first_due_busy", f"First-due {unit} busy", "share"),
            ("highest_utilisation", f"Busiest {unit}'s utilisation", "share"),
            ("mean_calls_at_once", "Calls at once, on average", "mean"),
            ("two_or_more_calls", "Time with two or more calls", "share"),
        )
    ]
