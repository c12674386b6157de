"""Read a column of durations, timestamps or clock times as the seconds since each row's alarm."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.inputs import headers
from pipeline.inputs.ambiguity import AmbiguousInputError, Reading, ReadingQuestion
from pipeline.inputs.cells import extract, parse_numbers, to_floats
from pipeline.inputs.incidents.alarms import readable_times
from pipeline.inputs.settings import IncidentSource
from pipeline.inputs.tables import Table
from pipeline.inputs.times import DAY_S, Times, elapsed_s, parse_clock, parse_times
from pipeline.messages import Fact

# A median response in this range is too long for minutes and too small for a clock's 1430.
_CLEARLY_SECONDS = (100, 700)
# A response, drive or turnout with a median below this is in minutes, and above it in seconds.
_EITHER_UNIT = (15, 30)
_PLACEHOLDERS = (-1, -9, -99, -999, -9999)
_LONGEST_USUAL_CALL_S = 3 * 3600


def are_durations(text: pd.Series) -> bool:
    """Return whether most cells are numbers, and too small to be dates or epoch times."""
    numbers = parse_numbers(text.dropna())
    return bool(np.isfinite(numbers).sum() > len(numbers) / 2 and np.nanmedian(numbers) < 20_000)


@dataclass(frozen=True)
class SinceAlarm:
    """Reads the later times in a table of incidents.

    Attributes:
        table: The table. What is assumed in reading is added to its notes.
        alarms: Each row's alarm.
        source: The settings for reading it.
        zone: The study's time zone.
        units: The unit of each column of plain numbers that has been read: "seconds", "minutes"
            or "clock", and whether its values alone showed that.
    """

    table: Table
    alarms: Times
    source: IncidentSource
    zone: str
    units: dict[str, tuple[str, bool]] = field(default_factory=dict)
    _moments: dict[str, Floats | None] = field(default_factory=dict, init=False)

    def excerpt(self) -> "SinceAlarm":
        """Return the same for a few of the rows, with notes of its own."""
        rows: Ints = self.table.excerpt_rows
        local = self.alarms.local.iloc[rows].reset_index(drop=True)
        alarms = replace(self.alarms, local=local, has_clock=self.alarms.has_clock[rows])
        return replace(self, table=self.table.excerpt(), alarms=alarms, units={})

    def seconds(self, column: str) -> Floats | None:
        """Return each row's seconds, shape (rows,), or None if the column cannot be read so."""
        seconds = self.moments(column)
        if seconds is not None:
            return seconds
        sample = self.table.sample(column).dropna()
        if sample.empty:
            return None
        if are_durations(sample):
            return self._from_numbers(column, sample)
        if sample.str.fullmatch(r"[\d:.]+:[\d.]+").mean() > 0.5:
            pattern = r"^(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d\d(?:\.\d+)?)$"
            parts = extract(self.table.text(column), pattern)
            hours, minutes, rest = (to_floats(parts[name]) for name in "hms")
            return np.nan_to_num(hours) * 3600 + minutes * 60 + rest
        return None

    def moments(self, column: str) -> Floats | None:
        """Return the seconds for a column of timestamps or of times of day, and else None."""
        if column not in self._moments:
            self._moments[column] = self._read_moments(column)
        seconds = self._moments[column]
        return None if seconds is None else seconds.copy()

    def _read_moments(self, column: str) -> Floats | None:
        sample = self.table.sample(column).dropna()
        if sample.empty:
            return None
        has_unit = (
            self.source.duration_unit != "auto"
            or headers.SECONDS(column)
            or headers.MINUTES(column)
        )
        is_clock = sample.str.fullmatch(r"(?i)\D{0,3}\d\d?[:h时시][^-/]{0,16}").mean() > 0.5
        is_packed = sample.str.fullmatch(r"\d{1,6}|0?\.\d+").mean() > 0.9 and not has_unit
        if (is_clock or is_packed) and (seconds := self._from_clock(column)) is not None:
            if is_packed:
                self.units[column] = ("clock", True)
            return seconds
        if are_durations(sample) or (times := readable_times(sample)) is None:
            return None
        return self._from_timestamps(column) if times.has_clock.any() else None

    def is_duration(self, column: str) -> bool:
        """Return whether a column that can be read holds durations, and not moments."""
        return self.moments(column) is None

    def _from_numbers(self, column: str, sample: pd.Series) -> Floats | None:
        unit: str | None = self.source.duration_unit
        is_by_values = unit == "auto" and not (headers.MINUTES(column) or headers.SECONDS(column))
        if is_by_values:
            if (unit := self._unit_by_values(column, sample)) is None:
                self.table.notes.append(
                    f"{column} has no unit, so it is not used; set duration_unit"
                )
                return None
            self.table.notes.append(
                Fact(f"{column} has no unit; its values make sense only as {unit}")
            )
        elif unit == "auto":
            unit = "minutes" if headers.MINUTES(column) else "seconds"
        self.units[column] = (str(unit), is_by_values)
        text = self.table.text(column)
        # Among whole seconds, 1,200 has a thousands mark.
        is_whole = unit == "seconds" and sample.str.isdigit().mean() > 0.5
        numbers = parse_numbers(text, large=is_whole and text.str.contains("[.,]").any())
        numbers[np.isin(numbers, _PLACEHOLDERS)] = np.nan
        return numbers * (60 if unit == "minutes" else 1)

    def _unit_by_values(self, column: str, sample: pd.Series) -> str | None:
        """Return the only unit in which a column's numbers make sense, if there is one."""
        numbers = parse_numbers(sample)
        if not len(numbers := numbers[numbers > 0]):
            return None
        median = float(np.median(numbers))
        if not (headers.RESPONSE_DURATION(column) or headers.TRAVEL_DURATION(column)):
            is_clear = headers.TIME(column) and _CLEARLY_SECONDS[0] < median < _CLEARLY_SECONDS[1]
            return "seconds" if is_clear else None
        if not 0.5 <= median < _CLEARLY_SECONDS[1]:
            return None
        if not _EITHER_UNIT[0] <= median <= _EITHER_UNIT[1]:
            return "minutes" if median < _EITHER_UNIT[0] else "seconds"
        readings = [
            Reading(
                f"they are {unit}",
                {"duration_unit": unit},
                [f"{number:g} is {number * seconds:,.0f} s" for number in numbers[:3]],
                {f"median of {column}": f"{median * seconds:,.0f} s"},
            )
            for unit, seconds in (("seconds", 1), ("minutes", 60))
        ]
        raise AmbiguousInputError(ReadingQuestion(f"In what unit is {column}?", readings))

    def _from_timestamps(self, column: str) -> Floats | None:
        source, text = self.source, self.table.text(column)

        def gaps(order: str) -> Floats:
            later = parse_times(text, order, source.timezone, self.zone, source.ignore_zone_marks)
            seconds = elapsed_s(self.alarms.local, later.local, self.zone)
            is_placeholder = abs(seconds) > 366 * DAY_S  # such as 1900-01-01
            is_known = self.alarms.has_clock & later.has_clock & ~is_placeholder
            return np.where(is_known, seconds, np.nan)

        try:
            return gaps(self.alarms.order or source.date_order)
        except InputError:  # these dates do not show their order, but the alarm's day does
            return max(map(gaps, ("dmy", "mdy")), key=lambda gap: (abs(gap) < DAY_S).sum())

    def _from_clock(self, column: str) -> Floats | None:
        """Read cells such as 08:19 or 819 as times of day, if most fall soon after the alarm."""
        text, alarms = self.table.text(column), self._on_the_files_clock
        since_midnight = (alarms - alarms.dt.normalize()).dt.total_seconds().to_numpy()
        # A clock with no seconds may be just before the alarm, and not nearly a day after it.
        clock = parse_clock(text)
        gap = (clock - since_midnight + 3600) % DAY_S - 3600
        gap = np.where(self.alarms.has_clock, gap, np.nan)
        is_soon = (gap > -60) & (gap < _LONGEST_USUAL_CALL_S)
        if is_soon.sum() <= (0.5 if text.str.contains(":").any() else 0.8) * text.notna().sum():
            return None
        gap[(clock == 0) & ~is_soon] = np.nan  # 00:00 is how some systems write a blank
        later = alarms + pd.to_timedelta(np.where(is_soon, gap.clip(0), gap), unit="s")
        return elapsed_s(alarms, later, self.source.timezone or self.zone)

    @cached_property
    def _on_the_files_clock(self) -> pd.Series:
        local, own_zone = self.alarms.local, self.source.timezone
        if own_zone in (None, self.zone):
            return local
        zoned = local.dt.tz_localize(self.zone, np.ones(len(local), bool), "shift_forward")
        return zoned.dt.tz_convert(own_zone).dt.tz_localize(None)
