"""The records that hold a forecast, and its summary in words. See docs/methods/forecast.md."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.forecast.methods import METHOD_WORDS, Method
from pipeline.stored import Stored
from pipeline.uncertainty import STATISTICS

GrowthScenario = Literal["low", "middle", "high"]
# The multiplier on each development's calls in each growth scenario. An assumption.
DEVELOPMENT_MULTIPLIER: dict[GrowthScenario, float] = {"low": 0.5, "middle": 1.0, "high": 1.5}


class KindForecast(Stored):
    """The city-wide forecast for one kind of call, or for the total of several.

    Attributes:
        kind: The call type, "Other calls" or "All calls".
        planned: Whether the study plans for these calls.
        method: The method chosen, or None for a total.
        errors: Each method's backtest error as a share of the calls, or None if the records are too
            short.
        calls: The calls in each forecast year, by growth scenario. "low" and "high" are the ends of
            an 80% interval.
    """

    kind: str
    planned: bool
    method: Method | None
    errors: dict[Method, float | None]
    calls: dict[GrowthScenario, list[float]]


class Development(Stored):
    """A planned development, which adds `calls_a_month` planned calls from `year` on."""

    name: str
    year: int
    calls_a_month: float


class ForecastSummary(Stored):
    """The city-wide forecast, and the evidence for it.

    Attributes:
        made_from: A digest of the inputs, by which a stale forecast is recognised.
        years: The calendar years that are forecast.
        kinds: The forecast of each kind of call, with the planned kinds first.
        total: The total of the planned kinds, without the developments.
        trials: The number of yearly totals in the backtest.
        developments: The planned developments.
        drift_score: The strongest evidence of spatial drift in any kind, in standard errors, or
            None with under four years of records.
        places_drift: Whether the forecast moves any kind's spatial pattern.
        past_calls: The planned calls by calendar year, scaled up to a whole year where need be.
        held_out_error: The forecast's excess over the held-out calls, as a share of them, or None
            if the two cannot be compared.
        notes: Caveats for the reader, as sentences.
    """

    made_from: str
    years: list[int]
    kinds: list[KindForecast]
    total: KindForecast
    trials: int
    developments: list[Development]
    drift_score: float | None
    places_drift: bool
    past_calls: dict[int, float]
    held_out_error: float | None
    notes: list[str]

    def calls(self, growth: GrowthScenario = "middle") -> Floats:
        """Return the planned calls of each year, developments included, shape (years,)."""
        added = [
            sum(
                development.calls_a_month
                for development in self.developments
                if development.year <= year
            )
            for year in self.years
        ]
        return np.asarray(
            self.total.calls[growth] + 12 * DEVELOPMENT_MULTIPLIER[growth] * np.array(added)
        )


@dataclass(frozen=True)
class Forecast:
    """The forecast for each cell and year.

    Attributes:
        summary: The city-wide forecast.
        factor: The multiplier on each cell's training mean, shape (years, cells).
        drift: The part of `factor` that is due to spatial drift, shape (years, cells).
        added: The calls that developments add in each of the study's intervals, which is how demand
            is counted, shape (years, cells).
    """

    summary: ForecastSummary
    factor: Floats
    drift: Floats
    added: Floats

    def project(
        self, values: Floats, each_added: float, growth: GrowthScenario = "middle"
    ) -> Floats:
        """Project a quantity of each cell, such as its mean demand, into the forecast years.

        Args:
            values: The quantity in the training months, shape (cells,).
            each_added: How much of the quantity each call of a development adds.
            growth: The growth scenario.

        Returns:
            The quantity in each year, shape (years, cells).
        """
        calls = self.summary.total.calls
        scale = np.divide(calls[growth], np.maximum(calls["middle"], 1e-9))[:, None]
        return np.asarray(
            values * self.factor * scale + each_added * DEVELOPMENT_MULTIPLIER[growth] * self.added
        )

    def yearly_demand(self, cells: pd.DataFrame, growth: GrowthScenario = "middle") -> pd.DataFrame:
        """Return the table `yearly_demand` that `solve` takes.

        A development's calls are assumed to vary, and to need trucks, as the city's do.

        Args:
            cells: A table with cell_id, incidents, the demand's min, max, mean and mad, and
                `served`, which is false for a cell whose demand is not to count.
            growth: The growth scenario.

        Returns:
            A table of cell_id, year and the four statistics.
        """
        served = np.asarray(cells["served"])
        incidents = max(cells["incidents"] @ served, 1e-12)
        statistics = {
            key: (
                self.project(cells[key].to_numpy(), cells[key].sum() / incidents, growth) * served
            )
            for key in STATISTICS
        }
        return self.table(cells["cell_id"], **statistics)

    def table(self, cell_ids: pd.Series, **arrays: Floats) -> pd.DataFrame:
        """Return a table of cell_id, year and a column for each array of shape (years, cells)."""
        years = self.summary.years
        keys = {"cell_id": np.tile(cell_ids, len(years)), "year": np.repeat(years, len(cell_ids))}
        return pd.DataFrame(keys | {name: values.ravel() for name, values in arrays.items()})


def forecast_sentences(summary: ForecastSummary) -> list[str]:
    """Return sentences that give the last year's forecast, and then say how far to trust it."""
    low, middle, high = (summary.calls(growth)[-1] for growth in ("low", "middle", "high"))
    year, latest = list(summary.past_calls.items())[-1]
    added = middle - summary.total.calls["middle"][-1]
    methods = dict.fromkeys(
        METHOD_WORDS[kind.method] for kind in summary.kinds if kind.planned and kind.method
    )
    of_developments = f", {added:,.0f} of them in planned developments" if added > 0 else ""
    lines = [
        f"Calls go from {latest:,.0f} a year in {year} to {middle:,.0f} in {summary.years[-1]}"
        f"{of_developments}. Low growth would give {low:,.0f}, and high {high:,.0f}.",
        f"The forecast is {', or for some kinds '.join(methods)}.",
    ]
    if (error := summary.held_out_error) is not None:
        side = "high" if error > 0 else "low"
        lines.append(f"In a test on the latest calls, it was {abs(error):.1%} too {side}.")
    if summary.places_drift:
        lines.append("It assumes that calls keep shifting across the area as they have done.")
    return lines + summary.notes
