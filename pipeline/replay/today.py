"""Today's service from the records alone: its workload, its trend, and why calls are late."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pipeline.arrays import Bools, Floats
from pipeline.inputs.names import POSTED, match_code
from pipeline.inputs.summary import StudySummary
from pipeline.messages import Note, listed
from pipeline.replay.calls import count_under_way
from pipeline.replay.fleet import DAY_S, WEEKDAYS, Unit, name_codes, share_on_duty
from pipeline.replay.metrics import (
    FULL_FORCE,
    NOT_GIVEN,
    PARTS,
    TodaySummary,
    TodayTables,
)
from pipeline.replay.own_standards import emergency_sentence, medical_types
from pipeline.replay.response_times import (
    RecordedRuns,
    accreditation_table,
    left_out_table,
    response_figures,
    standards_table,
)
from pipeline.replay.standards import LateCause

_HOUR_S = 3600
_KNOWN_SHARE = 0.5
_SLOW_PARTS = {LateCause.PROCESSING: "Slow call processing", LateCause.TURNOUT: "Slow turnout"}
_TESTED = ("on_time", "response", "processing", "turnout", "travel")
_FREQUENCIES = {"month": "M", "quarter": "Q", "year": "Y"}
_LEAST_COVERED = 0.5  # of a period's days, for it to be compared
_FEWEST_CALLS, _FEWEST_DAYS = 10, 3
_DIRECTIONS = {"better": "quicker", "worse": "slower"}
SAME, UNTESTED = "within chance", "too few calls"
_WHERE = "in inputs.incidents"  # where the user names a missing column
_WIDE_BOUNDS = 0.25  # of the calls, which are then borderline
_COLUMN_FOR_PART = {"processing": "`dispatch`", "turnout": "`en_route`", "travel": "`en_route`"}


@dataclass(frozen=True)
class WorkloadSpan:
    """The stretches of whole days that the workload is measured over, in order of time.

    Attributes:
        starts: The midnight at which each begins.
        ends: The midnight at which each ends.
    """

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex

    @classmethod
    def latest_year(cls, summary: StudySummary) -> Self:
        """Return the last year of a study's records, less any gaps in them."""
        intervals = summary.training_months + summary.held_out_months
        starts, ends = summary.starts(intervals), summary.ends(intervals)
        is_recent = starts > starts[-1] - pd.DateOffset(years=1)
        starts, ends = starts[is_recent], ends[is_recent]
        return cls(starts.difference(ends), ends.difference(starts))

    @property
    def start(self) -> pd.Timestamp:
        """The first midnight."""
        return self.starts[0]

    @property
    def days(self) -> float:
        """The days in all the stretches."""
        return self.days_since(self.start)

    def days_since(self, day: pd.Timestamp) -> float:
        """Return the days of the stretches from one midnight on."""
        starts = self.starts.where(self.starts > day, day)
        return float((self.ends - starts).days.to_numpy().clip(0).sum())


def workload_by_hour(runs: RecordedRuns, span: WorkloadSpan) -> pd.DataFrame | None:
    """Return the calls in each hour of the day, or None if the calls have only dates.

    With clear times it also has the calls at once, and with named units the utilisation of the
    types that the standard times.
    """
    recent, days = (runs.calls["time"] >= span.start).to_numpy(), span.days
    has_clock = runs.calls["has_clock"].to_numpy(bool) & recent
    if has_clock.sum() <= recent.sum() / 2:
        return None
    counts = np.bincount(runs.calls["time"].dt.hour[has_clock], minlength=24)
    table = pd.DataFrame({"hour": range(24), "calls_an_hour": counts / days})
    sent = _clip_to_span(span, runs, runs.sent[has_clock[runs.sent["call"]]]).dropna(subset="end_s")
    if len(sent):
        calls = sent.groupby("call").agg({"start_s": "min", "end_s": "max"}).to_numpy()
        table["mean_calls_at_once"] = _hours_by_hour_of_day(calls) / days
        table["two_or_more_calls"] = _hours_by_hour_of_day(_overlaps(calls)) / days
        units = [unit for unit in runs.fleet if unit.type in runs.standard.unit_types]
        counted = _one_at_a_time(sent[match_code(sent["unit"]).isin(name_codes(units))])
        if len(counted):
            on_duty = sum(
                _hours_by_hour_of_day(np.array([_shift_s(unit)])) * len(unit.days or WEEKDAYS) / 7
                for unit in units
            )
            busy = _hours_by_hour_of_day(counted[["start_s", "end_s"]].to_numpy())
            # A unit that is still on a call after its shift is on duty until it is free.
            table["utilisation"] = (busy / days / np.where(on_duty, on_duty, np.nan)).clip(max=1)
    return table.round(5)


def workload_by_unit(runs: RecordedRuns, span: WorkloadSpan) -> pd.DataFrame | None:
    """Return each unit's runs and hours on calls, the busiest first, or None if none is named."""
    recent = (runs.calls["time"] >= span.start).to_numpy()
    fleet = runs.fleet
    sent = _one_at_a_time(_clip_to_span(span, runs, runs.sent[recent[runs.sent["call"]]]))
    groups = (sent["end_s"] - sent["start_s"]).groupby(match_code(sent["unit"]))
    if not fleet or not groups.ngroups:
        return None
    codes, names = name_codes(fleet), runs.station_names
    hours = codes.map(groups.sum(min_count=1)) / _HOUR_S
    # A new station's unit is on duty from the opening, or from its first run if that is earlier.
    first_runs = (
        runs.calls["time"].iloc[sent["call"]].groupby(match_code(sent["unit"]).to_numpy()).min()
    )
    opened = runs.opened.reindex([unit.site_id for unit in fleet]).fillna(span.start).to_numpy()
    since = np.fmin(opened, first_runs.dt.normalize().reindex(codes).to_numpy())
    days = np.array([span.days_since(pd.Timestamp(day)) or np.nan for day in since])
    hours_on_duty = 24 * days * np.array(list(map(share_on_duty, fleet)))
    table = pd.DataFrame(
        {
            "unit": [unit.name for unit in fleet],
            "type": [unit.type for unit in fleet],
            "station": ["posted" if u.site_id == POSTED else names.get(u.site_id) for u in fleet],
            "runs": codes.map(groups.size()).fillna(0).astype(int),
            "hours_on_calls": hours.round(1),
            "utilisation": (hours / hours_on_duty).clip(upper=1).round(5),
        }
    )
    return table.sort_values(["utilisation", "runs"], ascending=False, kind="stable")


def _clip_to_span(span: WorkloadSpan, runs: RecordedRuns, sent: pd.DataFrame) -> pd.DataFrame:
    """Cut each run off at the end of its call's stretch, since later hours are not counted."""
    times = runs.calls["time"]
    stretch = span.starts.searchsorted(times.iloc[sent["call"]], side="right") - 1
    last_s = (span.ends - times.min().normalize()).total_seconds().to_numpy()[stretch]
    return sent.assign(**{key: sent[key].clip(upper=last_s) for key in ("start_s", "end_s")})


def _one_at_a_time(sent: pd.DataFrame) -> pd.DataFrame:
    """End each run no later than its unit's next begins, as a unit is on one call at a time."""
    sent = sent.sort_values("start_s", kind="stable")
    next_start_s = sent.groupby(match_code(sent["unit"]))["start_s"].shift(-1)
    return sent.assign(end_s=sent["end_s"].mask(next_start_s < sent["end_s"], next_start_s))


def _shift_s(unit: Unit) -> tuple[float, float]:
    """Return a shift's start and end in seconds after midnight. The end may be on the next day."""
    start, end = unit.hours or (0, 24)
    return start * _HOUR_S, (end + 24 if end <= start else end) * _HOUR_S


def _hours_by_hour_of_day(spans: Floats) -> Floats:
    """Return the hours that some spans spend in each hour of the day, shape (24,).

    `spans` has a row of start and end for each, in seconds from some midnight.
    """
    days, clock = np.divmod(spans, DAY_S)
    cumulative = (days + (clock / _HOUR_S - hour).clip(0, 1) for hour in range(24))
    return np.array([np.diff(hours).sum() for hours in cumulative])


def _overlaps(spans: Floats) -> Floats:
    """Return the spans of time in which two or more of these are under way, shape (spans, 2)."""
    order = np.argsort(spans.T.ravel(), kind="stable")
    moments, under_way = spans.T.ravel()[order], np.where(order < len(spans), 1, -1).cumsum()
    return np.column_stack([moments[:-1], moments[1:]])[under_way[:-1] >= 2]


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


def trend_table(runs: RecordedRuns) -> pd.DataFrame | None:
    """Compare the first unit's share on time and its mean seconds in the last two periods.

    One storm can slow a whole day, so the test takes days, and not calls, as independent. The
    intervals are wide enough that all of them together err one time in twenty.

    Returns:
        A row for each `part`, with the periods `before` and `latest`, their calls and means, the
        `change` with its `low` and `high`, and a `verdict`. None if the records are too short.
    """
    day = runs.calls["time"].dt.normalize()
    if not (periods := _last_two_periods(day, runs.settings.period)):
        return None
    first = runs.first.assign(day=day.to_numpy()[runs.first["call"]])
    first["on_time"] = (
        (first["response"] <= first["limit_s"]).astype(float).where(first["response"].notna())
    )
    parts, rows = [part for part in _TESTED if first[part].notna().any()], []
    for part in parts:
        old, new = (
            first[first["day"].between(*span)].dropna(subset=part) for span in periods.values()
        )
        change, margin = new[part].mean() - old[part].mean(), _margin(old, new, part, len(parts))
        is_better = (change > 0) == (part == "on_time")
        verdict = SAME if abs(change) <= margin else "better" if is_better else "worse"
        rows.append(
            {
                "part": part,
                **dict(zip(("before", "latest"), periods, strict=True)),
                "before_calls": len(old),
                "latest_calls": len(new),
                "before_mean": old[part].mean(),
                "latest_mean": new[part].mean(),
                "change": change,
                "low": change - margin,
                "high": change + margin,
                "verdict": UNTESTED if np.isnan(margin) else verdict,
            }
        )
    return pd.DataFrame(rows).round(5) if rows else None


def trend_note(table: pd.DataFrame) -> Note:
    """Say whether the latest period differs from the one before, and in which part."""
    periods = f"between {table['before'].iloc[0]} and {table['latest'].iloc[0]}"
    if (table["verdict"] == UNTESTED).all():
        return Note(
            f"There are too few calls to test for a change {periods}.",
            "Set records.period to a longer one.",
        )
    differing = table[table["verdict"].isin(["better", "worse"])]
    if differing.empty:
        return Note(f"Response times did not change by more than chance {periods}.")
    clauses = [
        f"the share on time went from {row.before_mean:.1%} to {row.latest_mean:.1%}"
        if row.part == "on_time"
        else f"the mean {row.part} became {abs(row.change):.0f} seconds {_DIRECTIONS[row.verdict]}"
        for row in differing.itertuples()
    ]
    rest = " The other differences may be chance." if (table["verdict"] == SAME).any() else ""
    return Note(f"B{periods[1:]}, {listed(clauses)}. That is more than chance.{rest}")


def _last_two_periods(day: pd.Series, period: str) -> dict[str, tuple[pd.Timestamp, pd.Timestamp]]:
    """Return the first and last day of each, by name. With too few records there are none."""
    last = day.max()
    if period != "week":
        spans = pd.period_range(day.min(), last, freq=_FREQUENCIES.get(period, "M"))
        starts, ends = spans.start_time, spans.end_time.normalize()
        recorded = np.minimum(ends, last) - np.maximum(starts, day.min())
        has_calls = spans.isin(day.drop_duplicates().dt.to_period(spans.freqstr))
        usable = np.flatnonzero(has_calls & (recorded >= _LEAST_COVERED * (ends - starts)))[-2:]
        names = spans.strftime({"quarter": "quarter %q of %Y", "year": "%Y"}.get(period, "%B %Y"))
        if len(usable) == 2 or period != "auto":
            return {names[n]: (starts[n], ends[n]) for n in usable} if len(usable) == 2 else {}
    week = pd.Timedelta(days=7)
    if last - day.min() < 1.5 * week:
        return {}
    return {
        f"the week to {end:%Y-%m-%d}": (end - pd.Timedelta(days=6), end)
        for end in (last - week, last)
    }


def _margin(old: pd.DataFrame, new: pd.DataFrame, part: str, tests: int) -> float:
    """Return half the width of the interval of the change in a mean, by Welch's test on days."""
    variances, freedoms = [], []
    for rows in (old, new):
        days, deviations = rows["day"].nunique(), rows[part] - rows[part].mean()
        if len(rows) < _FEWEST_CALLS or days < _FEWEST_DAYS:
            return np.nan
        by_day = (deviations.groupby(rows["day"]).sum() ** 2).sum() * days / (days - 1)
        # Days that happen to be alike cannot make the mean surer than independent calls would.
        variances.append(max(by_day, (deviations**2).sum()) / len(rows) ** 2)
        freedoms.append(days - 1)
    variance = np.array(variances) + 1e-12
    freedom = variance.sum() ** 2 / (variance**2 / freedoms).sum()
    return float(stdtrit(freedom, 1 - 0.025 / tests) * np.sqrt(variance.sum()))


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
        trend=trend_note(tables["trend"]) if "trend" in tables else None,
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
    has_medical = bool(medical_types(set(calls.loc[counted, "call_type"])))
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
