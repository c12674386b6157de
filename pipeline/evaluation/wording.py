"""The metrics as rows that a person reads, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.evaluation.metrics import Difference, LayoutMetrics, Metrics

FREE_TRUCK = (
    "Times are travel only, from the nearest staffed station, and assume that a truck is free."
)
TWO_COSTS = (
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
    """One measure as text, with a value for each layout by name."""

    key: str
    label: str
    values: dict[str, str]
    change: str = ""
    interval: str = ""
    verdict: str = ""  # better, worse, within noise, no change or not tested


def shown(value: float | None, kind: str) -> str:
    """A share, minutes, seconds, a mean, or a whole number, as `kind` says."""
    forms = {"share": "{:.1%}", "minutes": "{:.2f} min", "seconds": "{:,.0f} s", "mean": "{:.1f}"}
    return "n/a" if value is None else forms.get(kind, "{:,.0f}").format(value)


def signed(value: float, kind: str, unit: bool = True) -> str:
    """A change with its sign: a share in points, a time in seconds, or money."""
    number, name = {
        "share": (f"{100 * value:+.1f}", " points"),
        "minutes": (f"{60 * value:+.0f}", " s"),
        "seconds": (f"{value:+.0f}", " s"),
        "money": (f"{value:+,.0f}", ""),
    }[kind]
    return (number if number.strip("+-0.") else number[1:]) + (name if unit else "")


def row_of(
    key: str, label: str, kind: str, values: dict[str, float | None], gap: Difference | None
) -> Row:
    """From each layout's value. More is better for a share, and worse for anything else."""
    gap = gap or Difference(change=None)
    ends = [signed(end, kind, unit=False) for end in (gap.low, gap.high) if end is not None]
    return Row(
        key,
        label,
        {name: shown(value, kind) for name, value in values.items()},
        "" if gap.change is None else signed(gap.change, kind),
        " to ".join(ends),
        _verdict(gap, more_is_better=kind == "share"),
    )


def table_text(rows: list[Row], width: int) -> list[str]:
    """The lines of a table for the terminal, with labels `width` wide."""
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


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of a table for the terminal, with its first column set to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def comparison_rows(metrics: Metrics, standard_min: float) -> list[Row]:
    """A row a measure, with a value for each layout."""
    return [
        row_of(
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
    if key == "cost":
        return figures.cost.aver if figures.cost else None
    if key == "realised_cost":
        return figures.realised_cost.total if figures.realised_cost else None
    value: float | None = getattr(figures, key)
    return value


def _verdict(difference: Difference, more_is_better: bool) -> str:
    if difference.low is None or difference.high is None:
        return "not tested"
    if difference.low <= 0 <= difference.high:
        return "no change" if difference.low == difference.high else "within noise"
    return "better" if (difference.low > 0) == more_is_better else "worse"


def empty_station_notes(metrics: Metrics, standard_min: float) -> list[str]:
    """A sentence for each layout whose fleet leaves stations with no truck."""
    notes = []
    for name, figures in metrics.layouts.items():
        if figures.all_staffed:
            whose = {"today": "today's best fleet", "plan": "the plan"}.get(name, "this layout")
            notes.append(
                f"With {whose}, {figures.empty_stations} of {figures.stations} stations have no "
                "truck and answer no call. With a truck in each, "
                f"{shown(figures.all_staffed.within_standard, 'share')} would be reached within "
                f"{standard_min:g} minutes, not {shown(figures.within_standard, 'share')}."
            )
    return notes


def comparison_text(metrics: Metrics, standard_min: float, interval: str = "month") -> str:
    """The comparison as a table for the terminal."""
    months = metrics.held_out.months
    basis = (
        f"in {months} held-out {interval}s"
        if months
        else f"in the training {interval}s (none is held out)"
    )
    lines = table_text(comparison_rows(metrics, standard_min), 32)
    notes = [FREE_TRUCK, TWO_COSTS, *empty_station_notes(metrics, standard_min)]
    return "\n".join([f"On {metrics.held_out.incidents:,} incidents {basis}:", *lines, *notes])
