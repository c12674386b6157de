"""The log of every call and every unit sent to it, whether or not the study plans for that call."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

UNIT_LABELS = ["unit", "unit_type", "station"]
UNIT_TIMES = ["dispatch_s", "en_route_s", "arrival_s", "clear_s"]


@dataclass(frozen=True)
class DispatchLog:
    """The calls and the units sent to them, as two tables joined by `row`.

    `row` is the call's row in the user's file.

    Attributes:
        calls: A row for each call, with `row`, `time`, `has_clock` (whether the time of day is
            known), `call_type`, `priority`, `units` (the number sent) and a position.
        sent: A row for each unit that the file describes, which may be fewer than `units`. It has
            `row`, the `UNIT_LABELS`, `crew`, `called_off`, `travel_s` (seconds of driving), and the
            `UNIT_TIMES` in seconds after the call's time.
    """

    calls: pd.DataFrame
    sent: pd.DataFrame

    def subset(self, calls: pd.DataFrame) -> "DispatchLog":
        """Return the log of just these calls, which may have further columns, and their units."""
        return DispatchLog(
            calls.reset_index(drop=True),
            self.sent[self.sent["row"].isin(calls["row"])].reset_index(drop=True),
        )


def dispatch_log(rows: pd.DataFrame) -> DispatchLog:
    """Build the log from a file's rows, which each have an `incident` number.

    A call takes its details from its first row and its time from its earliest.
    """
    start = rows.groupby("incident")["time"].transform("min")
    calls = rows.assign(time=start).drop_duplicates("incident").set_index("incident")
    calls["units"] = unit_counts(rows)
    calls["has_second"] = calls[["second_arrival_s", "second_station"]].notna().any(axis=1)
    calls["units"] = calls["units"].fillna(1.0 + calls["has_second"])

    sent = rows.assign(row=calls["row"].reindex(rows["incident"]).to_numpy())
    sent = sent.rename(columns={"response_s": "arrival_s"})
    sent[UNIT_TIMES] = sent[UNIT_TIMES].add((rows["time"] - start).dt.total_seconds(), axis=0)
    sent = sent[sent["unit"].isna() | ~sent.duplicated(["incident", "unit"])]
    # In a file with a row an incident, a blank arrival is as likely a gap in the record.
    shows_outcome = sent["clear_s"].notna() | sent["unit"].notna()
    sent["called_off"] = sent["arrival_s"].isna() & sent["travel_s"].isna() & shows_outcome

    single_rows = sent[~sent.duplicated("incident", keep=False)]
    with_second = calls.index[calls["has_second"] & (calls["units"] > 1)]
    second = single_rows[single_rows["incident"].isin(with_second)]
    second = second[["row", "unit_type", "dispatch_s"]].assign(
        arrival_s=second["second_arrival_s"], station=second["second_station"], called_off=False
    )
    columns = ["row", *UNIT_LABELS, "crew", "called_off", "travel_s", *UNIT_TIMES]
    call_columns = ["row", "time", "has_clock", "call_type", "priority", "units", "lon", "lat"]
    return DispatchLog(
        calls[call_columns].reset_index(drop=True),
        pd.concat([sent[columns], second], ignore_index=True),
    )


def unit_counts(rows: pd.DataFrame) -> pd.Series:
    """Return the number of units sent to each `incident`, from the rows that belong to it.

    The result is NaN for an incident with a single row that states no count.
    """
    groups = rows.groupby("incident")
    stated = groups["units"].agg(["min", "max", "sum", "size"])
    # A count that every row repeats is the incident's own; counts that differ are its parts.
    counted = stated["max"].where(~(stated["min"] < stated["max"]), stated["sum"])
    # A row that names no unit is one more, unless it is the call's own row beside its units'.
    is_unnamed = rows["unit"].isna() & rows["response_s"].notna()
    named = groups["unit"].nunique()
    listed = (named + is_unnamed.groupby(rows["incident"]).sum()).where(named > 0)
    several = np.fmax(counted, listed).fillna(stated["size"])
    return several.where(stated["size"] > 1, stated["max"])
