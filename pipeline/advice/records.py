"""The stored results of the choices, the outlook and the advice on units.

docs/reference/outputs.md describes the files for users.
"""

from typing import Literal

from pipeline.demand.forecast import GrowthScenario
from pipeline.model.evaluation.metrics import Difference
from pipeline.replay.metrics import Response
from pipeline.stored import Stored

Mark = Literal["worth it", "clear gain", "too small", "within noise", "worse", "no change"]


class Worth(Stored):
    """What a change gains, and whether it is worth its buildings.

    Attributes:
        calls_a_year: How many more calls a year are on time, by the replay of the held-out calls.
        mark: The verdict, which the training calls alone decide. It can be "worth it" or "too
            small" only by the user's own threshold.
    """

    calls_a_year: float
    mark: Mark


class Choice(Stored):
    """One layout that could be chosen, with its figures on the held-out calls.

    Attributes:
        name: "today", "first_phase", an objective's name, a step's name such as "moves_2", or for
            what the search found "search" or "budget".
        kind: Which of those five it is.
        is_plan: Whether it is the answer to the study's question.
        site_ids: The sites of its stations.
        buildings: The number of its stations that are on new sites.
        gap: The optimality gap that its solve proved, or None if it was not solved for.
        worth: Its gain over today.
        last_step: For a step, its gain over the step before, or over today for the first.
        first: The response of the first unit.
        change: The change from today in the share on time.
        within_standard: The share within the standard by travel alone, with every truck free.
        mean_min: The mean minutes of travel alone.
        cost_a_year: Its added cost, if the study has the prices.
    """

    name: str
    kind: Literal["today", "objective", "step", "phase", "search"]
    is_plan: bool
    site_ids: list[int]
    buildings: int
    gap: float | None
    worth: Worth | None
    last_step: Worth | None
    first: Response
    change: Difference | None
    within_standard: float | None
    mean_min: float | None
    cost_a_year: float | None = None


class SearchedStep(Stored):
    """One step of what the search found.

    Attributes:
        words: What it does.
        opened: The id of the site that gains a station, if any.
        closed: The id of the site that loses one, if any.
    """

    words: str
    opened: int | None
    closed: int | None

    @property
    def is_on_the_map(self) -> bool:
        """Whether it opens, moves or closes a station."""
        return (self.opened, self.closed) != (None, None)


class ChangeWorth(Stored):
    """What one change adds to the plan, measured against the plan without it.

    Attributes:
        opened: The id of the site that gains a station, if any.
        closed: The id of the site that loses one, if any.
        worth: The gain.
    """

    opened: int | None
    closed: int | None
    worth: Worth


class DistrictChange(Stored):
    """A district's mean travel time, as `max_district_loss_min` counts it, and its change.

    Attributes:
        name: The district's name.
        incidents: Its incidents in a month, or other interval by which demand is counted.
        today_min: The mean minutes from today's stations.
        change_min: The plan's minutes less today's, or None if the plan leaves a cell out of reach.
    """

    name: str
    incidents: float
    today_min: float
    change_min: float | None


class Choices(Stored):
    """The content of choices/summary.json: every choice, and the one that is recommended.

    Attributes:
        recommended: The name of the recommended choice, which the training calls decide.
        recommended_changes: Its changes, in words.
        worth_calls_a_year: The calls a year that a new building must bring on time. It is 0 if
            the user sets none.
        searched_steps: The steps of the recommended choice, if it is the search's.
        for_the_forecast: Whether the plan is for forecast demand. If so, the plan or its first
            phase is always the one recommended.
        people_weight: The share of the plan's demand that lies as the people do. If there is any,
            the plan is likewise always recommended.
        risks_beyond: Why each risk that the recommended choice leaves beyond its limit is so.
        risks_gained: The risks that it brings within their limits.
        worth_is_assumed: Whether the user set no `worth_calls_a_year`.
        calls_a_year: The yearly rate of the calls that are timed.
        choices: The layouts, with today's first if there is one.
        changes: What each of the plan's changes adds to it.
        districts: The plan's effect on each district, with the greatest loss first.
        unanswered: The reason why a question has no layout, by the question's name.
        planned_sites: The sorted ids of the plan's staffed sites.
    """

    recommended: str
    recommended_changes: list[str]
    worth_calls_a_year: float
    searched_steps: list[SearchedStep] | None = None
    for_the_forecast: bool = False
    people_weight: float = 0.0
    risks_beyond: list[str] = []  # noqa: RUF012 - pydantic copies defaults
    risks_gained: list[str] = []  # noqa: RUF012
    worth_is_assumed: bool = True
    calls_a_year: float
    choices: list[Choice]
    changes: list[ChangeWorth]
    districts: list[DistrictChange]
    unanswered: dict[str, str]
    planned_sites: list[int]

    def named(self, name: str) -> Choice:
        """Return the choice with this name."""
        return next(choice for choice in self.choices if choice.name == name)


class GrowthTrial(Stored):
    """A test of whether the plan's first phase is still right under one growth.

    Attributes:
        growth: Low, middle or high.
        best_first: The ids of the sites that are best to open first under that growth.
        regret: The share of the objective that is lost by keeping the plan's first phase, or None
            if no schedule can follow that phase.
        holds: Whether the regret is under 0.5%.
    """

    growth: GrowthScenario
    best_first: list[int]
    regret: float | None
    holds: bool


class Schedules(Stored):
    """The objective's value over all the years, for the plan and for two simpler schedules.

    Attributes:
        planned: The plan's value.
        greedy: The value of always building the best next station, or None if that fails.
        greedy_first: The ids of the sites that the greedy schedule opens first.
        nothing: The value of keeping today's stations, or None if they cannot serve the demand.
        trials: The test of the plan's first phase under each growth that could be solved.
    """

    planned: float
    greedy: float | None
    greedy_first: list[int]
    nothing: float | None
    trials: list[GrowthTrial]


class YearAhead(Stored):
    """The first unit's response in the replay of one year, under one growth.

    Attributes:
        year: The calendar year.
        growth: Low, middle or high.
        nothing: The response if nothing is changed, or None if the city has no stations today.
        plan: The response with the plan's stations of that year.
        calls_gained_a_year: How many more calls a year the plan reaches on time.
    """

    year: int
    growth: GrowthScenario
    nothing: Response | None
    plan: Response
    calls_gained_a_year: float | None = None


class Outlook(Stored):
    """The content of choices/outlook.json.

    Attributes:
        years: The replay of each coming year under each growth.
        schedules: The comparison with simpler schedules, if the plan has phases.
    """

    years: list[YearAhead]
    schedules: Schedules | None


class Transfer(Stored):
    """A unit that is moved, added or removed.

    Attributes:
        unit: The unit's name.
        leaves: The name of the station that it leaves, or None if it is added.
        joins: The name of the station that it joins, or None if it is removed.
    """

    unit: str
    leaves: str | None
    joins: str | None


class Margin(Stored):
    """The effect of adding one unit to a station, or of removing one.

    Attributes:
        unit: The name of the unit that is removed, or None if one is added.
        site_id: The station's site.
        station: The station's name.
        change: The change in the share on time, as a fraction.
        empties_station: Whether the station is left with no unit of any type.
    """

    unit: str | None
    site_id: int
    station: str
    change: float
    empties_station: bool


class TypeStaffing(Stored):
    """The advice on one type of unit.

    Each share is of the held-out calls that are sent a unit of this type.

    Attributes:
        type: The type, such as "engine".
        units: The number of units before the advice.
        change: The number that are added, or removed if it is negative.
        calls_a_year: The yearly rate of those calls.
        on_time: The share on time before the advice.
        best_found: The share on time after it.
        ceiling: The share on time with a unit always free in every station.
        held_out: The change in the share with its interval, or None if no calls are held out.
        transfers: The units to move, add or remove.
        next: The stations where one more unit would gain most.
        spare: The units of today's fleet that would be missed least.
    """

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
    """The content of staffing/summary.json.

    Attributes:
        stations: Which layout's stations were staffed.
        types: The advice on each type of unit. It is empty if the units are not known.
        too_few_calls: The types that have too few training calls for any advice.
        planned_sites: The plan's site ids when the advice was made.
    """

    stations: Literal["recommended", "plan", "today"]
    types: list[TypeStaffing]
    too_few_calls: list[str] = []  # noqa: RUF012 - pydantic copies defaults
    planned_sites: list[int] = []  # noqa: RUF012 - pydantic copies defaults
