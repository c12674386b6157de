"""Replay each coming year with and without the plan, and put the result in words."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.records import Outlook, Schedules, YearAhead
from pipeline.arrays import Ints
from pipeline.forecast.records import BUILT, Growth
from pipeline.forecast.resampling import CallPool
from pipeline.model.question.plan import Plan
from pipeline.parallel import on_all_cores
from pipeline.replay.department import Department
from pipeline.replay.first_arrivals import first_arrivals
from pipeline.replay.fleet import Unit
from pipeline.replay.layouts import moved_fleet
from pipeline.replay.metrics import Response
from pipeline.replay.routes import Router, Routes

_TIMED_CALLS, _MOST_REQUESTS, _MOST_RUNS = 30_000, 300_000, 30
_SECONDS_A_YEAR = 0.5
Meets = Callable[[Response], bool]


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


def meets_standard(judged_on: str, target_share: float, limit_s: float) -> Meets:
    """Whether a response is good enough, on its share on time or on its mean."""
    if judged_on == "mean":
        return lambda own: own.mean_s is not None and own.mean_s <= limit_s
    return lambda own: (own.on_time or 0) >= target_share


def _first_short_year(outlook: Outlook, growth: Growth, meets: Meets) -> int | None:
    """From which doing nothing stays below the standard. None if it ends above."""
    year = None
    for own in reversed([own for own in outlook.years if own.growth == growth]):
        if own.nothing is None or meets(own.nothing):
            break
        year = own.year
    return year


def standard_sentence(outlook: Outlook, meets: Meets, today: Response | None) -> str:
    """When doing nothing falls below the standard, and whether the plan stays above it."""
    if not outlook.years:
        return ""
    middle = [own for own in outlook.years if own.growth == "middle"]
    last, short = middle[-1].year, [own.year for own in middle if not meets(own.plan)]
    plan = "The plan meets it in every year."
    if short:
        years = f"from {short[0]} to {short[-1]}"
        if len(short) == 1 or len(short) <= short[-1] - short[0]:
            years = f"in {', '.join(map(str, short))}"
        again = f", and meets it from {short[-1] + 1}" if short[-1] < last else ""
        plan = f"The plan falls short of it {years}{again}."
    if today is None:
        return plan.replace(" it ", " the standard ")
    low, usual, high = (_first_short_year(outlook, growth, meets) for growth in BUILT)
    if usual is None:
        risk = f", though not from {high} with high growth" if high else ""
        return f"Doing nothing still meets the standard in {last}{risk}. {plan}"
    if not meets(today) and usual == middle[0].year:
        return f"Doing nothing is below the standard already, and stays so to {last}. {plan}"
    ends = f" ({high or f'not by {last}'} with high growth, {low or f'not by {last}'} with low)"
    ends = ", whatever the growth" if low == usual == high else ends
    return f"Doing nothing falls below the standard in {usual}{ends}. {plan}"


def first_step_sentence(schedules: Schedules, names: pd.Series) -> str:
    """Whether it is right under all three growths. `names` are the sites' by id."""
    doubts = [
        f"With {own.growth} growth it would be better to open "
        f"{' and '.join(names[own.best_first]) or 'nothing'} first"
        + (f", by {own.regret:.1%} of the objective." if own.regret else ".")
        for own in schedules.trials
        if not own.holds
    ]
    tried = [own.growth for own in schedules.trials]
    doubts += [f"With {g} growth no schedule was found." for g in BUILT if g not in tried]
    return " ".join(doubts) or "The first step is right under low, middle and high growth."


def gain_sentence(schedules: Schedules, objective: str) -> str:
    """Over the two simpler courses, in the objective."""
    what = {"cost": "cost is", "on_time": "late calls are", "coverage": "uncovered calls are"}
    rivals = {
        "doing nothing": schedules.nothing,
        "the best next station each time": schedules.greedy,
    }
    gains = []
    for words, value in rivals.items():
        if value:
            share = 1 - schedules.planned / value
            than = f"{abs(share):.1%} {'lower' if share > 0 else 'higher'} than"
            gains.append(f"{than if abs(share) >= 0.0005 else 'the same as'} with {words}")
    subject = what.get(objective, "mean time is")
    return f"Over all the years, the plan's {subject} {', and '.join(gains)}." * bool(gains)
