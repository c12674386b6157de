"""Read how long the trucks took, where the records say."""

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


def read_responses(
    table: Table, source: IncidentSource, alarms: Times, zone: str
) -> tuple[dict[str, Floats], dict[str, str]]:
    """`response_s` (alarm to arrival) and `travel_s` (driving alone), and the columns used."""
    meanings = {
        "arrival": (headers.ARRIVAL, headers.RESPONSE_DURATION),
        "en_route": (headers.EN_ROUTE,),
        "travel_time": (headers.TRAVEL_DURATION,),
    }
    seconds = dict.fromkeys(meanings, np.full(len(table.frame), np.nan))
    columns = {}
    for key, wanted in meanings.items():
        if (name := getattr(source, key)) == "none":
            continue
        guesses = [c for meaning in wanted for c in table.columns if meaning(c)]
        for column in [table.column(name, key)] if name else guesses:
            values = _seconds_after(table, column, alarms, source, zone)
            if values is not None:
                seconds[key], columns[key] = values, column
                break
            if name:
                raise InputError(
                    f"`{key}`: column {column} holds neither times nor durations with a known "
                    "unit. For plain numbers add `duration_unit: seconds` or `minutes`."
                )
    driving = seconds["arrival"] - seconds["en_route"]
    travel = np.where(np.isnan(seconds["travel_time"]), driving, seconds["travel_time"])
    return {"response_s": seconds["arrival"], "travel_s": travel}, columns


def _seconds_after(
    table: Table, column: str, alarms: Times, source: IncidentSource, zone: str
) -> Floats | None:
    sample = table.sample(column).dropna()
    if sample.empty:
        return None
    numbers = parse_numbers(sample)
    if np.isfinite(numbers).mean() > 0.5 and np.nanmedian(numbers) < 20_000:
        minutes = source.duration_unit == "minutes" or (
            source.duration_unit == "auto" and headers.MINUTES(column)
        )
        if not minutes and source.duration_unit == "auto" and not headers.SECONDS(column):
            table.notes.append(f"{column} has no unit, so it is not used; set duration_unit")
            return None
        return parse_numbers(table.text(column)) * (60 if minutes else 1)
    if (times := readable_times(sample)) is not None:
        if not times.has_clock.any():
            return None
        order = alarms.order or source.date_order
        try:
            later = parse_times(table.text(column), order, source.timezone, zone)
        except InputError as error:
            table.notes.append(f"{column} is not used: {error}")
            return None
        gap = (later.local - alarms.local).dt.total_seconds().to_numpy()
        return np.where(alarms.has_clock & later.has_clock, gap, np.nan)
    if sample.str.contains(":").mean() > 0.5:
        return _from_clock(table.text(column), alarms)
    return None


def _from_clock(text: pd.Series, alarms: Times) -> Floats:
    """08:19 is a time of day if it mostly follows the alarm closely, and else 8 min 19 s."""
    since_midnight = (alarms.local - alarms.local.dt.normalize()).dt.total_seconds().to_numpy()
    gap = np.where(alarms.has_clock, parse_clock(text) - since_midnight, np.nan) % _DAY_S
    if (gap < 3600).sum() > text.notna().sum() / 2:
        return gap
    parts = extract(text, r"^(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d(?:\.\d+)?)$")
    hours, minutes, seconds = (to_floats(parts[name]) for name in "hms")
    return np.nan_to_num(hours) * 3600 + minutes * 60 + seconds
