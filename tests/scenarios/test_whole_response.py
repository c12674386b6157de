"""The four measures, the worst district, the verdict and the likely range, worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay.counts import count_criteria
from pipeline.replay.validation import explain_test, validate
from pipeline.report.content import as_text
from pipeline.report.topics.response import resources_text, response_table
from pipeline.scenarios.evaluation import summary_of
from pipeline.scenarios.scenario import Scenario
from tests.replay.cities import evaluated, evaluator_of, fitted, halves, records, without
from tests.replay.known import (
    ASH,
    BIRCH,
    CEDAR,
    DAMSON,
    ENGINES,
    LADDER,
    MIDDLE,
    hourly,
    known_calls,
    known_department,
    known_evaluator,
    travel_model,
)


def with_a_ladder(recorded_s=np.nan):
    """Every call is at Middle, and is sent three engines and the ladder: a force of 16."""
    log = known_calls(*hourly(*[MIDDLE] * 96, units=4), recorded_s=recorded_s)
    types = np.tile(["Engine", "Engine", "Engine", "Ladder"], 96)
    log = DispatchLog(log.calls, log.sent.assign(unit_type=types))
    return evaluator_of(known_department(fleet=[*ENGINES, LADDER]), log)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"remove_unit": "L1"}, {"first": 0, "second": 0, "ladder": -1, "force": -1}),
        (
            {"set_unit": {"unit": "L1", "crew": 3}},
            {"first": 0, "second": 0, "ladder": 0, "force": -1},
        ),
    ],
)
def test_a_loss_that_the_first_unit_does_not_show_is_still_worse(change, expected):
    result = evaluated(with_a_ladder(), change)
    assert result.by_standard.set_index("measure")["change"].to_dict() == expected
    assert (result.change, result.verdict) == (0, "worse")
    assert evaluated(with_a_ladder()).verdict == "no change"


def test_a_district_that_collapses_is_no_noise_and_its_row_says_what_leaves():
    island = (-500, 500)  # 300 s from Ash's dispatch, and 500 s from any other
    result = evaluated(known_evaluator(*hourly(island, *[DAMSON] * 400)), {"remove_unit": "E1"})
    assert result.measures["first"].verdict == "within noise"
    worst = result.worst_district
    assert (worst.district, worst.today, worst.after, result.verdict) == ("Ash", 1, 0, "worse")
    assert result.by_district.set_index("district")["loses"].dropna().to_dict() == {
        "Ash": "E1 leaves Ash"
    }
    assert result.departures[0].takes_last_engine


def test_the_whole_cost_is_counted_without_prices():
    changes = [{"open": {"site": 4}}, {"add_unit": {"station": 1, "hours": "08:00-20:00"}}]
    resources = summary_of(evaluated(known_evaluator(*hourly(ASH)), *changes)).resources
    assert (resources.buildings, resources.units, resources.people) == (1, {"Engine": 1.5}, 6)
    assert resources_text(resources) == "1 new building and 252 more crewed engine hours a week"


def test_a_level_that_the_records_contradict_is_not_printed():
    slow_ladder = np.tile([300, 300, 300, 900], 96)
    text = as_text(response_table(summary_of(evaluated(with_a_ladder(slow_ladder)))))
    rows = {line.split()[0]: line for line in text.splitlines()[2:6]}
    assert ["100.0%" in rows[name] for name in ("First", "Second", "Ladder", "Full")] == [
        1,
        1,
        0,
        0,
    ]
    assert "Ladder within 440 s: The records show 0.0%." in text


def test_one_station_has_a_wide_range_and_a_package_is_surer():
    places = [(x + 300, y) for x, y in (ASH, BIRCH, CEDAR, DAMSON)]  # each takes 130 s
    evaluator = known_evaluator(*hourly(*places * 1500, *[(9000, 9000)] * 6000))

    def relative_margin(stations):
        result = evaluated(evaluator, {"turnout": {"by_s": 200, "stations": stations}})
        assert result.change == -len(stations) / 8
        return (result.high - result.change) / -result.change

    # The calls come in blocks here, so the paired interval is wide too, and is taken off.
    paired = evaluator.replay.change_on_time
    for stations, local in (([1], 0.6), ([1, 2, 3, 4], 0.3)):
        scenario = evaluated(evaluator, {"turnout": {"by_s": 200, "stations": stations}}).scenario
        chance = paired(evaluator.apply(scenario).deployment, evaluator.department.today)
        expected = np.linalg.norm([(chance.high - chance.change) / chance.change, local, 0.12])
        assert relative_margin(stations) == pytest.approx(expected, rel=1e-3)


def test_turnout_is_bounded_by_the_nearest_calls_and_its_doubt_widens_the_range():
    log = without(records(4000), "en_route_s", "travel_s")  # the true turnout is 70 s on average
    for assumed_s in (80, 300):
        behaviour = fitted(log, assumed={"turnout_s": assumed_s}).behaviour
        least, most = (behaviour.usual_turnout_s + end for end in behaviour.turnout_doubt_s)
        assert 30 < least < 70 < most < 135
        assert least <= behaviour.usual_turnout_s <= most

    def staffed(doubt_s):
        model = travel_model(scatter=0.3)
        evaluator = known_evaluator(*hourly(*[MIDDLE] * 500), model=model, turnout_doubt_s=doubt_s)
        return evaluated(evaluator, {"staff": {"station": "Ash", "turnout_s": 50}})

    sure, unsure = staffed((0, 0)), staffed((0, 40))
    assert (unsure.change, unsure.low) == (sure.change, sure.low)
    assert unsure.high > sure.high + 0.05


def test_a_second_vehicle_from_one_station_is_as_slow_as_recorded():
    single = records(3000, gap_s=6000, stay_s=300)
    second = single.sent.assign(unit=single.sent["unit"].str.replace("E", "E1"))
    second = second.assign(
        **{key: second[key] + 240 for key in ("arrival_s", "travel_s", "clear_s")}
    )
    sent = pd.concat([single.sent, second]).sort_values("row", kind="stable", ignore_index=True)
    log = DispatchLog(single.calls.assign(units=2), sent)
    measures = evaluated(evaluator_of(fitted(log), log)).measures
    assert 0.1 < measures["second"].recorded < 0.5
    for name, tolerance in (("first", 0.03), ("second", 0.1)):  # the delay alone costs 0.4
        assert measures[name].today == pytest.approx(measures[name].recorded, abs=tolerance)


def test_the_latest_calls_set_the_level_and_a_changed_service_is_no_wrong_model():
    earlier, later = halves(records(5000))
    keys = ("en_route_s", "arrival_s", "clear_s")
    later = replace(later, sent=later.sent.assign(**{key: later.sent[key] + 40 for key in keys}))
    calls = pd.concat([earlier.calls.assign(held_out=False), later.calls.assign(held_out=True)])
    whole = DispatchLog(calls.reset_index(drop=True), pd.concat([earlier.sent, later.sent]))
    trained, published = (evaluator_of(fitted(log), later) for log in (earlier, whole))
    result = evaluated(published)
    assert result.today == pytest.approx(result.recorded, abs=0.015)
    test, refitted = (validate(e.replay, e.department.today) for e in (trained, published))
    assert test.verdict == "disagrees"
    assert explain_test(test, refitted, published.replay, earlier).verdict == "service changed"
    # Nor does a slight move of the records excuse a model that fails far from the stations.
    slight = later.sent.assign(arrival_s=later.sent["arrival_s"] + 2)
    only_far = refitted.model_copy(update={"verdict": "disagrees"})
    for sent in (slight, later.sent.assign(arrival_s=later.sent["arrival_s"] - 2)):
        explained = explain_test(only_far, refitted, published.replay, replace(later, sent=sent))
        assert explained.verdict == "disagrees"
    # Had the earlier records been as slow, the model would have had no excuse.
    assert explain_test(test, refitted, published.replay, later).verdict == "disagrees"


@pytest.mark.parametrize(
    "change",
    [
        {"set_unit": {"unit": "L1", "crew": 3}},
        {"set_unit": {"unit": "L1", "hours": "08:00-20:00"}},
        {"set_unit": {"unit": "L1", "station": "Damson"}},
        {"remove_unit": "E2"},
        {"turnout": {"by_s": 90}},
        {"processing": {"by_s": 30}},
        {"calls": {"factor": 1.5}},
    ],
)
def test_replaying_only_the_changed_types_equals_replaying_all(change):
    places = np.random.default_rng(1).uniform(0, 4000, (300, 2))
    log = known_calls(*((600 * n, place, 4) for n, place in enumerate(places)))
    types = np.tile(["Engine", "Engine", "Engine", "Ladder"], 300)
    department = known_department(travel_model(scatter=0.3), fleet=[*ENGINES, LADDER])
    evaluator = evaluator_of(department, DispatchLog(log.calls, log.sent.assign(unit_type=types)))
    replay, deployment = evaluator.replay, evaluator.apply(Scenario("", [change])).deployment
    in_full = replay.drawn_runner(deployment, replay.planned).total(count_criteria, replay.runs)
    assert (replay.criterion_counts(deployment).on_time == in_full.on_time).all()


@pytest.mark.parametrize(("crew", "forces"), [(4, 0), (13, 0), (14, 96)])
def test_a_type_that_no_standard_times_counts_once_larger_crews_make_a_force(crew, forces):
    log = known_calls(*hourly(*[ASH] * 96, units=2))
    log = DispatchLog(log.calls, log.sent.assign(unit_type=np.tile(["Engine", "Medic"], 96)))
    medic = LADDER.model_copy(update={"name": "M1", "key": "M1", "type": "Medic", "crew": 2})
    evaluator = evaluator_of(known_department(fleet=[*ENGINES, medic]), log)
    change = {"set_unit": {"unit": "E1", "crew": crew}}
    counts = evaluator.replay.criterion_counts(evaluator.apply(Scenario("", [change])).deployment)
    assert counts.on_time[-1].sum() == forces * evaluator.replay.runs
