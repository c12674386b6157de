"""The metrics as rows that a person reads, for the terminal and the report alike."""

from dataclasses import dataclass
from typing import Any

FREE_TRUCK = (
    "Times are travel only, from the nearest station, and assume that a truck is free there."
)
# key, label, kind of number, whether more is better
_MEASURES = (
    ("within_standard", "Reached within {standard:g} minutes", "share", True),
    ("within_4_min", "Reached within 4 minutes", "share", True),
    ("mean_min", "Mean travel time", "minutes", False),
    ("p90_min", "90% reached within", "minutes", False),
    ("second_within_6_min", "Second station within 6 minutes", "share", True),
    ("cost", "Average cost, with penalties", "money", False),
)


@dataclass(frozen=True)
class Row:
    key: str
    label: str
    values: dict[str, str]
    change: str
    interval: str
    verdict: str  # better, worse, within noise, no change or not tested


def shown(value: float | None, kind: str) -> str:
    if value is None:
        return "n/a"
    return {"share": f"{value:.1%}", "minutes": f"{value:.2f} min", "money": f"{value:,.0f}"}[kind]


def signed(value: float, kind: str, unit: bool = True) -> str:
    number, name = {
        "share": (f"{100 * value:+.1f}", " points"),
        "minutes": (f"{60 * value:+.0f}", " s"),
        "money": (f"{value:+,.0f}", ""),
    }[kind]
    return (number if number.strip("+-0.") else number[1:]) + name * unit


def comparison_rows(metrics: dict[str, Any], names: list[str], standard: float) -> list[Row]:
    rows = []
    for key, label, kind, more_is_better in _MEASURES:
        if key == "within_4_min" and standard == 4:
            continue
        values = {name: metrics[name].get(key) for name in names}
        values = {name: v["aver"] if isinstance(v, dict) else v for name, v in values.items()}
        gap = metrics.get("difference", {}).get(key, {})
        change, low, high = gap.get("change"), gap.get("low"), gap.get("high")
        if change is None or low is None:
            verdict = "not tested"
        elif low <= 0 <= high:
            verdict = "no change" if low == high else "within noise"
        else:
            verdict = "better" if (change > 0) == more_is_better else "worse"
        rows.append(
            Row(
                key,
                label.format(standard=standard),
                {name: shown(value, kind) for name, value in values.items()},
                "" if change is None else signed(change, kind),
                "" if low is None else f"{signed(low, kind, False)} to {signed(high, kind, False)}",
                verdict,
            )
        )
    return rows


def comparison_text(metrics: dict[str, Any], names: list[str], standard: float) -> str:
    months, incidents = metrics["held_out"]["months"], metrics["held_out"]["incidents"]
    basis = (
        f"in {months} held-out months" if months else "in the training months (none is held out)"
    )
    compared = "difference" in metrics
    heads = "".join(f"{name:>11}" for name in names) + f"{'change':>14}  95% interval" * compared
    lines = [f"On {incidents:,} incidents {basis}:", f"{'':32}{heads}"]
    for row in comparison_rows(metrics, names, standard):
        values = "".join(f"{value:>11}" for value in row.values.values())
        change = f"{row.change:>14}  {row.interval} ({row.verdict})" * compared
        lines.append(f"{row.label:32}{values}{change}")
    return "\n".join([*lines, FREE_TRUCK])
