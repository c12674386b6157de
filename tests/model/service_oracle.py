"""Tiny seeded towns for the service objectives and the limits, and answers by enumeration."""

from itertools import product

import numpy as np
from scipy.stats import lognorm

from firesite import tables_from_arrays

OBJECTIVES = ("on_time", "coverage", "backup", "mean_time", "worst_time", "fewest_stations")


def tiny_town(seed, objective, limited=False, cells=14, sites=8):
    """Return tables and a model with empty cells, ties, missing pairs and site statuses."""
    random = np.random.default_rng([seed, limited])
    homes, lots = random.uniform(0, 10, (cells, 2)), random.uniform(0, 10, (sites, 2))
    minutes = 0.5 + np.linalg.norm(homes[:, None] - lots, axis=2)
    if random.random() < 0.3:
        minutes = random.uniform(1, 9, minutes.shape).round()
    if random.random() < 0.3:
        minutes[minutes > np.maximum(6, minutes.min(axis=1, keepdims=True))] = np.nan
    demand = (
        random.gamma(1, 1, cells) * (random.random(cells) > 0.15) * 10.0 ** random.integers(-3, 4)
    )
    tables = tables_from_arrays(demand, minutes, np.arange(sites) < 3)
    fewest = objective == "fewest_stations"
    question = ("design", "add", "relocate", "relocate", "baseline")[seed % (2 if fewest else 5)]
    model = {
        "objective": objective,
        "question": question,
        "count": None if fewest else int(random.integers(1, 3)) + (question == "design"),
        "response_standard_min": float(random.choice([3, 4, 5])),
        "target_share": float(random.choice([0.6, 0.9, 1])),
    }
    if random.random() < 0.3 and question != "baseline":
        tables["sites"]["status"] = [*[""] * (sites - 2), "required", "forbidden"]
    if random.random() < 0.4:
        timed = objective in ("mean_time", "worst_time")
        model["move_cost"] = float(random.uniform(0, 1 if timed else demand.sum() / 5))
    if limited:
        tables["demand"]["district"] = np.where(
            homes[:, 0] < 3, "West", np.where(homes[:, 1] < 5, "South", "North")
        )
        if random.random() < 0.5:
            model["max_district_loss_min"] = float(random.choice([0, 0.2]))
        if random.random() < 0.5:
            model["max_time_min"] = float(random.choice([5, 6, 7]))
        if random.random() < 0.5:
            tables["sites"]["station_cost"] = random.choice([100, 300, 500], sites)
            model["budget"] = float(random.choice([300, 600]))
            model["count"] = model["count"] if random.random() < 0.5 else None
    return tables, model


def allowed_layouts(tables, model):
    """Yield every layout that answers the question and keeps the limits."""
    sites, calls = tables["sites"], tables["demand"]["mean"].to_numpy()
    today, count, minutes = sites["existing"].to_numpy(), model["count"], matrix(tables)
    status = np.array(sites.get("status", [""] * len(sites)))
    price = np.array(sites.get("station_cost", [500] * len(sites)))
    for layout in map(np.array, product([False, True], repeat=len(sites))):
        opened, closed = (layout & ~today).sum(), (today & ~layout).sum()
        fits = {
            "baseline": opened == closed == 0,
            "relocate": opened == closed and (count is None or opened <= count),
            "add": closed == 0 and count in (None, opened),
            "design": count in (None, layout.sum()),
        }[model["question"]]
        fits &= layout[status == "required"].all() and not layout[status == "forbidden"].any()
        fits &= price[layout & ~today].sum() <= model.get("budget", np.inf)
        now, then = (minutes[:, chosen].min(axis=1, initial=np.inf) for chosen in (today, layout))
        fits &= (then[calls > 0] <= model.get("max_time_min", np.inf)).all()
        for name in ("West", "South", "North") if "max_district_loss_min" in model else ():
            cells = (tables["demand"]["district"] == name).to_numpy() & (calls > 0) & (now < np.inf)
            loss = calls[cells] @ (then[cells] - now[cells])
            fits &= loss <= (model["max_district_loss_min"] + 1e-9) * calls[cells].sum()
        if fits:
            yield layout


def matrix(tables):
    """Return the mean minutes, shape (cells, sites), with infinity for a missing pair."""
    minutes = np.full((len(tables["demand"]), len(tables["sites"])), np.inf)
    minutes[tables["travel"]["cell_id"], tables["travel"]["site_id"]] = tables["travel"]["mean"]
    return minutes


def moves_charged(tables, model, layout):
    moves = (layout & ~tables["sites"]["existing"]).sum() * (model["question"] == "relocate")
    return moves * model.get("move_cost", 0)


def value(tables, model, layout):
    calls, standard = tables["demand"]["mean"].to_numpy(), model["response_standard_min"]
    minutes = matrix(tables)[calls > 0][:, layout]
    calls, first, within = (
        calls[calls > 0],
        minutes.min(axis=1, initial=np.inf),
        (minutes <= standard).sum(axis=1),
    )
    enough = calls[within > 0].sum() >= (model["target_share"] - 1e-12) * calls.sum()
    return (
        moves_charged(tables, model, layout)
        + {
            "on_time": lambda: calls @ lognorm.sf(standard / first, 0.35),
            "coverage": lambda: calls[within < 1].sum(),
            "backup": lambda: calls[within < 2].sum(),
            "mean_time": lambda: np.average(first, weights=calls),
            "worst_time": first.max,
            "fewest_stations": lambda: layout.sum() if enough else np.inf,
        }[model["objective"]]()
    )


def enumerated(tables, model):
    """Return the least value of any allowed layout, or infinity if there is none."""
    return min(
        (value(tables, model, layout) for layout in allowed_layouts(tables, model)), default=np.inf
    )
