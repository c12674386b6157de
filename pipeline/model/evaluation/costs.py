"""Compute a layout's cost at the paper's prices, in two ways.

The planned cost is the paper's: a fixed plan is priced in each scenario, which is one held-out
month and one period of the week. The assignment is the one planned on the training months, so
travel and overtime are planned figures too. Only the shortage depends on the held-out demand.

The realised cost prices the held-out incidents themselves. Each incident's trucks come from the
nearest staffed station, in the incident's period. The shortage is the trucks that no station can
send, and those of a month beyond what the whole fleet can take.

Every cost is in the model's money, over `horizon_months`.
"""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, percentile
from pipeline.errors import InfeasibleError, InputError
from pipeline.messages import quiet_solver
from pipeline.model.evaluation.intervals import Sample, Statistic
from pipeline.model.evaluation.metrics import CostTerms, PaperCost, RealisedCost
from pipeline.model.evaluation.study_data import ModelData
from pipeline.model.objectives import CallCosts
from pipeline.model.plan import Plan
from pipeline.model.settings import OBJECTIVES, ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.network.nearest import NearestStations
from pipeline.network.travel_stats import PAIR

COST_TERMS = list(CostTerms.model_fields)


def fixed_costs(plan: Plan) -> dict[str, float]:
    """Return the cost of the stations, with any charge for moves, and that of the trucks."""
    return {
        "stations": plan.cost["stations"] + plan.cost.get("moves", 0),
        "trucks": plan.cost["trucks"],
    }


def scenario_costs(plan: Plan, data: ModelData, model: ModelSettings) -> pd.DataFrame:
    """Return a plan's cost in each scenario, with its assignment held fixed.

    Args:
        plan: The solved plan.
        data: The model's tables, with each period's travel times and the held-out demand.
        model: The prices and the horizon.

    Returns:
        A row for each held-out month and period, with `month`, `period` and each of `COST_TERMS`.
    """
    assigned = plan.assignment.merge(data.periods, on=PAIR)
    period_names = data.periods.columns.drop(PAIR)
    calls, minutes = assigned["calls"].to_numpy()[:, None], assigned[period_names].to_numpy()
    prices = CallCosts.of(model)
    by_period = {
        "period": period_names,
        "travel": (calls * prices.travel(minutes)).sum(axis=0),
        "overtime": (calls * prices.overtime(minutes)).sum(axis=0),
    }
    demand = data.test_demand
    provided = assigned.groupby("cell_id")["calls"].sum().reindex(demand.index, fill_value=0)
    missed = demand.sub(provided, axis=0).clip(lower=0).sum()
    by_month = {"month": demand.columns, "shortage": prices.missed_call * missed.to_numpy()}
    costs = pd.DataFrame(by_month).merge(pd.DataFrame(by_period), how="cross")
    return costs.assign(**fixed_costs(plan))[["month", "period", *COST_TERMS]]


def cost_indicators(costs: pd.DataFrame) -> dict[str, float]:
    """Return the paper's three indicators of a plan's total cost over the scenarios.

    Args:
        costs: A result of `scenario_costs`.

    Returns:
        The mean (`aver`), upper quartile (`qua`) and maximum (`wor`). Each is also given without
        overtime and shortage, under the suffix `_without_penalties`, since the paper's text can be
        read either way.
    """
    result: dict[str, float] = {}
    for suffix, terms in (("", COST_TERMS), ("_without_penalties", COST_TERMS[:3])):
        total = costs[terms].sum(axis=1)
        values = {"aver": total.mean(), "qua": percentile(total, 0.75), "wor": total.max()}
        result |= {name + suffix: float(value) for name, value in values.items()}
    return result


def paper_cost(costs: pd.DataFrame) -> PaperCost:
    """Return the indicators of a result of `scenario_costs`, with the mean of each term."""
    return PaperCost(**cost_indicators(costs), **costs[COST_TERMS].mean().to_dict())


def monthly_cost(costs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return each layout's mean total cost in each month, from its `scenario_costs`."""
    totals = {
        name: table.groupby("month")[COST_TERMS].mean().sum(axis=1) for name, table in costs.items()
    }
    return pd.DataFrame(totals).reset_index()


def realised_cost(
    plan: Plan, arrivals: NearestStations, units: Floats, sample: Sample, model: ModelSettings
) -> tuple[RealisedCost, Statistic]:
    """Price the incidents themselves, as the cost of a mean month times the horizon.

    Args:
        plan: The plan, which gives the fleet and the fixed costs.
        arrivals: The staffed stations nearest to each visit.
        units: The trucks sent on each visit, shape (visits,).
        sample: The visits.
        model: The prices, the horizon and the calls that a truck can take.

    Returns:
        The cost by term, and its total in the form that can be resampled.
    """
    reached = np.isfinite(arrivals.first)
    minutes = np.where(reached, arrivals.first, 0)
    prices = CallCosts.of(model)
    by_visit = {
        "travel": units * prices.travel(minutes),
        "overtime": units * prices.overtime(minutes),
        "shortage": prices.missed_call * units * ~reached,
    }
    by_batch = {term: sample.sums(cost) for term, cost in by_visit.items()}
    sent = sample.sums(units * reached).reshape(sample.months, -1).sum(axis=1)
    over_capacity = np.maximum(sent - plan.stations["trucks"].sum() * model.calls_per_truck, 0)
    batches_a_month = sample.batches_a_month
    by_batch["shortage"] += np.repeat(
        prices.missed_call * over_capacity / batches_a_month, batches_a_month
    )

    scale = 1 / sample.months
    fixed = fixed_costs(plan)
    terms = fixed | {term: float(scale * cost.sum()) for term, cost in by_batch.items()}
    running = scale * np.sum(list(by_batch.values()), axis=0)
    late_minute = (prices.minute + prices.late_minute) * units.mean()
    measure = Statistic(
        of_draws=lambda draws: sum(fixed.values()) + draws @ running,
        by_visit=np.sum(list(by_visit.values()), axis=0),
        leverage=scale,
        incidents=float(sample.weight.sum()),
        usual_change=float(late_minute),
    )
    return RealisedCost(**terms, total=sum(terms.values())), measure


@dataclass(frozen=True)
class CandidateLayout:
    """A set of stations to evaluate, with its fleet.

    Attributes:
        site_ids: The sites that have a station, shape (stations,).
        staffed: The ids of the stations that have a truck. An empty station answers no call.
        plan: The fleet and the assignment. It is None, and the layout has no cost, if no fleet can
            serve the demand.
        note: A warning that says why there is no plan.
        units: Under a service objective, the number of units to report in place of the plan's
            trucks.
    """

    site_ids: Ints
    staffed: Ints
    plan: Plan | None
    note: str | None = None
    units: int | None = None

    @classmethod
    def of_plan(cls, plan: Plan) -> "CandidateLayout":
        """Return the layout of a plan's stations, with the fleet that the plan gives them."""
        return cls(plan.stations["site_id"].to_numpy(int), plan.staffed, plan)

    @classmethod
    def of_sites(
        cls, data: ModelData, site_ids: Ints, model: ModelSettings, solver: SolverSettings
    ) -> "CandidateLayout":
        """Return the layout of some sites, after solving for their best fleet and assignment.

        Args:
            data: The model's tables.
            site_ids: The sites that have a station, shape (stations,).
            model: The prices, and the fewest and most trucks in a station.
            solver: The solver's settings.

        Returns:
            The layout. If the solve fails, it has a note and no plan, and every station with room
            for a truck counts as staffed.
        """
        try:
            with quiet_solver(logging.WARNING):
                return cls.of_plan(_best_fleet(data, site_ids, model, solver))
        except (InfeasibleError, InputError) as error:
            has_room = np.asarray(data.sites_by_id.loc[site_ids, "max_trucks"] != 0)
            note = f"it has no cost in the model: {error}"
            return cls(site_ids, site_ids[has_room], None, note)


def _best_fleet(
    data: ModelData, site_ids: Ints, model: ModelSettings, solver: SolverSettings
) -> Plan:
    """Solve the paper's baseline question as if these sites were today's only stations."""
    sites = pd.DataFrame(data.sites[data.sites["site_id"].isin(site_ids)])
    layout_data = ModelData(
        sites.assign(existing=True, status=None),
        data.cells,
        data.travel[data.travel["site_id"].isin(site_ids)],
        data.periods[data.periods["site_id"].isin(site_ids)],
        data.monthly,
        data.scatter,
        data.interval,
    )
    min_trucks = max(model.min_trucks, int(not OBJECTIVES[model.objective].is_cost))
    method = "stochastic" if solver.method == "stochastic" else "heuristic"
    return solve(
        **layout_data.tables(method),
        model=model.as_in_the_paper().model_copy(
            update={"question": "baseline", "min_trucks": min_trucks}
        ),
        solver=solver.model_copy(update={"method": method, "plain": False}),
    )
