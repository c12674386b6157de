"""Tabulate the recorded response times: by standard, by kind of call, and what was left out."""

import numpy as np
import pandas as pd

from pipeline.arrays import percentile
from pipeline.replay.recorded_runs import FULL_FORCE, PARTS, RecordedRuns
from pipeline.replay.standards import criterion_words

NOT_GIVEN = "(not given)"
_Z = 1.96


def standards_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return a row for each standard over the whole area, and then for each district with a call.

    The columns are standard; district, which is blank for the whole area; calls; on_time, with its
    95% interval low and high; target; p90_s; and for the whole area, not_timed (the calls that fit
    and have no such arrival, or only an outlier) and meaning. Where times are in whole minutes,
    at_least and at_most are the shares on time if every borderline call was late, or none was.
    """
    calls, standard, tables = runs.calls, runs.standard, []
    for number, criterion in standard.reported.items():
        timed = runs.by_criterion[number].dropna(subset="response")
        if criterion.is_default and criterion.measure != "first" and timed.empty:
            continue
        fits = (
            runs.standards.fits[number]
            & calls["followed"]
            & (calls["emergency"] | (not criterion.is_default))
        )
        figures = timed.assign(on_time=timed["response"] <= timed["limit_s"])
        whole = pd.DataFrame([_standard_figures(figures)]).assign(
            not_timed=int(fits.sum()) - len(timed),
            meaning=criterion_words(criterion, standard).replace(
                "at all calls", "at emergencies" if criterion.is_default else "at all calls"
            ),
        )
        districts = [
            _standard_figures(rows) | {"district": name}
            for name, rows in figures.groupby(calls["district"].to_numpy()[figures["call"]])
        ]
        table = pd.concat([whole, *([pd.DataFrame(districts)] if districts else [])])
        tables.append(table.assign(standard=criterion.name, target=criterion.share))
    columns = [
        "standard",
        "district",
        "calls",
        "on_time",
        "low",
        "high",
        "target",
        "p90_s",
        "not_timed",
        "meaning",
        *(["at_least", "at_most"] if any("at_least" in table for table in tables) else []),
    ]
    table = pd.concat(tables, ignore_index=True).reindex(columns=columns).round(5)
    return table.astype({"district": str, "not_timed": "Int64"})


def _standard_figures(rows: pd.DataFrame) -> dict[str, object]:
    """Return the count, the share on time with Wilson's interval, and the 90th percentile."""
    if not (count := len(rows)):
        return {"calls": 0}
    share, spread = rows["on_time"].mean(), _Z**2 / count
    centre = (share + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    seconds = rows["response"].to_numpy()
    p90_s = percentile(seconds.clip(max=1e9), 0.9)
    has_time = p90_s <= seconds[np.isfinite(seconds)].max(initial=-1)
    figures = {
        "calls": count,
        "on_time": share,
        "low": centre - margin,
        "high": centre + margin,
        "p90_s": round(p90_s, 1) if has_time else np.nan,
    }
    if rows["written_s"].notna().any():
        is_borderline = (rows["written_s"] - rows["limit_s"]).abs() < 60
        figures["at_least"] = (rows["on_time"] & ~is_borderline).mean()
        figures["at_most"] = (rows["on_time"] | is_borderline).mean()
    return figures


def left_out_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return what the rule for outliers left out of each part of each kind of arrival.

    The columns are arrival, part, its limits shortest_s and longest_s, and the numbers of calls:
    not_recorded, too_short, too_long and used.
    """
    rows = []
    for arrival, arrivals in runs.arrivals.items():
        for part in PARTS if arrival != FULL_FORCE else ():
            seconds = runs.as_written.loc[arrivals.index, part]
            shortest_s, longest_s = getattr(runs.settings.outliers, f"{part}_s")
            rows.append(
                {
                    "arrival": arrival,
                    "part": part,
                    "shortest_s": shortest_s,
                    "longest_s": longest_s,
                    "not_recorded": seconds.isna().sum(),
                    "too_short": (seconds < shortest_s).sum(),
                    "too_long": (seconds > longest_s).sum(),
                    "used": arrivals[part].count(),
                }
            )
    return pd.DataFrame(rows)


def accreditation_table(runs: RecordedRuns) -> pd.DataFrame:
    """Return the response times in a row for each group of emergencies and kind of arrival.

    A row has its number of calls, its share on time, and the 90th percentile in seconds of each of
    `PARTS`, with the number of calls that give that part.
    """
    tables = []
    for by, labels in _groupings(runs).items():
        busiest_first = by not in ("year", "kind and year")
        order = labels.value_counts().index if busiest_first else labels.sort_values().unique()
        rows = pd.concat(
            response_figures(arrivals, labels.iloc[arrivals["call"]]).assign(by=by, arrival=arrival)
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
    if not calls["district"].isin(runs.station_names).all() and calls["district"].nunique() > 1:
        groupings["district"] = calls["district"]
    return groupings


def response_figures(arrivals: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """Return the figures of `accreditation_table` for each label."""
    timed = arrivals["response"].notna() & arrivals["limit_s"].notna()
    on_time = (arrivals["response"] <= arrivals["limit_s"]).astype(float).where(timed)
    groups = arrivals.assign(on_time=on_time).groupby(labels.to_numpy())
    table = pd.DataFrame({"calls": groups.size(), "on_time": groups["on_time"].mean().round(5)})
    for part in PARTS:
        table[f"{part}_p90_s"] = groups[part].agg(percentile, 0.9).astype(float).round(1)
        table[f"{part}_calls"] = groups[part].count()
    return table
