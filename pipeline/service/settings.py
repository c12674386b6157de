"""The settings of the monthly jobs: the crews' rota, the classes of risk, and the units by hour."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeline.replay.settings import Names
from pipeline.settings import Settings

Risk = Literal["low", "moderate", "high", "maximum"]
Limit = Annotated[float, Field(gt=0, le=7200)]
Hour = Annotated[int, Field(ge=0, le=23)]


def _as_crews(raw: Any) -> Any:
    return [letter for letter in raw if letter.isalnum()] if isinstance(raw, str) else raw


class Rota(Settings):
    """Which crew is on duty when."""

    crews: Annotated[list[str], BeforeValidator(_as_crews)] = Field(min_length=2, max_length=366)
    """The crew of each shift in one cycle, as ABC or AABBCC, or as a list of names."""
    first_day: date
    """Any day on which the cycle began, as 2026-01-05."""
    starts_at: Hour = 7
    """The hour at which that shift began."""
    shift_hours: int = Field(24, ge=1, le=168)
    """The length of each shift."""


class RiskClass(Settings):
    """One kind of call at one class of risk. A call belongs to the first class that it fits."""

    kind: str = Field(min_length=1)
    """The kind of call, such as Fire or Medical."""
    risk: Risk
    """The class of risk: low, moderate, high or maximum."""
    call_type: Names = None
    """The types of call in it; null is all."""
    priority: Names = None
    """The priorities in it; null is all."""
    people: int = Field(ge=1)
    """The force that it needs."""
    first_s: Limit | dict[str, Limit] | None = None
    """The first unit's target on replay.clock, or one for each zone; null takes `standards`."""
    force_s: Limit | dict[str, Limit] | None = None
    """The force's target on replay.clock, or one for each zone; null takes `standards`."""


class ServiceSettings(Settings):
    """The crews' rota, the accreditor's classes of risk, and the units needed by hour."""

    rota: Rota | None = None
    """With it, a change in one crew's times is looked for too."""
    risk_classes: list[RiskClass] | None = Field(None, min_length=1, max_length=100)
    """The classes of the accreditor's table; null assumes some from the names of the call types."""
    unit_types: Names = None
    """The types of unit to size by the hour; null takes the ambulances and busy posted types."""
    reliability: float = Field(0.95, gt=0, lt=1)
    """The share of calls that should find a unit of such a type free, in every hour of the week."""
    shift_costs: dict[Annotated[int, Field(ge=1, le=24)], Annotated[float, Field(gt=0)]] = Field(
        {8: 8, 12: 12}, min_length=1
    )
    """The hours that a shift may last, each with its cost in any unit. The default pays by hour."""
    shift_starts: list[Hour] = Field([6, 8, 10, 12, 14, 16, 18, 20, 22], min_length=1)
    """The hours at which a shift may begin."""

    @model_validator(mode="after")
    def _check_that_shifts_cover_the_day(self) -> Self:
        length = max(self.shift_costs)
        covered = {(start + hour) % 24 for start in self.shift_starts for hour in range(length)}
        if gaps := sorted(set(range(24)) - covered):
            raise ValueError(
                f"no shift would be on duty at {gaps[0]}:00. Add an hour to shift_starts, or a "
                "longer shift to shift_costs"
            )
        return self
