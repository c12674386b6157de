"""The `choices` and `staffing` sections of params.yaml."""

from pydantic import Field

from pipeline.model.settings import ObjectiveName
from pipeline.settings import Settings


class ChoiceSettings(Settings):
    """The other objectives and numbers of changes that are set beside the plan."""

    worth_calls_a_year: float | None = Field(None, ge=0)
    """Calls a year that a building must bring on time to repay its cost. null sets no threshold."""
    objectives: list[ObjectiveName] = Field(["on_time"])
    """The objectives under which the question is asked too, such as [on_time, mean_time, cost]."""
    time_limit_s: float = Field(20, gt=0)
    """The most time for each of these solves."""
    trials: int = Field(2000, ge=100)
    """How many ways to spend costs.budget_a_year are tried. More may do better."""


class StaffingSettings(Settings):
    """The search for how many units of each type stand in each recommended station."""

    change: dict[str, int] = Field(default_factory=dict)
    """Units more or fewer than today, by type, as {engine: 1, ladder: -1}."""
    least_gain_points: float = Field(0.1, ge=0)
    """A unit is moved only if its type's share on time gains more than this."""
