"""List the units that each call needs.

Apart from its time and place, that is all that the replay takes from a call's record.
"""

import numpy as np
import pandas as pd

from pipeline.arrays import Ints
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.behaviour import Behaviour, ResponsePackage
from pipeline.replay.calls import fleet_types
from pipeline.replay.fleet import UNTYPED


def needs_of(log: DispatchLog, behaviour: Behaviour) -> pd.DataFrame:
    """Return a row for each unit that the calls were sent, in order of call and type.

    Args:
        log: A log from `replay_log`.
        behaviour: The fitted behaviour, whose fleet gives the spelling of the types.

    Returns:
        A table with `call` (a position in `log.calls`), `type`, `spelled` (the type as the file
        writes it), and the columns that `with_call_labels` adds.
    """
    calls, sent = log.calls, log.sent
    described = sent[["call"]].assign(
        type=fleet_types(sent, behaviour.all_units), spelled=sent["unit_type"]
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
    """Add each call's hour, priority and call_type to rows that have `call` and `type`.

    The column `position` is also added. It is "alone" for a call's only unit, and otherwise "first"
    for the first row of its type at the call and "later" for the rest.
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
    """Count each set of units by type of call, from rows with call, call_type and type."""
    counts = trips.groupby(["call", "type"]).size().unstack(fill_value=0)
    call_type = trips.groupby("call")["call_type"].first()
    names, by_call_type = counts.columns, counts.set_index(call_type, append=True).droplevel(0)
    package_counts = by_call_type.set_axis(range(len(names)), axis=1).reset_index().value_counts()
    return [
        ResponsePackage(call_type=key[0], types=list(names.repeat(key[1:])), count=count)
        for key, count in package_counts.sort_index().items()
    ]


def draw_needs(calls: pd.DataFrame, packages: list[ResponsePackage], seed: int) -> pd.DataFrame:
    """Draw a response package for each call, for a file that tells nothing of units.

    Each call draws from the packages of its type of call, or from all if that type has none. The
    result has the form of `needs_of`.
    """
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
