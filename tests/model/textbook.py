"""The model of docs/methods/model.md as one MILP for SciPy. It imports nothing from the product."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import milp

DEFAULTS = {
    "question": "design",
    "count": None,
    "station_cost": 500,
    "truck_cost": 25,
    "travel_cost": 5,
    "overtime_cost": 50,
    "shortage_cost": 100,
    "response_standard_min": 6,
    "min_trucks": 1,
    "max_trucks": 6,
    "calls_per_truck": 30,
    "horizon_months": 1,
    "allocation": "fractional",
}
MONEY = ("station_cost", "truck_cost", "travel_cost", "overtime_cost", "shortage_cost")


@dataclass(frozen=True)
class Answer:
    """A lower bound and a cost that enclose the optimum. Both are infinite if there is no plan."""

    bound: float
    cost: float


def three_points(table):
    """Return the worst case's values and probabilities, each of shape (rows, 3).

    The formulas are those under "One variable" in docs/methods/model.md.
    """
    a, b, mean, mad = (table[name].to_numpy(float) for name in ("min", "max", "mean", "mad"))
    chances = np.tile([0.0, 1.0, 0.0], (len(table), 1))
    for row in np.flatnonzero((a < mean) & (mean < b)):
        below, above = mean[row] - a[row], b[row] - mean[row]
        m = min(mad[row], 2 * below * above / (below + above))
        chances[row] = m / (2 * below), 1 - m / (2 * below) - m / (2 * above), m / (2 * above)
    return np.column_stack([a, mean, b]), chances


def textbook_optimum(tables, model, seconds=60, gap=1e-7):
    """Solve equations 10 to 13 as one MILP. Cells and sites must be numbered from 0."""
    m = DEFAULTS | model
    sites, demand, travel = tables["sites"], tables["demand"], tables["travel"]
    cells, count, pairs = len(demand), len(sites), len(travel)
    minutes, minute_chances = three_points(travel)
    calls, call_chances = three_points(demand)
    late = (np.maximum(minutes - m["response_standard_min"], 0) * minute_chances).sum(axis=1)
    today = sites["existing"].to_numpy(bool)
    status = sites.get("status", pd.Series([""] * count)).to_numpy()
    most = sites.get("max_trucks", pd.Series([m["max_trucks"]] * count)).to_numpy(float)

    # The variables are Z, N, X, and each cell's shortage at each of its three demands.
    cost = np.r_[
        sites.get("station_cost", [m["station_cost"]] * count),
        np.full(count, m["truck_cost"]),
        m["horizon_months"] * (m["travel_cost"] * travel["mean"] + m["overtime_cost"] * late),
        m["horizon_months"] * m["shortage_cost"] * call_chances.ravel(),
    ]
    z, n, x, short = (
        sparse.eye_array(size, len(cost), k=start, format="csr")
        for start, size in (
            (0, count),
            (count, count),
            (2 * count, pairs),
            (2 * count + pairs, 3 * cells),
        )
    )
    cell, site = travel["cell_id"].to_numpy(), travel["site_id"].to_numpy()
    served = sparse.csr_array((np.ones(pairs), (cell, np.arange(pairs))), (cells, pairs)) @ x
    load = sparse.csr_array((np.ones(pairs), (site, np.arange(pairs))), (count, pairs)) @ x
    rows = [
        (n - m["min_trucks"] * z, 0, np.inf),
        (n - z * most[:, None], -np.inf, 0),
        (served, demand["mean"], np.inf),
        (load - m["calls_per_truck"] * n, -np.inf, 0),
        (short + served[np.repeat(np.arange(cells), 3)], calls.ravel(), np.inf),
        # Not in the statement, and true of some optimum: it only makes the MILP quicker.
        (x - z[site] * np.ceil(calls[cell, 2:]), -np.inf, 0),
    ]
    stations, new = np.ones((1, count)) @ z, (1.0 * ~today[None]) @ z
    if m["question"] == "design" and m["count"] is not None:
        rows.append((stations, m["count"], m["count"]))
    elif m["question"] == "relocate":
        rows += [(stations, today.sum(), today.sum()), (new, 0, m["count"])]
    elif m["question"] != "design":
        added = m["count"] if m["question"] == "add" else 0
        rows += [(z, 1.0 * today, 1), (new, added, added)]
    rows.append((z, 1.0 * (status == "required"), 1.0 * (status != "forbidden")))
    whole = np.r_[
        np.ones(2 * count), np.full(pairs, m["allocation"] == "whole"), np.zeros(3 * cells)
    ]
    options = {"mip_rel_gap": gap, "time_limit": seconds}
    result = milp(cost, constraints=rows, integrality=whole, options=options)
    if result.status == 4:  # HiGHS's presolve fails on a few of these
        options["presolve"] = False
        result = milp(cost, constraints=rows, integrality=whole, options=options)
    if result.status == 2:
        return Answer(np.inf, np.inf)
    return Answer(result.mip_dual_bound or 0.0, np.inf if result.x is None else result.fun)
