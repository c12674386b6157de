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

_COMPARED = ("cost", "on_time", "mean_time", "coverage")
_MOST_STEPS, _FEWEST_STEPS = 8, 3
_PAIRS_A_SECOND = 1_000_000


@dataclass(frozen=True)
class Alternative:
    """A question by name, and whether its answer may be recommended."""

    name: str
    model: ModelSettings
    is_step: bool = False
    allowed: bool = True


def alternatives(model: ModelSettings, plan: Plan, today: int) -> list[Alternative]:
    """The study's own question is among them. `today` is the number of stations."""
    opened, same = int((~plan.stations["existing"]).sum()), dict[str, object]()
    if (
        model.objective_spec.chooses_station_count
        or model.phases
        or (model.count is None and model.budget is None)
    ):
        same["count"] = len(plan.stations) if model.question == "design" else opened
    # A charge for moves is in one objective's unit, and means nothing under another.
    other = model.model_copy(update=same | {"move_cost": 0, "phases": None, "until": None})
    found = [
        Alternative(
            name, model if name == model.objective else other.model_copy(update={"objective": name})
        )
        for name in dict.fromkeys([*_COMPARED, model.objective])
    ]
    adding, asked = model.question == "add", opened if other.count is None else other.count
    asked = {"baseline": 0, "design": _FEWEST_STEPS}.get(model.question, asked)
    stepped = {
        "question": "add" if adding else "relocate",
        "objective": "on_time"
        if model.objective_spec.is_cost or model.objective_spec.chooses_station_count
        else model.objective,
    }
    last = min(max(asked + 1, _FEWEST_STEPS), _MOST_STEPS, today if not adding else _MOST_STEPS)
    return found + [
        Alternative(
            f"{'additions' if adding else 'moves'}_{count}",
            other.model_copy(update=stepped | {"count": count}),
            is_step=True,
            allowed=count <= asked,
        )
        for count in range(1, last + 1 if today else 0)
    ]


def answers(
    questions: Questions, asked: list[ModelSettings], solver: SolverSettings
) -> list[Plan | str]:
    """A plan for each question, or why it has none. One that is asked twice is solved once."""
    distinct = list(dict.fromkeys(asked))
    seconds = len(distinct) * len(questions.data.travel) / _PAIRS_A_SECOND
    if seconds > 1:
        with quiet_solver():
            warm_up()  # once, and not in every worker
    found = dict(
        zip(
            distinct,
            parallel_map(partial(_answer, questions, solver), distinct, seconds),
            strict=True,
        )
    )
    return [found[model] for model in asked]


def _answer(questions: Questions, solver: SolverSettings, model: ModelSettings) -> Plan | str:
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
