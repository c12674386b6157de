"""Find the incidents that two exports both hold, so that each counts once."""

import numpy as np
import pandas as pd

from pipeline.reading.cells import as_code
from pipeline.reading.incident_columns import SAME_INCIDENT_S, SAME_PLACE_DEGREES

# Two systems may round a call's time to the minute, or start their clocks a little apart.
_SAME_CALL_S, _SAME_SPOT_DEGREES = 120, 0.003


def repeated_rows(rows: pd.DataFrame) -> pd.Series:
    """Return whether each row is of an incident that another file gives as fully or more so.

    Two files have the same incident if its id, day and place agree, or else its time and place. Of
    two equal versions the later file's counts, since it may have been corrected.

    Args:
        rows: The rows of all files, with `file` (its position in the list), `incident` (a number
            that no other file uses), `id`, `time`, `has_clock`, `lon` and `lat`.
    """
    details = {name: (name, "first") for name in ("file", "id", "has_clock", "lon", "lat")}
    calls = rows.groupby("incident").agg(**details, time=("time", "min"), size=("time", "size"))
    calls = calls.assign(id=as_code(calls["id"].astype(str))).reset_index()
    # A version with a position beats one without.
    calls["size"] += calls["lon"].notna() * calls["size"].max()
    kept = calls.iloc[:0]
    for _, new in calls.groupby("file"):
        pairs = _same_calls(kept, new)
        is_new_better = pairs["size_new"] >= pairs["size"]
        beaten = [*pairs.loc[is_new_better, "incident"], *pairs.loc[~is_new_better, "incident_new"]]
        kept = pd.concat([kept, new])
        kept = kept[~kept["incident"].isin(beaten)]
    return ~rows["incident"].isin(kept["incident"])


def _same_calls(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Pair each call of `old` with at most one of `new`, whose columns end in _new."""
    margin = pd.Timedelta(seconds=SAME_INCIDENT_S)
    old = old[old["time"].between(new["time"].min() - margin, new["time"].max() + margin)]
    found = []
    for keys, most_s, degrees in (
        (["id"], SAME_INCIDENT_S, SAME_PLACE_DEGREES),
        (["time", "east", "north", "rank"], 0, 0),
        (["minutes"], _SAME_CALL_S, _SAME_SPOT_DEGREES),
    ):
        left, right = (_with_keys(side, keys) for side in (old, new))
        if keys == ["minutes"]:
            left = pd.concat([left.assign(minutes=left["minutes"] + step) for step in (-1, 0, 1)])
        right = right.add_suffix("_new")
        pairs = left.merge(right, left_on=keys, right_on=[f"{key}_new" for key in keys])
        pairs["apart_s"] = (pairs["time"] - pairs["time_new"]).dt.total_seconds().abs()
        apart = np.maximum(*(abs(pairs[axis] - pairs[f"{axis}_new"]) for axis in ("lon", "lat")))
        # A position may have been corrected, or may be missing, where the time leaves no doubt.
        is_sure = (pairs["apart_s"] == 0) & (pairs["has_clock"] | (keys != ["id"]))
        is_near = (
            (apart <= degrees)
            | (is_sure & (keys != ["minutes"]))
            | (apart.isna() & (keys == ["id"]))
        )
        pairs = pairs[(pairs["apart_s"] <= most_s) & is_near].sort_values("apart_s", kind="stable")
        found.append(pairs := pairs.drop_duplicates("incident").drop_duplicates("incident_new"))
        old = old[~old["incident"].isin(pairs["incident"])]
        new = new[~new["incident"].isin(pairs["incident_new"])]
    return pd.concat(found)


def _with_keys(calls: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if keys == ["id"]:
        return calls.dropna(subset="id")
    if keys == ["minutes"]:
        step = pd.Timedelta(seconds=_SAME_CALL_S)
        return calls.assign(minutes=(calls["time"] - pd.Timestamp(0)) // step)[calls["has_clock"]]
    calls = calls.assign(east=calls["lon"].round(4), north=calls["lat"].round(4))
    return calls.assign(rank=calls.groupby(keys[:3], dropna=False).cumcount())
