"""Today's service from the records alone: all its tables, and why calls are late."""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.messages import Note, listed
from pipeline.parallel import side_by_side
from pipeline.replay.calls import count_under_way
from pipeline.replay.metrics import (
    FULL_FORCE,
    NOT_GIVEN,
    PARTS,
    TodaySummary,
    TodayTables,
)
from pipeline.replay.own_standards import emergency_sentence, medical_types
from pipeline.replay.standards import LateCause
from pipeline.service.changes import changes_table
from pipeline.service.response_times import (
    RecordedRuns,
    accreditation_table,
    left_out_table,
    response_figures,
    standards_table,
)
from pipeline.service.risk_classes import risk_class_table
from pipeline.service.settings import ServiceSettings
from pipeline.service.units_by_hour import hourly_tables
from pipeline.service.workload import WorkloadSpan, workload_by_hour, workload_by_unit

_KNOWN_SHARE = 0.5
_SECONDS_FOR_TABLES = 0.5
_SLOW_PARTS = {LateCause.PROCESSING: "Slow call processing", LateCause.TURNOUT: "Slow turnout"}
_WHERE = "in inputs.incidents"  # where the user names a missing column
_WIDE_BOUNDS = 0.25  # of the calls, which are then borderline
_COLUMN_FOR_PART = {"processing": "`dispatch`", "turnout": "`en_route`", "travel": "`en_route`"}


def late_causes(runs: RecordedRuns) -> pd.DataFrame | None:
    """Return the late calls by cause, or None if the records cannot tell causes apart.

    A late call is put down to the part that most overran its allowance. The columns are cause,
    calls and share, which is of all timed calls.
    """
    timed, standard = runs.first.dropna(subset="response"), runs.standard
    late = timed[timed["response"] > timed["limit_s"]]
    knows_home = timed["home"].notna().mean() > _KNOWN_SHARE
    knows_turnout = timed["turnout"].notna().mean() > _KNOWN_SHARE and standard.clock != "travel"
    if not (knows_home or knows_turnout):
        return None
    response, processing, turnout = late[["response", "processing", "turnout"]].to_numpy(float).T
    causes = runs.standards.classify_late_calls(
        late["criterion"].to_numpy(), response, processing, turnout
    )
    cause = (
        pd.Series(causes, late.index)
        .map(_SLOW_PARTS)
        .fillna(_trip_causes(runs, late, knows_turnout))
    )
    counts = cause.value_counts().rename_axis("cause").reset_index(name="calls")
    return counts.assign(share=(counts["calls"] / len(timed)).round(5))


def _trip_causes(runs: RecordedRuns, late: pd.DataFrame, knows_turnout: bool) -> pd.Series:
    """Return the cause to give each late call if its trip is to blame."""
    long_trip = (
        "Long travel" if knows_turnout or runs.standard.clock == "travel" else "Long response"
    )
    nearest = runs.calls["nearest"].to_numpy()[late["call"]]
    words = np.select(
        [late["home"].isna(), late["home"] == nearest, _nearest_was_busy(runs, late)],
        [
            f"{long_trip} from no known station" if late["home"].notna().any() else long_trip,
            f"{long_trip} from the nearest station",
            "The nearest station's units were on calls",
        ],
        "Sent from another station than the nearest",
    )
    return pd.Series(words, late.index)


def _nearest_was_busy(runs: RecordedRuns, late: pd.DataFrame) -> Bools:
    """Mark the late calls whose nearest station had all its units of the standard's types out."""
    housed = pd.Series([u.site_id for u in runs.fleet if u.type in runs.standard.unit_types])
    spans = runs.sent[runs.sent["counted"]].dropna(subset=["home", "end_s"])
    if spans.empty or housed.empty:
        return np.zeros(len(late), dtype=bool)
    # Offsetting each station's times keeps them apart, so that one count serves all stations.
    offset_s, nearest = runs.sent["end_s"].max() + 1e6, runs.calls["nearest"].iloc[late["call"]]
    moments = spans[["start_s", "end_s"]].to_numpy() + offset_s * spans[["home"]].to_numpy()
    first_sent = late["call"].map(runs.sent.groupby("call")["start_s"].min()).to_numpy()
    busy = count_under_way(moments, first_sent + offset_s * nearest.to_numpy())
    return np.asarray(busy >= nearest.map(housed.value_counts()).to_numpy())


def months_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return a row for each month, with its days of records and the first unit's figures."""
    times = runs.calls["time"]
    month = times.dt.to_period("M").astype(str)
    table = response_figures(runs.first, month.iloc[runs.first["call"]])
    table.insert(0, "days", times.dt.normalize().groupby(month).nunique())
    return table.reset_index(names="month")


def today_tables(runs: RecordedRuns, span: WorkloadSpan, settings: ServiceSettings) -> TodayTables:
    """Make every table that the records can fill.

    Args:
        runs: The records. Response times are measured over all their days.
        span: The days over which the workload is measured.
        settings: The rota, the classes of risk, and what the units by hour are sized for.

    Returns:
        As many of the tables as can be made, with their summary.
    """
    calls = runs.calls[runs.calls["inside"]]
    kinds = [calls["time"].dt.year.rename("year"), calls["call_type"].replace("", NOT_GIVEN)]
    has_times = any(map(len, runs.arrivals.values()))
    # These take longest.
    tasks = [
        lambda: accreditation_table(runs) if has_times else None,
        lambda: changes_table(runs, settings.rota),
        lambda: risk_class_table(runs, settings.risk_classes) if has_times else (None, []),
        lambda: hourly_tables(runs, span, settings),
    ]
    accreditation, changes, (classes, class_notes), hourly = side_by_side(
        tasks, _SECONDS_FOR_TABLES
    )
    possible = {
        "standards": standards_table(runs),
        "accreditation": accreditation,
        "left_out": left_out_table(runs) if has_times else None,
        "months": months_table(runs) if len(runs.first) else None,
        "changes": changes,
        "risk_classes": classes,
        "late_causes": late_causes(runs),
        "by_hour": workload_by_hour(runs, span),
        "units": workload_by_unit(runs, span),
        "calls": calls.groupby(kinds)
        .size()
        .rename_axis(["year", "kind"])
        .reset_index(name="calls"),
    }
    tables = {name: table for name, table in possible.items() if table is not None}
    tables |= hourly
    summary = TodaySummary(
        calls=len(calls),
        first_day=f"{calls['time'].min():%Y-%m-%d}",
        last_day=f"{calls['time'].max():%Y-%m-%d}",
        workload_from=f"{span.start:%Y-%m-%d}",
        standard=runs.standard,
        lacking=_notes_on_missing_columns(tables),
        calls_counted=_calls_counted(runs, tables.get("left_out")),
        class_notes=class_notes,
        reliability=settings.reliability,
        cautions=[*map(Note, whole_minute_cautions(tables["standards"])), *_cautions(runs)],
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


def _cautions(runs: RecordedRuns) -> list[Note]:
    """Return what was assumed in reading the standards, and which calls they leave out."""
    standard, calls = runs.standard, runs.calls
    cautions, counted = list(standard.notes), calls["followed"] & calls["emergency"]
    if unjudged := int((counted & (runs.standards.criterion_of["first"] < 0)).sum()):
        cautions.append(
            Note(
                f"No standard for a first unit fits {unjudged:,} of the {counted.sum():,} "
                "emergencies, so the share on time leaves those out."
            )
        )
    if unzoned := int((counted & (runs.standards.zone == "")).sum()):
        cautions.append(
            Note(
                f"The zones leave out {unzoned:,} of the {counted.sum():,} emergencies. Those "
                "count towards no zone's standard."
            )
        )
    has_medical = bool(medical_types(set(calls.loc[counted, "call_type"].unique())))
    if not standard.is_own and has_medical and standard.clock != "travel":
        cautions.append(
            Note(
                "Medical calls have the same time limit as fires here.",
                "NFPA 1710 allows them less for turnout, and `standards: nfpa_1710` judges them "
                "so.",
            )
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
