"""A study's tables, as each objective takes them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.advice.ahead import Ahead
from pipeline.arrays import Floats
from pipeline.forecast.records import Forecast
from pipeline.model.formulation import service_of
from pipeline.model.question.objectives.service import Service, chance_late
from pipeline.model.question.plan import Plan
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.question.tables import check_tables
from pipeline.model.solving import solve
from pipeline.study.model_data import ModelData
from pipeline.travel.statistics import PAIR


@dataclass(frozen=True)
class Questions:
    """The service objectives count a call once, and weigh the periods by their calls."""

    data: ModelData
    calls: Floats  # a month in each cell, of those that need a unit that the standard times
    period_shares: dict[str, float]
    late: Callable[[Floats], Floats]  # the fitted chance, for a pair's minutes

    def plan(self, model: ModelSettings, solver: SolverSettings) -> Plan:
        """The answer to one question, for the past's demand."""
        if model.objective == "cost":
            return solve(**self.data.tables(solver.method), model=model, solver=solver)
        solver = solver.model_copy(update={"method": "heuristic", "plain": False})
        fitted = model.model_copy(update={"scatter": None})  # `late` already holds it
        return solve(self.data.sites, self._demand(model), self._travel(model), fitted, solver)

    def ahead(self, model: ModelSettings, solver: SolverSettings, forecast: Forecast) -> Ahead:
        """The same question, for the forecast's."""
        if model.objective == "cost":
            return Ahead.of_cost(self.data, model, solver, forecast)
        solver = solver.model_copy(update={"method": "heuristic", "plain": False})
        fitted = model.model_copy(update={"scatter": None})
        return Ahead(
            self.data.sites, self._demand(model), self._travel(model), fitted, solver, forecast
        )

    def service(self, model: ModelSettings) -> Service:
        """What values a layout, under a service objective."""
        travel, fitted = self._travel(model), model.model_copy(update={"scatter": None})
        return service_of(
            check_tables(self.data.sites, self._demand(model), travel), travel, fitted
        )

    def _demand(self, model: ModelSettings) -> pd.DataFrame:
        """A stranded cell counts only where it can go unserved."""
        cells = self.data.placed_cells
        optional = model.objective in ("on_time", "coverage", "backup") and not model.limits_time
        served = optional | ~cells["stranded"].to_numpy()
        return cells.assign(**_certain(self.calls * served), served=served)

    def _travel(self, model: ModelSettings) -> pd.DataFrame:
        periods, shares = self.data.periods, self.period_shares.items()
        mean = np.sum([share * periods[name].to_numpy() for name, share in shares], axis=0)
        travel = periods[PAIR].assign(**_certain(mean))
        if model.objective != "on_time":
            return travel
        chance = (lambda minutes: chance_late(minutes, model)) if model.scatter else self.late
        late = np.sum([share * chance(periods[name].to_numpy()) for name, share in shares], axis=0)
        return travel.assign(late=late.clip(0, 1))


def _certain(values: Floats) -> dict[str, Floats | float]:
    return {"min": values, "max": values, "mean": values, "mad": 0.0}
