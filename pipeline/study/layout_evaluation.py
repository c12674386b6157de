"""Evaluate one file of stations, of units or of roads in full, as `firesite evaluate` does.

Each becomes a scenario. Besides that scenario's own files, a layout is set beside today and the
plan by every measure, and a change to the roads is mapped.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.advice.records import Choices
from pipeline.errors import InputError
from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.geopackage import write_geopackage
from pipeline.messages import format_change, warn
from pipeline.model.evaluation.comparison import Comparison
from pipeline.model.evaluation.costs import CandidateLayout
from pipeline.model.evaluation.metrics import Difference
from pipeline.model.evaluation.study_data import with_sites
from pipeline.network.candidates import sparse_road_note
from pipeline.network.periods import period_shares
from pipeline.replay.department import Department
from pipeline.replay.metrics import Response, StudyMetrics
from pipeline.replay.standards import Standard, clock_words
from pipeline.replay.summary import arrival_times, differences, summarise_replay
from pipeline.report.topics import scenarios as wording
from pipeline.report.topics.checks import log_check, replay_text
from pipeline.report.topics.comparison import comparison_text, response_rows, table_text
from pipeline.scenarios.conversion import LayoutFile, layout_scenario
from pipeline.scenarios.evaluation import ScenarioResult
from pipeline.scenarios.output import as_option, folder_names, write_result
from pipeline.scenarios.roads import cell_time_changes, mean_at_calls
from pipeline.scenarios.scenario import RoadChange, Scenario
from pipeline.scenarios.summary import SCENARIO_FILE
from pipeline.stored import Stored
from pipeline.study.department import (
    load_evaluator,
    on_other_calls,
    read_stations,
)
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths, require_outputs
from pipeline.study.planning import (
    compare_travel,
    scenario_of_plan,
)

_AREAS_SHOWN = 8


@dataclass(frozen=True)
class LayoutRequest:
    """The files that `firesite evaluate` is given. Whatever is None stays as it is today.

    Attributes:
        layout: A file of stations.
        fleet: A file of units.
        incidents: A file of other calls to replay.
        year: A year of the forecast to replay.
        closed: Lines along or across the roads to close.
        added: Roads to add.
        crs: The CRS of the layout and of those roads, if they state none.
    """

    layout: Path | None = None
    fleet: Path | None = None
    incidents: Path | None = None
    year: int | None = None
    closed: Path | None = None
    added: Path | None = None
    crs: str | None = None

    @property
    def name(self) -> str:
        """The name of its scenario, from those of its files."""
        if self.closed or self.added:
            parts = (self.layout, self.fleet, self.closed, self.added, self.year)
            return "_".join(Path(str(part)).stem for part in parts if part)
        subject = self.layout or self.fleet or self.incidents
        return "_".join(
            map(str, dict.fromkeys(filter(None, [subject and subject.stem, self.year])))
        )

    def folder_in(self, parent: Path) -> Path:
        """Return the folder for the details, which must not replace any of the user's files."""
        files = filter(None, [self.layout, self.fleet, self.incidents, self.closed, self.added])
        return parent / folder_names([Path(f"{self.name}.csv")], parent, list(files))[0]


@dataclass(frozen=True)
class LayoutOutcome:
    """The content of metrics.json, the same as text, and the folder that holds the details."""

    metrics: Stored
    text: str
    folder: Path


class RoadMetrics(Stored):
    """The content of metrics.json for a change to the roads.

    Attributes:
        before: The response without the change, for each of `ARRIVALS`.
        after: The same with it.
        difference: The change in each figure, under names such as `first_on_time`.
        calls_a_year: The calls that are judged.
        cut_off_cells: The cells that a station reached before, and none does after.
    """

    standard: Standard
    before: dict[str, Response]
    after: dict[str, Response]
    difference: dict[str, Difference]
    calls_a_year: float
    cut_off_cells: int


def evaluate_layout(study: StudyFiles, request: LayoutRequest) -> LayoutOutcome:
    """Set a layout or a fleet beside today and the plan, and write the details.

    With a year alone, it is the plan of that year that is set beside today.
    """
    paths, subject = study.paths, request.layout or request.fleet or request.incidents
    require_outputs(paths.plan)
    evaluator = on_other_calls(load_evaluator(study), study, request.incidents, request.year)
    department = evaluator.department
    layout = _read_layout(study, request) if subject else None
    name, target, texts = request.name, request.folder_in(paths.evaluated), []
    # The figures with every truck free are of the study's own incidents, and know no fleet.
    travel = None
    if layout and not (request.incidents or request.year):
        travel = _compare_travel(study, department, layout, str(subject))
    tables = dict(travel.tables) if travel else {}

    with atomic(target) as draft:
        deployments = {"today": department.today} if department.has_stations else {}
        applied = evaluator.apply(scenario_of_plan(study.plan, study, department, request.year))
        if not applied.deployment.fleet:
            raise InputError(f"The plan has no station yet in {request.year}. Choose a later year.")
        deployments["plan"] = applied.deployment
        if layout:
            scenario = layout_scenario(name, department, layout, request.fleet)
            applied = evaluator.apply(scenario, layout.sites_by_id)
            deployments["layout"] = applied.deployment
        result, replay = evaluator.evaluate(applied), evaluator.replay
        # With other calls, it is the layout that answered them.
        checked = "layout" if request.incidents else "today"
        training = study.training_log if checked == "today" and replay.sample.held_out else None
        report = summarise_replay(replay, deployments, checked, training)
        write_result(result, draft, target)
        write_table(result.responses, draft / "replay.parquet")
        metrics = StudyMetrics.of(travel.metrics, report.summary) if travel else report.summary
        tables |= report.tables
        if request.year is None:
            log_check(report.summary)
        texts += [_scenario_text(result), replay_text(report.summary.replay)]
        texts += _advice_notes(study)
        metrics.write(draft / "metrics.json")
        for stem, table in tables.items():
            write_spreadsheet(table.round(6), draft / f"{stem}.csv")
    if travel:
        standard_min = study.params.model.response_standard_min
        texts.append(comparison_text(travel.metrics, standard_min, study.summary.interval))
    return LayoutOutcome(metrics, "\n\n".join(texts), target)


def evaluate_roads(study: StudyFiles, request: LayoutRequest) -> LayoutOutcome:
    """Replay one layout, today's by default, before and after a change to the roads, and map it."""
    # Imported here, since nothing else that is evaluated needs matplotlib.
    from pipeline.report.basemap import Basemap
    from pipeline.report.canvas import house_style, write_png
    from pipeline.report.maps import road_map

    require_outputs(study.paths.behaviour)
    name, layout = request.name, _read_layout(study, request)
    evaluator = on_other_calls(load_evaluator(study), study, request.incidents, request.year)
    scenario = layout_scenario(name, evaluator.department, layout, request.fleet)
    given = {"closed": request.closed, "added": request.added, "crs": request.crs}
    change = RoadChange.model_validate({key: str(value) for key, value in given.items() if value})
    before = evaluator.apply(scenario, layout.sites_by_id).deployment
    applied = evaluator.apply(Scenario(name, [*scenario.changes, change]), layout.sites_by_id)
    after, replay = applied.deployment, evaluator.replay
    on_changed_roads = evaluator.evaluate(applied, baseline=before)

    shares = period_shares(list(study.params.travel.periods.values()), study.incidents)
    cells = cell_time_changes(study.router, before, after, shares)
    responses = [
        {key: times.response(replay.runs) for key, times in arrival_times(replay, side).items()}
        for side in (before, after)
    ]
    metrics = RoadMetrics(
        standard=evaluator.department.standard,
        before=responses[0],
        after=responses[1],
        difference=differences(replay, after, before),
        calls_a_year=on_changed_roads.calls_a_year,
        cut_off_cells=int(np.isposinf(cells["change_min"]).sum()),
    )
    judged = replay.judged()
    minutes = mean_at_calls(cells, replay.log.calls[judged], evaluator.call_areas[judged])
    areas = _road_areas(on_changed_roads.by_district, minutes)

    target = request.folder_in(study.paths.evaluated)
    with atomic(target) as draft, house_style():
        result = evaluator.evaluate(applied)
        write_result(result, draft, target)
        metrics.write(draft / "metrics.json")
        write_spreadsheet(areas.round(5), draft / "areas.csv")
        layers = {"cells": cells.replace([np.inf, -np.inf], np.nan), "roads": applied.changed_roads}
        write_geopackage(layers, draft / "road_change.gpkg")
        basemap = Basemap.of(study.area.geometry.iloc[0], study.drawn_network.edges)
        write_png(
            road_map(cells, applied.changed_roads, after.stations, basemap), draft / "map.png"
        )
    return LayoutOutcome(metrics, _road_text(applied.descriptions[-1], metrics, areas), target)


def _read_layout(study: StudyFiles, request: LayoutRequest) -> LayoutFile:
    if request.layout is None and study.stations.empty:
        raise InputError("This study has no stations today, so give a LAYOUT of stations.")
    return read_stations(study, request.layout, request.crs)


def _compare_travel(
    study: StudyFiles, department: Department, layout: LayoutFile, subject: str
) -> Comparison:
    params = study.params
    request = study.travel_request(next(iter(params.travel.periods)))
    study_data = with_sites(study.study_data, layout.sites_by_id, request)
    candidate = CandidateLayout.of_sites(
        study_data.data, layout.site_ids, params.model, params.solver
    )
    sparse = sparse_road_note(layout.sites_by_id.loc[layout.site_ids])
    warn(subject, filter(None, [candidate.note, sparse]))
    return compare_travel(study, department, study_data, candidate)


def _scenario_text(result: ScenarioResult) -> str:
    return wording.comparison_text([as_option(result)])


def _advice_notes(study: StudyFiles) -> list[str]:
    """Return a note if the table's plan is not what the study advises."""
    path = study.paths.choices_summary
    if not path.exists() or (choices := Choices.read(path)).for_the_forecast:
        return []
    advised = choices.named(choices.recommended)
    if advised.kind != "search" and sorted(advised.site_ids) == choices.planned_sites:
        return []
    return [
        "The plan in this table is the solver's answer to the question in params.yaml, and not the "
        "study's advice. To compare with the advice, give `firesite evaluate` your file and "
        f"{(Paths.recommended / SCENARIO_FILE).as_posix()}."
    ]


def _road_areas(by_district: pd.DataFrame, minutes: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of areas.csv, with the area that loses most calls first."""
    names = {"district": "area", "today": "on_time_before", "after": "on_time_after"}
    table = by_district.rename(columns=names).join(minutes, on="area")
    table["change_calls_a_year"] = table["change"] * table["calls_a_year"]
    columns = ["area", "calls_a_year", "on_time_before", "on_time_after", *minutes.columns]
    table = table[[*columns, "change", "change_calls_a_year"]]
    return table.sort_values("change_calls_a_year", kind="stable", ignore_index=True)


def _road_text(description: str, metrics: RoadMetrics, areas: pd.DataFrame) -> str:
    """Return the whole city's figures for the terminal, and then the areas that change most."""
    responses = {"today": metrics.before, "changed": metrics.after}
    rows = response_rows(metrics.standard, responses, metrics.difference)
    lines = [
        f"{description}.",
        f"On today's roads and the changed ones; seconds {clock_words(metrics.standard)}:",
        *table_text(rows, max(len(row.label) for row in rows) + 1),
    ]
    felt = areas[(areas["change"].abs() >= 0.0005) | (areas["second_change_min"].abs() >= 0.05)]
    most = felt.loc[felt["change_calls_a_year"].abs().nlargest(_AREAS_SHOWN).index].sort_index()
    lines.append("Where it falls:" if len(most) else "No area would notice it.")
    for area in most.itertuples():
        trips = (("nearest", area.change_min), ("second", area.second_change_min))
        lines.append(
            f"  {area.area}: {area.on_time_before:.1%} on time becomes {area.on_time_after:.1%} "
            f"({wording.calls_text(area.change_calls_a_year)} calls a year)"
            + "".join(
                f", {k} station {format_change(v, 'minutes')}" for k, v in trips if pd.notna(v)
            )
        )
    if metrics.cut_off_cells:
        lines.append(f"{metrics.cut_off_cells:,} cells are cut off from every station.")
    return "\n".join(lines)
