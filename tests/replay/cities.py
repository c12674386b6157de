"""Records of a small grid city with known habits, and the shortest way to fit and replay them."""

from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pipeline.geometry import coordinates
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.router import Routes
from pipeline.network.settings import NetworkSettings
from pipeline.replay.department import Department
from pipeline.replay.fit.fitting import fit_behaviour
from pipeline.replay.replay import CallSample, Replay
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.summary import summarise_replay
from pipeline.replay.validation import explain_test
from pipeline.scenarios.editor import ScenarioContext
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.scenario import Scenario

START = pd.Timestamp("2024-03-01")
STATION_XY = np.array([[1000, 1000], [3000, 1000], [1000, 3000], [3000, 3000]])
SITE_XY = np.vstack([STATION_XY, [[2000, 2000], [100, 100]]])
SITES = gpd.GeoDataFrame(
    {
        "site_id": range(6),
        "id": ["1", "2", "3", "4", None, None],
        "name": ["Ash", "Birch", "Cedar", "Damson", "Middle", "Corner"],
        "existing": [True] * 4 + [False] * 2,
        "max_trucks": np.nan,
    },
    geometry=gpd.points_from_xy(*SITE_XY.T),
    crs=32631,
)
STATIONS = SITES[:4].assign(agency="", opened=pd.NaT, closed=pd.NaT)
TURNOUT_S, NIGHT_S = 60, 40


class GridRouter:
    """Ten metres a second along a grid of streets."""

    startup_s = 30.0

    def snap_to_streets(self, places):
        return places

    def routes(self, calls, sites):
        xy, site_xy = calls[["x", "y"]].to_numpy(), coordinates(sites)
        seconds, today = (
            cdist(xy, site_xy, "cityblock") / 10,
            np.flatnonzero(sites["existing"] | ~sites["existing"].any()),
        )
        table = np.column_stack([seconds, seconds[:, today].min(axis=1, initial=np.inf)]).astype(
            np.float32
        )
        ids, count = pd.Index(sites["site_id"]), len(xy)
        return Routes(table, ids, np.arange(count), np.zeros(count), xy, site_xy, today)


def records(count=6000, gap_s=1500, stay_s=900, down=(0, 0, 0, 0), seed=0):
    """One engine a call: the nearest that is free and in service. It takes 40 s plus its route."""
    random = np.random.default_rng(seed)
    at, xy = random.exponential(gap_s, count).cumsum().round(), random.uniform(0, 4000, (count, 2))
    route, free_at, rows = cdist(xy, STATION_XY, "cityblock") / 10, np.zeros(4), []
    for call, now in enumerate(at):
        ready = now + random.gamma(6, 10)
        rank = route[call] + 1e4 * (random.random(4) < down) + 1e6 * (free_at - ready).clip(0)
        unit = rank.argmin()
        dispatch = max(ready, free_at[unit]) - now
        turnout = random.gamma(9, TURNOUT_S / 9) + NIGHT_S * (now % 86_400 < 6 * 3600)
        travel = (40 + route[call, unit]) * random.lognormal(0, 0.2)
        arrival = dispatch + turnout + travel
        clear = arrival + random.exponential(stay_s)
        free_at[unit] = now + clear
        rows.append((f"E{unit + 1}", dispatch, dispatch + turnout, arrival, clear, travel))
    times = ["dispatch_s", "en_route_s", "arrival_s", "clear_s", "travel_s"]
    sent = pd.DataFrame(rows, columns=["unit", *times]).assign(
        row=np.arange(count) + 1,
        unit_type="Engine",
        station=pd.Series(index=range(count), dtype=str),
        crew=np.nan,
        called_off=False,
    )
    calls = sent[["row"]].assign(
        time=START + pd.to_timedelta(at, unit="s"),
        has_clock=True,
        call_type="Fire",
        priority="1",
        units=1,
        x=xy[:, 0],
        y=xy[:, 1],
        planned=True,
    )
    return DispatchLog(calls, sent)


def without(log, *columns):
    """As a file that lacks these would be read."""
    sent = log.sent.assign(**{name: log.sent[name].where(lambda c: c != c) for name in columns})
    return DispatchLog(log.calls, sent.fillna({"dispatch_s": 0}))


def alarm_and_arrival(log):
    return without(log, "unit", "unit_type", "dispatch_s", "en_route_s", "clear_s", "travel_s")


def halves(log):
    middle = len(log.calls) // 2
    return log.subset(log.calls[:middle]), log.subset(log.calls[middle:])


def fitted(log, fleet=None, **settings):
    settings = ReplaySettings(**{"runs": 8} | settings)
    behaviour = fit_behaviour(log, STATIONS, GridRouter(), settings, fleet).behaviour
    return Department(behaviour, GridRouter(), SITES, settings, travel_min=4)


def evaluator_of(department, log):
    replay = Replay(department, CallSample(log, after_training=True))
    context = ScenarioContext(department, log.calls, None, NetworkSettings(), Path())
    return Evaluator(replay, context, SITES[:0])


def evaluated(evaluator, *changes):
    return evaluator.evaluate(Scenario("Test", changes))


def replayed(department, log, changes=(), training=None):
    """Today beside a scenario, which stands for the plan."""
    evaluator = evaluator_of(department, log)
    plan = evaluator.apply(Scenario("Plan", changes)).deployment
    deployments = {"today": department.today, "plan": plan}
    summary = summarise_replay(evaluator.replay, deployments)
    if training is None:
        return summary
    test = explain_test(summary.validation, summary.validation, evaluator.replay, training)
    return replace(summary, validation=test)
