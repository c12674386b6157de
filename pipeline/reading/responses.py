"""Read when each unit was dispatched, set off, arrived and cleared, where the records say."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.reading import headers
from pipeline.reading.alarms import readable_times
from pipeline.reading.cells import extract, parse_numbers, to_floats
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table
from pipeline.reading.times import Times, parse_clock, parse_times

_DAY_S = 86_400
# A median response in this range is too long for minutes and too small for a clock's 1430.
_CLEARLY_SECONDS = (100, 700)
_DESCRIPTIONS = {
    "arrival": "time to arrive",
    "en_route": "time to leave",
    "travel_time": "time spent driving",
    "second_arrival": "second unit's time to arrive",
    "clear": "time until the unit is free",
    "dispatch": "time to dispatch",
}
# The range in which the median of each can lie, in seconds.
_PLAUSIBLE_MEDIAN_S = {
    "arrival": (30, 1800),
    "en_route": (0, 1200),
    "travel_time": (20, 1500),
    "second_arrival": (30, 2400),
    "clear": (30, _DAY_S),
    "dispatch": (0, 1200),
}


def read_responses(
    table: Table, source: IncidentSource, alarms: Times, alarm_columns: list[str], zone: str
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Return each row's response times in seconds, and the column used for each setting.

    `travel_s` is the driving alone. The others count from the alarm: `response_s` (the arrival),
    `second_arrival_s`, `dispatch_s`, `en_route_s` and `clear_s`. Each has shape (rows,), with NaN
    where it is unknown.
    """
    guesses = _guess_columns(
        table, [column for column in table.columns if column not in alarm_columns]
    )
    seconds = dict.fromkeys(guesses, np.full(len(table.frame), np.nan))
    columns: dict[str, str] = {}
    for key, possible in guesses.items():
        if (name := getattr(source, key)) == "none":
            continue
        unused = [column for column in possible if column not in columns.values()]
        for column in [table.column(name, key)] if name else unused:
            values = _seconds_after_alarm(table, column, alarms, source, zone)
            if values is not None and (
                doubt := _why_implausible(table, column, key, values, guesses)
            ):
                outcome = "is used as you asked" if name else f"is not used; set `{key}` to insist"
                table.faults.append(
                    f"{column} cannot well be the {_DESCRIPTIONS[key]}: {doubt}. It {outcome}"
                )
                if not name:
                    continue
            if values is not None:
                seconds[key], columns[key] = values, column
                break
            if name:
                raise InputError(
                    f"`{key}`: column {column} holds neither times nor durations with a known "
                    "unit. For plain numbers add `duration_unit: seconds` or `minutes`."
                )
    for key in ("arrival", "travel_time"):
        alternatives = [
            column
            for column in guesses[key]
            if column not in columns.values() and not any(column in fault for fault in table.faults)
        ]
        if key in columns and alternatives and getattr(source, key) is None:
            table.notes.append(
                f"{columns[key]} is taken for the {_DESCRIPTIONS[key]}, though "
                f"{' and '.join(alternatives)} would fit too; see `{key}`"
            )
    if _is_turnout_duration(table, columns.get("en_route")):
        seconds["en_route"] = seconds["en_route"] + np.nan_to_num(seconds["dispatch"])
    driving = seconds["arrival"] - seconds["en_route"]
    travel = np.where(np.isnan(seconds["travel_time"]), driving, seconds["travel_time"])
    others = {
        f"{event}_s": seconds[event]
        for event in ("second_arrival", "dispatch", "en_route", "clear")
    }
    return {"response_s": seconds["arrival"], "travel_s": travel, **others}, columns


def _why_implausible(
    table: Table, column: str, key: str, seconds: Floats, guesses: dict[str, list[str]]
) -> str | None:
    """Return why these durations cannot be what the setting `key` means, or None if they can."""
    if not np.isfinite(seconds).any():
        return None
    median, (least, most) = np.nanmedian(seconds), _PLAUSIBLE_MEDIAN_S[key]
    if not least <= median <= most:
        return f"its median is {median:,.0f} s"
    at_scene = key == "arrival" and headers.AT_SCENE(column)
    if (
        at_scene
        and _are_durations(parse_numbers(table.sample(column).dropna()))
        and (median > 600 or guesses["travel_time"])
    ):
        return f"with a median of {median:,.0f} s it looks like the time spent at the scene"
    return None


def _guess_columns(table: Table, columns: list[str]) -> dict[str, list[str]]:
    """Return the columns whose names fit each setting, the likeliest first."""

    def named(*meanings: headers.HeaderPattern, second: bool = False) -> list[str]:
        eligible = [column for column in columns if headers.SECOND_UNIT(column) == second]
        return [column for meaning in meanings for column in eligible if meaning(column)]

    def timed(meaning: headers.HeaderPattern) -> list[str]:
        """Return the matching columns that hold times, unlike "trucks dispatched"."""
        stamped = r"\d:\d\d|^\d{9}|^\d{5}[.,]\d|\d[时時시]|^/Date"
        return [
            column
            for column in named(meaning)
            if headers.SECONDS(column)
            or table.sample(column, 300).dropna().str.contains(stamped).mean() > 0.5
        ]

    arrivals = (headers.ARRIVAL, headers.RESPONSE_DURATION)
    return {
        # With no other column, "second" is the unit of time, as in "response time (second)".
        "arrival": named(*arrivals) or named(*arrivals, second=True),
        "en_route": named(headers.EN_ROUTE),
        "travel_time": named(headers.TRAVEL_DURATION),
        "second_arrival": named(*arrivals, second=True),
        "clear": timed(headers.CLEAR),
        "dispatch": timed(headers.UNIT_DISPATCH),
    }


def _is_turnout_duration(table: Table, column: str | None) -> bool:
    """Return whether a column holds turnout times, which count from dispatch and not the alarm."""
    if column is None or "turnout" not in headers.normalize_header(column).replace(" ", ""):
        return False
    return _are_durations(parse_numbers(table.sample(column).dropna()))


def _are_durations(numbers: Floats) -> bool:
    """Return whether most cells are numbers, and too small to be dates or epoch times."""
    return bool(np.isfinite(numbers).mean() > 0.5 and np.nanmedian(numbers) < 20_000)


def _seconds_after_alarm(
    table: Table, column: str, alarms: Times, source: IncidentSource, zone: str
) -> Floats | None:
    """Read a column of durations, timestamps or clock times as seconds; None if it is none."""
    sample = table.sample(column).dropna()
    if sample.empty:
        return None
    numbers = parse_numbers(sample)
    if _are_durations(numbers):
        minutes = source.duration_unit == "minutes" or (
            source.duration_unit == "auto" and headers.MINUTES(column)
        )
        if not minutes and source.duration_unit == "auto" and not headers.SECONDS(column):
            if not (
                headers.TIME(column)
                and _CLEARLY_SECONDS[0] < np.nanmedian(numbers) < _CLEARLY_SECONDS[1]
            ):
                table.notes.append(f"{column} has no unit, so it is not used; set duration_unit")
                return None
            table.notes.append(f"{column} has no unit; its values make sense only as seconds")
        return parse_numbers(table.text(column)) * (60 if minutes else 1)
    if (times := readable_times(sample)) is not None:
        if not times.has_clock.any():
            return None
        order = alarms.order or source.date_order
        try:
            later = parse_times(
                table.text(column), order, source.timezone, zone, source.ignore_zone_marks
            )
        except InputError as error:
            table.notes.append(f"{column} is not used: {error}")
            return None
        gap = (later.local - alarms.local).dt.total_seconds().to_numpy()
        return np.where(alarms.has_clock & later.has_clock, gap, np.nan)
    if sample.str.contains(":").mean() > 0.5:
        return _from_clock(table.text(column), alarms)
    return None


def _from_clock(text: pd.Series, alarms: Times) -> Floats:
    """Return seconds after the alarm from cells such as 08:19.

    They are times of day if most fall within an hour after the alarm, and else durations, here 8
    min 19 s.
    """
    since_midnight = (alarms.local - alarms.local.dt.normalize()).dt.total_seconds().to_numpy()
    gap = np.where(alarms.has_clock, parse_clock(text) - since_midnight, np.nan) % _DAY_S
    if (gap < 3600).sum() > text.notna().sum() / 2:
        return gap
    parts = extract(text, r"^(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d(?:\.\d+)?)$")
    hours, minutes, seconds = (to_floats(parts[name]) for name in "hms")
    return np.nan_to_num(hours) * 3600 + minutes * 60 + seconds
