"""The replay's figures against arithmetic and closed forms. known.py states the department."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

from pipeline.advice.lateness import LatenessCurve
from pipeline.advice.search.estimate import Estimator
from pipeline.coverage.usual_response import UsualResponse
from pipeline.replay.standards.standard import Criterion
from pipeline.replay.summary import summarise_replay
from pipeline.scenarios.scenario import Scenario
from tests.replay.cities import STATION_XY, evaluated, evaluator_of
from tests.replay.known import (
    ASH,
    DAY_S,
    HOUR_S,
    MIDDLE,
    MONDAY,
    hourly,
    known_calls,
    known_department,
    known_evaluator,
    travel_model,
)

CORNER, FAR = (0, 0), (-1000, -1000)  # 300 s and 500 s from the dispatch of Ash's engine


def summary_of(evaluator, *changes):
    plan = evaluator.apply(Scenario("Plan", changes)).deployment
    return summarise_replay(evaluator.replay, {"today": evaluator.department.today, "plan": plan})


def test_each_arrival_is_judged_by_its_own_limit():
    # The four engines arrive after 100, 300, 300 and 500 s; 200, 400, 400 and 600 s; and then 300,
    # 500, 500 and 700 s.
    evaluator = known_evaluator(*hourly(ASH, (500, 500), CORNER, units=4))
    today = summary_of(evaluator).summary.replay.today
    arrivals = today.first, today.second, today.force
    assert [arrival.mean_s for arrival in arrivals] == [200, 400, 600]
    assert [arrival.on_time for arrival in arrivals] == pytest.approx([1, 2 / 3, 1 / 3], abs=1e-5)
    assert [arrival.median_s for arrival in arrivals] == pytest.approx([200, 400, 600], abs=1)
    table = evaluated(evaluator, {"turnout": {"by_s": -50}}).by_standard
    assert table["today"].tolist() == pytest.approx([1, 2 / 3, 1 / 3])
    assert table["after"].tolist() == pytest.approx([1, 2 / 3, 2 / 3])


@pytest.mark.parametrize(
    ("hours", "days", "answered"),
    [
        ("22:00-06:00", None, [0, 1, 2, 3, 4, 5, 22, 23]),
        ("06:00-22:00", None, range(6, 22)),
        ("22:00-06:00", "mon", [22, 23]),
        ("22:00-06:00", "sun", range(6)),
    ],
)
def test_a_unit_answers_in_the_hours_of_its_shift(hours, days, answered):
    evaluator = known_evaluator(*hourly(*[ASH] * 24))
    shift = {"unit": "E1", "hours": hours} | ({"days": days} if days else {})
    result = evaluated(evaluator, {"set_unit": shift})
    own = result.responses.query("run == 0 and unit == 'E1'")
    assert (own["row"] - 1).tolist() == list(answered)
    if not days:  # each call keeps it for 1,000 s of its hour
        assert result.units.set_index("unit")["utilisation"]["E1"] == pytest.approx(1000 / HOUR_S)


@pytest.mark.parametrize("downtime", [0, 0.2])
def test_a_new_unit_is_out_of_service_as_often_as_the_usual_one(downtime):
    calls = [(3 * HOUR_S * number, MIDDLE) for number in range(4000)]
    evaluator = known_evaluator(*calls, usual_downtime=downtime)
    sent = evaluated(evaluator, {"open": {"site": 4}}).responses
    assert (sent["site_id"] != 4).mean() == pytest.approx(downtime, abs=0.015)  # 3.3 errors


def test_the_workload_and_the_causes_of_lateness():
    # Ash takes the first call until 1,230 s. So the second goes to Birch, which takes 500 s and is
    # late. Ash is free again for the third, which is too far to reach in time.
    calls = (0, CORNER), (600, CORNER), (2 * HOUR_S, FAR), (DAY_S + HOUR_S, ASH)
    report = summary_of(known_evaluator(*calls), {"turnout": {"by_s": 100}})
    today, plan = report.summary.replay.today, report.summary.replay.plan
    assert (today.first.on_time, today.first.mean_s, today.first_due_busy) == (0.5, 350, 0.25)
    assert {k: v for k, v in today.late if v} == {"busy_unit": 0.25, "distance": 0.25}
    assert {k: v for k, v in plan.late if v} == {
        "busy_unit": 0.25,
        "distance": 0.25,
        "turnout": 0.25,
    }
    assert (today.queued, today.never_sent, today.units) == (0, 0, 4)
    units = report.tables["units"].query("layout == 'today'")
    assert units["runs"].tolist() == [3, 1, 0, 0]
    busy_s = np.array([1200 + 1400 + 1000, 1400, 0, 0])
    assert units["utilisation"].tolist() == pytest.approx(busy_s / (2 * DAY_S))
    assert today.mean_utilisation == pytest.approx(busy_s.mean() / (2 * DAY_S), abs=1e-5)
    assert today.highest_utilisation == pytest.approx(3600 / (2 * DAY_S), abs=1e-5)
    # With their processing the calls last 5,120 s, and two overlap from 600 s to 1,230 s.
    seconds = report.tables["calls_at_once"]["today"] * 2 * DAY_S
    assert seconds.tolist() == pytest.approx([2 * DAY_S - 5120 + 630, 5120 - 1260, 630])
    assert today.two_or_more_calls == pytest.approx(630 / (2 * DAY_S), abs=1e-5)
    assert today.mean_calls_at_once == round(5120 / (2 * DAY_S), 3)


@pytest.mark.parametrize("queue", [True, False])
def test_a_call_waits_for_the_first_unit_to_be_free_or_is_never_reached(queue):
    # Ash is back at 1,030 s, and the fifth request is made at 130 s.
    evaluator = known_evaluator((0, ASH, 4), (100, ASH), settings={"queue": queue})
    today = summary_of(evaluator).summary.replay.today
    assert (today.queued, today.never_sent) == ((0.2, 0) if queue else (0, 0.2))
    assert (today.first.on_time, today.first.mean_s) == (0.5, (100 + 1000) / 2 if queue else 100)
    assert evaluated(evaluator).responses["wait_s"].max() == 900 * queue


@pytest.mark.parametrize(("clock", "seconds"), [("travel", 40), ("dispatch", 100), ("call", 130)])
def test_each_clock_starts_at_its_own_moment(clock, seconds):
    evaluator = known_evaluator((0, ASH), settings={"clock": clock})
    report = summary_of(evaluator, {"processing": {"by_s": -45}}).summary.replay
    assert report.today.first.mean_s == seconds
    assert report.plan.first.mean_s == seconds - 30 * (clock == "call")  # and never below zero
    usual = UsualResponse(evaluator.department, np.array([ASH, CORNER], float), MONDAY)
    assert usual.first_s(evaluator.department.today, None).tolist() == [seconds, seconds + 200]


def test_a_scenarios_gain_by_year_by_area_by_hour_and_as_turnout():
    # These take 330, 330, 345 and 100 s, and the records have 300, 400, 400 and 100 s.
    places = (-300, 0), (-300, 0), (4450, 4000), ASH
    evaluator = known_evaluator(*hourly(*places), recorded_s=[300, 400, 400, 100])
    result = evaluated(evaluator, {"turnout": {"by_s": -15}})
    assert (result.today, result.on_time, result.change, result.recorded) == (0.25, 0.75, 0.5, 0.5)
    assert (result.calls_a_year, result.calls_gained_a_year) == (4 * 365.25, 2 * 365.25)
    assert result.turnout_equivalent_s == 15
    assert result.by_hour["change"].tolist() == [1, 1, 0, 0]
    columns = ["calls", "recorded", "today", "after", "recorded_calls", "calls_a_year"]
    areas = result.by_district.set_index("district")
    assert areas.index.tolist() == ["Damson", "Ash"]
    assert areas.loc["Ash", columns].tolist() == pytest.approx([3, 2 / 3, 1 / 3, 1, 3, 3 * 365.25])
    assert areas["mean_change_s"].tolist() == [-15, -15]
    assert summary_of(evaluator).summary.replay.today.on_time_with_quicker_turnout == 1


def test_the_replay_the_search_and_the_solver_give_the_log_normal_chance():
    """A trip is on time if its factor is under the seconds left after turnout, over its median."""
    random, limits_s = np.random.default_rng(0), {"Medical": 220, "Fire": 320}
    xy, call_type = random.uniform(0, 4000, (400, 2)), np.resize(list(limits_s), 400)
    criteria = [
        Criterion(
            name=name,
            measure="first",
            call_types=[name],
            unit_types=["Engine"],
            within_s=limit_s,
            share=0.9,
        )
        for name, limit_s in limits_s.items()
    ]
    department = known_department(travel_model(scatter=0.3), {"runs": 200}, criteria)
    log = known_calls(*hourly(*xy), call_type=call_type)
    route_s = cdist(xy, STATION_XY, "cityblock").min(axis=1) / 10
    spare_s = pd.Series(call_type).map(limits_s).to_numpy() - 60
    chance = norm.cdf(np.log(spare_s / (40 + route_s)) / 0.3)

    evaluator = evaluator_of(department, log)
    assert evaluated(evaluator).on_time == pytest.approx(chance.mean(), abs=0.003)  # 3 errors
    estimator = Estimator(evaluator.replay, department.today, (), 1000)
    np.testing.assert_allclose(estimator.chances(department.today.fleet), chance, atol=0.01)
    assert estimator.share(department.today.fleet) == pytest.approx(chance.mean(), abs=0.002)
    calls = log.calls.assign(criterion=np.resize([0, 1], 400))
    curve = LatenessCurve.of(department.behaviour, department.standard, "Engine", calls)
    late = curve(route_s, {number: calls["criterion"] == number for number in (0, 1)})
    np.testing.assert_allclose(1 - late, chance, atol=0.003)
