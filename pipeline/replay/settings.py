"""What the replay measures, and what it assumes where the records are silent."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.replay.standards.settings import Allowances
from pipeline.settings import Settings

Clock = Literal["dispatch", "call", "travel"]


class Assumed(Settings):
    """Assumptions, each used only where the records cannot tell."""

    turnout_s: float = Field(80, ge=0, le=3600)
    """From dispatch to leaving the station."""
    scatter: float = Field(0.35, ge=0, le=2)
    """The standard deviation of the logarithm of a trip's time."""
    on_scene_min: float = Field(20, ge=0)
    """From arrival until the unit is free again."""
    downtime: float = Field(0.04, ge=0, lt=1)
    """The share of the time for which a unit is out of service."""
    repage_s: float = Field(180, ge=0, le=3600)
    """From a page that nobody answers until the next unit is paged."""
    aid_delay_s: float = Field(60, ge=0, le=3600)
    """How much longer a neighbour's unit takes to leave than the department's own."""
    crew: int = Field(4, ge=1)
    """People on an engine or ladder. An ambulance is taken to have 2, and a chief's car 1."""


class ReplaySettings(Settings):
    """The replay of the held-out calls, and the standard that it is judged by."""

    runs: Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)] = "auto"
    """How many times the calls are replayed; auto takes enough for the intervals."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same figures."""
    clock: Clock = "dispatch"
    """When the clock starts: at the unit's dispatch, at the call, or as its travel begins."""
    unit_types: list[str] | None = Field(None, min_length=1)
    """The types that count as the first and second unit; null takes the engines."""
    first_s: float | None = Field(None, gt=0)
    """Without `standards`, the first unit's limit; null is model.response_standard_min plus
    the allowances."""
    second_s: float | None = Field(None, gt=0)
    """Likewise the second unit's limit; null is the first's plus an allowance."""
    force_s: float | None = Field(None, gt=0)
    """Likewise the full force's limit."""
    force_people: int = Field(16, ge=1)
    """The people in a full force. It is timed on the calls that are sent so many."""
    allowances: Allowances = Allowances()
    """The seconds of which the default limits and nfpa_1710 are made, from secondary sources."""
    other_calls: bool = True
    """Whether the calls that inputs.incidents.where leaves out still keep units busy."""
    queue: bool = True
    """Whether a call waits when no unit is free. If not, it is never reached."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run on; null uses this computer's cores."""
    assumed: Assumed = Assumed()
    """Assumptions, each used only where the records cannot tell."""
