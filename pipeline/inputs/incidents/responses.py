"""Choose the columns that say when each unit was dispatched, set off, arrived and cleared.

The four are chosen together, as the set that fits best by name, whose times run in order, and
which is of one service. A column with no known name is taken only if it can be nothing else.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion, first_cells
from pipeline.inputs.cells import as_text
from pipeline.inputs.incidents.columns import varies_within_calls
from pipeline.inputs.incidents.durations import SinceAlarm, are_durations
from pipeline.inputs.tables import Table
from pipeline.inputs.times import DAY_S
from pipeline.messages import Fact, Note

_FEWEST_ZEROS = 3
# A few units come upon a call, and are there in no time. More than this are a pile.
_PILE_OF_ZEROS, _PILE_SHARE = 5, 0.05
_PILE_OF_MINUTES = 0.2  # the zeros for each other response, where all are in whole minutes
_SHORTEST_DRIVE_S = 30
_SHORTEST_CALL_HANDLING_S = 10  # below this, it does not matter what a response counts from
_WHOLE_RESPONSE = headers.HeaderPattern("total overall", "alarm call")


def median_response(seconds: Floats) -> str:
    """Return the median of some responses in words, for a reading's figures."""
    return f"{np.nanmedian(seconds):,.0f} s" if np.isfinite(seconds).any() else "none"


def are_zeros_blanks(
    table: Table, column: str, seconds: Floats, dispatch_s: Floats, is_duration: bool
) -> bool:
    """Return whether the responses of 0 s in a column stand for units that never arrived.

    Args:
        table: The file's rows. A note is added if they do.
        column: The column of responses.
        seconds: Its values, shape (rows,).
        dispatch_s: The seconds from the alarm to each row's dispatch, or NaN.
        is_duration: Whether the column holds durations, and not moments.

    Raises:
        AmbiguousInputError: There is a pile of zeros, and nothing shows what they are.
    """
    is_zero, is_timed = seconds == 0, seconds > 0
    if is_zero.sum() < _FEWEST_ZEROS or not is_timed.any():
        return False
    evidence = _label_of_zeros(table, is_zero, is_timed)
    if not evidence and not (seconds[is_timed] % 60).any():
        # Whole minutes make a zero of a quick response, but then make ones and twos as well.
        quick = (seconds[is_timed] <= 120).sum()
        if is_zero.sum() > max(_PILE_OF_ZEROS, 5 * quick, _PILE_OF_MINUTES * is_timed.sum()):
            raise AmbiguousInputError(_zero_question(table, column, seconds))
        return False
    if not evidence and np.mean(dispatch_s[is_zero] > 0) > 0.8:
        evidence = "they would come before the dispatch"
    is_pile = is_zero.sum() >= max(_PILE_OF_ZEROS, _PILE_SHARE * np.isfinite(seconds).sum())
    if not evidence and is_pile:
        raise AmbiguousInputError(_zero_question(table, column, seconds))
    if not evidence and is_duration and seconds[is_timed].min() >= _SHORTEST_DRIVE_S:
        evidence = f"no other is under {_SHORTEST_DRIVE_S} s"
    if evidence:
        table.notes.append(
            Fact(f"the {is_zero.sum():,} zeros in {column} are blanks, since {evidence}")
        )
    return bool(evidence)


def _label_of_zeros(table: Table, is_zero: Bools, is_timed: Bools) -> str:
    """Say which column marks out the rows with a zero, as "Cancelled" would, or return no text."""
    zeros, timed = (
        np.flatnonzero(rows)[:: max(rows.sum() // 500, 1)] for rows in (is_zero, is_timed)
    )
    for column in table.columns:
        own, others = (
            as_text(table.frame[column].iloc[rows]).value_counts() / len(rows)
            for rows in (zeros, timed)
        )
        is_word = own.index.str.contains("[^0-9:. /-]{3}") & ~own.index.str.contains(r"\d:\d")
        is_telling = others.reindex(own.index, fill_value=0) < own / 20
        labels = own[is_word & is_telling & (own * len(zeros) > 1.5)].head(5)
        if labels.sum() >= 0.8:
            return f"{column} marks their rows out"
    return ""


def _zero_question(table: Table, column: str, seconds: Floats) -> ReadingQuestion:
    rows = np.flatnonzero(seconds == 0)
    cells = first_cells(table.frame[column].iloc[rows])
    readings = []
    for is_blank, meaning, sense in (
        (True, "a zero is a blank: the unit never arrived, or was not timed", "no arrival"),
        (False, "those units really were there at once", "0 s"),
    ):
        kept = np.where(is_blank & (seconds == 0), np.nan, seconds)
        samples = [
            f"{cell} in row {row + 1} is {sense}" for cell, row in zip(cells, rows, strict=False)
        ]
        leads_to = {
            "median response": median_response(kept),
            "arrivals": f"{np.isfinite(kept).sum():,}",
        }
        readings.append(Reading(meaning, {"zero_is_blank": is_blank}, samples, leads_to))
    return ReadingQuestion(
        f"{column} gives {len(rows):,} responses of 0 s. What are they?", readings
    )


def start_of_duration(column: str, seconds: Floats, dispatch_s: Floats, en_route_s: Floats) -> str:
    """Return what a column of response durations counts from: "alarm" or "dispatch".

    A response from the alarm ends after the unit set off, and is longer where the call took longer
    to dispatch. The arrays have shape (rows,), and the last two count from the alarm.

    Raises:
        AmbiguousInputError: The values do not show which it is.
    """
    both = (seconds > 0) & (dispatch_s >= 0)
    if not both.any() or np.median(dispatch_s[both]) < _SHORTEST_CALL_HANDLING_S:
        return "alarm"
    responses, handling = seconds[both], dispatch_s[both]
    if (responses < np.fmax(handling, en_route_s[both])).sum() >= max(3, 0.02 * len(responses)):
        return "dispatch"
    if _WHOLE_RESPONSE(column):
        return "alarm"
    if len(responses) > 10 and np.ptp(handling):
        # Of the two readings, the true one leaves a drive that owes nothing to the call's handling.
        drives = {"alarm": responses - handling, "dispatch": responses}
        ties = {start: _dependence(drive, handling) for start, drive in drives.items()}
        if max(ties.values()) > 3 and max(ties.values()) > 3 * min(ties.values()):
            return min(ties, key=lambda start: ties[start])
    readings = [
        Reading(
            f"it counts from the {start}",
            {"arrival": column, "arrival_from": start},
            [
                f"{own:.0f} s is an arrival {whole:.0f} s after the alarm"
                for own, whole in zip(responses[:3], since_alarm, strict=False)
            ],
            {"median response": median_response(since_alarm)},
        )
        for start, since_alarm in (("alarm", responses), ("dispatch", responses + handling))
    ]
    asks = f"Does {column} count from the alarm, or from the unit's dispatch?"
    raise AmbiguousInputError(ReadingQuestion(asks, readings))


def _dependence(one: Floats, other: Floats) -> float:
    """Return the size of two columns' rank correlation, in standard errors."""
    if not np.ptp(one):
        return 0
    ranks = [pd.Series(values).rank() for values in (one, other)]
    return float(abs(np.corrcoef(ranks)[0, 1]) * np.sqrt(len(one)))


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
_MAY_HAVE_ZEROS = ("arrival", "second_arrival", "travel_time")
_MOST_RIVALS = 5
_CLOSE_SCORE = 0.3  # a rival that scores this nearly as well is not ruled out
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
        is_duration: Whether it holds durations, and not moments.
    """

    key: str
    column: str
    seconds: Floats
    score: float
    is_named: bool = True
    is_duration: bool = False


def read_responses(
    reader: SinceAlarm, alarm_columns: list[str], calls: pd.Series
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """Return each row's response times in seconds, and the settings that read them so.

    `travel_s` is the driving alone. The others count from the alarm: `response_s` (the arrival),
    `second_arrival_s`, `dispatch_s`, `en_route_s` and `clear_s`. Each has shape (rows,), with NaN
    where it is unknown. `calls` has the same value for those of the table's `excerpt_rows` that
    have one time and place.

    Raises:
        InputError: A column that the user named cannot be what it is named as.
        AmbiguousInputError: The values leave two readings that give different responses.
    """
    table = reader.table
    free = [column for column in table.columns if column not in alarm_columns]
    columns = _choose(reader, free, calls)
    seconds = dict.fromkeys(_ROLES, np.full(len(table.frame), np.nan))
    for key, column in list(columns.items()):
        if (values := reader.seconds(column)) is not None:
            seconds[key] = values
        elif table.sample(column).isna().all():  # as in a quiet month's export
            del columns[key]
        else:
            raise InputError(
                f"`{key}`: column {column} holds neither times nor durations with a known "
                "unit. For plain numbers add `duration_unit: seconds` or `minutes`."
            )
    if _is_turnout_duration(table, columns.get("en_route")):
        seconds["en_route"] = seconds["en_route"] + np.nan_to_num(seconds["dispatch"])
    settings = columns | _settle_meanings(reader, columns, seconds)
    table.notes[:] = dict.fromkeys(table.notes)
    driving = seconds["arrival"] - seconds["en_route"]
    travel = np.where(np.isnan(seconds["travel_time"]), driving, seconds["travel_time"])
    others = {
        f"{event}_s": seconds[event]
        for event in ("second_arrival", "dispatch", "en_route", "clear")
    }
    return {"response_s": seconds["arrival"], "travel_s": travel, **others}, settings


def _settle_meanings(
    reader: SinceAlarm, columns: dict[str, str], seconds: dict[str, Floats]
) -> dict[str, Any]:
    """Blank the zeros that are blanks, and count the arrivals from the alarm, in `seconds`.

    Returns:
        The settings that the values have settled.
    """
    source, excerpt, settled = reader.source, reader.excerpt(), dict[str, Any]()
    for key in [key for key in _MAY_HAVE_ZEROS if key in columns]:
        column, are_blanks = columns[key], source.zero_is_blank
        is_duration = excerpt.is_duration(column)
        if are_blanks is None and (
            "zero_is_blank" in settled
            or are_zeros_blanks(
                reader.table, column, seconds[key], seconds["dispatch"], is_duration
            )
        ):
            are_blanks = settled["zero_is_blank"] = True
        if are_blanks:
            seconds[key] = np.where(seconds[key] == 0, np.nan, seconds[key])
        if key == "travel_time" or not is_duration:
            continue
        start = settled.get("arrival_from", source.arrival_from)
        if (
            start == "auto"
            and key == "arrival"
            and source.arrival is None
            and "dispatch" in columns
        ):
            start = settled["arrival_from"] = start_of_duration(
                column, seconds[key], seconds["dispatch"], seconds["en_route"]
            )
        if start == "dispatch" and "dispatch" in columns:
            seconds[key] = seconds[key] + seconds["dispatch"]
    units = [reader.units[column] for column in columns.values() if column in reader.units]
    if len({unit for unit, _ in units}) == 1 and any(by_values for _, by_values in units):
        settled |= {} if units[0][0] == "clock" else {"duration_unit": units[0][0]}
    return settled


def _choose(reader: SinceAlarm, columns: list[str], calls: pd.Series) -> dict[str, str]:
    """Return the column for each role that has one, and say which were doubted or passed over."""
    table, excerpt = reader.table, reader.excerpt()
    given = {key: name for key in _ROLES if (name := getattr(reader.source, key))}
    insisted = {key: table.column(name, key) for key, name in given.items() if name != "none"}
    named = _named_columns(excerpt.table, [c for c in columns if c not in insisted.values()])
    rivals: dict[str, list[_Candidate]] = {}
    for key in _ROLES:
        options = [insisted[key]] if key in insisted else [] if key in given else named[key]
        has_travel = bool(named["travel_time"]) or "travel_time" in insisted
        rivals[key] = _plausible(excerpt, key, options, key in insisted, has_travel, calls)
    taken = {column for options in (*named.values(), insisted.values()) for column in options}
    for candidate in _unnamed(excerpt, [column for column in columns if column not in taken]):
        if candidate.key not in given:
            rivals[candidate.key].append(candidate)

    # A service is known by its several columns, even where the user has named another's.
    columns_by_key = {
        key: named[key] + [insisted[key]]
        if key in insisted
        else [c.column for c in rivals[key] if c.is_named]
        for key in _IN_ORDER
    }
    in_order = {key: rivals[key] for key in _IN_ORDER}
    chosen = _best_together(in_order, insisted, _services(columns_by_key), excerpt.table)
    for key in ("travel_time", "second_arrival"):
        used = {candidate.column for candidate in chosen}
        if left := [candidate for candidate in rivals[key] if candidate.column not in used]:
            close = [other for other in left[1:] if other.score > left[0].score - _CLOSE_SCORE]
            _ask_unless_alike(excerpt.table, left[0], close)
            chosen.append(left[0])
    # What is said of a column that was passed over needs no action if another does its job.
    done = [c for pick in chosen for c in named[pick.key] if c != pick.column]
    openings = tuple(f"{column} " for column in done)
    table.notes += [note for note in excerpt.table.notes if not note.startswith(openings)]
    table.faults += [f for f in excerpt.table.faults if not f.cause.startswith(openings)]
    _explain(table, chosen, rivals)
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
    excerpt: SinceAlarm,
    key: str,
    columns: list[str],
    is_insisted: bool,
    has_travel: bool,
    calls: pd.Series,
) -> list[_Candidate]:
    """Return those of the named columns whose values can have a role. The others are warned of."""
    role, table, candidates = _ROLES[key], excerpt.table, []
    for rank, column in enumerate(columns):
        if (seconds := excerpt.seconds(column)) is None or not np.isfinite(seconds).any():
            continue
        if key in _MAY_HAVE_ZEROS and (seconds > 0).any():
            seconds = np.where(seconds == 0, np.nan, seconds)
        median, doubt = np.nanmedian(seconds), ""
        is_moment = not excerpt.is_duration(column)
        is_duration = not is_moment and are_durations(table.text(column))
        least, most = role.plausible_s
        if is_insisted and np.isfinite(seconds).sum() >= 5 and not least / 2 <= median <= 4 * most:
            raise InputError(
                f"`{key}`: {column} cannot be the {role.words}, since its median is {median:,.0f} "
                f"s. Check `duration_unit` and `time`, or set `{key}: none`."
            )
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
            # A moment leaves no doubt of what it counts from, and seconds say more than minutes.
            score += 0.5 * is_moment + 0.2 * bool(np.nansum(seconds % 60))
            # A time that all of a call's rows repeat is its first unit's.
            score += 2 * varies_within_calls(pd.Series(seconds), calls)
            candidates.append(_Candidate(key, column, seconds, score, is_duration=not is_moment))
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


def _services(columns_by_key: dict[str, list[str]]) -> set[str]:
    """Return the words, such as "police", that begin the headers of several different times."""
    prefixes = [set(map(_prefix, columns)) for columns in columns_by_key.values()]
    counts = Counter(prefix for of_key in prefixes for prefix in of_key)
    return {prefix for prefix, count in counts.items() if prefix and count > 1}


def _best_together(
    rivals: dict[str, list[_Candidate]], insisted: dict[str, str], services: set[str], table: Table
) -> list[_Candidate]:
    """Return the set of columns with the best score, less any unnamed one that is in doubt."""
    everyone = [candidate for candidates in rivals.values() for candidate in candidates]

    def pair_score(first: _Candidate, second: _Candidate) -> float:
        prefixes = {_prefix(first.column), _prefix(second.column)}
        if first.key in insisted and second.key in insisted:
            return 0
        is_mixed = len(prefixes & services) > 1
        if first.column == second.column or is_mixed or _are_out_of_order(first, second, table):
            return -np.inf
        return 0.5 * (len(prefixes) == 1 and prefixes <= services)

    pairs = {pair: pair_score(*pair) for pair in combinations(everyone, 2)}
    offers = [
        [*columns] if columns and key in insisted else [*columns, None]
        for key, columns in rivals.items()
    ]
    scores = {}
    for picks in product(*offers):
        members = tuple(filter(None, picks))
        if len(members) > 2 or any(member.is_named for member in members) or not members:
            total = sum(pairs[pair] for pair in combinations(members, 2))
            scores[members] = round(total + sum(member.score for member in members), 6)
    top = max(scores.values())
    best = [members for members, score in scores.items() if score == top]
    chosen = [member for member in best[0] if member.is_named or all(member in m for m in best)]
    close = {m for members, score in scores.items() if score > top - _CLOSE_SCORE for m in members}
    used = {member.column for member in chosen}
    for pick in chosen:
        others = [c for c in rivals[pick.key] if c in close and c.is_named and c.column not in used]
        _ask_unless_alike(table, pick, others)
    return chosen


def _ask_unless_alike(table: Table, pick: _Candidate, rivals: list[_Candidate]) -> None:
    """Raise AmbiguousInputError if a column that fits as well as the best gives other times."""

    def differs(rival: _Candidate) -> bool:
        gap = abs(rival.seconds - pick.seconds)
        is_rounded = not (np.nansum(rival.seconds % 60) and np.nansum(pick.seconds % 60))
        allowed_s = 59 if is_rounded else max(10, 0.05 * float(np.nanmedian(pick.seconds)))
        return bool((gap > allowed_s).sum() > 0.1 * np.isfinite(gap).sum())

    if not (others := list(filter(differs, rivals))):
        return
    words = _ROLES[pick.key].words
    readings = [
        Reading(
            f"it is {one.column}",
            {one.key: one.column},
            first_cells(table.text(one.column)),
            {
                f"median {words}": median_response(one.seconds),
                "rows that have it": f"{np.isfinite(one.seconds).mean():.0%}",
            },
        )
        for one in (pick, *others)
    ]
    raise AmbiguousInputError(ReadingQuestion(f"Which column gives the {words}?", readings))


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
    if first.key == "dispatch" and second.key == "arrival" and second.is_duration:
        return False  # it may count from the dispatch
    gap = second.seconds - first.seconds
    gap = gap[np.isfinite(gap)]
    if first.is_named and second.is_named:
        return bool(len(gap) > 3 and np.mean(gap < 0) > _MOST_DISORDER)
    return bool(not len(gap) or np.mean(gap < 0) > 0.05 or np.median(gap) <= 0)


def _explain(table: Table, chosen: list[_Candidate], rivals: dict[str, list[_Candidate]]) -> None:
    """Note each choice that was made by values alone, or against a column's name."""
    picks, used = {pick.key: pick for pick in chosen}, {pick.column for pick in chosen}
    for key, candidates in rivals.items():
        others = [c for c in candidates if c.is_named and c.column not in used]
        words, pick = _ROLES[key].words, picks.get(key)
        if pick and not pick.is_named:
            table.notes.append(
                Fact(f"{pick.column} is taken for the {words}, by its place among the call's times")
            )
        for other in others if key in _IN_ORDER and not (pick and pick.is_named) else []:
            clashes = [
                pick.column
                for pick in chosen
                if pick.key in _IN_ORDER
                and pick.key != key
                and _are_out_of_order(*_by_role(pick, other), table.excerpt())
            ]
            if clashes:
                doubt = f"it is out of order with {clashes[0]}"
                table.faults.append(_doubt(other.column, key, doubt, False))
            else:
                table.notes.append(
                    Fact(_doubt(other.column, key, "it is another service's", False))
                )


def _by_role(one: _Candidate, other: _Candidate) -> tuple[_Candidate, _Candidate]:
    return (one, other) if _IN_ORDER.index(one.key) < _IN_ORDER.index(other.key) else (other, one)


def _doubt(column: str, key: str, reason: str, is_insisted: bool) -> Note:
    cause = f"{column} cannot well be the {_ROLES[key].words}: {reason}."
    if is_insisted:
        return Note(f"{cause} It is used as you asked.")
    return Note(f"{cause} It is not used.", f"Set `{key}` to insist.")


def _is_turnout_duration(table: Table, column: str | None) -> bool:
    """Return whether a column holds turnout times, which count from dispatch and not the alarm."""
    if column is None or "turnout" not in headers.normalize_header(column).replace(" ", ""):
        return False
    return are_durations(table.sample(column))
