"""The settings of the grid, the kernel density and the forecast."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipeline.settings import Settings

_FASTEST_GROWTH = 0.2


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


def _as_share(raw: Any) -> Any:
    is_percent = isinstance(raw, str) and raw.strip().endswith("%")
    return float(raw.strip(" %").replace(",", ".")) / 100 if is_percent else raw


def _check_rate(rate: float) -> float:
    if abs(rate) > _FASTEST_GROWTH:
        raise ValueError(f"give up to {_FASTEST_GROWTH:.0%} a year, written as 3% or as 0.03")
    return rate


Rate = Annotated[float, BeforeValidator(_as_share), AfterValidator(_check_rate)]


class ForecastSettings(Settings):
    """Growth that you state, which comes before the records' own trend. Either adds a forecast."""

    growth_a_year: Rate | None = None
    """The yearly growth in calls from the last twelve months on, as 3% or 0.03."""
    population: (
        dict[Annotated[int, Field(ge=1900, le=2200)], Annotated[int, Field(ge=1)]] | None
    ) = Field(None, min_length=2)
    """The people in some years, as {2025: 48000, 2035: 61000}. Calls for each person stay level."""

    @model_validator(mode="after")
    def _check_one_is_stated(self) -> Self:
        if self.growth_a_year is not None and self.population:
            raise ValueError("give growth_a_year or population, and not both")
        for (early, few), (late, many) in pairwise(sorted((self.population or {}).items())):
            if abs((many / few) ** (1 / (late - early)) - 1) > _FASTEST_GROWTH:
                raise ValueError(
                    f"the population changes by over {_FASTEST_GROWTH:.0%} a year from {early} to "
                    f"{late}. Write each number in full, with no comma or point"
                )
        return self

    @property
    def is_stated(self) -> bool:
        """Whether a rate of growth or a population is given."""
        return self.growth_a_year is not None or bool(self.population)
