"""Seeded towns with the awkward features that real questions have."""

import numpy as np

from firesite import tables_from_arrays
from tests.model.textbook import DEFAULTS, MONEY

QUESTIONS = ("design", "relocate", "design", "add", "design", "relocate", "baseline")


def awkward_town(seed, cells, sites):
    """Return tables and a model with tight fleets, missing pairs, ties and site statuses."""
    random = np.random.default_rng(seed)
    homes, lots = random.uniform(0, 10, (cells, 2)), random.uniform(0, 10, (sites, 2))
    base = 1 + np.linalg.norm(homes[:, None] - lots, axis=2)
    if random.random() < 0.25:
        base = random.uniform(1, 12, base.shape)  # no geometry, so a weak bound
    minutes = base[..., None] * random.uniform(0.8, 1.3, (cells, sites, 3))
    if random.random() < 0.2:
        minutes = minutes.round()
    if random.random() < 0.35:
        far = base > np.maximum(np.quantile(base, 0.4), np.sort(base, axis=1)[:, 2:3])
        minutes[far] = np.nan
    demand = random.gamma(1, 1, (cells, 1)) * random.gamma(2, 0.7, (cells, 6))
    demand *= random.random((cells, 6)) > 0.2
    today = max(2, sites // 3)
    tables = tables_from_arrays(demand, minutes, np.arange(sites) < today)

    question, whole = QUESTIONS[seed % len(QUESTIONS)], random.random() < 0.3
    counts = {"baseline": None, "add": 2, "relocate": int(random.integers(1, today + 1))}
    most = int(random.choice([1, 2, 3, 6]))
    needed = (np.ceil(demand.mean(axis=1)) if whole else demand.mean(axis=1)).sum()
    room = random.choice([1.05, 1.2, 1.6, 4])
    model = {
        "question": question,
        "count": counts.get(question, today if random.random() < 0.4 else None),
        "allocation": "whole" if whole else "fractional",
        "min_trucks": int(random.integers(0, 2)),
        "max_trucks": most,
        "calls_per_truck": int(np.ceil(room * needed / (today * most))),
        "station_cost": float(random.choice([20, 150, 500])),
        "truck_cost": float(random.choice([0, 25, 120])),
        "shortage_cost": float(random.choice([100, 400])),
        "response_standard_min": float(random.choice([4, 6])),
    }
    if random.random() < 0.3:
        site_table = tables["sites"]
        site_table["station_cost"] = model["station_cost"] * random.uniform(0.3, 2, sites)
        site_table["max_trucks"] = most + random.integers(0, 2, sites)
        site_table["status"] = ["required", *[""] * (sites - 2), "forbidden"]
    return tables, model


def in_other_money(tables, model, rate):
    """Return the same question with every cost multiplied by `rate`."""
    sites = tables["sites"].copy()
    if "station_cost" in sites:
        sites["station_cost"] *= rate
    return tables | {"sites": sites}, model | {k: rate * (DEFAULTS | model)[k] for k in MONEY}
