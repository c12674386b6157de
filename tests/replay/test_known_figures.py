"""The replay's figures against arithmetic and closed forms. known.py states the department."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

from pipeline.advice.estimate import Estimator
from pipeline.advice.lateness import LatenessCurve
from pipeline.replay.counts import Histogram
from pipeline.replay.coverage import UsualResponse
from pipeline.replay.replay import CallSample, Replay
from pipeline.replay.standards import Criterion, Emergencies
from pipeline.scenarios.evaluation import stations_of, summary_of
from pipeline.scenarios.summary import comparison_table
from tests.replay.cities import SITES, STATION_XY, evaluated, evaluator_of
from tests.replay.known import (
    ASH,
    CORNER,
    DAY_S,
    ENGINES,
    FAR,
    HOUR_S,
    LADDER,
    MIDDLE,
    MONDAY,
    hourly,
    known_calls,
    known_department,
    known_evaluator,
    known_summary,
    one_of,
    taking,
    travel_model,
)


def test_each_arrival_is_judged_by_its_own_limit():
    # The four engines arrive after 100, 300, 300 and 500 s; 200, 400, 400 and 600 s; and then 300,
    # 500, 500 and 700 s.
    evaluator = known_evaluator(*hourly(ASH, (500, 500), CORNER, units=4))
    today = known_summary(evaluator).replay.today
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
    evaluator = known_evaluator(*calls)
    report = known_summary(evaluator, {"turnout": {"by_s": 100}})
    today, plan = report.replay.today, report.replay.plan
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
    seconds = evaluator.replay.statistics(evaluator.department.today).seconds_at_once
    assert (seconds[:3] / evaluator.replay.runs).tolist() == pytest.approx(
        [2 * DAY_S - 5120 + 630, 5120 - 1260, 630]
    )
    assert today.two_or_more_calls == pytest.approx(630 / (2 * DAY_S), abs=1e-5)
    assert today.mean_calls_at_once == round(5120 / (2 * DAY_S), 3)


@pytest.mark.parametrize("queue", [True, False])
def test_a_call_waits_for_the_first_unit_to_be_free_or_is_never_reached(queue):
    # Ash is back at 1,030 s, and the fifth request is made at 130 s.
    evaluator = known_evaluator((0, ASH, 4), (100, ASH), settings={"queue": queue})
    today = known_summary(evaluator).replay.today
    assert (today.queued, today.never_sent) == ((0.2, 0) if queue else (0, 0.2))
    assert (today.first.on_time, today.first.mean_s) == (0.5, (100 + 1000) / 2 if queue else 100)
    assert evaluated(evaluator).responses["wait_s"].max() == 900 * queue


@pytest.mark.parametrize(("clock", "seconds"), [("travel", 40), ("dispatch", 100), ("call", 130)])
def test_each_clock_starts_at_its_own_moment(clock, seconds):
    evaluator = known_evaluator((0, ASH), settings={"clock": clock})
    report = known_summary(evaluator, {"processing": {"by_s": -45}}).replay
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
    # It reads its chances off a table, and is only used to rank fleets.
    assert estimator.share(department.today.fleet) == pytest.approx(chance.mean(), abs=0.005)
    calls = log.calls.assign(criterion=np.resize([0, 1], 400))
    curve = LatenessCurve.of(department.behaviour, department.standard, "Engine", calls)
    late = curve(route_s, {number: calls["criterion"] == number for number in (0, 1)})
    np.testing.assert_allclose(1 - late, chance, atol=0.003)


def test_a_small_gain_lies_between_no_change_of_turnout_and_the_first_step():
    evaluator = known_evaluator(*hourly(taking(321), taking(326), ASH, FAR))
    assert evaluated(evaluator, {"turnout": {"by_s": -2}}).turnout_equivalent_s == 7 / 2
    assert evaluated(evaluator).turnout_equivalent_s == 0


def test_a_scenarios_summary_and_its_stations():
    evaluator = known_evaluator(*hourly(MIDDLE, CORNER))
    result = evaluated(
        evaluator,
        {"open": {"site": 4, "units": ["engine", "E2"]}},
        {"move": {"station": "Ash", "to": 5}},
    )
    summary = summary_of(result)
    assert (summary.today_mean_s, summary.mean_s, summary.calls) == (300, 110, 2)
    degrees = SITES[4:].to_crs(4326).get_coordinates().to_numpy()
    built = sorted([site.longitude, site.latitude] for site in summary.new_sites)
    np.testing.assert_allclose(built, degrees[::-1], atol=1e-7)
    assert comparison_table([summary]).loc[0, ["on_time", "mean_s"]].tolist() == [1, 110]
    stations = stations_of(result).set_index("place")
    assert sorted(stations["change"][:3]) == ["lose", "move", "open"]
    assert stations["loses"].dropna().to_dict() == {"Birch": "E2 leaves Birch"}
    assert stations["units"].to_dict() == {
        "Corner": 1,
        "Middle": 2,
        "Birch": 0,
        "Cedar": 1,
        "Damson": 1,
    }


def test_a_city_with_no_stations_has_no_today():
    department = replace(known_department(fleet=[]), sites_by_id=SITES.assign(existing=False))
    evaluator = evaluator_of(department, known_calls(*hourly(MIDDLE, CORNER)))
    result = evaluated(evaluator, {"open": {"site": 4}})
    assert (result.on_time, result.calls_a_year) == (0.5, 2 * 365.25)
    assert {result.today, result.change, result.recorded, result.calls_gained_a_year} == {None}
    assert result.by_hour["today"].isna().all()


def test_calls_that_would_get_no_engine_are_late_and_today_does_not_move():
    log = known_calls(*hourly(ASH, FAR, FAR, ASH, ASH), call_type=["Fire", "Fire", *["Alarm"] * 3])
    evaluator = evaluator_of(known_department(), log)
    result = evaluated(
        evaluator, {"response": {"call_type": ["Alarm"], "replace": "engine", "with": None}}
    )
    assert (result.today, result.on_time, result.calls_a_year) == (0.6, 0.2, 5 * 365.25)
    assert result.by_hour["change"].tolist() == [0, 0, 0, -1, -1]
    assert result.by_standard.iloc[0][["today", "after"]].tolist() == [0.6, 0.2]
    assert [note[:20] for note in result.notes] == ["3 of the 5 calls tha", "Only 5 calls are tim"]
    seen = Replay(evaluator.department, CallSample(log, after_training=False))
    assert "flatters" in evaluated(replace(evaluator, replay=seen)).notes[-1]


def test_a_wait_and_a_slow_trip_are_causes_of_their_own():
    # The one engine is busy until 1,030 s, so the second call waits 500 s for a trip of 40 s.
    evaluator = known_evaluator((0, ASH), (500, ASH), fleet=ENGINES[:1])
    today = known_summary(evaluator).replay.today
    assert {k: v for k, v in today.late if v} == {"busy_unit": 0.5}
    assert today.mean_calls_at_once == round((1030 + 1530) / DAY_S, 3)
    doubled = travel_model(scatter=0).model_copy(update={"scatter": [np.log(2)] * 500})
    evaluator = known_evaluator(*hourly(taking(260), taking(700)), model=doubled)
    late = known_summary(evaluator).replay.today.late
    assert {k: v for k, v in late if v} == {"slow_trip": 1}


@pytest.mark.parametrize(("clock", "seconds"), [("travel", 240), ("dispatch", 300), ("call", 330)])
def test_a_force_is_timed_from_its_first_unit_to_the_one_that_completes_it(clock, seconds):
    evaluator = known_evaluator((0, ASH, 4), settings={"clock": clock, "force_people": 12})
    force = known_summary(evaluator).replay.today.force
    assert (force.calls, force.mean_s) == (1, seconds)


def test_a_long_route_is_blamed_before_a_smaller_overrun():
    # The usual trip is 640 s, which is 400 s over its limit. The trip itself takes 320 s more.
    slower = travel_model().model_copy(update={"scatter": [np.log(1.5)] * 500})
    evaluator = known_evaluator((0, taking(700)), model=slower)
    assert known_summary(evaluator).replay.today.late.distance == 1
    for clock, cause in (("call", "processing"), ("dispatch", "distance")):
        settings = {"clock": clock}
        evaluator = known_evaluator((0, taking(330)), processing=one_of(100), settings=settings)
        assert dict(known_summary(evaluator).replay.today.late)[cause] == 1


def test_a_change_that_no_call_shows_allows_for_four_that_it_might_have():
    """Each of 400 calls may move the share by a half, the mean by 60 s and the median by 140 s."""
    places = map(taking, np.random.default_rng(0).permutation(np.linspace(110, 390, 400)))
    report = known_summary(known_evaluator(*hourly(*places)), {"open": {"site": 4}}).replay
    margins = [report.difference[f"first_{key}"].high for key in ("on_time", "mean_s", "median_s")]
    assert margins == pytest.approx(2 * np.sqrt(4) * np.array([0.5, 60, 140]) / 400, rel=0.03)
    assert report.difference["force_on_time"].change is None


def test_a_call_at_the_limit_is_on_time_and_a_percentile_lies_within_its_bin():
    seconds = np.repeat([101.0, 320, 321, np.inf], [8, 1, 1, 10])
    histogram = Histogram.of(seconds, np.zeros(20, int), 1, limit_s=320)
    assert list(dict(histogram.response(runs=2)).values()) == [10, 0.45, 322, None, 144.9]
    assert histogram.percentiles(np.array([0.1]), 0).tolist() == [100.5]


def test_a_standards_own_turnout_allowance_decides_the_cause():
    def cause(**own):
        limit = Criterion(
            name="All", measure="first", unit_types=["Engine"], within_s=320, share=0.9, **own
        )
        late = known_summary(known_evaluator((0, taking(330)), criteria=[limit])).replay.today.late
        return [name for name, share in late if share]

    assert (cause(), cause(turnout_s=30)) == (["distance"], ["turnout"])


def test_a_call_is_routine_by_its_priority_or_its_type():
    calls = pd.DataFrame({"priority": ["1", "3", "1"], "call_type": ["Fire", "Fire", "Lockout"]})
    rule = Emergencies(routine_priorities=["3"], routine_call_types=["Lockout"])
    assert rule.among(calls).tolist() == [True, False, False]


def test_a_ladder_can_change_the_force_and_cannot_change_the_first_engine():
    evaluator = known_evaluator(*hourly(*[CORNER] * 100, units=4), fleet=[*ENGINES, LADDER])
    change = known_summary(evaluator, {"remove_unit": "L1"}).replay.difference
    assert change["first_mean_s"].high == change["second_mean_s"].high == 0
    assert change["force_mean_s"].high > change["force_mean_s"].change == 0
