"""Choose the columns that say when each unit was dispatched, set off, arrived and cleared.

The four are chosen together, as the set that fits best by name, whose times run in order, and
which is of one service. A column with no known name is taken only if it can be nothing else.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.reading import headers
from pipeline.reading.durations import SinceAlarm, are_durations
from pipeline.reading.table import Table
from pipeline.reading.times import DAY_S


@dataclass(frozen=True)
class _Role:
    """What a column may record. Each range is of the column's median, in seconds after the alarm.

    Attributes:
        words: What a message calls it.
        names: The kinds of name that suggest it, the surest first.
        plausible_s: The range for a column that has such a name.
        usual_s: The narrower range for one that has not, or None if it must have one.
        weight: How much it counts, where one of two columns has to go.
    """

    words: str
    names: tuple[headers.HeaderPattern, ...]
    plausible_s: tuple[float, float]
    usual_s: tuple[float, float] | None = None
    weight: float = 10


_ARRIVALS = (headers.ARRIVAL, headers.RESPONSE_DURATION)
_ROLES = {
    "dispatch": _Role("time to dispatch", (headers.UNIT_DISPATCH,), (0, 1200), (1, 300), 11),
    "en_route": _Role("time to leave", (headers.EN_ROUTE,), (0, 1200), (20, 600)),
    "arrival": _Role("time to arrive", _ARRIVALS, (30, 1800), (120, 1500), 12),
    "clear": _Role("time until the unit is free", (headers.CLEAR,), (30, DAY_S), (600, 4 * 3600)),
    "travel_time": _Role("time spent driving", (headers.TRAVEL_DURATION,), (20, 1500)),
    "second_arrival": _Role("second unit's time to arrive", _ARRIVALS, (30, 2400)),
}
_IN_ORDER = ("dispatch", "en_route", "arrival", "clear")
_MOST_RIVALS = 5
_MOST_DISORDER = 0.25  # the share of rows in which two times may be the wrong way round


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A column that could have a role.

    Attributes:
        key: The role's setting.
        column: The column.
        seconds: Its values in some rows.
        score: How well it fits, by itself.
        is_named: Whether its name suggests the role.
    """

    key: str
    column: str
    seconds: Floats
    score: float
    is_named: bool = True


def read_responses(
    reader: SinceAlarm, alarm_columns: list[str]
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Return each row's response times in seconds, and the column used for each setting.

    `travel_s` is the driving alone. The others count from the alarm: `response_s` (the arrival),
    `second_arrival_s`, `dispatch_s`, `en_route_s` and `clear_s`. Each has shape (rows,), with NaN
    where it is unknown.
    """
    table = reader.table
    columns = _choose(reader, [column for column in table.columns if column not in alarm_columns])
    seconds = dict.fromkeys(_ROLES, np.full(len(table.frame), np.nan))
    for key, column in columns.items():
        if (values := reader.seconds(column)) is None:
            raise InputError(
                f"`{key}`: column {column} holds neither times nor durations with a known "
                "unit. For plain numbers add `duration_unit: seconds` or `minutes`."
            )
        seconds[key] = values
    table.notes[:] = dict.fromkeys(table.notes)
    if _is_turnout_duration(table, columns.get("en_route")):
        seconds["en_route"] = seconds["en_route"] + np.nan_to_num(seconds["dispatch"])
    driving = seconds["arrival"] - seconds["en_route"]
    travel = np.where(np.isnan(seconds["travel_time"]), driving, seconds["travel_time"])
    others = {
        f"{event}_s": seconds[event]
        for event in ("second_arrival", "dispatch", "en_route", "clear")
    }
    return {"response_s": seconds["arrival"], "travel_s": travel, **others}, columns


def _choose(reader: SinceAlarm, columns: list[str]) -> dict[str, str]:
    """Return the column for each role that has one, and say which were doubted or passed over."""
    table, excerpt = reader.table, reader.excerpt()
    given = {key: name for key in _ROLES if (name := getattr(reader.source, key))}
    insisted = {key: table.column(name, key) for key, name in given.items() if name != "none"}
    named = _named_columns(excerpt.table, [c for c in columns if c not in insisted.values()])
    rivals: dict[str, list[_Candidate]] = {}
    for key in _ROLES:
        options = [insisted[key]] if key in insisted else [] if key in given else named[key]
        rivals[key] = _plausible(excerpt, key, options, key in insisted, bool(named["travel_time"]))
    taken = {column for options in (*named.values(), insisted.values()) for column in options}
    for candidate in _unnamed(excerpt, [column for column in columns if column not in taken]):
        if candidate.key not in given:
            rivals[candidate.key].append(candidate)

    chosen = _best_together({key: rivals[key] for key in _IN_ORDER}, insisted, excerpt.table)
    for key in ("travel_time", "second_arrival"):
        used = {candidate.column for candidate in chosen}
        chosen += [candidate for candidate in rivals[key] if candidate.column not in used][:1]
    table.notes += excerpt.table.notes
    table.faults += excerpt.table.faults
    _explain(table, chosen, rivals, insisted)
    return {candidate.key: candidate.column for candidate in chosen} | insisted


def _named_columns(table: Table, columns: list[str]) -> dict[str, list[str]]:
    """Return the columns whose names fit each setting, the likeliest first."""

    def named(key: str, second: bool = False) -> list[str]:
        eligible = [column for column in columns if headers.SECOND_UNIT(column) == second]
        return list(dict.fromkeys(c for name in _ROLES[key].names for c in eligible if name(c)))

    def holds_times(column: str) -> bool:
        """Return whether a column is not, for example, a count of "trucks dispatched"."""
        stamped = r"\d:\d\d|^\d{9}|^\d{5}[.,]\d|\d[时時시]|^/Date|^[0-2]\d[0-5]\d"
        cells = table.text(column).dropna()
        return bool(headers.SECONDS(column) or cells.str.contains(stamped).mean() > 0.4)

    found = {key: named(key, second=key == "second_arrival") for key in _ROLES}
    # With no other column, "second" is the unit of time, as in "response time (second)".
    found["arrival"] = found["arrival"] or found["second_arrival"]
    for key in ("dispatch", "clear"):
        found[key] = list(filter(holds_times, found[key]))
    found["en_route"] += [c for c in columns if headers.SETTING_OFF(c) and holds_times(c)]
    return found


def _plausible(
    excerpt: SinceAlarm, key: str, columns: list[str], is_insisted: bool, has_travel: bool
) -> list[_Candidate]:
    """Return those of the named columns whose values can have a role. The others are warned of."""
    role, table, candidates = _ROLES[key], excerpt.table, []
    for rank, column in enumerate(columns):
        if (seconds := excerpt.seconds(column)) is None or not np.isfinite(seconds).any():
            continue
        median, doubt = np.nanmedian(seconds), ""
        is_duration = excerpt.moments(column) is None and are_durations(table.text(column))
        if not role.plausible_s[0] <= median <= role.plausible_s[1]:
            doubt = f"its median is {median:,.0f} s"
        elif (
            key == "arrival"
            and headers.AT_SCENE(column)
            and is_duration
            and (median > 600 or has_travel)
        ):
            doubt = f"with a median of {median:,.0f} s it looks like the time spent at the scene"
        if doubt:
            table.faults.append(_doubt(column, key, doubt, is_insisted))
        if is_insisted or not doubt:
            score = role.weight - rank / 20 + np.isfinite(seconds).mean()
            score -= 5 * (headers.OTHER_SERVICE(column) or headers.OTHER_EVENT(column))
            candidates.append(_Candidate(key, column, seconds, score))
    return sorted(candidates, key=lambda candidate: -candidate.score)[:_MOST_RIVALS]


def _unnamed(excerpt: SinceAlarm, columns: list[str]) -> list[_Candidate]:
    """Return each role that a column of times could have by its values alone."""
    candidates, known = (
        [],
        (headers.ALARM, headers.OTHER_EVENT, headers.OTHER_SERVICE, headers.NUMBER),
    )
    for column in [c for c in columns if not any(meaning(c) for meaning in known)]:
        if (seconds := excerpt.moments(column)) is None or np.isfinite(seconds).mean() < 0.3:
            continue
        for key in _IN_ORDER:
            least, most = _ROLES[key].usual_s or (0, 0)
            if least <= np.nanmedian(seconds) <= most:
                candidates.append(_Candidate(key, column, seconds, 2, is_named=False))
    return candidates[: 2 * _MOST_RIVALS]


def _best_together(
    rivals: dict[str, list[_Candidate]], insisted: dict[str, str], table: Table
) -> list[_Candidate]:
    """Return the set of columns with the best score, less any unnamed one that is in doubt."""
    everyone = [candidate for candidates in rivals.values() for candidate in candidates]
    keys_by_prefix = defaultdict(set)
    for candidate in everyone:
        keys_by_prefix[_prefix(candidate.column)].add(candidate.key if candidate.is_named else "")
    services = {
        prefix for prefix, keys in keys_by_prefix.items() if prefix and len(keys - {""}) > 1
    }

    def pair_score(first: _Candidate, second: _Candidate) -> float:
        prefixes = {_prefix(first.column), _prefix(second.column)}
        if first.key in insisted and second.key in insisted:
            return 0
        is_mixed = len(prefixes & services) > 1
        if first.column == second.column or is_mixed or _are_out_of_order(first, second, table):
            return -np.inf
        return 0.5 * (len(prefixes) == 1 and prefixes <= services)

    pairs = {pair: pair_score(*pair) for pair in combinations(everyone, 2)}
    offers = [[*rivals[key], *[None] * (key not in insisted or not rivals[key])] for key in rivals]
    scores = {}
    for picks in product(*offers):
        members = tuple(filter(None, picks))
        if len(members) > 2 or any(member.is_named for member in members) or not members:
            total = sum(pairs[pair] for pair in combinations(members, 2))
            scores[members] = round(total + sum(member.score for member in members), 6)
    best = [members for members, score in scores.items() if score == max(scores.values())]
    return [member for member in best[0] if member.is_named or all(member in m for m in best)]


def _prefix(column: str) -> str:
    """Return the word that begins a header, such as the "unit" of "Unit Arrived", or none."""
    events = [
        part for role in _ROLES.values() for name in role.names for part in name.parts.split()
    ]
    words = [
        w
        for w in headers.normalize_header(column).split()
        if not w.isascii() or not headers.TIME(w)
    ]
    return re.split("|".join(events), "".join(words[:1]))[0]


def _are_out_of_order(first: _Candidate, second: _Candidate, table: Table) -> bool:
    if any(_is_turnout_duration(table, one.column) for one in (first, second)):
        return False
    gap = second.seconds - first.seconds
    gap = gap[np.isfinite(gap)]
    if first.is_named and second.is_named:
        return bool(len(gap) > 3 and np.mean(gap < 0) > _MOST_DISORDER)
    return bool(not len(gap) or np.mean(gap < 0) > 0.05 or np.median(gap) <= 0)


def _explain(
    table: Table,
    chosen: list[_Candidate],
    rivals: dict[str, list[_Candidate]],
    insisted: dict[str, str],
) -> None:
    """Note each choice that was made by values alone, or against a column's name."""
    picks, used = {pick.key: pick for pick in chosen}, {pick.column for pick in chosen}
    for key, candidates in rivals.items():
        others = [c for c in candidates if c.is_named and c.column not in used]
        words, pick = _ROLES[key].words, picks.get(key)
        if pick and not pick.is_named:
            table.notes.append(
                f"{pick.column} is taken for the {words}, by its place among the call's other "
                f"times; set `{key}: none` if it is not that"
            )
        elif pick and others and key not in insisted:
            names = " and ".join(other.column for other in others)
            table.notes.append(
                f"{pick.column} is taken for the {words}, though {names} would fit too; see `{key}`"
            )
        for other in others if key in _IN_ORDER and not (pick and pick.is_named) else []:
            clashes = [
                pick.column
                for pick in chosen
                if pick.key in _IN_ORDER
                and pick.key != key
                and _are_out_of_order(*_by_role(pick, other), table.excerpt())
            ]
            doubt = (
                f"it is out of order with {clashes[0]}" if clashes else "it is another service's"
            )
            (table.faults if clashes else table.notes).append(
                _doubt(other.column, key, doubt, False)
            )


def _by_role(one: _Candidate, other: _Candidate) -> tuple[_Candidate, _Candidate]:
    return (one, other) if _IN_ORDER.index(one.key) < _IN_ORDER.index(other.key) else (other, one)


def _doubt(column: str, key: str, reason: str, is_insisted: bool) -> str:
    outcome = "is used as you asked" if is_insisted else f"is not used; set `{key}` to insist"
    return f"{column} cannot well be the {_ROLES[key].words}: {reason}. It {outcome}"


def _is_turnout_duration(table: Table, column: str | None) -> bool:
    """Return whether a column holds turnout times, which count from dispatch and not the alarm."""
    if column is None or "turnout" not in headers.normalize_header(column).replace(" ", ""):
        return False
    return are_durations(table.sample(column))
