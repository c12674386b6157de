"""Estimate what a mix takes away from a district, and whether it takes a station's engine."""

import numpy as np
import pandas as pd

from pipeline.advice.estimate import Estimator
from pipeline.advice.steps import Arrangement, Arranger, Kind, Mix
from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.inputs.names import POSTED
from pipeline.replay.fleet import Unit, share_on_duty
from pipeline.replay.standards import Standard

_UNCHANGED_CALLS = 5  # are added to each district, so that one call's luck does not count
_CALLS_FOR_REACH = 40  # of each district


class Districts:
    """The districts, or else today's station areas, as the search's calls lie in them.

    Attributes:
        of_call: Each call's district, as a position in `names`, shape (calls,).
        names: Their names.
    """

    def __init__(self, call_areas: pd.Series, station_areas: pd.Series) -> None:
        """Take the name of each call's district, and of each station's by site id."""
        self.of_call, self.names = pd.factorize(call_areas)
        self._station_areas = station_areas
        self._in_reach: dict[str, Bools] = {}

    def changes(self, estimator: Estimator, changes: Floats, with_margin: bool = False) -> Floats:
        """Return each district's change in its share on time, from each call's: (districts,).

        The margin takes off one standard error, for as many calls as the advice is judged on.
        """
        weight, count = estimator.weight * estimator.calls, len(self.names)
        total = group_sums(self.of_call, weight * changes, count)
        calls = group_sums(self.of_call, weight, count)
        if with_margin:
            squares = group_sums(self.of_call, weight * changes**2, count)
            total -= np.sqrt((squares - total**2 / calls.clip(1e-9)).clip(0))
        return np.asarray(total / (calls + _UNCHANGED_CALLS * weight.max(initial=0) + 1e-9))

    def last_units_taken(
        self,
        mix: Mix,
        now: Arrangement,
        arranger: Arranger,
        estimator: Estimator,
        standard: Standard,
    ) -> int:
        """Count the units that a mix takes, each the last of its kind in a district's reach."""
        names = {step.name for step in mix if step.kind != Kind.MEASURE}
        start = arranger.units.values()
        names |= arranger.units.keys() - {unit.name for unit in now.fleet}
        taken = [unit for unit in start if unit.name in names and unit.site_id != POSTED]
        count = 0
        for unit in taken:
            staying = [u.site_id for u in now.fleet if u.type == unit.type and _is_there(u, unit)]
            reach = self._reach(unit.type, estimator, standard)
            is_left_bare = ~reach[estimator.columns(staying)].any(axis=0)
            count += (reach[estimator.columns([unit.site_id])[0]] & is_left_bare).any()
        return int(count)

    def _reach(self, unit_type: str, estimator: Estimator, standard: Standard) -> Bools:
        """Mark the sites that are in each district or usually reach half of its calls in time."""
        if unit_type not in self._in_reach:
            ladders = [c.limit_s for c in standard.measuring("ladder") if c.counts(unit_type)]
            limit_s = max(ladders, default=standard.first_s) - sum(standard.allowances_s())
            calls: Ints = (
                pd.Series(self.of_call)
                .groupby(self.of_call)
                .tail(_CALLS_FOR_REACH)
                .index.to_numpy()
            )
            in_time = pd.DataFrame(limit_s >= estimator.usual_travel_s(calls, unit_type).T)
            reach = (in_time.groupby(self.of_call[calls]).mean() >= 0.5).to_numpy().T.copy()
            district = self.names.get_indexer(self._station_areas)
            sites = self._station_areas.index[district >= 0]
            reach[estimator.columns(sites), district[district >= 0]] = True
            self._in_reach[unit_type] = reach
        return self._in_reach[unit_type]


def _is_there(unit: Unit, taken: Unit) -> bool:
    is_like = unit.site_id != POSTED and not unit.is_stand_in
    return is_like and share_on_duty(unit) >= share_on_duty(taken)


def takes_an_engine(now: Arrangement, arranger: Arranger) -> bool:
    """Return whether a station that stays open is left with an engine for fewer hours, or none."""
    before, after = dict[int, float](), dict[int, float]()
    for hours, fleet in ((before, arranger.units.values()), (after, now.fleet)):
        for unit in fleet:
            if unit.type == arranger.main_type and unit.crew and not unit.is_stand_in:
                hours[unit.site_id] = max(hours.get(unit.site_id, 0), share_on_duty(unit))
    return any(after.get(site, 0) < before.get(station, 0) for station, site in now.sites.items())
