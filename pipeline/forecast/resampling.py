"""Generate a future year's calls by resampling the latest recorded ones to the forecast."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.forecast.records import DEVELOPMENT_MULTIPLIER, Forecast, GrowthScenario
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.calls import sort_by_time
from pipeline.size_limits import check_limit
from pipeline.study.growth import points_in

_NO_DEVELOPMENT = -1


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
