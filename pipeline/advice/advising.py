"""Give a study's advice: its choices, its levers and the use of its budget, from one search."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.advice.budget import (
    BudgetReport,
    budget_offer,
    favouring,
    layout_option,
    option_title,
    solver_starts,
)
from pipeline.advice.choices import BUDGET, SEARCH, Layouts, SearchedChoice, weigh_choices
from pipeline.advice.firmness import firmness_of
from pipeline.advice.levers import buildings_alone, pull_levers, turnout_for_target
from pipeline.advice.money_records import MONEY_FORMAT, Money
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.records import Choices
from pipeline.advice.search import LocalSearch
from pipeline.advice.settings import ChoiceSettings
from pipeline.advice.shortlist import shortlist
from pipeline.advice.steps import Kind, Mix, Offer, possible_steps
from pipeline.advice.trials import Trials
from pipeline.messages import listed, log
from pipeline.scenarios.evaluation import ScenarioResult
from pipeline.scenarios.scenario import Scenario

_SITES, _SITES_FOR_A_BUDGET = 45, 150
_TRIALS_WITHOUT_A_BUDGET = 150


@dataclass(frozen=True)
class Advice:
    """The result of `advise`.

    Attributes:
        choices: The figures of every choice, and the name of the recommended one.
        recommended: Its replay.
        money: The levers, the use of the budget, and how firm the advice is.
        choice_results: Each choice's replay, by name.
        lever_results: Each lever's, likewise.
        frontier_scenarios: Each option for the budget, by the name of its file.
    """

    choices: Choices
    recommended: ScenarioResult
    money: Money
    choice_results: dict[str, ScenarioResult]
    lever_results: dict[str, ScenarioResult]
    frontier_scenarios: dict[str, Scenario]


def advise(study: PlannedStudy, settings: ChoiceSettings, transfer_gain: float) -> Advice:
    """Solve the question's variants, search on from their layouts, and replay what is found.

    Args:
        study: The study with its plan.
        settings: What a building is worth, and the size of the search.
        transfer_gain: The share on time that a transfer must gain.

    Raises:
        InputError: One of the measures cannot be applied.
    """
    department, costs = study.evaluator.department, study.evaluator.context.costs
    _check_costs(study)
    layouts = Layouts.of(study)
    starts = [layout_option(study, site_ids) for site_ids in layouts.site_ids.values()]
    search, starts = prepare_search(study, settings, transfer_gain, starts)
    trials, report, searched = search.trials, None, None
    if costs.budget_a_year is not None:
        report = BudgetReport(study, search, search.run(settings.trials, starts, resample=True))
        searched = _as_choice(BUDGET, report.best, trials)
    elif search.offer.prices:
        found = search.run(_TRIALS_WITHOUT_A_BUDGET, starts, resample=True)
        searched = _as_choice(SEARCH, found.ranked[0], trials)

    further = buildings_alone(study) if department.has_stations else []
    choices, results, recommended = weigh_choices(study, layouts, trials, searched, settings)
    study.evaluator.replay.forget_latest_routes()  # which makes room for the levers' search
    chosen = choices.named(choices.recommended)
    advised = layout_option(study, np.array(chosen.site_ids, dtype=int))
    if searched and chosen.name == searched.name:
        advised = searched.option
    # With no threshold, noise sets the number of buildings, so only their places are tested.
    most = None if report or settings.worth_calls_a_year is not None else chosen.buildings
    is_searchable = searched and all(step in search.offer.prices for step in advised)
    firmness = (
        firmness_of(advised, search.firmness(most), trials, department.sites_by_id)
        if is_searchable
        else []
    )
    levers, lever_results = pull_levers(study, trials) if department.has_stations else ([], {})
    estimator = trials.quick_estimator
    money = Money(
        format_version=MONEY_FORMAT,
        target_share=study.target_share,
        levers=levers,
        buildings_alone=further,
        budget=report.advice() if report else None,
        firmness=firmness,
        training_days=len(np.unique(estimator.day[estimator.weight > 0])),
        turnout_for_target_s=turnout_for_target(study) if department.has_stations else None,
    )
    frontier_scenarios = report.scenarios if report else {}
    return Advice(choices, recommended, money, results, lever_results, frontier_scenarios)


def prepare_search(
    study: PlannedStudy, settings: ChoiceSettings, transfer_gain: float, starts: list[Mix]
) -> tuple[LocalSearch, list[Mix]]:
    """Return the search for the study's budget or else for its question, and where it starts.

    The arguments are those of `advise`, with the options of the layouts that are solved already.
    """
    context, budget = study.evaluator.context, study.evaluator.context.costs.budget_a_year
    if budget is not None:
        starts = [*starts, *solver_starts(study)]
    wanted = [step.site for option in starts for step in option]
    count = _SITES_FOR_A_BUDGET if (budget or 0) > 0 else _SITES
    trials = Trials(
        study.training_replay, context, study.limits, shortlist(study.on_time, wanted, count)
    )
    offer = (
        _question_offer(study, trials)
        if budget is None
        else budget_offer(trials, context.prices, budget)
    )
    building_gain = (settings.worth_calls_a_year or 0) / (trials.quick_estimator.calls_a_year or 1)
    offer = replace(
        favouring(offer, starts), transfer_gain=transfer_gain, building_gain=building_gain
    )
    return LocalSearch(trials, offer, context.department.settings.seed), starts


def _question_offer(study: PlannedStudy, trials: Trials) -> Offer:
    """Return the moves or additions that the question allows, if past calls can judge them."""
    model = study.model
    kind = {"relocate": Kind.MOVE, "add": Kind.OPEN}.get(model.question)
    count = int((~study.plan.stations["existing"]).sum()) if model.count is None else model.count
    is_for_past_calls = not (study.looks_ahead or study.people_weight)
    if kind is None or not (count and is_for_past_calls and trials.arranger.homes):
        return Offer({})
    steps = possible_steps(trials.arranger, trials.site_ids, [], [kind])
    return Offer(dict.fromkeys(steps, 1.0), budget=count)


def _as_choice(name: str, option: Mix, trials: Trials) -> SearchedChoice:
    scenario = trials.scenario(option_title(option), option)
    return SearchedChoice(name, option, scenario, trials.descriptions(option))


def _check_costs(study: PlannedStudy) -> None:
    """Apply each measure alone, so that a mistake in one is named. Warn of a price for nothing."""
    evaluator, types = study.evaluator, study.evaluator.department.unit_types
    for measure in evaluator.context.costs.measures:
        types = [
            *types,
            *(unit.type for unit in evaluator.apply(measure.scenario).deployment.fleet),
        ]
    if unused := evaluator.context.prices.unused_names(types):
        log.warning(
            f"costs.unit_a_year prices {listed(unused)}, but the fleet has no such unit. Its types "
            f"are {listed(evaluator.department.unit_types)}."
        )
