"""Put each late emergency in the records down to its cause."""

import numpy as np
import pandas as pd

from pipeline.arrays import Bools
from pipeline.replay.recorded import count_under_way
from pipeline.replay.standards.matching import LateCause
from pipeline.today.recorded_runs import RecordedRuns

_KNOWN_SHARE = 0.5
_SLOW_PARTS = {LateCause.PROCESSING: "Slow call processing", LateCause.TURNOUT: "Slow turnout"}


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
