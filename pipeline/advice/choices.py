"""Set other layouts beside the plan, and recommend one.

The training calls alone decide which is recommended. Every figure that is shown comes from the
replay of the held-out calls.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.advice.alternatives import Alternative, alternatives, solve_each
from pipeline.advice.questions import Questions
from pipeline.advice.records import ChangeWorth, Choice, Choices, DistrictChange, Mark, Worth
from pipeline.advice.settings import ChoiceSettings
from pipeline.advice.surrogate import SurrogateEvaluator, TrainingRuns
from pipeline.advice.wording import headline, label
from pipeline.arrays import Floats, Ints
from pipeline.evaluation.layouts import pair_changes
from pipeline.evaluation.metrics import Difference
from pipeline.evaluation.study_data import StudyData
from pipeline.evaluation.travel_matrix import TravelMatrix, travel_measures
from pipeline.model.constraints import Districts
from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.scenarios.conversion import changes_scenario, plan_scenario, trucks_in
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult, applied_of
from pipeline.scenarios.scenario import Scenario

TODAY, FIRST_PHASE = "today", "first_phase"
# By default, a new building must bring this share of an average station's calls on time.
_WORTH_SHARE = 0.15


@dataclass(frozen=True)
class PlannedStudy:
    """A study with its plan.

    Attributes:
        questions: Puts further questions to the solver.
        study_data: The data for the figures of travel alone.
        evaluator: Replays scenarios on the held-out calls.
        training: The training calls.
        model: The study's own question.
        plan: The solver's answer to it.
        looks_ahead: Whether that plan is for forecast demand.
        people_weight: The share of its demand that lies as the people do.
    """

    questions: Questions
    study_data: StudyData
    evaluator: Evaluator
    training: DispatchLog
    model: ModelSettings
    plan: Plan
    looks_ahead: bool
    people_weight: float


@dataclass(frozen=True)
class Advice:
    """The result of `weigh_choices`.

    Attributes:
        choices: The figures of every choice, and the name of the recommended one.
        scenarios: Each choice as a scenario, by name.
        recommended: The replay of the recommended choice.
    """

    choices: Choices
    scenarios: dict[str, Scenario]
    recommended: ScenarioResult


@dataclass(frozen=True)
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


def weigh_choices(study: PlannedStudy, solver: SolverSettings, settings: ChoiceSettings) -> Advice:
    """Solve the study's question under other objectives and counts, and recommend a layout.

    Args:
        study: The study with its plan.
        solver: The solver's settings.
        settings: The time for each solve, and what a building is worth.
    """
    department, today = study.evaluator.department, study.study_data.data.today
    planned = study.model.objective
    questions = alternatives(study.model, study.plan, len(today))
    plans, unanswered = _solve_all(study, questions, solver, settings)
    layouts, scenarios = _layouts_and_scenarios(study, plans)
    sites = department.stations_and(np.concatenate(list(layouts.values())))
    study.evaluator.replay.routes.from_sites(sites)
    training = TrainingRuns(department, study.training, sites)
    surrogate = training.surrogate()

    def candidate(scenario: Scenario) -> _Candidate:
        result = study.evaluator.evaluate(scenario)
        deployment = applied_of(result).deployment
        site_ids = np.sort(deployment.stations.index.to_numpy())
        buildings = len(np.setdiff1d(site_ids, today))
        return _Candidate(site_ids, buildings, result, surrogate.chances(deployment.fleet))

    candidates = {name: candidate(scenario) for name, scenario in scenarios.items()}
    price = settings.worth_calls_a_year
    if price is None:
        price = _WORTH_SHARE * surrogate.calls_a_year / len(layouts.get(TODAY, layouts[planned]))
    steps = [question.name for question in questions if question.is_step and question.name in plans]
    step_before = dict(zip(steps, [TODAY, *steps], strict=False))

    def worth(name: str, base: str | None) -> Worth | None:
        if base not in candidates or name == base:
            return None
        return _worth(candidates[name], candidates[base], surrogate, price)

    replay, travel = study.evaluator.replay, _travel_alone(study, layouts)
    kinds = {TODAY: "today", FIRST_PHASE: "phase"} | dict.fromkeys(steps, "step")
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
            "gap": plans[name].gap if name in plans else None,
            "worth": worth(name, TODAY),
            "last_step": worth(name, step_before.get(name)),
            "first": first,
            "change": change if len(today) and name != TODAY else None,
        }
        choices.append(Choice.model_validate(fields | travel[name]))

    risks = study.questions.risks
    if study.looks_ahead or study.people_weight:  # these calls cannot speak against such a plan
        best = FIRST_PHASE if FIRST_PHASE in candidates else planned
    else:
        allowed = {question.name for question in questions if question.allowed}
        allowed |= {TODAY} if _may_keep_today(study) else set()
        shares = {name: surrogate.mean(layout.chances) for name, layout in candidates.items()}
        if risks:
            kept = risks.goals_met(layouts[planned])
            allowed = {
                name
                for name in allowed & layouts.keys()
                if risks.goals_met(layouts[name])[kept].all()
            }
        offered = [choice for choice in choices if choice.name in allowed]
        best = recommend(offered, shares, price / (surrogate.calls_a_year or 1))
    changes = pair_changes(department.sites_by_id, today, layouts[best])
    title = headline(changes, len(today))
    recommended = study.evaluator.evaluate(Scenario(title, scenarios[best].changes))

    # Two moves may pay only together, so each is taken out of the whole plan, not tried alone.
    plan_changes = (
        pair_changes(department.sites_by_id, today, layouts[planned]) if len(today) else []
    )
    change_worths = []
    for left_out in plan_changes:
        rest = changes_scenario(
            "", department, [other for other in plan_changes if other != left_out]
        )
        gain = _worth(candidates[planned], candidate(rest), surrogate, price)
        change_worths.append(
            ChangeWorth(opened=left_out.opened, closed=left_out.closed, worth=gain)
        )
    summary = Choices(
        recommended=best,
        for_the_forecast=study.looks_ahead,
        people_weight=study.people_weight,
        risks_beyond=risks.reasons(layouts[best], study.model, solver) if risks else [],
        risks_gained=risks.gained(layouts[best]) if risks else [],
        recommended_changes=recommended.changes,
        worth_calls_a_year=round(price, 2),
        worth_is_assumed=settings.worth_calls_a_year is None,
        calls_a_year=recommended.calls_a_year,
        choices=choices,
        changes=change_worths,
        districts=_district_travel(study, layouts[planned]),
        unanswered=unanswered,
        planned_sites=sorted(layouts[planned].tolist()),
    )
    return Advice(summary, scenarios, recommended)


def recommend(choices: list[Choice], shares: dict[str, float], price: float) -> str:
    """Return the name of the choice with the largest share on time, less its buildings' price.

    Today's stations win unless a change is worth making, or they are not among the choices.

    Args:
        choices: The choices that the question allows.
        shares: Each one's share on time on the training calls, by name.
        price: The share on time that one new building must bring.
    """
    if any(choice.kind == "today" for choice in choices):
        choices = [
            choice for choice in choices if choice.worth is None or choice.worth.mark == "worth it"
        ]
    return max(
        choices, key=lambda choice: (shares[choice.name] - price * choice.buildings, choice.is_plan)
    ).name


def choices_table(choices: Choices) -> pd.DataFrame:
    """Return the rows of choices.csv: one for each choice, with its figures side by side."""
    rows = [choice.model_dump(exclude={"site_ids"}) for choice in choices.choices]
    table = pd.json_normalize(rows, sep="_")
    table = table.drop(columns=["worth", "last_step", "change"], errors="ignore").round(5)
    return table.assign(recommended=table["name"] == choices.recommended)


def _worth(new: _Candidate, old: _Candidate, surrogate: SurrogateEvaluator, price: float) -> Worth:
    """Return the replay's gain, and whether the training calls find it worth `price` a building."""
    change = surrogate.change(new.chances, old.chances)
    mark: Mark = "worth it"
    if change.change == 0 and change.high == 0:
        mark = "no change"
    elif change.high is not None and change.high < 0:
        mark = "worse"
    elif (change.change or 0) * surrogate.calls_a_year < price * max(
        new.buildings - old.buildings, 1
    ):
        mark = "too small"
    elif change.low is None or change.low <= 0:
        mark = "within noise"
    gained = (new.result.calls_gained_a_year or 0) - (old.result.calls_gained_a_year or 0)
    return Worth(calls_a_year=gained, mark=mark)


def _solve_all(
    study: PlannedStudy,
    questions: list[Alternative],
    solver: SolverSettings,
    settings: ChoiceSettings,
) -> tuple[dict[str, Plan], dict[str, str]]:
    """Return the plan for each question by name, and why each of the others has none."""
    limit_s = min(solver.time_limit_s, settings.time_limit_s)
    method = "stochastic" if solver.method == "stochastic" else "heuristic"
    solver = solver.model_copy(update={"time_limit_s": limit_s, "method": method, "plain": False})
    others = [question for question in questions if question.model != study.model]
    solved = solve_each(study.questions, [question.model for question in others], solver)
    outcomes: dict[str, Plan | str] = {question.name: study.plan for question in questions}
    outcomes.update(zip((question.name for question in others), solved, strict=True))
    return (
        {name: plan for name, plan in outcomes.items() if isinstance(plan, Plan)},
        {name: why for name, why in outcomes.items() if isinstance(why, str)},
    )


def _layouts_and_scenarios(
    study: PlannedStudy, plans: dict[str, Plan]
) -> tuple[dict[str, Ints], dict[str, Scenario]]:
    """Return each choice's staffed sites and its scenario, by name and with today's first."""
    department, today = study.evaluator.department, study.study_data.data.today
    layouts = {TODAY: today} if len(today) else {}
    scenarios = {TODAY: Scenario(label(TODAY).capitalize())} if len(today) else {}
    years: dict[str, int | None] = dict.fromkeys(plans)
    if study.plan.phases:
        plans, years[FIRST_PHASE] = plans | {FIRST_PHASE: study.plan}, study.plan.phases[0].year
    for name, plan in plans.items():
        if site_ids := list(trucks_in(plan, today, years[name])):
            layouts[name] = np.array(site_ids)
            scenarios[name] = plan_scenario(label(name).capitalize(), department, plan, years[name])
    return layouts, scenarios


def _travel_alone(
    study: PlannedStudy, layouts: dict[str, Ints]
) -> dict[str, dict[str, float | None]]:
    """Return each layout's `within_standard` and `mean_min`, with every truck free."""
    matrix = TravelMatrix(study.study_data, list(layouts.values()))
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
    sites, limit_min = study.study_data.data.sites, study.model.max_time_min
    status = sites["status"]
    if np.where(sites["existing"], status == "forbidden", status == "required").any():
        return False
    if limit_min is None:
        return True
    worst = study.questions.service(study.model.model_copy(update={"objective": "worst_time"}))
    return worst.value(worst.tables.existing) <= limit_min


def _district_travel(study: PlannedStudy, planned: Ints) -> list[DistrictChange]:
    """Return each district's mean travel time and its change under the plan, the losers first."""
    data = study.study_data.data
    if not len(data.today) or data.cells["district"].isna().all():
        return []
    tables = study.questions.service(study.model.as_in_the_paper()).tables
    table = Districts(tables, limit_min=0).table(tables.site_ids.isin(planned)).round(4)
    table = table.sort_values("change_min", ascending=False, kind="stable").replace(np.inf, None)
    return [DistrictChange.model_validate(row) for row in table.to_dict("records")]
