"""The metrics as rows that a person reads, for the terminal and the report alike."""

from dataclasses import dataclass

from pipeline.evaluation.metrics import Difference, LayoutMetrics, Metrics

FREE_TRUCK = (
    "Times are travel only, from the nearest staffed station, and assume that a truck is free."
)
TWO_COSTS = (
    "The paper's Aver prices the trips planned from the training months; only its shortage term "
    "sees the incidents above."
)
# key, label, kind of number, whether more is better
_MEASURES = (
    ("within_standard", "Reached within {standard:g} minutes", "share", True),
    ("within_4_min", "Reached within 4 minutes", "share", True),
    ("mean_min", "Mean travel time", "minutes", False),
    ("p90_min", "90% reached within", "minutes", False),
    ("second_within_6_min", "Second station within 6 minutes", "share", True),
    ("realised_cost", "Cost on these incidents", "money", False),
    ("cost", "Cost as planned (paper's Aver)", "money", False),
)


@dataclass(frozen=True)
class Row:
    """One measure as text, with a value for each layout by name."""

    key: str
    label: str
    values: dict[str, str]
    change: str
    interval: str
    verdict: str  # better, worse, within noise, no change or not tested


def shown(value: float | None, kind: str) -> str:
    """A share, minutes or money, as `kind` says."""
    if value is None:
        return "n/a"
    return {"share": f"{value:.1%}", "minutes": f"{value:.2f} min", "money": f"{value:,.0f}"}[kind]


def signed(value: float, kind: str, unit: bool = True) -> str:
    """A change with its sign: a share in points, minutes in seconds, or money."""
    number, name = {
        "share": (f"{100 * value:+.1f}", " points"),
        "minutes": (f"{60 * value:+.0f}", " s"),
        "money": (f"{value:+,.0f}", ""),
    }[kind]
    return (number if number.strip("+-0.") else number[1:]) + (name if unit else "")


def comparison_rows(metrics: Metrics, standard_min: float) -> list[Row]:
    """A row a measure, with a value for each layout."""
    rows = []
    for key, label, kind, more_is_better in _MEASURES:
        if key == "within_4_min" and standard_min == 4:
            continue
        gap = metrics.difference.get(key, Difference(change=None))
        ends = [signed(end, kind, unit=False) for end in (gap.low, gap.high) if end is not None]
        rows.append(
            Row(
                key,
                label.format(standard=standard_min),
                {name: shown(_figure(own, key), kind) for name, own in metrics.layouts.items()},
                "" if gap.change is None else signed(gap.change, kind),
                " to ".join(ends),
                _verdict(gap, more_is_better),
            )
        )
    return rows


def _figure(own: LayoutMetrics, key: str) -> float | None:
    if key == "cost":
        return own.cost.aver if own.cost else None
    if key == "realised_cost":
        return own.realised_cost.total if own.realised_cost else None
    value: float | None = getattr(own, key)
    return value


def _verdict(gap: Difference, more_is_better: bool) -> str:
    if gap.low is None or gap.high is None:
        return "not tested"
    if gap.low <= 0 <= gap.high:
        return "no change" if gap.low == gap.high else "within noise"
    return "better" if (gap.low > 0) == more_is_better else "worse"


def empty_station_notes(metrics: Metrics, standard_min: float) -> list[str]:
    """A sentence for each layout whose fleet leaves stations with no truck."""
    notes = []
    for name, own in metrics.layouts.items():
        if own.all_staffed:
            whose = {"today": "today's best fleet", "plan": "the plan"}.get(name, "this layout")
            notes.append(
                f"With {whose}, {own.empty_stations} of {own.stations} stations have no truck and "
                f"answer no call. With a truck in each, "
                f"{shown(own.all_staffed.within_standard, 'share')} would be reached within "
                f"{standard_min:g} minutes, not {shown(own.within_standard, 'share')}."
            )
    return notes


def comparison_text(metrics: Metrics, standard_min: float) -> str:
    """The comparison as a table for the terminal."""
    months, compared = metrics.held_out.months, metrics.today is not None
    basis = (
        f"in {months} held-out months" if months else "in the training months (none is held out)"
    )
    heads = "".join(f"{name:>11}" for name in metrics.layouts)
    heads += f"{'change':>14}  95% interval" if compared else ""
    lines = [f"On {metrics.held_out.incidents:,} incidents {basis}:", f"{'':32}{heads}"]
    for row in comparison_rows(metrics, standard_min):
        values = "".join(f"{value:>11}" for value in row.values.values())
        change = f"{row.change:>14}  {row.interval} ({row.verdict})" if compared else ""
        lines.append(f"{row.label:32}{values}{change}")
    return "\n".join([*lines, FREE_TRUCK, TWO_COSTS, *empty_station_notes(metrics, standard_min)])
