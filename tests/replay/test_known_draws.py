"""What the replay draws at random, against the distributions that the department states."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from pipeline.advice.lateness import LatenessCurve
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.behaviour import (
    AreaEffects,
    Crews,
    Effects,
    Ranking,
    ResponsePackage,
    StationCrews,
    TravelCurve,
)
from pipeline.replay.simulation import draw_needs, fit_packages, needs_of
from pipeline.replay.standards import Criterion
from tests.replay.cities import evaluated, evaluator_of
from tests.replay.known import (
    ASH,
    BIRCH,
    CORNER,
    DAY_S,
    ENGINES,
    HOUR_S,
    LADDER,
    hourly,
    known_calls,
    known_department,
    known_evaluator,
    one_of,
    taking,
    travel_model,
)

# Every part is stretched by 1.2. A fire adds 20 s to the turnout, and half to the drive.
SLOWED = {
    "stretch": [0, 0, np.log(1.2)],
    "turnout_effects": Effects(call_type={"Fire": 20}),
    "travel_effects": Effects(call_type={"Fire": np.log(1.5)}),
}


def first_run(evaluator, *changes):
    run = evaluator.replay.runner(evaluated(evaluator, *changes)._applied.deployment).run(0)
    return run.draws, run.sent, run.trips


def test_each_fitted_effect_enters_the_trip_once():
    areas = AreaEffects(side_m=1500, columns=[0], rows=[0], effects=[np.log(2)])
    evaluator = known_evaluator(
        (0, ASH, 2),
        (3 * HOUR_S, BIRCH),
        model=travel_model(areas=areas, **SLOWED),
        later_pace=1.25,
        on_scene_by_area={"Engine": {0: 2.0, 1: 0.5}},
    )
    _, sent, trips = first_run(evaluator)
    assert trips.turnout_s == pytest.approx([96] * 3)
    assert trips.travel_s == pytest.approx(1.2 * 1.5 * np.array([40 * 2, 240 * 2 * 1.25, 40]))
    assert sent.busy_s - trips.turnout_s - trips.travel_s == pytest.approx([1800, 1800, 450])


@pytest.mark.parametrize("together", [0, 0.6])
def test_the_units_of_a_call_are_slow_together(together):
    calls = hourly(*[ASH] * 2000, units=2)
    evaluator = known_evaluator(*calls, model=travel_model(scatter=0.3), together=together)
    scatter = first_run(evaluator)[0].requests.scatter.reshape(-1, 2)
    assert scatter.std() == pytest.approx(0.3, abs=0.012)
    assert np.corrcoef(scatter.T)[0, 1] == pytest.approx(together, abs=0.06)


def test_a_call_that_is_called_off_keeps_its_unit_briefly_and_is_not_timed():
    evaluator = known_evaluator(*hourly(*[CORNER] * 2000), called_off=one_of(0.3))
    _, sent, trips = first_run(evaluator)
    assert np.isnan(trips.travel_s).mean() == pytest.approx(0.3, abs=0.03)
    assert set(sent.busy_s[np.isnan(trips.travel_s)]) == {100}


@pytest.mark.parametrize("factor", [0.4, 2.3])
def test_copied_calls_keep_their_hour_and_fall_on_other_days(factor):
    evaluator = known_evaluator(*hourly(*[ASH] * 2400))
    draws, _, trips = first_run(evaluator, {"calls": {"factor": factor}})
    assert len(trips.call) / 2400 == pytest.approx(factor, abs=0.03)
    assert set(trips.dispatch_s) == {30}
    days, rest_s = np.divmod(draws.call_time_s[trips.call] - trips.call % 2400 * HOUR_S, DAY_S)
    assert not rest_s.any()
    assert ((days != 0) == (trips.call >= 2400)).all()
    assert np.nanmax(draws.call_time_s) < 100 * DAY_S


def test_a_call_needs_what_it_was_sent_or_else_what_its_kind_was():
    log = known_calls((0, ASH, 3), (HOUR_S, ASH))
    sent = log.sent.assign(
        call=log.sent["row"] - 1, unit_type=["Medic", "Engine", "Medic", "Engine"]
    )
    needs = needs_of(
        DispatchLog(log.calls.assign(units=[2, 3]), sent), known_department().behaviour
    )
    assert needs["type"].tolist() == ["Engine", "Medic", *["Engine"] * 3]
    assert needs["position"].tolist() == ["first", "first", "first", "later", "later"]
    stated = ("Fire", ["Engine"], 2), ("Fire", ["Engine", "Ladder"], 6), ("Fall", ["Medic"], 8)
    packages = [ResponsePackage(call_type=k, types=types, count=n) for k, types, n in stated]
    calls = known_calls(*hourly(*[ASH] * 4000), call_type=["Fire", "Flood"] * 2000).calls
    drawn = draw_needs(calls, packages, seed=0)
    a_call = pd.crosstab(drawn["call_type"], drawn["type"]) / 2000
    np.testing.assert_allclose(a_call, [[1, 0.75, 0], [0.5, 0.375, 0.5]], atol=0.03)


@pytest.mark.parametrize(("clock", "before_s"), [("travel", 0), ("dispatch", 96), ("call", 126)])
def test_the_solvers_chance_of_being_late_has_the_replays_effects(clock, before_s):
    curve = TravelCurve(fixed_s=40, root=0, slope=1, longest_s=1e4, usual_s=200, calming=0.5)
    limit = Criterion(name="All", measure="first", unit_types=["Engine"], within_s=500, share=0.9)
    model = travel_model(scatter=0.3, curve=curve, **SLOWED)
    department = known_department(model, {"clock": clock, "runs": 40}, [limit])
    route_s = np.arange(60, 360, 3.0)
    spread = 0.3 * np.sqrt(200 / (40 + route_s))
    on_time = norm.cdf(np.log((500 - before_s) / (1.2 * 1.5 * (40 + route_s))) / spread)
    log = known_calls(*hourly(*map(taking, 100 + route_s)))
    assert evaluated(evaluator_of(department, log)).on_time == pytest.approx(
        on_time.mean(), abs=0.015
    )
    calls = log.calls.assign(criterion=0)
    lateness = LatenessCurve.of(department.behaviour, department.standard, "Engine", calls)
    np.testing.assert_allclose(lateness(route_s, {0: np.ones(100)}), 1 - on_time, atol=0.004)
    twice_as_slow, twice_as_long = lateness(np.r_[100.0, 240], {0: 1}, np.r_[2.0, 1])
    assert 0 < twice_as_slow == pytest.approx(twice_as_long)


def test_each_standards_curve_is_drawn_from_its_own_calls():
    limit = {"measure": "first", "unit_types": ["Engine"], "within_s": 300, "share": 0.9}
    criteria = [Criterion(name=name, call_types=[name], **limit) for name in ("Fall", "Fire")]
    model = travel_model(turnout_effects=Effects(call_type={"Fire": 100}))
    department = known_department(model, criteria=criteria)
    calls = known_calls(*hourly(ASH, ASH), call_type=["Fall", "Fire"]).calls.assign(
        criterion=[0, 1]
    )
    lateness = LatenessCurve.of(department.behaviour, department.standard, "Engine", calls)
    late = [lateness(np.array([150.0]), {number: 1})[0] for number in (0, 1)]
    assert late == pytest.approx([0, 1])


def test_processing_and_the_later_types_dispatch_follow_their_distributions():
    fleet = [*ENGINES, LADDER]
    log = known_calls(*hourly(*[ASH] * 2000, units=3))
    log = DispatchLog(log.calls, log.sent.assign(unit_type=["Engine", "Engine", "Ladder"] * 2000))
    department = known_department(
        fleet=fleet, processing=one_of(10, 10, 10, 50), later_dispatch=one_of(5, 105)
    )
    draws, _, trips = first_run(evaluator_of(department, log))
    first, second, ladder = trips.dispatch_s[np.argsort(draws.need)].reshape(-1, 3).T
    assert (first == second).all()  # the units of one type are sent together
    earliest = pd.Series(np.minimum(first, ladder)).value_counts(normalize=True)
    assert earliest.to_dict() == pytest.approx({10: 0.75, 50: 0.25}, abs=0.03)
    later = pd.Series(ladder - first).value_counts(normalize=True)
    assert later.to_dict() == pytest.approx({0: 0.5, 100: 0.25, -100: 0.25}, abs=0.03)


def test_the_closest_unit_goes_whatever_the_run_order_and_its_noise():
    fleet = [ENGINES[0].model_copy(update={"bias_s": 5}), *ENGINES[1:]]
    evaluator = known_evaluator(
        *hourly(*[(1975, 0)] * 500), fleet=fleet, ranking=Ranking(noise_s=10)
    )
    assert (first_run(evaluator)[1].unit == 0).mean() == pytest.approx(0.5, abs=0.06)
    assert not first_run(evaluator, {"dispatch": "closest"})[1].unit.any()


def test_a_station_fails_to_answer_as_often_as_it_is_fitted_to():
    crews = Crews(usual=StationCrews(no_answer=[0.3] * 4))
    sent = first_run(known_evaluator(*hourly(*[ASH] * 2000), crews=crews))[1]
    assert (sent.unit == 0).mean() == pytest.approx(0.7, abs=0.03)


def test_each_set_of_units_is_counted_by_kind_of_call():
    trips = pd.DataFrame({"call": [0, 1, 1, 2], "type": ["Engine", "Engine", "Ladder", "Engine"]})
    packages = fit_packages(trips.assign(call_type="Fire"))
    assert [(p.types, p.count) for p in packages] == [(["Engine"], 2), (["Engine", "Ladder"], 1)]
    calls = known_calls((0, ASH)).calls
    assert draw_needs(calls, packages[:1], seed=0)["position"].tolist() == ["alone"]
