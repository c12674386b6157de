"""The content of advice.json: which option answers each question, and what is no option.

An option's own figures are in its folder. docs/reference/outputs.md describes both for users.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd

from pipeline.advice.settings import SafeLimits
from pipeline.demand.forecast import GrowthScenario
from pipeline.messages import Note, plural
from pipeline.model.evaluation.layouts import StationChange
from pipeline.model.evaluation.metrics import Difference
from pipeline.replay.metrics import Response
from pipeline.scenarios.summary import Departure, ShareChange
from pipeline.stored import Stored

ADVICE_FORMAT = 2
RECOMMENDED = "recommended"  # the recommended option's folder, which is beside that of the others
TODAY, FIRST_PHASE, SEARCH, BUDGET = "today", "first_phase", "search", "budget"
SAFE_PART, ALL_LIMITS = "safe_part", "limits"
QUICKER_S = 15  # the seconds that the levers take off turnout and off call processing
MOST_TURNOUT_SAVED_S = 60  # a longer cut would leave most crews no time to reach the truck
FEWEST_CALLS_OF_A_TYPE = 100  # for any advice on that type of unit
FIRM = 0.5  # a change that is chosen less often than this is in doubt

Verdict = Literal["worth it", "clear gain", "too small", "within noise", "worse", "no change"]


class Answer(Stored):
    """The option that answers one question. Several questions may have the same one.

    Attributes:
        question: A short name, such as on_time, moves_2, new_station or cut_1.
        label: What a reader calls the question.
        option: The name of the option's folder, or None if there is no answer.
        why_not: The reason for that.
        verdict: What the training calls say of it against today. A step is set against the step
            before, and a cut against the one that hurts least.
        training_gain: The search's own estimate of its change in the share on time.
    """

    question: str
    label: str
    option: str | None = None
    why_not: Note | None = None
    verdict: Verdict | None = None
    training_gain: float | None = None


class AdvisedChange(Stored):
    """One change of the recommended option.

    Attributes:
        words: What it does.
        opened: The id of the site that gains a station, if any.
        closed: The id of the site that loses one, if any.
        assumes: What a measure is taken to do, as a sentence for each of its changes.
    """

    words: str
    opened: int | None
    closed: int | None
    assumes: list[str] = []  # noqa: RUF012 - pydantic copies defaults

    @property
    def is_on_the_map(self) -> bool:
        """Whether it opens, moves or closes a station."""
        return (self.opened, self.closed) != (None, None)


class Firmness(Stored):
    """How often one change is chosen, when the training days are resampled.

    Attributes:
        change: The change in words.
        site_id: The site of its new building, if it has one.
        is_advised: Whether the advice has it.
        chosen: The share of the resamples whose best option has it.
        chosen_nearby: For a new building, the share with one within a kilometre of it.
    """

    change: str
    site_id: int | None
    is_advised: bool
    chosen: float
    chosen_nearby: float | None


class MoreStations(Stored):
    """The replay with some further stations, each with one engine.

    Attributes:
        stations: Their number.
        on_time: The share on time.
        change: Its change from today.
    """

    stations: int
    on_time: float
    change: float


class Bound(Stored):
    """What the exact solver proves of the advice's buildings, with every unit free.

    Attributes:
        buildings: The number of new buildings.
        moves_only: Whether it holds for moves alone. Otherwise it holds for any use of them.
        most_gain: No such layout gains more in the share on time.
        advised_gain: The gain of the advised layout, by the same measure.
    """

    buildings: int
    moves_only: bool
    most_gain: float
    advised_gain: float


class BudgetAdvice(Stored):
    """What the search made of `costs.budget_a_year`.

    Attributes:
        budget_a_year: That budget.
        tried: The number of mixes that were tried.
        frontier: The best option found for each cost within the budget, the cheapest first. It is
            empty if no option meets the budget.
        cuts: For a saving, the ways to make it, the one that hurts least first.
        cheapest_at_target: The first of the frontier to reach the target on the latest calls.
        beyond_budget: If none on the frontier reaches the target, the first option found that does
            with more money, or else the last that was tried.
        notes: What was not on offer, and why.
    """

    budget_a_year: float
    tried: int
    frontier: list[Answer]
    cuts: list[Answer]
    cheapest_at_target: Answer | None
    beyond_budget: Answer | None
    notes: list[Note]


class Margin(Stored):
    """The effect of adding one unit to a station, or of removing one.

    Attributes:
        unit: The name of the unit that is removed, or None if one is added.
        site_id: The station's site.
        station: The station's name.
        change: The change in the share on time, as a fraction.
        empties_station: Whether the station is left with no unit of any type.
        option: The folder of the recommended option without that unit, if one is removed.
    """

    unit: str | None
    site_id: int
    station: str
    change: float
    empties_station: bool
    option: str | None = None


class TypeStaffing(Stored):
    """The advice on one type of unit. Each share is of the latest calls that are sent that type.

    Attributes:
        type: The type, such as "engine".
        units: The number of units before the advice.
        change: The number that are added, or removed if it is negative.
        on_time: The share on time before the advice.
        best_found: The share on time after it.
        ceiling: The share on time with a unit always free in every station.
        change_on_time: The change in the share with its interval, on calls not searched.
        transfers: Each unit to move, add or remove, in words.
        next: The station where one more unit would gain most.
        spare: The unit of today's fleet that would be missed least, by the whole response.
    """

    type: str
    units: int
    change: int
    on_time: float | None
    best_found: float | None
    ceiling: float | None
    change_on_time: Difference | None
    transfers: list[str]
    next: Margin | None
    spare: Margin | None


class Staffing(Stored):
    """Where the units would do most in the recommended stations.

    Attributes:
        option: The folder of the recommended option with all the transfers, if there are any.
        types: The advice on each type of unit. It is empty if the units are not known.
        too_few_calls: The types that have too few training calls for any advice.
    """

    option: str | None
    types: list[TypeStaffing]
    too_few_calls: list[str]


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
    """How the plan fares in the years of the forecast.

    Attributes:
        years: The replay of each coming year under each growth.
        schedules: The comparison with simpler schedules, if the plan has phases.
    """

    years: list[YearAhead]
    schedules: Schedules | None


class Advice(Stored):
    """The content of advice.json.

    Attributes:
        chosen: The question whose answer is recommended: one of `goals` or `steps`, or "today",
            "first_phase", "budget" or "safe_part", which is of a plan that breaks a safe limit.
        changes: The recommended changes, with those that the map shows first.
        firmness: How often those are chosen again, and then their rivals.
        limits: What the advice may not do.
        loosened: The advice without those limits, for questions such as "without_keep_engines" and
            "without_limits". A limit that is not listed costs nothing that was found.
        demand_has_shifted: Whether the latest calls lie otherwise than the training calls.
        risks_gained: The risks that the recommendation brings within their limits.
        risks_beyond: Why each risk that it leaves beyond its limit is so.
        for_the_forecast: Whether it is the plan for forecast demand, or that plan's first phase.
        people_weight: The share of its demand that lies as the people do. If there is any, it is
            the plan.
        worth_calls_a_year: The calls a year that a building must bring on time, if the user says.
        target_share: The share of calls that should be on time.
        goals: The study's question under each objective, and the search's own layout if it wins.
        steps: The best one, two or more moves or additions.
        levers: What each lever does by itself. There are none in a city with no stations today.
        buildings_alone: Ever more stations, until they reach the target or stand on every site.
        sites_on_offer: The number of sites on which a station may be built.
        turnout_for_target_s: The seconds off every turnout that would reach the target. It is None
            if the target is met today, or if `MOST_TURNOUT_SAVED_S` would not be enough.
        units: The advice on units.
        budget: The use of the budget, if the study has one.
        bound: What is proven of that budget's new buildings.
        outlook: The coming years, if the study looks ahead.
    """

    format_version: int
    chosen: str
    changes: list[AdvisedChange]
    firmness: list[Firmness]
    limits: SafeLimits
    loosened: list[Answer]
    demand_has_shifted: bool
    risks_gained: list[str]
    risks_beyond: list[Note]
    for_the_forecast: bool
    people_weight: float
    worth_calls_a_year: float | None
    target_share: float
    goals: list[Answer]
    steps: list[Answer]
    levers: list[Answer]
    buildings_alone: list[MoreStations]
    sites_on_offer: int
    turnout_for_target_s: float | None
    units: Staffing
    budget: BudgetAdvice | None
    bound: Bound | None = None
    outlook: Outlook | None = None


def headline(changes: list[StationChange], stations_today: int) -> str:
    """Return a layout's changes in a few words, such as "Move 4 stations"."""
    counts = {
        "move": sum(None not in change for change in changes),
        "open": sum(closed is None for _, closed in changes),
        "close": sum(opened is None for opened, _ in changes),
    }
    steps = [f"{verb} {plural(count, 'station')}" for verb, count in counts.items() if count]
    return (" and ".join(steps) or f"keep today's {plural(stations_today, 'station')}").capitalize()


def change_words(change: StationChange, names: pd.Series) -> str:
    """Return a change as "Move Ash to Birch", from the sites' names by id."""
    if change.opened is None:
        return f"Close {names[change.closed]}"
    if change.closed is None:
        return f"Open a station at {names[change.opened]}"
    return f"Move {names[change.closed]} to {names[change.opened]}"


def broken_limits(
    limits: SafeLimits,
    departures: Sequence[Departure],
    districts: pd.DataFrame,
    measures: Mapping[str, ShareChange],
) -> list[str]:
    """Return the names of the limits that a replayed scenario breaks, by its figures alone.

    Args:
        limits: The limits.
        departures: The stations and units that leave their places.
        districts: Its `by_district`.
        measures: Its whole response.
    """
    broken = []
    if limits.keep_engines and any(departure.takes_last_engine for departure in departures):
        broken.append("keep_engines")
    most = limits.district_loss_points
    if most is not None and (100 * districts["change"] < -most).any():
        broken.append("district_loss_points")
    if worsened_measures(limits, measures):
        broken.append("other_loss_points")
    return broken


def worsened_measures(limits: SafeLimits, measures: Mapping[str, ShareChange]) -> list[str]:
    """Return those of the second unit, the ladder and the force that lose more than they may."""
    most = limits.other_loss_points
    later = {name: row.change or 0 for name, row in measures.items() if name != "first"}
    return [name for name, change in later.items() if most is not None and 100 * change < -most]
