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
from pipeline.inputs import headers
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion, first_cells
from pipeline.inputs.cells import parse_numbers
from pipeline.inputs.settings import IncidentSource
from pipeline.inputs.tables import Table
from pipeline.inputs.times import DAY_S, Times, parse_clock, parse_times, span_of, with_clock
from pipeline.messages import listed

_ORDERS = ("dmy", "mdy")
_LONGEST_CALL_HANDLING_S, _LONGEST_PAPERWORK_S = 600, 90 * DAY_S
_MOST_DAYS_OF_A_SHORT_FILE = 2
_MOST_PLACES_A_TIME = 1.5  # more calls than that do not begin at one moment


def alarm_columns(table: Table, source: IncidentSource, places: pd.Series) -> list[str]:
    """Return the column of alarm times, or the columns of its date and its time of day.

    `places` has the same value for rows that are at the same place.

    Raises:
        AmbiguousInputError: Two columns fit equally, and give different times.
    """
    names = [source.time] if isinstance(source.time, str) else source.time
    return [table.column(name, "time") for name in names] if names else _guess(table, places)


def with_stated_zone(source: IncidentSource, columns: list[str]) -> IncidentSource:
    """Return the settings with `timezone: UTC`, if they give none and the alarm's header does."""
    if source.timezone or source.ignore_zone_marks or not headers.UTC(columns[-1]):
        return source
    return source.model_copy(update={"timezone": "UTC"})


def read_alarms(table: Table, columns: list[str], source: IncidentSource, zone: str) -> Times:
    """Return the alarm times in these columns, on the wall clock of `zone`."""
    texts = [table.text(column) for column in columns]
    if len(texts) <= 2:
        _check_date_order(table.sample(columns[0]), source.date_order)
    if len(texts) == 1:
        return parse_times(
            texts[0], source.date_order, source.timezone, zone, source.ignore_zone_marks
        )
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
        return dates
    return with_clock(dates, parse_clock(texts[1]), source.timezone, zone)


def _check_date_order(sample: pd.Series, stated: str) -> None:
    """Raise InputError if the dates show the other order than the one that is stated."""
    if stated not in _ORDERS:
        return
    other = "mdy" if stated == "dmy" else "dmy"
    fits, fits_other = (parse_times(sample, order).local.notna() for order in (stated, other))
    against, in_favour = fits_other & ~fits, fits & ~fits_other
    if against.sum() > max(10 * in_favour.sum(), 0.01 * len(sample)):
        raise InputError(
            f"`date_order` is {stated}, but dates such as '{sample[against].iloc[0]}' are {other}. "
            "Export the file as before, or change `date_order`. For the files of a second system, "
            "set it in `other_layouts`."
        )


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

    @property
    def is_daily(self) -> bool:
        """Whether it falls at about one hour on many days, as a nightly export's stamp does."""
        hours, days = (self.known % DAY_S // 3600).nunique(), (self.known // DAY_S).nunique()
        is_a_pair = len(self.columns) == 2 and _are_named_alike(*self.columns)
        is_long = days > _MOST_DAYS_OF_A_SHORT_FILE and len(self.known) > 10
        return hours <= 2 and is_long and not is_a_pair

    @cached_property
    def places_a_time(self) -> float:
        """The mean number of different places among the rows that share one value."""
        return float(self.places[self.known.index].groupby(self.known).nunique().clip(1).mean())

    def gaps_s(self, other: "_Moment") -> Floats:
        """Return the seconds by which it follows another, in the rows that have both."""
        gaps = [gap[np.isfinite(gap)] for gap in self.seconds - other.seconds]
        filled = [gap for gap in gaps if len(gap)]
        return min(filled, key=lambda gap: float(np.median(abs(gap))), default=np.empty(0))

    def lag_s(self, other: "_Moment") -> float:
        """Return the seconds by which it follows another in nine rows of ten, or else 0."""
        if not len(gap := self.gaps_s(other)):
            return 0
        follows = np.mean(gap >= (0 if other.has_clock else DAY_S)) >= 0.9
        return float(np.median(gap)) if follows else 0

    def comes_after(self, other: "_Moment") -> bool:
        """Return whether it is often later than another, and hardly ever earlier."""
        gap = self.gaps_s(other)
        is_rounded_copy = not (other.known % 60).any() and (abs(gap) < 60).all()
        if is_rounded_copy or self.has_clock != other.has_clock:
            return False
        return bool(np.mean(gap < 0) <= 0.05 and np.mean(gap > 0) > 0.1)


def _are_named_alike(date: str, clock: str) -> bool:
    """Return whether two headers pair up, as DateOfAlarm does with TimeOfAlarm or with Time."""
    one, other = (
        {word for word in headers.normalize_header(name).split() if not headers.TIME(word)}
        for name in (date, clock)
    )
    return one == other or not other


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
        return moment.has_clock and (is_shared or moment.is_daily)

    # Of one time on two clocks, the local one is read, since the other may carry no mark.
    local = [moment for moment in moments if not moment.is_named(headers.UTC)]
    moments = [m for m in moments if m in local or not any(_is_shifted(m, o) for o in local)]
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

    # A time just before the best by name is when the call came in, whatever it is called.
    named = rivals[0]
    rivals += [
        moment
        for moment in real
        if moment not in rivals
        and len(moment.columns) == len(named.columns)
        and len(moment.known) >= len(named.known)
        and all(0 < rival.lag_s(moment) <= _LONGEST_CALL_HANDLING_S for rival in rivals)
        and named.comes_after(moment)
    ]

    def by_values(moment: _Moment) -> tuple[bool, bool, bool, int]:
        # One clock with the wrong date is no rival, and nor is a pair of a whole timestamp.
        peers = [
            other
            for other in rivals
            if other in real
            and len(other.columns) <= len(moment.columns)
            and (len(other.columns) == 1 or other.columns[1] != moment.columns[1])
        ]
        is_first = not any(map(moment.comes_after, peers))
        words = [set(headers.normalize_header(column).split()) for column in moment.columns]
        return moment in real, is_first, len(words) == 1, len(set.intersection(*words))

    scores = {moment: by_values(moment) for moment in rivals}
    best, *ties = (moment for moment in rivals if scores[moment] == max(scores.values()))
    if others := [moment for moment in ties if _share_apart(best, moment) > 0.1]:
        raise AmbiguousInputError(_alarm_question(table, [best, *others]))
    return best.columns


def _is_shifted(one: _Moment, other: _Moment) -> bool:
    """Return whether two moments are one time, perhaps on the clocks of two zones."""
    gap = one.gaps_s(other)
    return bool(len(gap) and np.mean((gap % 900 == 0) & (abs(gap) <= DAY_S)) > 0.9)


def _share_apart(one: _Moment, other: _Moment) -> float:
    gap = one.gaps_s(other)
    return float(np.mean(abs(gap) >= 60)) if len(gap) else 0


def _alarm_question(table: Table, moments: list[_Moment]) -> ReadingQuestion:
    readings = []
    for moment in moments:
        times = pd.to_datetime(moment.known, unit="s")
        cells = [table.text(column).head(200) for column in moment.columns]
        samples = first_cells(cells[0] if len(cells) == 1 else cells[0] + " " + cells[1])
        leads_to = span_of(times)
        if moment.has_clock:
            leads_to["busiest hour"] = f"{times.dt.hour.mode()[0]:02}:00"
        setting = moment.columns if len(moment.columns) > 1 else moment.columns[0]
        meaning = f"the alarm is {listed(moment.columns, 'with')}"
        readings.append(Reading(meaning, {"time": setting}, samples, leads_to))
    return ReadingQuestion("Which column says when each call came in?", readings)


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
            if len(known) > 0.8 * text.notna().sum():
                clocks[column] = clock
    dates = [moment for moment in dated if not moment.has_clock]
    return dated + [
        _Moment([*date.columns, column], date.seconds + np.nan_to_num(clock), True, places)
        for date in dates
        for column, clock in clocks.items()
        if _is_time_of_day(column, clock, date)
    ]


def _is_time_of_day(column: str, clock: Floats, date: _Moment) -> bool:
    """Return whether cells such as 00:45 are the clock times of a date, and not durations.

    Times of day are spread over the day, unless the file is of a few hours.
    """
    known = clock[np.isfinite(clock)]
    return bool(
        len(known) < 10
        or known.max() > 3 * 3600
        or date.known.nunique() <= _MOST_DAYS_OF_A_SHORT_FILE
        or _are_named_alike(date.columns[0], column)
    )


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
