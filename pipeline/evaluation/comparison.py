"""Compare layouts of stations on the held-out months."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.evaluation.costs import cost_tables, paper_cost, realised_cost, scenario_costs
from pipeline.evaluation.intervals import Measure, Sample, difference
from pipeline.evaluation.layouts import CandidateLayout, change_effects
from pipeline.evaluation.metrics import Difference, HeldOut, LayoutMetrics, Metrics, TravelFigures
from pipeline.evaluation.next_best import next_best_by_cost, next_best_by_service
from pipeline.evaluation.study_data import StudyData
from pipeline.evaluation.tables import (
    coverage_curves,
    median_errors,
    predicted_arrivals,
    workload,
    worst_areas,
)
from pipeline.evaluation.travel_matrix import TravelMatrix, travel_measures
from pipeline.model.question.objectives.service import ServiceObjective
from pipeline.model.question.settings import ModelSettings
from pipeline.travel.nearest import NearestStations
from pipeline.travel.summaries import CalibrationSummary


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
    measures: dict[str, Measure]
    scenarios: pd.DataFrame | None


def compare(
    study_data: StudyData,
    layouts: dict[str, CandidateLayout],
    subject: str,
    model: ModelSettings,
    goal: ServiceObjective | None = None,
) -> Comparison:
    """Evaluate each layout on the held-out incidents, and compare one of them with today's.

    Args:
        study_data: The study's data, which includes every site of the layouts.
        layouts: The layouts by name: "plan", and optionally "today" and "layout".
        subject: The name of the layout whose differences from today, changes, worst areas and
            next-best sites are given.
        model: The prices and the response standard.
        goal: The service objective, if the study has one. It then replaces the cost in each
            layout's `objective` and in the ranking of the next-best sites.
    """
    matrix = TravelMatrix(
        study_data,
        [ids for layout in layouts.values() for ids in (layout.site_ids, layout.staffed)],
    )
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
        sections["difference"] = _differences(evaluated[subject], evaluated["today"], matrix.sample)
    metrics = Metrics.model_validate({"held_out": held_out, **sections})
    tables = _detail_tables(evaluated, subject, study_data, matrix, model)
    chosen = layouts[subject]
    opened = np.setdiff1d(chosen.site_ids, study_data.data.today)
    if len(opened) and goal:
        tables["next_best"] = next_best_by_service(goal, study_data.data, chosen.site_ids, opened)
    elif len(opened) and chosen.plan:
        tables["next_best"] = next_best_by_cost(study_data.data, chosen.site_ids, opened, model)
    return Comparison(metrics, tables)


def with_accuracy(
    comparison: Comparison,
    study_data: StudyData,
    trips: pd.DataFrame,
    calibration: CalibrationSummary,
) -> Comparison:
    """Return the comparison with the errors of the predicted arrival times added.

    Args:
        comparison: The result of `compare`. It is returned as it is if there are no trips.
        study_data: The roads and the driving model that is in use.
        trips: Trips with recorded times, from `recorded_trips`.
        calibration: The result of the calibration, which holds the turnout times.
    """
    if trips.empty:
        return comparison
    table = predicted_arrivals(study_data, trips, calibration)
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


def _values(measures: dict[str, Measure], sample: Sample) -> dict[str, float | None]:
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
    subject: str,
    study_data: StudyData,
    matrix: TravelMatrix,
    model: ModelSettings,
) -> dict[str, pd.DataFrame]:
    """Return the tables of costs, coverage, workload, worst areas and changes, by name."""
    data, standard = study_data.data, model.response_standard_min
    tables = cost_tables(
        {
            name: result.scenarios
            for name, result in evaluated.items()
            if result.scenarios is not None
        }
    )
    if arrivals := {name: result.arrivals for name, result in evaluated.items() if result.arrivals}:
        loads = {
            name: workload(data, evaluated[name].layout, matrix, nearest)
            for name, nearest in arrivals.items()
        }
        tables["coverage"] = coverage_curves(arrivals, matrix.sample.weight, standard)
        tables["workload"] = pd.concat(loads, names=["layout"]).reset_index("layout")
        tables["worst_areas"] = worst_areas(study_data, matrix, arrivals, subject, standard)
    if "today" in arrivals:
        today, chosen = evaluated["today"].layout, evaluated[subject].layout
        tables["changes"] = change_effects(data.sites_by_id, matrix, today, chosen, standard)
    return tables
