"""Make the tables of today's service that the records can fill, and say what the others need."""

from dataclasses import dataclass

import pandas as pd

from pipeline.messages import listed
from pipeline.replay.standards.emergencies import emergency_sentence
from pipeline.replay.standards.presets import medical_types
from pipeline.replay.standards.standard import Standard
from pipeline.replay.standards.wording import on_time_sentence
from pipeline.stored import Stored
from pipeline.today.late_causes import late_causes
from pipeline.today.recorded_runs import FULL_FORCE, PARTS, RecordedRuns
from pipeline.today.response_times import (
    NOT_GIVEN,
    accreditation_table,
    left_out_table,
    standards_table,
)
from pipeline.today.trend import months_table, trend_sentence, trend_table
from pipeline.today.workload import WorkloadSpan, workload_by_hour, workload_by_unit

TEXT_COLUMNS = [
    "group",
    "arrival",
    "cause",
    "kind",
    "unit",
    "type",
    "station",
    "standard",
    "district",
    "meaning",
    "month",
    "before",
    "latest",
]
_WHERE = "in inputs.incidents"  # where the user names a missing column
_WIDE_BOUNDS = 0.25  # of the calls, which are then borderline
_COLUMN_FOR_PART = {"processing": "`dispatch`", "turnout": "`en_route`", "travel": "`en_route`"}


class TodaySummary(Stored):
    """The content of today/summary.json.

    Attributes:
        calls: The number of calls in the study area, whether or not they are planned for.
        first_day: The date of the first of them, as YYYY-MM-DD.
        last_day: The date of the last.
        workload_from: The date from which the workload is measured.
        standard: What counts as on time.
        lacking: A line for each incomplete table, on what it lacks and which column would supply
            it.
        calls_counted: Sentences on which calls and times the tables of response count.
        trend: A sentence on the latest period against the one before, or no text.
        cautions: What a reader must know of the standard.
    """

    calls: int
    first_day: str
    last_day: str
    workload_from: str
    standard: Standard
    lacking: dict[str, str]
    calls_counted: list[str] = []  # noqa: RUF012 - pydantic copies defaults
    trend: str = ""
    cautions: list[str] = []  # noqa: RUF012


@dataclass(frozen=True)
class TodayTables:
    """Today's service as the records show it.

    Attributes:
        summary: What the tables cover, and what they lack.
        tables: The tables, by the stem of their file names. One that cannot be filled is absent.
    """

    summary: TodaySummary
    tables: dict[str, pd.DataFrame]


def today_tables(runs: RecordedRuns, span: WorkloadSpan) -> TodayTables:
    """Make every table that the records can fill.

    Args:
        runs: The records. Response times are measured over all their days.
        span: The days over which the workload is measured.

    Returns:
        The tables standards, accreditation, left_out, months, trend, late_causes, by_hour, units
        and calls, or as many as can be made, with their summary.
    """
    calls = runs.calls[runs.calls["inside"]]
    kinds = [calls["time"].dt.year.rename("year"), calls["call_type"].replace("", NOT_GIVEN)]
    has_times = any(map(len, runs.arrivals.values()))
    possible = {
        "standards": standards_table(runs),
        "accreditation": accreditation_table(runs) if has_times else None,
        "left_out": left_out_table(runs) if has_times else None,
        "months": months_table(runs) if len(runs.first) else None,
        "trend": trend_table(runs),
        "late_causes": late_causes(runs),
        "by_hour": workload_by_hour(runs, span),
        "units": workload_by_unit(runs, span),
        "calls": calls.groupby(kinds)
        .size()
        .rename_axis(["year", "kind"])
        .reset_index(name="calls"),
    }
    tables = {name: table for name, table in possible.items() if table is not None}
    summary = TodaySummary(
        calls=len(calls),
        first_day=f"{calls['time'].min():%Y-%m-%d}",
        last_day=f"{calls['time'].max():%Y-%m-%d}",
        workload_from=f"{span.start:%Y-%m-%d}",
        standard=runs.standard,
        lacking=_notes_on_missing_columns(tables),
        calls_counted=_calls_counted(runs, tables.get("left_out")),
        trend=trend_sentence(tables["trend"]) if "trend" in tables else "",
        cautions=[*whole_minute_cautions(tables["standards"]), *_cautions(runs)],
    )
    return TodayTables(summary, tables)


def whole_minute_cautions(standards: pd.DataFrame) -> list[str]:
    """Say what records in whole minutes cannot judge. For any others there is nothing to say."""
    if "at_least" not in standards:
        return []
    cautions = [
        "The records give times in whole minutes, so a call within a minute of its limit may have "
        "been on time or late. Each counts by its chance, and every share and percentile is an "
        "estimate. An export with seconds would settle them."
    ]
    for row in standards[standards["district"].isna()].dropna(subset="at_least").itertuples():
        bounds = f"between {row.at_least:.1%} and {row.at_most:.1%} of calls were on time"
        if row.at_least < row.target <= row.at_most:
            cautions.append(
                f"The records cannot judge whether '{row.standard}' is met: {bounds}, and the "
                f"target is {row.target:.0%}."
            )
        elif row.at_most - row.at_least > _WIDE_BOUNDS:
            cautions.append(f"For '{row.standard}', the records show only that {bounds}.")
    return cautions


def _cautions(runs: RecordedRuns) -> list[str]:
    """Return what was assumed in reading the standards, and which calls they leave out."""
    standard, calls = runs.standard, runs.calls
    cautions, counted = list(standard.notes), calls["followed"] & calls["emergency"]
    if unjudged := int((counted & (runs.standards.criterion_of["first"] < 0)).sum()):
        cautions.append(
            f"No standard for a first unit fits {unjudged:,} of the {counted.sum():,} emergencies, "
            "so the share on time leaves those out."
        )
    if unzoned := int((counted & (runs.standards.zone == "")).sum()):
        cautions.append(
            f"The zones leave out {unzoned:,} of the {counted.sum():,} emergencies. Those count "
            "towards no zone's standard."
        )
    has_medical = bool(medical_types(set(calls.loc[counted, "call_type"])))
    if not standard.is_own and has_medical and standard.clock != "travel":
        cautions.append(
            "Medical calls have the same time limit as fires here. NFPA 1710 allows "
            "them less for turnout, and `standards: nfpa_1710` judges them so."
        )
    return cautions


def _notes_on_missing_columns(tables: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Return a line for each absent or incomplete table, naming the columns that it needs."""
    lacking = {}
    if (table := tables.get("accreditation")) is None:
        lacking["accreditation"] = (
            f"Response times, and why calls are late, need a column `arrival` {_WHERE}."
        )
    else:
        needs = {
            part: _COLUMN_FOR_PART.get(part, "`arrival`")
            for part in PARTS
            if not table[f"{part}_calls"].any()
        }
        if FULL_FORCE not in set(table["arrival"]):
            needs["the full force"] = "a row for each `unit`"
        if "kind" not in set(table["by"]):
            needs["kinds of call"] = "`call_type`"
        if needs:
            wanted = "; ".join(f"{what}, {column}" for what, column in needs.items())
            lacking["accreditation"] = f"Left out, with what would fill each {_WHERE}: {wanted}."
        if "late_causes" not in tables:
            lacking["late_causes"] = (
                f"Why calls are late needs a column `en_route`, `station` or `unit` {_WHERE}."
            )
    hours = tables.get("by_hour", pd.DataFrame())
    for column, words in (
        ("utilisation", "Utilisation needs columns `unit` and `clear`"),
        ("mean_calls_at_once", "Utilisation and calls at once need columns `clear` and `unit`"),
        ("hour", "Workload by hour needs the time of day in `time`, and a column `clear`"),
    ):
        if column not in hours:
            lacking["by_hour"] = f"{words} {_WHERE}."
    return lacking


def method_notes(summary: TodaySummary) -> list[str]:
    """Return the notes on how to read the tables, for the report and the workbook alike."""
    standard = summary.standard
    return [
        *summary.calls_counted,
        "Each time is the 90th percentile of its own part, so the parts do not add up to the "
        "total, which runs from the call to the arrival.",
        f"{on_time_sentence(standard)} A force is timed at the calls where enough units arrived to "
        "make one. Its turnout and travel are those of the unit that completes it. Crews are "
        "assumed, unless a file gives them.",
        "A station's calls are those nearest to it by road while it stood, whoever answered.",
        f"Workload is of every kind of call from {summary.workload_from}, with those just outside "
        "the area.",
    ]


def _calls_counted(runs: RecordedRuns, left_out: pd.DataFrame | None) -> list[str]:
    """Return sentences on which calls and times the tables of response count, and which not."""
    calls = runs.calls[runs.calls["inside"]]
    followed = calls[calls["followed"]]
    emergencies = followed[followed["emergency"]]
    sentences = []
    if others := int((~calls["planned"]).sum()):
        sentences.append(
            f"Response times leave out the {others:,} calls that the study does not plan for, as "
            "every other figure does. `records.calls: all` would count them."
            if runs.settings.calls == "planned"
            else f"Response times here do not follow `where`: they include {others:,} calls that "
            "the study does not plan for, so they may differ from the figures elsewhere."
        )
    sentences.append(
        f"The tables count emergencies alone, which are {len(emergencies):,} of {len(followed):,} "
        f"calls. {emergency_sentence(runs.emergencies)} `records.emergency_priorities` and "
        "`records.routine_call_types` set that rule."
    )
    criteria, is_routine = runs.standard.criteria, runs.calls["followed"] & ~runs.calls["emergency"]
    wider = [
        f"'{criterion.name}'"
        for criterion, fits in zip(criteria, runs.standards.fits, strict=True)
        if not criterion.is_default and (fits & is_routine).any()
    ]
    if wider:
        sentences.append(f"The figures of {listed(wider)} also count routine calls, as you state.")
    if left_out is not None:
        arrival = left_out["arrival"].iloc[-1]
        parts, reached = left_out[left_out["arrival"] == arrival], len(runs.arrivals[arrival])
        dropped = [
            f"{row.too_short + row.too_long:,} from {row.part} ({row.shortest_s:g} to "
            f"{row.longest_s:,g} s)"
            for row in parts[parts["not_recorded"] < reached].itertuples()
        ]
        sentences.append(
            f"Of the emergencies, {reached:,} have an arrival within two hours of its dispatch. "
            "A first unit's time outside `records.outliers` is left out of its own part: "
            f"{listed(dropped)}."
        )
    return sentences
