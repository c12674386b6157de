"""Small random instances, and answers to them that owe nothing to the product's code."""

import itertools

import numpy as np
from scipy.optimize import linprog, milp

from firesite import ModelSettings, tables_from_arrays


def random_instance(seed, cells=4, sites=3, missing=0.0):
    random = np.random.default_rng(seed)
    demand = random.gamma(1.0, 1.2, (cells, 5)) * (random.random((cells, 5)) > 0.25)
    minutes = random.uniform(1, 9, (cells, sites, 1)) * random.uniform(0.7, 1.4, (cells, sites, 3))
    absent = random.random((cells, sites)) < missing
    absent[0, 0] = False
    minutes[absent] = np.nan
    existing = np.arange(sites) < max(1, sites // 2)
    return tables_from_arrays(demand, minutes, existing)


def worst_case_lp(row, function):
    """Return the points and probabilities, on a fine grid, that maximise E[function]."""
    points = np.unique(np.r_[np.linspace(row["min"], row["max"], 15), row["mean"]])
    result = linprog(
        -function(points),
        A_ub=[np.abs(points - row["mean"])],
        b_ub=[row["mad"]],
        A_eq=[np.ones_like(points), points],
        b_eq=[1, row["mean"]],
    )
    return points, result.x


def layouts(sites, model):
    """Yield the open sites and trucks of every plan that the question allows."""
    today = sites["existing"].to_numpy()
    status = sites["status"] if "status" in sites else np.full(len(sites), "")
    most = sites["max_trucks"] if "max_trucks" in sites else [model.max_trucks] * len(sites)
    for fleet in itertools.product(*([None, *range(model.min_trucks, m + 1)] for m in most)):
        chosen = np.array([trucks is not None for trucks in fleet])
        opened, closed = (chosen & ~today).sum(), (today & ~chosen).sum()
        fits = {
            "baseline": opened == closed == 0,
            "relocate": opened == closed <= (model.count or 0),
            "add": closed == 0 and opened == model.count,
            "design": model.count in (None, chosen.sum()),
        }[model.question]
        if fits and chosen[status == "required"].all() and not chosen[status == "forbidden"].any():
            yield chosen, np.array([trucks or 0 for trucks in fleet])


def enumerate_optimum(tables, model, stochastic=False):
    """Return the least cost over every layout and fleet, solving the assignment for each."""
    model = ModelSettings(**model)
    sites, demand, travel = tables["sites"], tables["demand"], tables["travel"]

    def trip_cost(minutes):
        late = np.maximum(minutes - model.response_standard_min, 0)
        return model.travel_cost * minutes + model.overtime_cost * late

    if stochastic:
        trips = tables["travel_samples"].groupby(["cell_id", "site_id"])["minutes"]
        per_call = [trip_cost(minutes).mean() for _, minutes in trips]
        months = tables["demand_samples"].groupby("cell_id")["demand"]
        distributions = [(m.to_numpy(), np.full(len(m), 1 / len(m))) for _, m in months]
    else:
        worst = (worst_case_lp(row, trip_cost) for _, row in travel.iterrows())
        per_call = [trip_cost(points) @ chances for points, chances in worst]
        # One law is worst for every convex function, so any strictly convex one finds it.
        distributions = [worst_case_lp(row, np.square) for _, row in demand.iterrows()]
    points, chances = (np.concatenate(part) for part in zip(*distributions, strict=True))
    point_cell = np.repeat(
        np.arange(len(distributions)), [len(distribution[0]) for distribution in distributions]
    )
    serves = np.eye(len(demand))[:, travel["cell_id"]]
    loads = np.eye(len(sites))[:, travel["site_id"]]
    matrix = np.block([
        [serves, np.zeros((len(demand), len(points)))],
        [serves[point_cell], np.eye(len(points))],
        [-loads, np.zeros((len(sites), len(points)))],
    ])  # fmt: skip
    cost = model.horizon_months * np.r_[per_call, model.shortage_cost * chances]
    whole = np.r_[np.full(len(travel), model.allocation == "whole"), np.zeros(len(points))]
    station_cost = sites.get("station_cost", np.full(len(sites), model.station_cost))
    best = np.inf
    for chosen, trucks in layouts(sites, model):
        floor = np.r_[demand["mean"], points, -trucks * model.calls_per_truck]
        result = milp(
            cost, constraints=(matrix, floor, np.inf), integrality=whole, options={"mip_rel_gap": 0}
        )
        if result.success:
            fixed = station_cost[chosen].sum() + model.truck_cost * trucks.sum()
            best = min(best, fixed + result.fun)
    return best
