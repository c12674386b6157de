"""Find the next-best sites for each new station, since the best site is often not for sale."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pipeline.arrays import Bools, Floats, Ints
from pipeline.gis.geometry import coordinates
from pipeline.model.constraints import Limits
from pipeline.model.lagrangian.local_search import price_with_fractional_trucks
from pipeline.model.question.objective_registry import OBJECTIVES
from pipeline.model.question.objectives.cost import CostObjective
from pipeline.model.question.objectives.service import ServiceObjective
from pipeline.model.question.problem import Problem
from pipeline.model.question.rules import Rules, question_rules
from pipeline.model.question.settings import ModelSettings
from pipeline.model.question.tables import check_tables
from pipeline.parallel import parallel_map
from pipeline.study.model_data import ModelData

_RUNNERS_UP = 3  # sites listed for each new station
_SITES_SHORTLISTED = 6
_NEAREST_SITES_TRIED = 12
_MOST_STATIONS = 150
_TIERS_A_SECOND = 5_000_000  # the rough speed of pricing a layout


def next_best_by_cost(
    data: ModelData, planned: Ints, opened: Ints, model: ModelSettings
) -> pd.DataFrame:
    """Return the sites that cost least in place of each new station, with the rest unchanged.

    Costs are the model's, on the training months, with fractional trucks before and after a swap. A
    quick estimate of the saving makes a shortlist, and only that is priced in full.

    Args:
        data: The model's tables.
        planned: The site ids of all the layout's stations.
        opened: The site ids of its new stations. Only the first 150 are considered.
        model: The prices and limits.

    Returns:
        The rows of next_best.csv, up to three for each new station.
    """
    tables = check_tables(data.sites, data.cells, data.travel)
    rules = question_rules(tables, model.model_copy(update={"question": "design", "count": None}))
    problem = CostObjective.robust(tables, model).problem(rules)
    layout = np.asarray(tables.site_ids.isin(planned))
    first, second, cheapest_site = _two_cheapest_stations(problem, layout)
    competitive = problem.with_pairs(problem.pair_cost <= second[problem.pair_cell])
    weight = tables.demand.mean
    ids, swaps = tables.site_ids, []
    for site in ids.get_indexer(opened[:_MOST_STATIONS]).tolist():
        cost_without = np.where(cheapest_site == site, second, first)[competitive.pair_cell]
        saving = weight[competitive.pair_cell] * np.maximum(cost_without - competitive.pair_cost, 0)
        net_saving = (
            np.bincount(competitive.pair_site, saving, problem.site_count) - problem.station_cost
        )
        # A replacement must serve some of the same cells, or it answers another question.
        shares_cells = np.isin(
            np.arange(problem.site_count),
            competitive.pair_site[cheapest_site[competitive.pair_cell] == site],
        )
        others = np.flatnonzero(shares_cells & ~layout & rules.may_open & rules.is_new)
        swaps += [
            (site, other)
            for other in others[np.argsort(-net_saving[others], kind="stable")[:_SITES_SHORTLISTED]]
        ]
    leaving, entering = np.array(swaps, dtype=int).reshape(-1, 2).T
    problem = problem.with_sites(layout | np.isin(np.arange(problem.site_count), entering))
    planned_cost = price_with_fractional_trucks(problem, rules, layout).score
    seconds = len(swaps) * len(problem.tier_size) / _TIERS_A_SECOND
    costs = parallel_map(partial(_cost_after_swap, problem, rules, layout), swaps, seconds)
    return _runners_up(data, leaving, entering, np.fromiter(costs, float) - planned_cost)


def next_best_by_service(
    service: ServiceObjective, data: ModelData, planned: Ints, opened: Ints
) -> pd.DataFrame:
    """Return the best sites in place of each new station, under a service objective.

    The station's nearest sites are tried, and a swap that breaks a limit is left out. Under
    fewest_stations every swap has the same value, so they are ranked by the calls left uncovered.

    Args:
        service: The objective that values a layout.
        data: The model's tables.
        planned: The site ids of all the layout's stations.
        opened: The site ids of its new stations. Only the first 150 are considered.

    Returns:
        The rows of next_best.csv, with `extra_cost` in the objective's unit.
    """
    model, tables, xy = service.model, service.tables, coordinates(data.sites)
    rules = question_rules(
        tables, model.as_in_the_paper().model_copy(update={"question": "design", "count": None})
    )
    layout = np.asarray(tables.site_ids.isin(planned))
    candidates = np.flatnonzero(rules.may_open & rules.is_new & ~layout)
    sites = tables.site_ids.get_indexer(opened[:_MOST_STATIONS])
    metres = cdist(xy[sites], xy[candidates])
    nearest = metres.argsort(axis=1, kind="stable")[:, :_NEAREST_SITES_TRIED]
    leaving, entering = np.repeat(sites, nearest.shape[1]), candidates[nearest].ravel()
    if OBJECTIVES[model.objective].chooses_station_count:
        service = replace(service, model=model.model_copy(update={"objective": "coverage"}))
    limits, values = Limits(tables, model), []
    for swap in zip(leaving, entering, strict=True):
        trial = layout.copy()
        trial[list(swap)] = False, True
        values.append(service.value(trial) if limits.are_met_by(trial) else np.inf)
    return _runners_up(data, leaving, entering, np.array(values) - service.value(layout))


def _runners_up(data: ModelData, leaving: Ints, entering: Ints, extra: Floats) -> pd.DataFrame:
    """Return a table of each station's best feasible swaps.

    Args:
        data: The model's tables.
        leaving: The position of the site that each swap closes, shape (swaps,).
        entering: The position of the site that it opens, shape (swaps,).
        extra: What it adds to the objective, shape (swaps,). This is infinite if it is infeasible.
    """
    ids, xy = data.sites["site_id"].to_numpy(), coordinates(data.sites)
    table = pd.DataFrame(
        {
            "site_id": ids[leaving],
            "other_site_id": ids[entering],
            "distance_m": np.hypot(*(xy[leaving] - xy[entering]).T),
            "extra_cost": extra,
        }
    )
    table = table[table["extra_cost"] < np.inf].sort_values(["site_id", "extra_cost"])
    names = data.sites_by_id["name"]
    table = table.assign(name=table["site_id"].map(names), other=table["other_site_id"].map(names))
    return table.groupby("site_id").head(_RUNNERS_UP).round({"distance_m": 0})


def _cost_after_swap(problem: Problem, rules: Rules, layout: Bools, swap: tuple[int, int]) -> float:
    """Return the layout's cost once the swap's first site is closed and its second opened."""
    trial = layout.copy()
    trial[list(swap)] = False, True
    return price_with_fractional_trucks(problem, rules, trial).cost


def _two_cheapest_stations(problem: Problem, layout: Bools) -> tuple[Floats, Floats, Ints]:
    """Return each cell's lowest and second lowest cost from a station, and the cheapest site.

    Each array has shape (cells,). Where there is no such station, the cost is the highest of any
    pair and the site's position is -1.
    """
    open_only = problem.with_sites(layout)
    start, count = open_only.first_pair[:-1], np.diff(open_only.first_pair)
    cost, site = np.append(open_only.pair_cost, [0, 0]), np.append(open_only.pair_site, -1)
    highest_cost = problem.pair_cost.max()
    return (
        np.where(count > 0, cost[start], highest_cost),
        np.where(count > 1, cost[start + 1], highest_cost),
        np.where(count > 0, site[start], -1),
    )
