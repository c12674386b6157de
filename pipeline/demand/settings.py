"""The settings of the grid and the kernel density."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.settings import Settings


class DemandSettings(Settings):
    """The grid and the kernel density."""

    cell_size_m: float = Field(500, gt=0)
    """The side of a grid cell."""
    bandwidth_m: Annotated[float, Field(gt=0)] | Literal["auto"] = "auto"
    """The quartic kernel's radius, or the Gaussian's sigma; auto cross-validates over months."""
    kernel: Literal["quartic", "gaussian"] = "quartic"
    """The kernel's shape; quartic is the one in GIS tools."""
    people_weight: float = Field(0, ge=0, le=1)
    """The share of demand that lies as inputs.population does: 0 is the calls, and 1 the people."""
    max_units: int = Field(20, ge=1)
    """An incident counts as at most this many trucks."""
