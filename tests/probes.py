"""Replay a study under the assumptions of its other estimates, so that the two can be held close.

Each call is a week after the last and needs one engine. No unit is busy or out of service.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.geometry import coordinates
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.behaviour import CrewPeriod, Effects
from pipeline.replay.replay import CallSample, Replay
from pipeline.scenarios.scenario import Scenario
from pipeline.study.department import coverage_of, load_department
from pipeline.study.evaluator import load_evaluator
from pipeline.study.planning import questions_of


def in_proportion(weights, count):
    """The positions of an evenly spaced sample by weight, which has next to no sampling error."""
    return np.searchsorted(np.cumsum(weights) / np.sum(weights), (np.arange(count) + 0.5) / count)


def questions_in(files):
    return questions_of(files, load_department(files))


def _replay(files, calls, xy, runs, changes=(), **behaviour):
    count, log, department = len(calls), files.log, load_department(files)
    times = calls["time"].reset_index(drop=True)
    weeks = np.arange(count) - (times - times.min()).dt.days // 7
    calls = calls.reset_index(drop=True).assign(
        row=range(count), x=xy[:, 0], y=xy[:, 1], units=1, planned=True
    )
    calls["time"] = times + pd.to_timedelta(7 * weeks, "D")
    sent = log.sent[log.sent["unit_type"] == "ENGINE"].iloc[[0] * count].assign(row=range(count))
    department = replace(
        department,
        behaviour=department.behaviour.model_copy(update=behaviour),
        settings=department.settings.model_copy(update={"runs": runs}),
    )
    replay = Replay(department, CallSample(DispatchLog(calls, sent.reset_index(drop=True)), False))
    deployment = load_evaluator(files).apply(Scenario("Probe", changes)).deployment
    fleet = [unit.model_copy(update={"downtime": 0}) for unit in deployment.fleet]
    return replay, replace(deployment, fleet=fleet, closest_dispatch=True)


def free_share(files, count=3000):
    """The share on time today, with the calls at the cells' centres as the solver has them."""
    training = files.training_log.calls.query("planned")
    standards = load_department(files).standards_for(training, pd.Index(["ENGINE"]))
    criterion, questions, on_time = standards.criterion_of["first"], questions_in(files), 0
    for number, by_cell in questions.timed.items():
        calls = training[criterion == number].sample(count, replace=True, random_state=0)
        xy = coordinates(files.demand_cells)[in_proportion(by_cell, count)]
        replay, deployment = _replay(files, calls, xy, runs=1)
        runner, limit_s = replay.runner(deployment), standards.limits_s[number]
        seconds = np.concatenate([runner.run(run).trips.on_clock("dispatch") for run in range(20)])
        on_time += by_cell.sum() * (seconds[~np.isnan(seconds)] <= limit_s).mean()
    return on_time / questions.calls.sum()


def _all_week(crews, period):
    """The same crews, but with one part of the week's turnout at all times."""

    def steady(station):
        return station.model_copy(update={"turnout": [station.turnout[period]] * len(CrewPeriod)})

    by_station = {site_id: steady(station) for site_id, station in crews.by_station.items()}
    return crews.model_copy(update={"usual": steady(crews.usual), "by_station": by_station})


def first_engines(files, xy, changes=(), runs=150):
    """The first engine's trips to each place, for no call in particular.

    Returns the hours in each `CrewPeriod` of a week, and the seconds of turnout and of travel,
    shape (2, periods, runs, places).
    """
    department = load_department(files)
    behaviour, usual_time = department.behaviour, coverage_of(files, department)._usual_time
    calls = files.log.calls.iloc[[0] * len(xy)].assign(time=usual_time)
    plain = {"turnout_effects": Effects(), "travel_effects": Effects()}
    laws = {k: law.model_copy(update=plain) for k, law in behaviour.laws.items()}
    seconds = np.full((2, len(CrewPeriod), runs, len(xy)), np.nan)
    for period in CrewPeriod:
        crews = _all_week(behaviour.crews, period)
        replay, deployment = _replay(files, calls, xy, runs, changes, laws=laws, crews=crews)
        runner = replay.runner(deployment)
        for run in range(runs):
            trips = runner.run(run).trips
            travel_s = trips.on_clock("travel")
            seconds[:, period, run, trips.call] = trips.on_clock("dispatch") - travel_s, travel_s
    start, end = behaviour.crews.day_hours
    hours = [5 * (end - start), 2 * (end - start), 7 * (24 - end), 7 * start]
    return hours, seconds
