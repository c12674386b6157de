"""The units that each call needs: all that the replay takes from a record but time and place."""

import numpy as np
import pandas as pd

from pipeline.arrays import Ints
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Behaviour, ResponsePackage
from pipeline.replay.calls import fleet_types
from pipeline.replay.fleet import UNTYPED


def needs_of(log: DispatchLog, behaviour: Behaviour) -> pd.DataFrame:
    """A row a unit, in order of call and type: call, type, spelled, and the `with_call_labels` columns."""
    calls, sent = log.calls, log.sent
    described = sent[["call"]].assign(
        type=fleet_types(sent, behaviour.fleet), spelled=sent["unit_type"]
    )
    units = calls["units"].to_numpy()
    described = described[described.groupby("call").cumcount() < units[described["call"]]]
    undescribed = units - np.bincount(described["call"], minlength=len(calls))
    # Further units are of the type of the first, where the call's one row gives a type.
    further = described.drop_duplicates("call").set_index("call")
    further = further.reindex(np.repeat(np.arange(len(calls)), undescribed))
    needs = pd.concat([described, further.reset_index(names="call")])
    needs = needs.fillna({"type": behaviour.main_type, "spelled": UNTYPED})
    return with_call_labels(needs.sort_values(["call", "type"], ignore_index=True), calls)


def with_call_labels(rows: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """Rows with `call` and `type`, and now their call's hour, priority and call_type.

    `position` is alone, first (of its type) or later, by the order of the rows.
    """
    call = rows["call"].to_numpy()
    later = rows.duplicated(["call", "type"]).to_numpy()
    position = np.where(calls["units"].to_numpy()[call] == 1, 0, 1 + later)
    of_calls = calls[["priority", "call_type"]].assign(hour=calls["time"].dt.hour).take(call)
    return rows.assign(
        position=pd.array(["alone", "first", "later"], dtype=str).take(position),
        **of_calls.set_axis(rows.index),
    )


def fit_packages(trips: pd.DataFrame) -> list[ResponsePackage]:
    """From rows with call, call_type and type."""
    counts = pd.crosstab(trips["call"], trips["type"])
    call_type = trips.groupby("call")["call_type"].first()
    names, by_call_type = counts.columns, counts.set_index(call_type, append=True).droplevel(0)
    package_counts = by_call_type.set_axis(range(len(names)), axis=1).reset_index().value_counts()
    return [
        ResponsePackage(call_type=key[0], types=list(names.repeat(key[1:])), count=count)
        for key, count in package_counts.sort_index().items()
    ]


def draw_needs(calls: pd.DataFrame, packages: list[ResponsePackage], seed: int) -> pd.DataFrame:
    """As `needs_of`, for a file that tells nothing of units: drawn by the type of call."""
    random, chosen = np.random.default_rng(seed), np.zeros(len(calls), dtype=int)
    counts = np.array([package.count for package in packages])
    call_types = np.array([package.call_type for package in packages])
    for call_type, rows in calls.groupby("call_type").indices.items():
        weight: Ints = counts * (call_types == call_type) if call_type in call_types else counts
        chosen[rows] = random.choice(len(packages), len(rows), p=weight / weight.sum())
    types_by_call = (
        pd.Series([package.types for package in packages]).take(chosen).reset_index(drop=True)
    )
    types = types_by_call.explode().astype(str)
    needs = pd.DataFrame({"call": types.index, "type": types.array, "spelled": UNTYPED})
    return with_call_labels(needs, calls.assign(units=types_by_call.str.len()))
