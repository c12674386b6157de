"""How each station is crewed through the week, as fitted, and as stated for single units."""

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from itertools import groupby

import numpy as np
import pandas as pd

from pipeline.arrays import Bools, Floats, Ints
from pipeline.replay.engine import DOWNTIME, NO_ANSWER, TURNOUT, WEEK_SLOTS
from pipeline.replay.fleet import POSTED, WEEKDAYS, Crewing, Unit
from pipeline.stored import Stored

CREW = 3  # the column of a unit's week that follows the engine's three
_SLOTS_A_DAY = WEEK_SLOTS // 7
_DAY_OF_SLOT, _HOUR_OF_SLOT = np.divmod((np.arange(WEEK_SLOTS) + 0.5) * 24 / _SLOTS_A_DAY, 24)


class CrewPeriod(IntEnum):
    """The parts of the week in which crews are fitted. Volunteers are at work on weekdays."""

    WEEKDAY, WEEKEND, EVENING, NIGHT = range(4)


class StationCrews(Stored):
    """One station's crews. Each list has a value for each `CrewPeriod`.

    Attributes:
        runs: The training runs behind the figures.
        turnout: The turnout, as a multiple of the mean for the type of unit.
        no_answer: The chance that nobody answers.
        crew: The people who come, as a multiple of each unit's usual crew.
    """

    runs: list[int] = [0] * len(CrewPeriod)
    turnout: list[float] = [1.0] * len(CrewPeriod)
    no_answer: list[float] = [0.0] * len(CrewPeriod)
    crew: list[float] = [1.0] * len(CrewPeriod)


class Crews(Stored):
    """The crews of a department and of its neighbours.

    Attributes:
        day_hours: The hours at which the day begins and the evening begins.
        usual: The department's mean, which a new station takes.
        by_station: Each station's own, by site id.
        repage_s: Equally likely seconds from a page that nobody answers to the next unit's.
        records_pages: Whether the records show such pages. A response then counts from the first.
    """

    day_hours: tuple[int, int] = (7, 18)
    usual: StationCrews = StationCrews()
    by_station: dict[int, StationCrews] = {}  # noqa: RUF012 - pydantic copies defaults
    repage_s: list[float] = [180.0]  # noqa: RUF012
    records_pages: bool = False

    def of(self, unit: Unit) -> StationCrews:
        """Return the fitted crews of a unit. A posted unit's are the same at all times."""
        if unit.site_id == POSTED:
            return StationCrews()
        return (
            self.usual
            if unit.crewed_as is None
            else self.by_station.get(unit.crewed_as, self.usual)
        )

    def times_of(self, period: CrewPeriod) -> tuple[tuple[int, int], tuple[str, ...] | None]:
        """Return a period's hours and days, in the form of a unit's."""
        start, end = self.day_hours
        hours = [(start, end), (start, end), (end, 24), (0, start)][period]
        return hours, [WEEKDAYS[:5], WEEKDAYS[5:], None, None][period]

    def week(self, unit: Unit, mean_turnout_s: float) -> Floats:
        """Return a unit's figures in each half hour from Monday, shape (WEEK_SLOTS, 4).

        The columns are `TURNOUT` (a multiple of `mean_turnout_s`, the mean for its type),
        `NO_ANSWER`, `DOWNTIME` and `CREW` (people).
        """
        fitted = self.of(unit)
        by_period = [fitted.turnout, fitted.no_answer, [unit.downtime] * 4, fitted.crew]
        week = (np.array(by_period).T * [1, 1, 1, unit.crew])[crew_periods(self.day_hours)]
        for stated in unit.crewing:
            slots = slots_of(stated.hours, stated.days)
            turnout = stated.turnout_s and stated.turnout_s / max(mean_turnout_s, 1)
            figures = (turnout, stated.no_answer, stated.downtime, stated.crew)
            for column, value in zip((TURNOUT, NO_ANSWER, DOWNTIME, CREW), figures, strict=True):
                if value is not None:
                    week[slots, column] = value
        week[week[:, CREW] == 0, NO_ANSWER] = 1  # a unit with no crew does not answer
        return np.asarray(week)


@cache
def crew_periods(day_hours: tuple[int, int]) -> Ints:
    """Return the `CrewPeriod` of each half hour of the week, shape (WEEK_SLOTS,)."""
    start, end = day_hours
    return np.select(
        [start > _HOUR_OF_SLOT, end <= _HOUR_OF_SLOT, _DAY_OF_SLOT >= 5],
        [CrewPeriod.NIGHT, CrewPeriod.EVENING, CrewPeriod.WEEKEND],
        CrewPeriod.WEEKDAY,
    )


def slots_of(hours: tuple[float, float] | None, days: tuple[str, ...] | None) -> Bools:
    """Mark the half hours of the week in shifts that begin on these days, shape (WEEK_SLOTS,)."""
    start, end = hours or (0, 24)
    since_start = _HOUR_OF_SLOT - start
    began_on = (_DAY_OF_SLOT + since_start // 24) % 7
    on_day = np.isin(began_on, [WEEKDAYS.index(day) for day in days or WEEKDAYS])
    return np.asarray(on_day & (since_start % 24 < ((end - start) % 24 or 24)))


def as_statements(by_slot: Sequence[Crewing | None]) -> tuple[Crewing, ...]:
    """Gather what holds in each half hour of the week into statements with hours and days."""
    days_of: defaultdict[Crewing, list[str]] = defaultdict(list)
    for number, day in enumerate(WEEKDAYS):
        start = 0.0
        for figures, slots in groupby(by_slot[number * _SLOTS_A_DAY : (number + 1) * _SLOTS_A_DAY]):
            end = start + len(list(slots)) * 24 / _SLOTS_A_DAY
            if figures:
                hours = None if end - start == 24 else (start, end)
                days_of[figures.model_copy(update={"hours": hours})].append(day)
            start = end
    return tuple(
        figures.model_copy(update={"days": None if len(days) == 7 else tuple(days)})
        for figures, days in days_of.items()
    )


def off_duty_outside(slots: Bools) -> tuple[Crewing, ...]:
    """Return the statements that take a unit off duty outside these half hours of the week."""
    return as_statements([None if on_duty else Crewing(no_answer=1) for on_duty in slots])


def slots_at(times: pd.Series) -> Ints:
    """Return the half hour of the week in which each time falls, shape (times,)."""
    minutes = (times.dt.day_of_week * 24 + times.dt.hour) * 60 + times.dt.minute
    return np.asarray(minutes * _SLOTS_A_DAY // (24 * 60), dtype=int)
