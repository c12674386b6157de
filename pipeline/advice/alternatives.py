"""List and solve variants of the study's question, whose answers are compared with the plan."""

from dataclasses import dataclass
from functools import partial

from pipeline.advice.questions import Questions
from pipeline.errors import FiresiteError
from pipeline.messages import quiet_solver
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.warm_up import warm_up
from pipeline.parallel import parallel_map

_COMPARED_OBJECTIVES = ("cost", "on_time", "mean_time", "coverage")
_MOST_STEPS, _FEWEST_STEPS = 8, 3
_PAIRS_A_SECOND = 1_000_000  # the rough speed of a solve, in pairs of cell and site


@dataclass(frozen=True)
class Alternative:
    """A variant of the study's question.

    Attributes:
        name: The name of its objective, or for a step a name such as moves_2.
        model: The question.
        is_step: Whether it is one of the series with one, two or more moves or additions.
        allowed: Whether its answer may be recommended. A step beyond the study's count may not.
    """

    name: str
    model: ModelSettings
    is_step: bool = False
    allowed: bool = True


def alternatives(model: ModelSettings, plan: Plan, stations_today: int) -> list[Alternative]:
    """Return the question under each compared objective, and then with a rising count of changes.

    Args:
        model: The study's question, which is among those returned.
        plan: Its answer. Where the question fixes no single count or budget, the variants take the
            plan's count of stations.
        stations_today: The number of stations today. With none there are no steps.
    """
    opened = int((~plan.stations["existing"]).sum())
    spec = model.objective_spec
    # A charge for moves is in one objective's unit, and means nothing under another.
    overrides: dict[str, object] = {"move_cost": 0, "phases": None, "until": None}
    if spec.chooses_station_count or model.phases or (model.count is None and model.budget is None):
        overrides["count"] = len(plan.stations) if model.question == "design" else opened
    base = model.model_copy(update=overrides)
    by_objective = [
        Alternative(
            name, model if name == model.objective else base.model_copy(update={"objective": name})
        )
        for name in dict.fromkeys([*_COMPARED_OBJECTIVES, model.objective])
    ]

    adding = model.question == "add"
    allowed_count = opened if base.count is None else base.count
    allowed_count = {"baseline": 0, "design": _FEWEST_STEPS}.get(model.question, allowed_count)
    step_settings = {
        "question": "add" if adding else "relocate",
        "objective": "on_time" if spec.is_cost or spec.chooses_station_count else model.objective,
    }
    last = min(
        max(allowed_count + 1, _FEWEST_STEPS),
        _MOST_STEPS,
        _MOST_STEPS if adding else stations_today,
    )
    steps = [
        Alternative(
            f"{'additions' if adding else 'moves'}_{count}",
            base.model_copy(update=step_settings | {"count": count}),
            is_step=True,
            allowed=count <= allowed_count,
        )
        for count in range(1, last + 1 if stations_today else 0)
    ]
    return by_objective + steps


def solve_each(
    questions: Questions, models: list[ModelSettings], solver: SolverSettings
) -> list[Plan | str]:
    """Return a plan for each question, or the reason why it has none."""
    seconds = len(models) * len(questions.data.travel) / _PAIRS_A_SECOND
    if seconds > 1:  # these are then done once, and not in every worker
        with quiet_solver():
            warm_up()
        if any(model.objective_spec.needs_late_chance for model in models):
            _ = questions.fitted_chance_late
    return list(parallel_map(partial(_plan_or_reason, questions, solver), models, seconds))


def _plan_or_reason(
    questions: Questions, solver: SolverSettings, model: ModelSettings
) -> Plan | str:
    try:
        with quiet_solver():
            return questions.plan(model, solver)
    except FiresiteError as error:
        return str(error)
