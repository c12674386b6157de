"""Find the best use of a yearly budget, or the cut that hurts least.

The search goes by the training calls alone. Every figure that is shown is of the held-out calls.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import stdtrit

from pipeline.advice.money_records import Bound, BudgetAdvice, Cut, Point
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.search import Found, LocalSearch
from pipeline.advice.shortlist import sites_on_offer
from pipeline.advice.steps import (
    ADDITIONS,
    CUTS,
    Kind,
    Mix,
    Offer,
    Step,
    mix_of,
    possible_steps,
    price_of,
)
from pipeline.advice.trials import Trials
from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.messages import calls_text, listed, money_text, plural
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.plan import Plan
from pipeline.replay.fleet import POSTED, is_support
from pipeline.scenarios.evaluation import ScenarioResult, saved_scenario_of, summary_of
from pipeline.scenarios.prices import Prices
from pipeline.scenarios.scenario import Scenario

_MOST_CUTS, _DISTRICTS_NAMED = 6, 3
_MOST_SETS_OF_MEASURES = 3  # for which the solver lays out what is left of the budget
_WORDS = {
    Kind.MOVE: "move",
    Kind.OPEN: "new station",
    Kind.ADD_UNIT: "new unit",
    Kind.TRANSFER: "unit transfer",
    Kind.STAFF: "paid crew",
    Kind.BROWN_OUT: "night brown-out",
    Kind.REMOVE_UNIT: "unit cut",
    Kind.CLOSE: "closure",
}


def layout_option(study: PlannedStudy, site_ids: Ints) -> Mix:
    """Return the moves, openings and closures that lead to a layout."""
    department = study.evaluator.department
    today, steps = department.today.stations.index.to_numpy(), []
    for new, old in pair_changes(department.sites_by_id, today, site_ids):
        if old is not None:
            steps.append(Step(Kind.CLOSE, old) if new is None else Step(Kind.MOVE, old, new))
        elif new is not None:
            steps.append(Step(Kind.OPEN, new, new, unit_type=department.behaviour.main_type))
    return mix_of(steps)


def solver_starts(study: PlannedStudy) -> list[Mix]:
    """Return the solver's best moves and additions for the budget, with and without measures."""
    prices, department = study.evaluator.context.prices, study.evaluator.department
    costs, engine = prices.costs, prices.unit_a_year(prices.main_type)
    if (building := costs.building_a_year) is None or (budget := costs.budget_a_year or 0) < 0:
        return []
    free_sites = int(sites_on_offer(study.on_time).sum())
    each = {"relocate": (building, min(free_sites, len(department.today.stations)))}
    if engine is not None:
        each["add"] = building + engine + costs.running_a_year, free_sites
    sets = [[], costs.measures, *([measure] for measure in costs.measures)]
    left = {
        tuple(Step(Kind.MEASURE, name=m.name) for m in measures): money
        for measures in sets
        if (money := budget - sum(max(measure.cost_a_year, 0) for measure in measures)) >= 0
    }
    questions = [
        (measures, study.on_time_question(question, count))
        for measures, money in list(left.items())[:_MOST_SETS_OF_MEASURES]
        for question, (price, most) in each.items()
        if (count := int(min(money / price + 1e-9, most)) if price else most)
    ]
    plans = study.plans([model for _, model in questions])
    return [
        mix_of([*measures, *layout_option(study, plan.stations["site_id"].to_numpy())])
        for (measures, _), plan in zip(questions, plans, strict=True)
        if isinstance(plan, Plan)
    ]


def budget_offer(trials: Trials, prices: Prices, budget: float) -> Offer:
    """Return the priced steps: cuts for a saving, and otherwise additions and free transfers."""
    arranger, measures = trials.arranger, prices.costs.measures
    housed = {unit.type for unit in arranger.units.values() if unit.site_id != POSTED}
    unit_types = [
        name
        for name in trials.quick_estimator.unit_types
        if (name in housed or name == prices.main_type) and not is_support(name)
    ]
    # A transfer's gain would hide what a cut loses, and who pays for it.
    kinds = CUTS if budget < 0 else (*ADDITIONS, Kind.TRANSFER)
    steps = possible_steps(arranger, trials.site_ids, unit_types, kinds)
    steps += [
        Step(Kind.MEASURE, name=m.name) for m in measures if budget >= 0 or m.cost_a_year <= 0
    ]
    offer = Offer.of(steps, partial(price_of, prices=prices, arranger=arranger))
    if budget >= 0:  # a measure's saving buys nothing, since the first unit hides what a cut loses
        offer = replace(offer, prices={step: max(cost, 0) for step, cost in offer.prices.items()})
    return replace(offer, budget=budget)


def option_title(option: Mix) -> str:
    """Return an option in a few words, such as "Station alerting and 5 moves"."""
    kinds = [step.kind for step in option]
    parts = [step.name for step in option if step.kind == Kind.MEASURE]
    parts += [plural(kinds.count(kind), word) for kind, word in _WORDS.items() if kind in kinds]
    title = listed(parts) or "no change"
    return title[0].upper() + title[1:]


@dataclass(frozen=True)
class BudgetReport:
    """Replays what a search found on the held-out calls.

    Attributes:
        study: The study.
        search: The search, which has run.
        found: Its result.
        scenarios: The scenario of each point that was replayed, by the name of its file.
    """

    study: PlannedStudy
    search: LocalSearch
    found: Found
    scenarios: dict[str, Scenario] = field(default_factory=dict)

    @property
    def best(self) -> Mix:
        """The best option within the budget, or no change if there is none.

        Raises:
            InputError: The city has no station, and the budget buys none.
        """
        best = next(iter(self.found.ranked), ())
        if not (_opens(best) or self.study.evaluator.department.has_stations):
            raise InputError(
                "There is no station today, and costs.budget_a_year buys none. Raise it, and "
                "price both a building and an engine."
            )
        return best

    def advice(self) -> BudgetAdvice:
        """Return the frontier, the cuts, the way to the target and the bound."""
        found, budget, target = self.found, self.search.offer.budget, self.study.target_share
        has_stations = self.study.evaluator.department.has_stations
        options = [option for option in found.frontier if _opens(option) or has_stations]
        frontier = [self._point(f"{n:02}", option) for n, option in enumerate(options)]
        is_short = budget >= 0 and all((p.result.on_time or 0) < target for p in frontier)
        return BudgetAdvice(
            budget_a_year=budget,
            currency=self.study.evaluator.context.costs.currency,
            tried=self.search.tried,
            frontier=frontier,
            cuts=list(self._cuts()) if budget < 0 else [],
            beyond_budget=self._beyond_budget() if is_short else None,
            bound=self._bound(),
            notes=list(self._notes()),
        )

    def _result(self, option: Mix) -> ScenarioResult:
        scenario = self.search.trials.scenario(option_title(option), option)
        return self.study.evaluator.evaluate(scenario)

    def _point(self, stem: str, option: Mix) -> Point:
        trials, result = self.search.trials, self._result(option)
        self.scenarios[f"{stem}.yaml"] = saved_scenario_of(result)
        return Point(
            file=f"{stem}.yaml",
            steps=list(map(trials.descriptions(option).__getitem__, option)),
            result=summary_of(result),
            training_gain=(self.found.trials.get(option) or trials.results[option]).gain,
        )

    def _cuts(self) -> Iterator[Cut]:
        trials = self.found.trials
        for rank, option in enumerate(self.found.ranked[:_MOST_CUTS], 1):
            districts = self._result(option).by_district
            lost = (districts["change"] * districts["calls_a_year"]).nsmallest(_DISTRICTS_NAMED)
            yield Cut(
                option=self._point(f"cut_{rank}", option),
                equals_the_best=are_equal(trials[option].by_day, trials[self.best].by_day),
                who_pays=[
                    f"{districts['district'][row]} ({100 * districts['change'][row]:+.1f} points, "
                    f"{calls_text(calls)} calls a year)"
                    for row, calls in lost[lost <= -0.05].items()
                ],
            )

    def _beyond_budget(self) -> Point | None:
        """Return the first option on the way that reaches the target, or else the last."""
        target, today = self.study.target_share, self._result(self.best).today or 0

        def reaches(option: Mix) -> bool:
            return (self._result(option).on_time or 0) >= target

        chain = []
        for option in self.search.beyond_budget(self.best):
            chain.append(option)
            # A replay is slow, so none is made while the estimate is short of the target.
            if today + self.search.trials.results[option].gain >= target and reaches(option):
                break
        if not chain:
            return None
        first = bisect_left(chain, True, key=reaches) if reaches(chain[-1]) else -1
        return self._point("beyond_budget", chain[first])

    def _bound(self) -> Bound | None:
        """Return the all-free optimum for as many buildings.

        Closing a station never helps free units, so the best additions bound any use of them.
        """
        built, service = [step for step in self.best if step.site != POSTED], self.study.on_time
        if not built or not service.calls.any():
            return None
        moves_only = all(step.kind == Kind.MOVE for step in built)
        question = self.study.on_time_question("relocate" if moves_only else "add", len(built))
        if not isinstance(plan := self.study.plans([question])[0], Plan):
            return None
        tables, calls = service.tables, service.calls.sum()
        layout = tables.existing & ~tables.site_ids.isin([step.station for step in built])
        layout |= tables.site_ids.isin([step.site for step in built])
        late_today = service.value(tables.existing)
        return Bound(
            buildings=len(built),
            moves_only=moves_only,
            most_gain=(late_today - plan.lower_bound) / calls,
            advised_gain=(late_today - service.value(layout)) / calls,
        )

    def _notes(self) -> Iterator[str]:
        study, offer = self.study, self.search.offer
        prices, department = study.evaluator.context.prices, study.evaluator.department
        if not self.found.ranked:
            saving = money_text(-offer.budget, prices.costs.currency)
            yield f"No cut was found that saves {saving} a year within the study's limits."
        results = self.search.trials.results
        if results[self.best].missed < results[()].missed:
            yield (
                "Some of the money goes to meet a limit that is missed today, such as a risk's or "
                "a required site. Limits come before calls on time."
            )
        if any(step.name and step.kind in (Kind.OPEN, Kind.TRANSFER) for step in self.best):
            yield (
                "A transferred unit is assumed to be crewed in its new station as the others are, "
                "at no added cost. Where crews are on call, check that enough live near it."
            )
        if prices.costs.building_a_year is None and offer.budget >= 0:
            yield "No new building was on offer, since it has no price. Set costs.station_a_year."
        if prices.unit_a_year(prices.main_type) is None:
            yield (
                f"No {prices.main_type.lower()} was added or cut, since it has no price. Set "
                "costs.unit_a_year."
            )
        priced = [name for name in department.unit_types if prices.unit_a_year(name) is not None]
        if untimed := [name for name in priced if name not in department.standard.unit_types]:
            yield (
                f"No {listed(untimed, 'or').lower()} was added or cut, since the standard for a "
                "first unit does not time it."
            )
        if study.looks_ahead or study.people_weight:
            yield "The search goes by past calls alone, and not by the forecast or the people."


def _opens(option: Mix) -> bool:
    return any(step.kind == Kind.OPEN for step in option)


def are_equal(first: Floats, second: Floats) -> bool:
    """Return whether a paired t-test at 5% on each day's gains cannot tell two options apart."""
    days = (first - second)[(first != 0) | (second != 0)]
    if len(days) < 2:
        return True
    margin = stdtrit(len(days) - 1, 0.975) * days.std(ddof=1) * np.sqrt(len(days))
    return bool(abs(days.sum()) <= margin)


def favouring(offer: Offer, options: Iterable[Mix]) -> Offer:
    """Return an offer in which the steps of these options are always tried."""
    return replace(offer, favoured=frozenset(step for option in options for step in option))
