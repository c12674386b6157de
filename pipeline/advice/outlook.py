"""Replay each coming year with and without the plan."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.records import YearAhead
from pipeline.demand.forecast import DEVELOPMENT_MULTIPLIER, CallPool, GrowthScenario
from pipeline.network.router import RouteCache, Router, Routes
from pipeline.network.routing import Roads
from pipeline.parallel import parallel_map
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.replay import DAYS_A_YEAR, CallSample, Replay

# Every year is replayed under three growths, so each takes fewer runs than the latest calls do.
_TIMED_CALLS, _MOST_REQUESTS, _MOST_RUNS = 30_000, 300_000, 30
_SECONDS_A_YEAR = 0.5


@dataclass(frozen=True)
class _PoolRouter(Router):
    """Routes any year's calls from the routes to the whole pool, which are found once."""

    pool_routes: RouteCache

    def routes(self, calls: pd.DataFrame, sites: gpd.GeoDataFrame) -> Routes:
        return self.pool_routes.routes(sites).of_calls(calls["pooled"].to_numpy())

    def on_roads(self, roads: Roads) -> Router:
        return self.pool_routes.router.on_roads(roads)


@dataclass(frozen=True)
class ComingYears:
    """The replays of the forecast's years.

    Attributes:
        department: Today's department.
        pool: The calls from which each year takes its own.
    """

    department: Department
    pool: CallPool

    def replay(self, year: int, growth: GrowthScenario = "middle") -> Replay:
        """Return the replay of one year's calls under one growth.

        Raises:
            InputError: The forecast does not cover the year.
        """
        sample = CallSample(
            self.pool.in_year(year, growth),
            after_training=False,
            description=f"the latest calls, resampled to the forecast for {year}",
            days=self.pool.years * DAYS_A_YEAR,
            has_record=False,
            runs=self._runs,
        )
        return Replay(replace(self.department, router=self._router), sample)

    def replay_all(self, planned: dict[int, Deployment]) -> list[YearAhead]:
        """Replay each year under each growth, with today's department and with the plan's.

        Args:
            planned: The plan's deployment in each year. A year with no unit yet is left out.
        """
        site_ids = np.concatenate([deployment.stations.index for deployment in planned.values()])
        self._router.pool_routes.routes(self.department.stations_and(site_ids))  # before the fork
        is_planned = self.pool.log.calls["planned"]
        jobs = [
            (year, growth)
            for growth, year in product(DEVELOPMENT_MULTIPLIER, planned)
            if planned[year].fleet and (self.pool.occurs_in(year, growth) & is_planned).any()
        ]
        seconds = _SECONDS_A_YEAR * len(jobs)
        return list(parallel_map(partial(self._replay_year, planned), jobs, seconds))

    def _replay_year(
        self, planned: dict[int, Deployment], job: tuple[int, GrowthScenario]
    ) -> YearAhead:
        (year, growth), replay = job, self.replay(*job)
        plan, nothing, gained = replay.first_arrivals(planned[year]), None, None
        if self.department.has_stations:
            today = replay.first_arrivals(self.department.today)
            nothing = today.by_batch.response(replay.runs)
            gained = (plan.on_time.sum() - today.on_time.sum()) / replay.runs / replay.years
        response = plan.by_batch.response(replay.runs)
        return YearAhead(
            year=year, growth=growth, nothing=nothing, plan=response, calls_gained_a_year=gained
        )

    @cached_property
    def _router(self) -> _PoolRouter:
        router = self.department.router
        same = {field.name: getattr(router, field.name) for field in fields(router) if field.init}
        return _PoolRouter(**same, pool_routes=RouteCache(router, self.pool.log.calls))

    @cached_property
    def _runs(self) -> int:
        """The number of runs for every year, chosen to suit the last year's count of calls."""
        calls = self.pool.log.calls
        in_last = self.pool.occurs_in(self.pool.forecast.summary.years[-1])
        timed, units = (calls["planned"] & in_last).sum(), calls.loc[in_last, "units"].sum()
        affordable = min(_TIMED_CALLS / max(timed, 1), _MOST_REQUESTS / max(units, 1))
        return int(np.clip(affordable, 1, _MOST_RUNS))
