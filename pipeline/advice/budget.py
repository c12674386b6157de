"""Find the best use of a yearly budget, or the cut that hurts least."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stdtrit

from pipeline.advice.layouts import AdviceRequest
from pipeline.advice.options import FoundOptions
from pipeline.advice.records import Answer, BudgetAdvice, Verdict
from pipeline.advice.search import Found, LocalSearch
from pipeline.advice.steps import ADDITIONS, CUTS, Kind, Mix, Offer, Step, possible_steps, price_of
from pipeline.advice.trials import Trials
from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.inputs.names import POSTED, is_support
from pipeline.messages import Note, capitalised, listed, log, money_text, plural
from pipeline.replay.department import Department
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.prices import Prices

_MOST_CUTS = 6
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


def check_costs(evaluator: Evaluator) -> None:
    """Apply each measure alone, so that a mistake in one is named. Warn of a price for nothing."""
    types = list(evaluator.department.unit_types)
    for measure in evaluator.context.costs.measures:
        types += [unit.type for unit in evaluator.apply(measure.scenario).deployment.fleet]
    if unused := evaluator.context.prices.unused_names(types):
        log.warning(
            f"costs.unit_a_year prices {listed(unused)}, but the fleet has no such unit. Its types "
            f"are {listed(evaluator.department.unit_types)}."
        )


def budget_offer(trials: Trials, prices: Prices, budget: float) -> Offer:
    """Return the priced steps: cuts for a saving, and otherwise additions and free transfers."""
    arranger, measures = trials.arranger, prices.costs.measures
    housed = {unit.type for unit in arranger.units.values() if unit.site_id != POSTED}
    unit_types = [
        name
        for name in trials.quick_estimator.unit_types
        if (name in housed or name == prices.main_type) and not is_support(name)
    ]
    if budget < 0 and trials.times_ladders:
        unit_types += [name for name in arranger.behaviour.ladder_types if name not in unit_types]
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


def mix_title(mix: Mix) -> str:
    """Return a mix in a few words, such as "Station alerting and 5 moves"."""
    kinds = [step.kind for step in mix]
    parts = [step.name for step in mix if step.kind == Kind.MEASURE]
    parts += [plural(kinds.count(kind), word) for kind, word in _WORDS.items() if kind in kinds]
    return capitalised(listed(parts) or "no change")


def best_for_budget(found: Found, department: Department) -> Mix:
    """Return the best mix within the budget, or no change if there is none.

    Raises:
        InputError: The city has no station, and the budget buys none.
    """
    best = next(iter(found.ranked), ())
    if not _has_a_station(best, department):
        raise InputError(
            "There is no station today, and costs.budget_a_year buys none. Raise it, and price "
            "both a building and an engine."
        )
    return best


def budget_advice(
    search: LocalSearch, found: Found, options: FoundOptions, request: AdviceRequest, target: float
) -> BudgetAdvice:
    """Replay the frontier, the cuts, and the way to the target if the budget does not reach it.

    Args:
        search: The search, which has run.
        found: Its result.
        options: Replays and keeps the options.
        request: What the study asks for.
        target: The share of calls that should be on time.
    """
    evaluator, trials, budget = options.evaluator, search.trials, search.offer.budget
    best = best_for_budget(found, evaluator.department)

    def answer(question: str, mix: Mix, verdict: Verdict | None = None) -> Answer:
        return Answer(
            question=question,
            label=mix_title(mix),
            option=options.add(question, "budget", trials.scenario(mix_title(mix), mix)),
            verdict=verdict,
            training_gain=(found.trials.get(mix) or trials.results[mix]).first_gain,
        )

    cuts = []
    for rank, mix in enumerate(found.ranked[:_MOST_CUTS] if budget < 0 else [], 1):
        is_equal = are_equal(found.trials[mix].by_day, found.trials[best].by_day)
        cuts.append(answer(f"cut_{rank}", mix, "within noise" if is_equal else "worse"))
    mixes = [mix for mix in found.frontier if _has_a_station(mix, evaluator.department)]
    frontier = [answer(f"budget_{number:02}", mix) for number, mix in enumerate(mixes)]
    shares = {name: option.summary.on_time for name, option in options.by_folder.items()}
    cheapest = next((p for p in frontier if p.option and (shares[p.option] or 0) >= target), None)
    further = None
    if budget >= 0 and cheapest is None:
        further = _beyond_budget(search, best, evaluator, target)
    return BudgetAdvice(
        budget_a_year=budget,
        tried=search.tried,
        frontier=frontier,
        cuts=cuts,
        cheapest_at_target=cheapest,
        beyond_budget=answer("beyond_budget", further) if further else None,
        notes=list(budget_notes(search, found, evaluator.context, request)),
    )


def are_equal(first: Floats, second: Floats) -> bool:
    """Return whether a paired t-test at 5% on each day's gains cannot tell two mixes apart."""
    days = (first - second)[(first != 0) | (second != 0)]
    if len(days) < 2:
        return True
    margin = stdtrit(len(days) - 1, 0.975) * days.std(ddof=1) * np.sqrt(len(days))
    return bool(abs(days.sum()) <= margin)


def _has_a_station(mix: Mix, department: Department) -> bool:
    return department.has_stations or any(step.kind == Kind.OPEN for step in mix)


def _beyond_budget(
    search: LocalSearch, best: Mix, evaluator: Evaluator, target: float
) -> Mix | None:
    """Return the first mix on the way from the best that reaches the target, or else the last."""
    trials, chain = search.trials, []
    today = evaluator.evaluate(trials.scenario("", best)).today or 0

    def reaches(mix: Mix) -> bool:
        return (evaluator.evaluate(trials.scenario("", mix)).on_time or 0) >= target

    for mix in search.beyond_budget(best):
        chain.append(mix)
        # A replay is slow, so none is made while the estimate is short of the target.
        if today + trials.results[mix].gain >= target and reaches(mix):
            break
    if not chain:
        return None
    return chain[bisect_left(chain, True, key=reaches) if reaches(chain[-1]) else -1]


def budget_notes(
    search: LocalSearch, found: Found, context: ScenarioContext, request: AdviceRequest
) -> Iterator[Note]:
    """Yield what a reader must know of the search for a budget, such as what had no price."""
    prices, department, budget = context.prices, context.department, search.offer.budget
    best, results = best_for_budget(found, department), search.trials.results
    if not found.ranked:
        saving = money_text(-budget, prices.costs.currency)
        yield Note(f"No cut was found that saves {saving} a year within the study's limits.")
    if results[best].missed < results[()].missed:
        yield Note(
            "Some of the money goes to meet a limit that is missed today, such as a risk's or a "
            "required site. Limits come before calls on time."
        )
    if any(step.name and step.kind in (Kind.OPEN, Kind.TRANSFER) for step in best):
        yield Note(
            "A transferred unit is assumed to be crewed in its new station as the others are, at "
            "no added cost. Where crews are on call, check that enough live near it."
        )
    if prices.costs.building_a_year is None and budget >= 0:
        yield Note(
            "No new building was on offer, since it has no price.", "Set costs.station_a_year."
        )
    if prices.unit_a_year(prices.main_type) is None:
        yield Note(
            f"No {prices.main_type.lower()} was added or cut, since it has no price.",
            "Set costs.unit_a_year.",
        )
    priced = [name for name in department.unit_types if prices.unit_a_year(name) is not None]
    on_offer = {prices.main_type, *(step.unit_type for step in search.offer.prices)}
    if untimed := [name for name in priced if name not in on_offer]:
        verb, judge = (
            ("cut", "no measure") if budget < 0 else ("added", "the first unit's standard")
        )
        times = "times enough of its calls" if budget < 0 else "does not time it"
        yield Note(f"No {listed(untimed, 'or').lower()} was {verb}, since {judge} {times}.")
    if not request.is_for_past_calls:
        yield Note("The search goes by past calls alone, and not by the forecast or the people.")
