"""The check against the records, and the count of aid, where the answer is known beforehand."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import binomtest

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.network.runs import recorded_times
from pipeline.replay.behaviour import Era, MissingHome, OtherStation
from pipeline.replay.calls import count_under_way, recorded_response
from pipeline.replay.fleet import Unit
from pipeline.replay.standards import TimedArrivals
from pipeline.replay.summary import aid_table, aid_totals
from tests.replay.cities import evaluator_of, replayed
from tests.replay.known import (
    ASH,
    BIRCH,
    ENGINES,
    HOUR_S,
    MIDDLE,
    hourly,
    known_calls,
    known_department,
    known_evaluator,
    known_summary,
    taking,
)

RANK = (np.arange(400) + 0.5) / 400
REPLAYED_S = 110 + 280 * RANK  # three in four are within the limit of 320 s


def checked(recorded_s, replayed_s=REPLAYED_S, **department):
    evaluator = known_evaluator(
        *hourly(*map(taking, replayed_s)), recorded_s=recorded_s, **department
    )
    return known_summary(evaluator).validation


@pytest.mark.parametrize(
    ("more", "verdict"),
    [
        (-25, "disagrees"),
        (-19, "within chance"),
        (11, "agrees"),
        (13, "within chance"),
        (25, "disagrees"),
    ],
)
def test_a_share_disagrees_beyond_three_points_where_a_binomial_test_does(more, verdict):
    recorded_s, on_time = REPLAYED_S.copy(), 300 + more
    recorded_s[min(on_time, 300) : max(on_time, 300)] = 319 if more > 0 else 321
    first = checked(recorded_s).first
    assert (first.recorded.on_time, first.replayed.on_time) == (on_time / 400, 0.75)
    assert first.verdict == verdict
    assert (3 * binomtest(on_time, 400, 0.75).pvalue < 0.05) == (verdict == "disagrees")


@pytest.mark.parametrize(
    ("share", "by_s", "verdict"),
    [
        (0.5, 8, "agrees"),
        (0.5, 14, "within chance"),
        (0.5, -14, "within chance"),
        (0.5, 20, "disagrees"),
        (0.5, -20, "disagrees"),
        (0.9, 22, "agrees"),
        (0.9, 27, "disagrees"),
    ],
)
def test_a_percentile_disagrees_if_it_is_both_far_off_and_beyond_chance(share, by_s, verdict):
    """The median of 400 such calls has a standard error of 7 s, and chance allows 2.4 of those."""
    before_s = 110 + 280 * share
    moved = np.abs(REPLAYED_S - before_s - by_s / 2) <= abs(by_s) / 2 + 1
    first = checked(np.where(moved, before_s + by_s, REPLAYED_S)).first
    figure = "median_s" if share == 0.5 else "p90_s"
    assert getattr(first.recorded, figure) == pytest.approx(before_s + by_s, abs=0.1)
    assert getattr(first.replayed, figure) == pytest.approx(before_s, abs=0.5)
    assert first.verdict == verdict


def test_the_furthest_calls_or_a_missing_station_can_fail_the_whole_check():
    def slower(by_s):
        found = checked(REPLAYED_S + by_s * (RANK > 0.92))
        return found.first.verdict, found.by_distance[-1].verdict, found.verdict

    assert slower(20) == ("agrees", "agrees", "agrees")  # a band may be 25 s off
    assert slower(40) == ("agrees", "disagrees", "disagrees")
    assert checked(REPLAYED_S, missing_homes=MissingHome(share=0.02)).verdict == "disagrees"


def test_ten_recorded_calls_are_needed_and_a_failure_shows_the_training_calls():
    assert checked(np.nan, REPLAYED_S[:12]).verdict == "not checked"
    assert checked([500] * 9 + [np.nan] * 3, REPLAYED_S[:12]).verdict == "not checked"
    training = known_calls(*hourly(ASH, ASH), recorded_s=[100, 400])
    for recorded_s, expected in ((500, (2, 0.5, 250)), (100, None)):
        evaluator = known_evaluator(*hourly(*[ASH] * 10), recorded_s=recorded_s)
        earlier = known_summary(evaluator, training=training).validation.recorded_in_training
        assert (earlier and (earlier.calls, earlier.on_time, earlier.mean_s)) == expected


def test_each_group_holds_its_own_calls():
    places = [ASH] * 10 + [(3000, 500)] * 5 + [(3000, 0)] * 3 + [(1900, 1900)] * 2
    log = known_calls(*hourly(*places), recorded_s=200 + np.arange(20))
    log = DispatchLog(log.calls, log.sent.assign(unit="E1"))
    found = replayed(known_department(), log, [{"open": {"site": 4}}]).validation

    def groups(*checks):
        return [(c.name, c.recorded.calls, c.recorded.mean_s, c.replayed.mean_s) for c in checks]

    assert groups(*found.by_station) == [("Ash", 12, 206.8, 130), ("Birch", 8, 213.5, 168.75)]
    assert groups(found.by_hour[10]) == [("10:00", 1, 210, 150)]
    assert groups(*found.by_distance) == [
        ("Nearest half, 0.0 to 0.2 km", 10, 204.5, 100),
        ("Next quarter, 0.2 to 0.6 km", 5, 212, 150),
        ("Next 15%, 0.6 to 1.0 km", 3, 216, 200),
        ("Furthest tenth, 1.0 to 1.3 km", 2, 218.5, 280),
    ]
    assert groups(found.where_plan_builds) == [("Near the plan's new sites", 2, 218.5, 280)]
    assert found.runs_error == (8 + 8) / 20  # the records give E1 the eight runs of E2


def test_the_first_of_each_type_is_checked():
    fleet = [*ENGINES, Unit(name="L2", type="Ladder", crew=4, site_id=1)]
    log = known_calls(*hourly(ASH, BIRCH, units=3), recorded_s=[110, 330, 310, 130, 350, 120])
    sent = log.sent.assign(unit_type=["Engine", "Engine", "Ladder"] * 2)
    found = replayed(known_department(fleet=fleet), DispatchLog(log.calls, sent)).validation
    means = [(c.name, c.recorded.mean_s, c.replayed.mean_s) for c in found.by_unit_type]
    assert means == [("Engine", 120, 100), ("Ladder", 215, 200)]
    assert (found.second.recorded.mean_s, found.second.replayed.mean_s) == (340, 300)


@pytest.mark.parametrize(("clock", "mean_s"), [("dispatch", 100), ("call", 130 + 900 / 2)])
def test_a_wait_for_a_free_unit_comes_before_the_recorded_dispatch(clock, mean_s):
    evaluator = known_evaluator((0, ASH, 4), (100, ASH), recorded_s=100, settings={"clock": clock})
    assert known_summary(evaluator).validation.first.replayed.mean_s == mean_s


def test_calls_are_checked_against_the_stations_of_their_day():
    before_ash = Era(until="2024-03-05", site_ids=[1, 2, 3], fleet=ENGINES[1:])
    found = checked(300, [100] * 30, eras=[before_ash])
    assert (found.stations_as_on, found.first.recorded.calls) == ("2024-03-04", 24)
    assert (found.first.replayed.mean_s, found.verdict) == (300, "agrees")


def test_what_a_record_gives_of_a_run():
    nan = np.nan
    rows = [  # dispatch, arrival, travel and clear; then the turnout, travel and busy time
        (30, 330, 200, 930, 100, 200, 900),
        (30, 330, nan, 30, 80, 220, nan),
        (0, 100, 150, 90_000, 50, 50, nan),
        (30, 30, nan, nan, nan, nan, nan),
        (nan, nan, 200, nan, 80, 200, nan),
        (30, nan, 0, nan, nan, nan, nan),
        (-5, 330, nan, nan, nan, nan, nan),
    ]
    sent = pd.DataFrame(
        np.array(rows)[:, :4], columns=["dispatch_s", "arrival_s", "travel_s", "clear_s"]
    )
    times = recorded_times(sent.assign(called_off=False), turnout_s=80)
    np.testing.assert_array_equal(times[["turnout_s", "travel_s", "busy_s"]], np.array(rows)[:, 4:])
    np.testing.assert_array_equal(times["dispatch_s"], [30, 30, 0, 30, 0, 30, nan])
    assert times["turnout_recorded"].tolist() == [True] + [False] * 6
    assert count_under_way(np.array([[0, 10], [5, 20]]), np.array([0, 6, 10, 20])).tolist() == [
        0,
        2,
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("seconds", "figures"),
    [
        ([], [0, None, None, None, None]),
        ([100, 200, 400], [3, 0.66667, 200, 360, 233.3]),
        ([100, 200, np.inf], [3, 0.66667, 200, None, 150]),
        ([np.inf], [1, 0, None, None, None]),
    ],
)
def test_a_force_that_fell_short_is_late_and_has_no_time(seconds, figures):
    number = np.arange(len(seconds))
    arrivals = TimedArrivals(trip=number, seconds=np.array(seconds), criterion=number, limit_s=320)
    assert list(dict(recorded_response(arrivals)).values()) == figures


@pytest.mark.parametrize(("east_m", "given"), [(None, 1), (4000, 2), (7000, 1)])
def test_aid_is_counted_by_whose_area_a_call_is_in(east_m, given):
    """Elm's one engine stands at x = 6,000, so its area begins at 4,500 or else at the boundary."""
    elm = OtherStation(site_id=-2, name="Elm", id="9", agency="Elm", x=6000, y=1000)
    engine = Unit(name="E9", type="Engine", crew=4, site_id=-2, agency="Elm")
    department = known_department(neighbours=[engine], other_stations=[elm])
    places = [((5000, 1000), 2), ((4200, 1000), 1), ((3900, 1000), 2), (MIDDLE, 1)]
    log = known_calls(*((n * HOUR_S, *place) for n, place in enumerate(places)))
    log = DispatchLog(log.calls, log.sent.assign(unit=["E9", "E2", "E2", "E9", "E9", "E9"]))
    boundary = east_m and shapely.box(0, 0, east_m, 4000)
    table = aid_table(evaluator_of(department, log).replay, {"today": department.today}, boundary)
    a_day = {
        name: [aid.given / 365.25, aid.received / 365.25] for name, aid in aid_totals(table).items()
    }
    assert a_day == {
        "recorded": pytest.approx([given, 3], abs=1e-3),
        "today": pytest.approx([given, 1], abs=1e-3),
    }
    assert set(table["agency"]) == {"Elm"}


def test_a_gap_in_one_of_many_groups_must_be_larger_to_disagree():
    """Only 8 on time in 20, where 15 are expected, has a chance of 1 in 1,000."""
    replayed_s = np.resize([300, 300, 300, 340], 24 * 20).reshape(24, 20).T.ravel()
    recorded_s = replayed_s.astype(float)
    recorded_s[::24] = [319] * 8 + [321] * 12
    found = checked(recorded_s, replayed_s)
    assert found.by_hour[0].verdict == "within chance"
    assert checked(recorded_s[::24], replayed_s[::24]).verdict == "disagrees"


def test_only_planned_calls_and_the_standards_own_units_are_checked():
    fleet = [*ENGINES, Unit(name="L2", type="Ladder", crew=4, site_id=1)]
    log = known_calls(*hourly(ASH, ASH, ASH, BIRCH), recorded_s=[100, np.nan, 300, 100])
    sent = log.sent.assign(unit=["E1", "E1", "E2", "L2"], unit_type=[*["Engine"] * 3, "Ladder"])
    log = DispatchLog(log.calls.assign(planned=[True, True, False, True]), sent)
    found = replayed(known_department(fleet=fleet), log).validation
    assert (found.first.recorded.calls, found.first.replayed.calls) == (1, 1)
    assert (found.runs_error, found.where_plan_builds) == (round(2 / 3, 5), None)
