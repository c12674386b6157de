"""A forecast of the calls, and a future year's calls resampled from the latest recorded ones."""

from dataclasses import dataclass
from typing import Literal, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats, Ints
from pipeline.errors import InputError, check_limit
from pipeline.inputs.growth import points_in
from pipeline.inputs.incidents.dispatch_log import DispatchLog, sort_by_time
from pipeline.messages import plural
from pipeline.stored import Stored
from pipeline.uncertainty import STATISTICS

GrowthScenario = Literal["low", "middle", "high"]
# The multiplier on each development's calls in each growth scenario. An assumption.
DEVELOPMENT_MULTIPLIER: dict[GrowthScenario, float] = {"low": 0.5, "middle": 1.0, "high": 1.5}
_NO_DEVELOPMENT = -1


class KindForecast(Stored):
    """The city-wide forecast for one kind of call, or for the total of several.

    Attributes:
        kind: The call type, "Other calls" or "All calls".
        planned: Whether the study plans for these calls.
        errors: The backtest's error of the "trend" and of "last_year", as a share of the calls, or
            None if the records are too short.
        calls: The calls in each forecast year, by growth scenario. "low" and "high" are the ends of
            an 80% interval.
    """

    kind: str
    planned: bool
    errors: dict[str, float | None]
    calls: dict[GrowthScenario, list[float]]


class Development(Stored):
    """A planned development, which adds `calls_a_month` planned calls from `year` on."""

    name: str
    year: int
    calls_a_month: float


class ForecastSummary(Stored):
    """The city-wide forecast, and the evidence for it.

    Attributes:
        years: The calendar years that are forecast.
        kinds: The forecast of each kind of call, with the planned kinds first.
        total: The total of the planned kinds, without the developments.
        trials: The number of yearly totals in the backtest.
        developments: The planned developments.
        drift_score: The strongest evidence of spatial drift in any kind, in standard errors, or
            None with under four years of records.
        places_drift: Whether the forecast moves any kind's spatial pattern.
        past_calls: The planned calls by calendar year, scaled up to a whole year where need be.
        stated: The growth that the user states, in words, or no text if the trend is used.
        notes: Caveats for the reader, as sentences.
    """

    years: list[int]
    kinds: list[KindForecast]
    total: KindForecast
    trials: int
    developments: list[Development]
    drift_score: float | None
    places_drift: bool
    past_calls: dict[int, float]
    stated: str = ""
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

    def growth_by_cell(self, calls: Floats, area: Ints) -> Floats:
        """Return each cell's growth from the first year to the last, as a share of the first.

        Args:
            calls: The training calls of each cell in an interval, shape (cells,).
            area: The number of each cell's area, over which its past calls are averaged so that
                none can be located. Only a development's calls stay in their own cells.
        """
        past = pd.DataFrame((calls * self.factor[[0, -1]]).T).groupby(area).transform("mean")
        first, last = past.to_numpy().T.clip(1e-12)
        return np.asarray((last + self.added[-1]) / first - 1)

    @property
    def differs_by_area(self) -> bool:
        """Whether the forecast has evidence that some places grow faster than others."""
        return self.summary.places_drift or bool(self.summary.developments)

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
    of_developments = f", {added:,.0f} of them in planned developments" if added > 0 else ""
    basis = "That follows the trend of all the records, and assumes that growth slowly fades."
    if summary.stated:
        basis = f"That follows the department's own figure: {summary.stated}."
    elif len(summary.past_calls) < 2:
        basis = "The records are too short to say much of growth."
    lines = [
        f"Calls go from {latest:,.0f} a year in {year} to {middle:,.0f} in {summary.years[-1]}"
        f"{of_developments}. Low growth would give {low:,.0f}, and high {high:,.0f}.",
        basis,
    ]
    trend, last_year = (summary.total.errors[method] for method in ("trend", "last_year"))
    if trend is None or last_year is None:
        lines.append("Under three years of records are too few to test a trend.")
    else:
        lines.append(
            f"Tried from earlier dates on {plural(summary.trials, 'yearly total')}, the trend was "
            f'out by {trend:.1%}, and "the same as last year" by {last_year:.1%}.'
        )
    if summary.places_drift:
        lines.append("It assumes that calls keep shifting across the area as they have done.")
    return lines + summary.notes


@dataclass(frozen=True)
class CallPool:
    """A pool of resampled calls, from which each forecast year and growth scenario takes its own.

    Each takes the calls whose `rank` is below its threshold. Years and scenarios thus share their
    calls (common random numbers), and differ only by the forecast. The calls keep the dates of the
    latest records. A copy is moved by whole weeks, or by days in records of under two weeks.

    Attributes:
        log: The calls and their units. Each call has `pooled` (its position), `rank`, `kind` (a
            position in the forecast's kinds), `cell`, and `development` (a position, or -1).
        forecast: The forecast that the pool was made for.
        years: The length of the resampled records, in years.
    """

    log: DispatchLog
    forecast: Forecast
    years: float

    @classmethod
    def of(
        cls,
        log: DispatchLog,
        forecast: Forecast,
        centres: Floats,
        shapes: gpd.GeoSeries,
        seed: int,
    ) -> Self:
        """Build a pool from the last twelve months of a log.

        Args:
            log: The study's calls and their units.
            forecast: The forecast to resample to.
            centres: The x and y of the cells' centres in metres, shape (cells, 2).
            shapes: The polygon of each of the forecast's developments.
            seed: The random seed.

        Raises:
            InputError: The pool would be past the size limit.
        """
        times, random = log.calls["time"], np.random.default_rng(seed)
        recent = log.subset(log.calls[times > times.max().normalize() - pd.Timedelta(days=364)])
        recent = sort_by_time(recent, seed, other_calls=True)
        calls = recent.calls.assign(has_clock=True, development=_NO_DEVELOPMENT)
        calls = calls.assign(
            kind=_kind_positions(calls, forecast), cell=KDTree(centres).query(calls[["x", "y"]])[1]
        )
        base = cls(DispatchLog(calls, recent.sent), forecast, _covered_years(calls["time"]))
        most_copies = np.max(
            [base._expected_copies(calls, year, "high") for year in forecast.summary.years], axis=0
        )
        copies = np.ceil(most_copies).clip(1).astype(int)
        check_limit("rows in a file", copies.sum(), "Check the forecast, and inputs.growth.")
        pool = calls.loc[calls.index.repeat(copies)]
        copy_number = pool.groupby(level=0).cumcount().to_numpy()
        parts = [
            pool.assign(
                rank=copy_number + random.random(len(calls))[pool.index], moved=copy_number > 0
            )
        ]
        for position, (development, shape) in enumerate(
            zip(forecast.summary.developments, shapes, strict=True)
        ):
            # Its residents also make calls that are not planned for, in the city's proportion.
            count = round(
                DEVELOPMENT_MULTIPLIER["high"]
                * 12
                * development.calls_a_month
                * base.years
                / calls["planned"].mean()
            )
            x, y = random.choice(points_in(shape), count).T
            sampled = calls.sample(count, replace=True, random_state=random)
            rank = np.linspace(0, DEVELOPMENT_MULTIPLIER["high"], count, endpoint=False)
            parts.append(sampled.assign(x=x, y=y, rank=rank, development=position, moved=True))
        return cls(
            _as_log(pd.concat(parts, ignore_index=True), base.log, random), forecast, base.years
        )

    def _expected_copies(self, calls: pd.DataFrame, year: int, growth: GrowthScenario) -> Floats:
        """Return how often each of the latest calls is expected to occur in that year."""
        summary = self.forecast.summary
        year_index, kind = summary.years.index(year), calls["kind"].to_numpy()
        target = (
            np.array([kind_forecast.calls[growth][year_index] for kind_forecast in summary.kinds])
            * self.years
        )
        # Drift counts from the first forecast year, since the latest calls show the drift so far.
        drift = (self.forecast.drift[year_index] / self.forecast.drift[0])[calls["cell"]]
        latest = (calls["development"] == _NO_DEVELOPMENT) & (calls.get("rank", 0) < 1)
        recorded = pd.Series(drift * latest).groupby(kind).transform("sum").to_numpy()
        return np.where(kind >= 0, drift * target[kind] / recorded.clip(1e-9), 1.0)

    def occurs_in(self, year: int, growth: GrowthScenario = "middle") -> Bools:
        """Return whether each pooled call occurs in that year and scenario, shape (calls,).

        Raises:
            InputError: The forecast does not cover the year.
        """
        summary, calls = self.forecast.summary, self.log.calls
        if year not in summary.years:
            raise InputError(
                f"The forecast covers {summary.years[0]} to {summary.years[-1]}. Choose one of "
                "those years, or raise model.until and run `dvc repro`."
            )
        built = np.array(
            [
                *(
                    DEVELOPMENT_MULTIPLIER[growth] * (development.year <= year)
                    for development in summary.developments
                ),
                0,
            ]
        )
        development_index = calls["development"].to_numpy()
        limit = np.where(
            development_index == _NO_DEVELOPMENT,
            self._expected_copies(calls, year, growth),
            built[development_index],
        )
        return np.asarray(calls["rank"] < limit)

    def in_year(self, year: int, growth: GrowthScenario = "middle") -> DispatchLog:
        """Return the calls of that year and growth scenario, with their units."""
        return self.log.subset(self.log.calls[self.occurs_in(year, growth)])


def _covered_years(times: pd.Series) -> float:
    """Return the years from the first day to the last, less any month that has no call."""
    days = pd.date_range(times.min().normalize(), times.max().normalize())
    return float(days.to_period("M").isin(times.dt.to_period("M")).sum() / 365.25)


def _kind_positions(calls: pd.DataFrame, forecast: Forecast) -> pd.Series:
    """Return each call's position in the forecast's kinds, or -1 if its group has no forecast.

    The groups are the planned calls and the others. A group's last kind takes its unlisted types.
    """
    positions = pd.Series(-1, calls.index)
    for position, kind_forecast in reversed(list(enumerate(forecast.summary.kinds))):
        group = calls["planned"] == kind_forecast.planned
        positions[group & ((positions == -1) | (calls["call_type"] == kind_forecast.kind))] = (
            position
        )
    return positions


def _as_log(pool: pd.DataFrame, latest: DispatchLog, random: np.random.Generator) -> DispatchLog:
    """Shift the dates of the copied calls, and give every call the units of its original."""
    start = latest.calls["time"].min().normalize()
    days = (latest.calls["time"].max() - start).days + 1
    step = 7 if days >= 14 else 1
    shift = pd.to_timedelta(step * random.integers(1, max(days // step, 2), len(pool)), unit="D")
    moved = start + (pool["time"] - start + shift) % pd.Timedelta(days=days // step * step)
    rows = np.arange(len(pool))
    copied = pool[["row"]].assign(pooled=rows).merge(latest.sent.drop(columns="call"))
    calls = pool.assign(time=moved.where(pool["moved"], pool["time"]), pooled=rows, row=rows)
    return DispatchLog(calls, copied.drop(columns="row").rename(columns={"pooled": "row"}))
