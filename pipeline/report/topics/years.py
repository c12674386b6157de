"""Word the years ahead, for a study that plans for a forecast."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pipeline.advice.records import Outlook, Schedules, change_words
from pipeline.demand.forecast import (
    DEVELOPMENT_MULTIPLIER,
    Forecast,
    ForecastSummary,
    GrowthScenario,
    forecast_sentences,
)
from pipeline.messages import sentences
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.plan import trucks_in
from pipeline.model.settings import OBJECTIVES
from pipeline.replay.metrics import Response
from pipeline.report.content import (
    Block,
    Column,
    Columns,
    Figures,
    Paragraph,
    Picture,
    Row,
    Section,
    Table,
)
from pipeline.report.findings import Findings
from pipeline.report.topics.words import count, share

StandardTest = Callable[[Response], bool]


def years_in_brief(findings: Findings) -> Section:
    """Return whether the standard is met in the coming years, and whether the first step holds."""
    if (outlook := findings.outlook) is None:
        return Section("", [])
    replay = findings.metrics.replay
    meets = meets_standard(
        findings.settings.judged_on, findings.target_share, replay.standard.first_s
    )
    text = standard_sentence(outlook, meets, replay.today.first if replay.today else None)
    if outlook.schedules:
        text = sentences(text, first_step_sentence(outlook.schedules, findings.sites["name"]))
    return Section("The years ahead", [Paragraph(text)])


def years_section(findings: Findings, pictures: dict[str, Picture]) -> Section:
    """Return the forecast, and what happens in which year."""
    if findings.forecast is None or findings.outlook is None:
        return Section("", [])
    summary = findings.forecast.summary
    method = (
        "The forecast counts calls whether or not the standard times them. Each year is tested on "
        "the latest calls, scaled to the forecast. Roads and habits stay "
        "as they are today, and each added station gets one unit."
    )
    return Section(
        "The years ahead",
        [
            *forecast_blocks(findings.forecast, Figures.of(pictures, "forecast", "growth")),
            Figures.of(pictures, "timeline"),
            _timeline(findings, summary, findings.outlook),
            Paragraph(method, "note"),
        ],
        "ahead",
    )


def forecast_blocks(forecast: Forecast, figures: Figures) -> list[Block]:
    """Return the forecast in words, with its chart and any map of where it grows."""
    alike = "The records do not show that any area grows faster than the rest."
    if forecast.summary.drift_score is None:
        alike = "Under four years of records cannot show which areas grow faster."
    words = sentences(
        *forecast_sentences(forecast.summary), "" if forecast.differs_by_area else alike
    )
    return [Paragraph(words), figures]


def _timeline(findings: Findings, summary: ForecastSummary, outlook: Outlook) -> Table:
    """Return a row for the first and last year, and for each in which something happens."""
    plan, currency, before, rows = findings.plan, findings.costs.currency, findings.today, []
    phases = {phase.year: phase for phase in plan.phases}
    replays = {result.year: result for result in outlook.years if result.growth == "middle"}
    for year, calls in zip(summary.years, summary.calls(), strict=True):
        layout = np.array(list(trucks_in(plan, findings.today, year)), dtype=int)
        changes = pair_changes(findings.sites, before, layout)
        events = [change_words(change, findings.sites["name"]) for change in changes]
        if year in phases and not events:
            events.append("Build nothing, and save the budget")
        for development in summary.developments:
            if max(development.year, summary.years[0]) == year:
                added = development.calls_a_month
                decimals = 1 if added < 10 else 0
                events.append(f"{development.name} adds {added:,.{decimals}f} calls a month")
        if events or year in (summary.years[0], summary.years[-1]):
            replay = replays.get(year)
            cells = [
                str(year),
                " ".join(f"{event}." for event in events),
                f"{phases[year].spent:,.10g} {currency}" if currency and year in phases else "",
                count(calls),
                share(replay.nothing.on_time if replay and replay.nothing else None),
                share(replay.plan.on_time if replay else None),
            ]
            rows.append(Row(cells))
        before = layout
    columns: Columns = [
        *("Year", Column("What happens", is_text=True)),
        *(Column(head, is_minor=True) for head in ("Spent", "Calls")),
        *("On time if nothing is done", "On time with the plan"),
    ]
    return Table.of("The plan, year by year", columns, rows)


def meets_standard(judged_on: str, target_share: float, limit_s: float) -> StandardTest:
    """Return a test of whether a response meets the standard.

    Args:
        judged_on: "mean" to test the mean time, or "share" to test the share on time.
        target_share: The least share of calls that must be on time.
        limit_s: The longest mean time, in seconds.
    """
    if judged_on == "mean":
        return lambda response: response.mean_s is not None and response.mean_s <= limit_s
    return lambda response: (response.on_time or 0) >= target_share


def _first_short_year(outlook: Outlook, growth: GrowthScenario, meets: StandardTest) -> int | None:
    """Return the year from which doing nothing stays below the standard, if there is one."""
    year = None
    for result in reversed([result for result in outlook.years if result.growth == growth]):
        if result.nothing is None or meets(result.nothing):
            break
        year = result.year
    return year


def standard_sentence(outlook: Outlook, meets: StandardTest, today: Response | None) -> str:
    """Say when doing nothing falls below the standard, and in which years the plan meets it.

    Args:
        outlook: The replays of the coming years. With none, the text is empty.
        meets: The test from `meets_standard`.
        today: The first unit's response today, or None if the city has no stations.
    """
    if not outlook.years:
        return ""
    results = [result for result in outlook.years if result.growth == "middle"]
    last = results[-1].year
    short_years = [result.year for result in results if not meets(result.plan)]
    plan = "The plan meets it in every year."
    if short_years:
        years = f"from {short_years[0]} to {short_years[-1]}"
        if len(short_years) == 1 or len(short_years) <= short_years[-1] - short_years[0]:
            years = f"in {', '.join(map(str, short_years))}"
        again = f", and meets it from {short_years[-1] + 1}" if short_years[-1] < last else ""
        plan = f"The plan falls short of it {years}{again}."
    if today is None:
        return plan.replace(" it ", " the standard ")
    low, middle, high = (
        _first_short_year(outlook, growth, meets) for growth in DEVELOPMENT_MULTIPLIER
    )
    if middle is None:
        risk = f", though not from {high} with high growth" if high else ""
        return f"Doing nothing still meets the standard in {last}{risk}. {plan}"
    if not meets(today) and middle == results[0].year:
        return f"Doing nothing is below the standard already, and stays so to {last}. {plan}"
    by_growth = (
        f" ({high or f'not by {last}'} with high growth, {low or f'not by {last}'} with low)"
    )
    by_growth = ", whatever the growth" if low == middle == high else by_growth
    return f"Doing nothing falls below the standard in {middle}{by_growth}. {plan}"


def first_step_sentence(schedules: Schedules, names: pd.Series) -> str:
    """Say whether the plan's first phase is right under low, middle and high growth.

    Args:
        schedules: The trials of that phase under each growth.
        names: The sites' names, indexed by site id.
    """
    doubts = [
        f"With {trial.growth} growth it would be better to open "
        f"{' and '.join(names[trial.best_first]) or 'nothing'} first."
        for trial in schedules.trials
        if not trial.holds
    ]
    tried = [trial.growth for trial in schedules.trials]
    doubts += [
        f"With {growth} growth no schedule was found."
        for growth in DEVELOPMENT_MULTIPLIER
        if growth not in tried
    ]
    return " ".join(doubts) or "The first step is right under low, middle and high growth."


def schedule_gain_sentence(schedules: Schedules, objective: str) -> str:
    """Say how the plan compares with doing nothing and with the greedy schedule.

    Args:
        schedules: The value of each schedule.
        objective: The name of the objective that the values are in.

    Returns:
        The sentence, or "" if neither of the other two has a value to compare with.
    """
    baselines = {
        "doing nothing": schedules.nothing,
        "the best next station each time": schedules.greedy,
    }
    gains = []
    for words, value in baselines.items():
        if value:
            share = 1 - schedules.planned / value
            than = f"{abs(share):.1%} {'lower' if share > 0 else 'higher'} than"
            gains.append(f"{than if abs(share) >= 0.0005 else 'the same as'} with {words}")
    quantity = OBJECTIVES[objective].quantity
    subject = f"{quantity} {'are' if quantity.endswith('s') else 'is'}"
    return f"Over all the years, the plan's {subject} {', and '.join(gains)}." if gains else ""
