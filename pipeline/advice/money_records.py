"""The content of choices/money.json: the levers, the use of a budget, and how firm the advice is.

docs/reference/outputs.md describes the files for users.
"""

from pipeline.scenarios.summary import ScenarioSummary
from pipeline.stored import Stored

MONEY_FORMAT = 1
MOST_TURNOUT_SAVED_S = 60  # a longer cut would leave most crews no time to reach the truck


class Lever(Stored):
    """One thing that a department could do, by itself.

    Attributes:
        name: The stem of its scenario file, such as new_station.
        label: What a reader calls it.
        result: Its replay on the held-out calls, or None if it cannot be tried.
        why_not: The reason for that.
        is_placed: Whether it is a station or a unit, whose place the search chose.
    """

    name: str
    label: str
    result: ScenarioSummary | None = None
    why_not: str = ""
    is_placed: bool = False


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


class Point(Stored):
    """An option of the search.

    Attributes:
        file: The name of its scenario file.
        steps: Its steps in words.
        result: Its replay on the held-out calls.
        training_gain: The search's own estimate of its change in the share on time.
    """

    file: str
    steps: list[str]
    result: ScenarioSummary
    training_gain: float


class Cut(Stored):
    """One way to make a saving.

    Attributes:
        option: The cut and its figures.
        equals_the_best: Whether the training days cannot tell it from the one that hurts least.
        who_pays: The districts that lose most calls, in words.
    """

    option: Point
    equals_the_best: bool
    who_pays: list[str]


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
        currency: Its unit.
        tried: The number of options that were tried.
        frontier: The best option found for each cost within the budget, the cheapest first. It is
            empty if no option meets the budget.
        cuts: For a saving, the ways to make it, the one that hurts least first.
        beyond_budget: If no point reaches the target, the first option found that does with more
            money, or else the last that was tried.
        bound: What is proven, if the advice has new buildings.
        notes: What was not on offer, and why.
    """

    budget_a_year: float
    currency: str | None
    tried: int
    frontier: list[Point]
    cuts: list[Cut]
    beyond_budget: Point | None
    bound: Bound | None
    notes: list[str]


class Firmness(Stored):
    """How often one change is chosen, when the training days are resampled.

    Attributes:
        change: The change in words.
        is_advised: Whether the advice has it.
        chosen: The share of the resamples whose best option has it.
        chosen_nearby: For a new building, the share with one within a kilometre of it.
    """

    change: str
    is_advised: bool
    chosen: float
    chosen_nearby: float | None


class Money(Stored):
    """The content of choices/money.json.

    Attributes:
        target_share: The share of calls that should be on time.
        levers: What each lever does. There are none in a city with no stations today.
        buildings_alone: The effect of ever more stations. The last has one on every allowed site.
        budget: The use of the budget, if the study has one.
        firmness: The advised changes, and then their rivals.
        training_days: The days that were resampled.
        turnout_for_target_s: The seconds off every turnout that would reach the target. It is None
            if the target is met today, or if `MOST_TURNOUT_SAVED_S` would not be enough.
    """

    format_version: int
    target_share: float
    levers: list[Lever]
    buildings_alone: list[MoreStations]
    budget: BudgetAdvice | None
    firmness: list[Firmness]
    training_days: int
    turnout_for_target_s: float | None = None

    @property
    def cheapest_at_target(self) -> Point | None:
        """The cheapest point of the frontier that reaches the target on the held-out calls."""
        points = self.budget.frontier if self.budget else []
        return next((p for p in points if (p.result.on_time or 0) >= self.target_share), None)
