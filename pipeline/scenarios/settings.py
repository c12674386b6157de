"""The `costs` section of params.yaml."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pipeline.errors import InputError
from pipeline.scenarios.scenario import Scenario
from pipeline.settings import Settings

Price = Annotated[float, Field(ge=0)]


class Measure(Settings):
    """Anything else that is on offer, as a scenario with a price."""

    name: str = Field(min_length=1)
    """What the advice calls it."""
    cost_a_year: float
    """Its whole yearly cost, with any buildings and units in it. Below zero, it is a saving."""
    changes: list[dict[str, Any]] = Field(min_length=1)
    """Its changes, as a scenario file lists them."""

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        try:
            Scenario(self.name, self.changes)
        except InputError as error:
            raise ValueError(str(error).replace("Scenario", "the measure", 1)) from None
        return self

    @property
    def scenario(self) -> Scenario:
        """The measure as a scenario."""
        return Scenario(self.name, self.changes)


class CostSettings(Settings):
    """What things cost a year, and what there is to spend. firesite assumes no price."""

    currency: str | None = None
    """The unit of every sum here, such as USD."""
    station_a_year: Price | None = None
    """The yearly cost of a new building, whether a station is opened or moved there."""
    station_price: Price | None = None
    """In place of station_a_year: a new building's price. With life_years it has a yearly cost."""
    life_years: float | None = Field(None, ge=1)
    """The years over which station_price is paid off."""
    interest: float = Field(0, ge=0, lt=1)
    """The yearly interest on station_price, such as 0.04."""
    running_a_year: Price = 0
    """The upkeep of each open station. An opening adds it, and a closure saves it."""
    unit_a_year: dict[str, Price] = Field(default_factory=dict)
    """A unit that is crewed day and night, by type, as {engine: 2500000}. Hours count pro rata."""
    crew_a_year: Price | None = None
    """A crew on duty day and night, in a station that is on call. null takes an engine's price."""
    budget_a_year: float | None = None
    """What may be spent a year, or below zero a saving to find. null searches for neither."""
    measures: list[Measure] = Field(default_factory=list)
    """Anything else on offer, each with a name, a cost_a_year and a scenario's changes."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.station_price is not None and self.station_a_year is not None:
            raise ValueError("give station_a_year or station_price, and not both")
        is_paid_off = self.station_price is not None and self.life_years is not None
        if (self.life_years or self.interest) and not is_paid_off:
            raise ValueError(
                "to have a building's yearly cost worked out, give station_price with life_years "
                "and interest, and set station_a_year to null"
            )
        names = [measure.name.casefold() for measure in self.measures]
        if len(set(names)) < len(names):
            raise ValueError("two measures have the same name; give each its own")
        if self.budget_a_year is not None and not self.has_prices:
            raise ValueError("budget_a_year needs prices: station_a_year, unit_a_year or measures")
        return self

    @property
    def building_a_year(self) -> float | None:
        """A new building's yearly cost: as given, or the annuity that pays off its price."""
        if self.station_price is None or self.life_years is None:
            return self.station_a_year
        if not self.interest:
            return self.station_price / self.life_years
        return float(
            self.station_price * self.interest / (1 - (1 + self.interest) ** -self.life_years)
        )

    @property
    def has_prices(self) -> bool:
        """Whether the user has priced anything."""
        singles = (self.building_a_year, self.crew_a_year)
        return bool(self.unit_a_year or self.measures) or singles != (None, None)
