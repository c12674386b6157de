"""The forecast's arithmetic, on series and pools that are small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.demand.forecast import CallPool, Development, Forecast, ForecastSummary, KindForecast
from pipeline.demand.forecasting import History, forecast_volumes, monthly_history
from pipeline.demand.settings import ForecastSettings
from pipeline.demand.time_series import (
    backtest,
    origins,
    same_as_last_year,
    sum_backtests,
    trend_paths,
)
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.summary import StudySummary

MONTHS = pd.period_range("2020-01", "2022-12", freq="M")


def test_the_same_as_last_year_fills_a_gap_from_the_year_before():
    series = np.r_[np.arange(12), np.arange(100, 112), np.arange(200, 212)].astype(float)
    series[[25, 16, 28]] = np.nan
    assert same_as_last_year(series, 5).tolist() == [200, 101, 202, 203, 4]
    assert same_as_last_year(series[:12], 2).tolist() == [0, 1]
    assert same_as_last_year(series[:11], 2).tolist() == [5, 5]


@pytest.mark.parametrize("a_month", [0.3, 4, 2000])
def test_a_steady_series_keeps_its_level_however_few_its_calls(a_month):
    series = np.random.default_rng(0).poisson(a_month, (60, 36)).astype(float)
    made = [trend_paths(one, 12).mean() for one in series]
    assert np.mean(made) == pytest.approx(series.mean(), rel=0.03)


def test_a_backtest_looks_three_years_ahead_from_a_year_or_a_quarter_apart():
    assert list(origins(72)) == [60, 48, 36, 24]
    assert list(origins(44)) == [32, 29, 26]
    found = backtest(np.repeat([1.0, 1, 2, 3, 4, 5], 12), range(48, 23, -24))
    assert (found.actual / 12).tolist() == [4, 5, 2, 3, 4]
    assert found.error("last_year") == round((1 + 2 + 1 + 2 + 3) / 18, 5)


def test_a_year_is_the_sum_of_its_recorded_months_and_its_coming_ones():
    counts = pd.DataFrame({"fire": np.arange(1.0, 19), "other": 100.0}, MONTHS[:18])
    history, level = History(counts, True, False), ForecastSettings(growth_a_year=0)
    found = forecast_volumes(history, range(2021, 2023), level)
    assert [kind.calls["middle"] for kind in found.kinds] == [[150, 150], [1200, 1200]]
    widths = np.subtract(found.total.calls["high"], found.total.calls["low"])
    assert 0 < widths[0] < widths[1] / 1.5


@pytest.mark.parametrize(
    ("a_month", "kinds"),
    [
        ({"ems": 300, "fire": 100}, ["ems", "fire"]),
        ({"ems": 300, "fire": 100, "gas": 15}, ["ems", "fire", "Other calls"]),
        ({"ems": 30, "fire": 9}, ["ems", "Other calls"]),
        ({"ems": 9, "fire": 9}, ["All calls"]),
    ],
)
def test_only_common_kinds_are_counted_apart(a_month, kinds):
    call_type = np.repeat(list(a_month), list(a_month.values()))
    time = MONTHS.to_timestamp().repeat(len(call_type)) + pd.Timedelta(days=9)
    calls = pd.DataFrame({"time": time, "call_type": np.tile(call_type, 36)})
    summary = StudySummary.model_construct(
        training_months=list(MONTHS.astype(str)), held_out_months=[]
    )
    history = monthly_history(calls, summary, planned=True)
    common = [a_month[kind] for kind in kinds[:-1]]
    assert (list(history.counts), history.since_break) == (kinds, False)
    assert history.counts.to_numpy().tolist() == [[*common, len(call_type) - sum(common)]] * 36


def test_records_in_weeks_give_one_month_at_their_rate():
    weeks = ["2024-01-22", "2024-01-29", "2024-02-05"]
    summary = StudySummary.model_construct(
        training_months=weeks[:2], held_out_months=weeks[2:], interval="week"
    )
    counts = monthly_history(pd.DataFrame(index=range(42)), summary, planned=True).counts
    assert counts["All calls"].to_dict() == {pd.Period("2024-02"): pytest.approx(2 * 365.25 / 12)}


@pytest.mark.parametrize(("days", "step_days"), [(10, 1), (31, 7)])
def test_a_pool_multiplies_each_kind_and_each_place_by_its_own_factor(days, step_days):
    count, years = 600 * days, days / 365.25
    calls = pd.DataFrame(
        {
            "row": range(count),
            "time": pd.date_range("2024-03-01", periods=count, freq="144s"),
            "x": np.resize([0, 1000], count),
            "call_type": np.resize(np.repeat(["fire", "gas", "fire"], 2), count),
            "planned": np.resize([True] * 4 + [False] * 2, count),
        }
    ).assign(y=0, has_clock=True, priority="", was=lambda table: table["time"])

    def kind(name, factor):
        yearly = dict.fromkeys(
            ["middle", "high"], (count / 3 / years * np.array([1, factor])).tolist()
        )
        return KindForecast(kind=name, planned=True, errors={}, calls=yearly)

    summary = ForecastSummary.model_construct(
        years=[2025, 2026],
        kinds=[kind("fire", 4), kind("Other calls", 2)],
        developments=[Development(name="Fields", year=2026, calls_a_month=400 / 12 / years)],
    )
    forecast = Forecast(summary, None, np.array([[2, 1], [6, 1.0]]), None)
    centres, fields = np.array([[0, 0], [1000, 0]]), [shapely.box(0, 0, 100, 100)]
    pool = CallPool.of(DispatchLog(calls, calls[["row"]]), forecast, centres, fields, seed=0)
    assert len(pool.in_year(2025).calls) == count
    later = pool.in_year(2026).calls
    assert (later["development"] == 0).sum() == pytest.approx(400 * 3 / 2, abs=1)
    copies = later.query("development < 0").groupby(["planned", "call_type", "x"]).size()
    assert (copies / (count / 6)).tolist() == pytest.approx([1, 1, 6, 2, 3, 1], abs=0.002)
    assert not ((later["time"] - later["was"]) % pd.Timedelta(days=step_days)).any()
    by_day = later["time"].dt.day.value_counts()
    assert sorted(by_day.index) == list(range(1, days + 1))
    assert by_day[: days // step_days * step_days].min() > 0.7 * by_day.max()


def test_a_trend_goes_on_and_levels_off():
    months = np.arange(60)
    series = 500 + 5 * months + 40 * (months % 12 == 6) + np.random.default_rng(0).normal(0, 3, 60)
    paths = trend_paths(series, 120)[:, 0]
    assert paths[0] == pytest.approx(800, abs=15)
    assert paths[6] - paths[5] == pytest.approx(45, abs=10)
    assert 0 < paths[-1] - paths[-13] < 0.6 * 12 * 5


def test_a_gap_counts_for_no_method_and_kinds_add_up():
    series = np.repeat([1.0, 1, 2, 4], 12)
    series[-3:] = np.nan
    one = backtest(series, range(24, 25))
    both = sum_backtests([one, one])
    assert (both.actual.tolist(), both.forecast["last_year"].tolist()) == ([48, 72], [24, 18])
