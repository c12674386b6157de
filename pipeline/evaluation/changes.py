"""Each opened, closed or moved station on its own, and the next-best sites."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pipeline.arrays import Bools, Floats, Ints
from pipeline.evaluation.evidence import ModelData
from pipeline.evaluation.reach import Reach
from pipeline.model.problem import Problem, build_problem
from pipeline.model.rules import question_rules
from pipeline.model.search import relaxed_layout
from pipeline.model.settings import ModelSettings
from pipeline.model.tables import check_tables
from pipeline.network.snapping import coordinates

Change = tuple[int | None, int | None]  # the site opened and the site closed
_RUNNERS_UP = 3
_SCREENED = 6
_MOST_PRICED = 150


def pair_changes(sites: pd.DataFrame, today: Ints, planned: Ints) -> list[Change]:
    """Match closures to openings by least total distance; what is left over stands alone."""
    opened, closed, xy = (
        np.setdiff1d(planned, today),
        np.setdiff1d(today, planned),
        coordinates(sites),
    )
    rows, columns = linear_sum_assignment(cdist(xy[opened], xy[closed]))
    return [
        *zip(opened[rows].tolist(), closed[columns].tolist(), strict=True),
        *((site, None) for site in np.delete(opened, rows).tolist()),
        *((None, site) for site in np.delete(closed, columns).tolist()),
    ]


def change_effects(
    changes: list[Change], sites: pd.DataFrame, reach: Reach, today: Ints, standard: float
) -> pd.DataFrame:
    """What today's layout gains or loses on the held-out incidents from one change alone."""
    rows, xy = [], coordinates(sites)
    before = reach.arrivals(today)

    def effect(opened: int | None, closed: int | None) -> tuple[float, float]:
        after = reach.after(before, opened, closed)
        known = np.isfinite(after + before.first)
        gained = 1.0 * (after <= standard) - (before.first <= standard)
        saved = (
            (after[known] - before.first[known]) @ reach.weight[known] / reach.weight[known].sum()
        )
        return float(np.average(gained, weights=reach.weight)), float(saved)

    for opened, closed in changes:
        moved = opened is not None and closed is not None
        row: dict[str, object] = {
            "change": "move" if moved else "close" if opened is None else "open"
        }
        for key, site in (("closed", closed), ("opened", opened)):
            row |= {f"{key}_site_id": site, key: None if site is None else sites["name"][site]}
        row["distance_m"] = round(float(np.hypot(*(xy[opened] - xy[closed])))) if moved else None
        for prefix, change in (
            ("", (opened, closed)),
            ("opening_", (opened, None)),
            ("closing_", (None, closed)),
        ):
            row[f"{prefix}within_standard"], row[f"{prefix}mean_min"] = effect(*change)
        rows.append(row)
    whole = dict.fromkeys(["closed_site_id", "opened_site_id", "distance_m"], "Int64")
    return pd.DataFrame(rows).astype(whole) if rows else pd.DataFrame(columns=["change", *whole])


def next_best_sites(
    data: ModelData, planned: Ints, opened: Ints, model: ModelSettings
) -> pd.DataFrame:
    """For each new station, the sites that cost least in its place, with the rest unchanged.

    Costs are the model's, on the training months, with fractional trucks on both sides.
    """
    tables = check_tables(data.sites, data.cells, data.travel)
    rules = question_rules(tables, model.model_copy(update={"question": "design", "count": None}))
    problem = build_problem(
        tables, model, rules, tables.demand.worst_case(), tables.travel.worst_case()
    )
    layout = np.isin(np.arange(problem.site_count), planned)
    first, second, server = _best_two(problem, layout)
    close = problem.with_pairs(problem.pair_cost <= second[problem.pair_cell])
    weight = tables.demand.mean
    base, xy, rows = relaxed_layout(problem, rules, layout).score, coordinates(data.sites), []
    for site in opened[:_MOST_PRICED].tolist():
        without = np.where(server == site, second, first)[close.pair_cell]
        saving = weight[close.pair_cell] * np.maximum(without - close.pair_cost, 0)
        merit = np.bincount(close.pair_site, saving, problem.site_count) - problem.station_cost
        # A stand-in must serve some of the same cells, or it answers another question.
        same = np.isin(
            np.arange(problem.site_count), close.pair_site[server[close.pair_cell] == site]
        )
        others = np.flatnonzero(same & ~layout & rules.may_open & rules.is_new)
        for other in others[np.argsort(-merit[others], kind="stable")[:_SCREENED]].tolist():
            trial = layout.copy()
            trial[[site, other]] = False, True
            extra = relaxed_layout(problem, rules, trial).cost - base
            rows.append((site, other, float(np.hypot(*(xy[site] - xy[other]))), extra))
    table = pd.DataFrame(rows, columns=["site_id", "other_site_id", "distance_m", "extra_cost"])
    table = table[table["extra_cost"] < np.inf].sort_values(["site_id", "extra_cost"])
    names = data.sites["name"]
    table = table.assign(name=table["site_id"].map(names), other=table["other_site_id"].map(names))
    return table.groupby("site_id").head(_RUNNERS_UP).round({"distance_m": 0})


def _best_two(problem: Problem, layout: Bools) -> tuple[Floats, Floats, Ints]:
    own = problem.with_sites(layout)
    start, count = own.first_pair[:-1], np.diff(own.first_pair)
    cost, site = np.append(own.pair_cost, [0, 0]), np.append(own.pair_site, -1)
    far = problem.pair_cost.max()
    return (
        np.where(count > 0, cost[start], far),
        np.where(count > 1, cost[start + 1], far),
        np.where(count > 0, site[start], -1),
    )
