"""The next-best sites, since the best corner is often not for sale."""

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

_RUNNERS_UP = 3
_SCREENED = 6
_NEARBY = 12
_MOST_PRICED = 150
_TIERS_A_SECOND = 5_000_000  # roughly, in pricing a layout


def next_best_sites(
    data: ModelData, planned: Ints, opened: Ints, model: ModelSettings
) -> pd.DataFrame:
    """For each new station, the sites that cost least in its place, with the rest unchanged.

    Costs are the model's, on the training months, with fractional trucks on both sides.
    """
    tables = check_tables(data.sites, data.cells, data.travel)
    rules = question_rules(tables, model.model_copy(update={"question": "design", "count": None}))
    problem = CostObjective.robust(tables, model).problem(rules)
    layout = np.asarray(tables.site_ids.isin(planned))
    first, second, server = _best_two(problem, layout)
    close = problem.with_pairs(problem.pair_cost <= second[problem.pair_cell])
    weight = tables.demand.mean
    ids, swaps = tables.site_ids, []
    for site in ids.get_indexer(opened[:_MOST_PRICED]).tolist():
        without = np.where(server == site, second, first)[close.pair_cell]
        saving = weight[close.pair_cell] * np.maximum(without - close.pair_cost, 0)
        merit = np.bincount(close.pair_site, saving, problem.site_count) - problem.station_cost
        # A stand-in must serve some of the same cells, or it answers another question.
        same = np.isin(
            np.arange(problem.site_count), close.pair_site[server[close.pair_cell] == site]
        )
        others = np.flatnonzero(same & ~layout & rules.may_open & rules.is_new)
        swaps += [(site, o) for o in others[np.argsort(-merit[others], kind="stable")[:_SCREENED]]]
    leaving, entering = np.array(swaps, dtype=int).reshape(-1, 2).T
    problem = problem.with_sites(layout | np.isin(np.arange(problem.site_count), entering))
    base = price_with_fractional_trucks(problem, rules, layout).score
    seconds = len(swaps) * len(problem.tier_size) / _TIERS_A_SECOND
    costs = parallel_map(partial(_cost_after_swap, problem, rules, layout), swaps, seconds)
    return _runners_up(data, leaving, entering, np.fromiter(costs, float) - base)


def next_best_for(
    service: ServiceObjective, data: ModelData, planned: Ints, opened: Ints
) -> pd.DataFrame:
    """The same under a service objective, among each station's nearest sites that keep the limits.

    fewest_stations is the same for them all, so they are told apart by the calls left uncovered.
    """
    model, tables, xy = service.model, service.tables, coordinates(data.sites)
    rules = question_rules(
        tables, model.as_in_the_paper().model_copy(update={"question": "design", "count": None})
    )
    layout = np.asarray(tables.site_ids.isin(planned))
    offers = np.flatnonzero(rules.may_open & rules.is_new & ~layout)
    sites = tables.site_ids.get_indexer(opened[:_MOST_PRICED])
    nearest = cdist(xy[sites], xy[offers]).argsort(axis=1, kind="stable")[:, :_NEARBY]
    leaving, entering = np.repeat(sites, nearest.shape[1]), offers[nearest].ravel()
    if OBJECTIVES[model.objective].chooses_station_count:
        service = replace(service, model=model.model_copy(update={"objective": "coverage"}))
    limits, values = Limits(tables, model), []
    for swap in zip(leaving, entering, strict=True):
        trial = layout.copy()
        trial[list(swap)] = False, True
        values.append(service.value(trial) if limits.are_met_by(trial) else np.inf)
    return _runners_up(data, leaving, entering, np.array(values) - service.value(layout))


def _runners_up(data: ModelData, leaving: Ints, entering: Ints, extra: Floats) -> pd.DataFrame:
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
    trial = layout.copy()
    trial[list(swap)] = False, True
    return price_with_fractional_trucks(problem, rules, trial).cost


def _best_two(problem: Problem, layout: Bools) -> tuple[Floats, Floats, Ints]:
    """For each cell, the costs of its cheapest two stations, and the first of those stations."""
    own = problem.with_sites(layout)
    start, count = own.first_pair[:-1], np.diff(own.first_pair)
    cost, site = np.append(own.pair_cost, [0, 0]), np.append(own.pair_site, -1)
    far = problem.pair_cost.max()
    return (
        np.where(count > 0, cost[start], far),
        np.where(count > 1, cost[start + 1], far),
        np.where(count > 0, site[start], -1),
    )
