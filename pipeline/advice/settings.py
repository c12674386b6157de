"""The `choices` and `staffing` sections of params.yaml."""

from typing import Self

from pydantic import Field

from pipeline.model.settings import ObjectiveName
from pipeline.settings import Settings


class SafeLimits(Settings):
    """What the advice may not do. The report says what each limit costs in calls."""

    keep_engines: bool = True
    """A station that stays open keeps an engine, unless there is a saving to find."""
    keep_last_in_reach: bool = True
    """No district loses its only unit of a kind within reach, while another cut would do."""
    district_loss_points: float | None = Field(5, ge=0)
    """The most that a district's share on time may fall, but for a cut. null is no limit."""
    other_loss_points: float | None = Field(0.25, ge=0)
    """The same for the second unit, the ladder and the full force. The default allows for noise."""
    clear_steps: bool = True
    """Every step must gain more than noise."""

    @property
    def in_force(self) -> list[str]:
        """The names of the limits that are not lifted."""
        return [name for name, value in self if value is not None and value is not False]

    def without(self, *names: str) -> Self:
        """Return the limits with these lifted."""
        lifted = {name: None if name.endswith("_points") else False for name in names}
        return self.model_copy(update=lifted)


NO_LIMITS = SafeLimits().without(*SafeLimits.model_fields)


class ChoiceSettings(Settings):
    """The limits on the advice, and the other questions that are set beside the plan."""

    limits: SafeLimits = SafeLimits()
    """What the advice may not do. The report says what each limit costs in calls."""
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
