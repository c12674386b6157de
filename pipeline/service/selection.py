"""Choose some of the recorded emergencies, and give their percentiles and their trend."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from pipeline.inputs.names import match_code
from pipeline.replay.metrics import NOT_GIVEN, PARTS
from pipeline.service.response_times import RecordedRuns, response_figures

PERCENTILES = (0.5, 0.75, 0.9, 0.95)
_LONGEST_BY_DAY = pd.Timedelta(days=90)


def call_labels(runs: RecordedRuns) -> pd.DataFrame:
    """Return each emergency's `kind`, its nearest `station` and, if there are any, `district`."""
    calls = runs.calls[runs.calls["followed"] & runs.calls["emergency"]]
    labels = {
        "kind": calls["call_type"].replace("", NOT_GIVEN),
        "station": calls["nearest"].map(runs.station_names),
    }
    return pd.DataFrame(labels | ({"district": calls["district"]} if runs.has_districts else {}))


@dataclass(frozen=True)
class Selection:
    """Some emergencies, with the first unit's run to each, or else one named unit's.

    Attributes:
        calls: The emergencies, as rows of `RecordedRuns.calls`.
        timed: The runs that have a time and a limit, as rows of `RecordedRuns.first`.
    """

    calls: pd.DataFrame
    timed: pd.DataFrame

    @classmethod
    def of(
        cls,
        runs: RecordedRuns,
        labels: dict[str, str],
        days: tuple[pd.Timestamp, pd.Timestamp],
        unit: str = "",
    ) -> Self:
        """Select the emergencies that have some `call_labels`, from one day to another.

        With a `unit`, they are those that it was sent to, and it is held to the first unit's limit.
        """
        known = call_labels(runs)
        calls = runs.calls.loc[
            known.index[(known[list(labels)] == list(labels.values())).all(axis=1)]
        ]
        calls, rows = calls[calls["time"].dt.normalize().between(*days)], runs.first
        if unit:
            rows = runs.sent[match_code(runs.sent["unit"]) == match_code(pd.Series([unit]))[0]]
            rows = rows.sort_values("total").drop_duplicates("call")
            criterion = runs.standards.criterion_of["first"][rows["call"]]
            limit_s = pd.Series(runs.standards.limits_s[criterion], rows.index)
            rows = rows.assign(limit_s=limit_s.where(criterion >= 0))
            calls = calls[calls.index.isin(rows["call"])]
        rows = rows[rows["call"].isin(calls.index)].dropna(subset=["response", "limit_s"])
        return cls(calls, rows)

    @property
    def share_on_time(self) -> float:
        """The share of the timed runs that were within their limits."""
        return float((self.timed["response"] <= self.timed["limit_s"]).mean())

    def percentiles(self) -> pd.DataFrame:
        """Return a row for each recorded part, with its `calls` and its `PERCENTILES`."""
        times = self.timed[list(PARTS)].dropna(axis=1, how="all")
        return times.quantile(list(PERCENTILES)).T.assign(calls=times.count())

    def by(self, labels: pd.Series) -> pd.DataFrame:
        """Return the `response_figures` for any labels of the calls. A blank leaves a call out."""
        return response_figures(self.timed, labels.reindex(self.timed["call"]))

    def trend(self) -> pd.DataFrame:
        """Return the figures of each month, or of each day in a short span, indexed by period."""
        times = self.calls["time"]
        is_short = times.max() - times.min() <= _LONGEST_BY_DAY
        return self.by(times.dt.to_period("D" if is_short else "M"))
