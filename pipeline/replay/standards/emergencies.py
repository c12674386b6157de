"""Decide which priorities and types of call are no emergencies."""

import re

import pandas as pd

from pipeline.messages import listed
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.labels import find_labels
from pipeline.replay.standards.presets import label_words
from pipeline.replay.standards.settings import RecordSettings
from pipeline.replay.standards.standard import Emergencies

_ROUTINE_PRIORITY = re.compile(r"\b(non?|not) ?(emerg|urgent)|no lights|routine|\bcold\b")
# NFIRS's 500s are service calls and its 600s good intent. NERIS calls the latter NOEMERG.
_ROUTINE_TYPE = re.compile(
    r"\b(non?|not) ?emerg|\b(test|testing|drill|training|exercise)\b|^[56][0-7]\d\b"
)
# A priority's code means nothing by itself, but units take far longer without lights and sirens.
_SLOWER = 1.5
_FEWEST_CALLS, _LEAST_SHARE = 30, 0.1


def find_emergencies(log: DispatchLog, settings: RecordSettings) -> Emergencies:
    """Return the rule for emergencies, as the user set it or as the training calls suggest.

    Args:
        log: All the calls, with `held_out`.
        settings: The priorities that are emergencies, and the types of call that are not.

    Raises:
        InputError: A setting names no priority or type of call that the records have.
    """
    priorities, call_types = (
        sorted(log.calls[key].fillna("").unique()) for key in ("priority", "call_type")
    )
    reasons: list[str] = []
    if settings.emergency_priorities == ["auto"]:
        named = [name for name in priorities if _ROUTINE_PRIORITY.search(label_words(name))]
        slow, reasons = _slow_priorities(log)
        routine_priorities = sorted({*named, *slow})
    elif settings.emergency_priorities == ["all"]:
        routine_priorities = []
    else:
        key = "records.emergency_priorities"
        wanted = find_labels(settings.emergency_priorities, priorities, "priority", key, reasons)
        routine_priorities = [name for name in priorities if name not in wanted]
    if settings.routine_call_types == ["auto"]:
        routine_types = [name for name in call_types if _ROUTINE_TYPE.search(label_words(name))]
    else:
        key = "records.routine_call_types"
        routine_types = find_labels(
            settings.routine_call_types, call_types, "type of call", key, reasons
        )
    return Emergencies(
        routine_priorities=routine_priorities, routine_call_types=routine_types, reasons=reasons
    )


def emergency_sentence(emergencies: Emergencies) -> str:
    """Say which calls are taken for emergencies, and why."""
    priorities = [name or "(not given)" for name in emergencies.routine_priorities]
    exceptions = [
        f"{words} {listed(names, 'or')}"
        for words, names in (("priority", priorities), ("type", emergencies.routine_call_types))
        if names
    ]
    rule = "Every call is taken for an emergency."
    if exceptions:
        rule = f"Every call is an emergency, except those of {' and those of '.join(exceptions)}."
    return " ".join([rule, *emergencies.reasons])


def _slow_priorities(log: DispatchLog) -> tuple[list[str], list[str]]:
    """Return the priorities that are answered far more slowly, and a sentence on each."""
    calls, sent = log.calls[~log.calls["held_out"]].set_index("row"), log.sent
    seconds = (sent["arrival_s"] - sent["dispatch_s"]).fillna(sent["travel_s"])
    first_s = seconds[seconds > 0].groupby(sent["row"]).min()
    groups = first_s.groupby(calls["priority"].reindex(first_s.index))
    medians = groups.median()[groups.size() >= _FEWEST_CALLS]
    common: pd.Series = medians[groups.size()[medians.index] >= _LEAST_SHARE * groups.size().sum()]
    slow = medians[medians >= _SLOWER * common.min()]
    return list(slow.index), [
        f"Priority {name} is taken for routine, since its first unit takes a median of "
        f"{median_s:.0f} s, against {common.min():.0f} s for priority {common.idxmin()}."
        for name, median_s in slow.items()
    ]
