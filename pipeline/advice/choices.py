"""Set other layouts beside the plan, and recommend one.

The training calls alone decide which is recommended. Every figure that is shown comes from the
replay of the held-out calls.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pipeline.advice.alternatives import Alternative, alternatives
from pipeline.advice.estimate import Estimator
from pipeline.advice.planned_study import PlannedStudy
from pipeline.advice.records import (
    ChangeWorth,
    Choice,
    Choices,
    DistrictChange,
    Mark,
    SearchedStep,
    Worth,
)
from pipeline.advice.settings import ChoiceSettings
from pipeline.advice.steps import Kind, Mix, Step
from pipeline.advice.trials import Trials
from pipeline.advice.wording import headline, label
from pipeline.arrays import Floats, Ints
from pipeline.model.constraints import Districts
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.evaluation.metrics import Difference
from pipeline.model.evaluation.travel_matrix import TravelMatrix, travel_measures
from pipeline.model.plan import Plan
from pipeline.replay.fleet import POSTED
from pipeline.scenarios.conversion import changes_scenario, plan_scenario, trucks_in
from pipeline.scenarios.evaluation import ScenarioResult, applied_of
from pipeline.scenarios.scenario import Scenario

TODAY, FIRST_PHASE, SEARCH, BUDGET = "today", "first_phase", "search", "budget"
MOST_CHANGES_WEIGHED = 50  # each takes a replay of the whole plan without it
_GAINS = ("worth it", "clear gain")


@dataclass(frozen=True)
class Layouts:
    """The solver's answers to the study's question and to its variants.

    Attributes:
        questions: Those questions.
        plans: The plan for each, by name.
        unanswered: Why each of the others has none.
        site_ids: The staffed sites of each choice, by name and with today's first.
        scenarios: Each choice as a scenario.
    """

    questions: list[Alternative]
    plans: dict[str, Plan]
    unanswered: dict[str, str]
    site_ids: dict[str, Ints]
    scenarios: dict[str, Scenario]

    @classmethod
    def of(cls, study: PlannedStudy) -> Self:
        """Solve the study's question under other objectives and counts."""
        questions = alternatives(study.model, study.plan, len(study.questions.data.today))
        solved = study.plans([question.model for question in questions])
        outcomes = dict(zip((question.name for question in questions), solved, strict=True))
        plans = {name: plan for name, plan in outcomes.items() if isinstance(plan, Plan)}
        unanswered = {name: why for name, why in outcomes.items() if isinstance(why, str)}
        return cls(questions, plans, unanswered, *_layouts_and_scenarios(study, plans))


@dataclass(frozen=True)
class SearchedChoice:
    """The best that the search found.

    Attributes:
        name: `BUDGET` if it is for the study's budget, and `SEARCH` if it is for its question.
        option: Its steps.
        scenario: The same as a scenario.
        words: Each step in words.
    """

    name: str
    option: Mix
    scenario: Scenario
    words: dict[Step, str]


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One layout, with its result on the held-out calls and its estimate on the training ones.

    Attributes:
        site_ids: The sites of its stations, sorted.
        buildings: The number of those that have no station today.
        result: Its replay on the held-out calls.
        chances: Each training call's estimated chance of being on time, shape (calls,).
    """

    site_ids: Ints
    buildings: int
    result: ScenarioResult
    chances: Floats


def weigh_choices(
    study: PlannedStudy,
    layouts: Layouts,
    trials: Trials,
    searched: SearchedChoice | None,
    settings: ChoiceSettings,
) -> tuple[Choices, dict[str, ScenarioResult], ScenarioResult]:
    """Replay the solver's layouts and the search's best, and recommend one.

    The best use of a budget is always recommended. Without one, the search's layout is among the
    choices only if it beats the solver's beyond noise.

    Returns:
        The figures of every choice, each one's replay by name, and the recommended one's replay.
    """
    department, today = study.evaluator.department, study.questions.data.today
    planned, threshold = study.model.objective, settings.worth_calls_a_year
    site_ids, scenarios = dict(layouts.site_ids), dict(layouts.scenarios)
    if searched:
        stations = study.evaluator.apply(searched.scenario).deployment.stations
        site_ids[searched.name] = np.intersect1d(stations.index, department.sites_by_id.index)
    allowed, risks = _allowed(study, layouts), study.questions.risks
    districts, travel = _district_travel(study, site_ids[planned]), _travel_alone(study, site_ids)
    study.forget_tables()
    study.evaluator.replay.routes.from_sites(department.stations_and(trials.site_ids))

    def candidate(scenario: Scenario, option: Mix | None = None) -> _Candidate:
        result = study.evaluator.evaluate(scenario)
        deployment = applied_of(result).deployment
        stations = deployment.stations.index
        chances = (
            trials.estimator.chances(deployment.fleet) if option is None else trials.chances(option)
        )
        known = np.intersect1d(stations, department.sites_by_id.index)
        return _Candidate(known, len(stations.difference(today)), result, chances)

    def worth(new: _Candidate, old: _Candidate | None) -> Worth | None:
        return None if old is None or old is new else _worth(new, old, trials.estimator, threshold)

    candidates = {name: candidate(scenario) for name, scenario in scenarios.items()}
    if searched:
        own = candidate(searched.scenario, searched.option)
        rivals = [candidates[n] for n in allowed if candidates[n].buildings <= own.buildings]
        if searched.name == BUDGET or all(_is_clear_gain(own, r, trials.estimator) for r in rivals):
            candidates[searched.name], scenarios[searched.name] = own, searched.scenario
            allowed = [*allowed, searched.name]
    if BUDGET in candidates:
        best = BUDGET
    elif study.looks_ahead or study.people_weight:  # these calls cannot speak against such a plan
        best = FIRST_PHASE if FIRST_PHASE in candidates else planned
    else:
        best = recommend({name: candidates[name] for name in allowed}, trials.estimator, threshold)

    steps = [q.name for q in layouts.questions if q.is_step and q.name in layouts.plans]
    step_before = dict(zip(steps, [TODAY, *steps], strict=False))
    replay = study.evaluator.replay
    kinds = {TODAY: "today", FIRST_PHASE: "phase", SEARCH: "search", BUDGET: "search"}
    kinds |= dict.fromkeys(steps, "step")
    choices = []
    for name, layout in candidates.items():
        result = layout.result
        first = replay.first_arrivals(applied_of(result).deployment).by_batch.response(replay.runs)
        change = Difference(change=result.change, low=result.low, high=result.high)
        fields = {
            "name": name,
            "kind": kinds.get(name, "objective"),
            "is_plan": name == planned,
            "site_ids": layout.site_ids.tolist(),
            "buildings": layout.buildings,
            "gap": layouts.plans[name].gap if name in layouts.plans else None,
            "worth": worth(layout, candidates.get(TODAY)),
            "last_step": worth(layout, candidates.get(step_before.get(name, ""))),
            "first": first,
            "change": change if len(today) and name != TODAY else None,
            "cost_a_year": result.cost_a_year,
        }
        choices.append(Choice.model_validate(fields | travel[name]))

    title = headline(pair_changes(department.sites_by_id, today, site_ids[best]), len(today))
    if best == BUDGET and scenarios[best].changes:
        title = scenarios[best].name
    recommended = study.evaluator.evaluate(Scenario(title, scenarios[best].changes))

    # Two moves may pay only together, so each is taken out of the whole plan, not tried alone.
    plan_changes = (
        pair_changes(department.sites_by_id, today, site_ids[planned]) if len(today) else []
    )
    change_worths = []
    for left_out in plan_changes if len(plan_changes) <= MOST_CHANGES_WEIGHED else ():
        rest = changes_scenario("", department, [c for c in plan_changes if c != left_out])
        gain = _worth(candidates[planned], candidate(rest), trials.estimator, threshold)
        change_worths.append(
            ChangeWorth(opened=left_out.opened, closed=left_out.closed, worth=gain)
        )
    summary = Choices(
        recommended=best,
        for_the_forecast=study.looks_ahead and best != BUDGET,
        people_weight=study.people_weight * (best != BUDGET),
        risks_beyond=risks.reasons(site_ids[best], study.model, study.solver) if risks else [],
        risks_gained=risks.gained(site_ids[best]) if risks else [],
        recommended_changes=recommended.changes,
        searched_steps=_searched_steps(searched) if searched and best == searched.name else None,
        worth_calls_a_year=threshold or 0.0,
        worth_is_assumed=threshold is None,
        calls_a_year=recommended.calls_a_year,
        choices=choices,
        changes=change_worths,
        districts=districts,
        unanswered=layouts.unanswered,
        planned_sites=sorted(site_ids[planned].tolist()),
    )
    return summary, {name: layout.result for name, layout in candidates.items()}, recommended


def recommend(
    candidates: dict[str, _Candidate], estimator: Estimator, threshold: float | None
) -> str:
    """Return the name of the choice to recommend, by the training calls.

    The choices are met in order of their buildings, and the best so far gives way only to one whose
    further buildings gain beyond noise, and gain the user's threshold if there is one.

    Args:
        candidates: The choices that the question allows. Of equals, the first wins.
        estimator: Weighs the training calls.
        threshold: The calls a year that a building must bring on time, if the user says.
    """

    def order(name: str) -> tuple[int, bool, float]:
        layout = candidates[name]
        return layout.buildings, name != TODAY, -float(estimator.weight @ layout.chances)

    best, *others = sorted(candidates, key=order)
    for name in others:
        if _worth(candidates[name], candidates[best], estimator, threshold).mark in _GAINS:
            best = name
    return best


def choices_table(choices: Choices) -> pd.DataFrame:
    """Return the rows of choices.csv: one for each choice, with its figures side by side."""
    rows = [choice.model_dump(exclude={"site_ids"}) for choice in choices.choices]
    table = pd.json_normalize(rows, sep="_")
    table = table.drop(columns=["worth", "last_step", "change"], errors="ignore").round(5)
    return table.assign(recommended=table["name"] == choices.recommended)


def _worth(
    new: _Candidate, old: _Candidate, estimator: Estimator, threshold: float | None
) -> Worth:
    """Return the replay's gain, with the training calls' verdict on it."""
    change = estimator.change(new.chances, old.chances)
    calls, buildings = (change.change or 0) * estimator.calls_a_year, new.buildings - old.buildings
    mark: Mark = "clear gain" if threshold is None else "worth it"
    if change.change == 0 and change.high == 0:
        mark = "no change"
    elif change.high is not None and change.high < 0:
        mark = "worse"
    elif threshold is not None and calls < threshold * max(buildings, 1):
        mark = "too small"
    elif change.low is None or change.low <= 0:
        mark = "within noise"
    gained = (new.result.calls_gained_a_year or 0) - (old.result.calls_gained_a_year or 0)
    return Worth(calls_a_year=gained, mark=mark)


def _is_clear_gain(new: _Candidate, old: _Candidate, estimator: Estimator) -> bool:
    return _worth(new, old, estimator, None).mark in _GAINS


def _allowed(study: PlannedStudy, layouts: Layouts) -> list[str]:
    """Return the choices that the question allows and that keep the plan's risks."""
    names = [study.model.objective, *(q.name for q in layouts.questions if q.allowed)]
    names += [TODAY] * _may_keep_today(study)
    names = [name for name in dict.fromkeys(names) if name in layouts.site_ids]
    if (risks := study.questions.risks) is None:
        return names
    kept = risks.goals_met(layouts.site_ids[study.model.objective])
    return [name for name in names if risks.goals_met(layouts.site_ids[name])[kept].all()]


def _searched_steps(searched: SearchedChoice) -> list[SearchedStep]:
    """Return the steps in words, with those that the map shows first."""
    steps = [
        SearchedStep(
            words=searched.words[step],
            opened=None if step.site == POSTED else step.site,
            closed=step.station if step.kind in (Kind.MOVE, Kind.CLOSE) else None,
        )
        for step in searched.option
    ]
    return sorted(steps, key=lambda step: not step.is_on_the_map)


def _layouts_and_scenarios(
    study: PlannedStudy, plans: dict[str, Plan]
) -> tuple[dict[str, Ints], dict[str, Scenario]]:
    """Return each choice's staffed sites and its scenario, by name and with today's first."""
    department, today = study.evaluator.department, study.questions.data.today
    layouts = {TODAY: today} if len(today) else {}
    scenarios = {TODAY: Scenario(label(TODAY).capitalize())} if len(today) else {}
    years: dict[str, int | None] = dict.fromkeys(plans)
    if study.plan.phases:
        plans, years[FIRST_PHASE] = plans | {FIRST_PHASE: study.plan}, study.plan.phases[0].year
    for name, plan in plans.items():
        if site_ids := list(trucks_in(plan, today, years[name])):
            layouts[name] = np.array(site_ids)
            scenarios[name] = plan_scenario(
                label(name).capitalize(),
                department,
                plan,
                study.evaluator.context.network_settings.max_snap_m,
                years[name],
            )
    return layouts, scenarios


def _travel_alone(
    study: PlannedStudy, layouts: dict[str, Ints]
) -> dict[str, dict[str, float | None]]:
    """Return each layout's `within_standard` and `mean_min`, with every truck free."""
    study_data = study.tables.study_data
    study.forget_tables()  # which frees all but those in `study_data`
    matrix = TravelMatrix(
        study.evaluator.department.router, study_data, np.concatenate([*layouts.values()])
    )
    keys, sample, figures = ("within_standard", "mean_min"), matrix.sample, {}
    if not len(sample.weight):
        return {name: dict.fromkeys(keys) for name in layouts}
    for name, site_ids in layouts.items():
        arrivals = matrix.arrivals(site_ids)
        measures = travel_measures(arrivals, sample, study.model.response_standard_min)
        figures[name] = {key: measures[key].value(sample) for key in keys}
    return figures


def _may_keep_today(study: PlannedStudy) -> bool:
    """Return whether today's stations satisfy the sites' statuses and `max_time_min`."""
    sites, limit_min = study.questions.data.sites, study.model.max_time_min
    status = sites["status"]
    if np.where(sites["existing"], status == "forbidden", status == "required").any():
        return False
    if limit_min is None:
        return True
    worst = study.questions.service(study.model.model_copy(update={"objective": "worst_time"}))
    return worst.value(worst.tables.existing) <= limit_min


def _district_travel(study: PlannedStudy, planned: Ints) -> list[DistrictChange]:
    """Return each district's mean travel time and its change under the plan, the losers first."""
    data = study.questions.data
    if not len(data.today) or data.cells["district"].isna().all():
        return []
    tables = study.questions.service(study.model.as_in_the_paper()).tables
    table = Districts(tables, limit_min=0).table(tables.site_ids.isin(planned)).round(4)
    table = table.sort_values("change_min", ascending=False, kind="stable").replace(np.inf, None)
    return [DistrictChange.model_validate(row) for row in table.to_dict("records")]
