"""The fit finds the habits that a city's records were made with."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from scipy.special import expit

from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.names import POSTED
from pipeline.replay.behaviour import EmpiricalDistribution
from pipeline.replay.engine import median_trip_s
from pipeline.replay.fit import run_order
from pipeline.replay.fit.fitting import fit_behaviour
from pipeline.replay.fleet import TURNOUT, Unit
from pipeline.replay.settings import ReplaySettings
from tests.replay.cities import (
    NIGHT_S,
    SITES,
    STATIONS,
    GridRouter,
    alarm_and_arrival,
    evaluated,
    evaluator_of,
    fitted,
    halves,
    records,
    replayed,
    without,
)


@pytest.fixture(scope="module")
def log():
    return records(down=(0.2, 0, 0, 0))


def test_the_hidden_habits_are_found(log):
    behaviour = fitted(log).behaviour
    assert [(u.name, u.site_id, u.hours) for u in behaviour.fleet] == [
        (f"E{number + 1}", number, None) for number in range(4)
    ]
    assert [u.downtime for u in behaviour.fleet] == pytest.approx([0.2, 0, 0, 0], abs=0.025)
    law = behaviour.travel_model("Engine")
    for route_s in (30, 100, 300):
        assert median_trip_s(np.array(law.curve.row), route_s) == pytest.approx(
            40 + route_s, rel=0.04
        )
    assert np.std(law.scatter) == pytest.approx(0.2, abs=0.015)
    multiples = behaviour.week(behaviour.fleet[1])[:48:2, TURNOUT]
    by_hour = multiples * (law.mean_turnout_s + np.array(law.turnout_effects.hour))
    assert np.mean(by_hour[1:5]) - np.mean(by_hour[8:22]) == pytest.approx(NIGHT_S, abs=4)
    assert np.mean(behaviour.processing.groups[0].values) == pytest.approx(60, abs=3)
    assert np.mean(behaviour.on_scene.groups[0].values) == pytest.approx(900, rel=0.05)


@pytest.mark.parametrize("strip", [lambda log: log, alarm_and_arrival], ids=["whole", "two times"])
def test_a_busy_units_delay_counts_once(strip):
    """A third of the nearest units are busy here."""
    training, later = halves(strip(records(8000, gap_s=1200, stay_s=1200)))
    fleet = [Unit(name=f"E{n + 1}", type="Engine", site_id=n, crew=4) for n in range(4)]
    result = replayed(fitted(training, fleet), later)
    check = result.validation.first
    assert result.replay.today.first_due_busy > 0.2
    assert check.replayed.median_s == pytest.approx(check.recorded.median_s, rel=0.03)
    assert check.replayed.p90_s == pytest.approx(check.recorded.p90_s, rel=0.06)
    assert check.replayed.on_time == pytest.approx(check.recorded.on_time, abs=0.025)


def test_with_no_times_the_assumptions_are_used_and_said(log):
    bare = without(alarm_and_arrival(log), "arrival_s")
    department = fitted(bare, assumed={"turnout_s": 50, "scatter": 0, "downtime": 0})
    result = replayed(department, bare)
    said = " ".join(map(str, result.replay.assumptions))
    assert "turnout is assumed to take 50 s" in said
    assert "name no units" in said
    assert result.validation.verdict == "not checked"
    sent = evaluated(evaluator_of(department, bare)).responses.query("run == 0")
    route_s = GridRouter().routes(log.calls, SITES).between(sent["site_id"], sent["row"] - 1)
    np.testing.assert_allclose(sent["response_s"] - sent["wait_s"], 50 + 30 + route_s, atol=0.2)


def test_day_units_posted_units_and_spares_are_told_apart(log):
    random, sent = np.random.default_rng(0), log.sent.copy()
    hour = log.calls["time"].dt.hour
    sent.loc[(sent["unit"] == "E2") & hour.between(8, 19) & (sent.index % 2 == 0), "unit"] = "Day"
    sent.loc[:4, "unit"] = "Spare"
    ambulances = sent.assign(
        unit=random.choice(["A1", "A2", "A3"], len(sent)),
        unit_type="Ambulance",
        travel_s=sent["arrival_s"] - sent["dispatch_s"] - 10,
    )
    both = DispatchLog(log.calls.assign(units=2), pd.concat([sent, ambulances], ignore_index=True))
    found = fit_behaviour(both, STATIONS, GridRouter(), ReplaySettings())
    fleet = {unit.name: unit for unit in found.behaviour.fleet}
    assert found.left_out == ["Spare"]
    assert (fleet["Day"].site_id, fleet["Day"].hours) == (1, (8, 20))
    assert [(fleet[name].site_id, fleet[name].crew) for name in ("A1", "A3")] == [(POSTED, 2)] * 2
    assert [package.types for package in found.behaviour.packages] == [["Ambulance", "Engine"]]


def test_a_rare_kind_takes_the_wider_kinds_values():
    rows = pd.DataFrame({"type": ["a"] * 100 + ["b"] * 100 + ["rare"] * 10})
    pool = EmpiricalDistribution.fit(
        rows, ["type"], rows["type"].map({"a": 1.0, "b": 3.0, "rare": 23.0}), 99
    )
    asked = pd.DataFrame({"type": ["a", "rare", "unseen"]})
    assert pool.values_for(asked).mean(axis=1) == pytest.approx([1, 3, 3])
    assert (
        EmpiricalDistribution.fit(rows, ["type"], pd.Series(np.nan, rows.index), 99).values_for(
            asked
        )
        == 99
    ).all()


def test_the_likelihoods_slope_is_its_derivative():
    random, keys = np.random.default_rng(0), 7
    shape = (1 + run_order.ALTERNATIVES, 40)
    choices = run_order.DispatchChoices(
        random.integers(keys, size=shape), random.uniform(0, 40, shape), random.normal(0, 9, shape)
    )

    def likelihood(scores):
        fit = run_order.ChoiceFit(
            noise_s=10 * np.exp(scores[0]),
            usual_downtime=0.1,
            straight_share=run_order._PRIOR_STRAIGHT * scores[2],
            bias_s=run_order._PRIOR_BIAS_S * scores[3 : 3 + keys],
            downtime=expit(scores[1] + run_order._PRIOR_LOGIT * scores[3 + keys :]),
        )
        return run_order._log_likelihood(choices, fit)

    scores = random.normal(0, 0.7, 3 + 2 * keys)
    numeric = approx_fprime(scores, lambda point: likelihood(point)[0])
    np.testing.assert_allclose(likelihood(scores)[1], numeric, atol=1e-4)
