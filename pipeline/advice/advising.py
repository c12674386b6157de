"""Recommend one option, and set the others beside it.

The training calls decide what is recommended, within the safe limits. Every figure that is shown
comes from the replay of the latest calls.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.advice.budget import (
    best_for_budget,
    budget_advice,
    budget_notes,
    budget_offer,
    check_costs,
    mix_title,
)
from pipeline.advice.estimate import Estimator
from pipeline.advice.latest_demand import has_shifted
from pipeline.advice.layouts import AdviceRequest, Solved, layout_mix
from pipeline.advice.levers import buildings_alone, pull_levers, turnout_for_target
from pipeline.advice.loosening import best_without, mixes_without_limits
from pipeline.advice.options import FoundOptions
from pipeline.advice.records import (
    ADVICE_FORMAT,
    BUDGET,
    FIRST_PHASE,
    RECOMMENDED,
    SAFE_PART,
    SEARCH,
    TODAY,
    Advice,
    AdvisedChange,
    Answer,
    MoreStations,
    Staffing,
    Verdict,
    change_words,
    headline,
)
from pipeline.advice.search import LocalSearch, firmness_of
from pipeline.advice.staffing import advise_on_units
from pipeline.advice.steps import Kind, Mix, Offer, possible_steps
from pipeline.advice.trials import Trials
from pipeline.advice.vetting import is_safe, trimmed
from pipeline.arrays import Floats, Ints
from pipeline.inputs.names import POSTED
from pipeline.messages import Note
from pipeline.model.evaluation.layouts import StationChange, pair_changes
from pipeline.model.settings import OBJECTIVES
from pipeline.parallel import in_background
from pipeline.replay.department import Department
from pipeline.replay.replay import Replay
from pipeline.scenarios.editor import AppliedScenario
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.summary import Option, Source

_TRIALS_WITHOUT_A_BUDGET = 100
_SECONDS_FOR_UNITS = 3
_GAINS = ("worth it", "clear gain")
_SOURCES: dict[str, Source] = {BUDGET: "budget", SEARCH: "search", SAFE_PART: "search"}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A layout that might be recommended, with its estimate on the training calls.

    Attributes:
        site_ids: Its staffed sites.
        applied: Its scenario, applied to today's department.
        mix: The same as steps.
        buildings: The number of its sites that have no station today.
        chances: Each training call's estimated chance of being on time, shape (calls,).
    """

    site_ids: Ints
    applied: AppliedScenario
    mix: Mix
    buildings: int
    chances: Floats


def advise(
    request: AdviceRequest, solved: Solved, evaluator: Evaluator, training: Replay
) -> tuple[Advice, dict[str, Option]]:
    """Search on from the solver's layouts, recommend one option, and replay all that are found.

    Args:
        request: What the study asks for.
        solved: The solver's answers.
        evaluator: Replays scenarios on the latest calls.
        training: The replay of the training calls, weighted for the latest demand.

    Returns:
        The advice, and every option by the name of its folder.

    Raises:
        InputError: A measure cannot be applied, or the change in the units cannot be made.
    """
    department, has_budget = evaluator.department, evaluator.context.costs.budget_a_year is not None
    check_costs(evaluator)
    search = prepare_search(request, solved, evaluator, training)
    trials, threshold = search.trials, request.choices.worth_calls_a_year
    candidates = _solver_candidates(solved, evaluator, trials)
    if has_budget:
        found = search.run(request.choices.trials, solved.starts, resample=True)
        candidates[BUDGET] = _candidate_of(best_for_budget(found, department), trials)
        chosen = BUDGET
    elif request.is_for_past_calls:
        chosen = _safest_best(search, solved, candidates, threshold)
    else:
        chosen = _safe_part_of_the_plan(search, request, candidates)
    best = candidates[chosen]
    # With no threshold, noise sets the number of buildings, so only their places are tested.
    most = None if has_budget or threshold is not None else best.buildings
    is_searchable = search.tried and all(step in search.offer.prices for step in best.mix)
    firmness = []
    if is_searchable:
        firmness = firmness_of(best.mix, search.firmness(most), trials, department.sites_by_id)

    # Options with the same changes take the name of the first, so the order here matters.
    options, target = FoundOptions(evaluator), target_share(request, department)
    site_ids = np.concatenate([candidate.site_ids for candidate in candidates.values()])
    evaluator.replay.routes.from_sites(department.stations_and(site_ids))  # quicker all at once
    options.add(RECOMMENDED, _SOURCES.get(chosen, "solver"), best.applied)
    evaluator.replay.forget_latest_routes()  # which makes room for the levers' search

    def units_and_buildings() -> tuple[Staffing, dict[str, Option], list[MoreStations]]:
        own, limits = FoundOptions(evaluator), request.choices.limits
        units = advise_on_units(
            best.applied.scenario, own, training, solved.limits, request.staffing, limits
        )
        return (
            units,
            own.by_folder,
            buildings_alone(evaluator.replay, solved.openings, solved.on_offer, target),
        )

    seconds = 0 if evaluator.replay.is_large else _SECONDS_FOR_UNITS
    with in_background(units_and_buildings, seconds) as wait:
        levers = pull_levers(trials, options, request.routine_priorities, request.choices.limits)
        steps, goals = _layout_answers(solved, candidates, options, trials.estimator, threshold)
        budget = budget_advice(search, found, options, request, target) if has_budget else None
        loosened = _loosened(search, solved, candidates, chosen, request, options)
        training.forget_latest_routes()
        turnout_s = turnout_for_target(evaluator, target)
        units, of_units, more_stations = wait()
    risks, site_ids = solved.limits.risks, best.site_ids
    advice = Advice(
        format_version=ADVICE_FORMAT,
        chosen=chosen,
        changes=_advised_changes(best, department, trials if chosen in _SOURCES else None),
        firmness=firmness,
        limits=request.choices.limits,
        loosened=loosened,
        demand_has_shifted=has_shifted(training.log),
        risks_gained=risks.gained(site_ids) if risks else [],
        risks_beyond=risks.reasons(site_ids, request.model, request.solver) if risks else [],
        for_the_forecast=request.looks_ahead and not has_budget,
        people_weight=0 if has_budget else request.people_weight,
        worth_calls_a_year=threshold,
        target_share=target,
        goals=goals,
        steps=steps,
        levers=levers,
        buildings_alone=more_stations,
        sites_on_offer=len(solved.on_offer),
        turnout_for_target_s=turnout_s,
        units=units,
        budget=budget,
    )
    return advice, options.by_folder | of_units


def spend_budget(
    request: AdviceRequest, solved: Solved, evaluator: Evaluator, training: Replay
) -> tuple[Scenario, list[Note]]:
    """Return what `advise` recommends for a budget, with its notes and no other option."""
    check_costs(evaluator)
    search = prepare_search(request, solved, evaluator, training)
    found = search.run(request.choices.trials, solved.starts, resample=True)
    best = _candidate_of(best_for_budget(found, evaluator.department), search.trials)
    return best.applied.scenario, list(budget_notes(search, found, evaluator.context, request))


def target_share(request: AdviceRequest, department: Department) -> float:
    """Return the share of calls that should be on time. It is the model's if standards differ."""
    return department.standard.target_share or request.model.target_share


def prepare_search(
    request: AdviceRequest, solved: Solved, evaluator: Evaluator, training: Replay
) -> LocalSearch:
    """Return the search for the study's budget, or else for its question."""
    context = evaluator.context
    trials = Trials(training, evaluator, solved.limits, solved.shortlist)
    if (budget := context.costs.budget_a_year) is None:
        offer = _question_offer(request, trials)
    else:
        offer = budget_offer(trials, context.prices, budget)
    calls_a_building = request.choices.worth_calls_a_year or 0
    offer = replace(
        offer,
        favoured=frozenset(step for mix in solved.starts for step in mix),
        limits=request.choices.limits,
        transfer_gain=request.staffing.least_gain_points / 100,
        building_gain=calls_a_building / (trials.estimator.calls_a_year or 1),
    )
    return LocalSearch(trials, offer, context.department.settings.seed)


def recommend(
    candidates: dict[str, Candidate], estimator: Estimator, threshold: float | None
) -> str:
    """Return the name of the layout to recommend, by the training calls.

    The layouts are met in order of their buildings, and the best so far gives way only to one whose
    further buildings gain beyond noise, and gain the user's threshold if there is one.

    Args:
        candidates: The layouts that the question allows. Of equals, the first wins.
        estimator: Weighs the training calls.
        threshold: The calls a year that a building must bring on time, if the user says.
    """

    def order(name: str) -> tuple[int, bool, float]:
        candidate = candidates[name]
        return candidate.buildings, name != TODAY, -float(estimator.weight @ candidate.chances)

    best, *others = sorted(candidates, key=order)
    for name in others:
        if _verdict(candidates[name], candidates[best], estimator, threshold) in _GAINS:
            best = name
    return best


def _verdict(
    new: Candidate, old: Candidate, estimator: Estimator, threshold: float | None
) -> Verdict:
    """Return what the training calls say of one layout against another."""
    change = estimator.change(new.chances, old.chances)
    calls, buildings = (change.change or 0) * estimator.calls_a_year, new.buildings - old.buildings
    if change.change == 0 and change.high == 0:
        return "no change"
    if change.high is not None and change.high < 0:
        return "worse"
    if threshold is not None and calls < threshold * max(buildings, 1):
        return "too small"
    if change.low is None or change.low <= 0:
        return "within noise"
    return "clear gain" if threshold is None else "worth it"


def _safest_best(
    search: LocalSearch, solved: Solved, candidates: dict[str, Candidate], threshold: float | None
) -> str:
    """Return the best allowed layout that keeps the safe limits. The search's joins `candidates`.

    If the study's own limits leave no safe layout, they come first.
    """
    trials, offer = search.trials, search.offer
    safe = {n: candidates[n] for n in solved.allowed if is_safe(candidates[n].mix, trials, offer)}
    if offer.prices and (rival := _searched_rival(search, solved, candidates, safe)):
        safe[SEARCH] = candidates[SEARCH] = rival
    allowed = safe or {name: candidates[name] for name in solved.allowed}
    return recommend(allowed, trials.estimator, threshold)


def _safe_part_of_the_plan(
    search: LocalSearch, request: AdviceRequest, candidates: dict[str, Candidate]
) -> str:
    """Return the plan or its first phase, or else add to `candidates` as much of it as is safe.

    Past calls cannot judge a plan for the future or for people, but they do show its harm.
    """
    name = FIRST_PHASE if FIRST_PHASE in candidates else request.model.objective
    trials, whole = search.trials, candidates[name].mix
    mix = trimmed(whole, trials, search.loosened("clear_steps").offer)
    if mix == whole or trials.missed(mix) > trials.missed(whole):
        return name
    candidates[SAFE_PART] = _layout_candidate(mix, trials)
    return SAFE_PART


def _loosened(
    search: LocalSearch,
    solved: Solved,
    candidates: dict[str, Candidate],
    chosen: str,
    request: AdviceRequest,
    options: FoundOptions,
) -> list[Answer]:
    """Replay the advice with no safe limits, and without each one that stands in its way."""
    trials, advised, answers = search.trials, candidates[chosen].mix, []
    if not (request.choices.limits.in_force and trials.evaluator.department.has_stations):
        return []
    if chosen == BUDGET:
        freest = best_without(search, request.choices.limits.in_force, [advised, *solved.starts])
    elif request.is_for_past_calls:
        allowed = {name: candidates[name] for name in (*solved.allowed, chosen)}
        name = recommend(allowed, trials.estimator, request.choices.worth_calls_a_year)
        freest = candidates[name].mix
    else:
        freest = candidates.get(FIRST_PHASE, candidates[request.model.objective]).mix
    for limit, mix in mixes_without_limits(search, advised, freest).items():
        applied = (_candidate_of if chosen == BUDGET else _layout_candidate)(mix, trials).applied
        folder = options.add(f"without_{limit}", "loosened", applied)
        answers.append(
            Answer(question=f"without_{limit}", label=applied.scenario.name, option=folder)
        )
    return answers


def _question_offer(request: AdviceRequest, trials: Trials) -> Offer:
    """Return the moves or additions that the question allows, if past calls can judge them."""
    model = request.model
    kind = {"relocate": Kind.MOVE, "add": Kind.OPEN}.get(model.question)
    count = int((~request.plan.stations["existing"]).sum()) if model.count is None else model.count
    if kind is None or not (count and request.is_for_past_calls and trials.arranger.homes):
        return Offer({})
    steps = possible_steps(trials.arranger, trials.site_ids, [], [kind])
    return Offer(dict.fromkeys(steps, 1.0), budget=count)


def _solver_candidates(
    solved: Solved, evaluator: Evaluator, trials: Trials
) -> dict[str, Candidate]:
    department, candidates = evaluator.department, {}
    by_changes: dict[str, tuple[AppliedScenario, Floats]] = {}  # several layouts may be the same
    for name, layout in solved.layouts.items():
        if (key := repr(layout.scenario.changes)) not in by_changes:
            applied = evaluator.apply(layout.scenario)
            by_changes[key] = applied, trials.estimator.chances(applied.deployment.fleet)
        applied, chances = by_changes[key]
        buildings = len(np.setdiff1d(layout.site_ids, department.today.stations.index))
        mix = layout_mix(department, layout.site_ids)
        candidates[name] = Candidate(
            layout.site_ids, _named(applied, layout.scenario.name), mix, buildings, chances
        )
    return candidates


def _candidate_of(mix: Mix, trials: Trials) -> Candidate:
    evaluator = trials.evaluator
    department, applied = evaluator.department, evaluator.apply(trials.scenario("", mix))
    stations = applied.deployment.stations.index
    return Candidate(
        site_ids=np.intersect1d(stations, department.sites_by_id.index),
        applied=_named(applied, mix_title(mix) if mix else headline([], len(stations))),
        mix=mix,
        buildings=len(stations.difference(department.today.stations.index)),
        chances=trials.chances(mix),
    )


def _named(applied: AppliedScenario, name: str) -> AppliedScenario:
    return replace(applied, scenario=Scenario(name, applied.scenario.changes))


def _layout_candidate(mix: Mix, trials: Trials) -> Candidate:
    """Return a mix of moves, openings and closures, under a name such as "Move 2 stations"."""
    own, department = _candidate_of(mix, trials), trials.evaluator.department
    today = department.today.stations.index.to_numpy()
    title = headline(pair_changes(department.sites_by_id, today, own.site_ids), len(today))
    return replace(own, applied=_named(own.applied, title))


def _searched_rival(
    search: LocalSearch,
    solved: Solved,
    candidates: dict[str, Candidate],
    safe: dict[str, Candidate],
) -> Candidate | None:
    """Return the search's layout, if it clearly beats each safe one that has no more buildings."""
    trials = search.trials
    search.explore(_TRIALS_WITHOUT_A_BUDGET, solved.starts, resample=True)
    if (mix := search.best()) is None or mix in [candidates[n].mix for n in solved.allowed]:
        return None
    if trials.missed(mix) > max(trials.missed(candidates[name].mix) for name in solved.allowed):
        return None
    own = _layout_candidate(mix, trials)
    rivals = [rival for rival in safe.values() if rival.buildings <= own.buildings]
    is_better = all(_verdict(own, rival, trials.estimator, None) in _GAINS for rival in rivals)
    return own if is_better else None


def _layout_answers(
    solved: Solved,
    candidates: dict[str, Candidate],
    options: FoundOptions,
    estimator: Estimator,
    threshold: float | None,
) -> tuple[list[Answer], list[Answer]]:
    """Replay the layouts, and return the answers to the steps and those to the goals."""

    def answer(question: str, label: str, against: str) -> Answer:
        if question not in candidates:
            why = solved.unanswered.get(question, "The solver staffs no station.")
            return Answer(question=question, label=label, why_not=Note(why))
        applied, verdict = candidates[question].applied, None
        if question in OBJECTIVES and applied.descriptions:
            goal = "least cost" if question == "cost" else OBJECTIVES[question].label
            applied = _named(applied, f"{applied.scenario.name}, for the {goal}")
        if against in candidates:
            verdict = _verdict(candidates[question], candidates[against], estimator, threshold)
        folder = options.add(question, _SOURCES.get(question, "solver"), applied)
        return Answer(question=question, label=label, option=folder, verdict=verdict)

    steps, before = [], TODAY
    for variant in solved.variants:
        if variant.is_step:
            steps.append(answer(variant.name, variant.label, before))
            before = variant.name if variant.name in candidates else before
    labels = {variant.name: variant.label for variant in solved.variants if not variant.is_step}
    further = {FIRST_PHASE: "The first phase", SEARCH: "Most on time, within the safe limits"}
    labels |= {name: label for name, label in further.items() if name in candidates}
    return steps, [answer(name, label, TODAY) for name, label in labels.items()]


def _advised_changes(
    best: Candidate, department: Department, trials: Trials | None
) -> list[AdvisedChange]:
    """Return a layout's changes in words. `trials` words those that are not of whole stations."""
    sites, today = department.sites_by_id, department.today.stations.index.to_numpy()
    if trials is None:
        return [
            AdvisedChange(words=change_words(c, sites["name"]), opened=c.opened, closed=c.closed)
            for c in pair_changes(sites, today, best.site_ids)
        ]
    changes = []
    for step, words in trials.descriptions(best.mix).items():
        opened = None if step.site == POSTED else step.site
        closed = step.station if step.kind in (Kind.MOVE, Kind.CLOSE) else None
        if step.kind == Kind.MOVE:
            words = change_words(StationChange(opened, closed), sites["name"])
        assumes = []
        if step.kind == Kind.MEASURE:
            assumes = trials.evaluator.apply(trials.scenario("", (step,))).descriptions
        changes.append(AdvisedChange(words=words, opened=opened, closed=closed, assumes=assumes))
    return sorted(changes, key=lambda change: not change.is_on_the_map)
