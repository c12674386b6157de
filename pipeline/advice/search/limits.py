"""The study's limits, as a search must keep them."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.advice.risks import RiskLimits
from pipeline.advice.search.steps import Arrangement, Arranger, Kind, Option
from pipeline.arrays import Bools
from pipeline.model.constraints import Districts
from pipeline.model.question.settings import ModelSettings
from pipeline.model.question.tables import Tables
from pipeline.replay.fleet import POSTED, Unit, is_support

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Limits:
    """What the sites, the question and the risks allow.

    Attributes:
        sites: The study's sites, indexed by site id.
        model: The question, with its limits on trucks, buildings, time and districts.
        tables: The travel times, if the question limits the time or the districts' loss.
        risks: The risks, if there are any.
    """

    sites: pd.DataFrame
    model: ModelSettings
    tables: Tables | None = None
    risks: RiskLimits | None = None
    _missed: dict[frozenset[int], Bools] = field(default_factory=dict, init=False, repr=False)

    def allow(self, option: Option, now: Arrangement, arranger: Arranger, may_empty: bool) -> bool:
        """Return whether each station has neither too many units nor too few, within the budget.

        A station may keep what it has at the start. Chiefs' cars and support vans are no trucks,
        but a station that keeps one can lose its last truck to a cut, since it cannot be closed.
        The budget is `model.budget`.
        """
        model, units = self.model, arranger.units
        before, after = (
            Counter(unit.site_id for unit in side if not is_support(unit.type))
            for side in (units.values(), now.fleet)
        )
        emptied = {units[step.name].site_id for step in option if step.kind == Kind.REMOVE_UNIT}
        if emptied and not may_empty:
            emptied &= {unit.site_id for unit in now.fleet if is_support(unit.type)}
        for station, site in now.sites.items():
            most = self._most_trucks.get(site, max(model.max_trucks, before[station]))
            least = 0 if station in emptied else min(model.min_trucks, before[station])
            if not least <= after[site] <= max(most, before[site]):
                return False
        if model.budget is None:
            return True
        built = [step.site for step in option if step.site != POSTED]
        prices = self.sites["station_cost"].astype(float).fillna(model.station_cost)
        return bool(prices[built].sum() <= model.budget + _ROUNDING)

    def missed(self, now: Arrangement, arranger: Arranger) -> Bools:
        """Mark each limit on the layout that is not met: of sites, cells, districts and risks.

        A station that loses its last full-time engine counts as closed.
        """
        had, has = (
            {unit.site_id for unit in side if _is_full_time(unit, arranger.main_type)}
            for side in ([*arranger.behaviour.fleet, *arranger.units.values()], now.fleet)
        )
        layout = frozenset(
            site for station, site in now.sites.items() if site in has or station not in had
        )
        if layout not in self._missed:
            self._missed[layout] = self._missed_by(np.asarray(self.sites.index.isin(list(layout))))
        return self._missed[layout]

    @cached_property
    def _most_trucks(self) -> dict[int, float]:
        return dict(self.sites["max_trucks"].dropna().items())

    @cached_property
    def _districts(self) -> Districts:
        assert self.tables is not None
        return Districts(self.tables, self.model.max_district_loss_min or 0)

    @cached_property
    def _statuses(self) -> tuple[Bools, Bools]:
        status = self.sites.get("status", pd.Series("", self.sites.index))
        return status.isin(["required"]).to_numpy(), status.isin(["forbidden"]).to_numpy()

    def _missed_by(self, is_open: Bools) -> Bools:
        model, tables, (required, forbidden) = self.model, self.tables, self._statuses
        parts, site_ids = [~is_open[required], is_open[forbidden]], self.sites.index[is_open]
        if tables is not None:
            layout = np.asarray(tables.site_ids.isin(site_ids))
            if model.max_time_min is not None:
                minutes = tables.nearest(layout)[tables.demand.mean > 0]
                parts.append(minutes > model.max_time_min + _ROUNDING)
            if model.max_district_loss_min is not None:
                losses = self._districts.losses(layout)
                parts.append(losses > model.max_district_loss_min + _ROUNDING)
        if self.risks:
            parts.append(~self.risks.goals_met(site_ids.to_numpy()))
        return np.concatenate(parts)


def _is_full_time(unit: Unit, main_type: str) -> bool:
    return unit.type == main_type and unit.hours is None and unit.crew > 0
