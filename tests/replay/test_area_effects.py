"""An area that is slow whoever answers is learnt, and none is invented."""

import numpy as np
import pytest

from pipeline.advice.estimate import Estimator
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from tests.advice.towns import training_replay
from tests.replay.cities import evaluated, evaluator_of, fitted, halves, records


def on_the_hill(calls):
    return ((calls["x"] < 2000) & (calls["y"] < 2000)).to_numpy()


def with_a_hill(log):
    """Trips to the south-west quarter take half as long again."""
    extra_s = 0.5 * log.sent["travel_s"] * on_the_hill(log.calls)
    later = {name: log.sent[name] + extra_s for name in ("travel_s", "arrival_s", "clear_s")}
    return DispatchLog(log.calls, log.sent.assign(**later))


def test_a_slow_area_is_predicted_on_calls_that_the_fit_never_saw():
    training, held_out = halves(with_a_hill(records()))
    department = fitted(training)
    slow, usual = department.behaviour.travel_model("Engine").pace_at(
        np.array([[900, 900], [3100, 3100]])
    )
    assert 1.3 < slow / usual < 1.5  # it is drawn toward no effect
    replayed = (
        evaluated(evaluator_of(department, held_out)).responses.groupby("row")["travel_s"].mean()
    )
    for area in (on_the_hill(held_out.calls), ~on_the_hill(held_out.calls)):
        assert replayed[area].mean() == pytest.approx(
            held_out.sent["travel_s"][area].mean(), rel=0.06
        )
    estimator = Estimator(training_replay(department, training), department.today, (), 30_000)
    chances, hill = estimator.chances(department.today.fleet), on_the_hill(training.calls)
    on_time = training.sent["arrival_s"] - training.sent["dispatch_s"] <= 320
    assert chances[hill].mean() < chances[~hill].mean() - 0.2
    assert on_time[hill].mean() < on_time[~hill].mean() - 0.2


@pytest.mark.parametrize("seed", range(3))
def test_no_area_has_an_effect_where_none_is_slow(seed):
    assert fitted(records(2000, seed=seed)).behaviour.travel_model("Engine").areas is None
