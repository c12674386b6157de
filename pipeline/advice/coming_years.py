"""Replay each coming year, with today's stations and with the plan's."""

from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.records import YearAhead
from pipeline.arrays import Ints
from pipeline.forecast.records import BUILT, Growth
from pipeline.forecast.resampling import CallPool
from pipeline.model.question.plan import Plan
from pipeline.parallel import on_all_cores
from pipeline.replay.department import Department
from pipeline.replay.first_arrivals import first_arrivals
from pipeline.replay.fleet import Unit
from pipeline.replay.layouts import moved_fleet
from pipeline.replay.routes import Router, Routes

_TIMED_CALLS, _MOST_REQUESTS, _MOST_RUNS = 30_000, 300_000, 30
_SECONDS_A_YEAR = 0.5


@dataclass(frozen=True)
class _PoolRouter(Router):
    """Every year's calls are in the pool, so they are routed once."""

    known: Routes

    def routes(self, calls: pd.DataFrame, sites: gpd.GeoDataFrame) -> Routes:
        own = calls["pooled"].to_numpy()
        return replace(self.known, place=self.known.place[own], leg_s=self.known.leg_s[own])


def stations_in(plan: Plan, today: Ints, year: int) -> Ints:
    """The ids of those with a truck. A plan with no phases stands from the start."""
    if not plan.phases:
        return np.asarray(plan.stations.loc[plan.stations["trucks"] > 0, "site_id"], dtype=int)
    if not (begun := [step for step in plan.phases if step.year <= year]):
        return today
    return np.array(begun[-1].stations, dtype=int)[np.array(begun[-1].trucks) > 0]


def fleet_in(department: Department, plan: Plan, year: int) -> list[Unit]:
    """Today's units, moved with their stations."""
    sites, behaviour = department.sites_by_id, department.behaviour
    layout = stations_in(plan, sites.index[sites["existing"]].to_numpy(), year)
    return moved_fleet(behaviour.fleet, behaviour, sites, layout)


def replay_years(department: Department, pool: CallPool, plan: Plan) -> list[YearAhead]:
    """Under each growth. Years with no station yet are left out."""
    fleets = {year: fleet_in(department, plan, year) for year in pool.forecast.summary.years}
    router, calls = department.router, pool.log.calls
    known = router.routes(calls, department.sites_of(list(fleets.values())))
    same = {field.name: getattr(router, field.name) for field in fields(router)}
    department = replace(department, router=_PoolRouter(**same, known=known))
    last = pool.taken(max(fleets))
    timed, units = (calls["planned"] & last).sum(), calls.loc[last, "units"].sum()
    runs = int(
        np.clip(min(_TIMED_CALLS / max(timed, 1), _MOST_REQUESTS / max(units, 1)), 1, _MOST_RUNS)
    )
    jobs = [(year, growth) for growth, year in product(BUILT, fleets) if fleets[year]]
    jobs = [job for job in jobs if (pool.taken(*job) & calls["planned"]).any()]
    one = partial(_one_year, department, pool, fleets, runs)
    return list(on_all_cores(one, jobs, _SECONDS_A_YEAR * len(jobs)))


def _one_year(
    department: Department,
    pool: CallPool,
    fleets: dict[int, list[Unit]],
    runs: int,
    job: tuple[int, Growth],
) -> YearAhead:
    (year, growth), today = job, department.behaviour.fleet
    asked = {"plan": fleets[year]} | ({"nothing": today} if today else {})
    found = first_arrivals(department, pool.in_year(year, growth), asked, runs)[0]
    return YearAhead(year=year, growth=growth, nothing=found.get("nothing"), plan=found["plan"])
