"""What a replay reports, and how it is set beside the record."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.replay import counts, simulation
from pipeline.replay.counts import Histogram
from pipeline.replay.settings import ReplaySettings
from pipeline.replay.standards import (
    CallStandards,
    DefaultStandards,
    OwnStandards,
    Standard,
    Trips,
)
from pipeline.report.topics.checks import grave_doubts, local_mismatches
from tests.replay.cities import evaluated, evaluator_of, fitted, halves, records, replayed


@pytest.fixture(scope="module")
def logs():
    return halves(records())


@pytest.fixture(scope="module")
def department(logs):
    return fitted(logs[0])


def with_settings(department, **changes):
    return replace(department, settings=department.settings.model_copy(update=changes))


def responses(department, log, *changes):
    return evaluated(evaluator_of(department, log), *changes).responses


@pytest.mark.parametrize(
    ("clock", "expected"),
    [("call", [300, 350, 350]), ("dispatch", [200, 290, 290]), ("travel", [150, 210, 210])],
)
def test_the_three_clocks_by_hand(clock, expected):
    """Engines come at 350 and 300 s, and a ladder at 280 s. One more is called off."""
    trips = Trips(
        call=np.zeros(4, int),
        kind=np.array([0, 0, 1, 0]),
        dispatch_s=np.array([60.0, 100, 60, 60]),
        wait_s=np.zeros(4),
        turnout_s=np.array([80.0, 50, 90, 10]),
        travel_s=np.array([210, 150, 130, np.nan]),
        crew=np.array([4.0, 4, 5, 4]),
    )
    own = OwnStandards(defaults=DefaultStandards(force_people=10))
    standard = Standard.of(ReplaySettings(clock=clock), 4, ["engine"], True, own)
    call, types = pd.DataFrame({"call_type": ["Fire"]}), pd.Index(["engine", "ladder"])
    standards = CallStandards.of(standard, call, types, usual_crew=np.array([4, 5]))
    timed = [
        standards.arrivals(name, trips, trips.in_arrival_order(np.array([True])))
        for name in ("first", "second", "force")
    ]
    assert [arrivals.seconds.item() for arrivals in timed] == expected
    assert standard.first_s == {"call": 384, "dispatch": 320, "travel": 240}[clock]


@pytest.mark.parametrize("seed", range(3))
def test_summed_histograms_give_numpys_figures(seed):
    seconds = np.random.default_rng(seed).lognormal(5.5 + seed / 2, 0.5, 6000)
    one, other = (Histogram.of(half, np.arange(3000) % 5, 5, 320) for half in np.split(seconds, 2))
    response = (one + other).response(runs=2)
    assert (response.calls, response.on_time) == (
        3000,
        pytest.approx((seconds <= 320).mean(), abs=1e-5),
    )
    expected = [*np.quantile(seconds, [0.5, 0.9]), seconds.mean()]
    assert [response.median_s, response.p90_s, response.mean_s] == pytest.approx(
        expected, rel=0.004
    )


def test_the_figures_are_those_of_the_units_sent(department, logs):
    three_runs = with_settings(department, runs=3)
    result = replayed(three_runs, logs[1])
    today, sent = result.replay.today, responses(three_runs, logs[1])
    assert today.first.on_time == pytest.approx((sent["response_s"] <= 320).mean(), abs=1e-3)
    assert today.first.mean_s == pytest.approx(sent["response_s"].mean(), abs=0.1)
    assert sum(share for _, share in today.late) == pytest.approx(1 - today.first.on_time, abs=1e-4)
    units = result.tables["units"].query("layout == 'today'").set_index("unit")
    assert units["runs"].to_dict() == pytest.approx((sent["unit"].value_counts() / 3).to_dict())
    np.testing.assert_allclose(units["utilisation"], units["recorded_utilisation"], rtol=0.12)
    # Little's law, with one unit a call and a minute before it is sent.
    waiting = sent[["processing_s", "wait_s"]].sum().sum() / 3 / (len(logs[1].calls) * 1500)
    assert today.mean_calls_at_once == pytest.approx(units["utilisation"].sum() + waiting, rel=0.01)


def test_layouts_share_their_luck_and_a_seed_repeats(department, logs):
    move = {"move": {"station": "Damson", "to": {"site": 5}}}
    first, again = (replayed(department, logs[1], [move]) for _ in "ab")
    assert (first.replay, first.validation) == (again.replay, again.validation)
    today, plan = responses(department, logs[1]), responses(department, logs[1], move)
    alike = (today["site_id"] == plan["site_id"]) & (today["wait_s"] + plan["wait_s"] == 0)
    assert 0.3 < alike.mean() < 0.8
    assert today.loc[alike, "response_s"].equals(plan.loc[alike, "response_s"])
    assert first.replay.difference["first_on_time"].high < 0
    other = replayed(with_settings(department, seed=1), logs[1])
    assert not responses(with_settings(department, seed=1), logs[1])["response_s"].equals(
        today["response_s"]
    )
    same = other.replay.difference["first_p90_s"]
    assert (same.low, same.change, same.high) == (0, 0, 0)


def test_all_the_figures_of_a_layout_come_from_one_pass(department, logs, monkeypatch):
    passes, dispatch = [], simulation.dispatch
    monkeypatch.setattr(simulation, "dispatch", lambda *args: passes.append(1) or dispatch(*args))
    replayed(department, logs[1], [{"close": "Ash"}])
    assert len(passes) == 2 * department.settings.runs


def test_a_known_result_needs_no_new_route_tables(department, logs, monkeypatch):
    evaluator = evaluator_of(department, logs[1])
    first = evaluated(evaluator, {"move": {"station": "Damson", "to": {"site": 5}}})
    evaluator.replay.forget_latest_routes()
    built, build = [], simulation.RouteTables.of
    monkeypatch.setattr(simulation.RouteTables, "of", lambda *args: built.append(1) or build(*args))
    again = evaluated(evaluator, {"move": {"station": "Damson", "to": {"site": 5}}})
    assert (again.change, len(built)) == (first.change, 0)
    assert len(again.responses) and len(built) == 1


def test_each_type_is_judged_at_the_calls_that_need_it():
    log = records(count=900)
    to_ladder = log.sent["row"] % 3 == 0
    units = log.sent["unit"].mask(to_ladder, log.sent["unit"].str.replace("E", "L"))
    sent = log.sent.assign(unit=units, unit_type=np.where(to_ladder, "Ladder", "Engine"))
    log = DispatchLog(log.calls, sent)
    department = fitted(log)
    replay = evaluator_of(department, log).replay
    for unit_type, wanted in (("Engine", ~to_ladder), ("Ladder", to_ladder)):
        assert list(replay.judged([unit_type])) == list(wanted)


@pytest.mark.parametrize("requests_at_once", [1, 10**6])
def test_the_first_unit_fares_alike_in_any_pass(department, logs, monkeypatch, requests_at_once):
    department = with_settings(department, runs=20)
    alone = evaluator_of(department, logs[1]).replay.first_arrivals(department.today)
    monkeypatch.setattr(counts, "_REQUESTS_AT_ONCE", requests_at_once)
    replay = evaluator_of(department, logs[1]).replay
    replay.statistics(department.today)
    together = replay.first_arrivals(department.today)
    assert np.array_equal(together.by_batch.counts, alone.by_batch.counts)
    assert np.array_equal(together.on_time, alone.on_time)
    assert together.total_s == pytest.approx(alone.total_s, rel=1e-12)


def test_a_time_on_a_bins_edge_is_in_that_bin():
    seconds = np.array([-1, 0, 0.1, 2, 2.001, 898, 899, 900, 900.1, np.inf])
    counts = Histogram.of(seconds, np.arange(10), 10, 240).counts
    assert list(counts.argmax(axis=1)) == [0, 0, 1, 1, 2, 449, 450, 450, 451, 700]


def test_auto_takes_more_runs_for_fewer_calls(department, logs):
    auto, few = with_settings(department, runs="auto"), logs[1].subset(logs[1].calls[:600])
    many, fewer = (replayed(auto, log).replay.runs for log in (few, logs[1]))
    assert many > 2 * fewer >= 20


def test_calls_that_are_not_planned_for_still_keep_units_busy(department, logs):
    calls = logs[1].calls.assign(planned=logs[1].calls["row"] % 10 == 0)
    log = DispatchLog(calls, logs[1].sent)
    busy, idle = (replayed(with_settings(department, other_calls=on), log) for on in (True, False))
    assert set(responses(department, log)["row"]) == set(calls.loc[calls["planned"], "row"])
    assert busy.replay.today.first_due_busy > 5 * idle.replay.today.first_due_busy


@pytest.mark.parametrize(
    ("column", "clock", "cause"),
    [("dispatch_s", "call", "processing"), ("en_route_s", "dispatch", "turnout")],
)
def test_a_planted_delay_is_named_as_the_cause(logs, column, clock, cause):
    sent = logs[0].sent.copy()
    later = ["dispatch_s", "en_route_s", "arrival_s", "clear_s"]
    sent[later[later.index(column) :]] += 200
    late = replayed(
        fitted(DispatchLog(logs[0].calls, sent), clock=clock), logs[1]
    ).replay.today.late
    assert max(dict(late), key=dict(late).get) == cause


def test_a_record_that_differs_is_said_to_and_where(department, logs):
    training, later = logs
    assert replayed(department, later).validation.verdict == "agrees"
    in_ash = (later.calls["x"] < 2000) & (later.calls["y"] < 2000)
    slow = later.sent.assign(**{k: later.sent[k] + 120 * in_ash for k in ("arrival_s", "travel_s")})
    summary = replayed(department, DispatchLog(later.calls, slow), training=training)
    (whole,) = map(str, grave_doubts(summary.validation, summary.replay))
    places = [note.cause for note in local_mismatches(summary.validation)]
    assert whole.startswith("The model does not match")
    assert "The earlier calls had" in whole
    assert [c.name for c in summary.validation.by_station if c.verdict == "disagrees"] == ["Ash"]
    assert "The model does not match the records in the area of Ash." in places
    seconds = slow["arrival_s"] - slow["dispatch_s"]
    assert summary.validation.first.recorded.median_s == pytest.approx(seconds.median(), abs=0.06)
    by_hour = seconds.groupby(later.calls["time"].dt.hour).mean()
    recorded = pd.Series([check.recorded.mean_s for check in summary.validation.by_hour])
    np.testing.assert_allclose(recorded, by_hour, atol=0.06)
