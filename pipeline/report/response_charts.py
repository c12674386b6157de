"""Draw the charts of response times and workload, as recorded and as replayed.

Each `draw_` function takes the `Findings` and returns a figure, or None if the study lacks the data
for it. The lists at the end give each chart its file name and caption.
"""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pipeline.layer_catalog import CATEGORICAL
from pipeline.replay.metrics import PARTS
from pipeline.replay.standards import clock_words, unit_words
from pipeline.report.canvas import (
    INK,
    LAYOUT_COLOURS,
    draw_bars,
    legend_below,
    new_chart,
    wrap_label,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.today import PART_NAMES

_MOST_MONTHS = 60

_BLUE = LAYOUT_COLOURS["plan"]
_DISAGREES_COLOUR = "#d55e00"


def _today_table(findings: Findings, name: str) -> pd.DataFrame:
    """Return one of the tables made from the records alone, or an empty one if it is missing."""
    return findings.today_tables.tables.get(name, pd.DataFrame())


def draw_recorded_causes(findings: Findings) -> Figure | None:
    """Draw the share of the recorded calls that each cause made late."""
    if (table := _today_table(findings, "late_causes")).empty:
        return None
    figure, axes = new_chart("Why calls were late", "Share of all timed calls", left=2.15)
    bars = axes.barh(
        [wrap_label(cause) for cause in table["cause"]], table["share"], 0.6, color=_BLUE
    )
    axes.bar_label(bars, fmt="{:.1%}", padding=3, size=9)
    axes.xaxis.set(major_formatter=PercentFormatter(1), major_locator=MaxNLocator(4))
    axes.invert_yaxis()
    axes.margins(x=0.2)
    return figure


def draw_months(findings: Findings) -> Figure | None:
    """Draw the recorded 90th percentile of each part of the first unit's response, by month."""
    if len(table := _today_table(findings, "months").tail(_MOST_MONTHS)) < 3:
        return None
    figure, axes = new_chart(
        "Month by month", "", "Nine emergencies in ten within, seconds", has_legend=True
    )
    months = pd.PeriodIndex(table["month"], freq="M")
    table = table.set_axis(months).reindex(pd.period_range(months[0], months[-1]))  # to show gaps
    for part, colour in zip(PARTS, CATEGORICAL, strict=False):
        if table[f"{part}_calls"].any():
            seconds = table[f"{part}_p90_s"]
            axes.plot(table.index.to_timestamp(), seconds, color=colour, label=PART_NAMES[part])
    locator = AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set_ylim(bottom=0)
    legend_below(figure)
    return figure


def _draw_by_hour(findings: Findings, column: str, title: str, label: str) -> Figure | None:
    """Draw one column of the recorded table `by_hour` as bars."""
    if column not in (table := _today_table(findings, "by_hour")):
        return None
    figure, axes = new_chart(title, "Hour of the day", label)
    draw_bars(axes, table["hour"] + 0.5, table[column], 0.85, _BLUE)
    axes.set(xticks=range(0, 25, 3), xlim=(0, 24))
    if column == "utilisation":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def draw_calls_by_hour(findings: Findings) -> Figure | None:
    """Draw the recorded rate of new calls in each hour of the day."""
    return _draw_by_hour(findings, "calls_an_hour", "Calls through the day", "Calls an hour")


def draw_at_once_by_hour(findings: Findings) -> Figure | None:
    """Draw the recorded mean number of calls under way in each hour of the day."""
    return _draw_by_hour(
        findings, "mean_calls_at_once", "Calls at once", "Calls under way, on average"
    )


def draw_utilisation_by_hour(findings: Findings) -> Figure | None:
    """Draw the recorded utilisation in each hour, of the units that the standard applies to."""
    unit = unit_words(findings.today_tables.summary.standard)
    return _draw_by_hour(
        findings, "utilisation", wrap_label(f"How busy the average {unit} was", 44), "Time on calls"
    )


def draw_check_by_station(findings: Findings) -> Figure | None:
    """Draw each station area's recorded median response time against its replayed one."""
    validation, replay = findings.metrics.validation, findings.metrics.replay
    checks = [
        check
        for check in (validation.by_station if validation else [])
        if check.verdict != "not checked"
    ]
    if not checks or not replay:
        return None
    seconds = f"median, seconds {clock_words(replay.standard)}"
    figure, axes = new_chart(
        "Record and replay, by station area", f"Replayed {seconds}", "Recorded median"
    )
    replayed, recorded, calls = np.array(
        [
            (check.replayed.median_s, check.recorded.median_s, check.recorded.calls)
            for check in checks
        ],
        dtype=float,
    ).T
    colours = [_DISAGREES_COLOUR if check.verdict == "disagrees" else _BLUE for check in checks]
    axes.scatter(replayed, recorded, 12 + 110 * calls / calls.max(), colours, alpha=0.7, lw=0)
    limits = 0.9 * np.nanmin([replayed, recorded]), 1.05 * np.nanmax([replayed, recorded])
    axes.plot(limits, limits, color=INK, lw=1)
    axes.set(xlim=limits, ylim=limits)
    return figure


def draw_check_by_hour(findings: Findings) -> Figure | None:
    """Draw the recorded and replayed median and 90th percentile in each hour of the day."""
    validation, replay = findings.metrics.validation, findings.metrics.replay
    checks = [
        check
        for check in (validation.by_hour if validation else [])
        if check.verdict != "not checked"
    ]
    if not checks or not replay:
        return None
    figure, axes = new_chart(
        "Record and replay, by hour", "Hour of the day", f"Seconds {clock_words(replay.standard)}"
    )
    hours = [int(check.name[:2]) for check in checks]
    for key, words, colour in (
        ("p90_s", "90% within", "#e69f00"),
        ("median_s", "Median", _BLUE),
    ):
        recorded, replayed = np.array(
            [(getattr(check.recorded, key), getattr(check.replayed, key)) for check in checks],
            dtype=float,
        ).T
        axes.plot(hours, recorded, "o", ms=4, color=colour, label=f"{words}, recorded")
        axes.plot(hours, replayed, color=colour, label=f"{words}, replayed")
    axes.set(xticks=range(0, 24, 3), ylim=(0, None))
    axes.legend(loc="lower center", ncols=2, fontsize=9)
    return figure


def draw_utilisation(findings: Findings) -> Figure | None:
    """Draw the share of its hours that each unit spends on calls, busiest first.

    Only the types that can count as the first unit to arrive are shown.
    """
    table, replay = findings.tables.get("units"), findings.metrics.replay
    if table is None or not replay:
        return None
    table = table[table["type"].isin(replay.standard.unit_types)]
    if "agency" in table:  # a neighbour's unit has other calls, which the study lacks
        table = table[table["agency"].astype(object).fillna("") == ""]
    if table.empty:
        return None
    title = wrap_label(f"How busy each {unit_words(replay.standard)} is", 44)
    figure, axes = new_chart(title, "Units, busiest first", "Time on calls")
    lines = [
        (name.title(), rows["utilisation"], "o-", LAYOUT_COLOURS[name])
        for name, rows in table.groupby("layout", sort=False)
    ]
    if "recorded_utilisation" in table and table["recorded_utilisation"].notna().any():
        lines.append(("Recorded", table["recorded_utilisation"].dropna(), "x", INK))
    for label, shares, style, colour in lines:
        ranks = np.arange(len(shares)) + 1
        axes.plot(ranks, np.sort(shares)[::-1], style, ms=3.5, color=colour, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


# Each entry is a figure's file name, the function that draws it, and its caption.
TODAY_CHARTS = (
    (
        "today_months",
        draw_months,
        "The first unit's recorded times, by month. A month with few calls can be unusual by "
        "chance.",
    ),
    (
        "today_late_causes",
        draw_recorded_causes,
        "Why calls were late. Each late call is counted once, under its main cause.",
    ),
    (
        "today_calls_by_hour",
        draw_calls_by_hour,
        "Calls of every kind by the hour of the day, in the latest records.",
    ),
    (
        "today_utilisation_by_hour",
        draw_utilisation_by_hour,
        "A unit counts as busy from its dispatch until it is free again.",
    ),
    (
        "today_calls_at_once",
        draw_at_once_by_hour,
        "A call lasts from the first dispatch until the last unit is free.",
    ),
)
REPLAY_CHARTS = (
    (
        "check_by_station",
        draw_check_by_station,
        "On the line is exact. Larger dots have more calls, and orange ones differ beyond chance.",
    ),
    ("check_by_hour", draw_check_by_hour, "An hour with few calls strays further by chance."),
    ("utilisation", draw_utilisation, "From dispatch until free again, on calls of every kind."),
)
