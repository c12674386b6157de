"""The content of behaviour.json: all that the replay learns from the recorded calls."""

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from itertools import groupby
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.arrays import Bools, Floats, Ints, order_within_groups, turns_in_runs
from pipeline.inputs.names import POSTED, is_ladder
from pipeline.replay.fleet import (
    CREW,
    DOWNTIME,
    NO_ANSWER,
    TURNOUT,
    WEEK_SLOTS,
    WEEKDAYS,
    Crewing,
    Unit,
    main_type,
)
from pipeline.stored import Stored, StoredNote

_SLOTS_A_DAY = WEEK_SLOTS // 7
_DAY_OF_SLOT, _HOUR_OF_SLOT = np.divmod((np.arange(WEEK_SLOTS) + 0.5) * 24 / _SLOTS_A_DAY, 24)
_FEWEST_TO_FIT = 10
BEHAVIOUR_FORMAT = 3
OTHER_TYPES = ""  # the key of the travel model for types that have none of their own
FEWEST_TIMES = 50  # the fewest recorded times that a group's distribution is fitted to
_MAX_NORMAL_SCORE = 2.3
_GRAVE_SHARE = 0.01
MANY_UNITS = 4  # that a call is sent


class CrewPeriod(IntEnum):
    """The parts of the week in which crews are fitted. Volunteers are at work on weekdays."""

    WEEKDAY, WEEKEND, EVENING, NIGHT = range(4)


class Turn(IntEnum):
    """Where a unit comes among its type at a call. Volunteers are slow to crew a second."""

    FIRST, SECOND, LATER, FROM_THE_SAME_STATION = range(4)


def turns_at_calls(group: Ints, site_id: Ints, arrival_s: Floats) -> Ints:
    """Return each unit's `Turn`.

    Args:
        group: A number for its call and its type together.
        site_id: Its station, or `POSTED` if it has none that is known.
        arrival_s: When it arrives.
    """
    order, turn = order_within_groups(group, arrival_s), np.empty(len(group), dtype=int)
    group, site_id = group[order], site_id[order]
    turn[order] = turns_in_runs(group).clip(max=Turn.LATER)
    crew = group * (site_id.max(initial=0) - site_id.min(initial=0) + 1) + site_id
    by_crew = np.argsort(crew, kind="stable")
    follows = (turns_in_runs(crew[by_crew]) > 0) & (site_id[by_crew] != POSTED)
    turn[order[by_crew[follows]]] = Turn.FROM_THE_SAME_STATION
    return turn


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


class QuantileGroup(Stored):
    """The distribution of one group of records, as a list of equally likely values.

    Attributes:
        labels: The group's values in the first few grouping columns. The group of all records has
            none.
        count: The number of records, or 0 if the values are assumed.
        values: The mean of each equal slice of the sorted records.
    """

    labels: list[str]
    count: int
    values: list[float]


class EmpiricalDistribution(Stored):
    """A recorded quantity's distribution, overall and in ever narrower groups.

    Attributes:
        by: The grouping columns, the broadest first.
        groups: The group of all records, then those by the first column, by the first two, and so
            on. A narrower group is kept only if it has `FEWEST_TIMES` records.
    """

    by: list[str]
    groups: list[QuantileGroup]

    @classmethod
    def fit(
        cls, rows: pd.DataFrame, by: list[str], values: pd.Series, default: float, size: int = 50
    ) -> Self:
        """Fit the distribution to recorded values.

        Args:
            rows: The records, with the columns in `by`.
            by: The grouping columns, the broadest first.
            values: The quantity in each row. Rows with NaN are ignored.
            default: The constant to assume if hardly any value is known.
            size: The number of equally likely values to keep for each group.
        """
        known = rows[by].assign(value=values).dropna(subset="value")
        if len(known) < _FEWEST_TO_FIT:
            return cls(by=by, groups=[QuantileGroup(labels=[], count=0, values=[default] * size)])
        groups = [_quantile_group((), known["value"], size)]
        for depth in range(1, len(by) + 1):
            parts = known.groupby(by[:depth])["value"]
            groups += [
                _quantile_group(key, part, size) for key, part in parts if len(part) >= FEWEST_TIMES
            ]
        return cls(by=by, groups=groups)

    @property
    def is_fitted(self) -> bool:
        """Whether it comes from records, and not from an assumption."""
        return self.groups[0].count > 0

    def values_for(self, rows: pd.DataFrame) -> Floats:
        """Return the values of each row's narrowest group, shape (rows, size).

        This loops over the rows, so pass only the distinct ones.
        """
        by_labels = {tuple(group.labels): group.values for group in self.groups}
        values = [
            next(
                by_labels[key[:depth]]
                for depth in range(len(key), -1, -1)
                if key[:depth] in by_labels
            )
            for key in rows[self.by].itertuples(index=False, name=None)
        ]
        return np.array(values).reshape(len(rows), len(self.groups[0].values))


def _quantile_group(labels: tuple[str, ...], values: pd.Series, size: int) -> QuantileGroup:
    totals = np.r_[0, np.sort(values.to_numpy(float)).cumsum()]
    at_cuts = np.interp(np.linspace(0, len(values), size + 1), np.arange(len(totals)), totals)
    means = np.diff(at_cuts) * size / len(values)
    return QuantileGroup(labels=list(labels), count=len(values), values=means.round(3).tolist())


class TravelCurve(Stored):
    """The median seconds of a trip on a route of r seconds: fixed_s + root * sqrt(r) + slope * r.

    Attributes:
        fixed_s: The constant term, in seconds.
        root: The coefficient of sqrt(r).
        slope: The coefficient of r.
        longest_s: The longest route that the fit covers. Beyond it the curve is a straight line.
        usual_s: The length of trip to which `TravelTimeModel.scatter` applies unscaled.
        calming: How fast the scatter shrinks on longer trips. A trip k times as long as `usual_s`
            has k ** -calming times the scatter.
    """

    fixed_s: float
    root: float
    slope: float
    longest_s: float
    usual_s: float
    calming: float

    @property
    def row(self) -> list[float]:
        """The six fields in order, then the slope beyond `longest_s`, as the engine takes them."""
        fitted = [self.fixed_s, self.root, self.slope, self.longest_s, self.usual_s, self.calming]
        return [*fitted, self._slope_beyond]

    def median_s(self, route_s: Floats) -> Floats:
        """Return the median seconds of trips on routes of these seconds."""
        fitted = np.minimum(route_s, self.longest_s)
        seconds = self.fixed_s + self.root * np.sqrt(fitted) + self.slope * fitted
        return np.asarray(seconds + self._slope_beyond * (route_s - fitted))

    @property
    def _slope_beyond(self) -> float:
        """The slope past `longest_s`: 1, clipped between the curve's final and mean slopes."""
        root_part = self.root / self.longest_s**0.5
        tangent = self.slope + root_part / 2
        mean = self.slope + root_part + self.fixed_s / self.longest_s
        return min(max(1.0, tangent), mean)


class Effects(Stored):
    """The additive effects of the hour, the priority and the type of call on some quantity.

    Attributes:
        hour: The effect of each hour of the day.
        priority: The effect of each priority. One that is not listed has none.
        call_type: The effect of each type of call, likewise.
    """

    hour: list[float] = [0.0] * 24
    priority: dict[str, float] = {}  # noqa: RUF012 - pydantic copies defaults
    call_type: dict[str, float] = {}  # noqa: RUF012

    def on(self, rows: pd.DataFrame) -> Floats:
        """Return the summed effect for rows with hour, priority and call_type, shape (rows,)."""
        by_label = np.zeros(len(rows))
        for key in ("priority", "call_type"):
            position, labels = pd.factorize(rows[key], use_na_sentinel=False)
            by_label += np.array([getattr(self, key).get(label, 0.0) for label in labels])[position]
        return np.asarray(np.array(self.hour)[rows["hour"]] + by_label)


class AreaEffects(Stored):
    """The effect of a call's place on the logarithm of the travel time, by squares of a grid.

    Attributes:
        side_m: The side of a square, in metres.
        columns: Each square's x divided by the side. A square that is not listed has no effect.
        rows: Its y, likewise.
        effects: Its effect.
        error_saved: The share of the error that the effects save, on trips left out of their fit.
    """

    side_m: float
    columns: list[int]
    rows: list[int]
    effects: list[float]
    error_saved: float = 0.0

    def at(self, xy: Floats) -> Floats:
        """Return the effect at each position, given in metres with shape (points, 2)."""
        listed = pd.Index(np.array(self.columns, int) * 2**32 + np.array(self.rows, int))
        column, row = (xy // self.side_m).astype(int).T
        return np.asarray(np.append(self.effects, 0.0)[listed.get_indexer(column * 2**32 + row)])


class Posting(Stored):
    """How a posted unit's trip depends on the number n that are free: as n ** -exponent.

    Attributes:
        exponent: It would be 0.5 if the free units were spread evenly (Kolesar and Blum).
        error: The exponent's standard error.
        usual_free: The number at which the fitted curve holds as it is.
        most_free: The most that the records show free. Past twice as many, no trip gets shorter.
    """

    exponent: float = 0.0
    error: float = 0.0
    usual_free: float = 1.0
    most_free: float = 1.0

    @property
    def row(self) -> list[float]:
        """The exponent, the usual number and the highest that counts, as the engine takes them."""
        return [self.exponent, self.usual_free, 2 * self.most_free]


class TravelTimeModel(Stored):
    """How long one type of unit takes to turn out and to travel.

    `turnout_s` and `scatter` are pairs from real trips, with the effects taken off, from the
    quickest to the slowest. They stay paired, since a crew that reports itself en route late
    lengthens its turnout and shortens its travel.

    Attributes:
        trips: The number of trips that it was fitted to, or 0 if it is assumed.
        curve: The median travel time for each length of route.
        turnout_effects: The effects on turnout, in seconds.
        travel_effects: The effects on the logarithm of the travel time.
        turnout_s: The turnout of each pair, in seconds.
        scatter: The residual of each pair's log travel time, scaled to a trip of the usual length.
        stretch: The correction from tuning, as the logarithm of a multiplier on both times. It is a
            polynomial in the pair's normal score, with the highest power first.
        posting: The effect of the number of free units, if they are posted and the records show it.
        areas: The effect of the call's place, if it predicts the trips better.
        slope_error: The standard error of the curve's steepness, as a share of it.
    """

    trips: int
    curve: TravelCurve
    turnout_effects: Effects = Effects()
    travel_effects: Effects = Effects()
    turnout_s: list[float]
    scatter: list[float]
    stretch: list[float] = [0.0, 0.0, 0.0]  # noqa: RUF012
    posting: Posting | None = None
    areas: AreaEffects | None = None
    slope_error: float = 0.0

    def pace_at(self, xy: Floats) -> Floats:
        """Return the multiplier on the travel time to each position, shape (points,)."""
        return np.exp(self.areas.at(xy)) if self.areas else np.ones(len(xy))

    def usual_travel_s(self, route_s: Floats) -> Floats:
        """Return the median travel seconds on routes of these seconds, before any area's effect."""
        usual_pace = np.median(np.exp(self.scatter) * self.stretch_of_pairs)
        return np.asarray(self.curve.median_s(route_s) * usual_pace)

    @property
    def median_turnout_s(self) -> float:
        """The median turnout over all stations and times, in seconds."""
        return float(np.median(np.clip(self.turnout_s, 0, None) * self.stretch_of_pairs))

    @property
    def mean_turnout_s(self) -> float:
        """The mean turnout over all stations and times, in seconds."""
        return float(np.mean(np.clip(self.turnout_s, 0, None) * self.stretch_of_pairs))

    @property
    def stretch_of_pairs(self) -> Floats:
        """The multiplier on both times of each pair, shape (pairs,)."""
        pairs = len(self.scatter)
        return self.stretch_factor(ndtri((np.arange(pairs) + 0.5) / pairs))

    def stretch_factor(self, score: Floats) -> Floats:
        """Return the multiplier, from 0.5 to 2, for pairs whose ranks have these normal scores."""
        exponent = np.polyval(self.stretch, score.clip(-_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE))
        return np.asarray(np.exp(exponent).clip(0.5, 2))


class Ranking(Stored):
    """How the free units are ranked for a call, apart from each unit's bias.

    Attributes:
        noise_s: The scale of the Gumbel noise in each unit's rank, in seconds.
        straight_share: The weight of the straight line against the route, from 0 to 1.
        seconds_a_metre: The pace that turns a straight-line distance into seconds.
    """

    noise_s: float = 0.0
    straight_share: float = 0.0
    seconds_a_metre: float = 0.0


class Distance(Stored):
    """The blend of route and straight line that best predicts the recorded trips.

    Attributes:
        straight_share: The weight of the straight line, from 0 to 1.
        seconds_a_metre: The pace that turns a straight-line distance into seconds.
    """

    straight_share: float = 0.0
    seconds_a_metre: float = 0.0


class OtherStation(Stored):
    """A station that is no site of the model: a neighbour's, or one that has closed.

    Attributes:
        site_id: Its number, from -2 down.
        name: Its name.
        id: Its code in the stations file, if it has one.
        agency: The neighbour that it belongs to. It is empty for a closed one of the department's.
        x: Its position in the study's CRS, in metres.
        y: Likewise.
        is_assumed: Whether the stations file lacks it, so that it is put amid its units' calls.
    """

    site_id: int
    name: str
    id: str | None
    agency: str
    x: float
    y: float
    is_assumed: bool = False


class Era(Stored):
    """The department as it stood until a station opened or closed.

    Attributes:
        until: The day of that change, as 2015-07-01.
        site_ids: The stations that stood.
        fleet: Their units.
    """

    until: str
    site_ids: list[int]
    fleet: list[Unit]


class MissingHome(Stored):
    """Units or runs whose station the stations file seems to lack.

    Attributes:
        names: The units, or the stations as the records name them.
        share: Their share of the runs of the main type of unit.
    """

    names: list[str] = []  # noqa: RUF012
    share: float = 0.0

    @property
    def is_grave(self) -> bool:
        """Whether they make so many runs that the model cannot be said to match the records."""
        return self.share >= _GRAVE_SHARE


class ResponsePackage(Stored):
    """A set of units that one type of call was sent, and how often.

    Attributes:
        call_type: The type of call.
        types: The type of each unit in the set.
        count: The number of training calls that were sent exactly this set.
    """

    call_type: str
    types: list[str]
    count: int


class Behaviour(Stored):
    """A department's fleet, and the distributions that each run of the replay draws from.

    Attributes:
        format_version: The version of the file's format.
        calls: The number of calls that it was fitted to.
        fleet: The department's own units today, with their fitted run order and downtime.
        fleet_source: Where the fleet came from: "file", "records" or "assumed".
        has_dispatch: Whether the records have times of dispatch. If not, the alarm stands for it.
        usual_turnout_s: The median recorded turnout in seconds, or else the assumed one.
        processing: The seconds from a call to its first dispatch.
        later_dispatch: The seconds from a call's first dispatch to that of each unit.
        called_off: The share of units that are called off before they arrive.
        called_off_busy: The seconds for which such a unit is busy.
        on_scene: The seconds from a unit's arrival until it is free.
        on_scene_by_area: A factor on that time, by type of unit and then by the site id of today's
            nearest station.
        laws: The travel-time model of each type of unit, and one under `OTHER_TYPES` for the rest.
        together: The correlation between the normal scores of the trips to one call.
        later_pace: A multiplier on the travel of each unit after the first of its type. It is
            fitted only where the records time just the first and second arrivals.
        later_delay_s: The mean seconds that a unit loses in finding a crew or in waiting to be
            placed, by its type. Each type has a row for calls with few units and one for calls with
            many, and in it a figure for each `Turn`. A call's first engine loses none.
        called_off_together: The share of the calls with many units at which they are called off as
            one, and not each by its own chance.
        ranking: How the free units are ranked.
        usual_downtime: The share of the time for which a typical unit is out of service.
        usual_crew: The people assumed to be on an engine or ladder.
        packages: The sets of units that each type of call was sent.
        assumptions: A note on each thing that the records could not tell.
        has_turnout: Whether the records split turnout from travel.
        turnout_doubt_s: If they do not, how much less and how much more of each response may be
            turnout than is fitted.
        distance: The blend of route and straight line by which trips are timed.
        crews: Each station's turnout, crew and chance of no answer, through the week.
        neighbours: The neighbours' units that come to the department's calls.
        agency_by_prefix: The neighbour whose units' names begin with each prefix.
        other_stations: The neighbours' stations, and those that have closed.
        eras: The department before each opening or closure, the earliest first.
        missing_homes: What the records have of stations that the study lacks.
    """

    format_version: int
    calls: int
    fleet: list[Unit]
    fleet_source: str
    has_dispatch: bool
    usual_turnout_s: float
    processing: EmpiricalDistribution
    later_dispatch: EmpiricalDistribution
    called_off: EmpiricalDistribution
    called_off_busy: EmpiricalDistribution
    on_scene: EmpiricalDistribution
    on_scene_by_area: dict[str, dict[int, float]]
    laws: dict[str, TravelTimeModel]
    together: float
    later_pace: float = 1.0
    later_delay_s: dict[str, list[list[float]]] = {}  # noqa: RUF012
    called_off_together: float = 1.0
    ranking: Ranking
    usual_downtime: float
    usual_crew: int
    packages: list[ResponsePackage]
    assumptions: list[StoredNote]
    has_turnout: bool = True
    turnout_doubt_s: tuple[float, float] = (0.0, 0.0)
    distance: Distance = Distance()
    crews: Crews = Crews()
    neighbours: list[Unit] = []  # noqa: RUF012
    agency_by_prefix: dict[str, str] = {}  # noqa: RUF012
    other_stations: list[OtherStation] = []  # noqa: RUF012
    eras: list[Era] = []  # noqa: RUF012
    missing_homes: MissingHome = MissingHome()

    @property
    def main_type(self) -> str:
        """The engines' type, or else the type of unit that most stations have."""
        return main_type(self.fleet)

    @property
    def ladder_types(self) -> list[str]:
        """The types of the department's ladders. Units that have no type are called trucks."""
        return sorted({u.type for u in self.fleet if is_ladder(u.type)} - {self.main_type})

    @property
    def all_units(self) -> list[Unit]:
        """The department's units today, and then the neighbours'."""
        return [*self.fleet, *self.neighbours]

    def travel_model(self, unit_type: str) -> TravelTimeModel:
        """Return the model of this type, or that of all types if it made too few trips."""
        return self.laws.get(unit_type, self.laws[OTHER_TYPES])

    def delays_s(self, unit_type: str) -> Floats:
        """Return a type's `later_delay_s`, shape (2, turns). A later turn never loses less."""
        delays_s = np.array(
            self.later_delay_s.get(unit_type, np.zeros((2, len(Turn)))), dtype=float
        )
        return np.maximum.accumulate(delays_s, axis=1)

    def week(self, unit: Unit) -> Floats:
        """Return a unit's crew through the week, as `Crews.week` does."""
        # The mean is slow to find, and only a stated turnout needs it.
        mean_s = self.travel_model(unit.type).mean_turnout_s if unit.crewing else 1.0
        return self.crews.week(unit, mean_s)

    def on_duty(self, unit: Unit) -> Bools:
        """Mark the half hours of the week in which a unit can be sent, shape (WEEK_SLOTS,)."""
        return np.asarray(slots_of(unit.hours, unit.days) & (self.week(unit)[:, NO_ANSWER] < 1))

    def week_in_seconds(self, unit: Unit) -> Floats:
        """Return `week` with the turnout in seconds, and not as a multiple of the mean."""
        week = self.week(unit)
        week[:, TURNOUT] *= self.travel_model(unit.type).mean_turnout_s
        return week
