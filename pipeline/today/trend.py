"""Give the recorded response month by month, and test the latest period against the one before."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pipeline.messages import listed
from pipeline.today.recorded_runs import RecordedRuns
from pipeline.today.response_times import response_figures

_TESTED = ("on_time", "response", "processing", "turnout", "travel")
_FREQUENCIES = {"month": "M", "quarter": "Q", "year": "Y"}
_LEAST_COVERED = 0.5  # of a period's days, for it to be compared
_FEWEST_CALLS, _FEWEST_DAYS = 10, 3
_DIRECTIONS = {"better": "quicker", "worse": "slower"}
SAME, UNTESTED = "within chance", "too few calls"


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


def trend_sentence(table: pd.DataFrame) -> str:
    """Say whether the latest period differs from the one before, and in which part."""
    periods = f"between {table['before'].iloc[0]} and {table['latest'].iloc[0]}"
    if (table["verdict"] == UNTESTED).all():
        return (
            f"There are too few calls to test for a change {periods}. Set records.period to a "
            "longer one."
        )
    differing = table[table["verdict"].isin(["better", "worse"])]
    if differing.empty:
        return f"Response times did not change by more than chance {periods}."
    clauses = [
        f"the share on time went from {row.before_mean:.1%} to {row.latest_mean:.1%}"
        if row.part == "on_time"
        else f"the mean {row.part} became {abs(row.change):.0f} s {_DIRECTIONS[row.verdict]}"
        for row in differing.itertuples()
    ]
    rest = " The other differences may be chance." * bool((table["verdict"] == SAME).any())
    return f"B{periods[1:]}, {listed(clauses)}. That is more than chance.{rest}"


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
