"""Requests, units and routes made by hand, for the engine."""

import numpy as np

from pipeline.replay.engine import (
    EVERY_DAY,
    DispatchRules,
    Requests,
    RouteTables,
    UnitArrays,
    dispatch,
)
from pipeline.replay.fleet import CREW, DAY_S, DOWNTIME, NO_ANSWER, WEEK_SLOTS

AS_ROUTED = [0, 0, 1, 1e9, 1, 0, 1]
REPAGE_S = 180.0


def requests_at(time_s, **given):
    count = len(time_s)
    whole, real = np.zeros(count, dtype=np.int64), np.zeros(count)
    usual = Requests(
        np.arange(count), time_s, whole, whole, real, real, real + 1, real, real, real + np.nan
    )
    return usual._replace(**given)


def units_at(columns, downtime=0.0, no_answer=0.0, **given):
    count = len(columns)
    real, week = np.zeros(count), np.ones((count, WEEK_SLOTS, CREW + 1))
    week[:, :, DOWNTIME], week[:, :, NO_ANSWER] = (
        (real + downtime)[:, None],
        (real + no_answer)[:, None],
    )
    usual = UnitArrays(
        np.array([0, count]),
        np.array(columns),
        np.arange(count),
        real,
        week,
        real,
        real + DAY_S,
        np.full(count, EVERY_DAY),
        real,
        np.array(columns),
    )
    return usual._replace(**given)


def send(
    requests, units, routes, curves=(AS_ROUTED,), noise_s=0.0, queue=True, salt=0, posting=(0, 1, 1)
):
    table = np.array(routes, dtype=np.float32)
    curves, postings = np.array(curves, dtype=float), np.array([posting] * len(curves), dtype=float)
    rules = DispatchRules(curves, noise_s, salt, queue, 0, np.array([REPAGE_S]), postings)
    return dispatch(requests, units, RouteTables.of(table, table), rules)


def random_city(seed, calls, units, types, places, utilisation, shifts=0.0):
    """Requests, units, routes and curves. A call needs one to four units."""
    random = np.random.default_rng(seed)
    call = np.repeat(np.arange(calls), random.choice([1, 2, 4], calls, p=[0.7, 0.25, 0.05]))
    count = len(call)
    gap_s = 1500 * (count / calls) / (units * utilisation)
    time_s = random.exponential(gap_s, calls).cumsum()[call] + random.uniform(0, 40, count)
    order = np.argsort(time_s)
    call = call[order]
    requests = Requests(
        call=call,
        time_s=time_s[order],
        kind=random.integers(types, size=count),
        place=random.integers(places, size=calls)[call],
        leg_s=random.uniform(0, 20, calls)[call],
        turnout_s=random.gamma(6, 12, count),
        pace=random.uniform(0.9, 1.2, count),
        scatter=random.normal(0, 0.3, count),
        on_scene_s=random.exponential(1200, count),
        called_off_s=np.where(random.random(count) < 0.15, random.exponential(200, count), np.nan),
    )
    stations = max(units // 2, 2)
    by_day = random.random(units) < shifts
    fleet = units_at(
        random.integers(stations, size=units),
        kind_starts=np.linspace(0, units, types + 1).astype(np.int64),
        bias_s=random.normal(0, 10, units),
        shift_start_s=random.uniform(0, DAY_S, units) * by_day,
        shift_s=np.where(by_day, DAY_S / 2, DAY_S),
    )
    there, here = (random.uniform(0, 120 * stations**0.5, (n, 2)) for n in (places, stations))
    routes = np.abs(there[:, None] - here).sum(axis=2).astype(np.float32)
    curves = np.array([[20 + 5 * kind, 4, 0.6, 400, 150, 0.4, 0.9] for kind in range(types)], float)
    return requests, fleet, routes, curves
