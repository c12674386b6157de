"""A study with its plan, as the choices, the levers and the budget take it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from pipeline.advice.alternatives import solve_each
from pipeline.advice.limits import Limits
from pipeline.advice.questions import Questions
from pipeline.model.evaluation.study_data import StudyData
from pipeline.model.objectives import ServiceObjective
from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.replay.replay import Replay
from pipeline.replay.standards import Emergencies
from pipeline.scenarios.evaluation import Evaluator


class StudyTables(Protocol):
    """A study's largest tables, each of which is read when it is needed."""

    @property
    def questions(self) -> Questions:
        """Puts further questions to the solver."""

    @property
    def study_data(self) -> StudyData:
        """The data for the figures of travel alone."""

    def forget_tables(self) -> None:
        """Free their memory. They are read again if they are needed again."""


@dataclass(frozen=True)
class PlannedStudy:
    """A study with its plan.

    Attributes:
        tables: Its largest tables.
        evaluator: Replays scenarios on the held-out calls.
        training_replay: The replay of the latest training calls, which alone shape the advice.
        model: The study's own question.
        solver: The solver's settings for further questions.
        plan: The solver's answer to the study's own.
        looks_ahead: Whether that plan is for forecast demand.
        people_weight: The share of its demand that lies as the people do.
        emergencies: Which calls are routine.
        limits: What every option of a search must keep.
    """

    tables: StudyTables
    evaluator: Evaluator
    training_replay: Replay
    model: ModelSettings
    solver: SolverSettings
    plan: Plan
    looks_ahead: bool
    people_weight: float
    emergencies: Emergencies
    limits: Limits
    _plans: dict[ModelSettings, Plan | str] = field(default_factory=dict, init=False, repr=False)

    @property
    def questions(self) -> Questions:
        """The study's data, ready for further questions to the solver."""
        return self.tables.questions

    def forget_tables(self) -> None:
        """Free the tables' memory, which in a large city is needed for the replays' routes."""
        vars(self).pop("on_time", None)
        self.tables.forget_tables()

    @cached_property
    def on_time(self) -> ServiceObjective:
        """The late calls of any layout, with every unit free."""
        return self.questions.service(self.model.model_copy(update={"objective": "on_time"}))

    @property
    def target_share(self) -> float:
        """The share of calls that should be on time. It is the model's if the standards differ."""
        return self.evaluator.department.standard.target_share or self.model.target_share

    def plans(self, models: list[ModelSettings]) -> list[Plan | str]:
        """Return the plan for each question, or the reason why it has none. Each is solved once."""
        self._plans[self.model] = self.plan
        unsolved = [model for model in dict.fromkeys(models) if model not in self._plans]
        self._plans.update(
            zip(unsolved, solve_each(self.questions, unsolved, self.solver), strict=True)
        )
        return [self._plans[model] for model in models]

    def on_time_question(self, question: str, count: int) -> ModelSettings:
        """Return the question of so many moves or additions, for the most calls on time."""
        fixed = {"objective": "on_time", "move_cost": 0, "phases": None, "until": None}
        return self.model.model_copy(update=fixed | {"question": question, "count": count})
