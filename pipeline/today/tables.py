"""Make the tables of today's service that the records can fill, and say what the others need."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.percentiles import percentile
from pipeline.replay.recorded import count_under_way
from pipeline.replay.standard import LateCause, Standard, classify_late_calls
from pipeline.stored import Stored
from pipeline.today.recorded_runs import FULL_FORCE, PARTS, RecordedRuns
from pipeline.today.workload import WorkloadSpan, workload_by_hour, workload_by_unit

TEXT_COLUMNS = ["group", "arrival", "cause", "kind", "unit", "type", "station"]
_WHERE = "in inputs.incidents"  # where the user names a missing column
_COLUMN_FOR_PART = {"processing": "`dispatch`", "turnout": "`en_route`", "travel": "`en_route`"}
NOT_GIVEN = "(not given)"
_KNOWN_SHARE = 0.5
_SLOW_PARTS = {LateCause.PROCESSING: "Slow call processing", LateCause.TURNOUT: "Slow turnout"}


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
    """

    calls: int
    first_day: str
    last_day: str
    workload_from: str
    standard: Standard
    lacking: dict[str, str]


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
        The tables accreditation, late_causes, by_hour, units and calls, or as many as can be made,
        with their summary.
    """
    calls = runs.calls[runs.calls["inside"]]
    kinds = [calls["time"].dt.year.rename("year"), calls["call_type"].replace("", NOT_GIVEN)]
    possible = {
        "accreditation": accreditation_table(runs) if len(runs.first) else None,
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
    )
    return TodayTables(summary, tables)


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
            listed = "; ".join(f"{what}, {column}" for what, column in needs.items())
            lacking["accreditation"] = f"Left out, with what would fill each {_WHERE}: {listed}."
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
        "Every call in the study area counts, whether or not it is planned for. Calls with no "
        "position, and times that are impossible, are left out.",
        "Each time is the 90th percentile of its own part, so the parts do not add up to the "
        "total, which runs from the call to the arrival.",
        f"On time is within {standard.first_s:g} s for a first unit, and {standard.force_s:g} s "
        f"for a full force of {standard.force_people} people. Its turnout and travel are those of "
        "the unit that completes it. Crews are assumed, unless a file gives them.",
        "A station's calls are those nearest to it by road, whoever answered.",
        f"Workload is of the calls from {summary.workload_from}, with those just outside the area.",
    ]


def accreditation_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return the response times in a row for each group of calls and kind of arrival.

    A row has its number of calls, its share on time, and the 90th percentile in seconds of each of
    `PARTS`, with the number of calls that give that part.
    """
    tables = []
    for by, labels in _groupings(runs).items():
        busiest_first = by not in ("year", "kind and year")
        order = labels.value_counts().index if busiest_first else labels.sort_values().unique()
        rows = pd.concat(
            _response_figures(arrivals, labels.iloc[arrivals["call"]]).assign(
                by=by, arrival=arrival
            )
            for arrival, arrivals in runs.arrivals.items()
        )
        tables.append(rows.iloc[pd.Index(order).get_indexer(rows.index).argsort(kind="stable")])
    table = pd.concat(tables).reset_index(names="group")
    return table[list(dict.fromkeys(["by", "group", "arrival", *table.columns]))]


def _groupings(runs: RecordedRuns) -> dict[str, pd.Series]:
    """Return each call's label in each grouping that the records allow."""
    calls = runs.calls
    kind, priority = (calls[key].replace("", NOT_GIVEN) for key in ("call_type", "priority"))
    year = calls["time"].dt.year.astype(str)
    groupings = {"all": pd.Series("All calls", calls.index), "year": year}
    if kind.nunique() > 1:
        groupings |= {"kind": kind, "kind and year": kind + ", " + year}
    if priority.nunique() > 1:
        groupings["priority"] = priority
    if len(runs.station_names):
        groupings["station"] = calls["nearest"].map(runs.station_names)
    return groupings


def _response_figures(arrivals: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """Return the figures of `accreditation_table` for each label."""
    timed = arrivals["response"].notna()
    on_time = (arrivals["response"] <= arrivals["limit_s"]).astype(float).where(timed)
    groups = arrivals.assign(on_time=on_time).groupby(labels.to_numpy())
    table = pd.DataFrame({"calls": groups.size(), "on_time": groups["on_time"].mean().round(5)})
    for part in PARTS:
        table[f"{part}_p90_s"] = groups[part].agg(percentile, 0.9).astype(float).round(1)
        table[f"{part}_calls"] = groups[part].count()
    return table


def late_causes(runs: RecordedRuns) -> pd.DataFrame | None:
    """Return the late calls by cause, or None if the records cannot tell causes apart.

    A late call is put down to the part that most overran its allowance. The columns are cause,
    calls and share, which is of all timed calls.
    """
    timed, standard = runs.first.dropna(subset="response"), runs.standard
    late = timed[timed["response"] > standard.first_s]
    knows_home = timed["home"].notna().mean() > _KNOWN_SHARE
    knows_turnout = timed["turnout"].notna().mean() > _KNOWN_SHARE and standard.clock != "travel"
    if not (knows_home or knows_turnout):
        return None
    response, processing, turnout = late[["response", "processing", "turnout"]].to_numpy(float).T
    cause = pd.Series(classify_late_calls(response, processing, turnout, standard), late.index)
    cause = cause.map(_SLOW_PARTS)
    cause = cause.fillna(_trip_causes(runs, late, knows_turnout))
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
            long_trip,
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
