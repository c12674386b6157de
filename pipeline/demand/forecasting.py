"""Forecast the calls in each cell, from a study's records and planned developments."""

from collections.abc import Callable
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints
from pipeline.demand.forecast import Development, Forecast, ForecastSummary, KindForecast
from pipeline.demand.settings import ForecastSettings
from pipeline.demand.time_series import (
    METHODS,
    Backtest,
    backtest,
    origins,
    same_as_last_year,
    sum_backtests,
    trend_paths,
)
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs.growth import points_in
from pipeline.inputs.incidents.data_quality import call_type_changes, volume_jumps
from pipeline.inputs.summary import StudySummary

DAYS_A_MONTH = 365.25 / 12
_OTHER_CALLS, _ALL_CALLS = "Other calls", "All calls"
# Up to this many call types are forecast apart, if each has this share and this many calls a month.
_MAX_KINDS, _MIN_SHARE, _MIN_CALLS_A_MONTH = 4, 0.05, 10
_SIMULATED_PATHS = 400
# Drift is a trend in the share of the calls that each zone, a square block of cells, has.
_TARGET_ZONES = 30
_MIN_FIT_YEARS, _BACKTEST_YEARS = 3, 5
_DAMPING = 0.85  # a year, on the trend
_MIN_SHARE_KEPT = 0.3  # of a zone's usual share, however steeply it falls
# Drift is used if its gain in the backtest is this many standard errors, and this much
# log-likelihood a call.
_MIN_STANDARD_ERRORS, _MIN_GAIN_PER_CALL = 2.5, 0.001


@dataclass(frozen=True)
class History:
    """The monthly counts of either the planned calls or the others.

    Attributes:
        counts: The calls, with a row for each month and a column for each kind; NaN in a gap.
        planned: Whether these are the calls that the study plans for.
        since_break: Whether earlier months were left out because the records changed.
    """

    counts: pd.DataFrame
    planned: bool
    since_break: bool

    def kind_of(self, calls: pd.DataFrame) -> pd.Series:
        """Return the name of the column of `counts` that each call belongs in."""
        return _kind_of(calls, list(self.counts))


@dataclass(frozen=True)
class Volumes:
    """The city-wide forecast of one `History`.

    Attributes:
        kinds: The yearly forecast of each kind.
        total: The yearly forecast of all kinds together.
        trials: The number of yearly totals in the backtest.
    """

    kinds: list[KindForecast]
    total: KindForecast
    trials: int


def monthly_history(calls: pd.DataFrame, summary: StudySummary, planned: bool) -> History:
    """Count calls by month and kind, from the last break in the records onward.

    A study that counts in weeks or days gets a single month, at its mean rate.

    Args:
        calls: Calls with time and call_type, either all planned or all not.
        summary: The study's summary, for its months.
        planned: Which of the two the calls are.
    """
    intervals = summary.training_months + summary.held_out_months
    if summary.interval != "month":
        days = len(intervals) * summary.interval_days
        index = pd.PeriodIndex([intervals[-1]], freq="M")
        return History(
            pd.DataFrame({_ALL_CALLS: len(calls) * DAYS_A_MONTH / days}, index), planned, False
        )
    months, month = pd.PeriodIndex(intervals, freq="M"), calls["time"].dt.to_period("M")
    breaks = volume_jumps(calls["time"], calls["time"].iloc[:0]) + call_type_changes(calls, "")
    start = max([months[0] if planned else month.min(), *(change.month for change in breaks)])
    calls, month = calls[month >= start], month[month >= start]
    kinds = _choose_kinds(calls, month)
    counts = pd.crosstab(month, _kind_of(calls, kinds))
    counts = counts.reindex(index=months[months >= start], columns=kinds, fill_value=0)
    counts = counts.reindex(pd.period_range(start, months[-1], freq="M")).astype(float)
    return History(counts, planned, start > months[0])


def forecast_volumes(history: History, years: range, stated: ForecastSettings) -> Volumes:
    """Forecast each kind of call by its own trend, or by the growth that the user states.

    Args:
        history: The monthly counts.
        years: The calendar years to forecast. Any of their months that is recorded counts as it is.
        stated: The user's growth. The trend then gives only the width of the range.
    """
    counts = history.counts
    months = pd.period_range(
        counts.index[-1] + 1, periods=12 * (years[-1] - counts.index[-1].year + 1)
    )
    starts = origins(len(counts))

    def yearly_paths(series: pd.Series) -> Floats:
        paths = trend_paths(series.to_numpy(), len(months), _SIMULATED_PATHS)
        if stated.is_stated:
            middle = _as_stated(series, months, stated)
            paths = paths * (middle / paths[:, 0].clip(1e-9))[:, None]
        past = series.reindex(
            pd.period_range(f"{min(years[0], months[0].year)}-01", series.index[-1])
        )
        recorded = np.repeat(past.fillna(series.mean()).to_numpy()[:, None], paths.shape[1], axis=1)
        whole = pd.DataFrame(np.r_[recorded, paths], past.index.append(months).year)
        return np.asarray(whole.groupby(level=0).sum().loc[years])

    def kind_forecast(kind: str, test: Backtest, yearly: Floats) -> KindForecast:
        middle, (low, high) = yearly[:, 0], np.quantile(yearly[:, 1:], [0.1, 0.9], axis=1)
        ends = np.round([np.minimum(low, middle), middle, np.maximum(high, middle)], 1).tolist()
        return KindForecast(
            kind=kind,
            planned=history.planned,
            errors={name: test.error(name) for name in METHODS},
            calls={"low": ends[0], "middle": ends[1], "high": ends[2]},
        )

    tests = {kind: backtest(series.to_numpy(), starts) for kind, series in counts.items()}
    paths = {kind: yearly_paths(series) for kind, series in counts.items()}
    # The kinds' paths share their random numbers, since what moves one tends to move the rest.
    whole_test, whole_paths = sum_backtests(list(tests.values())), np.sum(list(paths.values()), 0)
    return Volumes(
        kinds=[kind_forecast(kind, tests[kind], paths[kind]) for kind in counts],
        total=kind_forecast(_ALL_CALLS, whole_test, whole_paths),
        trials=len(whole_test.actual),
    )


def _as_stated(series: pd.Series, months: pd.PeriodIndex, stated: ForecastSettings) -> Floats:
    """Return the calls of the coming months: those of the last twelve, grown as the user states.

    A population is taken to be of mid-year. Before its first year and after its last, the nearest
    rate holds.
    """
    when = np.asarray(months.year + (months.month - 0.5) / 12)
    year_before = when[0] - 1 + np.arange(len(months)) % 12 / 12
    if len(series) < 12:
        year_before = when[0] - (len(series) + 1) / 24
    if stated.population:
        year, people = np.array(sorted(stated.population.items())).T
        curve = make_interp_spline(year + 0.5, np.log(people), k=1)
        grown = np.exp(curve(when) - curve(year_before))
    else:
        grown = (1 + (stated.growth_a_year or 0)) ** (when - year_before)
    return np.asarray(same_as_last_year(series.to_numpy(), len(months)) * grown)


def _kind_of(calls: pd.DataFrame, kinds: list[str]) -> pd.Series:
    return calls["call_type"].where(calls["call_type"].isin(kinds[:-1]), kinds[-1])


def _choose_kinds(calls: pd.DataFrame, month: pd.Series) -> list[str]:
    """Return the common call types that are in use throughout, and last a kind for any others.

    A type that was renamed is not in use throughout.
    """
    years_ago = (month.astype("int64").max() - month.astype("int64")) // 12
    shares = pd.crosstab(years_ago, calls["call_type"].fillna(_OTHER_CALLS), normalize="index")
    counts = calls["call_type"].value_counts().drop([_OTHER_CALLS, _ALL_CALLS], errors="ignore")
    common = counts[counts >= max(_MIN_SHARE * len(calls), _MIN_CALLS_A_MONTH * month.nunique())]
    kinds = [kind for kind in common.index if shares[kind].min() > shares[kind].max() / 3]
    kinds = kinds[:_MAX_KINDS]
    if kinds and np.isin(calls["call_type"].to_numpy(object, na_value=""), kinds).all():
        return kinds
    return [*kinds, _OTHER_CALLS if kinds else _ALL_CALLS]


@dataclass(frozen=True)
class PastCalls:
    """The records that a forecast is made from.

    Attributes:
        calls: The training and held-out calls, with time, month, held_out, planned, call_type, x
            and y.
        summary: The study's summary, for its months.
        cells: The grid.
        smooth: Spreads calls over the cells. It takes their positions, shape (calls, 2), their
            groups and the number of groups, and returns calls in an array of shape (cells, groups).
    """

    calls: pd.DataFrame
    summary: StudySummary
    cells: gpd.GeoDataFrame
    smooth: Callable[[Floats, Ints, int], Floats]

    def history(self, planned: bool) -> History | None:
        """Count the planned or the other calls by month; None if there are none."""
        calls = self.calls[self.calls["planned"] == planned]
        return monthly_history(calls, self.summary, planned) if len(calls) else None


def forecast(
    past: PastCalls, years: range, growth: gpd.GeoDataFrame | None, stated: ForecastSettings
) -> Forecast:
    """Forecast the calls in each cell and year.

    Args:
        past: The study's calls and cells.
        years: The calendar years to forecast.
        growth: The planned developments, if any, as polygons with name, year, and either calls (a
            month) or share (the residents added, as a share of the city's).
        stated: Any growth that the user states.

    Raises:
        InputError: The first year is not after the last year of the training records.
    """
    history, other_history = past.history(planned=True), past.history(planned=False)
    assert history is not None  # ingest refuses a study with no training incident
    if years[0] <= (trained_to := pd.Period(past.summary.training_months[-1], "M")).year:
        raise InputError(
            f"The training records run to {trained_to}, so the forecast begins in "
            f"{trained_to.year + 1}. Give model.phases and model.until from that year on."
        )
    volume, centres = forecast_volumes(history, years, stated), coordinates(past.cells)
    calls, last = past.calls[past.calls["planned"]], history.counts.index[-1]
    years_ahead = (np.array(years) + 1 - (last.year + last.month / 12)).clip(0)
    kind = history.counts.columns.get_indexer(history.kind_of(calls))
    cell_m = past.cells.area.iloc[0] ** 0.5
    drifts = [
        drift_factors(calls[kind == position], centres, cell_m, years_ahead)
        for position in range(len(volume.kinds))
    ]
    factor, drift = _cell_factors(
        past, calls, kind, volume, np.array([factors for factors, _ in drifts])
    )
    developments = _developments(growth, history)
    summary = ForecastSummary(
        years=list(years),
        kinds=volume.kinds
        + (forecast_volumes(other_history, years, stated).kinds if other_history else []),
        total=volume.total,
        trials=volume.trials,
        developments=developments,
        drift_score=max((score for _, score in drifts if score is not None), default=None),
        places_drift=any((factors != 1).any() for factors, _ in drifts),
        past_calls=_past_calls_by_year(past),
        stated=_stated_words(stated),
        notes=_notes(history, other_history, stated, developments),
    )
    added = np.zeros_like(drift)
    for development, shape in zip(
        developments, [] if growth is None else growth.geometry, strict=True
    ):
        cells = KDTree(centres).query(points_in(shape))[1]
        calls_per_point = (
            development.calls_a_month * past.summary.interval_days / DAYS_A_MONTH / len(cells)
        )
        added[np.array(years) >= development.year] += calls_per_point * np.bincount(
            cells, minlength=len(centres)
        )
    return Forecast(summary, factor, drift, added)


def _cell_factors(
    past: PastCalls, calls: pd.DataFrame, kind: Ints, volume: Volumes, drifts: Floats
) -> tuple[Floats, Floats]:
    """Return the factor on each cell's training mean, and the part of it that is due to drift.

    Both have shape (years, cells). Each kind keeps its own spatial pattern, so a change in the mix
    of kinds moves the demand too. `kind` gives each call's kind as a position in `volume.kinds`,
    and `drifts` has shape (kinds, years, cells).
    """
    # The model's cells hold the training calls, so the factors are on those.
    xy, is_training = calls[["x", "y"]].to_numpy(), ~calls["held_out"].to_numpy(bool)
    surfaces = past.smooth(xy[is_training], kind[is_training], len(volume.kinds)).T[:, None]
    # A kind that only the latest calls have is taken to lie as the others do.
    shapes = np.where(surfaces.any(axis=2, keepdims=True), surfaces, surfaces.sum(axis=0))
    yearly = np.array([kind_forecast.calls["middle"] for kind_forecast in volume.kinds])[:, :, None]
    without_drift, with_drift = (
        (yearly * surface / surface.sum(axis=2, keepdims=True).clip(1e-12)).sum(axis=0)
        for surface in (shapes, shapes * drifts)
    )
    years = len(past.summary.training_months) * past.summary.interval_days / 365.25
    training_mean = surfaces.sum(axis=0) / years
    factor, drift = (
        np.divide(with_drift, baseline, np.ones_like(with_drift), where=baseline > 0)
        for baseline in (training_mean, without_drift)
    )
    return factor, drift


def _developments(growth: gpd.GeoDataFrame | None, history: History) -> list[Development]:
    """Return the developments, turning residents into calls at the city's latest rate."""
    if growth is None:
        return []
    city_calls_a_month = history.counts.dropna().tail(12).sum(axis=1).mean()
    calls = growth["calls"].fillna(growth["share"] * city_calls_a_month).round(3)
    return [
        Development(name=name, year=year, calls_a_month=calls_a_month)
        for name, year, calls_a_month in zip(growth["name"], growth["year"], calls, strict=True)
    ]


def _past_calls_by_year(past: PastCalls) -> dict[int, float]:
    """Return the planned calls of each calendar year, scaled up from the intervals it has."""
    summary, calls = past.summary, past.calls[past.calls["planned"]]
    labels = pd.Series(summary.training_months + summary.held_out_months)
    counts = labels.map(calls["month"].value_counts()).fillna(0).groupby(labels.str[:4].astype(int))
    yearly = counts.mean() * 365.25 / summary.interval_days
    enough = counts.size() >= min(counts.size().max(), 6)
    return dict(yearly[enough].round(1).items())


def _stated_words(stated: ForecastSettings) -> str:
    """Return the user's growth in words, or no text if none is stated."""
    if stated.population:
        (first, few), *_, (last, many) = sorted(stated.population.items())
        return f"a population that goes from {few:,} in {first} to {many:,} in {last}"
    return (
        "" if stated.growth_a_year is None else f"growth of {100 * stated.growth_a_year:g}% a year"
    )


def _notes(
    history: History,
    other_history: History | None,
    stated: ForecastSettings,
    developments: list[Development],
) -> list[str]:
    notes = [
        f"The number of calls that the study {'plans for' if series.planned else 'leaves out'} "
        f"jumps in {series.counts.index[0]}, so their forecast uses only the months since."
        for series in (history, other_history)
        if series and series.since_break
    ]
    if gaps := int(history.counts.iloc[:, 0].isna().sum()):
        notes.append(f"Gaps in the records ({gaps} of {len(history.counts)} months) are not zeros.")
    if stated.is_stated and developments:
        notes.append(
            "The developments come on top of the stated growth, which should leave them out."
        )
    return notes


def drift_factors(
    calls: pd.DataFrame, centres: Floats, cell_m: float, years_ahead: Floats
) -> tuple[Floats, float | None]:
    """Forecast how the calls' spatial pattern drifts, if a backtest shows that it does.

    Args:
        calls: The calls of one kind, with time, x and y.
        centres: The x and y of the cells' centres in metres, shape (cells, 2).
        cell_m: The side of a cell, in metres.
        years_ahead: The years from the end of the records to the end of each forecast year.

    Returns:
        The factors on each cell's all-history share of the calls, shape (years, cells), and the
        backtest's score in standard errors. The factors are 1 unless the score supports a drift.
        The score is None with under four years of calls.
    """
    side = cell_m * max(round(np.sqrt(len(centres) / _TARGET_ZONES)), 1)
    zone: Ints = np.unique((centres - centres.min(0) + 1) // side, axis=0, return_inverse=True)[1]
    no_drift = np.ones((len(years_ahead), len(centres)))
    if calls.empty:
        return no_drift, None
    years_ago = ((calls["time"].max() - calls["time"]).dt.days / 365.25).to_numpy()
    whole_years = int(years_ago.max() + 0.05)
    if whole_years <= _MIN_FIT_YEARS:
        return no_drift, None
    counts, kept = np.zeros((whole_years, zone.max() + 1)), years_ago < whole_years
    call_zone = zone[KDTree(centres).query(calls.loc[kept, ["x", "y"]])[1]]
    np.add.at(counts, (whole_years - 1 - years_ago[kept].astype(int), call_zone), 1)
    test_years = range(max(_MIN_FIT_YEARS, whole_years - _BACKTEST_YEARS), whole_years)
    log_ratios = np.log([_zone_factors(counts[:year], 1) for year in test_years])
    gain, test_calls = (counts[test_years] * log_ratios).sum(), counts[test_years].sum()
    score = float(gain / max(np.sqrt((counts[test_years] * log_ratios**2).sum()), 1e-9))
    if score < _MIN_STANDARD_ERRORS or gain < _MIN_GAIN_PER_CALL * test_calls:
        return no_drift, round(score, 2)
    by_zone = np.array([_zone_factors(counts, ahead) for ahead in years_ahead])
    return by_zone[:, zone], round(score, 2)


def _zone_factors(counts: Floats, years_ahead: float) -> Floats:
    """Return the factor on each zone's share of the calls, from a damped linear trend.

    `counts` has shape (years, zones). The slopes are shrunk toward zero by the share of their
    variance that chance would explain.
    """
    totals = counts.sum(axis=1).clip(1)
    usual = (counts.sum(axis=0) + 0.5) / (totals.sum() + 0.5 * counts.shape[1])
    year = np.arange(len(counts)) - np.average(np.arange(len(counts)), weights=totals)
    slope = year @ counts / (totals @ year**2)
    slope_variance = usual / (totals @ year**2)
    slope *= max(1 - 1 / max(np.mean(slope**2 / slope_variance), 1e-9), 0)
    damped_years = year[-1] + _DAMPING * (1 - _DAMPING**years_ahead) / (1 - _DAMPING)
    shares = np.maximum(usual + slope * damped_years, _MIN_SHARE_KEPT * usual)
    return np.asarray(shares / shares.sum() / usual)
