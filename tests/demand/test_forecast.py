"""The forecast, on invented records whose future is known."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.demand.forecast import CallPool, forecast_sentences
from pipeline.demand.forecasting import PastCalls, forecast
from pipeline.demand.settings import ForecastSettings
from pipeline.demand.time_series import backtest, origins, trend_paths
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs.growth import read_growth
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.settings import GrowthSource
from pipeline.inputs.summary import StudySummary
from pipeline.settings import parse_settings

MONTHS = pd.period_range("2014-01", "2022-12", freq="M")  # the last twelve are held out
YEARS = range(2023, 2026)
CELLS = gpd.GeoDataFrame(
    geometry=shapely.box(range(0, 4000, 1000), 0, range(1000, 4001, 1000), 1000)
)


def calls_of(a_month, kind="fire", cell=None, seed=0):
    """`a_month` is the mean of each month, and `cell` gives each call's from its month's number."""
    random = np.random.default_rng(seed)
    number = np.repeat(np.arange(len(MONTHS)), random.poisson(np.resize(a_month, len(MONTHS))))
    time = MONTHS[number].to_timestamp() + pd.to_timedelta(random.uniform(0, 28, len(number)), "D")
    x = 500 + 1000 * (cell(number, random) if cell else random.integers(4, size=len(number)))
    about = {"time": time, "month": MONTHS[number].astype(str), "held_out": number >= 96}
    return pd.DataFrame(about).assign(x=x, y=500, call_type=kind, planned=True)


def forecast_of(*parts, gaps=(), growth=None, **stated):
    def smooth(xy, groups, count):
        total = np.zeros((4, count))
        np.add.at(total, ((xy[:, 0] // 1000).astype(int), groups), 1)
        return total

    months = [month for month in MONTHS.astype(str) if month not in gaps]
    calls = pd.concat(parts, ignore_index=True).query("month in @months")
    summary = StudySummary.model_construct(
        training_months=months[:-12], held_out_months=months[-12:]
    )
    return forecast(
        PastCalls(calls, summary, CELLS, smooth), YEARS, growth, ForecastSettings(**stated)
    )


SEASON = 1 + 0.3 * np.cos(np.arange(108) / 12 * 2 * np.pi)
RISING = (300 + 3 * np.arange(108)) * SEASON


def test_each_kind_has_its_own_trend_and_its_own_places():
    east = calls_of(RISING, "medical", lambda number, _: 3 + 0 * number)
    found = forecast_of(
        calls_of(200 * SEASON, "fire", lambda n, r: r.integers(3, size=len(n))), east
    )
    medical, fire = found.summary.kinds
    assert medical.errors["trend"] < medical.errors["last_year"] / 2
    assert fire.calls["middle"] == pytest.approx([2400] * 3, rel=0.03)
    truth = 12 * (300 + 3 * 113.5)
    assert medical.calls["middle"][0] == pytest.approx(truth, rel=0.05)
    assert medical.calls["low"][0] < truth < medical.calls["high"][0]
    np.testing.assert_allclose(
        found.factor[0], [1, 1, 1, truth / RISING[:96].mean() / 12], rtol=0.07
    )


def test_the_backtest_scores_only_what_each_origin_had_not_seen():
    series = np.repeat([10.0, 10, 20, 40], 12)
    series[-1] = np.nan
    found = backtest(series, origins(48)[::4])
    assert found.actual.tolist() == [440, 240, 440]
    assert found.forecast["last_year"].tolist() == [220, 120, 110]
    assert found.forecast["trend"][1:] == pytest.approx([120, 110], rel=0.01)


def test_the_interval_holds_about_four_futures_in_five():
    random, held = np.random.default_rng(0), []
    for _ in range(100):
        level = 500 * np.exp(random.normal(0, 0.06 / np.sqrt(12), 132).cumsum())
        series = random.poisson(level).astype(float)
        totals = trend_paths(series[:96], 36, 200)[-12:, 1:].sum(axis=0)
        low, high = np.quantile(totals, [0.1, 0.9])
        held.append(low < series[-12:].sum() < high)
    assert 0.68 < np.mean(held) < 0.92


def test_a_break_and_a_gap_do_not_pull_the_forecast_down():
    found = forecast_of(calls_of(np.where(np.arange(108) < 66, 100, 300)), gaps=["2021-07"]).summary
    assert found.total.calls["middle"][0] == pytest.approx(3600, rel=0.04)
    assert "jumps in 2019-07" in found.notes[0]


def test_growth_that_shows_only_in_the_latest_years_goes_on():
    a_month = np.r_[[200] * 72, 200 * 1.12 ** (np.arange(36) / 12)]
    found = forecast_of(calls_of(a_month)).summary
    assert a_month[-12:].sum() * 1.03 < found.calls()[0] < found.calls()[-1]


@pytest.mark.parametrize(
    ("stated", "grown"),
    [
        ({"growth_a_year": "-3 %"}, 0.97 ** np.arange(1, 4)),
        ({"growth_a_year": 0}, np.ones(3)),
        ({"population": {2030: 80_000, 2020: 40_000}}, 2 ** (np.arange(1, 4) / 10)),
        ({"population": {2000: 100, 2020: 200, 2021: 220}}, 1.1 ** np.arange(1, 4)),
    ],
)
def test_a_stated_growth_comes_before_the_trend(stated, grown):
    calls = calls_of(RISING)
    found = forecast_of(calls, **stated).summary
    assert found.calls() == pytest.approx(calls["held_out"].sum() * grown, rel=0.012)
    assert (found.calls("low") < found.calls()).all()
    assert "the department's own figure" in forecast_sentences(found)[1]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"growth_a_year": 3}, "as 3% or as 0.03"),
        ({"population": {2025: 48, 2035: 61_000}}, "no comma or point"),
        ({"population": {2025: "48,000", 2035: 61_000}}, "no comma or space"),
        ({"population": {2025: 48_000}}, "population"),
    ],
)
def test_a_growth_that_is_mistyped_is_refused(stated, message):
    with pytest.raises(InputError, match=message):
        parse_settings(ForecastSettings, stated, "forecast")


def test_a_single_year_is_not_said_to_show_a_trend():
    summary = forecast_of(calls_of(RISING)).summary
    assert "follows the trend" in forecast_sentences(summary)[1]
    one_year = summary.model_copy(update={"past_calls": {2022: 7000}})
    assert "too short" in forecast_sentences(one_year)[1]


def test_places_drift_only_if_the_backtest_supports_it():
    def eastward(number, random):
        return np.where(
            random.random(len(number)) < number / 300, 3, random.integers(4, size=len(number))
        )

    for seed in range(3):
        assert not forecast_of(calls_of(200, seed=seed)).summary.places_drift
    moving = forecast_of(calls_of(200, cell=eastward))
    assert moving.factor[0, 0] < 0.85 < 1.2 < moving.factor[0, 3] < moving.factor[-1, 3]
    growth = moving.growth_by_cell(np.ones(4), np.array([0, 1, 2, 2]))
    assert moving.differs_by_area
    assert growth[0] < 0 < growth[3] == growth[2]


def development(**columns):
    given = {"name": "Fields", "year": 2024, "calls": np.nan, "share": np.nan} | columns
    return gpd.GeoDataFrame([given], geometry=[shapely.box(100, 100, 900, 900)])


def test_a_years_calls_are_resampled_to_the_forecast_with_its_developments():
    calls, growth = calls_of(RISING), development(share=0.1)
    others = calls_of(100, "medical", seed=1).assign(planned=False)
    found = forecast_of(calls, others, growth=growth)
    added = found.summary.developments[0].calls_a_month
    assert added == pytest.approx(0.1 * RISING[96:].mean(), rel=0.04)
    np.testing.assert_allclose(found.added, [[0] * 4, *[[added, 0, 0, 0]] * 2])

    both = pd.concat([calls, others], ignore_index=True).reset_index(names="row")
    log = DispatchLog(both.assign(has_clock=True, priority=""), both[["row", "call_type"]])
    pool = CallPool.of(log, found, coordinates(CELLS), growth.geometry, seed=0)
    for growth_name in ("low", "middle", "high"):
        for year, expected in zip(YEARS, found.summary.calls(growth_name), strict=True):
            resampled = pool.in_year(year, growth_name)
            assert resampled.calls["planned"].sum() == pytest.approx(expected, rel=0.025)
            assert resampled.sent["call_type"].tolist() == resampled.calls["call_type"].tolist()
    assert not resampled.calls.duplicated(["time", "x"]).any()
    assert (resampled.calls.query("development == 0")["x"] < 900).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Name,First year,Calls a month,lon,lat\nA,2030,4.5,9,45", ["A", 2030, 4.5]),
        ("name;year;calls;lon;lat\nA;2030;1.200;9,5;45,25", ["A", 2030, 1200]),
        ("name,year,calls,lon,lat\nA,2030,1.200,9.5,45.25", ["A", 2030, 1.2]),
        ("lon,lat,year,calls\n9,45,2029,3\n9,45,2030,1,200", "row 2 has more cells"),
        ("year,residents,lon,lat\n2030,100,9,45", "set `population`"),
        ("year,calls,lon,lat\n2030,1,9,45\nsoon,1,9,45", "row 2 has no first year"),
        ("year,homes,lon,lat\n2030,1,9,45", "neither calls a month nor residents"),
    ],
)
def test_the_growth_file(tmp_path, text, expected):
    (tmp_path / "growth.csv").write_text(text)
    source = GrowthSource(path=str(tmp_path / "growth.csv"))
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_growth(source)
    else:
        assert read_growth(source).layer.iloc[0, :3].tolist() == expected


@pytest.mark.parametrize(
    ("residents", "lon", "share"),
    [("30.000", "9", 0.5), ("30,000", "9", 0.5), ("30000", "9", 0.5), ("600.000", "9.5", 0.01)],
)
def test_residents_are_whole_unless_the_file_shows_a_decimal_mark(tmp_path, residents, lon, share):
    (tmp_path / "growth.csv").write_text(f"year;residents;lon;lat\n2030;{residents};{lon};45")
    source = GrowthSource(path=str(tmp_path / "growth.csv"), population=60_000)
    assert read_growth(source).layer["share"].tolist() == [share]


def test_what_was_assumed_of_the_growth_file_is_said(tmp_path):
    (tmp_path / "growth.csv").write_bytes(
        "name,year,calls,lon,lat\nCité,2030,1,9,45".encode("cp1252")
    )
    (note,) = read_growth(GrowthSource(path=str(tmp_path / "growth.csv"))).notes
    assert "the text is read as cp125" in note
