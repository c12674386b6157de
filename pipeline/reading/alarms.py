"""Find and read the column, or columns, that say when each incident began.

Names only suggest it. The values must bear it out: the alarm comes before the call's other times,
and is not a stamp that the export gave to many calls alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.messages import Fact
from pipeline.reading import headers
from pipeline.reading.cells import parse_numbers
from pipeline.reading.settings import IncidentSource
from pipeline.reading.table import Table
from pipeline.reading.times import DAY_S, Times, parse_clock, parse_times, with_clock

_ORDERS = ("dmy", "mdy")
_LONGEST_CALL_HANDLING_S, _LONGEST_PAPERWORK_S = 600, 90 * DAY_S
_MOST_PLACES_A_TIME = 1.5  # more calls than that do not begin at one moment


def read_alarms(
    table: Table, source: IncidentSource, zone: str, places: pd.Series
) -> tuple[Times, list[str]]:
    """Return the alarm times on the wall clock of `zone`, and the columns that they came from.

    `places` has the same value for rows that are at the same place.
    """
    names = [source.time] if isinstance(source.time, str) else source.time
    columns = [table.column(name, "time") for name in names] if names else _guess(table, places)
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
    if sample.str.contains(r"\d{5}|\d\D.*\d\d|\d{4}\D+\d+\D+\d").sum() <= sample.notna().sum() / 2:
        return None
    for order in _ORDERS:
        times = parse_times(sample, order)
        if times.local.notna().sum() > sample.notna().sum() / 2:
            return times
    return None


@dataclass(frozen=True, eq=False)
class _Moment:
    """A time that some rows of the file record.

    Attributes:
        columns: Its column, or a column of dates and one of clock times.
        seconds: Its seconds since 1970 with the day first and with the month first, shape
            (2, rows).
        has_clock: Whether it has a time of day.
        places: The rows' places.
    """

    columns: list[str]
    seconds: Floats
    has_clock: bool
    places: pd.Series

    def is_named(self, meaning: headers.HeaderPattern) -> bool:
        """Return whether one of its columns has a name with this meaning."""
        return any(map(meaning, self.columns))

    @cached_property
    def known(self) -> pd.Series:
        """Its values in the rows that have one."""
        return pd.Series(self.seconds[np.isfinite(self.seconds).sum(axis=1).argmax()]).dropna()

    @property
    def is_filled(self) -> bool:
        """Whether most rows have it."""
        return bool(len(self.known) > self.seconds.shape[1] / 2)

    @property
    def has_minutes(self) -> bool:
        """Whether it is finer than the hour."""
        return bool((self.known % 3600).any())

    @cached_property
    def places_a_time(self) -> float:
        """The mean number of different places among the rows that share one value."""
        return float(self.places[self.known.index].groupby(self.known).nunique().clip(1).mean())

    def lag_s(self, other: "_Moment") -> float:
        """Return the seconds by which it follows another in nine rows of ten, or else 0."""
        gaps = [gap[np.isfinite(gap)] for gap in self.seconds - other.seconds]
        if not (gaps := [gap for gap in gaps if len(gap)]):
            return 0
        gap = min(gaps, key=lambda gap: float(np.median(abs(gap))))
        follows = np.mean(gap >= (0 if other.has_clock else DAY_S)) >= 0.9
        return float(np.median(gap)) if follows else 0


def _guess(table: Table, places: pd.Series) -> list[str]:
    """Return the likeliest column of alarm times, and a column of clock times if it needs one."""
    moments = _moments(table.excerpt(), places.iloc[table.excerpt_rows].reset_index(drop=True))
    if not moments:
        return _date_part_columns(table)
    sharpest = min(
        moment.places_a_time for moment in moments if moment.is_filled or moment is moments[0]
    )

    def is_stamp(moment: _Moment) -> bool:
        is_shared = moment.places_a_time > max(_MOST_PLACES_A_TIME, 1.4 * sharpest)
        is_daily = (moment.known % DAY_S // 3600).nunique() <= 2 < len(moment.known) / 5
        return moment.has_clock and (is_shared or is_daily)

    real = [m for m in moments if m.is_filled and not is_stamp(m) and not m.is_named(headers.ONSET)]

    real = [moment for moment in real if not moment.has_clock or moment.has_minutes]

    def by_name(moment: _Moment) -> tuple[bool, ...]:
        lags_s = [moment.lag_s(other) for other in real]
        return (
            moment.is_filled,
            not is_stamp(moment),
            not any(_LONGEST_CALL_HANDLING_S < lag_s < _LONGEST_PAPERWORK_S for lag_s in lags_s),
            moment.is_named(headers.TIME) or moment.is_named(headers.ALARM),
            moment.has_clock,
            moment.has_minutes,
            not moment.is_named(headers.DISPATCH),
            moment.is_named(headers.ALARM),
        )

    ranks = {moment: by_name(moment) for moment in moments}
    rivals = [moment for moment in moments if ranks[moment] == max(ranks.values())]

    def by_values(moment: _Moment) -> tuple[bool, bool, bool, int]:
        is_first = not any(0 < moment.lag_s(other) < DAY_S for other in rivals if other in real)
        words = [set(headers.normalize_header(column).split()) for column in moment.columns]
        return moment in real, is_first, len(words) == 1, len(set.intersection(*words))

    best = max(rivals, key=by_values)
    if others := [m for m in rivals if len(m.columns) == 1 and not m.known.equals(best.known)]:
        names = " and ".join(moment.columns[0] for moment in others)
        note = f"{best.columns[0]} is taken for the alarm, though {names} would fit too; see `time`"
        is_tie = any(by_values(moment) == by_values(best) for moment in others)
        table.notes.append(note if is_tie else Fact(note))
    return best.columns


def _moments(excerpt: Table, places: pd.Series) -> list[_Moment]:
    """Return every time in some rows that is not named as a later event."""
    later_events = (headers.ARRIVAL, headers.EN_ROUTE, headers.NOT_ALARM)
    possible = [c for c in excerpt.columns if not any(meaning(c) for meaning in later_events)]
    # Some systems call the incident itself a response, and some time only the units' leaving.
    if not any(map(headers.TIME, possible)):
        possible += [
            column
            for column in excerpt.columns
            if headers.normalize_header(column).startswith("response date") or "出动" in column
        ]
    dated, clocks = [], {}
    for column in possible:
        text = excerpt.text(column)
        # Any id can pass for an epoch time, so a column of numbers has to be named as a time.
        is_named, is_text = not headers.NUMBER(column), np.isnan(parse_numbers(text)).all()
        times = readable_times(text) if is_text or (is_named and headers.TIME(column)) else None
        if times is not None and times.local.max().year > 1900:
            both = [parse_times(text, order).local - pd.Timestamp(0) for order in _ORDERS]
            seconds = np.array([since.dt.total_seconds() for since in both])
            dated.append(_Moment([column], seconds, bool(times.has_clock.any()), places))
        elif (is_named and headers.CLOCK(column)) or text.str.match(r"\d\d?:\d\d", na=False).any():
            clock = parse_clock(text)
            known = clock[np.isfinite(clock)]
            # Times of day are spread over the day, unlike durations such as 00:45.
            if len(known) > 0.8 * text.notna().sum() and (
                len(known) < 10 or known.max() > 3 * 3600
            ):
                clocks[column] = clock
    dates = [moment for moment in dated if not moment.has_clock]
    return dated + [
        _Moment([*date.columns, column], date.seconds + np.nan_to_num(clock), True, places)
        for date in dates
        for column, clock in clocks.items()
    ]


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
