"""Find and read the column, or columns, that say when each incident began."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.reading import headers
from pipeline.reading.cells import parse_numbers
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table
from pipeline.reading.times import Times, parse_clock, parse_times, with_clock


def read_alarms(table: Table, source: IncidentSource, zone: str) -> tuple[Times, list[str]]:
    """Return the alarm times on the wall clock of `zone`, and the columns that they came from."""
    names = [source.time] if isinstance(source.time, str) else source.time
    columns = (
        [table.column(name, "time") for name in names] if names else _guess_alarm_columns(table)
    )
    texts = [table.text(column) for column in columns]
    if len(texts) == 1:
        return parse_times(
            texts[0], source.date_order, source.timezone, zone, source.ignore_zone_marks
        ), columns
    if len(texts) > 2:
        year, month, day, *rest = (text.str.removesuffix(".0") for text in texts)
        texts = [year + "-" + month + "-" + day, *rest[:1]]
        if len(rest) > 1:
            texts[1] = rest[0] + ":" + rest[1]
    dates = parse_times(
        texts[0],
        source.date_order if len(columns) == 2 else "ymd",
        None,
        zone,
        source.ignore_zone_marks,
    )
    if len(texts) == 1:
        return dates, columns
    return with_clock(dates, parse_clock(texts[1]), source.timezone, zone), columns


def readable_times(sample: pd.Series) -> Times | None:
    """Parse a sample of cells as times, with day or month first; None unless most are times."""
    if sample.str.contains(r"\d{5}|\d\D.*\d\d").sum() <= sample.notna().sum() / 2:
        return None
    for order in ("dmy", "mdy"):
        times = parse_times(sample, order)
        if times.local.notna().sum() > sample.notna().sum() / 2:
            return times
    return None


def _guess_alarm_columns(table: Table) -> list[str]:
    """Return the likeliest column of alarm times, and a column of clock times if it needs one."""
    later_events = (headers.ARRIVAL, headers.EN_ROUTE, headers.NOT_ALARM)
    possible = [
        column for column in table.columns if not any(meaning(column) for meaning in later_events)
    ]
    # Some systems call the incident itself a response.
    if not any(map(headers.TIME, possible)):
        possible += [
            column
            for column in table.columns
            if headers.normalize_header(column).startswith("response date")
        ]
    samples = {column: table.sample(column, 300) for column in possible}
    # Any id can pass for an epoch time, so a column of numbers has to be named as a time.
    named = [
        column
        for column in possible
        if (headers.TIME(column) and not headers.NUMBER(column))
        or np.isnan(parse_numbers(samples[column])).all()
    ]
    dated = {
        column: times for column in named if (times := readable_times(samples[column])) is not None
    }
    dated = {column: times for column, times in dated.items() if times.local.max().year > 1900}
    if not dated:
        return _date_part_columns(table)

    def score(column: str) -> tuple[bool, bool, bool, bool, bool]:
        times = dated[column]
        return (
            bool(times.local.notna().mean() > 0.5),
            headers.TIME(column) or headers.ALARM(column),
            bool(times.has_clock.any()),
            not headers.DISPATCH(column),
            headers.ALARM(column),
        )

    best = max(dated, key=score)
    ties = [
        column
        for column in dated
        if column != best
        and score(column) == score(best)
        and not dated[column].local.equals(dated[best].local)
    ]
    if ties:
        table.notes.append(
            f"{best} is taken for the alarm, though {' and '.join(ties)} would fit too; see `time`"
        )
    if dated[best].has_clock.any():
        return [best]
    clocks = [
        column
        for column in possible
        if column not in dated
        and (headers.CLOCK(column) and not headers.NUMBER(column))
        and np.isfinite(parse_clock(samples[column])).sum() > 0.8 * samples[column].notna().sum()
    ]
    clocks.sort(key=lambda column: (not headers.TIME(column), not headers.ALARM(column)))
    return [best, *clocks[:1]]


def _date_part_columns(table: Table) -> list[str]:
    """Return the separate columns of year, month and day, and any that give the time of day."""
    parts = []
    for meaning in headers.DATE_PARTS:
        matches = [
            column
            for column in table.columns
            if meaning(column) and not headers.WEEK(column) and column not in parts
        ]
        if not matches:
            break
        parts.append(matches[0])
    if len(parts) < 3:
        raise InputError(
            f"found no date among the columns {', '.join(table.columns)}. Name it with `time`, "
            "as in `time: alarm_time` or `time: [date, clock]`."
        )
    if len(parts) > 3:
        return parts
    return parts + [column for column in table.columns if headers.CLOCK(column)][:1]
