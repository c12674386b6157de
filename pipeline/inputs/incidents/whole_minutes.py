"""Allow for records whose times are in whole minutes, as those of NFIRS are.

A response that is written as 5 minutes took anything from 4:01 to 5:59, so to count it as within
300 s flatters the share on time. Each such time is therefore given seconds, drawn by their chance.
A borderline call is then on time as often as it is likely to have been, in every table and fit.

The chances come in two steps. The spread of each part of the response, such as turnout, is first
recovered from its whole minutes by Richardson-Lucy deconvolution. A call's times then form a tree
that grows from its alarm, and their seconds are drawn together, so that its parts still add up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.inputs.incidents.dispatch_log import UNIT_TIMES, DispatchLog

ALARM_SECOND = "alarm_second"  # a column of `DispatchLog.sent`, blank where times have seconds
_STEPS = 12  # in a minute
_STEP_S = 60 / _STEPS
_LONGEST_MINUTES = 30  # the seconds of a longer part are all taken to be as likely
_ROUNDS, _SMOOTHING_STEPS = 40, 0.6
_CALLS_AROUND, _FEWEST_CALLS, _WHOLE_SHARE = 41, 5, 0.3  # chance alone gives a share of 1 in 60
_GROUP_SIZE, _MOST_BANDS = 300, 8
_GOLDEN = (5**0.5 - 1) / 2


def with_seconds(log: DispatchLog, station_xy: Callable[[], Floats]) -> DispatchLog:
    """Return a log in which each time in whole minutes has seconds. Any other is left as it is.

    The same log always gives the same seconds. Where any are drawn, `sent` gains the column
    `ALARM_SECOND`, from which `as_written` recovers the file's own times.

    Args:
        log: The records. If its calls have `held_out`, the others learn nothing from those.
        station_xy: Reads the stations' positions in metres, shape (stations, 2).
    """
    is_whole = _in_whole_minutes(log)
    if not is_whole.any():
        return log
    sent = log.sent.assign(**{ALARM_SECOND: np.nan})
    calls = log.calls.set_index("row").reindex(sent["row"]).set_axis(sent.index)
    rows = sent[is_whole].assign(metres=0.0)
    if len(stations := station_xy()):
        rows["metres"] = KDTree(stations).query(calls.loc[is_whole, ["x", "y"]])[0]
    held_out = calls.reindex(columns=["held_out"])["held_out"].eq(True)
    for _, part in rows.groupby(held_out[is_whole]):
        drawn = _draw_times(part)
        sent.loc[part.index, drawn.columns] = drawn
    return DispatchLog(log.calls, sent)


def as_written(sent: pd.DataFrame) -> pd.DataFrame:
    """Return the times of the units whose seconds were drawn, as the file has them; else NaN."""
    alarm_s = sent.get(ALARM_SECOND, np.nan)

    def written(seconds: pd.Series) -> pd.Series:
        return (alarm_s + seconds) // 60 * 60

    arrival_s, travel_s = sent["arrival_s"].fillna(sent["travel_s"]), sent["travel_s"]
    times = {column: written(sent[column]) for column in UNIT_TIMES}
    return sent.assign(**times, travel_s=written(arrival_s) - written(arrival_s - travel_s))


def _in_whole_minutes(log: DispatchLog) -> Bools:
    """Mark the rows of `sent` whose call, and many around it in time, have only whole minutes."""
    seconds = log.sent[["dispatch_s", "en_route_s", "arrival_s", "travel_s"]].to_numpy(float)
    has_seconds, is_timed = (
        (np.nan_to_num(seconds) % 60 != 0).any(axis=1),
        (seconds > 0).any(axis=1),
    )
    if (is_timed & ~has_seconds).sum() < _FEWEST_CALLS:
        return np.zeros(len(seconds), dtype=bool)
    rows, order = log.sent["row"], log.calls.sort_values("time", kind="stable")["row"]
    is_whole = ~order.isin(rows[has_seconds])
    of_timed = is_whole[order.isin(rows[is_timed])]
    share = of_timed.rolling(_CALLS_AROUND, _FEWEST_CALLS, center=True).mean()
    is_whole &= share.reindex(order.index).ffill().bfill() >= _WHOLE_SHARE
    return np.asarray(rows.isin(order[is_whole]))


class _Stamps(NamedTuple):
    """The times of one kind, such as the arrivals, with an entry for each.

    Attributes:
        node: Its number among all the times.
        parent: That of the time before it in its call.
        minutes: The whole minutes since that time.
        spread: Its row in `chances`.
        chances: The chance of each length of that part, in steps, shape (spreads, steps).
    """

    node: Ints
    parent: Ints
    minutes: Ints
    spread: Ints
    chances: Floats

    def likelihood(self, parent_step: Ints | int) -> Floats:
        """Return the chance of each step of the minute after the parent's, shape (times, steps)."""
        start = self.minutes * _STEPS - parent_step
        length = (start[:, None] + np.arange(_STEPS)).clip(-1, self.chances.shape[1] - 2)
        return np.asarray(self.chances[self.spread[:, None], length])


def _draw_times(sent: pd.DataFrame) -> pd.DataFrame:
    """Return the times of some units with seconds, and each one's `ALARM_SECOND`."""
    call, calls = pd.factorize(sent["row"])
    has_dispatch = (sent["dispatch_s"] > 0).any()  # if not, it is the alarm's time
    written = {
        "dispatch_s": sent["dispatch_s"].where(np.full(len(sent), has_dispatch)),
        "en_route_s": sent["en_route_s"].fillna(sent["arrival_s"] - sent["travel_s"]),
        "arrival_s": sent["arrival_s"].fillna(sent["travel_s"].where(sent["en_route_s"].isna())),
    }
    levels, nodes_of, count = [], {}, len(calls)
    last_node, last_minute, last_kind = call.copy(), np.zeros(len(sent)), np.zeros(len(sent), int)
    for kind, (column, seconds) in enumerate(written.items(), 1):
        minute = seconds.to_numpy(float) / 60
        rows = np.flatnonzero(minute >= last_minute)  # one that runs backwards is left as it is
        # The units that a call is sent in one minute are sent together.
        key = call[rows] * 2**20 + minute[rows] if column == "dispatch_s" else rows
        _, first, node = np.unique(key, return_index=True, return_inverse=True)
        own, minutes = rows[first], (minute - last_minute)[rows[first]].astype(int)
        spread = _groups(sent.iloc[own], last_kind[own], by_distance=column == "arrival_s")
        chances = _chances(minutes, spread)
        levels.append(
            _Stamps(count + np.arange(len(own)), last_node[own], minutes, spread, chances)
        )
        last_node[rows], last_minute[rows], last_kind[rows] = count + node, minute[rows], kind
        nodes_of[column], count = (rows, count + node), count + len(own)

    second = _draw_seconds(levels, len(calls), count)
    times = pd.DataFrame({ALARM_SECOND: second[call]}, sent.index)
    for column, (rows, node) in nodes_of.items():
        shift_s = np.zeros(len(sent))
        shift_s[rows] = second[node] - second[call[rows]]
        times[column] = written[column] + shift_s
    travel_s = times["arrival_s"] - times["en_route_s"].fillna(0)
    times["travel_s"] = travel_s.fillna(sent["travel_s"]).where(sent["travel_s"].notna())
    if not has_dispatch:
        times["dispatch_s"] = sent["dispatch_s"]
    for column in ("en_route_s", "arrival_s"):
        times[column] = times[column].where(sent[column].notna())
    # Only a unit's time on a call hangs on when it cleared, so the minute's middle is good enough.
    clear_s = sent["clear_s"].mask(sent["clear_s"] % 60 == 0, sent["clear_s"] + 30 - second[call])
    is_sound = sent["clear_s"] >= sent["arrival_s"]
    return times.assign(clear_s=clear_s.mask(is_sound, np.fmax(clear_s, times["arrival_s"])))


def _groups(sent: pd.DataFrame, since: Ints, by_distance: bool) -> Ints:
    """Number the groups that have a spread of their own: by type of unit, and perhaps by distance.

    Without the distance, far calls would be drawn quicker than they were and near ones slower, and
    the fit would understate what a nearer station does.
    """
    unit_type = sent["unit_type"].fillna("")
    unit_type = unit_type.where(unit_type.map(unit_type.value_counts()) >= _GROUP_SIZE, "")
    metres = sent["metres"].groupby([since, unit_type])
    bands = (metres.transform("size") // _GROUP_SIZE).clip(1, _MOST_BANDS if by_distance else 1)
    band = np.ceil(metres.rank(pct=True) * bands)
    return np.asarray(band.groupby([since, unit_type, band]).ngroup(), dtype=int)


def _chances(minutes: Ints, group: Ints) -> Floats:
    """Return each group's chance of each length in steps, from its lengths in whole minutes.

    The last column but one is for all longer times, and the last, which is 0, for those below zero.
    """
    from scipy.ndimage import gaussian_filter1d  # few studies need it

    length = np.arange((_LONGEST_MINUTES + 1) * _STEPS)
    # A time is written as the whole minutes below it or above it, each by how near it is.
    kernel = (1 - np.abs(length / _STEPS - np.arange(_LONGEST_MINUTES + 2)[:, None])).clip(0)
    counts = np.zeros((group.max(initial=0) + 1, len(kernel)))
    np.add.at(counts, (group, minutes.clip(max=len(kernel) - 1)), 1)
    chances = np.ones((len(counts), len(length)))
    for _ in range(_ROUNDS):
        chances *= (counts / (chances @ kernel.T)) @ kernel
        chances = gaussian_filter1d(chances, _SMOOTHING_STEPS, axis=1) + 1e-9
    return np.pad(chances, ((0, 0), (0, 1)))


def _draw_seconds(levels: list[_Stamps], calls: int, count: int) -> Floats:
    """Return the second of each time within its minute. The first `calls` times are the alarms."""
    log_support = np.zeros((count, _STEPS))  # for each step of a time, from the times after it

    def support(nodes: Ints) -> Floats:
        return np.asarray(
            np.exp(log_support[nodes] - log_support[nodes].max(axis=1, keepdims=True))
        )

    for level in reversed(levels):
        own = support(level.node)
        to_parent = [(level.likelihood(step) * own).sum(axis=1) for step in range(_STEPS)]
        np.add.at(log_support, level.parent, np.log(np.transpose(to_parent) + 1e-300))
    random, alarms, step = np.random.default_rng(0), np.arange(calls), np.zeros(count, dtype=int)
    step[alarms] = _pick(support(alarms), random)
    for level in levels:
        step[level.node] = _pick(level.likelihood(step[level.parent]) * support(level.node), random)
    # Within its step a time is later than its parent's, or one of no length could run backwards.
    within = random.random(count)
    for level in levels:
        is_same = (level.minutes == 0) & (step[level.node] == step[level.parent])
        nodes, earlier = level.node[is_same], within[level.parent[is_same]]
        within[nodes] = earlier + (1 - earlier) * within[nodes]
    return np.asarray((step + 0.999 * within) * _STEP_S)


def _pick(weights: Floats, random: np.random.Generator) -> Ints:
    """Draw a column for each row, so that alike rows get each as nearly as can be by its weight."""
    cumulative = weights.cumsum(axis=1)
    cumulative /= cumulative[:, -1:]
    uniform = np.empty(len(weights))
    uniform[np.argsort(cumulative.sum(axis=1), kind="stable")] = (
        random.random() + _GOLDEN * np.arange(len(weights))
    ) % 1
    return np.asarray((cumulative < uniform[:, None]).sum(axis=1))
