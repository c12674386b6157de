"""Format the metrics as text and tables, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.model.evaluation.metrics import Difference, LayoutMetrics, Metrics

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


def format_value(value: float | None, kind: str) -> str:
    """Format a number for the reader.

    Args:
        value: The number. None is shown as "n/a".
        kind: "share" for a fraction to show as a percentage, "minutes" or "seconds" for a time in
            that unit, or "mean" for one decimal. Any other kind is shown as a whole number.
    """
    forms = {"share": "{:.1%}", "minutes": "{:.2f} min", "seconds": "{:,.0f} s", "mean": "{:.1f}"}
    return "n/a" if value is None else forms.get(kind, "{:,.0f}").format(value)


def format_change(value: float, kind: str, unit: bool = True) -> str:
    """Format a change with its sign, which is left off if the change rounds to zero.

    Args:
        value: The change.
        kind: "share" for a fraction to show in percentage points, "minutes" or "seconds" for a time
            in that unit to show in seconds, or "money".
        unit: Whether to add the unit.
    """
    number, name = {
        "share": (f"{100 * value:+.1f}", " points"),
        "minutes": (f"{60 * value:+.0f}", " s"),
        "seconds": (f"{value:+.0f}", " s"),
        "money": (f"{value:+,.0f}", ""),
    }[kind]
    return (number if number.strip("+-0.") else number[1:]) + (name if unit else "")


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
