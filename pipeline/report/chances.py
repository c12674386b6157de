"""The chance of being on time in each cell, for any layout. travel.js does the same sums."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pipeline.arrays import Floats, Ints
from pipeline.model.question.objectives.service import chance_late
from pipeline.report.findings import Findings
from pipeline.study.model_data import ModelData
from pipeline.travel.statistics import PAIR

MINUTES = np.arange(601) / 10
STATIONS_TRIED = 3
_STRETCH = (0.7, 1.5)
_CLOSE_ENOUGH = 0.0005


@dataclass(frozen=True)
class Chances:
    """The nearest station answers unless it is busy, and then the next, as far as the third."""

    data: ModelData
    calls: Floats  # in each cell, as shares of all
    period_shares: Floats
    on_time: Floats  # for a free unit, at each of MINUTES
    busy: float
    unstaffed: Ints
    stretch: float = 1.0  # on travel times, to bring today's figure to the replay's

    @classmethod
    def of(cls, findings: Findings) -> "Chances":
        """From the fit where the study has one, and else from the assumed scatter."""
        data, curve, replay = findings.study_data.data, findings.curve, findings.metrics.replay
        if curve is None or replay is None:
            calls = data.cells.get("incidents", data.cells["mean"]).to_numpy()
            on_time = 1 - chance_late(MINUTES, findings.model)
            return cls(data, calls / calls.sum(), findings.period_shares, on_time, 0, np.array([]))
        name, replayed = next(iter(replay.layouts.items()))
        plain = cls(
            data,
            np.array(curve.calls) / sum(curve.calls),
            np.array(curve.period_shares),
            1 - np.interp(MINUTES, curve.minutes, curve.late),
            replayed.first_due_busy or 0,
            np.array(curve.unstaffed),
        )
        if replayed.first.on_time is None:
            return plain
        layout = findings.today if name == "today" else findings.staffed("plan")
        return plain._anchored(plain.nearest(layout), replayed.first.on_time)

    def _anchored(self, nearest: Floats, share: float) -> "Chances":
        def stretched(by: float) -> "Chances":
            return replace(self, on_time=np.interp(MINUTES * by, MINUTES, self.on_time), stretch=by)

        def excess(by: float) -> float:
            return float(self.calls @ stretched(by).by_cell(nearest) - share)

        least, most = _STRETCH
        if abs(excess(1)) < _CLOSE_ENOUGH:
            return self
        if excess(least) < 0:
            return stretched(least)
        if (rest := excess(most)) > 0:  # calls wait for units, however near these are
            return replace(own := stretched(most), on_time=own.on_time * share / (share + rest))
        return stretched(brentq(excess, least, most, xtol=1e-4))

    def nearest(self, site_ids: Ints) -> Floats:
        """Cells x periods x STATIONS_TRIED minutes, the nearest first. Infinite for none."""
        periods = self.data.periods
        rows = periods[periods["site_id"].isin(np.setdiff1d(site_ids, self.unstaffed))]
        cell = pd.Index(self.data.cells["cell_id"]).get_indexer(rows["cell_id"])
        names = periods.columns.drop(PAIR)
        found = np.full((len(self.calls), len(names), STATIONS_TRIED), np.inf)
        for number, name in enumerate(names):
            order = np.lexsort((minutes := rows[name].to_numpy(), cell))
            rank = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
            kept = rank < STATIONS_TRIED
            found[cell[order][kept], number, rank[kept]] = minutes[order][kept]
        return found

    def by_cell(self, nearest: Floats) -> Floats:
        """The chance over the whole week."""
        answers = self.busy ** np.arange(STATIONS_TRIED) * [1 - self.busy, 1 - self.busy, 1]
        chance = np.interp(nearest, MINUTES, self.on_time, right=0)
        return np.asarray(chance @ answers @ self.period_shares)

    def cell_minutes(self, nearest: Floats) -> Floats:
        """From the nearest station, over the whole week."""
        used = self.period_shares > 0
        return np.asarray(nearest[:, used, 0] @ self.period_shares[used])
