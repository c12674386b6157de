"""Compare layouts of stations on the held-out months, and make the tables behind the figures."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pipeline.arrays import Bools, Floats, Ints
from pipeline.geometry import METRES_A_MILE, coordinates
from pipeline.model.constraints import Limits
from pipeline.model.evaluation.costs import (
    CandidateLayout,
    monthly_cost,
    paper_cost,
    realised_cost,
    scenario_costs,
)
from pipeline.model.evaluation.intervals import Sample, Statistic, difference
from pipeline.model.evaluation.metrics import (
    ArrivalErrors,
    Difference,
    HeldOut,
    LayoutMetrics,
    Metrics,
    TravelFigures,
)
from pipeline.model.evaluation.study_data import ModelData, StudyData
from pipeline.model.evaluation.travel_matrix import (
    TravelMatrix,
    change_effects,
    coverage_curves,
    travel_measures,
    workload,
    worst_areas,
)
from pipeline.model.lagrangian.local_search import price_with_fractional_trucks
from pipeline.model.objectives import CostObjective, ServiceObjective
from pipeline.model.problem import Problem
from pipeline.model.rules import Rules, question_rules
from pipeline.model.settings import OBJECTIVES, ModelSettings
from pipeline.model.tables import check_tables
from pipeline.network.calibration import ResponseTimeModel, predict, route_metres
from pipeline.network.nearest import NearestStations
from pipeline.network.router import Router
from pipeline.network.routing import DrivingModel
from pipeline.network.summaries import CalibrationSummary
from pipeline.parallel import parallel_map

_PREDICTORS = list(ArrivalErrors.model_fields)
_RUNNERS_UP = 3  # sites listed for each new station
_SITES_SHORTLISTED = 6
_NEAREST_SITES_TRIED = 12
_MOST_STATIONS = 150
_TIERS_A_SECOND = 5_000_000  # the rough speed of pricing a layout


def predicted_arrivals(
    router: Router, trips: pd.DataFrame, calibration: CalibrationSummary
) -> pd.DataFrame:
    """Return each trip's observed minutes, and a prediction for each field of `ArrivalErrors`.

    Turnout is added only where the recorded time includes it.
    """
    roads, travel = router.roads, router.travel
    default = ResponseTimeModel(
        DrivingModel(travel.startup_min, travel.access_speed_kmh),
        calibration.default_turnout_min or 0,
    )
    iso = 0.65 + 1.7 * route_metres(trips, roads) / METRES_A_MILE
    return pd.DataFrame(
        {
            "observed": trips["minutes"],
            "in_use": predict(
                ResponseTimeModel(router.driving, calibration.turnout_min or 0),
                trips,
                roads,
                travel.periods,
            ),
            "uncalibrated": predict(default, trips, roads, travel.periods),
            "iso_formula": iso + default.turnout_min * trips["includes_turnout"],
        }
    )


def median_errors(table: pd.DataFrame) -> ArrivalErrors:
    """Return the median absolute error of each prediction in a result of `predicted_arrivals`."""
    errors = {name: np.median(np.abs(table[name] - table["observed"])) for name in _PREDICTORS}
    return ArrivalErrors(**errors)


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


@dataclass(frozen=True)
class Comparison:
    """The result of comparing layouts.

    Attributes:
        metrics: The content of metrics.json.
        tables: The tables behind the metrics, by the stem of their file's name.
    """

    metrics: Metrics
    tables: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class _EvaluatedLayout:
    """One layout with its results.

    Attributes:
        layout: The stations and their fleet.
        metrics: Its section of metrics.json.
        arrivals: The two stations nearest to each visit, or None if there is no incident.
        measures: Its figures by name, in the form that can be resampled.
        scenarios: Its `scenario_costs`, or None if it has no plan.
    """

    layout: CandidateLayout
    metrics: LayoutMetrics
    arrivals: NearestStations | None
    measures: dict[str, Statistic]
    scenarios: pd.DataFrame | None


def compare(
    router: Router,
    study_data: StudyData,
    layouts: dict[str, CandidateLayout],
    model: ModelSettings,
    goal: ServiceObjective | None = None,
) -> Comparison:
    """Evaluate today and the plan on the held-out incidents, and compare the two.

    Args:
        router: The source of the travel times.
        study_data: The study's data.
        layouts: "today", if the city has stations, and "plan".
        model: The prices and the response standard.
        goal: The service objective, if the study has one. It then replaces the cost in each
            layout's `objective` and in the ranking of the next-best sites.
    """
    site_ids = np.concatenate([layout.site_ids for layout in layouts.values()])
    matrix = TravelMatrix(router, study_data, site_ids)
    evaluated = {
        name: _evaluate(layout, study_data, matrix, model) for name, layout in layouts.items()
    }
    months = matrix.sample.months if study_data.data.has_held_out else 0
    held_out = HeldOut(months=months, incidents=len(study_data.test_incidents))
    sections: dict[str, object] = {name: result.metrics for name, result in evaluated.items()}
    if goal:
        for name, result in evaluated.items():
            figures = {
                "objective": goal.of_sites(result.layout.site_ids),
                "trucks": result.layout.units,
            }
            sections[name] = result.metrics.model_copy(update=figures)
    if "today" in evaluated:
        sections["difference"] = _differences(evaluated["plan"], evaluated["today"], matrix.sample)
    metrics = Metrics.model_validate({"held_out": held_out, **sections})
    tables = _detail_tables(evaluated, study_data, matrix, model)
    chosen = layouts["plan"]
    opened = np.setdiff1d(chosen.site_ids, study_data.data.today)
    if len(opened) and goal:
        tables["next_best"] = next_best_by_service(goal, study_data.data, chosen.site_ids, opened)
    elif len(opened) and chosen.plan:
        tables["next_best"] = next_best_by_cost(study_data.data, chosen.site_ids, opened, model)
    return Comparison(metrics, tables)


def with_accuracy(
    comparison: Comparison,
    router: Router,
    trips: pd.DataFrame,
    calibration: CalibrationSummary,
) -> Comparison:
    """Return the comparison with the errors of the predicted arrival times added.

    Args:
        comparison: The result of `compare`. It is returned as it is if there are no trips.
        router: The roads and the driving model that is in use.
        trips: Trips with recorded times, from `recorded_trips`.
        calibration: The result of the calibration, which holds the turnout times.
    """
    if trips.empty:
        return comparison
    table = predicted_arrivals(router, trips, calibration)
    metrics = comparison.metrics.model_copy(update={"arrival_error_min": median_errors(table)})
    return Comparison(metrics, comparison.tables | {"arrival_times": table})


def _evaluate(
    layout: CandidateLayout, study_data: StudyData, matrix: TravelMatrix, model: ModelSettings
) -> _EvaluatedLayout:
    """Compute one layout's travel figures, and its costs if it has a plan."""
    plan, sample, standard = layout.plan, matrix.sample, model.response_standard_min
    arrivals = matrix.arrivals(layout.staffed) if len(sample.weight) else None
    measures = travel_measures(arrivals, sample, standard) if arrivals else {}
    figures: dict[str, object] = {**_values(measures, sample), "stations": len(layout.site_ids)}
    scenarios = None
    if plan:
        scenarios = scenario_costs(plan, study_data.data, model)
        trucks = int(plan.stations["trucks"].sum())
        figures |= {"trucks": trucks, "objective": plan.objective, "cost": paper_cost(scenarios)}
    if plan and arrivals:
        cost, measures["realised_cost"] = realised_cost(plan, arrivals, matrix.units, sample, model)
        figures["realised_cost"] = cost
    if empty := len(layout.site_ids) - len(layout.staffed):
        figures["empty_stations"] = empty
    if empty and arrivals:
        all_staffed = travel_measures(matrix.arrivals(layout.site_ids), sample, standard)
        figures["all_staffed"] = TravelFigures(**_values(all_staffed, sample))
    return _EvaluatedLayout(
        layout, LayoutMetrics.model_validate(figures), arrivals, measures, scenarios
    )


def _values(measures: dict[str, Statistic], sample: Sample) -> dict[str, float | None]:
    """Return each measure's value on the whole sample."""
    return {key: measure.value(sample) for key, measure in measures.items()}


def _differences(
    new: _EvaluatedLayout, old: _EvaluatedLayout, sample: Sample
) -> dict[str, Difference]:
    """Return `new` less `old` for each figure that both layouts have."""
    same_stations = set(new.layout.staffed) == set(old.layout.staffed)
    changes = {
        key: difference(measure, old.measures[key], sample, same_stations)
        for key, measure in new.measures.items()
        if key in old.measures
    }
    if new.metrics.cost and old.metrics.cost:
        # No interval: only its shortage varies by month, so the rest would be shown as certain.
        changes["cost"] = Difference(change=new.metrics.cost.aver - old.metrics.cost.aver)
    return changes


def _detail_tables(
    evaluated: dict[str, _EvaluatedLayout],
    study_data: StudyData,
    matrix: TravelMatrix,
    model: ModelSettings,
) -> dict[str, pd.DataFrame]:
    """Return the tables of costs, coverage, workload, worst areas and changes, by name."""
    data, standard = study_data.data, model.response_standard_min
    tables = {}
    costs = {name: side.scenarios for name, side in evaluated.items() if side.scenarios is not None}
    if costs:
        tables["monthly_cost"] = monthly_cost(costs)
    if arrivals := {name: result.arrivals for name, result in evaluated.items() if result.arrivals}:
        loads = {
            name: workload(data, evaluated[name].layout, matrix, nearest)
            for name, nearest in arrivals.items()
        }
        tables["coverage"] = coverage_curves(arrivals, matrix.sample.weight, standard)
        tables["workload"] = pd.concat(loads, names=["layout"]).reset_index("layout")
        tables["worst_areas"] = worst_areas(study_data, matrix, arrivals, standard)
    if "today" in arrivals:
        today, chosen = evaluated["today"].layout, evaluated["plan"].layout
        tables["changes"] = change_effects(data.sites_by_id, matrix, today, chosen, standard)
    return tables
