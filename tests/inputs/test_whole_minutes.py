"""Records in whole minutes, against the same records with their seconds."""

import numpy as np
import pandas as pd
import pytest

from pipeline.inputs.incidents.dispatch_log import UNIT_TIMES, DispatchLog
from pipeline.inputs.incidents.whole_minutes import ALARM_SECOND, as_written, with_seconds
from pipeline.study.folder import Paths
from tests.replay.cities import STATION_XY, evaluated, evaluator_of, fitted, records, without
from tests.reports import page_text
from tests.studies import change_params, run_stages

TIMES = [*UNIT_TIMES, "travel_s"]


def in_whole_minutes(log, rows=slice(None), seed=0):
    """As if the seconds had been cut off every time, the alarm's too."""
    alarm_s, sent = np.random.default_rng(seed).uniform(0, 60, len(log.sent)), log.sent.copy()
    cut = sent[UNIT_TIMES].add(alarm_s, axis=0) // 60 * 60
    cut["dispatch_s"] *= sent["dispatch_s"].any()
    cut["travel_s"] = (cut["arrival_s"] - cut["en_route_s"]).where(sent["travel_s"].notna())
    sent = sent.astype(dict.fromkeys(TIMES, float))
    sent.loc[sent.index[rows], TIMES] = cut.iloc[rows]
    return DispatchLog(log.calls, sent)


def mended(log):
    return with_seconds(log, lambda: STATION_XY)


def response_s(log):
    return log.sent["arrival_s"] - log.sent["dispatch_s"]


@pytest.mark.parametrize("missing", [[], ["en_route_s", "travel_s"], ["dispatch_s", "en_route_s"]])
@pytest.mark.parametrize("seed", range(3))
def test_the_share_on_time_is_that_of_the_true_times(seed, missing):
    true = without(records(4000, seed=seed), *missing)
    written = in_whole_minutes(true, seed=seed)
    drawn = mended(written)
    for limit_s in (240, 300, 320):
        truth = (response_s(true) <= limit_s).mean()
        assert (response_s(drawn) <= limit_s).mean() == pytest.approx(truth, abs=0.015)
    assert (response_s(written) <= 240).mean() > (response_s(true) <= 240).mean() + 0.05
    times = drawn.sent[["dispatch_s", "en_route_s", "arrival_s", "clear_s"]].ffill(axis=1)
    assert (times.diff(axis=1).fillna(0) >= 0).all(axis=None)
    pd.testing.assert_frame_equal(as_written(drawn.sent)[TIMES], written.sent[TIMES])


def test_times_with_seconds_are_left_alone_also_beside_an_export_that_has_none():
    true = records(2000)
    assert mended(true) is true
    drawn = mended(in_whole_minutes(true, slice(0, 1000))).sent
    assert drawn[ALARM_SECOND][:1000].notna().all()
    pd.testing.assert_frame_equal(drawn[TIMES][1030:], true.sent[TIMES][1030:], check_dtype=False)


def test_the_training_calls_learn_nothing_from_the_held_out_ones():
    written = in_whole_minutes(records(2000))
    calls = written.calls.assign(held_out=written.calls.index >= 1500)
    slower = written.sent.assign(arrival_s=written.sent["arrival_s"] + 120 * calls["held_out"])
    first, second = (mended(DispatchLog(calls, sent)).sent for sent in (written.sent, slower))
    assert (first["arrival_s"] % 60 != 0).all()
    pd.testing.assert_frame_equal(first[:1500], second[:1500])


def test_the_fit_gives_the_share_and_the_gain_of_the_true_times():
    true = records(6000)
    truth, result = (
        evaluated(evaluator_of(fitted(log), log), {"open": {"site": 4}})
        for log in (true, mended(in_whole_minutes(true)))
    )
    assert result.today == pytest.approx(truth.today, abs=0.01)
    assert result.recorded == pytest.approx(truth.recorded, abs=0.01)
    assert result.change == pytest.approx(truth.change, rel=0.1)


def test_a_study_says_what_its_records_cannot_judge(town):
    def standards():
        table = pd.read_csv(Paths.today / "standards.csv")
        return table[table["district"].isna()].iloc[0]

    truth = standards()
    rows = pd.read_csv(Paths.acquired / "incidents.csv", dtype=str)
    rows.replace(r"(\d\d:\d\d):\d\d", r"\1:00", regex=True).to_csv("data/raw/own.csv", index=False)
    target = {"target_share": round(truth["on_time"], 2)}
    change_params({"inputs": {"incidents": {"path": "data/raw/own.csv"}}, "model": target})
    run_stages(first="ingest")
    found = standards()
    assert "at_least" not in truth
    assert found["on_time"] == pytest.approx(truth["on_time"], abs=0.02)
    assert found["at_least"] < truth["on_time"] < found["at_most"]
    assert "The records cannot judge whether" in Paths.today_summary.read_text("utf-8")
    assert "Whole minutes cannot tell" in page_text() and "times in whole minutes" in page_text()
