"""What is asked of the model, and how it is solved."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pipeline.settings import Settings


class ModelSettings(Settings):
    """The question and its costs. Money is in any one unit."""

    question: Literal["baseline", "relocate", "add", "design"] = "design"
    """baseline keeps today's stations, relocate moves some, add opens more, design starts anew."""
    count: int | None = Field(None, ge=0)
    """Stations moved at most (relocate), opened (add) or in all (design; null lets cost decide)."""
    station_cost: float = Field(500, ge=0)
    """Cost of each open station (the paper's Ms)."""
    truck_cost: float = Field(25, ge=0)
    """Cost of each truck (Mv)."""
    travel_cost: float = Field(5, ge=0)
    """Cost of one call-minute of travel (theta)."""
    overtime_cost: float = Field(50, ge=0)
    """Extra cost of one call-minute past the response standard (eta)."""
    shortage_cost: float = Field(100, ge=0)
    """Cost of a call that is not provided for (beta)."""
    response_standard_min: float = Field(6, ge=0)
    """Minutes of travel that count as on time (T0)."""
    min_trucks: int = Field(1, ge=0)
    """Fewest trucks in an open station. The paper has 0."""
    max_trucks: int = Field(6, ge=1)
    """Most trucks in a station (P)."""
    calls_per_truck: int = Field(30, ge=1)
    """Calls that one truck can take in a month (C). An assumption."""
    horizon_months: float = Field(1, gt=0)
    """Months of running cost set against the cost of stations and trucks. The paper has 1."""
    allocation: Literal["fractional", "whole"] = "fractional"
    """whole rounds each cell's calls up to whole numbers, as the paper does."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.question in ("relocate", "add") and self.count is None:
            raise ValueError(f"question '{self.question}' needs a count, such as `count: 2`")
        if self.min_trucks > self.max_trucks:
            raise ValueError("min_trucks is above max_trucks; lower the one or raise the other")
        return self


class SolverSettings(Settings):
    """The method and when it stops."""

    method: Literal["heuristic", "ldr", "cutting_plane", "stochastic"] = "heuristic"
    """heuristic is the paper's name for the three-point model, which is exact."""
    backend: Literal["cbc", "highs"] = "cbc"
    """The MILP solver."""
    neighbors: int = Field(15, ge=1)
    """Nearest sites that each cell starts with (Nc)."""
    gap: float = Field(0.0001, ge=0, lt=1)
    """Stop once the plan is proven within this share of the best possible."""
    time_limit_s: float = Field(120, gt=0)
    """Stop after this many seconds with the best plan so far."""
    plain: bool = False
    """Run the paper's plain form for comparison: a fixed Nc and no acceleration."""
