"""The paper's Aver, Qua and Wor: a fixed plan's cost over held-out months x periods."""

import numpy as np
import pandas as pd

from pipeline.model.plan import Plan
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.study.model_data import ModelData
from pipeline.travel.statistics import PAIR

TERMS = ["stations", "trucks", "travel", "overtime", "shortage"]


def best_fleet(
    data: ModelData, site_ids: pd.Series, model: ModelSettings, solver: SolverSettings
) -> Plan:
    """The plan that keeps these sites, with their own best fleet and assignment."""
    sites = pd.DataFrame(data.sites[data.sites["site_id"].isin(site_ids)])
    own = ModelData(
        sites.assign(existing=True, status=None),
        data.cells,
        data.travel[data.travel["site_id"].isin(site_ids)],
        data.periods[data.periods["site_id"].isin(site_ids)],
        data.monthly,
        data.scatter,
    )
    method = "stochastic" if solver.method == "stochastic" else "heuristic"
    return solve(
        **own.tables(method),
        model=model.model_copy(update={"question": "baseline"}),
        solver=solver.model_copy(update={"method": method, "plain": False}),
    )


def scenario_costs(plan: Plan, data: ModelData, model: ModelSettings) -> pd.DataFrame:
    """One row for each month and period, with the cost by term. The assignment stays fixed."""
    used = plan.assignment.merge(data.periods, on=PAIR)
    names = data.periods.columns.drop(PAIR)
    calls, minutes = used["calls"].to_numpy()[:, None], used[names].to_numpy()
    late = np.maximum(minutes - model.response_standard_min, 0)
    by_period = {
        "period": names,
        "travel": model.travel_cost * (calls * minutes).sum(axis=0),
        "overtime": model.overtime_cost * (calls * late).sum(axis=0),
    }
    demand = data.test_demand
    provided = used.groupby("cell_id")["calls"].sum().reindex(demand.index, fill_value=0)
    missed = demand.sub(provided, axis=0).clip(lower=0).sum()
    by_month = {"month": demand.columns, "shortage": model.shortage_cost * missed.to_numpy()}
    costs = pd.DataFrame(by_month).merge(pd.DataFrame(by_period), how="cross")
    costs[TERMS[2:]] *= model.horizon_months
    return costs.assign(stations=plan.cost["stations"], trucks=plan.cost["trucks"])[
        ["month", "period", *TERMS]
    ]


def indicators(costs: pd.DataFrame) -> dict[str, float]:
    """With the two penalties, and without: the paper's text can be read either way."""
    result: dict[str, float] = {}
    for suffix, terms in (("", TERMS), ("_without_penalties", TERMS[:3])):
        total = costs[terms].sum(axis=1)
        values = {"aver": total.mean(), "qua": total.quantile(0.75), "wor": total.max()}
        result |= {name + suffix: float(value) for name, value in values.items()}
    return result
