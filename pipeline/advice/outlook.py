"""Replay each coming year with and without the plan, and put the result in words."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.records import Outlook, Schedules, YearAhead
from pipeline.demand.forecast import DEVELOPMENT_MULTIPLIER, CallPool, GrowthScenario
from pipeline.model.settings import OBJECTIVES
from pipeline.network.router import RouteCache, Router, Routes
from pipeline.network.routing import Roads
from pipeline.parallel import parallel_map
from pipeline.replay.department import Department
from pipeline.replay.deployment import Deployment
from pipeline.replay.metrics import Response
from pipeline.replay.replay import DAYS_A_YEAR, CallSample, Replay

# Every year is replayed under three growths, so each takes fewer runs than the held-out calls do.
_TIMED_CALLS, _MOST_REQUESTS, _MOST_RUNS = 30_000, 300_000, 30
_SECONDS_A_YEAR = 0.5
StandardTest = Callable[[Response], bool]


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
            held_out=False,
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


def meets_standard(judged_on: str, target_share: float, limit_s: float) -> StandardTest:
    """Return a test of whether a response meets the standard.

    Args:
        judged_on: "mean" to test the mean time, or "share" to test the share on time.
        target_share: The least share of calls that must be on time.
        limit_s: The longest mean time, in seconds.
    """
    if judged_on == "mean":
        return lambda response: response.mean_s is not None and response.mean_s <= limit_s
    return lambda response: (response.on_time or 0) >= target_share


def _first_short_year(outlook: Outlook, growth: GrowthScenario, meets: StandardTest) -> int | None:
    """Return the year from which doing nothing stays below the standard, if there is one."""
    year = None
    for result in reversed([result for result in outlook.years if result.growth == growth]):
        if result.nothing is None or meets(result.nothing):
            break
        year = result.year
    return year


def standard_sentence(outlook: Outlook, meets: StandardTest, today: Response | None) -> str:
    """Say when doing nothing falls below the standard, and in which years the plan meets it.

    Args:
        outlook: The replays of the coming years. With none, the text is empty.
        meets: The test from `meets_standard`.
        today: The first unit's response today, or None if the city has no stations.
    """
    if not outlook.years:
        return ""
    results = [result for result in outlook.years if result.growth == "middle"]
    last = results[-1].year
    short_years = [result.year for result in results if not meets(result.plan)]
    plan = "The plan meets it in every year."
    if short_years:
        years = f"from {short_years[0]} to {short_years[-1]}"
        if len(short_years) == 1 or len(short_years) <= short_years[-1] - short_years[0]:
            years = f"in {', '.join(map(str, short_years))}"
        again = f", and meets it from {short_years[-1] + 1}" if short_years[-1] < last else ""
        plan = f"The plan falls short of it {years}{again}."
    if today is None:
        return plan.replace(" it ", " the standard ")
    low, middle, high = (
        _first_short_year(outlook, growth, meets) for growth in DEVELOPMENT_MULTIPLIER
    )
    if middle is None:
        risk = f", though not from {high} with high growth" if high else ""
        return f"Doing nothing still meets the standard in {last}{risk}. {plan}"
    if not meets(today) and middle == results[0].year:
        return f"Doing nothing is below the standard already, and stays so to {last}. {plan}"
    by_growth = (
        f" ({high or f'not by {last}'} with high growth, {low or f'not by {last}'} with low)"
    )
    by_growth = ", whatever the growth" if low == middle == high else by_growth
    return f"Doing nothing falls below the standard in {middle}{by_growth}. {plan}"


def first_step_sentence(schedules: Schedules, names: pd.Series) -> str:
    """Say whether the plan's first phase is right under low, middle and high growth.

    Args:
        schedules: The trials of that phase under each growth.
        names: The sites' names, indexed by site id.
    """
    doubts = [
        f"With {trial.growth} growth it would be better to open "
        f"{' and '.join(names[trial.best_first]) or 'nothing'} first."
        for trial in schedules.trials
        if not trial.holds
    ]
    tried = [trial.growth for trial in schedules.trials]
    doubts += [
        f"With {growth} growth no schedule was found."
        for growth in DEVELOPMENT_MULTIPLIER
        if growth not in tried
    ]
    return " ".join(doubts) or "The first step is right under low, middle and high growth."


def schedule_gain_sentence(schedules: Schedules, objective: str) -> str:
    """Say how the plan compares with doing nothing and with the greedy schedule.

    Args:
        schedules: The value of each schedule.
        objective: The name of the objective that the values are in.

    Returns:
        The sentence, or "" if neither of the other two has a value to compare with.
    """
    baselines = {
        "doing nothing": schedules.nothing,
        "the best next station each time": schedules.greedy,
    }
    gains = []
    for words, value in baselines.items():
        if value:
            share = 1 - schedules.planned / value
            than = f"{abs(share):.1%} {'lower' if share > 0 else 'higher'} than"
            gains.append(f"{than if abs(share) >= 0.0005 else 'the same as'} with {words}")
    quantity = OBJECTIVES[objective].quantity
    subject = f"{quantity} {'are' if quantity.endswith('s') else 'is'}"
    return f"Over all the years, the plan's {subject} {', and '.join(gains)}." if gains else ""
