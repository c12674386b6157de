"""The forecast as it is stored and as it is put in words. docs/future.md has the method."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.forecast.methods import METHOD_WORDS, Method
from pipeline.stored import Stored
from pipeline.uncertainty import STATISTICS

Growth = Literal["low", "middle", "high"]
# The share of each development's calls that comes about. An assumption.
BUILT: dict[Growth, float] = {"low": 0.5, "middle": 1.0, "high": 1.5}


class KindForecast(Stored):
    """`calls` has a figure for each year. low and high are the ends of an 80% interval."""

    kind: str
    planned: bool
    method: Method | None  # None for a total
    errors: dict[Method, float | None]  # of the backtest; None if the records are too short
    calls: dict[Growth, list[float]]


class Development(Stored):
    """From `year` on, it adds so many of the calls that are planned for."""

    name: str
    year: int
    calls_a_month: float


class ForecastSummary(Stored):
    """`total` is of the kinds that are planned for, without the developments."""

    made_from: str  # a digest of the inputs, which tells a forecast of some other study
    years: list[int]
    kinds: list[KindForecast]
    total: KindForecast
    trials: int  # yearly totals in the backtest
    developments: list[Development]
    drift_score: float | None
    places_drift: bool
    past_calls: dict[int, float]  # by calendar year, at the rate of the months that it has
    held_out_error: float | None  # the forecast's excess over the held-out calls, as a share
    notes: list[str]

    def calls(self, growth: Growth = "middle") -> Floats:
        """In each year, with the developments."""
        added = [
            sum(
                development.calls_a_month
                for development in self.developments
                if development.year <= year
            )
            for year in self.years
        ]
        return np.asarray(self.total.calls[growth] + 12 * BUILT[growth] * np.array(added))


@dataclass(frozen=True)
class Forecast:
    """The arrays are years x cells. `added` is in calls an interval, as demand is counted."""

    summary: ForecastSummary
    factor: Floats  # on each cell's training mean
    drift: Floats  # the part of it that comes of places drifting
    added: Floats

    def grown(self, values: Floats, each_added: float, growth: Growth = "middle") -> Floats:
        """Years x cells, for a figure that is `each_added` for a development's call."""
        calls = self.summary.total.calls
        scale = np.divide(calls[growth], np.maximum(calls["middle"], 1e-9))[:, None]
        return np.asarray(values * self.factor * scale + each_added * BUILT[growth] * self.added)

    def yearly_demand(self, cells: pd.DataFrame, growth: Growth = "middle") -> pd.DataFrame:
        """For `solve`. A development's calls vary, and take trucks, as the city's do."""
        served = np.asarray(cells["served"])
        incidents = max(cells["incidents"] @ served, 1e-12)
        statistics = {
            key: (self.grown(cells[key].to_numpy(), cells[key].sum() / incidents, growth) * served)
            for key in STATISTICS
        }
        return self.table(cells["cell_id"], **statistics)

    def table(self, cell_ids: pd.Series, **arrays: Floats) -> pd.DataFrame:
        """These arrays, with a row for each year and cell."""
        years = self.summary.years
        keys = {"cell_id": np.tile(cell_ids, len(years)), "year": np.repeat(years, len(cell_ids))}
        return pd.DataFrame(keys | {name: values.ravel() for name, values in arrays.items()})


def forecast_sentences(summary: ForecastSummary) -> list[str]:
    """The figure first, and then how far to trust it."""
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
        side = "over" if error > 0 else "under"
        lines.append(f"It is {abs(error):.1%} {side} the held-out calls, which it did not see.")
    if summary.places_drift:
        lines.append("The places of calls drift, as the backtest supports.")
    return lines + summary.notes
