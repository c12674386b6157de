"""The other questions that are asked beside the study's own."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from pipeline.advice.questions import Questions
from pipeline.errors import FiresiteError
from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.warm_up import warm_up
from pipeline.parallel import parallel_map

_COMPARED_OBJECTIVES = ("cost", "on_time", "mean_time", "coverage")
_MOST_STEPS, _FEWEST_STEPS = 8, 3
_PAIRS_A_SECOND = 1_000_000


@dataclass(frozen=True)
class Alternative:
    """A question by name, and whether its answer may be recommended."""

    name: str
    model: ModelSettings
    is_step: bool = False
    allowed: bool = True


def alternatives(model: ModelSettings, plan: Plan, stations_today: int) -> list[Alternative]:
    """The study's own question is among them. `today` is the number of stations."""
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
    """A plan for each question, or why it has none. One that is asked twice is solved once."""
    distinct = list(dict.fromkeys(models))
    seconds = len(distinct) * len(questions.data.travel) / _PAIRS_A_SECOND
    if seconds > 1:
        with quiet_solver():
            warm_up()  # once, and not in every worker
    outcomes = parallel_map(partial(_plan_or_reason, questions, solver), distinct, seconds)
    by_model = dict(zip(distinct, outcomes, strict=True))
    return [by_model[model] for model in models]


def _plan_or_reason(
    questions: Questions, solver: SolverSettings, model: ModelSettings
) -> Plan | str:
    try:
        with quiet_solver():
            return questions.plan(model, solver)
    except FiresiteError as error:
        return str(error)


@contextmanager
def quiet_solver() -> Iterator[None]:
    """A dozen solves would bury the result in their progress."""
    logger = logging.getLogger("pipeline.model")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
