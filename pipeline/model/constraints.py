"""The optional limits on budget, travel time, risks and districts, as checks and as MILP rows.

    budget     sum_{j new} station_cost_j Z_j <= budget
    max_time   sum_{j: t_ij <= limit} Z_j >= 1, for each cell with demand
    risk       sum_{j that reach it} Z_j >= 1, for each place that must be reached
    district   sum_i w_i T_i <= sum_i w_i (today's T_i + limit), over each district's cells

Here w_i is a cell's mean demand, t_ij a pair's mean time, and T_i the time from the nearest open
site. Two kinds of row state the district limit. Both are added only once a layout breaks it, so the
program is always a relaxation.

Cuts: if a layout leaves a district R minutes over its limit, and also opening site j would win back
g_j, then sum_j min(g_j, R) Z_j >= R. This holds because several sites together win back no more
than the sum of their gains.

Chains, for the question `design`, where today's stations are no guide: with a cell's sites in order
of time, T_i = t_i1 + sum_k (t_i,k+1 - t_ik) u_ik. The rows u_ik >= u_i,k-1 - Z_k keep u at 1 until
the first open site is met.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.errors import InputError
from pipeline.model.milp import Program, Term, without_dominated_rows
from pipeline.model.rules import Rules, station_costs
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import Tables

_TOLERANCE_MIN = 1e-7
_NO_ROUTE_MIN = 1e9  # stands for no route
_MOST_STATIONS_PAIRED = 5  # a district's main stations, whose closure is cut in pairs
_BUDGET_TOLERANCE = 1e-9


class Limits:
    """The budget, the limit on any cell's time, the risks and the limit on districts.

    An instance is false if there are none of them.

    Args:
        tables: The checked inputs.
        model: The settings that hold the limits.

    Attributes:
        price: What opening each site takes from the budget, shape (sites,). It is 0 for today's
            stations.
        districts: The limit on districts, or None if there is none.

    Raises:
        InputError: Districts are limited, but there are no districts or no stations today.
    """

    def __init__(self, tables: Tables, model: ModelSettings) -> None:
        self.tables, self.model = tables, model
        self.price = station_costs(tables, model) * ~tables.existing
        self._has_closure_cuts = False
        self.districts: Districts | None = None
        if model.max_district_loss_min is not None:
            if tables.district.isna().all() or not tables.existing.any():
                raise InputError(
                    "model.max_district_loss_min needs today's stations and districts. Give "
                    "inputs.stations and inputs.districts, or a column `district` in the demand."
                )
            limit, is_design = model.max_district_loss_min, model.question == "design"
            self.districts = Districts(tables, limit, with_chains=is_design)

    def __bool__(self) -> bool:
        has_risks = len(self.tables.risk_names) > 0
        return self.model.limits_time or self.model.budget is not None or has_risks

    def are_met_by(self, layout: Bools) -> bool:
        """Return whether a layout keeps all the limits."""
        if (
            self.overspends(layout)
            or len(self.cells_too_far(layout))
            or len(self.risks_missed(layout))
        ):
            return False
        return not len(self.cells_in_worsened_districts(layout))

    def overspends(self, layout: Bools) -> bool:
        """Return whether a layout's new stations cost more than the budget."""
        budget = self.model.budget
        return budget is not None and bool(
            self.price[layout].sum() > budget * (1 + _BUDGET_TOLERANCE)
        )

    def risks_missed(self, layout: Bools) -> Ints:
        """Return the risks that no station of a layout reaches in time."""
        return np.flatnonzero(~self.tables.reaches_risk[:, layout].any(axis=1))

    def cells_too_far(self, layout: Bools) -> Ints:
        """Return the cells with demand that lie beyond `max_time_min`, the furthest first."""
        if self.model.max_time_min is None:
            return np.zeros(0, dtype=int)
        minutes = np.where(self.tables.demand.mean > 0, self.tables.nearest(layout), 0)
        cells = np.flatnonzero(minutes > self.model.max_time_min)
        return cells[np.argsort(-minutes[cells], kind="stable")]

    def cells_in_worsened_districts(self, layout: Bools) -> Ints:
        """Return the cells of the districts over their limit, the largest loss first."""
        return (
            self.districts.cells_in_worsened_districts(layout)
            if self.districts
            else np.zeros(0, dtype=int)
        )

    def most_affordable(self, rules: Rules) -> int:
        """Return the most new stations that the budget allows, counting the required ones."""
        required_new = rules.must_open & rules.is_new
        optional_prices = np.sort(self.price[rules.undecided & rules.is_new])
        budget = (
            np.inf if self.model.budget is None else self.model.budget * (1 + _BUDGET_TOLERANCE)
        )
        return int(
            required_new.sum()
            + (self.price[required_new].sum() + optional_prices.cumsum() <= budget).sum()
        )

    def budget_as_count(self, rules: Rules) -> Rules:
        """Return rules that stand in for the budget by limiting the number of stations.

        They allow a plan as good as any within the budget, and equal the budget if all sites cost
        the same. Where the number of stations is free, it is fixed at the most that can be
        afforded, since a service objective loses nothing by that. Under cost and fewest_stations it
        stays free.
        """
        most_new = min(rules.most_new, self.most_affordable(rules))
        if rules.total is not None:
            return replace(rules, most_new=most_new)
        spec = self.model.objective_spec
        if spec.is_cost or spec.chooses_station_count:
            return rules
        total = int((rules.may_open & ~rules.is_new).sum()) + most_new
        return replace(rules, total=total, most_new=most_new)

    def add_cuts(self, layout: Bools) -> None:
        """Make later calls of `add_rows` rule out this layout, if it breaks the district limit."""
        if self.districts:
            if not self._has_closure_cuts:
                self.districts.add_closure_cuts()
            self.districts.add_cuts(layout)
            self._has_closure_cuts = True

    def add_rows(self, program: Program, opened: Ints, rules: Rules) -> None:
        """Add the limits to a program, in which `opened` are the variables Z, shape (sites,)."""
        tables = self.tables
        if self.model.budget is not None and self.price.any():
            scale = self.price.max()
            program.add_rows(1, [(0, opened, self.price / scale)], "<=", self.model.budget / scale)
        if self.model.max_time_min is not None:
            close = (tables.travel.mean <= self.model.max_time_min) & rules.may_open[
                tables.pair_site
            ]
            reach = sparse.csr_array(
                (
                    np.ones(close.sum(), np.float32),
                    (tables.pair_cell[close], tables.pair_site[close]),
                ),
                (len(tables.cell_ids), len(opened)),
            )
            cover_rows = without_dominated_rows(
                reach[(tables.demand.mean > 0) & (reach @ rules.must_open == 0)]
            ).tocoo()
            program.add_rows(
                cover_rows.shape[0], [(cover_rows.row, opened[cover_rows.col], 1)], ">=", 1
            )
        if len(missed := self.risks_missed(rules.must_open)):
            risk, site = np.nonzero(tables.reaches_risk[missed])
            program.add_rows(len(missed), [(risk, opened[site], 1)], ">=", 1)
        if self.districts:
            self.districts.add_rows(program, opened, rules)


class Districts:
    """The change in each district's mean travel time from today, and the rows that limit it.

    A district's mean is weighted by calls, over its cells that have demand and that today's
    stations reach.

    Args:
        tables: The checked inputs, with each cell's district.
        limit_min: The minutes by which a district's mean time may rise.
        with_chains: Whether to state the limit by chains as well as by cuts.

    Attributes:
        names: The districts' names, in the order that `losses` uses.
    """

    def __init__(self, tables: Tables, limit_min: float, with_chains: bool = False) -> None:
        self.tables, self.limit_min, self._with_chains = tables, limit_min, with_chains
        self._district, self.names = pd.factorize(tables.district)
        self._today_min = tables.nearest(tables.existing)
        is_counted = (self._district >= 0) & (tables.demand.mean > 0) & np.isfinite(self._today_min)
        self._cells = np.flatnonzero(is_counted)
        calls, district = tables.demand.mean[is_counted], self._district[is_counted]
        self._share = np.zeros(len(is_counted))  # each cell's share of its district's calls
        self._share[is_counted] = calls / group_sums(district, calls, len(self.names))[district]
        self._chain_end_min = np.zeros(len(is_counted))  # the time to which each cell's chain goes
        self._cuts: dict[bytes, Floats] = {}

    def _weighted_rises(self, layout: Bools) -> Floats:
        """Return each counted cell's rise in minutes, times its share of the district's calls."""
        cells = self._cells
        return self._share[cells] * (self.tables.nearest(layout)[cells] - self._today_min[cells])

    def losses(self, layout: Bools) -> Floats:
        """Return the rise from today in each district's mean minutes, shape (districts,)."""
        return group_sums(
            self._district[self._cells], self._weighted_rises(layout), len(self.names)
        )

    def table(self, layout: Bools) -> pd.DataFrame:
        """Return a row for each district with demand, comparing a layout with today's.

        The columns are name, incidents (calls a month), today_min and change_min.
        """
        cells, count = self._cells, len(self.names)
        district, minutes = self._district[cells], self._share[cells] * self._today_min[cells]
        table = {
            "name": self.names,
            "incidents": group_sums(district, self.tables.demand.mean[cells], count),
            "today_min": group_sums(district, minutes, count),
            "change_min": self.losses(layout),
        }
        return pd.DataFrame(table).query("incidents > 0")

    def cells_in_worsened_districts(self, layout: Bools) -> Ints:
        """Return the cells of the districts over their limit, the largest loss first."""
        hurt = (self.losses(layout) > self.limit_min + _TOLERANCE_MIN)[self._district[self._cells]]
        return np.asarray(
            self._cells[hurt][np.argsort(-self._weighted_rises(layout)[hurt], kind="stable")]
        )

    def add_cuts(self, layout: Bools) -> None:
        """Make later calls of `add_rows` rule out this layout, if it breaks the limit."""
        tables, cells = self.tables, self.cells_in_worsened_districts(layout)
        for district in np.unique(self._district[cells]):
            minutes = self._minutes_matrix(district)
            for base in (layout, layout & tables.existing):
                self._add_cut(district, minutes, base)
        if self._with_chains:
            further = tables.travel.mean > self._today_min[tables.pair_cell]
            second = tables.nearest(tables.existing, np.where(further, tables.travel.mean, np.inf))
            needed = np.maximum(second, tables.nearest(layout))[cells]
            self._chain_end_min[cells] = np.maximum(
                self._chain_end_min[cells], np.maximum(needed, _TOLERANCE_MIN)
            )

    def add_closure_cuts(self) -> None:
        """Add cuts for closing each of today's stations, and a district's main ones in pairs."""
        today, sites = self.tables.existing, np.arange(len(self.tables.existing))
        for district in np.unique(self._district[self._cells]):
            minutes, share = self._minutes_matrix(district), self._share[self._cells_of(district)]
            nearest = np.argsort(np.where(today, minutes, np.inf), axis=1, kind="stable")
            main = np.argsort(
                -group_sums(
                    nearest[:, :2].ravel(), share.repeat(nearest[:, :2].shape[1]), len(sites)
                )
            )
            pairs = combinations(main[today[main]][:_MOST_STATIONS_PAIRED], 2)
            for closed in (*np.unique(nearest[:, 0]), *pairs):
                self._add_cut(district, minutes, today & ~np.isin(sites, closed))

    def _cells_of(self, district: int) -> Ints:
        return np.asarray(self._cells[self._district[self._cells] == district])

    def _minutes_matrix(self, district: int) -> Floats:
        """Return the mean minutes to a district's cells, shape (its cells, sites)."""
        tables, cells = self.tables, self._cells_of(district)
        position = np.full(len(self._district), -1)
        position[cells] = np.arange(len(cells))
        rows = np.flatnonzero(position[tables.pair_cell] >= 0)
        minutes = np.full((len(cells), len(tables.site_ids)), _NO_ROUTE_MIN)
        minutes[position[tables.pair_cell[rows]], tables.pair_site[rows]] = tables.travel.mean[rows]
        return minutes

    def _add_cut(self, district: int, minutes: Floats, layout: Bools) -> None:
        """Store the cut that rules out `layout`, if that leaves the district over its limit."""
        cells, now = self._cells_of(district), minutes[:, layout].min(axis=1, initial=_NO_ROUTE_MIN)
        excess = (
            self._share[cells] @ (now - self._today_min[cells]) - self.limit_min - _TOLERANCE_MIN
        )
        if excess > 0:
            row = (self._share[cells] @ (now[:, None] - minutes).clip(0) / excess).clip(max=1)
            row = np.where(row > 0, row.clip(1e-4), 0)  # a larger coefficient is safe
            self._cuts[row.tobytes()] = row

    def add_rows(self, program: Program, opened: Ints, rules: Rules) -> None:
        """Add the cuts and chains so far to a program, in which `opened` are the variables Z."""
        for row in self._cuts.values():
            program.add_rows(1, [(0, opened, row * rules.may_open)], ">=", 1)
        if self._chain_end_min.any():
            self._add_chains(program, opened, rules)

    def _add_chains(self, program: Program, opened: Ints, rules: Rules) -> None:
        """Add each cell's chain, and a row for each district that limits the sum of its chains."""
        tables, minutes = self.tables, self.tables.travel.mean
        # No chain need go past a site that is certain to be open.
        chain_end = np.minimum(self._chain_end_min, tables.nearest(rules.must_open))
        chain_end = np.maximum(chain_end, tables.nearest(rules.may_open))
        rows = np.flatnonzero(
            (self._chain_end_min > 0)[tables.pair_cell] & rules.may_open[tables.pair_site]
        )
        rows = rows[np.lexsort((minutes[rows], tables.pair_cell[rows]))]
        cell, time = tables.pair_cell[rows], minutes[rows]
        step = np.where(np.diff(cell, append=-1) == 0, np.diff(time, append=0), np.inf)
        kept = time <= chain_end[cell]
        rows, cell, time, step = rows[kept], cell[kept], time[kept], step[kept]
        first, links = np.diff(cell, prepend=-1) != 0, np.arange(len(rows))
        unmet = program.add_variables(len(rows), upper=np.isfinite(step))
        before = (links[~first], unmet[links[~first] - 1], -1)
        chain: list[Term] = [(links, unmet, 1), (links, opened[tables.pair_site[rows]], 1), before]
        program.add_rows(len(rows), chain, ">=", first)

        district, share = self._district[cell], self._share[cell]
        best_gain = share[first] * (self._today_min[cell[first]] - time[first])
        slack = group_sums(district[first], best_gain, len(self.names))
        rise = (district, unmet, share * np.where(np.isfinite(step), step, 0))
        program.add_rows(len(slack), [rise], "<=", slack + self.limit_min)
