"""Word today's stations beside the plan's: in the replay, and by travel alone as in the paper.

The stage `evaluate` logs these blocks, and the report's appendix shows them.
"""

from dataclasses import dataclass

from pipeline.messages import format_change, format_value, plural, sentences
from pipeline.model.evaluation.metrics import Difference, LayoutMetrics, Metrics, verdict_of
from pipeline.replay.metrics import ReplayMetrics
from pipeline.replay.standards import arrival_words, clock_words, limit_words, unit_words
from pipeline.report.content import Block, Column, Columns, Paragraph, Row, Table

# The figures of travel alone: the field of `LayoutMetrics`, its label, and its kind of number.
_TRAVEL_FIGURES = (
    ("within_standard", "Reached within {standard:g} minutes", "share"),
    ("within_4_min", "Reached within 4 minutes", "share"),
    ("mean_min", "Mean travel time", "minutes"),
    ("p90_min", "90% reached within", "minutes"),
    ("second_within_6_min", "Second station within 6 minutes", "share"),
    ("realised_cost", "Cost on these incidents", "money"),
    ("cost", "Cost as planned (paper's Aver)", "money"),
)
_FLEETS = {"today": "today's best fleet", "plan": "the plan"}
_CAUSE_WORDS = {
    "processing": "slow processing",
    "turnout": "slow turnout",
    "busy_unit": "the nearest unit busy or passed over",
    "distance": "distance",
    "slow_trip": "a trip slower than its route's usual",
}


@dataclass(frozen=True)
class ComparedFigure:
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
    verdict: str = ""


def comparison_row(
    key: str, label: str, kind: str, values: dict[str, float | None], gap: Difference | None
) -> ComparedFigure:
    """Format one figure. An increase is better for a share, and worse for anything else.

    Args:
        key: The figure's name in the metrics.
        label: Its name for the reader.
        kind: The kind of number, as for `format_value` and `format_change`.
        values: Its value for each layout, by the layout's name.
        gap: The change and its interval, if there is one.
    """
    gap = gap or Difference(change=None)
    ends = [format_change(end, kind, unit=False) for end in (gap.low, gap.high) if end is not None]
    return ComparedFigure(
        key,
        label,
        {name: format_value(value, kind) for name, value in values.items()},
        "" if gap.change is None else format_change(gap.change, kind),
        " to ".join(ends),
        verdict_of(gap, more_is_better=kind == "share"),
    )


def _table(title: str, figures: list[ComparedFigure]) -> Table:
    changes: Columns = ["Change", "95% interval", Column("Verdict", is_text=True, is_minor=True)]
    rows = [
        Row([f.label, *f.values.values(), f.change, f.interval, f.verdict if f.change else ""])
        for f in figures
    ]
    return Table.of(title, ["Measure", *map(str.title, figures[0].values), *changes], rows)


def travel_blocks(metrics: Metrics, standard_min: float) -> list[Block]:
    """Return the figures of travel alone and the paper's costs, with how to read them."""
    title = f"Travel alone to {metrics.held_out.incidents:,} incidents, with every truck free"
    note = (
        "Times are travel only, from the nearest staffed station, and assume that a truck is free. "
        "So they flatter every layout. The paper's Aver prices the trips planned from the training "
        "records; only its shortage term sees the incidents above. Costs are in the unit of "
        "model.station_cost. Today's stations are given their own best fleet."
    )
    return [_table(title, comparison_rows(metrics, standard_min)), Paragraph(note, "note")]


def comparison_rows(metrics: Metrics, standard_min: float) -> list[ComparedFigure]:
    """Return each figure of travel alone. A standard of 4 minutes is not given twice."""
    return [
        comparison_row(
            key,
            label.format(standard=standard_min),
            kind,
            {name: _travel_figure(figures, key) for name, figures in metrics.layouts.items()},
            metrics.difference.get(key),
        )
        for key, label, kind in _TRAVEL_FIGURES
        if key != "within_4_min" or standard_min != 4
    ]


def _travel_figure(figures: LayoutMetrics, key: str) -> float | None:
    """Return a layout's figure by name. For a cost, that is its mean or its total."""
    if key == "cost":
        return figures.cost.aver if figures.cost else None
    if key == "realised_cost":
        return figures.realised_cost.total if figures.realised_cost else None
    value: float | None = getattr(figures, key)
    return value


def empty_station_notes(metrics: Metrics, standard_min: float) -> list[str]:
    """Say what a truck in every station would gain, for each layout that leaves some empty."""
    return [
        f"With {_FLEETS[name]}, {figures.empty_stations} of {figures.stations} stations have no "
        "truck and answer no call. With a truck in each, "
        f"{format_value(figures.all_staffed.within_standard, 'share')} would be reached within "
        f"{standard_min:g} minutes, not {format_value(figures.within_standard, 'share')}."
        for name, figures in metrics.layouts.items()
        if figures.all_staffed
    ]


def replay_blocks(replay: ReplayMetrics) -> list[Block]:
    """Return the replay's figures for today and the plan, and why calls are late."""
    note = [f"{replay.calls:,} calls were replayed {plural(replay.runs, 'time')}."]
    if replay.all_calls > replay.calls:
        note.append(f"Another {replay.all_calls - replay.calls:,} only keep units busy.")
    note.append(f"Seconds are {clock_words(replay.standard)}.")
    if replay.today:
        note.append("Today's units move with their stations, and an added station gets one.")
    return [
        _table("The plan in the replay", replay_rows(replay) + _workload_rows(replay)),
        Paragraph(sentences(*note), "note"),
        Paragraph(_lateness_sentence(replay)),
    ]


def replay_rows(replay: ReplayMetrics) -> list[ComparedFigure]:
    """Return each figure of response. A later arrival is left out if no call needs it."""
    standard, rows = replay.standard, []
    for arrival, subject in arrival_words(standard).items():
        responses = {name: getattr(layout, arrival) for name, layout in replay.layouts.items()}
        if arrival != "first" and not any(response.calls for response in responses.values()):
            continue
        figures = [("on_time", f" {limit_words(standard, arrival)}", "share")]
        figures += [("median_s", ", median", "seconds"), ("p90_s", ", 90% within", "seconds")]
        if arrival == "first":
            figures.append(("mean_s", ", mean", "seconds"))
        for field, words, kind in figures:
            values = {name: getattr(response, field) for name, response in responses.items()}
            key = f"{arrival}_{field}"
            change = replay.difference.get(key)
            rows.append(comparison_row(key, subject + words, kind, values, change))
    return rows


def _workload_rows(replay: ReplayMetrics) -> list[ComparedFigure]:
    unit, layouts = unit_words(replay.standard), replay.layouts.items()
    return [
        comparison_row(key, label, kind, {name: getattr(it, key) for name, it in layouts}, None)
        for key, label, kind in (
            ("units", "Units", "count"),
            ("first_due_busy", f"First-due {unit} busy", "share"),
            ("highest_utilisation", f"Busiest {unit}'s utilisation", "share"),
            ("mean_calls_at_once", "Calls at once, on average", "mean"),
            ("two_or_more_calls", "Time with two or more calls", "share"),
        )
    ]


def _lateness_sentence(replay: ReplayMetrics) -> str:
    """Say why calls are late today, or in the plan if there is no today, commonest cause first."""
    when, layout = ("Today", replay.today) if replay.today else ("In the plan", replay.plan)
    causes = [(share, _CAUSE_WORDS[key]) for key, share in layout.late if share >= 0.0005]
    if not causes:
        return f"{when}, hardly any call is late."
    (share, words), *others = sorted(causes, reverse=True)
    rest = "".join(f", {share:.1%} by {words}" for share, words in others)
    return f"{when}, {share:.1%} of calls are made late by {words}{rest}."
