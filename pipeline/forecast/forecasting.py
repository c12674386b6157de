"""Forecast the calls in each cell, from a study's records and planned developments."""

from collections.abc import Callable
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.forecast.records import Development, Forecast, ForecastSummary
from pipeline.forecast.volumes import DAYS_A_MONTH, History, Volumes, history_of, volumes
from pipeline.gis.geometry import coordinates
from pipeline.study.growth import points_in
from pipeline.study.summary import StudySummary

_ZONES, _FEWEST_YEARS, _TRIED_YEARS = 30, 3, 5
_DAMPING, _LEAST_KEPT = 0.85, 0.3
_SURE, _LEAST_GAIN = 2.5, 0.001  # standard errors, and log-likelihood a call


@dataclass(frozen=True)
class PastCalls:
    """`calls` are training and held-out ones. `smooth` spreads groups of them over the cells."""

    calls: pd.DataFrame
    summary: StudySummary
    cells: gpd.GeoDataFrame
    smooth: Callable[[Floats, Ints, int], Floats]  # from points, their groups and how many

    def history(self, planned: bool) -> History | None:
        """None if the training data has no such call."""
        calls = self.calls[~self.calls["held_out"] & (self.calls["planned"] == planned)]
        return history_of(calls, self.summary, planned) if len(calls) else None


def forecast(
    past: PastCalls, years: range, growth: gpd.GeoDataFrame | None, made_from: str
) -> Forecast:
    """`growth` has name, year, calls and the share of the city's residents that each adds."""
    history, others = past.history(planned=True), past.history(planned=False)
    assert history is not None  # ingest refuses a study with no training incident
    if years[0] <= (last := history.counts.index[-1]).year:
        raise InputError(
            f"The training records run to {last}, so the forecast begins in {last.year + 1}. Give "
            "model.phases and model.until from that year on."
        )
    found, centres = volumes(history, years), coordinates(past.cells)
    calls = past.calls[past.calls["planned"] & ~past.calls["held_out"]]
    ahead = np.array(years) + 1 - (last.year + last.month / 12)
    kind = history.counts.columns.get_indexer(history.kind_of(calls))
    side = past.cells.area.iloc[0] ** 0.5
    drifts = [
        drift_factors(calls[kind == k], centres, side, ahead) for k in range(len(found.kinds))
    ]
    factor, drift = _factors(past, calls, kind, found, np.array([own for own, _ in drifts]))
    developments = _developments(growth, history)
    summary = ForecastSummary(
        made_from=made_from,
        years=list(years),
        kinds=found.kinds + (volumes(others, years).kinds if others else []),
        total=found.total,
        trials=found.trials,
        developments=developments,
        drift_score=max((score for _, score in drifts if score is not None), default=None),
        places_drift=any((own != 1).any() for own, _ in drifts),
        past_calls=_past_calls(past),
        held_out_error=_held_out_error(past, found),
        notes=_notes(history, others, found),
    )
    added = np.zeros_like(drift)
    for own, shape in zip(developments, [] if growth is None else growth.geometry, strict=True):
        cells = KDTree(centres).query(points_in(shape))[1]
        calls_each = own.calls_a_month * past.summary.interval_days / DAYS_A_MONTH / len(cells)
        added[np.array(years) >= own.year] += calls_each * np.bincount(
            cells, minlength=len(centres)
        )
    return Forecast(summary, factor, drift, added)


def _factors(
    past: PastCalls, calls: pd.DataFrame, kind: Ints, found: Volumes, drifts: Floats
) -> tuple[Floats, Floats]:
    """Years x cells: on the training mean, and the part of that which is drift.

    Each kind keeps its own places, so the mix of kinds moves the demand too. `drifts` are by kind.
    """
    surfaces = past.smooth(calls[["x", "y"]].to_numpy(), kind, len(found.kinds)).T[:, None]
    yearly = np.array([own.calls["middle"] for own in found.kinds])[:, :, None]
    still, moved = (
        (yearly * own / own.sum(axis=2, keepdims=True).clip(1e-12)).sum(axis=0)
        for own in (surfaces, surfaces * drifts)
    )
    years = len(past.summary.training_months) * past.summary.interval_days / 365.25
    usual = surfaces.sum(axis=0) / years
    factor, drift = (
        np.divide(moved, own, np.ones_like(moved), where=own > 0) for own in (usual, still)
    )
    return factor, drift


def _developments(growth: gpd.GeoDataFrame | None, history: History) -> list[Development]:
    if growth is None:
        return []
    city = history.counts.dropna().tail(12).sum(axis=1).mean()
    calls = growth["calls"].fillna(growth["share"] * city).round(3)
    return [
        Development(name=name, year=year, calls_a_month=own)
        for name, year, own in zip(growth["name"], growth["year"], calls, strict=True)
    ]


def _past_calls(past: PastCalls) -> dict[int, float]:
    summary, calls = past.summary, past.calls[past.calls["planned"]]
    labels = pd.Series(summary.training_months + summary.held_out_months)
    counts = labels.map(calls["month"].value_counts()).fillna(0).groupby(labels.str[:4].astype(int))
    yearly = counts.mean() * 365.25 / summary.interval_days
    enough = counts.size() >= min(counts.size().max(), 6)
    return dict(yearly[enough].round(1).items())


def _held_out_error(past: PastCalls, found: Volumes) -> float | None:
    actual = (past.calls["planned"] & past.calls["held_out"]).sum()
    if past.summary.interval != "month" or not actual:
        return None
    made = found.by_month.reindex(pd.PeriodIndex(past.summary.held_out_months, freq="M"))
    return round(made.sum() / actual - 1, 5) if made.notna().all() else None


def _notes(history: History, others: History | None, found: Volumes) -> list[str]:
    notes = [
        f"The records of the calls that are {'' if own.planned else 'not '}planned for change in "
        f"{own.counts.index[0]}, so only the months from then on are used."
        for own in (history, others)
        if own and own.since_break
    ]
    if gaps := int(history.counts.iloc[:, 0].isna().sum()):
        notes.append(f"Gaps in the records ({gaps} of {len(history.counts)} months) are not zeros.")
    if not found.trials:
        notes.append(
            "A backtest needs three years of training records. With fewer, the latest level is "
            "kept, and is assumed to wander by 5% a year."
        )
    return notes


def drift_factors(
    calls: pd.DataFrame, centres: Floats, cell_m: float, years_ahead: Floats
) -> tuple[Floats, float | None]:
    """Years x cells, on the all-history shares; and the backtest's score in standard errors.

    The factors are 1 unless that score supports a drift. It is None with under four years.
    """
    side = cell_m * max(round(np.sqrt(len(centres) / _ZONES)), 1)
    zone: Ints = np.unique((centres - centres.min(0) + 1) // side, axis=0, return_inverse=True)[1]
    still = np.ones((len(years_ahead), len(centres)))
    if calls.empty:
        return still, None
    years_ago = ((calls["time"].max() - calls["time"]).dt.days / 365.25).to_numpy()
    whole_years = int(years_ago.max() + 0.05)
    if whole_years <= _FEWEST_YEARS:
        return still, None
    counts, kept = np.zeros((whole_years, zone.max() + 1)), years_ago < whole_years
    own_zone = zone[KDTree(centres).query(calls.loc[kept, ["x", "y"]])[1]]
    np.add.at(counts, (whole_years - 1 - years_ago[kept].astype(int), own_zone), 1)
    tried = range(max(_FEWEST_YEARS, whole_years - _TRIED_YEARS), whole_years)
    gains = np.log([_zone_factors(counts[:seen], 1) for seen in tried])
    gain, later = (counts[tried] * gains).sum(), counts[tried].sum()
    score = float(gain / max(np.sqrt((counts[tried] * gains**2).sum()), 1e-9))
    if score < _SURE or gain < _LEAST_GAIN * later:
        return still, round(score, 2)
    return np.array([_zone_factors(counts, ahead) for ahead in years_ahead])[:, zone], round(
        score, 2
    )


def _zone_factors(counts: Floats, ahead: float) -> Floats:
    """For each zone. Slopes are shrunk by as much of their scatter as chance would explain."""
    totals = counts.sum(axis=1).clip(1)
    usual = (counts.sum(axis=0) + 0.5) / (totals.sum() + 0.5 * counts.shape[1])
    year = np.arange(len(counts)) - np.average(np.arange(len(counts)), weights=totals)
    slope = year @ counts / (totals @ year**2)
    chance = usual / (totals @ year**2)
    slope *= max(1 - 1 / max(np.mean(slope**2 / chance), 1e-9), 0)
    reach = year[-1] + _DAMPING * (1 - _DAMPING**ahead) / (1 - _DAMPING)
    shares = np.maximum(usual + slope * reach, _LEAST_KEPT * usual)
    return np.asarray(shares / shares.sum() / usual)
