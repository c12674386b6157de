"""Draw the charts: of the records, the replay's checks, the advice, the years and the plan.

Each `draw_` function takes the `Findings` and returns a figure, or None if the study lacks the data
for it. The lists at the end give each its file name and caption. The app shares each `_chart`.
"""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from pipeline.demand.forecast import DEVELOPMENT_MULTIPLIER, ForecastSummary
from pipeline.inputs.summary import intervals_a_month
from pipeline.layer_catalog import CATEGORICAL
from pipeline.messages import money_text
from pipeline.model.evaluation.metrics import CostTerms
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
from pipeline.report.topics.words import PART_NAMES
from pipeline.service.labels import DAY_NAMES, WEEK_HOURS

FORECAST_CAPTION = "The band runs from low growth to high, and should hold 4 times in 5."
HOURS_CAPTION = "Where the orange line is above the grey, too few are on duty."
_MOST_TYPES = 3
_PLAN_COLOUR = LAYOUT_COLOURS["plan"]
_MODEL_NAMES = {"in_use": "In use", "uncalibrated": "Uncalibrated", "iso_formula": "ISO formula"}
_DO_NOTHING_COLOUR = "#d55e00"
_MOST_MONTHS = 60
_DISAGREES_COLOUR = "#d55e00"


def draw_coverage(findings: Findings) -> Figure | None:
    """Draw the share of incidents that each layout reaches, against minutes of travel."""
    if (table := findings.tables.get("coverage")) is None:
        return None
    figure, axes = new_chart("How soon incidents are reached", "Minutes of travel", "Share reached")
    standard = findings.model.response_standard_min
    for name in table.columns.drop("minutes"):
        axes.plot(
            table["minutes"], table[name], color=LAYOUT_COLOURS[name], label=name.title(), lw=2
        )
    axes.axvline(standard, color=INK, lw=0.8, ls=":", label=f"{standard:g}-minute standard")
    axes.set(xlim=(0, max(12, 2 * standard)), ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return figure


def draw_cost_by_term(findings: Findings) -> Figure | None:
    """Draw the terms of the realised cost, for each layout that has one."""
    layouts = findings.metrics.layouts
    costs = {name: layout.realised_cost for name, layout in layouts.items() if layout.realised_cost}
    if not costs:
        return None
    figure, axes = new_chart(
        "Cost on these incidents, by term", "Cost, in the model's money", left=0.9, has_legend=True
    )
    terms = list(CostTerms.model_fields)
    for number, (name, cost) in enumerate(costs.items()):
        values = [getattr(cost, term) for term in terms]
        rows = np.arange(len(terms)) + 0.38 * (number - (len(costs) - 1) / 2)
        bars = axes.barh(rows, values, 0.36, color=LAYOUT_COLOURS[name], label=name.title())
        axes.bar_label(bars, fmt="{:,.0f}", padding=3, size=8)
    axes.set_yticks(range(len(terms)), [term.title() for term in terms])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.locator_params(axis="x", nbins=5)
    axes.invert_yaxis()
    axes.margins(x=0.17)
    legend_below(figure)
    return figure


def draw_workload(findings: Findings) -> Figure | None:
    """Draw the trucks that each station of each layout sends in an interval, busiest first."""
    if (table := findings.tables.get("workload")) is None:
        return None
    figure, axes = new_chart(
        "Workload", "Stations, busiest first", f"Trucks sent a {findings.interval}"
    )
    for name, rows in table.groupby("layout", sort=False):
        calls = np.sort(rows["calls_a_month"])[::-1] / intervals_a_month(findings.interval)
        axes.plot(
            np.arange(len(calls)) + 1,
            calls,
            "o-",
            ms=3,
            color=LAYOUT_COLOURS[name],
            label=name.title(),
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def draw_monthly_demand(findings: Findings) -> Figure:
    """Draw the trucks sent in each training and held-out month, week or day."""
    monthly = findings.study_data.data.monthly.groupby("month").agg(
        {"demand": "sum", "held_out": "first"}
    )
    figure, axes = new_chart(f"Demand in each {findings.interval}", ylabel="Trucks sent")
    dates = pd.to_datetime(monthly.index)
    days = {"month": 31, "week": 7, "day": 1}[findings.interval]
    for held_out, label, colour in (
        (False, "Training", _PLAN_COLOUR),
        (True, "Held out", "#e69f00"),
    ):
        if (rows := (monthly["held_out"] == held_out).to_numpy()).any():
            draw_bars(axes, date2num(dates[rows]), monthly["demand"][rows], days, colour, label)
    axes.xaxis_date()
    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set_ylim(0, 1.18 * max(monthly["demand"].max(), 1))
    axes.legend(ncols=2, loc="upper left")
    return figure


def draw_demand_spread(findings: Findings) -> Figure:
    """Draw the range, mean and mean absolute deviation of each cell's training demand."""
    cells = findings.study_data.data.cells.sort_values("mean", ascending=False)
    figure, axes = new_chart(
        "How much a cell's demand varies",
        "Cells, busiest first",
        f"Trucks sent a {findings.interval}",
    )
    rank, mean = np.arange(len(cells)) + 1, cells["mean"]
    axes.fill_between(
        rank,
        cells["min"],
        cells["max"],
        color="#d5e5f0",
        lw=0,
        label=f"Quietest to busiest {findings.interval}",
    )
    low, high = (mean - cells["mad"]).clip(lower=0), mean + cells["mad"]
    axes.fill_between(
        rank, low, high, color="#7fb5d8", lw=0, label="Mean ± mean absolute deviation"
    )
    axes.plot(rank, mean, color=INK, lw=1.4, label="Mean")
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def draw_response_by_kind(findings: Findings) -> Figure | None:
    """Draw box plots of the recorded times for the eight commonest kinds of place.

    Times under 15 seconds or over 45 minutes are left out, and so are kinds with fewer than ten
    times.
    """
    incidents = findings.incidents
    column = "response_s" if incidents["response_s"].notna().any() else "travel_s"
    minutes = incidents[column].astype(float) / 60
    groups = minutes[minutes.between(0.25, 45)].groupby(incidents["kind"])
    kinds = groups.size().loc[lambda counts: counts >= 10].nlargest(8)
    if kinds.empty:
        return None
    time_words = "from alarm to arrival" if column == "response_s" else "of travel"
    figure = Figure(figsize=(5.6, 3.7), layout="constrained")  # to fit the user's own labels
    axes = figure.subplots()
    axes.set(title="Response by kind of place", xlabel=f"Minutes {time_words}")
    labels = [wrap_label(f"{kind} ({count:,})", 30) for kind, count in kinds.items()]
    tallest = max(label.count("\n") + 1 for label in labels)
    figure.set_figheight(max(figure.get_figheight(), 1 + 0.17 * tallest * len(labels)))
    axes.tick_params(axis="y", labelsize=8.5)
    axes.boxplot(
        [groups.get_group(kind) for kind in kinds.index],
        tick_labels=labels,
        orientation="horizontal",
        whis=(5, 95),
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": "#d5e5f0"},
        medianprops={"color": _PLAN_COLOUR, "lw": 2},
    )
    axes.invert_yaxis()
    axes.set_xlim(left=0)
    return figure


def draw_calibration(findings: Findings) -> Figure | None:
    """Draw the recorded times, held-out ones if there are any, against the predicted times."""
    if (table := findings.tables.get("arrival_times")) is None:
        return None
    figure, axes = new_chart(
        "Recorded against predicted times", "Predicted minutes", "Recorded minutes"
    )
    axis_limit = 1.15 * table[["observed", "in_use"]].quantile(0.98).max()
    axes.scatter(table["in_use"], table["observed"], s=5, alpha=0.25, color=_PLAN_COLOUR, lw=0)
    axes.plot([0, axis_limit], [0, axis_limit], color=INK, lw=1)
    axes.set(xlim=(0, axis_limit), ylim=(0, axis_limit))
    errors = findings.metrics.arrival_error_min or ()
    lines = [f"{_MODEL_NAMES[name]}: {60 * minutes:.0f} s" for name, minutes in errors]
    axes.text(
        0.98,
        0.03,
        "\n".join(["Median error", *lines]),
        transform=axes.transAxes,
        ha="right",
        size=9,
    )
    return figure


def draw_steps(findings: Findings) -> Figure | None:
    """Draw the gain and its likely range, against the number of changes allowed."""
    steps = [answer for answer in findings.advice.steps if answer.option]
    gains = {answer.question: findings.option_for(answer).summary for answer in steps}
    if not gains:
        return None
    # A step's name says what is counted and how many, as in moves_2.
    noun = next(iter(gains)).partition("_")[0]
    counts = [0, *(int(name.partition("_")[2]) for name in gains)]
    estimates = [(0, 0, 0), *((gain.change, gain.low, gain.high) for gain in gains.values())]
    change, low, high = 100 * np.array(estimates, dtype=float).T
    figure, axes = new_chart(
        f"What more {noun} gain", f"Most {noun} allowed", "Points more on time"
    )
    axes.fill_between(counts, low, high, color="#d5e5f0", lw=0)
    axes.plot(counts, change, "o-", color=_PLAN_COLOUR)
    axes.axhline(0, color=INK, lw=0.8)
    axes.set_xticks(counts)
    return figure


def draw_frontier(findings: Findings) -> Figure | None:
    """Draw the share on time against the yearly cost, for a budget that is to be spent."""
    budget = findings.advice.budget
    if budget is None or budget.cuts or len(budget.frontier) < 2:
        return None
    rows = [
        (result.cost_a_year, result.on_time, result.today, result.low, result.high)
        for result in (findings.option_for(point).summary for point in budget.frontier)
    ]
    cost, on_time, today, low, high = np.array(rows, dtype=float).T
    figure, axes = new_chart("What the money buys", "Cost a year", "Calls on time")
    axes.fill_between(cost, today + low, today + high, step="post", color="#d5e5f0", lw=0)
    axes.step(cost, on_time, "o-", where="post", color=_PLAN_COLOUR)
    axes.axhline(findings.target_share, color=INK, lw=0.8, ls="--", label="Target")
    axes.xaxis.set_major_formatter(lambda amount, _: money_text(amount, None))
    axes.locator_params("x", nbins=5)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return figure


def draw_timeline(findings: Findings) -> Figure | None:
    """Draw each coming year's share on time or mean time, with the plan and with nothing done."""
    outlook, replay = findings.outlook, findings.metrics.replay
    if outlook is None or not outlook.years:
        return None
    by_mean = findings.settings.judged_on == "mean"
    figure, axes = new_chart(
        "Year by year", "", "Mean seconds" if by_mean else "Calls on time", has_legend=True
    )
    years = sorted({replayed.year for replayed in outlook.years})
    for layout, label, colour in (
        ("nothing", "Doing nothing", _DO_NOTHING_COLOUR),
        ("plan", "The plan", _PLAN_COLOUR),
    ):
        responses = {
            (replayed.growth, replayed.year): getattr(replayed, layout)
            for replayed in outlook.years
        }
        measure = "mean_s" if by_mean else "on_time"
        values = np.array(
            [
                [getattr(responses.get((growth, year)), measure, None) for year in years]
                for growth in DEVELOPMENT_MULTIPLIER
            ],
            float,
        )
        if np.isfinite(values).any():
            axes.fill_between(years, values.min(0), values.max(0), color=colour, alpha=0.15, lw=0)
            axes.plot(years, values[1], "o-", ms=3, color=colour, label=label)
    target = replay.standard.first_s if by_mean else findings.target_share
    axes.axhline(target, color=INK, lw=1, ls=":", label="The standard")
    for phase in findings.plan.phases:
        axes.axvline(phase.year, color="#c3cad3", lw=0.8, zorder=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7, min_n_ticks=1))
    if not by_mean:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure)
    return figure


def draw_forecast(findings: Findings) -> Figure | None:
    """Draw the recorded calls of past years, and the forecast calls of the coming ones."""
    return forecast_chart(findings.forecast.summary) if findings.forecast else None


def forecast_chart(summary: ForecastSummary) -> Figure:
    """Draw a forecast's calls a year, after the recorded ones."""
    figure, axes = new_chart("Calls a year", has_legend=True)
    low, middle, high = (summary.calls(growth) for growth in DEVELOPMENT_MULTIPLIER)
    axes.plot(
        list(summary.past_calls),
        list(summary.past_calls.values()),
        "o-",
        ms=3,
        color=INK,
        label="Recorded",
    )
    axes.fill_between(summary.years, low, high, color=_PLAN_COLOUR, alpha=0.15, lw=0)
    axes.plot(summary.years, middle, "o-", ms=3, color=_PLAN_COLOUR, label="Forecast")
    if summary.developments:
        axes.plot(
            summary.years,
            summary.total.calls["middle"],
            "--",
            color=_PLAN_COLOUR,
            label="Less developments",
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_ylim(bottom=0)
    legend_below(figure)
    return figure


# Each entry is a figure's file name, the function that draws it, and its caption.
CHARTS = (
    ("coverage", draw_coverage, "Further up and to the left is better."),
    (
        "cost_by_term",
        draw_cost_by_term,
        "Overtime is travel past the standard; shortage is calls that the whole fleet cannot take.",
    ),
    (
        "workload",
        draw_workload,
        "Each incident, with all its trucks, is counted at its nearest staffed station.",
    ),
    ("monthly_demand", draw_monthly_demand, "The plan saw only the training records."),
    (
        "demand_spread",
        draw_demand_spread,
        "The plan guards against the worst demand that fits these figures.",
    ),
    (
        "response_by_kind",
        draw_response_by_kind,
        "From the records, with the number of each kind. Whiskers run from 5% to 95%.",
    ),
    (
        "calibration",
        draw_calibration,
        "Runs that the fit did not see, if any are held out. On the line is exact.",
    ),
)
FRONTIER_CHART = (
    "frontier",
    draw_frontier,
    "The best mix found for each yearly cost. The band is the likely range.",
)
STEPS_CHART = ("steps", draw_steps, "On the latest calls, with the likely range.")
OUTLOOK_CHARTS = (
    ("timeline", draw_timeline, "The bands run from low growth in calls to high."),
    ("forecast", draw_forecast, FORECAST_CAPTION),
)


def _today_table(findings: Findings, name: str) -> pd.DataFrame:
    """Return one of the tables made from the records alone, or an empty one if it is missing."""
    return findings.today_tables.tables.get(name, pd.DataFrame())


def draw_recorded_causes(findings: Findings) -> Figure | None:
    """Draw the share of the recorded calls that each cause made late."""
    if (table := _today_table(findings, "late_causes")).empty:
        return None
    figure, axes = new_chart("Why calls were late", "Share of all timed calls", left=2.15)
    bars = axes.barh(
        [wrap_label(cause) for cause in table["cause"]], table["share"], 0.6, color=_PLAN_COLOUR
    )
    axes.bar_label(bars, fmt="{:.1%}", padding=3, size=9)
    axes.xaxis.set(major_formatter=PercentFormatter(1), major_locator=MaxNLocator(4))
    axes.invert_yaxis()
    axes.margins(x=0.2)
    return figure


def draw_months(findings: Findings) -> Figure | None:
    """Draw the recorded 90th percentile of each part of the first unit's response, by month."""
    table = _today_table(findings, "months").tail(_MOST_MONTHS)
    return trend_chart(table.set_axis(pd.PeriodIndex(table.get("month", []), freq="M")))


def trend_chart(table: pd.DataFrame) -> Figure | None:
    """Draw the 90th percentile of each part, from `response_figures` by month or by day."""
    if len(table) < 3:
        return None
    title = "Day by day" if table.index.freqstr == "D" else "Month by month"
    figure, axes = new_chart(title, "", "Nine emergencies in ten within, seconds", has_legend=True)
    table = table.reindex(pd.period_range(table.index[0], table.index[-1]))  # to show gaps
    for part, colour in zip(PARTS, CATEGORICAL, strict=False):
        if table[f"{part}_calls"].any():
            seconds = table[f"{part}_p90_s"]
            axes.plot(table.index.to_timestamp(), seconds, color=colour, label=PART_NAMES[part])
    locator = AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set_ylim(bottom=0)
    legend_below(figure)
    return figure


def draw_units_by_hour(findings: Findings) -> Figure | None:
    """Draw the units that are needed in each hour of the week."""
    return hours_chart(findings.today_tables.tables.get("units_by_hour"))


def hours_chart(table: pd.DataFrame | None) -> Figure | None:
    """Draw the units that are busy, on duty and needed through the week, for a few types."""
    if table is None:
        return None
    types = list(table.groupby("type", sort=False))[:_MOST_TYPES]
    figure = Figure(figsize=(5.6, 1.2 + 2.1 * len(types)), layout="constrained")
    for axes, (name, rows) in zip(
        figure.subplots(len(types), squeeze=False)[:, 0], types, strict=True
    ):
        axes.stairs(rows["on_duty"], fill=True, color="#d9dee4", label="On duty")
        axes.stairs(rows["needed"], baseline=None, color=_DISAGREES_COLOUR, lw=1.5, label="Needed")
        axes.plot(
            np.arange(WEEK_HOURS) + 0.5, rows["busy"], color=_PLAN_COLOUR, label="Busy on average"
        )
        axes.set(title=f"Units of type {name}", xlim=(0, WEEK_HOURS))
        axes.set_xticks(range(0, WEEK_HOURS, 24), DAY_NAMES, ha="left")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_by_hour(findings: Findings, column: str, title: str, label: str) -> Figure | None:
    """Draw one column of the recorded table `by_hour` as bars."""
    if column not in (table := _today_table(findings, "by_hour")):
        return None
    figure, axes = new_chart(title, "Hour of the day", label)
    draw_bars(axes, table["hour"] + 0.5, table[column], 0.85, _PLAN_COLOUR)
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
    checks = [check for check in validation.by_station if check.verdict != "not checked"]
    if not checks:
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
    colours = [
        _DISAGREES_COLOUR if check.verdict == "disagrees" else _PLAN_COLOUR for check in checks
    ]
    axes.scatter(replayed, recorded, 12 + 110 * calls / calls.max(), colours, alpha=0.7, lw=0)
    limits = 0.9 * np.nanmin([replayed, recorded]), 1.05 * np.nanmax([replayed, recorded])
    axes.plot(limits, limits, color=INK, lw=1)
    axes.set(xlim=limits, ylim=limits)
    return figure


def draw_check_by_hour(findings: Findings) -> Figure | None:
    """Draw the recorded and replayed median and 90th percentile in each hour of the day."""
    validation, replay = findings.metrics.validation, findings.metrics.replay
    checks = [check for check in validation.by_hour if check.verdict != "not checked"]
    if not checks:
        return None
    figure, axes = new_chart(
        "Record and replay, by hour", "Hour of the day", f"Seconds {clock_words(replay.standard)}"
    )
    hours = [int(check.name[:2]) for check in checks]
    for key, words, colour in (
        ("p90_s", "90% within", "#e69f00"),
        ("median_s", "Median", _PLAN_COLOUR),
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
    if table is None:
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
    ("units_by_hour", draw_units_by_hour, HOURS_CAPTION),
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
