"""The study's limits and risks, as a plan and a search must keep them.

A risk that cannot be brought within its limit never stops a study. The plan then keeps it no slower
than it is today.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from pipeline.advice.steps import Arrangement, Arranger, Kind, Mix
from pipeline.arrays import Bools, Floats, Ints
from pipeline.inputs.names import POSTED, is_support
from pipeline.messages import Note, quiet_solver
from pipeline.model.constraints import Districts
from pipeline.model.evaluation.layouts import pair_changes
from pipeline.model.plan import Plan
from pipeline.model.rules import question_rules
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve, why_risks_cannot_be_held
from pipeline.model.tables import Tables, check_tables, tables_from_arrays
from pipeline.replay.coverage import Coverage
from pipeline.replay.deployment import Deployment
from pipeline.replay.fleet import Unit

_MOST_SOLVES = 8
_ROUNDING_S = 1e-3
_SITE_COLUMNS = ["site_id", "existing", "station_cost", "max_trucks", "status"]
_ROUNDING = 1e-6


@dataclass(frozen=True)
class RiskLimits:
    """The usual response to each risk from each site, timed as `ScenarioResult.risks` times it.

    Attributes:
        names: The risks.
        limit_s: Their limits, shape (risks,).
        sites: The study's sites, indexed by site id.
        travel_s: An engine's usual travel from each, shape (risks, sites).
        before_travel_s: The seconds on the clock until each site's engine leaves, shape (sites,).
            A new site has those of a new engine. They are infinite for a station with no engine.
        aid_s: The response of the neighbours' engines, shape (risks,).
    """

    names: list[str]
    limit_s: Floats
    sites: gpd.GeoDataFrame
    travel_s: Floats
    before_travel_s: Floats
    aid_s: Floats

    @classmethod
    def of(cls, coverage: Coverage) -> Self:
        """Time the risks from every site of a study."""
        usual, department = coverage.at_risks, coverage.department
        behaviour, sites = department.behaviour, department.sites_by_id
        engine = behaviour.main_type

        def before_travel_s(units: list[Unit]) -> float:
            parts = usual.crews([unit for unit in units if unit.type == engine])
            return float(
                sum(part.share * part.before_travel_s.min(initial=np.inf) for part in parts)
            )

        new_engine = Unit(name="", type=engine, site_id=0, crew=1)
        seconds = pd.Series(before_travel_s([new_engine]), sites.index)
        for site_id in department.today.stations.index:
            seconds[site_id] = before_travel_s([u for u in behaviour.fleet if u.site_id == site_id])
        routes = usual.routes.from_sites(sites)
        no_own_units = Deployment([], department.today.stations)
        return cls(
            names=list(coverage.risks["name"]),
            limit_s=coverage.risk_limits_s,
            sites=sites,
            travel_s=usual.travel_s(routes, sites.index.to_numpy(), engine),
            before_travel_s=seconds.to_numpy(),
            aid_s=usual.first_s(no_own_units, [engine]),
        )

    def seconds(self, site_ids: Ints) -> Floats:
        """Return a layout's response to each risk, shape (risks,). Crews move with a station."""
        return np.asarray(np.minimum(self._by_site(site_ids).min(axis=1), self.aid_s))

    def goals_met(self, site_ids: Ints) -> Bools:
        """Mark the risks within their limits, and then those no slower than that or than today."""
        return np.tile(self.seconds(site_ids), 2) <= self._goals_s

    def gained(self, site_ids: Ints) -> list[str]:
        """Return the names of the risks that a layout brings within their limits."""
        is_gained = self.goals_met(site_ids) & ~self.goals_met(self._today)
        return [name for name, gained in zip(self.names, is_gained, strict=False) if gained]

    def plan(
        self,
        model: ModelSettings,
        solver: SolverSettings,
        solve_with: Callable[[pd.DataFrame | None], Plan],
    ) -> Plan:
        """Return the best plan that keeps as many of the risks' limits as the question allows.

        Args:
            model: The question.
            solver: The solver's settings.
            solve_with: Solves the question under a table of risks, as `solve` takes it.
        """
        if why_risks_cannot_be_held(model, solver):
            return solve_with(None)
        goals_s, names = (
            self._goals_s[:, None],
            np.array([*self.names, *(f"{name}, as today" for name in self.names)]),
        )
        reaches = np.tile(self.travel_s + self.before_travel_s, (2, 1)) <= goals_s
        is_open_goal = np.tile(self.aid_s, 2) > self._goals_s
        is_open_goal[len(self.names) :] &= (
            self._goals_s[len(self.names) :] > self._goals_s[: len(self.names)]
        )
        for _ in range(_MOST_SOLVES):
            held = self._most_that_can_be_held(reaches & is_open_goal[:, None], model, solver)
            goal, site = np.nonzero(reaches & held[:, None])
            plan = solve_with(
                pd.DataFrame({"name": names[goal], "site_id": self.sites.index[site]})
            )
            site_ids = plan.stations["site_id"].to_numpy()
            if not (missed := held & ~self.goals_met(site_ids)).any():
                break
            # A slower crew than a new one has moved to the site that was meant to reach it.
            reaches[np.ix_(missed, self.sites.index.isin(site_ids))] = False
        return plan

    def reasons(self, site_ids: Ints, model: ModelSettings, solver: SolverSettings) -> list[Note]:
        """Return a note for each risk that a layout leaves beyond its limit, which says why."""
        seconds, notes = self.seconds(site_ids), []
        from_sites = np.where(self._may_open(model), self.travel_s + self.before_travel_s, np.inf)
        for risk in np.flatnonzero(seconds > self.limit_s + _ROUNDING_S):
            best, fix = from_sites[risk].argmin(), ""
            best_s = from_sites[risk, best]
            takes = f"{self.sites['name'].iloc[best]} would take {best_s:.0f} seconds"
            if not np.isfinite(best_s):
                why = "No road leads to it from any allowed site"
            elif best_s > self.limit_s[risk]:
                why = f"No allowed site is near enough: even {takes}"
            elif unheld := why_risks_cannot_be_held(model, solver):
                why, fix = f"A station at {takes}", f"The plan is not held to it, since {unheld}."
            else:
                why = (
                    f"A new engine at {takes}, but no plan was found that reaches it and the other "
                    "risks with so few changes"
                )
                fix = "Raise model.count, or the budget."
            when = f"in {seconds[risk]:.0f} seconds" if seconds[risk] < np.inf else "by no engine"
            limit = f"its limit of {self.limit_s[risk]:g} seconds"
            notes.append(
                Note(f"{self.names[risk]} is reached {when}, against {limit}. {why}.", fix)
            )
        return notes

    @property
    def _today(self) -> Ints:
        return np.asarray(self.sites.index[self.sites["existing"]])

    @property
    def _goals_s(self) -> Floats:
        """Each limit, and then each limit or today's response if slower, shape (2 * risks,)."""
        as_today_s = np.maximum(self.limit_s, self.seconds(self._today))
        return np.asarray(np.r_[self.limit_s, as_today_s] + _ROUNDING_S)

    def _by_site(self, site_ids: Ints) -> Floats:
        before_s = pd.Series(self.before_travel_s, self.sites.index)
        for opened, closed in pair_changes(self.sites, self._today, site_ids):
            if opened is not None and closed is not None:
                before_s[opened] = before_s[closed]
        return np.asarray(
            self.travel_s + before_s.where(before_s.index.isin(site_ids), np.inf).to_numpy()
        )

    def _may_open(self, model: ModelSettings) -> Bools:
        tables = tables_from_arrays([1], np.ones((1, len(self.sites))))
        return question_rules(
            check_tables(self._plain_sites, tables["demand"], tables["travel"]), model
        ).may_open

    @property
    def _plain_sites(self) -> pd.DataFrame:
        """The sites as `solve` takes them, numbered by position."""
        return pd.DataFrame(self.sites[_SITE_COLUMNS]).assign(site_id=range(len(self.sites)))

    def _most_that_can_be_held(
        self, reaches: Bools, model: ModelSettings, solver: SolverSettings
    ) -> Bools:
        """Mark the most goals that one allowed layout meets, with those met today going first.

        That is a maximal covering problem, with a goal in place of each cell.
        """
        reaches = reaches & self._may_open(model)
        possible, is_met_today = reaches.any(axis=1), self.goals_met(self._today)
        has_no_bound = model.count is None and model.budget is None
        if has_no_bound or not possible.any():
            return np.asarray(possible)
        weights = np.where(is_met_today, len(reaches), 1.0) * possible
        tables = tables_from_arrays(weights, np.where(reaches, 0, np.nan))
        unlimited = {"max_time_min": None, "max_district_loss_min": None, "move_cost": 0}
        covering = model.model_copy(update=unlimited | {"objective": "coverage"})
        exact = solver.model_copy(update={"method": "heuristic", "plain": False, "gap": 0})
        with quiet_solver():
            plan = solve(self._plain_sites, tables["demand"], tables["travel"], covering, exact)
        return np.asarray(reaches[:, plan.stations["site_id"]].any(axis=1))


def within_risks(
    risks: RiskLimits | None,
    model: ModelSettings,
    solver: SolverSettings,
    solve_with: Callable[[pd.DataFrame | None], Plan],
) -> Plan:
    """Return `RiskLimits.plan`, or the plan with no such limits if the study has no risks."""
    return risks.plan(model, solver, solve_with) if risks else solve_with(None)


@dataclass(frozen=True)
class SearchLimits:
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

    def allow(self, mix: Mix, now: Arrangement, arranger: Arranger, may_empty: bool) -> bool:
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
        emptied = {units[step.name].site_id for step in mix if step.kind == Kind.REMOVE_UNIT}
        if emptied and not may_empty:
            emptied &= {unit.site_id for unit in now.fleet if is_support(unit.type)}
        for station, site in now.sites.items():
            most = self._most_trucks.get(site, max(model.max_trucks, before[station]))
            least = 0 if station in emptied else min(model.min_trucks, before[station])
            if not least <= after[site] <= max(most, before[site]):
                return False
        if model.budget is None:
            return True
        built = [step.site for step in mix if step.site != POSTED]
        prices = self.sites["station_cost"].astype(float).fillna(model.station_cost)
        return bool(prices[built].sum() <= model.budget + _ROUNDING)

    def missed(self, now: Arrangement, arranger: Arranger) -> Bools:
        """Mark each limit on the layout that is not met: of sites, cells, districts and risks.

        A station that loses its last full-time engine counts as closed.
        """
        if not self._limits_the_layout:
            return np.zeros(0, dtype=bool)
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
    def _limits_the_layout(self) -> bool:
        return bool(self.tables is not None or self.risks or np.any(self._statuses))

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
