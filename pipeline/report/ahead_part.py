"""What the report says of the years ahead."""

from dataclasses import dataclass

import numpy as np

from pipeline.advice import outlook_wording as words
from pipeline.advice.coming_years import stations_in
from pipeline.advice.records import YearAhead
from pipeline.evaluation.changes import pair_changes
from pipeline.forecast.records import forecast_sentences
from pipeline.report.answer import change_words
from pipeline.report.findings import Findings


@dataclass(frozen=True)
class Milestone:
    """A year in which a phase or a development begins, or the last of all."""

    year: int
    events: list[str]
    spent: float | None
    calls: float
    replayed: YearAhead | None


@dataclass(frozen=True)
class AheadPart:
    """`first_step` and `gain` are blank with no phases."""

    standard: str
    first_step: str
    gain: str
    forecast: list[str]
    timeline: list[Milestone]


def meets(findings: Findings) -> words.Meets:
    """The study's own standard."""
    limit_s = findings.metrics.replay.standard.first_s if findings.metrics.replay else np.inf
    return words.meets_standard(findings.settings.judged_on, findings.model.target_share, limit_s)


def ahead_part(findings: Findings) -> AheadPart | None:
    """None unless the study looks ahead."""
    forecast, outlook, replay = findings.forecast, findings.outlook, findings.metrics.replay
    if forecast is None or outlook is None:
        return None
    summary, schedules, plan = forecast.summary, outlook.schedules, findings.plan
    steps, timeline, before = {step.year: step for step in plan.phases}, [], findings.today
    replayed = {own.year: own for own in outlook.years if own.growth == "middle"}
    for year, calls in zip(summary.years, summary.calls(), strict=True):
        layout = stations_in(plan, findings.today, year)
        events = [
            change_words(findings, own) for own in pair_changes(findings.sites, before, layout)
        ]
        events += ["Build nothing, and save the budget"] * (year in steps and not events)
        events += [
            f"{own.name} adds {own.calls_a_month:,.{int(own.calls_a_month < 10)}f} calls a month"
            for own in summary.developments
            if max(own.year, summary.years[0]) == year
        ]
        if events or year in (summary.years[0], summary.years[-1]):
            spent = steps[year].spent if year in steps else None
            timeline.append(Milestone(year, events, spent, calls, replayed.get(year)))
        before = layout
    today = replay.today.first if replay and replay.today else None
    return AheadPart(
        standard=words.standard_sentence(outlook, meets(findings), today),
        first_step=words.first_step_sentence(schedules, findings.sites["name"])
        if schedules
        else "",
        gain=words.gain_sentence(schedules, plan.minimises) if schedules else "",
        forecast=forecast_sentences(summary),
        timeline=timeline,
    )
