"""Prepare the text and tables that follow the report's first page, and its cautions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.advice.outlook import (
    StandardTest,
    first_step_sentence,
    meets_standard,
    schedule_gain_sentence,
    standard_sentence,
)
from pipeline.advice.records import YearAhead
from pipeline.advice.wording import worth_text
from pipeline.evaluation.layouts import StationChange, pair_changes
from pipeline.evaluation.wording import (
    Row,
    comparison_row,
    comparison_rows,
    empty_station_notes,
    format_change,
    format_value,
)
from pipeline.forecast.records import forecast_sentences
from pipeline.network.candidates import sparse_road_note
from pipeline.replay.metrics import Check, StudyMetrics
from pipeline.replay.standards.wording import clock_words
from pipeline.replay.wording import (
    aid_sentence,
    check_sentence,
    lateness_sentence,
    past_change_sentence,
    replay_rows,
    replay_warnings,
    workload_rows,
)
from pipeline.report.findings import Findings
from pipeline.scenarios.conversion import trucks_in
from pipeline.scenarios.output import StoredResult
from pipeline.scenarios.wording import (
    NOTICEABLE_CHANGE,
    area_sentences,
    calls_text,
    gain_sentence,
    value_sentences,
)
from pipeline.study.summary import intervals_a_month

_MAX_NUMBERED_AREAS = 7  # of those that lose, and again of those that gain


def change_words(findings: Findings, change: StationChange) -> str:
    """Describe a change of station in words, such as "Move Ash to Birch"."""
    opened, closed = (findings.sites["name"].get(site) for site in change)
    if opened is None or closed is None:
        return f"Close {closed}" if opened is None else f"Open a station at {opened}"
    return f"Move {closed} to {opened}"


def travel_rows(findings: Findings) -> list[Row]:
    """Return the rows that compare today with the plan by travel alone, and by cost."""
    standard = findings.model.response_standard_min
    return comparison_rows(findings.metrics, standard)


def headline_cautions(findings: Findings) -> list[str]:
    """Return the first page's cautions: that the city is simulated, or nothing was held out."""
    notes = []
    if findings.simulated:
        notes.append("This city is simulated. No street, station or fire in this report is real.")
    replay = findings.metrics.replay
    if not findings.metrics.held_out.months or (replay and not replay.held_out):
        noun = "planned call" if findings.metrics.held_out.months else findings.interval
        notes.append(
            f"No {noun} was held out, so the plan is judged on the records it was "
            "made from, which flatters it."
        )
    return notes


def data_cautions(findings: Findings) -> list[str]:
    """Return a sentence for each fault in the data that could change the advice."""
    inputs = findings.summaries.study.inputs.items()
    notes = [f"In the {key} file, {fault}." for key, summary in inputs for fault in summary.faults]
    notes += filter(None, [findings.study_data.data.stranded_note()])
    changed = np.union1d(
        *(np.setxor1d(findings.today, layout) for layout in (findings.planned, findings.advised))
    )
    if sparse_note := sparse_road_note(findings.sites.loc[changed]):
        notes.append(f"Some of the changes are in doubt. {sparse_note}")
    return notes


def plan_cautions(findings: Findings) -> list[str]:
    """Return cautions about the plan, such as a gain within noise or an unfinished solve."""
    notes = []
    if findings.changes and len(findings.today):
        main_rows = replay_rows(findings.metrics.replay)[:1] if findings.metrics.replay else []
        main_rows += [
            row for row in travel_rows(findings) if row.key in ("within_standard", "mean_min")
        ]
        for verdict, words in (
            (
                "within noise",
                "The change is within noise, and may be no gain at all, for",
            ),
            ("worse", "The plan is worse than today on"),
            (
                "not tested",
                "There are too few held-out records to tell gain from noise for",
            ),
        ):
            if measures := [
                f"“{row.label.lower()}”" for row in main_rows if row.verdict == verdict
            ]:
                notes.append(f"{words} {' and '.join(measures)}.")
    notes += empty_station_notes(findings.metrics, findings.model.response_standard_min)
    if (
        findings.model.objective_spec.is_cost
        and findings.metrics.today
        and not findings.metrics.today.cost
    ):
        notes.append(
            "Today's stations cannot meet the model's constraints, so they have no cost to compare."
        )
    if findings.plan.status != "optimal":
        notes.append(
            f"The solver stopped early: a plan up to {findings.plan.gap:.2%} better may exist."
        )
    return notes


@dataclass(frozen=True)
class ChangeRow:
    """One of the plan's changes, with its effects. An effect is None if it was not measured.

    Attributes:
        closed: The name of the station that closes, if any.
        opened: The name of the site that opens, if any.
        trucks: The number of trucks at the site that opens.
        km: The distance between the two.
        within: The effect of this change alone on the share within the standard, as text.
        mean: Its effect on the mean travel time, as text.
        worth: The calls a year on time that it adds to the rest of the plan, as text.
    """

    closed: str | None
    opened: str | None
    trucks: int | None
    km: float | None = None
    within: str | None = None
    mean: str | None = None
    worth: str | None = None


def change_rows(findings: Findings) -> list[ChangeRow]:
    """Return a row for each of the plan's changes, in the order of their numbers on the map."""
    effects, names = findings.tables.get("changes"), findings.sites["name"]
    trucks = findings.plan.stations.set_index("site_id")["trucks"]
    worths = (
        {
            (change.opened, change.closed): worth_text(change.worth)
            for change in findings.choices.changes
        }
        if findings.choices
        else {}
    )
    rows = []
    for number, (opened, closed) in enumerate(findings.changes):
        row = ChangeRow(
            closed=None if closed is None else names[closed],
            opened=None if opened is None else names[opened],
            trucks=None if opened is None else trucks[opened],
            worth=worths.get((opened, closed)),
        )
        if effects is not None:
            effect = effects.iloc[number]
            row = replace(
                row,
                km=effect["distance_m"] / 1000,
                within=format_change(effect["within_standard"], "share"),
                mean=format_change(effect["mean_min"], "minutes"),
            )
        rows.append(row)
    return rows


def station_table(findings: Findings) -> pd.DataFrame:
    """Return the rows of stations.csv: the stations that the plan opens, closes and keeps.

    Args:
        findings: The study's results.

    Returns:
        A row for each station, in that order, with site_id, name, change, trucks, calls_a_month,
        and longitude and latitude in WGS84. Advice on units adds units_best_found, unless it is for
        today's stations. A phased plan adds the year of each change.
    """
    sites = findings.sites.loc[np.union1d(findings.today, findings.planned)]
    trucks = sites["site_id"].map(findings.plan.stations.set_index("site_id")["trucks"])
    calls = findings.plan.assignment.groupby("site_id")["calls"].sum() * intervals_a_month(
        findings.interval
    )
    wgs84 = sites.geometry.to_crs(4326)
    table = pd.DataFrame(
        {
            "site_id": sites["site_id"],
            "name": sites["name"],
            "change": np.select([trucks.isna(), sites["existing"]], ["close", "keep"], "open"),
            "trucks": trucks.fillna(0).astype(int),
            "calls_a_month": sites["site_id"].map(calls).fillna(0).astype(float).round(2),
            "longitude": wgs84.x.round(6),
            "latitude": wgs84.y.round(6),
        }
    )
    staffing = findings.tables.get("staffing")
    if staffing is not None and findings.staffing and findings.staffing.stations != "today":
        # A station of the plan that the advice on units did not staff is left blank.
        units = table["site_id"].map(staffing.groupby("site_id")["best_found"].sum())
        is_staffed = table["site_id"].isin(findings.advised) | (table["change"] == "close")
        is_staffed |= findings.staffing.stations == "plan"
        table["units_best_found"] = units.mask(units.isna() & is_staffed, 0).astype("Int64")
    if phases := findings.plan.phases:
        years = {site: phase.year for phase in phases for site in (*phase.opens, *phase.closes)}
        table["year"] = table["site_id"].map(years).astype("Int64")
    order = table["change"].map({"open": 0, "close": 1, "keep": 2})
    return table.iloc[np.argsort(order.to_numpy(), kind="stable")]


@dataclass(frozen=True)
class ReplaySection:
    """The text and tables that the report takes from the replay.

    Attributes:
        warnings: What the reader must know before relying on the advice.
        check: A sentence on whether the replay matches the records.
        clock: Words that say from which moment response times are counted.
        rows: The response times and workload, today and under the plan.
        lateness: A sentence on why calls are late.
        overall_checks: The checks of the first unit, the second and the full force, on all calls.
        grouped_checks: The checks by "station", "hour" and "type of unit", where there are any.
        area_checks: The checks by distance from a station, and where the plan builds.
        past_changes: A sentence for each past change that the model was tested on.
        aid: A sentence on aid given and received, or no text.
    """

    warnings: list[str]
    check: str
    clock: str
    rows: list[Row]
    lateness: str
    overall_checks: list[Check]
    grouped_checks: dict[str, list[Check]]
    area_checks: list[Check]
    past_changes: list[str]
    aid: str


def replay_section(metrics: StudyMetrics) -> ReplaySection | None:
    """Return the replay's text and tables, or None if the plan was not replayed."""
    replay, validation = metrics.replay, metrics.validation
    if replay is None or validation is None:
        return None
    grouped = {
        "station": validation.by_station,
        "hour": validation.by_hour,
        "type of unit": validation.by_unit_type,
    }
    return ReplaySection(
        warnings=replay_warnings(validation, replay),
        check=check_sentence(validation, replay),
        clock=clock_words(replay.standard),
        rows=replay_rows(replay) + workload_rows(replay),
        lateness=lateness_sentence(replay),
        overall_checks=list(filter(None, [validation.first, validation.second, validation.force])),
        grouped_checks={name: checks for name, checks in grouped.items() if checks},
        area_checks=list(filter(None, [*validation.by_distance, validation.where_plan_builds])),
        past_changes=[past_change_sentence(c, replay.standard) for c in validation.past_changes],
        aid=aid_sentence(replay),
    )


@dataclass(frozen=True)
class Milestone:
    """A row of the timeline: a year in which something happens, or the first or last year.

    Attributes:
        year: The calendar year.
        events: The station changes and new developments of that year, in words.
        spent: What that year's phase spends in the model's money, or None if it has no phase.
        calls: The forecast calls of that year, under middle growth.
        replayed: That year's replay under middle growth, if there is one.
    """

    year: int
    events: list[str]
    spent: float | None
    calls: float
    replayed: YearAhead | None


@dataclass(frozen=True)
class OutlookSection:
    """The text and the timeline of the section "The years ahead".

    Attributes:
        standard: A sentence on whether the standard is met in the coming years.
        first_step: A sentence on the first phase. It is empty if the plan has no phases.
        gain: A sentence on what the schedule gains. It is empty if the plan has no phases.
        forecast: Sentences that give the forecast and say how far to trust it.
        timeline: The years in which something happens.
    """

    standard: str
    first_step: str
    gain: str
    forecast: list[str]
    timeline: list[Milestone]


def _standard_test(findings: Findings) -> StandardTest:
    """Return the function that says whether response times meet the study's standard."""
    limit_s = findings.metrics.replay.standard.first_s if findings.metrics.replay else np.inf
    return meets_standard(findings.settings.judged_on, findings.target_share, limit_s)


def outlook_section(findings: Findings) -> OutlookSection | None:
    """Return the content of "The years ahead", or None unless the study looks ahead."""
    forecast, outlook, replay = findings.forecast, findings.outlook, findings.metrics.replay
    if forecast is None or outlook is None:
        return None
    summary, schedules, plan = forecast.summary, outlook.schedules, findings.plan
    phases, timeline, before = {phase.year: phase for phase in plan.phases}, [], findings.today
    replayed = {result.year: result for result in outlook.years if result.growth == "middle"}
    for year, calls in zip(summary.years, summary.calls(), strict=True):
        layout = np.array(list(trucks_in(plan, findings.today, year)), dtype=int)
        changes = pair_changes(findings.sites, before, layout)
        events = [change_words(findings, change) for change in changes]
        if year in phases and not events:
            events.append("Build nothing, and save the budget")
        for development in summary.developments:
            if max(development.year, summary.years[0]) == year:
                added = development.calls_a_month
                decimals = 1 if added < 10 else 0
                events.append(f"{development.name} adds {added:,.{decimals}f} calls a month")
        if events or year in (summary.years[0], summary.years[-1]):
            spent = phases[year].spent if year in phases else None
            timeline.append(Milestone(year, events, spent, calls, replayed.get(year)))
        before = layout
    today = replay.today.first if replay and replay.today else None
    return OutlookSection(
        standard=standard_sentence(outlook, _standard_test(findings), today),
        first_step=first_step_sentence(schedules, findings.sites["name"]) if schedules else "",
        gain=schedule_gain_sentence(schedules, plan.minimises) if schedules else "",
        forecast=forecast_sentences(summary),
        timeline=timeline,
    )


@dataclass(frozen=True)
class AreaChanges:
    """The gain or loss of each area in the replay.

    Attributes:
        area_kind: What an area is: "district" or "station area".
        is_recommended: Whether the change is the recommended one. Where the advice is to change
            nothing, it is the plan's.
        table: The scenario's `by_district`, with a `number` above 0 for the rows on the map.
    """

    area_kind: str
    is_recommended: bool
    table: pd.DataFrame


def area_changes(findings: Findings) -> AreaChanges | None:
    """Return each area's gain or loss, or None if nothing changes or nothing was replayed."""
    is_recommended = findings.advises_a_change
    result = findings.advised_result if is_recommended else findings.plan_result
    if result is None or not result.summary.changes or result.summary.change is None:
        return None
    rank, change = np.arange(len(result.districts)), result.districts["change"]
    marked = (change <= -NOTICEABLE_CHANGE) & (rank < _MAX_NUMBERED_AREAS)
    marked |= (change >= NOTICEABLE_CHANGE) & (rank[::-1] < _MAX_NUMBERED_AREAS)
    table = result.districts.assign(number=marked.cumsum().where(marked, 0))
    return AreaChanges(result.summary.area, is_recommended, table)


@dataclass(frozen=True)
class ScenarioRow:
    """The result of one of the user's scenarios, as text.

    Attributes:
        name: The scenario's name.
        today: Today's share on time.
        on_time: The scenario's share on time.
        change: The difference, in percentage points.
        interval: The 95% interval of the difference.
        verdict: A word on the difference, such as "better" or "within noise".
        calls: The calls a year that are gained on time.
        changes: Each of the scenario's changes in words.
        sentences: Sentences on the overall gain, and on the areas that gain and lose.
        notes: Cautions about the result.
    """

    name: str
    today: str
    on_time: str
    change: str
    interval: str
    verdict: str
    calls: str
    changes: list[str]
    sentences: list[str]
    notes: list[str]


def scenario_row(result: StoredResult) -> ScenarioRow:
    """Return a scenario's figures, its changes and the areas that they affect, as text."""
    summary = result.summary
    row, gained = (
        comparison_row("", "", "share", {}, summary.difference),
        summary.calls_gained_a_year,
    )
    return ScenarioRow(
        name=summary.name,
        today=format_value(summary.today, "share"),
        on_time=format_value(summary.on_time, "share"),
        change=row.change,
        interval=row.interval,
        verdict=row.verdict,
        calls="" if gained is None else calls_text(gained),
        changes=summary.changes,
        sentences=[
            gain_sentence(summary),
            *value_sentences(summary),
            *area_sentences(result.districts),
        ],
        notes=summary.notes,
    )
