"""choices/summary.json and staffing/summary.json. docs/choices.md says what each figure means."""

from typing import Literal

from pipeline.evaluation.metrics import Difference
from pipeline.forecast.records import GrowthScenario
from pipeline.replay.metrics import Response
from pipeline.stored import Stored

Mark = Literal["worth it", "too small", "within noise", "worse", "no change"]


class Worth(Stored):
    """What a change gains, and whether it is worth its buildings.

    Attributes:
        calls_a_year: How many more calls a year are on time, by the replay of the held-out calls.
        mark: The verdict, which the training calls alone decide.
    """

    calls_a_year: float
    mark: Mark


class Choice(Stored):
    """One layout. Its figures are of the held-out calls."""

    name: str  # today, an objective, or such as moves_2
    kind: Literal["today", "objective", "step", "phase"]
    is_plan: bool
    site_ids: list[int]
    buildings: int  # stations on new sites
    gap: float | None  # what its solve proved
    worth: Worth | None  # against today
    last_step: Worth | None  # against one change fewer
    first: Response
    change: Difference | None  # in the share on time
    within_standard: float | None  # these two are of travel alone
    mean_min: float | None


class ChangeWorth(Stored):
    """What the plan would lose without one of its changes."""

    opened: int | None
    closed: int | None
    worth: Worth


class DistrictChange(Stored):
    """The plan against today, in the minutes that the limit on districts counts."""

    name: str
    incidents: float  # in an interval, as demand is counted
    today_min: float
    change_min: float | None  # None if the plan leaves a cell out of reach


class Choices(Stored):
    """The layouts side by side, and the one that the training calls recommend."""

    recommended: str
    recommended_changes: list[str]  # in words
    worth_calls_a_year: float
    for_the_forecast: bool = False  # then the plan, or its first phase, is what is recommended
    worth_is_assumed: bool = True
    calls_a_year: float
    choices: list[Choice]
    changes: list[ChangeWorth]
    districts: list[DistrictChange]
    unanswered: dict[str, str]  # why a choice has no layout
    planned_sites: list[int]

    def named(self, name: str) -> Choice:
        """One of the choices."""
        return next(choice for choice in self.choices if choice.name == name)


class ChanceCurve(Stored):
    """choices/chance.json: what a map needs to give any layout's chance of being on time."""

    calls: list[float]  # in each cell, of those that the standard times
    period_shares: list[float]
    minutes: list[float]
    late: list[float]  # the chance for a free unit, at each of `minutes`
    unstaffed: list[int]  # today's stations with no unit that the standard times


class GrowthTrial(Stored):
    """`regret` is the share of the objective that the plan's first step loses under a growth."""

    growth: GrowthScenario
    best_first: list[int]  # the sites that would open first
    regret: float | None  # None if no schedule can follow that step
    holds: bool


class Schedules(Stored):
    """The objective over all the years. None where no such schedule can serve the demand."""

    planned: float
    greedy: float | None
    greedy_first: list[int]
    nothing: float | None
    trials: list[GrowthTrial]


class YearAhead(Stored):
    """The first unit's response in the replay of one year, under one growth."""

    year: int
    growth: GrowthScenario
    nothing: Response | None  # None if the city has no stations today
    plan: Response
    calls_gained_a_year: float | None = None


class Outlook(Stored):
    """choices/outlook.json."""

    years: list[YearAhead]
    schedules: Schedules | None  # only with phases


class Transfer(Stored):
    """A unit that moves. One that is added leaves no station, and one that goes joins none."""

    unit: str
    leaves: str | None
    joins: str | None


class Margin(Stored):
    """The change in the share on time from a unit more at a station, or without a named one."""

    unit: str | None
    site_id: int
    station: str
    change: float
    empties_station: bool


class TypeStaffing(Stored):
    """The advice on one type. A share is of the held-out calls that are sent a unit of it."""

    type: str
    units: int
    change: int
    calls_a_year: float
    on_time: float | None
    best_found: float | None
    ceiling: float | None
    held_out: Difference | None
    transfers: list[Transfer]
    next: list[Margin]
    spare: list[Margin]


class Staffing(Stored):
    """No types if the units are not known."""

    stations: Literal["recommended", "plan", "today"]
    types: list[TypeStaffing]
    too_few_calls: list[str] = []  # noqa: RUF012 - the types that have no advice
    planned_sites: list[int] = []  # noqa: RUF012 - pydantic copies defaults
