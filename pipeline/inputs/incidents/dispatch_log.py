"""The log of every call and every unit sent to it, and what a unit's name says of the unit.

A name such as WFE1 has an optional prefix for the agency (WF), letters for the type (E, an engine)
and a number. Every reading is a guess, which fleet.csv shows so that the user can correct it.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

UNIT_LABELS = ["unit", "unit_type", "station"]
UNIT_TIMES = ["dispatch_s", "en_route_s", "arrival_s", "clear_s"]
_LETTERS_BY_TYPE = {
    "engine": "e en eng engine p pump pumper q qt quint",
    "ladder": "l ld lad ladder t tr trk truck tl tw twr tower",
    "ambulance": "m med medic a am amb ambulance ra ems",
    "chief": "b bc bat batt battalion c ch car chief dc div",
    "rescue": "r res rescue s sq sqd squad",
    "brush": "br bru brush grass",
    "tanker": "ta tk tn tan tnk tanker tender wt",
    "support": "ut util utility air atv bo boat hm haz hazmat",
}
_TYPE_BY_LETTERS = {
    letters: unit_type for unit_type, text in _LETTERS_BY_TYPE.items() for letters in text.split()
}
_PREFIX_LENGTHS = range(2, 6)
_SHORT_NAME = 8  # letters; a longer word is no prefix with a type's letters after it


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


def read_unit_names(sent: pd.DataFrame) -> pd.DataFrame:
    """Read the name of each unit in a log.

    Args:
        sent: A row for each unit sent, with `row` (the call) and `unit`.

    Returns:
        A table indexed by name, with `type` (NaN if the name shows none), `prefix` (in capitals,
        and empty if it has none) and `runs`.
    """
    runs = sent["unit"].value_counts()
    words = runs.index.to_series().astype(str).str.extract(r"^([A-Za-z][A-Za-z _-]*)\d")[0]
    letters = words.fillna("").str.replace(r"[ _-]", "", regex=True).str.lower()
    prefixes = _prefixes(set(letters))
    prefix = letters.map(prefixes).astype(str)
    rest = letters.map(lambda text: text.removeprefix(prefixes[text]))
    types = rest.map(_TYPE_BY_LETTERS).astype(object)

    # T is a ladder truck and B a battalion chief, unless those go by other letters.
    if (types[rest != "t"] == "ladder").any():
        types[rest == "t"] = "tanker"
    alone = sent.loc[~sent.duplicated("row", keep=False), "unit"].isin(rest.index[rest == "b"])
    if rest.isin(["bc", "bat", "batt"]).any() or alone.sum() > 0.3 * runs[rest == "b"].sum():
        types[rest == "b"] = "brush"
    return pd.DataFrame({"type": types.astype(str), "prefix": prefix.str.upper(), "runs": runs})


def own_prefix(names: pd.DataFrame) -> str:
    """Return the prefix of the department's own units: the one with the most runs, or none."""
    return str(names.groupby("prefix")["runs"].sum().idxmax()) if len(names) else ""


def code_prefix(codes: pd.Series) -> pd.Series:
    """Return the letters that begin each station's code, such as WF of WF4, or else no text."""
    letters = codes.astype(str).str.extract(r"^\s*([A-Za-z]{1,5})[ _-]?\d")[0]
    return letters.fillna("").astype(str).str.upper()


def _prefixes(words: set[str]) -> dict[str, str]:
    """Split the agency's prefix off each word, choosing the prefixes that explain most words."""

    def splits(word: str) -> list[str]:
        cuts = (cut for cut in _PREFIX_LENGTHS if word[cut:] in _TYPE_BY_LETTERS)
        return [word[:cut] for cut in cuts if len(word) <= _SHORT_NAME or len(word) - cut > 3]

    unread = words - _TYPE_BY_LETTERS.keys()
    votes = Counter(prefix for word in unread for prefix in splits(word))
    shared = [prefix for prefix, count in votes.most_common() if count > 1]
    prefixes = dict.fromkeys(words, "")
    for word in unread:
        options = splits(word) + sorted(prefix for prefix in shared if word.startswith(prefix))
        prefixes[word] = max(options, key=votes.__getitem__, default="")
    return prefixes


def sort_by_time(log: DispatchLog, seed: int, other_calls: bool) -> DispatchLog:
    """Return the log with its calls in order of time, and their units in the same order.

    A call with a date alone is given a random time of day. A missing call type or priority becomes
    an empty string.

    Args:
        log: The log. Its calls have the column `planned`.
        seed: The seed for the random times of day.
        other_calls: Whether to keep the calls that the study does not plan for.

    Returns:
        A log whose `sent` also has `call`, the position of each unit's call in `calls`.
    """
    calls = log.calls[log.calls["planned"] | other_calls]
    drawn = np.random.default_rng(seed).integers(24 * 3600, size=len(calls))
    time = calls["time"] + pd.to_timedelta(drawn * ~calls["has_clock"].to_numpy(bool), unit="s")
    calls = calls.assign(time=time).fillna({"call_type": "", "priority": ""})
    log = log.subset(calls.sort_values("time", kind="stable"))
    call = pd.Index(log.calls["row"]).get_indexer(log.sent["row"])
    sent = log.sent.assign(call=call).sort_values("call", kind="stable", ignore_index=True)
    return DispatchLog(log.calls, sent)
