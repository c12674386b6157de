"""A coming year's calls, made by resampling the latest ones to the forecast."""

from dataclasses import dataclass
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Bools, Floats
from pipeline.errors import InputError
from pipeline.forecast.records import BUILT, Forecast, Growth
from pipeline.reading.dispatch_log import DispatchLog
from pipeline.replay.calls import in_order
from pipeline.size_limits import check_limit
from pipeline.study.growth import points_in

_NO_DEVELOPMENT = -1


@dataclass(frozen=True)
class CallPool:
    """More calls than any year needs. Each year takes those whose `rank` is low enough, so that
    years and growths share their calls, and differ only by the forecast.

    The calls keep the dates of the latest records. A copy is moved by whole weeks.
    """

    log: DispatchLog  # its calls have pooled (their position), rank, kind, cell and development
    forecast: Forecast
    years: float  # that the latest records cover

    @classmethod
    def of(
        cls,
        log: DispatchLog,
        forecast: Forecast,
        centres: Floats,
        shapes: gpd.GeoSeries,
        seed: int,
    ) -> Self:
        """From the last twelve months of the log. `shapes` are the developments'."""
        times, random = log.calls["time"], np.random.default_rng(seed)
        recent = log.only(log.calls[times > times.max().normalize() - pd.Timedelta(days=364)])
        recent = in_order(recent, seed, other_calls=True)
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
            # Its people make the calls that are not planned for too, at the city's ratio.
            count = round(
                BUILT["high"]
                * 12
                * development.calls_a_month
                * base.years
                / calls["planned"].mean()
            )
            x, y = random.choice(points_in(shape), count).T
            sampled = calls.sample(count, replace=True, random_state=random)
            rank = np.linspace(0, BUILT["high"], count, endpoint=False)
            parts.append(sampled.assign(x=x, y=y, rank=rank, development=position, moved=True))
        return cls(
            _as_log(pd.concat(parts, ignore_index=True), base.log, random), forecast, base.years
        )

    def _expected_copies(self, calls: pd.DataFrame, year: int, growth: Growth) -> Floats:
        """How many times each of the latest calls occurs in that year."""
        summary = self.forecast.summary
        year_index, kind = summary.years.index(year), calls["kind"].to_numpy()
        target = (
            np.array([kind_forecast.calls[growth][year_index] for kind_forecast in summary.kinds])
            * self.years
        )
        # The latest calls show the drift so far.
        drift = (self.forecast.drift[year_index] / self.forecast.drift[0])[calls["cell"]]
        latest = (calls["development"] == _NO_DEVELOPMENT) & (calls.get("rank", 0) < 1)
        recorded = pd.Series(drift * latest).groupby(kind).transform("sum").to_numpy()
        return np.where(kind >= 0, drift * target[kind] / recorded.clip(1e-9), 1.0)

    def taken(self, year: int, growth: Growth = "middle") -> Bools:
        """Which calls that year has."""
        summary, calls = self.forecast.summary, self.log.calls
        if year not in summary.years:
            raise InputError(
                f"The forecast covers {summary.years[0]} to {summary.years[-1]}. Choose one of "
                "those years, or raise model.until and run `dvc repro`."
            )
        built = np.array(
            [
                *(
                    BUILT[growth] * (development.year <= year)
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

    def in_year(self, year: int, growth: Growth = "middle") -> DispatchLog:
        """Those calls, with their units."""
        return self.log.only(self.log.calls[self.taken(year, growth)])


def _covered_years(times: pd.Series) -> float:
    """From the first day to the last, less any month that has no call."""
    days = pd.date_range(times.min().normalize(), times.max().normalize())
    return float(days.to_period("M").isin(times.dt.to_period("M")).sum() / 365.25)


def _kind_positions(calls: pd.DataFrame, forecast: Forecast) -> pd.Series:
    """Positions in the forecast's kinds, whose last of each group is the rest; -1 with none."""
    positions = pd.Series(-1, calls.index)
    for position, kind_forecast in reversed(list(enumerate(forecast.summary.kinds))):
        group = calls["planned"] == kind_forecast.planned
        positions[group & ((positions == -1) | (calls["call_type"] == kind_forecast.kind))] = (
            position
        )
    return positions


def _as_log(pool: pd.DataFrame, latest: DispatchLog, random: np.random.Generator) -> DispatchLog:
    start = latest.calls["time"].min().normalize()
    days = (latest.calls["time"].max() - start).days + 1
    step = 7 if days >= 14 else 1
    shift = pd.to_timedelta(step * random.integers(1, max(days // step, 2), len(pool)), unit="D")
    moved = start + (pool["time"] - start + shift) % pd.Timedelta(days=days // step * step)
    rows = np.arange(len(pool))
    copied = pool[["row"]].assign(pooled=rows).merge(latest.sent.drop(columns="call"))
    calls = pool.assign(time=moved.where(pool["moved"], pool["time"]), pooled=rows, row=rows)
    return DispatchLog(calls, copied.drop(columns="row").rename(columns={"pooled": "row"}))
